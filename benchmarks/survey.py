"""Solve curated BioModels with no help, and check each answer against an independent one.

    python -m benchmarks.survey              all models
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
from benchmarks.survey_checks import check, comes_to_rest
from sbml_tpa.dynamics.typical import size_for, typical_counts
from sbml_tpa.formulas.expression import evaluate_all

# The time for loading and checking a model, beyond that for solving it.
SPARE_SECONDS = 600
# An answer counts if its error is at most this, and if it is at most this much late.
USEFUL_ERROR, LATE_SECONDS = 0.1, 1.0
SOLVED, UNCONFIRMED, WRONG = "solved", "unconfirmed", "WRONG"
ROUGH, UNSOLVED, REFUSED, CRASHED = "rough", "not solved", "refused", "CRASHED"
AT_REST, GROWS, UNREAD = "at rest", "grows", "not loaded"
_MEANINGS = {
    SOLVED: "an error of at most 0.1 in time, and the check agrees",
    UNCONFIRMED: "the same, but the check is inconclusive",
    WRONG: "the check disagrees",
    ROUGH: "a larger error, which is reported",
    UNSOLVED: "a `ConvergenceError`, or over the time limit",
    REFUSED: "a `ModelError` from `solve`",
    CRASHED: "any other error, or a hang",
    AT_REST: "counted apart: in the long run nothing fires",
    GROWS: "counted apart: growth without bound",
    UNREAD: "counted apart: refused by `load`",
}
COLUMNS = ["model", "species", "system size", "outcome", "method", "solve seconds", "claimed error"]
COLUMNS += ["check", "distance", "remark"]


def survey_model(path: str, seconds: float, tol: float | None) -> dict[str, Any]:
    """Load, solve and check one model."""
    warnings.simplefilter("ignore", tpa.ModelWarning)
    try:
        size = _system_size(path)
        network = tpa.load(path, system_size=size)
    except tpa.TpaError as error:
        return {"outcome": UNREAD, "remark": _cause(error, path)}
    row, start = {"system size": size}, time.perf_counter()
    try:
        solution = tpa.solve(network, tol=tol, max_seconds=seconds)
    except tpa.TpaError as error:
        row |= {"solve seconds": time.perf_counter() - start, "remark": _cause(error, path)}
        outcome = REFUSED if isinstance(error, tpa.ModelError) else UNSOLVED
        if outcome == REFUSED and "without bound" in str(error):
            return row | {"outcome": GROWS}
        return row | {"outcome": AT_REST if comes_to_rest(network) else outcome}
    row["solve seconds"], error = time.perf_counter() - start, solution.report.error
    absorbed = any("absorbed" in note for note in solution.report.notes)
    verdict = check(solution, max(error, tol or 1e-3), absorbed)
    outcome = {True: SOLVED, None: UNCONFIRMED, False: WRONG}[verdict.agrees]
    if outcome != WRONG and comes_to_rest(network, solution):
        outcome = AT_REST
    elif outcome != WRONG and row["solve seconds"] > seconds + LATE_SECONDS:
        outcome = UNSOLVED
    elif outcome != WRONG and error > USEFUL_ERROR:
        outcome = ROUGH
    return row | {
        "outcome": outcome,
        "method": solution.report.method,
        "claimed error": error,
        "check": verdict.peer,
        "distance": verdict.distance,
        "remark": " ".join(filter(None, ["Absorbed." * absorbed, verdict.remark])),
    }


def _system_size(path: str) -> float:
    """By the steady counts, or by the initial ones where all die out or grow."""
    network = tpa.load(path)
    initial = evaluate_all(network.amounts, network.parameters).max()
    return size_for(typical_counts(network).largest or initial or 1.0, 1.0)


def _cause(error: Exception, path: str) -> str:
    """The message, without the remedy that ends it."""
    text = str(error).removeprefix(f"{path}: ")
    return re.split(r"\. |: allow |, so there is no", " ".join(text.split()))[0]


def table(rows: list[dict[str, Any]]) -> str:
    """The summary, as Markdown."""
    counts = Counter(row["outcome"] for row in rows)
    moving = len(rows) - counts[AT_REST] - counts[GROWS] - counts[UNREAD]
    answered = counts[SOLVED] + counts[UNCONFIRMED]
    lines = [
        f"{answered} of the {moving} models that load and keep moving "
        f"({answered / max(moving, 1):.0%}) get an answer with an error of {USEFUL_ERROR} or less.",
        "",
        "| outcome | models | meaning |",
        "|---|---|---|",
        *(f"| {name} | {counts[name]} | {meaning} |" for name, meaning in _MEANINGS.items()),
    ]
    return "\n".join(lines)


def write_rows(rows: list[dict[str, Any]], path: Path) -> None:
    with path.open("w", newline="", encoding="utf-8") as file:
        writer = csv.writer(file, lineterminator="\n")
        writer.writerows([COLUMNS, *([_cell(row.get(key)) for key in COLUMNS] for row in rows)])


def _cell(value: Any) -> Any:
    """A remark may begin with a model's text, which a spreadsheet must not take for a formula."""
    if isinstance(value, float):
        return f"{float(f'{value:.2g}'):g}"
    return value.lstrip("=+-@") if isinstance(value, str) else value


def run_survey() -> None:
    parser = argparse.ArgumentParser(
        description=__doc__, formatter_class=argparse.RawDescriptionHelpFormatter
    )
    add = parser.add_argument
    add("models", nargs="*", type=int, help="BioModels numbers, run even if they have a result")
    add("--seconds", type=float, default=10, help="the limit on one solve (10)")
    add("--tol", type=float, help="the L1 error asked for; by default the best in the time")
    add("--retry", action="store_true", help="run again those that were not solved")
    add("--table", action="store_true", help="only print the results so far")
    add("--folder", type=Path, default=ROOT.parent / "shared" / "biomodels", help="with index.csv")
    add("--output", type=Path, default=ROOT / "output" / "survey", help="it gets survey.csv")
    arguments = parser.parse_args()
    if not (index := arguments.folder / "index.csv").is_file():
        parser.error(f"{index} is missing. It lists id, name and species; each model is ID.xml.")
    arguments.output.mkdir(parents=True, exist_ok=True)
    rows = []
    for entry in csv.DictReader(index.read_text(encoding="utf-8").splitlines()):
        number = int(entry["id"].removeprefix("BIOMD"))
        if result := _result(arguments, entry["id"], number):
            rows.append({"model": number, "species": int(entry["species"])} | result)
    write_rows(rows, arguments.output / "survey.csv")
    print(table(rows))


def _result(arguments: argparse.Namespace, model: str, number: int) -> dict[str, Any] | None:
    """The kept result under these settings, or else a new one."""
    settings = {"limit": arguments.seconds, "tol": arguments.tol}
    kept = arguments.output / f"{model}.json"
    old = json.loads(kept.read_text()) if kept.exists() else None
    old = old if old and old.items() >= settings.items() else None
    failed = old and old["outcome"] in (WRONG, ROUGH, UNSOLVED, REFUSED, CRASHED)
    wanted = (
        number in arguments.models if arguments.models else not old or arguments.retry and failed
    )
    if arguments.table or not wanted:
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
