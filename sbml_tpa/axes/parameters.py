"""The basis of a parameter axis."""

from dataclasses import dataclass
from functools import cached_property

import numpy as np
from numpy.polynomial import chebyshev
from numpy.typing import ArrayLike

from sbml_tpa.arrays import Floats
from sbml_tpa.axes.ranges import Range


@dataclass(frozen=True)
class ChebyshevBasis:
    """T_0(u) ... T_{size-1}(u), where u in [-1, 1] is the parameter's place in its range."""

    name: str
    range: Range
    size: int

    @property
    def unit_nodes(self) -> Floats:
        """The Chebyshev-Lobatto points, ascending. Those of size 2n - 1 include those of n."""
        if self.size == 1:
            return np.zeros(1)
        return np.sin(np.pi * (np.arange(self.size) / (self.size - 1) - 0.5))

    @property
    def nodes(self) -> Floats:
        return self.from_unit(self.unit_nodes)

    @cached_property
    def to_coefficients(self) -> Floats:
        """The (size, size) matrix that takes values at the nodes to coefficients."""
        return np.linalg.inv(chebyshev.chebvander(self.unit_nodes, self.size - 1))

    def to_unit(self, values: ArrayLike) -> Floats:
        return self.range.to_unit(values)

    def from_unit(self, unit: ArrayLike) -> Floats:
        return self.range.from_unit(unit)

    def values(self, parameter: ArrayLike) -> Floats:
        """Every basis function at parameter values of shape (...), as (..., size)."""
        table = chebyshev.chebvander(self.to_unit(parameter), self.size - 1)
        return table.reshape(*np.shape(parameter), self.size)

    def derivatives(self, parameter: ArrayLike) -> Floats:
        """The derivative of `values` with respect to the parameter."""
        derived = chebyshev.chebder(np.eye(self.size))
        slopes = self.values(parameter)[..., : len(derived)] @ derived
        return slopes * self.range.unit_slope(parameter)[..., None]
