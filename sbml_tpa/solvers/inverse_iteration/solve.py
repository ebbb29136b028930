"""The method of Liao, Vejchodský and Erban (J. R. Soc. Interface 12, 2015), section S1.3.

The Fokker-Planck equation is differenced on ever finer grids. On each, inverse iteration finds the
stationary density for all parameter nodes at once, starting from that of the grid before.
"""

import math
from collections.abc import Iterator

import numpy as np

from sbml_tpa.arrays import Floats
from sbml_tpa.errors import ConvergenceError, TpaError
from sbml_tpa.solvers.inverse_iteration.check import Check, check_field
from sbml_tpa.solvers.inverse_iteration.levels import Multilevel
from sbml_tpa.solvers.inverse_iteration.limits import refuse_low_counts, refuse_where_invalid
from sbml_tpa.solvers.memory import require_memory
from sbml_tpa.solvers.prepare import Plan
from sbml_tpa.solvers.problem import Candidate, Problem

# A face moves out by this share of its axis, when more than this share of the error is beyond.
GROWTH, FACE_SHARE = 0.3, 0.02
# A face on a wall cannot move, and drains some twenty times the probability that lies there.
WALL_SHARE = 0.005
MAX_CHECKS = 8
# Asking more of the iteration is given up unless it brings the error down to this share.
PROGRESS = 0.7
# Bytes for each node of each axis at the lowest ranks, with the operator and the workspace.
_NODE_BYTES = 20_000


def multilevel_candidates(plan: Plan) -> Iterator[Candidate]:
    """Solve level by level, check the last, and mend what the check finds."""
    problem = plan.problem
    _check_nodes(problem)
    scheme = Multilevel(plan)
    refuse_low_counts(problem, plan.attractors)
    if problem.nodes is None:
        scheme.begin()
        yield scheme.unchecked()
        yield from scheme.refine()
    else:
        for level, size in enumerate(problem.nodes, 1):
            scheme.solve_level([size] * len(scheme.names), len(problem.nodes) - level)
            yield scheme.unchecked()
    last_error = math.inf
    for attempt in range(1, MAX_CHECKS + 1):
        sought = max(problem.tol, scheme.grid_error if scheme.trusted else math.inf)
        check = check_field(problem, scheme.field, scheme.options, sought)
        solution = scheme.checked(check.error)
        refuse_where_invalid(problem, solution, dict(zip(scheme.names, check.at_wall, strict=True)))
        yield solution
        if attempt == MAX_CHECKS:
            break
        if scheme.widen(GROWTH * (check.beyond > FACE_SHARE * check.error)):
            continue
        if scheme.reflect(check.at_wall.max(axis=1) > WALL_SHARE * check.error):
            continue
        if _bounds_cut(scheme, check).max() > problem.tol or not scheme.trusted:
            break
        if scheme.grid_error > scheme.budget.discretisation and list(scheme.refine()):
            continue
        # Richardson's estimate also holds the last level's own errors, so the check must agree.
        too_coarse = min(scheme.grid_error, check.error / 2) > problem.tol
        if too_coarse or check.error > PROGRESS * last_error:
            break
        last_error = check.error
        scheme.tighten()
    remedy = _remedy(problem, scheme, check)
    raise ConvergenceError(f"Inverse iteration did not reach tol={problem.tol:g}: {remedy}.")


def _check_nodes(problem: Problem) -> None:
    if problem.nodes is None:
        return
    if np.any(np.diff(problem.nodes) <= 0):
        raise TpaError(
            f"nodes={problem.nodes}: give each level more than the one before, as in (8, 16, 32)."
        )
    size = problem.nodes[-1]
    require_memory(_NODE_BYTES * size * len(problem.system.species), f"{size:,} nodes")


def _bounds_cut(scheme: Multilevel, check: Check) -> Floats:
    """For each species, the probability that the user's bounds leave out."""
    return check.beyond.sum(axis=1) * ~scheme.free


def _remedy(problem: Problem, scheme: Multilevel, check: Check) -> str:
    cut = _bounds_cut(scheme, check)
    if cut.max() > FACE_SHARE * check.error:
        name = scheme.names[int(cut.argmax())]
        return f"{cut.max():.2g} of the probability lies beyond the bounds of {name}, so widen them"
    if problem.nodes is not None:
        return "give more nodes or leave nodes out, or loosen tol"
    return 'loosen tol, narrow the ranges, or use equation="cme" and method="auto"'
