"""The log-posterior: the train's likelihood, plus a correction that is learnt from exact solves.

The difference between the exact log-likelihood and the train's is small and smooth, so a few
dozen solves interpolate it. Fresh solves at the posterior's own draws then measure what is left.
"""

import math

import numpy as np
from scipy.interpolate import RBFInterpolator

from sbml_tpa.arrays import Flags, Floats
from sbml_tpa.inference.fit.by_train import TrainObjective
from sbml_tpa.inference.posterior.mixture import GaussianMixture, Weighted, normalised
from sbml_tpa.inference.posterior.prior import Prior

# An outcome is left to the correction, in which it is smooth, if the train has mostly
# noise for it: below so many times its floor, or its error in a typical probability.
_FLOORS, _ERRORS = 100.0, 3.0
# No outcome is taken out while all together leave less noise than this in the log-likelihood.
_HARMLESS = 0.05
# Test points follow this power of the posterior, so that they reach into its tails.
_TEST_POWER, _SUSPECTS = 0.5, 2
# A point whose log-posterior is within this of the best, and one more for each parameter, counts
# as lying in the posterior.
_DEPTH = 8.0
# The truth may exceed the train by this much more than it has been seen to.
_HEADROOM = 1.0
# An outlying cell's log-probability is large but smooth, so a high degree pays. The train's
# ripple is not, and a little smoothing keeps it from making the interpolant swing.
_HIGHEST_DEGREE, _SMOOTHING = 4, 1e-2
_MOST_SOLVES = 600


class LogPosterior:
    """Call it with points (n, d) of the cube. It is the train's alone until it learns."""

    def __init__(self, objective: TrainObjective, prior: Prior) -> None:
        self.objective, self.prior = objective, prior
        exact, size = objective.exact, objective.space.size
        self._allowed = min(objective.solves, _MOST_SOLVES) if exact else _MOST_SOLVES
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
        return float(np.ptp(self._beyond_quadratic(self._gaps)))

    def __call__(self, units: Floats) -> Floats:
        trusted, whole = self._base(units, np.column_stack([self._weights, self._base.weights])).T
        if self.solves:
            # Far from the solves, the train of all outcomes keeps it from inventing a peak.
            trusted = np.minimum(trusted + self._correction(units), whole + self._headroom)
        return trusted + self.prior.log_density(units)

    def truth(self, units: Floats) -> Floats:
        """The log-posterior without any interpolation, at one solve for each point."""
        return (self.objective.exact or self.objective.train)(units) + self.prior.log_density(units)

    def begin(self, peaks: GaussianMixture) -> None:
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
        # Where the weights are largest, the density is most likely to have invented something.
        chosen = np.union1d(chosen[_SUSPECTS:], np.argsort(-drawn.log_weights)[:_SUSPECTS])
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
            self._weights = self._base.weights * self._trusted(logs)
        self._gaps = self._truths - self.prior.log_density(points) - logs @ self._weights
        # Points far down the slopes only pin the interpolant there. They set no scale or trend.
        near = inside if inside.sum() >= points.shape[1] + 3 else np.ones_like(inside)
        self._centre = points[near].mean(axis=0)
        spread = np.asarray(np.linalg.qr(points[near] - self._centre, mode="r")) / math.sqrt(
            near.sum()
        )
        self._whitening = np.linalg.inv(spread)
        excess = self._gaps - logs @ (self._base.weights - self._weights)
        self._headroom = excess[near].max() + np.ptp(excess[near]) + _HEADROOM
        x = self._whitened(points)
        terms = [math.comb(x.shape[1] + degree, degree) for degree in range(2, _HIGHEST_DEGREE + 1)]
        degree = 1 + sum(2 * count <= near.sum() for count in terms)
        kernel = "quintic" if degree > 1 else "cubic"
        self._interpolant = RBFInterpolator(
            x, self._gaps, kernel=kernel, degree=degree, smoothing=_SMOOTHING
        )
        self._trend = np.linalg.lstsq(x[near], self._gaps[near] - self._gaps[near].mean(), None)[0]
        rest = self._gaps - x @ self._trend
        margin = np.ptp(rest[near]) / 2
        self._band = rest.min() - margin, rest.max() + margin

    def _trusted(self, logs: Floats) -> Flags:
        """The outcomes that stay with the train, given its `logs` (solves, m) of them."""
        inside, weights = self._inside(), self._base.weights
        if inside.sum() > 1.5 * self._quadratic:
            gaps = self._truths - self.prior.log_density(self._points) - logs @ weights
            if self._beyond_quadratic(gaps).std() < _HARMLESS:
                return np.ones(len(weights), dtype=bool)
        typical = np.exp(np.average(logs[inside], axis=1, weights=weights))
        error = self.objective.solution.report.error
        noise = np.maximum(_FLOORS * self._base.floor, _ERRORS * error * typical[:, None])
        return (logs[inside] > np.log(noise)).all(axis=0)

    def _beyond_quadratic(self, values: Floats) -> Floats:
        """What a quadratic leaves of `values` (solves, ...), at the points in the posterior."""
        inside = self._inside()
        x = np.linalg.qr(np.column_stack([np.ones(inside.sum()), self._points[inside]]))[0]
        terms = (x[:, :, None] * x[:, None]).reshape(len(x), -1)
        centred = values[inside] - values[inside].mean(axis=0)
        return centred - terms @ np.linalg.lstsq(terms, centred, rcond=1e-9)[0]

    def _whitened(self, units: Floats) -> Floats:
        return (units - self._centre) @ self._whitening

    def _correction(self, units: Floats) -> Floats:
        """The interpolant, kept near its linear trend where it has no solves to follow."""
        x = self._whitened(units)
        trend = x @ self._trend
        return trend + np.clip(self._interpolant(x) - trend, *self._band)
