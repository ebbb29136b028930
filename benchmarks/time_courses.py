"""Time courses, beside SciPy's `expm_multiply`, and the published benchmarks."""

import json
from typing import Any

import numpy as np

import sbml_tpa as tpa
from benchmarks.measure import ROOT, measure, report, timed
from tests.courses.exact import BIRTH_DEATH, propagated, table_distance

GENE = "=> M; a; M => ; M; M => M + P; b*M; P => ; 0.2*P; M = 0; P = 0; a = 20; b = 4"
BOX = {"a": (10, 30), "b": (2, 6)}
SHARED = ROOT.parent / "shared" / "time-courses"


def warm() -> None:
    """Loads the libraries and the compiled loops, which the peer's time leaves out too."""
    tpa.solve(GENE, time=(0, 2), tol=0.05)
    tpa.solve(BIRTH_DEATH, time=(0, 1), method="simulation", tol=0.5)


def peer() -> dict[str, Any]:
    network = tpa.load(GENE)
    with timed():
        propagated(network, (60, 800), 20)
    return {}


def gene(vary: dict[str, Any], last: float, checked: bool) -> dict[str, Any]:
    network = tpa.load(GENE)
    warm()
    with timed():
        course = tpa.solve(network, vary, time=(0, last))
    figures = {"reported error": course.report.error}
    if checked:
        truth = propagated(network, (60, 800), 20).sum(axis=0)
        figures["error of P"] = table_distance(course.at(time=20), ["P"], truth)
    return figures


def published(name: str, tol: float | None) -> dict[str, Any]:
    points = json.loads((SHARED / f"{name}.json").read_text())
    network = tpa.load(SHARED / f"{name}.ant")
    warm()
    with timed():
        course = tpa.solve(network, time=(0, points[-1]["at"]["time"]), tol=tol)
    gaps = [
        course.at(point["at"]).probability({species: (0, int(count))}) - value
        for point in points
        for species, known in point["species"].items()
        for count, (value, _) in known["at_most"].items()
    ]
    report_ = course.report
    return {
        "method": report_.method,
        "reported error": report_.error,
        "worst gap": np.abs(gaps).max(),
    }


def main(long: bool = False) -> None:
    theirs = measure(peer)
    cases = {
        "one point, to t = 20": measure(gene, {}, 20, True),
        "both synthesis rates ±50%": measure(gene, BOX, 20, True),
        "one point, to t = 60": measure(gene, {}, 60, False),
        "one point, to t = 600": measure(gene, {}, 600, False),
    }
    rows = [{"case": "expm_multiply on 60 × 800 states, to t = 20", **theirs}]
    rows += [
        {"case": name, **row, "peer / ours": theirs["seconds"] / row["seconds"]}
        for name, row in cases.items()
    ]
    report("Time courses of a two-stage gene", rows)
    if SHARED.is_dir():
        runs: list[Any] = [("large_toggle", 0.01), ("seiqr", 0.01), ("goutsias", None)]
        runs += [("goutsias", 0.1)] * long
        rows = [
            {"model": name, "tol": str(tol), **measure(published, name, tol, timeout=1200)}
            for name, tol in runs
        ]
        report("Published time courses", rows)
