"""The functions of the parameters that a Surface is a formula of."""

from __future__ import annotations

import math
from collections.abc import Iterator, Mapping, Sequence
from dataclasses import dataclass, field
from typing import Protocol

import numpy as np

from sbml_tpa.arrays import Floats
from sbml_tpa.axes.axis import Axis
from sbml_tpa.axes.parameters import ChebyshevBasis, ParameterBasis
from sbml_tpa.axes.role import Role
from sbml_tpa.results.surfaces.patches import evaluate_scattered
from sbml_tpa.tt.train import TensorTrain

# Scattered points are taken this many at a time, so that their basis values stay in the cache.
CHUNK = 4096


@dataclass(frozen=True, eq=False)
class Points:
    """Parameter values: arrays with equally many dimensions, which broadcast together."""

    values: Mapping[str, Floats]
    _rows: dict[ParameterBasis, Floats] = field(default_factory=dict)

    @property
    def shape(self) -> tuple[int, ...]:
        return np.broadcast_shapes(*(value.shape for value in self.values.values()))

    @property
    def is_grid(self) -> bool:
        """Whether the points are every combination of the values."""
        return math.prod(v.size for v in self.values.values()) == math.prod(self.shape)

    def rows(self, axis: ParameterBasis) -> Floats:
        """The axis's basis functions at its parameter's values, flattened: (values, size)."""
        if axis not in self._rows:
            self._rows[axis] = axis.values(self.values[axis.name].ravel())
        return self._rows[axis]

    def arranged(self, table: Floats, axes: Sequence[ParameterBasis]) -> Floats:
        """A table over a grid's `rows`, in the order of `axes`, in the shape of those values."""
        shapes = [self.values[axis.name].shape for axis in axes]
        spans = [(place, n) for shape in shapes for place, n in enumerate(shape) if n != 1]
        ordered = table.reshape([n for _, n in spans]).transpose(np.argsort([p for p, _ in spans]))
        return ordered.reshape(np.broadcast_shapes(*shapes))

    def halves(self, dimension: int) -> list[Points]:
        parts = {
            name: np.array_split(value, 2, dimension) if value.shape[dimension] > 1 else [value] * 2
            for name, value in self.values.items()
        }
        return [Points({name: pair[i] for name, pair in parts.items()}) for i in range(2)]

    def chunks(self, size: int = CHUNK) -> Iterator[Points]:
        """The points in C order, a flat run at a time. A single value stays single."""
        flat = {
            name: (value if value.size == 1 else np.broadcast_to(value, self.shape)).ravel()
            for name, value in self.values.items()
        }
        for start in range(0, math.prod(self.shape), size):
            part = slice(start, start + size)
            yield Points({name: v if v.size == 1 else v[part] for name, v in flat.items()})


class Term(Protocol):
    """A function of some of the varied parameters."""

    def evaluate(self, points: Points) -> Floats:
        """The values at a grid or at one flat chunk, in a shape that broadcasts to the points'."""

    def derivative(self, name: str) -> Sequence[Term]:
        """Terms that sum to the derivative in the parameter's unit coordinate u."""

    def fixed(self, values: Mapping[str, float]) -> Term | float:
        """The function of the other parameters."""


@dataclass(frozen=True, eq=False)
class Polynomial:
    """Σ c[i1, ..., id] φ_i1(u1) ... φ_id(ud), with the coefficients c as a train."""

    axes: tuple[ParameterBasis, ...]
    train: TensorTrain

    def evaluate(self, points: Points) -> Floats:
        rows = [points.rows(axis) for axis in self.axes]
        if not points.is_grid:
            return self.train.evaluate(rows)
        return points.arranged(self.train.mode_products(dict(enumerate(rows))).full(), self.axes)

    def derivative(self, name: str) -> list[Term]:
        return [
            Polynomial(self.axes, train) for train in differentiated(self.axes, self.train, name)
        ]

    def fixed(self, values: Mapping[str, float]) -> Polynomial | float:
        axes, vectors = held(self.axes, values)
        rest = self.train.contract(vectors)
        return Polynomial(axes, rest) if isinstance(rest, TensorTrain) else rest


def evaluate_terms(terms: Mapping[str, Term], points: Points) -> dict[str, Floats]:
    """Their values. At many scattered points, Chebyshev series on the same axes share work."""
    found: dict[str, Floats] = {}
    groups: dict[tuple[ParameterBasis, ...], dict[str, TensorTrain]] = {}
    many = not points.is_grid and math.prod(points.shape) > CHUNK
    still = {name: v.item() for name, v in points.values.items() if v.size == 1} if many else {}
    for key, term in terms.items():
        rest = term.fixed(still) if many and isinstance(term, Polynomial) else None
        if isinstance(rest, Polynomial) and all(isinstance(a, ChebyshevBasis) for a in rest.axes):
            groups.setdefault(rest.axes, {})[key] = rest.train
        else:
            found[key] = term.evaluate(points)
    for axes, trains in groups.items():
        units = [axis.to_unit(points.values[axis.name]) for axis in axes]
        found.update(zip(trains, evaluate_scattered(list(trains.values()), units), strict=True))
    return found


def differentiated(axes: Sequence[Axis], train: TensorTrain, name: str) -> list[TensorTrain]:
    """The coefficients of d/du, once for each axis of this parameter."""
    return [
        train.mode_products({place: axis.differentiation})
        for place, axis in enumerate(axes)
        if axis.role is Role.PARAMETER and axis.name == name
    ]


def held(axes: Sequence[Axis], values: Mapping[str, float]) -> tuple[tuple, dict[int, Floats]]:
    """The axes that stay, and the vectors that contract the others."""
    vectors = {
        place: axis.values(values[axis.name])
        for place, axis in enumerate(axes)
        if axis.role is Role.PARAMETER and axis.name in values
    }
    return tuple(axis for place, axis in enumerate(axes) if place not in vectors), vectors
