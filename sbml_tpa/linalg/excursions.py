"""The paths of a chain from one pinned state to the next.

Gaussian elimination loses a digit for each decade in the number of jumps that the chain needs to
mix. So states are pinned until every state is near one, and the rest is well conditioned.
"""

from collections.abc import Sequence

import numpy as np
from scipy import ndimage

from sbml_tpa.arrays import Floats, Integers
from sbml_tpa.deadline import check_deadline
from sbml_tpa.linalg.factor import Factoriser
from sbml_tpa.linalg.stages import strong_components

# The mean number of jumps to a pin that leaves about seven correct digits.
MAX_JUMPS = 1e9
MAX_ROUNDS = 200
# Every state leaks this much, so that a trap without a pin is nearly singular and not exactly.
LEAK = 2 * float(np.finfo(float).eps)
# A solve is trusted down to this size, which is far above underflow.
FIRM = 1e-200


class Excursions:
    """Column j of `visits` (states, m) has the time in each state on the way from the j-th of the
    `moving` pins, and at each other pin the rate of arrival. That of a `source` comes last.
    Only a chain with a source may lose probability.

    Each of the `ends` is the only pin of a closed class, so no excursion from it is needed.
    """

    def __init__(
        self, factoriser: Factoriser, entries: Floats, pins: Sequence[int], source: Floats | None
    ) -> None:
        self._pattern, self._entries = factoriser.pattern, entries
        self.outflow = -entries[self._pattern.diagonal]
        self._labels: Integers | None = None
        self._conserves = source is None
        self._closed = self.outflow == 0
        self.pins = self._pin_traps(factoriser, [*pins, *np.flatnonzero(self._closed).tolist()])
        alone = self._closed[self.pins]
        if self._labels is not None:
            own = self._labels[self.pins]
            alone &= np.bincount(own)[own] == 1
        self.moving, self.ends = self.pins[~alone], self.pins[alone]
        sources = [self._departures([pin]) for pin in self.moving]
        sources += [] if source is None else [source]
        self.visits = np.zeros((len(self.outflow), 0))
        if sources:
            self.visits = np.maximum(self.factors.solve(-np.array(sources).T), 0)
        # What is below FIRM·exp(level) may have underflowed.
        self.level = 0.0
        self._scaled = self.visits
        self._logs: Floats | None = None

    def logs(self, states: Integers | slice) -> Floats:
        """The logarithms of those rows of `visits`, as far as `deepen` has found them."""
        if self._logs is not None:
            return self._logs[states].copy()
        with np.errstate(divide="ignore"):
            return np.log(self.visits[states])

    def deepen(self) -> bool:
        """Find the next 200 decades of the visits; False if there are none.

        The faint part of a solution solves the same system, with the flux across its border as
        the right-hand side. That can be scaled up.
        """
        faint = self._scaled < FIRM
        if self._logs is not None:
            faint &= self._logs < self.level + np.log(FIRM)
        if not self._scaled[faint].any():
            return False
        check_deadline()
        logs, matrix = self.logs(slice(None)), self._pattern.matrix(self._pinned)
        self.level += np.log(FIRM)
        firm = np.where(faint, 0, np.exp(np.minimum(logs - self.level, -np.log(FIRM))))
        rest = np.where(faint, self._scaled, 0) / FIRM
        flux = np.where(faint, -(matrix @ firm), matrix @ rest)
        self._scaled = np.maximum(self.factors.solve(flux), 0)
        with np.errstate(divide="ignore"):
            self._logs = np.where(faint, np.log(self._scaled) + self.level, logs)
        return True

    def at_rest(self, chances: Floats) -> Floats:
        """The distribution in which the class of each of the `ends` has that probability."""
        times = np.zeros(len(self.outflow))
        if self.outflow[self.ends].any():
            times = np.maximum(self.factors.solve(-self._departures(self.ends)), 0)
        times[self.ends] = 1
        labels = np.arange(len(times)) if self._labels is None else self._labels
        scales = np.zeros(len(times))
        scales[labels[self.ends]] = chances / np.bincount(labels, times)[labels[self.ends]]
        return times * scales[labels]

    def _departures(self, pins: Sequence[int] | Integers) -> Floats:
        """The rates from these pins to every other state."""
        pattern, rates = self._pattern, np.zeros(len(self.outflow))
        for pin in pins:
            column = slice(*pattern.starts[pin : pin + 2])
            rates[pattern.rows[column]] += self._entries[column]
            rates[pin] = 0
        return rates

    def _pin_traps(self, factoriser: Factoriser, pins: list[int]) -> Integers:
        pattern, size = self._pattern, len(self.outflow)
        pins = list(dict.fromkeys(pins))
        for _ in range(MAX_ROUNDS):
            check_deadline()
            self._pinned = self._entries.copy()
            self._pinned[pattern.diagonal] *= 1 + LEAK
            for pin in pins:
                self._pinned[slice(*pattern.starts[pin : pin + 2])] = 0
            self._pinned[pattern.diagonal[pins]] = -1
            self.factors = factoriser.factor(self._pinned)
            jumps = np.abs(self.factors.solve(np.full(size, -1 / size))) * self.outflow
            jumps[pins] = 0
            if jumps.sum() <= MAX_JUMPS:
                return np.array(pins, dtype=int)
            if not np.nanmax(jumps) > 0:
                break
            pins += self._deepest(np.nan_to_num(jumps))
        raise np.linalg.LinAlgError("The chain has too many traps.")

    def _deepest(self, jumps: Floats) -> list[int]:
        """The state that is passed most often, in each strong component that holds the chain up."""
        if self._labels is None:
            self._labels, left = strong_components(self._pattern.matrix(self._entries))
            if self._conserves and np.count_nonzero(~left) > 1:
                self._closed = ~left[self._labels]
        totals = np.bincount(self._labels, jumps)
        slow = np.flatnonzero(totals >= min(MAX_JUMPS / 10, totals.max()))
        return [int(state) for (state,) in ndimage.maximum_position(jumps, self._labels, slow)]
