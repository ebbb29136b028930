"""What a fit over the box needs of the distribution at one node: its marginals and two moments."""

from __future__ import annotations

from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from functools import cached_property
from typing import Any, NamedTuple

import numpy as np
from scipy.special import ndtri

from sbml_tpa.arrays import Floats
from sbml_tpa.results.distance import single_marginals
from sbml_tpa.results.joint import Joint
from sbml_tpa.results.layouts.marginals import tabulated
from sbml_tpa.results.layouts.moments import TwoMoments
from sbml_tpa.results.layouts.moving import OFFSET
from sbml_tpa.results.marginal import Bins, dense_marginal

# A marginal is kept at this many counts.
KEPT_COUNTS = 320
# Tails below this are not kept. Those beyond this score are mostly a solve's error.
LEAST_TAIL, TRUSTED_SCORE = 1e-9, 3.8
# The upper peak is found by weighting each count with this power of itself.
SIZE_BIAS = 4


@dataclass(frozen=True, eq=False)
class Cumulative:
    """`below` is P(N ≤ n) at the whole numbers `n` (KEPT_COUNTS,), which rise or repeat.

    N counts the steps of a species above its lowest possible count.
    """

    n: Floats
    below: Floats

    @classmethod
    def of(cls, n: Floats, probabilities: Floats) -> Cumulative:
        """From the probability of each run that ends at `n`. A few may be negative."""
        below = np.cumsum(probabilities) / probabilities.sum()
        # Made to rise from the median outwards, so that ripples in one tail stay there.
        middle = int(np.argmax(below >= 0.5))
        below[middle::-1] = np.minimum.accumulate(below[middle::-1])
        below[middle:] = np.maximum.accumulate(below[middle:])
        below = below.clip(0, 1)
        first = max(int(np.searchsorted(below, LEAST_TAIL)) - 1, 0)
        last = min(int(np.searchsorted(below, 1 - LEAST_TAIL)), len(n) - 1)
        # Evenly, more densely near the lowest count, and evenly in the probability.
        even = np.linspace(0, 1, KEPT_COUNTS // 4)
        places = [
            np.linspace(first, last, KEPT_COUNTS // 2),
            first + (last - first + 1) ** even - 1,
        ]
        kept = np.sort(np.concatenate([*places, np.searchsorted(below, even).clip(first, last)]))
        if last - first < KEPT_COUNTS:
            kept = np.minimum(first + np.arange(KEPT_COUNTS), last)
        kept = np.round(kept).astype(int)
        return cls(np.asarray(n, dtype=float)[kept], below[kept])

    @cached_property
    def anchors(self) -> Floats:
        """Those of `layouts.moving.coordinate`: the mean and width of the size-biased law."""
        sizes = (self.n + np.append(self.n[0], np.minimum(self.n[:-1] + 1, self.n[1:]))) / 2 + 1
        weights = np.diff(self.below, prepend=0) * (sizes / sizes[-1]) ** SIZE_BIAS
        centre = np.average(sizes, weights=weights)
        # The half keeps the width from vanishing where a count is all but certain.
        width = np.sqrt(np.average((sizes - centre) ** 2, weights=weights) + 0.5)
        return np.log([centre, width / centre])

    @cached_property
    def bulk(self) -> Floats:
        """The first and the last n that hold more than a far tail."""
        return self.n[np.searchsorted(self.below, [1e-5, 1 - 1e-5]).clip(max=len(self.n) - 1)]

    def scores(self, n: Floats) -> Floats:
        """Φ⁻¹(P(N ≤ n)) at real n: a spline in log n, whose tails go on in straight lines."""
        spline, slopes = self._spline
        places = np.log1p(n / OFFSET)
        inside = places.clip(spline.x[0], spline.x[-1])
        return spline(inside) + (places - inside) * np.where(places < inside, *slopes)

    @cached_property
    def _spline(self) -> tuple[Any, Floats]:
        from scipy.interpolate import CubicSpline

        n, distinct = np.unique(self.n, return_index=True)
        scores = ndtri(self.below[distinct].clip(LEAST_TAIL, 1 - LEAST_TAIL))
        first = max(int(np.searchsorted(scores, -TRUSTED_SCORE)) - 1, 0)
        last = max(int(np.searchsorted(scores, TRUSTED_SCORE)), first + 1)
        # A last count is certain only because the domain ends there, which says nothing of a tail.
        if last > first + 1 and self.below[distinct[min(last, len(n) - 1)]] >= 1 - LEAST_TAIL:
            last = min(last, len(n) - 1) - 1
        n, scores = n[first : last + 1], scores[first : last + 1]
        if len(n) < 2:
            n, scores = n[0] + np.arange(2), scores[0] + np.arange(2)
        places = np.log1p(n / OFFSET)
        # Over the outer unit of the score, as the last few points are the least accurate.
        rise = min(1, scores[-1] - scores[0])
        inner = np.interp(scores[[0, -1]] + [rise, -rise], scores, places)
        slopes = rise / np.maximum(np.abs(inner - places[[0, -1]]), 1e-12)
        return CubicSpline(places, scores), slopes


class Summary(NamedTuple):
    """`marginals` has one for each of `tabulated(system)`. `error` is their own L1 error."""

    marginals: Mapping[str, Cumulative]
    moments: TwoMoments
    error: float = 0.0


def summarise(joint: Joint, counts: Mapping[str, range], error: float) -> Summary:
    """Of a train at one point. `counts` has those that each species can take."""
    singles, found = single_marginals(joint), {}
    for each in tabulated(joint.system):
        if each.id in singles:
            x, p = joint.bases[each.id].counts, singles[each.id]
        else:
            support = each.support(joint.bases)
            bins = Bins.covering(support, len(support))
            x, p = bins.starts, dense_marginal(joint, [each], [bins])
        own = counts[each.id]
        found[each.id] = Cumulative.of(np.maximum(x - own.start, 0) // own.step, p)
    return Summary(found, TwoMoments.of(joint), error)


def stacked_moments(nodes: Sequence[Summary]) -> TwoMoments:
    return TwoMoments(*map(np.array, zip(*(each.moments for each in nodes), strict=True)))
