"""Estimate parameters from a table of counted cells."""

from __future__ import annotations

import argparse
import re
import warnings
from dataclasses import replace
from pathlib import Path
from typing import TYPE_CHECKING, Any

import sbml_tpa as tpa
from sbml_tpa.commands import options, values
from sbml_tpa.errors import DataError, TpaError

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
        help="read only this column, as that species, parameter or time (repeatable)",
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
        help="the chance that a molecule is counted, or the column with each cell's (repeatable)",
    )
    add(
        "--observe",
        action=values.Named,
        type=_observed,
        metavar="COLUMN=NOISE",
        help="a measured value, as in 'GFP=Normal(gain*P, sigma)', or LogNormal (repeatable)",
    )
    add("--by", metavar="COLUMN", help="the column that labels groups of cells")
    add("--separate", nargs="+", action="extend", metavar="ID", help="what differs between them")
    add(
        "--intervals",
        action=argparse.BooleanOptionalAction,
        help="whether to compute the intervals (if they are quick, and always under --json)",
    )
    add("--goodness", action="store_true", help="test whether the model could have made the data")
    add("--profile", action="append", metavar="FORMULA", help="a formula's interval (repeatable)")
    add("--order", type=int, metavar="N", help="the highest order of the moments (3)")
    add("--central", action="store_true", help="take the moments about the mean")
    add("--weights", type=_numbers, metavar="W[,W...]", help="the weight of each order (1)")
    options.add_at(parser, "hold a parameter still")
    options.add_solver(parser)
    options.add_output(parser)


def run(arguments: argparse.Namespace) -> None:
    capture = arguments.capture
    if capture and None in capture:
        if len(capture) > 1:
            raise TpaError("Give --capture once for all species, or once for each by name.")
        capture = capture[None]
    if not arguments.data.exists():  # before a solve that may be long
        raise DataError(f"{arguments.data}: There is no such file.")
    source, vary = options.fitted_source(arguments)
    network = source.network if isinstance(source, tpa.Solution) else source
    with warnings.catch_warnings(record=True) as caught:
        result = tpa.fit(
            source,
            _data(arguments, network),
            vary=vary,
            objective=arguments.objective,
            at=arguments.at,
            capture=capture,
            start=None if isinstance(source, tpa.Solution) else arguments.start,
            observe={
                column: getattr(tpa, kind)(*formulas)
                for column, (kind, *formulas) in (arguments.observe or {}).items()
            },
            by=arguments.by,
            separate=arguments.separate,
            order=arguments.order,
            weights=arguments.weights,
            central=arguments.central,
        )
    # The result prints its own warnings.
    for warning in caught:
        if str(warning.message) not in result.warnings:
            warnings.warn(warning.message, stacklevel=1)
    if arguments.intervals is not None or arguments.json:
        result = replace(result, quick=arguments.intervals is not False)
    data = result.to_dict(intervals=result.quick)
    shown: list[object] = [result]
    if arguments.by:
        data["groups"] = result.groups.reset_index()
    if arguments.goodness:
        shown.append(test := result.goodness())
        data["goodness"] = {"p_value": test.p_value, "statistic": test.statistic}
    for formula in arguments.profile or ():
        shown.append(profile := result.profile(formula))
        ends = {"estimate": profile.estimate, "interval": profile.interval}
        data.setdefault("profiles", {})[formula] = ends
    options.emit(arguments, "\n\n".join(map(repr, shown)), data, result.plot)


def _data(arguments: argparse.Namespace, network: Network) -> Any:
    from sbml_tpa.adapters.counts import Hints
    from sbml_tpa.inference.columns import TIME, DataFile

    hints, ids = Hints(arguments.sheet, arguments.transpose, arguments.frequency), None
    if arguments.column:
        counted = (*network.species, *network.observables)
        known = (*counted, *network.parameters, TIME)
        ids = {c: network.names.id_of(name, known) for c, name in arguments.column.items()}
        for name in ids.values():
            if name not in known:
                raise network.names.unknown("species or parameter", name, known)
        if set(counted).isdisjoint(ids.values()) and not arguments.observe:
            raise TpaError("No --column is a species. Add one, as in --column COLUMN=SPECIES.")
    return DataFile(arguments.data, hints, ids)


def _observed(text: str) -> tuple[str, tuple[str, str, str]]:
    """'GFP=Normal(gain*P, sigma)', as the column and (kind, first formula, second)."""
    if found := re.fullmatch(r"(.+?)=\s*(Normal|LogNormal)\((.*)\)\s*", text):
        column, kind, inside = found.groups()
        for place, sign in enumerate(inside):
            if sign == "," and inside[:place].count("(") == inside[:place].count(")"):
                first, second = (
                    part.strip(" '\"") for part in (inside[:place], inside[place + 1 :])
                )
                return column.strip(), (kind, first, second)
    raise argparse.ArgumentTypeError(f"cannot read {text!r}; write it like 'GFP=Normal(gain*P, 5)'")


def _column(text: str) -> tuple[str, str]:
    """'Rex1=mRNA', or 'mRNA'."""
    column, _, name = text.rpartition("=")
    return (column or name).strip(), name.strip()


def _capture(text: str) -> tuple[str | None, float | str]:
    """'mRNA=0.3', or '0.3'; or with a column's name in place of the number."""
    species, _, chance = text.rpartition("=")
    return species.strip() or None, values.number_or_name(chance)


def _numbers(text: str) -> list[float]:
    try:
        return [float(part) for part in text.split(",")]
    except ValueError:
        raise argparse.ArgumentTypeError(f"cannot read {text!r} as numbers") from None
