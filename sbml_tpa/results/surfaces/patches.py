"""A Chebyshev train at very many scattered points.

On a small patch of the box a polynomial needs far lower degrees. So the points are sorted into
patches, and the series is expanded anew on each: several times fewer operations for a point.
"""

import math
from collections.abc import Callable, Sequence
from functools import partial

import numpy as np
from numpy.polynomial import chebyshev

from sbml_tpa.arrays import Flags, Floats, Integers
from sbml_tpa.tt.rounding import axis_factors, round_train
from sbml_tpa.tt.train import TensorTrain, chained

# With fewer points in a patch, Python's overhead outweighs the gain.
_PATCH_POINTS = 4096
# A patch's degrees end where the coefficients are this small beside the whole series.
_TOLERANCE = 1e-10
# Points at a time, so that their polynomials stay in the cache.
_CHUNK = 4096
# Up to so many, a patch's coefficients are quicker as one array than as a train.
_MOST_COEFFICIENTS = 30_000
# Cutting an axis into m pieces divides its degrees past the first few by about m to this power.
_GAIN, _FIRST_DEGREES = 0.6, 6
# A basis function at a point costs as much as so many multiplications inside a matrix product.
_ROW_COST = 40
# Halving stops when it saves less than this share.
_LEAST_SAVING = 0.03

# From the polynomials (size, points) of each axis to the values (trains, points).
_Series = Callable[[Sequence[Floats]], Floats]


