"""A model as its file states it: rates and amounts, before any import rule is applied."""

from collections.abc import Collection, Iterator, Mapping
from contextlib import contextmanager
from dataclasses import dataclass, field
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
    has_rate_rule: bool = False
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
class Model:
    name: str
    quantities: Mapping[str, Quantity]
    reactions: tuple[Reaction, ...]
    notes: tuple[str, ...] = ()
    names: Mapping[str, str] = field(default_factory=dict)  # the SBML name of each id that has one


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
