"""Interval arithmetic: bounds on a formula over many boxes at once. NaN stands for no bound."""

from collections.abc import Mapping
from functools import reduce
from typing import Any, TypeAlias

import numpy as np

from sbml_tpa.formulas.expression import CANCELLATION, Expression, Number, Symbol
from sbml_tpa.formulas.operations import OPERATIONS, RELATIONS

Interval: TypeAlias = tuple[Any, Any]

# Operations that never fall as an argument rises, wherever they are defined.
_RISING = {"exp", "ln", "floor", "ceiling", "min", "max", "sinh", "tanh"}
_RISING |= {"arcsin", "arctan", "arcsinh", "arccosh", "arctanh"}


def enclose(e: Expression, box: Mapping[str, Interval]) -> Interval:
    """(low, high) around every value that `evaluate` gives with each symbol in its interval."""
    if isinstance(e, Number):
        return e.value, e.value
    if isinstance(e, Symbol):
        return box[e.name]
    args = [enclose(arg, box) for arg in e.args]
    with np.errstate(all="ignore"):
        low, high = _apply(e.op, args)
        # One end is not a bound if the formula may be undefined at the other.
        undefined = np.isnan(low) | np.isnan(high)
        return np.where(undefined, np.nan, low), np.where(undefined, np.nan, high)


def _apply(op: str, args: list[Interval]) -> Interval:
    function, (lows, highs) = OPERATIONS[op].function, zip(*args, strict=True)
    if op in _RISING:
        return function(*lows), function(*highs)
    if op in RELATIONS:
        return _compared(op, *args)
    if op == "+":
        low, high = function(*lows), function(*highs)
        # `evaluate` rounds a sum this small to zero.
        small = CANCELLATION * sum(np.maximum(np.abs(a), np.abs(b)) for a, b in args)
        return (
            np.where(low < small, np.minimum(low, 0), low),
            np.where(high > -small, np.maximum(high, 0), high),
        )
    if op == "*":
        return reduce(lambda a, b: _corners(np.multiply, a, b, True), args)
    if op == "/":
        return _corners(function, args[0], args[1], (lows[1] > 0) | (highs[1] < 0))
    if op == "abs":
        return _magnitude(args[0])
    if op == "^":
        constant = lows[1] == highs[1]
        even, odd = (constant & (np.mod(lows[1], 2) == rest) for rest in (0, 1))
        base = (
            tuple(np.where(even, _magnitude(args[0]), args[0])) if np.ndim(even) == 0 else args[0]
        )
        return _corners(function, base, args[1], (base[0] >= 0) | (odd & (lows[1] > 0)))
    if op in ("sin", "cos"):
        return _wave(*(end + (op == "cos") * np.pi / 2 for end in args[0]))
    if op == "cosh":
        return tuple(map(function, _magnitude(args[0])))
    if op == "quotient":
        return tuple(map(np.trunc, _apply("/", args)))
    if op == "rem":
        first, last = _apply("quotient", args)
        size = _magnitude(args[1])[1]
        low, high = _apply("+", [args[0], _apply("*", [(-first, -first), args[1]])])
        wraps = first < last
        return np.where(wraps, -size * (lows[0] < 0), low), np.where(wraps, size, high)
    if op == "piecewise":
        return reduce(_chosen, list(zip(args[:-1:2], args[1::2], strict=True))[::-1], args[-1])
    return _joined(op, [_compared("neq", arg, (0, 0)) for arg in args])


def _wave(low: Any, high: Any) -> Interval:
    """Of the sine."""
    ends = np.sin(low), np.sin(high)
    trough, crest = (
        np.floor(high / (2 * np.pi) - turn) >= low / (2 * np.pi) - turn for turn in (0.75, 0.25)
    )
    least, most = np.minimum(*ends) - CANCELLATION, np.maximum(*ends) + CANCELLATION
    return np.where(trough, -1.0, least), np.where(crest, 1.0, most)


def _chosen(other: Interval, case: tuple[Interval, Interval]) -> Interval:
    """A value where its condition holds, and the `other` elsewhere."""
    value, (surely, perhaps) = case[0], _compared("neq", case[1], (0, 0))
    hull = np.minimum(value[0], other[0]), np.maximum(value[1], other[1])
    low, high = (
        np.where(surely, own, np.where(perhaps, both, rest))
        for own, both, rest in zip(value, hull, other, strict=True)
    )
    return low, high


def _joined(op: str, truths: list[Interval]) -> Interval:
    lows, highs = zip(*truths, strict=True)
    if op == "not":
        return 1 - highs[0], 1 - lows[0]
    if op in ("and", "or"):
        return OPERATIONS[op].function(*lows), OPERATIONS[op].function(*highs)
    return np.nan, np.nan


def _corners(function: Any, a: Interval, b: Interval, monotone: Any) -> Interval:
    """The extremes of a function that is monotone in each argument lie at the corners."""
    values = [function(x, y) for x in a for y in b]
    low, high = reduce(np.minimum, values), reduce(np.maximum, values)
    return np.where(monotone & np.isfinite(high - low), low, np.nan), high


def _magnitude(a: Interval) -> Interval:
    return np.maximum(np.maximum(a[0], -a[1]), 0), np.maximum(-a[0], a[1])


def _compared(op: str, a: Interval, b: Interval) -> Interval:
    """Whether it surely holds, and whether it may."""
    if op in ("lt", "leq"):
        a, b = b, a
    if op in ("gt", "lt"):
        always, never = np.greater(a[0], b[1]), np.less_equal(a[1], b[0])
    elif op in ("geq", "leq"):
        always, never = np.greater_equal(a[0], b[1]), np.less(a[1], b[0])
    else:
        equal, apart = np.equal(a[0], b[1]) & (a[1] == b[0]), np.less(a[1], b[0]) | (b[1] < a[0])
        always, never = (equal, apart) if op == "eq" else (apart, equal)
    return always * 1.0, ~never * 1.0
