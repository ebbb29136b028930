"""The long-run distribution of a finite chain, accurate however slowly it switches.

Gaussian elimination loses a digit for each decade in the number of jumps that the chain needs to
mix. So a few states are pinned, until every state is near one. The rest is then well conditioned,
and the chain as seen on the pins alone is solved without a subtraction (Grassmann, Taksar and
Heyman, Oper. Res. 33, 1985). Small probabilities keep their relative accuracy.
"""

from collections.abc import Sequence

import numpy as np

from sbml_tpa.arrays import Floats, Integers
from sbml_tpa.linalg.factor import Factoriser

# The mean number of jumps to a pin that leaves about seven correct digits.
MAX_JUMPS = 1e9
MAX_PINS = 200
# Every state leaks this much, so that a trap without a pin is nearly singular and not exactly.
LEAK = 2 * float(np.finfo(float).eps)


class PinnedChain:
    """`coefficients` is the long-run distribution from the first of the states `pins`."""

    def __init__(self, factoriser: Factoriser, entries: Floats, pins: Sequence[int]) -> None:
        pattern = factoriser.pattern
        self._pins = self._pin_traps(factoriser, entries, list(dict.fromkeys(pins)))
        count = len(self._pins)
        sources = np.zeros((pattern.size, count), order="F")
        for source, pin in zip(sources.T, self._pins, strict=True):
            column = slice(*pattern.starts[pin : pin + 2])
            source[pattern.rows[column]] = -entries[column]
            source[pin] = 0
        # Column j: the time in each state on the way from pin j, and the rates to the next pin.
        self._visits = np.maximum(self._factors.solve(sources), 0)
        self._rates = self._visits[self._pins] * (1 - np.eye(count))
        self._visits[self._pins] = np.eye(count)
        self._weights = _long_run(self._rates, self._visits.sum(axis=0))
        self.coefficients = self._visits @ self._weights

    def respond(self, forces: Floats) -> Floats:
        """The x (n, m) of sum zero with A x + forces = 0, for a chain with one closed class."""
        direct = self._factors.solve(-forces)
        inflow, direct[self._pins] = direct[self._pins], 0
        free = np.arange(len(self._pins)) != self._weights.argmax()
        balance = np.diag(self._rates.sum(axis=0)) - self._rates
        weights = np.linalg.solve(balance[np.ix_(free, free)], inflow[free])
        response = direct + self._visits[:, free] @ weights
        return response - np.outer(self.coefficients, response.sum(axis=0))

    def _pin_traps(self, factoriser: Factoriser, entries: Floats, pins: list[int]) -> Integers:
        pattern = factoriser.pattern
        outflow = -entries[pattern.diagonal]
        pins += [state for state in np.flatnonzero(outflow == 0).tolist() if state not in pins]
        limit = len(pins) + MAX_PINS
        while len(pins) < limit:
            pinned = entries.copy()
            pinned[pattern.diagonal] *= 1 + LEAK
            for pin in pins:
                pinned[slice(*pattern.starts[pin : pin + 2])] = 0
            pinned[pattern.diagonal[pins]] = -1
            self._factors = factoriser.factor(pinned)
            jumps = np.abs(self._factors.solve(np.full(len(outflow), -1 / len(outflow)))) * outflow
            jumps[pins] = 0
            if jumps.sum() <= MAX_JUMPS:
                return np.array(pins)
            pins.append(int(np.nanargmax(jumps)))
        raise np.linalg.LinAlgError("The chain has too many traps.")


def _long_run(rates: Floats, masses: Floats) -> Floats:
    """The weight of each pin in the long run from pin 0.

    `rates[i, j]` leads from j to i, and a unit of weight on pin j stands for `masses[j]`.
    """
    rates, count = rates.copy(), len(rates)
    arrival, kept = np.eye(count)[0], np.ones(count, dtype=bool)
    eliminated = []
    for pin in range(count):
        rates[pin, pin] = 0
        outflow = rates[:, pin].sum()
        if outflow > 0:
            onward, inflow = rates[:, pin] / outflow, rates[pin].copy()
            rates += np.outer(onward, inflow)
            arrival = arrival + arrival[pin] * onward
            rates[pin], rates[:, pin], kept[pin] = 0, 0, False
            eliminated.append((pin, inflow, outflow))
    weights = np.eye(count)[:, kept]
    for pin, inflow, outflow in reversed(eliminated):
        flux = inflow @ weights
        scale = np.maximum(flux, outflow)
        weights *= outflow / scale
        weights[pin] = flux / scale
    return weights @ (arrival[kept] / (masses @ weights))
