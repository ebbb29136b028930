"""What each id of a model stands for: a count, a parameter, or a formula in those.

These are the import rules on counts, constants and definitions.
"""

import math
from collections.abc import Collection, Mapping
from dataclasses import replace

from sbml_tpa.errors import ModelError
from sbml_tpa.formulas.expression import (
    ONE,
    ZERO,
    Call,
    Expression,
    Number,
    Symbol,
    divide,
    evaluate,
    multiply,
    substitute,
    symbols,
)
from sbml_tpa.formulas.factors import cancel
from sbml_tpa.network.inputs import present
from sbml_tpa.network.model import TIME, Model, Quantity, Remarks, in_order, within
from sbml_tpa.network.names import listed

# Each formula has its own limit. This one keeps many large ones from adding up to minutes.
MAX_TOTAL_SIZE = 1_000_000


def start_formulas(model: Model) -> dict[str, Expression | None]:
    """What each id is at time zero, each after the ids that it uses. None is a missing value."""
    formulas = {name: quantity.formula for name, quantity in model.quantities.items()}
    formulas |= {reaction.id: reaction.law for reaction in model.reactions}
    uses = {name: () if e is None else symbols(e) for name, e in formulas.items()}
    return {name: formulas[name] for name in in_order(uses)}


def start_values(model: Model) -> dict[str, float]:
    """The value of each id at time zero, or NaN."""
    values: dict[str, float] = {}
    for name, formula in start_formulas(model).items():
        values[name] = value_of(formula, values)
    return values


def value_of(formula: Expression | None, values: Mapping[str, float]) -> float:
    """The formula at time zero. It is NaN if it is missing, or needs a value that is."""
    if formula is None:
        return math.nan
    point = {name: values.get(name, 0 if name == TIME else math.nan) for name in symbols(formula)}
    return float(evaluate(formula, point))


def with_defaults(model: Model, remarks: Remarks) -> Model:
    """The model with unset species at 0 and unset compartments of size 1."""
    quantities = dict(model.quantities)
    for kind, value, text in (("species", ZERO, "start at 0"), ("compartment", ONE, "have size 1")):
        unset = [name for name, q in quantities.items() if q.kind == kind and q.formula is None]
        quantities |= {name: replace(quantities[name], formula=value) for name in unset}
        if unset:
            remarks.note(f"No value is set for {kind} {listed(unset)}: taken to {text}.")
    return replace(model, quantities=quantities)


