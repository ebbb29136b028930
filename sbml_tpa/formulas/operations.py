"""What each operation of a rate law computes, on arrays of floats. Truth values are 0 and 1."""

from collections.abc import Callable
from functools import reduce
from typing import Any, NamedTuple

import numpy as np


class Operation(NamedTuple):
    function: Callable[..., Any]
    arity: int | None  # None: one argument or more


def _factorial(x: Any) -> Any:
    from scipy.special import gamma

    return gamma(x + 1)


def _piecewise(*args: Any) -> Any:
    """(value, condition, ..., otherwise): the first value whose condition holds."""
    result = args[-1]
    for index in range(len(args) - 3, -1, -2):
        result = np.where(args[index + 1] != 0, args[index], result)
    return result


def _folded(function: Callable[..., Any]) -> Operation:
    return Operation(lambda *args: reduce(function, args), None)


def _relation(function: Callable[..., Any]) -> Operation:
    return Operation(lambda a, b: function(a, b) * 1.0, 2)


def _connective(function: Callable[..., Any]) -> Operation:
    return Operation(lambda *args: reduce(function, [arg != 0 for arg in args]) * 1.0, None)


_NUMPY_NAMES = (
    "exp abs floor sin cos tan sinh cosh tanh arcsin arccos arctan arcsinh arccosh arctanh"
)

OPERATIONS: dict[str, Operation] = {
    "+": _folded(np.add),
    "*": _folded(np.multiply),
    "/": Operation(np.divide, 2),
    "^": Operation(np.power, 2),
    **{name: Operation(getattr(np, name), 1) for name in _NUMPY_NAMES.split()},
    "ln": Operation(np.log, 1),
    "ceiling": Operation(np.ceil, 1),
    "factorial": Operation(_factorial, 1),
    "max": _folded(np.maximum),
    "min": _folded(np.minimum),
    "quotient": Operation(lambda a, b: np.trunc(np.divide(a, b)), 2),
    "rem": Operation(np.fmod, 2),
    "eq": _relation(np.equal),
    "neq": _relation(np.not_equal),
    "gt": _relation(np.greater),
    "geq": _relation(np.greater_equal),
    "lt": _relation(np.less),
    "leq": _relation(np.less_equal),
    "and": _connective(np.logical_and),
    "or": _connective(np.logical_or),
    "xor": _connective(np.logical_xor),
    "not": Operation(lambda a: np.equal(a, 0) * 1.0, 1),
    "piecewise": Operation(_piecewise, None),
}

RELATIONS = frozenset({"eq", "neq", "gt", "geq", "lt", "leq"})
CONNECTIVES = frozenset({"and", "or", "xor", "not"})

# Operations that are constant between jumps.
STEPS = RELATIONS | CONNECTIVES | {"floor", "ceiling", "quotient"}
