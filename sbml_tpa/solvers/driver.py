"""Runs the methods in the order of their costs, until one has a candidate within `tol`."""

import logging
import math
from collections.abc import Sequence
from dataclasses import replace

from sbml_tpa.deadline import deadline
from sbml_tpa.errors import ConvergenceError, TpaError
from sbml_tpa.results.solution import Solution, build_solution
from sbml_tpa.solvers.bounds import CutOff, refuse_cut, within_bounds
from sbml_tpa.solvers.memory import out_of_memory
from sbml_tpa.solvers.method import Method, Unsound
from sbml_tpa.solvers.prepare import Plan
from sbml_tpa.solvers.problem import Candidate
from sbml_tpa.solvers.run import OutOfTime, Run

log = logging.getLogger("sbml_tpa")

# While other methods wait, one is slow after this share of the time left, or this many seconds.
TIME_SHARE, SLOW_SECONDS = 0.5, 600.0


class _Unwind(BaseException):
    """Leaves a paused method, past any handler of its own: with a solution, or with an error."""


class _TurnOver(BaseException):
    """Leaves the method that ran while others were paused."""


def rank(plan: Plan, methods: Sequence[type[Method]]) -> list[Method]:
    """Those that apply, the cheapest first. Raises the first one's objection if none does."""
    costs, objections = {}, []
    for method in (kind(plan) for kind in methods):
        if objection := method.objection():
            log.info("%s does not apply: %s", _title(method), objection)
            objections.append(objection)
        else:
            costs[method] = method.cost()
            log.info("%s should take about %.1g operations.", _title(method), costs[method])
    if not costs:
        raise TpaError(objections[0])
    ranked = sorted(costs, key=costs.__getitem__)
    return [method for method in ranked if math.isfinite(costs[method])] or ranked[:1]


class Driver:
    """Keeps each method's best candidate, and hands over when one fails or is slow.

    A slow method is paused within its call of `check_deadline`, where the later ones have their
    turn. If they come to nothing it goes on from there, so none of its work is lost.
    """

    def __init__(self, plan: Plan, methods: Sequence[type[Method]], run: Run) -> None:
        self.plan, self.problem, self.run = plan, plan.problem, run
        self._ranked = rank(plan, methods)
        self._waiting = list(self._ranked)
        self._best: dict[Method, Candidate] = {}
        self._failures: dict[Method, ConvergenceError] = {}

    def solve(self) -> Solution:
        """If all fail, the error is that of the first method, with the best result of any."""
        try:
            solution = self._take_turns(paused=False)
        except (OutOfTime, CutOff) as failure:
            raise self._with_best(failure) from None
        if solution is None:
            raise self._with_best(self._failures[self._ranked[0]])
        return solution

    def _take_turns(self, paused: bool) -> Solution | None:
        """Run the waiting methods. `paused` says that an earlier one is to go on after them."""
        while self._waiting:
            method = self._waiting.pop(0)
            log.info("%s starts at %.3g s.", _title(method), self.run.seconds)
            try:
                return self._turn(method, paused)
            except _TurnOver:
                log.info("%s is slow too, and is stopped.", _title(method))
                self._waiting.append(method)
                return None
            except (OutOfTime, CutOff):
                raise
            except MemoryError:
                self._failures[method] = out_of_memory()
            except ConvergenceError as failure:
                self._failures[method] = failure
                if isinstance(failure, Unsound):
                    self._best.pop(method, None)
            log.info("%s failed: %s", _title(method), self._failures[method])
        return None

    def _turn(self, method: Method, paused: bool) -> Solution:
        slow_at = self._end_of_turn()

        def check() -> None:
            nonlocal slow_at
            self.run.check()
            if self.run.seconds < slow_at:
                return
            slow_at = math.inf
            if self._waiting:
                log.info("%s is slow, and is paused at %.3g s.", _title(method), self.run.seconds)
                try:
                    solution = self._take_turns(paused=True)
                except TpaError as error:
                    raise _Unwind(error) from None
                if solution is not None:
                    raise _Unwind(solution)
                log.info("%s goes on at %.3g s.", _title(method), self.run.seconds)
            if paused:
                raise _TurnOver

        try:
            with self.run.resumed(), deadline(check):
                return self._converge(method)
        except _Unwind as unwind:
            (outcome,) = unwind.args
        if isinstance(outcome, TpaError):
            raise outcome
        return outcome

    def _end_of_turn(self) -> float:
        left = self.run.max_seconds - self.run.seconds
        return self.run.seconds + min(TIME_SHARE * left, SLOW_SECONDS)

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
        joint, error, notes = self._best[method]
        return build_solution(
            joint.system,
            joint.axes,
            joint.train,
            error=error.value,
            method=method.name,
            seconds=self.run.seconds,
            notes=notes,
            equation=self.problem.equation,
            surviving=self.problem.surviving,
        )

    def _with_best(self, failure: ConvergenceError) -> ConvergenceError:
        if not self._best:
            return ConvergenceError(str(failure))
        best = self._solution(min(self._best, key=lambda method: self._best[method].error.value))
        return with_result(str(failure), best)


def with_result(message: str, best: Solution) -> ConvergenceError:
    return ConvergenceError(
        f"{message.rstrip('.')}. The best result so far, with an estimated error of "
        f"{best.report.error:.2g}, is this exception's .solution.",
        best,
    )


def _title(method: Method) -> str:
    return type(method).__name__
