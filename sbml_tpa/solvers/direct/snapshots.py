"""Full solves at some points of the box, and the reduced models that they give.

Inner products are weighted by a power of 1/p̄, where p̄ is the envelope of the solutions. The first
power would make a reversible generator symmetric, but lets a drift into the tails resonate.
"""

from collections.abc import Callable, Mapping, Sequence
from dataclasses import replace
from functools import partial

import numpy as np

from sbml_tpa.arrays import Floats
from sbml_tpa.errors import ConvergenceError
from sbml_tpa.operators.affine import AffineOperator, split_parameters
from sbml_tpa.solvers.direct.reduced import ReducedModel
from sbml_tpa.solvers.memory import require_memory
from sbml_tpa.solvers.point.solver import PointSolver
from sbml_tpa.solvers.problem import Problem
from sbml_tpa.solvers.run import map_tasks
from sbml_tpa.tt.rounding import right_vectors

# The affine form is fitted to this many points, and used up to this size.
AFFINE_POINTS, MAX_TERMS, MAX_TERM_BYTES = 200, 120, 2 << 30
# A derivative stands for a step this long in the cube [-1, 1]^parameters.
STEP, DIFFERENCE = 0.15, 1e-4
TEMPER = 0.6


class Snapshots:
    """Solutions at the points `unit` of the cube; with derivatives, while `affine` is set.

    `inspect` is shown all further points and their solutions, and may raise.
    """

    def __init__(
        self,
        problem: Problem,
        solver: PointSolver,
        unit: Floats,
        solutions: Floats,
        inspect: Callable[[Floats, Floats], None],
    ) -> None:
        self.problem, self.solver, self.unit = problem, solver, unit
        self._inspect = inspect
        # Solutions and derivatives as they came, and each term's product with those.
        self._data, self._is_solution = solutions, np.ones(len(unit), dtype=bool)
        self._images = np.zeros((1, len(solutions), 0))
        self._mixtures = np.zeros((0, 0))
        self.affine: AffineOperator | None = None
        if solver.space.support.mixes:
            generator = solver.generator
            most = min(MAX_TERMS, MAX_TERM_BYTES // (8 * len(generator.rows)))
            samples = problem.values_at(problem.sample_unit(AFFINE_POINTS, seed=5))
            self.affine = split_parameters(generator, samples, most)

    @property
    def solutions(self) -> Floats:
        return self._data[:, self._is_solution]

    def add(self, unit: Floats) -> Floats:
        """Solve at these points, and return the solutions (size, points)."""
        terms = None if self.affine is None else self.affine.terms
        copies = 4 + 2 * (0 if terms is None else len(terms))
        require_memory(copies * self._data.nbytes, "the reduced basis")
        items = list(zip(self.problem.points_at(unit), self._weight_slopes(unit), strict=True))
        task = partial(_snapshot, self.solver, terms)
        found = map_tasks(task, items, f"collecting shapes ({len(self.unit)} solves)")
        solutions = np.column_stack([each[:, 0] for each in found])
        self._inspect(unit, solutions)
        if not np.isfinite(solutions).all():
            raise ConvergenceError("The linear solve broke down within the box: narrow the ranges.")
        self.unit = np.vstack([self.unit, unit])
        self._data = np.hstack([self._data, *found])
        firsts = [np.arange(each.shape[1]) == 0 for each in found]
        self._is_solution = np.concatenate([self._is_solution, *firsts])
        return solutions

    def model(self, cutoff: float, floor: float) -> ReducedModel:
        """The shapes down to the L1 size `cutoff`, with p̄ raised by a `floor` spread evenly."""
        integrals = self.solver.region.integrals
        mean = self.solutions.mean(axis=1, keepdims=True)
        envelope = np.abs(self.solutions).max(axis=1) * integrals
        typical = (envelope / envelope.sum() + floor / len(mean)) ** TEMPER
        typical /= typical.sum()
        scale = (integrals / np.sqrt(typical))[:, None]
        data = self._data - mean * self._is_solution
        sizes, mixtures = right_vectors(scale * data, cutoff)
        kept = sizes > max(cutoff, 1e-13 * sizes[0], 1e-14)
        mixtures = mixtures[kept].T / sizes[kept]
        modes = data @ mixtures
        shapes = np.hstack([mean, modes])
        model = ReducedModel(self.problem, self.solver, shapes, scale**2 * modes, typical)
        if self.affine is None:
            return model
        average = self._is_solution[:, None] / len(self.unit)
        self._mixtures = np.hstack([average, mixtures - average * (self._is_solution @ mixtures)])
        self._extend_images(self.affine)
        blocks = (modes * (integrals / typical)[:, None]).T @ self._images @ self._mixtures
        return replace(model, affine=self.affine, blocks=blocks)

    def residuals(self, model: ReducedModel, unit: Floats) -> Floats:
        """The size of A(k) p(k), relative to the rates, for the latest model or a part of it."""
        assert model.affine is not None
        weights = model.affine.weights(self.problem.values_at(unit))
        mixtures = self._mixtures[:, : model.rank] @ model.coordinates(unit).T
        pairs = zip(self._images, weights.T, strict=True)
        residuals = sum(image @ (mixtures * weight) for image, weight in pairs)
        rates = weights @ model.affine.terms[:, self.solver.generator.diagonal]
        sizes = np.abs(residuals).sum(axis=0) / np.abs(rates).sum(axis=1).clip(1e-300)
        return np.nan_to_num(sizes, nan=np.inf)

    def _extend_images(self, affine: AffineOperator) -> None:
        known = self._images.shape[2]
        new = np.ascontiguousarray(self._data[:, known:])
        images = np.array([self.solver.generator.matrix(t) @ new for t in affine.terms])
        self._images = np.concatenate([self._images, images], axis=2) if known else images

    def _weight_slopes(self, unit: Floats) -> Sequence[Floats | None]:
        """For each point, STEP · ∂θ/∂u (terms, parameters), by a short step inwards."""
        if self.affine is None:
            return [None] * len(unit)
        size = unit.shape[1]
        steps = np.where(unit > 0, -DIFFERENCE, DIFFERENCE)[:, None] * np.eye(size + 1, size, -1)
        values = self.problem.values_at((unit[:, None] + steps).reshape(-1, size))
        weights = self.affine.weights(values).reshape(len(unit), size + 1, -1)
        return list(STEP / DIFFERENCE * (weights[:, 1:] - weights[:, :1]).transpose(0, 2, 1))


def _snapshot(
    solver: PointSolver,
    terms: Floats | None,
    item: tuple[Mapping[str, float], Floats | None],
) -> Floats:
    """The solution, and beside it its change for each column of changes in the terms' weights."""
    values, changes = item
    if terms is None or changes is None:
        return solver.solve(values)[:, None]
    solution = np.full(solver.region.size, np.nan)
    try:
        found = solver.equilibrium(values)
        solution = found.coefficients
        images = np.column_stack([solver.generator.matrix(t) @ solution for t in terms])
        slopes = found.respond(images @ changes)
    except np.linalg.LinAlgError:
        return solution[:, None]
    # Where switching is very slow a derivative can be huge, and would drown the other shapes.
    sizes = solver.region.integrals @ np.abs(slopes)
    return np.column_stack([solution, (slopes / sizes.clip(1))[:, np.isfinite(sizes)]])
