"""Independent solves on a `concurrent.futures.Executor` or a Dask `Client`."""

import math
import multiprocessing
import os
import pickle
import pkgutil
import platform
import sys
import time
import uuid
import warnings
from collections.abc import Callable, Iterator, Sequence
from concurrent import futures
from contextlib import contextmanager
from functools import partial
from typing import Any

from sbml_tpa.deadline import Check, check_deadline
from sbml_tpa.errors import TpaError
from sbml_tpa.solvers.cancellation import Cancellation
from sbml_tpa.version import __version__

# A function of an item. It is also handed a check, which raises once its result is not wanted.
Task = Callable[[Check, Any], Any]

# How often a wait wakes to check the deadline and the cluster.
_POLL_SECONDS = 0.1
# Time for a scheduler to answer.
_CONNECT_SECONDS = 5.0
# Time for it to count its workers, after which the wait goes on without the count.
_ANSWER_SECONDS = 1.0
# A cluster may be without workers this long: enough to restart one, or for a short queue.
_NO_WORKER_SECONDS = 30.0
# A few batches of items for each worker even out the load. In a pool of processes the function,
# with the operators that it holds, travels with each batch, so a heavy one gets only one.
_BATCHES_PER_WORKER, _HEAVY_BYTES = 4, 4 << 20
# Work for an empty cluster is cut up for this many workers, as an adaptive one grows by its tasks.
_COMING = 25
# Asks for the package's version in words of the standard library, which any worker has.
_ASK_VERSION = (pkgutil.resolve_name, "sbml_tpa:__version__")


class Workers:
    """The user's executor, behind one `map` that never hangs and fails only with TpaError."""

    def __init__(self, executor: Any) -> None:
        distributed = sys.modules.get("distributed")
        is_client = distributed is not None and isinstance(executor, distributed.Client)
        if not (is_client or isinstance(executor, futures.Executor)):
            raise TpaError(
                "executor must be a concurrent.futures.Executor or a Dask Client, "
                f"not {type(executor).__name__}."
            )
        self._client = executor if is_client else None
        self._executor = executor.get_executor(pure=False) if is_client else executor
        self._pickles = is_client or isinstance(executor, futures.ProcessPoolExecutor)

    def verify(self) -> None:
        """Raise TpaError unless the workers answer, and have this version of the package."""
        with _as_tpa_error():
            if self._client is None:
                (version,) = self._gather(
                    [_ASK_VERSION], lambda _: check_deadline(), Cancellation()
                )
                versions = {version}
            else:
                self.count_workers()
                answers = self._client.run(*_ASK_VERSION, on_error="return").values()
                # A worker that dies just now is the scheduler's to replace.
                versions = {answer for answer in answers if not isinstance(answer, OSError)}
            for version in versions - {__version__}:
                if isinstance(version, Exception):
                    raise version
                raise TpaError(
                    f"A worker has sbml-tpa {version}, and this process has {__version__}: "
                    "install the same version on every worker."
                )

    def map(self, function: Task, items: Sequence[Any], report: Callable[[int], None]) -> list[Any]:
        """`function` of each item, in order. `report(items done)` is called while waiting."""
        with _as_tpa_error(), one_blas_thread():
            cancellation = Cancellation()
            task: Any = partial(_run_batch, function, _process_identity(), cancellation)
            shares = _BATCHES_PER_WORKER
            if self._pickles:
                task = pickle.dumps(task)
                shares = 1 if len(task) > _HEAVY_BYTES and self._client is None else shares
            size = math.ceil(len(items) / (shares * (self.count_workers() or _COMING))) or 1
            batches = [items[start : start + size] for start in range(0, len(items), size)]
            calls: list[tuple[Any, ...]] = [(task, batch) for batch in batches]
            if self._pickles and items:
                # As bytes, since Dask would search lists and tuples for its own keys.
                task = self._share(task)
                calls = [(_run_pickled, task, pickle.dumps(batch)) for batch in batches]
            results = self._gather(
                calls, lambda done: report(min(done * size, len(items))), cancellation
            )
        return [result for batch in results for result in batch]

    def _share(self, task: bytes) -> Any:
        """On a cluster, send it once, as a task's result: unlike scattered data, that is made
        again if its worker dies."""
        if self._client is None:
            return task
        with warnings.catch_warnings():
            warnings.filterwarnings("ignore", "Sending large graph")
            return self._client.submit(bytes, task, key=f"sbml-tpa-{uuid.uuid4().hex}")

    def _gather(
        self,
        calls: Sequence[tuple[Any, ...]],
        report: Callable[[int], None],
        cancellation: Cancellation,
    ) -> list[Any]:
        submitted: list[futures.Future[Any]] = []
        # Only time with tasks waiting counts: an adaptive cluster is empty between two rounds.
        staffed_at = time.monotonic()
        try:
            submitted.extend(self._executor.submit(*call) for call in calls)
            pending = set(submitted)
            while pending:
                report(len(submitted) - len(pending))
                done, pending = futures.wait(pending, _POLL_SECONDS, futures.FIRST_EXCEPTION)
                for future in done | {future for future in pending if future.cancelled()}:
                    future.result()
                if done or self.count_workers():
                    staffed_at = time.monotonic()
                elif time.monotonic() - staffed_at > _NO_WORKER_SECONDS:
                    raise TpaError(
                        f"The Dask scheduler has shown no worker for {_NO_WORKER_SECONDS:g} s: "
                        "start some, and call client.wait_for_workers(1) first if they wait in a "
                        "queue."
                    )
            return [future.result() for future in submitted]
        finally:
            cancellation.cancel(submitted)

    def count_workers(self) -> int:
        """How many tasks can run at once. Raises if a cluster is gone."""
        if self._client is None:
            return getattr(self._executor, "_max_workers", None) or os.cpu_count() or 1
        if self._client.status != "running":
            raise TpaError(
                f"The Dask scheduler cannot be reached (the client is {self._client.status}): "
                "connect a new Client, or leave executor out."
            )
        try:
            return sum(self._client.nthreads(callback_timeout=_ANSWER_SECONDS).values())
        except OSError:
            return 0  # busy or gone: the client's status, or the wait for a worker, will tell which


