"""Compression of arrays and trains by truncated SVD (Oseledets, 2011, algorithms 1 and 2)."""

import math
from collections.abc import Iterator

import numpy as np
import scipy.linalg
from scipy.linalg import lapack

from sbml_tpa.arrays import Floats
from sbml_tpa.background import LONG_FLOPS, interruptible
from sbml_tpa.deadline import check_deadline
from sbml_tpa.tt.train import TensorTrain

# Eigenvectors of M Mᵀ cost a third of an SVD, but lose the singular values below √eps.
_GRAM_TOLERANCE, _GRAM_ROWS, _GRAM_NUMBERS = 1e-6, 64, 100_000
# Columns of work space, which let LAPACK take its blocked algorithms.
_BLOCK = 32
# Up to this many entries, NumPy's wrapper is a good part of the cost of an SVD.
_SMALL = 4000


def _is_large(matrix: Floats, *_: object) -> bool:
    return matrix.size * min(matrix.shape) > LONG_FLOPS / 10


@interruptible(_is_large)
def svd(matrix: Floats) -> tuple[Floats, Floats, Floats]:
    """The thin SVD. LAPACK's fast driver fails on rare matrices, and the slow one takes those."""
    if 0 < matrix.size <= _SMALL:
        u, s, vt, failed = lapack.dgesdd(matrix, full_matrices=False)
        if not failed:
            return u, s, vt
    try:
        u, s, vt = np.linalg.svd(matrix, full_matrices=False)
    except np.linalg.LinAlgError:
        u, s, vt = scipy.linalg.svd(matrix, full_matrices=False, lapack_driver="gesvd")
    return u, s, vt


def orthonormalised(matrix: Floats) -> Floats:
    """Q of the thin QR. On small matrices, NumPy's wrapper costs more than LAPACK's work."""
    reflectors, scales, _, _ = lapack.dgeqrf(matrix, lwork=_BLOCK * matrix.shape[1])
    return lapack.dorgqr(reflectors[:, : len(scales)], scales, _BLOCK * len(scales), True)[0]


def eigenvectors(symmetric: Floats) -> Floats:
    """Those of `np.linalg.eigh`, and quicker for the same reason."""
    _, vectors, failed = lapack.dsyevd(symmetric)
    if failed:
        raise np.linalg.LinAlgError("The eigenvalues did not converge.")
    return vectors


@interruptible(_is_large)
def right_vectors(matrix: Floats, least: float) -> tuple[Floats, Floats]:
    """S and Vᵀ of a tall matrix, accurate down to the singular value `least`."""
    if matrix.shape[1] >= _GRAM_ROWS and least > 0:
        with np.errstate(all="ignore"):
            gram = matrix.T @ matrix
        if 0 < _GRAM_TOLERANCE**2 * np.diagonal(gram).max() <= least * least < math.inf:
            squares, vectors = np.linalg.eigh(gram)
            return np.sqrt(squares[::-1].clip(0)), vectors.T[::-1]
    return svd(np.asarray(np.linalg.qr(matrix, mode="r")))[1:]


def truncation_rank(singular_values: Floats, error: float, max_rank: int | None = None) -> int:
    """The fewest values, at least one, whose dropped tail has a 2-norm of at most `error`."""
    tails = np.hypot.accumulate(singular_values[::-1])
    rank = max(1, int(np.count_nonzero(tails > error)))
    return rank if max_rank is None else min(rank, max_rank)


