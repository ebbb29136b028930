"""The parts of the residual that the sweeps always watch, because tol is about them.

A random sketch of the residual sees what is large in the norm. It can miss, sweep after sweep, a
weak correlation between distant axes, or an error at one corner of a parameter box.
"""

from collections.abc import Sequence

import numpy as np

from sbml_tpa.arrays import Floats
from sbml_tpa.axes.cube import sample_cube
from sbml_tpa.axes.role import Role
from sbml_tpa.operators.moment_system import Axis

# A functional adds this much of each first moment to the mass, and less of each higher one by a
# factor. Products of several are then negligible.
MOMENT_SHARE, MOMENT_DECAY = 0.01, 0.3


def residual_functionals(axes: Sequence[Axis], seed: int) -> list[Floats]:
    """Rank-one test vectors, which `amen_solve` takes as its `probes`."""
    random = np.random.default_rng(seed)
    parameters = sum(axis.role is Role.PARAMETER for axis in axes)
    if parameters:
        return _corner_masses(axes, random.permutation(sample_cube(parameters, 0))[:8])
    return _mass_and_moments([axis.size for axis in axes], random)


def _mass_and_moments(sizes: Sequence[int], random: np.random.Generator) -> list[Floats]:
    """Their products span the mass and a sum over the species, which every pair shows in."""
    shape = len(sizes), max(sizes) - 1
    shares = random.choice((-1, 1), shape) * random.uniform(0.5, 1.5, shape)
    factors = np.zeros((len(sizes), max(sizes), 2))
    factors[:, 0] = 1
    factors[:, 1:, 1] = MOMENT_SHARE * shares * MOMENT_DECAY ** np.arange(shape[1])
    return [own[:size] for own, size in zip(factors, sizes, strict=True)]


def _corner_masses(axes: Sequence[Axis], corners: Floats) -> list[Floats]:
    """The mass at the node nearest to each corner.

    Tested with it beyond a bond, the equation is that of the species before it, at one point.
    """
    sides = iter(corners.T)
    return [
        np.repeat(np.eye(axis.size, 1), len(corners), axis=1)
        if axis.role is Role.SPECIES
        else np.eye(axis.size)[:, np.outer(axis.unit_nodes, next(sides)).argmax(axis=0)]
        for axis in axes
    ]
