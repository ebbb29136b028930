"""Which parameters snapshots at several times determine, beside the ODE's trajectory."""

import math
from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass, field
from functools import partial
from typing import Any

import numpy as np
from scipy.interpolate import RegularGridInterpolator
from scipy.sparse.linalg import spsolve

from sbml_tpa.analysis.identifiability.result import Identifiability, View
from sbml_tpa.arrays import Flags, Floats
from sbml_tpa.dynamics.course.at_rest import network_before, resting_counts
from sbml_tpa.dynamics.course.cell import Cell
from sbml_tpa.dynamics.course.mean_field import ode_course
from sbml_tpa.dynamics.course.timeline import Clock
from sbml_tpa.errors import TpaError
from sbml_tpa.inference.columns import TIME
from sbml_tpa.inference.design import CUTOFF
from sbml_tpa.inference.prediction.predictor import Predictor
from sbml_tpa.inference.snapshots import fitting_ladder, marginal_predictor, snapshots
from sbml_tpa.inference.subject import Subject
from sbml_tpa.network.sums import on_axes
from sbml_tpa.results.box import Box
from sbml_tpa.results.surfaces.computed import Computed
from sbml_tpa.results.surfaces.surface import Surface

# The step in log k of the ODE's differences, and the accuracy that its integration leaves them.
_STEP, _ODE_ACCURACY = 1e-3, 1e-4
# A moment below this share of its largest value at any time is too small to be measured.
_NEGLIGIBLE = 1e-6
# More points than a grid of so many on each axis has are interpolated on that grid.
_NODES = 11


def over_time(
    subject: Subject,
    box: Box,
    point: Mapping[str, float],
    moments: Sequence[Mapping[str, int]],
    times: Sequence[float],
    notes: list[str],
) -> Identifiability:
    """For the parameters of `box`. J is measured from each view's own prediction at the `point`."""
    species = list(dict.fromkeys(name for orders in moments for name in orders))
    names, centre = box.names, {name: point[name] for name in box.names}
    predictor = fitting_ladder(subject, point, times) or marginal_predictor(subject, species)
    predicted = partial(_moments, predictor, moments, times)
    values, *changes = predicted(point, names)
    counted = values > _NEGLIGIBLE * values.max(axis=0)
    if not counted.any():
        raise TpaError(
            "No species that is counted is present at these times, so nothing is determined. "
            "Name other species, or later times."
        )
    orders = np.array([sum(each.values()) for each in moments])
    means = counted & (orders == 1)

    def stochastic(title: str, chosen: Flags) -> View:
        jacobian = np.transpose([change[chosen] / values[chosen] for change in changes])
        distance = Departure(lambda k: predicted(k)[0][chosen], box, point, values[chosen])
        accuracy = predictor.accuracy
        return View(title, jacobian, distance.surface, centre, max(CUTOFF, accuracy), accuracy)

    def trajectory(there: Mapping[str, float]) -> Floats:
        # The means come first among the moments.
        return _ode_counts(subject, species, times, there)[means[:, : len(species)]]

    ode = Departure(trajectory, box, point, values[means])
    return Identifiability(
        dict(point),
        tuple(species),
        View("ODE", ode.slopes(), ode.surface, centre, _ODE_ACCURACY, _ODE_ACCURACY),
        stochastic("mean only", means),
        stochastic(f"moments to order {orders.max()}", counted),
        (f"Cells are counted at the times {', '.join(f'{t:g}' for t in times)}.", *notes),
    )


@dataclass(eq=False)
class Departure:
    """J: how far `statistics` move from their values at `point`, relative to those, or to their
    `sizes` where they are zero."""

    statistics: Callable[[Mapping[str, float]], Floats]
    box: Box
    point: Mapping[str, float]
    sizes: Floats
    _grids: dict[Any, Any] = field(default_factory=dict)

    def __post_init__(self) -> None:
        self._centre = self.statistics(self.point)
        self._scale = np.where(self._centre > 0, self._centre, self.sizes)

    def surface(self) -> Surface:
        return Surface.from_term(self.box, Computed(self._distance, self.box)).labelled(
            "distance J"
        )

    def slopes(self) -> Floats:
        """∂ ln statistic / ∂ ln k by central differences, (statistics, parameters)."""
        above, below = (
            np.array([self._at({n: self.point[n] * math.exp(step)}) for n in self.box.names])
            for step in (_STEP, -_STEP)
        )
        return (above - below).T / (2 * _STEP)

    def _at(self, changed: Mapping[str, float]) -> Floats:
        return self.statistics({**self.point, **changed}) / self._scale

    def _distance(self, values: Mapping[str, Floats]) -> Floats:
        moving = [name for name, column in values.items() if np.ptp(column) > 0]
        rows = np.transpose(list(values.values()))
        if len(moving) not in (1, 2) or len(rows) <= _NODES ** len(moving):
            found = np.array([self._at(dict(zip(values, row, strict=True))) for row in rows])
        else:
            held = tuple((name, float(x[0])) for name, x in values.items() if name not in moving)
            units = np.column_stack([self.box.ranges[n].to_unit(values[n]) for n in moving])
            found = np.sinh(self._grid(moving, held)(units.clip(-1, 1)))
        return ((found - self._centre / self._scale) ** 2).sum(axis=1)

    def _grid(self, moving: list[str], held: tuple[tuple[str, float], ...]) -> Any:
        if held not in self._grids:
            nodes = [np.linspace(-1, 1, _NODES)] * len(moving)
            axes = [self.box.ranges[name].from_unit(nodes[0]) for name in moving]
            points = np.reshape(np.meshgrid(*axes, indexing="ij"), (len(moving), -1)).T
            table = [self._at({**dict(held), **dict(zip(moving, x, strict=True))}) for x in points]
            scaled = np.arcsinh(table).reshape(*map(len, nodes), -1)
            self._grids[held] = RegularGridInterpolator(nodes, scaled, "quintic", solver=spsolve)
        return self._grids[held]


def _moments(
    predictor: Predictor,
    moments: Sequence[Mapping[str, int]],
    times: Sequence[float],
    point: Mapping[str, float],
    names: Sequence[str] = (),
) -> Floats:
    """The raw moments and then each k ∂/∂k: (1 + names, times, moments)."""
    found = snapshots(predictor, point, names, times)
    counts = found.states.counts
    powers = [np.prod([counts[s] ** float(n) for s, n in each.items()], 0) for each in moments]
    return found.table.transpose(1, 0, 2) @ np.transpose(powers)


def _ode_counts(
    subject: Subject, species: Sequence[str], times: Sequence[float], point: Mapping[str, float]
) -> Floats:
    """(times, species)."""
    system, start, solution = subject.system, subject.start, subject.solution
    if start is None:  # the linear noise, whose mean is the ODE's
        assert solution is not None
        return np.transpose([solution.mean(s)({**point, TIME: np.array(times)}) for s in species])
    states, p = start.on_axes(system)
    first = p @ states
    if start.stationary:
        piece = Clock(system).pieces(point, subject.first, subject.first)[0]
        first = resting_counts(system, network_before(Cell(system, point), piece))
    forms = [on_axes(system, name) for name in species]
    weights = np.array([[form.weights.get(axis, 0) for form in forms] for axis in system.species])
    course = ode_course(system, point, first, subject.first, times)
    return [form.total for form in forms] + course @ weights
