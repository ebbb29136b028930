"""The log-likelihood of measured cells, with its gradient, from solves at single points."""

import math
from collections.abc import Iterator, Mapping
from functools import lru_cache
from typing import Any

import numpy as np

from sbml_tpa.arrays import Flags, Floats
from sbml_tpa.inference.cells import Cells, Setting
from sbml_tpa.inference.fit.descent import Local
from sbml_tpa.inference.free_parameters import FreeParameters
from sbml_tpa.inference.observer import NO_STATE, Observer
from sbml_tpa.inference.prediction.predictor import Prediction, Predictor, StateCounts
from sbml_tpa.inference.readings import Readout

# Points times outcomes in one batch, and observers that are kept for each group.
_BATCH, _KEPT = 500_000, 6
# The work of one entry of a reading's kernel, in floating-point operations, for some 300 levels.
_READING_FLOPS = 3e4


class Likelihood:
    """`varied` are the ids that the `predictor` takes. Its askers are the `settings`."""

    def __init__(
        self,
        cells: Cells,
        space: FreeParameters,
        predictor: Predictor,
        varied: tuple[str, ...],
        readings: Mapping[str, Readout],
        settings: list[Setting] | None = None,
    ) -> None:
        self.cells, self.space, self.predictor = cells, space, predictor
        self.varied, self.readings, self.weights = varied, readings, cells.weights
        self.settings = settings or list(cells.settings)
        free = list(dict.fromkeys(map(space.parameter, space.names)))
        self.rates = [name for name in free if name in varied]
        self.own = [name for name in free if any(name in r.parameters for r in readings.values())]
        self._ends = np.cumsum([0, *(len(group.cells) for group in cells.groups)])
        self._observer = lru_cache(_KEPT * len(cells.groups))(self._new_observer)

    def __reduce__(self) -> tuple[Any, ...]:
        parts = self.cells, self.space, self.predictor, self.varied, self.readings, self.settings
        return type(self), parts

    @property
    def flops(self) -> float:
        """About what one point costs."""
        kernels = sum(
            len(g.cells) * (len(g.readings) + len(g.capture) / 10) for g in self.cells.groups
        )
        return self.predictor.flops * len(self.cells.settings) + _READING_FLOPS * kernels

    def tightened(self, unit: Floats) -> "Likelihood | None":
        """One that is more accurate near this point, if that can be had."""
        points = [{**self.space.point(unit, s.label), **dict(s.condition)} for s in self.settings]
        finer = self.predictor.tightened([{n: point[n] for n in self.varied} for point in points])
        return None if finer is None else self.with_parts(self.cells, finer)

    def __call__(self, units: Floats, rough: bool = False) -> Floats:
        """The log-likelihood at points (n, d)."""
        step = max(1, _BATCH // len(self.weights))
        parts = np.split(units, range(step, len(units), step))
        return np.concatenate([self.scores(part, False, rough)[0] @ self.weights for part in parts])

    def local(self, units: Floats, _: Any = None) -> Local:
        """A `descent.Model`."""
        return negative_log_likelihood(self.cells, *self.scores(units))

    def scores(
        self, units: Floats, slopes: bool = True, rough: bool = False
    ) -> tuple[Floats, Floats]:
        """log P (n, m) of each outcome at points (n, d) of the cube, and its slopes (n, d, m)."""
        logs = np.empty((len(units), len(self.weights)))
        scores = np.zeros((len(units), self.space.size * slopes, len(self.weights)))
        for number, prediction, table, values in self.predictions(units, slopes, rough):
            group, own = self.cells.groups[number], slice(*self._ends[number : number + 2])
            observer = self._observer(number, prediction.states, slopes)
            logs[prediction.rows, own], found = observer(table, values)
            axes = self.space.axes_of(group.label)
            for name, row in zip(
                (*self.rates, *observer.own) * slopes, found.transpose(1, 0, 2), strict=False
            ):
                scores[prediction.rows, axes[name], own] += row
        return logs, scores * self.space.log_slopes(units)[:, : scores.shape[1], None]

    def predictions(
        self, units: Floats, slopes: bool = True, rough: bool = False
    ) -> Iterator[tuple[int, Prediction, Floats, dict[str, Floats]]]:
        """For each group, by number, and some of the points: its table, and all the values."""
        vectors, groups = self.space.vector(units), self.cells.groups
        for setting, numbers in self.cells.settings.items():
            given = {**self.space.held, **dict(setting.condition)}
            values = {name: np.full(len(units), value) for name, value in given.items()}
            values |= {name: vectors[:, i] for name, i in self.space.axes_of(setting.label).items()}
            times = sorted({groups[number].time or 0.0 for number in numbers})
            askers = np.full(len(units), self.settings.index(setting))
            rates = {name: values[name] for name in self.varied}
            for each in self.predictor.predict(rates, self.rates * slopes, times, askers, rough):
                some = {name: x[each.rows] for name, x in values.items()}
                for number in numbers:
                    yield number, each, each.table[:, times.index(groups[number].time or 0.0)], some

    def outcomes(self, unit: Floats) -> tuple[Floats, Flags]:
        """log P of each outcome at one point, and whether that is only the floor."""
        logs, lost = np.empty(len(self.weights)), np.empty(len(self.weights), dtype=bool)
        for number, prediction, table, values in self.predictions(unit[None], False):
            own = slice(*self._ends[number : number + 2])
            observer = self._observer(number, prediction.states, False)
            logs[own] = observer(table, values)[0][0]
            lost[own] = logs[own] < (
                NO_STATE / 2 if observer.readings else math.log(2 * observer.floor)
            )
        return logs, lost

    def with_parts(self, cells: Cells, predictor: Predictor) -> "Likelihood":
        return Likelihood(cells, self.space, predictor, self.varied, self.readings, self.settings)

    def _new_observer(self, number: int, states: StateCounts, slopes: bool) -> Observer:
        group = self.cells.groups[number]
        own = self.own if slopes and group.readings else []
        return Observer(self.cells, group, states, self.readings, own)


def negative_log_likelihood(cells: Cells, logs: Floats, scores: Floats) -> Local:
    """From `Likelihood.scores`. The curvature is the scores' covariance within the groups.

    At an optimum that estimates the Hessian, and far from one it does not grow with the misfit.
    """
    sizes = np.array([group.cells.sum() for group in cells.groups])
    starts = np.cumsum([0, *(len(group.cells) for group in cells.groups[:-1])])
    weighted = scores * cells.weights
    sums = np.add.reduceat(weighted, starts, axis=2)
    # A group of one cell has no covariance, and keeps the square of its score.
    shares = np.maximum(sizes - 1, 0) / sizes**2
    curvature = weighted @ scores.transpose(0, 2, 1) - (sums * shares) @ sums.transpose(0, 2, 1)
    return Local(-logs @ cells.weights, -sums.sum(axis=2), curvature)
