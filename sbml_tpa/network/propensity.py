"""From a rate to a propensity: falling factorials, and no firing without the reactants."""

import math
from collections.abc import Mapping

import numpy as np

from sbml_tpa.formulas.expression import (
    ONE,
    ZERO,
    Call,
    Expression,
    Number,
    Symbol,
    add,
    call,
    divide,
    multiply,
    power,
    subtract,
    symbols,
)
from sbml_tpa.formulas.factors import as_linear, factors
from sbml_tpa.formulas.probe import Probe

# A guard is needed unless the law is zero at each count below the stoichiometry. Past this many
# counts it is quicker to add one than to look.
MAX_COUNTS_TRIED = 32


def combinatorial(law: Expression, needs: Mapping[str, int], probe: Probe) -> Expression:
    """`law` with min(m, ν) powers of each factor X^m replaced by X(X - 1)(X - 2)..."""
    for name, need in needs.items():
        if need < 2 or _has_falling_factor(law, name, probe):
            continue
        exponent, rest = _extract(law, name, probe)
        if isinstance(exponent, Number):
            if (order := min(need, math.floor(exponent.value))) > 1:
                law = _with_factor(rest, _falling(name, exponent, order))
            continue
        # The exponent is a parameter, so the order follows its value.
        cases: list[Expression] = []
        for order in range(min(need, MAX_COUNTS_TRIED), 1, -1):
            cases += [_falling(name, exponent, order), call("geq", exponent, order)]
        law = _with_factor(rest, call("piecewise", *cases, power(Symbol(name), exponent)))
    return law


def guarded(
    law: Expression, needs: Mapping[str, int], probe: Probe
) -> tuple[Expression, list[str]]:
    """`law` made zero without the reactants, and the reactants for which that changes its value."""
    changed, conditions, undefined = [], [], False
    for name, need in needs.items():
        lacking = [{name: float(count)} for count in range(min(need, MAX_COUNTS_TRIED))]
        actual = np.array([probe.values(law, held) for held in lacking])
        generic = actual
        if (other := probe.without_zeros(law)) is not probe:
            generic = np.array([other.values(law, held) for held in lacking])
        if (actual != 0).any() or (generic != 0).any() or need > MAX_COUNTS_TRIED:
            conditions.append(call("geq", Symbol(name), need))
            undefined |= not (np.isfinite(actual).all() and np.isfinite(generic).all())
        if (abs(actual) > 0).any():
            changed.append(name)
    if not undefined:
        return multiply(law, *conditions), changed
    return call("piecewise", law, multiply(*conditions), 0), changed


def undefined_without(law: Expression, probe: Probe) -> list[str]:
    """The species whose count is a factor of `law`, and at whose zero it is yet NaN, as 0/0 is."""
    if not np.isnan(probe.values(law)).any():
        return []
    return [
        name
        for name in sorted(symbols(law).intersection(probe.species))
        if np.isnan(probe.values(law, {name: 0.0})).any()
        and probe.number(_extract(law, name, probe)[0]) > 0
    ]


def _with_factor(rest: Expression, factor: Expression) -> Expression:
    if isinstance(rest, Call) and rest.op == "/":
        return divide(multiply(rest.args[0], factor), rest.args[1])
    return multiply(rest, factor)


def _falling(name: str, exponent: Expression, order: int) -> Expression:
    x = Symbol(name)
    lowered = [subtract(x, i) for i in range(1, order)]
    return multiply(power(x, subtract(exponent, order - 1)), *lowered)


def _has_falling_factor(law: Expression, name: str, probe: Probe) -> bool:
    """Whether the modeller has already written a factor (X - 1)."""
    for factor in factors(law):
        line = as_linear(factor, probe.species)
        rising = line and line.slopes.keys() == {name} and probe.number(line.slopes[name]) > 0
        if rising and probe.vanishes(factor, {name: 1.0}):
            return True
    return False


def _extract(e: Expression, name: str, probe: Probe) -> tuple[Expression, Expression]:
    """(m, rest) such that e = X^m·rest, with m as large as is written."""
    if name not in symbols(e):
        return ZERO, e
    match e:
        case Symbol():
            return ONE, ONE
        case Call("*", args):
            exponents, rests = zip(*[_extract(arg, name, probe) for arg in args], strict=True)
            return add(*exponents), multiply(*rests)
        case Call("/", args):
            (m, above), (n, below) = [_extract(arg, name, probe) for arg in args]
            return subtract(m, n), divide(above, below)
        case Call("^", (base, n)) if not any(used in probe.species for used in symbols(n)):
            m, rest = _extract(base, name, probe)
            return multiply(m, n), ONE if rest == ONE else power(rest, n)
        case Call("+" | "piecewise" as op, args):
            places = range(0, len(args), 1 if op == "+" else 2)
            parts = {i: _extract(args[i], name, probe) for i in places if args[i] != ZERO}
            common = min((m for m, _ in parts.values()), key=probe.number)
            if probe.number(common) > 0:
                rewritten = list(args)
                for i, (m, rest) in parts.items():
                    left = ZERO if m == common else subtract(m, common)
                    rewritten[i] = multiply(rest, power(Symbol(name), left))
                return common, call(op, *rewritten)
    return ZERO, e
