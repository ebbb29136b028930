"""A fitted distribution over the histogram of the data."""

import math
from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np

from sbml_tpa.arrays import Floats
from sbml_tpa.plots.style import COLOURS, GREY, add_legend, get_axes, get_panels, label_axes

_MAX_BARS = 80
# Cells beyond this many times the model's range are counted in a remark, and not drawn.
_FURTHEST = 2.0


@dataclass(frozen=True, eq=False)
class Comparison:
    """The model's `probabilities` of `counts`, and how many `cells` had each of the `seen` counts.

    `steady_states` has the count of each steady state of the ODE, and whether it is stable. If
    they are `readings` and no counts, the probabilities are a density.
    """

    condition: str
    counts: Floats
    probabilities: Floats
    seen: Floats
    cells: Floats
    steady_states: Sequence[tuple[float, bool]]
    readings: bool = False


def draw_fit(panels: Mapping[str, Sequence[Comparison]], ax: Any, apart: bool = False) -> Any:
    """A panel for each species, with a colour for each condition, or `apart` with a panel for each.

    One given axes takes them all.
    """
    if apart and not hasattr(ax, "figure"):
        return _draw_grid([(name, [each]) for name in panels for each in panels[name]], ax, True)
    if len(panels) == 1 or hasattr(ax, "figure"):
        ax = get_axes(ax)
        named = [
            (" ".join(filter(None, [name * (len(panels) > 1), each.condition])), each)
            for name, comparisons in panels.items()
            for each in comparisons
        ]
        _draw_panel(ax, ", ".join(panels), named, legend=True)
        return ax
    return _draw_grid(list(panels.items()), ax, False)


def _draw_grid(panels: Sequence[tuple[str, Sequence[Comparison]]], ax: Any, titled: bool) -> Any:
    columns = min(len(panels), 3)
    inches = (3.2, 2.4) if titled else (4.0, 3.0)
    grid = get_panels(ax, math.ceil(len(panels) / columns), columns, inches=inches)
    for place, (name, comparisons) in enumerate(panels):
        named = [(each.condition * (not titled), each) for each in comparisons]
        _draw_panel(grid.flat[place], name, named, legend=place == columns - 1)
        if titled:
            words = comparisons[0].condition, grid.flat[place].get_title()
            label_axes(grid.flat[place], title="\n".join(filter(None, words)))
    for unused in grid.flat[len(panels) :]:
        unused.set_visible(False)
    return grid.ravel()[: len(panels)]


def _draw_panel(
    ax: Any, species: str, named: Sequence[tuple[str, Comparison]], legend: bool
) -> None:
    entries: dict[str, Any] = {}
    beyond, alone = 0.0, len(named) == 1
    for place, (name, each) in enumerate(named):
        colour = COLOURS[place % len(COLOURS)]
        low = each.counts[0] if each.readings else -1
        near = np.abs(each.seen - low) <= _FURTHEST * (each.counts[-1] - low)
        beyond += each.cells[~near].sum()
        if near.any():
            edges = _edges(each.seen[near], each.cells[near], each.readings)
            heights = np.histogram(each.seen[near], edges, weights=each.cells[near])[0]
            heights = heights / each.cells.sum() / np.diff(edges)
            bars = ax.stairs(heights, edges, fill=True, color=GREY if alone else colour, alpha=0.3)
            entries.setdefault("data", bars)
        marker = "o" if len(each.counts) <= 30 else None
        (entries[name or "fit"],) = ax.plot(
            each.counts, each.probabilities, color=colour, marker=marker, markersize=3
        )
    for count, stable in named[0][1].steady_states if alone else ():
        line = ax.axvline(count, color=COLOURS[1], linestyle="--" if stable else ":", linewidth=1.2)
        entries[f"ODE, {'stable' if stable else 'unstable'}"] = line
    ax.set_ylim(bottom=0)
    remark = f"{beyond:,.0f} of the cells off the scale" if beyond else None
    if named[0][1].readings:
        label_axes(ax, species, "probability density", remark)
    else:
        label_axes(ax, f"{species} (molecules)", "probability", remark)
    if legend:
        add_legend(ax, list(entries.values()), list(entries))


def _edges(seen: Floats, cells: Floats, readings: bool) -> Floats:
    """About as many bars as Rice's rule asks for. Those of counts hold equally many whole ones."""
    bars = min(_MAX_BARS, max(3 * cells.sum() ** (1 / 3), 12))
    if readings:
        return np.histogram_bin_edges(seen, round(bars))
    low, span = seen.min(), np.ptp(seen) + 1
    # A bar of several counts would hide a peak at zero.
    width = 1 if span <= min(_MAX_BARS, cells.sum() / 4) else math.ceil(span / bars)
    return low - 0.5 + width * np.arange(math.ceil(span / width) + 1)


def draw_profile(
    ax: Any,
    name: str,
    values: Floats,
    fall: Floats,
    level: float,
    interval: Sequence[float],
    log: bool,
) -> Any:
    ax = get_axes(ax)
    (curve,) = ax.plot(values, fall, color=COLOURS[0])
    line = ax.axhline(level, color=COLOURS[1], linestyle="--", linewidth=1.2)
    band = ax.axvspan(*np.clip(interval, values[0], values[-1]), color=GREY, alpha=0.2, linewidth=0)
    ax.set_xscale("log" if log else "linear")
    ax.set_ylim(0, 2.2 * level)
    label_axes(ax, name, "fall of the log-likelihood")
    add_legend(ax, [curve, line, band], ["profile", "95% level", "interval"])
    return ax


def draw_goodness(ax: Any, simulated: Floats, statistic: float, p_value: float) -> Any:
    ax = get_axes(ax)
    bars = ax.stairs(*np.histogram(simulated, 40), fill=True, color=GREY, alpha=0.5)
    line = ax.axvline(statistic, color=COLOURS[1])
    label_axes(ax, "chi-square", "data sets", f"p = {p_value:.2g}")
    add_legend(ax, [bars, line], ["simulated from the fit", "the data"])
    return ax
