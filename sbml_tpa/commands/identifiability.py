"""Say which parameters the ODE, the mean alone and three moments each determine."""

import argparse
from pathlib import Path

import sbml_tpa as tpa
from sbml_tpa.commands import options
from sbml_tpa.errors import DataError, TpaError


def add_arguments(parser: argparse.ArgumentParser) -> None:
    options.add_model(parser)
    options.add_solver(parser)
    group = parser.add_argument_group("the question")
    group.add_argument(
        "-p",
        "--parameters",
        dest="unknown",
        nargs="+",
        action="extend",
        metavar="ID",
        help="the unknown ones, whose first two are drawn (all that are varied)",
    )
    one_of = group.add_mutually_exclusive_group().add_argument
    one_of("--data", type=Path, metavar="FILE", help="counts to measure the landscapes from")
    one_of("--species", nargs="+", action="extend", metavar="S", help="those to be counted (all)")
    group.add_argument(
        "--times",
        nargs="+",
        action="extend",
        type=float,
        metavar="T",
        help="when cells are counted",
    )
    options.add_at(parser)
    options.add_output(parser)


def run(arguments: argparse.Namespace) -> None:
    # These come before a solve that may be long.
    if not arguments.vary and not options.is_saved_solution(arguments):
        raise TpaError("No parameter is varied. Give each a range, as in --vary k1=0.5:2.")
    if arguments.data is not None and not arguments.data.exists():
        raise DataError(f"There is no file {arguments.data}.")
    solution = options.get_solution(arguments)
    result = tpa.identifiability(
        solution,
        parameters=arguments.unknown,
        data=arguments.data,
        at=arguments.at,
        species=arguments.species,
        times=arguments.times,
    )
    fields = ("rank", "singular_values", "flat_directions", "verdict")
    data = {
        "parameters": result.parameters,
        "species": result.species,
        "at": result.at,
        **{name: {f: getattr(view, f) for f in fields} for name, view in result.views.items()},
        "notes": result.notes,
    }
    options.emit(arguments, repr(result), data, result.plot)
