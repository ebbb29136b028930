"""Solve a model over a box of parameters, and save the solution."""

from __future__ import annotations

import argparse
from dataclasses import asdict

import sbml_tpa as tpa
from sbml_tpa.commands import options, values
from sbml_tpa.display import show
from sbml_tpa.errors import ConvergenceError


def add_arguments(parser: argparse.ArgumentParser) -> None:
    options.add_model(parser)
    options.add_solver(parser)
    parser.add_argument(
        "-o", "--output", type=values.output_path, metavar="FILE.tpa", help="save the solution"
    )
    options.add_output(parser)


def run(arguments: argparse.Namespace) -> None:
    options.refuse_overwriting(arguments, arguments.output)
    try:
        solution = options.get_solution(arguments)
    except ConvergenceError as error:
        if error.solution is None or arguments.output is None:
            raise
        # Under another name, so that it never takes the place of a solution that met its `tol`.
        path = arguments.output.with_suffix(".unconverged.tpa")
        error.solution.save(path)
        raise ConvergenceError(f"{error} The best result so far is in {path}.") from error
    if arguments.output is not None:
        solution.save(arguments.output)
    _describe(solution, arguments)


def _describe(solution: tpa.Solution, arguments: argparse.Namespace) -> None:
    distribution = solution.at(solution.box.typical())
    notes = dict.fromkeys([*solution.network.notes, *solution.report.notes])
    saved = f"Saved to {arguments.output}." if arguments.output else "To save it, give -o FILE.tpa."
    lines = [repr(solution), *(f"note: {show(note)}" for note in notes), "", repr(distribution)]
    data = {
        "equation": solution.equation,
        "surviving": solution.surviving,
        "species": solution.species,
        "parameters": {
            name: {"low": span.low, "high": span.high, "log": span.log}
            | ({"values": list(span)} if isinstance(span, tpa.Values) else {})
            for name, span in solution.parameters.items()
        },
        **asdict(solution.report),
        "notes": list(notes),
        "at": distribution.parameters,
        "mean": {name: distribution.mean(name) for name in solution.species},
        "variance": {name: distribution.variance(name) for name in solution.species},
        "output": arguments.output and str(arguments.output),
    }
    options.emit(arguments, "\n".join([*lines, "", saved]), data, solution.plot)
