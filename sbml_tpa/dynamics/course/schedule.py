"""The pieces of time over a parameter box, lined up so that each is smooth in the parameters."""

from __future__ import annotations

import math
from collections.abc import Mapping, Sequence
from dataclasses import dataclass, replace
from functools import cached_property
from typing import Any

import numpy as np

from sbml_tpa.arrays import Floats, Integers
from sbml_tpa.dynamics.course.timeline import Clock
from sbml_tpa.errors import ModelError
from sbml_tpa.network.reduction import System

# Jumps that leave the span of time in part of the box are sought this many spans beyond it.
HORIZONS = (0, 1, 4, 16)
# Jumps may meet on a face of the box. They are counted this share of the way to its centre.
INWARD = 1e-9


@dataclass(frozen=True, eq=False)
class Schedule:
    """`edges` are the times at which the pieces start, and the last one ends, at the `centre`.

    With a `horizon` the inner ones move with the parameters: they are the first jumps before it.
    So does the last, if it `ends_at_jump`. Without one, they are the jumps that do not move.
    """

    system: System
    edges: tuple[float, ...]
    centre: Mapping[str, float]
    horizon: float | None = None
    ends_at_jump: bool = False

    @classmethod
    def over(
        cls, system: System, first: float, last: float, points: Sequence[Mapping[str, float]]
    ) -> Schedule:
        """`points` stand for the box, and the first is inside it."""
        fixed = cls(system, (first, last), points[0])
        found = [fixed._jumps(point, last) for point in points]
        common = sorted(set(found[0]).intersection(*found))
        if all(each == common for each in found):
            return replace(fixed, edges=(first, *common, last))
        points = [fixed._inward(point) for point in points]
        count = max(len(fixed._jumps(point, last)) for point in points)
        chosen = replace(fixed, edges=(first, *common, last))
        for spans in HORIZONS:
            horizon = last + spans * (last - first)
            try:
                found = [fixed._jumps(point, horizon) for point in points]
            except ModelError:  # the inputs are not meant to run for so long
                break
            fewest = min(map(len, found))
            if fewest > count:
                return replace(
                    fixed, edges=(first, *found[0][: count + 1]), horizon=horizon, ends_at_jump=True
                )
            if fewest == count and chosen.horizon is None:
                end = max(last, *(each[count - 1] for each in found if count))
                chosen = replace(fixed, edges=(first, *found[0][:count], end), horizon=horizon)
            if fewest == count == max(map(len, found)):
                break
        return chosen

    @cached_property
    def clock(self) -> Clock:
        return Clock(self.system)

    @property
    def count(self) -> int:
        """Of the pieces."""
        return len(self.edges) - 1

    def edges_at(self, point: Mapping[str, float]) -> Floats:
        edges = np.array(self.edges)
        if self.horizon is None:
            return edges
        wanted = self.count - 1 + self.ends_at_jump
        exact, near = (self._jumps(each, self.horizon) for each in (point, self._inward(point)))
        found = (exact if len(exact) == len(near) else near)[:wanted]
        edges[1 : wanted + 1] = found + [max(edges[-1], *found, edges[0])] * (wanted - len(found))
        return np.maximum.accumulate(edges)

    def times(self, edges: Floats, piece: int, shares: Floats) -> Floats:
        """Of places in a piece. Its end is the last instant before the next one."""
        start, end = edges[piece : piece + 2]
        is_closed = piece == self.count - 1 and not self.ends_at_jump
        latest = end if is_closed else max(math.nextafter(end, -math.inf), start)
        return np.minimum(start + shares * (end - start), latest)

    def places(self, times: Floats, values: Mapping[str, Any]) -> tuple[Integers, Floats]:
        """The piece of each of the `times` (points,), and its share of the way through it."""
        table = np.array(self.edges)[None]
        if self.horizon is not None:
            names = self.clock.moving
            columns = np.broadcast_arrays(times, *(values[name] for name in names))[1:]
            rows, back = np.unique(np.column_stack(columns), axis=0, return_inverse=True)
            points = (dict(zip(names, row, strict=True)) for row in rows.tolist())
            table = np.array([self.edges_at(point) for point in points])[back.ravel()]
        pieces = (table[:, 1:-1] <= times[:, None]).sum(axis=1)
        table = np.broadcast_to(table, (len(times), self.count + 1))
        start, end = np.take_along_axis(table, pieces[:, None] + [0, 1], 1).T
        return pieces, ((times - start) / np.where(end > start, end - start, 1)).clip(0, 1)

    def __getstate__(self) -> dict[str, Any]:
        return {key: value for key, value in self.__dict__.items() if key != "clock"}

    def _jumps(self, point: Mapping[str, float], horizon: float) -> list[float]:
        return [piece.start for piece in self.clock.pieces(point, self.edges[0], horizon)[1:]]

    def _inward(self, point: Mapping[str, float]) -> dict[str, float]:
        return {name: k + INWARD * (self.centre[name] - k) for name, k in point.items()}

    def solved_at(self, point: Mapping[str, float]) -> Mapping[str, float]:
        """The point itself, or one just inside the box if jumps meet there."""
        if self.horizon is None:
            return point
        near = self._inward(point)
        same = len(self._jumps(point, self.horizon)) == len(self._jumps(near, self.horizon))
        return point if same else near
