"""Exact stochastic simulation (Gillespie 1977). Rate laws run as data, on a small interpreter."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from functools import reduce

import numpy as np
from numpy.typing import ArrayLike

from sbml_tpa.arrays import Floats, Integers
from sbml_tpa.background import interruptible
from sbml_tpa.deadline import check_deadline
from sbml_tpa.errors import ModelError
from sbml_tpa.formulas.expression import Call, Expression, Number, multiply, substitute
from sbml_tpa.formulas.tape import Program
from sbml_tpa.network.reduction import System

# Python gets control back after this many events, about a twentieth of a second.
CHUNK = 1_000_000


@dataclass(frozen=True, eq=False)
class Trajectory:
    """The `counts` (samples, axes) at times 0, `interval`, 2·`interval`, ...

    It is `stopped` if it reached a state in which nothing can fire.
    """

    counts: Integers
    interval: float
    events: int
    stopped: bool

    @property
    def times(self) -> Floats:
        return self.interval * np.arange(len(self.counts))


@interruptible()  # the first call may have to compile
def simulate(
    system: System,
    values: Mapping[str, float] | None = None,
    *,
    duration: float | None = None,
    events: int | None = None,
    samples: int = 100_000,
    start: ArrayLike | None = None,
    seed: int = 0,
) -> Trajectory:
    """Simulate from `start` (the initial counts) for `duration`, or until `events` have fired.

    With a duration there are `samples` states, fewer if the events run out first. Without one the
    interval is found on the way, and there are between half and all of `samples`. A negative law
    counts as zero.
    """
    from sbml_tpa.dynamics import simulation_kernel as kernel

    if (duration is None and events is None) or samples < 2 or (duration or 1) <= 0:
        raise ValueError("Give a positive duration or a number of events, and two samples or more.")
    point = {**system.values, **(values or {})}
    program, starts, outputs, memory = assemble(system, point)
    state = memory[: len(system.species)]
    state[:] = system.initial if start is None else start
    record = np.empty((samples, len(state)), dtype=np.int64)
    if duration is None:
        interval = 1 / (np.nansum(np.abs(system.propensities(state, point))) or 1.0) / samples
    else:
        interval = duration / (samples - 1)
    random, time, filled, fired, status = np.random.default_rng(seed), 0.0, 0, 0, kernel.RUNNING
    while status == kernel.RUNNING and (events is None or fired < events):
        check_deadline()
        chunk = CHUNK if events is None else min(CHUNK, int(events) - fired)
        status, filled, time, count = kernel.advance(
            program, starts, outputs, memory, random, record, filled, interval, time, chunk
        )
        fired += count
        if status == kernel.FULL and duration is None:
            status, filled, interval = kernel.RUNNING, (samples + 1) // 2, 2 * interval
            record[:filled] = record[::2]
    if status == kernel.NOT_FINITE:
        raise not_finite(system, memory, outputs)
    if status == kernel.STOPPED:
        last = filled + 1 if duration is None else samples
        record[filled:last], filled = state, last
    return Trajectory(record[:filled], float(interval), fired, status == kernel.STOPPED)


def not_finite(system: System, memory: Floats, outputs: Integers) -> ModelError:
    reaction = system.reactions[int(np.argmax(memory[outputs]))]
    where = ", ".join(f"{s} = {x:g}" for s, x in zip(system.species, memory, strict=False))
    return ModelError(
        f"The rate law of {reaction} is NaN or infinite at {where}, which a simulation "
        "reached. Give it a finite value there, for example with piecewise."
    )


def assemble(
    system: System,
    values: Mapping[str, float],
    inputs: Sequence[str] = (),
    triggers: Sequence[Expression] = (),
) -> tuple[Integers, Integers, Integers, Floats]:
    """The program, the starts of its parts, the cells of the propensities, and the memory.

    In the memory the `inputs` follow the counts. The cells of `triggers` follow the propensities'.
    """
    from sbml_tpa.dynamics import simulation_kernel as kernel

    code = FusedProgram((*system.species, *inputs))
    outputs = [code.cell(substitute(law, values)) for law in (*system.laws, *triggers)]
    parts = [code.lines]
    for change in system.changes:
        moved = np.flatnonzero(change).tolist()
        parts.append([("+", axis, (axis, code.cell(Number(change[axis])))) for axis in moved])
        stale = set(moved)
        for line in code.lines:
            if not stale.isdisjoint(line[2]):
                stale.add(line[1])
                parts[-1].append(line)
    return (
        kernel.encode([line for part in parts for line in part]),
        np.cumsum([0, *map(len, parts)]),
        np.array(outputs, dtype=np.uint32),
        np.array(code.memory),
    )


class FusedProgram(Program):
    """With small powers multiplied out and a·b + c as one line, which the kernel runs faster."""

    def _call(self, op: str, args: tuple[Expression, ...]) -> int:
        if op == "^" and isinstance(args[1], Number) and args[1].value in (2, 3, 4):
            op, args = "*", args[:1] * round(args[1].value)
        if op == "+":
            return reduce(self._add_term, args[1:], self.cell(args[0]))
        return super()._call(op, args)

    def _add_term(self, total: int, term: Expression) -> int:
        if isinstance(term, Call) and term.op == "*":
            rest = self.cell(multiply(*term.args[1:]))
            return self._emit("fma", self.cell(term.args[0]), rest, total)
        return self._emit("+", total, self.cell(term))
