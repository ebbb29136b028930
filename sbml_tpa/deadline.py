"""Lets long loops at any depth obey a solve's time limit, without being handed the clock."""

from collections.abc import Callable, Iterator
from contextlib import contextmanager
from contextvars import ContextVar

Check = Callable[[], None]

_current: ContextVar[Check] = ContextVar("deadline", default=lambda: None)


def check_deadline() -> None:
    """Raise once the time is up. Every loop that can take long calls this between its steps."""
    _current.get()()


def current_check() -> Check:
    return _current.get()


@contextmanager
def deadline(check: Check = lambda: None) -> Iterator[None]:
    """Within this block `check_deadline` calls `check`. By default there is no limit."""
    outer = _current.set(check)
    try:
        yield
    finally:
        _current.reset(outer)
