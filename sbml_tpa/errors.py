"""The exceptions and the warning that the package raises."""

import sys
import warnings
from collections.abc import Iterator
from contextlib import contextmanager
from contextvars import ContextVar
from typing import Any


class TpaError(Exception):
    """Any failure that the user can remedy. The message says how."""


class ModelError(TpaError):
    """The model cannot be read, or has no stationary distribution."""


class DataError(TpaError):
    """The measured counts cannot be read or used."""


class ConvergenceError(TpaError):
    """A solve did not reach `tol`. `solution` is the best result so far, or None."""

    def __init__(self, message: str, solution: Any = None) -> None:
        super().__init__(message)
        self.solution = solution


class ModelWarning(UserWarning):
    """A doubt about the model or about a result."""


_said: ContextVar[set[str] | None] = ContextVar("said", default=None)


@contextmanager
def each_warning_once() -> Iterator[None]:
    """For work that is repeated, and would raise the same doubts every time."""
    outer = _said.set(set())
    try:
        yield
    finally:
        _said.reset(outer)


def warn(message: str) -> None:
    """Issue a ModelWarning at the user's own line, however deep in the package the doubt arose."""
    if (said := _said.get()) is not None:
        if message in said:
            return
        said.add(message)
    frame, level = sys._getframe(), 1
    while frame.f_back and frame.f_globals.get("__name__", "").startswith("sbml_tpa."):
        frame, level = frame.f_back, level + 1
    warnings.warn(message, ModelWarning, stacklevel=level)
