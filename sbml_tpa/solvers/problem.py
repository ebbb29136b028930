"""What a solver is asked for."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field, replace
from typing import Any, NamedTuple

import numpy as np

from sbml_tpa.arrays import Floats
from sbml_tpa.axes.cube import sample_cube
from sbml_tpa.axes.ranges import Range
from sbml_tpa.axes.species import LatticeBasis
from sbml_tpa.network.reduction import System
from sbml_tpa.results.distance import marginals_at
from sbml_tpa.results.estimate import NO_GUARANTEE, ErrorEstimate, Kind, Scope
from sbml_tpa.results.joint import Joint
from sbml_tpa.results.layouts.layout import Layout
from sbml_tpa.results.layouts.train import TrainLayout
from sbml_tpa.solvers.budget import Budget
from sbml_tpa.tt.distance import JOINT_AXES
from sbml_tpa.tt.train import TensorTrain


class Candidate(NamedTuple):
    """A solution that a method offers, with its decisions in words."""

    layout: Layout
    error: ErrorEstimate
    notes: tuple[str, ...] = ()

    @property
    def joint(self) -> Joint:
        return self.layout.joint_of(self.layout.system.species)


@dataclass(frozen=True)
class Problem:
    """The checked arguments of `solve`. `bounds` holds only axes that the user bounded.

    Axes that stop for good are not in `system`. `frozen` has their counts, and `whole` is the
    system with them.
    """

    system: System
    ranges: Mapping[str, Range]
    tol: float = 1e-3
    bounds: Mapping[str, tuple[int, int]] = field(default_factory=dict)
    equation: str = "cme"
    surviving: bool = False
    nodes: tuple[int, ...] | None = None
    backend: str = "numpy"
    frozen: Mapping[str, int] = field(default_factory=dict)
    whole: System | None = None
    notes: tuple[str, ...] = ()
    seed: int = 0
    best_effort: bool = False  # whether the best answer in the time allowed will do
    time: Range | None = None  # None at rest
    start: Any = None  # with `time`, a `course.start.Start`

    def at(self, point: Mapping[str, float]) -> "Problem":
        """With these parameters held, before it is prepared."""
        ranges = {name: span for name, span in self.ranges.items() if name not in point}
        return replace(self, system=self.system.at(point), ranges=ranges, best_effort=False)

    @property
    def budget(self) -> Budget:
        return Budget.of(self.tol)

    def values_at(self, unit: Floats) -> dict[str, Floats]:
        """Parameter values (...) of points (..., parameters) of the cube [-1, 1]^parameters."""
        return {
            name: span.from_unit(unit[..., axis])
            for axis, (name, span) in enumerate(self.ranges.items())
        }

    def points_at(self, unit: Floats) -> list[dict[str, float]]:
        """One mapping of parameter values for each row of `unit`."""
        columns = self.values_at(unit)
        return [
            {name: float(column[row]) for name, column in columns.items()}
            for row in range(len(unit))
        ]

    @property
    def ends(self) -> list[dict[str, float]]:
        """The lowest and the highest corner."""
        return self.points_at(np.unique(np.outer([-1, 1], np.ones(len(self.ranges))), axis=0))

    def sample_unit(self, n: int, seed: int = 0) -> Floats:
        return sample_cube(len(self.ranges), n, seed)

    def sample_points(self, n: int, seed: int = 0) -> list[dict[str, float]]:
        return self.points_at(self.sample_unit(n, seed))

    def marginals(self, joint: Joint) -> dict[str, Floats]:
        """Those of each species axis, (points, counts), at the corners and all over the box."""
        return marginals_at(joint, self.sample_points(16))

    @property
    def scope(self) -> Scope:
        """The marginals for which `tol` holds."""
        return "joint" if len(self.system.species) <= JOINT_AXES else "pairs"

    def candidate(
        self,
        axes: Sequence[Any],
        train: TensorTrain,
        notes: Sequence[str] = (),
        **errors: float,
    ) -> Candidate:
        """These coefficients, with the frozen axes put back. `errors` are the checked parts of
        its error. With none, nothing is known of it."""
        stopped = [LatticeBasis(name, count, count) for name, count in self.frozen.items()]
        train = TensorTrain([*(np.ones((1, 1, 1)) for _ in stopped), *train.cores])
        kind: Kind = "checked" if errors else "unchecked"
        return Candidate(
            TrainLayout(Joint(self.whole or self.system, (*stopped, *axes), train)),
            ErrorEstimate(errors or {"unknown": NO_GUARANTEE}, self.scope, kind),
            (*self.notes, *notes),
        )
