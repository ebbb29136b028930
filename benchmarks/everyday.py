"""Textbook models over the ranges that people give, beside RoadRunner's Gillespie.

The models and their right answers are in ../shared/everyday: NAME.ant has a line "# vary:", and
NAME.json has means, deviations and probabilities at some points, each with its standard error.
"""

import json
import time
import warnings
from typing import Any

import numpy as np

import sbml_tpa as tpa
from benchmarks.measure import ROOT, measure, report, timed
from tests import truth

FOLDER = ROOT.parent / "shared" / "everyday"
BIOMODELS = {12: ("PX", 954, 1197), 35: ("R", 535, 565)}
# What both sides have to meet: a mean and a deviation relatively, and a probability.
TARGETS = np.array([0.02, 0.03, 0.015])
# The reference may be off by this many of its standard errors.
REFERENCE_ERRORS = 3
# The peer's grid has this many values of each parameter. It is timed in so many batches.
GRID_VALUES, BATCHES, BATCH_SECONDS = 9, 16, 0.05
# The states that the peer returns in a batch: more would slow it, and fewer add noise.
PEER_SAMPLES = 10_000
GENE = "=> M; 20; M => ; M; M => M + P; 4*M; P => ; 0.2*P; M = 20; P = 400"
GENE_ERROR, GENE_SEEDS = 0.02, 8


def read_model(name: str) -> tuple[str, dict[str, Any], list[dict[str, Any]]]:
    text, vary = (FOLDER / f"{name}.ant").read_text(), {}
    for part in text.split("# vary:")[1].splitlines()[0].split(";"):
        parameter, low, high, *log = part.split()
        ends = float(low), float(high)
        vary[parameter] = tpa.LogRange(*ends) if log else ends
    return text, vary, json.loads((FOLDER / f"{name}.json").read_text())


def solve_everyday(name: str, tol: float | None) -> dict[str, Any]:
    """The worst errors at the listed points, beyond the reference's own noise."""
    warnings.simplefilter("ignore", tpa.ModelWarning)
    text, vary, points = read_model(name)
    network = tpa.load(text)
    with timed():
        solution = tpa.solve(network, vary, tol=tol)
    errors: dict[str, list[float]] = {"mean": [0.0], "std": [0.0], "probability": [0.0]}
    for point in points:
        at = solution.at(point["at"])
        for species, right in point["species"].items():
            for key in ("mean", "std"):
                errors[key].append(_beyond(getattr(at, key)(species), *right[key]) / right[key][0])
            for count, pair in right["at_most"].items():
                found = at.probability({species: (None, int(count))})
                errors["probability"].append(_beyond(found, *pair))
    held = "moments" if "solved at each point" in solution.report.notes[-1] else "all"
    row = {"method": solution.report.method, "holds": held, "error": solution.report.error}
    return row | {key: max(values) for key, values in errors.items()}


def _beyond(found: float, right: float, error: float) -> float:
    return abs(found - right) - REFERENCE_ERRORS * error


def gillespie_grid(name: str) -> dict[str, float]:
    """The time until two standard errors meet the targets, by the square-root law: at the listed
    points, and from their mean for a whole grid."""
    text, vary, points = read_model(name)
    needed = []
    for point in points:
        names = list(point["species"])
        started, batches = _gillespie(text, point["at"], names)
        spent = time.perf_counter() - started
        means, deviations = (np.array([f(x, axis=0) for x in batches]) for f in (np.mean, np.std))
        shares = np.array([np.mean(x <= np.median(np.vstack(batches), 0), 0) for x in batches])
        sizes = [np.fmax(x.mean(axis=0), 1e-9) for x in (means, deviations)] + [1.0]
        spreads = [
            (x.std(axis=0, ddof=1) / size).max()
            for x, size in zip((means, deviations, shares), sizes, strict=True)
        ]
        needed.append(spent * np.max(2 * np.array(spreads) / TARGETS) ** 2 / BATCHES)
    return {"seconds": np.mean(needed) * GRID_VALUES ** len(vary)}


def _gillespie(
    text: str, values: dict[str, float], names: list[str], seed: int = 0
) -> tuple[float, list[Any]]:
    """When the batches began, after a run that finds their length; and their counts."""
    import tellurium as te

    r = te.loada(text)
    for key, value in values.items():
        r[key] = value
    r.setIntegrator("gillespie")
    r.integrator.seed, r.integrator.variable_step_size = seed + 1, False
    length, spent = 1.0, 0.0
    while spent < BATCH_SECONDS:
        length, started = 2 * length, time.perf_counter()
        r.simulate(0, length, PEER_SAMPLES, names)
        spent = time.perf_counter() - started
    started = time.perf_counter()
    return started, [np.array(r.simulate(0, length, PEER_SAMPLES, names)) for _ in range(BATCHES)]


def solve_biomodel(number: int) -> dict[str, Any]:
    warnings.simplefilter("ignore", tpa.ModelWarning)
    network = tpa.load(FOLDER.parent / "biomodels" / f"BIOMD{number:010d}.xml")
    with timed():
        solution = tpa.solve(network, tol=None)
    species, mean, deviation = BIOMODELS[number]
    at, report = solution.at(), solution.report
    found = {"mean": at.mean(species) / mean - 1, "std": at.std(species) / deviation - 1}
    return {"species": species, "method": report.method, "error": report.error, **found}


def simulated_gene(peer: bool) -> dict[str, float]:
    """The time to a true L1 error of 0.02 in the protein's marginal, by the square-root law."""
    network = tpa.load(GENE)
    right = truth.lattice_solution(network, [60, 800]).sum(axis=0)
    tpa.solve(network, method="simulation", tol=0.5)  # compiled, as RoadRunner's model is
    works = []
    for seed in range(GENE_SEEDS):
        if peer:
            started, batches = _gillespie(GENE, {}, ["P"], seed)
            spent, counts = time.perf_counter() - started, np.vstack(batches).ravel().astype(int)
            error = np.abs(np.bincount(counts, minlength=len(right)) / len(counts) - right).sum()
        else:
            solution = tpa.solve(network, method="simulation", tol=GENE_ERROR, seed=seed)
            spent, error = solution.report.seconds, truth.distance(solution.at(), ["P"], right)
        works.append(spent * (error / GENE_ERROR) ** 2)
    return {"seconds": float(np.mean(works))}


def main(long: bool = False) -> None:
    ours, peer = (measure(simulated_gene, each)["seconds"] for each in (False, True))
    row = {"seconds": ours, "RoadRunner": peer, "times as fast": peer / ours}
    report("A two-stage gene's protein by simulation, to a true L1 error of 0.02", [row])
    if not (long and FOLDER.is_dir()):
        return
    names = sorted(path.stem for path in FOLDER.glob("*.ant"))
    rows = []
    for name in names:
        ours, peer = measure(solve_everyday, name, None), measure(gillespie_grid, name)
        rows.append({"model": name, **ours, "Gillespie grid (extrapolated)": peer["seconds"]})
    report("Everyday models with tol=None", rows)
    few = [row["model"] for row in rows if row.get("method") != "simulation"]
    rows = [{"model": name, **measure(solve_everyday, name, 0.01, timeout=120)} for name in few]
    report("Everyday models with tol=0.01", rows)
    rows = [{"model": number, **measure(solve_biomodel, number)} for number in BIOMODELS]
    report("BioModels as published, with tol=None", rows)
