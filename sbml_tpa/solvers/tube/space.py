"""The functions of a tube solve: splines for the broad species, a few modes for the narrow.

The domain comes from pilot runs, and not from the shared attractors: a cycle fills little of its
box, and a solve costs too much to repeat on a growing one.
"""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np
from scipy import ndimage

from sbml_tpa.arrays import Floats, Integers
from sbml_tpa.axes.charlier import charlier_bases
from sbml_tpa.axes.knots import noise_following_basis
from sbml_tpa.axes.species import LatticeBasis, SplineBasis, TableBasis
from sbml_tpa.dynamics.pilot import Pilot
from sbml_tpa.network.reduction import System
from sbml_tpa.operators.region import Region

# A sparse LU on more axes than these fills in too much.
MAX_BROAD = 3
# Above this share of variance that counting noise does not explain, modes converge too slowly.
BROAD_SHARE = 0.5
# Above this one, splines are still the cheaper choice while there is room for another axis.
SPARE_SHARE = 0.3
# Functions of one narrow species, and the counts up to which a few of them are exact.
MAX_DEGREES, FEW_COUNTS = 20, 8
# Cubics keep the separators of the LU three functions thick.
DEGREE = 3
# The axes reach this many deviations of counting noise, and this share of the range, beyond the
# pilots. Only the mask costs anything.
BOX_NOISE, BOX_SHARE = 8, 0.6

# Found by trial on oscillators: splines so many widths apart, out to so many widths from a pilot,
# leave an L1 error of about 0.01.
SPACING, MARGIN, USUAL_ERROR = 0.86, 1.6, 0.01
# Beyond so many deviations from the mean the margin grows, by up to so many widths.
FAR_TAIL, TAIL_MARGIN = 3.0, 2.0
# A level has splines closer by this factor, which divides their error by more than two.
REFINEMENT = 1.25
# Turns of the pilot for that error.
CROSSINGS = 40


def excess_shares(system: System, mean: Floats, variance: Floats) -> Floats:
    """How far each axis is from Poisson or binomial noise, from 0 to 1.

    It is the share of its variance that other species cause, and so the square of the factor by
    which its modes decay. A species with few possible counts has none.
    """
    limits = np.array([limit or np.inf for limit in system.limits])
    fano = np.maximum(variance, 1e-9) / np.maximum(mean * (1 - mean / limits), 1e-9)
    return np.where(limits < FEW_COUNTS, 0.0, 1 - np.minimum(fano, 1 / fano))


def broad_axes(system: System, counts: Integers, share: float = BROAD_SHARE) -> list[int]:
    """The axes that modes describe badly, the worst first. There is at least one.

    Such a species is far from counting noise, or is nearly told by the broad ones that it drives.
    """
    covariance = np.cov(counts.T)
    shares = excess_shares(system, counts.mean(axis=0), np.diag(covariance))
    chosen = [int(shares.argmax())]
    while True:
        across = covariance[chosen]
        told = np.sum(across * (np.linalg.pinv(across[:, chosen]) @ across), axis=0)
        worst = np.maximum(shares, (shares > 0) * told / np.maximum(np.diag(covariance), 1e-9))
        worst[chosen] = 0
        if worst.max() <= share:
            return chosen
        chosen.append(int(worst.argmax()))


@dataclass(frozen=True)
class Broad:
    """A species with splines. `width` is that of the tube along it, in counting noise."""

    name: str
    low: int
    high: int
    limit: int | None
    width: float = 1.0

    def basis(self, spacing: float, whole: bool = True) -> LatticeBasis | SplineBasis:
        return noise_following_basis(
            self.name, self.low, self.high, spacing, degree=DEGREE, limit=self.limit, whole=whole
        )


