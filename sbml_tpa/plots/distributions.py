"""Pictures of the marginals of one, two, three or many species."""

from collections.abc import Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np

from sbml_tpa.arrays import Floats
from sbml_tpa.plots import style

# With this few cells on an axis, each is marked by itself.
_FEW_CELLS = 12
# The dots of three species are the likeliest cells that hold this much probability.
_CLOUD_MASS = 0.5
_CLOUD_DOTS = 4000
_ARROWS = 5
# Species whose largest counts differ by more than this factor share a logarithmic axis.
_LINEAR_SPREAD = 30
# What fits side by side under a panel.
_LABEL_CHARACTERS = 32
_SPECIES_LABELS = 20


@dataclass(frozen=True, eq=False)
class MarginalAxis:
    """One axis of a marginal: its label, and the evenly spaced middles of its cells."""

    label: str
    centres: Floats

    @property
    def edges(self) -> Floats:
        width = self.centres[1] - self.centres[0] if len(self.centres) > 1 else 1
        return np.append(self.centres - width / 2, self.centres[-1] + width / 2)


def draw_one(ax: Any, cells: MarginalAxis, table: Floats, name: str) -> Any:
    """A histogram. One drawn over another moves their names from the title to a legend."""
    ax = style.get_axes(ax)
    look = style.next_line(ax)
    x, y = np.repeat(cells.edges, 2), np.pad(np.repeat(table, 2), 1)
    ax.plot(x, y, label=style.plain(name or cells.label), linewidth=1.3, gid="marginal", **look)
    ax.fill_between(x, y, color=look["color"], alpha=0.15, linewidth=0).sticky_edges.y.append(0)
    drawn = [line for line in ax.lines if line.get_gid() == "marginal"]
    style.label_axes(ax, cells.label, "probability", name if len(drawn) == 1 else "")
    if len(drawn) > 1:
        style.add_legend(ax, drawn, [line.get_label().replace(r"\$", "$") for line in drawn])
    else:
        _mark_few(ax.xaxis, cells)
        ax.set_xmargin(max(1 / len(table), ax.margins()[0]))
    return ax


def draw_two(ax: Any, cells: Sequence[MarginalAxis], table: Floats, title: str) -> Any:
    ax = style.get_axes(ax)
    x, y = cells
    mesh = ax.pcolormesh(x.edges, y.edges, table.T, cmap=style.DENSITY_MAP, vmin=0, rasterized=True)
    ax.set_facecolor(mesh.cmap(0))  # so that wider limits show no edge
    style.add_colour_bar(ax, mesh, "probability")
    style.label_axes(ax, x.label, y.label, title)
    _mark_few(ax.xaxis, x)
    _mark_few(ax.yaxis, y)
    return ax


def draw_path(ax: Any, path: Floats) -> None:
    """A line (points, 2) over a density, with arrowheads along it."""
    from matplotlib import patheffects

    halo = [patheffects.withStroke(linewidth=2.6, foreground="white")]
    ax.plot(*path.T, color="black", linewidth=1.3, path_effects=halo, label="most likely path")
    arrow = {"arrowstyle": "-|>", "color": "black", "shrinkA": 0, "shrinkB": 0, "linewidth": 0.5}
    reach = max(1, len(path) // 50)
    for place in np.linspace(0, len(path) - 1 - reach, _ARROWS + 2).astype(int)[1:-1]:
        if len(path) > 1:
            ax.annotate("", path[place + reach], path[place], arrowprops=arrow)


def draw_three(ax: Any, cells: Sequence[MarginalAxis], table: Floats, title: str) -> Any:
    """The likeliest cells as dots, and on each wall the marginal of its two species."""
    ax = style.get_axes(ax, projection="3d")
    ax.computed_zorder = False
    limits = [each.edges[[0, -1]] for each in cells]
    # From Matplotlib's own viewpoint these three walls are at the back.
    for across, wall in enumerate((limits[0][0], limits[1][1], limits[2][0])):
        _draw_wall(ax, cells, table.sum(axis=across), across, wall)
    order = np.argsort(-table, axis=None)
    likeliest = order[: 1 + np.searchsorted(table.flat[order].cumsum(), _CLOUD_MASS * table.sum())]
    if table.size <= _CLOUD_DOTS:
        likeliest = np.flatnonzero(table > table.max() / 100)
    shown = np.random.default_rng(0).permutation(likeliest)[:_CLOUD_DOTS]
    indices = np.unravel_index(shown, table.shape)
    dots = ax.scatter(
        *(each.centres[index] for each, index in zip(cells, indices, strict=True)),
        c=table.flat[shown],
        s=np.clip(15_000 / len(shown), 5, 40),
        cmap=style.VALUE_MAP,
        linewidths=0,
        depthshade=False,
    )
    ax.set(xlim=limits[0], ylim=limits[1], zlim=limits[2])
    style.label_space(ax, [each.label for each in cells], title)
    for axis, each in zip((ax.xaxis, ax.yaxis, ax.zaxis), cells, strict=True):
        _mark_few(axis, each)
    style.add_colour_bar(ax, dots, "probability", **style.BESIDE_SPACE)
    return ax


def draw_each(
    ax: Any, cells: Sequence[MarginalAxis], tables: Sequence[Floats], unit: str, title: str
) -> Any:
    """A violin for each species, with a dot at its mean."""
    ax = style.get_axes(ax)
    for place, (each, table) in enumerate(zip(cells, tables, strict=True)):
        half = 0.45 * np.repeat(table, 2) / table.max()
        heights = np.repeat(each.edges, 2)[1:-1]
        ax.fill_betweenx(heights, place - half, place + half, color=style.SKY, lw=0, snap=False)
    means = [each.centres @ table / table.sum() for each, table in zip(cells, tables, strict=True)]
    ax.scatter(range(len(cells)), means, s=8, color="black", zorder=3)
    tops = [each.edges[-1] for each in cells]
    if max(tops) > _LINEAR_SPREAD * (linear := 10 ** np.ceil(np.log10(min(tops)))):
        ax.set_yscale("symlog", linthresh=linear)
    ax.set_ylim(bottom=min(each.edges[0] for each in cells))
    style.label_axes(ax, "species, each with a dot at its mean", unit, title)
    places = range(0, len(cells), -(-len(cells) // _SPECIES_LABELS))
    names = [style.plain(cells[place].label) for place in places]
    crowded = len(names) * max(map(len, names)) > _LABEL_CHARACTERS
    ax.set_xticks(places, names, **({"rotation": 90, "fontsize": "small"} if crowded else {}))
    return ax


def _draw_wall(
    ax: Any, cells: Sequence[MarginalAxis], table: Floats, across: int, wall: float
) -> None:
    """Filled contours, which need points rather than cells: the outer ones reach to the edges."""
    others = (each for axis, each in enumerate(cells) if axis != across)
    points = [np.r_[each.edges[0], each.centres, each.edges[-1]] for each in others]
    grids = list(np.meshgrid(*points, indexing="ij"))
    grids.insert(across, np.pad(table, 1, mode="edge"))
    levels = table.max() * np.linspace(0.02, 1, 9)
    ax.contourf(*grids, zdir="xyz"[across], offset=wall, levels=levels, cmap="Greys", alpha=0.45)


def _mark_few(axis: Any, cells: MarginalAxis) -> None:
    if len(cells.centres) <= _FEW_CELLS:
        axis.set_ticks(cells.centres[:: 1 + (len(cells.centres) > _FEW_CELLS / 2)])
