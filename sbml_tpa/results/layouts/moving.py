"""One species' marginal over a wide box, in a coordinate that moves with it.

What is held is the normal score s = Φ⁻¹(P(X ≤ x)), which changes slowly when a peak moves or
trades weight with another. Its argument z is −1 at the lowest count, and 0 at the centre of the
upper peak, whose width it magnifies to about the same size everywhere in the box.
"""

from __future__ import annotations

from abc import ABC, abstractmethod
from collections.abc import Mapping
from dataclasses import dataclass, replace
from functools import cached_property
from typing import Any

import numpy as np
from scipy.special import ndtr

from sbml_tpa.arrays import Floats, Integers
from sbml_tpa.axes.species import LatticeBasis
from sbml_tpa.results.layouts.series import Series
from sbml_tpa.tt.train import TensorTrain

# The scores beyond which a marginal ends: some 1e-9 of it lies outside.
LAST_SCORE = 6.0
# A table has at most this many counts. Beyond it, each stands for a run of them.
MOST_COUNTS = 2_000_000
# The coordinate is linear within this many widths of the centre, and logarithmic beyond.
LINEAR_WIDTHS = 2.0
# Counts are taken on the scale log(1 + n / OFFSET).
OFFSET = 2.0


def coordinate(n: Floats, anchors: Floats) -> Floats:
    """z of n steps above the lowest count. `anchors` (..., 2) has the logarithms of the centre,
    in steps plus one, and of the relative width there."""
    centre, width = _scales(anchors)
    return np.arcsinh((np.log1p(n / OFFSET) - centre) / width) / np.arcsinh(centre / width)


def steps_at(z: Floats, anchors: Floats) -> Floats:
    """The inverse of `coordinate`."""
    centre, width = _scales(anchors)
    stretched = np.minimum(z * np.arcsinh(centre / width), 50)
    return OFFSET * np.expm1(np.minimum(centre + width * np.sinh(stretched), 700))


def monotone(scores: Floats) -> Floats:
    """Far tails are barely fitted, so each row (points, m) is made to fall away from its median."""
    upper = np.arange(scores.shape[1]) >= (scores < 0).sum(axis=1, keepdims=True)
    rising = np.maximum.accumulate(np.where(upper, scores, -np.inf), axis=1)
    falling = np.minimum.accumulate(np.where(upper, np.inf, scores)[:, ::-1], axis=1)[:, ::-1]
    return np.maximum.accumulate(np.where(upper, rising, falling), axis=1)


def _scales(anchors: Floats) -> tuple[Floats, Floats]:
    centre = np.logaddexp(anchors[..., :1] - np.log(OFFSET), 0)
    return centre, LINEAR_WIDTHS * np.exp(anchors[..., 1:]) * -np.expm1(-centre)


