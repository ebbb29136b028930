"""What is fitted: a model over ranges of its parameters, at rest or from a start."""

from __future__ import annotations

from collections.abc import Mapping, Sequence
from dataclasses import dataclass, replace
from typing import Any

from sbml_tpa.adapters.network import as_network
from sbml_tpa.axes.ranges import Range
from sbml_tpa.errors import TpaError
from sbml_tpa.inference.columns import TIME
from sbml_tpa.inference.prediction.ladder import Lattices
from sbml_tpa.inference.prediction.rest import RestLattices
from sbml_tpa.network.network import ReactionNetwork
from sbml_tpa.network.reduction import System
from sbml_tpa.results.solution import Solution
from sbml_tpa.solvers.arguments import refuse_negative_rates
from sbml_tpa.solvers.prepare import choose_axes, generic_values
from sbml_tpa.solvers.problem import Problem


@dataclass(frozen=True, eq=False)
class Subject:
    """`ranges` are those of the system's varied ids. A pickled copy has no `solution`."""

    system: System
    ranges: Mapping[str, Range]
    equation: str = "cme"
    surviving: bool = False
    solution: Solution | None = None
    timed: bool = False
    start: Any = None

    def __getstate__(self) -> dict[str, Any]:
        return {**vars(self), "solution": None}

    def lattices(self) -> Lattices | None:
        """Those of the master equation, unless the equation is another or has listed values."""
        if self.equation != "cme" or self.ranges.keys() != set(self.system.varied):
            return None
        return RestLattices(self.system, self.ranges, self.surviving)

    def solved(self, times: Sequence[float]) -> Subject:
        """With a solution over the ranges, as good as about a minute gives."""
        from sbml_tpa.solvers.solve import solve

        if self.solution is not None:
            return self
        options: dict[str, Any] = {"equation": self.equation, "surviving": self.surviving}
        if self.timed:
            options |= {"time": (0, times[-1]), "start": self.start}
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
    _refuse_start(start, times)
    system = choose_axes(network, ranges, frozenset())
    system.check_box(free)
    refuse_negative_rates(Problem(system, free), generic_values(ranges))
    return Subject(system, ranges)


def subject_of_solution(
    solution: Solution, held: Mapping[str, float], times: Sequence[float] = (), start: Any = None
) -> Subject:
    if start is not None:
        raise TpaError(
            "A solution has its start already. Leave start= out, or fit the model itself."
        )
    listed = [axis.name for axis in solution.box.listed]
    if listed and set(listed) <= held.keys():
        solution = replace(
            solution, layout=solution.layout.at({name: held[name] for name in listed})
        )
    ranges = {name: span for name, span in solution.parameters.items() if name != TIME}
    return Subject(solution.system, ranges, solution.equation, solution.surviving, solution)


def _refuse_start(start: Any, times: Sequence[float]) -> None:
    if not times and start is not None and not (isinstance(start, str) and start == "stationary"):
        raise TpaError("start is that of a time course, but the data have no column called time.")
