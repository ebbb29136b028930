"""One cycle of GMRES (Saad and Schultz, 1986).

AMEn runs thousands of short ones. SciPy's spends longer on its own loop than on such products, and
takes one more of them to confirm a residual that the next sweep measures anyway. A solve
that restarts until it converges needs that confirmation, and takes SciPy's.
"""

import math
from collections.abc import Callable

import numpy as np
from scipy.linalg import lapack

from sbml_tpa.arrays import Floats

# A vector that loses more of its length than this to the basis is orthogonalised again.
_CANCELLATION = 0.1


def gmres(
    apply: Callable[[Floats], Floats], rhs: Floats, reduction: float, error: float, steps: int
) -> tuple[Floats, bool]:
    """x with apply(x) ≈ rhs, in the shape and precision of `rhs`, and whether the residual fell by
    the factor `reduction`, or to `error`, within so many steps."""
    size = _norm(rhs.ravel())
    target = max(reduction * size, error)
    if not size > target:
        return 0 * rhs, size <= target
    basis = np.empty((steps + 1, rhs.size), rhs.dtype)
    basis[0] = rhs.ravel() / size
    hessenberg = np.zeros((steps + 1, steps))
    # The residual lies along the left null vector of the Hessenberg matrix.
    null, converged = np.ones(steps + 1), False
    for k in range(1, steps + 1):
        vector, known = apply(basis[k - 1].reshape(rhs.shape)).ravel(), basis[:k]
        overlaps = known.dot(vector)
        vector = vector - overlaps.dot(known)
        if (length := _norm(vector)) < _CANCELLATION * _norm(overlaps):
            vector -= (again := known @ vector) @ known
            overlaps, length = overlaps + again, _norm(vector)
        if not math.isfinite(length):
            return np.full_like(rhs, np.nan), False
        hessenberg[:k, k - 1], hessenberg[k, k - 1] = overlaps, length
        along = float(null[:k].dot(overlaps))
        if not length:
            converged = along != 0
            break
        null[k] = -along / length
        if converged := size <= target * _norm(null[: k + 1]):
            break
        np.divide(vector, length, out=basis[k])
    _, weights, singular = lapack.dgels(hessenberg[: k + 1, :k], size * np.eye(k + 1, 1))
    if singular:
        return 0 * rhs, False
    return (weights[:k, 0].astype(rhs.dtype) @ basis[:k]).reshape(rhs.shape), converged


def _norm(vector: Floats) -> float:
    return math.sqrt(vector.dot(vector))
