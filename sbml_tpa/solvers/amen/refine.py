"""The resolution of the next level, from what a level found."""

import numpy as np

from sbml_tpa.arrays import Floats
from sbml_tpa.axes.role import Role
from sbml_tpa.operators.moment_system import Axis
from sbml_tpa.results.distance import single_marginals
from sbml_tpa.solvers.amen.level import Level, Resolution
from sbml_tpa.solvers.amen.weight import Mixture
from sbml_tpa.solvers.parametric.refinement import size_for_decay
from sbml_tpa.tt.rounding import centred_cores, orthogonalise_right
from sbml_tpa.tt.train import TensorTrain

# The last coefficients of an axis may be this many times the accuracy.
DECAY_SHARE = 2.0
# The same over a parameter box: for the train, and for the marginals at the worst point.
BOX_NOISE, MARGINAL_SHARE = 4.0, 0.25
# New weights may suit the corners less well, so sizes grow at least by this power of the gain.
BOX_GROWTH = 0.15
# A level adds at most this share to the functions of an axis, as decay is hard to foresee.
# Nodes of a parameter cost less.
MOST_GROWTH, MOST_NODE_GROWTH = 0.7, 1.4
MAX_SIZE = 160


def refined(level: Level, accuracy: float) -> Resolution:
    """Weights fitted to the level's marginals, with more functions on every axis."""
    setup, resolution = level.setup, level.resolution
    typical = float(np.mean(list(resolution.norm.dampings.values())))
    sizes, mixtures = {}, {}
    for axis, norms in zip(level.axes, _slice_norms(level.joint.train), strict=True):
        scale = resolution.norm.dampings.get(axis.name, typical) * np.sqrt(typical)
        if not setup.problem.ranges:
            size = size_for_decay(norms, DECAY_SHARE * accuracy * scale, MOST_GROWTH)
        else:
            growth = MOST_GROWTH if axis.role is Role.SPECIES else MOST_NODE_GROWTH
            # Over a box, the train's last slices are mostly the noise of its own truncation.
            size = max(
                size_for_decay(norms, BOX_NOISE * resolution.accuracy * scale, MOST_GROWTH),
                size_for_decay(_marginal_decay(level, axis), MARGINAL_SHARE * accuracy, growth),
                round(axis.size * (resolution.accuracy / accuracy) ** BOX_GROWTH),
            )
        sizes[axis.name] = min(size, MAX_SIZE)
        if axis.role is Role.SPECIES:
            marginal = level.marginals[axis.name].mean(axis=0)
            mixtures[axis.name] = Mixture.around(axis.counts, marginal, setup.lattices[axis.name])
    return Resolution(mixtures, sizes, accuracy, resolution.norm, resolution.number + 1)


def _marginal_decay(level: Level, axis: Axis) -> Floats:
    """The most that each function of the axis adds to a one-species marginal, in L1.

    For a parameter that is along the two edges of the box where all others are low, or high.
    """
    if axis.role is Role.SPECIES:
        return np.abs(level.marginals[axis.name] @ axis.polynomials).max(axis=0)
    found, ranges = [], level.setup.problem.ranges
    for end in (0, 1):
        edge = level.joint.at({name: r[end] for name, r in ranges.items() if name != axis.name})
        along = [single_marginals(edge.at({axis.name: node})) for node in axis.nodes]
        for name in edge.bases:
            found.append(np.abs(axis.to_coefficients @ [one[name] for one in along]).sum(axis=1))
    return np.max(found, axis=0)


def _slice_norms(train: TensorTrain) -> list[Floats]:
    """For each axis, the norm of the train at each of its indices, relative to the whole."""
    cores = centred_cores(orthogonalise_right(train))
    return [np.sqrt((core**2).sum(axis=(0, 2)) / (core**2).sum()) for core in cores]
