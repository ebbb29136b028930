"""p(x) as a weighted sum of other layouts, each averaged over noise in its parameters."""

from __future__ import annotations

import itertools
import math
from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass, field
from typing import Any, NamedTuple

import numpy as np

from sbml_tpa.arrays import Floats, Integers
from sbml_tpa.axes.species import LatticeBasis, TableBasis
from sbml_tpa.errors import TpaError, warn
from sbml_tpa.network.names import listed
from sbml_tpa.results import statistics
from sbml_tpa.results.box import Box
from sbml_tpa.results.joint import Joint, projected
from sbml_tpa.results.layouts.layout import Layout
from sbml_tpa.results.layouts.moments import MomentTable, TwoMoments
from sbml_tpa.results.layouts.moving import MOST_COUNTS
from sbml_tpa.results.layouts.stacked import StackedLayout
from sbml_tpa.results.layouts.train import TrainLayout
from sbml_tpa.results.marginal import Bins, dense_marginal
from sbml_tpa.results.noise import Noise
from sbml_tpa.results.shape.landscape import fitting_bins
from sbml_tpa.results.species import quantities, quantity, species_of
from sbml_tpa.results.surfaces.surface import Surface
from sbml_tpa.tt.rounding import from_full
from sbml_tpa.tt.train import TensorTrain

# The points of the noise: where one costs next to nothing, a table of its own, or a solve.
MANY_POINTS, TABLE_POINTS, SOLVED_POINTS = 4096, 512, 64
# So few are all taken, whatever they cost.
FEW_POINTS = 8
# A distribution function is evaluated at so many counts in each of two passes.
EDGES = 256
# The most cells of a table of several species, and the most counts on one of its axes.
MOST_CELLS, MOST_AXIS_COUNTS = 250_000, 20_000
# No finer L1 error is sought in a sum over points of the noise.
FINEST = 5e-3


class Component(NamedTuple):
    weight: float
    layout: Layout
    noise: Noise  # in all the parameters of the layout


def averaged(layout: Layout, noise: Noise, error: float) -> Layout:
    """∫ p(x | k) q(k) dk over all its parameters. `error` is the layout's own."""
    if not layout.box.axes:
        return layout
    if isinstance(layout, TrainLayout):
        table = None
        if layout.moments:
            values, weights = noise.points(MANY_POINTS, smooth=True)
            means, covariances = layout.moments.values(values)
            between = np.cov(means.T, aweights=weights, ddof=0)
            total = TwoMoments(weights @ means, np.tensordot(weights, covariances, 1) + between)
            table = MomentTable.constant(layout.moments.names, total)
        return TrainLayout(noise.averaged(layout.joint), table, layout.held)
    if not isinstance(layout, StackedLayout):
        return MixtureLayout((Component(1.0, layout, noise),), error, layout.held)
    parts = [
        Component(weight, averaged(layout.at(point), rest, error), Noise(Box((), {}), ()))
        for point, weight, rest in noise.given([axis.name for axis in layout.box.listed])
    ]
    return MixtureLayout(tuple(parts), error, layout.held)


