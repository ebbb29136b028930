"""The choice among the methods, from the network's structure and the cost of a direct solve."""

from collections.abc import Callable
from dataclasses import replace

from sbml_tpa.errors import ConvergenceError, TpaError
from sbml_tpa.results.solution import Solution
from sbml_tpa.solvers.direct.solve import solve_direct, wall_refusal
from sbml_tpa.solvers.point.scout import scouted
from sbml_tpa.solvers.prepare import Plan
from sbml_tpa.solvers.run import Run

# Under a time limit, a solve at this `tol` comes first, to be the best so far.
ROUGH_TOL = 0.03
# The cost of one direct solve, above two axes: up to the first it is the only method; up to the
# second it is tried first (if favoured, up to the third); up to the third it is a last resort.
EASY_FLOPS, LIKELY_FLOPS, FEASIBLE_FLOPS = 2e9, 5e10, 2e12
# What each cell of the box costs, kept or not, and about the solves that a box of parameters takes.
CELL_FLOPS, BOX_SOLVES = 5e3, 40

Solver = Callable[[Plan, Run], Solution]


def solve_by(method: str, plan: Plan, run: Run) -> Solution:
    """The first suitable method to succeed. If all fail, the error is that of the first."""
    solvers, failures = _solvers(plan, method), []
    for solver in solvers:
        try:
            return solver(plan, run)
        except ConvergenceError as failure:
            if len(solvers) == 1:
                raise
            failures.append(failure)
            run.check()
    failures[0].solution = run.best
    raise failures[0]


def _solvers(plan: Plan, method: str) -> list[Solver]:
    """The methods to try, in order."""
    problem, support = plan.problem, plan.support
    axes = len(problem.system.species)
    at_zero = [*support.extinct, *(name for name, n in support.frozen.items() if n == 0)]
    if problem.equation == "cfpe" and at_zero:
        raise wall_refusal(at_zero[0], 1.0)
    if not axes:
        return [solve_direct]
    if support.start is not None:
        if method in ("amen", "inverse-iteration"):
            raise TpaError(
                f"method={method!r} needs a model that can reach all counts from any others, "
                'and this one cannot. Use method="direct".'
            )
        return [solve_direct]
    other = _inverse_iteration if problem.equation == "cfpe" else _amen
    if method in ("amen", "inverse-iteration") or problem.nodes or problem.backend != "numpy":
        return [other]
    if axes <= 2 or plan.space.rough_flops <= EASY_FLOPS:
        return [_direct]
    from sbml_tpa.solvers.tube.suitability import oscillates, suits_tube

    solvers: list[Solver] = [other] if method == "auto" else []
    if suits_tube(problem):
        solvers.insert(0 if oscillates(problem) else len(solvers), _tube)
    space = scouted(plan.space, plan.setting)
    flops = space.rough_flops + CELL_FLOPS * space.cells

    def direct(plan: Plan, run: Run) -> Solution:
        return _direct(replace(plan, space=space), run)

    solves = BOX_SOLVES if problem.ranges else 1
    # AMEn pays least for parameters, but it seldom converges on cycles and switches.
    favoured = axes == 3 and (not problem.ranges or plan.setting.multistable or oscillates(problem))
    if flops * solves <= (FEASIBLE_FLOPS if favoured else LIKELY_FLOPS):
        return [direct, *solvers]
    return [*solvers, direct] if flops <= FEASIBLE_FLOPS or not solvers else solvers


def _direct(plan: Plan, run: Run) -> Solution:
    problem = plan.problem
    if run.max_seconds is not None and problem.ranges and problem.tol < ROUGH_TOL / 10:
        solve_direct(replace(plan, problem=replace(problem, tol=ROUGH_TOL)), run)
    return solve_direct(plan, run)


# These methods are imported on first use, as most solves need none of them.


def _amen(plan: Plan, run: Run) -> Solution:
    from sbml_tpa.solvers.amen.solve import solve_amen

    return solve_amen(plan, run)


def _inverse_iteration(plan: Plan, run: Run) -> Solution:
    from sbml_tpa.solvers.inverse_iteration.solve import solve_inverse_iteration

    return solve_inverse_iteration(plan.problem, run)


def _tube(plan: Plan, run: Run) -> Solution:
    from sbml_tpa.solvers.tube.solve import solve_tube

    return solve_tube(plan.problem, run)
