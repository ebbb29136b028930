"""The paper's own method, beside its Tables 1 and S8, which were measured on a server of 2008."""

import itertools
import math
import re
import warnings
from typing import Any

import numpy as np

import sbml_tpa as tpa
from benchmarks.direct import BOXES
from benchmarks.measure import measure, report, timed, ttpy_python
from sbml_tpa import solve
from sbml_tpa.axes.parameters import ChebyshevBasis
from sbml_tpa.axes.ranges import Range
from sbml_tpa.network.reduction import reduce_network
from sbml_tpa.operators.differences import Grid, NodalAxis, fokker_planck_terms
from sbml_tpa.tt.matrix import from_terms
from tests import truth

METHOD: dict[str, Any] = {"equation": "cfpe", "method": "inverse-iteration"}
# The paper's grids: (low, high, nodes) of each species and of each parameter.
GRIDS: dict[str, dict[str, tuple[Any, Any, int]]] = {
    "schlogl": {"X": (0, 1000, 1024)} | {k: (*r, 128) for k, r in BOXES["schlogl"].items()},
    "cell_cycle": {"CP": (10, 70, 256), "pM": (0, 1500, 256), "M": (0, 1200, 256)}
    | {"Y": (20, 70, 256), "YP": (0, 700, 256), "k1": (0.25, 0.4, 64)},
    "fitzhugh_nagumo": {"X1": (0, 1800, 256), "X2": (0, 700, 256)}
    | {k: (*r, 128) for k, r in BOXES["fitzhugh_nagumo"].items()},
    "chain": {f"X{i}": (20, 180, 512) for i in range(1, 21)},
}
# Table 1: the numbers in the operator, and the seconds to assemble it.
PAPER_OPERATORS = {
    "schlogl": (4.01e3, 1.2),
    "cell_cycle": (2.96e4, 1.1),
    "fitzhugh_nagumo": (7.65e4, 0.7),
    "chain": (9.26e4, 15.6),
}
# Table S8: the seconds of each level of the chain.
PAPER_LEVELS = {8: 2820, 16: 7020, 32: 2840, 64: 2300, 128: 2250, 256: 80, 512: 100}
PAPER_SCHLOGL = {"paper's seconds": 30 * 60, "paper's stored numbers": 2.07e5}
PAPER_CHAIN = {"paper's seconds": 283 * 60, "paper's stored numbers": 7.28e5}


def assemble(name: str) -> dict[str, Any]:
    """The joint operator over species and parameters, on grids of the paper's sizes."""
    with warnings.catch_warnings():
        warnings.simplefilter("ignore", tpa.ModelWarning)
        network, grids = tpa.load(tpa.example(name)), GRIDS[name]
    system = reduce_network(network, [key for key in grids if key in network.parameters])
    axes: list[NodalAxis] = [Grid(species, *grids[species]) for species in system.species]
    axes += [ChebyshevBasis(k, Range(*grids[k][:2]), grids[k][2]) for k in system.varied]
    sizes = [axis.size for axis in axes]
    with timed():
        operator = from_terms(fokker_planck_terms(system, axes), sizes, banded=True)
    return {
        "full array": float(math.prod(sizes)),
        "operator rank": max(operator.ranks),
        "operator numbers": operator.storage,
    }


def schlogl(names: list[str], backend: str) -> dict[str, Any]:
    """The true error is the worst at all corners and 40 random points."""
    network, box = tpa.load(tpa.example("schlogl")), {k: BOXES["schlogl"][k] for k in names}
    with timed():
        solution = solve(network, box, backend=backend, **METHOD)
    inside = np.random.default_rng(1).uniform(*np.transpose([*box.values()]), (40, len(box)))
    points = [dict(zip(box, k, strict=True)) for k in (*itertools.product(*box.values()), *inside)]
    errors = (
        truth.distance(solution.at(k), ["X"], truth.fokker_planck(network, 1000, k)) for k in points
    )
    return {
        "stored numbers": solution.report.storage,
        "reported error": solution.report.error,
        "true error": max(errors),
    }


def chain() -> dict[str, Any]:
    network = tpa.load(tpa.example("chain"))
    with timed():
        solution = solve(network, nodes=list(PAPER_LEVELS), **METHOD)
    at = solution.at()
    errors = (abs(at.mean(f"X{i}") / (120 * (1 - 2.0 ** (i - 21))) - 1) for i in range(1, 21))
    return {
        "stored numbers": solution.report.storage,
        "reported error": solution.report.error,
        "worst mean, relative error": max(errors),
        "notes": solution.report.notes,
    }


def main(long: bool = False) -> None:
    rows = [
        {"model": name, **measure(assemble, name)}
        | {"paper's operator numbers": numbers, "paper's seconds": seconds}
        for name, (numbers, seconds) in PAPER_OPERATORS.items()
    ]
    report("The Fokker-Planck operator on the paper's grids", rows)

    names = list(BOXES["schlogl"])
    cases = [
        (pair, "numpy") for pair in (itertools.combinations(names, 2) if long else [names[:2]])
    ]
    cases += [(names[:2], "ttpy")] if long and ttpy_python() else []
    cases += [(names, "numpy")] if long else []
    rows = []
    for varied, backend in cases:
        python = ttpy_python() if backend == "ttpy" else None
        row = measure(schlogl, varied, backend, python=python, timeout=1800)
        paper = PAPER_SCHLOGL if varied == names else {}
        rows.append({"varied": " ".join(varied), "backend": backend, **row, **paper})
    report("Schlögl by the paper's method", rows)

    row = measure(chain, timeout=1800)
    levels = re.findall(r"(\d+) nodes, (\S+) s, (.*?)\.$", "\n".join(row.pop("notes", ())), re.M)
    report("The chain by the paper's method", [row | PAPER_CHAIN])
    rows = [
        {"nodes": int(n), "seconds": float(t), "paper's seconds": PAPER_LEVELS[int(n)], "": rest}
        for n, t, rest in levels
    ]
    report("The chain, level by level", rows)