def evaluate_scattered(trains: Sequence[TensorTrain], units: Sequence[Floats]) -> Floats:
    """Series on the same axes at points of [-1, 1]^d, given as an array (points,) for each axis.

    Returns (trains, points). They share the patches, and the polynomials at each point.
    """
    trains = [round_train(train, _TOLERANCE) for train in trains]
    counts = _piece_counts(max(trains, key=lambda t: t.storage), len(units[0]) // _PATCH_POINTS)
    # Pieces are even in the angle arccos u, as the zeros of the polynomials are.
    edges = [-np.cos(np.linspace(0, np.pi, count + 1)) for count in counts]
    factors = zip(*(axis_factors(train / (train.norm() or 1)) for train in trains), strict=True)
    expansions = [_expansions(np.hstack(f), ends) for f, ends in zip(factors, edges, strict=True)]
    cores = [
        [[matrix @ core for matrix in own] for own, core in zip(expansions, t.cores, strict=True)]
        for t in trains
    ]
    floors = [_TOLERANCE * train.norm() for train in trains]
    patches = np.zeros(len(units[0]), dtype=np.uint16)  # NumPy sorts this type in linear time
    for u, ends in zip(units, edges, strict=True):
        patches *= np.uint16(len(ends) - 1)
        for edge in ends[1:-1]:
            patches += u > edge
    order, stops = np.argsort(patches, kind="stable"), np.bincount(patches).cumsum()
    units, found = [u[order] for u in units], np.empty((len(trains), len(order)))
    for here, first, stop in zip(np.ndindex(*counts), [0, *stops], stops, strict=False):
        if first == stop:
            continue
        local = [[options[i] for options, i in zip(own, here, strict=True)] for own in cores]
        series = _pruned(local, floors) or partial(_contracted, local)
        pieces = [
            (ends[i : i + 2], len(own[i]))
            for ends, own, i in zip(edges, expansions, here, strict=True)
        ]
        for start in range(first, stop, _CHUNK):
            chunk = slice(start, min(start + _CHUNK, stop))
            rows = [
                _polynomials(u[chunk], ends[0], ends[1], n)
                for u, (ends, n) in zip(units, pieces, strict=True)
            ]
            found[:, chunk] = series(rows)
    values = np.empty_like(found)
    for row, source in zip(values, found, strict=True):
        row[order] = source
    return values


def _piece_counts(train: TensorTrain, most: int) -> Integers:
    """Halve the axis that saves most, while there are at most so many patches."""

    def cost(counts: Integers) -> float:
        first = np.minimum(train.shape, _FIRST_DEGREES)
        sizes = first + (train.shape - first) / counts**_GAIN
        before, after = np.cumprod(np.r_[1, sizes]), np.cumprod(np.r_[1, sizes[::-1]])[::-1]
        ranks = np.minimum(train.ranks, np.minimum(before, after))
        return float(ranks[:-1] * sizes @ ranks[1:] + _ROW_COST * sizes.sum())

    counts = np.ones(len(train.cores), dtype=int)
    for _ in range(int(math.log2(np.clip(most, 1, np.iinfo(np.int16).max)))):
        halved = min(counts * (1 + np.eye(len(counts), dtype=int)), key=cost)
        if cost(halved) > (1 - _LEAST_SAVING) * cost(counts):
            break
        counts = halved
    return counts


def _expansions(factor: Floats, edges: Floats) -> list[Floats]:
    """For each piece, the matrix to its own Chebyshev coefficients, without negligible degrees."""
    size = len(factor)
    nodes = chebyshev.chebpts1(size)
    to_coefficients = np.linalg.inv(chebyshev.chebvander(nodes, size - 1))
    found = []
    for low, high in zip(edges[:-1], edges[1:], strict=True):
        points = (low + high + nodes * (high - low)) / 2
        expansion = to_coefficients @ chebyshev.chebvander(points, size - 1)
        needed = np.flatnonzero(np.linalg.norm(expansion @ factor, axis=1) > _TOLERANCE)
        found.append(expansion[: 1 + max(needed, default=0)])
    return found


def _pruned(trains: Sequence[Sequence[Floats]], floors: Sequence[float]) -> _Series | None:
    """As matrices between products of polynomials of the first axes and of the last, if small.

    Most such products have a high total degree, and so a negligible coefficient.
    """
    sizes = [core.shape[1] for core in trains[0]]
    if not 3 <= len(sizes) <= 4 or math.prod(sizes) > _MOST_COEFFICIENTS:
        return None
    middle = len(sizes) - 2
    full = np.array([TensorTrain(cores).full() for cores in trains])
    large = (floors < np.abs(full).T).T.any(axis=0)
    large.flat[0] = True
    left = _staircase(large.any(axis=(-2, -1)).reshape(sizes[0], -1))
    right = _staircase(large.any(axis=tuple(range(middle))))
    matrices = full.reshape(len(full), left.size, right.size)[:, left.ravel()][:, :, right.ravel()]
    return partial(_between, matrices.reshape(-1, right.sum()), left.sum(axis=1), right.sum(axis=1))


def _staircase(flags: Flags) -> Flags:
    """With each flag set that is before a set one in its row."""
    return np.logical_or.accumulate(flags[:, ::-1], axis=1)[:, ::-1]


def _between(matrix: Floats, left: Integers, right: Integers, rows: Sequence[Floats]) -> Floats:
    """`left` and `right` say how many of a second axis's polynomials go with each of a first's."""
    first = _products(rows[0], rows[1], left) if len(rows) == 4 else rows[0][left > 0]
    sums = matrix @ _products(rows[-2], rows[-1], right)
    return np.einsum("tip,ip->tp", sums.reshape(-1, *first.shape), first)


def _products(one: Floats, other: Floats, lengths: Integers) -> Floats:
    products, start = np.empty((lengths.sum(), one.shape[1])), 0
    for row, length in zip(one, lengths.tolist(), strict=True):
        np.multiply(row, other[:length], out=products[start : (start := start + length)])
    return products


def _polynomials(unit: Floats, low: float, high: float, size: int) -> Floats:
    """The Chebyshev polynomials of one piece: (size, points). In place, unlike `chebvander`."""
    twice = (unit - (low + high) / 2) * (4 / (high - low))
    rows = np.empty((size, len(unit)))
    rows[:1], rows[1:2] = 1, twice / 2
    for older, old, new in zip(rows, rows[1:], rows[2:], strict=False):
        np.subtract(np.multiply(twice, old, out=new), older, out=new)
    return rows


def _contracted(trains: Sequence[Sequence[Floats]], rows: Sequence[Floats]) -> Floats:
    """From both ends to the middle, which keeps the outer products small."""
    middle, found = (len(rows) + 1) // 2, []
    for cores in trains:
        left = chained(cores[:middle], rows[:middle])
        right = chained([core.T for core in cores[middle:][::-1]], rows[middle:][::-1])
        found.append(np.einsum("rp,rp->p", *np.broadcast_arrays(left, right)))
    return np.array(found)
