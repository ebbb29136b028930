"""Many expressions as one list of operations, for callers that evaluate them thousands of times."""

import operator
from collections.abc import Callable, Sequence
from functools import partial
from typing import Any

import numpy as np

from sbml_tpa.formulas.expression import Call, Expression, Number, Symbol, evaluate

_ARITHMETIC = {"+": operator.add, "*": operator.mul, "/": operator.truediv, "^": operator.pow}


class Tape:
    """Evaluates `outputs` as functions of the symbols `inputs`, each shared subexpression once."""

    def __init__(self, inputs: Sequence[str], outputs: Sequence[Expression]) -> None:
        self._slots: dict[Expression, int] = {Symbol(name): i for i, name in enumerate(inputs)}
        self._memory: list[Any] = [None] * len(inputs)
        self._steps: list[tuple[int, Callable[..., Any], tuple[int, ...]]] = []
        self._outputs = [self._record(output) for output in outputs]

    def __call__(self, inputs: Sequence[Any]) -> list[Any]:
        """The outputs, for NumPy scalars or arrays that broadcast. Undefined values are NaN."""
        memory = self._memory.copy()
        memory[: len(inputs)] = inputs
        with np.errstate(all="ignore"):
            for target, function, slots in self._steps:
                if len(slots) == 2:
                    memory[target] = function(memory[slots[0]], memory[slots[1]])
                else:
                    memory[target] = function(*[memory[slot] for slot in slots])
        return [memory[slot] for slot in self._outputs]

    def _record(self, expression: Expression) -> int:
        if expression not in self._slots:
            if isinstance(expression, Number):
                self._memory.append(np.float64(expression.value))
                self._slots[expression] = len(self._memory) - 1
            else:
                assert isinstance(expression, Call), f"{expression} is not an input"
                self._slots[expression] = self._record_call(expression)
        return self._slots[expression]

    def _record_call(self, call: Call) -> int:
        slots = [self._record(argument) for argument in call.args]
        if call.op not in _ARITHMETIC:
            placeholders = tuple(Symbol(str(i)) for i in range(len(slots)))
            return self._append(partial(_apply, Call(call.op, placeholders)), tuple(slots))
        result = slots[0]
        for slot in slots[1:]:
            result = self._append(_ARITHMETIC[call.op], (result, slot))
        return result

    def _append(self, function: Callable[..., Any], slots: tuple[int, ...]) -> int:
        self._memory.append(None)
        self._steps.append((len(self._memory) - 1, function, slots))
        return len(self._memory) - 1


def _apply(call: Call, *arguments: Any) -> Any:
    return evaluate(call, {str(i): argument for i, argument in enumerate(arguments)})[()]
