"""Simulation over time: rounds of ever more cells, on a mesh and terms that grow with them."""

from __future__ import annotations

import math
import time
from collections.abc import Iterator, Mapping, Sequence
from dataclasses import dataclass, replace
from functools import partial, reduce
from typing import ClassVar

import numpy as np

from sbml_tpa.arrays import Floats
from sbml_tpa.axes.ranges import Range
from sbml_tpa.axes.time import TimeMesh
from sbml_tpa.deadline import check_deadline
from sbml_tpa.errors import ConvergenceError, TpaError
from sbml_tpa.operators.population import Population
from sbml_tpa.results.course.timing import Timing
from sbml_tpa.results.estimate import ErrorEstimate
from sbml_tpa.results.layouts.layout import Layout
from sbml_tpa.results.layouts.samples import SamplesLayout
from sbml_tpa.solvers.course.box import CourseNodes, first_nodes, schedule_of
from sbml_tpa.solvers.course.frames import reachable_counts
from sbml_tpa.solvers.course.nodes import MOST_SPANS, Sampled
from sbml_tpa.solvers.course.point import CourseSolver
from sbml_tpa.solvers.course.resolver import CourseResolver
from sbml_tpa.solvers.course.tally import SimulatedCourses, Smoothed, Tally, records
from sbml_tpa.solvers.method import OutOfReach
from sbml_tpa.solvers.parametric.terms import Terms
from sbml_tpa.solvers.problem import Candidate, Problem
from sbml_tpa.solvers.run import map_tasks, seconds_left

# The cells at each node in the first round, and the most by which a round multiplies them.
FIRST_CELLS, GROWTH = 64, 5.0
# The spans at the start of each piece begin this graded, and are cut so often in one round.
FIRST_CUTS, MOST_CUTS = 3, 8
# A fit that misses fresh nodes by less than this many times their noise has terms enough.
NOISES = 1.7
# Without `max_seconds`: the most reactions and recorded counts that `tol` may take.
MOST_WORK = 1e10
# Even a first round shows that `tol` is out of reach, if it foresees this many times that.
HOPELESS = 4
# More reactions in a second than a few cores fire, and the nodes that a parameter takes at least.
MOST_PACE, LEAST_NODES = 1e8, 8
# The cells of one node are simulated in so many tasks, if it is the only one.
TASKS = 4
# The most cells, and about the most reactions, for a question about several species.
POINT_CELLS, POINT_EVENTS = 200_000, 1e8


@dataclass(frozen=True, eq=False)
class SimulatedResolver(CourseResolver):
    """`accuracy` is one over the root of the number of cells."""

    key: ClassVar[str] = "simulated course"

    def populations(self, point: Mapping[str, float], times: Floats) -> Iterator[Population]:
        values = {name: point[name] for name in self.system.varied}
        if len(times) == 1 and (known := self._kept.get((*self._key(point), times[0]))):
            return iter([known])
        cells = min(round(self.accuracy**-2), POINT_CELLS, int(100 * POINT_CELLS / len(times)))
        batches = [each for each, _ in records(self.solver, values, times, cells, [self.seed])]
        even = np.full(cells, 1 / cells)
        return (Population(self.system.species, x, even) for x in np.hstack(batches))

    def relative_slope(self, point: Mapping[str, float], name: str, span: Range) -> float:
        raise TpaError(
            "A simulation is too noisy for the sensitivity of the whole distribution. Ask for that "
            "of a statistic, such as solution.mean(...)."
        )

    def _layout(self, cells: Population, point: Mapping[str, float]) -> Layout:
        counts = dict(zip(cells.names, cells.states.T.astype(np.int64), strict=True))
        return SamplesLayout(self.system, counts, point)


