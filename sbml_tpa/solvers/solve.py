"""`solve`: the checks, and the choice among the methods."""

from collections.abc import Callable, Mapping, Sequence
from dataclasses import replace
from typing import Any

from sbml_tpa.adapters.load import load
from sbml_tpa.errors import ConvergenceError, TpaError, warn
from sbml_tpa.network.network import Network
from sbml_tpa.results.solution import Solution
from sbml_tpa.solvers import arguments
from sbml_tpa.solvers.backend import require_backend
from sbml_tpa.solvers.direct import solve_direct, wall_refusal
from sbml_tpa.solvers.prepare import Plan, absorption_note, choose_axes, generic_values, prepare
from sbml_tpa.solvers.problem import Problem
from sbml_tpa.solvers.run import Run
from sbml_tpa.solvers.scout import scouted

METHODS = ("auto", "direct", "amen", "inverse-iteration")
# Rounding errors reach this size, so a smaller `tol` is tried at `FALLBACK_TOL` and then refused.
LEAST_TOL, FALLBACK_TOL = 1e-11, 1e-4
# Under a time limit, a solve at this `tol` comes first, to be the best so far.
ROUGH_TOL = 0.03
# The cost of one direct solve, above two axes: up to the first it is the only method; up to the
# second it is tried first (for three axes, up to the third); up to the third it is a last resort.
EASY_FLOPS, LIKELY_FLOPS, FEASIBLE_FLOPS = 2e9, 5e10, 2e12
# What each cell of the box costs, kept or not, and about the solves that a box of parameters takes.
CELL_FLOPS, BOX_SOLVES = 5e3, 40

Solver = Callable[[Plan, Run], Solution]


def solve(
    source: Any,
    vary: Mapping[str, Any] | None = None,
    *,
    tol: float = 1e-3,
    bounds: Mapping[str, tuple[int, int]] | None = None,
    equation: str = "cme",
    method: str = "auto",
    nodes: int | Sequence[int] | None = None,
    surviving: bool = False,
    backend: str = "numpy",
    executor: Any = None,
    max_seconds: float | None = None,
    progress: bool | None = None,
) -> Solution:
    """The stationary distribution of a model for every parameter value in a box.

    source: a `Network`, or anything that `load` takes.
    vary: {id: (low, high)} or {id: LogRange(low, high)}.
    tol: the L1 error at the worst parameter value: of the joint distribution up to three species,
        and of every one- and two-species marginal above that.
    bounds: {species: (low, high)} counts, found automatically when left out.
    equation: "cme", the master equation, or "cfpe", the Fokker-Planck equation.
    method: "auto", "direct", "amen", or the paper's "inverse-iteration" on a grid of `nodes`.
    surviving: condition on not being absorbed.
    backend: "numpy" or "ttpy", whose AMEn runs.
    executor: a `concurrent.futures.Executor` or a Dask `Client` for the independent solves.
    max_seconds: the time after which to give up.
    progress: whether to show a bar; by default only in a terminal or a notebook.

    Raises `ConvergenceError`, with the best result so far as `.solution`, if `tol` is not reached.
    """
    tol = arguments.checked_positive("tol", tol)
    if max_seconds is not None:
        max_seconds = arguments.checked_positive("max_seconds", max_seconds)
    _check_method(method, equation, nodes, backend)
    run = Run(max_seconds, progress, executor)
    network = source if isinstance(source, Network) else load(source)
    ranges = arguments.checked_ranges(network, vary)
    limits = arguments.checked_bounds(network, bounds)
    levels = arguments.checked_nodes(nodes)
    with run:
        system = choose_axes(network, ranges, frozenset(limits))
        system.check_box(ranges)
        limits = arguments.bounds_on_axes(system, limits)
        reachable = min(tol, 1.0) if tol >= LEAST_TOL else FALLBACK_TOL
        problem = Problem(system, ranges, reachable, limits, equation, surviving, levels, backend)
        arguments.refuse_negative_rates(problem, generic_values(ranges))
        plan = prepare(problem)
        if plan.support.extinct and not plan.support.surviving:
            warn(absorption_note(plan.support))
        solution = _first_success(_solvers(plan, method), plan, run)
        if solution.report.error > tol:
            raise run.fail(
                f"tol={tol:g} is below the rounding error: ask for {LEAST_TOL:g} or more."
            )
    return solution


def _check_method(method: str, equation: str, nodes: Any, backend: str) -> None:
    arguments.checked_choice("method", method, METHODS)
    arguments.checked_choice("equation", equation, ("cme", "cfpe"))
    require_backend(backend)
    if method == "inverse-iteration" and equation != "cfpe":
        raise TpaError(
            'method="inverse-iteration" solves the paper\'s equation: pass equation="cfpe".'
        )
    if method == "amen" and equation != "cme":
        raise TpaError('For equation="cfpe", AMEn runs within method="inverse-iteration".')
    if nodes is not None and not (method in ("auto", "inverse-iteration") and equation == "cfpe"):
        raise TpaError('nodes is the grid of equation="cfpe", method="inverse-iteration" alone.')
    if backend != "numpy" and method == "direct":
        raise TpaError(f'method="direct" runs no AMEn, so leave out backend={backend!r}.')


def _solvers(plan: Plan, method: str) -> list[Solver]:
    """The methods to try, in order."""
    problem, support = plan.problem, plan.support
    axes = len(problem.system.species)
    flops = plan.space.rough_flops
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
    if axes <= 2 or flops <= EASY_FLOPS:
        return [_direct]
    solvers: list[Solver] = [other] if method == "auto" else []
    if problem.equation == "cme":
        from sbml_tpa.solvers.tube_suitability import oscillates, suits_tube

        if suits_tube(problem):
            solvers.insert(0 if oscillates(problem) else len(solvers), _tube)
    space = scouted(plan.space, plan.setting)
    flops = space.rough_flops + CELL_FLOPS * space.cells

    def direct(plan: Plan, run: Run) -> Solution:
        return _direct(replace(plan, space=space), run)

    solves = BOX_SOLVES if problem.ranges else 1
    if flops * solves <= (LIKELY_FLOPS if axes > 3 else FEASIBLE_FLOPS):
        return [direct, *solvers]
    return [*solvers, direct] if flops <= FEASIBLE_FLOPS or not solvers else solvers


def _first_success(solvers: list[Solver], plan: Plan, run: Run) -> Solution:
    """If all fail, the error is that of the first, which suits the model best."""
    failures = []
    for solver in solvers:
        try:
            return solver(plan, run)
        except ConvergenceError as failure:
            failures.append(failure)
            if len(failures) == len(solvers) == 1:
                raise
            run.check()
    failures[0].solution = run.best
    raise failures[0]


def _direct(plan: Plan, run: Run) -> Solution:
    problem = plan.problem
    if run.max_seconds is not None and problem.ranges and problem.tol < ROUGH_TOL / 10:
        solve_direct(replace(plan, problem=replace(problem, tol=ROUGH_TOL)), run)
    return solve_direct(plan, run)


# These methods are imported on first use, as most solves need none of them.


def _amen(plan: Plan, run: Run) -> Solution:
    from sbml_tpa.solvers.amen import solve_amen

    return solve_amen(plan.problem, run, plan)


def _inverse_iteration(plan: Plan, run: Run) -> Solution:
    from sbml_tpa.solvers.inverse_iteration import solve_inverse_iteration

    return solve_inverse_iteration(plan.problem, run)


def _tube(plan: Plan, run: Run) -> Solution:
    from sbml_tpa.solvers.tube import solve_tube

    return solve_tube(plan.problem, run)
