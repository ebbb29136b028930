"""What drives a network from outside: time, rate rules and events."""

from __future__ import annotations

from collections.abc import Callable, Collection, Iterator, Mapping
from dataclasses import dataclass, field, replace

from sbml_tpa.formulas.expression import ZERO, Call, Expression, Symbol, substitute, symbols
from sbml_tpa.formulas.text import to_text
from sbml_tpa.network.model import TIME, Event


def present(name: str) -> str:
    """The symbol of what a rate rule or an event has made of an id. The id is its first value."""
    return f"{name}(t)"


@dataclass(frozen=True)
class Inputs:
    """The symbols in a network's laws that are neither counts nor parameters, besides `TIME`.

    `starts` has the first value of each. It is a *signal*, the same in all cells, unless it is
    `random`: set by an event that depends on counts. `rates` has the rate rules of signals. Events
    assign these symbols, and counts. `clocked` has the rules and laws that name time themselves.
    """

    starts: Mapping[str, Expression] = field(default_factory=dict)
    rates: Mapping[str, Expression] = field(default_factory=dict)
    random: tuple[str, ...] = ()
    events: tuple[Event, ...] = ()
    clocked: Mapping[str, Expression] = field(default_factory=dict)

    def __bool__(self) -> bool:
        return bool(self.starts or self.events or self.clocked)

    @property
    def signals(self) -> tuple[str, ...]:
        return tuple(name for name in self.starts if name not in self.random)

    @property
    def shared(self) -> tuple[str, ...]:
        """The symbols that move alike in all cells."""
        return (TIME, *self.signals)

    @property
    def titles(self) -> list[str]:
        """The inputs by the ids that the model has for them."""
        ruled = [name.removesuffix(present("")) for name in self.rates]
        return [*self.clocked, *ruled, *(f"event {event.id}" for event in self.events)]

    def formulas(self) -> Iterator[Expression]:
        yield from self.starts.values()
        yield from self.rates.values()
        for event in self.events:
            yield from event.formulas()

    def mapped(self, change: Callable[[Expression], Expression]) -> Inputs:
        """With `change` applied to every formula."""
        return replace(
            self,
            starts={name: change(e) for name, e in self.starts.items()},
            rates={name: change(e) for name, e in self.rates.items()},
            events=tuple(event.mapped(change) for event in self.events),
            clocked={name: change(e) for name, e in self.clocked.items()},
        )

    def at_start(self) -> dict[str, Expression]:
        """What each symbol stands for at time zero."""
        return {TIME: ZERO, **self.starts}


def driven_parts(e: Expression, shared: Collection[str], own: Collection[str]) -> list[Expression]:
    """The largest parts of `e` that use some `shared` symbols, and none of a cell's `own`."""
    if symbols(e).isdisjoint(shared):
        return []
    if symbols(e).isdisjoint(own):
        return [e]
    if not isinstance(e, Call):
        return []
    return [part for arg in e.args for part in driven_parts(arg, shared, own)]


def timed_text(e: Expression) -> str:
    """`to_text`, with time under its usual name."""
    return to_text(substitute(e, {TIME: Symbol("time")}))
