"""A model as its file states it: rates and amounts, before any import rule is applied."""

from collections.abc import Callable, Collection, Iterator, Mapping
from contextlib import contextmanager
from dataclasses import dataclass, field, replace
from graphlib import CycleError, TopologicalSorter
from typing import Literal

from sbml_tpa.errors import ModelError
from sbml_tpa.formulas.expression import Expression
from sbml_tpa.network.names import listed

# The symbol for time. It is no valid id, so that a parameter may be called `time`.
TIME = "<time>"


@dataclass(frozen=True)
class Quantity:
    """Something that a formula can name. `formula` gives what the name means there."""

    kind: Literal["species", "compartment", "parameter", "stoichiometry"]
    formula: Expression | None
    origin: Literal["value", "initial assignment", "assignment rule"] = "value"
    rate: Expression | None = None  # of its rate rule
    # The rest is for species.
    compartment: str | None = None  # None where there is no size to divide by
    is_concentration: bool = False
    is_boundary: bool = False
    is_empty_set: bool = False
    conversion_factor: str | None = None
    molecules_per_unit: float | None = None  # None unless a unit of substance is declared

    @property
    def is_free(self) -> bool:
        """Whether this is a species that reactions may change."""
        return self.kind == "species" and not self.is_boundary and self.origin != "assignment rule"


@dataclass(frozen=True)
class Reaction:
    id: str
    reactants: tuple[tuple[str, Expression], ...]  # (species, stoichiometry)
    products: tuple[tuple[str, Expression], ...]
    law: Expression
    reversible: bool


@dataclass(frozen=True)
class Event:
    """It fires when `trigger` turns true, as in SBML Level 3, whose attributes the flags are."""

    id: str
    trigger: Expression
    assignments: tuple[tuple[str, Expression], ...]
    delay: Expression | None = None
    priority: Expression | None = None
    initial_value: bool = True
    persistent: bool = True
    values_from_trigger: bool = True

    def formulas(self) -> list[Expression]:
        optional = (e for e in (self.delay, self.priority) if e is not None)
        return [self.trigger, *(value for _, value in self.assignments), *optional]

    def mapped(self, change: Callable[[Expression], Expression]) -> "Event":
        """With `change` applied to every formula."""
        return replace(
            self,
            trigger=change(self.trigger),
            assignments=tuple((name, change(value)) for name, value in self.assignments),
            delay=self.delay and change(self.delay),
            priority=self.priority and change(self.priority),
        )

    def without(self, names: Collection[str]) -> "Event":
        return replace(self, assignments=tuple(a for a in self.assignments if a[0] not in names))


@dataclass(frozen=True)
class Model:
    name: str
    quantities: Mapping[str, Quantity]
    reactions: tuple[Reaction, ...]
    notes: tuple[str, ...] = ()
    names: Mapping[str, str] = field(default_factory=dict)  # the SBML name of each id that has one
    events: tuple[Event, ...] = ()

    @property
    def driven(self) -> list[str]:
        """The ids that a rate rule or an event changes."""
        targets = {name for event in self.events for name, _ in event.assignments}
        return [k for k, q in self.quantities.items() if q.rate is not None or k in targets]

    def without_setting(self, names: Collection[str]) -> "Model":
        """With no event that sets these ids."""
        events = (event.without(names) for event in self.events)
        return replace(self, events=tuple(event for event in events if event.assignments))


class Remarks:
    """The decisions of one import. Doubts are notes that the user is also warned of."""

    def __init__(self) -> None:
        self.notes: list[str] = []
        self.doubts: list[str] = []

    def note(self, text: str) -> None:
        self.notes.append(text)

    def doubt(self, text: str) -> None:
        self.notes.append(text)
        self.doubts.append(text)


def in_order(uses: Mapping[str, Collection[str]]) -> list[str]:
    """The keys, each after the keys that it uses."""
    graph = {name: sorted(used for used in uses[name] if used in uses) for name in uses}
    try:
        return list(TopologicalSorter(graph).static_order())
    except CycleError as error:
        circle = error.args[1][:0:-1]
        raise ModelError(
            f"The definition of {listed(circle)} is circular: it leads back to {circle[0]}. "
            "Give one of them a value."
        ) from None


@contextmanager
def within(element: str) -> Iterator[None]:
    """Name the element in errors that come from one of its formulas."""
    try:
        yield
    except ModelError as error:
        raise ModelError(f"In {element}, {str(error).rstrip('.')}.") from None
