"""Trains and operators to and from ttpy, which is optional, and its AMEn."""

import fractions
import math
import warnings
from collections.abc import Callable
from functools import cache
from importlib import import_module
from typing import Any

import numpy as np

from sbml_tpa.errors import TpaError
from sbml_tpa.tt.amen import AmenResult
from sbml_tpa.tt.matrix import TrainMatrix
from sbml_tpa.tt.rounding import round_train
from sbml_tpa.tt.train import TensorTrain

# Names that ttpy 1.2.1 uses, and that Python and NumPy have since dropped.
_LOST_NAMES = (
    (fractions, "gcd", math.gcd),
    (np, "float", float),
    (np, "int", int),
    (np, "complex", complex),
    (np, "object", object),
)
_HOW_TO_GET = (
    "Its last release needs Python 3.11 and gfortran, and `pip install ttpy` fails: run "
    "`make test-ttpy` in a clone of sbml-tpa, which builds it into .venv-ttpy (see docs/ttpy.md). "
    'Everything else, and backend="numpy", works without it.'
)
# One silent sweep, preconditioned by Jacobi blocks along the axis, truncating in the 2-norm.
_SETTINGS = {"nswp": 1, "verb": 0, "local_prec": "c", "trunc_norm": 0, "max_full_size": 500}
# Truncation is this much tighter than the tolerance, or it would keep the sweeps from settling.
_MARGIN = 0.3


@cache
def import_ttpy() -> Any:
    """The module `tt`, with `tt.amen` loaded. The lost names stay, since ttpy needs them later."""
    added = [entry for entry in _LOST_NAMES if entry[1] not in vars(entry[0])]
    for module, name, value in added:
        setattr(module, name, value)
    try:
        with warnings.catch_warnings():
            warnings.simplefilter("ignore")
            import_module("tt.amen")
            return import_module("tt")
    except (ImportError, OSError) as error:
        for module, name, _ in added:
            delattr(module, name)
        raise TpaError(
            f"This needs ttpy, which cannot be imported ({error}). {_HOW_TO_GET}"
        ) from error


def export_tensor(tensor: TensorTrain | TrainMatrix) -> Any:
    """A `tt.vector` of a train, or a `tt.matrix` of an operator, with the same cores."""
    tt = import_ttpy()
    kind = tt.vector if isinstance(tensor, TensorTrain) else tt.matrix
    return kind.from_list([np.asarray(core) for core in tensor.cores])


def import_tensor(tensor: Any) -> TensorTrain | TrainMatrix:
    """A train of a `tt.vector`, or an operator of a `tt.matrix`. The cores are copied."""
    tt = import_ttpy()
    if not isinstance(tensor, tt.vector | tt.matrix):
        raise TpaError(f"Expected a tt.vector or a tt.matrix, not {type(tensor).__name__}.")
    if tensor.is_complex:
        raise TpaError("The ttpy tensor is complex: take its real part first.")
    cores = [np.array(core, dtype=float, order="C") for core in type(tensor).to_list(tensor)]
    if not cores or len(cores[0]) != 1 or cores[-1].shape[-1] != 1:
        raise TpaError("The ttpy tensor must have at least one core, and ranks 1 at both ends.")
    return TensorTrain(cores) if isinstance(tensor, tt.vector) else TrainMatrix(cores)


def amen_solve(
    matrix: TrainMatrix,
    rhs: TensorTrain,
    *,
    guess: TensorTrain | None,
    tolerance: float,
    max_sweeps: int,
    max_rank: int,
    on_sweep: Callable[[AmenResult], None] | None,
) -> AmenResult:
    """`tt.amen.amen_solve` of ttpy, called for one sweep at a time.

    Its Fortran neither counts its sweeps aloud nor can be interrupted, so the loop is here.
    """
    tt = import_ttpy()
    result = AmenResult(rhs if guess is None else guess, 0, False, math.inf)
    # It divides its tolerance by the number of bonds, so a single axis gets a second of size one.
    spare = [np.ones((1, 1, 1))] if len(rhs.shape) == 1 else []
    operator = export_tensor(TrainMatrix([*matrix.cores, *(core[None] for core in spare)]))
    right = export_tensor(TensorTrain([*rhs.cores, *spare]))
    while not result.converged and result.sweeps < max_sweeps:
        start = export_tensor(TensorTrain([*result.solution.cores, *spare]))
        swept = tt.amen.amen_solve(operator, right, start, _MARGIN * tolerance, **_SETTINGS)
        cores = import_tensor(swept).cores
        if not all(np.isfinite(core).all() for core in cores):
            break
        train = TensorTrain([cores[0] @ cores[1][:, 0]] if spare else cores)
        if max(train.ranks) > max_rank:
            train = round_train(train, 0.0, max_rank)
        change = (train - result.solution).norm() / (train.norm() or 1.0)
        converged = change <= tolerance and result.sweeps > 0
        result = AmenResult(train, result.sweeps + 1, converged, change)
        if on_sweep is not None:
            on_sweep(result)
    return result
