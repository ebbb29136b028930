"""The corner plot of weighted draws."""

from collections.abc import Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np

from sbml_tpa.arrays import Floats
from sbml_tpa.plots.style import BLUE, SKY, get_axes, get_panels, label_axes, plain

# The probability inside the outer and the inner region of a pair.
_LEVELS = (0.95, 0.5)
# In cells: enough to hide the noise of the draws, and too little to widen a region visibly.
_SMOOTHING = 0.7


@dataclass(frozen=True, eq=False)
class HistogramAxis:
    """One parameter: the `edges` of its cells, even in the logarithm if `log`, and its interval."""

    name: str
    edges: Floats
    log: bool
    interval: tuple[float, float]

    @property
    def middles(self) -> Floats:
        low, high = self.edges[:-1], self.edges[1:]
        return np.sqrt(low * high) if self.log else (low + high) / 2


def draw_corner(
    scales: Sequence[HistogramAxis], columns: Sequence[Floats], weights: Floats, ax: Any
) -> Any:
    """Marginals on the diagonal and pairs below it. Returns one axes, or the square array."""
    size = len(scales)
    grid = get_panels(ax, size, size, inches=(2.3, 2.1)) if size > 1 else np.array([[get_axes(ax)]])
    for (row, column), panel in np.ndenumerate(grid):
        if column > row:
            panel.set_axis_off()
            continue
        x, y = scales[column], scales[row]
        panel.set_xscale("log" if x.log else "linear")
        if row == column:
            _draw_marginal(panel, x, columns[column], weights)
        else:
            panel.set_yscale("log" if y.log else "linear")
            _draw_pair(panel, (x, y), (columns[column], columns[row]), weights)
        panel.set_xlim(x.edges[0], x.edges[-1])
        side = "posterior" if row == column else y.name
        label_axes(panel, x.name if row == size - 1 else None, side if column == 0 else None)
        panel.tick_params(labelbottom=row == size - 1, labelleft=column == 0, labelsize="small")
        if row == column:
            panel.set_yticks([])
    if size > 1:
        _add_key(grid[0, -1])
    return grid if size > 1 else grid[0, 0]


def _draw_marginal(ax: Any, scale: HistogramAxis, values: Floats, weights: Floats) -> None:
    heights = _smoothed(np.histogram(values, scale.edges, weights=weights)[0])
    low, high = scale.interval
    inside = np.array([low, *scale.middles[(scale.middles > low) & (scale.middles < high)], high])
    ax.fill_between(inside, np.interp(inside, scale.middles, heights), color=SKY, alpha=0.5, lw=0)
    ax.plot(scale.middles, heights, color=BLUE)
    ax.set_ylim(bottom=0)
    digits = 3 + max(0, int(np.log10(max(abs(low), abs(high)) / (high - low))))
    ax.set_title(plain(f"{scale.name}: {low:.{digits}g} to {high:.{digits}g}"), fontsize="small")


def _draw_pair(
    ax: Any, scales: Sequence[HistogramAxis], columns: Sequence[Floats], weights: Floats
) -> None:
    x, y = scales
    table = _smoothed(np.histogramdd(columns, [x.edges, y.edges], weights=weights)[0])
    ranked = np.sort(table, axis=None)[::-1]
    outer, inner = ranked[np.searchsorted(np.cumsum(ranked) / ranked.sum(), _LEVELS)]
    levels = [outer, inner * (1 + 1e-9), 2 * ranked[0]]
    ax.contourf(x.middles, y.middles, table.T, levels, colors=[SKY, BLUE], alpha=0.7)
    ax.set_ylim(y.edges[0], y.edges[-1])


def _smoothed(table: Floats) -> Floats:
    from scipy.ndimage import gaussian_filter

    return gaussian_filter(table, _SMOOTHING)


def _add_key(ax: Any) -> None:
    from matplotlib.patches import Patch

    patches = [Patch(color=colour, alpha=0.7, lw=0) for colour in (SKY, BLUE)]
    names = [f"{level:.0%} credible" for level in _LEVELS]
    ax.legend(patches, names, loc="center", frameon=False, fontsize="small")
