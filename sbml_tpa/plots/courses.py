"""A time course: the mean in a band of quantiles, or the whole marginal as a heat map."""

from collections.abc import Sequence
from typing import Any, NamedTuple

import numpy as np

from sbml_tpa.arrays import Floats
from sbml_tpa.deferred import colors, plt
from sbml_tpa.plots import style

# The quantiles of the outer and the inner band.
LEVELS = (0.05, 0.25, 0.75, 0.95)


class Band(NamedTuple):
    """`quantiles` is (times, LEVELS). `ode` is None where the ODE cannot be followed."""

    label: str
    mean: Floats
    quantiles: Floats
    ode: Floats | None


def draw_bands(ax: Any, times: Floats, log: bool, bands: Sequence[Band], title: str | None) -> Any:
    """A panel for each species, or all on the one `ax` that is given."""
    if len(bands) > 1 and ax is not None and np.size(ax) == 1:
        return _on_one_axes(style.get_axes(ax), times, log, bands, title)
    if len(bands) == 1:
        axes = np.array([style.get_axes(ax)])
    else:
        columns = 1 + (len(bands) > 3) * (ax is None)
        axes = style.get_panels(
            ax, -(-len(bands) // columns), columns, inches=(5.6 - columns, 2)
        ).ravel()
    for spare in axes[len(bands) :]:
        spare.remove()
    for number, (own, band) in enumerate(zip(axes, bands, strict=False)):
        handles = _draw_band(own, times, band, style.BLUE, "black")
        _frame(own, times, log, band.label, title if number == 0 else None)
        if number == (len(bands) > 3 and ax is None):
            style.add_legend(own, list(handles.values()), list(handles))
    return axes[0] if len(bands) == 1 else axes[: len(bands)]


def draw_heat(
    ax: Any, times: Floats, log: bool, edges: Floats, p: Floats, band: Band, title: str | None
) -> Any:
    """`p` (times, cells) is the probability of one count, in the cells between the `edges`."""
    ax = style.get_axes(ax)
    # The darkest shades are left out, so that lines show; and a sharp start must not set the scale.
    shades = colors.ListedColormap(plt.colormaps[style.DENSITY_MAP](np.linspace(0, 0.85, 256)))
    norm = colors.PowerNorm(0.5, 0, 2 * np.quantile(p.max(axis=1), 0.3))
    ends = np.concatenate([times[:1], (times[1:] + times[:-1]) / 2, times[-1:]])
    mesh = ax.pcolormesh(ends, edges, p.T, cmap=shades, norm=norm, rasterized=True)
    style.add_colour_bar(ax, mesh, "probability", extend="max")
    ax.plot(times, band.mean, color=style.RED, linewidth=1.4, label="mean")
    if band.ode is not None:
        ax.plot(times, band.ode, "--", color="black", linewidth=1.2, label="ODE")
    ax.set_ylim(edges[0], edges[-1])
    ax.legend(fontsize="small")
    _frame(ax, times, log, band.label, title)
    return ax


def _on_one_axes(
    ax: Any, times: Floats, log: bool, bands: Sequence[Band], title: str | None
) -> Any:
    lines = {}
    for number, band in enumerate(bands):
        colour = style.COLOURS[number % len(style.COLOURS)]
        handles = _draw_band(ax, times, band, colour, colour)
        lines[band.label] = handles.pop("mean")
    style.add_legend(ax, [*lines.values(), *handles.values()], [*lines, *handles])
    _frame(ax, times, log, "mean", title)
    return ax


def _draw_band(ax: Any, times: Floats, band: Band, colour: str, ode_colour: str) -> dict[str, Any]:
    handles = {"mean": ax.plot(times, band.mean, color=colour, zorder=3)[0]}
    for low, alpha in ((1, 0.3), (0, 0.15)):
        name = f"{LEVELS[low]:.0%} to {LEVELS[-1 - low]:.0%}"
        ends = band.quantiles[:, low], band.quantiles[:, -1 - low]
        handles[name] = ax.fill_between(times, *ends, color=colour, alpha=alpha, linewidth=0)
    if band.ode is not None:
        look = {"color": ode_colour, "linewidth": 1.2, "zorder": 4}
        (handles["ODE"],) = ax.plot(times, band.ode, "--", **look)
    return handles


def _frame(ax: Any, times: Floats, log: bool, label: str, title: str | None) -> None:
    ax.set(xscale="log" if log else "linear", xlim=times[[0, -1]])
    style.label_axes(ax, "time", label, title)
