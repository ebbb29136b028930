"""States from which some species can never change again, in networks too large to enumerate.

The way into one may be so rare that no solve notices it, yet in the long run it is taken. So the
search ignores the rates: walkers fire whatever can fire, drawn to low counts in random directions.
"""

from collections import ChainMap
from collections.abc import Mapping
from typing import Any

import numpy as np

from sbml_tpa.arrays import Flags, Floats
from sbml_tpa.deadline import check_deadline
from sbml_tpa.formulas.expression import evaluate, symbols
from sbml_tpa.operators.reachability import species_counts
from sbml_tpa.solvers.amen.laws import written_laws
from sbml_tpa.solvers.problem import Problem

WALKERS = 32
# A step halves a count, so this many for each species drain any number of them.
STEPS_PER_SPECIES, LEAST_STEPS = 6, 150
# How strongly a walker prefers the reactions that lead its way.
BIAS = 3.0
# Laws are evaluated at random mixtures of these counts, to see whether they can fire at all.
TRIAL_COUNTS, TRIALS = (0, 1, 2, 5, 50, 1000, 100_000), 48


def find_traps(problem: Problem, values: Mapping[str, float]) -> list[dict[str, int]]:
    """For each trap that the initial counts lead to, the species that stop and their counts."""
    search = _TrapSearch(problem, values)
    empty = np.zeros((1, len(search.names)))
    # What can make everything from nothing cannot get stuck for want of a species.
    if len(search.names) == len(problem.system.species) and not search.stuck(empty).any():
        return []
    states = np.unique(search.drained(), axis=0)
    traps = {
        tuple((search.names[k], int(state[k])) for k in np.flatnonzero(held))
        for state, held in zip(states, search.stuck(states), strict=True)
    }
    return [dict(trap) for trap in sorted(traps, key=lambda trap: (-len(trap), trap)) if trap]


class _TrapSearch:
    """States have a count for each axis, and for each dependent species that moves."""

    def __init__(self, problem: Problem, values: Mapping[str, float]) -> None:
        system = problem.system
        start = species_counts(system, system.initial)
        moved = species_counts(system, system.initial + system.changes)
        self.names = [s for s in start if s in system.species or (moved[s] != start[s]).any()]
        self.initial = np.array([start[name] for name in self.names], dtype=float)
        self.changes = np.array([moved[name] for name in self.names]).T - self.initial
        self.places = {name: place for place, name in enumerate(self.names)}
        self.laws = written_laws(problem)
        self.constants: dict[str, Any] = {**start, **values}
        self.random = np.random.default_rng(0)

    def fire(self, reaction: int, states: Floats) -> Flags:
        """(..., species) to (...): whether the reaction can fire."""
        law, change = self.laws[reaction], self.changes[reaction]
        counts: dict[str, Any] = {
            name: states[..., self.places[name]] for name in symbols(law) & self.places.keys()
        }
        present = (states[..., change < 0] >= -change[change < 0]).all(axis=-1)
        return present & (evaluate(law, ChainMap(counts, self.constants)) > 0)

    def fires(self, states: Floats) -> Flags:
        check_deadline()
        return np.stack([self.fire(j, states) for j in range(len(self.laws))], axis=-1)

    def drained(self) -> Floats:
        """The lowest state that each walker found, by its own weights on the species."""
        weights = self.random.exponential(size=(WALKERS, len(self.names))) ** 2
        slopes = weights @ self.changes.T
        states = np.tile(self.initial, (WALKERS, 1))
        lowest = states.copy()
        for _ in range(max(STEPS_PER_SPECIES * len(self.names), LEAST_STEPS)):
            fires = self.fires(states)
            scores = self.random.gumbel(size=slopes.shape) - BIAS * np.sign(slopes)
            chosen = np.where(fires, scores, -np.inf).argmax(axis=1)
            jumps = self.changes[chosen] * fires.any(axis=1, keepdims=True)
            room = np.where(jumps < 0, states / np.maximum(-jumps, 1), np.inf).min(axis=1)
            times = np.where(np.isfinite(room), np.maximum(np.floor(room / 2), 1), 1)[:, None]
            able = self.fires(states + (times - 1) * jumps)[np.arange(WALKERS), chosen]
            states += np.where(able[:, None], times, 1) * jumps
            lower = (weights * (states - lowest)).sum(axis=1) <= 0
            lowest[lower] = states[lower]
        return lowest

    def stuck(self, states: Floats) -> Flags:
        """The species that no reaction can move, whatever becomes of the others."""
        trials = self.random.choice(TRIAL_COUNTS, (TRIALS, len(self.names)))
        trials[: len(TRIAL_COUNTS)] = np.reshape(TRIAL_COUNTS, (-1, 1))
        held = np.ones(states.shape, dtype=bool)
        tried = np.repeat(states[:, None], TRIALS, axis=1)
        while True:
            before = held.sum()
            for reaction, moves in enumerate(self.changes != 0):
                if held[:, moves].any():
                    freed = np.outer(self.fire(reaction, tried).any(axis=1), moves)
                    held &= ~freed
                    np.copyto(tried, trials, where=freed[:, None])
            check_deadline()
            if held.sum() == before:
                return held
