"""Which states to keep and which to add, so that little probability is lost."""

from __future__ import annotations

from collections.abc import Sequence

import numpy as np

from sbml_tpa.arrays import Floats
from sbml_tpa.dynamics.course.cell import Cell
from sbml_tpa.linalg.resolvent import RateMatrix
from sbml_tpa.operators.visited import Visited, with_margin
from sbml_tpa.results.layouts.moments import RELATIVE_TOLS

# Of what a step may lose: the share at which the states are renewed, and the share aimed at then.
DUE_SHARE, AIMED_SHARE = 0.5, 0.03
# They are renewed after this many steps in any case, to drop those left behind.
LONGEST_SERVICE = 25
# Five deviations out, a normal tail falls by e in a fifth of one. The margin lets it fall slower.
TAIL_WIDTH = 0.3
# Fewer states than this cost less than choosing them does, so they get a wider margin.
FEW_STATES = 3000


def moment_weights(cell: Cell, states: Floats, p: Floats, tol: float) -> tuple[Floats, Floats]:
    """What an error at each state counts for, so that deviations hold too; and the deviations.

    A deviation σ may be off by tol·(10σ + 1), and so its variance by 2σ times that.
    """
    mass = np.abs(p) / np.abs(p).sum()
    weights, deviations = np.ones(len(p)), np.zeros(states.shape[1])
    for axis in range(len(cell.system.species)):
        squares = (states[:, axis] - mass @ states[:, axis]) ** 2
        sigma = deviations[axis] = np.sqrt(mass @ squares)
        np.maximum(weights, squares / (2 * sigma * (RELATIVE_TOLS * sigma + 1) + tol), out=weights)
    return weights, deviations


class Follower:
    """Its margin widens when steps fail for want of states, and narrows again when they do not."""

    def __init__(self, cell: Cell, tail: float | None) -> None:
        self.cell, self.tail = cell, tail
        self._served, self._reach = 0, 1.0

    def allowance(self, allowed: float) -> float:
        return allowed if self.tail is None else min(allowed, self.tail)

    def is_due(self, leak: float, allowed: float) -> bool:
        self._served += 1
        return leak > DUE_SHARE * self.allowance(allowed) or self._served >= LONGEST_SERVICE

    def states(
        self,
        visited: Visited,
        generators: Sequence[RateMatrix],
        mass: Floats,
        leaks: Floats,
        shared: Floats,
        h: float,
        allowed: float,
        deviations: Floats,
        sound: bool,
    ) -> Floats:
        """For the next steps. The last had this `mass` at each state, and `leaks` at the exits.

        A state is worth what passes through it, which for a short-lived one is far above its mass.
        """
        self._reach = max(self._reach * 0.9, 1.0) if sound else min(self._reach * 1.3, 4.0)
        self._served, cell = 0, self.cell
        rates = np.maximum.reduce([g.rates for g in dict.fromkeys(generators)])
        flows = h * rates * mass
        flows[visited.exits] = np.maximum(leaks, flows[visited.exits] * (not sound))
        traffic = mass + flows.sum(axis=0)
        few = len(mass) < FEW_STATES
        aimed = AIMED_SHARE * self.allowance(allowed) / (1000 if few else 1)
        least = _threshold(np.append(traffic, leaks), aimed)
        core = traffic >= least
        outward = core & ~np.append(core, False)[visited.jumps.targets]
        reactions, rows = np.nonzero(outward & (flows > least))
        reached = cell.fired(visited.states[rows], cell.changes[reactions], shared[:, 0])
        seeds = reached, flows[reactions, rows] / least
        widths = TAIL_WIDTH * self._reach * (deviations + 1)
        return with_margin(cell, visited.states[core], seeds, shared, 2 * h, widths)


def _threshold(sizes: Floats, total: float) -> float:
    """About the largest number such that the `sizes` below it add up to at most `total`."""
    least = total / len(sizes)
    octaves = np.log2(np.clip(sizes, least, 2 * total) / least).astype(int)
    return least * 2.0 ** int(np.searchsorted(np.cumsum(np.bincount(octaves, sizes)), total))
