"""What all cells share over time: the signals, and the events that time triggers."""

from __future__ import annotations

import math
from collections.abc import Mapping
from dataclasses import dataclass
from functools import partial
from typing import NamedTuple

import numpy as np

from sbml_tpa.arrays import Floats
from sbml_tpa.dynamics.course.flow import Flow
from sbml_tpa.dynamics.course.scan import Path, Scanner
from sbml_tpa.errors import ModelError
from sbml_tpa.formulas.expression import ZERO, Expression, evaluate, symbols
from sbml_tpa.formulas.tape import Tape
from sbml_tpa.network.inputs import driven_parts
from sbml_tpa.network.model import Event
from sbml_tpa.network.names import listed
from sbml_tpa.network.reduction import System

# More jumps than this, or more events at one instant, are taken never to end.
MAX_PIECES, MAX_CASCADE = 2000, 100
# Samples with which the search of a piece begins.
FIRST_SAMPLES = 65
KEPT_TIMELINES = 4096


class Act(NamedTuple):
    """A jump of the shared symbols from `before` to `after`: that of time itself, or an `event`.

    The event's values are those at `reading`, and of the counts as they were at the beginning of
    the instant if it is `early`.
    """

    before: Floats
    after: Floats
    event: Event | None
    reading: Floats
    early: bool = False


@dataclass(frozen=True, eq=False)
class Piece:
    """From `start`, when the `acts` happen, until just before `end`, every input is smooth.

    A step must end at each of the `stops`. The last piece includes its end, and may be an instant.
    """

    start: float
    end: float
    acts: tuple[Act, ...]
    path: Path
    stops: Floats
    constant: bool

    def shared(self, times: Floats) -> Floats:
        """Time and the signals, (symbols, ...), on this side of the jumps at both ends."""
        last = max(math.nextafter(self.end, -math.inf), self.start)
        return self.path(np.clip(times, self.start, last))


class _Waiting(NamedTuple):
    time: float
    number: int
    reading: Floats
    early: bool


class Clock:
    """Lays out the time of a system. `moving` names the varied ids on which that depends."""

    def __init__(self, system: System, hurried: bool = False) -> None:
        self.inputs = inputs = system.inputs
        own = {*system.species, *inputs.random}
        self.events = [event for event in inputs.events if own.isdisjoint(symbols(event.trigger))]
        felt = [*system.laws, *(event.trigger for event in inputs.events), *inputs.rates.values()]
        parts = [part for e in felt for part in driven_parts(e, inputs.shared, own)]
        used = {name for e in (*parts, *inputs.formulas()) for name in symbols(e)}
        self.moving = tuple(name for name in system.varied if name in used)
        self._scanner = Scanner(parts, inputs.shared, self.moving, hurried and bool(self.moving))
        self._flow = Flow(inputs, self.moving)
        self._triggers = Tape((*inputs.shared, *self.moving), [e.trigger for e in self.events])
        self._kept: dict[tuple[float, ...], list[Piece]] = {}

    def pieces(
        self, values: Mapping[str, float], first: float, last: float, most: int = MAX_PIECES
    ) -> list[Piece]:
        """Those from `first` to `last`. The signals have run since time zero, if that is earlier.

        The first act of the first piece has the inputs as they are just before it.
        """
        key = (first, last, *(values[name] for name in self.moving))
        if key not in self._kept:
            if len(self._kept) >= KEPT_TIMELINES:
                self._kept.clear()
            self._kept[key] = self._run({k: values[k] for k in self.moving}, first, last, most)
        return self._kept[key]

    def _run(
        self, values: Mapping[str, float], first: float, last: float, most: int
    ) -> list[Piece]:
        start, waiting = min(first, 0.0), list[_Waiting]()
        signals = [evaluate(self.inputs.starts[name], values) for name in self.inputs.signals]
        before, now = (np.array([t, *signals]) for t in (math.nextafter(start, -math.inf), start))
        armed = [not event.initial_value for event in self.events]
        pieces: list[Piece] = []
        while len(pieces) < most:
            acts = self._instant(values, before, now, armed, waiting)
            due = min([each.time for each in waiting] + [first] * (start < first), default=math.inf)
            path, times = self._flow.path(values, acts[-1].after, min(due, last))
            found = self._scanner.scan(path, values, _first_samples(times))
            end = times[-1] if found.switch is None else found.switch
            pieces.append(Piece(start, end, acts, path, found.stops, found.constant))
            if found.switch is None and end < due:
                if end < last:
                    raise self._flow.failure(end)
                return [piece for piece in pieces if piece.start >= first]
            start = float(end)
            before, now = path(np.array([math.nextafter(start, -math.inf), start])).T
        raise ModelError(
            f"The inputs {listed(self.inputs.titles)} jump more than {most} times by time "
            f"{start:g}. Shorten time=, or smooth them."
        )

    def _instant(
        self,
        values: Mapping[str, float],
        before: Floats,
        now: Floats,
        armed: list[bool],
        waiting: list[_Waiting],
    ) -> tuple[Act, ...]:
        """Fire what is due, by priority. An event is `armed` while its trigger is false."""
        acts, places = [Act(before, now, None, now)], self.inputs.shared
        value = partial(self._value, values)
        while len(acts) <= MAX_CASCADE + len(self.events):
            holds = np.not_equal(self._triggers([*now, *map(np.float64, values.values())]), 0)
            for number, event in enumerate(self.events):
                if holds[number] and armed[number]:
                    delay = value(event.delay, now)
                    if not delay >= 0:
                        raise ModelError(f"The delay of event {event.id} is {delay:g}. Correct it.")
                    early = event.values_from_trigger and len(acts) == 1
                    waiting.append(_Waiting(now[0] + delay, number, now, early))
                armed[number] = not holds[number]
            waiting[:] = [w for w in waiting if holds[w.number] or self.events[w.number].persistent]
            due = [place for place, each in enumerate(waiting) if each.time <= now[0]]
            if not due:
                return tuple(acts)
            ranks = [value(self.events[waiting[place].number].priority, now) for place in due]
            chosen = waiting.pop(due[int(np.argmax(ranks))])
            event, after = self.events[chosen.number], now.copy()
            reading = chosen.reading if event.values_from_trigger else now
            for name, e in event.assignments:
                if name in places:
                    after[places.index(name)] = value(e, reading)
            acts.append(Act(now, after, event, reading, chosen.early))
            now = after
        raise endless(self.events)

    def _value(self, values: Mapping[str, float], e: Expression | None, shared: Floats) -> float:
        point = {**values, **dict(zip(self.inputs.shared, shared, strict=True))}
        return float(evaluate(e or ZERO, point))


def endless(events: list[Event]) -> ModelError:
    return ModelError(
        f"The events {listed([event.id for event in events])} trigger each other without end. "
        "Change their triggers."
    )


def _first_samples(times: Floats) -> Floats:
    """Even ones too. Over many decades, the early ones would otherwise go unseen."""
    start, span = times[0], times[-1] - times[0]
    shares = np.append(
        np.linspace(0, 1, FIRST_SAMPLES)[:-1], 10.0 ** -np.arange(2, np.log10(span + 1) + 3)
    )
    return np.union1d(times, start + span * shares)
