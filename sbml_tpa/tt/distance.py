"""The L1 distance between two distributions that are trains of values on the same grid."""

import math

import numpy as np

from sbml_tpa.arrays import Floats
from sbml_tpa.tt.train import TensorTrain

# Up to this many axes the joint distributions are compared, and above it their pair marginals.
JOINT_AXES = 3
# Numbers in one slab of a joint distribution: 8 MiB.
_SLAB_NUMBERS = 1 << 20


def total(train: TensorTrain) -> float:
    """The sum of all entries."""
    return train.dot(TensorTrain.rank_one(np.ones(size) for size in train.shape))


def marginals(train: TensorTrain) -> list[Floats]:
    """For each axis, the sum over all the others."""
    before, after = _partial_sums(train)
    return [before[k] @ (core @ after[k]) for k, core in enumerate(train.cores)]


def marginal_distance(one: TensorTrain, other: TensorTrain) -> float:
    """The L1 distance once each sums to one: of the whole up to three axes, or of the worst pair.

    It is infinite if either sums to zero.
    """
    sums = total(one), total(other)
    if not all(math.isfinite(value) and value for value in sums):
        return math.inf
    difference = one / sums[0] - other / sums[1]
    if len(difference.cores) > JOINT_AXES:
        return _worst_pair(difference)
    first, *rest = difference.cores
    rows = max(1, _SLAB_NUMBERS // math.prod(difference.shape[1:]))
    slabs = (first[:, start : start + rows] for start in range(0, first.shape[1], rows))
    return float(sum(np.abs(TensorTrain([slab, *rest]).full()).sum() for slab in slabs))


def _worst_pair(train: TensorTrain) -> float:
    before, after = _partial_sums(train)
    summed = [core.sum(axis=1) for core in train.cores]
    closed = [core @ after[k] for k, core in enumerate(train.cores)]
    worst = 0.0
    for first, core in enumerate(train.cores):
        opened = np.tensordot(before[first], core, 1)
        for second in range(first + 1, len(summed)):
            worst = max(worst, float(np.abs(opened @ closed[second]).sum()))
            opened = opened @ summed[second]
    return worst


def _partial_sums(train: TensorTrain) -> tuple[list[Floats], list[Floats]]:
    """For each core, the sum over all the axes before it (r,), and over all after it (r',)."""
    before, after = [np.ones(1)], [np.ones(1)]
    for early, late in zip(train.cores[:-1], train.cores[:0:-1], strict=True):
        before.append(before[-1] @ early.sum(axis=1))
        after.append(late.sum(axis=1) @ after[-1])
    return before, after[::-1]
