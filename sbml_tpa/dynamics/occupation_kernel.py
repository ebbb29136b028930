"""Compiled loops for the long run: the time that a path spends at each count, and many paths."""

from typing import Any

import numpy as np

from sbml_tpa.arrays import Floats, Integers
from sbml_tpa.compiled import compiled
from sbml_tpa.dynamics.simulation_kernel import NOT_FINITE, RUNNING, STOPPED, advance, execute

# Bins are spaced like floating-point numbers, on both sides of an origin: each count has its own
# up to twice `OCTAVE`, and every further doubling has `OCTAVE` of them.
OCTAVE, DOUBLINGS = 256, 30
HALF = OCTAVE * (DOUBLINGS + 2)


@compiled(inline="always")
def _bin(offset: int) -> int:
    size, skipped = offset if offset >= 0 else ~offset, 0
    while size >= 2 * OCTAVE:
        size, skipped = size >> 1, skipped + OCTAVE
    index = min(skipped + size, HALF - 1)
    return HALF + (index if offset >= 0 else ~index)


def first_offsets(bins: Integers) -> Integers:
    """The least offset from the origin in each bin."""
    index = np.abs(bins - HALF)
    doublings = np.maximum(index // OCTAVE - 1, 0)
    return np.sign(bins - HALF) * ((index - OCTAVE * doublings) << doublings)


@compiled(error_model="numpy", nogil=True)
def occupy(
    program: Integers,
    starts: Integers,
    outputs: Integers,
    memory: Floats,
    random: np.random.Generator,
    native: Any,
    is_native: bool,
    moves: Integers,
    first_moves: Integers,
    offsets: Integers,
    times: Floats,
    samples: Floats,
    clock: Floats,
    events: int,
) -> int:
    """Fire `events` reactions as `advance` does, each after its mean waiting time.

    If it `is_native`, the function `native` stands for the program.
    Reaction j makes the `moves` (quantity, step) from `first_moves[j]` to the next one. A quantity
    is `offsets` from its origin, and `times` (quantities, 2·HALF) gains its stay in each bin.
    `samples` has the states at even times. `clock` has the time, their interval and their number.
    """
    cumulative, since = np.empty(len(outputs)), np.full(len(offsets), clock[0])
    time, interval, filled, status = clock[0], clock[1], int(clock[2]), RUNNING
    chosen, cells, sums = -1, memory.ctypes, cumulative.ctypes
    for _ in range(events):
        if is_native:
            total = native(cells, sums, chosen + 1)
        else:
            execute(program, starts[chosen + 1], starts[chosen + 2], memory)
            total = 0.0
            for j in range(len(outputs)):
                propensity = memory[outputs[j]]
                total += 0.0 if propensity < 0 else propensity
                cumulative[j] = total
        if not 0 < total < np.inf:
            status = STOPPED if total == 0 else NOT_FINITE
            break
        time += 1 / total
        while filled * interval < time:
            interval = interval or time / len(samples)
            for axis in range(samples.shape[1]):
                samples[filled, axis] = memory[axis]
            filled += 1
            if filled == len(samples):
                filled, interval = filled // 2, 2 * interval
                for row in range(filled):
                    for axis in range(samples.shape[1]):
                        samples[row, axis] = samples[2 * row, axis]
        threshold, chosen = random.random() * total, 0
        for j in range(len(outputs) - 1):
            chosen += cumulative[j] <= threshold
        for move in range(first_moves[chosen], first_moves[chosen + 1]):
            quantity = moves[move, 0]
            times[quantity, _bin(offsets[quantity])] += time - since[quantity]
            since[quantity] = time
            offsets[quantity] += moves[move, 1]
    if status == RUNNING:
        execute(program, starts[chosen + 1], starts[chosen + 2], memory)
    for quantity in range(len(offsets)):
        times[quantity, _bin(offsets[quantity])] += time - since[quantity]
    clock[0], clock[1], clock[2] = time, interval, filled
    return status


@compiled(error_model="numpy", nogil=True)
def advance_each(
    program: Integers,
    starts: Integers,
    outputs: Integers,
    memory: Floats,
    random: np.random.Generator,
    states: Integers,
    records: Integers,
    intervals: Floats,
    events: int,
) -> tuple[int, int, Floats]:
    """`advance` each of the `states` (runs, axes) in place, with `records` (runs, samples, axes).

    Returns the status, the events of all runs, and the time of each: infinite if it has stopped.
    """
    times, total, axes = np.zeros(len(states)), 0, states.shape[1]
    for run in range(len(states)):
        for axis in range(axes):
            memory[axis] = states[run, axis]
        status, filled, times[run], fired = advance(
            program, starts, outputs, memory, random, records[run], 0, intervals[run], 0.0, events
        )
        total += fired
        if status == NOT_FINITE:
            return status, total, times
        for axis in range(axes):
            states[run, axis] = memory[axis]
            for row in range(filled, records.shape[1]):
                records[run, row, axis] = memory[axis]
        if status == STOPPED:
            times[run] = np.inf
    return RUNNING, total, times
