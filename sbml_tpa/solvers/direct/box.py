"""From a space that suits a few samples to a checked solution over the whole box."""

from collections.abc import Iterator, Mapping

import numpy as np

from sbml_tpa.arrays import Floats
from sbml_tpa.operators.density import Density
from sbml_tpa.solvers.direct.compress import compress_family
from sbml_tpa.solvers.direct.greedy import Greedy
from sbml_tpa.solvers.direct.moments import finer_for_moments, with_sound_moments
from sbml_tpa.solvers.direct.reduced import ReducedModel
from sbml_tpa.solvers.direct.snapshots import Snapshots
from sbml_tpa.solvers.memory import require_memory
from sbml_tpa.solvers.parametric.interpolation import Interpolant, interpolate
from sbml_tpa.solvers.parametric.refinement import apart, steepest_points, too_rough
from sbml_tpa.solvers.point import resize
from sbml_tpa.solvers.point.certify import Certified, reference_solve
from sbml_tpa.solvers.problem import Candidate, Problem
from sbml_tpa.solvers.run import stage
from sbml_tpa.tt.train import TensorTrain

# The reduced basis and the nodes take these parts of the interpolation error.
BASIS_PART, NODE_PART = 0.4, 0.65
# A point between the samples may exceed the space's share by this factor.
SLACK = 1.3
# Random points that the construction never saw, besides those where it looks worst, and the
# steepest ones.
UNSEEN, STEEP = 4, 2
# Shares of a range from zero. There a deviation goes with the root of the rate, which is steep.
NEAR_ZERO = (1e-5, 1e-3, 2e-2)


class Unsuited(Exception):
    """The space does not hold or resolve the distribution at these `points`."""

    def __init__(self, points: list[Mapping[str, float]]) -> None:
        super().__init__(points)
        self.points = points


def solve_over_box(problem: Problem, certified: Certified) -> Iterator[Candidate]:
    """Raises `Unsuited` if the space needs more samples."""
    resolved, budget = certified.resolved, problem.budget
    solver, samples = resolved.solver, resolved.solver.setting.samples
    region, allowed = solver.region, SLACK * budget.discretisation
    watched = certified.error <= allowed

    def indicators(solutions: Floats) -> Floats:
        found = (Density(region, column) for column in solutions.T)
        return np.array([resize.error_indicator(solver.space, density) for density in found])

    def inspect(unit: Floats, solutions: Floats) -> None:
        sizes = indicators(solutions)
        if watched and not sizes.max() <= allowed:
            raise Unsuited(list(problem.points_at(unit[~(sizes <= allowed / 2)])))

    unit = np.array([[r.to_unit(k[name]) for name, r in problem.ranges.items()] for k in samples])
    solutions = np.column_stack([density.coefficients for density in resolved.densities])
    snapshots = Snapshots(problem, solver, unit.clip(-1, 1), solutions, inspect)
    greedy, space_error = Greedy(snapshots), certified.error
    left = budget.interpolation + max(budget.discretisation - space_error, 0)
    references = dict(certified.references)
    finer = finer_for_moments(snapshots, left)
    left, rounding = left / finer, budget.rounding / finer
    for attempt in range(4):
        model = greedy.reduce(BASIS_PART * left)
        costly = model.affine is None
        interpolant = interpolate(
            model.coordinates, problem.ranges, NODE_PART * left, model.norm, costly
        )

        stage("checking at new parameter values")
        unseen = problem.sample_unit(UNSEEN, seed=100 + attempt)[-UNSEEN:]
        random = np.random.default_rng(attempt)
        steep = apart(steepest_points(interpolant, model.norm, unit.shape[1], random), STEEP)
        unseen = np.vstack([unseen, *_near_zero(problem, unseen[0])])
        first = len(snapshots.unit)
        snapshots.add(np.vstack([steep, unseen, interpolant.worst, greedy.hardest_points(model)]))
        exact = [Density(region, column) for column in snapshots.solutions.T]
        worst = [len(samples) + int(indicators(snapshots.solutions[:, len(samples) :]).argmax())]
        # Splines shift the balance between two states, too.
        if solver.setting.multistable and solver.space.spline_axes:
            worst += range(first, first + len(steep))
        for index, values in zip(worst, problem.points_at(snapshots.unit[worst]), strict=True):
            references[index] = reference_solve(
                resolved, exact[index], values, budget.discretisation
            )
            missed = exact[index].distance(references[index])
            if missed > allowed >= space_error and (watched or solver.space.spline_axes):
                raise Unsuited([values])
            space_error = max(space_error, missed)

        found = [Density(region, row) for row in interpolant(snapshots.unit) @ model.shapes.T]
        misses = [a.distance(b) for a, b in zip(found, exact, strict=True)]
        between_nodes = max(
            *misses,
            interpolant.error,
            *(found[index].distance(fine) - space_error for index, fine in references.items()),
        )
        candidate = problem.candidate(
            (*region.bases, *interpolant.axes),
            _train(model, interpolant, snapshots.unit, rounding),
            [region.describe(), f"The reduced basis has {model.rank} shapes."],
            discretisation=space_error,
            interpolation=between_nodes,
            rounding=rounding,
        )
        yield (candidate := with_sound_moments(candidate, snapshots, last=attempt >= 2))
        if space_error > budget.discretisation + budget.interpolation + budget.rounding:
            return
        if interpolant.error > NODE_PART * left and costly:
            raise too_rough(interpolant.axes[0].name)
        # The L1 error may be small enough, and yet too large for the moments.
        finer = (
            1.5 * candidate.error.value / problem.tol if "moments" in candidate.error.parts else 1
        )
        if finer == 1:
            greedy.tighten()
        left, rounding = left / max(finer, 2), rounding / finer


def _near_zero(problem: Problem, point: Floats) -> Iterator[Floats]:
    """Points close to the low end of each range from zero, on two opposite edges of the box."""
    for axis, span in enumerate(problem.ranges.values()):
        if span.low == 0:
            moved = np.repeat([np.sign(point), -np.sign(point)], len(NEAR_ZERO), axis=0)
            moved[:, axis] = 2 * np.tile(NEAR_ZERO, 2) - 1
            yield np.unique(moved, axis=0)


def _train(
    model: ReducedModel, interpolant: Interpolant, unit: Floats, error: float
) -> TensorTrain:
    region, train = model.solver.region, interpolant.train
    require_memory(5 * 8 * region.mask.size * train.ranks[1], "the species cores")
    # Only the first shape holds probability, so its weight is restored to exactly one.
    constant = TensorTrain([np.eye(size, 1)[None] for size in train.shape])
    train = constant + train.mode_products({0: np.diag(np.arange(model.rank) > 0)})
    samples = np.column_stack([np.ones(len(unit)), interpolant(unit)[:, 1:]])
    return compress_family(region, model.shapes, train, samples, error)