@contextmanager
def open_executor(workers: int | None = None, scheduler: str | None = None) -> Iterator[Any]:
    """What to pass as `executor=`: local processes, a client of a Dask scheduler, or None."""
    if workers is not None and scheduler is not None:
        raise TpaError("Give either a number of workers or a scheduler's address, not both.")
    if workers is not None and workers < 1:
        raise TpaError(f"The number of workers must be at least 1, not {workers}.")
    if scheduler is not None:
        with _connect(scheduler) as client:
            yield client
    elif workers is None or workers == 1:
        yield None
    else:
        # Forking a process that has BLAS threads can deadlock.
        pool = futures.ProcessPoolExecutor(workers, multiprocessing.get_context("spawn"))
        try:
            yield pool
        except BaseException:
            # Shutting down would wait for the running solves, which nobody wants any more.
            for process in list((getattr(pool, "_processes", None) or {}).values()):
                process.terminate()
            raise
        finally:
            pool.shutdown(cancel_futures=True)


def _connect(address: str) -> Any:
    try:
        from distributed import Client
    except ImportError as error:
        raise TpaError("A scheduler needs Dask: pip install 'dask[distributed]'.") from error
    if not address.strip():
        raise TpaError("The scheduler's address is empty: give one such as tcp://host:8786.")
    try:
        return Client(address, timeout=_CONNECT_SECONDS, set_as_default=False)
    except (OSError, ValueError, RuntimeError) as error:
        raise TpaError(
            f"The Dask scheduler at {address} cannot be reached ({error}): "
            "check the address, and that the scheduler is running."
        ) from error


@contextmanager
def _as_tpa_error() -> Iterator[None]:
    try:
        yield
    except (TpaError, MemoryError):
        raise
    except ImportError as error:
        raise TpaError(
            f"A worker cannot import what it needs ({error}): install sbml-tpa on every worker."
        ) from error
    except futures.BrokenExecutor as error:
        raise TpaError(
            f"A worker died, and the executor with it ({error}). If it ran out of memory, use "
            'fewer workers. A script that starts processes needs `if __name__ == "__main__":`.'
        ) from error
    except futures.CancelledError as error:
        raise TpaError(
            "A task was cancelled: the executor was shut down, or its scheduler was lost."
        ) from error
    except Exception as error:
        raise TpaError(f"A task failed on the executor: {type(error).__name__}: {error}") from error


def one_blas_thread() -> Any:
    """A context in which BLAS takes one thread.

    Workers fill the cores already. Without them, the thread pools of NumPy's and SciPy's BLAS
    contend on small matrices, which made AMEn several times slower.
    """
    # SciPy has a BLAS of its own, which has to be loaded before it can be limited.
    import scipy.linalg  # noqa: F401
    from threadpoolctl import threadpool_limits

    return threadpool_limits(limits=1)


def _process_identity() -> tuple[str, int]:
    return platform.node(), os.getpid()


def _run_batch(
    function: Task, caller: tuple[str, int], cancellation: Cancellation, batch: Sequence[Any]
) -> list[Any]:
    if _process_identity() != caller:
        # The limit is the whole process's, and stays: lifting it would free the worker's other
        # threads too. The caller's own process is limited, and restored, by `Workers.map`.
        one_blas_thread()
    check_wanted = cancellation.checker()
    return [function(check_wanted, item) for item in batch]


def _run_pickled(task: bytes, batch: bytes) -> list[Any]:
    return pickle.loads(task)(pickle.loads(batch))
