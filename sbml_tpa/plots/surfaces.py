"""Pictures of a number over none, one, two or more parameters."""

from collections.abc import Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np

from sbml_tpa.arrays import Floats
from sbml_tpa.plots import style


@dataclass(frozen=True, eq=False)
class Scale:
    """A parameter's name and its values along an axis, which is logarithmic if `log`."""

    name: str
    values: Floats
    log: bool = False

    @property
    def kind(self) -> str:
        return "log" if self.log else "linear"

    @property
    def ends(self) -> Floats:
        return self.values[[0, -1]]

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
    ax.plot(scale.values, values, label=style.plain(label), **style.next_line(ax))
    ax.set(xscale=scale.kind, xlim=scale.ends)
    style.label_axes(ax, scale.name, label, title)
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
        lines += ax.plot(place, curve, **style.next_line(ax))
        names.append(f"{scale.name}: {scale.values[0]:.4g} to {scale.values[-1]:.4g}")
        dot = [np.interp(held, scale.values, values) for values in (place, curve)]
        ax.scatter(*dot, s=18, color=lines[-1].get_color(), zorder=3, clip_on=False)
    ax.set_xlim(0, 1)
    style.add_legend(ax, lines, names)
    style.label_axes(ax, "place in the range, the others held at their dots", label, title)
    return ax
