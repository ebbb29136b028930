"""Symbolic derivatives of rate laws."""

from collections.abc import Callable

from sbml_tpa.deadline import check_deadline
from sbml_tpa.formulas.expression import (
    ONE,
    ZERO,
    Call,
    Expression,
    Number,
    add,
    call,
    divide,
    multiply,
    negate,
    power,
    subtract,
    symbols,
)
from sbml_tpa.formulas.operations import STEPS

# Half the step of the central difference for x!, whose derivative SBML cannot express.
FACTORIAL_STEP = 1e-5

_OUTER: dict[str, Callable[[Expression], Expression]] = {
    "exp": lambda u: call("exp", u),
    "ln": lambda u: divide(1, u),
    "abs": lambda u: call("piecewise", -1, call("lt", u, 0), 1),
    "sin": lambda u: call("cos", u),
    "cos": lambda u: negate(call("sin", u)),
    "tan": lambda u: power(call("cos", u), -2),
    "sinh": lambda u: call("cosh", u),
    "cosh": lambda u: call("sinh", u),
    "tanh": lambda u: power(call("cosh", u), -2),
    "arcsin": lambda u: power(subtract(1, power(u, 2)), -0.5),
    "arccos": lambda u: negate(power(subtract(1, power(u, 2)), -0.5)),
    "arctan": lambda u: divide(1, add(1, power(u, 2))),
    "arcsinh": lambda u: power(add(power(u, 2), 1), -0.5),
    "arccosh": lambda u: power(subtract(power(u, 2), 1), -0.5),
    "arctanh": lambda u: divide(1, subtract(1, power(u, 2))),
    "factorial": lambda u: divide(
        subtract(
            call("factorial", add(u, FACTORIAL_STEP)), call("factorial", add(u, -FACTORIAL_STEP))
        ),
        2 * FACTORIAL_STEP,
    ),
}


def derivative(e: Expression, name: str) -> Expression:
    """∂e/∂name. Jumps, such as those of a comparison or of floor, count as flat."""
    check_deadline()
    if name not in symbols(e):
        return ZERO
    if not isinstance(e, Call):
        return ONE
    if e.op in STEPS:
        return ZERO
    args = e.args
    slopes = [derivative(arg, name) for arg in args]
    match e.op:
        case "+":
            return add(*slopes)
        case "*":
            moving = [i for i, slope in enumerate(slopes) if slope != ZERO]
            return add(*[multiply(*args[:i], slopes[i], *args[i + 1 :]) for i in moving])
        case "/":
            return divide(subtract(slopes[0], multiply(e, slopes[1])), args[1])
        case "^":
            return _of_power(e, slopes[0], slopes[1])
        case "rem":
            return subtract(slopes[0], multiply(call("quotient", *args), slopes[1]))
        case "piecewise":
            return call("piecewise", *[args[i] if i % 2 else s for i, s in enumerate(slopes)])
        case "max" | "min":
            pairs = zip(slopes[:-1], args[:-1], strict=True)
            cases = [part for slope, arg in pairs for part in (slope, call("eq", arg, e))]
            return call("piecewise", *cases, slopes[-1])
    return multiply(_OUTER[e.op](args[0]), slopes[0])


def _of_power(e: Call, base_slope: Expression, exponent_slope: Expression) -> Expression:
    base, exponent = e.args
    slope = multiply(exponent, power(base, subtract(exponent, 1)), base_slope)
    if not isinstance(base_slope, Number):
        # (x/K)^n does not move with K at x = 0, though for n < 1 the formula gives ∞·0.
        flat = call("and", call("eq", base, 0), call("eq", base_slope, 0))
        if not (isinstance(exponent, Number) and exponent.value >= 1):
            slope = call("piecewise", 0, flat, slope)
    if exponent_slope == ZERO:
        return slope
    # x^n·ln x tends to 0 with x.
    logarithm = call("piecewise", 0, call("eq", base, 0), call("ln", base))
    return add(slope, multiply(e, logarithm, exponent_slope))