class SingleMarginal(ABC):
    """One species' distribution function over a box, on the counts `low`, `low + step`, ..."""

    name: str
    low: int
    high: int
    step: int
    bounds: tuple[int, int] | None

    @property
    @abstractmethod
    def trains(self) -> list[TensorTrain]:
        """All that is stored."""

    @abstractmethod
    def at(self, values: Mapping[str, float]) -> SingleMarginal:
        """With these parameters held."""

    @abstractmethod
    def at_most(self, counts: Floats, values: Mapping[str, Any]) -> Floats:
        """P(X ≤ counts) for counts (m,) or (points, m), at values (points,): (points, m)."""

    @abstractmethod
    def window(self, values: Mapping[str, Any]) -> Floats:
        """The lowest and the highest count that matter at each point: (points, 2)."""

    @abstractmethod
    def bins(self, values: Mapping[str, Any], most: int) -> Floats:
        """The last counts (points, most) of runs that cover the window, and resolve its shape."""

    def table(self) -> tuple[LatticeBasis, Floats]:
        """With all parameters held: the counts that matter, and the probability of each."""
        low, high = (int(end) for end in self.bounds or self.window({})[0])
        low += (self.low - low) % self.step
        runs = (high - low) // (self.step * MOST_COUNTS) + 1
        basis = LatticeBasis(
            self.name, low, high - (high - low) % (runs * self.step), runs * self.step
        )
        below = self.at_most(basis.counts + runs // 2 * self.step, {})[0]
        return basis, np.diff(np.maximum.accumulate(below[:-1]), prepend=0, append=1)

    def _bounded(self, counts: Floats, below: Floats) -> Floats:
        first, last = self.bounds or (self.low, self.high)
        below = np.where(counts >= min(last, self.high), 1.0, below)
        return np.where(counts < max(first, self.low), 0.0, below)


@dataclass(frozen=True, eq=False)
class MovingMarginal(SingleMarginal):
    """The counts `low`, `low + step`, ... up to `high`.

    `anchors` place the coordinate, and `scores` has s at the values `grid` of it. Between those
    s is a cubic spline, and beyond them a straight line. What lies beyond
    `bounds` counts as on them.
    """

    name: str
    low: int
    high: int
    step: int
    grid: Floats
    anchors: Series
    scores: Series
    bounds: tuple[int, int] | None = None

    @property
    def trains(self) -> list[TensorTrain]:
        return [self.scores.train, self.anchors.train]

    def at(self, values: Mapping[str, float]) -> MovingMarginal:
        return replace(self, anchors=self.anchors.at(values), scores=self.scores.at(values))

    def at_most(self, counts: Floats, values: Mapping[str, Any]) -> Floats:
        n = np.floor((counts - self.low) / self.step)
        inside = n.clip(0, (self.high - self.low) // self.step)
        z = coordinate(inside, self.anchors(values))
        below = ndtr(self._spline(monotone(self.scores(values)), z))
        return self._bounded(counts, below)

    def window(self, values: Mapping[str, Any]) -> Floats:
        scores = monotone(self.scores(values))
        first = np.maximum((scores < -LAST_SCORE).sum(axis=1) - 1, 0)
        last = np.minimum((scores < LAST_SCORE).sum(axis=1), len(self.grid) - 1)
        n = steps_at(self.grid[np.column_stack([first, last])], self.anchors(values))
        n = np.where(first[:, None] == [0, -1], 0, np.floor(n) + [0, 2])
        return (self.low + self.step * n).clip(self.low, self.high)

    def bins(self, values: Mapping[str, Any], most: int) -> Floats:
        """Where the counts are few each is a run of its own, and the other runs are empty."""
        anchors, ends = self.anchors(values), (self.window(values) - self.low) / self.step
        first, last = coordinate(ends, anchors).T
        z = np.linspace(first, last, most, axis=1)
        return self.low + self.step * np.round(steps_at(z, anchors))

    def _spline(self, scores: Floats, z: Floats) -> Floats:
        """Each row of `scores` at its row of z, by Hermite's form of the spline."""
        slopes, grid = scores @ self._slopes, self.grid
        within = np.broadcast_to(z, (len(scores), z.shape[-1])).clip(grid[0], grid[-1])
        cell: Integers = np.searchsorted(grid[1:-1], within)
        width = np.diff(grid)[cell]
        t = (within - grid[cell]) / width
        s0, s1, d0, d1 = (
            np.take_along_axis(table, cell + side, 1)
            for table in (scores, slopes)
            for side in (0, 1)
        )
        bend = (1 - t) * (width * d0 - (s1 - s0)) + t * (s1 - s0 - width * d1)
        return s0 + t * (s1 - s0) + t * (1 - t) * bend + (z - within) * (s1 - s0) / width

    @cached_property
    def _slopes(self) -> Floats:
        """The matrix that takes a row of values on the grid to the spline's slopes there."""
        from scipy.interpolate import CubicSpline

        return CubicSpline(self.grid, np.eye(len(self.grid)))(self.grid, 1).T
