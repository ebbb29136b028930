"""Which states to keep and which to add, so that little probability is lost."""

from __future__ import annotations

from collections.abc import Sequence
from functools import reduce

import numpy as np

from sbml_tpa.arrays import Flags, Floats, Integers
from sbml_tpa.dynamics.course.cell import Cell
from sbml_tpa.linalg.resolvent import RateMatrix
from sbml_tpa.operators.visited import Visited, jump_sizes, with_margin
from sbml_tpa.results.layouts.moments import RELATIVE_TOLS

# Of what a step may lose: the share at which the states are renewed, and the share aimed at then.
DUE_SHARE, AIMED_SHARE = 0.5, 0.05
# They are renewed after this many steps in any case, to drop those left behind.
LONGEST_SERVICE = 25
# Five deviations out, a normal tail falls by e in a fifth of one. The margin lets it fall slower.
TAIL_WIDTH = 0.35
# The most by which failures widen that, and the range of traffic within which states are ranked.
MOST_REACH, OCTAVES = 2.0, 60
# Fewer states than this cost less than choosing them does, so they get a wider margin.
FEW_STATES = 1000


def moment_weights(cell: Cell, states: Floats, p: Floats, tol: float) -> Floats:
    """What an error at each state counts for, so that deviations hold too.

    A deviation σ may be off by tol·(10σ + 1), and so its variance by 2σ times that.
    """
    mass = np.abs(p) / np.abs(p).sum()
    weights = np.ones(len(p))
    for axis in range(len(cell.system.species)):
        squares = (states[:, axis] - mass @ states[:, axis]) ** 2
        sigma = np.sqrt(mass @ squares)
        np.maximum(weights, squares / (2 * sigma * (RELATIVE_TOLS * sigma + 1) + tol), out=weights)
    return weights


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
        sound: bool,
    ) -> Floats:
        """For the next steps. The last had this `mass` at each state, and `leaks` at the exits.

        A state is worth what passes through it, which for a short-lived one is far above its mass.
        """
        self._reach = max(self._reach * 0.9, 1.0) if sound else min(self._reach * 1.3, MOST_REACH)
        self._served, cell, targets = 0, self.cell, visited.jumps.targets
        flows = reduce(np.maximum, (g.rates for g in dict.fromkeys(generators))) * (h * mass)
        if sound:
            flows[visited.exits] = leaks
        aimed = AIMED_SHARE * self.allowance(allowed) / (1000 if len(mass) < FEW_STATES else 1)
        least, core = _kept(targets, mass, flows, aimed)
        reactions, rows = np.nonzero(flows > least)
        outward = core[rows] & ~np.append(core, False)[targets[reactions, rows]]
        reactions, rows = reactions[outward], rows[outward]
        reached = cell.fired(visited.states[rows], cell.changes[reactions], shared[:, 0])
        seeds = reached, flows[reactions, rows] / least
        steepness = jump_sizes(cell, visited.states, mass) / (TAIL_WIDTH * self._reach)
        return with_margin(cell, visited.states[core], seeds, shared, 2 * h, steepness)


def _kept(targets: Integers, mass: Floats, flows: Floats, total: float) -> tuple[float, Flags]:
    """A level of traffic, and the states above it, such that at most `total` is lost without the
    others: their mass, and what flows into them from those kept. An exit ranks by its flow."""
    least, traffic = total / (4 * len(mass)), mass + flows.sum(axis=0)

    def level(sizes: Floats) -> Integers:
        return np.log2(np.clip(sizes / least, 1, 2.0**OCTAVES)).astype(np.int8)

    # Cutting above the level of a jump's target loses its flow, until its source is cut too.
    changes = np.bincount(levels := level(traffic), mass, OCTAVES + 1)
    for flow, target in zip(flows, targets, strict=True):
        below, exits = levels[target], np.flatnonzero(target < 0)
        below[exits] = level(flow[exits])
        changes += np.bincount(below[exits], flow[exits], OCTAVES + 1)
        rows = np.flatnonzero((below < levels) & (target >= 0))
        lost = flow[rows]
        changes += np.bincount(below[rows], lost, OCTAVES + 1)
        changes -= np.bincount(levels[rows], lost, OCTAVES + 1)
    cut = int(np.argmax(np.cumsum(changes) > total))
    return least * 2.0**cut, levels >= cut