class Scope:
    """Expands formulas until they use only the counts of `species`, `parameters` and inputs.

    The inputs are time, which the ids in `clocked` name, and the present values of `driven` ids.
    """

    def __init__(self, model: Model, species: Collection[str], system_size: float) -> None:
        self.model, self.species, self.system_size = model, species, system_size
        self.parameters: dict[str, float] = {}
        self.definitions: dict[str, Expression] = {}
        self._now: dict[str, Expression] = {}
        self._start: dict[str, Expression] = {TIME: ZERO}
        self._missing: dict[str, str] = {}  # an id without a value, and the id that is to blame
        self._size = 0
        formulas = start_formulas(model)
        self._refuse_unknown(formulas)
        uses = self._uses()
        self.driven = [name for name in model.driven if name not in species and self._is_held(name)]
        self.clocked = [name for name, used in uses.items() if TIME in used]
        moving, order = {*species, *self.driven, TIME}, in_order(uses)
        for name in order:
            if not moving.isdisjoint(uses[name]) or name not in model.quantities:
                moving.add(name)
        for name, formula in formulas.items():
            with within(self.describe(name)):
                self._define_start(name, formula, name in moving and not self._is_held(name))
        for name in (name for name in order if name in moving):
            with within(self.describe(name)):
                self._now[name] = self._define_now(name, formulas[name] or ZERO)
        ordered = (name for name in model.quantities if name in self.parameters)
        self.parameters = {name: self.parameters[name] for name in ordered}

    @property
    def unset(self) -> list[str]:
        """The ids that have no value."""
        return list(self._missing)

    def describe(self, name: str) -> str:
        quantity = self.model.quantities.get(name)
        if quantity is None:
            return f"reaction {name}"
        if quantity.origin == "value":
            return f"{quantity.kind} {name}"
        return f"the {quantity.origin} for {name}"

    def expand(self, e: Expression) -> Expression:
        """A formula of the model, in counts and parameters."""
        return self._require_values(self._substitute(e, self._now))

    def volume(self, species: str) -> Expression:
        """The count that one unit of the species' concentration stands for."""
        compartment = self.model.quantities[species].compartment
        return multiply(self.system_size, self.expand(Symbol(compartment)) if compartment else ONE)

    def initial_count(self, species: str) -> Expression:
        quantity = self.model.quantities[species]
        size = Symbol(quantity.compartment or "") if quantity.is_concentration else ONE
        amount = self._substitute(multiply(self.system_size, Symbol(species), size), self._start)
        return self._require_values(cancel(amount))

    def first_value(self, name: str) -> Expression:
        """Of a driven id, in the parameters."""
        return self._require_values(self._substitute(Symbol(name), self._start))

    def _is_held(self, name: str) -> bool:
        quantity = self.model.quantities.get(name)
        return bool(quantity and quantity.origin != "assignment rule" and name not in self.species)

    def _uses(self) -> dict[str, Collection[str]]:
        """The ids that each id follows at all times."""
        uses: dict[str, Collection[str]] = {r.id: symbols(r.law) for r in self.model.reactions}
        for name, quantity in self.model.quantities.items():
            if quantity.origin == "assignment rule":
                uses[name] = symbols(quantity.formula or ZERO)
            else:
                uses[name] = [quantity.compartment or ""] if quantity.is_concentration else []
        return uses

    def _refuse_unknown(self, formulas: Mapping[str, Expression | None]) -> None:
        for name, formula in formulas.items():
            for used in sorted(symbols(formula or ZERO)):
                if used not in formulas and used != TIME:
                    raise ModelError(f"In {self.describe(name)}, {used} is not defined.")

    def _define_start(self, name: str, formula: Expression | None, moving: bool) -> None:
        e = Number(math.nan) if formula is None else self._substitute(formula, self._start)
        causes = sorted(self._missing[used] for used in symbols(e) if used in self._missing)
        if moving:
            self._start[name] = e
        elif causes or math.isnan(value := float(evaluate(e, self.parameters))):
            self._missing[name] = causes[0] if causes else name
        elif _is_scaffolding(name, self.model.quantities[name]):
            self._start[name] = self._now[name] = e
        else:
            self.parameters[name] = value
            if symbols(e):
                self.definitions[name] = e

    def _define_now(self, name: str, formula: Expression) -> Expression:
        quantity = self.model.quantities.get(name)
        if quantity is None or quantity.origin == "assignment rule":
            return self._substitute(formula, self._now)
        size = Symbol(quantity.compartment or "") if quantity.is_concentration else ONE
        now = self._substitute(size, self._now)
        if name in self.species:
            return divide(Symbol(name), multiply(self.system_size, now))
        if name in self.driven:
            if now != self._substitute(size, self._start):
                raise ModelError(
                    "the concentration is driven while its compartment changes size. "
                    "Make it a substanceOnly species"
                )
            return Symbol(present(name))
        # A constant amount in a compartment whose size moves.
        return divide(multiply(Symbol(name), self._substitute(size, self._start)), now)

    def _substitute(self, e: Expression, meanings: Mapping[str, Expression]) -> Expression:
        result = substitute(e, meanings)
        self._size += result.size if isinstance(result, Call) else 1
        if self._size > MAX_TOTAL_SIZE:
            raise ModelError(f"the formulas expand to over the limit of {MAX_TOTAL_SIZE:,} terms")
        return result

    def _require_values(self, e: Expression) -> Expression:
        for name in sorted(symbols(e) - {TIME, *map(present, self.driven)}):
            if cause := self._missing.get(name):
                unset = self.model.quantities[cause].origin == "value"
                raise ModelError(
                    f"{cause} is needed but {'has no value' if unset else 'is not a number'}. "
                    f"Set it in the model, or with parameters={{{cause!r}: value}}"
                )
            if name not in self.parameters and name not in self.species:
                raise ModelError(f"{name} is not defined")
        return e


def _is_scaffolding(name: str, quantity: Quantity) -> bool:
    """Whether this is the compartment that Antimony invents for a model that has none."""
    return name == "default_compartment" and quantity.formula == ONE
