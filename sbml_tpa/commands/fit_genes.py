"""Fit a small model to every gene of a table, and write a row for each."""

from __future__ import annotations

import argparse
import json
import re
from collections.abc import Iterator
from pathlib import Path
from typing import TYPE_CHECKING, Any

from sbml_tpa.commands import options, values
from sbml_tpa.errors import TpaError

if TYPE_CHECKING:
    from sbml_tpa.inference.genes.fitter import FittedGenes

# A spreadsheet takes text that begins so for a formula.
_FORMULA = re.compile(r"\s*[=+\-@]|[\t\r\n]")


def add_arguments(parser: argparse.ArgumentParser) -> None:
    options.add_model(parser)
    parser.add_argument(
        "data", metavar="COUNTS", type=Path, help="a text table, .xlsx or .h5ad file"
    )
    add = parser.add_argument_group("fitting").add_argument
    add("--species", required=True, metavar="ID", help="what the counts are of")
    options.add_vary(add)
    add(
        "--capture",
        type=values.number_or_name,
        metavar="CHANCE",
        help="the chance that a molecule is counted, or the column with each cell's",
    )
    add(
        "--derived",
        action=values.Named,
        type=_formula,
        metavar="NAME=FORMULA",
        help="a formula of the parameters to estimate too (repeatable)",
    )
    add(
        "--transpose",
        action=argparse.BooleanOptionalAction,
        help="whether the table has a row for each gene (if its names show it)",
    )
    options.add_executor(add)
    parser.add_argument(
        "-o",
        "--output",
        required=True,
        type=values.output_path,
        metavar="FILE.csv",
        help="the results, as CSV or .xlsx; an interrupted run resumes from FILE.csv.part",
    )
    parser.add_argument("--progress", action=argparse.BooleanOptionalAction, help="show a bar")
    options.add_output(parser, plot=False)


def run(arguments: argparse.Namespace) -> None:
    from sbml_tpa.inference.genes.survey import Survey
    from sbml_tpa.solvers.workers import open_executor

    output, saved = arguments.output, options.is_saved_solution(arguments)
    options.refuse_overwriting(arguments, output)
    if output.exists() and arguments.data.exists() and output.samefile(arguments.data):
        raise TpaError(f"{output} is the input, which writing would destroy. Name another file.")
    source = options.saved_solution(arguments) if saved else options.load_network(arguments)
    vary, capture, derived = options.ranges(arguments), arguments.capture, arguments.derived
    survey = Survey(
        source, arguments.data, arguments.species, vary, capture, derived, arguments.transpose
    )
    journal = output.with_name(f"{output.name}.part")
    results = list(_kept(journal, survey.fingerprint))
    done = [gene for found in results for gene in found.genes.tolist()]
    with (
        open_executor(arguments.workers, arguments.scheduler) as executor,
        journal.open("a" if done else "w", encoding="utf-8") as file,
    ):
        # A line that an interruption cut short must not run into the next.
        print("" if done else survey.fingerprint, file=file, flush=True)
        for found in survey.run(executor, arguments.progress, done):
            results.append(found)
            line = json.dumps([found.genes.tolist(), found.numbers.tolist(), found.problems])
            print(line, file=file, flush=True)
    table = survey.table(results)
    _write(table, output)
    journal.unlink()
    fitted = int(table["log_likelihood"].notna().sum())
    words = [f"Fitted {fitted:,} of {len(table):,} genes, and wrote {output}."]
    words += [f"Resumed after {len(done):,} genes."] * bool(done)
    words += ["The column problem says why the others have no fit."] * (fitted < len(table))
    data = {"genes": len(table), "fitted": fitted, "resumed": len(done), "output": str(output)}
    options.emit(arguments, " ".join(words), data)


def _kept(journal: Path, fingerprint: str) -> Iterator[FittedGenes]:
    """The batches of an interrupted run, if it had the same model, options and counts."""
    import numpy as np

    from sbml_tpa.inference.genes.fitter import FittedGenes

    lines = journal.read_text("utf-8", "replace").splitlines() if journal.exists() else []
    for line in lines[1:] if lines[:1] == [fingerprint] else ():
        try:
            genes, numbers, problems = json.loads(line)
        except (TypeError, ValueError):
            continue
        yield FittedGenes(np.array(genes), np.array(numbers), problems)


def _write(table: Any, path: Path) -> None:
    """In CSV, an apostrophe keeps a name from being read as a formula. A workbook has text."""
    from sbml_tpa.deferred import pd
    from sbml_tpa.display import show
    from sbml_tpa.results.archive import replacing

    def text(name: Any) -> str:
        return f"'{name}" if _FORMULA.match(str(name)) else str(name)

    with replacing(path) as file:
        if path.suffix.lower() != ".xlsx":
            table.rename(index=text, columns=text).to_csv(file, encoding="utf-8")
            return
        with pd.ExcelWriter(file, engine="openpyxl") as writer:
            table.rename(index=show).to_excel(writer, sheet_name="genes")
            for row in writer.sheets["genes"].iter_rows():
                for cell in row:
                    if isinstance(cell.value, str):
                        cell.data_type = "s"


def _formula(text: str) -> tuple[str, str]:
    """'burst=ksyn/koff'."""
    name, _, formula = (part.strip() for part in text.partition("="))
    if not (name and formula):
        raise argparse.ArgumentTypeError(f"cannot read {text!r}; write it like burst=ksyn/koff")
    return name, formula
