"""Networks of 9 to 100 species, beside ttpy's AMEn and RoadRunner's Gillespie simulation."""

import itertools
import time
import tracemalloc
from collections.abc import Callable, Mapping
from functools import cache, partial
from operator import itemgetter
from typing import Any

import numpy as np
from scipy import sparse, stats

import sbml_tpa as tpa
from benchmarks.measure import measure, report, timed, ttpy_python
from sbml_tpa.adapters import ttpy
from sbml_tpa.arrays import Floats
from sbml_tpa.solvers.workers import one_blas_thread
from sbml_tpa.tt.distance import marginal_distance, marginals
from sbml_tpa.tt.matrix import from_terms
from sbml_tpa.tt.train import TensorTrain

TOL = 1e-3
RATES = {"k0": 0.7, "v": 1.0, "K": 5.0, "g": 0.07}
BOX = {"k0": (0.5, 0.9), "v": (0.8, 1.2), "K": (4.0, 6.0)}
PAPER = {"chain": "283 min, 7.28e5 numbers"}
REPRESSOR_MEANS = {
    "A": (0.5558, 1.667, 1.092),
    "B": (0.4852, 1.617, 1.186),
    "C": (0.5333, 1.380, 1.254),
}
EXACT_COUNTS = 38
# ttpy's counts and tolerance for each goal are about the cheapest that reach it.
TTPY_SETTINGS = {"X1 and X3": (26, 1e-3), "all pairs": (27, 3e-4)}
# Ours reaches X1 and X3 at this tol, with room to spare. A looser one costs no less.
LOOSE_TOL = 0.02
# Runs this short are noisy. So the solvers take turns, and each counts with its best.
TURNS = 9
TTPY_SHIFT, TTPY_STEPS = 0.01, 8
# Time units that one call of the simulation covers, in so many samples, and the seconds it gets.
SPAN, SAMPLES, SIMULATION_SECONDS = {"chain": 2000, "cascade": 100_000}, 20_000, 4

Marginals = Callable[[str], Floats]


def cascade_text(species: int, own_rates: int = 0) -> str:
    """The cascade, in which the first `own_rates` stages have a rate v1, v2, ... of their own."""
    rates = [f"v{i}" if i <= own_rates else "v" for i in range(1, species)]
    lines = [f"=> X{i + 1}; {rate}*X{i}/(K + X{i})" for i, rate in enumerate(rates, 1)]
    lines += [f"X{i} => ; g*X{i}\nX{i} = 0" for i in range(1, species + 1)]
    values = RATES | dict.fromkeys(rates, RATES["v"])
    return "\n".join(["=> X1; k0", *lines, *(f"{k} = {value}" for k, value in values.items())])


def solved(
    text: str, vary: Mapping[str, Any], backend: str = "numpy", tol: float = TOL
) -> dict[str, Any]:
    network = tpa.load(text)
    tpa.solve(cascade_text(4), method="amen", backend=backend)  # imports are not the solve's
    with timed():
        solution = tpa.solve(network, vary, tol=tol, method="amen", backend=backend)
    figures = {
        "numbers": solution.report.storage,
        "rank": max(solution.report.ranks),
        "claimed error": solution.report.error,
    }
    if "GA" in network.species:
        found = [[solution.at().mean(kind + gene) for kind in "GMP"] for gene in REPRESSOR_MEANS]
        return figures | {
            "true error": np.abs(np.divide(found, [*REPRESSOR_MEANS.values()]) - 1).max()
        }
    corners = [dict(zip(vary, ends, strict=True)) for ends in zip(*vary.values(), strict=True)]
    inside = {name: 0.3 * low + 0.7 * high for name, (low, high) in vary.items()}
    errors = [
        _error(network, point, partial(_marginal, solution.at(point)))
        for point in [*corners, inside]
    ]
    return figures | {"true error": max(errors)}


def allocated(species: int) -> dict[str, float]:
    """The most memory that the solve itself holds, without the interpreter and the libraries."""
    network = tpa.load(cascade_text(species))
    tpa.solve(cascade_text(4), method="amen")
    tracemalloc.start()
    tpa.solve(network, tol=TOL, method="amen")
    return {"solve MiB": tracemalloc.get_traced_memory()[1] / 2**20}


