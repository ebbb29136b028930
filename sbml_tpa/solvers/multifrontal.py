"""Sparse LU by geometric nested dissection, with dense fronts (George 1973; Duff and Reid 1983).

The unknowns sit on a grid, which may be masked. A slab across the grid separates two halves that
share no entry of the matrix; each half is cut in turn, and the slab is eliminated after both.
Nearly all the work is then in large dense products, which a general sparse LU does not reach on
wide stencils. Rows are exchanged only within a front. That is stable for a generator and for its
Galerkin projections, but not for every matrix.
"""

from dataclasses import dataclass
from typing import Any

import numpy as np
from scipy import sparse
from scipy.linalg import get_blas_funcs, get_lapack_funcs

from sbml_tpa.arrays import Floats, Integers

# Below this many unknowns a cut saves less arithmetic than its Python calls cost.
LEAF_SIZE = 96
# Neither half may hold less than this share of the unknowns, which bounds the depth of the tree.
LEAST_SHARE = 0.2
# Adding a block by slices beats adding it by indices from about this many entries.
SLICE_ENTRIES = 400
# Fronts in single precision start from this share of a typical pivot instead of zero. It is far
# below the rounding error, and keeps decaying entries from turning subnormal, which is slow.
SINGLE_FLOOR = 1e-13


@dataclass(frozen=True)
class _Front:
    """Eliminates the unknowns `start:stop` of the new order, which touch the later `border`."""

    start: int
    stop: int
    border: Integers
    entries: Integers  # which stored entries of the matrix belong here
    targets: Integers  # and where, in the flat storage of the four blocks
    children: tuple[tuple["_Places", "_Places"], ...]  # a child's border among pivots and border


@dataclass(frozen=True)
class _Places:
    """Where the rows `source` of a child's update go, also as runs of consecutive rows."""

    source: slice
    indices: Integers
    runs: tuple[tuple[slice, slice], ...]


@dataclass(frozen=True)
class Factor:
    """A factored matrix. Each front [[F, U], [L, *]] holds the LU of F, its pivots, F⁻¹U and L."""

    order: Integers
    fronts: tuple[_Front, ...]
    blocks: tuple[tuple[Floats, Integers, Floats, Floats], ...]

    def solve(self, rhs: Floats, transpose: bool = False) -> Floats:
        """Return x with A x = rhs, or with Aᵀ x = rhs. `rhs` is (n,) or (n, m)."""
        (getrs,) = get_lapack_funcs(("getrs",), (self.blocks[0][0],))
        x = np.asarray(rhs)[self.order].astype(getrs.dtype)
        steps = list(zip(self.fronts, self.blocks, strict=True))
        for front, (lu, pivots, upper, lower) in steps:
            own = x[front.start : front.stop]
            if not transpose:
                own[...] = getrs(lu, pivots, own)[0]
            x[front.border] -= (upper.T if transpose else lower) @ own
        for front, (lu, pivots, upper, lower) in reversed(steps):
            own = x[front.start : front.stop]
            own -= (lower.T if transpose else upper) @ x[front.border]
            if transpose:
                own[...] = getrs(lu, pivots, own, trans=1)[0]
        solution = np.empty(x.shape)
        solution[self.order] = x
        return solution


