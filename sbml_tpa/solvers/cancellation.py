"""Stops tasks that are running already, which `Future.cancel` cannot."""

import os
import sys
import tempfile
import time
import uuid
from collections.abc import Sequence
from concurrent.futures import CancelledError, Future
from contextlib import suppress
from pathlib import Path
from typing import Any

from sbml_tpa.deadline import Check

# How often a task looks for the file.
_LOOK_SECONDS = 0.1


class Cancellation:
    """Travels with the tasks of one round.

    Threads and processes on this machine learn of it by a file, which exists from the cancellation
    until the last of them has stopped. A Dask worker is told by its scheduler.
    """

    def __init__(self) -> None:
        try:
            folder = tempfile.gettempdir()
        except OSError:
            folder = os.devnull  # with nowhere to write, running tasks finish
        self._path = Path(folder, f"sbml-tpa-{uuid.uuid4().hex}.cancelled")

    def cancel(self, submitted: Sequence[Future[Any]]) -> None:
        """Those that are done stay as they are."""
        running = {future for future in submitted if not future.cancel() and not future.done()}
        if not running:
            return

        def stopped(future: Future[Any]) -> None:
            running.discard(future)
            if not running:
                with suppress(OSError):
                    self._path.unlink()

        with suppress(OSError):
            self._path.touch(exist_ok=False)
        for future in list(running):
            future.add_done_callback(stopped)

    def checker(self) -> Check:
        """For the task that calls this: a function that raises once it has been cancelled."""
        return _dask_checker() or self._file_checker()

    def _file_checker(self) -> Check:
        due = 0.0

        def check() -> None:
            nonlocal due
            if time.monotonic() >= due:
                if os.path.exists(self._path):
                    raise CancelledError
                due = time.monotonic() + _LOOK_SECONDS

        return check


def _dask_checker() -> Check | None:
    """A worker lets a cancelled task run on, and only marks its state. None outside a worker."""
    if (distributed := sys.modules.get("distributed")) is None:
        return None
    try:
        worker = distributed.get_worker()
        task = worker.state.tasks[worker.get_current_task()]
    except (ValueError, KeyError):
        return None

    def check() -> None:
        if task.state == "cancelled":
            # Unlike an error, this does no harm if the scheduler wants the task after all.
            raise distributed.Reschedule

    return check
