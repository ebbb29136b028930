"""One distribution as coefficients on a region, and what a solver measures on it."""

from collections.abc import Sequence
from dataclasses import dataclass
from functools import cached_property
from typing import Any

import numpy as np
from scipy import ndimage

from sbml_tpa.arrays import Floats, Integers
from sbml_tpa.axes.species import SplineBasis
from sbml_tpa.operators.region import Region

# The L1 error of a quintic spline, in units of gap⁶ times the jumps of its fifth derivative. It is
# 2e-5 for very smooth functions and 1e-3 at the shortest wave; solves end between the two.
ERROR_PER_JUMP = 2e-4
# `tol` holds a mean or a standard deviation within this many times `tol` of its size, plus `tol`.
RELATIVE_TOLS = 10
# The error of a standard deviation near zero is not linear in the probability. It is taken at this.
LITTLE = 1e-10
BINOMIAL = np.array([1, 4, 6, 4, 1]) / 16


@dataclass(frozen=True, eq=False)
class Density:
    """`gap` is the rate of the slowest switching, where it matters. Where the chain has several
    fates, `blocked` (2, axes) is the mean number of jumps that each face stops on the way to one.
    """

    region: Region
    coefficients: Floats
    gap: float | None = None
    blocked: Floats | None = None

    @cached_property
    def masses(self) -> Floats:
        """The probability that each function of the region carries."""
        return self.coefficients * self.region.integrals

    @cached_property
    def smoothed(self) -> Floats:
        """`masses` on the whole box, averaged over neighbours so that splines' ripple cancels."""
        box = self.region.scatter(self.masses)
        for axis, basis in enumerate(self.bases):
            if isinstance(basis, SplineBasis):
                box = ndimage.convolve1d(box, BINOMIAL, axis, mode="constant")
        return box

    def marginal(self, axis: int) -> Floats:
        """The probability of each count of one axis."""
        return self._marginals[axis]

    @cached_property
    def _marginals(self) -> list[Floats]:
        return [
            basis.expand(np.bincount(indices, self.masses, basis.size) / basis.integrals)
            for basis, indices in zip(self.bases, self.region.indices.T, strict=True)
        ]

    @cached_property
    def moments(self) -> Floats:
        """The mean and the standard deviation (2, axes)."""
        pairs = zip(self.bases, self._marginals, strict=True)
        return np.transpose([mean_and_deviation(basis.counts, p) for basis, p in pairs])

    def moment_error(self, axis: int, mean: Floats | float, variance: Floats | float) -> Floats:
        return moment_error(self.moments[:, axis], mean, variance)

    def leverage(self, axis: int, counts: Floats) -> Floats:
        return leverage(self.moments[:, axis], counts)

    def moment_distance(self, other: "Density") -> float:
        """The least `tol` that holds the means and standard deviations to those of the `other`."""
        allowed = RELATIVE_TOLS * np.abs(other.moments) + 1
        return float(
            np.nan_to_num(np.abs(self.moments - other.moments) / allowed, nan=np.inf).max()
        )

    def roughness(self, axis: int) -> tuple[Floats, Floats]:
        """The inner knots of a spline axis, and about the L1 error that the gap at each causes."""
        basis = self.region.bases[axis]
        breaks = np.unique(basis.knots)
        fibres = np.moveaxis(self.region.scatter(self.masses), axis, 0).reshape(basis.size, -1)
        jumps = np.abs(basis.jumps @ (fibres / basis.integrals[:, None])).sum(axis=1)
        lengths = np.diff(breaks)
        lengths[[0, -1]] /= (basis.degree + 1) / 2 if len(lengths) > 1 else 1
        gaps = (lengths[1:] + lengths[:-1]) / 2
        # Knots at neighbouring counts miss nothing.
        unresolved = np.maximum(1 - (basis.step / gaps) ** 2, 0)
        return breaks[1:-1], ERROR_PER_JUMP * jumps * gaps**6 / basis.step * unresolved

    def distance(self, other: "Density") -> float:
        """The L1 distance, summed over enough counts to resolve both."""
        # Unlike results/distance.py, this compares dense arrays, before any train exists.
        rules = [_counts_to_sum(*pair) for pair in zip(self.bases, other.bases, strict=True)]
        difference = np.abs(
            self.values([x for x, _ in rules]) - other.values([x for x, _ in rules])
        )
        for _, weights in rules:
            difference = np.tensordot(weights, difference, 1)
        return float(np.nan_to_num(difference, nan=np.inf))

    def values(self, counts: Sequence[Integers]) -> Floats:
        """The probabilities on the product of the `counts` of each axis."""
        return on_counts(self.bases, self.region.scatter(self.coefficients), counts)

    @property
    def bases(self) -> tuple[Any, ...]:
        return self.region.bases


