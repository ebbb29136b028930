"""The master equation itself, on a set of states.

It takes no Kronecker products: a law at each state is exact, and keeps every rate's sign and zeros.
"""

from collections.abc import Mapping, Sequence
from functools import cached_property

import numpy as np

from sbml_tpa.arrays import Floats, Integers
from sbml_tpa.deadline import check_deadline
from sbml_tpa.formulas.derivative import derivative
from sbml_tpa.formulas.expression import evaluate
from sbml_tpa.network.reduction import System
from sbml_tpa.operators.generator import Generator
from sbml_tpa.operators.region import OUTSIDE_BOX, OUTSIDE_REGION, Region

# What `jump_targets` gives for a jump to a negative count.
IMPOSSIBLE = -3
# A time that has overflowed is cut to this, so that it can still be multiplied by zero.
LARGEST_WEIGHT = 1e200


def law_values(
    system: System,
    reaction: int,
    states: Floats,
    values: Mapping[str, float],
    by: str | None = None,
) -> Floats:
    """One reaction's law at `states` (n, axes), sign included, or its derivative `by` a name."""
    point = {**system.values, **values, **dict(zip(system.species, states.T, strict=True))}
    law = system.laws[reaction] if by is None else derivative(system.laws[reaction], by)
    return np.broadcast_to(evaluate(law, point), len(states))


def jump_targets(system: System, region: Region) -> Integers:
    """The number of the state that each reaction leads to from each state: (reactions, size)."""
    steps = np.array([basis.step for basis in region.bases])
    targets = np.ascontiguousarray(region.neighbours(system.changes // steps).T)
    for row, change in zip(targets, system.changes, strict=True):
        gone = np.flatnonzero(row < 0)
        row[gone[~system.is_valid(region.sites[gone] + change)]] = IMPOSSIBLE
    return targets


class LatticeGenerator(Generator):
    """A[y, x] is the rate of the jumps from x to y, on a region of lattice bases.

    Jumps out of the region do not happen. With `absorbing`, those to another state of its box do,
    and their probability is lost. A negative law counts as zero.
    """

    def __init__(self, system: System, region: Region, absorbing: bool = False) -> None:
        self.system, self.region = system, region
        self._states = np.asfortranarray(region.sites, dtype=float)
        targets, size = jump_targets(system, region), region.size
        check_deadline()
        self.targets = targets
        self._leaves = targets >= (OUTSIDE_REGION if absorbing else 0)
        self._sources = [np.flatnonzero(row >= 0) for row in targets]
        keys = [np.arange(size) * (size + 1)]
        keys += [s * size + row[s] for s, row in zip(self._sources, targets, strict=True)]
        pattern, places = np.unique(np.concatenate(keys), return_inverse=True)
        self.diagonal, *self._places = np.split(places, np.cumsum([len(k) for k in keys[:-1]]))
        self.rows = (pattern % size).astype(np.int32)
        self.starts = np.searchsorted(pattern, np.arange(size + 1) * size).astype(np.int32)

    def entries(
        self,
        values: Mapping[str, float],
        reactions: Sequence[int] | None = None,
        by: str | None = None,
    ) -> Floats:
        entries, outflow = np.zeros(len(self.rows)), np.zeros(self.region.size)
        for reaction in range(len(self.system.laws)) if reactions is None else reactions:
            law = law_values(self.system, reaction, self._states, values)
            fires = self._leaves[reaction] & (law > 0)
            if by is not None:
                law = law_values(self.system, reaction, self._states, values, by)
            rates = np.where(fires, law, 0)
            entries[self._places[reaction]] += rates[self._sources[reaction]]
            outflow += rates
        entries[self.diagonal] = -outflow
        return entries

    def blocked(self, values: Mapping[str, float], weights: Floats) -> Floats:
        """Σ weights · rate over the jumps through each lower and upper face: (2, axes)."""
        low, high = np.array([(basis.low, basis.high) for basis in self.region.bases]).T
        total = np.zeros((2, len(low)))
        for reaction, change in enumerate(self.system.changes):
            leaving = np.flatnonzero((self.targets[reaction] == OUTSIDE_BOX) & (weights > 0))
            states = self._states[leaving]
            rates = np.maximum(law_values(self.system, reaction, states, values), 0)
            flow = np.minimum(weights[leaving], LARGEST_WEIGHT) * rates
            total += flow @ np.array([states + change < low, states + change > high])
        return total

    @cached_property
    def mass(self) -> Floats:
        entries = np.zeros(len(self.rows))
        entries[self.diagonal] = 1
        return entries
