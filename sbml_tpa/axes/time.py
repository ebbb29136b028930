"""The axis of time, and the piecewise polynomials on it."""

from __future__ import annotations

from dataclasses import dataclass
from typing import Any, ClassVar

import numpy as np

from sbml_tpa.arrays import Floats, Integers
from sbml_tpa.axes.parameters import ChebyshevBasis
from sbml_tpa.axes.ranges import Range
from sbml_tpa.axes.role import Role

TIME_AXIS = "time"
# The polynomials of one span of time, on its own unit interval.
SPAN = ChebyshevBasis(TIME_AXIS, Range(-1.0, 1.0), 9)
# The first span of a piece is cut here, since a transient after a jump is quickest at its start.
GRADING = 0.25


class TimeAxis(ChebyshevBasis):
    """Time as a query sees it. Its polynomials only tell analyses how finely to look at first."""

    role: ClassVar[Any] = Role.TIME

    @classmethod
    def over(cls, span: Range) -> TimeAxis:
        return cls(TIME_AXIS, span, 33)


@dataclass(frozen=True, eq=False)
class TimeMesh:
    """Spans of time, in order: the number of the piece that each is in, and where in it it starts.

    A piece lies between two jumps of the inputs, and a place in it is a share from 0 to 1. So the
    same mesh serves where a parameter moves the jumps.
    """

    pieces: Integers
    starts: Floats

    @classmethod
    def whole(cls, count: int) -> TimeMesh:
        """One span for each piece."""
        return cls(np.arange(count), np.zeros(count))

    def __len__(self) -> int:
        return len(self.pieces)

    @property
    def ends(self) -> Floats:
        following = np.append(self.starts[1:], 0)
        return np.where(following > 0, following, 1.0)

    def shares(self, span: int, unit: Floats) -> Floats:
        """The places in its piece of places `unit` in a span."""
        return (self.starts[span] * (1 - unit) + self.ends[span] * (1 + unit)) / 2

    def locate(self, pieces: Integers, shares: Floats) -> tuple[Integers, Floats]:
        """The span of each place, and where in its unit interval that is."""
        spans = np.empty(len(pieces), dtype=int)
        for piece in np.unique(pieces):
            first, end = np.searchsorted(self.pieces, [piece, piece + 1])
            own = pieces == piece
            spans[own] = first + np.searchsorted(self.starts[first + 1 : end], shares[own], "right")
        low, high = self.starts[spans], self.ends[spans]
        return spans, (2 * (shares - low) / (high - low) - 1).clip(-1, 1)

    def cut(self, spans: Any) -> TimeMesh:
        """With each of these spans in two."""
        low, high = self.starts[spans], self.ends[spans]
        return self.with_starts(
            self.pieces[spans], np.where(low > 0, (low + high) / 2, GRADING * high)
        )

    def with_starts(self, pieces: Integers, shares: Floats) -> TimeMesh:
        inside = shares < 1
        pairs = np.append([self.pieces, self.starts], [pieces[inside], shares[inside]], axis=1)
        numbers, starts = np.unique(pairs, axis=1)
        return TimeMesh(numbers.astype(int), starts)


def node_weights(unit: Floats) -> Floats:
    """(places, nodes): the weights of a span's nodes in the polynomial through them."""
    return SPAN.values(unit) @ SPAN.to_coefficients
