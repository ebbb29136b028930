"""The compiled loop of Gillespie's method over a given time, for many cells in turn."""

import numpy as np

from sbml_tpa.arrays import Flags, Floats, Integers
from sbml_tpa.compiled import compiled
from sbml_tpa.dynamics.simulation_kernel import execute

RUNNING, FINISHED, TRIGGERED, BAD_LAW = range(4)


@compiled(error_model="numpy", nogil=True)
def advance(
    code: tuple[Integers, Integers, Integers, Integers],
    memory: Floats,
    random: np.random.Generator,
    shared: Floats,
    is_timed: bool,
    slots: Integers,
    cells: tuple[Floats, Floats, Integers, Integers, Flags],
    record: Floats,
    most: int,
) -> int:
    """Fire up to `most` reactions, and return how many.

    `code` is the program, the starts of its parts, and the places of the propensities and of the
    triggers. `shared` (knots, symbols) has the inputs, with time first. At a knot whose slot is
    not −1, the counts go into that row of `record` (slots, cells, axes). `cells` has the state of
    each, its time, its next knot, its status, and the triggers as they were before it stopped.
    """
    program, starts, outputs, triggers = code
    states, times, knots, statuses, held = cells
    width, cumulative, fired = states.shape[1], np.empty(len(outputs)), 0
    for cell in range(len(states)):
        if statuses[cell] != RUNNING:
            continue
        for i in range(width):
            memory[i] = states[cell, i]
        time, knot, total, is_fresh = times[cell], knots[cell], 0.0, False
        while statuses[cell] == RUNNING and fired < most:
            end = shared[knot, 0]
            if time < end:
                if is_timed or not is_fresh:
                    # The inputs are taken at the middle of the wait that is to be expected.
                    ahead = (end - time if total * (end - time) < 1 else 1 / total) / 2
                    share = (end - time - ahead) / (end - shared[knot - 1, 0])
                    for i in range(shared.shape[1]):
                        memory[width + i] = shared[knot, i] + share * (
                            shared[knot - 1, i] - shared[knot, i]
                        )
                    execute(program, starts[0], starts[1], memory)
                    is_fresh = True
                total, lowest = 0.0, 0.0
                for j in range(len(outputs)):
                    propensity = memory[outputs[j]]
                    lowest = min(lowest, propensity)
                    total += 0.0 if propensity < 0 else propensity
                    cumulative[j] = total
                if not total < np.inf or lowest < -1e-9 * (total + 1):
                    statuses[cell] = BAD_LAW
                    break
                time += random.standard_exponential() / total
            if not time < end:
                if slots[knot] >= 0:
                    for i in range(record.shape[2]):
                        record[slots[knot], cell, i] = memory[i]
                time, knot = end, knot + 1
                statuses[cell] = FINISHED if knot == len(shared) else RUNNING
                continue
            threshold, chosen = random.random() * total, 0
            for j in range(len(outputs) - 1):
                chosen += cumulative[j] <= threshold
            for i in range(len(triggers)):
                held[i, cell] = memory[triggers[i]] != 0
            execute(program, starts[chosen + 1], starts[chosen + 2], memory)
            fired += 1
            for i in range(len(triggers)):
                if memory[triggers[i]] != 0 and not held[i, cell]:
                    statuses[cell] = TRIGGERED
        for i in range(width):
            states[cell, i] = memory[i]
        times[cell], knots[cell] = time, knot
        if fired >= most:
            break
    return fired
