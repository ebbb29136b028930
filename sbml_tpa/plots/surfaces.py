"""Pictures of a number over none, one, two or more parameters."""

from collections.abc import Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np

from sbml_tpa.arrays import Floats
from sbml_tpa.plots import style

_MOST_TICKS = 10


@dataclass(frozen=True, eq=False)
class Scale:
    """A parameter's name and its values along an axis, which is logarithmic if `log`."""

    name: str
    values: Floats
    log: bool = False
    is_listed: bool = False  # whether nothing lies between the values

    @property
    def kind(self) -> str:
        return "log" if self.log else "linear"

    @property
    def ends(self) -> Floats:
        margin = 0.08 * (np.ptp(self.values) or 1) * self.is_listed
        return self.values[[0, -1]] + [-margin, margin]

    @property
    def marks(self) -> dict[str, Any]:
        """How a curve along it is drawn."""
        return {"marker": "o", "linestyle": ":"} if self.is_listed else {}

    def holds(self, value: float) -> bool:
        return bool(self.values[0] <= value <= self.values[-1])

    def place(self, values: Any) -> Any:
        """From 0 at the low end to 1 at the high one."""
        return np.interp(values, self.values, np.linspace(0, 1, len(self.values)))


def draw_value(ax: Any, value: float, label: str, title: str | None) -> Any:
    ax = style.get_axes(ax)
    ax.bar_label(ax.bar([0], [value], width=0.4, color=style.BLUE), fmt="%.6g")
    ax.set(xlim=(-1, 1), xticks=[])
    ax.margins(y=0.1)
    style.label_axes(ax, "no parameter varies", label, title)
    return ax


def draw_curve(ax: Any, scale: Scale, values: Floats, label: str, title: str | None) -> Any:
    ax = style.get_axes(ax)
    ax.plot(scale.values, values, label=style.plain(label), **style.next_line(ax) | scale.marks)
    ax.set(xscale=scale.kind, xlim=scale.ends)
    if scale.is_listed and len(values) <= _MOST_TICKS:
        ax.set_xticks(scale.values, [f"{value:g}" for value in scale.values])
    style.label_axes(ax, scale.name, label, title)
    return ax


def draw_family(
    ax: Any, scales: Sequence[Scale], values: Floats, label: str, title: str | None
) -> Any:
    """A curve for each listed value of one of two parameters: of the second, if it has any."""
    along, across = scales if scales[1].is_listed else scales[::-1]
    ax = style.get_axes(ax)
    for curve in values.T if scales[1].is_listed else values:
        draw_curve(ax, along, curve, label, title)
    names = [f"{across.name} = {value:g}" for value in across.values]
    style.add_legend(ax, ax.lines[-len(names) :], names)
    return ax


def draw_map(
    ax: Any, scales: Sequence[Scale], values: Floats, label: str, title: str | None
) -> Any:
    """Filled contours of `values` (first parameter, second parameter)."""
    ax = style.get_axes(ax)
    x, y = scales
    finite = np.ma.masked_invalid(values.T)
    filled = ax.contourf(x.values, y.values, finite, levels=20, cmap=style.VALUE_MAP)
    ax.set(xscale=x.kind, yscale=y.kind)
    style.add_colour_bar(ax, filled, label)
    style.label_axes(ax, x.name, y.name, title)
    return ax


def draw_profiles(
    ax: Any,
    scales: Sequence[Scale],
    curves: Sequence[Floats],
    point: Sequence[float],
    label: str,
    title: str | None,
) -> Any:
    """A curve across each parameter's range, with a dot where it is held for the others."""
    ax = style.get_axes(ax)
    lines, names = [], []
    for scale, curve, held in zip(scales, curves, point, strict=True):
        place = np.linspace(0, 1, len(curve))
        lines += ax.plot(place, curve, **style.next_line(ax) | scale.marks)
        names.append(f"{scale.name}: {scale.values[0]:.4g} to {scale.values[-1]:.4g}")
        dot = [np.interp(held, scale.values, values) for values in (place, curve)]
        ax.scatter(*dot, s=18, color=lines[-1].get_color(), zorder=3, clip_on=False)
    ax.set_xlim(0, 1)
    style.add_legend(ax, lines, names)
    style.label_axes(ax, "place in the range, the others held at their dots", label, title)
    return ax
