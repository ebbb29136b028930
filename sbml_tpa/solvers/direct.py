"""The fast solve: factorise on an adapted space, then reduce and interpolate over the box."""

from dataclasses import replace
from functools import partial

import numpy as np

from sbml_tpa.errors import ModelError
from sbml_tpa.operators.bases import SplineBasis
from sbml_tpa.operators.chebyshev import ChebyshevBasis
from sbml_tpa.operators.density import Density
from sbml_tpa.operators.reachability import species_counts
from sbml_tpa.operators.region import Region
from sbml_tpa.operators.space import Space
from sbml_tpa.operators.support import everywhere
from sbml_tpa.results.solution import Solution
from sbml_tpa.solvers.adapt import resolve
from sbml_tpa.solvers.bounds import Cut, bounded, cut_by_bounds
from sbml_tpa.solvers.certify import Certified, certify, reference_solve
from sbml_tpa.solvers.compress import compress, compress_family
from sbml_tpa.solvers.discretisation import Discretisation
from sbml_tpa.solvers.greedy import Greedy
from sbml_tpa.solvers.interpolation import Interpolant, interpolate
from sbml_tpa.solvers.prepare import INNER_SAMPLES, Plan
from sbml_tpa.solvers.problem import Problem
from sbml_tpa.solvers.reduced import ReducedModel
from sbml_tpa.solvers.run import Run
from sbml_tpa.solvers.snapshots import Snapshots
from sbml_tpa.tt.train import TensorTrain

# Shares of `tol` over a box: for the space, for the species cores, and kept in reserve. The reduced
# basis and the interpolation take these parts of what is left.
SPACE_SHARE, CORE_SHARE, RESERVE = 0.35, 0.03, 0.15
BASIS_PART, NODE_PART = 0.4, 0.65
# At one point the space may take nearly all, and cores are cheap enough to keep the tails right.
POINT_SHARE, POINT_CORE_SHARE = 0.9, 1e-4
# No error is claimed below what rounding leaves.
LEAST_ERROR = 1e-13
# Random points that the construction never saw, besides those where it looks worst.
UNSEEN = 4
ATTEMPTS = 4
# The L1 distance between two distributions is at most this.
NO_GUARANTEE = 2.0
QUICK_FLOPS = 1e9


def solve_direct(plan: Plan, run: Run) -> Solution:
    problem, space = plan.problem, plan.space
    if not problem.system.species:
        return _constant(problem, None, 0.0, run)
    if run.max_seconds is not None and run.best is None and space.rough_flops < QUICK_FLOPS:
        _offer_first_guess(plan, run)
    if problem.equation == "cfpe":
        space = _continuous_space(plan, run)
    share = SPACE_SHARE if problem.ranges else POINT_SHARE
    certified = certify(space, plan.setting, share * problem.tol, run)
    cut = cut_by_bounds(problem, certified.resolved.densities)
    if problem.ranges:
        solution = _over_box(problem, certified, cut, run)
    else:
        solution = _at_point(problem, certified, cut, run)
    if solution.report.error <= problem.tol:
        return solution
    raise run.fail(
        cut.message
        if cut.matters(problem.tol)
        else f"The error stays above tol={problem.tol:g}: loosen tol, or narrow the ranges."
    )


def _at_point(problem: Problem, certified: Certified, cut: Cut, run: Run) -> Solution:
    """The finer of the two solves, with their distance as its error."""
    density, error = certified.references[0], certified.error
    if problem.bounds:
        discretisation = bounded(certified.resolved.discretisation, problem, run)
        inside = Density(discretisation.region, discretisation.solve({}))
        density, error = inside, max(inside.distance(density), error, 2 * cut.probability)
    if not np.isfinite(error):
        raise run.fail(cut.message)
    return _constant(problem, density, error + POINT_CORE_SHARE * problem.tol, run)


