"""Means and covariances over time and a box."""

from __future__ import annotations

from collections.abc import Mapping, Sequence
from dataclasses import dataclass, replace
from functools import partial
from typing import Any

import numpy as np

from sbml_tpa.arrays import Flags, Floats
from sbml_tpa.axes.time import SPAN, TIME_AXIS, node_weights
from sbml_tpa.results.box import Box
from sbml_tpa.results.course.timing import Timing
from sbml_tpa.results.layouts.moments import TwoMoments, pairs_of
from sbml_tpa.results.layouts.series import Series
from sbml_tpa.results.statistics import Factors
from sbml_tpa.results.surfaces.computed import Computed
from sbml_tpa.results.surfaces.surface import Surface

# Within a span the moments are polynomials, so their differences can take a short step.
STEP = 1e-7


def as_columns(moments: TwoMoments) -> Floats:
    """(..., columns): each mean, each variance, and the covariances of the pairs."""
    i, j = pairs_of(moments.means.shape[-1]).T
    variances = np.einsum("...ii->...i", moments.covariance)
    return np.concatenate([moments.means, variances, moments.covariance[..., i, j]], axis=-1)


@dataclass(frozen=True, eq=False)
class MomentSpan:
    """`series` has the columns at each node of the span, (nodes · columns), over the parameters.

    Where `relative` (nodes, columns), it has a logarithm, or for a pair the correlation.
    """

    relative: Flags
    series: Series

    def columns(self, size: int, values: Mapping[str, Any]) -> Floats:
        """(points, columns), for so many species."""
        return (node_weights(values[TIME_AXIS])[:, None] @ self.at_nodes(size, values))[:, 0]

    def at_nodes(self, size: int, values: Mapping[str, Any]) -> Floats:
        """(points, nodes, columns)."""
        stored = self.series(values).reshape(-1, *self.relative.shape)
        positive = np.where(self.relative, np.exp(stored.clip(max=700)), stored)[..., : 2 * size]
        i, j = size + pairs_of(size).T
        scales = np.sqrt(np.abs(positive[..., i] * positive[..., j]))
        pairs = stored[..., 2 * size :] * np.where(self.relative[:, 2 * size :], scales, 1)
        return np.concatenate([positive, pairs], axis=-1)


@dataclass(frozen=True, eq=False)
class TimedMoments:
    """Answers as a `MomentTable` does."""

    names: tuple[str, ...]
    timing: Timing
    spans: tuple[MomentSpan, ...]

    def at(self, values: Mapping[str, float]) -> TimedMoments:
        return replace(self, timing=self.timing.at(values))

    def values(self, values: Mapping[str, Any]) -> TwoMoments:
        return from_columns(len(self.names), self._columns(values))

    def moment(self, box: Box, factors: Factors, central: bool) -> Surface | None:
        names = [each.id for each, order in factors for _ in range(order)]
        if not 1 <= len(names) <= 2 or not set(names) <= set(self.names):
            return None
        places = sorted(map(self.names.index, names))
        if len(set(places)) == 2 and not len(pairs_of(len(self.names))):
            return None
        term = Computed(partial(self._moment, places, central), box, STEP)
        return Surface.from_term(box, term if box.axes else term.fixed({}))

    def _moment(self, places: Sequence[int], central: bool, values: Mapping[str, Any]) -> Floats:
        means, covariance = self.values(values)
        if len(places) == 1:
            return means[:, places[0]] * (not central)
        return covariance[:, places[0], places[1]] + (not central) * means[:, places].prod(axis=1)

    def _columns(self, values: Mapping[str, Any]) -> Floats:
        count, shares = self.timing.shares(values)
        found = np.empty((count, self.spans[0].series.train.shape[0] // SPAN.size))
        for span, rows, own in shares:
            found[rows] = self.spans[span].columns(len(self.names), own)
        return found


def from_columns(size: int, columns: Floats) -> TwoMoments:
    """The inverse of `as_columns`, for so many species, within what moments can be."""
    means, variances = np.split(columns[..., : 2 * size].clip(0), 2, axis=-1)
    covariance, (i, j) = variances[..., None] * np.eye(size), pairs_of(size).T
    most = np.sqrt(variances[..., i] * variances[..., j])
    covariance[..., i, j] = covariance[..., j, i] = columns[..., 2 * size :].clip(-most, most)
    return TwoMoments(means, covariance)
