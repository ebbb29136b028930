"""Which parameters snapshots at several times determine, beside the ODE's trajectory."""

import math
from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field
from functools import cache, partial
from typing import Any

import numpy as np
from scipy.interpolate import RegularGridInterpolator

from sbml_tpa.analysis.identifiability.result import Identifiability, View
from sbml_tpa.arrays import Floats
from sbml_tpa.dynamics.course.at_rest import network_before, resting_counts
from sbml_tpa.dynamics.course.cell import Cell
from sbml_tpa.dynamics.course.mean_field import ode_course
from sbml_tpa.dynamics.course.timeline import Clock
from sbml_tpa.errors import TpaError
from sbml_tpa.inference.columns import TIME
from sbml_tpa.inference.design import CUTOFF
from sbml_tpa.inference.moments import Target
from sbml_tpa.inference.snapshots import lattice_snapshots, marginal_snapshots
from sbml_tpa.inference.subject import Subject
from sbml_tpa.network.sums import on_axes
from sbml_tpa.results.box import Box
from sbml_tpa.results.solution import Solution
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
    names: tuple[str, ...],
    moments: Sequence[Mapping[str, int]],
    times: Sequence[float],
    notes: list[str],
) -> Identifiability:
    """J is measured from each view's own prediction at the `point`."""
    species = list(dict.fromkeys(name for orders in moments for name in orders))
    found = lattice_snapshots(subject, point, names, times) or marginal_snapshots(
        subject, point, names, times, species
    )
    counts = {name: found.states.counts[name].astype(float) for name in species}
    powers = [math.prod(counts[name] ** n for name, n in orders.items()) for orders in moments]
    sums = found.table @ np.transpose(powers)  # (times, 1 + names, moments)
    when, which = np.nonzero(sums[:, 0] > _NEGLIGIBLE * sums[:, 0].max(axis=0))
    if not len(when):
        raise TpaError(
            "No species that is counted is present at these times, so nothing is determined. "
            "Name other species, or later times."
        )
    targets = [
        Target(moments[j], sums[i, 0, j], False, {TIME: times[i]})
        for i, j in zip(when.tolist(), which.tolist(), strict=True)
    ]
    jacobian = sums[when, 1:, which] / sums[when, :1, which]
    first = [target.order == 1 for target in targets]
    means = [target for target in targets if target.order == 1]
    held = {name: value for name, value in point.items() if name not in names}
    solved: Any = cache(lambda: subject.solved(times).solution)

    def distance(chosen: Sequence[Target]) -> Surface:
        terms = [target.residual(target.surface(solved()).fixed(held)) ** 2 for target in chosen]
        return Surface.total([term.labelled("") for term in terms]).labelled("distance J")

    centre = {name: point[name] for name in names}
    stochastic = partial(View, at=centre, cutoff=max(CUTOFF, found.accuracy), noise=found.accuracy)
    trajectory = Trajectory(subject, box.without(set(box.names) - set(names)), point, means)
    landscape = Surface.from_term(trajectory.box, Computed(trajectory.distance, trajectory.box))
    return Identifiability(
        dict(point),
        tuple(species),
        View(
            "ODE",
            trajectory.slopes(names),
            partial(landscape.labelled, "distance J"),
            centre,
            _ODE_ACCURACY,
            _ODE_ACCURACY,
        ),
        stochastic("mean only", jacobian[first], partial(distance, means)),
        stochastic(
            f"moments to order {max(t.order for t in targets)}",
            jacobian,
            partial(distance, targets),
        ),
        (f"Cells are counted at the times {', '.join(f'{t:g}' for t in times)}.", *notes),
    )


@dataclass(eq=False)
class Trajectory:
    """The ODE's counts for the species and times of the `means`, about one `point`."""

    subject: Subject
    box: Box
    point: Mapping[str, float]
    means: Sequence[Target]
    _grids: dict[Any, Any] = field(default_factory=dict)

    def __post_init__(self) -> None:
        self._centre = self._counts({})
        self._scale = np.where(self._centre > 0, self._centre, [mean.value for mean in self.means])

    def slopes(self, names: Sequence[str]) -> Floats:
        """∂ ln x / ∂ ln k, (means, names)."""
        ends = [
            [self._counts({n: self.point[n] * math.exp(step)}) for n in names]
            for step in (_STEP, -_STEP)
        ]
        return np.subtract(ends[0], ends[1]).T / (2 * _STEP * self._scale[:, None])

    def distance(self, values: Mapping[str, Floats]) -> Floats:
        moving = [name for name, column in values.items() if np.ptp(column) > 0]
        rows = np.transpose(list(values.values()))
        if len(moving) not in (1, 2) or len(rows) <= _NODES ** len(moving):
            counts = np.array([self._counts(dict(zip(values, row, strict=True))) for row in rows])
        else:
            held = tuple((name, float(x[0])) for name, x in values.items() if name not in moving)
            units = np.column_stack([self.box.ranges[n].to_unit(values[n]) for n in moving])
            counts = self._scale * np.sinh(self._grid(moving, held)(units.clip(-1, 1)))
        return (((counts - self._centre) / self._scale) ** 2).sum(axis=1)

    def _grid(self, moving: list[str], held: tuple[tuple[str, float], ...]) -> Any:
        if held not in self._grids:
            from scipy.sparse.linalg import spsolve

            nodes = [np.linspace(-1, 1, _NODES)] * len(moving)
            axes = [self.box.ranges[name].from_unit(nodes[0]) for name in moving]
            points = np.reshape(np.meshgrid(*axes, indexing="ij"), (len(moving), -1)).T
            table = [
                self._counts({**dict(held), **dict(zip(moving, row, strict=True))})
                for row in points
            ]
            scaled = np.arcsinh(table / self._scale).reshape(*map(len, nodes), -1)
            self._grids[held] = RegularGridInterpolator(nodes, scaled, "quintic", solver=spsolve)
        return self._grids[held]

    def _counts(self, changed: Mapping[str, float]) -> Floats:
        subject, point = self.subject, {**self.point, **changed}
        times = [mean.condition[TIME] for mean in self.means]
        system, start, solution = subject.system, subject.start, subject.solution
        if start is None:  # the linear noise, whose mean is the ODE's
            assert isinstance(solution, Solution)
            return np.array([mean.surface(solution)(point) for mean in self.means])
        states, p = start.on_axes(system)
        first = p @ states
        if start.stationary:
            piece = Clock(system).pieces(point, subject.first, subject.first)[0]
            first = resting_counts(system, network_before(Cell(system, point), piece))
        course = ode_course(system, point, first, subject.first, times)
        forms = [on_axes(system, *mean.orders) for mean in self.means]
        weights = np.array([[form.weights.get(a, 0) for a in system.species] for form in forms])
        return [form.total for form in forms] + (weights * course).sum(axis=1)
