"""Lets long loops far below a solver obey its time limit, without being handed the clock."""

from collections.abc import Callable
from contextvars import ContextVar

# Raises once the time is up. A solve sets it while it runs.
current_check: ContextVar[Callable[[], None]] = ContextVar("current_check", default=lambda: None)


def check_deadline() -> None:
    current_check.get()()
