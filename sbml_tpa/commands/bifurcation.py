"""Find where the distribution and the ODE change their character along one or two parameters."""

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
    from sbml_tpa.analysis.bifurcation.plane import PlaneBifurcation
    from sbml_tpa.analysis.bifurcation.result import Bifurcation


def add_arguments(parser: argparse.ArgumentParser) -> None:
    options.add_model(parser)
    options.add_solver(parser)
    add = parser.add_argument_group("the diagram").add_argument
    add(
        "-p",
        "--parameter",
        action="extend",
        type=lambda text: [name.strip() for name in text.split(",")],
        metavar="ID[,ID]",
        help="the one to follow, if several are varied; or two, for their plane (repeatable)",
    )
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
        spans = options.ranges(arguments)  # checked before a solve that may be long
        _parameters(arguments, spans, [n for n, s in spans.items() if isinstance(s, tpa.Values)])
    solution = options.get_solution(arguments)
    listed = [axis.name for axis in solution.box.listed]
    names = _parameters(arguments, solution.parameters, listed)
    given = {name: getattr(arguments, name) for name in ("species", "min_mass", "at")}
    if len(names) == 1:
        line = tpa.bifurcation(solution, names[0], **given)
        options.emit(arguments, repr(line), _line_data(line), line.plot)
    else:
        plane = tpa.bifurcation(solution, names, **given)
        options.emit(arguments, repr(plane), _plane_data(plane), plane.plot)


def _plane_data(result: PlaneBifurcation) -> dict[str, Any]:
    ode, shape = result.deterministic, result.stochastic
    return {
        "parameters": result.parameters,
        "ranges": shape.ranges,
        "deterministic": {"curves": ode.curves, "points": ode.points, "notes": ode.notes},
        "stochastic": {
            "species": shape.species,
            "at": shape.held,
            "min_mass": shape.min_mass,
            "modes": shape.to_dataframe(),
            "notes": shape.notes,
        },
    }


def _line_data(result: Bifurcation) -> dict[str, Any]:
    shape = result.stochastic
    stochastic = {
        "species": shape.species,
        "at": shape.marginal.held,
        "min_mass": shape.min_mass,
        "points": [asdict(point) for point in shape.points],
        "modes": shape.to_dataframe(),
        "notes": shape.notes,
    }
    return {**_ode_data(result.deterministic), "stochastic": stochastic}


def _run_ode(arguments: argparse.Namespace) -> None:
    ranges: dict[str, Any]
    if options.is_saved_solution(arguments) and not arguments.vary:
        solution = options.get_solution(arguments)
        network, ranges = solution.network, solution.network.names.indexable(solution.parameters)
    else:
        network = options.load_network(arguments)
        ranges = options.ranges(arguments)
    parameter, *others = _parameters(arguments, ranges)
    if others:
        raise TpaError("--ode follows one parameter. Name one, or leave --ode out.")
    result = tpa.ode_bifurcation(network, parameter, ranges[parameter], at=arguments.at)
    draw = partial(result.plot, species=arguments.species and arguments.species[0])
    options.emit(arguments, repr(result), _ode_data(result), draw)


def _parameters(
    arguments: argparse.Namespace, varied: Collection[str], listed: Collection[str] = ()
) -> list[str]:
    if not varied:
        raise TpaError("No parameter is varied. Give one a range, as in --vary k1=0.5:2.")
    names = list(
        dict.fromkeys(arguments.parameter or [n for n in varied if n not in listed] or varied)
    )
    wrong = [f"{name} is not varied. " for name in names if name not in varied]
    if wrong or len(names) > (2 if arguments.parameter else 1):
        plane = f" For a plane, name two: -p {','.join(list(varied)[:2])}." * (len(varied) > 1)
        raise TpaError(f"{''.join(wrong)}Name one of {', '.join(varied)} with --parameter.{plane}")
    return names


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
