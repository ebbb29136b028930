"""One linear solve in the tensor-train format, by our AMEn or by ttpy's."""

from collections.abc import Callable
from typing import Any

from sbml_tpa.adapters import ttpy
from sbml_tpa.errors import TpaError
from sbml_tpa.network.names import listed
from sbml_tpa.tt.amen import AmenResult, amen_solve
from sbml_tpa.tt.matrix import TrainMatrix
from sbml_tpa.tt.train import TensorTrain

BACKENDS = ("numpy", "ttpy")


class StopSweeps(Exception):
    """Raised by `on_sweep`, it makes `solve_linear` return its argument, an `AmenResult`."""


def require_backend(backend: str) -> None:
    """Raise TpaError unless this back end exists and can run here."""
    if backend not in BACKENDS:
        raise TpaError(f"backend is {backend!r}. The choices are {listed(BACKENDS)}.")
    if backend == "ttpy":
        ttpy.import_ttpy()


def solve_linear(
    backend: str,
    matrix: TrainMatrix,
    rhs: TensorTrain,
    *,
    guess: TensorTrain | None = None,
    tolerance: float = 1e-6,
    max_sweeps: int = 40,
    max_rank: int = 200,
    on_sweep: Callable[[AmenResult], None] | None = None,
    **tuning: Any,
) -> AmenResult:
    """`matrix @ x = rhs`, with the arguments and the result of `tt.amen.amen_solve`.

    `tuning`, such as a local solver, is for our AMEn alone.
    """
    require_backend(backend)
    solver, extra = (ttpy.amen_solve, {}) if backend == "ttpy" else (amen_solve, tuning)
    try:
        return solver(
            matrix,
            rhs,
            guess=guess,
            tolerance=tolerance,
            max_sweeps=max_sweeps,
            max_rank=max_rank,
            on_sweep=on_sweep,
            **extra,
        )
    except StopSweeps as stop:
        return stop.args[0]
