"""The methods over time, and the problem that they solve."""

from __future__ import annotations

from collections.abc import Iterator, Mapping
from dataclasses import replace
from typing import Any, ClassVar

import numpy as np

from sbml_tpa.axes.parameters import ChebyshevBasis
from sbml_tpa.axes.ranges import Range, checked_range
from sbml_tpa.axes.time import TIME_AXIS
from sbml_tpa.errors import ConvergenceError, TpaError
from sbml_tpa.results.estimate import ErrorEstimate
from sbml_tpa.solvers.lna.method import NOMINAL_NODES
from sbml_tpa.solvers.method import FEASIBLE_FLOPS, Method
from sbml_tpa.solvers.problem import Candidate, Problem


class DirectCourse(Method):
    name = "direct"
    order = 3.0
    gives_way: ClassVar[bool] = False

    def objection(self) -> str | None:
        return None

    def cost(self) -> float:
        return 0.0

    def candidates(self) -> Iterator[Candidate]:
        from sbml_tpa.solvers.course.direct import direct_candidates

        return direct_candidates(self.problem, self.gives_way)


class FirstCourse(DirectCourse):
    """The direct method, with simulation waiting behind it."""

    gives_way = True


class SimulatedCourse(Method):
    name = "simulation"
    order = 0.5
    fallback = True

    def objection(self) -> str | None:
        return None

    def cost(self) -> float:
        """Its error falls so slowly that the direct method goes first."""
        return FEASIBLE_FLOPS

    def candidates(self) -> Iterator[Candidate]:
        from sbml_tpa.solvers.course.simulation import simulated_candidates

        return simulated_candidates(self.problem)


class NormalCourse(Method):
    name = "lna"

    def objection(self) -> str | None:
        if self.problem.bounds:
            return 'equation="lna" is a normal law about the ODE, so leave out bounds.'
        return None

    def cost(self) -> float:
        return 0.0

    def candidates(self) -> Iterator[Candidate]:
        from sbml_tpa.results.course.layout import course_box
        from sbml_tpa.results.layouts.gaussian import GaussianLayout

        problem, system = self.problem, self.problem.system
        assert problem.time is not None
        source = problem.start.noise(system, *problem.time)
        axes = (ChebyshevBasis(name, span, NOMINAL_NODES) for name, span in problem.ranges.items())
        layout = GaussianLayout(system, course_box(system, axes, problem.time), source)
        error = _normal_distance(
            problem, source, replace(source, accuracy=10 * source.accuracy, _kept={})
        )
        yield Candidate(layout, ErrorEstimate({"integration": error}, problem.scope), problem.notes)
        raise ConvergenceError("The ODE cannot be integrated so finely: loosen tol.")


def checked_time(time: Any, varied: Any) -> Range:
    if isinstance(time, str | Mapping) or not np.iterable(time) or len(list(time)) != 2:
        raise TpaError(
            f"time must be a pair (first, last), such as (0, 60), not {time!r:.60}. The solution "
            "then answers for every time between them."
        )
    if TIME_AXIS in varied:
        raise TpaError("The varied parameter called time clashes with the axis. Rename it.")
    if len({*map(str, time)}) == 1:
        raise TpaError(f"time={time!r} is empty. Give a last time after the first.")
    return checked_range(TIME_AXIS, time)


def course_methods(problem: Problem, method: str) -> tuple[list[type[Method]], Problem]:
    """Those that `method` asks for, and the problem with a note if another stands in for it."""
    unusable = {
        "surviving=True": problem.surviving,
        'equation="cfpe"': problem.equation == "cfpe",
        'method="inverse-iteration"': method == "inverse-iteration",
        f"backend={problem.backend!r}": problem.backend != "numpy",
    }
    for argument in (name for name, given in unusable.items() if given):
        raise TpaError(
            f"{argument} is for a distribution at rest. Leave it out, or leave out time."
        )
    if problem.equation == "lna":
        return [NormalCourse], problem
    if method == "amen":
        note = 'There is no AMEn over time, so the method was chosen as for "auto".'
        problem = replace(problem, notes=(*problem.notes, note))
    if method in ("auto", "amen"):
        return [FirstCourse, SimulatedCourse], problem
    return [m for m in (DirectCourse, SimulatedCourse) if method == m.name], problem


def _normal_distance(problem: Problem, *sources: Any) -> float:
    """About the L1 distance of two normal laws, at the corners and at the steps of the first."""
    found, forms = [0.0], np.eye(len(problem.system.species))
    for point in problem.sample_points(2):
        times = np.array([arc.start for arc in sources[0].arcs(tuple(point.values()))])
        (m0, c0), (m1, c1) = (source({**point, TIME_AXIS: times}, forms) for source in sources)
        # Counts are whole, so no change far below one of them shows.
        variances = np.einsum("pii->pi", c0).clip(0) + 1 / 12
        found.append(
            np.max(
                abs(m0 - m1) / np.sqrt(variances) + abs(np.einsum("pii->pi", c0 - c1)) / variances
            )
        )
    return max(found)
