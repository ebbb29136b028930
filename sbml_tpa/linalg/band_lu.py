"""LAPACK's LU of a band matrix, in a form that lets other threads run."""

import ctypes
from dataclasses import dataclass

import numpy as np
from scipy.linalg import lapack

from sbml_tpa.arrays import Floats, Integers
from sbml_tpa.background import LONG_FLOPS
from sbml_tpa.deadline import check_deadline

# SciPy's wrapper holds the GIL, and is used for what takes under a second.
_WRAPPER_FLOPS = 1e10


@dataclass(frozen=True)
class BandFactors:
    band: Floats
    swaps: Integers
    below: int
    above: int

    def solve(self, rhs: Floats, transpose: bool = False) -> Floats:
        width = max(1, int(LONG_FLOPS / 2 / self.band.size))
        if rhs.ndim == 2 and rhs.shape[1] > width:
            parts = np.split(rhs, range(width, rhs.shape[1], width), axis=1)
            return np.hstack([self.solve(part, transpose) for part in parts])
        check_deadline()
        return lapack.dgbtrs(self.band, self.below, self.above, rhs, self.swaps, trans=transpose)[0]


def factor_band(band: Floats, below: int, above: int) -> BandFactors:
    """Overwrites `band`, which is in LAPACK's layout. Raises `LinAlgError` if it is singular."""
    if 2.0 * band.shape[1] * below * above > _WRAPPER_FLOPS:
        band, swaps, info = _without_gil(band, below, above)
    else:
        band, swaps, info = lapack.dgbtrf(band, below, above, overwrite_ab=True)
    if info:
        raise np.linalg.LinAlgError("The matrix is singular.")
    return BandFactors(band, swaps, below, above)


def _without_gil(band: Floats, below: int, above: int) -> tuple[Floats, Integers, int]:
    """`lapack.dgbtrf`, through SciPy's interface for Cython, whose integers are C's."""
    from numba.extending import get_cython_function_address

    address = get_cython_function_address("scipy.linalg.cython_lapack", "dgbtrf")
    dgbtrf = ctypes.CFUNCTYPE(None, *[ctypes.c_void_p] * 8)(address)
    band = np.asfortranarray(band, dtype=float)
    height, size = band.shape
    swaps, info = np.empty(size, np.intc), ctypes.c_int()
    *shape, stride = (ctypes.byref(ctypes.c_int(n)) for n in (size, size, below, above, height))
    dgbtrf(*shape, band.ctypes.data, stride, swaps.ctypes.data, ctypes.byref(info))
    return band, swaps - 1, info.value
