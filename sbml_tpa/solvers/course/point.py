"""p(x, t) at one parameter point."""

from __future__ import annotations

from collections.abc import Iterable, Iterator, Mapping
from dataclasses import dataclass, replace
from itertools import groupby
from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from sbml_tpa.arrays import Floats
from sbml_tpa.dynamics.course.cell import Cell
from sbml_tpa.dynamics.course.timeline import Clock, Piece
from sbml_tpa.network.reduction import System
from sbml_tpa.operators.population import Population
from sbml_tpa.operators.visited import Visited
from sbml_tpa.solvers.course.integrator import Integrator, Step
from sbml_tpa.solvers.course.rest import RestFinder
from sbml_tpa.solvers.course.start import Start

# A plan with more jumps than this takes too much memory to be kept.
MOST_PLANNED = 2e7

# The number of a piece, the ends of a step in it, and its states.
Planned = tuple[int, float, float, Visited]


@dataclass(frozen=True, eq=False)
class Course:
    """The `cells` at each time asked for, and the probability that was `lost` on the way.

    `plan` has the steps that were taken between the `breaks`, from the states of `start`.
    """

    cells: list[Population]
    lost: float
    tol: float
    start: Population
    breaks: Floats
    plan: list[Planned]


class CourseSolver:
    """For a system from `reduce_over_time`, whose cells are as in `start` at the time `first`."""

    def __init__(self, system: System, start: Start, first: float = 0.0) -> None:
        self.system, self.start, self.first = system, start, first
        self.clock = Clock(system)
        self._rest = RestFinder(system) if start.stationary else None

    def __reduce__(self) -> tuple[Any, ...]:
        return type(self), (self.system, self.start, self.first)

    def solve(
        self,
        values: Mapping[str, float],
        times: ArrayLike,
        tol: float = 1e-4,
        *,
        tail: float | None = None,
        like: Course | None = None,
    ) -> Course:
        """With an L1 error of about `tol`, and states down to a probability of about `tail`.

        With `like`, a solve at nearby values and the same times lends its steps and its states,
        so that the two differ smoothly.
        """
        wanted = np.atleast_1d(np.asarray(times, dtype=float))
        cell = Cell(self.system, {**self.system.values, **values})
        pieces = self.clock.pieces(cell.values, self.first, float(wanted.max()))
        breaks = np.array([piece.start for piece in pieces])
        tol = like.tol if like else tol
        plan = like and _moved_plan(like, breaks, wanted)
        cells = self.started(cell, pieces[0], min(tol, tail or tol), like.start if like else None)
        integrator = Integrator(cell, cells, tol, tail)
        steps = integrator.replay(pieces, plan) if plan else integrator.steps(pieces, wanted)
        found, taken = _collected(cell, steps, wanted)
        return Course(found, integrator.lost, tol, cells, breaks, taken)

    def steps(
        self,
        values: Mapping[str, float],
        times: Floats,
        tol: float,
        since: tuple[float, Population] | None = None,
    ) -> tuple[Integrator, Iterator[Step]]:
        """Until the last of the rising `times`, from the start or `since` a time and its cells."""
        cell = Cell(self.system, {**self.system.values, **values})
        pieces = self.clock.pieces(cell.values, self.first, float(times[-1]))
        time, cells = since or (self.first, self.started(cell, pieces[0], tol))
        if since:
            pieces = pieces[sum(piece.start <= time for piece in pieces) - 1 :]
            pieces = [replace(pieces[0], start=time, acts=()), *pieces[1:]]
        integrator = Integrator(cell, cells, tol)
        return integrator, integrator.steps(pieces, times)

    def populations(
        self,
        values: Mapping[str, float],
        times: Floats,
        tol: float,
        since: tuple[float, Population] | None = None,
    ) -> Iterator[Population]:
        """One for each of the distinct, rising `times`, as it is reached."""
        integrator, steps = self.steps(values, times, tol, since)
        for time, ending in groupby(steps, lambda step: step.end):
            if time in times:
                yield as_cells(integrator.cell, list(ending)[-1])

    def started(
        self, cell: Cell, piece: Piece, tol: float, like: Population | None = None
    ) -> Population:
        """The cells just before the first piece."""
        if self._rest is not None:
            return self._rest.cells(cell, piece, tol, like)
        counts, p = self.start.on_axes(self.system)
        return Population(cell.names, cell.started(counts), p)


def as_cells(cell: Cell, step: Step) -> Population:
    """At the end of a step."""
    p = step.p[1].clip(0)
    return Population(cell.names, step.visited.states, p / p.sum())


def _collected(
    cell: Cell, steps: Iterable[Step], times: Floats
) -> tuple[list[Population], list[Planned]]:
    """At a jump, the last step that ends there is the one after it."""
    found, plan, wanted, held = {}, list[Planned](), set(times.tolist()), 0
    for step in steps:
        if not plan or plan[-1][3] is not step.visited:
            held += step.visited.jumps.targets.size
        plan.append((step.piece, step.start, step.end, step.visited))
        if held > MOST_PLANNED:
            plan = plan[-1:]
        if step.end in wanted:
            found[step.end] = as_cells(cell, step)
    return [found[time] for time in times.tolist()], plan if held <= MOST_PLANNED else []


def _moved_plan(like: Course, breaks: Floats, times: Floats) -> list[Planned] | None:
    """The steps of a course between other breaks. None if one has passed a time that is wanted."""
    before, now = (np.searchsorted(each, times, "right") for each in (like.breaks, breaks))
    if not like.plan or not np.array_equal(before, now):
        return None
    old, new = (np.sort(np.append(each, times)) for each in (like.breaks, breaks))
    if not np.array_equal(np.diff(old) > 0, np.diff(new) > 0):
        return None
    ends = np.interp([(start, end) for _, start, end, _ in like.plan], old, new).tolist()
    return [(step[0], a, b, step[3]) for step, (a, b) in zip(like.plan, ends, strict=True)]
