"""The recipe of the next level, from what a level found."""

import numpy as np

from sbml_tpa.arrays import Floats
from sbml_tpa.solvers.amen_basis import MomentBasis
from sbml_tpa.solvers.amen_level import TEMPER, Level, Recipe
from sbml_tpa.solvers.amen_weight import Mixture
from sbml_tpa.tt.rounding import orthogonalise_right
from sbml_tpa.tt.train import TensorTrain

# The last coefficients of an axis may be this many times the accuracy.
DECAY_SHARE = 2.0
# The norm is a mean over the parameter box, and tol is about its worst point.
BOX_SHARE = 0.25
# A level adds at most this share to the functions of an axis, as decay is hard to foresee.
MOST_GROWTH = 0.7
MAX_SIZE = 160


def refined(level: Level, accuracy: float) -> Recipe:
    """Weights fitted to the level's marginals, with more functions on every axis."""
    frame, recipe = level.frame, level.recipe
    typical = float(np.mean(list(frame.dampings.values())))
    sizes = {}
    for axis, norms in zip(level.axes, _slice_norms(level.joint.train), strict=True):
        scale = frame.dampings.get(axis.name, typical) * np.sqrt(typical)
        scale *= BOX_SHARE if frame.problem.ranges else 1
        sizes[axis.name] = _next_size(norms, DECAY_SHARE * accuracy * scale)
    temper = recipe.temper if level.result.converged else TEMPER
    return Recipe(fitted_mixtures(level), sizes, accuracy, temper, recipe.number + 1)


def fitted_mixtures(level: Level) -> dict[str, Mixture]:
    """For each species, kernels on its marginal, averaged over the parameter box."""
    return {
        axis.name: Mixture.around(
            axis.counts, level.marginals[axis.name].mean(axis=0), level.frame.rungs[axis.name]
        )
        for axis in level.axes
        if isinstance(axis, MomentBasis)
    }


def _slice_norms(train: TensorTrain) -> list[Floats]:
    """For each axis, the norm of the train at each of its indices, relative to the whole."""
    carry, found = np.ones((1, 1)), []
    for core in orthogonalise_right(train).cores:
        core = np.tensordot(carry, core, 1)
        found.append(np.sqrt((core**2).sum(axis=(0, 2)) / (core**2).sum()))
        carry = np.linalg.qr(core.reshape(-1, core.shape[2]), mode="r")
    return found


def _next_size(norms: Floats, target: float) -> int:
    """The size at which the coefficients should have decayed to `target`; always a larger one."""
    size = len(norms)
    last, middle = norms[-2:].max(), norms[(size - 1) // 2 :].max()
    if last <= target:
        return min(size + 1 + size // 12, MAX_SIZE)
    decay = max(np.log(middle / last) / max(size / 2 - 1, 1), 1e-3)
    more = np.clip(np.log(last / target) / decay, 2, max(3, MOST_GROWTH * size))
    return min(size + round(more), MAX_SIZE)
