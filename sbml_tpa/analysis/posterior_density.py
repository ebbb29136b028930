"""The log-posterior: the train's likelihood, plus a correction that is learnt from exact solves.

The difference between the exact log-likelihood and the train's is small and smooth, so a few
dozen solves interpolate it. Fresh solves at the posterior's own draws then measure what is left.
"""

from __future__ import annotations

import math

import numpy as np
from scipy.interpolate import RBFInterpolator

from sbml_tpa.analysis.fit_objectives import LikelihoodObjective
from sbml_tpa.analysis.posterior_mixture import Mixture, Weighted, normalised
from sbml_tpa.analysis.posterior_prior import Prior
from sbml_tpa.arrays import Flags, Floats

# An outcome is left to the correction, in which it is smooth, if the train has mostly noise for
# it: below so many times the floor, or so many times the error in a typical probability.
_FLOORS, _ERRORS = 100.0, 3.0
# Test points follow this power of the posterior, so that they reach into its tails.
_TEST_POWER = 0.5
# A point whose log-posterior is within this of the best, and one more for each parameter, counts
# as lying in the posterior.
_DEPTH = 8.0
_MOST_SOLVES = 600


class Density:
    """Call it with points (n, d) of the cube. It is the train's alone until it learns."""

    def __init__(self, objective: LikelihoodObjective, prior: Prior) -> None:
        self.objective, self.prior = objective, prior
        exact, size = objective.exact, objective.space.size
        self._allowed = min(exact.budget.solves, _MOST_SOLVES) if exact else _MOST_SOLVES
        self._quadratic = (size + 1) * (size + 2) // 2
        self._batch = min(max(3 * self._quadratic, 20), self._allowed // 3)
        if self._batch < size + 3 or (exact is None and objective.rough is objective.train):
            self._batch = 0
        self._base = objective.rough if self._batch else objective.train
        self._weights = self._base.weights
        self._points, self._truths = np.zeros((0, size)), np.zeros(0)

    @property
    def solves(self) -> int:
        return len(self._truths)

    @property
    def can_learn(self) -> bool:
        return 0 < self._batch <= self._allowed - self.solves

    @property
    def roughness(self) -> float:
        """How far the correction is from a quadratic, over the posterior."""
        inside = self._inside()
        x = np.column_stack([np.ones(inside.sum()), self._whitened(self._points[inside])])
        terms = (x[:, :, None] * x[:, None]).reshape(len(x), -1)
        gaps = self._gaps[inside] - self._gaps[inside].mean()
        return float(np.ptp(gaps - terms @ np.linalg.lstsq(terms, gaps, rcond=None)[0]))

    def __call__(self, units: Floats) -> Floats:
        likelihood = self._base(units, self._weights)
        if self.solves:
            likelihood += self._correction(units)
        return likelihood + self.prior.log_density(units)

    def truth(self, units: Floats) -> Floats:
        """The log-posterior without any interpolation, at one solve for each point."""
        exact = self.objective.exact
        if exact is None:
            return self.objective.train(units) + self.prior.log_density(units)
        likelihood = [exact.log_probabilities(unit) @ exact.weights for unit in units]
        return np.array(likelihood) + self.prior.log_density(units)

    def begin(self, peaks: Mixture) -> None:
        """Learn around the peaks, without the draws that a curved ridge has left far behind."""
        uniform = np.random.default_rng(0).random((100 * self._batch, 1 + peaks.means.shape[1]))
        units = peaks.draw(uniform)[: 20 * self._batch]
        # A point and its mirror image in the peak cancel the tilt that the train's error causes.
        mirrored = np.clip(2 * peaks.means[0] - units, -1, 1)
        falls = self(peaks.means[:1]) - (self(units) + self(mirrored)) / 2
        units = units[np.argsort(np.maximum(falls, _DEPTH), kind="stable")[: self._batch]]
        self._learn(units, self.truth(units))

    def test(self, drawn: Weighted) -> float:
        """The root-mean-square error of the log-density over the posterior. It then learns more."""
        chances = normalised(_TEST_POWER * drawn.log_target - drawn.log_proposal) + 1e-300
        rng = np.random.default_rng(self.solves)
        chosen = rng.choice(len(chances), self._batch, replace=False, p=chances)
        believed, truths = drawn.log_target[chosen], self.truth(drawn.units[chosen])
        self._learn(drawn.units[chosen], truths)
        weights = normalised(np.maximum(believed, truths) - _TEST_POWER * believed)
        return math.sqrt(weights @ (truths - believed) ** 2)

    def _inside(self) -> Flags:
        return self._truths > self._truths.max() - _DEPTH - self._points.shape[1]

    def _learn(self, units: Floats, truths: Floats) -> None:
        self._points = points = np.vstack([self._points, units])
        self._truths = np.append(self._truths, truths)
        inside, logs = self._inside(), self._base.log_probabilities(points)
        if self.objective.exact:
            typical = np.exp(np.average(logs[inside], axis=1, weights=self._base.weights))
            error = self.objective.solution.report.error
            noise = np.maximum(_FLOORS * self._base.floor, _ERRORS * error * typical[:, None])
            self._weights = self._base.weights * (logs[inside] > np.log(noise)).all(axis=0)
        self._gaps = self._truths - self.prior.log_density(points) - logs @ self._weights
        # Points far down the slopes only pin the interpolant there. They set no scale or trend.
        near = inside if inside.sum() >= points.shape[1] + 3 else np.ones_like(inside)
        self._centre = points[near].mean(axis=0)
        spread = np.asarray(np.linalg.qr(points[near] - self._centre, mode="r")) / math.sqrt(
            near.sum()
        )
        self._whitening = np.linalg.inv(spread)
        x = self._whitened(points)
        degree = 2 if self.solves >= 2 * self._quadratic else 1
        self._interpolant = RBFInterpolator(
            x, self._gaps, kernel="cubic", degree=degree, smoothing=1e-9
        )
        self._trend = np.linalg.lstsq(x[near], self._gaps[near] - self._gaps[near].mean(), None)[0]
        rest = self._gaps - x @ self._trend
        margin = np.ptp(rest[near]) / 2
        self._band = rest.min() - margin, rest.max() + margin

    def _whitened(self, units: Floats) -> Floats:
        return (units - self._centre) @ self._whitening

    def _correction(self, units: Floats) -> Floats:
        """Far from the solves, the interpolant must neither invent a peak nor bury one."""
        x = self._whitened(units)
        trend = x @ self._trend
        values = trend + np.clip(self._interpolant(x) - trend, *self._band)
        return np.minimum(values, self._gaps.max() + np.ptp(self._gaps))
