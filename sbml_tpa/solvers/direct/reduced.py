"""A reduced model: the few shapes of which the distribution is made, anywhere in the box.

At any parameter values, a projected system of the basis's size gives the mixture of the shapes.
"""

from collections.abc import Mapping
from dataclasses import dataclass, replace
from functools import cached_property, partial

import numpy as np

from sbml_tpa.arrays import Floats
from sbml_tpa.operators.affine import AffineOperator
from sbml_tpa.operators.density import site_masses
from sbml_tpa.solvers.direct.batched import solve_combinations
from sbml_tpa.solvers.point.solver import PointSolver
from sbml_tpa.solvers.problem import Problem
from sbml_tpa.solvers.run import map_tasks

# Rows on which L1 norms are estimated.
NORM_ROWS = 700


@dataclass(frozen=True, eq=False)
class ReducedModel:
    """Coefficients `shapes` @ y(k), where y[0] = 1 and the other shapes hold no probability.

    `blocks[m]` is the projection (r, 1 + r) of the term A_m. Without blocks, y(k) comes from a
    full solve, times `duals`.
    """

    problem: Problem
    solver: PointSolver
    shapes: Floats
    duals: Floats
    typical: Floats
    affine: AffineOperator | None = None
    blocks: Floats | None = None

    @property
    def rank(self) -> int:
        return self.shapes.shape[1]

    def coordinates(self, unit: Floats) -> Floats:
        """y (points, rank) at points of the cube."""
        if self.affine is None or self.blocks is None:
            task = partial(_projected_solve, self.solver, self.shapes[:, 0], self.duals)
            rest = np.array(map_tasks(task, self.problem.points_at(unit), "solving"))
        else:
            weights = self.affine.weights(self.problem.values_at(unit))
            rest = solve_combinations(self.blocks, weights)
        return np.column_stack([np.ones(len(unit)), rest])

    def project(self, solutions: Floats) -> Floats:
        """The best y (m, rank) for coefficients (size, m)."""
        rest = (solutions - self.shapes[:, :1]).T @ self.duals
        return np.column_stack([np.ones(len(rest)), rest])

    def truncated(self, rank: int) -> "ReducedModel":
        blocks = None if self.blocks is None else self.blocks[:, : rank - 1, :rank].copy()
        shapes, duals = self.shapes[:, :rank], self.duals[:, : rank - 1]
        return replace(self, shapes=shapes, duals=duals, blocks=blocks)

    def norm(self, coordinates: Floats) -> Floats:
        """About the L1 norm of `shapes` @ y, from y (..., rank) to (...)."""
        flat = coordinates.reshape(-1, self.rank)
        return np.abs(flat @ self._sampled_rows.T).sum(axis=1).reshape(coordinates.shape[:-1])

    @cached_property
    def _sampled_rows(self) -> Floats:
        rows = site_masses(self.solver.region, self.shapes)
        if len(rows) <= NORM_ROWS:
            return rows
        chance = self.typical
        drawn = np.searchsorted(chance.cumsum(), (np.arange(NORM_ROWS) + 0.5) / NORM_ROWS)
        return rows[drawn] / (NORM_ROWS * chance[drawn, None])


def _projected_solve(
    solver: PointSolver, mean: Floats, duals: Floats, values: Mapping[str, float]
) -> Floats:
    return (solver.solve(values) - mean) @ duals
