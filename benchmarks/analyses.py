"""Each analysis of Schlögl's model after the solve, beside the solve that it needs only once."""

import importlib
import tempfile
from collections.abc import Callable
from pathlib import Path
from typing import Any

from scipy import stats

import sbml_tpa as tpa
from benchmarks.measure import measure, report, timed

BOX = {"k1": (2.43e-4, 2.58e-4), "k2": (0.17, 0.19), "k3": (2134, 2266), "k4": (36.08, 38.63)}
WINDOW = {"k3": (1500, 2700)}
# Fits hold these still, as multiplying all four rates by one factor changes nothing.
KNOWN = {"k2": 0.18, "k4": 37.5}
CELLS = 1000
NOISE = {name: stats.norm((low + high) / 2, (high - low) / 8) for name, (low, high) in BOX.items()}

# Each takes the solution and the cells. Those named for k3 get the solution over `WINDOW`.
ANALYSES: dict[str, Callable[[Any, Any], Any]] = {
    "fit, likelihood": lambda s, cells: tpa.fit(s, cells, at=KNOWN),
    "fit, moments": lambda s, cells: tpa.fit(s, cells, objective="moments", at=KNOWN),
    "fit, moments, four parameters": lambda s, cells: tpa.fit(s, cells, objective="moments"),
    "fit, ODE": lambda s, cells: tpa.fit(s, cells, objective="ode", at=KNOWN),
    "moment_distance, 32⁴ grid": lambda s, cells: tpa.moment_distance(s, cells).to_xarray(32),
    "admissible": lambda s, _: tpa.admissible(s.probability({"X": (0, 230)}), 0.475, 0.01),
    "identifiability": lambda s, _: repr(tpa.identifiability(s)),
    "identifiability, three landscapes": lambda s, _: [
        view.landscape.to_xarray()
        for view in tpa.identifiability(s, parameters=["k1", "k3"]).views.values()
    ],
    "ode_bifurcation in k3": lambda s, _: tpa.ode_bifurcation(s.network, "k3", WINDOW["k3"]),
    "bifurcation in k3": lambda s, _: tpa.bifurcation(s, "k3"),
    "average, normal noise": lambda s, _: s.average(NOISE).marginal("X"),
    "sensitivity of the mean": lambda s, _: [tpa.sensitivity(s.mean("X"), k)() for k in BOX],
    "sensitivity of the distribution": lambda s, _: [tpa.sensitivity(s, k)() for k in BOX],
    "sobol": lambda s, _: tpa.sobol(s.mean("X")),
    "fisher_information": lambda s, _: tpa.fisher_information(s),
    "cells_needed": lambda s, _: tpa.cells_needed(s, 0.01),
    "posterior, 1000 samples": lambda s, cells: tpa.posterior(s, cells, at=KNOWN).sample(1000, 0),
}


def solve(path: str, vary: dict[str, Any]) -> None:
    network = tpa.load(tpa.example("schlogl"))
    with timed():
        solution = tpa.solve(network, vary)
    solution.save(path)


def analyse(path: str, name: str) -> None:
    solution = tpa.read_solution(path)
    cells = solution.at().sample(CELLS, seed=0)
    # A session pays for its imports once, so they are not timed.
    for public in tpa.__all__:
        getattr(tpa, public)
    for library in ("xarray", "scipy.optimize"):
        importlib.import_module(library)
    with timed():
        ANALYSES[name](solution, cells)


def main(long: bool = False) -> None:
    with tempfile.TemporaryDirectory() as folder:
        box, window = (str(Path(folder, name)) for name in ("box.tpa", "window.tpa"))
        rows = {"solve, four parameters": measure(solve, box, BOX)}
        rows["solve in k3"] = measure(solve, window, WINDOW)
        for name in ANALYSES:
            rows[name] = measure(analyse, window if name.endswith("in k3") else box, name)
    whole = rows["solve, four parameters"]["seconds"]
    report(
        "Analyses of Schlögl after the solve",
        [
            {"case": name, **row, "share of the four-parameter solve": row["seconds"] / whole}
            for name, row in rows.items()
        ],
    )


if __name__ == "__main__":
    main()
