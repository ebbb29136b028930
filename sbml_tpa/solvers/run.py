"""What one solve has to work with: its clock, its workers and its progress bar.

Code within a `Run` reaches it through `stage`, `map_tasks`, `seconds_left` and `check_deadline`.
"""

import math
import os
import platform
import sys
import time
from collections.abc import Callable, Iterable, Iterator
from concurrent.futures import ThreadPoolExecutor
from contextlib import ExitStack, contextmanager
from contextvars import ContextVar
from functools import partial
from importlib import import_module
from typing import Any, Self, TypeVar

from sbml_tpa.deadline import Check, check_deadline, deadline
from sbml_tpa.errors import ConvergenceError
from sbml_tpa.solvers.memory import SMALLER_PROBLEM, out_of_memory
from sbml_tpa.solvers.workers import Workers

Item = TypeVar("Item")
Result = TypeVar("Result")

# Unless asked for, a bar shows only once the work has proved long.
_QUIET_SECONDS = 1.0
_GRACE_SECONDS = 0.75


class OutOfTime(ConvergenceError):
    """The deadline has passed."""


class Run:
    """A context manager around one solve. Its clock starts when it is made."""

    def __init__(
        self, max_seconds: float | None = None, progress: bool | None = None, executor: Any = None
    ) -> None:
        self.max_seconds = math.inf if max_seconds is None else max_seconds
        self.started = time.perf_counter()
        self.workers = None if executor is None else Workers(executor)
        self.bar: Any = None
        self._grace_ends = math.inf
        self._show = is_interactive() if progress is None else progress
        self._delay = 0.0 if progress else _QUIET_SECONDS

    def __enter__(self) -> Self:
        with ExitStack() as stack:
            stack.enter_context(self.resumed())
            if self.workers is not None:
                self.workers.verify()
            if self._show:
                from tqdm.auto import tqdm

                style = {"desc": "solving", "bar_format": "{desc} [{elapsed}]", "leave": False}
                self.bar = stack.enter_context(tqdm(delay=self._delay, miniters=0, **style))
            self._exit = stack.pop_all()
        return self

    def __exit__(self, kind: Any, error: BaseException | None, traceback: Any) -> None:
        self._exit.close()
        if isinstance(error, MemoryError):
            raise out_of_memory() from error

    @contextmanager
    def resumed(self) -> Iterator[None]:
        """Make this the current run, whatever has been nested in it."""
        outer = _current.set(self)
        try:
            with deadline(self.check):
                yield
        finally:
            _current.reset(outer)

    @contextmanager
    def with_grace(self) -> Iterator[None]:
        """For the preparation. A quick one may finish late, as there is no result without it."""

        def check() -> None:
            try:
                self.check()
            except OutOfTime:
                self._grace_ends = min(self._grace_ends, self.seconds + _GRACE_SECONDS)
                if self.seconds >= self._grace_ends:
                    raise

        with deadline(check):
            yield

    @property
    def seconds(self) -> float:
        return time.perf_counter() - self.started

    def check(self) -> None:
        if self.seconds > self.max_seconds:
            raise OutOfTime(
                f"The solve did not reach tol within max_seconds={self.max_seconds:g}: "
                f"allow more time, or {SMALLER_PROBLEM}."
            )
        if self.bar is not None:
            self.bar.update(0)


_current: ContextVar[Run | None] = ContextVar("run", default=None)


def current_run() -> Run:
    return _current.get() or Run(progress=False)


def seconds_left() -> float:
    """Until `max_seconds`; infinite without it."""
    run = _current.get()
    return math.inf if run is None else run.max_seconds - run.seconds


def stage(description: str) -> None:
    """Say what the solve is doing now."""
    if (run := _current.get()) is not None and run.bar is not None:
        run.bar.set_description_str(description, refresh=False)
        run.bar.update(0)


def map_tasks(
    function: Callable[[Item], Result],
    items: Iterable[Item],
    description: str,
    threads: bool = False,
) -> list[Result]:
    """`function` of each item, in order, on the executor if there is one.

    Without one, `threads` spreads a function that releases the GIL over all cores.
    The function and the items must be picklable, and the function must have no side effects.
    """
    listed, run = list(items), current_run()

    def report(done: int) -> None:
        if done < len(listed):
            bar = "#" * (20 * done // len(listed))
            stage(f"{description} |{bar:<20}| {done}/{len(listed)}")
            check_deadline()

    def spread(workers: Workers) -> list[Result]:
        sent = platform.node(), time.time() - run.seconds, run.seconds
        return workers.map(partial(_task, run.max_seconds, sent, function), listed, report)

    if run.workers is not None:
        return spread(run.workers)
    if threads:
        import_module("numba")  # two threads that import it at once break its import
        with ThreadPoolExecutor(usable_cores()) as pool:
            return spread(Workers(pool))
    results: list[Result] = []
    for item in listed:
        report(len(results))
        results.append(function(item))
    return results


def _task(
    max_seconds: float,
    sent: tuple[str, float, float],
    function: Callable[[Item], Result],
    check_wanted: Check,
    item: Item,
) -> Result:
    """In a run of its own, with the caller's deadline. It has no executor, or it would wait for
    the pool that it occupies."""
    machine, started, seconds = sent
    run = Run(max_seconds, progress=False)
    # Another machine's clock may be off, so there the time in the queue is not counted.
    run.started -= time.time() - started if machine == platform.node() else seconds

    def check() -> None:
        run.check()
        check_wanted()

    with run.resumed(), deadline(check):
        check()
        return function(item)


def usable_cores() -> int:
    """Those that this process may use."""
    return len(os.sched_getaffinity(0)) if hasattr(os, "sched_getaffinity") else os.cpu_count() or 1


def is_interactive() -> bool:
    """Whether someone is watching, in a terminal or a notebook."""
    return "ipykernel" in sys.modules or (sys.stderr is not None and sys.stderr.isatty())
