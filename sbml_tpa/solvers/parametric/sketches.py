"""Short vectors that stand for distributions, when a fit over the parameters is tested."""

import itertools
from collections.abc import Iterator, Sequence

import numpy as np

from sbml_tpa.arrays import Floats
from sbml_tpa.deadline import check_deadline
from sbml_tpa.results.distance import PAIR_BINS, binned, single_marginals
from sbml_tpa.results.joint import Joint
from sbml_tpa.tt.distance import JOINT_AXES

# A sketch of many distributions has the pairs of so many species, or their joint, in so many bins.
SKETCHED_AXES, SKETCH_PAIR_BINS, SKETCH_JOINT_BINS = 4, 64, 24


def sketches(joints: Sequence[Joint]) -> Iterator[Floats]:
    """Marginals (joints, bins) that show how distributions with the same axes differ.

    They are those of each species, and of the few that differ most together.
    """
    singles, spreads = [single_marginals(joint) for joint in joints], {}
    for name in singles[0]:
        check_deadline()
        bases = [joint.bases[name] for joint in joints]
        values = np.array(binned(bases, PAIR_BINS, [each[name] for each in singles]))
        spreads[name] = np.abs(values - values.mean(axis=0)).sum()
        yield values
    movers = sorted(spreads, key=spreads.__getitem__)[-SKETCHED_AXES:]
    joints = [joint.marginal(movers) for joint in joints]
    size = JOINT_AXES if len(singles[0]) == JOINT_AXES else 2
    most = SKETCH_JOINT_BINS if size == JOINT_AXES else SKETCH_PAIR_BINS
    for group in itertools.combinations(movers, size):
        check_deadline()
        parts = [joint.marginal(group) for joint in joints]
        tables = [binned([part.bases[name] for part in parts], most) for name in parts[0].bases]
        values = np.array(
            [
                part.train.mode_products(dict(enumerate(own))).full().ravel()
                for part, *own in zip(parts, *tables, strict=True)
            ]
        )
        yield values / values.sum(axis=1, keepdims=True)
