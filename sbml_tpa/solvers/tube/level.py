"""The tube solves in one space, each made once, by their place in the cube [-1, 1]^parameters."""

from dataclasses import dataclass, field
from functools import partial

import numpy as np

from sbml_tpa.arrays import Floats, Integers
from sbml_tpa.results.distance import distance
from sbml_tpa.results.joint import Joint
from sbml_tpa.solvers.point.solver import refuse_negative_laws
from sbml_tpa.solvers.problem import Problem
from sbml_tpa.solvers.run import map_tasks
from sbml_tpa.solvers.tube.pilot import long_pilot
from sbml_tpa.solvers.tube.point import Snapshot, solve_point
from sbml_tpa.solvers.tube.space import TubeSpace
from sbml_tpa.solvers.tube.train import compress

# Laws are looked at in one sample of so many, and may be negative for this share of the error.
THINNING, NEGATIVE_SHARE = 5, 0.03

Place = tuple[float, ...]


@dataclass(eq=False)
class TubeLevel:
    """`seed` gives each level pilots of its own. `hints` are the modes of the level before."""

    problem: Problem
    space: TubeSpace
    seed: int = 1
    hints: dict[Place, Integers] = field(default_factory=dict)
    solved: dict[Place, Snapshot] = field(default_factory=dict)

    def refined(self) -> "TubeLevel":
        finer = TubeLevel(self.problem, self.space.refined(), self.seed + 1)
        finer.follow(self)
        return finer

    def follow(self, coarser: "TubeLevel") -> None:
        """Start from the modes of `coarser`, and one more degree of each species regardless."""
        for place, each in coarser.solved.items():
            raised = np.diag(np.minimum(each.solved_modes.max(axis=0) + 1, self.space.degrees - 1))
            self.hints[place] = np.unique(np.vstack([each.solved_modes, raised]), axis=0)

    def at(self, unit: Floats) -> list[Snapshot]:
        places = [tuple(row) for row in unit.round(12).tolist()]
        if new := [row for row, place in enumerate(places) if place not in self.solved]:
            modes = [self._likely_modes(places[row]) for row in new]
            tasks = zip(self.problem.points_at(unit[new]), modes, strict=True)
            solve = partial(_solve_node, self.space, self.seed)
            found = map_tasks(solve, tasks, "solving on the tube")
            self.solved.update(zip([places[row] for row in new], found, strict=True))
        return [self.solved[place] for place in places]

    def joints(self, unit: Floats) -> list[Joint]:
        return [compress([each], (), self.problem.budget.algebraic) for each in self.at(unit)]

    def distance(self, other: "TubeLevel", unit: Floats) -> float:
        return max(map(distance, self.joints(unit), other.joints(unit))).size

    def _likely_modes(self, place: Place) -> Integers | None:
        """The fewer of the modes at the two nearest places: a solve can add some, but not drop."""
        known = self.hints | {where: each.solved_modes for where, each in self.solved.items()}
        if place in known:
            return known[place]
        nearest = sorted(known, key=lambda other: float(np.linalg.norm(np.subtract(other, place))))
        return min((known[other] for other in nearest[:2]), key=len, default=None)


def _solve_node(
    space: TubeSpace, seed: int, task: tuple[dict[str, float], Integers | None]
) -> Snapshot:
    values, modes = task
    pilot = long_pilot(space.system, values, space.crossings, seed)
    states = pilot.counts[::THINNING]
    refuse_negative_laws(
        space.system, states, values, 1 / len(states), NEGATIVE_SHARE * space.error
    )
    return solve_point(space, values, pilot, modes)
