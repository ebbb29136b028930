"""The stochastic reaction network that a model stands for."""

from collections import ChainMap
from collections.abc import Mapping
from dataclasses import dataclass, field, fields, replace
from typing import Any, Self

import numpy as np
from numpy.typing import ArrayLike

from sbml_tpa.arrays import Floats, Integers
from sbml_tpa.errors import ModelError
from sbml_tpa.formulas.expression import (
    Expression,
    Symbol,
    evaluate,
    evaluate_all,
    multiply,
    substitute,
)
from sbml_tpa.network.frozen import FrozenMap, frozen_integers
from sbml_tpa.network.inputs import Inputs
from sbml_tpa.network.names import NO_NAMES, NamedMap, Names, finite_number
from sbml_tpa.network.rounding import LEAST_ROUNDOFF, whole_counts

# Counts are 64-bit integers, with room for a sum of a few.
MAX_COUNT = 2.0**61


@dataclass(frozen=True, eq=False, repr=False)
class ReactionNetwork:
    """Species, reactions and propensities, in molecule counts.

    Expressions are in the counts of `species`, the ids of `parameters` and the symbols of `inputs`.
    `load` returns the subclass `Network`, whose display needs the layers above this one.
    """

    name: str
    species: tuple[str, ...]
    reactions: tuple[str, ...]
    parameters: Mapping[str, float]
    stoichiometry: Integers  # (reactions, species): the change of each count
    reactants: Integers  # (reactions, species): the counts that a reaction needs
    laws: tuple[Expression, ...]  # propensities
    rates: tuple[Expression, ...]  # the ODE's rates: no falling factorials, no guards
    amounts: tuple[Expression, ...]  # initial counts before rounding
    volumes: tuple[Expression, ...]  # counts in one unit of each species' concentration
    # Parameters that follow from others, each after those that it uses.
    definitions: Mapping[str, Expression]
    # Quantities that the import relied on being whole, by their description.
    whole: Mapping[str, Expression]
    system_size: float
    notes: tuple[str, ...]
    names: Names = field(default_factory=lambda: NO_NAMES)
    # Sums of species that assignment rules define: (count, counts in one unit of concentration).
    observables: Mapping[str, tuple[Expression, Expression]] = field(default_factory=dict)
    # Counts in one unit of a species' initial value, unless something is defined from that value.
    start_units: Mapping[str, Expression] = field(default_factory=dict)
    declared_size: float | None = None  # molecules in one unit of amount, by the model's units
    inputs: Inputs = field(default_factory=Inputs)
    initial: Integers = field(init=False)  # (species,)

    def __post_init__(self) -> None:
        shape = len(self.reactions), len(self.species)
        amounts = evaluate_all(self.amounts, self.parameters)
        for name, amount in zip(self.species, amounts, strict=True):
            if not -LEAST_ROUNDOFF <= amount <= MAX_COUNT:
                remedy = "Pass a smaller system_size" if amount > 0 else "Correct its initial value"
                raise ModelError(f"Species {name} starts at {amount:g} molecules. {remedy}.")
        stoichiometry = frozen_integers(self.stoichiometry, *shape)
        frozen = {
            "initial": frozen_integers(whole_counts(amounts, stoichiometry), shape[1]),
            "stoichiometry": stoichiometry,
            "observables": FrozenMap(self.observables),
            "start_units": FrozenMap(self.start_units),
            "reactants": frozen_integers(self.reactants, *shape),
            "parameters": NamedMap(self.parameters, self.names),
            "definitions": FrozenMap(self.definitions),
            "whole": FrozenMap(self.whole),
        }
        for key, value in frozen.items():
            object.__setattr__(self, key, value)

    def __reduce__(self) -> tuple[Any, ...]:
        # Through the constructor, so that a copy's arrays are read-only too.
        return type(self), self._arguments()

    def _arguments(self) -> tuple[Any, ...]:
        return tuple(getattr(self, item.name) for item in fields(self) if item.init)

    def propensities(self, counts: ArrayLike) -> Floats:
        """(..., species) to (..., reactions): zero without the reactants, else the law's value.

        Inputs are as at time zero.
        """
        x = np.asarray(counts, dtype=float)
        if x.shape[-1:] != (len(self.species),):
            raise ModelError(
                f"The last axis of counts must have one entry for each of the "
                f"{len(self.species)} species, but the shape is {x.shape}."
            )
        values = {**self.parameters, **dict(zip(self.species, np.moveaxis(x, -1, 0), strict=True))}
        values |= {k: evaluate(e, values) for k, e in self.inputs.at_start().items()}
        result = evaluate_all(self.laws, values, x.shape[:-1])
        for reaction, species in np.argwhere(self.reactants):
            result[..., reaction][x[..., species] < self.reactants[reaction, species]] = 0
        return result

    def check_parameter(self, name: str) -> str:
        """The id of the parameter with this id or name, or a ModelError that suggests one."""
        found = self.names.id_of(name, self.parameters.keys())
        if found in self.species:
            raise ModelError(
                f"{name} is a species that reactions change, not a parameter. load(model, "
                f"parameters={{{name!r}: value}}) sets where it starts, and load(model, "
                f"fixed=[{name!r}]) holds it constant. Values([...]) varies its initial count."
            )
        if found not in self.parameters:
            raise self.names.unknown("parameter", name, self.parameters)
        return found

    def check_species(self, name: str) -> str:
        """The id of the species with this id or name, or a ModelError that suggests one."""
        if (found := self.names.id_of(name, self.species)) not in self.species:
            raise self.names.unknown("changing species", name, self.species)
        return found

    def counts_per_concentration(self, species: str) -> Expression:
        """System size times compartment size, in the parameters (see `expand`)."""
        return self.volumes[self.species.index(self.check_species(species))]

    def bindings(self, free: tuple[str, ...] = ()) -> dict[str, Expression | float]:
        """Each parameter as a number, or as a formula in the `free` ones that define it."""
        bound: dict[str, Expression | float] = {**self.parameters}
        bound |= {name: Symbol(name) for name in free}
        for name, definition in self.definitions.items():
            if name not in free:
                bound[name] = substitute(definition, bound)
        return bound

    def expand(self, e: Expression, free: tuple[str, ...] = ()) -> Expression:
        """`e` with no parameters left in it but the `free` ones."""
        return substitute(e, self.bindings(free))

    def with_parameters(self, values: Mapping[str, float]) -> Self:
        """A copy with these values or initial values, and whatever is defined from them moved."""
        values = self.names.by_id(values, {*self.parameters, *self.species})
        changed = {name: finite_number(name, value) for name, value in values.items()}
        amounts = tuple(
            multiply(changed.pop(name), self.start_units[name])
            if name in changed and name in self.start_units
            else amount
            for name, amount in zip(self.species, self.amounts, strict=True)
        )
        for name in changed:
            self.check_parameter(name)
        definitions = {name: e for name, e in self.definitions.items() if name not in values}
        current = ChainMap(changed, dict(self.parameters))
        for name, definition in definitions.items():
            changed[name] = float(evaluate(definition, current))
        for what, e in self.whole.items():
            if not np.isclose(evaluate(e, current), evaluate(e, self.parameters), 1e-12, 0):
                raise ModelError(
                    f"Setting {', '.join(values)} moves {what}. "
                    "Pass parameters= to load with the model itself, not with a Network."
                )
        return replace(self, parameters=dict(current), definitions=definitions, amounts=amounts)