@dataclass(eq=False)
class MixtureLayout(Layout):
    components: tuple[Component, ...]
    error: float
    held: Mapping[str, float] = field(default_factory=dict)
    _joints: dict[tuple[str, ...], Joint] = field(default_factory=dict, repr=False)

    def __post_init__(self) -> None:
        self.system, self.box = self.components[0].layout.system, Box((), {})

    def at(self, values: Mapping[str, float]) -> MixtureLayout:
        return self

    def moment(self, orders: Any, central: bool) -> Surface:
        """A central one is expanded in those at each point, and in the shifts of the means."""
        factors = statistics.moment_factors(self.system, orders)
        given = {each.label: order for each, order in factors}
        if not central:
            return self._mean_of(lambda part: part.moment(given, False), smooth=True)
        centres = {label: self.moment({label: 1}, False)() for label in given}

        def about_centres(part: Layout) -> Surface:
            shifts = [part.moment({label: 1}, False) - centres[label] for label in given]
            terms = [Surface.from_term(part.box, 0.0)]
            for powers in itertools.product(*(range(n + 1) for n in given.values())):
                if sum(powers) != 1:
                    own = dict(zip(given, powers, strict=True))
                    term = part.moment(own, True) if any(powers) else terms[0] + 1
                    for shift, n, power in zip(shifts, given.values(), powers, strict=True):
                        term = term * math.comb(n, power) * shift ** (n - power)
                    terms.append(term.labelled(""))
            return Surface.total(terms)

        return self._mean_of(about_centres, smooth=True)

    def probability(self, region: Any) -> Surface:
        return self._mean_of(lambda part: part.probability(region), smooth=False)

    def joint_of(self, labels: Sequence[str]) -> Joint:
        names = tuple(dict.fromkeys(each.id for each in quantities(self.system, labels)))
        if names not in self._joints:
            (_, layout, noise), *others = self.components
            single = None if others else layout.single_for(names)
            if single is None:
                self._joints[names] = self._summed(names)
            else:
                basis, p = _smooth_marginal(layout, single, noise)
                system = (
                    self.system
                    if single in self.system.species
                    else projected(self.system, [single])
                )
                self._joints[names] = Joint(system, (basis,), TensorTrain.rank_one([p]))
        return self._joints[names]

    def draw(self, n: int, rng: np.random.Generator) -> tuple[Any, dict[str, Integers]]:
        names = species_of(self.system)
        weights, layouts = zip(*self._points(self.system.species, for_table=False), strict=True)
        drawn, order = [np.empty((0, len(names)), dtype=int)], rng.permutation(n)
        for layout, count in zip(
            layouts, rng.multinomial(n, np.divide(weights, sum(weights))), strict=True
        ):
            if count:
                system, axes = layout.draw(count, rng)
                columns = [
                    sum((w * axes[a] for a, w in s.weights.items()), np.full(count, s.total))
                    for s in quantities(system, names)
                ]
                drawn.append(np.column_stack(columns))
        return projected(self.system, names), dict(
            zip(names, np.vstack(drawn)[order].T, strict=True)
        )

    def _mean_of(self, statistic: Callable[[Layout], Surface], smooth: bool) -> Surface:
        total = 0.0
        for weight, layout, noise in self.components:
            values, weights = noise.points(MANY_POINTS, smooth)
            total += weight * np.sum(weights * statistic(layout)(values))
        return Surface.from_term(self.box, float(total))

    def _summed(self, names: Sequence[str]) -> Joint:
        """The tables at some points of the noise, added on bins that cover them all."""
        joints = [(w, layout.joint_of(names)) for w, layout in self._points(names)]
        windows = []
        for name in names:
            own = [joint.observable(name).support(joint.bases) for _, joint in joints]
            low, high = min(each.start for each in own), max(each.stop for each in own)
            step = math.gcd(*(each.step for each in own), *(each.start - low for each in own))
            windows.append(range(low, high, step))
        bins = fitting_bins(windows, MOST_CELLS)
        if len(names) > 3 and any(each.members > 1 for each in bins):
            raise TpaError(f"A table of {listed(names)} is too large. Name up to three species.")
        table = sum(w * dense_marginal(j, quantities(j.system, names), bins) for w, j in joints)
        return Joint(
            projected(self.system, names),
            tuple(map(_spread, names, bins)),
            from_full(np.asarray(table), 1e-9),
        )

    def _points(self, names: Sequence[str], for_table: bool = True) -> list[tuple[float, Layout]]:
        """Weighted layouts at so many points of the noise that their sum has no gaps."""
        found = []
        for weight, layout, noise in self.components:
            is_solved = layout.solves_again and layout.single_for(names) is None
            most = SOLVED_POINTS if is_solved else TABLE_POINTS
            values, weights = noise.points(most)
            if noise.size > FEW_POINTS and (for_table or is_solved):
                values, weights = _enough(layout, names, noise, most, max(self.error, FINEST))
            for row, share in enumerate(weights):
                point = {name: float(column[row]) for name, column in values.items()}
                found.append((weight * share, layout.at(point)))
        return found


