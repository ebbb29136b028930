"""The interpreter's program as machine code, which long simulations repay many times over.

It is built from the instructions' numbers alone. No text of the model comes near the compiler.
"""

import ctypes
import threading
from collections.abc import Callable
from functools import lru_cache
from typing import Any

import numpy as np
from numba import cfunc, types
from numba.extending import intrinsic

from sbml_tpa.arrays import Integers
from sbml_tpa.dynamics.simulation_kernel import INSTRUCTIONS, uncommon

# With more lines or laws, the compiler would take seconds. Such a program is interpreted.
MOST_LINES, MOST_LAWS = 1500, 80

_NUMBERS = types.CPointer(types.float64)
_SIGNATURE = types.float64(_NUMBERS, _NUMBERS, types.int64)
_POINTER = ctypes.POINTER(ctypes.c_double)
# Of the same type, and never called.
NO_CODE = ctypes.CFUNCTYPE(ctypes.c_double, _POINTER, _POINTER, ctypes.c_int64)(lambda *_: 0.0)
_ARITHMETIC = {"*": "fmul", "+": "fadd", "/": "fdiv"}
_RELATIONS = {"eq": "==", "gt": ">", "geq": ">=", "lt": "<", "leq": "<="}
_FUNCTIONS = {"^": "pow", "exp": "exp", "ln": "log", "abs": "fabs", "floor": "floor"}
_compiling = threading.Lock()


def machine_code(program: Integers, starts: Integers, outputs: Integers) -> Any:
    """A function of (memory, cumulative, part), or None for a program that is too long.

    It runs that part of the program, and returns the total of the propensities. Their running sums
    go to `cumulative`.
    """
    if len(program) > MOST_LINES or len(outputs) > MOST_LAWS:
        return None
    with _compiling:
        return _compiled(tuple(map(tuple, program.tolist())), tuple(starts), tuple(outputs))


@lru_cache(maxsize=16)
def _compiled(program: tuple[Any, ...], starts: tuple[int, ...], outputs: tuple[int, ...]) -> Any:
    def build(context: Any, builder: Any, _: Any, arguments: Any) -> Any:
        memory, cumulative, part = arguments

        def cell(array: Any, index: int) -> Any:
            return builder.gep(array, [part.type(int(index))])

        end = builder.append_basic_block()
        switch = builder.switch(part, end)
        for number, (first, last) in enumerate(zip(starts, starts[1:], strict=False)):
            switch.add_case(number, block := builder.append_basic_block())
            builder.position_at_end(block)
            for code, target, *operands in program[first:last]:
                values = [builder.load(cell(memory, index)) for index in operands]
                builder.store(_operation(context, builder, code, *values), cell(memory, target))
            builder.branch(end)
        builder.position_at_end(end)
        laws = [builder.load(cell(memory, index)) for index in outputs]
        zero = laws[0].type(0)
        rates = [builder.select(builder.fcmp_ordered("<", a, zero), zero, a) for a in laws]
        for index, total in enumerate(_running_sums(rates, builder.fadd)):
            builder.store(total, cell(cumulative, index))
        return total

    @intrinsic
    def body(_: Any, memory: Any, cumulative: Any, part: Any) -> Any:
        return _SIGNATURE, build

    return cfunc(_SIGNATURE, error_model="numpy")(lambda a, b, c: body(a, b, c))


def _running_sums(terms: list[Any], add: Callable[[Any, Any], Any]) -> list[Any]:
    """By halves, so that the additions do not all wait for one another. A zero adds nothing."""
    if len(terms) == 1:
        return terms
    left, right = (_running_sums(half, add) for half in _halves(terms))
    return [*left, *(add(left[-1], each) for each in right)]


def _halves(terms: list[Any]) -> tuple[list[Any], list[Any]]:
    return terms[: len(terms) // 2], terms[len(terms) // 2 :]


def _operation(context: Any, builder: Any, code: int, a: Any, b: Any, c: Any) -> Any:
    op, number = INSTRUCTIONS[code], a.type
    if op in _ARITHMETIC:
        return getattr(builder, _ARITHMETIC[op])(a, b)
    if op == "fma":
        return builder.fadd(builder.fmul(a, b), c)
    if op == "piecewise":
        return builder.select(builder.fcmp_unordered("!=", b, number(0)), a, c)
    if op in _RELATIONS:
        return builder.uitofp(builder.fcmp_ordered(_RELATIONS[op], a, b), number)
    if op in _FUNCTIONS:
        function = builder.module.declare_intrinsic(f"llvm.{_FUNCTIONS[op]}", [number])
        return builder.call(function, [a, b] if op == "^" else [a])
    signature = types.float64(types.int64, *[types.float64] * 3)
    arguments = [context.get_constant(types.int64, np.int64(code)), a, b, c]
    return context.compile_internal(builder, _uncommon, signature, arguments)


def _uncommon(code: int, a: float, b: float, c: float) -> float:
    return uncommon(code, a, b, c)
