"""A solve through time at one node of the box, and the mesh of times that resolves it."""

from __future__ import annotations

import math
from collections.abc import Callable, Iterable, Iterator, Mapping, Sequence
from dataclasses import dataclass
from functools import cached_property
from typing import NamedTuple

import numpy as np

from sbml_tpa.arrays import Floats
from sbml_tpa.axes.time import SPAN, TimeMesh, node_weights
from sbml_tpa.deadline import check_deadline
from sbml_tpa.dynamics.course.schedule import Schedule
from sbml_tpa.errors import ConvergenceError
from sbml_tpa.operators.visited import MOST_JUMPS, TooManyStates
from sbml_tpa.solvers.course.frames import Frames
from sbml_tpa.solvers.course.integrator import Step
from sbml_tpa.solvers.course.point import CourseSolver
from sbml_tpa.solvers.course.trace import Trace

# Each level of a check asks for this many times less error than the one before. The finer one is
# then off by about a fifth of their distance, and is taken to be off by this share of it.
LEVEL_RATIO, ERROR_SHARE = 6.0, 0.3
# Below this, rounding errors take over.
FINEST_ACCURACY = 1e-11
# The shares of the whole time at which the two levels are compared in all species together.
JOINT_SHARES = (0.02, 0.12, 0.45, 1.0)
# A span is checked between its nodes, and at the ends of up to so many steps.
BETWEEN, MOST_CHECKED = (SPAN.unit_nodes[1:] + SPAN.unit_nodes[:-1]) / 2, 64
# The least share of a piece that a span takes, and the most spans.
SHORTEST_SPAN, MOST_SPANS = 1e-13, 5000
# Beyond so many states a solve may give way to simulation. Each jump of a step then stands for the
# work of so many simulated reactions, with the steps and the finer solve that are still to come.
MANY_STATES, REACTIONS_PER_JUMP = 150_000, 250
# From this share of the most states on, their growth is extrapolated. A finer solve needs so many
# times as many.
TELLING_SHARE, FINER_GROWTH = 0.1, 2.0


class Traced(NamedTuple):
    """A `trace` between the `edges` of its pieces. Its `error` is known if it has been checked."""

    trace: Trace
    edges: Floats
    accuracy: float
    lost: float
    error: float = 0.0


class Sampled(NamedTuple):
    """The frames at the nodes of each span, the error of those, and that between them."""

    spans: Sequence[Frames]
    error: float
    between: float


@dataclass(frozen=True, eq=False)
class DirectCourses:
    """`rival` gives the reactions that a simulation would take in place of one solve."""

    solver: CourseSolver
    schedule: Schedule
    counts: Mapping[str, range]
    rival: Callable[[], float] | None = None

    def solved(
        self, point: Mapping[str, float], accuracy: float, before: Traced | None = None
    ) -> Traced:
        """Checked against a coarser solve `before`, if there is one."""
        edges = self.schedule.edges_at(point)
        kept = edges[0] + (edges[-1] - edges[0]) * np.array(JOINT_SHARES)
        kept[-1] = edges[-1]
        integrator, steps = self.solver.steps(self.schedule.solved_at(point), kept, accuracy)
        trace = Trace(integrator.cell, self._watched(steps, edges), self.counts, kept)
        error = 0.0 if before is None else ERROR_SHARE * _distance(before.trace, trace)
        return Traced(trace, edges, accuracy, integrator.lost, error)

    def checked(self, point: Mapping[str, float], accuracy: float, wanted: float) -> Traced:
        """The first level, from this `accuracy` on, whose error is within the one `wanted`."""
        found = self.solved(point, LEVEL_RATIO * accuracy)
        while True:
            found = self.solved(point, found.accuracy / LEVEL_RATIO, found)
            if found.error + found.lost <= wanted or found.accuracy < FINEST_ACCURACY:
                return found

    def sampled(self, solved: Traced, mesh: TimeMesh) -> Sampled:
        spans, errors = zip(*(self._span(solved, mesh, i) for i in range(len(mesh))), strict=True)
        return Sampled(spans, solved.error + solved.lost, max(errors))

    def resolving(self, solved: Traced, mesh: TimeMesh, wanted: float) -> TimeMesh:
        """`mesh`, cut until its polynomials are within the error `wanted`."""
        known: set[tuple[int, float, float]] = set()
        while True:
            keys = list(zip(mesh.pieces.tolist(), mesh.starts, mesh.ends, strict=True))
            fresh = [i for i, key in enumerate(keys) if key not in known]
            known.update(keys)
            rough = [
                i
                for i in fresh
                if keys[i][2] - keys[i][1] > SHORTEST_SPAN
                and self._span(solved, mesh, i)[1] > wanted
            ]
            if not rough:
                return mesh
            if len(mesh := mesh.cut(rough)) > MOST_SPANS:
                raise ConvergenceError(
                    "The distribution changes too often to be held at all times. Shorten time=, or "
                    "loosen tol."
                )

    @cached_property
    def _rival_work(self) -> float:
        return math.inf if self.rival is None else self.rival()

    def _watched(self, steps: Iterable[Step], edges: Floats) -> Iterator[Step]:
        """With a `rival`, it stops once that is far quicker, or the states will be too many."""
        work, times, sizes = 0.0, list[float](), list[int]()
        for step in steps:
            times.append(step.end - edges[0])
            sizes.append(jumps := step.visited.jumps.targets.size)
            work += REACTIONS_PER_JUMP * jumps
            is_doomed = False
            if self.rival and jumps > TELLING_SHARE * MOST_JUMPS and times[-1] > 0:
                pace = 2 * (jumps - np.interp(times[-1] / 2, times, sizes)) / times[-1]
                is_doomed = jumps + pace * (edges[-1] - step.end) > MOST_JUMPS / FINER_GROWTH
            if len(step.p[1]) > MANY_STATES and (is_doomed or work > self._rival_work):
                raise TooManyStates(
                    f"The distribution spreads over more than {len(step.p[1]):,} states, which is "
                    'slow. Loosen tol, shorten time=, or try method="direct".'
                )
            yield step

    def _span(self, solved: Traced, mesh: TimeMesh, span: int) -> tuple[Frames, float]:
        check_deadline()
        trace, piece = solved.trace, int(mesh.pieces[span])
        times = self.schedule.times(solved.edges, piece, mesh.shares(span, SPAN.unit_nodes))
        frames, (start, end) = trace.frames(times), times[[0, -1]]
        if end - start <= 1e3 * np.spacing(abs(end)):
            return frames, 0.0
        inner = _thinned(trace.ends[(trace.ends > start) & (trace.ends < end)])
        unit = np.append(BETWEEN, 2 * (inner - start) / (end - start) - 1)
        truth = trace.frames(start + (end - start) * (1 + unit) / 2)
        return frames, float(frames.mixed(node_weights(unit)).distances(truth).max())


def _distance(coarse: Trace, fine: Trace) -> float:
    """Of the marginals and moments at every step, and of all species together at a few times."""
    found = [np.abs(cells.minus(fine.cells[time])).sum() for time, cells in coarse.cells.items()]
    times = np.union1d(coarse.ends, (coarse.starts + coarse.ends) / 2)
    for some in np.array_split(times, 1 + len(times) // 16):
        check_deadline()
        found.append(coarse.frames(some).distances(fine.frames(some)).max())
    return max(found)


def _thinned(times: Floats) -> Floats:
    return times[:: 1 + len(times) // MOST_CHECKED]
