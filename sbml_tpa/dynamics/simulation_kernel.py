"""The compiled loop of Gillespie's direct method, and the interpreter of its rate laws.

An instruction is (code, target, first, second, third), whose last four number cells of a memory.
The operations are those of `OPERATIONS`, written again because Numba cannot call through a table.
"""

import math

import numpy as np

from sbml_tpa.arrays import Floats, Integers
from sbml_tpa.compiled import compiled

# The position of a name is its code. "fma" is a·b + c, and "piecewise" is a if b holds, else c.
INSTRUCTIONS = (
    *("*", "fma", "+", "/", "^", "piecewise", "max", "min", "quotient", "rem"),
    *("eq", "neq", "gt", "geq", "lt", "leq", "and", "or", "xor", "not"),
    *("exp", "ln", "abs", "floor", "ceiling", "factorial", "sin", "cos", "tan"),
    *("sinh", "cosh", "tanh", "arcsin", "arccos", "arctan", "arcsinh", "arccosh", "arctanh"),
)
RUNNING, FULL, STOPPED, NOT_FINITE = range(4)


def encode(lines: list[tuple[str, int, tuple[int, ...]]]) -> Integers:
    """The instructions (lines, 5) of a Program's lines. Operands repeat to fill three places."""
    rows = [(INSTRUCTIONS.index(op), target, *(cells * 3)[:3]) for op, target, cells in lines]
    return np.array(rows, dtype=np.uint32).reshape(-1, 5)


@compiled(error_model="numpy")
def uncommon(code: int, a: float, b: float, c: float) -> float:
    if code == 4:
        return a**b
    if code == 5:
        return a if b != 0 else c
    if code < 10:
        if code < 8:
            return np.maximum(a, b) if code == 6 else np.minimum(a, b)
        return np.trunc(a / b) if code == 8 else np.fmod(a, b)
    if code < 20:
        p, q = a != 0, b != 0
        truths = (a == b, a != b, a > b, a >= b, a < b, a <= b, p and q, p or q, p != q, not p)
        return 1.0 if truths[code - 10] else 0.0
    if code < 22:
        return np.exp(a) if code == 20 else np.log(a)
    if code < 25:
        return (np.abs(a), np.floor(a), np.ceil(a))[code - 22]
    if code == 25:
        return math.gamma(a + 1)
    if code < 32:
        return (np.sin(a), np.cos(a), np.tan(a), np.sinh(a), np.cosh(a), np.tanh(a))[code - 26]
    if code < 35:
        return (np.arcsin(a), np.arccos(a), np.arctan(a))[code - 32]
    return (np.arcsinh(a), np.arccosh(a), np.arctanh(a))[code - 35]


@compiled(error_model="numpy", inline="always")
def execute(program: Integers, first: int, last: int, memory: Floats) -> None:
    for line in range(first, last):
        code, a, b = program[line, 0], memory[program[line, 2]], memory[program[line, 3]]
        if code == 0:
            result = a * b
        elif code == 1:
            result = a * b + memory[program[line, 4]]
        elif code == 2:
            result = a + b
        elif code == 3:
            result = a / b
        else:
            result = uncommon(code, a, b, memory[program[line, 4]])
        memory[program[line, 1]] = result


@compiled(error_model="numpy", nogil=True)
def advance(
    program: Integers,
    starts: Integers,
    outputs: Integers,
    memory: Floats,
    random: np.random.Generator,
    record: Integers,
    filled: int,
    interval: float,
    time: float,
    max_events: int,
) -> tuple[int, int, float, int]:
    """Fire reactions, and write the counts at time i·interval into row i of `record`.

    Lines starts[0]:starts[1] of the program compute every propensity, at `outputs`. Lines
    starts[j + 1]:starts[j + 2] fire reaction j and update what depends on it. Returns the status,
    the rows filled, the time and the number of events.
    """
    cumulative = np.empty(len(outputs))
    execute(program, starts[0], starts[1], memory)
    for event in range(max_events):
        total = 0.0
        for j in range(len(outputs)):
            propensity = memory[outputs[j]]
            total += 0.0 if propensity < 0 else propensity
            cumulative[j] = total
        if not 0 < total < np.inf:
            return STOPPED if total == 0 else NOT_FINITE, filled, time, event
        time += random.standard_exponential() / total
        while filled * interval < time:
            for axis in range(record.shape[1]):
                record[filled, axis] = memory[axis]
            filled += 1
            if filled == len(record):  # waiting times have no memory, so this one can be dropped
                return FULL, filled, (filled - 1) * interval, event
        threshold, chosen = random.random() * total, 0
        for j in range(len(outputs) - 1):
            chosen += cumulative[j] <= threshold
        execute(program, starts[chosen + 1], starts[chosen + 2], memory)
    return RUNNING, filled, time, max_events
