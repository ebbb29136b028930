"""p(x | k) as the marginal of each species, for boxes over which no single train pays.

A question about several species together is answered by a solve at its own point. Where even
the marginals would cost too much there are none, and only the moments are answered without one.
"""

from __future__ import annotations

from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass, field, replace
from functools import partial, reduce
from operator import mul
from typing import Any, Protocol

import numpy as np

from sbml_tpa.arrays import Floats, Integers
from sbml_tpa.axes.species import LatticeBasis
from sbml_tpa.network.reduction import System
from sbml_tpa.results import statistics
from sbml_tpa.results.box import Box
from sbml_tpa.results.joint import Joint, projected
from sbml_tpa.results.layouts.layout import Layout
from sbml_tpa.results.layouts.moments import LEAST_MEAN, RELATIVE_TOLS, MomentTable, varying
from sbml_tpa.results.layouts.moving import MovingMarginal
from sbml_tpa.results.species import Observable, quantities
from sbml_tpa.results.surfaces.computed import Computed
from sbml_tpa.results.surfaces.kriged import kriged
from sbml_tpa.results.surfaces.surface import Surface
from sbml_tpa.results.surfaces.terms import Term
from sbml_tpa.tt.train import TensorTrain

# Runs of counts over which a moment is summed.
MOMENT_BINS = 1024
# Without marginals, the counts are taken to reach this many standard deviations from the mean.
SUPPORT_DEVIATIONS = 8


class Resolver(Protocol):
    """Solves again, as accurately as the solution was asked to be."""

    def at(self, point: Mapping[str, float]) -> Layout:
        """The joint distribution at a value of every varied parameter."""

    def term(
        self, statistic: Callable[[Layout], float], box: Box, held: Mapping[str, float]
    ) -> Term:
        """A statistic of that, as a function over the box."""

    def train(self, held: Mapping[str, float]) -> Joint:
        """One train over the other parameters. Raises ConvergenceError if it is out of reach."""

    def to_json(self) -> dict[str, Any]:
        """What it takes, besides the system and its ranges, to make this again."""


def tabulated(system: System) -> list[Observable]:
    """The species that need a marginal of their own: the axes, and sums of several."""
    return [s for s in varying(system) if s.id in system.species or len(s.weights) > 1]