@interruptible(_is_large)
def truncated_split(
    matrix: Floats, tolerance: float, max_rank: int | None = None
) -> tuple[Floats, Floats]:
    """Factors Q (m, r), with orthonormal columns, and R (r, n): ‖M − QR‖ ≤ tolerance ‖M‖."""
    large = matrix.shape[0] >= _GRAM_ROWS or matrix.size >= _GRAM_NUMBERS
    if tolerance >= _GRAM_TOLERANCE and large and matrix.shape[0] <= 2 * matrix.shape[1]:
        scaled = matrix / (np.abs(matrix).max() or 1.0)
        squares, vectors = np.linalg.eigh(scaled @ scaled.T)
        u, s = vectors[:, ::-1], np.sqrt(squares[::-1].clip(0))
    elif tolerance >= _GRAM_TOLERANCE and _GRAM_ROWS <= matrix.shape[1] <= matrix.shape[0]:
        s, vt = right_vectors(matrix, tolerance * float(np.linalg.norm(matrix)))
        rank = truncation_rank(s, tolerance * float(np.hypot.reduce(s)), max_rank)
        u = np.linalg.qr(matrix @ vt[:rank].T)[0]
    else:
        # Q of a wide matrix is that of its small triangular factor, which is far cheaper.
        wide = matrix.shape[1] > 2 * matrix.shape[0]
        u, s, _ = svd(np.transpose(np.linalg.qr(matrix.T, mode="r")) if wide else matrix)
    basis = u[:, : truncation_rank(s, tolerance * float(np.hypot.reduce(s)), max_rank)]
    return basis, basis.T @ matrix


def split_columns(matrix: Floats, tolerance: float) -> tuple[Floats, Floats]:
    """`truncated_split`, with the error of each column relative to its own norm."""
    norms = np.linalg.norm(matrix, axis=0)
    basis, rest = truncated_split(matrix / np.where(norms > 0, norms, 1.0), tolerance)
    return basis, rest * norms


@interruptible(lambda train: train.storage * max(train.ranks) > LONG_FLOPS)
def orthogonalise_right(train: TensorTrain) -> TensorTrain:
    """The same tensor, with orthonormal rows (r, n r') in every core but the first."""
    cores = list(train.cores)
    for axis in range(len(cores) - 1, 0, -1):
        check_deadline()
        left, size, right = cores[axis].shape
        q, r = np.linalg.qr(cores[axis].reshape(left, -1).T)
        cores[axis] = q.T.reshape(-1, size, right)
        cores[axis - 1] = np.tensordot(cores[axis - 1], r.T, 1)
    return TensorTrain(cores)


def centred_cores(train: TensorTrain) -> Iterator[Floats]:
    """Each core of a right-orthogonal train, as it is once those before it are orthonormal too."""
    carry = np.ones((1, 1))
    for core in train.cores:
        core = (carry @ core.reshape(len(core), -1)).reshape(-1, *core.shape[1:])
        yield core
        carry = np.asarray(np.linalg.qr(core.reshape(-1, core.shape[2]), mode="r"))


def axis_factors(train: TensorTrain) -> list[Floats]:
    """For each axis a matrix (size, ...) whose rows have the inner products of the slices there."""
    cores = centred_cores(orthogonalise_right(train))
    return [core.transpose(1, 0, 2).reshape(core.shape[1], -1) for core in cores]


def round_train(train: TensorTrain, tolerance: float, max_rank: int | None = None) -> TensorTrain:
    """Lower the ranks, within a relative Frobenius error of `tolerance` unless `max_rank` binds.

    Every core of the result but the last has orthonormal columns (r n, r').
    """
    cores = list(orthogonalise_right(train).cores)
    share = _share(tolerance, len(cores))
    for axis in range(len(cores) - 1):
        check_deadline()
        left, size, right = cores[axis].shape
        basis, rest = truncated_split(cores[axis].reshape(-1, right), share, max_rank)
        cores[axis] = basis.reshape(left, size, -1)
        cores[axis + 1] = np.tensordot(rest, cores[axis + 1], 1)
    return TensorTrain(cores)


def from_full(array: Floats, tolerance: float, max_rank: int | None = None) -> TensorTrain:
    """The train of a whole array, within a relative Frobenius error of `tolerance`."""
    shape = np.shape(array)
    share = _share(tolerance, len(shape))
    rest = np.asarray(array, dtype=float).reshape(1, -1)
    cores = []
    for size in shape[:-1]:
        left = len(rest)
        basis, rest = truncated_split(rest.reshape(left * size, -1), share, max_rank)
        cores.append(basis.reshape(left, size, -1))
    return TensorTrain([*cores, rest[:, :, None]])


def _share(tolerance: float, n_axes: int) -> float:
    """The errors of the d − 1 truncations are orthogonal, so they add in squares."""
    return tolerance / math.sqrt(max(1, n_axes - 1))
