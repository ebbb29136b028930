"""The options that subcommands share. Each `add_*` goes with the function that acts on them."""

from __future__ import annotations

import argparse
import json
import math
import os
from collections.abc import Callable, Mapping
from pathlib import Path
from typing import Any

import sbml_tpa as tpa
from sbml_tpa.commands import values
from sbml_tpa.deferred import plt
from sbml_tpa.errors import TpaError

EXAMPLE_PREFIX = "example:"
# Options are None unless given, so the defaults are those of `load` and `solve`.
_LOAD_OPTIONS = {
    "parameters": "--set",
    "system_size": "--system-size",
    "kinetics": "--kinetics",
    "fixed": "--fixed",
    "split": "--split",
}
_SOLVE_OPTIONS = {
    name: f"--{name}"
    for name in ("vary", "tol", "bounds", "equation", "method", "nodes", "surviving", "backend")
} | {name: f"--{name}" for name in ("seed", "time", "start")}


def add_model(parser: argparse.ArgumentParser) -> None:
    """The model, and how it is read: for `load_network`."""
    parser.add_argument(
        "model",
        metavar="MODEL",
        help=f"an SBML, Antimony or COMBINE file, a saved solution, or {EXAMPLE_PREFIX}NAME",
    )
    add = parser.add_argument_group("reading the model").add_argument
    add(
        "--set",
        dest="parameters",
        action=values.Named,
        type=values.number,
        metavar="ID=VALUE",
        help="change a parameter, or where a species starts (repeatable)",
    )
    add("--system-size", type=float, metavar="N", help="molecules in one unit of amount")
    add("--kinetics", choices=("combinatorial", "literal"), help="how X^2 is read (combinatorial)")
    add("--fixed", action="append", metavar="SPECIES", help="hold a species constant (repeatable)")
    add(
        "--split",
        action=values.Named,
        type=values.yes_or_no,
        metavar="REACTION=yes|no",
        help="whether its law is read as two opposite reactions (repeatable)",
    )


def add_solver(parser: argparse.ArgumentParser) -> None:
    """What to solve for, and where: for `get_solution`. It goes with `add_model`."""
    add = parser.add_argument_group("solving").add_argument
    add_vary(add)
    add("--time", type=values.interval, metavar="FIRST:LAST", help="follow the model over time")
    add(
        "--start",
        type=values.start,
        metavar="stationary|S=N[,S=N...]",
        help="where a time course starts (the model's initial counts)",
    )
    add(
        "--tol",
        type=values.tolerance,
        help="the L1 error at the worst parameter value (1e-3), or none for the best in a minute",
    )
    add(
        "--bounds",
        action=values.Named,
        type=values.counts,
        metavar="SPECIES=LOW:HIGH",
        help="a species' counts, otherwise found automatically (repeatable)",
    )
    add(
        "--equation",
        choices=("cme", "cfpe", "lna"),
        help="master, Fokker-Planck, linear noise (cme)",
    )
    methods = ("auto", "direct", "amen", "simulation", "inverse-iteration")
    add("--method", choices=methods, help="(auto)")
    add("--seed", type=int, metavar="N", help="of a simulation's random numbers (0)")
    add("--nodes", type=values.levels, metavar="N[,N...]", help="the grids of inverse-iteration")
    add("--surviving", action="store_true", default=None, help="condition on not being absorbed")
    add("--backend", choices=("numpy", "ttpy"), help="whose AMEn runs (numpy)")
    add("--max-seconds", type=float, metavar="S", help="give up after this long")
    add_executor(add)


def add_vary(add: Callable[..., Any]) -> None:
    """For `ranges`."""
    add(
        "--vary",
        action=values.Named,
        type=values.span,
        metavar="ID=LOW:HIGH[:log]",
        help="a parameter's range; :log for decades; ID=1,2,4 for listed values (repeatable)",
    )


def add_executor(add: Callable[..., Any]) -> None:
    add("--workers", type=int, metavar="N", help="spread the solves over N local processes")
    add("--scheduler", metavar="ADDRESS", help="spread the solves over a Dask cluster")


def add_at(parser: argparse.ArgumentParser, meaning: str = "the point to look at") -> None:
    """`arguments.at`: a dict of parameter values, or None."""
    parser.add_argument(
        "--at",
        action=values.Named,
        type=values.number,
        metavar="ID=VALUE",
        help=f"{meaning} (repeatable)",
    )


def add_output(parser: argparse.ArgumentParser, *, plot: bool = True) -> None:
    """--json and --plot: for `emit`."""
    parser.add_argument("--json", action="store_true", help="print JSON instead of text")
    parser.set_defaults(plot=None)
    if plot:
        parser.add_argument(
            "--plot", type=values.picture_path, metavar="FILE", help="draw to a .png, .pdf or .svg"
        )


