"""Adaptive importance sampling on the cube, from a mixture of Gaussians.

The mixture is refitted to tempered weights until it matches the density (Cappé et al., Stat.
Comput. 18, 2008). Draws are quasi-random, and their weights make every estimate consistent.
"""

from __future__ import annotations

import math
from collections.abc import Callable, Sequence
from dataclasses import dataclass
from functools import cached_property

import numpy as np
from scipy.optimize import brentq
from scipy.special import ndtri

from sbml_tpa.arrays import Floats
from sbml_tpa.deferred import qmc

LogDensity = Callable[[Floats], Floats]

# Shares of a proposal: uniform over the cube, and around the known peaks. They bound the weights.
_UNIFORM_SHARE, _PEAK_SHARE = 0.03, 0.04
# Each fitted Gaussian gives this share to a twin that is this much wider, for the tails.
_TWIN_SHARE, _TWIN_WIDTH = 0.15, 2.0
# Weights are tempered until the effective sample is this share of the draws.
_TEMPERED_SHARE = 0.3
# Adapting stops at this effective share, or when two more rounds have not raised it by a tenth.
_GOOD_SHARE = 0.55
_MAX_ROUNDS = 40
# The number of Gaussians grows by one each round, since only a hard density takes many rounds.
_FEWEST_GAUSSIANS, _MOST_GAUSSIANS = 4, 32
# The power of the density that `widen` fits, and with how many Gaussians.
_FLATTER, _TAIL_GAUSSIANS = 0.75, 16
_CHUNK = 8192


@dataclass(frozen=True, eq=False)
class GaussianMixture:
    """Gaussians with `shares` (K,), `means` (K, d) and covariances `roots` @ `roots`ᵀ (K, d, d).

    What the shares leave of one is uniform on the cube.
    """

    shares: Floats
    means: Floats
    roots: Floats

    @classmethod
    def blend(cls, parts: Sequence[tuple[float, GaussianMixture]]) -> GaussianMixture:
        return cls(
            np.concatenate([share * part.shares for share, part in parts]),
            np.concatenate([part.means for _, part in parts]),
            np.concatenate([part.roots for _, part in parts]),
        )

    def widened(self, factor: float) -> GaussianMixture:
        return GaussianMixture(self.shares, self.means, factor * self.roots)

    def log_parts(self, units: Floats) -> Floats:
        """The logarithm of each Gaussian's share of the density: (K, n)."""
        inverse, size = np.linalg.inv(self.roots), units.shape[1]
        scores = inverse @ np.ascontiguousarray(units.T) - inverse @ self.means[:, :, None]
        peaks = (
            np.log(self.shares) + np.linalg.slogdet(inverse)[1] - size * math.log(2 * math.pi) / 2
        )
        return peaks[:, None] - np.einsum("kdn,kdn->kn", scores, scores) / 2

    def log_density(self, units: Floats) -> Floats:
        floor = max(1 - self.shares.sum(), 0) / 2 ** units.shape[1]
        chunks = np.split(units, range(_CHUNK, len(units), _CHUNK))
        sums = [np.exp(np.maximum(self.log_parts(chunk), -600)).sum(axis=0) for chunk in chunks]
        return np.log(np.concatenate(sums) + floor)

    def draw(self, uniform: Floats) -> Floats:
        """From uniform numbers (n, 1 + d) to those of n draws that fall inside the cube."""
        chosen = np.searchsorted(np.cumsum(self.shares), uniform[:, 0])
        units, gaussian = 2 * uniform[:, 1:] - 1, chosen < len(self.shares)
        normal = ndtri(np.clip(uniform[gaussian, 1:], 1e-15, 1))
        picks = chosen[gaussian]
        units[gaussian] = self.means[picks] + np.einsum("nij,nj->ni", self.roots[picks], normal)
        return units[(np.abs(units) < 1).all(axis=1)]


@dataclass(frozen=True, eq=False)
class Weighted:
    """Those of `tried` draws from `proposal` that lie in the cube, with both log-densities."""

    proposal: GaussianMixture
    tried: int
    units: Floats
    log_target: Floats
    log_proposal: Floats

    @cached_property
    def log_weights(self) -> Floats:
        return self.log_target - self.log_proposal

    @cached_property
    def weights(self) -> Floats:
        return normalised(self.log_weights)

    @property
    def effective(self) -> float:
        """As many independent samples would be as accurate."""
        return float(1 / (self.weights @ self.weights))

    @property
    def log_integral(self) -> float:
        top = self.log_weights.argmax()
        return float(self.log_weights[top] - math.log(self.weights[top] * self.tried))


def normalised(log_weights: Floats) -> Floats:
    weights = np.exp(log_weights - log_weights.max())
    return weights / weights.sum()


