"""The fast solve on the reference models of one and two species, beside SciPy and RoadRunner."""

import itertools
import math
import time
import warnings
from collections.abc import Callable
from typing import Any

import numpy as np
from scipy import linalg, sparse
from scipy.sparse.linalg import splu

import sbml_tpa as tpa
from benchmarks.measure import measure, report, timed
from sbml_tpa import solve
from tests import truth

FITZHUGH_NAGUMO = {"k1": 0.2, "k2": 0.112, "k3": 2.5, "k4": 0.105}
BOXES: dict[str, dict[str, Any]] = {
    "schlogl": {
        "k1": (2.43e-4, 2.58e-4),
        "k2": (0.17, 0.19),
        "k3": (2134, 2266),
        "k4": (36.08, 38.63),
    },
    "telegraph": {
        "kon": tpa.LogRange(0.3, 5),
        "koff": tpa.LogRange(1, 30),
        "ksyn": tpa.LogRange(30, 600),
    },
    "gene_expression": {},
    "fitzhugh_nagumo": {name: (0.85 * k, 1.15 * k) for name, k in FITZHUGH_NAGUMO.items()},
}
# The counts of each peer's lattice. That of gene expression is as tight as tol allows.
LATTICES = {"gene_expression": ((55, 150), (1500, 2550)), "fitzhugh_nagumo": ((0, 1999), (0, 799))}
PAPER_POINTS = 64**4
SIMULATED_SECONDS = 10


def solve_box(name: str, checks: int) -> dict[str, Any]:
    """The true error is the worst at up to `checks` corners and as many random points."""
    network, box = _network(name), BOXES[name]
    with timed():
        solution = solve(network, box)
    random = np.random.default_rng(1)
    corners = [dict(zip(box, ends, strict=True)) for ends in itertools.product(*box.values())]
    points = [corners[index] for index in random.permutation(len(corners))[:checks]]
    points += [{k: random.uniform(*box[k]) for k in box} for _ in range(checks * bool(box))]
    return {
        "stored numbers": solution.report.storage,
        "reported error": solution.report.error,
        "true error": max(truth.distance(solution.at(k), *_truth(name, k)) for k in points),
    }


def banded_point(name: str) -> dict[str, float]:
    """The best time of `solve_banded` on a band of the model's shape, assembly not counted."""
    network = _network(name)
    if name == "schlogl":
        generator, reach, pin = _generator(network, np.arange(1000)[:, None], (1000,)), 1, 396
    else:
        counts, on = np.divmod(np.arange(2 * 750), 2)
        states = np.stack([1 - on, on, counts], axis=1)
        generator, reach, pin = _generator(network, states, (750, 2), (2, 1)), 2, 100
    band = np.zeros((2 * reach + 1, generator.shape[0]))
    entries = generator.tocoo()
    band[reach + entries.row - entries.col, entries.col] = entries.data
    rhs = -generator[:, [pin]].toarray().ravel()
    band[:, pin] = np.arange(2 * reach + 1) == reach
    return {
        "seconds": _best(
            lambda: linalg.solve_banded((reach, reach), band, rhs, check_finite=False), 2000
        )
    }


def formula_point() -> dict[str, float]:
    """Schlögl's product formula, vectorised over 200 points: the fastest peer that we know."""
    x = np.arange(1000.0)
    k1, k2, k3, k4 = (np.full((200, 1), ends[0]) for ends in BOXES["schlogl"].values())
    pairs, triples = x * (x - 1), x * (x - 1) * (x - 2)

    def evaluate() -> Any:
        p = np.cumprod((k2 * pairs[:-1] + k3) / (k1 * triples[1:] + k4 * x[1:]), axis=1)
        return p / (1 + p.sum(axis=1, keepdims=True))

    return {"seconds": _best(evaluate, 30) / 200}


def lattice_point(name: str) -> dict[str, float]:
    """One tuned sparse LU and its solve, assembly not counted."""
    network, ends = _network(name), LATTICES[name]
    shape = tuple(high - low + 1 for low, high in ends)
    states = np.indices(shape).reshape(2, -1).T + [low for low, _ in ends]
    generator = _generator(network, states, shape)
    shifted = sparse.csc_array(1e-10 * sparse.eye_array(len(states)) - generator)
    with timed():
        factors = splu(shifted, "MMD_AT_PLUS_A", 0, options={"SymmetricMode": True})
        factors.solve(np.ones(len(states)))
    return {"states": len(states)}


