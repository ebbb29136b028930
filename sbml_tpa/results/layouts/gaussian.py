"""p(x | k) as a normal law, whose means and covariances are computed where they are asked for.

Moments are those of the normal law itself. Probabilities, tables and samples round it to counts.
"""

from __future__ import annotations

import math
from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass, field, replace
from functools import partial
from typing import Any, ClassVar

import numpy as np
from scipy.special import ndtri

from sbml_tpa.arrays import Floats, Integers
from sbml_tpa.errors import TpaError
from sbml_tpa.formulas.conditions import TooManyCells, as_differences, in_linear_forms
from sbml_tpa.formulas.expression import Expression, evaluate
from sbml_tpa.network.names import listed
from sbml_tpa.network.reduction import System
from sbml_tpa.results import statistics
from sbml_tpa.results.box import Box
from sbml_tpa.results.joint import Joint, projected
from sbml_tpa.results.layouts import normal
from sbml_tpa.results.layouts.layout import Layout
from sbml_tpa.results.layouts.normal_source import NormalSource, Shortcut
from sbml_tpa.results.regions import runs_where
from sbml_tpa.results.species import Observable, quantities, quantity
from sbml_tpa.results.surfaces.computed import Computed
from sbml_tpa.results.surfaces.kriged import kriged
from sbml_tpa.results.surfaces.surface import Surface

# The moments are right to rounding, so their differences can take a short step.
_STEP = 1e-5
# A region that no table holds is summed over 2^this quasi-random points, to about 1e-3.
_SOBOL_BITS, _REGION_ACCURACY = 17, 1e-3
# Samples in which a conserved species is negative are drawn again at most so often.
_MOST_REDRAWS = 1000