class Dissection:
    """The elimination plan for all matrices whose entries lie within one pattern.

    `pattern` is sparse, (n, n); its stored entries count, zeros too. `coordinates` is (n, d), whole
    numbers; several unknowns may share a point. `flops` is the arithmetic of one factorisation and
    `bytes` its peak memory in double precision.
    """

    def __init__(self, pattern: Any, coordinates: Integers) -> None:
        pattern = _canonical(pattern)
        self._indptr, self._indices = pattern.indptr, pattern.indices
        numbers = np.arange(1, pattern.nnz + 1, dtype=pattern.indptr.dtype)
        by_row = sparse.csr_array((numbers, pattern.indices, pattern.indptr), shape=pattern.shape)
        by_column = by_row.T.tocsr()
        points = np.asarray(coordinates, dtype=np.int32).reshape(pattern.shape[0], -1)
        points = points - points.min(axis=0)
        reach = np.minimum(_lowest_neighbour(by_row, points), _lowest_neighbour(by_column, points))
        tree = _dissect(np.arange(len(points)), points, reach)
        self._order = np.concatenate([unknowns for unknowns, _ in tree])
        self._fronts = _plan_fronts(tree, self._order, by_row, by_column)
        own = np.array([front.stop - front.start for front in self._fronts], dtype=float)
        border = np.array([len(front.border) for front in self._fronts], dtype=float)
        self.flops = float(np.sum(2 / 3 * own**3 + 2 * own**2 * border + 2 * own * border**2))
        self.bytes = int(8 * (np.sum(own * (own + 2 * border)) + 3 * np.max(border) ** 2))

    def factor(self, matrix: Any) -> Factor:
        """Factor a sparse matrix, in single precision if that is its type.

        Raises `numpy.linalg.LinAlgError` at a pivot that is exactly zero.
        """
        data = self._aligned(_canonical(matrix))
        single = data.dtype == np.float32
        data = data if single else data.astype(float, copy=False)
        floor = SINGLE_FLOOR * np.median(np.abs(matrix.diagonal())) if single else 0.0
        getrf, getrs = get_lapack_funcs(("getrf", "getrs"), (data,))
        (gemm,) = get_blas_funcs(("gemm",), (data,))
        blocks, updates = [], []
        for front in self._fronts:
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
            lu, pivots, info = getrf(pivot, overwrite_a=True)
            if info:
                raise np.linalg.LinAlgError("The matrix is singular.")
            if border:
                upper = getrs(lu, pivots, upper, overwrite_b=True)[0]
                update = gemm(-1.0, lower, upper, 1.0, update, overwrite_c=True)
            blocks.append((lu, pivots, upper, lower))
            updates.append(update)
        return Factor(self._order, self._fronts, tuple(blocks))

    def _aligned(self, matrix: Any) -> Floats:
        """The matrix's values, one for each stored entry of the pattern."""
        if np.array_equal(matrix.indptr, self._indptr) and np.array_equal(
            matrix.indices, self._indices
        ):
            return matrix.data
        known, given = _keys(self._indptr, self._indices), _keys(matrix.indptr, matrix.indices)
        places = np.minimum(np.searchsorted(known, given), len(known) - 1)
        inside = known[places] == given
        if np.any(matrix.data[~inside]):
            raise ValueError("The matrix has entries outside the pattern that was dissected.")
        data = np.zeros(len(known), dtype=matrix.dtype)
        data[places[inside]] = matrix.data[inside]
        return data


def _canonical(matrix: Any) -> Any:
    matrix = sparse.csr_array(matrix)
    if not matrix.has_canonical_format:
        matrix = matrix.copy()
        matrix.sum_duplicates()
    return matrix


def _keys(indptr: Integers, indices: Integers) -> Integers:
    size = len(indptr) - 1
    return np.repeat(np.arange(size, dtype=np.int64) * size, np.diff(indptr)) + indices


def _lowest_neighbour(graph: Any, points: Integers) -> Integers:
    """For each unknown and axis, the least coordinate among itself and its neighbours."""
    lowest = points.copy()
    filled = np.flatnonzero(np.diff(graph.indptr))
    for axis, along in enumerate(np.ascontiguousarray(points.T)):
        least = np.minimum.reduceat(along[graph.indices], graph.indptr[filled])
        lowest[filled, axis] = np.minimum(least, along[filled])
    return lowest


def _dissect(unknowns: Integers, points: Integers, reach: Integers) -> list[tuple[Integers, int]]:
    """The fronts' own unknowns, children first, each with its number of children."""
    here = points[unknowns]
    cut = _best_cut(here, reach[unknowns]) if len(unknowns) > LEAF_SIZE else None
    if cut is None:
        return [(unknowns, 0)]
    axis, position = cut
    below = here[:, axis] < position
    above = reach[unknowns, axis] >= position
    slab = ~below & ~above
    if not slab.any():  # the halves do not touch, but the tree needs a root
        slab[np.argmax(above)], above[np.argmax(above)] = True, False
    # With its longest side running slowest, the slab meets later fronts in few long runs.
    within = np.lexsort(here[slab].T[np.argsort(np.ptp(here[slab], axis=0))])
    halves = _dissect(unknowns[below], points, reach) + _dissect(unknowns[above], points, reach)
    return [*halves, (unknowns[slab][within], 2)]


