"""The error of a level over a parameter box, from fresh solves at single points of it.

Each has weights, a domain and an error of its own, and starts from nothing that the level found
but its marginals. Together they cost far less than a finer level over the whole box.
"""

from collections.abc import Mapping
from dataclasses import dataclass, field, replace

import numpy as np

from sbml_tpa.deadline import check_deadline
from sbml_tpa.results.distance import Distance, axis_distance, distance, single_marginals
from sbml_tpa.results.joint import Joint
from sbml_tpa.solvers.amen.level import Level, Resolution, Setup, first_resolution
from sbml_tpa.solvers.amen.levels import converged_level
from sbml_tpa.solvers.amen.point import held_at
from sbml_tpa.solvers.amen.weight import Mixture
from sbml_tpa.solvers.parametric.refinement import checked_error
from sbml_tpa.solvers.run import map_tasks

# Fresh solves are made at the corners and the inner points where two levels differ most, and at
# inner points that are drawn blindly.
WORST_CORNERS, WORST_INSIDE, BLIND = 6, 2, 1

Point = Mapping[str, float]


@dataclass
class FreshSolves:
    """An error estimator. It keeps its solves, so later levels are held to them too."""

    solved: list[tuple[Point, Joint, float]] = field(default_factory=list)
    check_points: dict[int, list[Point]] = field(default_factory=dict)  # by the number of the level

    def __call__(self, level: Level, coarse: Level) -> Distance:
        # One point is often enough to show that a level will not do.
        if not self.solved:
            self._solve(level, self._unsolved(level, coarse)[:1])
        worst = self._worst(level)
        if worst.size > level.setup.problem.tol or not (points := self._unsolved(level, coarse)):
            return worst
        self._solve(level, points)
        return self._worst(level)

    def _unsolved(self, level: Level, coarse: Level) -> list[Point]:
        if level.resolution.number not in self.check_points:
            self.check_points[level.resolution.number] = self._check_points(level, coarse)
        known = [point for point, _, _ in self.solved]
        return [point for point in self.check_points[level.resolution.number] if point not in known]

    def _worst(self, level: Level) -> Distance:
        gaps = []
        for point, joint, error in self.solved:
            check_deadline()
            gap = distance(level.joint.at(point), joint, level.setup.problem.tol)
            gaps.append(gap._replace(size=checked_error(gap.size, error)))
        return max(gaps, key=lambda gap: gap.size)

    def _check_points(self, level: Level, coarse: Level) -> list[Point]:
        problem, random = level.setup.problem, np.random.default_rng(level.resolution.number)
        shape = 8 * len(problem.ranges), len(problem.ranges)
        signs = np.vstack([problem.sample_unit(0), random.choice((-1.0, 1.0), shape)])
        corners = problem.points_at(np.unique(signs, axis=0))
        inside = problem.points_at(random.uniform(-1, 1, shape))

        def closeness(point: Point) -> float:
            check_deadline()
            return -axis_distance(level.joint.at(point), coarse.joint.at(point)).size

        return [
            *sorted(corners, key=closeness)[:WORST_CORNERS],
            *sorted(inside[BLIND:], key=closeness)[:WORST_INSIDE],
            *inside[:BLIND],
        ]

    def _solve(self, level: Level, points: list[Point]) -> None:
        tasks = [_task(level, point) for point in points]
        found = map_tasks(_fresh, tasks, "checking")
        self.solved += [(point, *each) for point, each in zip(points, found, strict=True)]


def _task(level: Level, point: Point) -> tuple[Setup, Resolution]:
    """The same problem at one point, with nothing varied."""
    setup, joint = level.setup, level.joint.at(point)
    tol = setup.problem.budget.split(discretisation=0.6).discretisation
    setup = held_at(replace(setup, norms=setup.norms_from(level.resolution.norm)), point, tol)
    mixtures = {
        name: Mixture.around(joint.bases[name].counts, marginal, setup.lattices[name])
        for name, marginal in single_marginals(joint).items()
    }
    return setup, first_resolution(setup, mixtures)


def _fresh(task: tuple[Setup, Resolution]) -> tuple[Joint, float]:
    level, error = converged_level(*task)
    return level.joint, error
