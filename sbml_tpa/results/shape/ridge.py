"""The ridge of a two-dimensional density: the most likely path through it."""

import itertools
import math
from functools import partial

import numpy as np
from scipy import sparse
from scipy.sparse import csgraph

from sbml_tpa.arrays import Flags, Floats, Integers
from sbml_tpa.results.shape.topography import MIN_MASS, find_crater, find_modes

# The path is sought on at most this many cells a side, which resolves any printed figure.
_CELLS = 256
# A step costs its length over a power of the density. A high power keeps the path from cutting
# corners, but the cost at its lowest point must leave digits for the cost at the peak.
_LEAST_POWER, _MOST_POWER = 3, 24
_FLOOR = 1e-5
_COST_SPREAD = 1e11
# The crest of a single mode ends where the density has fallen to this share of the peak.
_CREST_END = 0.25
# With knight's moves a path can take 16 directions, and is within 3% of its true length.
_MOVES = ((0, 1), (1, 0), (1, 1), (1, -1), (1, 2), (1, -2), (2, 1), (2, -1))


def find_ridge(density: Floats, *, min_mass: float = MIN_MASS, error: float = 0.0) -> Integers:
    """Indices (points, 2) along the path of least ∫ ds / pⁿ, for a high power n.

    On a ring the path goes once around the crater and is closed. Otherwise it joins the modes
    over the passes between them, or follows the crest of the only one.
    """
    crater = find_crater(density)
    modes = np.array([mode.index for mode in find_modes(density, min_mass=min_mass, error=error)])
    occupied = np.argwhere(density >= _FLOOR * density.max())
    corner, end = occupied.min(axis=0), occupied.max(axis=0) + 1
    stride = -(-(end - corner) // _CELLS)
    window = tuple(map(slice, corner, end, stride))
    height = np.maximum(density[window] / density.max(), _FLOOR)
    if crater.mass >= min_mass and crater.cells[window].any():
        trace = partial(_loop, height, crater.cells[window])
    else:
        stops = np.clip((modes.reshape(-1, 2) - corner) // stride, 0, np.array(height.shape) - 1)
        trace = partial(_chain, height, stops if len(stops) > 1 else _crest(height))
    path = trace(_LEAST_POWER)
    depth = -math.log(height[tuple(path.T)].min())
    if depth * _LEAST_POWER < (room := math.log(_COST_SPREAD)):
        path = trace(room / max(depth, room / _MOST_POWER))
    return corner + path * stride


def _crest(height: Floats) -> Integers:
    """The peak, between the two ends of the high ground along its long axis."""
    cells = np.argwhere(height >= _CREST_END * height.max())
    centred = cells - cells.mean(axis=0)
    along = centred @ np.linalg.eigh(centred.T @ centred)[1][:, -1]
    tips = [np.flatnonzero(np.abs(along - tip) < 0.5) for tip in (along.min(), along.max())]
    first, last = sorted(tuple(cells[tip[height[*cells[tip].T].argmax()]]) for tip in tips)
    return np.array([first, np.unravel_index(height.argmax(), height.shape), last])


def _chain(height: Floats, stops: Integers, power: float) -> Integers:
    one, other, cost = _edges(height, power)
    graph = sparse.csr_matrix((cost, (one, other)), (height.size,) * 2)
    nodes = np.ravel_multi_index(tuple(stops.T), height.shape)
    path = [nodes[0]]
    for start, goal in itertools.pairwise(nodes):
        path += _shortest(graph, start, goal)[1:]
    return np.transpose(np.unravel_index(path, height.shape))


def _loop(height: Floats, crater: Flags, power: float) -> Integers:
    """The cheapest way around the crater.

    The graph has two sheets, joined along a ray from the crater's floor. A path from a cell to
    its copy on the other sheet crosses the ray an odd number of times, so it goes around.
    """
    one, other, cost = _edges(np.where(crater, _FLOOR, height), power)
    row, column = np.unravel_index(np.where(crater, height, np.inf).argmin(), height.shape)
    (rows, columns), (other_rows, _) = (np.unravel_index(e, height.shape) for e in (one, other))
    crosses = ((rows <= row) != (other_rows <= row)) & (columns > column)
    size = height.size
    ends = (np.r_[one, one + size], np.r_[other + size * crosses, other + size * ~crosses])
    graph = sparse.csr_matrix((np.r_[cost, cost], ends), (2 * size,) * 2)
    # Start on the rim, which the highest peak need not be part of.
    beside = np.r_[other[crater.ravel()[one]], one[crater.ravel()[other]]]
    start = int(beside[height.ravel()[beside].argmax()])
    first = np.array(_shortest(graph, start, start + size)) % size
    start = int(first[height.ravel()[first].argmax()])
    path = np.array(_shortest(graph, start, start + size)) % size
    return np.transpose(np.unravel_index(path, height.shape))


def _edges(height: Floats, power: float) -> tuple[Integers, Integers, Floats]:
    """The two cells and the cost of each move."""
    cells = np.indices(height.shape).reshape(2, -1).T
    resistance = height.ravel() ** -power
    edges = []
    for move in _MOVES:
        inside = ((cells + move >= 0) & (cells + move < height.shape)).all(axis=1)
        one = np.flatnonzero(inside)
        other = one + move[0] * height.shape[1] + move[1]
        edges.append((one, other, math.hypot(*move) * (resistance[one] + resistance[other])))
    one, other, cost = map(np.concatenate, zip(*edges, strict=True))
    return one, other, cost


def _shortest(graph: sparse.csr_matrix, start: int, goal: int) -> list[int]:
    _, previous = csgraph.dijkstra(graph, directed=False, indices=goal, return_predecessors=True)
    path = [start]
    while path[-1] != goal:
        path.append(previous[path[-1]])
    return path
