"""Pilot runs: short simulations that show a method where the probability lies."""

from collections.abc import Mapping
from dataclasses import dataclass
from functools import cached_property

import numpy as np

from sbml_tpa.arrays import Floats, Integers
from sbml_tpa.dynamics.simulation import simulate
from sbml_tpa.network.reduction import System


@dataclass(frozen=True, eq=False)
class Pilot:
    """`counts` (samples, axes) at even steps over a `duration`. It `stopped` if nothing fires."""

    counts: Integers
    duration: float
    events: int
    stopped: bool

    @cached_property
    def crossings(self) -> Integers:
        """How often each axis rose from well below its mean to well above it."""
        crossings = []
        for x in np.ascontiguousarray(self.counts.T):
            mean, reach = x.mean(), x.std() / 2
            above = x > min(mean + reach, (mean + x.max()) / 2)
            below = x < max(mean - reach, (mean + x.min()) / 2)
            crossings.append(np.count_nonzero(np.diff(above[above | below])) // 2)
        return np.array(crossings)


def run_pilot(
    system: System,
    values: Mapping[str, float],
    events: int,
    samples: int,
    start: Floats | None = None,
    seed: int = 0,
    burn_in: int | None = None,
) -> Pilot:
    """The first `burn_in` samples, a tenth by default, may remember the start and are dropped."""
    path = simulate(system, values, events=events, samples=samples, start=start, seed=seed)
    counts = path.counts[burn_in or len(path.counts) // 10 :]
    return Pilot(counts, path.interval * len(counts), events, path.stopped)


def nearest_state(system: System, counts: Floats, floor: Integers, steps: Integers) -> Integers:
    """A start near `counts`: whole `steps` above the `floor`, within the conservation laws."""
    for rounded in (np.round, np.floor, np.ceil):
        state = floor + steps * np.maximum(rounded((counts - floor) / steps), 0)
        if system.is_valid(state):
            return state.astype(int)
    return system.initial
