"""The fast solve: factorise on an adapted space, then reduce and interpolate over the box."""

import math
from collections.abc import Iterator
from contextlib import nullcontext, suppress
from dataclasses import replace

import numpy as np

from sbml_tpa.axes.parameters import ChebyshevBasis
from sbml_tpa.deadline import deadline
from sbml_tpa.errors import ConvergenceError
from sbml_tpa.operators.density import Density
from sbml_tpa.operators.reachability import species_counts
from sbml_tpa.operators.space import THICK_AXES, Space
from sbml_tpa.operators.support import everywhere
from sbml_tpa.solvers.direct.box import Unsuited, solve_over_box
from sbml_tpa.solvers.direct.compress import compress
from sbml_tpa.solvers.point.adapt import resolve
from sbml_tpa.solvers.point.certify import certify
from sbml_tpa.solvers.prepare import Plan, wall_refusal
from sbml_tpa.solvers.problem import Candidate, Problem
from sbml_tpa.solvers.run import Run, seconds_left
from sbml_tpa.tt.train import TensorTrain

# At one point the space may take nearly all, and cores are cheap enough to keep the tails right.
POINT_SHARES = {"discretisation": 0.9, "rounding": 1e-4}
# Those of three species are large, and are rounded within this share of the error.
THICK_CORE_SHARE = 0.05
# No error is claimed below what rounding leaves.
LEAST_ERROR = 1e-13
# Under a time limit a solve at this `tol` comes first.
ROUGH_TOL, GRACE_SECONDS = 0.03, 1.0


def direct_candidates(plan: Plan) -> Iterator[Candidate]:
    problem, space = plan.problem, plan.space
    if not problem.system.species:
        yield _constant(problem, None, discretisation=0.0)
        return
    if math.isfinite(seconds_left()):
        yield from _rough_candidates(plan)
    if problem.equation == "cfpe":
        space = _continuous_space(plan)
    yield from (_over_box if problem.ranges else _at_point)(plan, space)


def _rough_candidates(plan: Plan) -> Iterator[Candidate]:
    """Something to look at, should the time run out. Even the shortest limit leaves it a second."""
    problem, short = plan.problem, seconds_left() < GRACE_SECONDS
    worthwhile = problem.ranges and problem.tol < ROUGH_TOL / 10 and not problem.best_effort
    if problem.tol < ROUGH_TOL and (worthwhile or short):
        found = None
        rough = direct_candidates(replace(plan, problem=replace(problem, tol=ROUGH_TOL)))
        with (
            suppress(ConvergenceError),
            deadline(Run(GRACE_SECONDS).check) if short else nullcontext(),
        ):
            found = next(rough, None)
        if found is not None:
            # It has not been held to the user's tol, so it must not pass for having met it.
            yield found._replace(error=found.error.plus(unchecked=problem.tol))


def _over_box(plan: Plan, space: Space) -> Iterator[Candidate]:
    problem, setting = plan.problem, plan.setting
    for _ in range(8):
        certified = certify(space, setting, problem.budget.discretisation)
        try:
            yield from solve_over_box(problem, certified)
            return
        except Unsuited as unsuited:
            space = certified.resolved.solver.space
            setting = replace(setting, samples=[*setting.samples, *unsuited.points])
    raise ConvergenceError(
        "The domain did not settle over the box: narrow the ranges, or loosen tol."
    )


def _at_point(plan: Plan, space: Space) -> Iterator[Candidate]:
    """The finer of the two solves, with their distance as its error."""
    budget = plan.problem.budget.split(**POINT_SHARES)
    certified = certify(space, plan.setting, budget.discretisation, finer_kept=True)
    if np.isfinite(certified.error):
        yield _constant(plan.problem, certified.references[0], discretisation=certified.error)


def _constant(problem: Problem, density: Density | None, **errors: float) -> Candidate:
    """The solution that is `density` at all parameter values."""
    axes = [ChebyshevBasis(name, span, 1) for name, span in problem.ranges.items()]
    cores = [np.ones((1, 1, 1))] * len(axes)
    if density is None:
        return problem.candidate(axes, TensorTrain(cores), (), **errors)
    thick, error = len(density.bases) >= THICK_AXES, min(sum(errors.values()), problem.tol)
    rounding = max(problem.budget.split(**POINT_SHARES).rounding, THICK_CORE_SHARE * error * thick)
    train = compress(density.region, density.coefficients, rounding)
    return problem.candidate(
        [*density.bases, *axes],
        TensorTrain([*train.cores, *cores]),
        [density.region.describe()],
        **(errors and {**errors, "rounding": max(rounding, LEAST_ERROR)}),
    )


def _continuous_space(plan: Plan) -> Space:
    """The master equation's space, for the Fokker-Planck equation, if it keeps off the walls."""
    problem, system = plan.problem, plan.problem.system
    resolved = resolve(plan.space, plan.setting, problem.budget.discretisation)
    region, space = resolved.solver.region, resolved.solver.space
    for name, counts in species_counts(system, region.sites).items():
        if name in system.species:
            axis = system.species.index(name)
            at_zero = [d.marginal(axis)[0] * (space.low[axis] == 0) for d in resolved.densities]
        else:
            at_zero = [d.masses[counts < 0.5].sum() for d in resolved.densities]
        if max(at_zero) > problem.tol or np.ptp(counts) == 0:
            raise wall_refusal(name, max(at_zero))
    return replace(space, support=everywhere(system), equation="cfpe", exact=frozenset())
