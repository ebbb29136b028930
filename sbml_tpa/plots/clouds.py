"""Pictures of many parameter sets: a cloud of dots, or polygons on spokes."""

from collections.abc import Sequence
from typing import Any

import numpy as np

from sbml_tpa.arrays import Floats
from sbml_tpa.deferred import plt
from sbml_tpa.plots import style
from sbml_tpa.plots.surfaces import Scale

# More polygons than this fill the picture with one colour.
_MOST_POLYGONS = 60
# The radii of a range's low end, of the model's value, and of the high end.
_RADII = (0.2, 0.6, 1.0)
_MARK = {"color": style.RED, "edgecolors": "white", "marker": "*", "s": 130, "zorder": 5}


def draw_cloud(
    ax: Any,
    scales: Sequence[Scale],
    points: Floats,
    values: Floats,
    marks: Sequence[float],
    label: str,
    title: str,
) -> Any:
    """Dots (n, up to 3) in their box, with a star at `marks`, the model's values."""
    ax = style.get_axes(ax, projection="3d" if len(scales) == 3 else None)
    if len(scales) == 1:
        ax.scatter(points[:, 0], values, s=6, color=style.BLUE, linewidths=0)
        mark = ax.axvline(marks[0], color=style.GREY, linestyle="--")
        ax.set(xscale=scales[0].kind, xlim=scales[0].ends)
        style.label_axes(ax, scales[0].name, label, title)
    elif len(scales) == 2:
        x, y = scales
        dots = ax.scatter(*points.T, c=values, s=6, cmap=style.VALUE_MAP, linewidths=0)
        mark = ax.scatter(*marks, **_MARK)
        ax.set(xscale=x.kind, yscale=y.kind, xlim=x.ends, ylim=y.ends)
        style.label_axes(ax, x.name, y.name, title)
    else:
        dots, mark = _draw_in_space(ax, scales, points, values, marks, title)
    if len(scales) > 1 and len(points):
        style.add_colour_bar(ax, dots, label, **(style.BESIDE_SPACE if len(scales) == 3 else {}))
    if all(scale.holds(value) for scale, value in zip(scales, marks, strict=True)):
        ax.legend([mark], ["the model's values"], loc="best", fontsize="small", handletextpad=0.3)
    else:
        mark.remove()
    _say_if_empty(ax, points)
    return ax


def draw_spokes(
    ax: Any, scales: Sequence[Scale], points: Floats, marks: Sequence[float], title: str
) -> Any:
    """A spoke for each range and a polygon for each set (von Dassow et al., Nature 406, 2000).

    Each spoke is stretched so that the model's value, in `marks`, lies on the dashed circle.
    """
    ax = style.get_axes(ax)
    angles = np.pi / 2 - 2 * np.pi * np.arange(len(scales)) / len(scales)
    directions = np.column_stack([np.cos(angles), np.sin(angles)])
    shown = points[:: -(-len(points) // _MOST_POLYGONS) or 1]
    radii = np.empty_like(shown)
    for place, (scale, mark, way) in enumerate(zip(scales, marks, directions, strict=True)):
        middle = scale.place(mark) if scale.holds(mark) else 0.5
        middle = middle if 0 < middle < 1 else 0.5
        radii[:, place] = np.interp(scale.place(shown[:, place]), (0, middle, 1), _RADII)
        _draw_spoke(ax, scale, way)
    # Colours follow the first parameter that is not held, which shows how the others go with it.
    colours = plt.colormaps[style.VALUE_MAP](np.linspace(0, 0.9, len(radii)))
    for row, colour in zip(radii[np.lexsort(radii.T[::-1])], colours, strict=True):
        corners = row[:, None] * directions
        ax.plot(*np.vstack([corners, corners[:1]]).T, ".-", color=colour, lw=0.7, ms=2, alpha=0.7)
    turn = np.linspace(0, 2 * np.pi, 181)
    ax.plot(_RADII[1] * np.cos(turn), _RADII[1] * np.sin(turn), "--", color="black", linewidth=1)
    ax.set(xlim=(-1.65, 1.65), ylim=(-1.4, 1.4), aspect="equal")
    ax.set_axis_off()
    ax.set_title(style.plain(title), fontsize="medium")
    _say_if_empty(ax, points)
    return ax


def _draw_spoke(ax: Any, scale: Scale, way: Floats) -> None:
    ax.plot(*np.outer(_RADII[::2], way).T, color="black", linewidth=1, zorder=3)
    side, level = np.sign(way.round(6)).astype(int)
    ax.text(
        *1.06 * way,
        f"{style.plain(scale.name)}\n{scale.ends[0]:.4g} to {scale.ends[1]:.4g}",
        ha=("center", "left", "right")[side if not level or abs(way[0]) > 0.9 else 0],
        va=("center", "bottom", "top")[level],
        ma="center",
        fontsize="small",
    )


def _draw_in_space(
    ax: Any,
    scales: Sequence[Scale],
    points: Floats,
    values: Floats,
    marks: Sequence[float],
    title: str,
) -> tuple[Any, Any]:
    """Three-dimensional axes have no logarithmic scale, so those show the logarithm."""

    def drawn(columns: Any) -> list[Floats]:
        return [np.log10(c) if s.log else c for s, c in zip(scales, columns, strict=True)]

    ax.computed_zorder = False
    dots = ax.scatter(*drawn(points.T), c=values, s=5, cmap=style.VALUE_MAP, linewidths=0)
    inside = [np.clip(value, *scale.ends) for scale, value in zip(scales, marks, strict=True)]
    mark = ax.scatter(*drawn(inside), depthshade=False, **_MARK)
    ax.set(**dict(zip(("xlim", "ylim", "zlim"), drawn([s.ends for s in scales]), strict=True)))
    style.label_space(ax, [f"log10 {s.name}" if s.log else s.name for s in scales], title)
    return dots, mark


def _say_if_empty(ax: Any, points: Floats) -> None:
    if not len(points):
        write = getattr(ax, "text2D", ax.text)
        write(
            0.5,
            0.4,
            "no parameter set is admissible",
            transform=ax.transAxes,
            ha="center",
            backgroundcolor="white",
        )
