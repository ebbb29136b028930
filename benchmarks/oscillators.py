"""Oscillators on the tube solver, beside Gillespie simulation to the same accuracy."""

import itertools
import time
from concurrent.futures import ProcessPoolExecutor
from contextlib import nullcontext
from typing import Any

import numpy as np

import sbml_tpa as tpa
from benchmarks.measure import measure, report, timed
from sbml_tpa.dynamics.simulation import simulate

TOL = 0.02
RANGE = (0.25, 0.4)
SPECIES = ("CP", "pM", "M", "Y", "YP")
# For each k1 the means, the standard deviations and P(M > 400), simulated for 200,000 time units.
REFERENCE = {
    0.25: ((43.31, 250.81, 300.03, 43.34, 125.06), (6.56, 55.0, 45.26, 6.64, 18.75), 0.0201),
    0.30: ((42.43, 389.51, 250.01, 44.26, 124.96), (6.66, 194.36, 127.12, 6.90, 57.21), 0.1360),
    0.35: ((41.22, 547.06, 214.30, 45.69, 125.02), (6.92, 332.42, 198.34, 7.44, 101.19), 0.1668),
    0.40: ((40.58, 638.76, 187.54, 46.51, 125.02), (7.08, 381.84, 209.0, 7.77, 120.15), 0.1459),
}
REPRESSILATOR = """
    => A; s*GA + 1; A => ; A; => GA; u*(1 - GA); GA => ; u*(C/K)^3*GA
    => B; s*GB + 1; B => ; B; => GB; u*(1 - GB); GB => ; u*(A/K)^3*GB
    => C; s*GC + 1; C => ; C; => GC; u*(1 - GC); GC => ; u*(B/K)^3*GC
    A = 20; B = 0; C = 0; GA = 1; GB = 0; GC = 0; s = 36; K = 5; u = 10
"""
EVENTS, SAMPLES, BATCHES = 100_000_000, 8_000_000, 20


def reference_errors(distribution: Any, k1: float) -> dict[str, float]:
    """The worst relative errors of the means and deviations, and that of the probability."""
    means, deviations, high = REFERENCE[k1]
    found = np.array([(distribution.mean(s), distribution.variance(s) ** 0.5) for s in SPECIES])
    errors = np.abs(found / np.transpose([means, deviations]) - 1).max(axis=0)
    return {
        "mean error": errors[0],
        "deviation error": errors[1],
        "P(M > 400) error": abs(distribution.probability({"M": (401, None)}) - high),
    }


def small(name: str) -> dict[str, float]:
    source = REPRESSILATOR if name == "repressilator" else tpa.example("cell_cycle")
    solution = _solve(tpa.load(source, system_size=1 if name == "repressilator" else 0.1))
    return _figures(solution) | _simulated(solution)


def one_point(k1: float) -> dict[str, float]:
    solution = _solve(tpa.load(tpa.example("cell_cycle"), parameters={"k1": k1}))
    return _figures(solution) | reference_errors(solution.at(), k1) | _simulated(solution)


def whole_range(workers: int) -> dict[str, float]:
    with ProcessPoolExecutor(workers) if workers > 1 else nullcontext() as pool:
        solution = _solve(tpa.load(tpa.example("cell_cycle")), vary={"k1": RANGE}, executor=pool)
    errors = [reference_errors(solution.at(k1=k1), k1) for k1 in REFERENCE]
    points = tpa.bifurcation(solution, "k1", species=("pM", "M")).stochastic.points
    return {
        **_figures(solution),
        **{key: max(each[key] for each in errors) for key in errors[0]},
        "ring at k1": min((p.value for p in points if p.kind == "ring"), default=np.nan),
    }


def main(long: bool = False) -> None:
    names = ("repressilator", "cell cycle at a tenth of its size")
    report("Small oscillators", [{"model": name, **measure(small, name)} for name in names])
    if long:
        report("Cell cycle at one k1", [{"k1": k1, **measure(one_point, k1)} for k1 in (0.3, 0.4)])
        rows = [{"processes": n, **measure(whole_range, n, timeout=3600)} for n in (1, 2)]
        report("Cell cycle for k1 from 0.25 to 0.4 (peak memory of the main process)", rows)


def _solve(network: tpa.Network, **options: Any) -> tpa.Solution:
    with timed():
        return tpa.solve(network, tol=TOL, **options)


def _figures(solution: tpa.Solution) -> dict[str, float]:
    return {"stored numbers": solution.report.storage, "estimated error": solution.report.error}


def _simulated(solution: tpa.Solution) -> dict[str, float]:
    """How long simulation takes, from the noise of one run, which falls as one over √time.

    The noise of a marginal is half the distance between those of the two halves of the run. That
    of a mean or deviation is two standard errors over batches.
    """
    start = time.perf_counter()
    counts = simulate(solution.system, events=EVENTS, samples=SAMPLES).counts[SAMPLES // 200 :]
    seconds = time.perf_counter() - start
    noise = 0.0
    for pair in itertools.combinations(counts.T, 2):
        cells = np.ravel_multi_index(pair, [x.max() + 1 for x in pair])
        first, second = (
            np.bincount(h, minlength=cells.max() + 1) for h in np.array_split(cells, 2)
        )
        noise = max(noise, np.abs(first - second).sum() / len(cells))
    batches = np.array([(b.mean(axis=0), b.std(axis=0)) for b in np.array_split(counts, BATCHES)])
    spread = 2 * (batches.std(axis=0) / batches.mean(axis=0)).max() / np.sqrt(BATCHES)
    return {
        "Gillespie seconds, marginals to tol": seconds * (noise / TOL) ** 2,
        "Gillespie seconds, moments to 1%": seconds * (spread / 0.01) ** 2,
    }