def _enough(
    layout: Layout, names: Sequence[str], noise: Noise, most: int, error: float
) -> tuple[Mapping[str, Floats], Floats]:
    """The fewest points of the noise that give each single species' marginal within `error`."""
    singles = {single for name in names if (single := layout.single_for([name]))}
    if not singles:
        return noise.points(most)
    whole = {name: _distribution_function(layout, name, noise) for name in singles}
    for count in (most >> halvings for halvings in range(most.bit_length() - 3, -1, -1)):
        values, weights = noise.points(count, smooth=True)
        gaps = (weights @ layout.at_most(s, x, values) - below for s, (x, below) in whole.items())
        if (gap := max(np.abs(np.diff(each)).sum() for each in gaps)) <= error:
            break
    else:
        warn(
            f"The average of several species together is a sum over {len(weights)} parameter "
            f"points, and may be off by {gap:.1g} in L1. That of a single species is not."
        )
    return values, weights


def _distribution_function(layout: Layout, name: str, noise: Noise) -> tuple[Floats, Floats]:
    """Counts that resolve the average, and the probability of at most each."""
    values, weights = noise.points(MANY_POINTS)
    support = layout.support(quantity(layout.system, name))

    def at(places: Floats) -> tuple[Floats, Floats]:
        counts = support.start + support.step * np.unique(np.round(places))
        return counts, weights @ layout.at_most(name, counts, values)

    mean, variance = (layout.moment({name: n}, n == 2)(values) for n in (1, 2))
    ends = np.min(mean - 8 * variance**0.5), np.max(mean + 20 * variance**0.5 + 10)
    low, high = ((np.array(ends) - support.start) / support.step).clip(0) + [-1, 0]
    even = np.linspace(0, 1, EDGES // 2)
    first = np.append(low + (high - low) * even, low - 1 + (high - low + 1) ** even)
    counts, below = at(first)
    levels = np.sin(np.linspace(0, np.pi / 2, EDGES)) ** 2
    quantiles = (np.interp(levels, below, counts) - support.start) / support.step
    return at(np.append(first, quantiles))


def _smooth_marginal(layout: Layout, name: str, noise: Noise) -> tuple[LatticeBasis, Floats]:
    from scipy.interpolate import PchipInterpolator

    edges, below = _distribution_function(layout, name, noise)
    step = layout.support(quantity(layout.system, name)).step
    first, last = np.searchsorted(below, [1e-9, 1 - 1e-9]).clip(1, len(edges) - 1)
    counts = range(int(edges[first - 1]) + step, int(edges[last]) + 1, step)
    counts = counts[:: -(-len(counts) // MOST_COUNTS)]
    basis = LatticeBasis(name, counts.start, counts[-1], counts.step)
    cumulative = PchipInterpolator(edges, below)(
        basis.counts[:-1] + counts.step // 2 // step * step
    )
    return basis, np.diff(cumulative, prepend=0, append=1)


def _spread(name: str, bins: Bins) -> LatticeBasis | TableBasis:
    """Functions that share each bin's probability among its counts, or some of them."""
    if bins.members == 1:
        return LatticeBasis(name, bins.low, int(bins.starts[-1]), bins.step)
    if bins.members * bins.size > MOST_AXIS_COUNTS:
        middle = bins.low + bins.members // 2 * bins.step
        return LatticeBasis(name, middle, middle + bins.width * (bins.size - 1), bins.width)
    table = np.repeat(np.eye(bins.size), bins.members, 0) / bins.members
    return TableBasis(name, bins.low, table, bins.step)
