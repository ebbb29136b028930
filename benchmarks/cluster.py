"""What workers gain: measured with two, and estimated for 100 from the sizes of the tasks.

A job alternates serial work with rounds of independent tasks. The estimate keeps the serial
work, deals each round's tasks out to the workers, and adds the cost of sending them.
"""

import hashlib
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

import numpy as np

import sbml_tpa as tpa
from benchmarks.direct import BOXES
from benchmarks.measure import measure, report, timed
from sbml_tpa.arrays import Floats
from sbml_tpa.inference.genes.spread import WAVE
from sbml_tpa.solvers.workers import Workers

THREE_STAGE = """
Off => On; kon*Off; On => Off; On
On => On + M; km*On; M => ; M; M => M + P; kp*M; P => ; 0.1*P
Off = 1; On = 0; M = 0; P = 0; kon = 1; km = 10; kp = 5
"""
GENE_BOX = {"km": tpa.LogRange(2, 50), "kp": tpa.LogRange(1, 20)}
GENOME = {"kon": tpa.LogRange(0.01, 100), "koff": tpa.LogRange(0.01, 1000)}
GENOME["ksyn"] = tpa.LogRange(1, 10_000)
SOLVES: dict[str, tuple[str, dict[str, Any]]] = {
    "wide box": (THREE_STAGE, {"vary": GENE_BOX, "tol": 3e-4}),
    "simulation": (
        THREE_STAGE,
        {"vary": {"km": (5, 10), "kp": (2, 4)}, "tol": 0.025, "method": "simulation"},
    ),
    "FitzHugh-Nagumo": (tpa.example("fitzhugh_nagumo"), {"vary": BOXES["fitzhugh_nagumo"]}),
    "cell cycle": (tpa.example("cell_cycle"), {"vary": {"k1": (0.25, 0.4)}, "tol": 0.02}),
}
QUICK, LONG = ["wide box", "simulation", "genes"], ["FitzHugh-Nagumo", "cell cycle"]
GENES, CELLS, ALL_GENES = 1000, 200, 100_000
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
    rounds, sizing = [], []

    def record(_: Any, function: Callable[..., Any], items: Iterable[Any], __: Any) -> list[Any]:
        listed, results, seconds, outer = list(items), [], [], len(rounds)
        for item in listed:
            start = time.process_time()
            results.append(function(lambda: None, item))
            seconds.append(time.process_time() - start)
        start = time.process_time()
        sizes = len(pickle.dumps(function)), len(pickle.dumps((listed, results)))
        rounds[outer:] = [Round(seconds, *sizes)]  # rounds within a task stay on its worker
        sizing.append(time.process_time() - start)
        return results

    with ThreadPoolExecutor(1) as pool:
        _job(name, pool, small=True)
        start = time.process_time()
        with mock.patch.object(Workers, "map", record):
            _job(name, pool)
    whole = time.process_time() - start - sum(sizing)
    tasks = [seconds for each in rounds for seconds in each.seconds]
    copies = ALL_GENES // GENES if name == "genes" else 1
    dealt = _in_waves(rounds, copies) if name == "genes" else rounds
    estimate = copies * (whole - sum(tasks)) + sum(each.spread(WORKERS) for each in dealt)
    return {
        "CPU seconds": whole,
        "rounds": len(rounds),
        "tasks": len(tasks),
        "share in tasks": sum(tasks) / whole,
        f"gain from {WORKERS}, estimated": copies * whole / estimate,
    }


def on_dask(name: str, workers: int) -> dict[str, Any]:
    """On a cluster that is running already, and has the package loaded."""
    from distributed import Client, LocalCluster

    options = {"threads_per_worker": 1, "host": "127.0.0.1", "dashboard_address": None}
    with LocalCluster(n_workers=workers, **options) as cluster, Client(cluster) as client:
        _job(name, client, small=True)
        client.run(_job, name, None, True)
        with timed():
            answers = _job(name, client)
    return {"digest": hashlib.sha256(answers.tobytes()).hexdigest()}


def main(long: bool = False) -> None:
    rows = []
    for name in QUICK + LONG * long:
        sizes = measure(task_sizes, name, timeout=3600)
        one, two = (measure(on_dask, name, workers, timeout=3600) for workers in (1, 2))
        for run_only in ("seconds", "cpu_seconds", "peak_mib"):
            sizes.pop(run_only, None)
        rows.append(
            {"job": name, **sizes, "1 worker, s": one["seconds"], "2 workers, s": two["seconds"]}
            | {"gain from 2": one["seconds"] / two["seconds"]}
            | {"same result": "digest" in one and one["digest"] == two["digest"]}
        )
    report(f"What Dask workers gain (the estimate for genes is for {ALL_GENES:,})", rows)


def _job(name: str, executor: Any, small: bool = False) -> Floats:
    """Some of its answers. A `small` one only loads and compiles what the job needs."""
    warnings.simplefilter("ignore", tpa.ModelWarning)
    if name == "genes":
        rng, genes = np.random.default_rng(0), 4 if small else GENES
        kon, koff, ksyn = np.exp(rng.uniform(*np.log([[0.3, 0.5, 20], [2, 3, 100]]), (genes, 3))).T
        table = rng.poisson(ksyn * rng.beta(kon, koff, (CELLS, genes)))
        model = tpa.example("telegraph")
        found = tpa.fit_genes(model, table, species="mRNA", vary=GENOME, executor=executor)
        return found[[*GENOME, "log_likelihood"]].to_numpy()
    model, options = SOLVES[name]
    if small:
        model, options = THREE_STAGE, {"tol": 0.1, "method": options.get("method", "auto")}
    solution = tpa.solve(model, executor=executor, **options)
    point = {key: min(span) for key, span in options.get("vary", {}).items()}
    means = [solution.at(point).mean(species) for species in solution.network.species]
    return np.array([solution.report.error, *means])


def _in_waves(rounds: list[Round], copies: int) -> list[Round]:
    """So many times the tasks, in the rounds that `fit_genes` makes of them for all workers."""
    tasks = [seconds for each in rounds for seconds in each.seconds]
    traffic, size = sum(each.traffic for each in rounds) // len(tasks), WAVE * WORKERS
    tasks = [seconds for seconds in tasks for _ in range(copies)]
    waves = (tasks[start : start + size] for start in range(0, len(tasks), size))
    return [Round(wave, rounds[0].shared, traffic * len(wave)) for wave in waves]
