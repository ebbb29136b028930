"""Many expressions as one list of operations, for callers that evaluate them thousands of times.

`expression.evaluate` walks a tree with the same `OPERATIONS` instead. That needs no set-up, and it
rounds a difference that cancels to exactly zero, which decides whether a reaction can fire.
"""

import operator
from collections.abc import Sequence
from functools import reduce
from typing import Any

import numpy as np

from sbml_tpa.formulas.expression import Call, Expression, Number, Symbol
from sbml_tpa.formulas.operations import OPERATIONS

# On scalars, Python's operators are several times quicker than NumPy's functions.
_OPERATORS = {"+": operator.add, "*": operator.mul, "/": operator.truediv, "^": operator.pow}


class Program:
    """`lines` (operation, target, operands) that compute each distinct subexpression once.

    Targets and operands number the cells of `memory`, which starts with the inputs. A line has
    one or two operands, or three for piecewise.
    """

    def __init__(self, inputs: Sequence[str]) -> None:
        self.memory = [0.0] * len(inputs)
        self.lines: list[tuple[str, int, tuple[int, ...]]] = []
        self._cells: dict[Expression, int] = {Symbol(name): i for i, name in enumerate(inputs)}

    def cell(self, e: Expression) -> int:
        """Where the value of `e` will be. The lines that it needs are added."""
        if e not in self._cells:
            if isinstance(e, Number):
                self._cells[e] = self._allocate(e.value)
            else:
                assert isinstance(e, Call), f"{e} is not an input"
                self._cells[e] = self._call(e.op, e.args)
        return self._cells[e]

    def _call(self, op: str, args: tuple[Expression, ...]) -> int:
        cells = [self.cell(arg) for arg in args]
        if op == "piecewise":
            pairs = reversed(list(zip(cells[:-1:2], cells[1::2], strict=True)))
            return reduce(lambda other, pair: self._emit(op, *pair, other), pairs, cells[-1])
        if len(cells) > 1 or op in ("+", "*", "max", "min"):
            return reduce(lambda left, right: self._emit(op, left, right), cells)
        return self._emit("or" if op in ("and", "xor") else op, cells[0])

    def _emit(self, op: str, *cells: int) -> int:
        self.lines.append((op, target := self._allocate(0.0), cells))
        return target

    def _allocate(self, value: float) -> int:
        self.memory.append(value)
        return len(self.memory) - 1


class Tape:
    """Runs the Program of `outputs` with NumPy, as functions of the symbols `inputs`."""

    def __init__(self, inputs: Sequence[str], outputs: Sequence[Expression]) -> None:
        program = Program(inputs)
        self._outputs = [program.cell(output) for output in outputs]
        self._memory: list[Any] = list(np.array(program.memory))
        self._lines = [(_OPERATORS.get(op), op, to, cells) for op, to, cells in program.lines]

    def __call__(self, inputs: Sequence[Any]) -> list[Any]:
        """The outputs, for NumPy scalars or arrays that broadcast. Undefined values are NaN."""
        memory = self._memory.copy()
        memory[: len(inputs)] = inputs
        with np.errstate(all="ignore"):
            for quick, op, target, cells in self._lines:
                if quick:
                    memory[target] = quick(memory[cells[0]], memory[cells[1]])
                else:
                    result = OPERATIONS[op].function(*[memory[cell] for cell in cells])
                    memory[target] = np.asarray(result)[()]
        return [memory[cell] for cell in self._outputs]
