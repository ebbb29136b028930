"""Find where the distribution and the ODE change their character along one parameter."""

from __future__ import annotations

import argparse
from collections.abc import Collection
from dataclasses import asdict
from functools import partial
from typing import TYPE_CHECKING, Any

import sbml_tpa as tpa
from sbml_tpa.commands import options
from sbml_tpa.errors import TpaError

if TYPE_CHECKING:
    from sbml_tpa.analysis.bifurcation.ode_diagram import OdeBifurcation


def add_arguments(parser: argparse.ArgumentParser) -> None:
    options.add_model(parser)
    options.add_solver(parser)
    add = parser.add_argument_group("the diagram").add_argument
    add("-p", "--parameter", metavar="ID", help="the one to follow, if several are varied")
    add(
        "--species",
        nargs="+",
        action="extend",
        metavar="S",
        help="the marginal of up to three, whose first is drawn (the two noisiest)",
    )
    add("--min-mass", type=float, default=0.01, help="what a mode or a ring must hold (0.01)")
    add("--ode", action="store_true", help="the ODE's diagram alone, with no stochastic solve")
    options.add_at(parser, "the value of another varied parameter")
    options.add_output(parser)


def run(arguments: argparse.Namespace) -> None:
    if arguments.ode:
        _run_ode(arguments)
        return
    if not options.is_saved_solution(arguments):
        _parameter(arguments, arguments.vary or ())  # before a solve that may be long
    solution = options.get_solution(arguments)
    result = tpa.bifurcation(
        solution,
        _parameter(arguments, solution.parameters),
        species=arguments.species,
        min_mass=arguments.min_mass,
        at=arguments.at,
    )
    shape = result.stochastic
    stochastic = {
        "species": shape.species,
        "at": shape.marginal.held,
        "min_mass": shape.min_mass,
        "points": [asdict(point) for point in shape.points],
        "modes": shape.to_dataframe(),
        "notes": shape.notes,
    }
    data = {**_ode_data(result.deterministic), "stochastic": stochastic}
    options.emit(arguments, repr(result), data, result.plot)


def _run_ode(arguments: argparse.Namespace) -> None:
    if options.is_saved_solution(arguments) and not arguments.vary:
        solution = options.get_solution(arguments)
        network, ranges = solution.network, dict[str, Any](solution.parameters)
    else:
        network = options.load_network(arguments)
        ranges = options.ranges(arguments)
    parameter = _parameter(arguments, ranges)
    result = tpa.ode_bifurcation(network, parameter, ranges[parameter], at=arguments.at)
    draw = partial(result.plot, species=arguments.species and arguments.species[0])
    options.emit(arguments, repr(result), _ode_data(result), draw)


def _parameter(arguments: argparse.Namespace, varied: Collection[str]) -> str:
    if not varied:
        raise TpaError("No parameter is varied. Give one a range, as in --vary k1=0.5:2.")
    if arguments.parameter is None and len(varied) == 1:
        return next(iter(varied))
    if arguments.parameter not in varied:
        wrong = f"{arguments.parameter} is not varied. " if arguments.parameter else ""
        raise TpaError(f"{wrong}Name one of {', '.join(varied)} with --parameter.")
    return arguments.parameter


def _ode_data(result: OdeBifurcation) -> dict[str, Any]:
    parts = ("points", "branches", "cycles")
    return {
        "parameter": result.parameter,
        "range": list(result.range),
        "deterministic": {
            **{part: [asdict(item) for item in getattr(result, part)] for part in parts},
            "notes": result.notes,
        },
    }
