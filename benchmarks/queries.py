"""The cost of questions to a finished solve, and of starting up."""

import subprocess
import sys
import tempfile
import time
from collections.abc import Callable
from pathlib import Path
from typing import Any

import numpy as np

import sbml_tpa as tpa
from benchmarks.measure import measure, report, timed

BOX = {"k1": (2.43e-4, 2.58e-4), "k2": (0.17, 0.19), "k3": (2134, 2266), "k4": (36.08, 38.63)}
POINTS = 1_000_000
# The product formula is timed on this many of the points, and gives their true values.
EXACT_POINTS = 20_000
COUNTS = np.arange(1000.0)
LOW = {"X": (None, 230)}
STARTS = {
    "import scipy.sparse.linalg": ["-c", "import scipy.sparse.linalg"],
    "import sbml_tpa": ["-c", "import sbml_tpa"],
    "sbml-tpa --help": ["-m", "sbml_tpa.cli", "--help"],
}

# Each statistic as a Surface, and from probabilities (points, counts).
STATISTICS: dict[str, tuple[Callable[[Any], Any], Callable[[Any], Any]]] = {
    "mean": (lambda s: s.mean("X"), lambda p: p @ COUNTS),
    "variance": (lambda s: s.variance("X"), lambda p: p @ COUNTS**2 - (p @ COUNTS) ** 2),
    "P(X ≤ 230)": (lambda s: s.probability(LOW), lambda p: p[:, :231].sum(axis=1)),
}
ANALYSES: dict[str, Callable[[Any], Any]] = {
    "marginal and modes at one point": lambda s: (s.at().marginal("X"), s.at().modes("X")),
    "a million samples": lambda s: s.at().sample(POINTS, seed=0),
    "average over 10,000 correlated samples": lambda s: s.average(_samples(10_000)),
    "8 sensitivities": lambda s: [tpa.sensitivity(x, k)() for x in (s, s.mean("X")) for k in BOX],
    "sobol": lambda s: tpa.sobol(s.mean("X")),
    "admissible": lambda s: tpa.admissible(s.probability(LOW), 0.4761, 0.05),
}


def statistic(path: str, name: str, layout: str) -> dict[str, float]:
    solution, (query, exact) = tpa.read_solution(path), STATISTICS[name]
    if layout == "grid":
        axes = [np.linspace(*ends, round(POINTS ** (1 / len(BOX)))) for ends in BOX.values()]
        points = dict(zip(BOX, np.meshgrid(*axes, sparse=True), strict=True))
    else:
        points = _samples(POINTS)
    with timed():
        values = query(solution)(points)
    chosen = np.random.default_rng(1).choice(values.size, EXACT_POINTS, replace=False)
    rates = [np.broadcast_to(points[k], values.shape).flat[chosen] for k in BOX]
    start = time.perf_counter()
    truth = np.concatenate([exact(_product_formula(*k)) for k in np.split(np.array(rates), 200, 1)])
    return {
        "points": values.size,
        "formula seconds": (time.perf_counter() - start) * values.size / EXACT_POINTS,
        "worst error / largest value": np.abs(values.flat[chosen] - truth).max() / truth.max(),
    }


def analysis(path: str, name: str) -> None:
    """The second call is timed, so that no import is."""
    solution = tpa.read_solution(path)
    ANALYSES[name](solution)
    with timed():
        ANALYSES[name](solution)


def main(long: bool = False) -> None:
    with tempfile.TemporaryDirectory() as folder:
        path = str(Path(folder, "schlogl.tpa"))
        tpa.solve(tpa.example("schlogl"), BOX).save(path)
        rows = [
            {"statistic": name, "layout": layout, **measure(statistic, path, name, layout)}
            for name in STATISTICS
            for layout in ("scattered", "grid")
        ]
        report("One statistic of Schlögl at a million parameter points", rows)
        rows = [{"question": name, **measure(analysis, path, name)} for name in ANALYSES]
        report("Questions to the Schlögl solution", rows)
    seconds = {name: _start_up(command, 15 if long else 5) for name, command in STARTS.items()}
    peer = seconds["import scipy.sparse.linalg"]
    report("Start-up", [{"what": k, "seconds": t, "ratio": t / peer} for k, t in seconds.items()])


def _samples(n: int) -> Any:
    import pandas as pd

    random = np.random.default_rng(0)
    return pd.DataFrame({name: random.uniform(*ends, n) for name, ends in BOX.items()})


def _product_formula(*rates: Any) -> Any:
    """The exact distribution (points, counts): each ratio p(x + 1) / p(x) is birth over death."""
    (k1, k2, k3, k4), x = (k[:, None] for k in rates), COUNTS[:-1]
    p = np.ones((len(k1), len(COUNTS)))
    ratios = (k2 * (x * (x - 1)) + k3) / (k1 * ((x + 1) * x * (x - 1)) + k4 * (x + 1))
    np.cumprod(ratios, axis=1, out=p[:, 1:])
    return p / p.sum(axis=1, keepdims=True)


def _start_up(arguments: list[str], repeats: int) -> float:
    """The best wall time of a fresh interpreter."""
    seconds = []
    for _ in range(repeats):
        start = time.perf_counter()
        subprocess.run([sys.executable, *arguments], check=True, capture_output=True)
        seconds.append(time.perf_counter() - start)
    return min(seconds)