class _Runs:
    """Simulates so many `cells` at any node, each time with a seed of its own."""

    def __init__(self, problem: Problem) -> None:
        self.problem, schedule = problem, schedule_of(problem)
        solver = CourseSolver(problem.system, problem.start, schedule.edges[0])
        counts = reachable_counts(problem.system, problem.start)
        self.courses = SimulatedCourses(solver, schedule, counts)
        self.mesh, self.cells, self.events, self.work = self._first_mesh(), FIRST_CELLS, 0, 0
        self.events_of_cell, self.work_of_cell, self._tasks = 1.0, 1.0, 0
        self.rough = np.empty(0, dtype=int)  # the spans that are still to be cut

    def tallies(self, unit: Floats, cells: int) -> list[Tally]:
        parts = TASKS if len(unit) == 1 else 1
        tasks = [
            (point, -(-cells // parts), (self.problem.seed, self._tasks, number, part))
            for number, point in enumerate(self.problem.points_at(unit))
            for part in range(parts)
        ]
        self._tasks += 1
        found = map_tasks(partial(self.courses.tally, self.mesh), tasks, "simulating", True)
        self.events += sum(each.events for each in found)
        work = sum(each.events + 4 * each.cells * each.centres.size for each in found)
        self.work, self.work_of_cell = self.work + work, work / sum(each.cells for each in found)
        self.events_of_cell = max(each.events / each.cells for each in found) + 1
        return [reduce(Tally.plus, found[i : i + parts]) for i in range(0, len(found), parts)]

    def sample(self, unit: Floats, _: int = 0) -> Sequence[Sampled]:
        return [_as_sampled(self.courses.smoothed(t)) for t in self.tallies(unit, self.cells)]

    def resolve(self, unit: Floats, known: list[Tally]) -> tuple[list[Tally], list[Smoothed]]:
        """Tallies of `cells`, on a mesh that is cut until noise hides the rest. They add to those
        `known`, unless the mesh has changed since."""
        for cuts in range(MOST_CUTS + 1):
            more = self.tallies(unit, self.cells - (known[0].cells if known else 0))
            known = list(map(Tally.plus, known, more)) if known else more
            found = [self.courses.smoothed(each) for each in known]
            rough = np.flatnonzero(np.any([each.rough for each in found], axis=0))
            if not len(rough) or len(self.mesh) > MOST_SPANS:
                break
            if cuts == MOST_CUTS or self.cells > GROWTH**2 * FIRST_CELLS:
                self.rough = rough
                return known, found
            self.mesh, known = self.mesh.cut(rough), []
        self.rough = np.empty(0, dtype=int)
        return known, found

    def _first_mesh(self) -> TimeMesh:
        """With an edge at each peak of an input, which sampling could miss."""
        schedule = self.courses.schedule
        mesh, centre = TimeMesh.whole(schedule.count), schedule.centre
        for _ in range(FIRST_CUTS if schedule.count < 10 else 1):
            mesh = mesh.cut(mesh.starts == 0)
        pieces = schedule.clock.pieces(centre, schedule.edges[0], schedule.edges[-1])
        stops = np.concatenate([piece.stops for piece in pieces])
        return mesh.with_starts(*schedule.places(stops, centre)) if len(stops) else mesh


def simulated_work(problem: Problem) -> float:
    """About the reactions that `tol` takes at one node, by a pilot run. Infinite if too many."""
    runs = _Runs(problem)
    runs.cells = 16 * FIRST_CELLS
    runs.courses = replace(runs.courses, most=MOST_WORK / 100 / runs.cells)
    try:
        (pilot,) = runs.sample(np.zeros((1, len(problem.ranges))))
    except ConvergenceError:
        check_deadline()
        return math.inf
    work = runs.cells * (pilot.error / problem.tol) ** 2 * runs.work_of_cell
    return work if work < _affordable_work() or problem.best_effort else math.inf


def simulated_candidates(problem: Problem) -> Iterator[Candidate]:
    runs, size = _Runs(problem), len(problem.ranges)
    unit = first_nodes(problem) if size else np.zeros((1, 0))
    terms, known = Terms.linear(size), list[Tally]()
    while True:
        started, work = time.perf_counter(), runs.work
        fresh = runs.cells - (known[0].cells if known and not size else 0)
        known, found = runs.resolve(unit, known)
        nodes = CourseNodes(problem, Timing(runs.courses.schedule, runs.mesh), runs.courses.counts)
        nodes.add(unit, list(map(_as_sampled, found)))
        nodes.noise = nodes.error
        needed = runs.cells * 1.2 * (nodes.error / problem.tol) ** 2
        work_of_cell = runs.work_of_cell * (1 + LEAST_NODES * size)
        if needed * work_of_cell > HOPELESS * _affordable_work() and not problem.best_effort:
            raise _out_of_reach(nodes.error, runs.cells)
        wanted = max(NOISES * nodes.noise, problem.tol - nodes.between)
        for fit, missed in (
            nodes.rounds(runs.sample, terms, wanted) if size else [(nodes.fit(terms), 0.0)]
        ):
            parts = {
                "noise": nodes.error,
                "time": nodes.between,
                "bias": max(missed - nodes.error, 0),
            }
            error = ErrorEstimate(parts, "singles", "statistical")
            yield Candidate(
                fit.layout(_resolver(runs)), error, (*problem.notes, _describe(runs, nodes))
            )
            if missed <= max(wanted, NOISES * nodes.error):
                terms = fit.terms
                break
        if len(runs.rough):
            runs.mesh, known = runs.mesh.cut(runs.rough), []
        kept = known[0].cells if known and not size else 0
        pace = fresh / (time.perf_counter() - started)
        limit = 0.8 * pace * seconds_left() + kept
        doubt = HOPELESS  # of a pace that was measured on few cells
        if math.isinf(limit):
            limit = fresh * (MOST_WORK - runs.work) / (runs.work - work) + kept
            doubt = 1
        is_hopeless = (
            needed > doubt * limit and runs.cells > 20 * FIRST_CELLS and not problem.best_effort
        )
        if is_hopeless or limit < 1.2 * runs.cells:
            raise _out_of_reach(error.value, runs.cells)
        cells = np.clip(
            needed * error.value**2 / nodes.error**2, 2 * runs.cells, GROWTH * runs.cells
        )
        runs.cells = int(limit if limit < 2 * cells else cells)


def _affordable_work() -> float:
    return MOST_WORK if math.isinf(seconds_left()) else MOST_PACE * seconds_left()


def _out_of_reach(error: float, cells: int) -> OutOfReach:
    return OutOfReach(
        f"Simulation has an error of {error:.2g} with {cells:,} cells, and halving it takes four "
        "times as many: loosen tol, or allow more time."
    )


def _as_sampled(found: Smoothed) -> Sampled:
    return Sampled(found.spans, found.noise, found.between)


def _resolver(runs: _Runs) -> SimulatedResolver:
    problem, most = runs.problem, max(POINT_EVENTS / runs.events_of_cell, FIRST_CELLS)
    accuracy = min(max(runs.cells, 10_000), most) ** -0.5
    assert problem.time is not None
    return SimulatedResolver(problem.system, problem.start, problem.time, accuracy, problem.seed)


def _describe(runs: _Runs, nodes: CourseNodes) -> str:
    where = f" at each of {len(nodes.unit)} points" * bool(runs.problem.ranges)
    return (
        f"The marginals and moments come from {runs.cells:,} simulated cells{where}, with seed "
        f"{runs.problem.seed}. A question about several species together is simulated at its own "
        "point."
    )
