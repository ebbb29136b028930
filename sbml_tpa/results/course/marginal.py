"""One species' marginal over time and a box: a polynomial in time on each span of a mesh."""

from __future__ import annotations

from collections.abc import Mapping
from dataclasses import dataclass, replace
from typing import Any

import numpy as np

from sbml_tpa.arrays import Floats
from sbml_tpa.axes.time import SPAN, TIME_AXIS, node_weights
from sbml_tpa.results.course import reference
from sbml_tpa.results.course.moments import MomentSpan
from sbml_tpa.results.course.timing import Timing
from sbml_tpa.results.layouts.moving import MovingMarginal, SingleMarginal
from sbml_tpa.results.layouts.series import Series
from sbml_tpa.tt.train import TensorTrain

# Numbers in the largest temporary.
_NUMBERS = 1 << 18


@dataclass(frozen=True, eq=False)
class FixedSpan:
    """`series` has the probabilities of the counts `low`, `low + step`, ..., with time an axis."""

    low: int
    step: int
    series: Series

    @property
    def trains(self) -> list[TensorTrain]:
        return [self.series.train]

    def at_most(self, counts: Floats, values: Mapping[str, Any]) -> Floats:
        below = np.cumsum(np.pad(self.series(values), ((0, 0), (1, 0))), axis=1)
        places = (np.floor((counts - self.low) / self.step) + 1).clip(0, below.shape[1] - 1)
        places = np.broadcast_to(places, (len(below), counts.shape[-1])).astype(int)
        return np.take_along_axis(below, places, 1) / below[:, -1:]

    def window(self, values: Mapping[str, Any]) -> Floats:
        return self.low + np.array([[0, self.step * (self.series.train.shape[0] - 1)]])


@dataclass(frozen=True, eq=False)
class ReferenceSpan:
    """At each node of the span: the `moments` of the steps above `low`, and the `residual` of the
    `reference` law that has them, as (nodes · grid)."""

    low: int
    step: int
    moments: MomentSpan
    residual: Series

    @property
    def trains(self) -> list[TensorTrain]:
        return [self.residual.train, self.moments.series.train]

    def at_most(self, counts: Floats, values: Mapping[str, Any]) -> Floats:
        weights = node_weights(values[TIME_AXIS])
        moments = self.moments.at_nodes(1, values).clip(0)
        residual = self.residual(values).reshape(len(moments), SPAN.size, -1)
        n = np.floor((counts - self.low) / self.step)
        below = np.zeros((len(weights), n.shape[-1]))
        n, pairs = np.broadcast_to(n, below.shape), np.argwhere(np.abs(weights) > 1e-12)
        for rows, nodes in map(
            np.transpose,
            np.array_split(pairs, min(len(pairs), 1 + len(pairs) * n.shape[1] // _NUMBERS)),
        ):
            mean, variance = moments[rows, nodes].T[..., None]
            law = reference.at_most(n[rows], mean, variance, residual[rows, nodes])
            distinct, firsts = np.unique(rows, return_index=True)
            below[distinct] += np.add.reduceat(weights[rows, nodes, None] * law, firsts)
        return below

    def window(self, values: Mapping[str, Any]) -> Floats:
        ends = reference.window(*np.split(self.moments.at_nodes(1, values).clip(0), 2, axis=-1))
        return self.low + self.step * np.column_stack([ends[..., 0].min(1), ends[..., 1].max(1)])


@dataclass(frozen=True, eq=False)
class MovingSpan:
    """At each node of the span, a marginal that moves with the parameters."""

    nodes: tuple[MovingMarginal, ...]

    @property
    def trains(self) -> list[TensorTrain]:
        return [train for each in self.nodes for train in each.trains]

    def at_most(self, counts: Floats, values: Mapping[str, Any]) -> Floats:
        weights = node_weights(values[TIME_AXIS]).T[:, :, None]
        parts = (
            w * node.at_most(counts, values) for w, node in zip(weights, self.nodes, strict=True)
        )
        return sum(parts, np.zeros(()))

    def window(self, values: Mapping[str, Any]) -> Floats:
        ends = np.array([node.window(values) for node in self.nodes])
        return np.column_stack([ends[..., 0].min(axis=0), ends[..., 1].max(axis=0)])


Span = FixedSpan | ReferenceSpan | MovingSpan


@dataclass(frozen=True, eq=False)
class TimedMarginal(SingleMarginal):
    """`reach` has the lowest and the highest count that matter at any time."""

    name: str
    low: int
    high: int
    step: int
    timing: Timing
    spans: tuple[Span, ...]
    reach: tuple[int, int]
    bounds: tuple[int, int] | None = None

    @property
    def trains(self) -> list[TensorTrain]:
        return [train for span in self.spans for train in span.trains]

    def at(self, values: Mapping[str, float]) -> TimedMarginal:
        return replace(self, timing=self.timing.at(values))

    def at_most(self, counts: Floats, values: Mapping[str, Any]) -> Floats:
        size, shares = self.timing.shares(values)
        counts = np.broadcast_to(counts, (size, np.shape(counts)[-1]))
        below = np.empty(counts.shape)
        for span, rows, own in shares:
            below[rows] = self.spans[span].at_most(counts[rows], own)
        return self._bounded(counts, below.clip(0, 1))

    def window(self, values: Mapping[str, Any]) -> Floats:
        """Unless time is held, it covers all times: a pulse may lie between any that are asked."""
        if TIME_AXIS not in self.timing.held:
            return np.array([self.reach])
        return self._windows(values)

    def bins(self, values: Mapping[str, Any], most: int) -> Floats:
        first, last = ((self._windows(values) - self.low) / self.step).T
        return self.low + self.step * np.round(np.linspace(first, last, most, axis=1))

    def _windows(self, values: Mapping[str, Any]) -> Floats:
        size, shares = self.timing.shares(values)
        ends = np.empty((size, 2))
        for span, rows, own in shares:
            ends[rows] = self.spans[span].window(own)
        return ends