def ttpy_on_the_lattice(goal: str) -> dict[str, Any]:
    """The cascade as one solves it with ttpy: inverse iteration, from the mean-field Poissons.

    It is stopped as soon as it is within TOL of the truth, so it pays for no error estimate. The
    goal is "X1 and X3", or "all pairs" as for tol, where the truth is a far finer solve of ours.
    """
    tt, network = ttpy.import_ttpy(), tpa.load(tpa.example("cascade"))
    (counts, tolerance), size = TTPY_SETTINGS[goal], len(network.species)
    n = np.arange(counts)
    with timed():
        birth, death = (matrix.toarray() for matrix in _jumps(counts))
        terms = [{0: TTPY_SHIFT * np.eye(counts) - RATES["k0"] * birth}]
        terms += [{i: -RATES["g"] * death} for i in range(size)]
        hill = np.diag(RATES["v"] * n / (RATES["K"] + n))
        terms += [{i: hill, i + 1: -birth} for i in range(size - 1)]
        matrix = ttpy.export_tensor(from_terms(terms, [counts] * size))
        means = [10.0, *[9.0] * (size - 1)]
        x = ttpy.export_tensor(TensorTrain.rank_one(stats.poisson.pmf(n, m) for m in means))
    finer = tpa.solve(network, tol=TOL / 10).joint
    truth = finer.train.mode_products({k: b.values(n) for k, b in enumerate(finer.bases.values())})
    for _ in range(TTPY_STEPS):
        with one_blas_thread(), timed():  # with two threads ttpy is slower
            x = tt.amen.amen_solve(matrix, x * TTPY_SHIFT, x, tolerance, local_prec="c", verb=0)
        train = ttpy.import_tensor(x)
        assert isinstance(train, TensorTrain)
        found = {s: p / p.sum() for s, p in zip(network.species, marginals(train), strict=True)}
        error = _error(network, {}, found.__getitem__)
        if (marginal_distance(train, truth) if goal == "all pairs" else error) <= TOL:
            return {"numbers": train.storage, "rank": max(train.ranks), "true error": error}
    raise RuntimeError(f"ttpy is not within {TOL} after {TTPY_STEPS} solves")


def gillespie(name: str) -> dict[str, float]:
    """RoadRunner's time to TOL in the same marginals, by 1/√n from a short simulation."""
    import tellurium as te

    network, model = tpa.load(tpa.example(name)), te.loada(tpa.example(name))
    model.integrator = "gillespie"
    model.integrator.seed, model.integrator.variable_step_size = 1, False
    model.simulate(0, SPAN[name], SAMPLES)
    seconds, batches = 0.0, []
    while seconds < SIMULATION_SECONDS:
        start = time.process_time()
        batches.append(np.array(model.simulate(0, SPAN[name], SAMPLES, list(network.species))))
        seconds += time.process_time() - start
    counts = dict(zip(network.species, np.vstack(batches).astype(int).T, strict=True))
    error = _error(network, {}, lambda s: np.bincount(counts[s]) / len(counts[s]))
    return {"seconds": seconds * (error / TOL) ** 2, "true error": TOL}


def _error(network: tpa.Network, point: Mapping[str, float], found: Marginals) -> float:
    """The worst L1 error among all species of the chain, or X1 and X3 of a cascade."""
    if "kf" in network.parameters:
        means = 10 * {**network.parameters, **point}["k0"] * (1 - 2.0 ** (np.arange(1, 21) - 21))
        truth = dict(
            zip(network.species, stats.poisson.pmf(np.arange(300), means[:, None]), strict=True)
        )
    else:
        truth = _cascade_head(tuple({**network.parameters, **point}.items()))
    gaps = [itertools.zip_longest(found(s), p, fillvalue=0.0) for s, p in truth.items()]
    return max(sum(abs(a - b) for a, b in gap) for gap in gaps)


