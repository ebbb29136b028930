"""Python's operators and NumPy's functions, as the formulas that they build."""

from collections.abc import Callable, Sequence
from functools import partial
from typing import Any, Self

import numpy as np

from sbml_tpa.formulas.expression import Expression, call, divide, negate, power, subtract

# For each function: how it builds its formula, and its label.
_FUNCTIONS: dict[np.ufunc, tuple[Callable[..., Expression], str]] = {
    np.add: (partial(call, "+"), "{} + {}"),
    np.subtract: (subtract, "{} - {}"),
    np.multiply: (partial(call, "*"), "{} * {}"),
    np.divide: (partial(call, "/"), "{} / {}"),
    np.power: (partial(call, "^"), "{}^{}"),
    np.negative: (negate, "-{}"),
    np.absolute: (partial(call, "abs"), "|{}|"),
    np.exp: (partial(call, "exp"), "exp({})"),
    np.log: (partial(call, "ln"), "log({})"),
    np.log10: (lambda a: divide(call("ln", a), float(np.log(10))), "log10({})"),
    np.sqrt: (lambda a: power(a, 0.5), "sqrt({})"),
    np.square: (lambda a: power(a, 2), "{}^2"),
    np.minimum: (partial(call, "min"), "min({}, {})"),
    np.maximum: (partial(call, "max"), "max({}, {})"),
}


class Arithmetic:
    """Sends every operation to `_combine`."""

    def _combine(
        self, build: Callable[..., Expression], template: str, operands: Sequence[Any]
    ) -> Any:
        raise NotImplementedError

    def __array_ufunc__(self, function: np.ufunc, method: str, *inputs: Any, **options: Any) -> Any:
        if function not in _FUNCTIONS or method != "__call__" or options:
            return NotImplemented
        operands = [x.item() if isinstance(x, np.ndarray) and not x.ndim else x for x in inputs]
        return self._combine(*_FUNCTIONS[function], operands)

    def __add__(self, other: Self | float) -> Self:
        return self._combine(*_FUNCTIONS[np.add], (self, other))

    def __radd__(self, other: float) -> Self:
        return self._combine(*_FUNCTIONS[np.add], (other, self))

    def __sub__(self, other: Self | float) -> Self:
        return self._combine(*_FUNCTIONS[np.subtract], (self, other))

    def __rsub__(self, other: float) -> Self:
        return self._combine(*_FUNCTIONS[np.subtract], (other, self))

    def __mul__(self, other: Self | float) -> Self:
        return self._combine(*_FUNCTIONS[np.multiply], (self, other))

    def __rmul__(self, other: float) -> Self:
        return self._combine(*_FUNCTIONS[np.multiply], (other, self))

    def __truediv__(self, other: Self | float) -> Self:
        return self._combine(*_FUNCTIONS[np.divide], (self, other))

    def __rtruediv__(self, other: float) -> Self:
        return self._combine(*_FUNCTIONS[np.divide], (other, self))

    def __pow__(self, other: Self | float) -> Self:
        return self._combine(*_FUNCTIONS[np.power], (self, other))

    def __rpow__(self, other: float) -> Self:
        return self._combine(*_FUNCTIONS[np.power], (other, self))

    def __neg__(self) -> Self:
        return self._combine(*_FUNCTIONS[np.negative], (self,))

    def __abs__(self) -> Self:
        return self._combine(*_FUNCTIONS[np.absolute], (self,))
