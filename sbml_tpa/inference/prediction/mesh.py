"""The steps of a time course, as shares of the intervals between its jumps and its times.

When a parameter moves a jump, the steps beside it stretch, so that p follows it smoothly.
"""

from __future__ import annotations

from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from functools import cached_property
from itertools import pairwise
from typing import TypeAlias

import numpy as np

from sbml_tpa.arrays import Floats, Integers
from sbml_tpa.dynamics.course.timeline import Piece
from sbml_tpa.solvers.course.runge_kutta import NODES, ORDER

# The ends of the steps in each interval, from 0 to 1, by the numbers of the knots on its sides.
Shares: TypeAlias = dict[tuple[int, int], Floats]

_FIRST_SHARES = np.linspace(0, 1, 3)
# In one round, a step is split into at most so many, and at most so many are joined.
_MOST_SPLIT, _MOST_JOINED = 8.0, 3.0


@dataclass(frozen=True, eq=False)
class Mesh:
    """The knots are the `times`, and then the starts of the `pieces`."""

    pieces: Sequence[Piece]
    times: Sequence[float]
    remembered: Mapping[tuple[int, int], Floats]

    @cached_property
    def order(self) -> Integers:
        """The knots as time passes them. A time comes before a jump that falls on it."""
        knots = self._knots(self.pieces)
        knots[len(self.times)] = -np.inf
        return np.argsort(knots, kind="stable")

    @cached_property
    def shares(self) -> Shares:
        knots, found = self._knots(self.pieces), {}
        stops = np.concatenate([piece.stops for piece in self.pieces])
        for left, right in pairwise(self.order.tolist()):
            start, end = knots[left], knots[right]
            own = self.remembered.get((left, right), _FIRST_SHARES)
            if len(inside := stops[(stops > start) & (stops < end)]):
                own = np.union1d(own, (inside - start) / (end - start))
            found[left, right] = own if end > start else _FIRST_SHARES[::2]
        return found

    @cached_property
    def intervals(self) -> Integers:
        """That of each step."""
        return np.repeat(np.arange(len(self.shares)), [len(x) - 1 for x in self.shares.values()])

    @cached_property
    def outputs(self) -> Integers:
        """The number of steps up to each of the times."""
        return np.searchsorted(self.intervals, np.argsort(self.order)[: len(self.times)])

    @cached_property
    def _piece_of(self) -> Integers:
        return (np.cumsum(self.order >= len(self.times)) - 1)[self.intervals]

    def stages(self, pieces: Sequence[Piece]) -> tuple[Floats, Floats]:
        """Each step's length, and the shared symbols (symbols, steps, stages), in these pieces."""
        knots = self._knots(pieces)[self.order]
        first = np.concatenate([x[:-1] for x in self.shares.values()])
        last = np.concatenate([x[1:] for x in self.shares.values()])
        widths = np.diff(knots)[self.intervals]
        lengths = (last - first) * widths
        times = (knots[self.intervals] + first * widths)[:, None] + lengths[:, None] * NODES
        own = [(piece, times[self._piece_of == number]) for number, piece in enumerate(pieces)]
        shared = np.hstack([piece.shared(x.ravel()) for piece, x in own if x.size])
        return lengths, shared.reshape(-1, *times.shape)

    @cached_property
    def steady(self) -> Floats:
        """Whether the rates stay the same during each step."""
        return np.array([piece.constant for piece in self.pieces])[self._piece_of]

    def wanted(self, errors: Floats) -> Floats:
        """How many steps each should be, from its error relative to the aim."""
        return np.clip(
            np.nan_to_num(errors, nan=np.inf) ** (1 / ORDER), 1 / _MOST_JOINED, _MOST_SPLIT
        )

    def evened(self, errors: Floats) -> Mesh:
        """With steps that would all have about the error that is aimed at."""
        wanted, found = self.wanted(errors), {}
        for number, (key, shares) in enumerate(self.shares.items()):
            total = np.append(0, np.cumsum(wanted[self.intervals == number]))
            found[key] = np.interp(
                np.linspace(0, total[-1], int(np.ceil(total[-1])) + 1), total, shares
            )
        return Mesh(self.pieces, self.times, {**self.remembered, **found})

    def excess(self, errors: Floats) -> float:
        """How many times more steps there are than the errors call for."""
        return len(errors) / np.ceil(np.bincount(self.intervals, self.wanted(errors))).sum()

    def _knots(self, pieces: Sequence[Piece]) -> Floats:
        return np.array([*self.times, *(piece.start for piece in pieces)], dtype=float)