def weigh(density: LogDensity, proposal: GaussianMixture, exponent: int, seed: int) -> Weighted:
    """2^exponent quasi-random draws."""
    uniform = qmc.Sobol(1 + proposal.means.shape[1], seed=seed).random_base2(exponent)
    units = proposal.draw(uniform)
    return Weighted(proposal, len(uniform), units, density(units), proposal.log_density(units))


def adapt(
    density: LogDensity,
    peaks: GaussianMixture,
    start: GaussianMixture | None = None,
    fewer: int = 0,
) -> Weighted:
    """The draws of the best proposal found, starting from `start` or from the whole cube.

    Each round takes 2^`fewer` times fewer draws than usual.
    """
    size = peaks.means.shape[1]
    exponent = (11 if size <= 3 else 12 if size <= 6 else 13) - fewer
    proposal, rng = start or GaussianMixture.blend([(_PEAK_SHARE, peaks)]), np.random.default_rng(0)
    settled: list[Weighted] = []
    for turn in range(_MAX_ROUNDS):
        drawn = weigh(density, proposal, exponent, seed=turn)
        power = _tempering(drawn.log_weights)
        if power == 1 or turn >= _MAX_ROUNDS - 3:
            settled.append(drawn)
            shares = [each.effective / each.tried for each in settled]
            stalled = len(shares) > 2 and max(shares[-2:]) < 1.1 * max(shares[:-2])
            if stalled or shares[-1] > _GOOD_SHARE:
                break
        count = min(_FEWEST_GAUSSIANS + turn, _MOST_GAUSSIANS)
        proposal = _proposal(drawn.units, power * drawn.log_weights, count, peaks, rng)
    return max(settled, key=lambda each: each.effective)


def widen(drawn: Weighted, peaks: GaussianMixture) -> GaussianMixture:
    """A proposal fitted to a flatter density, so that it reaches into the tails."""
    log_weights = _FLATTER * drawn.log_target - drawn.log_proposal
    log_weights *= _tempering(log_weights, _TEMPERED_SHARE / 10)
    return _proposal(drawn.units, log_weights, _TAIL_GAUSSIANS, peaks, np.random.default_rng(0))


def _proposal(
    units: Floats, log_weights: Floats, count: int, peaks: GaussianMixture, rng: np.random.Generator
) -> GaussianMixture:
    fitted = _fitted(units, normalised(log_weights), count, rng)
    rest = 1 - _UNIFORM_SHARE - _PEAK_SHARE
    twins = (rest * _TWIN_SHARE, fitted.widened(_TWIN_WIDTH))
    return GaussianMixture.blend([(rest - twins[0], fitted), twins, (_PEAK_SHARE, peaks)])


def _tempering(log_weights: Floats, share: float = _TEMPERED_SHARE) -> float:
    """The highest power of the weights, up to one, that leaves enough of them to fit to."""

    def excess(log_power: float) -> float:
        weights = normalised(math.exp(log_power) * log_weights)
        return 1 / (weights @ weights) - share * len(weights)

    return 1.0 if excess(0) >= 0 else math.exp(brentq(excess, -60, 0, xtol=0.02))


def _fitted(
    units: Floats, weights: Floats, count: int, rng: np.random.Generator
) -> GaussianMixture:
    """A few steps of weighted expectation-maximisation, from random centres."""
    kept = weights > 1e-7 / len(weights)
    units, weights = units[kept], weights[kept] / weights[kept].sum()
    size, effective = units.shape[1], 1 / (weights @ weights)
    overall = np.atleast_2d(np.cov(units.T, aweights=weights)) + 1e-24 * np.eye(size)
    roots = np.tile(np.linalg.cholesky(overall / 3), (count, 1, 1))
    centres = rng.choice(units, count, replace=False, p=weights)
    mixture = GaussianMixture(np.full(count, 1 / count), centres, roots)
    for _ in range(6):
        parts = mixture.log_parts(units)
        owned = np.exp(np.maximum(parts - parts.max(axis=0), -50))
        owned *= weights / owned.sum(axis=0)
        owned = owned[owned.sum(axis=1) * effective > size + 1]
        shares = owned.sum(axis=1)
        means = owned @ units / shares[:, None]
        offsets = np.ascontiguousarray(units.T) - means[:, :, None]
        spreads = (offsets * owned[:, None]) @ offsets.transpose(0, 2, 1) / shares[:, None, None]
        # A Gaussian that few draws support is likely too narrow.
        spreads *= 1 + 4 * size / (shares * effective)[:, None, None]
        mixture = GaussianMixture(
            shares / shares.sum(), means, np.linalg.cholesky(spreads + 1e-8 * overall)
        )
    return mixture
