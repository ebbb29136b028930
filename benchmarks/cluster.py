"""What workers gain: measured with two, and estimated for 100 from the sizes of the tasks.

A solve alternates serial work with rounds of independent tasks. The estimate keeps the serial
work, deals each round's tasks out to the workers, and adds the cost of sending them.
"""

import heapq
import math
import pickle
import time
import warnings
from collections.abc import Callable, Iterable
from concurrent.futures import ThreadPoolExecutor
from dataclasses import dataclass
from typing import Any
from unittest import mock

import sbml_tpa as tpa
from benchmarks.direct import BOXES
from benchmarks.measure import measure, report, timed
from sbml_tpa import solve
from sbml_tpa.solvers.workers import Workers, open_executor

CASES: dict[str, dict[str, Any]] = {
    "schlogl": {"vary": BOXES["schlogl"]},
    "fitzhugh_nagumo": {"vary": BOXES["fitzhugh_nagumo"]},
    "cascade": {"vary": {"k0": (0.5, 0.9), "v": (0.8, 1.2), "K": (4, 6)}},
    "cell_cycle": {"vary": {"k1": (0.25, 0.4)}, "tol": 0.02},
}
WORKERS = 100
# Assumed, not measured: a 10 Gbit/s link to the scheduler, and the time it takes for a task.
BYTES_A_SECOND, SECONDS_A_TASK = 1e9, 2e-3


@dataclass(frozen=True)
class Round:
    seconds: list[float]
    shared: int  # bytes of the function, which each worker needs
    traffic: int  # bytes of the items and the results

    def spread(self, workers: int) -> float:
        """The time until the last task ends, if each goes to the worker that is free first."""
        free = [0.0] * workers
        for seconds in self.seconds:
            heapq.heapreplace(free, free[0] + seconds)
        # The function goes to the scheduler, to one worker, and on from those that have it.
        hops = 2 + math.log2(max(1, min(workers, len(self.seconds))))
        sending = (hops * self.shared + self.traffic) / BYTES_A_SECOND
        return max(free) + sending + SECONDS_A_TASK * len(self.seconds)


def task_sizes(name: str) -> dict[str, Any]:
    """In CPU seconds, so that other work on the machine does not count."""
    network, rounds, sizing = _network(name), [], []

    def record(_: Any, function: Callable[[Any], Any], items: Iterable[Any], __: Any) -> list[Any]:
        listed, results, seconds = list(items), [], []
        for item in listed:
            start = time.process_time()
            results.append(function(item))
            seconds.append(time.process_time() - start)
        start = time.process_time()
        sizes = len(pickle.dumps(function)), len(pickle.dumps((listed, results)))
        rounds.append(Round(seconds, *sizes))
        sizing.append(time.process_time() - start)
        return results

    start = time.process_time()
    with mock.patch.object(Workers, "map", record), ThreadPoolExecutor(1) as pool, timed():
        solve(network, executor=pool, **CASES[name])
    whole = time.process_time() - start - sum(sizing)
    tasks = sorted(seconds for each in rounds for seconds in each.seconds) or [0.0]
    serial = whole - sum(tasks)
    return {
        "rounds": len(rounds),
        "tasks": sum(len(each.seconds) for each in rounds),
        "median task, seconds": tasks[len(tasks) // 2],
        "MiB sent": sum(each.shared + each.traffic for each in rounds) / 2**20,
        "share in tasks": sum(tasks) / whole,
        f"gain from {WORKERS}, estimated": whole
        / (serial + sum(r.spread(WORKERS) for r in rounds)),
    }


def on_two_processes(name: str) -> None:
    """The time includes starting them."""
    network = _network(name)
    with timed(), open_executor(workers=2) as executor:
        solve(network, executor=executor, **CASES[name])


def main(long: bool = False) -> None:
    rows = []
    for name in CASES if long else list(CASES)[:2]:
        alone = measure(task_sizes, name, timeout=3600)
        two = measure(on_two_processes, name, timeout=3600)
        rows.append({"model": name, **alone, "gain from 2": alone["seconds"] / two["seconds"]})
    report("What workers gain", rows)


def _network(name: str) -> tpa.Network:
    with warnings.catch_warnings():
        warnings.simplefilter("ignore", tpa.ModelWarning)
        return tpa.load(tpa.example(name))
