"""The weight of a species axis: a smooth distribution, a little wider than the marginal.

It also sets the domain, which ends where the weight's tail does. The first weights come from the
shared attractors; later ones from the marginals, as no function reaches beyond its weight.
"""

from dataclasses import dataclass

import numpy as np

from sbml_tpa.arrays import Floats, Integers
from sbml_tpa.axes.charlier import katz_ratios
from sbml_tpa.operators.density import leverage, mean_and_deviation

# A weight has this many times the marginal's variance. Polynomials times it converge only if it
# has over half, and fastest if it has the same.
WIDENING = 1.15
# A wide marginal is smoothed with kernels that hold this share of its variance.
KERNEL_SHARE = 0.3
# Weights stay above this, so that dividing by their square root keeps half the digits.
LEAST_WEIGHT = 1e-16
# A species that is all but absent still gets a weight that reaches to a few copies.
LEAST_MEAN = 1e-6
# Standard deviations, and mean bursts, beyond which a kernel is not evaluated.
REACH, BURSTS = 9, 25


@dataclass(frozen=True)
class CountLattice:
    """The counts offset + step·n that a species can have, for n from `first` to `full`."""

    offset: int
    step: int
    first: int
    full: float

    def noise(self, n: Floats) -> Floats:
        """The variance of independent molecules, or of independent places, around a mean n."""
        return np.maximum(n * (1 - n / max(self.full, 1)), LEAST_MEAN / 2)


@dataclass(frozen=True, eq=False)
class Mixture:
    """Kernels with these means and variances, in counts, and their shares of the whole."""

    means: Floats
    variances: Floats
    shares: Floats

    @classmethod
    def around(cls, counts: Floats, masses: Floats, lattice: CountLattice) -> "Mixture":
        """Kernels on a rough marginal, drawn to its mean so that they add little to its variance.

        The shrinkage is that of Liu and West (2001). A Poisson marginal gets one kernel.
        """
        n = (counts - lattice.offset) / lattice.step
        masses = np.maximum(masses, 0) / np.maximum(masses, 0).sum()
        mean = masses @ n
        fano = max(masses @ (n - mean) ** 2, LEAST_MEAN / 2) / lattice.noise(mean)
        kernel = min(WIDENING * fano, max(WIDENING, KERNEL_SHARE * fano))
        cells = (np.sqrt(n - n.min()) * 48 / (np.sqrt(np.ptp(n)) or 1)).astype(int)
        held, sums = np.bincount(cells, masses), np.bincount(cells, masses * n)
        shares: Floats = held[held > 0]
        centres: Floats = sums[held > 0] / shares
        centres = mean + min(np.sqrt(max(WIDENING - kernel / fano, 0)), 1) * (centres - mean)
        if fano <= 1:
            centres, shares = np.array([mean]), np.ones(1)
        variances = kernel * lattice.noise(centres) * lattice.step**2
        return cls(lattice.offset + lattice.step * centres, variances, shares)

    @property
    def breadth(self) -> float:
        """The standard deviation of the whole over that of the narrowest kernel."""
        total = self.shares @ (self.variances + (self.means - self.shares @ self.means) ** 2)
        return float(np.sqrt(total / max(self.variances.min(), 0.5)))

    def blended(self, other: "Mixture", share: float) -> "Mixture":
        return Mixture(
            np.append(self.means, other.means),
            np.append(self.variances, other.variances),
            np.append((1 - share) * self.shares, share * other.shares),
        )

    def window(self, lattice: CountLattice) -> tuple[int, int]:
        """The first and the last n at which the weight can matter."""
        means, variances = self._in_steps(lattice)
        reach = REACH * np.sqrt(variances) + BURSTS * np.maximum(variances / (means + 1), 1)
        first = int(np.clip((means - reach).min(), lattice.first, lattice.full))
        return first, int(np.clip((means + reach).max(), first, lattice.full))

    def weight(self, lattice: CountLattice, tail: float, margin: int) -> tuple[int, Floats]:
        """The lowest count, and the weight from there to `margin` steps past each `tail`."""
        first, last = self.window(lattice)
        n = np.arange(max(first - margin, lattice.first), int(min(last + margin, lattice.full)) + 1)
        weight = self.shares @ _kernels(n, *self._in_steps(lattice), lattice)
        counts = lattice.offset + lattice.step * n
        # In a long tail, the moments need more than the probability does.
        worth = weight * np.fmax(leverage(mean_and_deviation(counts, weight), counts), 1)
        start = max(int(np.searchsorted(np.cumsum(worth), tail)) - margin, 0)
        stop = len(n) - max(int(np.searchsorted(np.cumsum(worth[::-1]), tail)) - margin, 0)
        kept = np.maximum(weight[start:stop], LEAST_WEIGHT)
        return int(counts[start]), kept / kept.sum()

    def _in_steps(self, lattice: CountLattice) -> tuple[Floats, Floats]:
        means = (self.means - lattice.offset) / lattice.step
        means = np.clip(means, LEAST_MEAN, max(lattice.full, 1) - LEAST_MEAN)
        return means, self.variances / lattice.step**2


def _kernels(n: Integers, means: Floats, variances: Floats, lattice: CountLattice) -> Floats:
    """Distributions (kernels, n): negative binomial, or beta-binomial below a hard limit.

    One that is narrower than independent molecules allow is a power of that law.
    """
    fano = (variances / lattice.noise(means))[:, None]
    means, below = means[:, None], n[:-1]
    excess = np.maximum(fano - 1, 0)
    if np.isinf(lattice.full):
        ratios = katz_ratios(below, means, 1 + excess)
    else:
        free, share = lattice.full - below, means / max(lattice.full, 1)
        crowding = excess / np.maximum(lattice.full - 1 - excess, 0.2 * excess + LEAST_MEAN)
        ratios = free * (share + below * crowding) / (below + 1)
        ratios /= 1 - share + (free - 1) * crowding
    # No power makes a species near zero, or near its limit, much narrower than this.
    power = 1 / np.clip(fano, 1 / (1 + 2 * lattice.noise(means)), 1)
    logs = np.zeros((len(means), len(n)))
    np.cumsum(power * np.log(ratios), axis=1, out=logs[:, 1:])
    kernels = _normalised(logs)
    for _ in range(3 if (power > 1).any() else 0):  # Newton's steps, which restore the mean
        offsets = n - (centres := kernels @ n)[:, None]
        spread = (kernels * offsets**2).sum(axis=1, keepdims=True) + LEAST_MEAN
        logs += np.clip((means - centres[:, None]) / spread, -1, 1) * (power > 1) * offsets
        kernels = _normalised(logs)
    return kernels


def _normalised(logs: Floats) -> Floats:
    values = np.exp(logs - logs.max(axis=1, keepdims=True))
    return values / values.sum(axis=1, keepdims=True)
