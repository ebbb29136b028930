"""Points of the cube [-1, 1]^d at which a residual is within a tolerance of zero."""

import math
from collections.abc import Callable
from dataclasses import dataclass

import numpy as np
from scipy.optimize import minimize
from scipy.spatial import KDTree

from sbml_tpa.arrays import Floats
from sbml_tpa.deferred import qmc

# Takes points (n, d) to residuals (n,), which are infinite where there is none.
Residual = Callable[[Floats], Floats]

# The first look is 2^15 points of a Sobol sequence.
_SURVEY_POWER = 15
# Enough points to show the shape of a set, and few enough to draw.
_MOST_POINTS = 4000
_ENOUGH_POINTS = 1000
# Halving a segment this often leaves its ends one rounding error apart.
_BISECTIONS = 60
# Each round of the descent keeps this share of its points, and then moves each several times.
_KEPT = 0.2
# The descent has stalled when its points agree to this share of what is left to go.
_STALLED = 1e-2


@dataclass(frozen=True, eq=False)
class Found:
    """The `points` (n, d) within the tolerance, and the `closest` point (d,) of all.

    `share` is that of the survey's points, so it is zero for a set that only a search finds.
    """

    points: Floats
    closest: Floats
    share: float


def search(residual: Residual, dimensions: int, tolerance: float) -> Found:
    """Survey the cube evenly. Follow a thin set by bisection, and a small one by descent."""
    rng = np.random.default_rng(0)
    points = _survey(dimensions, rng)
    values = residual(points)
    inside = np.abs(values) <= tolerance
    share = float(inside.mean())
    if dimensions and inside.sum() < _ENOUGH_POINTS:
        finite = values[np.isfinite(values)]
        if min((finite > tolerance).sum(), (finite < -tolerance).sum()) >= _ENOUGH_POINTS:
            more = _bisected(residual, points, values, tolerance)
        else:
            more = _descended(residual, points, values, tolerance, rng)
            more = _gathered(residual, more, tolerance)
        points, values = np.vstack([points, more]), np.append(values, residual(more))
        inside = np.abs(values) <= tolerance
    _, first = np.unique(points[inside], axis=0, return_index=True)
    found = points[inside][np.sort(first)[:_MOST_POINTS]]
    return Found(found, points[np.abs(values).argmin()], share)


def _survey(dimensions: int, rng: np.random.Generator) -> Floats:
    if not dimensions:
        return np.zeros((1, 0))
    return 2 * qmc.Sobol(dimensions, seed=rng).random_base2(_SURVEY_POWER) - 1


def _bisected(residual: Residual, points: Floats, values: Floats, tolerance: float) -> Floats:
    """Pair the nearest misses on either side of the band, and halve each pair until it is hit."""
    order = np.argsort(np.abs(values))
    below = points[order[values[order] < -tolerance][:_ENOUGH_POINTS]]
    above = points[order[values[order] > tolerance][:_ENOUGH_POINTS]]
    # Near partners keep the points spread as evenly as the survey's.
    above = above[KDTree(above).query(below)[1]]
    middles, open_rows = below.copy(), np.arange(len(below))
    for _ in range(_BISECTIONS):
        middles[open_rows] = (below[open_rows] + above[open_rows]) / 2
        value = residual(middles[open_rows])
        low, high = open_rows[value < -tolerance], open_rows[value > tolerance]
        below[low], above[high] = middles[low], middles[high]
        if not len(open_rows := np.concatenate([low, high])):
            break
    return middles


def _gathered(residual: Residual, points: Floats, tolerance: float) -> Floats:
    """Polish the best point. If it is then admissible, pull each miss towards it until that is too.

    A descent slows down against the faces of the cube, where a gradient method does not.
    """
    misses = np.abs(residual(points))
    best, least = points[misses.argmin()], misses.min()
    if tolerance < least < math.inf:
        with np.errstate(invalid="ignore"):
            polished = minimize(
                lambda point: abs(residual(point[None])[0]) / least,
                best,
                bounds=[(-1, 1)] * len(best),
                options={"maxfun": 500},
            )
        best, least = (polished.x, polished.fun * least) if polished.fun < 1 else (best, least)
    for _ in range(_BISECTIONS if least <= tolerance else 0):
        if not len(rows := np.flatnonzero(misses > tolerance)):
            break
        points[rows] = (points[rows] + best) / 2
        misses[rows] = np.abs(residual(points[rows]))
    return np.vstack([points, best])


def _descended(
    residual: Residual, points: Floats, values: Floats, tolerance: float, rng: np.random.Generator
) -> Floats:
    """Subset simulation (Au and Beck, 2001): keep the best, and let them spread below their worst.

    A move follows the difference of two other points, so it takes the shape of a narrow valley.
    """
    best = np.argsort(np.abs(values))[:_ENOUGH_POINTS]
    points, misses = points[best], np.abs(values[best])
    level = math.inf
    for _ in range(80):
        least = misses.min()
        if not math.isfinite(least) or level <= tolerance:
            break
        level = max(np.quantile(misses, _KEPT, method="lower"), tolerance)
        if least > tolerance and level - least <= _STALLED * (least - tolerance):
            break
        kept = np.resize(rng.permutation(np.flatnonzero(misses <= level)), len(points))
        points, misses = points[kept], misses[kept]
        for _ in range(8):
            one, other = rng.integers(len(points), size=(2, len(points)))
            lengths = 10 ** rng.uniform(-1.5, 0, (len(points), 1))
            trials = points + lengths * (points[one] - points[other])
            rows = np.flatnonzero((np.abs(trials) <= 1).all(axis=1))
            tried = np.abs(residual(trials[rows]))
            taken = rows[tried <= level]
            points[taken], misses[taken] = trials[taken], tried[tried <= level]
    return points