def _over_box(problem: Problem, certified: Certified, cut: Cut, run: Run) -> Solution:
    resolved = certified.resolved
    discretisation, densities = resolved.discretisation, resolved.densities
    if problem.bounds:
        discretisation = bounded(discretisation, problem, run)
        densities = discretisation.densities(discretisation.setting.samples, run)
    solutions = np.column_stack([density.coefficients for density in densities])
    snapshots = Snapshots(problem, discretisation, problem.sample_unit(INNER_SAMPLES), solutions)
    region, tol = discretisation.region, max(problem.tol, cut.probability)
    greedy, space_error = Greedy(snapshots, run), max(certified.error, 2 * cut.probability)
    left = (1 - CORE_SHARE - RESERVE) * tol - min(space_error, SPACE_SHARE * tol)
    for attempt in range(ATTEMPTS):
        model, allowed = greedy.reduce(BASIS_PART * left), NODE_PART * left
        function, costly = partial(model.coordinates, run=run), model.affine is None
        interpolant = interpolate(function, problem.ranges, allowed, run, model.norm, costly)
        run.stage("checking at new parameter values")
        unseen = problem.sample_unit(UNSEEN, seed=100 + attempt)[-UNSEEN:]
        unseen = np.vstack([unseen, interpolant.worst, greedy.hardest_points(model)])
        snapshots.add(unseen, run)
        found = _densities(region, model, interpolant, snapshots.unit)
        exact = [Density(region, column) for column in snapshots.solutions.T]
        misses = np.array([a.distance(b) for a, b in zip(found, exact, strict=True)])
        last = len(misses) - 1 - int(misses[: -len(unseen) - 1 : -1].argmax())
        values = problem.points_at(snapshots.unit[[last]])[0]
        references = {**certified.references}
        references[last] = reference_solve(resolved, exact[last], values, SPACE_SHARE * tol, run)
        error = CORE_SHARE * tol + max(
            space_error + max(misses.max(), interpolant.error),
            *(found[index].distance(reference) for index, reference in references.items()),
        )
        train = _train(region, model, interpolant, snapshots.unit, CORE_SHARE * tol, run)
        notes = [_describe(region), f"The reduced basis has {model.rank} shapes."]
        axes = (*region.bases, *interpolant.axes)
        solution = problem.finish(axes, train, min(error, NO_GUARANTEE), "direct", run, notes)
        if error <= problem.tol or cut.matters(problem.tol):
            break
        if interpolant.error > allowed and model.affine is None:
            raise run.fail(
                f"The distribution changes too abruptly with {interpolant.axes[0].name} to be "
                "interpolated: narrow or split its range, or loosen tol."
            )
        greedy.distrust()
        left /= 2
    return solution


def _densities(
    region: Region, model: ReducedModel, interpolant: Interpolant, unit: np.ndarray
) -> list[Density]:
    return [Density(region, row) for row in interpolant(unit) @ model.shapes.T]


def _train(
    region: Region,
    model: ReducedModel,
    interpolant: Interpolant,
    unit: np.ndarray,
    error: float,
    run: Run,
) -> TensorTrain:
    run.require_memory(5 * 8 * region.mask.size * interpolant.train.ranks[1], "the species cores")
    # Only the first shape holds probability, so its weight is restored to exactly one.
    train = interpolant.train
    constant = TensorTrain([np.eye(size, 1)[None] for size in train.shape])
    train = constant + train.mode_product(0, np.diag(np.arange(model.rank) > 0))
    samples = np.column_stack([np.ones(len(unit)), interpolant(unit)[:, 1:]])
    return compress_family(region, model.shapes, train, samples, error)


def _constant(problem: Problem, density: Density | None, error: float, run: Run) -> Solution:
    """The solution that is `density` at all parameter values."""
    axes = [ChebyshevBasis(name, span, 1) for name, span in problem.ranges.items()]
    cores = [np.ones((1, 1, 1))] * len(axes)
    if density is None:
        return problem.finish(axes, TensorTrain(cores), error, "direct", run)
    train = compress(density.region, density.coefficients, POINT_CORE_SHARE * problem.tol)
    train = TensorTrain([*train.cores, *cores])
    error, notes = min(max(error, LEAST_ERROR), NO_GUARANTEE), [_describe(density.region)]
    return problem.finish([*density.bases, *axes], train, error, "direct", run, notes)


def _offer_first_guess(plan: Plan, run: Run) -> None:
    """One unchecked solve, so that even the shortest time limit leaves something to look at."""
    discretisation = Discretisation(plan.space, plan.setting, run)
    coefficients = discretisation.solve(plan.setting.generic)
    if np.isfinite(coefficients).all():
        _constant(plan.problem, Density(discretisation.region, coefficients), NO_GUARANTEE, run)


def _continuous_space(plan: Plan, run: Run) -> Space:
    """The master equation's space, for the Fokker-Planck equation, if it keeps off the walls."""
    problem, system = plan.problem, plan.problem.system
    resolved = resolve(plan.space, plan.setting, SPACE_SHARE * problem.tol, run)
    region, space = resolved.discretisation.region, resolved.discretisation.space
    for name, counts in species_counts(system, region.sites).items():
        if name in system.species:
            axis = system.species.index(name)
            at_zero = [d.marginal(axis)[0] * (space.low[axis] == 0) for d in resolved.densities]
        else:
            at_zero = [d.masses[counts < 0.5].sum() for d in resolved.densities]
        if max(at_zero) > problem.tol or np.ptp(counts) == 0:
            raise wall_refusal(name, max(at_zero))
    return replace(space, support=everywhere(system), equation="cfpe", exact=frozenset())


def wall_refusal(species: str, probability: float) -> ModelError:
    return ModelError(
        f"{species} is at the wall at zero with probability {probability:.2g}, which is more than "
        'tol. The Fokker-Planck equation does not hold there: use equation="cme".'
    )


def _describe(region: Region) -> str:
    kinds = [
        f"{basis.name} {basis.low} to {basis.high}"
        + (f" in {basis.size} splines" if isinstance(basis, SplineBasis) else "")
        for basis in region.bases
    ]
    return f"The domain is {', '.join(kinds)}; {region.size:,} unknowns."
