"""Runs the methods in the order of their costs, until one has a candidate within `tol`."""

import logging
import math
import re
from collections.abc import Sequence
from dataclasses import replace

from sbml_tpa.deadline import Check, deadline
from sbml_tpa.errors import ConvergenceError, TpaError
from sbml_tpa.results.report import report_of
from sbml_tpa.results.solution import Solution
from sbml_tpa.solvers.bounds import CutOff, refuse_cut, within_bounds
from sbml_tpa.solvers.memory import out_of_memory
from sbml_tpa.solvers.method import LIKELY_FLOPS, Method, OutOfReach, Unsound
from sbml_tpa.solvers.prepare import Plan
from sbml_tpa.solvers.problem import Candidate, Problem
from sbml_tpa.solvers.run import OutOfTime, Run

log = logging.getLogger("sbml_tpa")

# While other methods wait, one is slow after this share of the time left.
TIME_SHARE = 0.5
# For a best effort, all but the last resort have this share of `max_seconds` to begin with.
FIRST_SHARE = 0.25
# One that is expected to be quick has this many times as long.
QUICK_FACTOR = 2.5
# Without `max_seconds`, the other methods get this long once one has found `tol` out of reach.
LAST_SECONDS = 10.0
# Without `max_seconds`, a doubtful method has this long for its first valid digit.
DIGIT_SECONDS = 12.0
# An error of this size leaves no valid digit.
USELESS_ERROR = 1.0
# From this `tol` on, a looser one is no remedy.
LOOSEST_TOL = 0.1


class _Unwind(BaseException):
    """Leaves a method, past any handler of its own. It has its driver, and a solution or error."""


class _TurnOver(BaseException):
    """Leaves the method that ran while others were paused. It has its driver."""


def rank(plan: Plan, methods: Sequence[type[Method]]) -> list[Method]:
    """Those that apply, the cheapest first. Raises the first one's objection if none does."""
    costs, objections, too_large = {}, [], None
    for method in (kind(plan) for kind in methods):
        try:
            if objection := method.objection():
                log.info("%s does not apply: %s", _title(method), objection)
                objections.append(objection)
            else:
                costs[method] = method.cost()
                log.info("%s should take about %.1g operations.", _title(method), costs[method])
        except OutOfTime:
            raise
        except ConvergenceError as failure:
            log.info("%s does not apply: %s", _title(method), too_large := too_large or failure)
    if too_large and all(method.fallback or math.isinf(cost) for method, cost in costs.items()):
        raise too_large
    if not costs:
        raise TpaError(objections[0])
    ranked = sorted(costs, key=costs.__getitem__)
    return [method for method in ranked if math.isfinite(costs[method])] or ranked[:1]


