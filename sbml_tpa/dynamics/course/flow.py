"""The signals between two events: constant, or moved by their rate rules."""

from __future__ import annotations

import math
from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from itertools import pairwise
from typing import Any

import numpy as np

from sbml_tpa.arrays import Floats
from sbml_tpa.deadline import check_deadline
from sbml_tpa.dynamics.course.scan import Path, Scanner
from sbml_tpa.errors import ModelError
from sbml_tpa.formulas.tape import Tape
from sbml_tpa.network.inputs import Inputs, driven_parts
from sbml_tpa.network.names import listed

# Of the integrator, far below any `tol`. It gives up after so many steps in one piece.
RELATIVE, ABSOLUTE, MAX_STEPS = 1e-10, 1e-14, 20_000
# A signal is taken to be monotone over this share of one of its steps.
SAMPLES_PER_STEP = 4


@dataclass(frozen=True, eq=False)
class Signals:
    """A `Path` that starts at `shared`. The symbols at `places` follow `solution`."""

    shared: Floats
    places: Sequence[int] = ()
    solution: Any = None

    def __call__(self, times: Floats) -> Floats:
        found = np.multiply.outer(self.shared, np.ones(np.shape(times)))
        found[0] = times
        if self.solution is not None:
            found[self.places] = self.solution(times)
            found[1:, times <= self.shared[0]] = self.shared[1:, None]
        return found


class Flow:
    def __init__(self, inputs: Inputs, parameters: Sequence[str]) -> None:
        self._names, rates = list(inputs.rates), list(inputs.rates.values())
        self._places = [inputs.shared.index(name) for name in inputs.rates]
        self._rates = Tape((*inputs.shared, *parameters), rates)
        forcing = [part for e in rates for part in driven_parts(e, inputs.shared, inputs.rates)]
        self._forcing = Scanner(forcing, inputs.shared, parameters)

    def path(self, values: Mapping[str, float], shared: Floats, end: float) -> tuple[Path, Floats]:
        """From `shared` on, with times that resolve it.

        They stop short of `end` where a rule's forcing jumps, or where the integration fails.
        """
        held, start = Signals(shared), shared[0]
        if not self._names or end - start <= _least_step(start):
            return held, np.unique([start, end])
        from scipy.integrate import OdeSolution

        found = self._forcing.scan(held, values, np.linspace(start, end, 65))
        end = end if found.switch is None else found.switch
        times, steps = self._steps(values, shared, np.unique([start, *found.stops, end]))
        if not steps:
            return held, np.unique([start, end if end - start <= _least_step(start) else start])
        count = SAMPLES_PER_STEP * len(steps) + 1
        samples = np.interp(np.linspace(0, len(steps), count), np.arange(len(times)), times)
        if end - times[-1] <= _least_step(end):
            samples[-1] = end
        return Signals(shared, self._places, OdeSolution(times, steps)), samples

    def failure(self, time: float) -> ModelError:
        return ModelError(
            f"The rate rules for {listed(self._names)} cannot be followed beyond time {time:g}: "
            "they blow up, or change too quickly. Shorten time=, or correct them."
        )

    def _steps(
        self, values: Mapping[str, float], shared: Floats, stops: Floats
    ) -> tuple[list[float], list[Any]]:
        from scipy.integrate import LSODA

        known, state = [*map(np.float64, values.values())], shared.copy()
        latest = math.nextafter(stops[-1], -math.inf)

        def slope(t: float, y: Floats) -> Any:
            state[0], state[self._places] = min(t, latest), y
            return self._rates([*state, *known])

        times, steps, y = [stops[0]], list[Any](), shared[self._places]
        for start, stop in pairwise(stops):
            if stop - times[-1] <= _least_step(start):
                continue
            solver = LSODA(slope, times[-1], y, stop, rtol=RELATIVE, atol=ABSOLUTE)
            while solver.status == "running":
                check_deadline()
                stuck = solver.step() or solver.t <= times[-1] or len(steps) > MAX_STEPS
                if stuck or not np.isfinite(solver.y).all():
                    return times, steps
                times.append(solver.t)
                steps.append(solver.dense_output())
            y = solver.y
        return times, steps


def _least_step(time: float) -> float:
    """One that the integrator can still take."""
    return 1e-13 * abs(time) + 1e-100
