"""The log-posterior: the train's likelihood, plus a correction that is learnt from exact solves.

The difference between the exact log-likelihood and the train's is small and smooth, so a few
dozen solves interpolate it. Fresh solves at the posterior's own draws then measure what is left.
"""

from __future__ import annotations

import math

import numpy as np
from scipy.interpolate import RBFInterpolator

from sbml_tpa.analysis.fit_objectives import LikelihoodObjective
from sbml_tpa.analysis.posterior_mixture import Weighted, normalised
from sbml_tpa.analysis.posterior_prior import Prior
from sbml_tpa.arrays import Floats

# Outcomes less likely than this many times the train's floor are left to the correction, in
# which they are smooth, while the train has only noise for them.
_TRUSTED = 30.0
# Test points follow this power of the posterior, so that they reach into its tails.
_TEST_POWER = 0.5
# A correction that varies by less than this is the train's ripple, and has no trend to follow.
_RIPPLE = 5.0
_MOST_SOLVES = 800


class Density:
    """Call it with points (n, d) of the cube. `batch` is 0 if there is nothing to correct with."""

    def __init__(self, objective: LikelihoodObjective, prior: Prior, peak: Floats) -> None:
        self.objective, self.prior = objective, prior
        rough, exact, size = objective.rough, objective.exact, objective.space.size
        self._left = min(exact.budget.solves, _MOST_SOLVES) if exact else _MOST_SOLVES
        quadratic = (size + 1) * (size + 2) // 2
        self.batch = min(max(3 * quadratic, 16), self._left // 2)
        if self.batch < size + 3 or (exact is None and rough is objective.train):
            self.batch = 0
        self._quadratic, self._weights = quadratic, rough.weights
        self._base = rough if self.batch else objective.train
        if not self.batch:
            self._weights = objective.train.weights
        elif exact:
            trusted = rough.log_probabilities(peak[None])[0] > np.log(_TRUSTED * rough.floor)
            self._weights = rough.weights * trusted
        self._points, self._gaps = np.zeros((0, size)), np.zeros(0)

    @property
    def solves(self) -> int:
        return len(self._gaps)

    @property
    def can_learn(self) -> bool:
        return 0 < self.batch <= self._left - self.solves

    def __call__(self, units: Floats) -> Floats:
        return (
            self._base(units, self._weights)
            + self._correction(units)
            + self.prior.log_density(units)
        )

    def learn(self, units: Floats) -> Floats:
        """Solve at these points, and correct the density. Returns how far off it was there."""
        exact = self.objective.exact
        if exact is None:
            truth = self.objective.train(units)
        else:
            truth = np.array([exact.log_probabilities(unit) @ exact.weights for unit in units])
        gaps = truth - self._base(units, self._weights)
        misses = gaps - self._correction(units)
        self._points, self._gaps = np.vstack([self._points, units]), np.append(self._gaps, gaps)
        self._centre = self._points.mean(axis=0)
        self._whitening = np.linalg.inv(np.linalg.qr(self._points - self._centre, mode="r"))
        self._whitening *= math.sqrt(self.solves)
        self._interpolant = RBFInterpolator(
            (self._points - self._centre) @ self._whitening,
            self._gaps,
            kernel="cubic",
            degree=2 if self.solves >= 2 * self._quadratic else 1,
            smoothing=1e-9,
        )
        return misses

    def test(self, drawn: Weighted) -> float:
        """The root-mean-square error of the log-density over the posterior. It then learns more."""
        chances = normalised(_TEST_POWER * drawn.log_target - drawn.log_proposal) + 1e-300
        rng = np.random.default_rng(self.solves)
        chosen = rng.choice(len(chances), self.batch, replace=False, p=chances)
        misses = self.learn(drawn.units[chosen])
        weights = normalised((1 - _TEST_POWER) * drawn.log_target[chosen] + np.maximum(misses, 0))
        return math.sqrt(weights @ misses**2)

    def _correction(self, units: Floats) -> Floats:
        if not self.solves:
            return np.zeros(len(units))
        # Far from the solves, the interpolant must not invent a peak.
        span = np.ptp(self._gaps)
        least = self._gaps.min() - span / 2 if span < _RIPPLE else -math.inf
        values = self._interpolant((units - self._centre) @ self._whitening)
        return np.clip(values, least, self._gaps.max() + span / 2)