def _best_cut(points: Integers, reach: Integers) -> tuple[int, int] | None:
    """The axis and position whose slab is smallest against the product of the two halves."""
    size, best, least = len(points), None, np.inf
    for axis in range(points.shape[1]):
        length = points[:, axis].max() + 1
        below = np.cumsum(np.bincount(points[:, axis], minlength=length))
        above = size - np.cumsum(np.bincount(reach[:, axis], minlength=length))
        smaller = np.minimum(below, above)
        fair = (smaller >= LEAST_SHARE * (below + above)) & (smaller >= LEAF_SIZE // 8)
        cost = np.where(fair, (size - below - above) / np.maximum(below * above, 1), np.inf)
        if cost.min() < least:
            best, least = (axis, int(cost.argmin()) + 1), cost.min()
    return best


def _plan_fronts(
    tree: list[tuple[Integers, int]], order: Integers, by_row: Any, by_column: Any
) -> tuple[_Front, ...]:
    """Find each front's border, and the place in it of every entry and every child's update."""
    rank = np.empty(len(order), dtype=by_row.indices.dtype)
    rank[order] = np.arange(len(order))
    by_row, by_column = by_row[order], by_column[order]
    local = np.empty(len(order), dtype=np.intp)
    touched = np.zeros(len(order), dtype=bool)
    fronts, waiting, start = [], [], 0
    for unknowns, n_children in tree:
        own, stop = len(unknowns), start + len(unknowns)
        rows, columns, row_entries = _entries_from(by_row, rank, start, stop, start)
        below_columns, below_rows, below_entries = _entries_from(by_column, rank, start, stop, stop)
        borders: list[Integers] = [waiting.pop() for _ in range(n_children)][::-1]
        for reached in (columns, below_rows, *borders):
            touched[reached] = True
        border = stop + np.flatnonzero(touched[stop:])
        touched[border] = False
        local[start:stop], local[border] = np.arange(own), own + np.arange(len(border))
        size = own + len(border)
        below = own * size + below_columns * len(border) + local[below_rows] - own
        targets = np.concatenate([rows + own * local[columns], below])
        children = tuple(_split_places(local[child], own) for child in borders)
        entries = np.concatenate([row_entries, below_entries])
        targets = targets.astype(np.min_scalar_type(2 * own * size))
        fronts.append(_Front(start, stop, border, entries, targets, children))
        waiting.append(border)
        start = stop
    return tuple(fronts)


def _entries_from(
    graph: Any, rank: Integers, start: int, stop: int, first: int
) -> tuple[Integers, Integers, Integers]:
    """Local row, new column and number of the entries in rows `start:stop` from column `first`."""
    span = slice(graph.indptr[start], graph.indptr[stop])
    rows = np.repeat(np.arange(stop - start), np.diff(graph.indptr[start : stop + 1]))
    columns = rank[graph.indices[span]]
    kept = columns >= first
    return rows[kept], columns[kept], graph.data[span][kept] - 1


def _split_places(indices: Integers, own: int) -> tuple[_Places, _Places]:
    split = int(np.searchsorted(indices, own))
    return _places(indices[:split], 0), _places(indices[split:] - own, split)


def _places(indices: Integers, offset: int) -> _Places:
    edges = [0, *(np.flatnonzero(indices[1:] - indices[:-1] != 1) + 1).tolist(), len(indices)]
    runs = tuple(
        (slice(a, b), slice(int(indices[a]), int(indices[a]) + b - a))
        for a, b in zip(edges[:-1], edges[1:], strict=True)
        if b > a
    )
    return _Places(slice(offset, offset + len(indices)), indices, runs)


def _extend_add(block: Floats, update: Floats, rows: _Places, columns: _Places) -> None:
    """Add a child's update to the rows and columns of a block where it belongs."""
    part = update[rows.source, columns.source]
    if part.size >= SLICE_ENTRIES * len(rows.runs) * len(columns.runs):
        for source_columns, target_columns in columns.runs:
            for source_rows, target_rows in rows.runs:
                block[target_rows, target_columns] += part[source_rows, source_columns]
    else:
        flat = (columns.indices * len(block))[:, None] + rows.indices
        np.add.at(block.T.reshape(-1), flat.ravel(), part.T.ravel())
