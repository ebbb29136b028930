"""Means and covariances over a parameter box, each with a small relative error."""

from __future__ import annotations

import itertools
from collections.abc import Mapping, Sequence
from dataclasses import dataclass, replace
from typing import NamedTuple

import numpy as np

from sbml_tpa.arrays import Floats, Integers
from sbml_tpa.axes.role import Role
from sbml_tpa.formulas.expression import call
from sbml_tpa.network.reduction import System
from sbml_tpa.network.sums import observables_on_axes
from sbml_tpa.operators.density import RELATIVE_TOLS
from sbml_tpa.results.box import Box
from sbml_tpa.results.joint import Joint
from sbml_tpa.results.layouts.series import Series
from sbml_tpa.results.species import Observable, quantity
from sbml_tpa.results.statistics import Factors
from sbml_tpa.results.surfaces.surface import Surface
from sbml_tpa.tt.train import TensorTrain

# The pairs of more species than this are too many to keep.
MOST_PAIRED = 40
# Below this, a ratio to the mean is not checked.
LEAST_MEAN = 1e-3


class TwoMoments(NamedTuple):
    """`means` (..., species) and `covariance` (..., species, species), of `varying(system)`."""

    means: Floats
    covariance: Floats

    @classmethod
    def of_axes(cls, system: System, means: Floats, covariance: Floats) -> TwoMoments:
        """From those of the system's axes."""
        species = varying(system)
        forms = np.array([[s.weights.get(axis, 0) for axis in system.species] for s in species])
        forms = forms.reshape(len(species), len(system.species))
        totals = np.array([each.total for each in species])
        return cls(totals + means @ forms.T, forms @ covariance @ forms.T)

    @classmethod
    def of(cls, joint: Joint, values: Mapping[str, Floats] | None = None) -> TwoMoments:
        """Of a train, at `values` (points,) of its parameters if it has any."""
        sums, middles = [], {}  # (powers, points, r, r')
        for axis, core in zip(joint.axes, joint.train.cores, strict=True):
            if axis.role is Role.SPECIES:
                # Each axis is centred, so that large counts do not cancel.
                middles[axis.name] = (axis.low + axis.high) / 2
                rows = axis.weigh((axis.counts - middles[axis.name]) ** np.arange(3)[:, None])[
                    :, None
                ]
            else:
                rows = axis.values((values or {})[axis.name])[None]
            sums.append(np.tensordot(rows, core, (2, 1)))
        rights = list(
            itertools.accumulate(sums[::-1], lambda v, m: m[0] @ v, initial=np.ones((1, 1, 1)))
        )
        left = 1 / rights[-1]  # a row for the mass, and one for each species so far
        raw = np.zeros((len(left), len(middles) + 1, len(middles) + 1))
        for matrices, right in zip(sums, rights[-2::-1], strict=True):
            passed, new = left @ matrices[0], left.shape[1]
            if len(matrices) > 1:
                raw[:, :new, new] = raw[:, new, :new] = (left @ (matrices[1] @ right))[..., 0]
                raw[:, new, new] = (left[:, :1] @ matrices[2] @ right)[:, 0, 0]
                passed = np.concatenate([passed, left[:, :1] @ matrices[1]], axis=1)
            left = passed
        order = 1 + np.array([[*middles].index(name) for name in joint.system.species], dtype=int)
        means = raw[:, 0, order]
        covariance = raw[:, order[:, None], order] - means[:, :, None] * means[:, None]
        means = means + [middles[name] for name in joint.system.species]
        return cls.of_axes(joint.system, *(x if values else x[0] for x in (means, covariance)))

    @property
    def deviations(self) -> Floats:
        return np.sqrt(np.einsum("...ii->...i", self.covariance).clip(0))

    def errors(self, truth: TwoMoments, ratios: bool = True) -> Floats:
        """The least `tol` (...) whose bound holds for the means, deviations, and their `ratios`."""
        mine, true = (np.array(m._measures(truth)[: 4 if ratios else 2]) for m in (self, truth))
        errors = np.abs(mine - true) / (RELATIVE_TOLS * np.abs(true) + 1)
        return np.nan_to_num(errors.max(axis=(0, -1), initial=0), nan=np.inf)

    def error(self, truth: TwoMoments, ratios: bool = True) -> float:
        return float(self.errors(truth, ratios).max())

    def _measures(self, truth: TwoMoments) -> list[Floats]:
        """With the Fano factor and the coefficient of variation, where the mean is not noise."""
        with np.errstate(all="ignore"):
            cv = np.where(truth.means > LEAST_MEAN, self.deviations / self.means, 0)
        # A negative variance where the true one is zero shows the error at values nearby.
        variances = np.einsum("...ii->...i", self.covariance)
        signed = np.sign(variances) * np.sqrt(np.abs(variances))
        return [self.means, signed, cv, cv * self.deviations]


