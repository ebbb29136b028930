"""The fast solve: factorise on an adapted space, then reduce and interpolate over the box."""

from dataclasses import replace

import numpy as np

from sbml_tpa.axes.parameters import ChebyshevBasis
from sbml_tpa.deadline import no_deadline
from sbml_tpa.errors import ModelError
from sbml_tpa.operators.density import Density
from sbml_tpa.operators.reachability import species_counts
from sbml_tpa.operators.space import THICK_AXES, Space
from sbml_tpa.operators.support import everywhere
from sbml_tpa.results.solution import Solution
from sbml_tpa.solvers.direct.bounds import Cut, bounded, cut_by_bounds
from sbml_tpa.solvers.direct.box import SPACE_SHARE, Unsuited, solve_over_box
from sbml_tpa.solvers.direct.compress import compress
from sbml_tpa.solvers.point.adapt import resolve
from sbml_tpa.solvers.point.certify import certify
from sbml_tpa.solvers.point.solver import Discretisation
from sbml_tpa.solvers.prepare import Plan
from sbml_tpa.solvers.problem import NO_GUARANTEE, Problem
from sbml_tpa.solvers.run import Run
from sbml_tpa.tt.train import TensorTrain

# At one point the space may take nearly all, and cores are cheap enough to keep the tails right.
POINT_SHARE, POINT_CORE_SHARE = 0.9, 1e-4
# Those of three species are large, and are rounded within this share of the error.
THICK_CORE_SHARE = 0.05
# No error is claimed below what rounding leaves.
LEAST_ERROR = 1e-13
# The space is fitted anew this often, to the samples and the points that it did not suit.
REFITS = 8
QUICK_FLOPS = 1e9


def solve_direct(plan: Plan, run: Run) -> Solution:
    problem, space = plan.problem, plan.space
    if not problem.system.species:
        return _constant(problem, None, 0.0, run)
    if run.max_seconds is not None and run.best is None and space.rough_flops < QUICK_FLOPS:
        with no_deadline():  # so that even the shortest time leaves a result
            _offer_first_guess(plan, run)
    if problem.equation == "cfpe":
        space = _continuous_space(plan, run)
    solution, cut = (_over_box if problem.ranges else _at_point)(plan, space, run)
    if solution.report.error <= problem.tol:
        return solution
    raise run.fail(
        cut.message
        if cut.matters(problem.tol)
        else f"The error stays above tol={problem.tol:g}: loosen tol, or narrow the ranges."
    )


def _over_box(plan: Plan, space: Space, run: Run) -> tuple[Solution, Cut]:
    problem, setting = plan.problem, plan.setting
    for _ in range(REFITS):
        certified = certify(space, setting, SPACE_SHARE * problem.tol, run)
        cut = cut_by_bounds(problem, certified.resolved.densities)
        try:
            return solve_over_box(problem, certified, cut, run), cut
        except Unsuited as unsuited:
            space = certified.resolved.discretisation.space
            setting = replace(setting, samples=[*setting.samples, *unsuited.points])
    raise run.fail("The domain did not settle over the box: narrow the ranges, or loosen tol.")


def _at_point(plan: Plan, space: Space, run: Run) -> tuple[Solution, Cut]:
    """The finer of the two solves, with their distance as its error."""
    problem = plan.problem
    certified = certify(space, plan.setting, POINT_SHARE * problem.tol, run, not problem.bounds)
    cut = cut_by_bounds(problem, certified.resolved.densities)
    density, error = certified.references[0], certified.error
    if problem.bounds:
        discretisation = bounded(certified.resolved.discretisation, problem, run)
        inside = Density(discretisation.region, discretisation.solve({}))
        density, error = inside, max(inside.distance(density), error, 2 * cut.probability)
    if not np.isfinite(error):
        raise run.fail(cut.message)
    return _constant(problem, density, error, run), cut


def _constant(problem: Problem, density: Density | None, error: float, run: Run) -> Solution:
    """The solution that is `density` at all parameter values."""
    axes = [ChebyshevBasis(name, span, 1) for name, span in problem.ranges.items()]
    cores = [np.ones((1, 1, 1))] * len(axes)
    if density is None:
        return problem.finish(axes, TensorTrain(cores), error, "direct", run)
    thick = len(density.bases) >= THICK_AXES
    rounding = max(
        POINT_CORE_SHARE * problem.tol, THICK_CORE_SHARE * min(error, problem.tol) * thick
    )
    train = compress(density.region, density.coefficients, rounding)
    train = TensorTrain([*train.cores, *cores])
    error, notes = (
        min(max(error + rounding, LEAST_ERROR), NO_GUARANTEE),
        [density.region.describe()],
    )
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
