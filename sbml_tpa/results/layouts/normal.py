"""A normal law on whole counts: each is rounded, and what lies beyond a limit counts as on it."""

import math
from collections.abc import Callable, Sequence
from functools import cache
from typing import Any

import numpy as np
from scipy.special import ndtr

from sbml_tpa.arrays import Floats
from sbml_tpa.axes.species import LatticeBasis, SpeciesBasis, TableBasis
from sbml_tpa.formulas.conditions import TooManyCells
from sbml_tpa.results.layouts.moving import LAST_SCORE, MOST_COUNTS
from sbml_tpa.tt.rounding import from_full
from sbml_tpa.tt.train import TensorTrain

# Centres this many of their widths apart leave a mixture within 1e-5 of the integral.
_SPACING = 0.9
# The most centres in all, and the most numbers in the table of one axis.
_MOST_CENTRES = _MOST_NUMBERS = 4_000_000


def window(means: Floats, deviations: Floats, limits: tuple[float, float]) -> range:
    """The counts that matter to any of these laws."""
    ends = np.min(means - LAST_SCORE * deviations), np.max(means + LAST_SCORE * deviations)
    low, high = np.clip(np.rint(ends), *limits)
    return range(int(low), int(high) + 1)


def at_most(counts: Floats, means: Any, deviations: Any, limits: tuple[float, float]) -> Floats:
    """P(X ≤ counts). The arguments broadcast together."""
    with np.errstate(over="ignore"):
        below = ndtr((np.floor(counts) + 0.5 - means) / np.maximum(deviations, 1e-300))
    return np.where(counts >= limits[1], 1.0, np.where(counts < limits[0], 0.0, below))


def as_train(
    names: Sequence[str],
    means: Floats,
    covariance: Floats,
    limits: Sequence[tuple[float, float]],
    is_cut: bool,
) -> tuple[tuple[SpeciesBasis, ...], TensorTrain]:
    """Raises TooManyCells for too many species, or for ones that are too closely correlated.

    N(m, C) is N(m, C − D) convolved with N(0, D), for a small diagonal D. The first is summed on a
    grid by the trapezoidal rule, and the second gives each axis a function for each grid point.
    If it `is_cut`, what lies beyond the limits is left out.
    """
    deviations = np.sqrt(np.diag(covariance).clip(0))
    windows = [window(*each) for each in zip(means, deviations, limits, strict=True)]
    if len(names) == 1:
        counts, table = _rounded(windows[0], means, deviations[0], MOST_COUNTS, is_cut)
        lattice = LatticeBasis(names[0], counts.start, counts[-1], counts.step)
        return (lattice,), TensorTrain.rank_one([table[:, 0]])
    moves = np.flatnonzero([len(each) > 1 for each in windows])
    correlations = covariance[np.ix_(moves, moves)] / np.outer(*[deviations[moves]] * 2)
    share = np.linalg.eigvalsh(correlations).min(initial=1) / 2
    half = math.ceil(LAST_SCORE / (_SPACING * math.sqrt(max(share, 1e-12))))
    if (2 * half + 1) ** len(moves) > _MOST_CENTRES:
        raise TooManyCells
    grid = np.linspace(-LAST_SCORE, LAST_SCORE, 2 * half + 1)
    scores = np.ix_(*(grid if i in moves else np.zeros(1) for i in range(len(names))))
    exponent = np.zeros((1,) * len(names))
    for (i, j), entry in np.ndenumerate(np.linalg.inv(correlations - share * np.eye(len(moves)))):
        exponent = exponent + entry * scores[moves[i]] * scores[moves[j]]
    bases = []
    for name, own, mean, deviation, z in zip(
        names, windows, means, deviations, scores, strict=True
    ):
        centres, most = mean + deviation * z.ravel(), _MOST_NUMBERS // len(grid)
        counts, table = _rounded(own, centres, deviation * math.sqrt(share), most, is_cut)
        bases.append(TableBasis(name, counts.start, table, counts.step))
    weights = np.exp(-exponent / 2)
    return tuple(bases), from_full(weights / weights.sum(), 1e-9)


def product_moment(means: Floats, covariances: Floats, orders: Sequence[int]) -> Floats:
    """E Π X^order at each point, by Stein's identity E[X_i f] = m_i E f + Σ_j C_ij E ∂_j f."""

    def lowered(powers: tuple[int, ...], i: int) -> tuple[int, ...]:
        return (*powers[:i], powers[i] - 1, *powers[i + 1 :])

    def unknown(powers: tuple[int, ...]) -> Floats:
        if not any(powers):
            return np.ones(len(means))
        rest = lowered(powers, i := int(np.flatnonzero(powers)[0]))
        parts = (
            n * covariances[:, i, j] * moment(lowered(rest, j)) for j, n in enumerate(rest) if n
        )
        return sum(parts, means[:, i] * moment(rest))

    moment: Callable[[tuple[int, ...]], Floats] = cache(unknown)
    return moment(tuple(orders))


def _rounded(
    counts: range, means: Floats, deviation: float, most: int, is_cut: bool
) -> tuple[range, Floats]:
    """At most so many of the counts, each standing for a run, and their chances (counts, means)."""
    counts = counts[:: -(-len(counts) // most)]
    edges = counts.start + counts.step * (np.arange(len(counts) + 1)[:, None] - 0.5)
    below = at_most(edges, means, deviation, (-math.inf, math.inf))
    if not is_cut:
        below[0], below[-1] = 0, 1
    return counts, np.diff(below, axis=0)
