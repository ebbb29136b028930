"""A law as a product: its factors, and those of them that are linear in the counts."""

import math
from collections.abc import Collection
from dataclasses import dataclass

from sbml_tpa.formulas.derivative import derivative
from sbml_tpa.formulas.expression import (
    Call,
    Expression,
    Number,
    divide,
    multiply,
    power,
    substitute,
    symbols,
    walk,
)
from sbml_tpa.formulas.operations import STEPS


def cancel(e: Expression, keep: Collection[str] = ()) -> Expression:
    """`e` as one fraction, without the factors that stand both above and below the line.

    Factors that use a name in `keep` stay, so that X/X is still undefined at zero.
    """
    exponents: dict[tuple[Expression, bool], int] = {}
    numbers: tuple[list[Expression], list[Expression]] = ([], [])

    def collect(node: Expression, exponent: int) -> None:
        match node:
            case Number():
                numbers[exponent < 0].append(power(node, abs(exponent)))
            case Call("*", args):
                for arg in args:
                    collect(arg, exponent)
            case Call("/", (above, below)):
                collect(above, exponent)
                collect(below, -exponent)
            case Call("^", (base, Number(value))) if _is_safe_power(base, value):
                collect(base, exponent * int(value))
            case _:
                key = node, exponent < 0 and any(name in keep for name in symbols(node))
                exponents[key] = exponents.get(key, 0) + exponent

    collect(e, 1)
    top, bottom = multiply(*numbers[0]), multiply(*numbers[1])
    if any(isinstance(n, Number) and not math.isfinite(n.value) for n in (top, bottom)):
        return e
    above = [power(base, n) for (base, _), n in exponents.items() if n > 0]
    below = [power(base, -n) for (base, _), n in exponents.items() if n < 0]
    return divide(multiply(divide(top, bottom), *above), multiply(*below))


def _is_safe_power(base: Expression, exponent: float) -> bool:
    """Whether to multiply the power out. (x/K)^50 stays whole, as its two parts could overflow."""
    largest = 6 if isinstance(base, Call) and base.op in ("*", "/") else 1000
    return exponent.is_integer() and 0 < abs(exponent) <= largest


def factors(e: Expression) -> list[Expression]:
    """Expressions whose zeros are zeros of `e`: its factors, and those common to all its terms."""
    match e:
        case Call("*", args):
            return [factor for arg in args for factor in factors(arg)]
        case Call("/", (above, _)):
            return factors(above)
        case Call("^", (base, Number(value))) if value > 0:
            return factors(base)
        case Call("piecewise", (value, _, Number(0))):
            return factors(value)
        case Call("+", args):
            first, *others = [factors(arg) for arg in args]
            return [e, *[factor for factor in first if all(factor in other for other in others)]]
    return [e]


@dataclass(frozen=True)
class Linear:
    """constant + Σ slopes[s]·s, where neither depends on a species."""

    constant: Expression
    slopes: dict[str, Expression]


def as_linear(e: Expression, species: Collection[str]) -> Linear | None:
    """`e` as a linear function of one species or more, if it is one."""
    present = sorted(name for name in symbols(e) if name in species)
    for node in walk(e):
        plain = not isinstance(node, Call) or node.op in ("+", "*", "/")
        if not plain and not symbols(node).isdisjoint(present):
            return None
    slopes = {name: derivative(e, name) for name in present}
    if not slopes or any(not symbols(slope).isdisjoint(present) for slope in slopes.values()):
        return None
    return Linear(substitute(e, dict.fromkeys(present, 0.0)), slopes)


def jumps(e: Expression) -> list[Expression]:
    """The parts of `e` that change in steps."""
    found: list[Expression] = []
    for node in walk(e):
        if isinstance(node, Call) and node.op in STEPS:
            found.append(node)
        elif isinstance(node, Call) and node.op == "rem":
            found.append(Call("quotient", node.args))
    return found
