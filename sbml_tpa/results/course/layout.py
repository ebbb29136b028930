"""p(x, t | k) as the marginal of each species. Several together are solved at their own point."""

from __future__ import annotations

from collections.abc import Callable, Iterable, Mapping, Sequence
from dataclasses import dataclass, replace
from typing import Any

from sbml_tpa.axes.parameters import ParameterBasis
from sbml_tpa.axes.ranges import Range
from sbml_tpa.axes.time import TIME_AXIS, TimeAxis
from sbml_tpa.network.reduction import System
from sbml_tpa.results import statistics
from sbml_tpa.results.box import Box
from sbml_tpa.results.course.moments import STEP
from sbml_tpa.results.layouts.marginals import MarginalsLayout
from sbml_tpa.results.species import quantities
from sbml_tpa.results.surfaces.computed import Computed
from sbml_tpa.results.surfaces.surface import Surface
from sbml_tpa.tt.train import TensorTrain


def course_box(system: System, axes: Iterable[ParameterBasis], time: Range) -> Box:
    """With time as the last axis. Left out of a query, it is the last time."""
    box = Box.of(system, axes)
    return Box(
        (*box.axes, TimeAxis.over(time)), {**box.defaults, TIME_AXIS: time.high}, box.aliases
    )


@dataclass(eq=False)
class CourseLayout(MarginalsLayout):
    marginals: Mapping[str, Any]  # each a `TimedMarginal`
    moments: Any  # a `TimedMoments`

    @property
    def trains(self) -> Sequence[TensorTrain]:
        found = [train for each in self.marginals.values() for train in each.trains]
        found.sort(key=lambda train: -train.storage)
        return [*found, *(span.series.train for span in self.moments.spans)]

    def probability(self, region: Any) -> Surface:
        species = quantities(self.system, statistics.species_in(self.system, region))
        if not self.box.axes and self.marginal_for(species) is None:
            return self.resolver.at(self.held).probability(region)
        return super().probability(region)

    def relative_slope(self, name: str) -> Surface:
        """‖∂p/∂k‖₂ / ‖p‖₂, by solves at each point that is asked for."""
        resolver: Any = self.resolver
        span = self.box.axis(name).range
        return self.pointwise(lambda here: resolver.relative_slope(here.held, name, span))

    def _computed(self, function: Callable[..., Any], marginal: Any, *more: Any) -> Surface:
        surface = super()._computed(function, marginal, *more)
        terms: dict[str, Any] = dict(surface.terms)
        steps = {k: replace(t, step=STEP) for k, t in terms.items() if isinstance(t, Computed)}
        return replace(surface, terms=terms | steps)

    def _smoothed(self, exact: Surface, error: float, is_probability: bool = False) -> Surface:
        """One solve gives all times, and between them there may be jumps."""
        if TIME_AXIS in self.held and self.moments.timing.schedule.horizon is None:
            return super()._smoothed(exact, error, is_probability)
        return exact
