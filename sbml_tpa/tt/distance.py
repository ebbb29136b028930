"""The L1 distance in the sense of `tol`, between two trains of values on the same grid."""

import itertools
import math
from collections.abc import Iterator, Sequence

import numpy as np

from sbml_tpa.arrays import Floats
from sbml_tpa.tt.train import TensorTrain

# Up to this many axes the joint distributions are compared, and above it their pair marginals.
JOINT_AXES = 3
# Numbers in one slab of a joint distribution: 8 MiB.
_SLAB_NUMBERS = 1 << 20

# For each axis, the matrix (values, size) that takes a train's coefficients to values.
Tables = Sequence[Floats]


def marginals(train: TensorTrain, sums: Sequence[Floats] | None = None) -> list[Floats]:
    """For each axis, the sum over all the others, whose coefficients `sums` weigh."""
    return [left @ (core @ right) for left, core, right, _ in _partial_sums(train, sums)]


def marginal_distance(one: TensorTrain, other: TensorTrain) -> float:
    """`worst_marginal` of two trains of values, once each sums to one; infinite if one cannot."""
    totals = [float(marginals(train)[0].sum()) for train in (one, other)]
    if not all(math.isfinite(total) and total for total in totals):
        return math.inf
    return worst_marginal([(one / totals[0] - other / totals[1], None)])[0]


def worst_marginal(
    trains: Sequence[tuple[TensorTrain, Tables | None]],
) -> tuple[float, tuple[int, ...]]:
    """The largest L1 norm among the small marginals of p or of p − q, and the axes of that one.

    Of two trains p and q, what is negative in p counts twice, as no distribution has it.
    """

    def sizes(p: Floats, q: Floats | None = None) -> Floats:
        return np.abs(p) if q is None else np.maximum(np.abs(p - q), -2 * p)

    first, tables = trains[0]
    if len(first.cores) <= JOINT_AXES:
        slabs = zip(*(_slabs(*each) for each in trains), strict=True)
        return float(sum(sizes(*each).sum() for each in slabs)), tuple(range(len(first.cores)))
    starts = np.cumsum([0, *(first.shape if tables is None else map(len, tables))])
    worst: tuple[float, tuple[int, ...]] = 0.0, ()
    for axis, pairs in enumerate(zip(*(_pairs(*each) for each in trains), strict=True), 1):
        norms = np.add.reduceat(sizes(*pairs).sum(axis=1), starts[:axis])
        if not norms.max() <= worst[0]:
            worst = float(norms.max()), (int(norms.argmax()), axis)
    return worst


def _slabs(train: TensorTrain, tables: Tables | None) -> Iterator[Floats]:
    first, *rest = train.mode_products(dict(enumerate(tables or ()))).cores
    rows = max(1, _SLAB_NUMBERS // math.prod(core.shape[1] for core in rest))
    for start in range(0, first.shape[1], rows):
        yield TensorTrain([first[:, start : start + rows], *rest]).full()


def _pairs(train: TensorTrain, tables: Tables | None) -> Iterator[Floats]:
    """For each axis but the first, its marginals with all earlier ones: (their values, its own)."""
    earlier = np.empty((0, 1))
    sums = tables and [table.sum(axis=0) for table in tables]
    for axis, (left, core, right, summed) in enumerate(_partial_sums(train, sums)):
        opened, closed = np.tensordot(left, core, 1), core @ right
        if tables:
            opened, closed = tables[axis] @ opened, closed @ tables[axis].T
        if len(earlier):
            yield earlier @ closed
        earlier = np.vstack([earlier @ summed, opened])


def _partial_sums(
    train: TensorTrain, sums: Sequence[Floats] | None
) -> Iterator[tuple[Floats, Floats, Floats, Floats]]:
    """For each axis: all before it summed, its core, all after it summed, and itself summed."""
    weights = sums or map(np.ones, train.shape)
    summed = [weight @ core for weight, core in zip(weights, train.cores, strict=True)]
    lefts = itertools.accumulate(summed[:-1], np.matmul, initial=np.ones(1))
    rights = list(itertools.accumulate(summed[:0:-1], lambda v, m: m @ v, initial=np.ones(1)))
    return zip(lefts, train.cores, rights[::-1], summed, strict=True)
