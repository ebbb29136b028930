"""Walls that hold the chain: a species that makes itself is gone, and seldom comes from outside.

The ODE leaves such a wall, so it shows no attractor there. The chain may get there very rarely,
and yet stay so long that the wall has much of the probability.
"""

from collections.abc import Mapping

import numpy as np

from sbml_tpa.arrays import Flags, Floats
from sbml_tpa.formulas.expression import evaluate
from sbml_tpa.network.reduction import System
from sbml_tpa.operators.domain import Attractors
from sbml_tpa.operators.reachability import species_counts

# A wall holds if it is left this many times more slowly than it is entered from beside it.
STICKY = 30
# From z standard deviations away, a wall is reached with a chance of at most exp(-BARRIER·z²).
# That is a quarter of a normal law's exponent. Below exp(-NEGLIGIBLE) a wall has no weight.
BARRIER, NEGLIGIBLE = 1 / 8, 20
# Up to this many axes, each species is also tried by itself.
FEW_AXES = 7


def sticky_walls(found: Attractors, values: Mapping[str, Floats]) -> tuple[Floats, Flags]:
    """States (tries, centres, axes) on walls, and whether each may hold probability.

    `values` (centres,) are the parameters at each of the attractors' centres.
    """
    system, centres = found.system, found.centres
    origin = species_counts(system, np.zeros(len(system.species)))
    moved = species_counts(system, np.eye(len(system.species)))
    forms = np.array([moved[name] - origin[name] for name in origin])
    totals, makes = np.array([*origin.values()]), system.changes @ forms.T > 0

    def made(states: Floats) -> Floats:
        """(..., species): the rate of the reactions that make each."""
        return np.fmax(system.propensities(states, values), 0) @ makes

    counts = totals + centres @ forms.T
    turnover = made(centres) / np.maximum(counts, 1)
    # The largest set of axes that hardly come back once all are gone.
    gone = np.ones(centres.shape, dtype=bool)
    while True:
        slow = STICKY * made(centres * ~gone) < turnover
        if np.array_equal(still := gone & slow[:, : len(system.species)], gone):
            break
        gone = still
    walls = [centres * ~gone]
    for species, axis in np.argwhere(forms) if len(system.species) <= FEW_AXES else ():
        walls.append(centres.copy())
        walls[-1][:, axis] -= counts[:, species] / forms[species, axis]
    states = np.round(walls)
    absent = (totals + states @ forms.T == 0) & (counts >= 1)
    leaving = (made(states) * absent).sum(axis=2)
    slow = (leaving > 0) & (STICKY * leaving < (turnover * absent).max(axis=2))
    if not slow.any():
        return states, slow
    # A fast exchange replaces molecules too, but never takes the last one.
    stickiness = (
        _entering(system, states, absent @ (system.changes @ forms.T < 0).T, values) / leaving
    )
    away = (np.abs(states - centres) / np.maximum(found.spread, 0.5)).max(axis=2)
    # One axis is cheap to solve down to its wall, however far that is.
    near = (np.log(stickiness) + NEGLIGIBLE > BARRIER * away**2) | (len(system.species) == 1)
    return states, slow & system.is_valid(states) & (stickiness > STICKY) & near


def _entering(system: System, states: Floats, takes: Flags, values: Mapping[str, Floats]) -> Floats:
    """The rate of the jumps into the `states` by the reactions marked in `takes`."""
    total = np.zeros(states.shape[:-1])
    for law, change, marked in zip(
        system.laws, system.changes, np.moveaxis(takes, -1, 0), strict=True
    ):
        before = states - change
        rate = evaluate(law, {**system.values, **values, **species_counts(system, before)})
        total += np.where(marked & system.is_valid(before), np.fmax(rate, 0), 0)
    return total
