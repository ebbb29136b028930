"""A reduced basis: the few shapes of which the distribution is made, anywhere in the box.

Full solves, and their derivatives, are added where the residual is largest, until new ones bring
no surprise. At other parameter values a Galerkin system of the basis's size is then enough.
Inner products are weighted by 1/p̄, the mean distribution. That makes a reversible generator
symmetric, and the norm an upper bound of the L1 norm.
"""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass, replace
from functools import cached_property, partial

import numpy as np

from sbml_tpa.arrays import Floats
from sbml_tpa.operators.affine import AffineOperator, split_parameters
from sbml_tpa.operators.density import site_masses
from sbml_tpa.solvers.batched import solve_combinations
from sbml_tpa.solvers.discretisation import Discretisation
from sbml_tpa.solvers.problem import Problem
from sbml_tpa.solvers.run import Run
from sbml_tpa.tt.rounding import svd

CANDIDATES = 200
MAX_TERMS = 120
MAX_TERM_BYTES = 2 << 30
MAX_RANK = 700
# A derivative stands for a step this long in the cube [-1, 1]^parameters.
STEP = 0.15
# Shapes are dropped below this share of the error allowed; then below each next one, if the basis
# has stopped growing. After the last, the Galerkin system is given up for full solves.
CUTOFFS = (0.02, 1e-3, 1e-5)
# The mean distribution is raised by this share of the error allowed, spread evenly.
FLOOR = 0.3
# Rows on which L1 norms are estimated.
NORM_ROWS = 700
# What Python adds to a full solve, in floating-point operations: in all, and for each entry.
CALL_FLOPS, ENTRY_FLOPS = 3e6, 300


@dataclass(frozen=True, eq=False)
class ReducedModel:
    """Coefficients `shapes` @ y(k), where y[0] = 1 and the other shapes hold no probability.

    `blocks[m]` is the projection (r, 1 + r) of the term A_m. Without them, y(k) comes from a full
    solve, times `duals`.
    """

    problem: Problem
    discretisation: Discretisation
    shapes: Floats
    duals: Floats
    typical: Floats
    affine: AffineOperator | None = None
    blocks: Floats | None = None

    @property
    def rank(self) -> int:
        return self.shapes.shape[1]

    def coordinates(self, unit: Floats, run: Run) -> Floats:
        """y (points, rank) at points of the cube."""
        if self.affine is None or self.blocks is None:
            task = partial(_projected_solve, self.discretisation, self.shapes[:, 0], self.duals)
            rest = np.array(run.map(task, self.problem.points_at(unit), "solving"))
        else:
            weights = self.affine.weights(self.problem.values_at(unit))
            rest = solve_combinations(self.blocks, weights, run.check)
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
        rows = site_masses(self.discretisation.region, self.shapes)
        if len(rows) <= NORM_ROWS:
            return rows
        chance = np.sqrt(self.typical) / np.sqrt(self.typical).sum()
        drawn = np.searchsorted(chance.cumsum(), (np.arange(NORM_ROWS) + 0.5) / NORM_ROWS)
        return rows[drawn] / (NORM_ROWS * chance[drawn, None])


