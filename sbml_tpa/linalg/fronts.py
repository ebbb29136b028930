"""The order of elimination for the multifrontal LU: geometric nested dissection (George 1973).

A slab across the grid separates two halves that share no entry of the matrix. Each half is cut in
turn, and the slab is eliminated after both.
"""

from dataclasses import dataclass
from typing import Any

import numpy as np
from scipy import sparse

from sbml_tpa.arrays import Integers
from sbml_tpa.deadline import check_deadline

# Below this many unknowns a cut saves less arithmetic than its Python calls cost.
LEAF_SIZE = 96
# Neither half may hold less than this share of the unknowns, which bounds the depth of the tree.
LEAST_SHARE = 0.2


@dataclass(frozen=True)
class Front:
    """Eliminates the unknowns `start:stop` of the new order, which touch the later `border`."""

    start: int
    stop: int
    border: Integers
    entries: Integers  # which stored entries of the matrix belong here
    targets: Integers  # and where, in the flat storage of the four blocks
    children: tuple[tuple["Places", "Places"], ...]  # a child's border among pivots and border


@dataclass(frozen=True)
class Places:
    """Where the rows `source` of a child's update go, also as runs of consecutive rows."""

    source: slice
    indices: Integers
    runs: tuple[tuple[slice, slice], ...]


def plan_fronts(pattern: Any, coordinates: Integers) -> tuple[Integers, tuple[Front, ...]]:
    """The new order of the unknowns of a canonical CSR pattern, and its fronts, children first."""
    numbers = np.arange(1, pattern.nnz + 1, dtype=pattern.indptr.dtype)
    by_row = sparse.csr_array((numbers, pattern.indices, pattern.indptr), shape=pattern.shape)
    by_column = by_row.T.tocsr()
    points = np.asarray(coordinates, dtype=np.int32).reshape(pattern.shape[0], -1)
    points = points - points.min(axis=0)
    reach = np.minimum(_lowest_neighbour(by_row, points), _lowest_neighbour(by_column, points))
    tree = _dissect(np.arange(len(points)), points, reach)
    order = np.concatenate([unknowns for unknowns, _ in tree])
    return order, _link_fronts(tree, order, by_row, by_column)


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
    check_deadline()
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


def _link_fronts(
    tree: list[tuple[Integers, int]], order: Integers, by_row: Any, by_column: Any
) -> tuple[Front, ...]:
    """Find each front's border, and the place in it of every entry and every child's update."""
    rank = np.empty(len(order), dtype=by_row.indices.dtype)
    rank[order] = np.arange(len(order))
    by_row, by_column = by_row[order], by_column[order]
    local = np.empty(len(order), dtype=np.intp)
    touched = np.zeros(len(order), dtype=bool)
    fronts, start = [], 0
    waiting: list[Integers] = []
    for unknowns, n_children in tree:
        check_deadline()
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
        fronts.append(Front(start, stop, border, entries, targets, children))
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


def _split_places(indices: Integers, own: int) -> tuple[Places, Places]:
    split = int(np.searchsorted(indices, own))
    return _places(indices[:split], 0), _places(indices[split:] - own, split)


def _places(indices: Integers, offset: int) -> Places:
    edges = [0, *(np.flatnonzero(indices[1:] - indices[:-1] != 1) + 1).tolist(), len(indices)]
    runs = tuple(
        (slice(a, b), slice(int(indices[a]), int(indices[a]) + b - a))
        for a, b in zip(edges[:-1], edges[1:], strict=True)
        if b > a
    )
    return Places(slice(offset, offset + len(indices)), indices, runs)
