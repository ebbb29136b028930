"""The bifurcation diagram: the ODE's branches, alone or over the stationary distribution."""

from collections.abc import Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np

from sbml_tpa.arrays import Flags, Floats
from sbml_tpa.deferred import colors, plt
from sbml_tpa.plots import style

_MARKERS = {"fold": ("o", "fold"), "hopf": ("s", "Hopf point"), "branch": ("D", "branch point")}
_CHANGES = {"modes": (":", "modes change"), "ring": ("-.", "edge of ring")}
# Counts that spread over more than this factor are drawn in the logarithm.
_DECADES = 1e3


@dataclass(frozen=True, eq=False)
class Diagram:
    """One species against the parameter. Curves are (values, counts, stable)."""

    parameter: str
    limits: tuple[float, float]
    log: bool
    label: str
    branches: Sequence[tuple[Floats, Floats, Flags]]
    cycles: Sequence[tuple[Floats, Floats, Flags]]
    points: Sequence[tuple[str, float, float]]


@dataclass(frozen=True, eq=False)
class Backdrop:
    """`density` (values, heights), with the modes and the changes of shape on top of it."""

    values: Floats
    heights: Floats
    density: Floats
    modes: Sequence[tuple[float, float]]
    mode_label: str
    changes: Sequence[tuple[str, float]]


def draw_diagram(ax: Any, diagram: Diagram, backdrop: Backdrop | None = None) -> Any:
    """Stable states solid and unstable ones dashed, with the extremes of limit cycles."""
    ax = style.get_axes(ax)
    if backdrop is not None:
        _draw_backdrop(ax, backdrop)
    for curve in diagram.branches:
        _draw_curve(ax, *curve, "black", "state")
    for curve in diagram.cycles:
        _draw_curve(ax, *curve, style.RED, "cycle")
    for kind, value, count in diagram.points:
        marker, label = _MARKERS[kind]
        ax.plot(value, count, marker, color="black", mfc="white", ms=6, zorder=5, label=label)
    if diagram.log:
        ax.set_xscale("log")
    ax.set_xlim(diagram.limits)
    if backdrop is None:
        _scale_counts(ax, [counts for _, counts, _ in (*diagram.branches, *diagram.cycles)])
    else:
        ax.set_ylim(backdrop.heights.min(), backdrop.heights.max())
    style.label_axes(ax, diagram.parameter, diagram.label)
    legend_above(ax)
    return ax


def legend_above(ax: Any) -> None:
    handles, labels = ax.get_legend_handles_labels()
    entries = dict(zip(labels, handles, strict=True))
    if entries:
        ax.legend(
            entries.values(),
            entries,
            loc="lower center",
            bbox_to_anchor=(0.5, 1),
            ncols=2,
            frameon=False,
            fontsize="small",
        )


def _draw_backdrop(ax: Any, backdrop: Backdrop) -> None:
    # The darkest shades are left out, so that black lines show on them.
    shades = colors.ListedColormap(plt.colormaps[style.DENSITY_MAP](np.linspace(0, 0.8, 256)))
    # One column with a narrow peak must not leave all others blank.
    top = np.quantile(backdrop.density.max(axis=1), 0.8)
    mesh = ax.pcolormesh(
        backdrop.values,
        backdrop.heights,
        backdrop.density.T,
        shading="gouraud",
        cmap=shades,
        norm=colors.PowerNorm(0.5, 0, top),
        rasterized=True,
    )
    style.add_colour_bar(ax, mesh, "probability density", extend="max")
    if backdrop.modes:
        label = style.plain(backdrop.mode_label)
        ax.plot(*np.transpose(backdrop.modes), ".", color=style.ORANGE, ms=5, label=label)
    for kind, value in backdrop.changes:
        dashes, label = _CHANGES[kind]
        ax.axvline(value, color=style.GREY, linestyle=dashes, linewidth=1.2, label=label)


def _draw_curve(
    ax: Any, values: Floats, counts: Floats, stable: Flags, colour: str, name: str
) -> None:
    """One line for each run of equal stability."""
    # A bifurcation is a node of its own and is not stable, but the way up to it is.
    segments = stable[:-1] | stable[1:]
    edges = [0, *(np.flatnonzero(np.diff(segments)) + 1), len(segments)]
    for start, end in zip(edges[:-1], edges[1:], strict=True):
        if start < end:
            dashes, word = ("-", "stable") if segments[start] else ("--", "unstable")
            part = slice(start, end + 1)
            ax.plot(values[part], counts[part], dashes, color=colour, label=f"ODE, {word} {name}")


def _scale_counts(ax: Any, curves: Sequence[Floats]) -> None:
    counts = np.concatenate([*curves, np.zeros(0)])
    positive = counts[counts > 0]
    if positive.size and positive.max() > _DECADES * max(np.quantile(positive, 0.25), 1):
        ax.set_yscale("symlog", linthresh=max(10 ** np.floor(np.log10(positive.min())), 1))
        ax.autoscale(axis="y")
