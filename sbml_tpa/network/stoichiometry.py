"""The whole numbers of molecules that a reaction takes and gives."""

from dataclasses import dataclass

from sbml_tpa.errors import ModelError
from sbml_tpa.formulas.expression import (
    ONE,
    Expression,
    Symbol,
    divide,
    evaluate,
    multiply,
    symbols,
)
from sbml_tpa.formulas.factors import cancel
from sbml_tpa.formulas.probe import is_whole
from sbml_tpa.formulas.text import to_text
from sbml_tpa.network.model import Model, Reaction
from sbml_tpa.network.scope import Scope, start_values, value_of

# Far above any burst size, and sums of such numbers cannot overflow.
MAX_STOICHIOMETRY = 1_000_000


@dataclass(frozen=True)
class Jump:
    takes: dict[str, int]
    gives: dict[str, int]
    # Events in one unit of the reaction's extent: the conversion factor of its species.
    scale: Expression
    # The stoichiometries that are formulas in the parameters, by their description.
    whole: dict[str, Expression]


def net_changes(model: Model) -> list[dict[str, float]]:
    """The amount of each free species that one unit of each reaction makes."""
    written = [e for r in model.reactions for _, e in r.reactants + r.products]
    converted = any(quantity.conversion_factor for quantity in model.quantities.values())
    values = start_values(model) if converted or any(map(symbols, written)) else {}
    rows = []
    for reaction in model.reactions:
        row: dict[str, float] = {}
        for sign, side in ((-1, reaction.reactants), (1, reaction.products)):
            for name, e in side:
                quantity = model.quantities[name]
                if quantity.is_free:
                    factor = values.get(quantity.conversion_factor or "", 1)
                    row[name] = row.get(name, 0) + sign * factor * value_of(e, values)
        rows.append(row)
    return rows


def changing_species(model: Model) -> tuple[str, ...]:
    changed = {name for row in net_changes(model) for name, change in row.items() if change}
    return tuple(name for name in model.quantities if name in changed)


def read_jump(reaction: Reaction, scope: Scope) -> Jump:
    """The jump in the changing species. Errors are meant to be raised `within` the reaction."""
    whole: dict[str, Expression] = {}
    sides: list[list[tuple[str, Expression]]] = [[], []]
    for side, references in zip(sides, (reaction.reactants, reaction.products), strict=True):
        for name, formula in references:
            if not scope.model.quantities[name].is_free:
                continue
            e = scope.expand(formula)
            if not symbols(e) <= scope.parameters.keys():
                raise ModelError(f"the stoichiometry of {name} is variable. Make it a whole number")
            if symbols(e):
                whole[f"the stoichiometry {to_text(e)} of {name} in reaction {reaction.id}"] = e
            if name in scope.species:
                side.append((name, e))
    factors = {name: _conversion_factor(name, scope) for side in sides for name, _ in side}
    scale = min(factors.values(), key=lambda e: float(evaluate(e, scope.parameters)), default=ONE)
    jump = Jump({}, {}, scale, whole)
    for index, side in enumerate(sides):
        for name, written in side:
            e = cancel(divide(multiply(written, factors[name]), scale))
            value = float(evaluate(e, scope.parameters))
            if not is_whole(value) or abs(value) > MAX_STOICHIOMETRY:
                converted = "" if factors[name] == scale else ", with its conversion factor,"
                raise ModelError(
                    f"the stoichiometry of {name}{converted} is {value:g}, which is "
                    f"{'above the limit' if is_whole(value) else 'not a whole number'}. "
                    f"Rescale the reaction, or hold the species constant with fixed=[{name!r}]"
                )
            if factors[name] != scale:
                whole[f"the converted stoichiometry of {name} in reaction {reaction.id}"] = e
            if value:
                counts = (jump.takes, jump.gives)[index if value > 0 else 1 - index]
                counts[name] = counts.get(name, 0) + abs(round(value))
    return jump


def _conversion_factor(species: str, scope: Scope) -> Expression:
    name = scope.model.quantities[species].conversion_factor
    if name is None:
        return ONE
    e = scope.expand(Symbol(name))
    if not symbols(e) <= scope.parameters.keys() or not evaluate(e, scope.parameters) > 0:
        raise ModelError(f"the conversion factor {name} of {species} must be a positive constant")
    return e