@dataclass(eq=False)
class MarginalsLayout(Layout):
    system: System
    box: Box
    marginals: Mapping[str, MovingMarginal]
    resolver: Resolver
    moments: MomentTable = field()
    held: Mapping[str, float] = field(default_factory=dict)

    def at(self, values: Mapping[str, float]) -> MarginalsLayout:
        return replace(
            self,
            box=self.box.without(values),
            marginals={name: each.at(values) for name, each in self.marginals.items()},
            moments=self.moments.at(values),
            held={**self.held, **values},
        )

    def joint_of(self, labels: Sequence[str]) -> Joint:
        if self.box.axes:
            return self.resolver.train(self.held)
        marginal = self.marginal_for(quantities(self.system, labels))
        if marginal is None:
            return self.resolver.at(self.held).joint_of(labels)
        basis, p = marginal.table()
        own = (
            self.system
            if basis.name in self.system.species
            else projected(self.system, [basis.name])
        )
        return Joint(own, (basis,), TensorTrain.rank_one([p]))

    def within(self, bounds: Mapping[str, tuple[int, int]]) -> MarginalsLayout:
        bounded = {
            name: replace(self.marginals[name], bounds=ends) for name, ends in bounds.items()
        }
        return replace(self, marginals={**self.marginals, **bounded})

    @property
    def trains(self) -> Sequence[TensorTrain]:
        scores = sorted((m.scores.train for m in self.marginals.values()), key=lambda t: -t.storage)
        anchors = [each.anchors.train for each in self.marginals.values()]
        return [*scores, *anchors, self.moments.series.train]

    @property
    def solves_again(self) -> bool:
        return len(self.system.species) > 1 or not self.marginals

    def single_for(self, names: Sequence[str]) -> str | None:
        marginal = self.marginal_for(quantities(self.system, names))
        return marginal.name if marginal else None

    def at_most(self, name: str, counts: Floats, values: Mapping[str, Any]) -> Floats:
        return self.marginals[name].at_most(counts, values)

    def marginal_for(self, species: Sequence[Observable]) -> MovingMarginal | None:
        """The one marginal that determines all these species, if there is one."""
        names = {
            name
            for each in species
            for name in ([each.id] if each.id in self.marginals else each.weights)
        }
        return (
            self.marginals[min(names or self.marginals)]
            if self.marginals and len(names) <= 1
            else None
        )

    def support(self, each: Observable) -> range:
        corners = self.box.corners()
        if not self.marginals:
            factors = [(each, 1)], [(each, 2)]
            mean, variance = (self.moments.moment(self.box, f, f is factors[1]) for f in factors)
            if mean is None or variance is None:
                return range(each.total, each.total + 1)
            reach = np.multiply.outer([-1, 1], SUPPORT_DEVIATIONS * np.sqrt(variance(corners)))
            ends = mean(corners) + reach
            return range(max(int(ends.min()), 0), int(ends.max()) + 2)
        windows = {}
        for name in [each.id] if each.id in self.marginals else each.weights:
            ends, step = self.marginals[name].window(corners), self.marginals[name].step
            windows[name] = LatticeBasis(name, int(ends.min()), int(ends.max()), step)
        return self._on_marginal(each).support(windows)

    def probability(self, region: Any) -> Surface:
        species = quantities(self.system, statistics.species_in(self.system, region))
        marginal = self.marginal_for(species)
        if not self.box.axes and marginal is None:
            return self.resolver.at(self.held).probability(region)
        if not self.box.axes:
            return super().probability(region)
        if marginal is None:
            exact = self._solved(partial(_probability, region))
            surface = self._smoothed(exact, self._accuracy, True)
        else:
            top = min(4 * int(marginal.window(self.box.corners()).max()), marginal.high)
            window = range(marginal.low, top + 1, marginal.step)
            runs = statistics.runs_within(self.system, region, marginal.name, window, self.held)
            surface = self._computed(_within_runs, marginal, runs)
        return surface.clipped(0.0, 1.0).labelled(statistics.region_label(region))

    def draw(self, n: int, rng: np.random.Generator) -> tuple[System, dict[str, Integers]]:
        if len(self.system.species) == 1 and self.marginals:
            return super().draw(n, rng)
        return self.resolver.at(self.held).draw(n, rng)

    def _moment(self, factors: statistics.Factors, central: bool) -> Surface:
        if not self.box.axes:
            return super()._moment(factors, central)
        marginal = self.marginal_for([each for each, _ in factors])
        if marginal is None:
            # Its size is known from the first two moments, and what is left changes slowly.
            squares = [(self.moment({each.id: 2}, central) + LEAST_MEAN, n) for each, n in factors]
            scale = reduce(mul, (square ** (n / 2) for square, n in squares))
            exact = self._solved(partial(_mixed_moment, factors, central))
            return self._smoothed(exact / scale, RELATIVE_TOLS * self._accuracy) * scale
        own = [(self._on_marginal(each), order) for each, order in factors]
        lines = [(each.total, sum(each.weights.values()), order) for each, order in own]
        return self._computed(_single_moment, marginal, lines, central)

    def _on_marginal(self, each: Observable) -> Observable:
        if each.id in self.marginals:
            return replace(each, total=0, weights={each.id: 1})
        return each

    def _computed(self, function: Callable[..., Floats], marginal: Any, *more: Any) -> Surface:
        return Surface.from_term(self.box, Computed(partial(function, marginal, *more), self.box))

    @property
    def _accuracy(self) -> float:
        return float(self.resolver.to_json()["tol"])

    def _smoothed(self, exact: Surface, error: float, is_probability: bool = False) -> Surface:
        return kriged(exact, error, is_probability)

    def _solved(self, statistic: Callable[[Layout], float]) -> Surface:
        return Surface.from_term(self.box, self.resolver.term(statistic, self.box, self.held))


def _probability(region: Any, layout: Layout) -> float:
    return layout.probability(region)()


def _mixed_moment(factors: statistics.Factors, central: bool, layout: Layout) -> float:
    return layout.moment({each.id: order for each, order in factors}, central)()


def _within_runs(marginal: MovingMarginal, runs: Floats, values: Mapping[str, Any]) -> Floats:
    """`runs` (n, 2) has the first and the last count of each."""
    below = marginal.at_most(np.append(runs[:, 0] - 1, runs[:, 1]), values)
    return below @ np.repeat([-1, 1], len(runs))


def _single_moment(
    marginal: MovingMarginal,
    lines: Sequence[tuple[int, int, int]],
    central: bool,
    values: Mapping[str, Any],
) -> Floats:
    """Of Π (total + weight · X)^order."""
    lasts = marginal.bins(values, MOMENT_BINS)
    masses = np.diff(marginal.at_most(lasts, values), prepend=0)
    middles = (lasts + np.hstack([lasts[:, :1], lasts[:, :-1] + marginal.step])) / 2
    product = np.ones(1)
    for total, weight, order in lines:
        x = total + weight * middles
        product = product * (x - central * (masses * x).sum(axis=1, keepdims=True)) ** order
    return (masses * product).sum(axis=1)
