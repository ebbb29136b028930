"""A term that is another Surface at each combination of some listed values."""

from __future__ import annotations

import math
from collections.abc import Mapping, Sequence
from dataclasses import dataclass, replace
from typing import TypeVar

import numpy as np

from sbml_tpa.arrays import Floats
from sbml_tpa.axes.parameters import ListedBasis
from sbml_tpa.results.box import Box
from sbml_tpa.results.surfaces.surface import Surface
from sbml_tpa.results.surfaces.terms import Points, Term

Part = TypeVar("Part")


def stacked_surface(box: Box, parts: Sequence[Surface]) -> Surface:
    """`parts` has one for each combination of the box's listed values, the last varying fastest."""
    whole = Surface.from_term(box, Stacked(box.listed, tuple(parts)), parts[0].label)
    return replace(whole, resolution=max(part.resolution for part in parts))


def parts_at(
    axes: Sequence[ListedBasis], parts: Sequence[Part], values: Mapping[str, float]
) -> tuple[Part, ...]:
    """Those of the combinations that agree with these values."""
    numbers = np.arange(len(parts)).reshape([axis.size for axis in axes])
    index = tuple(a.places(values[a.name]) if a.name in values else slice(None) for a in axes)
    return tuple(parts[number] for number in np.ravel(numbers[index]).tolist())


@dataclass(frozen=True, eq=False)
class Stacked:
    axes: tuple[ListedBasis, ...]
    parts: tuple[Surface, ...]

    def evaluate(self, points: Points) -> Floats:
        numbers = np.zeros((), dtype=int)
        for axis in self.axes:
            numbers = numbers * axis.size + axis.places(points.values[axis.name])
        others = Points({name: points.values[name] for name in self.parts[0].box.names})
        shape = np.broadcast_shapes(numbers.shape, others.shape)
        is_crossed = math.prod(shape) == numbers.size * math.prod(others.shape)
        found = np.empty(shape)
        for number in np.unique(numbers):
            part, own = self.parts[number], np.broadcast_to(numbers == number, shape)
            if is_crossed:
                np.copyto(found, part(others.values), where=own)
            else:
                found[own] = part(
                    {n: np.broadcast_to(k, shape)[own] for n, k in others.values.items()}
                )
        return found

    def derivative(self, name: str) -> list[Term]:
        if name not in self.parts[0].box.names:
            return []
        slopes = (p.derivative(name) / Surface.of_unit_slope(p.box, name) for p in self.parts)
        return [replace(self, parts=tuple(slopes))]

    def fixed(self, values: Mapping[str, float]) -> Term | float:
        others = {name: values[name] for name in self.parts[0].box.names if name in values}
        parts = tuple(part.fixed(others) for part in parts_at(self.axes, self.parts, values))
        axes = tuple(axis for axis in self.axes if axis.name not in values)
        return Stacked(axes, parts)
