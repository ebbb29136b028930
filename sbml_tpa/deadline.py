"""Lets long loops far below a solver obey its time limit, without being handed the clock."""

from collections.abc import Callable, Iterator
from contextlib import contextmanager
from contextvars import ContextVar

# Raises once the time is up. A solve sets it while it runs.
current_check: ContextVar[Callable[[], None]] = ContextVar("current_check", default=lambda: None)


def check_deadline() -> None:
    current_check.get()()


@contextmanager
def no_deadline() -> Iterator[None]:
    outer = current_check.set(lambda: None)
    try:
        yield
    finally:
        current_check.reset(outer)