class Driver:
    """Keeps each method's best candidate, and hands over when one fails or is slow.

    A slow method is paused within its call of `check_deadline`, where the later ones have their
    turn. If they promise no better it goes on from there, so none of its work is lost.
    """

    def __init__(
        self, plan: Plan, methods: Sequence[type[Method]], run: Run, check: Check | None = None
    ) -> None:
        """For a solve within another's method, `check` is that of the other's driver."""
        self._check = check or run.check
        self.plan, self.problem, self.run = plan, plan.problem, run
        self._ranked = rank(plan, methods)
        self._waiting = list(self._ranked)
        self._best: dict[Method, Candidate] = {}
        self._spent: dict[Method, float] = {}
        self._failures: dict[Method, ConvergenceError] = {}
        self._give_up_at = math.inf

    @property
    def leader(self) -> Method | None:
        """The method with the best candidate."""
        return min(self._best, key=lambda method: self._best[method].error.value, default=None)

    def solve(self) -> Solution:
        """If all fail, the error is that of the first method, with the best result of any."""
        try:
            solution = self._take_turns(paused=())
        except CutOff as failure:
            raise self._with_best(failure) from None
        except OutOfTime as failure:
            raise self._with_best(self._last_word() or failure) from None
        if solution is None:
            first = next(self._failures[m] for m in self._ranked if m in self._failures)
            raise self._with_best(self._last_word() or first)
        return solution

    def _last_word(self) -> ConvergenceError | None:
        """Why the last resort has no answer. A best effort fails for no other reason."""
        failures = (failure for method, failure in self._failures.items() if method.fallback)
        return next(failures, None) if self.problem.best_effort else None

    def _take_turns(self, paused: tuple[Method, ...]) -> Solution | None:
        """Run the waiting methods. Those `paused` are to go on after them."""
        while self._waiting and self.run.seconds < self._give_up_at:
            if self.problem.best_effort and self.run.seconds >= FIRST_SHARE * self.run.max_seconds:
                self._waiting.sort(key=lambda method: not method.fallback)
            method = self._waiting.pop(0)
            log.info("%s starts at %.3g s.", _title(method), self.run.seconds)
            try:
                return self._turn(method, paused)
            except _TurnOver as over:
                if over.args[0] is not self:
                    raise
                log.info("%s is stopped at %.3g s.", _title(method), self.run.seconds)
                self._waiting.append(method)
                return None
            except (OutOfTime, CutOff):
                raise
            except MemoryError:
                self._failures[method] = out_of_memory()
            except ConvergenceError as failure:
                self._note_failure(method, failure)
            log.info("%s failed: %s", _title(method), self._failures[method])
            if paused and method.fallback:
                break
        return None

    def _note_failure(self, method: Method, failure: ConvergenceError) -> None:
        self._failures[method] = failure
        if isinstance(failure, Unsound):
            self._best.pop(method, None)
        first = method is self._ranked[0]
        if first and isinstance(failure, OutOfReach) and math.isinf(self.run.max_seconds):
            self._waiting.sort(key=lambda method: not method.fallback)
            self._give_up_at = self.run.seconds + LAST_SECONDS

    def _turn(self, method: Method, paused: tuple[Method, ...]) -> Solution:
        started, slow_at = self.run.seconds, self._end_of_turn(method)
        doubted_at = started + self._seconds_for_a_digit()

        def check() -> None:
            nonlocal slow_at, doubted_at
            self._check()
            now = self.run.seconds
            if now >= doubted_at:
                doubted_at = math.inf
                if self._error(method) >= USELESS_ERROR and method.is_doubtful():
                    raise _Unwind(self, _no_digit(method, now - started))
            if now < min(slow_at, self._give_up_at):
                return
            self._spent[method] = now - started
            if now >= self._give_up_at and not self._forecast(method) <= self.problem.tol:
                raise _TurnOver(self)
            self._give_up_at = slow_at = math.inf
            promise = self._forecast(method)
            if self._waiting and not method.fallback and promise > self.problem.tol:
                self._pause(method, paused)
            rival = min(map(self._forecast, paused), default=math.nan)
            # Where neither has anything to show, a best effort stays with its last resort, unless
            # the other was expected to be quick.
            stays = self.problem.best_effort and method.fallback and rival >= USELESS_ERROR
            stays = stays and all(other.cost() >= LIKELY_FLOPS for other in paused)
            if rival <= promise and not stays:
                raise _TurnOver(self)

        try:
            with self.run.resumed(), deadline(check):
                return self._converge(method)
        except _Unwind as unwind:
            driver, outcome = unwind.args
            if driver is not self:
                raise
        if isinstance(outcome, TpaError):
            raise outcome
        return outcome

    def _pause(self, method: Method, paused: tuple[Method, ...]) -> None:
        log.info("%s is slow, and is paused at %.3g s.", _title(method), self.run.seconds)
        try:
            solution = self._take_turns((*paused, method))
        except TpaError as error:
            raise _Unwind(self, error) from None
        if solution is not None:
            raise _Unwind(self, solution)
        log.info("%s goes on at %.3g s.", _title(method), self.run.seconds)

    def _end_of_turn(self, method: Method) -> float:
        now, limit = self.run.seconds, self.run.max_seconds
        if not self.problem.best_effort:
            return now + min(TIME_SHARE * (limit - now), method.patience)
        if now < FIRST_SHARE * limit and not method.fallback:
            return FIRST_SHARE * limit * (QUICK_FACTOR if 0 < method.cost() < LIKELY_FLOPS else 1)
        return now + FIRST_SHARE * (limit - now)

    def _seconds_for_a_digit(self) -> float:
        """A method that was asked for by name, or for a time, is not given up."""
        if not any(method.fallback for method in self._waiting):
            return math.inf
        if self.problem.best_effort:
            return FIRST_SHARE / 3 * self.run.max_seconds
        return DIGIT_SECONDS if math.isinf(self.run.max_seconds) else math.inf

    def _error(self, method: Method) -> float:
        return self._best[method].error.value if method in self._best else math.inf

    def _forecast(self, method: Method) -> float:
        """The error that a method should reach if it had the rest of the time."""
        if method not in self._best or not method.order:
            return self._error(method) if self._error(method) < USELESS_ERROR else math.inf
        spent = self._spent[method]
        left = min(self.run.max_seconds - self.run.seconds, method.patience)
        return self._best[method].error.value * (spent / (spent + left)) ** method.order

    def _converge(self, method: Method) -> Solution:
        """The method's first candidate within `tol`, once the user's bounds have been applied."""
        solver, tol = method, self.problem.tol
        while True:
            for free in solver.candidates():
                candidate = within_bounds(free, self.problem)
                log.info("%s has an error of %s.", _title(method), candidate.error)
                if method not in self._best or candidate.error.improves(self._best[method].error):
                    self._best[method] = candidate
                if candidate.error.value <= tol:
                    return self._solution(method)
                refuse_cut(free, candidate, self.problem)
                if free.error.value <= solver.problem.tol:
                    break
            else:
                raise ConvergenceError(
                    f"The error stays above tol={tol:g}: loosen tol, or narrow the ranges."
                )
            # The method has to leave room for what the bounds cut off.
            rest = (tol - candidate.error.parts["bounds"]) * solver.problem.tol / tol
            solver = type(method)(replace(self.plan, problem=replace(self.problem, tol=rest)))

    def _solution(self, method: Method) -> Solution:
        layout, error, notes = self._best[method]
        report = report_of(layout, error, method.name, self.run.seconds, notes)
        return Solution(layout, report, self.problem.equation, self.problem.surviving)

    def _with_best(self, failure: ConvergenceError) -> ConvergenceError:
        best = self._solution(self.leader) if self.leader else None
        if best and best.report.error >= USELESS_ERROR and not isinstance(failure, CutOff):
            best = None
        return refusal(str(failure), self.problem, best)


