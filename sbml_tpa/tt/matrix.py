"""Linear operators in tensor-train form."""

import math
from collections.abc import Iterable, Mapping, Sequence
from dataclasses import dataclass
from typing import Any, TypeAlias

import numpy as np
import scipy.sparse

from sbml_tpa.arrays import Floats, Integers
from sbml_tpa.tt.banded import BandedCore
from sbml_tpa.tt.rounding import round_train, split_columns
from sbml_tpa.tt.train import CoreChain, TensorTrain, check_ranks

MatrixCore: TypeAlias = Floats | BandedCore
# A Kronecker product: a square matrix, dense or SciPy sparse, for each axis that it acts on.
Term: TypeAlias = Mapping[int, Any]

# Operators are compressed only by what is round-off: slow rates matter beside fast ones.
_ROUND_OFF = 1e-14


@dataclass(frozen=True, eq=False, init=False, repr=False)
class TrainMatrix(CoreChain):
    """A[i1..id, j1..jd] = G1[:, i1, j1, :] @ ... @ Gd[:, id, jd, :]."""

    cores: tuple[Any, ...]

    def __init__(self, cores: Iterable[MatrixCore]) -> None:
        held = tuple(cores)
        check_ranks([core.shape for core in held], ndim=4)
        object.__setattr__(self, "cores", held)

    def full(self) -> Floats:
        """The whole matrix, with rows and columns in C order, as `np.kron` gives them."""
        matrix = np.ones((1, 1, 1))
        for core in self.cores:
            merged = np.einsum("xya,aijb->xiyjb", matrix, np.asarray(core))
            matrix = merged.reshape(len(matrix) * core.shape[1], -1, core.shape[3])
        return matrix[:, :, 0]

    def __matmul__(self, train: TensorTrain) -> TensorTrain:
        """The exact product. Ranks multiply."""
        return TensorTrain(
            _multiply_cores(mine, theirs)
            for mine, theirs in zip(self.cores, train.cores, strict=True)
        )


def swap_ranks(core: MatrixCore) -> MatrixCore:
    """The core (r', row, column, r) of the train read backwards."""
    return core.swap_ranks() if isinstance(core, BandedCore) else core.transpose(3, 1, 2, 0)


def from_terms(terms: Sequence[Term], sizes: Sequence[int], *, banded: bool = False) -> TrainMatrix:
    """The sum of Kronecker products, with the identity on each axis that a term leaves out.

    The matrices of an axis span a space of few dimensions. The sum is compressed in those
    coordinates, so the work does not grow with the sizes, and zeros of the matrices stay exact.
    With `banded`, the cores are kept by their diagonals.
    """
    spans = [_span([term.get(axis) for term in terms], size) for axis, size in enumerate(sizes)]
    train = round_train(_sum_of_products([span.coordinates for span in spans]), _ROUND_OFF)
    return TrainMatrix(
        span.banded_core(core) if banded else span.dense_core(core)
        for span, core in zip(spans, train.cores, strict=True)
    )


@dataclass(frozen=True)
class _Span:
    """The matrices of one axis: entries (rows, columns) of term t are coordinates[t] @ basis."""

    size: int
    rows: Integers
    columns: Integers
    basis: Floats
    coordinates: Floats

    def dense_core(self, core: Floats) -> Floats:
        dense = np.zeros((len(core), self.size, self.size, core.shape[2]))
        dense[:, self.rows, self.columns, :] = self.basis.T @ core
        return dense

    def banded_core(self, core: Floats) -> BandedCore:
        offsets, band = np.unique(self.columns - self.rows, return_inverse=True)
        diagonals = np.zeros((len(core), len(offsets), self.size, core.shape[2]))
        diagonals[:, band, self.rows, :] = self.basis.T @ core
        return BandedCore(tuple(offsets.tolist()), diagonals)


def _span(matrices: Sequence[Any], size: int) -> _Span:
    """An orthogonal basis for the matrices (None is the identity), each of the identity's norm."""
    distinct = {id(None): None} | {id(matrix): matrix for matrix in matrices}
    listed = [_nonzeros(matrix, size) for matrix in distinct.values()]
    pattern = np.unique(np.concatenate([places for places, _ in listed]))
    table = np.zeros((len(listed), len(pattern)))
    for row, (places, values) in zip(table, listed, strict=True):
        np.add.at(row, np.searchsorted(pattern, places), values)
    basis, weights = split_columns(table.T, _ROUND_OFF)
    position = {key: index for index, key in enumerate(distinct)}
    coordinates = weights.T[[position[id(matrix)] for matrix in matrices]]
    scale = math.sqrt(size)
    return _Span(size, pattern // size, pattern % size, basis.T * scale, coordinates / scale)


def _nonzeros(matrix: Any, size: int) -> tuple[Integers, Floats]:
    """The flat positions and the values of a matrix's entries."""
    if matrix is None:
        return np.arange(size) * (size + 1), np.ones(size)
    if matrix.shape != (size, size):
        raise ValueError(f"a matrix of shape {matrix.shape} on an axis of size {size}")
    if scipy.sparse.issparse(matrix):
        sparse = matrix.tocoo()
        return sparse.row.astype(np.int64) * size + sparse.col, sparse.data
    places = np.flatnonzero(matrix)
    return places, np.ravel(matrix)[places]


def _sum_of_products(factors: Sequence[Floats]) -> TensorTrain:
    """The train of Σ over t of the outer product of factors[axis][t], each (terms, n)."""
    n_terms = len(factors[0])
    if n_terms == 0:
        return TensorTrain.rank_one(np.zeros(factor.shape[1]) for factor in factors)
    cores = []
    rest = np.ones((1, n_terms))
    for factor in factors[:-1]:
        merged = (rest[:, None, :] * factor.T).reshape(-1, n_terms)
        # Each term is cut relative to its own size, since its later factors may be large.
        basis, rest = split_columns(merged, _ROUND_OFF)
        cores.append(basis.reshape(-1, factor.shape[1], len(rest)))
    return TensorTrain([*cores, (rest @ factors[-1])[:, :, None]])


def _multiply_cores(matrix_core: MatrixCore, core: Floats) -> Floats:
    left, size, _, right = matrix_core.shape
    if isinstance(matrix_core, BandedCore):
        product = np.zeros((left, len(core), size, right, core.shape[2]))
        for rows, columns, values in matrix_core.bands():
            product[:, :, rows] += np.einsum("aib,cid->acibd", values, core[:, columns])
    else:
        product = np.tensordot(matrix_core, core, (2, 1)).transpose(0, 3, 1, 2, 4)
    return product.reshape(left * len(core), size, -1)
