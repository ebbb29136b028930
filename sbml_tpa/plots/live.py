"""Histograms as SVG text, which takes a millisecond where Matplotlib takes a tenth of a second."""

from collections.abc import Sequence
from html import escape
from typing import NamedTuple

import numpy as np

from sbml_tpa.arrays import Floats
from sbml_tpa.deferred import ticker
from sbml_tpa.display import show
from sbml_tpa.plots import style
from sbml_tpa.plots.distributions import MarginalAxis

# In pixels: a panel, and the corners of the plot within it.
_WIDTH, _HEIGHT = 330, 220
_LEFT, _RIGHT, _TOP, _BOTTOM = 64, 312, 26, 176
_COLUMNS = 3
# An axis stays as it is while the histogram fits, and fills this share of it.
_LEAST_SHARE = 0.2


class Histogram(NamedTuple):
    cells: MarginalAxis
    table: Floats
    title: str


class LivePanel:
    """Its axes move only when they must, and the `first` histogram stays behind in grey."""

    def __init__(self, first: Histogram) -> None:
        self.first = first
        self._x, self._y = (0.0, 0.0), (0.0, 0.0)

    def draw(self, now: Histogram) -> str:
        self._x = _followed(self._x, now.cells.edges[0], now.cells.edges[-1], floor=-0.5)
        self._y = _followed(self._y, 0, now.table.max(), floor=0)
        across = ((x, self._across(x)) for x in _ticks(self._x))
        up = ((y, self._up(y)) for y in _ticks(self._y))
        middle = (_LEFT + _RIGHT) / 2
        return "".join(
            [
                self._outline(self.first, f'fill="none" stroke="{style.GREY}" opacity="0.6"'),
                self._outline(now, f'fill="{style.BLUE}" fill-opacity="0.2" stroke="{style.BLUE}"'),
                f'<path d="M{_LEFT} {_TOP}V{_BOTTOM}H{_RIGHT}" fill="none" stroke="black"/>',
                *(_text(f"{x:.8g}", place, _BOTTOM + 16) for x, place in across),
                *(_text(f"{y:.3g}", _LEFT - 5, place + 4, "end") for y, place in up),
                _text(now.cells.label, middle, _BOTTOM + 34),
                _text(now.title, middle, _TOP - 10),
                f'<g transform="rotate(-90)">{_text("probability", -(_TOP + _BOTTOM) / 2, 12)}</g>',
            ]
        )

    def _outline(self, histogram: Histogram, look: str) -> str:
        x = self._across(np.repeat(histogram.cells.edges, 2))
        y = self._up(np.pad(np.repeat(histogram.table, 2), 1))
        points = " ".join(f"{a:.1f},{b:.1f}" for a, b in zip(x.tolist(), y.tolist(), strict=True))
        return f'<polyline points="{points}" {look}/>'

    def _across(self, x: Floats) -> Floats:
        return np.interp(x, self._x, (_LEFT, _RIGHT))

    def _up(self, y: Floats) -> Floats:
        return np.interp(y, self._y, (_BOTTOM, _TOP))


def picture(panels: Sequence[str]) -> str:
    """One SVG document of what each panel has drawn."""
    width, height = _WIDTH * min(len(panels), _COLUMNS), _HEIGHT * -(-len(panels) // _COLUMNS)
    placed = "".join(
        f'<g transform="translate({_WIDTH * (i % _COLUMNS)} {_HEIGHT * (i // _COLUMNS)})">{one}</g>'
        for i, one in enumerate(panels)
    )
    return (
        f'<svg xmlns="http://www.w3.org/2000/svg" width="{width}" height="{height}" '
        f'viewBox="0 0 {width} {height}" font-family="sans-serif" font-size="12">'
        f'<rect width="{width}" height="{height}" fill="white"/>{placed}</svg>'
    )


def _followed(
    ends: tuple[float, float], low: float, high: float, floor: float
) -> tuple[float, float]:
    width = high - low
    if ends[0] <= low and high <= ends[1] and width >= _LEAST_SHARE * (ends[1] - ends[0]):
        return ends
    return max(low - width / 4, min(low, floor)), high + width / 4


def _ticks(ends: tuple[float, float]) -> Floats:
    ticks = ticker.MaxNLocator(4 if ends[1] < 1e6 else 2, integer=ends[1] > 1.4).tick_values(*ends)
    return ticks[(ticks >= ends[0]) & (ticks <= ends[1])]


def _text(words: str, x: float | Floats, y: float | Floats, anchor: str = "middle") -> str:
    return f'<text x="{x:.1f}" y="{y:.1f}" text-anchor="{anchor}">{escape(show(words))}</text>'
