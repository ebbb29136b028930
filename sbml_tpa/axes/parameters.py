"""The bases of a parameter axis."""

from abc import ABC, abstractmethod
from dataclasses import dataclass
from functools import cached_property
from typing import ClassVar, Literal

import numpy as np
from numpy.polynomial import chebyshev
from numpy.typing import ArrayLike

from sbml_tpa.arrays import Floats, Integers
from sbml_tpa.axes.ranges import Range, no_slope
from sbml_tpa.axes.role import Role


@dataclass(frozen=True)
class ParameterBasis(ABC):
    """`size` functions of u in [-1, 1], which is the parameter's place in its range."""

    name: str
    range: Range
    size: int
    role: ClassVar[Literal[Role.PARAMETER]] = Role.PARAMETER

    @property
    @abstractmethod
    def unit_nodes(self) -> Floats:
        """The `size` places u, ascending, whose values determine the coefficients."""

    @property
    @abstractmethod
    def to_coefficients(self) -> Floats:
        """The (size, size) matrix that takes values at the nodes to coefficients."""

    @property
    @abstractmethod
    def differentiation(self) -> Floats:
        """The (size, size) matrix that takes the coefficients of f to those of df/du."""

    @abstractmethod
    def values(self, parameter: ArrayLike) -> Floats:
        """Every basis function at parameter values of shape (...), as (..., size)."""

    def leading(self, parameter: Floats, count: int) -> Floats:
        """The first `count` functions at parameter values (points,), as (count, points)."""
        return self.values(parameter).T[:count]

    def derivatives(self, parameter: ArrayLike) -> Floats:
        """The derivative of `values` with respect to the parameter."""
        slopes = self.values(parameter) @ self.differentiation
        return slopes * self.range.unit_slope(parameter)[..., None]

    @property
    def nodes(self) -> Floats:
        return self.from_unit(self.unit_nodes)

    def to_unit(self, values: ArrayLike) -> Floats:
        return self.range.to_unit(values)

    def from_unit(self, unit: ArrayLike) -> Floats:
        return self.range.from_unit(unit)


class ChebyshevBasis(ParameterBasis):
    """T_0(u) ... T_{size-1}(u)."""

    @property
    def unit_nodes(self) -> Floats:
        """The Chebyshev-Lobatto points. Those of size 2n - 1 include those of n."""
        if self.size == 1:
            return np.zeros(1)
        return np.sin(np.pi * (np.arange(self.size) / (self.size - 1) - 0.5))

    @cached_property
    def to_coefficients(self) -> Floats:
        return np.linalg.inv(chebyshev.chebvander(self.unit_nodes, self.size - 1))

    @cached_property
    def differentiation(self) -> Floats:
        derived = chebyshev.chebder(np.eye(self.size))
        return np.pad(derived, ((0, self.size - len(derived)), (0, 0)))

    def values(self, parameter: ArrayLike) -> Floats:
        table = chebyshev.chebvander(self.to_unit(parameter), self.size - 1)
        return table.reshape(*np.shape(parameter), self.size)

    def leading(self, parameter: Floats, count: int) -> Floats:
        units = self.to_unit(parameter)
        if len(units) > 100 or np.abs(units).max(initial=0) > 1 + 1e-12:
            return chebyshev.chebvander(units, count - 1).T
        # For a few points, cosines are quicker than the recurrence's many steps.
        return np.cos(np.outer(np.arange(count), np.arccos(np.clip(units, -1, 1))))


class ListedBasis(ParameterBasis):
    """For `Values`: each function is one at a value of its own, and zero at the others."""

    @property
    def unit_nodes(self) -> Floats:
        return (2 * np.arange(self.size) + 1) / self.size - 1

    @property
    def to_coefficients(self) -> Floats:
        return np.eye(self.size)

    @property
    def differentiation(self) -> Floats:
        raise no_slope(self.name)

    def places(self, parameter: ArrayLike) -> Integers:
        """Which of the listed values each one is."""
        return ((self.to_unit(parameter) + 1) / 2 * self.size).astype(int)

    def values(self, parameter: ArrayLike) -> Floats:
        return np.eye(self.size)[self.places(parameter)]
