"""What one solve has to work with: its clock, its memory, its workers and its progress bar."""

from __future__ import annotations

import math
import sys
import time
from collections.abc import Callable, Iterable
from types import TracebackType
from typing import TYPE_CHECKING, Any, TypeVar

from sbml_tpa.deadline import current_check
from sbml_tpa.errors import ConvergenceError
from sbml_tpa.solvers.memory import available_memory
from sbml_tpa.solvers.workers import Workers

if TYPE_CHECKING:
    from sbml_tpa.results.solution import Solution

Item = TypeVar("Item")
Result = TypeVar("Result")

# Unless asked for, a bar shows only once the work has proved long.
_QUIET_SECONDS = 1.0
# Estimates of memory leave out temporaries, so only this share of what is free is granted.
_MEMORY_SHARE = 0.8
_SMALLER_PROBLEM = "loosen tol, narrow the ranges or the bounds, or vary fewer parameters"


class Run:
    """A context manager around one solve. It keeps the best solution so far, for failures."""

    def __init__(
        self, max_seconds: float | None = None, progress: bool | None = None, executor: Any = None
    ) -> None:
        self.max_seconds = max_seconds
        self.best: Solution | None = None
        self._started = time.perf_counter()
        self._workers = None if executor is None else Workers(executor)
        self._show = _is_interactive() if progress is None else progress
        self._delay = 0.0 if progress else _QUIET_SECONDS
        self._bar: Any = None

    def __enter__(self) -> Run:
        if self._workers is not None:
            self._workers.verify(self.check)
        if self._show:
            from tqdm.auto import tqdm

            self._bar = tqdm(
                desc="solving",
                bar_format="{desc} [{elapsed}]",
                delay=self._delay,
                leave=False,
                miniters=0,
            )
        self._outer_check = current_check.set(self.check)
        return self

    def __exit__(
        self,
        kind: type[BaseException] | None,
        error: BaseException | None,
        traceback: TracebackType | None,
    ) -> None:
        current_check.reset(self._outer_check)
        if self._bar is not None:
            self._bar.close()
        if isinstance(error, MemoryError):
            raise self.fail(f"The solve ran out of memory: {_SMALLER_PROBLEM}.") from error

    def __reduce__(self) -> tuple[Any, ...]:
        """A task that takes its run to a worker gets one for that machine, with the time left."""
        return _resumed, (self.max_seconds, self.seconds)

    def for_a_task(self) -> Run:
        """A run with the same clock, but with no bar, no workers and no result of its own."""
        return _resumed(self.max_seconds, self.seconds)

    @property
    def seconds(self) -> float:
        return time.perf_counter() - self._started

    def check(self) -> None:
        """Raise ConvergenceError once the time is up. Solvers call this between steps."""
        if self.max_seconds is not None and self.seconds > self.max_seconds:
            raise self.fail(
                f"The solve did not reach tol within max_seconds={self.max_seconds:g}: "
                f"allow more time, or {_SMALLER_PROBLEM}."
            )
        if self._bar is not None:
            self._bar.update(0)

    def offer(self, solution: Solution) -> None:
        """Keep the solution if its estimated error is the least so far."""
        least = math.inf if self.best is None else self.best.report.error
        if self.best is None or math.isnan(least) or solution.report.error <= least:
            self.best = solution

    def fail(self, message: str) -> ConvergenceError:
        """The error to raise, carrying the best solution so far."""
        if self.best is not None:
            message = (
                f"{message.rstrip('.')}. The best result so far, with an estimated error of "
                f"{self.best.report.error:.2g}, is this exception's .solution."
            )
        return ConvergenceError(message, self.best)

    def stage(self, description: str) -> None:
        """Say what the solve is doing now."""
        if self._bar is not None:
            self._bar.set_description_str(description, refresh=False)
            self._bar.update(0)

    def require_memory(self, n_bytes: float, what: str) -> None:
        """Raise ConvergenceError if `what`, which needs `n_bytes`, would not fit in memory."""
        free = available_memory()
        if n_bytes > _MEMORY_SHARE * free:
            raise self.fail(
                f"There is not enough memory for {what}: it needs {n_bytes / 2**30:.3g} GiB, "
                f"and {free / 2**30:.3g} GiB are free. To make it smaller, {_SMALLER_PROBLEM}."
            )

    def map(
        self, function: Callable[[Item], Result], items: Iterable[Item], description: str
    ) -> list[Result]:
        """`function` of each item, in order, on the executor if there is one.

        The function and the items must be picklable, and the function must have no side effects.
        """
        listed = list(items)

        def report(done: int) -> None:
            if done < len(listed):
                self.stage(f"{description} {_draw_bar(done, len(listed))}")
                self.check()

        # A task on a thread that mapped again would wait for the pool that it occupies.
        workers, self._workers = self._workers, None
        try:
            if workers is not None:
                return workers.map(function, listed, report)
            results: list[Result] = []
            for item in listed:
                report(len(results))
                results.append(function(item))
            return results
        except ConvergenceError as failure:
            if failure.solution is None and self.best is not None:
                raise self.fail(str(failure)) from failure
            raise
        finally:
            self._workers = workers


def _resumed(max_seconds: float | None, seconds: float) -> Run:
    run = Run(max_seconds, progress=False)
    run._started -= seconds
    return run


def _draw_bar(done: int, total: int, width: int = 20) -> str:
    return f"|{'#' * (width * done // total):<{width}}| {done}/{total}"


def _is_interactive() -> bool:
    """Whether someone is watching, in a terminal or a notebook."""
    return "ipykernel" in sys.modules or (sys.stderr is not None and sys.stderr.isatty())
