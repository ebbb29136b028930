"""Observables: assignment rules that are sums of species with whole weights."""

from contextlib import suppress

from sbml_tpa.errors import ModelError
from sbml_tpa.formulas.expression import (
    Expression,
    Number,
    Symbol,
    add,
    evaluate,
    multiply,
    operands,
    symbols,
)
from sbml_tpa.formulas.factors import Linear, as_linear, cancel
from sbml_tpa.formulas.probe import is_whole
from sbml_tpa.network.scope import Scope


def find_observables(scope: Scope) -> dict[str, tuple[Expression, Expression]]:
    """Each observable as a count, and the count in one unit of its concentration."""
    found = {}
    for name, quantity in scope.model.quantities.items():
        if quantity.origin == "assignment rule" and quantity.kind in ("species", "parameter"):
            with suppress(ModelError):  # it lacks a value, which nothing else needs
                if counted := _in_counts(name, scope):
                    found[name] = counted
    return found


def _in_counts(name: str, scope: Scope) -> tuple[Expression, Expression] | None:
    line = as_linear(scope.expand(Symbol(name)), scope.species)
    if line is None:
        return None
    quantity, size = scope.model.quantities[name], Number(scope.system_size)
    if quantity.kind == "species":
        volume = scope.volume(name)
        units = [volume if quantity.is_concentration else size]
    else:
        # A parameter has no unit of its own: it is a concentration, or else an amount.
        volume = scope.volume(next(iter(line.slopes)))
        units = [volume, size]
    scaled = [(_scaled(line, unit), unit) for unit in units]
    # The unit that cancels the compartments is the one that was meant.
    scaled.sort(key=lambda pair: any(map(symbols, pair[0].slopes.values())))
    for count, unit in scaled:
        numbers = (count.constant, *count.slopes.values())
        if all(symbols(e) <= scope.parameters.keys() for e in (*numbers, volume)) and all(
            is_whole(float(evaluate(e, scope.parameters))) for e in numbers
        ):
            terms = (multiply(weight, Symbol(species)) for species, weight in count.slopes.items())
            return add(count.constant, *terms), volume if quantity.kind == "species" else unit
    return None


def _scaled(line: Linear, unit: Expression) -> Linear:
    def scale(e: Expression) -> Expression:
        return add(*(cancel(multiply(term, unit)) for term in operands(e, "+")))

    return Linear(scale(line.constant), {name: scale(e) for name, e in line.slopes.items()})
