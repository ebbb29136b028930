"""Solves that a time course asks for afterwards, where it holds only the marginals."""

from __future__ import annotations

from collections.abc import Callable, Iterator, Mapping
from dataclasses import dataclass, field
from functools import cached_property, partial
from typing import Any, ClassVar

import numpy as np

from sbml_tpa.arrays import Floats
from sbml_tpa.axes.ranges import Range, checked_range
from sbml_tpa.axes.time import TIME_AXIS
from sbml_tpa.dynamics.course.noise import NoiseOverTime
from sbml_tpa.errors import TpaError
from sbml_tpa.network.reduction import System
from sbml_tpa.operators.population import Population
from sbml_tpa.results.box import Box
from sbml_tpa.results.course.population import PopulationLayout
from sbml_tpa.results.joint import Joint
from sbml_tpa.results.layouts.layout import Layout
from sbml_tpa.results.surfaces.computed import Computed
from sbml_tpa.results.surfaces.terms import Term
from sbml_tpa.solvers.course.point import CourseSolver
from sbml_tpa.solvers.course.start import Start
from sbml_tpa.solvers.run import Run
from sbml_tpa.solvers.workers import one_blas_thread

# The numbers in all the populations that are kept, for the next question at the same point.
KEPT_NUMBERS = 5e7
# The step of a difference, in an axis's unit interval.
SLOPE_STEP = 1e-4


@dataclass(frozen=True, eq=False)
class CourseResolver:
    """A `layouts.marginals.Resolver`. `accuracy` is what the solution's own solves were given."""

    key: ClassVar[str] = "course"
    system: System
    start: Start
    time: Range
    accuracy: float
    seed: int = 0
    _kept: dict[tuple[float, ...], Population] = field(default_factory=dict, repr=False)

    @cached_property
    def solver(self) -> CourseSolver:
        return CourseSolver(self.system, self.start, self.time.low)

    def at(self, point: Mapping[str, float]) -> Layout:
        return next(self._along(point, np.array([point[TIME_AXIS]])))

    def term(
        self, statistic: Callable[[Layout], float], box: Box, held: Mapping[str, float]
    ) -> Term:
        # Solves differ by their own errors, which a short step would magnify.
        return Computed(partial(self._at_each, statistic, held), box, step=self.accuracy**0.5)

    def train(self, held: Mapping[str, float]) -> Joint:
        raise TpaError(
            "This needs a distribution at rest as one tensor train, and a time course is not held "
            "so. Solve without time=, or ask about one time with .at(time=...)."
        )

    def noise(self) -> NoiseOverTime:
        return self.start.noise(self.system, *self.time)

    def relative_slope(self, point: Mapping[str, float], name: str, span: Range) -> float:
        """‖∂p/∂k‖₂ / ‖p‖₂ along an axis, by two solves on the same steps and states."""
        step = SLOPE_STEP if span.to_unit(point[name]) < 1 - SLOPE_STEP else -SLOPE_STEP
        near = {**point, name: float(span.from_unit(span.to_unit(point[name]) + step))}
        times = [point[TIME_AXIS], near[TIME_AXIS]]
        values = [{k: each[k] for k in self.system.varied} for each in (point, near)]
        with Run(progress=False), one_blas_thread():
            course = other = self.solver.solve(values[0], times, self.accuracy)
            if name != TIME_AXIS:
                other = self.solver.solve(values[1], times, like=course)
        here, change = course.cells[0], other.cells[1].minus(course.cells[0])
        return float(
            np.linalg.norm(change) / np.linalg.norm(here.p) / abs(near[name] - point[name])
        )

    def keep(self, point: Mapping[str, float], cells: Mapping[float, Population]) -> None:
        """Populations at some times, from which later ones are reached sooner."""
        self._kept.update({(*self._key(point), time): each for time, each in cells.items()})
        while (
            len(self._kept) > 1 and sum(c.states.size for c in self._kept.values()) > KEPT_NUMBERS
        ):
            del self._kept[next(iter(self._kept))]

    def populations(self, point: Mapping[str, float], times: Floats) -> Iterator[Population]:
        """At rising times."""
        own = self._key(point)
        earlier = [key[-1] for key in self._kept if key[:-1] == own and key[-1] <= times[0]]
        since = (max(earlier), self._kept[(*own, max(earlier))]) if earlier else None
        return self.solver.populations(
            dict(zip(self.system.varied, own, strict=True)), times, self.accuracy, since
        )

    def to_json(self) -> dict[str, Any]:
        numbers = {"time": list(self.time), "tol": self.accuracy, "seed": self.seed}
        return {"key": self.key, "start": self.start.to_json(), **numbers}

    @classmethod
    def from_json(cls, system: System, data: Mapping[str, Any]) -> CourseResolver:
        time = checked_range(TIME_AXIS, data["time"])
        accuracy, seed = float(data["tol"]), int(data["seed"])
        if not (0 < accuracy <= 10 and seed >= 0):
            raise ValueError("invalid accuracy or seed")
        return cls(system, Start.from_json(system.network, data["start"]), time, accuracy, seed)

    def __reduce__(self) -> tuple[Any, ...]:
        return type(self), (self.system, self.start, self.time, self.accuracy, self.seed)

    def _layout(self, cells: Population, point: Mapping[str, float]) -> Layout:
        return PopulationLayout(self.system, cells, point)

    def _key(self, point: Mapping[str, float]) -> tuple[float, ...]:
        return tuple(float(point[name]) for name in self.system.varied)

    def _along(self, point: Mapping[str, float], times: Floats) -> Iterator[Layout]:
        found = self.populations(point, times)
        for time in times.tolist():
            with Run(progress=False), one_blas_thread():
                cells = next(found)
            if len(times) == 1:
                self.keep(point, {time: cells})
            yield self._layout(cells, {**point, TIME_AXIS: time})

    def _at_each(
        self,
        statistic: Callable[[Layout], float],
        held: Mapping[str, float],
        values: Mapping[str, Floats],
    ) -> Floats:
        given: dict[str, Any] = {**held, **values}
        names = self.system.varied
        table = np.column_stack(np.broadcast_arrays(*(given[n] for n in (*names, TIME_AXIS))))
        rows, back = np.unique(table, axis=0, return_inverse=True)
        found: list[float] = []
        for group in np.split(rows, np.flatnonzero(np.diff(rows[:, :-1], axis=0).any(axis=1)) + 1):
            point = dict(zip(names, group[0].tolist(), strict=False))
            found += map(statistic, self._along(point, group[:, -1]))
        return np.array(found)[back.ravel()]