def _no_digit(method: Method, seconds: float) -> OutOfReach:
    return OutOfReach(
        f'method="{method.name}" has no valid digit after {seconds:.0f} s, as is usual where many '
        "species oscillate together, and simulation is too slow for this tol. Loosen tol, or set "
        "max_seconds to keep trying."
    )


def refusal(reason: str, problem: Problem, best: Solution | None) -> ConvergenceError:
    """The reason, with what is in reach. The `best` result is marked as having missed `tol`."""
    if problem.best_effort or problem.tol >= LOOSEST_TOL:
        reason = without_advice_on_tol(reason)
    sentences = [reason.rstrip(".")]
    if best is not None:
        sentences.append(
            f"The best result so far, with an estimated error of {best.report.error:.2g}, is this "
            "exception's .solution"
        )
        best = replace(best, report=replace(best.report, missed=problem.tol))
    if not problem.best_effort:
        sentences.append("With tol=None, solve returns the best answer that a minute can give")
    return ConvergenceError(". ".join(sentences) + ".", best)


def without_advice_on_tol(reason: str) -> str:
    """Methods list "loosen tol" among their remedies, as they do not know what was asked for."""
    reason = re.sub(r"Loosen tol, (?:or )?(\w)", lambda found: found[1].upper(), reason)
    return re.sub(r"loosen tol, (?:or )?|,? or loosen tol", "", reason)


def _title(method: Method) -> str:
    return type(method).__name__
