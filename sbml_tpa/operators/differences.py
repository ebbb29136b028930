"""The chemical Fokker-Planck operator by finite differences, as a tensor train.

A(k) = Σ_j Σ_i −ν_ji ∂_i a_j + ½ Σ_j Σ_ii' ν_ji ν_ji' ∂_i ∂_i' a_j, after section S1.2 of Liao,
Vejchodský and Erban (2015). Its Kronecker products are differences times diagonals on the species
axes, and diagonals on the parameter axes.
"""

import math
from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from functools import cache
from typing import Any, TypeAlias

import numpy as np
from scipy import sparse

from sbml_tpa.arrays import Floats
from sbml_tpa.axes.parameters import ChebyshevBasis
from sbml_tpa.axes.species import LatticeBasis, SpeciesBasis, SplineBasis
from sbml_tpa.formulas.expression import substitute
from sbml_tpa.network.reduction import System
from sbml_tpa.operators.assembly import kronecker_products
from sbml_tpa.tt.matrix import Term

# Cubic splines between the nodes err far less than second-order differences do at them.
_DEGREE = 3


@dataclass(frozen=True)
class Grid:
    """`size` equidistant nodes between the faces `low` and `high` of a species axis.

    The density is zero on the faces, one spacing beyond the last nodes. If `reflecting`, no
    probability crosses them, and they lie half a spacing beyond. Differences are central, and
    reach `reach` nodes to each side, so that their order is twice that.
    """

    name: str
    low: int
    high: int
    size: int
    reach: int = 1
    reflecting: bool = False

    @property
    def spacing(self) -> float:
        return (self.high - self.low) / (self.size if self.reflecting else self.size + 1)

    @property
    def nodes(self) -> Floats:
        return self.low + self.spacing * (np.arange(self.size) + (0.5 if self.reflecting else 1))

    def derivative(self, order: int) -> sparse.csr_array:
        """d^order/dx^order of a test function. Its transpose acts on a density."""
        offsets = np.arange(-self.reach, self.reach + 1)
        rows, steps = np.indices((self.size, len(offsets)))
        columns = rows + offsets[steps]
        if self.reflecting:
            columns = np.pad(np.arange(self.size), self.reach, "symmetric")[columns + self.reach]
        kept = (columns >= 0) & (columns < self.size)
        weights = _stencil(self.reach, order)[steps[kept]] / self.spacing**order
        return sparse.csr_array((weights, (rows[kept], columns[kept])), shape=(self.size,) * 2)

    def interpolate(self, values: Floats, points: Floats) -> Floats:
        """From values (size, ...) at the nodes to (points, ...). It is zero outside the faces."""
        inside = (points >= self.low) & (points <= self.high)
        result = np.zeros((len(points), *values.shape[1:]))
        result[inside] = self._spline(values)(points[inside])
        return result

    def to_basis(self, values: Floats) -> tuple[SpeciesBasis, Floats]:
        """The splines through values (size, ...), or their values at whole counts if fewer."""
        lattice = LatticeBasis(self.name, self.low, self.high)
        spline = self._spline(values)
        if lattice.size <= len(spline.c):
            return lattice, spline(lattice.counts)
        return SplineBasis(self.name, self.low, self.high, spline.t, _DEGREE), spline.c

    def _spline(self, values: Floats) -> Any:
        from scipy.interpolate import make_interp_spline

        ends = values[[0, -1]] * self.reflecting
        sites = np.concatenate([[self.low], self.nodes, [self.high]])
        return make_interp_spline(sites, np.concatenate([ends[:1], values, ends[1:]]), _DEGREE)


NodalAxis: TypeAlias = Grid | ChebyshevBasis


def fokker_planck_terms(
    system: System, axes: Sequence[NodalAxis], held: Mapping[str, float] | None = None
) -> list[Term]:
    """The Kronecker products that sum to A. Each varied parameter is an axis, or is `held`."""
    places = {axis.name: place for place, axis in enumerate(axes)}
    nodes = {axis.name: axis.nodes for axis in axes}
    differences = {
        (axis.name, order): axis.derivative(order).T
        for axis in axes
        if isinstance(axis, Grid)
        for order in (1, 2)
    }
    laws = {j: substitute(law, held or {}) for j, law in enumerate(system.laws)}
    terms: list[Term] = []
    for weight, actions, factors in kronecker_products(system, laws, nodes, "cfpe"):
        matrices = {name: sparse.diags_array(factor) for name, factor in factors.items()}
        for name, (_, order) in actions.items():
            difference, weight = weight * differences[name, order], 1.0
            matrices[name] = difference @ matrices[name] if name in matrices else difference
        terms.append({places[name]: matrix for name, matrix in matrices.items()})
    return terms


@cache
def _stencil(reach: int, order: int) -> Floats:
    """The weights at −reach ... reach that differentiate polynomials of degree 2 reach exactly."""
    powers = np.vander(np.arange(-reach, reach + 1.0), increasing=True).T
    return np.linalg.solve(powers, math.factorial(order) * np.eye(len(powers))[order])