@cache
def _cascade_head(parameters: tuple[tuple[str, float], ...]) -> dict[str, Floats]:
    """X1 and X3, from the master equation of the first three species on their lattice."""
    k, n = dict(parameters), np.arange(EXACT_COUNTS)
    (birth, death), one = _jumps(EXACT_COUNTS), sparse.eye_array(EXACT_COUNTS)
    hill = sparse.diags_array(n / (k["K"] + n))
    terms = [
        (k["k0"] * birth + k["g"] * death, one, one),
        (k.get("v1", k["v"]) * hill, birth, one),
        (one, k["g"] * death, one),
        (one, k.get("v2", k["v"]) * hill, birth),
        (one, one, k["g"] * death),
    ]
    generator = sparse.csr_array(sum(sparse.kron(sparse.kron(a, b), c) for a, b, c in terms))
    start = stats.poisson.pmf(n, 9)
    p, step = np.kron(np.kron(start, start), start), 1 / np.abs(generator.diagonal()).max()
    for _ in range(round(20 / k["g"] / step)):  # twenty lifetimes leave the start forgotten
        p += step * (generator @ p)
    p = p.reshape((EXACT_COUNTS,) * 3) / p.sum()
    return {"X1": p.sum(axis=(1, 2)), "X3": p.sum(axis=(0, 1))}


def _jumps(size: int) -> tuple[Any, Any]:
    """The generators of birth at rate one and of death at rate x, on the counts below `size`."""
    n = np.arange(size, dtype=float)
    birth = sparse.diags_array([-1.0 * (n < size - 1), np.ones(size - 1)], offsets=[0, -1])
    return birth, sparse.diags_array([-n, n[1:]], offsets=[0, 1])


def _marginal(distribution: tpa.Distribution, species: str) -> Floats:
    marginal = distribution.marginal(species)
    return np.bincount(marginal[species].values, marginal.values)


def beside_ttpy(python: str) -> None:
    ours = partial(measure, solved, tpa.example("cascade"), {})
    goals = {"X1 and X3": LOOSE_TOL, "all pairs": TOL}
    cases = {("ours", goal): partial(ours, "numpy", tol) for goal, tol in goals.items()}
    for goal in goals:
        cases["ttpy on the lattice", goal] = partial(
            measure, ttpy_on_the_lattice, goal, python=python
        )
    cases['backend="ttpy"', "all pairs"] = partial(ours, "ttpy", python=python)
    turns = [{key: case() for key, case in cases.items()} for _ in range(TURNS)]
    best = {key: min((turn[key] for turn in turns), key=itemgetter("seconds")) for key in cases}
    rows = [
        {"solver": solver, "within 1e-3": goal, **row}
        | {"time / ours": row["seconds"] / best["ours", goal]["seconds"]}
        for (solver, goal), row in best.items()
    ]
    report("The cascade beside ttpy (true error: L1 of X1 and X3)", rows)


def main(long: bool = False) -> None:
    rows: list[dict[str, Any]] = []
    for name in ("chain", "cascade", "triple_repressor"):
        ours = measure(solved, tpa.example(name), {})
        peers = {"sbml-tpa": ours}
        if name in SPAN:
            peers["RoadRunner's Gillespie, extrapolated"] = measure(gillespie, name)
        if long and name != "cascade" and (python := ttpy_python()):
            case: tuple[Any, ...] = (solved, tpa.example(name), {}, "ttpy")
            peers['backend="ttpy"'] = measure(*case, python=python, timeout=120)
        for solver, row in peers.items():
            ratio = row["seconds"] / ours["seconds"]
            rows.append({"model": name, "solver": solver, **row, "time / ours": ratio})
        if name in PAPER:
            rows.append({"model": name, "solver": f"the paper, other hardware: {PAPER[name]}"})
    if long:
        for name, box in (("cascade", BOX), ("chain", {"k0": (10, 14)})):
            row = measure(solved, tpa.example(name), box)
            rows.append({"model": f"{name} over {', '.join(box)}", "solver": "sbml-tpa", **row})
    report("Many species (true error: L1 of marginals; the repressor's is that of means)", rows)
    if python := ttpy_python():
        beside_ttpy(python)

    rows = []
    for species in (10, 20, 50, 100) if long else (10, 100):
        row = measure(solved, cascade_text(species), {})
        rows.append(
            {"species": species, **row, "solve MiB": measure(allocated, species)["solve MiB"]}
        )
        rows[-1]["time / first"] = row["seconds"] / rows[0].get("seconds", np.nan)
        rows[-1]["memory / first"] = rows[-1]["solve MiB"] / rows[0]["solve MiB"]
    report("A cascade of more and more species", rows)

    rows = []
    for count in (1, 2, 4, 6, 8) if long else (1, 2):
        vary = {f"v{i}": (0.9, 1.1) for i in range(1, count + 1)}
        rows.append({"parameters": count, **measure(solved, cascade_text(10, 8), vary)})
    report("A cascade of 10 species with more and more varied rates", rows)