def varying(system: System) -> list[Observable]:
    """The species that some reaction changes."""
    names = (*system.species, *system.dependents, *observables_on_axes(system))
    return [each for s in names if (each := quantity(system, s)).weights]


def pairs_of(count: int) -> Integers:
    """The places (pairs, 2) of the species whose correlation a table keeps."""
    return np.transpose(np.triu_indices(count if count <= MOST_PAIRED else 0, 1))


@dataclass(frozen=True, eq=False)
class MomentTable:
    """`series` has asinh(m / scale) for each mean and then each variance m, and the correlations.

    Far above its scale that is a logarithm, which is smooth over decades and keeps errors
    relative. A larger scale suits a moment that comes down to zero within the box.
    """

    names: tuple[str, ...]
    scales: Floats
    series: Series

    @classmethod
    def constant(cls, names: tuple[str, ...], moments: TwoMoments) -> MomentTable:
        """Of one distribution, in no parameter."""
        deviations, (i, j) = moments.deviations, pairs_of(len(names)).T
        correlations = moments.covariance[i, j] / (deviations[i] * deviations[j]).clip(1e-300)
        row = np.concatenate([np.arcsinh([*moments.means, *deviations**2]), correlations])
        return cls(names, np.ones(2 * len(names)), Series((), TensorTrain.rank_one([row])))

    def at(self, values: Mapping[str, float]) -> MomentTable:
        return replace(self, series=self.series.at(values))

    def values(self, values: Mapping[str, Floats]) -> TwoMoments:
        """At values (points,) of the parameters."""
        rows, size = self.series(values), len(self.names)
        means, variances = np.hsplit(self.scales * np.sinh(rows[:, : 2 * size]).clip(0), 2)
        correlations = np.tile(np.eye(size), (len(rows), 1, 1))
        i, j = pairs_of(size).T
        correlations[:, i, j] = correlations[:, j, i] = rows[:, 2 * size :].clip(-1, 1)
        return TwoMoments(means, correlations * np.sqrt(variances[:, None] * variances[..., None]))

    def moment(self, box: Box, factors: Factors, central: bool) -> Surface | None:
        """In counts; None above the second order, or for a species or pair that it lacks."""
        names = [each.id for each, order in factors for _ in range(order)]
        if not 1 <= len(names) <= 2 or not set(names) <= set(self.names):
            return None
        places = sorted(map(self.names.index, names))
        means = [self._positive(box, place) for place in places]
        if len(places) == 1:
            return Surface.from_term(box, 0.0) if central else means[0]
        covariance = self._covariance(box, places)
        return covariance if central or covariance is None else covariance + means[0] * means[1]

    def _covariance(self, box: Box, places: Sequence[int]) -> Surface | None:
        size, (i, j) = len(self.names), places
        if i == j:
            return self._positive(box, size + i)
        if not (pairs := pairs_of(size).tolist()):
            return None
        correlation = Surface.from_term(box, self.series.component(2 * size + pairs.index([i, j])))
        variances = self._positive(box, size + i) * self._positive(box, size + j)
        return correlation.clipped(-1.0, 1.0) * variances**0.5

    def _positive(self, box: Box, index: int) -> Surface:
        stored = Surface.from_term(box, self.series.component(index))
        value = replace(stored, formula=call("sinh", stored.formula)) * float(self.scales[index])
        return value.clipped(0.0)
