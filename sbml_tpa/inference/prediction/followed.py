"""A time course on states that follow the distribution, for what no box of counts suits."""

import math
from collections.abc import Iterator, Mapping, Sequence
from copy import copy

import numpy as np

from sbml_tpa.arrays import Floats, Integers
from sbml_tpa.dynamics.course.mean_field import ode_course
from sbml_tpa.errors import ConvergenceError
from sbml_tpa.inference.observation import label_columns
from sbml_tpa.inference.prediction.predictor import Prediction, Predictor, StateCounts
from sbml_tpa.network.reduction import System
from sbml_tpa.network.sums import on_axes
from sbml_tpa.solvers.course.point import CourseSolver
from sbml_tpa.solvers.course.start import Start

# The L1 error, times the root of the number of cells; that of a rough solve; and the finest.
_ERROR, _ROUGH_ERROR, _FINEST = 0.02, 0.03, 1e-7
# States are kept down to this probability.
_TAIL, _ROUGH_TAIL = 1e-11, 1e-6
# The step in log k of a forward difference.
_STEP = 1e-4
# A point is not solved if the ODE has this many times the largest count of any cell.
_FAR_BEYOND = 5
# About what one solve costs, in floating-point operations.
_FLOPS = 5e8


class Followed(Predictor):
    """The joint distribution of `species`. `reach` has the largest true count of those counted."""

    accuracy = 10 * _STEP

    def __init__(
        self,
        system: System,
        start: Start,
        first: float,
        species: Sequence[str],
        cells: float,
        reach: Mapping[str, float],
    ) -> None:
        self._solver, self._reach = CourseSolver(system, start, first), reach
        self._forms = {name: on_axes(system, name) for name in species}
        self.error, self._tail = _ERROR / math.sqrt(cells), _TAIL
        self.flops = _FLOPS * (1 + len(system.varied))

    def predict(
        self,
        values: Mapping[str, Floats],
        names: Sequence[str],
        times: Sequence[float],
        askers: Integers,
        rough: bool = False,
    ) -> Iterator[Prediction]:
        tol, tail = (_ROUGH_ERROR, _ROUGH_TAIL) if rough else (self.error, self._tail)
        for row in range(len(askers)):
            point = {name: float(column[row]) for name, column in values.items()}
            try:
                courses = (
                    []
                    if self._is_hopeless(point, times)
                    else [self._solver.solve(point, times, tol, tail=tail)]
                )
                for name in names if courses else ():
                    there = {**point, name: point[name] * math.exp(_STEP)}
                    courses.append(self._solver.solve(there, times, tail=tail, like=courses[0]))
            except ConvergenceError:  # too many states: far from any cells that can be fitted
                courses = []
            populations = [each for course in courses for each in course.cells]
            counts = np.hstack(
                [np.zeros((len(self._forms), 1), dtype=int)]
                + [
                    np.array([each.counts(form) for form in self._forms.values()])
                    for each in populations
                ]
            )
            labels = label_columns(counts)
            table = np.zeros(((1 + len(names)) * len(times), labels.max() + 1))
            own = np.split(labels[1:], np.cumsum([len(each.p) for each in populations]))
            for line, each, places in zip(table, populations, own, strict=False):
                line[:] = np.bincount(places, each.p, len(line))
            table = table.reshape(1 + len(names), len(times), -1)
            table[1:] = (table[1:] - table[0]) / _STEP
            # A cell beyond the states is at most as likely as the last of them.
            distinct = counts[:, np.unique(labels, return_index=True)[1]]
            states = StateCounts(
                dict(zip(self._forms, distinct, strict=True)), tail / 1e4 * bool(courses)
            )
            yield Prediction(np.array([row]), states, table.transpose(1, 0, 2)[None])

    def tightened(self, points: Sequence[Mapping[str, float]]) -> "Followed | None":
        if self.error < _FINEST:
            return None
        finer = copy(self)
        finer.error, finer._tail, finer._reach = self.error / 10, self._tail / 1e4, {}
        return finer

    def _is_hopeless(self, point: Mapping[str, float], times: Sequence[float]) -> bool:
        system, start = self._solver.system, self._solver.start
        if not self._reach:
            return False
        counts, p = start.on_axes(system)
        course = ode_course(system, point, p @ counts, self._solver.first, np.array(times))
        for name, top in self._reach.items():
            weights = [self._forms[name].weights.get(axis, 0) for axis in system.species]
            if (self._forms[name].total + course @ weights).max() > _FAR_BEYOND * (top + 10):
                return True
        return False
