"""One cell over time: its propensities, and what events do to it. All work on many at once.

A state is a row: the counts of the system's axes, and then its random inputs.
"""

from __future__ import annotations

from collections.abc import Mapping, Sequence
from typing import Any

import numpy as np

from sbml_tpa.arrays import Flags, Floats
from sbml_tpa.display import show_values
from sbml_tpa.dynamics.course.timeline import MAX_CASCADE, Act, endless
from sbml_tpa.errors import ModelError
from sbml_tpa.formulas.expression import ZERO, evaluate, evaluate_all, symbols
from sbml_tpa.formulas.probe import WHOLE_TOLERANCE
from sbml_tpa.formulas.tape import Tape
from sbml_tpa.network.model import Event
from sbml_tpa.network.reduction import System


class Cell:
    """`shared` is (symbols,), or (symbols, states) where each state has a time of its own."""

    def __init__(self, system: System, values: Mapping[str, float], whole: bool = True) -> None:
        self.system, self.values, self.whole = system, dict(values), whole
        inputs = system.inputs
        self.names = (*system.species, *inputs.random)
        self.changes = np.pad(system.changes, ((0, 0), (0, len(inputs.random)))).astype(float)
        self.events = [e for e in inputs.events if not symbols(e.trigger).isdisjoint(self.names)]
        self.timed = [j for j, e in enumerate(system.laws) if symbols(e) & {*inputs.shared}]
        self._known = [np.float64(values[name]) for name in system.varied]
        self._symbols = (*self.names, *inputs.shared, *system.varied)
        self._laws = Tape(self._symbols, system.laws)
        self._timed = Tape(self._symbols, [system.laws[j] for j in self.timed])

    def started(self, counts: Floats) -> Floats:
        """States from counts (states, axes), with the random inputs at their first values."""
        starts = [self.system.inputs.starts[name] for name in self.system.inputs.random]
        return np.hstack([counts, evaluate_all(starts, self.values, (len(counts),))])

    def propensities(self, states: Floats, shared: Floats) -> Floats:
        """(reactions, states), as the laws have them: perhaps negative, or NaN."""
        return _stacked(self._laws([*states.T, *shared, *self._known]), (len(states),))

    def timed_propensities(self, states: Floats, shared: Floats) -> Floats:
        """Those of the `timed` laws, at `shared` (symbols, times): (timed, times, states)."""
        outputs = self._timed([*states.T, *shared[..., None], *self._known])
        return _stacked(outputs, (shared.shape[1], len(states)))

    def fired(self, states: Floats, change: Floats, shared: Floats) -> Floats:
        """The states after a reaction, and after the events that it triggers."""
        if not self.events:
            return states + change
        return self.settled(states + change, self.holds(states, shared), shared)

    def acted(self, states: Floats, acts: Sequence[Act], first: bool = False) -> Floats:
        """The states after an instant. At the `first`, triggers were at their `initial_value`."""
        early = states
        for act in acts:
            held = self.holds(states, act.before)
            if first and act.event is None:
                held[:] = np.array([event.initial_value for event in self.events])[:, None]
            if act.event is not None:
                read = self._values(act.event, early if act.early else states, act.reading)
                states = self._assigned(act.event, states, read)
            states = self.settled(states, held, act.after)
        return states

    def holds(self, states: Floats, shared: Floats) -> Flags:
        """The triggers on counts, (events, states)."""
        point = self._point(states, shared)
        return evaluate_all([e.trigger for e in self.events], point, (len(states),)).T != 0

    def settled(self, states: Floats, held: Flags, shared: Floats) -> Floats:
        """After the events whose triggers have turned true since `held`, and those they cause."""
        pending, readings = np.zeros_like(held), [states] * len(self.events)
        for _ in range(MAX_CASCADE + len(self.events)):
            holds = self.holds(states, shared)
            for number, event in enumerate(self.events):
                risen = holds[number] & ~held[number]
                readings[number] = np.where(risen[:, None], states, readings[number])
                pending[number] = (pending[number] | risen) & (holds[number] | event.persistent)
            if not pending.any():
                return states
            held, point = holds, self._point(states, shared)
            ranks = evaluate_all([e.priority or ZERO for e in self.events], point, (len(states),))
            chosen = np.where(pending, ranks.T, -np.inf).argmax(axis=0)
            states = states.copy()
            for number, event in enumerate(self.events):
                rows = pending[number] & (chosen == number)
                source = readings[number] if event.values_from_trigger else states
                read = self._values(event, source, shared)[rows]
                states[rows] = self._assigned(event, states[rows], read)
                pending[number, rows] = False
        raise endless(self.events)

    def bad_law(self, reaction: int, state: Floats, time: float, value: float) -> ModelError:
        where = show_values({**dict(zip(self.names, state.tolist(), strict=True)), **self.values})
        return ModelError(
            f"The rate law of {self.system.reactions[reaction]} is "
            f"{'negative' if value < 0 else 'NaN or infinite'} at {where} and time {time:g}, where "
            "the solution has probability. Correct it there, for example with piecewise or max."
        )

    def _point(self, states: Floats, shared: Floats) -> dict[str, Any]:
        return dict(zip(self._symbols, [*states.T, *shared, *self._known], strict=True))

    def _values(self, event: Event, states: Floats, shared: Floats) -> Floats:
        """What the event would make of each state. NaN stands for a column that it leaves."""
        found, point = np.full_like(states, np.nan), self._point(states, shared)
        for name, e in event.assignments:
            if name in self.names:
                found[:, self.names.index(name)] = np.nan_to_num(evaluate(e, point), nan=-np.inf)
        return found

    def _assigned(self, event: Event, states: Floats, values: Floats) -> Floats:
        states, axes = np.where(np.isnan(values), states, values), len(self.system.species)
        if self.whole:
            counts = states[:, :axes]
            rounded = np.round(counts)
            wrong = ~(abs(counts - rounded) <= WHOLE_TOLERANCE * rounded.clip(1)) | (rounded < 0)
            if wrong.any():
                row, axis = np.argwhere(wrong)[0]
                raise ModelError(
                    f"Event {event.id} can set {self.names[axis]} to {counts[row, axis]:g} "
                    "molecules, which is no count. Round it with floor, or bound it with max."
                )
            states[:, :axes] = rounded
        return states


def _stacked(outputs: Sequence[Any], shape: tuple[int, ...]) -> Floats:
    found = np.empty((len(outputs), *shape))
    for row, output in zip(found, outputs, strict=True):
        row[...] = output
    return found
