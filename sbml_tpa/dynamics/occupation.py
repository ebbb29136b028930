"""Stretches of a Gillespie path, kept as the time spent at each count of some sums of species."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from functools import cached_property
from typing import Any, NamedTuple

import numpy as np

from sbml_tpa.arrays import Floats, Integers
from sbml_tpa.deadline import check_deadline
from sbml_tpa.dynamics import occupation_kernel as kernel
from sbml_tpa.dynamics.native import NO_CODE, machine_code
from sbml_tpa.dynamics.simulation import CHUNK, assemble, not_finite
from sbml_tpa.dynamics.simulation_kernel import NOT_FINITE, STOPPED
from sbml_tpa.network.reduction import System


class Stretch(NamedTuple):
    """`times` are the shares of its `duration` spent in `cells` of a table (quantities, 2·HALF).

    `samples` (n, axes) are states at even times. It is `stopped` if nothing can fire at its `end`.
    """

    events: int
    duration: float
    cells: Integers
    times: Floats
    samples: Floats
    end: Integers
    stopped: bool


@dataclass(frozen=True, eq=False)
class Simulator:
    """At one parameter point. The quantities are (`forms` · x + `constants`) / `steps`, whole."""

    system: System
    values: Mapping[str, float]
    forms: Integers
    constants: Integers
    steps: Integers

    def quantities(self, states: Floats) -> Integers:
        """(..., axes) to (..., quantities)."""
        return (states.astype(np.int64) @ self.forms.T + self.constants) // self.steps

    def run(
        self, start: Integers, events: int, origins: Integers, samples: int, seed: Sequence[int]
    ) -> Stretch:
        """With bins that are finest near the `origins`, and at least half of `samples` states."""
        program, starts, outputs, memory = self._program
        memory, axes = memory.copy(), len(start)
        memory[:axes] = start
        offsets, clock = self.quantities(start) - origins, np.zeros(3)
        times, states = np.zeros((len(offsets), 2 * kernel.HALF)), np.empty((samples, axes))
        code, random = machine_code(program, starts, outputs), np.random.default_rng(seed)
        native = (code.ctypes, True) if code else (NO_CODE, False)
        shared = program, starts, outputs, memory, random, *native, *self._moves
        status, chunk = None, CHUNK // (1 + len(outputs) // 20)
        for done in range(0, events, chunk):
            check_deadline()
            status = kernel.occupy(
                *shared, offsets, times, states, clock, min(chunk, events - done)
            )
            if status == NOT_FINITE:
                raise not_finite(self.system, memory, outputs)
        cells = np.flatnonzero(times).astype(np.int32)
        spent = (times.ravel()[cells] / (clock[0] or 1.0)).astype(np.float32)
        end = memory[:axes].astype(np.int64)
        kept = states[: int(clock[2])].copy()
        return Stretch(events, clock[0], cells, spent, kept, end, status == STOPPED)

    def advance(
        self, states: Integers, events: int, intervals: Floats, samples: int, random: Any
    ) -> tuple[int, Floats, Integers]:
        """Move the `states` (runs, axes) on in place, until each has had its `events`, or has
        given `samples` at its interval. Returns all events, each time, and those samples."""
        program, starts, outputs, memory = self._program
        memory, fired, times = memory.copy(), 0, np.empty(len(states))
        records = np.empty((len(states), samples, states.shape[1]), dtype=np.int64)
        step = max(CHUNK // events, 1)
        for part in (slice(first, first + step) for first in range(0, len(states), step)):
            check_deadline()
            own = states[part], records[part], intervals[part], events
            shared = program, starts, outputs, memory, random
            status, count, times[part] = kernel.advance_each(*shared, *own)
            if status == NOT_FINITE:
                raise not_finite(self.system, memory, outputs)
            fired += count
        return fired, times, records

    def tally(self, states: Integers, origins: Integers) -> tuple[Integers, Floats]:
        """The `cells` and `times` of a Stretch whose states (n, axes) last equally long."""
        edges = kernel.first_offsets(np.arange(2 * kernel.HALF))
        bins = np.searchsorted(edges, self.quantities(states) - origins, "right").clip(1) - 1
        counts = np.bincount((bins + len(edges) * np.arange(len(origins))).ravel())
        return np.flatnonzero(counts), counts[counts > 0] / len(states)

    @cached_property
    def _program(self) -> tuple[Integers, Integers, Integers, Floats]:
        return assemble(self.system, {**self.system.values, **self.values})

    @cached_property
    def _moves(self) -> tuple[Integers, Integers]:
        changes = self.system.changes @ self.forms.T // self.steps
        reactions, quantities = np.nonzero(changes)
        firsts = np.searchsorted(reactions, np.arange(len(changes) + 1))
        return np.column_stack([quantities, changes[reactions, quantities]]), firsts
