"""The bifurcation diagram of two parameters: the ODE's curves over the number of modes."""

from collections.abc import Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np

from sbml_tpa.arrays import Floats
from sbml_tpa.deferred import colors, plt
from sbml_tpa.plots import style
from sbml_tpa.plots.bifurcation import legend_above

_CURVES = {"fold": ("black", "-", "ODE, fold"), "hopf": (style.RED, "--", "ODE, Hopf point")}
_MARKERS = {"cusp": ("o", "cusp"), "bogdanov-takens": ("s", "Bogdanov-Takens point")}


@dataclass(frozen=True, eq=False)
class PlaneCurves:
    """Two `axes` (name, low, high, log), and the kind and place of each curve and point."""

    axes: Sequence[tuple[str, float, float, bool]]
    curves: Sequence[tuple[str, Floats]]
    points: Sequence[tuple[str, Floats]]


def draw_plane(ax: Any, plane: PlaneCurves, modes: Any = None, label: str = "") -> Any:
    """`modes` is a DataArray of whole numbers over the two axes, with this `label`."""
    ax = style.get_axes(ax)
    if modes is not None:
        _draw_modes(ax, modes, label)
    for kind, values in plane.curves:
        colour, dashes, name = _CURVES[kind]
        ax.plot(*values.T, dashes, color=colour, label=name)
    for kind, values in plane.points:
        marker, name = _MARKERS[kind]
        ax.plot(*values, marker, color="black", mfc="white", ms=6, zorder=5, label=name)
    for letter, (_, low, high, log) in zip("xy", plane.axes, strict=True):
        ax.set(**{f"{letter}scale": "log" if log else "linear"})
        ax.set(**{f"{letter}lim": (low, high)})
    style.label_axes(ax, plane.axes[0][0], plane.axes[1][0])
    legend_above(ax)
    return ax


def _draw_modes(ax: Any, modes: Any, label: str) -> None:
    numbers = np.arange(min(int(modes.min()), 1), max(int(modes.max()), 2) + 1)
    # The darkest shades are left out, so that black lines show on them.
    shades = plt.colormaps[style.DENSITY_MAP](np.linspace(0.05, 0.55, len(numbers)))
    mesh = ax.pcolormesh(
        *(modes[name].values for name in modes.dims),
        modes.values.T,
        shading="nearest",
        cmap=colors.ListedColormap(shades),
        norm=colors.Normalize(numbers[0] - 0.5, numbers[-1] + 0.5),
        rasterized=True,
    )
    style.add_colour_bar(ax, mesh, label, ticks=numbers)
