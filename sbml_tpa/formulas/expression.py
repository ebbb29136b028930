"""Rate laws as immutable trees, which are data and never code.

Build them with `call` and its shorthands, which fold constants and flatten sums and products.
There is no minus: a - b is a + (-1)·b. `operations.OPERATIONS` lists the operations.
"""

import math
from collections.abc import Iterator, Mapping, Sequence
from dataclasses import dataclass, field
from typing import Any, TypeAlias

import numpy as np
from numpy.typing import ArrayLike

from sbml_tpa.arrays import Floats
from sbml_tpa.errors import ModelError
from sbml_tpa.formulas.operations import OPERATIONS

# Trees are walked by recursion, at up to five of Python's 1000 frames a level.
MAX_DEPTH = 120
# Definitions that each use the one before twice grow exponentially when they are expanded.
MAX_SIZE = 100_000
# A difference this small beside its terms is rounding error: 0.3 - 3·0.1 free places are none.
CANCELLATION = 4 * float(np.finfo(float).eps)


@dataclass(frozen=True)
class Number:
    value: float

    def __post_init__(self) -> None:
        object.__setattr__(self, "value", float(self.value))


@dataclass(frozen=True)
class Symbol:
    name: str


@dataclass(frozen=True)
class Call:
    op: str
    args: tuple["Expression", ...]
    names: frozenset[str] = field(init=False, repr=False, compare=False)
    size: int = field(init=False, repr=False, compare=False)
    depth: int = field(init=False, repr=False, compare=False)

    def __post_init__(self) -> None:
        calls = [arg for arg in self.args if isinstance(arg, Call)]
        size = 1 + len(self.args) + sum(arg.size - 1 for arg in calls)
        depth = 1 + max((arg.depth for arg in calls), default=0)
        if depth > MAX_DEPTH:
            raise ModelError(f"a formula is nested deeper than the limit of {MAX_DEPTH} levels")
        if size > MAX_SIZE:
            raise ModelError(f"a formula expands to more than the limit of {MAX_SIZE:,} terms")
        object.__setattr__(self, "size", size)
        object.__setattr__(self, "depth", depth)
        object.__setattr__(self, "names", frozenset().union(*map(symbols, self.args)))


Expression: TypeAlias = Number | Symbol | Call

ZERO, ONE, MINUS_ONE = Number(0), Number(1), Number(-1)


def symbols(e: Expression) -> frozenset[str]:
    """The names that `e` uses."""
    if isinstance(e, Call):
        return e.names
    return frozenset((e.name,)) if isinstance(e, Symbol) else frozenset()


def walk(e: Expression) -> Iterator[Expression]:
    """`e` and all of its subexpressions, outermost first."""
    pending = [e]
    while pending:
        yield (node := pending.pop())
        if isinstance(node, Call):
            pending.extend(reversed(node.args))


def operands(e: Expression, op: str) -> tuple[Expression, ...]:
    """The arguments of `e` if its operation is `op`, else `e` alone."""
    return e.args if isinstance(e, Call) and e.op == op else (e,)


def is_negated(e: Expression) -> bool:
    """Whether `e` is written with a leading minus."""
    while isinstance(e, Call) and e.op in ("*", "/"):
        e = e.args[0]
    return isinstance(e, Number) and e.value < 0


def evaluate(e: Expression, values: Mapping[str, ArrayLike]) -> Floats:
    """The value of `e`, in the broadcast shape of the symbols that it uses."""
    arrays = {name: np.asarray(values[name], dtype=float) for name in symbols(e)}
    with np.errstate(all="ignore"):
        return np.asarray(_evaluate(e, arrays))


def evaluate_all(
    expressions: Sequence[Expression], values: Mapping[str, ArrayLike], shape: tuple[int, ...] = ()
) -> Floats:
    """The values side by side, broadcast with `shape`: (..., expressions)."""
    columns = [evaluate(e, values) for e in expressions]
    shape = np.broadcast_shapes(shape, *{column.shape for column in columns})
    result = np.empty((*shape, len(columns)))
    for index, column in enumerate(columns):
        result[..., index] = column
    return result


