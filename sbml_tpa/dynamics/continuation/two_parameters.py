"""Curves of folds and of Hopf points in two parameters, by pseudo-arclength continuation.

A curve is the set of y = (u, p, q) where the drift and one test function vanish. That is the
Jacobian's determinant for a fold, and the sum of two eigenvalues for a Hopf point.
"""

from collections.abc import Callable
from dataclasses import dataclass, replace
from typing import Any

import numpy as np

from sbml_tpa.arrays import Floats
from sbml_tpa.dynamics.continuation.branches import (
    CONVERGED,
    MAX_NODES,
    MAX_STEP,
    MIN_COSINE,
    MIN_STEP,
    SAME_POINT,
    Kind,
    is_negative,
    nearest_chord,
)
from sbml_tpa.dynamics.continuation.coordinates import Coordinates

# The step of forward differences. It blurs only the tangents: the equations themselves are exact.
_DIFFERENCE = 1e-7
# At a cusp the curve stands still in the plane: its unit tangent has less than this part in it.
_STILL = 1e-3


@dataclass(frozen=True, eq=False)
class CriticalPoint:
    """A point `y` of a curve with its unit tangent. At a Hopf point, `squared_frequency` is ω²."""

    y: Floats
    tangent: Floats
    squared_frequency: float
    label: str = ""  # "cusp", "bogdanov-takens", or "lost" at an end that should not be one


