"""What is fitted: a model over ranges of its parameters, at rest or from a start."""

from __future__ import annotations

import math
from collections.abc import Mapping, Sequence
from dataclasses import dataclass, replace
from typing import Any

from sbml_tpa.adapters.network import as_network
from sbml_tpa.axes.ranges import Range
from sbml_tpa.errors import TpaError
from sbml_tpa.inference.columns import TIME
from sbml_tpa.inference.prediction.course import CourseLattices
from sbml_tpa.inference.prediction.ladder import Lattices
from sbml_tpa.inference.prediction.rest import RestLattices
from sbml_tpa.network.network import ReactionNetwork
from sbml_tpa.network.over_time import reduce_over_time
from sbml_tpa.network.reduction import System
from sbml_tpa.results.solution import Solution
from sbml_tpa.solvers.arguments import refuse_negative_rates
from sbml_tpa.solvers.course.late import at_late_rates
from sbml_tpa.solvers.course.start import Start, checked_start
from sbml_tpa.solvers.prepare import choose_axes, generic_values
from sbml_tpa.solvers.problem import Problem


@dataclass(frozen=True, eq=False)
class Subject:
    """`ranges` are those of the system's varied ids.

    A time course has a `start` at the time `first`, unless it is a solution of the linear noise.
    A pickled copy has no `solution`.
    """

    system: System
    ranges: Mapping[str, Range]
    equation: str = "cme"
    surviving: bool = False
    solution: Solution | None = None
    start: Start | None = None
    first: float = 0.0

    def __getstate__(self) -> dict[str, Any]:
        return {**vars(self), "solution": None}

    @property
    def is_solvable(self) -> bool:
        """Whether it is the master equation of one system, which can be solved at any point."""
        return self.equation == "cme" and self.ranges.keys() == set(self.system.varied)

    @property
    def is_direct(self) -> bool:
        """False if only simulation could solve it, as far as a solution tells."""
        return self.solution is None or self.solution.report.kind != "statistical"

    def lattices(self, times: Sequence[float], cells: float) -> Lattices | None:
        """Boxes of counts on which to solve for so many cells, if any suit."""
        if not self.is_solvable:
            return None
        if self.start is None:
            return RestLattices(self.system, self.ranges, self.surviving)
        suits = CourseLattices.suit(self.system, self.start)
        return CourseLattices(self.system, self.start, self.first, times, cells) if suits else None

    def solved(self, times: Sequence[float]) -> Subject:
        """With a solution over the ranges, as good as about a minute gives."""
        from sbml_tpa.solvers.solve import solve

        if self.solution is not None:
            return self
        options: dict[str, Any] = {"equation": self.equation, "surviving": self.surviving}
        if self.start is not None:
            options |= {"time": (self.first, times[-1]), "start": self.start}
        solution = solve(as_network(self.system.network), self.ranges, tol=None, **options)
        return replace(self, system=solution.system, solution=solution)


def subject_of_model(
    network: ReactionNetwork,
    free: Mapping[str, Range],
    held: Mapping[str, float],
    conditions: Sequence[Mapping[str, float]] = ({},),
    times: Sequence[float] = (),
    start: Any = None,
) -> Subject:
    network = network.with_parameters(held) if held else network
    ranges = dict(free)
    for name in conditions[0]:
        low, high = (extreme(each[name] for each in conditions) for extreme in (min, max))
        ranges[name] = Range(low, high if high > low else low + (abs(low) or 1) / 100)
    if times:
        begun = checked_start(network, start)
        system = reduce_over_time(network, ranges, begun.counts)
    elif start is not None and not (isinstance(start, str) and start == "stationary"):
        raise TpaError("start is that of a time course, but the data have no column called time.")
    else:
        begun, system = None, choose_axes(at_late_rates(network, ranges), ranges, frozenset())
    system.check_box(free)
    refuse_negative_rates(Problem(system, free), generic_values(ranges))
    return Subject(system, ranges, start=begun)


def subject_of_solution(solution: Solution, held: Mapping[str, float]) -> Subject:
    """At the listed values, if all of them are `held`."""
    listed = [axis.name for axis in solution.box.listed]
    if set(listed) <= held.keys():
        solution = solution.chosen({name: held[name] for name in listed})[0]
    ranges = {name: span for name, span in solution.parameters.items() if name != TIME}
    subject = Subject(solution.system, ranges, solution.equation, solution.surviving, solution)
    if TIME not in solution.parameters:
        return subject
    start = getattr(getattr(solution.layout, "resolver", None), "start", None)
    return replace(subject, start=start, first=solution.parameters[TIME].low)


def subject_over_time(solution: Solution, times: Sequence[float]) -> Subject:
    """That of a time course; or, for a solution at rest, its model from the initial counts."""
    span = solution.parameters.get(TIME, Range(0, math.inf))
    if not span.low <= times[0] <= times[-1] <= span.high:
        raise TpaError(
            f"The times must lie from {span.low:g} to {span.high:g}, as the solution's do."
        )
    if TIME in solution.parameters:
        return subject_of_solution(solution, {})
    return subject_of_model(solution.network, solution.parameters, {}, times=times)
