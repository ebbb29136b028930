"""The long run of a finite chain and the way there, accurate however slowly it switches.

The chain as seen on a few pinned states is solved without a subtraction (Grassmann, Taksar and
Heyman, Oper. Res. 33, 1985), and in logarithms. Small probabilities keep their relative accuracy.
"""

from collections.abc import Sequence
from functools import cached_property
from typing import NamedTuple

import numpy as np

from sbml_tpa.arrays import Floats
from sbml_tpa.linalg.excursions import FIRM, LEAK, Excursions
from sbml_tpa.linalg.factor import Factoriser

# A response is refused if rounding may move more than this much probability between the pins.
MAX_NOISE = 1e-4

_sum = np.logaddexp.reduce


class Loss(NamedTuple):
    """A chain that starts from the distribution `source`, and is left at the rates `exits`."""

    source: Floats
    exits: Floats


class PinnedChain:
    """The chain from the first of the states `pins`, or else from the source of the `loss`."""

    def __init__(
        self,
        factoriser: Factoriser,
        entries: Floats,
        pins: Sequence[int],
        loss: Loss | None = None,
    ) -> None:
        self._paths = paths = Excursions(factoriser, entries, pins, loss and loss.source)
        self._loss, self._count = loss, paths.visits.shape[1]
        self._start = self._count - 1
        if loss is None:
            self._start = int(np.argmax(np.append(paths.moving, paths.ends) == pins[0]))
        self._reduced = _ReducedChain(self._rates(), self._start)
        while not self._reduced.is_sure(paths.level + np.log(FIRM)) and paths.deepen():
            self._reduced = _ReducedChain(self._rates(), self._start)

    @cached_property
    def coefficients(self) -> Floats:
        """The long-run distribution."""
        paths, ending = self._paths, np.exp(self._reduced.arrival[self._count :])
        found = self._times @ self._weights
        return found + paths.at_rest(ending[: len(paths.ends)]) if len(paths.ends) else found

    @property
    def can_stop(self) -> bool:
        """Whether a chain with a loss may stay for ever."""
        return bool(np.isfinite(self._reduced.arrival[:-1]).any())

    def occupation(self) -> Floats:
        """The mean time that is spent in each state, if it is in no closed class."""
        paths = self._paths
        logs = paths.logs(slice(None))
        logs[paths.pins] = -np.inf
        logs[paths.moving, np.arange(len(paths.moving))] = 0
        with np.errstate(over="ignore"):
            return np.exp(logs + self._reduced.occupation()).sum(axis=1)

    def respond(self, forces: Floats) -> Floats:
        """The x (n, m) of sum zero with A x + forces = 0, for a chain with one closed class."""
        paths, times = self._paths, self._times
        direct = paths.factors.solve(-forces)
        inflow, direct[paths.pins] = direct[paths.moving], 0
        free = np.ones(self._count, dtype=bool)
        if not len(paths.ends):
            free[self._weights.argmax()] = False
        rates = np.exp(self._rates())
        balance = np.diag(rates.sum(axis=0)) - rates[: self._count]
        inverse = np.linalg.inv(balance[np.ix_(free, free)])
        noise = LEAK * self._weights * (paths.outflow @ times)
        if not times.sum(axis=0)[free] @ np.abs(inverse) @ noise[free] <= MAX_NOISE:
            raise np.linalg.LinAlgError("The chain switches too rarely for a derivative.")
        response = direct + times[:, free] @ (inverse @ inflow[free])
        return response - np.outer(self.coefficients, response.sum(axis=0))

    @cached_property
    def _times(self) -> Floats:
        """In each state, for a unit of time on each moving pin."""
        paths, times = self._paths, self._paths.visits.copy(order="K")
        times[paths.pins] = 0
        times[paths.moving, np.arange(len(paths.moving))] = 1
        return times

    @cached_property
    def _weights(self) -> Floats:
        return self._reduced.long_run(self._times.sum(axis=0))

    def _rates(self) -> Floats:
        """Logarithms (to, from). Rows: the moving pins, the source, the ends, the outside."""
        paths, own = self._paths, np.arange(len(self._paths.moving))
        rows = [paths.logs(paths.moving), paths.logs(paths.ends)]
        rows[0][own, own] = -np.inf
        if self._loss is not None:
            exits = self._loss.exits
            doors = np.setdiff1d(np.flatnonzero(exits), paths.pins)
            lost = _sum(paths.logs(doors) + np.log(exits[doors, None]), axis=0)
            with np.errstate(divide="ignore"):
                lost[own] = np.logaddexp(lost[own], np.log(exits[paths.moving]))
            rows = [rows[0], np.full((1, self._count), -np.inf), rows[1], lost[None]]
        return np.vstack(rows)


class _ReducedChain:
    """Eliminates every node that can be left. All numbers are logarithms.

    `rates[i, j]` leads from j to i, and the nodes that have no column are never left.
    `arrival` is the chance of ending at each node that is kept.
    """

    def __init__(self, rates: Floats, start: int) -> None:
        self.arrival = np.where(np.arange(len(rates)) == start, 0, -np.inf)
        self._kept = np.ones(rates.shape[1], dtype=bool)
        self._eliminated = []
        for node in range(rates.shape[1]):
            rates[node, node] = -np.inf
            if (outflow := _sum(rates[:, node])) > -np.inf:
                onward, inflow = rates[:, node] - outflow, rates[node].copy()
                self._eliminated.append((node, inflow, outflow, self.arrival[node]))
                rates = np.logaddexp(rates, onward[:, None] + inflow)
                self.arrival = np.logaddexp(self.arrival, self.arrival[node] + onward)
                rates[node] = rates[:, node] = self.arrival[node] = -np.inf
                self._kept[node] = False

    def is_sure(self, lost: float) -> bool:
        """Whether rates below `lost` could change nothing, as the nodes are left far sooner."""
        has_ends = len(self.arrival) > len(self._kept)
        slowest = sum(min(outflow, 0) for _, _, outflow, _ in self._eliminated)
        return bool(self._kept.sum() + has_ends <= 1 and slowest > lost)

    def long_run(self, masses: Floats) -> Floats:
        """The weight of each node, not in logarithms. A unit of it stands for `masses`."""
        kept = self._kept
        weights = np.where(np.eye(len(kept), dtype=bool)[:, kept], 0, -np.inf)
        for node, inflow, outflow, _ in reversed(self._eliminated):
            weights[node] = _sum(inflow[:, None] + weights, axis=0) - outflow
        with np.errstate(divide="ignore"):
            totals = _sum(np.log(masses)[:, None] + weights, axis=0)
        return np.exp(weights - totals + self.arrival[: len(kept)][kept]).sum(axis=1)

    def occupation(self) -> Floats:
        """The time on each node before one that is kept is reached."""
        times = np.full(len(self._kept), -np.inf)
        for node, inflow, outflow, arrival in reversed(self._eliminated):
            times[node] = np.logaddexp(arrival, _sum(inflow + times)) - outflow
        return times