@dataclass(frozen=True, eq=False)
class CriticalSet:
    """The points of one `kind`. `first` and `second` differ only in their parameter."""

    kind: Kind
    first: Coordinates
    second: Coordinates

    def values(self, y: Floats) -> dict[str, Any]:
        second = {self.second.parameter: self.second.value(y[..., -1])}
        return self.first.values(y[..., -2]) | second

    def trace(self, seed: Floats, ceiling: float) -> list[CriticalPoint]:
        """The curve through `seed`, while counts stay under `ceiling`. Empty if there is none."""
        jacobian = self._linearised(seed)[1]
        if not np.isfinite(jacobian).all():
            return []
        start = self._correct(seed, np.linalg.svd(jacobian)[2][-1])
        if start is None:
            return []
        forward = self._march(start, ceiling)
        if len(forward) > 1 and forward[-1] is start:
            return forward
        return self._march(replace(start, tangent=-start.tangent), ceiling)[:0:-1] + forward

    def passes_through(self, curve: list[CriticalPoint], y: Floats) -> bool:
        gap, foot, chord = nearest_chord(np.array([point.y for point in curve]), y)
        length = np.linalg.norm(chord)
        if gap < 10 * SAME_POINT or gap > 0.1 * length:
            return gap < 10 * SAME_POINT
        point = self._correct(foot + chord * (chord @ (y - foot)) / length**2, chord / length)
        return point is None or bool(np.linalg.norm(point.y - y) < 10 * SAME_POINT)

    def _march(self, start: CriticalPoint, ceiling: float) -> list[CriticalPoint]:
        points, step = [start], MAX_STEP / 4
        while step > MIN_STEP and len(points) < MAX_NODES:
            last = points[-1]
            point = self._advance(last, step)
            if point is None:
                step /= 3
                continue
            ends = not self._is_inside(point)
            if ends:
                point, beyond = self._bisect(last, point, self._is_inside)
                if beyond.squared_frequency <= 0:
                    point = replace(point, label="bogdanov-takens")
            elif len(points) > 4 and self.passes_through([last, point], start.y):
                point, ends = start, True
            points += [*self._cusps(last, point), point]
            if ends or self.first.counts(point.y[:-2]).max() > ceiling:
                return points
            step = min(1.6 * step, MAX_STEP)
        # Many laws are singular at an end of a range, or undefined below zero: that is no loss.
        last = points[-1]
        beyond = replace(last, y=last.y + 1e3 * SAME_POINT * last.tangent)
        if np.abs(last.y[-2:] - 0.5).max() < 0.5 - SAME_POINT and self._is_inside(beyond):
            points.append(replace(last, label="lost"))
        return points

    def _advance(self, last: CriticalPoint, step: float) -> CriticalPoint | None:
        """The next point, or None if the step is too long to trust."""
        guess = last.y + step * last.tangent
        point = self._correct(guess, last.tangent)
        if point is None or point.tangent @ last.tangent < MIN_COSINE:
            return None
        return point if np.linalg.norm(point.y - guess) <= 0.2 * step else None

    def _is_inside(self, point: CriticalPoint) -> bool:
        """In the box, at counts that are not negative, and not a saddle with eigenvalues ±λ."""
        y = point.y
        in_box = y[-2:].min() >= 0 and y[-2:].max() <= 1
        valid = not is_negative(self.first, y[:-2], self.values(y))
        return bool(in_box and valid and point.squared_frequency > 0)

    def _cusps(self, a: CriticalPoint, b: CriticalPoint) -> list[CriticalPoint]:
        """Where a curve of folds turns back on itself in the plane of the parameters."""

        def onward(point: CriticalPoint) -> bool:
            return bool(point.tangent[-2:] @ a.tangent[-2:] > 0)

        if self.kind != "fold" or onward(b):
            return []
        tip = self._bisect(a, b, onward)[0]
        return [replace(tip, label="cusp")] if np.abs(tip.tangent[-2:]).max() < _STILL else []

    def _bisect(
        self, a: CriticalPoint, b: CriticalPoint, holds: Callable[[CriticalPoint], bool]
    ) -> tuple[CriticalPoint, CriticalPoint]:
        """The last point from `a` on at which something holds, and the first where it does not."""
        while (length := np.linalg.norm(b.y - a.y)) > 10 * CONVERGED:
            middle = self._correct((a.y + b.y) / 2, a.tangent)
            if middle is None or np.linalg.norm(middle.y - (a.y + b.y) / 2) > length / 4:
                break
            a, b = (middle, b) if holds(middle) else (a, middle)
        return a, b

    def _correct(self, guess: Floats, normal: Floats) -> CriticalPoint | None:
        """Newton's method in the plane through `guess` with this normal."""
        y, previous = guess.copy(), np.inf
        right = np.zeros((len(y), 2))
        right[-1, 1] = 1
        for _ in range(10):
            y[:-2][np.abs(y[:-2]) < 1e-14] = 0  # laws may be undefined just below zero
            residual, jacobian, squared_frequency = self._linearised(y)
            right[:-1, 0] = -residual
            try:
                move, tangent = np.linalg.solve(np.vstack([jacobian, normal]), right).T
            except np.linalg.LinAlgError:
                return None
            length = np.abs(move).max()
            if length < CONVERGED or previous / 2 < length < 100 * CONVERGED:
                return CriticalPoint(y + move, tangent / np.linalg.norm(tangent), squared_frequency)
            if not length < min(previous, 1):
                return None
            y, previous = y + move, length
        return None

    def _linearised(self, y: Floats) -> tuple[Floats, Floats, float]:
        """The equations and their derivatives by y, with rows of size one, and ω²."""
        ode = self.first.ode
        ys = y + _DIFFERENCE * np.eye(len(y) + 1, len(y), -1)
        rates, gradients = ode.rates_and_gradients(self.first.counts(ys[:, :-2]), self.values(ys))
        jacobians = ode.changes.T @ gradients
        if self.kind == "fold":
            signs, logarithms = np.linalg.slogdet(jacobians)
            test, squared_frequency = signs * np.exp(logarithms - logarithms.max()), np.inf
        else:
            test, squared_frequency = _balanced_pair(np.nan_to_num(jacobians))
        equations = np.column_stack([rates @ ode.changes, test])
        jacobian = (equations[1:] - equations[0]).T / _DIFFERENCE
        rows = np.abs(jacobian).max(axis=1) + 1e-300
        return equations[0] / rows, jacobian / rows[:, None], squared_frequency


def _balanced_pair(jacobians: Floats) -> tuple[Floats, float]:
    """The sum of the two eigenvalues that cancel best, of each matrix, and their first product."""
    eigenvalues = np.linalg.eigvals(jacobians)
    a, b = (eigenvalues[:, index] for index in np.triu_indices(eigenvalues.shape[1], 1))
    imbalance = np.where((a + b).imag == 0, np.abs(a + b) / (np.abs(a) + np.abs(b) + 1e-300), 2)
    best = np.arange(len(a)), imbalance.argmin(axis=1)
    return (a + b)[best].real, float((a * b)[best][0].real)
