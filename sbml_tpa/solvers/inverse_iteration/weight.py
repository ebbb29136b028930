"""Weights under which the Fokker-Planck operator is nearly definite, as AMEn needs it to be.

With W the square root of the marginals' product, W⁻¹ A W has A's eigenvalues. Its symmetric part
has none much above zero, where that of A reaches half the divergence of the drift.
"""

import math

import numpy as np
from scipy.ndimage import gaussian_filter1d
from scipy.optimize import isotonic_regression

from sbml_tpa.arrays import Floats
from sbml_tpa.solvers.inverse_iteration.field import Field
from sbml_tpa.tt.distance import marginals

# Below this logarithm of its peak a marginal may be noise. A weight ends at four times as deep.
TRUSTED = math.log(1e-4)
# Central differences oscillate where the logarithm of a density falls by 2 from node to node.
# A weight that followed it there would do harm, so a coarse grid gets a lower power.
STEEPEST = 1.2


def weigh(field: Field, power: float) -> tuple[list[Floats], float]:
    """A weight for each axis, and the share of A's indefiniteness that coarse grids leave."""
    weights, shortfalls = [], []
    for marginal in marginals(field.train)[: len(field.grids)]:
        height = _smooth_logarithm(marginal)
        slopes = np.abs(np.diff(height))[np.maximum(height[1:], height[:-1]) > TRUSTED]
        strength = STEEPEST / slopes.max(initial=STEEPEST)
        weights.append(np.exp(strength * np.maximum(height, 4 * TRUSTED) * power))
        shortfalls.append((1 - strength) ** 2)
    return weights + [np.ones(axis.size) for axis in field.parameters], float(np.mean(shortfalls))


def _smooth_logarithm(marginal: Floats) -> Floats:
    """Zero at the peak. Tails go on as those of a normal density, from where they are trusted."""
    blurred = gaussian_filter1d(np.abs(marginal), 0.015 * len(marginal))
    height = np.log(np.maximum(blurred / (blurred.max() or 1.0), math.exp(TRUSTED)))
    trusted = np.flatnonzero(height > TRUSTED)
    if len(trusted) > 1:
        # Troughs are filled: probability that drifts through one would seem to grow there.
        inner = height[trusted[0] : trusted[-1] + 1]
        inner[1:] = inner[0] + np.cumsum(isotonic_regression(np.diff(inner), increasing=False).x)
        for tail in (height[trusted[-1] - 1 :], height[trusted[0] + 1 :: -1]):
            slope, steps = min(tail[1] - tail[0], 0), np.arange(len(tail) - 1)
            bend = slope**2 / (2 * min(tail[1], -1))
            tail[1:] = tail[1] + slope * steps + bend * steps * (steps + 1) / 2
    return height
