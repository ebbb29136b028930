"""Estimate parameters from a table of counted cells."""

from __future__ import annotations

import argparse
import warnings
from pathlib import Path
from typing import TYPE_CHECKING, Any

import sbml_tpa as tpa
from sbml_tpa.commands import options, values
from sbml_tpa.errors import ModelWarning, TpaError

if TYPE_CHECKING:
    from sbml_tpa.adapters.network import Network


def add_arguments(parser: argparse.ArgumentParser) -> None:
    options.add_model(parser)
    parser.add_argument(
        "data", metavar="COUNTS", type=Path, help="a text table or .xlsx file, one row a cell"
    )
    add = parser.add_argument_group("fitting").add_argument
    add(
        "--column",
        action=values.Named,
        type=_column,
        metavar="COLUMN[=ID]",
        help="read only this column, as that species or varied parameter (repeatable)",
    )
    add("--sheet", metavar="NAME", help="the sheet of a workbook")
    add(
        "--transpose",
        action=argparse.BooleanOptionalAction,
        help="whether the table has a row for each gene (if the species name rows)",
    )
    add("--frequency", metavar="COLUMN", help="the column of a histogram with the number of cells")
    add(
        "--objective",
        choices=("likelihood", "moments", "ode"),
        default="likelihood",
        help="what to match (likelihood)",
    )
    add(
        "--capture",
        action=values.Named,
        type=_capture,
        metavar="[SPECIES=]CHANCE",
        help="the chance that a molecule is counted (repeatable)",
    )
    add("--order", type=int, metavar="N", help="the highest order of the moments (3)")
    add("--central", action="store_true", help="take the moments about the mean")
    add("--weights", type=_numbers, metavar="W[,W...]", help="the weight of each order (1)")
    options.add_at(parser, "hold a varied parameter still")
    options.add_solver(parser)
    options.add_output(parser)


def run(arguments: argparse.Namespace) -> None:

    capture = arguments.capture
    if capture and None in capture:
        if len(capture) > 1:
            raise TpaError("Give --capture once for all species, or once for each by name.")
        capture = capture[None]
    # The table is read first, so that no long solve is lost to a fault in it.
    with warnings.catch_warnings():
        warnings.simplefilter("ignore", ModelWarning)  # the solve repeats them
        network = options.load_network(arguments)
    data = _table(arguments, network)
    solution = options.get_solution(arguments)
    with warnings.catch_warnings(record=True) as caught:
        result = tpa.fit(
            solution,
            data,
            objective=arguments.objective,
            at=arguments.at,
            capture=capture,
            order=arguments.order,
            weights=arguments.weights,
            central=arguments.central,
        )
    # The result prints its own warnings.
    for warning in caught:
        if str(warning.message) not in result.warnings:
            warnings.warn(warning.message, stacklevel=1)
    options.emit(arguments, result, result.to_dict(), result.plot)


def _table(arguments: argparse.Namespace, network: Network) -> Any:
    """The data for `fit`, once they are known to be readable."""
    from sbml_tpa.adapters.counts import NO_HINTS, Hints, read_counts
    from sbml_tpa.inference.columns import DataColumns

    hints = Hints(arguments.sheet, arguments.transpose, arguments.frequency)
    counted = (*network.species, *network.observables)
    if arguments.column:
        known = (*counted, *network.parameters)
        ids = {c: network.names.id_of(name, known) for c, name in arguments.column.items()}
        for name in ids.values():
            if name not in known:
                raise network.names.unknown("species or parameter", name, known)
        counts = {c: name for c, name in ids.items() if name in counted}
        if not counts:
            raise TpaError("No --column is a species. Add one, as in --column COLUMN=SPECIES.")
        doses = {c: name for c, name in ids.items() if c not in counts}
        return read_counts(arguments.data, columns=counts, conditions=doses, **vars(hints))
    is_saved = options.is_saved_solution(arguments)
    varied = options.get_solution(arguments).parameters if is_saved else arguments.vary or ()
    columns = DataColumns(network, counted, [network.check_parameter(name) for name in varied])
    if hints != NO_HINTS:
        table, unused = columns.read(arguments.data, hints)
        return table.assign(**dict.fromkeys(set(unused) - set(table), None))  # for the fit's notes
    with warnings.catch_warnings():
        warnings.simplefilter("ignore", ModelWarning)  # the fit repeats them
        columns.read(arguments.data)
    return arguments.data


def _column(text: str) -> tuple[str, str]:
    """'Rex1=mRNA', or 'mRNA'."""
    column, _, name = text.rpartition("=")
    return (column or name).strip(), name.strip()


def _capture(text: str) -> tuple[str | None, float]:
    """'mRNA=0.3', or '0.3'."""
    return values.number(text) if "=" in text else (None, _numbers(text, most=1)[0])


def _numbers(text: str, most: int = 0) -> list[float]:
    try:
        return [float(part) for part in text.split(",", most - 1)]
    except ValueError:
        raise argparse.ArgumentTypeError(f"cannot read {text!r} as numbers") from None