class Snapshots:
    """Full solves at points of the cube, and the reduced model that they give."""

    def __init__(
        self, problem: Problem, discretisation: Discretisation, unit: Floats, solutions: Floats
    ) -> None:
        self.problem, self.discretisation = problem, discretisation
        self.unit = unit
        # Solutions and derivatives as they came, and each term's product with those.
        self._data, self._is_solution = solutions, np.ones(len(unit), dtype=bool)
        self._images = np.zeros((1, len(solutions), 0))
        self._candidates = problem.sample_unit(CANDIDATES, seed=5)
        self._candidates[1::2] = np.sin(np.pi / 2 * self._candidates[1::2])
        self._cutoffs = list(CUTOFFS)
        self._affine: AffineOperator | None = None
        if discretisation.space.support.mixes:
            generator = discretisation.generator
            most = min(MAX_TERMS, MAX_TERM_BYTES // (8 * len(generator.rows)))
            self._affine = split_parameters(generator, problem.values_at(self._candidates), most)

    @property
    def solutions(self) -> Floats:
        return self._data[:, self._is_solution]

    def reduce(self, error: float, run: Run) -> ReducedModel:
        """Add solves until the model predicts new ones within `error`, in L1."""
        model = self._model(error)
        while len(self._candidates):
            unit = self._next_points(model, run)
            solutions = self.add(unit, run)
            if self._misses(model, unit, solutions, run).max() <= error:
                break
            rank, model = model.rank, self._model(error)
            if model.rank > MAX_RANK:
                raise run.fail(
                    f"The distribution takes more than {MAX_RANK} shapes over these ranges: "
                    "narrow them, vary fewer parameters, or loosen tol."
                )
            if model.rank - rank < len(unit) / 2 and self._affine is not None:
                self.distrust()
                model = self._model(error)
        return self._smallest(self._model(error), error / 2, run)

    def distrust(self) -> None:
        """Keep fainter shapes from now on; or, if that has been tried, give up Galerkin."""
        if len(self._cutoffs) > 1:
            self._cutoffs.pop(0)
        else:
            self._affine, self._cutoffs = None, [CUTOFFS[0]]

    def add(self, unit: Floats, run: Run) -> Floats:
        """Solve at these points, and return the solutions (size, points)."""
        affine = self._affine
        task = partial(_snapshot, self.discretisation, affine and affine.terms)
        items = list(zip(self.problem.points_at(unit), self._weight_slopes(unit), strict=True))
        found = run.map(task, items, f"collecting shapes ({len(self.unit)} solves)")
        solutions = np.column_stack([each[:, 0] for each in found])
        if not np.isfinite(solutions).all():
            raise run.fail("The linear solve broke down within the box: narrow the ranges.")
        self.unit = np.vstack([self.unit, unit])
        self._data = np.hstack([self._data, *found])
        firsts = [np.arange(each.shape[1]) == 0 for each in found]
        self._is_solution = np.concatenate([self._is_solution, *firsts])
        return solutions

    def _weight_slopes(self, unit: Floats) -> Sequence[Floats | None]:
        """For each point, STEP · ∂θ/∂u (terms, parameters), by a short step inwards."""
        if self._affine is None:
            return [None] * len(unit)
        size = unit.shape[1]
        steps = np.where(unit > 0, -1e-4, 1e-4)[:, None] * np.eye(size + 1, size, -1)
        values = self.problem.values_at((unit[:, None] + steps).reshape(-1, size))
        weights = self._affine.weights(values).reshape(len(unit), size + 1, -1)
        return list(STEP / 1e-4 * (weights[:, 1:] - weights[:, :1]).transpose(0, 2, 1))

    def _model(self, error: float) -> ReducedModel:
        integrals = self.discretisation.region.integrals
        mean = self.solutions.mean(axis=1, keepdims=True)
        typical = np.abs(self.solutions).mean(axis=1) * integrals + FLOOR * error / len(mean)
        scale = (integrals / np.sqrt(typical))[:, None]
        data = self._data - mean * self._is_solution
        _, sizes, mixtures = svd(np.linalg.qr(scale * data, mode="r"))
        kept = sizes > max(self._cutoffs[0] * error, 1e-13 * sizes[0], 1e-14)
        mixtures = mixtures[kept].T / sizes[kept]
        modes = data @ mixtures
        shapes = np.hstack([mean, modes])
        model = ReducedModel(self.problem, self.discretisation, shapes, scale**2 * modes, typical)
        if self._affine is None:
            return model
        average = self._is_solution[:, None] / len(self.unit)
        self._mixtures = np.hstack([average, mixtures - average * (self._is_solution @ mixtures)])
        self._extend_images(self._affine)
        tests = (modes * (integrals / typical)[:, None]).T
        return replace(model, affine=self._affine, blocks=tests @ self._images @ self._mixtures)

    def _extend_images(self, affine: AffineOperator) -> None:
        known = self._images.shape[2]
        new = np.ascontiguousarray(self._data[:, known:])
        images = np.array([self.discretisation.generator.matrix(t) @ new for t in affine.terms])
        self._images = np.concatenate([self._images, images], axis=2) if known else images

    def _next_points(self, model: ReducedModel, run: Run) -> Floats:
        """Some candidates where the residual is largest, and some at random."""
        count = max(4, len(self.unit) // 4)
        ranking = np.arange(len(self._candidates))[::-1]
        if model.affine is not None:
            weights = model.affine.weights(self.problem.values_at(self._candidates))
            mixtures = self._mixtures @ model.coordinates(self._candidates, run).T
            pairs = zip(self._images, weights.T, strict=True)
            residuals = sum(image @ (mixtures * weight) for image, weight in pairs)
            diagonals = weights @ model.affine.terms[:, self.discretisation.generator.diagonal]
            sizes = np.abs(residuals).sum(axis=0) / np.abs(diagonals).sum(axis=1).clip(1e-300)
            ranking = np.concatenate(
                [np.argsort(-np.nan_to_num(sizes, nan=np.inf))[: count - 1], ranking]
            )
        chosen = list(dict.fromkeys(ranking))[:count]
        unit, self._candidates = self._candidates[chosen], np.delete(self._candidates, chosen, 0)
        return unit

    def _misses(self, model: ReducedModel, unit: Floats, solutions: Floats, run: Run) -> Floats:
        """The L1 errors of the model at points whose solutions are known."""
        found = model.project(solutions) if model.affine is None else model.coordinates(unit, run)
        errors = site_masses(self.discretisation.region, model.shapes @ found.T - solutions)
        return np.nan_to_num(np.abs(errors).sum(axis=0), nan=np.inf)

    def _smallest(self, model: ReducedModel, error: float, run: Run) -> ReducedModel:
        """The fewest leading shapes that keep all solves within `error`, by the cheaper route."""
        enough, too_few = model.rank, 0
        while enough - too_few > max(1, enough // 30):
            rank = (enough + too_few) // 2
            missed = self._misses(model.truncated(rank), self.unit, self.solutions, run).max()
            enough, too_few = (rank, too_few) if missed <= error else (enough, rank)
        entries = len(self.discretisation.generator.rows)
        full_flops = self.discretisation.factoriser.flops + CALL_FLOPS + ENTRY_FLOPS * entries
        model = model.truncated(enough)
        return model if enough**3 < full_flops else replace(model, affine=None, blocks=None)


def _snapshot(
    discretisation: Discretisation,
    terms: Floats | None,
    item: tuple[Mapping[str, float], Floats | None],
) -> Floats:
    """The solution, and beside it its change for each column of changes in the terms' weights."""
    values, changes = item
    if terms is None or changes is None:
        return discretisation.solve(values)[:, None]
    solution = np.full(discretisation.region.size, np.nan)
    try:
        found = discretisation.equilibrium(values)
        solution = found.coefficients
        images = np.column_stack([discretisation.generator.matrix(t) @ solution for t in terms])
        slopes = found.respond(images @ changes)
    except np.linalg.LinAlgError:
        return solution[:, None]
    # Where switching is very slow a derivative can be huge, and would drown the other shapes.
    sizes = discretisation.region.integrals @ np.abs(slopes)
    return np.column_stack([solution, (slopes / sizes.clip(1))[:, np.isfinite(sizes)]])


def _projected_solve(
    discretisation: Discretisation, mean: Floats, duals: Floats, values: Mapping[str, float]
) -> Floats:
    return (discretisation.solve(values) - mean) @ duals
