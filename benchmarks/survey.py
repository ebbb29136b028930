"""Solve curated BioModels with no help, and check each answer against an independent one.

    python -m benchmarks.survey              the models with at most three species
    python -m benchmarks.survey --large      those with 4 to 10
    python -m benchmarks.survey 12 507       only these, again

Each model runs in its own process, at the system size that puts its largest steady count near 100.
Results are kept in output/survey/, so that an interrupted survey goes on where it stopped.
"""

import argparse
import csv
import json
import re
import sys
import time
import warnings
from collections import Counter
from pathlib import Path
from typing import Any

import sbml_tpa as tpa
from benchmarks.measure import ROOT, measure
from benchmarks.survey_checks import check
from sbml_tpa.dynamics.typical import size_for, typical_counts
from sbml_tpa.formulas.expression import evaluate_all

SMALL = 3
# The time for loading and checking a model, beyond that for solving it.
SPARE_SECONDS = 600
SOLVED, UNCONFIRMED, WRONG = "solved", "unconfirmed", "WRONG"
GROWS, REFUSED, UNSOLVED, CRASHED = "grows", "refused", "not solved", "CRASHED"
_MEANINGS = {
    SOLVED: "solved in time, and agrees with the check",
    UNCONFIRMED: "solved in time, but the check is inconclusive",
    WRONG: "solved, but disagrees with the check",
    GROWS: "no stationary distribution: growth without bound",
    REFUSED: "refused by a `ModelError`",
    UNSOLVED: "a `ConvergenceError`, or over the time limit",
    CRASHED: "any other error, or a hang",
}


def survey_model(path: str, seconds: float, tol: float) -> dict[str, Any]:
    """Load, solve and check one model."""
    row: dict[str, Any] = {}
    warnings.simplefilter("ignore", tpa.ModelWarning)
    try:
        row["system size"] = size = _system_size(path)
        network = tpa.load(path, system_size=size)
        start = time.perf_counter()
        try:
            solution = tpa.solve(network, tol=tol, max_seconds=seconds)
        finally:
            row["solve seconds"] = time.perf_counter() - start
    except tpa.TpaError as error:
        outcome = REFUSED if isinstance(error, tpa.ModelError) else UNSOLVED
        grows = outcome == REFUSED and "without bound" in str(error)
        remark = str(error).removeprefix(f"{path}: ")
        return row | {"outcome": GROWS if grows else outcome, "remark": remark}
    absorbed = any("absorbed" in note for note in solution.report.notes)
    verdict = check(solution, tol, absorbed)
    outcome = {True: SOLVED, None: UNCONFIRMED, False: WRONG}[verdict.agrees]
    late = row["solve seconds"] > seconds
    if late and outcome != WRONG:
        outcome = UNSOLVED
    remarks = ["Over the time limit." * late, "Absorbed." * absorbed, verdict.remark]
    return row | {
        "outcome": outcome,
        "method": solution.report.method,
        "claimed error": solution.report.error,
        "check": verdict.peer,
        "distance": verdict.distance,
        "remark": " ".join(filter(None, remarks)),
    }


def _system_size(path: str) -> float:
    """By the steady counts, or by the initial ones where all die out or grow."""
    network = tpa.load(path)
    initial = evaluate_all(network.amounts, network.parameters).max()
    return size_for(typical_counts(network).largest or initial or 1.0, 1.0)


def table(rows: list[dict[str, Any]]) -> str:
    """The summary and a line for each model, as Markdown."""
    counts = Counter(row["outcome"] for row in rows)
    eligible = len(rows) - counts[GROWS]
    lines = [
        f"{counts[SOLVED]} of the {eligible} models that are not known to grow without bound "
        f"({counts[SOLVED] / max(eligible, 1):.0%}) solve and agree with the check.",
        "",
        "| outcome | models | meaning |",
        "|---|---|---|",
        *(f"| {name} | {counts[name]} | {meaning} |" for name, meaning in _MEANINGS.items()),
        "",
    ]
    columns = ["model", "name", "species", "system size", "outcome", "solve seconds", "check"]
    columns += ["distance", "remark"]
    lines += [f"| {' | '.join(columns)} |", "|---" * len(columns) + "|"]
    rows = [row | {"remark": _cause(row)} for row in rows]
    lines += [f"| {' | '.join(_cell(row.get(key)) for key in columns)} |" for row in rows]
    return "\n".join(lines)


def _cause(row: dict[str, Any]) -> str:
    """The remark, without the remedy that ends an error's message."""
    failed = row["outcome"] in (GROWS, REFUSED, UNSOLVED)
    return re.split(r"\. |: allow |, so there is no", row["remark"])[0] if failed else row["remark"]


def _cell(value: Any) -> str:
    if isinstance(value, float):
        return f"{float(f'{value:.2g}'):g}"
    text = " ".join(str("" if value is None else value).split())
    return "".join(f"\\{c}" if c in "|*<" else c for c in text)


def run_survey() -> None:
    parser = argparse.ArgumentParser(
        description=__doc__, formatter_class=argparse.RawDescriptionHelpFormatter
    )
    add = parser.add_argument
    add("models", nargs="*", type=int, help="BioModels numbers, run even if they have a result")
    add("--large", action="store_true", help="the models with 4 to 10 species")
    add("--seconds", type=float, default=60, help="the limit on one solve (60)")
    add("--tol", type=float, default=1e-3, help="the L1 error asked for (1e-3)")
    add("--retry", action="store_true", help="run again those that were not solved")
    add("--table", action="store_true", help="only print the results so far")
    add("--folder", type=Path, default=ROOT.parent / "shared" / "biomodels", help="with index.csv")
    add("--output", type=Path, default=ROOT / "output" / "survey")
    arguments = parser.parse_args()
    if not (index := arguments.folder / "index.csv").is_file():
        parser.error(f"{index} is missing. It lists id, name and species; each model is ID.xml.")
    arguments.output.mkdir(parents=True, exist_ok=True)
    rows = []
    for entry in csv.DictReader(index.read_text(encoding="utf-8").splitlines()):
        number, species = int(entry["id"].removeprefix("BIOMD")), int(entry["species"])
        chosen = number in arguments.models
        if chosen or (not arguments.models and (species > SMALL) == arguments.large):
            result = _result(arguments, entry["id"], again=chosen)
            head = {"model": number, "name": entry["name"].split(" - ")[0][:30], "species": species}
            rows += [head | result] if result else []
    print(table(rows))


def _result(arguments: argparse.Namespace, model: str, again: bool) -> dict[str, Any] | None:
    """The kept result under these settings, or else a new one."""
    settings = {"limit": arguments.seconds, "tol": arguments.tol}
    kept = arguments.output / f"{model}.json"
    old = json.loads(kept.read_text()) if kept.exists() else None
    if arguments.table:
        return old
    usable = old and old.items() >= settings.items() and not again
    if old and usable and not (arguments.retry and old["outcome"] != SOLVED):
        return old
    path = str(arguments.folder / f"{model}.xml")
    timeout = arguments.seconds + SPARE_SECONDS
    result = measure(survey_model, path, arguments.seconds, arguments.tol, timeout=timeout)
    if "failed" in result:
        result |= {"outcome": CRASHED, "remark": result["failed"]}
    draft = kept.with_suffix(".part")
    draft.write_text(json.dumps(result | settings))
    draft.replace(kept)
    print(f"{model}: {result['outcome']}. {result['remark']}", file=sys.stderr, flush=True)
    return result


if __name__ == "__main__":
    run_survey()
