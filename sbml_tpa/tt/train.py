"""Tensor trains and their algebra (Oseledets, SIAM J. Sci. Comput. 33, 2011)."""

from __future__ import annotations

from collections.abc import Iterable, Mapping, Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np

from sbml_tpa.arrays import Floats, Integers

# Numbers in the largest temporary of `evaluate`: 2 MiB, so that it stays in the cache.
_CHUNK_NUMBERS = 1 << 18


class CoreChain:
    """What a train of a tensor and of a matrix share: cores with a rank at each end."""

    cores: tuple[Any, ...]

    @property
    def shape(self) -> tuple[int, ...]:
        """The size of each axis; for a matrix, the number of rows."""
        return tuple(core.shape[1] for core in self.cores)

    @property
    def ranks(self) -> tuple[int, ...]:
        """The d + 1 ranks, with the ones at both ends."""
        return (1, *(core.shape[-1] for core in self.cores))

    @property
    def storage(self) -> int:
        return sum(core.size for core in self.cores)

    def __repr__(self) -> str:
        return f"{type(self).__name__}(shape={self.shape}, ranks={self.ranks})"


@dataclass(frozen=True, eq=False, init=False, repr=False)
class TensorTrain(CoreChain):
    """T[i1, ..., id] = G1[:, i1, :] @ ... @ Gd[:, id, :], with cores G of shape (r, n, r')."""

    cores: tuple[Floats, ...]

    # Makes `np.float64(2) * train` call `__rmul__`.
    __array_ufunc__ = None

    def __init__(self, cores: Iterable[Floats]) -> None:
        arrays = tuple(np.asarray(core, dtype=float) for core in cores)
        check_ranks([core.shape for core in arrays], ndim=3)
        object.__setattr__(self, "cores", arrays)

    @classmethod
    def rank_one(cls, vectors: Iterable[Floats]) -> TensorTrain:
        """The outer product of the vectors."""
        return cls(np.reshape(vector, (1, -1, 1)) for vector in vectors)

    def full(self) -> Floats:
        """The whole array, in C order."""
        array = np.ones((1, 1))
        for core in self.cores:
            array = (array @ core.reshape(len(core), -1)).reshape(-1, core.shape[2])
        return array.reshape(self.shape)

    def norm(self) -> float:
        """The Frobenius norm, by QR, which stays accurate for a difference of close trains."""
        factor = np.ones((1, 1))
        for core in self.cores:
            merged = (factor @ core.reshape(len(core), -1)).reshape(-1, core.shape[2])
            factor = np.asarray(np.linalg.qr(merged, mode="r"))
        return float(abs(factor[0, 0]))

    def __add__(self, other: TensorTrain) -> TensorTrain:
        self._check_shape(other)
        cores = []
        for a, b in zip(self.cores, other.cores, strict=True):
            core = np.zeros((len(a) + len(b), a.shape[1], a.shape[2] + b.shape[2]))
            core[: len(a), :, : a.shape[2]] = a
            core[len(a) :, :, a.shape[2] :] = b
            cores.append(core)
        cores[0] = cores[0].sum(axis=0, keepdims=True)
        cores[-1] = cores[-1].sum(axis=2, keepdims=True)
        return TensorTrain(cores)

    def __mul__(self, scalar: float) -> TensorTrain:
        return TensorTrain((self.cores[0] * scalar, *self.cores[1:]))

    __rmul__ = __mul__

    def __truediv__(self, scalar: float) -> TensorTrain:
        return self * (1.0 / scalar)

    def __neg__(self) -> TensorTrain:
        return self * -1.0

    def __sub__(self, other: TensorTrain) -> TensorTrain:
        return self + -other

    def hadamard(self, other: TensorTrain) -> TensorTrain:
        """The product entry by entry. Ranks multiply."""
        self._check_shape(other)
        return TensorTrain(
            np.einsum("aib,cid->acibd", a, b).reshape(len(a) * len(b), a.shape[1], -1)
            for a, b in zip(self.cores, other.cores, strict=True)
        )

    def mode_products(self, matrices: Mapping[int, Floats]) -> TensorTrain:
        """Apply a matrix (m, n) along each given axis, whose size goes from n to m."""
        cores = list(self.cores)
        for axis, matrix in matrices.items():
            cores[axis] = np.asarray(matrix) @ cores[axis]
        return TensorTrain(cores)

    def contract(self, vectors: Mapping[int, Floats]) -> TensorTrain | float:
        """Sum each given axis against its vector: a train on the other axes, or a number."""
        kept: list[Floats] = []
        pending = None
        for axis, core in enumerate(self.cores):
            if axis in vectors:
                matrix = np.asarray(vectors[axis], dtype=float) @ core
                pending = matrix if pending is None else pending @ matrix
            else:
                kept.append(core if pending is None else np.tensordot(pending, core, 1))
                pending = None
        if not kept:
            return 1.0 if pending is None else float(pending[0, 0])
        if pending is not None:
            kept[-1] = kept[-1] @ pending
        return TensorTrain(kept)

    def evaluate(self, rows: Sequence[Floats]) -> Floats:
        """Contract with one vector on each axis, for many points: (points, n) each -> (points,).

        An axis given a single row, (1, n), has that row at every point, and costs nothing.
        """
        if len(rows) != len(self.cores):
            raise ValueError(f"{len(rows)} arrays of rows for {len(self.cores)} axes")
        rest = self.contract({axis: row[0] for axis, row in enumerate(rows) if len(row) == 1})
        if not isinstance(rest, TensorTrain):
            return np.array([rest])
        varying = [row for row in rows if len(row) != 1]
        widest = max(len(core) * core.shape[1] for core in rest.cores)
        step = max(64, _CHUNK_NUMBERS // widest)
        values = np.empty(len(varying[0]))
        for start in range(0, len(values), step):
            chunk = slice(start, start + step)
            values[chunk] = chained(rest.cores, [row[chunk].T for row in varying])[0]
        return values

    def entries(self, indices: Integers) -> Floats:
        """The entries at whole indices: (points, d) -> (points,)."""
        partial = np.ones((len(indices), 1))
        for core, column in zip(self.cores, np.transpose(indices), strict=True):
            following = np.empty((len(indices), core.shape[2]))
            for index in np.unique(column):
                chosen = column == index
                following[chosen] = partial[chosen] @ core[:, index, :]
            partial = following
        return partial[:, 0]

    def _check_shape(self, other: TensorTrain) -> None:
        if self.shape != other.shape:
            raise ValueError(f"trains of shapes {self.shape} and {other.shape} do not match")


def check_ranks(shapes: Sequence[tuple[int, ...]], ndim: int) -> None:
    """Raise ValueError unless cores of these shapes chain from rank 1 to rank 1."""
    if any(len(shape) != ndim for shape in shapes):
        raise ValueError(f"each core needs {ndim} dimensions, not {list(shapes)}")
    if [*(shape[0] for shape in shapes), 1] != [1, *(shape[-1] for shape in shapes)]:
        raise ValueError(f"the ranks of the cores {list(shapes)} do not chain")


def chained(cores: Sequence[Floats], rows: Sequence[Floats]) -> Floats:
    """The product of the cores' matrices at each point, from rows (n, points): (r, points)."""
    vectors = np.ones((1, 1))
    for core, row in zip(cores, rows, strict=True):
        left, size, right = core.shape
        if size >= max(left, right):
            matrices = (core.transpose(0, 2, 1).reshape(-1, size) @ row[:size]).reshape(
                left, right, -1
            )
            vectors = np.einsum("ap,abp->bp", vectors, matrices)
        else:
            pairs = (vectors[:, None] * row[:size]).reshape(left * size, -1)
            vectors = core.reshape(-1, right).T @ pairs
    return vectors