def load_network(arguments: argparse.Namespace) -> tpa.Network:
    """The model's network, or the one that a saved solution holds."""
    if is_saved_solution(arguments):
        return saved_solution(arguments, _LOAD_OPTIONS).network
    name = arguments.model.removeprefix(EXAMPLE_PREFIX)
    source = Path(name) if name == arguments.model else tpa.example(name)
    return tpa.load(source, **_given(arguments, _LOAD_OPTIONS))


def get_solution(arguments: argparse.Namespace) -> tpa.Solution:
    """The saved solution, or else a solve of the model."""
    if is_saved_solution(arguments):
        return saved_solution(arguments, _LOAD_OPTIONS | _SOLVE_OPTIONS)
    network = load_network(arguments)
    from sbml_tpa.solvers.workers import open_executor

    options = _given(arguments, _SOLVE_OPTIONS)
    options["vary"] = ranges(arguments)
    if options.get("tol") == values.BEST_EFFORT:
        options["tol"] = None
    with open_executor(arguments.workers, arguments.scheduler) as executor:
        return tpa.solve(network, executor=executor, max_seconds=arguments.max_seconds, **options)


def fitted_source(arguments: argparse.Namespace) -> tuple[Any, dict[str, Any]]:
    """The first argument of a fit, and its `vary`: the model, unless an option asks for a solve.

    Ranges of names that the model does not have are those of the measurement.
    """
    spans, solving = ranges(arguments), _given(arguments, _SOLVE_OPTIONS).keys() - {"vary", "start"}
    running = arguments.workers or arguments.scheduler or arguments.max_seconds
    if (spans or arguments.at) and not (solving or running or is_saved_solution(arguments)):
        return load_network(arguments), spans
    own = {}
    if getattr(arguments, "observe", None):
        known = load_network(arguments).parameters
        own = {name: span for name, span in spans.items() if name not in known}
    rest = {name: ends for name, ends in (arguments.vary or {}).items() if name not in own}
    return get_solution(argparse.Namespace(**{**vars(arguments), "vary": rest or None})), own


def ranges(arguments: argparse.Namespace) -> dict[str, Any]:
    """--vary, as `solve` takes it."""

    def span(given: Any) -> Any:
        if isinstance(given, list):
            return tpa.Values(given)
        return tpa.LogRange(*given[:2]) if given[2] else given[:2]

    return {name: span(given) for name, given in (arguments.vary or {}).items()}


def is_saved_solution(arguments: argparse.Namespace) -> bool:
    """Whether MODEL is a solution file, by its first bytes or its name."""
    from sbml_tpa.results.archive import looks_like_archive

    return looks_like_archive(arguments.model)


def emit(
    arguments: argparse.Namespace,
    text: object,
    data: Mapping[str, Any],
    draw: Callable[[], Any] | None = None,
) -> None:
    """Print `text`, or `data` under --json. Under --plot, save the axes that `draw` returns."""
    print(json.dumps(_plain(data), indent=2) if arguments.json else text)
    if draw is not None and arguments.plot is not None:
        save_plot(draw, arguments.plot)


def save_plot(draw: Callable[[], Any], path: Path) -> None:
    """Write the figure of the axes, or array of axes, that `draw` returns. No window opens."""
    import matplotlib
    import numpy as np

    matplotlib.use("Agg")
    from sbml_tpa.results.archive import replacing

    figure = np.ravel(draw())[0].figure
    with replacing(path) as file:
        figure.savefig(file, format=path.suffix[1:].lower(), dpi=200)
    plt.close(figure)


def refuse_overwriting(arguments: argparse.Namespace, path: Path | None) -> None:
    """Raise a TpaError if writing to `path` would destroy MODEL."""
    if (
        path
        and path.exists()
        and os.path.exists(arguments.model)
        and path.samefile(arguments.model)
    ):
        raise TpaError(f"{path} is the input, which writing would destroy. Name another file.")


def saved_solution(
    arguments: argparse.Namespace, unusable: Mapping[str, str] = _LOAD_OPTIONS
) -> tpa.Solution:
    if flags := [unusable[name] for name in _given(arguments, unusable)]:
        raise TpaError(
            f"{arguments.model} is solved already, so {', '.join(flags)} cannot apply. "
            "Leave that out, or give the model's own file."
        )
    return tpa.read_solution(arguments.model)


def _given(arguments: argparse.Namespace, names: Mapping[str, str]) -> dict[str, Any]:
    return {name: value for name in names if (value := getattr(arguments, name)) is not None}


def _plain(value: Any) -> Any:
    """Strict JSON: a DataFrame is a list of rows, and a number that is not finite is null."""
    if hasattr(value, "columns"):
        return _plain(value.to_dict("records"))
    if hasattr(value, "items"):
        return {str(key): _plain(item) for key, item in value.items()}
    if hasattr(value, "tolist"):
        return _plain(value.tolist())
    if isinstance(value, float):
        return value if math.isfinite(value) else None
    if isinstance(value, complex):
        return _plain([value.real, value.imag])
    if value is None or isinstance(value, str | int):
        return value
    return [_plain(item) for item in value]
