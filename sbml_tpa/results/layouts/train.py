"""p(x | k) as one tensor train, on counts that stay where they are."""

from __future__ import annotations

from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field, replace

import numpy as np

from sbml_tpa.arrays import Floats
from sbml_tpa.axes.species import LatticeBasis, SpeciesBasis, SplineBasis, TableBasis
from sbml_tpa.results.box import Box
from sbml_tpa.results.joint import Joint
from sbml_tpa.results.layouts.layout import Layout
from sbml_tpa.results.layouts.moments import MomentTable
from sbml_tpa.results.species import Observable
from sbml_tpa.tt.train import TensorTrain


@dataclass(eq=False)
class TrainLayout(Layout):
    """An L1 error ε on a domain of width W allows εW² in a variance. Where that is too much,
    `moments` stands in for the train's own."""

    joint: Joint
    moments: MomentTable | None = None
    held: Mapping[str, float] = field(default_factory=dict)

    def __post_init__(self) -> None:
        self.system = self.joint.system
        self.box = Box.of(self.system, self.joint.parameter_axes)

    def at(self, values: Mapping[str, float]) -> TrainLayout:
        moments = self.moments and self.moments.at(values)
        return TrainLayout(self.joint.at(values), moments, {**self.held, **values})

    def joint_of(self, labels: Sequence[str]) -> Joint:
        return self.joint

    def marginal(self, species: Sequence[Observable]) -> TrainLayout:
        axes = [axis for each in species for axis in each.weights]
        return replace(self, joint=self.joint.marginal(axes))

    def within(self, bounds: Mapping[str, tuple[int, int]]) -> TrainLayout:
        joint, cores, axes = self.joint, list(self.joint.train.cores), list(self.joint.axes)
        for name, ends in bounds.items():
            place = joint.place(name)
            axes[place], cores[place] = _between(joint.bases[name], cores[place], *ends)
        return replace(self, joint=Joint(joint.system, tuple(axes), TensorTrain(cores)))

    @property
    def trains(self) -> Sequence[TensorTrain]:
        return [self.joint.train, *([self.moments.series.train] if self.moments else [])]


def _between(basis: SpeciesBasis, core: Floats, low: int, high: int) -> tuple[SpeciesBasis, Floats]:
    """The same function on the counts from `low` to `high` that the basis's steps reach."""
    low += (basis.low - low) % basis.step
    counts = np.arange(low, max(high, low) + 1, basis.step)
    high = int(counts[-1])
    if isinstance(basis, LatticeBasis):
        places, covered = basis.places(counts)
        return replace(basis, low=low, high=high), core[:, places] * covered[:, None]
    if isinstance(basis, SplineBasis) and basis.low <= low and high <= basis.high:
        return replace(basis, low=low, high=high), core
    return TableBasis(basis.name, low, basis.values(counts), basis.step), core
