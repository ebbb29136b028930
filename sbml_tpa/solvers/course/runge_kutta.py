"""One implicit step of the master equation.

The method is ESDIRK4(3)6L[2]SA of Kennedy and Carpenter (2003): L-stable, of order four, with an
embedded one of order three, and with one matrix for all stages where the rates are constant.
"""

from __future__ import annotations

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from sbml_tpa.arrays import Floats, Integers
from sbml_tpa.linalg.resolvent import RateMatrix, Resolvent, Stalled

GAMMA, ORDER = 1 / 4, 4
_ROWS = (
    (1 / 4,),
    (8611 / 62500, -1743 / 31250),
    (5012029 / 34652500, -654441 / 2922500, 174375 / 388108),
    (15267082809 / 155376265600, -71443401 / 120774400, 730878875 / 902184768, 2285395 / 8070912),
    (82889 / 524892, 0, 15625 / 83664, 69875 / 102672, -2260 / 8211),
)
_EMBEDDED = (
    *(4586570599 / 29645900160, 0, 178811875 / 945068544),
    *(814220225 / 1159782912, -3700637 / 11593932, 61727 / 225920),
)
NODES = np.array([0, *(sum(row) + GAMMA for row in _ROWS)])
WEIGHTS = np.array([*_ROWS[-1], GAMMA])
# A row for each stage, and a last one for the error.
_STAGES = [np.pad([*row, GAMMA], (0, len(_ROWS) - len(row))) for row in _ROWS]
TABLEAU = np.array([0 * WEIGHTS, *_STAGES, WEIGHTS - _EMBEDDED])


class Trial(NamedTuple):
    """p at the end, its slopes at both ends, its `error`, and what took each of the `exits`."""

    p: Floats
    slopes: tuple[Floats, Floats]
    error: Floats
    leaks: Floats


class Stepper:
    """Remembers how hard the linear systems were, and the last factors."""

    def __init__(self) -> None:
        self._products, self._shift = 4.0, np.inf
        self._resolvent: Resolvent | None = None

    def has_factors(self) -> bool:
        """Whether another step of the same length would be much cheaper."""
        last = self._resolvent
        return last is not None and last.banded and last.generator.jumps.height > 30

    def step(
        self,
        generators: Sequence[RateMatrix],
        exits: tuple[Integers, ...],
        p: Floats,
        h: float,
        tolerance: float,
    ) -> Trial:
        """`generators` has A at the `NODES`. Each linear system is solved within `tolerance`."""
        shift, solves = GAMMA * h, len(_ROWS) if generators[0] is generators[-1] else 1
        slopes = np.empty((len(NODES), len(p)))
        slopes[0], stage = generators[0] @ p, p
        leaks = WEIGHTS[0] * generators[0].rates[exits] * p[exits[1]]
        for i, (row, generator) in enumerate(zip(_ROWS, generators[1:], strict=True), 1):
            known = p + (h * np.array(row)) @ slopes[:i]
            guess = known + (shift * _PREDICTORS[i]) @ slopes[:i] if i > 1 else p
            stage = self._solve(generator, shift, solves, known, guess, tolerance)
            slopes[i] = (stage - known) / shift
            leaks += WEIGHTS[i] * generator.rates[exits] * stage[exits[1]]
        error = (h * (WEIGHTS - _EMBEDDED)) @ slopes
        return Trial(stage, (slopes[0].copy(), slopes[-1].copy()), error, np.abs(h * leaks))

    def _solve(
        self, a: RateMatrix, shift: float, solves: int, rhs: Floats, guess: Floats, tolerance: float
    ) -> Floats:
        last = self._resolvent
        if last is None or last.generator is not a or abs(last.shift / shift - 1) > 1e-12:
            # The iterations grow about as the square root of the step.
            expected = self._products * max(shift / self._shift, 1) ** 0.5
            last = self._resolvent = Resolvent(a, shift, a.jumps.prefers_band(expected, solves))
        try:
            found = last.solve(rhs, guess, tolerance)
        except Stalled:
            if not a.jumps.prefers_band(np.inf, solves):
                raise
            self._products, self._resolvent = last.products, Resolvent(a, shift, True)
            return self._resolvent.solve(rhs, guess, tolerance)
        if not last.banded:
            self._products, self._shift = (self._products + last.products) / 2, shift
        return found


def _predictor(stage: int) -> Floats:
    """Weights that extrapolate the slopes so far to a stage, by a parabola at most."""
    powers = np.vander(NODES[: stage + 1], min(stage, 3), increasing=True)
    return powers[-1] @ np.linalg.pinv(powers[:-1])


_PREDICTORS = {stage: _predictor(stage) for stage in range(1, len(NODES))}