@dataclass(eq=False)
class GaussianLayout(Layout):
    has_exact_moments: ClassVar[bool] = True
    system: System
    box: Box
    source: NormalSource
    held: Mapping[str, float] = field(default_factory=dict)
    is_cut: bool = False  # whether tables leave out what lies beyond a limit
    shortcut: Shortcut = field(default_factory=Shortcut)

    def at(self, values: Mapping[str, float]) -> GaussianLayout:
        return replace(self, box=self.box.without(values), held={**self.held, **values})

    def moments_of(
        self, species: Sequence[Observable], values: Mapping[str, Any]
    ) -> tuple[Floats, Floats]:
        """Means (points, species) and covariances in counts, at values (points,) of the box."""
        forms = self._matrix([each.weights for each in species])
        values = {**self.held, **values}
        means, covariances = self.shortcut.moments(self.source, self.box.ranges, values, forms)
        return means + [each.total for each in species], covariances

    def joint_of(self, labels: Sequence[str]) -> Joint:
        if self.box.axes:
            raise TpaError(
                "This needs the distribution over the whole box as one tensor train, which the "
                'linear noise approximation has not. Solve with equation="cme".'
            )
        try:
            return self._joint(quantities(self.system, labels))
        except TooManyCells:
            raise TpaError(
                f"The joint normal law of {listed(labels)} is too large a table. Name fewer."
            ) from None

    def shape_of(self, labels: Sequence[str]) -> Joint:
        return replace(self, is_cut=True).joint_of(labels)

    def single_for(self, names: Sequence[str]) -> str | None:
        axes = {axis for each in quantities(self.system, names) for axis in each.weights}
        return min(axes) if len(axes) == 1 else names[0] if len(names) == 1 else None

    def at_most(self, name: str, counts: Floats, values: Mapping[str, Any]) -> Floats:
        return self._at_most(quantity(self.system, name), counts, values)

    def support(self, each: Observable) -> range:
        means, variances = self.moments_of([each], self.box.corners())
        return normal.window(means[:, 0], np.sqrt(variances[:, 0, 0].clip(0)), self._limits(each))

    def probability(self, region: Any) -> Surface:
        on_axes = statistics.condition(self.system, region, self.held)
        e, forms = in_linear_forms(as_differences(on_axes))
        if len(forms) > 1:
            exact = self.pointwise(partial(_joint_probability, region, on_axes))
            surface = kriged(exact, _REGION_ACCURACY, is_probability=True)
        else:
            weights = next(iter(forms.values()), {})
            total = replace(quantity(self.system, self._any_species), total=0, weights=weights)
            runs = runs_where(e, self.support(total), self._limits(total))
            surface = self._computed(partial(self._within_runs, total, runs))
        return surface.clipped(0.0, 1.0).labelled(statistics.region_label(region))

    def draw(self, n: int, rng: np.random.Generator) -> tuple[System, dict[str, Integers]]:
        size = len(self.system.species)
        counts, missing = np.empty((n, size), dtype=np.int64), np.arange(n)
        for _ in range(_MOST_REDRAWS):
            counts[missing] = self._counts(rng.standard_normal((len(missing), size)))
            if not len(missing := missing[~self.system.is_valid(counts[missing])]):
                return self.system, dict(zip(self.system.species, counts.T, strict=True))
        raise TpaError('The counts are too few for samples of a normal law. Use equation="cme".')

    def _moment(self, factors: statistics.Factors, central: bool) -> Surface:
        return self._computed(partial(self._product_moment, factors, central))

    @property
    def _any_species(self) -> str:
        return (*self.system.species, *self.system.dependents)[0]

    def _computed(self, function: Callable[[Mapping[str, Any]], Floats]) -> Surface:
        term = Computed(function, self.box, _STEP)
        return Surface.from_term(self.box, term if self.box.axes else term.fixed({}))

    def _product_moment(
        self, factors: statistics.Factors, central: bool, values: Mapping[str, Any]
    ) -> Floats:
        means, covariances = self.moments_of([each for each, _ in factors], values)
        return normal.product_moment(means * (not central), covariances, [n for _, n in factors])

    def _within_runs(self, each: Observable, runs: Floats, values: Mapping[str, Any]) -> Floats:
        below = self._at_most(each, np.append(runs[:, 0] - 1, runs[:, 1]), values)
        return below @ np.repeat([-1, 1], len(runs))

    def _at_most(self, each: Observable, counts: Floats, values: Mapping[str, Any]) -> Floats:
        means, variances = self.moments_of([each], values)
        return normal.at_most(counts, means, np.sqrt(variances[:, 0].clip(0)), self._limits(each))

    def _joint(self, species: Sequence[Observable]) -> Joint:
        """On the axes that these species read, or on the species themselves if they are fewer."""
        system, own = self.system, {each.id: each for each in species if each.weights}
        names = [axis for axis in system.species if any(axis in s.weights for s in species)]
        forms = self._matrix([each.weights for each in own.values()])
        if own and np.linalg.matrix_rank(forms) == len(own) < len(names):
            names = list(dict.fromkeys(each.id for each in species))
            system = projected(system, names)
        axes = quantities(self.system, names or [self._any_species])
        (means,), (covariance,) = self.moments_of(axes, {})
        limits = list(map(self._limits, axes))
        return Joint(
            system, *normal.as_train([s.id for s in axes], means, covariance, limits, self.is_cut)
        )

    def _counts(self, scores: Floats) -> Floats:
        """From independent standard normal numbers (n, axes) to counts of the axes."""
        axes = quantities(self.system, self.system.species)
        (means,), (covariance,) = self.moments_of(axes, {})
        scale = np.sqrt(np.diag(covariance).clip(1e-300))
        variances, directions = np.linalg.eigh(covariance / np.outer(scale, scale))
        root = scale[:, None] * (directions * np.sqrt(variances.clip(0)))[:, ::-1]
        return np.rint(means + scores @ root.T).clip(0, [self._limits(s)[1] for s in axes])

    def _limits(self, each: Observable) -> tuple[float, float]:
        """The least and the most that a sum can be, by its axes and by the conserved species."""
        tops = dict(zip(self.system.species, self.system.limits, strict=True))
        reaches = [
            w * (math.inf if tops[a] is None else tops[a] or 0) for a, w in each.weights.items()
        ]
        low, high = sum(min(r, 0) for r in reaches), sum(max(r, 0) for r in reaches)
        for law in self.system.dependents.values():
            if dict(law.weights) == dict(each.weights):
                low = max(low, -law.total)
            if {axis: -w for axis, w in law.weights.items()} == dict(each.weights):
                high = min(high, law.total)
        return each.total + low, each.total + high

    def _matrix(self, forms: Sequence[Mapping[str, int]]) -> Floats:
        rows = [[form.get(axis, 0) for axis in self.system.species] for form in forms]
        return np.array(rows, dtype=float).reshape(len(forms), len(self.system.species))


def _joint_probability(region: Any, condition: Expression, layout: GaussianLayout) -> float:
    system = layout.system
    try:
        joint = layout._joint(quantities(system, statistics.species_in(system, region)))
    except TooManyCells:
        from scipy.stats import qmc

        cube = qmc.Sobol(len(system.species), seed=0).random_base2(_SOBOL_BITS)
        counts = layout._counts(ndtri(cube.clip(1e-12)))
        return float(np.mean(evaluate(condition, dict(zip(system.species, counts.T, strict=True)))))
    return statistics.probability(joint, layout.box, region, layout.held)()
