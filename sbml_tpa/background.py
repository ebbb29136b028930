"""Keeps a long call into LAPACK, NumPy or Numba from holding up the deadline and Ctrl-C.

Nothing can interrupt such a call. So it runs on a thread of its own, which its caller can leave
behind. The thread then ends at its next `check_deadline`. It is no daemon: OpenBLAS crashes if the
process exits under it.
"""

import threading
from collections.abc import Callable
from concurrent import futures
from contextvars import copy_context
from functools import wraps
from typing import Any, ParamSpec, TypeVar

import numpy as np

from sbml_tpa.deadline import check_deadline, deadline

Arguments = ParamSpec("Arguments")
Result = TypeVar("Result")

# About a tenth of a second of dense algebra, and of passes over an array.
LONG_FLOPS, LONG_NUMBERS = 1e9, 1e6
_POLL_SECONDS = 0.05
_NAME = "sbml-tpa-step"


class _Abandoned(BaseException):
    """Ends a step that nobody waits for."""


def interruptible(
    is_long: Callable[..., Any] = lambda *_: True,
) -> Callable[[Callable[Arguments, Result]], Callable[Arguments, Result]]:
    """Run the function in the background whenever `is_long` holds of its positional arguments.

    It must change nothing that outlives the solve, and its long calls must release the GIL:
    NumPy's do, and most in `scipy.linalg` do not.
    """

    def decorate(function: Callable[Arguments, Result]) -> Callable[Arguments, Result]:
        @wraps(function)
        def wrapper(*args: Arguments.args, **options: Arguments.kwargs) -> Result:
            if not is_long(*args):
                return function(*args, **options)
            check_deadline()
            if threading.current_thread().name.startswith(_NAME):
                return function(*args, **options)
            return _wait_for(lambda: function(*args, **options))

        return wrapper

    return decorate


def is_busy() -> bool:
    """Whether a step is still running. Python waits for those before it exits."""
    return any(thread.name.startswith(_NAME) for thread in threading.enumerate())


def _wait_for(call: Callable[[], Result]) -> Result:
    errors, abandoned, checking = np.geterr(), False, threading.Lock()

    def check() -> None:
        # The driver may pause a method within the caller's check, and then the step pauses too.
        with checking:
            if abandoned:
                raise _Abandoned

    def step() -> Result:
        with deadline(check), np.errstate(**errors):
            return call()

    pool = futures.ThreadPoolExecutor(1, _NAME)
    try:
        future = pool.submit(copy_context().run, step)
        while not futures.wait([future], _POLL_SECONDS).done:
            with checking:
                check_deadline()
        return future.result()
    finally:
        abandoned = True
        pool.shutdown(wait=False)