def mean_and_deviation(counts: Floats, p: Floats) -> Floats:
    mean = p @ counts
    return np.array([mean, np.sqrt(np.abs(p @ (counts - mean) ** 2))])


def moment_error(moments: Floats, mean: Floats | float, variance: Floats | float) -> Floats:
    """The least `tol` that allows these changes of a `mean_and_deviation`."""
    own_mean, deviation = np.abs(moments)
    return np.maximum(
        mean / (RELATIVE_TOLS * own_mean + 1),
        (np.sqrt(deviation**2 + variance) - deviation) / (RELATIVE_TOLS * deviation + 1),
    )


def leverage(moments: Floats, counts: Floats) -> Floats:
    """The `moment_error` for each unit of a little probability that is lost at these counts."""
    offsets = np.abs(counts - moments[0])
    return moment_error(moments, LITTLE * offsets, LITTLE * offsets**2) / LITTLE


def on_counts(bases: Sequence[Any], box: Floats, counts: Sequence[Integers]) -> Floats:
    """From coefficients (*sizes, ...) to values (*counts, ...)."""
    for axis, (basis, along) in enumerate(zip(bases, counts, strict=True)):
        fibres = np.moveaxis(box, axis, 0)
        flat = fibres.reshape(basis.size, -1)
        if isinstance(basis, SplineBasis):
            values = basis.rows(along) @ flat
        else:
            place, covered = basis.places(along)
            values = flat[place] * covered[:, None]
        box = np.moveaxis(values.reshape(-1, *fibres.shape[1:]), 0, axis)
    return box


def site_masses(region: Region, coefficients: Floats) -> Floats:
    """From coefficients (size, m) to the probability (size, m) around each site.

    Their absolute sum is about the L1 norm, which that of the coefficients overstates.
    """
    if any(isinstance(basis, SplineBasis) for basis in region.bases):
        counts = [nearest_counts(basis, basis.sites) for basis in region.bases]
        values = on_counts(region.bases, region.scatter(coefficients), counts)
        coefficients = values[tuple(region.indices.T)]
    return coefficients * region.integrals[:, None]


def nearest_counts(basis: Any, points: Floats) -> Integers:
    """The counts on the basis's own steps that lie nearest to the points."""
    return basis.low + basis.step * np.round((points - basis.low) / basis.step).astype(np.int64)


def _counts_to_sum(first: Any, second: Any) -> tuple[Integers, Floats]:
    """Counts at and between the sites of both bases, and how many counts each stands for."""
    points = [first.sites, second.sites]
    for basis in (first, second):
        points.append(np.array([basis.low - basis.step, basis.high + basis.step]))
        if isinstance(basis, SplineBasis) and basis.size >= max(first.size, second.size):
            points.append((basis.sites[1:] + basis.sites[:-1]) / 2)
    counts = np.unique(nearest_counts(first, np.concatenate(points)))
    return counts, np.gradient(counts) / first.step


def axis_moments(region: Region, coefficients: Floats) -> tuple[Floats, Floats]:
    """From coefficients (size, m) to the means (m, axes) and the covariances (m, axes, axes)."""
    middles = np.array([(basis.low + basis.high) / 2 for basis in region.bases])
    # The mean and the mean square of each function, about the middle of its axis.
    first, second = np.transpose(
        [
            (basis.weigh((basis.counts - middle) ** np.array([[1], [2]])) / basis.integrals)[
                :, index
            ]
            for basis, middle, index in zip(region.bases, middles, region.indices.T, strict=True)
        ],
        (1, 0, 2),
    )
    masses = coefficients * region.integrals[:, None]
    masses /= masses.sum(axis=0)
    products = first[:, None] * first
    products[np.diag_indices(len(first))] = second
    means = (first @ masses).T
    return means + middles, np.moveaxis(products @ masses, -1, 0) - means[:, :, None] * means[
        :, None
    ]
