"""`solve`: its checks, and the steps that every method shares."""

from collections.abc import Mapping, Sequence
from dataclasses import replace
from functools import partial
from typing import Any

from sbml_tpa.adapters.load import load
from sbml_tpa.adapters.network import Network
from sbml_tpa.errors import TpaError, warn
from sbml_tpa.network.over_time import reduce_over_time
from sbml_tpa.results.box import as_whole
from sbml_tpa.results.report import EQUATIONS
from sbml_tpa.results.solution import Solution
from sbml_tpa.solvers import arguments
from sbml_tpa.solvers.backend import require_backend
from sbml_tpa.solvers.best_effort import DEFAULT_SECONDS, FINEST_TOL, best_effort
from sbml_tpa.solvers.course.late import at_late_rates, late_note
from sbml_tpa.solvers.course.methods import checked_time, course_methods
from sbml_tpa.solvers.course.start import checked_start
from sbml_tpa.solvers.driver import Driver, refusal
from sbml_tpa.solvers.lna.method import LinearNoise
from sbml_tpa.solvers.methods import METHODS
from sbml_tpa.solvers.plausibility import refuse_hidden_negative_laws, warn_of_scale
from sbml_tpa.solvers.prepare import (
    absorption_note,
    choose_axes,
    generic_values,
    prepare,
    unprepared,
)
from sbml_tpa.solvers.problem import Problem
from sbml_tpa.solvers.run import Run
from sbml_tpa.solvers.values import Stack, has_values, solve_each
from sbml_tpa.solvers.workers import one_blas_thread

# Rounding errors reach this size, so a smaller `tol` is tried at `FALLBACK_TOL` and then refused.
LEAST_TOL, FALLBACK_TOL = 1e-11, 1e-4


def solve(
    source: Any,
    vary: Mapping[str, Any] | None = None,
    *,
    time: tuple[float, float] | None = None,
    start: Any = None,
    tol: float | None = 1e-3,
    bounds: Mapping[str, tuple[int, int]] | None = None,
    equation: str = "cme",
    method: str = "auto",
    nodes: int | Sequence[int] | None = None,
    surviving: bool = False,
    backend: str = "numpy",
    executor: Any = None,
    max_seconds: float | None = None,
    progress: bool | None = None,
    seed: int = 0,
) -> Solution:
    """The distribution of a model, at rest or over time, for every parameter value in a box.

    source: a `Network`, or anything that `load` takes.
    vary: {id: (low, high)}, {id: LogRange(low, high)}, or {id: Values([...])} for what changes in
        steps, such as a species' initial count.
    time: (first, last), which adds an axis called "time". Without it the distribution is at rest.
    start: with `time`, the model's initial counts by default; {species: count}; a `Distribution`;
        or "stationary", the rest under the inputs as they are just before the first time.
    tol: the L1 error at the worst time and parameter value: of the joint distribution up to three
        species, and of every one- and two-species marginal above that. Each mean and standard
        deviation is within 10·tol of its size, plus tol. None asks for the best that `max_seconds`
        can give.
    bounds: {species: (low, high)} counts, found automatically when left out.
    equation: "cme", the master equation, "cfpe", the Fokker-Planck equation, or "lna", the linear
        noise approximation.
    method: "auto", "direct", "amen", "simulation", or the paper's "inverse-iteration" on a grid
        of `nodes`.
    surviving: condition on not being absorbed.
    backend: "numpy" or "ttpy", whose AMEn runs.
    executor: a `concurrent.futures.Executor` or a Dask `Client` for the independent solves.
    max_seconds: the time after which to give up; with tol=None, 60 by default.
    progress: whether to show a bar; by default only in a terminal or a notebook.
    seed: of the random numbers of a simulation.

    Raises `ConvergenceError`, with the best result so far as `.solution`, if `tol` is not reached.
    """
    given = {name: value for name, value in locals().items() if name not in ("source", "vary")}
    strict = tol is not None
    tol = FINEST_TOL if tol is None else arguments.checked_positive("tol", tol)
    seed = as_whole(seed, "seed", least=0)
    if max_seconds is not None:
        max_seconds = arguments.checked_positive("max_seconds", max_seconds)
    elif not strict:
        max_seconds = DEFAULT_SECONDS
    arguments.checked_choice("method", method, ("auto", *{each.name: 0 for each in METHODS}))
    arguments.checked_choice("equation", equation, tuple(EQUATIONS))
    require_backend(backend)
    if nodes is not None and not (method in ("auto", "inverse-iteration") and equation == "cfpe"):
        raise TpaError('nodes is the grid of equation="cfpe", method="inverse-iteration" alone.')
    if backend != "numpy" and method == "direct":
        raise TpaError(f'method="direct" runs no AMEn, so leave out backend={backend!r}.')
    methods = [each for each in METHODS if method in ("auto", each.name)]
    if is_normal := equation == "lna":
        if method != "auto":
            raise TpaError(f'equation="lna" has a method of its own: leave out method={method!r}.')
        methods = [LinearNoise]
    if start is not None and time is None:
        raise TpaError("start goes with time=(first, last). Add that, or leave out start.")
    run = Run(max_seconds, progress, executor)
    with run.with_grace():
        network = source if isinstance(source, Network) else load(source)
    if has_values(vary):
        return solve_each(Stack(network, vary), run, not strict, partial(solve, **given))
    ranges = arguments.checked_ranges(network, vary)
    limits = arguments.checked_bounds(network, bounds)
    levels = arguments.checked_nodes(nodes)
    with run, run.with_grace(), one_blas_thread():
        notes, span, begun = tuple[str, ...](), None, None
        if time is None:
            notes = (late_note(network),) if network.inputs else ()
            late = at_late_rates(network, ranges)
            system = choose_axes(late, ranges, frozenset(limits), walls=not is_normal)
        else:
            span, begun = checked_time(time, ranges), checked_start(network, start, 0.01 * tol**2)
            system = reduce_over_time(network, ranges, begun.counts)
        system.check_box(ranges)
        limits = arguments.bounds_on_axes(system, limits)
        reachable = min(tol, 1.0) if tol >= LEAST_TOL else FALLBACK_TOL
        problem = Problem(system, ranges, reachable, limits, equation, surviving, levels, backend)
        problem = replace(problem, notes=notes, seed=seed, best_effort=not strict)
        problem, is_prepared = replace(problem, time=span, start=begun), not (is_normal or span)
        arguments.refuse_negative_rates(problem, generic_values(ranges))
        if span:
            methods, problem = course_methods(problem, method)
        warn_of_scale(system, ranges)
        plan = prepare(problem) if is_prepared else unprepared(problem)
        if is_prepared and plan.support.extinct and not plan.support.surviving:
            warn(absorption_note(plan.support))
        if not strict:
            return best_effort(plan, methods, run)
        solution = Driver(plan, methods, run).solve()
        if is_prepared:
            refuse_hidden_negative_laws(solution)
        if solution.report.error > tol:
            reason = f"tol={tol:g} is below the rounding error: ask for {LEAST_TOL:g} or more."
            raise refusal(reason, replace(problem, tol=tol), solution)
    return solution
