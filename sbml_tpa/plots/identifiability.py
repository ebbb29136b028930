"""Landscapes of a distance over one or two parameters. A valley is a direction left open."""

from collections.abc import Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np

from sbml_tpa.arrays import Floats
from sbml_tpa.deferred import colors, plt
from sbml_tpa.plots import style
from sbml_tpa.plots.surfaces import Scale

_LABEL = "distance J"
_ABOVE = {"loc": "lower center", "bbox_to_anchor": (0.5, 1), "frameon": False, "fontsize": "small"}
# Colours go down to a match of 0.3%, which takes some 100,000 cells to measure, or two decades.
_DEEPEST, _FEWEST_DECADES = 1e-5, 2
# A valley's contour encloses this share of the box.
_VALLEY = 0.12
_VALLEY_LINES: tuple[Any, ...] = (("black", "--"), (style.RED, "-"))


@dataclass(frozen=True, eq=False)
class Landscape:
    """`values` over the scales, NaN where there is none, with its `rank` out of `most`."""

    name: str
    values: Floats
    rank: int
    most: int

    @property
    def title(self) -> str:
        return f"{self.name}: rank {self.rank} of {self.most}"

    def quantile(self, share: float) -> float:
        positive = self.values[self.values > 0]
        return float(np.quantile(positive, share)) if positive.size else 1.0


def draw_landscapes(
    ax: Any, scales: Sequence[Scale], landscapes: Sequence[Landscape], point: Sequence[float]
) -> Any:
    """Curves over one scale. Over two, a panel each, or on one `ax` the last under the others."""
    if len(scales) == 1:
        return _draw_curves(style.get_axes(ax), scales[0], landscapes, point[0])
    if len(landscapes) == 1 or hasattr(ax, "figure"):
        return _draw_overlay(style.get_axes(ax), scales, landscapes, point)
    panels = style.get_panels(ax, 1, len(landscapes), inches=(3.5, 3.3))[0]
    shades = _shades(landscapes)
    for panel, landscape in zip(panels, landscapes, strict=True):
        mesh = _draw_map(panel, scales, landscape, point, shades)
    style.add_colour_bar(list(panels), mesh, _LABEL, extend="min")
    return panels


def _draw_curves(ax: Any, scale: Scale, landscapes: Sequence[Landscape], value: float) -> Any:
    for landscape in landscapes:
        ax.plot(scale.values, landscape.values, label=landscape.title, **style.next_line(ax))
    ax.legend(**_ABOVE)
    ax.axvline(value, color=style.GREY, linestyle=":", linewidth=1)
    ax.set(xscale=scale.kind, xlim=scale.ends)
    least = min(each.quantile(0.05) for each in landscapes)
    ax.set_yscale("symlog", linthresh=10 ** np.floor(np.log10(least)))
    ax.set_ylim(bottom=0)
    style.label_axes(ax, scale.name, _LABEL)
    return ax


def _shades(landscapes: Sequence[Landscape]) -> Any:
    top = max(each.quantile(1) for each in landscapes)
    bottom = max(min(each.quantile(0) for each in landscapes), _DEEPEST)
    return colors.LogNorm(min(bottom, top / 10**_FEWEST_DECADES), top)


def _draw_map(
    ax: Any, scales: Sequence[Scale], landscape: Landscape, point: Sequence[float], shades: Any
) -> Any:
    x, y = scales
    mesh = ax.pcolormesh(
        x.values,
        y.values,
        np.maximum(landscape.values.T, shades.vmin),
        shading="gouraud",
        norm=shades,
        cmap=style.VALUE_MAP,
        rasterized=True,
    )
    ax.plot(*point, "o", mfc="white", color="black", ms=5, zorder=5, clip_on=False)
    ax.set(xscale=x.kind, yscale=y.kind, xlim=x.ends, ylim=y.ends)
    style.label_axes(ax, x.name, y.name, landscape.title)
    return mesh


def _draw_overlay(
    ax: Any, scales: Sequence[Scale], landscapes: Sequence[Landscape], point: Sequence[float]
) -> Any:
    *others, last = landscapes
    mesh = _draw_map(ax, scales, last, point, _shades([last]))
    style.add_colour_bar(ax, mesh, _LABEL, extend="min")
    handles = []
    for landscape, (colour, dashes) in zip(others, _VALLEY_LINES, strict=False):
        level, values = landscape.quantile(_VALLEY), np.ma.masked_invalid(landscape.values.T)
        if values.count() and values.min() < level < values.max():
            grids = [scale.values for scale in scales]
            ax.contour(*grids, values, [level], colors=colour, linestyles=dashes, linewidths=1.2)
        label = style.plain(f"valley of {landscape.title}")
        handles.append(plt.Line2D([], [], color=colour, linestyle=dashes, label=label))
    if handles:
        ax.set_title("")
        ax.legend(handles=handles, title=f"colours: {last.title}", title_fontsize="small", **_ABOVE)
    return ax
