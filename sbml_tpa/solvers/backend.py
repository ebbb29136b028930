"""One linear solve in the tensor-train format, by our AMEn or by ttpy's."""

from collections.abc import Callable
from functools import partial
from typing import Any

from sbml_tpa.adapters import ttpy
from sbml_tpa.deadline import check_deadline
from sbml_tpa.errors import TpaError
from sbml_tpa.network.names import listed
from sbml_tpa.tt.amen import AmenResult, amen_solve
from sbml_tpa.tt.matrix import TrainMatrix
from sbml_tpa.tt.train import TensorTrain

BACKENDS = ("numpy", "ttpy")
# Other options, such as a local solver, are for our AMEn alone.
TTPY_OPTIONS = {
    "guess": None,
    "tolerance": 1e-6,
    "max_sweeps": 40,
    "max_rank": 200,
    "on_sweep": None,
}


class StopSweeps(Exception):
    """Raised by `on_sweep`, it makes `solve_linear` return its argument, an `AmenResult`."""


def require_backend(backend: str) -> None:
    """Raise TpaError unless this back end exists and can run here."""
    if backend not in BACKENDS:
        raise TpaError(f"backend is {backend!r}. The choices are {listed(BACKENDS)}.")
    if backend == "ttpy":
        ttpy.import_ttpy()


def solve_linear(backend: str, matrix: TrainMatrix, rhs: TensorTrain, **options: Any) -> AmenResult:
    """`matrix @ x = rhs`, with the options and the result of `tt.amen.amen_solve`.

    The deadline is checked at each sweep and each local solve.
    """
    require_backend(backend)
    for name in options.keys() & {"on_sweep", "local_solver"}:
        options[name] = partial(_before_deadline, options[name])
    try:
        if backend == "numpy":
            return amen_solve(matrix, rhs, **options)
        options = {name: options.get(name, default) for name, default in TTPY_OPTIONS.items()}
        return ttpy.amen_solve(matrix, rhs, **options)
    except StopSweeps as stop:
        return stop.args[0]


def _before_deadline(function: Callable[..., Any], *args: Any) -> Any:
    check_deadline()
    return function(*args)