def _evaluate(e: Expression, arrays: Mapping[str, Floats]) -> Any:
    if isinstance(e, Number):
        return e.value
    if isinstance(e, Symbol):
        return arrays[e.name]
    args = [_evaluate(arg, arrays) for arg in e.args]
    result = OPERATIONS[e.op].function(*args)
    if e.op == "+" and any(map(is_negated, e.args)):
        return np.where(abs(result) < CANCELLATION * sum(map(abs, args)), 0.0, result)
    return result


def substitute(e: Expression, replacements: Mapping[str, Expression | float]) -> Expression:
    """`e` with symbols replaced, all at once, and constants folded."""
    if isinstance(e, Symbol):
        return _as_expression(replacements.get(e.name, e))
    if isinstance(e, Number) or not any(name in replacements for name in e.names):
        return e
    return call(e.op, *[substitute(arg, replacements) for arg in e.args])


def call(op: str, *arguments: Expression | float) -> Expression:
    """The operation `op` on the arguments, simplified."""
    args = tuple(map(_as_expression, arguments))
    if op == "+":
        return _sum(args)
    if op == "*":
        return _product(args)
    if all(isinstance(arg, Number) for arg in args):
        return Number(float(evaluate(Call(op, args), {})))
    if op == "piecewise":
        return _piecewise(args)
    if op in ("/", "^") and args[1] == ONE:
        return args[0]
    if op == "/" and args[0] == ZERO:
        return ZERO
    if op == "^" and args[1] == ZERO:
        return ONE
    return Call(op, args)


def add(*terms: Expression | float) -> Expression:
    return call("+", *terms)


def multiply(*factors: Expression | float) -> Expression:
    return call("*", *factors)


def negate(e: Expression | float) -> Expression:
    return multiply(MINUS_ONE, e)


def subtract(a: Expression | float, b: Expression | float) -> Expression:
    return add(a, negate(b))


def divide(a: Expression | float, b: Expression | float) -> Expression:
    return call("/", a, b)


def power(base: Expression | float, exponent: Expression | float) -> Expression:
    return call("^", base, exponent)


def _as_expression(e: Expression | float) -> Expression:
    return e if isinstance(e, Number | Symbol | Call) else Number(e)


def _flatten(op: str, args: Sequence[Expression]) -> tuple[list[float], list[Expression]]:
    flat = [operand for arg in args for operand in operands(arg, op)]
    numbers = [arg.value for arg in flat if isinstance(arg, Number)]
    return numbers, [arg for arg in flat if not isinstance(arg, Number)]


def _sum(args: Sequence[Expression]) -> Expression:
    numbers, terms = _flatten("+", args)
    constant = sum(numbers)
    if abs(constant) < CANCELLATION * sum(map(abs, numbers)):
        constant = 0
    if constant != 0 or not terms:
        terms.insert(0 if terms and is_negated(terms[0]) else len(terms), Number(constant))
    return terms[0] if len(terms) == 1 else Call("+", tuple(terms))


def _product(args: Sequence[Expression]) -> Expression:
    numbers, factors = _flatten("*", args)
    constant = math.prod(numbers)
    if constant == 0:
        return ZERO
    if constant != 1 or not factors:
        factors.insert(0, Number(constant))
    return factors[0] if len(factors) == 1 else Call("*", tuple(factors))


def _piecewise(args: Sequence[Expression]) -> Expression:
    kept: list[Expression] = []
    otherwise = args[-1]
    for value, condition in zip(args[:-1:2], args[1::2], strict=True):
        if not isinstance(condition, Number):
            kept += [value, condition]
        elif condition.value != 0:
            otherwise = value
            break
    if all(value == otherwise for value in kept[::2]):
        return otherwise
    return Call("piecewise", (*kept, *operands(otherwise, "piecewise")))
