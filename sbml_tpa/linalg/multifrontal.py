"""Sparse LU by geometric nested dissection, with dense fronts (George 1973; Duff and Reid 1983).

The unknowns sit on a grid, which may be masked. Nearly all the work is in large dense products,
whose speed a general sparse LU does not reach on wide stencils. Rows are exchanged only within a
front. That is stable for a generator and for its Galerkin projections, but not for every matrix.
"""

from dataclasses import dataclass
from typing import Any

import numpy as np
from scipy import sparse
from scipy.linalg import get_blas_funcs, get_lapack_funcs

from sbml_tpa.arrays import Floats, Integers
from sbml_tpa.deadline import check_deadline
from sbml_tpa.linalg.fronts import Front, Places, plan_fronts

# Adding a block by slices beats adding it by indices from about this many entries.
SLICE_ENTRIES = 400
# Fronts in single precision start from this share of a typical pivot instead of zero. It is far
# below the rounding error, and keeps decaying entries from turning subnormal, which is slow.
SINGLE_FLOOR = 1e-13


@dataclass(frozen=True)
class _Pivot:
    """A dense block F = P L U, as L⁻¹ and U⁻¹: BLAS multiplies twice as fast as it substitutes."""

    inverses: Floats
    swaps: Integers

    @classmethod
    def of(cls, block: Floats) -> "_Pivot":
        getrf, trtri = get_lapack_funcs(("getrf", "trtri"), (block,))
        lu, swaps, info = getrf(block, overwrite_a=True)
        if info:
            raise np.linalg.LinAlgError("The matrix is singular.")
        lu = trtri(lu, overwrite_c=True)[0]
        return cls(trtri(lu, lower=1, unitdiag=1, overwrite_c=True)[0], swaps)

    def solve(self, rhs: Floats, transpose: bool = False) -> Floats:
        """F⁻¹ rhs or F⁻ᵀ rhs for (n, m) `rhs`, which may be overwritten."""
        (laswp,) = get_lapack_funcs(("laswp",), (rhs,))
        (trmm,) = get_blas_funcs(("trmm",), (rhs,))
        if transpose:
            rhs = trmm(1.0, self.inverses, rhs, trans_a=1, overwrite_b=True)
            rhs = trmm(1.0, self.inverses, rhs, lower=1, diag=1, trans_a=1, overwrite_b=True)
            return laswp(rhs, self.swaps, inc=-1, overwrite_a=True)
        rhs = laswp(rhs, self.swaps, overwrite_a=True)
        rhs = trmm(1.0, self.inverses, rhs, lower=1, diag=1, overwrite_b=True)
        return trmm(1.0, self.inverses, rhs, overwrite_b=True)


@dataclass(frozen=True)
class Factor:
    """A factored matrix. Each front [[F, B], [C, *]] holds F factored, F⁻¹B and C."""

    order: Integers
    fronts: tuple[Front, ...]
    blocks: tuple[tuple[_Pivot, Floats, Floats], ...]

    def solve(self, rhs: Floats, transpose: bool = False) -> Floats:
        """Return x with A x = rhs, or with Aᵀ x = rhs. `rhs` is (n,) or (n, m)."""
        x = rhs[self.order].reshape(len(rhs), -1).astype(self.blocks[0][1].dtype)
        steps = list(zip(self.fronts, self.blocks, strict=True))
        for front, (pivot, upper, lower) in steps:
            own = x[front.start : front.stop]
            if not transpose:
                own[...] = pivot.solve(own)
            x[front.border] -= (upper.T if transpose else lower) @ own
        for front, (pivot, upper, lower) in reversed(steps):
            own = x[front.start : front.stop]
            own -= (lower.T if transpose else upper) @ x[front.border]
            if transpose:
                own[...] = pivot.solve(own, transpose=True)
        solution = np.empty(x.shape)
        solution[self.order] = x
        return solution.reshape(rhs.shape)


class Dissection:
    """The elimination plan for all matrices of one pattern.

    `pattern` is sparse, (n, n); its stored entries count, zeros too. `coordinates` is (n, d), whole
    numbers; several unknowns may share a point. `flops` is the arithmetic of one factorisation and
    `bytes` its peak memory in double precision.
    """

    def __init__(self, pattern: Any, coordinates: Integers) -> None:
        pattern = _canonical(pattern)
        self._pattern = pattern.indptr, pattern.indices
        self._order, self._fronts = plan_fronts(pattern, coordinates)
        own = np.array([front.stop - front.start for front in self._fronts], dtype=float)
        border = np.array([len(front.border) for front in self._fronts], dtype=float)
        self.flops = float(np.sum(2 / 3 * own**3 + 2 * own**2 * border + 2 * own * border**2))
        self.bytes = int(8 * (np.sum(own * (own + 2 * border)) + 3 * np.max(border) ** 2))

    def factor(self, matrix: Any) -> Factor:
        """Factor a sparse matrix, in single precision if that is its type.

        Raises `numpy.linalg.LinAlgError` at a pivot that is exactly zero.
        """
        matrix = _canonical(matrix)
        if not all(map(np.array_equal, (matrix.indptr, matrix.indices), self._pattern)):
            raise ValueError("The matrix does not have the pattern that was dissected.")
        single = matrix.dtype == np.float32
        data = matrix.data if single else matrix.data.astype(float, copy=False)
        floor = SINGLE_FLOOR * np.median(np.abs(matrix.diagonal())) if single else 0.0
        (gemm,) = get_blas_funcs(("gemm",), (data,))
        blocks = []
        updates: list[Floats] = []
        for front in self._fronts:
            check_deadline()
            own, border = front.stop - front.start, len(front.border)
            storage = np.full(own * (own + 2 * border), floor, dtype=data.dtype)
            storage[front.targets] = data[front.entries]
            pivot = storage[: own * own].reshape((own, own), order="F")
            upper = storage[own * own : own * (own + border)].reshape((own, border), order="F")
            lower = storage[own * (own + border) :].reshape((border, own), order="F")
            update = np.zeros((border, border), dtype=data.dtype, order="F")
            for inner, outer in reversed(front.children):
                child: Floats = updates.pop()
                _extend_add(pivot, child, inner, inner)
                _extend_add(upper, child, inner, outer)
                _extend_add(lower, child, outer, inner)
                _extend_add(update, child, outer, outer)
            factored = _Pivot.of(pivot)
            if border:
                upper = factored.solve(upper)
                update = gemm(-1.0, lower, upper, 1.0, update, overwrite_c=True)
            blocks.append((factored, upper, lower))
            updates.append(update)
        return Factor(self._order, self._fronts, tuple(blocks))


def _canonical(matrix: Any) -> Any:
    matrix = sparse.csr_array(matrix)
    if not matrix.has_canonical_format:
        matrix = matrix.copy()
        matrix.sum_duplicates()
    return matrix


def _extend_add(block: Floats, update: Floats, rows: Places, columns: Places) -> None:
    """Add a child's update to the rows and columns of a block where it belongs."""
    part = update[rows.source, columns.source]
    if part.size >= SLICE_ENTRIES * len(rows.runs) * len(columns.runs):
        for source_columns, target_columns in columns.runs:
            for source_rows, target_rows in rows.runs:
                block[target_rows, target_columns] += part[source_rows, source_columns]
    else:
        flat = (columns.indices * len(block))[:, None] + rows.indices
        np.add.at(block.T.reshape(-1), flat.ravel(), part.T.ravel())