@dataclass(frozen=True, eq=False)
class TubeSpace:
    """The `broad` axes, the (trial, test) functions of the `narrow` ones, and how fine they are.

    `error` is the L1 error that this level aims at. Only a finer level can tell what it reaches.
    """

    system: System
    broad: tuple[Broad, ...]
    narrow: Mapping[str, tuple[TableBasis, TableBasis]]
    error: float

    @classmethod
    def around(cls, system: System, pilots: Sequence[Pilot], error: float) -> "TubeSpace":
        """Split the species, and size their axes, by pilots from all over the parameter box."""
        counts = np.concatenate([pilot.counts for pilot in pilots])
        chosen = broad_axes(system, counts, SPARE_SHARE)[:MAX_BROAD]
        broad, narrow = [], {}
        for axis, (name, limit) in enumerate(zip(system.species, system.limits, strict=True)):
            x = counts[:, axis]
            if axis in chosen:
                ends = np.sqrt([x.min(), x.max()])
                reach = BOX_NOISE / 2 + BOX_SHARE * np.ptp(ends)
                low, high = (
                    max(ends[0] - reach, 0) ** 2,
                    min((ends[1] + reach) ** 2, limit or 2**60),
                )
                broad.append(Broad(name, int(low), int(high), limit))
            else:
                narrow[name] = charlier_bases(name, x.mean(), x.var(), MAX_DEGREES, limit)
        widths = np.min([_widths(system, broad, pilot) for pilot in pilots], axis=0)
        # That is an average, and the sharpest stretches are nearer to counting noise.
        sized = (replace(axis, width=w**0.5) for axis, w in zip(broad, widths, strict=True))
        return cls(system, tuple(sized), narrow, error)

    def refined(self) -> "TubeSpace":
        return replace(self, error=self.error / REFINEMENT ** (DEGREE + 1))

    @property
    def spacing(self) -> float:
        """The distance between splines, in widths of the tube."""
        return SPACING * (self.error / USUAL_ERROR) ** (1 / (DEGREE + 1))

    @property
    def margin(self) -> float:
        """How far from a pilot splines are kept, in splines. Tails fall like a Gaussian's."""
        return np.sqrt(max(MARGIN**2 + np.log(USUAL_ERROR / self.error), 2)) / self.spacing + 1

    @property
    def crossings(self) -> int:
        """How many turns a pilot needs, so that about `error` of the next one strays from it."""
        return int(
            np.clip(CROSSINGS * np.sqrt(USUAL_ERROR / self.error), CROSSINGS, 20 * CROSSINGS)
        )

    @property
    def degrees(self) -> Integers:
        """The number of functions of each narrow species."""
        return np.array([trial.size for trial, _ in self.narrow.values()])

    @cached_property
    def bases(self) -> tuple[LatticeBasis | SplineBasis, ...]:
        return tuple(axis.basis(self.spacing * axis.width) for axis in self.broad)

    def histogram(self, pilot: Pilot) -> Floats:
        """The share of the pilot's time that it spent nearest to each product of splines."""
        return _histogram(self.system, self.bases, pilot.counts)

    def region_around(self, histogram: Floats) -> Region:
        """The splines near the pilot. Far tails weigh on the variance, and get a wider margin."""
        deviations = np.zeros(histogram.shape)
        for index in np.ix_(*(np.arange(size) for size in histogram.shape)):
            offset = index - np.sum(histogram * index)
            spread = np.sqrt(np.sum(histogram * offset**2) + 1)
            deviations = np.maximum(deviations, np.abs(offset) / spread)
        margin = self.margin + np.clip(deviations - FAR_TAIL, 0, TAIL_MARGIN) / self.spacing
        return Region(self.bases, ndimage.distance_transform_edt(histogram == 0) <= margin)


def _histogram(
    system: System, bases: Sequence[LatticeBasis | SplineBasis], counts: Floats
) -> Floats:
    shape = [basis.size for basis in bases]
    nearest = [
        np.rint(np.interp(counts[:, system.species.index(b.name)], b.sites, np.arange(b.size)))
        for b in bases
    ]
    cells = np.ravel_multi_index(np.array(nearest, dtype=int), shape)
    return np.bincount(cells, minlength=np.prod(shape)).reshape(shape) / len(cells)


def _widths(system: System, broad: Sequence[Broad], pilot: Pilot) -> Floats:
    """The tube's standard deviation along each axis with the others held, in counting noise.

    A Gaussian overlaps with itself, moved by s, as exp(-s²/4σ²). The two halves of the pilot stand
    in for the two copies, so that their sampling noise does not look like fine structure.
    """
    cells = [max(0.7, 2 * (np.sqrt(axis.high) - np.sqrt(axis.low)) / 100) for axis in broad]
    bases = [axis.basis(cell, whole=False) for axis, cell in zip(broad, cells, strict=True)]
    spread = pilot.counts + np.random.default_rng(0).uniform(-0.5, 0.5, pilot.counts.shape)
    halves = [_histogram(system, bases, half) for half in np.array_split(spread, 2)]
    # Unweighted, the stretch where the path lingers would hide those that it rushes through.
    smooth = ndimage.gaussian_filter(halves[0] + halves[1], 3)
    halves = [half / np.sqrt(smooth + 0.01 * smooth.max()) for half in halves]
    widths = []
    for axis, cell in enumerate(cells):
        first, second = (np.moveaxis(h, axis, 0).reshape(h.shape[axis], -1) for h in halves)
        gram = first @ second.T
        overlap = np.array([gram.trace(s) + gram.trace(-s) for s in range(len(gram) + 1)])
        fall = -np.log(np.maximum(overlap / max(overlap[0], 1e-300), 1e-9))
        shift = max(int(np.argmax(fall > 1 / 4)), 1)
        widths.append(cell * max(shift / (2 * np.sqrt(fall[shift])), 1 / 2))
    return np.array(widths)
