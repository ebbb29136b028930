"""The states that a distribution is about to visit, and the master equation on them.

What jumps out of them is lost, and that bounds the error (Munsky and Khammash, 2006).
"""

from __future__ import annotations

import numpy as np

from sbml_tpa.arrays import Floats
from sbml_tpa.deadline import check_deadline
from sbml_tpa.dynamics.course.cell import Cell
from sbml_tpa.errors import ConvergenceError
from sbml_tpa.linalg.resolvent import Jumps, RateMatrix
from sbml_tpa.operators.state_table import StateTable

# States times reactions, at about 100 bytes each.
MOST_JUMPS = 2.5e7
# A law this far below zero, beside a state's other rates, is so by a rounding error.
ROUNDING = 1e-12


class TooManyStates(ConvergenceError):
    """The distribution has spread too far to be followed state by state."""


class Visited:
    """These distinct `states`, the widest axis slowest so that the band is narrow.

    `shared` has the inputs at some time of the piece, on which triggers on counts may depend.
    """

    def __init__(self, cell: Cell, states: Floats, shared: Floats) -> None:
        refuse_too_many(cell, len(states))
        self.table = StateTable(states[_order(states)])
        self.states = np.asfortranarray(self.table.states)
        targets = np.empty((len(cell.changes), len(states)), dtype=np.int32)
        fires = _can_fire(cell, self.states)
        for row, change, able in zip(targets, cell.changes, fires, strict=True):
            check_deadline()
            if cell.events:
                row[:] = np.arange(len(row))
                row[able] = self.table.find(cell.fired(self.states[able], change, shared))
            else:
                row[:] = self.table.find(self.table.states + change)
        self.jumps = Jumps(targets)
        self.exits = np.nonzero(targets < 0)

    def taken(self, states: Floats, p: Floats) -> Floats:
        """The probabilities of other distinct states, on these."""
        numbers = self.table.find(states)
        return np.bincount(numbers + 1, p, self.table.size + 1)[1:]


class Equation:
    """dp/dt = A(t) p on the `visited` states, at the parameter values of a cell.

    A law that is negative or undefined counts as zero, and `flaws` (reactions, states) has its
    value there, unless there is none.
    """

    def __init__(self, cell: Cell, visited: Visited, shared: Floats) -> None:
        self.cell, self.visited = cell, visited
        self.first, self.flaws = self._generator(cell.propensities(visited.states, shared))

    def at(self, shared: Floats) -> list[tuple[RateMatrix, Floats | None]]:
        """A and its flaws, at each column of `shared`."""
        found = []
        for timed in self.cell.timed_propensities(self.visited.states, shared).swapaxes(0, 1):
            rates = self.first.rates.copy() if self.flaws is None else self.first.rates + self.flaws
            rates[self.cell.timed] = timed
            found.append(self._generator(rates))
        return found

    def _generator(self, rates: Floats) -> tuple[RateMatrix, Floats | None]:
        flaws = None
        if not (rates.min(initial=0) >= 0 and rates.max(initial=0) < np.inf):
            sound = usable(rates)
            flawed = ~(np.abs(rates - sound) <= ROUNDING * sound.sum(axis=0).max())
            rates, flaws = sound, np.where(flawed, rates, 0) if flawed.any() else None
        return RateMatrix(self.visited.jumps, rates), flaws


def usable(rates: Floats) -> Floats:
    return np.where((rates > 0) & (rates < np.inf), rates, 0.0)


def jump_sizes(cell: Cell, states: Floats, p: Floats) -> Floats:
    """How far each reaction jumps, in deviations along its own direction: √(νᵀ C⁻¹ ν)."""
    some = slice(None, None, 1 + len(p) // 20_000)
    x, mass = states[some, : len(cell.system.species)], np.abs(p[some]) + 1e-300
    covariance = np.atleast_2d(np.cov(x.T, aweights=mass, ddof=0)) + 0.5 * np.eye(x.shape[1])
    changes = cell.system.changes
    return np.sqrt(np.einsum("ji,ij->j", changes, np.linalg.solve(covariance, changes.T)))


def with_margin(
    cell: Cell,
    core: Floats,
    seeds: tuple[Floats, Floats],
    shared: Floats,
    horizon: float,
    steepness: Floats,
) -> Floats:
    """The states of the `core`, and those that may soon be reached from the `seeds` outside it.

    A seed is a state and a strength above one. With each reaction that falls by e to its
    `steepness`, and by the chance that it fires within the `horizon`, at any column of `shared`.
    """
    table, (states, strengths) = StateTable(core), seeds
    while len(states):
        check_deadline()
        order = np.argsort(-strengths)
        known, numbers = table.size, table.add(states[order])
        fresh = order[np.diff(np.maximum.accumulate(np.append(known - 1, numbers))) > 0]
        refuse_too_many(cell, table.size)
        states, strengths = states[fresh], strengths[fresh]
        rates = usable(cell.propensities(states, shared[:, 0]))
        if cell.timed and shared.shape[1] > 1:
            rates[cell.timed] = usable(cell.timed_propensities(states, shared)).max(axis=1)
        # Between two peaks the deviation is large, but each is about as narrow as counting noise.
        least = np.sqrt(cell.changes**2 @ (1 / (np.abs(states.T) + 1))) / 2
        decay = np.exp(-np.maximum(steepness[:, None], least))
        passed = strengths * decay * np.minimum(rates * horizon, 1)
        reactions, rows = np.nonzero(passed > 1)
        states = cell.fired(states[rows], cell.changes[reactions], shared[:, 0])
        strengths = passed[reactions, rows]
    return table.states


def refuse_too_many(cell: Cell, count: int) -> None:
    if count * max(len(cell.changes), 4) > MOST_JUMPS:
        raise TooManyStates(
            f"The distribution spreads over more than {count:,} states. Loosen tol, shorten time=, "
            'or use method="simulation" or equation="lna".'
        )


def _can_fire(cell: Cell, states: Floats) -> Floats:
    """(reactions, states): whether no count would be negative, where no event should be tried."""
    axes = len(cell.system.species)
    if not cell.events:
        return np.empty((len(cell.changes), 0), dtype=bool)
    return np.array([cell.system.is_valid((states + c)[:, :axes]) for c in cell.changes])


def _order(states: Floats) -> Floats:
    columns = np.ascontiguousarray(states.T)
    spans = np.ptp(columns, axis=1)
    key = np.zeros(len(states))
    for axis in np.argsort(-spans, kind="stable"):
        key = key * (spans[axis] + 1) + (columns[axis] - columns[axis].min())
    return np.argsort(key, kind="stable")
