"""`tol=None`: the best answer that the time allows."""

from collections.abc import Sequence
from contextlib import suppress
from dataclasses import replace

from sbml_tpa.errors import ConvergenceError, TpaError, warn
from sbml_tpa.results.layouts.marginals import MarginalsLayout
from sbml_tpa.results.solution import Solution
from sbml_tpa.solvers.driver import Driver
from sbml_tpa.solvers.method import Method
from sbml_tpa.solvers.prepare import Plan
from sbml_tpa.solvers.run import Run

DEFAULT_SECONDS = 60.0
# A first answer is sought at this `tol`, and one at the finest if there is time.
FIRST_TOL, FINEST_TOL = 0.01, 1e-3
# A tenth of the error takes several times as long, so it is not begun after this share of the time.
LAST_START = 0.3
# An error above this draws a warning.
ROUGH_ERROR = 0.05


def best_effort(plan: Plan, methods: Sequence[type[Method]], run: Run) -> Solution:
    """For a plan at `FINEST_TOL`. Raises only if there is no answer at all."""
    driver = Driver(replace(plan, problem=replace(plan.problem, tol=FIRST_TOL)), methods, run)
    best = _solved(driver)
    if FINEST_TOL < best.report.error <= FIRST_TOL and run.seconds < LAST_START * run.max_seconds:
        assert driver.leader is not None
        with suppress(TpaError):
            finer = _solved(Driver(plan, [type(driver.leader)], run))
            best = min(best, finer, key=_worth)
    if best.report.error > ROUGH_ERROR:
        warn(
            f"The best answer within {run.max_seconds:g} s is rough: its L1 error may be "
            f"{best.report.error:.2g}. For a better one raise max_seconds, or narrow the ranges."
        )
    return replace(best, report=replace(best.report, seconds=run.seconds, missed=None))


def _worth(solution: Solution) -> tuple[bool, bool, float]:
    """Within `FIRST_TOL`, marginals that come at once are worth more than another digit."""
    layout, error = solution.layout, solution.report.error
    return error > FIRST_TOL, isinstance(layout, MarginalsLayout) and not layout.marginals, error


def _solved(driver: Driver) -> Solution:
    try:
        return driver.solve()
    except ConvergenceError as failure:
        if failure.solution is None:
            raise
        return failure.solution
