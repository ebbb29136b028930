"""The direct method over time: solves on states that follow the distribution."""

from __future__ import annotations

from collections.abc import Iterator, Mapping, Sequence
from functools import partial

import numpy as np

from sbml_tpa.arrays import Floats
from sbml_tpa.axes.time import TimeMesh
from sbml_tpa.errors import ConvergenceError
from sbml_tpa.results.course.timing import Timing
from sbml_tpa.results.estimate import ErrorEstimate
from sbml_tpa.solvers.course.box import CourseFit, CourseNodes, first_nodes, schedule_of
from sbml_tpa.solvers.course.frames import reachable_counts
from sbml_tpa.solvers.course.nodes import FINEST_ACCURACY, LEVEL_RATIO, DirectCourses, Sampled
from sbml_tpa.solvers.course.point import CourseSolver
from sbml_tpa.solvers.course.resolver import CourseResolver
from sbml_tpa.solvers.course.simulation import simulated_work
from sbml_tpa.solvers.parametric.terms import Terms
from sbml_tpa.solvers.problem import Candidate, Problem
from sbml_tpa.solvers.run import map_tasks, stage

# Beside `tol`: the error of the polynomials in time, the accuracy that the solve at a single point
# is given, whose error is mostly half of that; and the error of a solve in a box.
MESH_SHARE, POINT_SHARE, NODE_SHARE = 0.1, 1.0, 0.3
# Nodes whose own errors pass this share of `tol` are solved again, more finely.
STALE_SHARE = 0.65
# With so many states a solve is mostly in compiled loops, and several fit in the memory at once.
THREADED_STATES = range(5_000, 200_000)


def direct_candidates(problem: Problem, gives_way: bool) -> Iterator[Candidate]:
    """If it `gives_way`, it stops where the states are so many that simulation is far quicker."""
    schedule = schedule_of(problem)
    solver = CourseSolver(problem.system, problem.start, schedule.edges[0])
    counts = reachable_counts(problem.system, problem.start)
    courses = DirectCourses(
        solver, schedule, counts, partial(simulated_work, problem) if gives_way else None
    )
    yield from (_over_box if problem.ranges else _at_point)(problem, courses)
    raise ConvergenceError("Rounding errors exceed tol: loosen tol.")


def _at_point(problem: Problem, courses: DirectCourses) -> Iterator[Candidate]:
    """Ever finer solves, each checked by the one before."""
    stage("following the distribution")
    solved = courses.solved({}, min(LEVEL_RATIO * POINT_SHARE * problem.tol, 0.3))
    while solved.accuracy > FINEST_ACCURACY:
        solved = courses.solved({}, solved.accuracy / LEVEL_RATIO, solved)
        wanted = MESH_SHARE * max(problem.tol, solved.error)
        mesh = courses.resolving(solved, TimeMesh.whole(courses.schedule.count), wanted)
        nodes = CourseNodes(problem, Timing(courses.schedule, mesh), courses.counts)
        nodes.add(np.zeros((1, 0)), [courses.sampled(solved, mesh)])
        fit = nodes.fit(Terms.linear(0))
        resolver = _resolver(problem, solved.accuracy)
        resolver.keep({}, solved.trace.cells)
        yield _candidate(nodes, fit, resolver, fit.worst(nodes.unit, nodes.sampled))


def _over_box(problem: Problem, courses: DirectCourses) -> Iterator[Candidate]:
    """The corners show how finely to solve, and the mesh. A harder node makes them go again."""
    unit, terms = first_nodes(problem), Terms.linear(len(problem.ranges)).widened()
    accuracy, fineness = NODE_SHARE * problem.tol, MESH_SHARE * problem.tol
    mesh, loosest = TimeMesh.whole(courses.schedule.count), 3.0
    while accuracy > FINEST_ACCURACY:
        points = problem.points_at(unit)
        check = partial(courses.checked, accuracy=accuracy, wanted=NODE_SHARE * problem.tol)
        first = map_tasks(check, points[:1], "solving a corner")
        room = NODE_SHARE * problem.tol / (first[0].error + first[0].lost + 1e-300)
        threads = first[0].trace.most_states in THREADED_STATES
        accuracy = first[0].accuracy * min(max(0.7 * room, 1), loosest)
        others = map_tasks(
            partial(courses.solved, accuracy=accuracy), points[1:], "solving corners", threads
        )
        for solved in (*first, *others):
            mesh = courses.resolving(solved, mesh, fineness)
        nodes = CourseNodes(problem, Timing(courses.schedule, mesh), courses.counts)
        nodes.add(unit, [courses.sampled(solved, mesh) for solved in (*first, *others)])
        del first, others
        sample = partial(_sample, problem, partial(_node, courses, mesh, accuracy), threads)
        resolver = _resolver(problem, accuracy)
        for fit, missed in nodes.rounds(sample, terms, (1 - NODE_SHARE) * problem.tol):
            yield _candidate(nodes, fit, resolver, missed)
            terms = fit.terms
            if nodes.error + nodes.between > STALE_SHARE * problem.tol:
                break
        worst = np.argmax([each.error + each.between for each in nodes.sampled])
        unit = np.vstack([nodes.unit[worst], first_nodes(problem)])
        if nodes.error > nodes.between:
            accuracy, loosest = accuracy / 3, 1
        else:
            fineness /= 3


def _sample(
    problem: Problem, solve: partial[Sampled], threads: bool, unit: Floats, finer: int
) -> Sequence[Sampled]:
    tasks = [(point, number < finer) for number, point in enumerate(problem.points_at(unit))]
    return map_tasks(solve, tasks, "solving at nodes", threads)


def _node(
    courses: DirectCourses, mesh: TimeMesh, accuracy: float, task: tuple[Mapping[str, float], bool]
) -> Sampled:
    point, is_checked = task
    solved = (
        courses.checked(point, accuracy, np.inf) if is_checked else courses.solved(point, accuracy)
    )
    return courses.sampled(solved, mesh)


def _resolver(problem: Problem, accuracy: float) -> CourseResolver:
    assert problem.time is not None
    return CourseResolver(problem.system, problem.start, problem.time, accuracy)


def _candidate(
    nodes: CourseNodes, fit: CourseFit, resolver: CourseResolver, missed: float
) -> Candidate:
    problem = nodes.problem
    parts = {"discretisation": nodes.error, "time": nodes.between, "interpolation": missed}
    over = f", and of {len(fit.sizes)} terms through solves at {len(nodes.unit)} points"
    note = (
        f"The marginals and moments are polynomials on {len(nodes.timing.mesh)} spans of time"
        f"{over * bool(problem.ranges)}. A question about several species together is solved at "
        "its own point."
    )
    return Candidate(
        fit.layout(resolver), ErrorEstimate(parts, problem.scope), (*problem.notes, note)
    )
