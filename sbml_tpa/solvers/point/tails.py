"""What lies beyond the faces of a box, by extrapolation of each marginal's tail.

A face with little probability beside it may still cut off much, if the tail falls slowly, and the
variance leans on the tail more than the probability does.
"""

import numpy as np

from sbml_tpa.arrays import Floats
from sbml_tpa.operators.density import Density
from sbml_tpa.operators.space import Space

# The widths of two neighbouring bands, as shares of the way from the mean to the face. Probability
# that piles up at a face misleads narrow bands, and a mode near the face misleads wide ones.
BAND_SHARES = (0.2, 0.05)
# Where small probabilities are inexact, a tail is taken to go on for at most this many bands.
MOST_BANDS = 20
# Below this, probabilities are near underflow.
FAINT = 1e-250


def tail_errors(space: Space, density: Density) -> Floats:
    """The `tol` (2, axes) that the tail beyond each lower and upper face takes, at most 1."""
    support = space.support
    exact = not (space.spline_axes or space.iterates or space.mask or support.surviving)
    errors = np.zeros((2, len(space.low)))
    for side, axis in np.argwhere([space.low > support.floor, space.high < support.ceiling]):
        inwards, basis = -1 if side else 1, density.bases[axis]
        offsets = np.abs(basis.counts - density.moments[0, axis])[::inwards]
        if not offsets[0] >= 1:
            continue
        terms = density.marginal(axis)[::inwards] * (offsets**2 + 1)
        # Within a long jump of the face, the marginal lacks the jumps that were stopped.
        jump = max(int((-inwards * support.system.changes[:, axis]).max()) // basis.step, 1)
        bands = [max(int(share * offsets[0] / basis.step), jump) for share in BAND_SHARES]
        variance = min(_remainder(terms[jump - 1 :], band, exact) for band in bands)
        mean = variance / offsets[0]
        errors[side, axis] = max(2 * mean / offsets[0], density.moment_error(axis, mean, variance))
    return np.fmin(errors, 1)


def _remainder(terms: Floats, band: int, exact: bool) -> float:
    """The sum of the geometric series that continues the first two bands of `terms` outwards."""
    outer, inner = float(terms[:band].sum()), float(terms[band : 2 * band].sum())
    if outer <= FAINT or len(terms) < 2 * band:
        return 0.0
    bands = outer / (inner - outer) if inner > outer else np.inf
    return outer * (bands if exact else min(bands, MOST_BANDS))