def simulated_point() -> dict[str, float]:
    """RoadRunner's Gillespie on Schlögl, and its time to 1e-3 by the square-root law."""
    import tellurium as te

    text = tpa.example("schlogl").replace("X^3", "X*(X - 1)*(X - 2)").replace("X^2", "X*(X - 1)")
    r, counts = te.loada(text), np.zeros(1001)
    r.setIntegrator("gillespie")
    r.integrator.seed, r.integrator.variable_step_size = 1, False
    start, clock = time.perf_counter(), 0
    while (spent := time.perf_counter() - start) < SIMULATED_SECONDS:
        path = r.simulate(clock, clock + 10, 1001, ["X"])[1:, 0]
        counts += np.bincount(path.astype(int), minlength=len(counts))
        clock += 10
    error = np.abs(counts / counts.sum() - truth.birth_death(_network("schlogl"), 1000)).sum()
    return {"seconds": spent, "true error": error, "seconds to 1e-3": spent * (error / 1e-3) ** 2}


def volume(factor: float) -> dict[str, float]:
    network = _network("fitzhugh_nagumo", parameters={"V": 2000 * factor})
    with timed():
        solution = solve(network)
    return {"mean of X1": solution.at().mean("X1"), "reported error": solution.report.error}


def main(long: bool = False) -> None:
    rows = []
    for name, box in BOXES.items():
        costly = name == "fitzhugh_nagumo"
        ours = measure(solve_box, name, (2 if long else 1) if costly else 40, timeout=1200)
        banded = name not in LATTICES
        peer = measure(banded_point if banded else lattice_point, name)
        rows.append(
            {"model": name, "parameters": len(box), **ours}
            | {"peer": "solve_banded" if banded else "splu", "peer seconds": peer["seconds"]}
            | {"points to break even": ours["seconds"] / peer["seconds"]}
        )
    report("One solve over the box, beside one peer solve at one point", rows)

    ours, simulated = rows[0]["seconds"], measure(simulated_point)
    peers = {
        "solve_banded": rows[0]["peer seconds"],
        "product formula": measure(formula_point)["seconds"],
        "Gillespie to 1e-3 (extrapolated)": simulated["seconds to 1e-3"],
    }
    rows = [
        {"peer": peer, "seconds a point": each, "points to break even": math.ceil(ours / each)}
        | {"times slower at 64⁴ points": each * PAPER_POINTS / ours}
        for peer, each in peers.items()
    ]
    report("Schlögl over the paper's grid", rows)

    rows = [{"V": 2000 * factor, **measure(volume, factor)} for factor in (1, 10)]
    rows = [row | {"times the first": row["seconds"] / rows[0]["seconds"]} for row in rows]
    report("FitzHugh-Nagumo at one point, by volume", rows)


def _network(name: str, **options: Any) -> tpa.Network:
    with warnings.catch_warnings():
        warnings.simplefilter("ignore", tpa.ModelWarning)
        return tpa.load(tpa.example(name), **options)


def _truth(name: str, point: dict[str, float]) -> tuple[list[str], Any]:
    network = _network(name)
    if name == "schlogl":
        return ["X"], truth.birth_death(network, 1000, point)
    if name == "telegraph":
        return ["mRNA"], truth.poisson_beta(**point, high=900)
    highs = (180, 2900) if name == "gene_expression" else (1999, 799)
    return list(network.species), truth.lattice_solution(network, highs, point)


def _generator(network: tpa.Network, states: Any, shape: tuple[int, ...], axes: Any = None) -> Any:
    """The master equation on `states`, whose `axes` fill a box of that shape in order."""
    axes = list(axes or range(len(shape)))
    places = states[:, axes] - states[:, axes].min(axis=0)
    jumps = sparse.csc_array((len(states), len(states)))
    for change, rates in zip(network.stoichiometry, network.propensities(states).T, strict=True):
        targets = places + change[axes]
        inside = np.flatnonzero(((targets >= 0) & (targets < shape)).all(axis=1))
        ends = np.ravel_multi_index(targets[inside].T, shape)
        jumps = jumps + sparse.csc_array((rates[inside], (ends, inside)), shape=jumps.shape)
    return jumps - sparse.diags_array(jumps.sum(axis=0))


def _best(function: Callable[[], Any], repeats: int) -> float:
    times = []
    for _ in range(repeats):
        start = time.perf_counter()
        function()
        times.append(time.perf_counter() - start)
    return min(times)
