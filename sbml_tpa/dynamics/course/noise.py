"""The linear noise over time, integrated anew at each parameter point that is asked for."""

from __future__ import annotations

from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field
from functools import cached_property
from typing import Any, ClassVar

import numpy as np

from sbml_tpa.arrays import Floats
from sbml_tpa.dynamics.course.at_rest import network_before, resting_counts, resting_noise
from sbml_tpa.dynamics.course.cell import Cell
from sbml_tpa.dynamics.course.mean_field import Arc, MeanField, along, ode_course
from sbml_tpa.dynamics.course.timeline import Clock
from sbml_tpa.errors import ModelError
from sbml_tpa.formulas.expression import symbols
from sbml_tpa.network.reduction import System

KEPT_COURSES = 1200


@dataclass(frozen=True, eq=False)
class NoiseOverTime:
    """A `NormalSource` from the first to the last of `times`, with the values' "time" between.

    `start` (1 + axes, axes) has the means above the covariances. An empty one stands for the rest.
    """

    key: ClassVar[str] = "course"
    is_costly: ClassVar[bool] = True
    system: System
    times: Floats
    start: Floats
    accuracy: float = 1e-10
    _kept: dict[tuple[float, ...], Sequence[Arc]] = field(default_factory=dict, repr=False)

    def __call__(self, values: Mapping[str, Any], forms: Floats) -> tuple[Floats, Floats]:
        size = len(self.system.species)
        *columns, times = np.broadcast_arrays(
            *(values[n] for n in (*self.system.varied, "time")), np.zeros(1)
        )[:-1]
        points, back = np.unique(
            np.column_stack([0 * times, *columns]), axis=0, return_inverse=True
        )
        y = np.empty((len(times), size * (size + 1)))
        for number, point in enumerate(points):
            rows = back.ravel() == number
            found = along(self.arcs(tuple(point[1:].tolist())), times[rows])
            y[rows] = np.hstack([found[:, :size], found[:, -size * size :]])
        return y[:, :size] @ forms.T, forms @ y[:, size:].reshape(-1, size, size) @ forms.T

    def arcs(self, point: tuple[float, ...]) -> Sequence[Arc]:
        """At values of the system's varied parameters."""
        inputs = self.system.inputs
        for event in inputs.events:
            reads = symbols(event.trigger) & {*self.system.species, *inputs.random}
            if reads or any(name in inputs.random for name, _ in event.assignments):
                raise ModelError(
                    f"Event {event.id} depends on counts, which linear noise about the ODE cannot "
                    'follow. Use equation="cme" alone.'
                )
        if point not in self._kept:
            values = dict(zip(self.system.varied, point, strict=True))
            pieces, start = self.clock.pieces(values, *self.times.tolist()), self.start
            if not len(start):
                cell = Cell(self.system, values)
                start = resting_noise(self.system, network_before(cell, pieces[0]))
            found = self._field.follow(values, pieces, start[0], start[1:])
            if len(self._kept) >= KEPT_COURSES:
                del self._kept[next(iter(self._kept))]
            self._kept[point] = [arc for arcs in found for arc in arcs]
        return self._kept[point]

    def mean_field(self, point: Mapping[str, float], times: Floats) -> Floats:
        """The ODE's counts (times, axes) alone, which may be bistable, and have any events."""
        values = {name: point[name] for name in self.system.varied}
        first, x = float(self.times[0]), self.start[:1].ravel()
        if not len(x):
            piece = self.clock.pieces(values, first, first)[0]
            x = resting_counts(self.system, network_before(Cell(self.system, values), piece))
        return ode_course(self.system, values, x, first, times)

    def to_arrays(self) -> dict[str, Floats]:
        return {"times": self.times, "start": self.start}

    @classmethod
    def from_arrays(cls, system: System, arrays: Mapping[str, Floats]) -> NoiseOverTime:
        times, start, size = arrays["times"].copy(), arrays["start"].copy(), len(system.species)
        if times.shape != (2,) or start.shape not in ((0, size), (1 + size, size)):
            raise ValueError("invalid start")
        return cls(system, times, start)

    def __reduce__(self) -> tuple[Any, ...]:
        return type(self), (self.system, self.times, self.start, self.accuracy)

    @cached_property
    def clock(self) -> Clock:
        return Clock(self.system)

    @cached_property
    def _field(self) -> MeanField:
        return MeanField(self.system, True, self.accuracy)
