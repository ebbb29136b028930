"""What every way of holding p(x | k) answers."""

from __future__ import annotations

from abc import ABC, abstractmethod
from collections.abc import Callable, Mapping, Sequence
from functools import partial
from typing import Any, ClassVar

import numpy as np

from sbml_tpa.arrays import Floats, Integers
from sbml_tpa.network.reduction import System
from sbml_tpa.results import statistics
from sbml_tpa.results.box import Box
from sbml_tpa.results.joint import Joint
from sbml_tpa.results.layouts.moments import MomentTable
from sbml_tpa.results.sampling import sample_counts
from sbml_tpa.results.species import Observable
from sbml_tpa.results.surfaces.computed import Computed
from sbml_tpa.results.surfaces.surface import Surface
from sbml_tpa.tt.train import TensorTrain


class Layout(ABC):
    """p(x | k) over the parameters of `box`, with the system's other varied ones `held`.

    The defaults answer from `joint_of`. Means and covariances come from `moments`, if it has them.
    """

    system: System
    box: Box
    held: Mapping[str, float]
    moments: MomentTable | None = None
    # Whether moments of every order are as accurate as the first two.
    has_exact_moments: ClassVar[bool] = False

    @abstractmethod
    def at(self, values: Mapping[str, float]) -> Layout:
        """With these parameters held too."""

    @abstractmethod
    def joint_of(self, labels: Sequence[str]) -> Joint:
        """A train over `box` in which these species can be looked up, by its own `system`."""

    def shape_of(self, labels: Sequence[str]) -> Joint:
        """`joint_of`, for modes and pictures: without peaks that only stem from how it is held."""
        return self.joint_of(labels)

    @property
    def solves_again(self) -> bool:
        """Whether a question about several species together takes a solve at each point."""
        return False

    def single_for(self, names: Sequence[str]) -> str | None:
        """A species that determines all these, and whose `at_most` is known; if there is one."""
        return None

    def at_most(self, name: str, counts: Floats, values: Mapping[str, Any]) -> Floats:
        """P(S ≤ counts) of a `single_for`, at many values (points,) at once: (points, counts)."""
        raise NotImplementedError

    def within(self, bounds: Mapping[str, tuple[int, int]]) -> Layout:
        """On exactly these counts of some axes, for a layout that a method offers."""
        raise NotImplementedError

    def marginal(self, species: Sequence[Observable]) -> Layout:
        """One that answers for these species alone, and perhaps more quickly."""
        return self

    @property
    def trains(self) -> Sequence[TensorTrain]:
        """All that is stored, the main train first."""
        return ()

    def support(self, each: Observable) -> range:
        """The counts that it takes anywhere in the box, and perhaps some more."""
        joint = self.joint_of([each.label])
        return joint.observable(each.label).support(joint.bases)

    def moment(self, orders: Any, central: bool) -> Surface:
        factors = statistics.moment_factors(self.system, orders)
        counts = self.moments.moment(self.box, factors, central) if self.moments else None
        if counts is None:
            counts = self._moment(factors, central)
        return statistics.in_units(counts, factors, central, self.held)

    def probability(self, region: Any) -> Surface:
        joint = self.joint_of(statistics.species_in(self.system, region))
        return statistics.probability(joint, self.box, region, self.held)

    def pointwise(self, statistic: Callable[[Any], float]) -> Surface:
        """A `statistic` of the layout at one point, computed for each point that is asked for."""
        term = Computed(partial(_at_each, statistic, self), self.box)
        return Surface.from_term(self.box, term if self.box.axes else statistic(self))

    def draw(self, n: int, rng: np.random.Generator) -> tuple[System, dict[str, Integers]]:
        """With all parameters held: n independent counts of each axis of a system."""
        joint = self.joint_of(self.system.species)
        return joint.system, sample_counts(joint, n, rng)

    def _moment(self, factors: statistics.Factors, central: bool) -> Surface:
        """In counts."""
        joint = self.joint_of([each.label for each, _ in factors])
        own = [(joint.observable(each.label), order) for each, order in factors]
        return statistics.moment_of_counts(joint, self.box, own, central)


def _at_each(
    statistic: Callable[[Any], float], layout: Layout, values: Mapping[str, Any]
) -> Floats:
    rows = np.transpose([*values.values()]).tolist()
    return np.array([statistic(layout.at(dict(zip(values, row, strict=True)))) for row in rows])
