"""A Chebyshev train at very many scattered points.

On a small patch of the box a polynomial needs far lower degrees. So the points are sorted into
patches, and the series is expanded anew on each: several times fewer operations for a point.
"""

import math
from collections.abc import Sequence

import numpy as np
from numpy.polynomial import chebyshev

from sbml_tpa.arrays import Floats, Integers
from sbml_tpa.tt.rounding import axis_factors, round_train
from sbml_tpa.tt.train import TensorTrain, chained

# With fewer points in a patch, Python's overhead outweighs the gain.
_PATCH_POINTS = 4096
# A patch's degrees end where the coefficients are this small beside the whole series.
_TOLERANCE = 1e-10
# Cutting an axis into m pieces divides its degrees past the first few by about m to this power.
_GAIN, _FIRST_DEGREES = 0.6, 6
# A basis function at a point costs as much as so many multiplications inside a matrix product.
_ROW_COST = 40
# Halving stops when it saves less than this share.
_LEAST_SAVING = 0.03


def evaluate_scattered(train: TensorTrain, units: Sequence[Floats]) -> Floats:
    """The series at points of [-1, 1]^d, given as an array (points,) for each axis."""
    train = round_train(train, _TOLERANCE)
    counts = _piece_counts(train, len(units[0]) // _PATCH_POINTS)
    # Pieces are even in the angle arccos u, as the zeros of the polynomials are.
    edges = [-np.cos(np.linspace(0, np.pi, count + 1)) for count in counts]
    axes = zip(train.cores, axis_factors(train), edges, strict=True)
    cores = [_local_cores(*axis) for axis in axes]
    pieces = [_piece(u, count) for u, count in zip(units, counts, strict=True)]
    patches = np.zeros(len(units[0]), dtype=np.uint16)  # NumPy sorts this type in linear time
    for piece, count in zip(pieces, counts, strict=True):
        patches = patches * np.uint16(count) + piece
    order = np.argsort(patches, kind="stable")
    values = np.empty(len(order))
    for members in np.split(order, np.flatnonzero(np.diff(patches[order])) + 1):
        here = [piece[members[0]] for piece in pieces]
        local = [options[i] for options, i in zip(cores, here, strict=True)]
        for chunk in np.array_split(members, -(-len(members) // _PATCH_POINTS)):
            rows = [
                _polynomials(u[chunk], ends[i], ends[i + 1], core.shape[1])
                for u, ends, i, core in zip(units, edges, here, local, strict=True)
            ]
            values[chunk] = _contracted(local, rows)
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


def _piece(unit: Floats, count: int) -> Integers:
    if count == 1:
        return np.zeros(len(unit), dtype=np.uint16)
    angles = np.arccos(np.clip(-unit, -1, 1))
    return np.minimum(angles * (count / np.pi), count - 1).astype(np.uint16)


def _local_cores(core: Floats, factor: Floats, edges: Floats) -> list[Floats]:
    """The core in the Chebyshev polynomials of each piece, without its negligible degrees."""
    size = core.shape[1]
    nodes = chebyshev.chebpts1(size)
    to_coefficients = np.linalg.inv(chebyshev.chebvander(nodes, size - 1))
    factor = np.transpose(np.linalg.qr(factor.T, mode="r"))
    floor, cores = _TOLERANCE * np.linalg.norm(factor), []
    for low, high in zip(edges[:-1], edges[1:], strict=True):
        points = (low + high + nodes * (high - low)) / 2
        expansion = to_coefficients @ chebyshev.chebvander(points, size - 1)
        needed = np.flatnonzero(np.linalg.norm(expansion @ factor, axis=1) > floor)
        cores.append(expansion[: 1 + max(needed, default=0)] @ core)
    return cores


def _polynomials(unit: Floats, low: float, high: float, size: int) -> Floats:
    """The Chebyshev polynomials of one piece: (size, points). In place, unlike `chebvander`."""
    twice = (unit - (low + high) / 2) * (4 / (high - low))
    rows = np.empty((size, len(unit)))
    rows[:1], rows[1:2] = 1, twice / 2
    for older, old, new in zip(rows, rows[1:], rows[2:], strict=False):
        np.subtract(np.multiply(twice, old, out=new), older, out=new)
    return rows


def _contracted(cores: Sequence[Floats], rows: Sequence[Floats]) -> Floats:
    """From both ends to the middle, which keeps the outer products small."""
    middle = (len(cores) + 1) // 2
    left = chained(cores[:middle], rows[:middle])
    right = chained([core.T for core in cores[middle:][::-1]], rows[middle:][::-1])
    return np.einsum("rp,rp->p", *np.broadcast_arrays(left, right))
