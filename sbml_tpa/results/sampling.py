"""Independent samples from a tensor train, one axis after another (Dolgov et al., 2020)."""

import numpy as np

from sbml_tpa.arrays import Floats, Integers
from sbml_tpa.results.joint import Joint
from sbml_tpa.results.tally import applied
from sbml_tpa.tt.train import TensorTrain

# Samples drawn at once, which bounds the memory at this many rows of a rank's length.
_CHUNK = 1 << 16


def sample_indices(train: TensorTrain, n: int, rng: np.random.Generator) -> Integers:
    """Indices (n, d), drawn in proportion to the train's entries, which may dip below zero."""
    # cumulative[axis][i] @ (the product of the earlier cores) is the mass up to index i.
    cumulative: list[Floats] = []
    tail = np.ones(1)
    for core in reversed(train.cores):
        cumulative.insert(0, np.cumsum((core @ tail).T, axis=0))
        tail = cumulative[0][-1]
    indices = np.empty((n, len(train.cores)), dtype=int)
    for chunk in np.split(indices, range(_CHUNK, n, _CHUNK)):
        head = np.ones((len(chunk), 1))
        for axis, (core, sums) in enumerate(zip(train.cores, cumulative, strict=True)):
            head = head / (head @ sums[-1])[:, None]
            chunk[:, axis] = _inverted(head, sums, rng.random(len(chunk)))
            head = _advanced(head, core, chunk[:, axis])
    return indices


def sample_counts(joint: Joint, n: int, rng: np.random.Generator) -> dict[str, Integers]:
    """n counts of each axis of a distribution at one parameter point."""
    bases = joint.bases
    values = TensorTrain(
        applied(basis.design, core).transpose(1, 0, 2)
        for basis, core in zip(bases.values(), joint.train.cores, strict=True)
    )
    counts = np.empty((n, len(bases)), dtype=int)
    missing = np.arange(n if bases else 0)
    # The error leaves a trace of probability where a conserved species would be negative.
    while len(missing):
        drawn = dict(zip(bases, sample_indices(values, len(missing), rng).T, strict=True))
        counts[missing] = np.transpose([bases[s].counts[drawn[s]] for s in joint.system.species])
        missing = missing[~joint.system.is_valid(counts[missing])]
    return dict(zip(joint.system.species, counts.T, strict=True))


def _inverted(head: Floats, sums: Floats, levels: Floats) -> Integers:
    """Bisect for where each row's cumulative mass passes its level: always a positive entry."""
    below, above = np.full(len(head), -1), np.full(len(head), len(sums) - 1)
    for _ in range(len(sums).bit_length()):
        middle = (below + above + 1) // 2
        passed = np.einsum("pr,pr->p", head, sums[middle]) > levels
        below = np.where(passed | (middle == above), below, middle)
        above = np.where(passed, middle, above)
    return above


def _advanced(head: Floats, core: Floats, indices: Integers) -> Floats:
    """head[p] @ core[:, indices[p]], as one product for each index that was drawn."""
    order = np.argsort(indices)
    drawn, starts = np.unique(indices[order], return_index=True)
    following = np.empty((len(head), core.shape[2]))
    for index, rows in zip(drawn, np.split(order, starts[1:]), strict=False):
        following[rows] = head[rows] @ core[:, index]
    return following
