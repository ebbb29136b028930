"""The slowest mode of M dc/dt = A c, by inverse iteration with a tiny shift.

It is the stationary distribution, or the quasi-stationary one where A loses probability.
"""

import numpy as np
from scipy.sparse import linalg

from sbml_tpa.arrays import Floats
from sbml_tpa.linalg.factor import Factoriser

# The shift, as a share of a typical rate: above rounding error, below any that can be resolved.
SHIFT = 1e-13
CONVERGED = 1e-9
POWER_STEPS = 6
GAP_STEPS = 4
# A rate is trusted from this many times the shift on.
LEAST_GAP = 1e4
# To follow a start, the shift comes this close to the slowest rate, for at most so many steps.
CLOSE, CLOSE_STEPS = 1e-6, 60


class SlowestMode:
    """`coefficients` is the mode, with a total probability of one.

    `entries` and `mass` are those of A and M, and `integrals` the probability in each unknown.
    Where several modes may be equally slow, the number of the `start` state decides their weights.
    """

    def __init__(
        self,
        factoriser: Factoriser,
        entries: Floats,
        mass: Floats,
        integrals: Floats,
        start: int | None = None,
    ) -> None:
        pattern, self._integrals = factoriser.pattern, integrals
        self._mass = pattern.matrix(mass)
        rates = np.abs(entries[pattern.diagonal] / mass[pattern.diagonal])
        self._shift = SHIFT * (float(np.median(rates)) or 1.0)
        self._factors = factoriser.factor(entries - self._shift * mass)
        self.coefficients = self._converge()
        if start is not None:
            rate = 1 / (integrals @ self._step(self.coefficients))
            self._factors = factoriser.factor(entries + ((1 - CLOSE) * rate - self._shift) * mass)
            self.coefficients = self._followed(start)

    def respond(self, forces: Floats) -> Floats:
        """The x (n, m) of no total probability with A x + forces = 0, where A loses none."""
        response = self._factors.solve(-forces)
        return response - np.outer(self.coefficients, self._integrals @ response)

    def gap(self) -> float:
        """About the rate of the second slowest mode; zero if the shift hides it."""
        vector = np.random.default_rng(0).uniform(size=len(self._integrals))
        for _ in range(GAP_STEPS):
            vector -= self.coefficients * (self._integrals @ vector)
            vector = self._step(vector / (self._integrals @ np.abs(vector)))
        vector -= self.coefficients * (self._integrals @ vector)
        rate = 1 / float(self._integrals @ np.abs(vector))
        return rate if rate > LEAST_GAP * self._shift else 0.0

    def _step(self, vector: Floats) -> Floats:
        return -self._factors.solve(self._mass @ vector)

    def _converge(self) -> Floats:
        vector = np.ones(len(self._integrals)) / self._integrals.sum()
        for _ in range(POWER_STEPS):
            earlier, vector = vector, self._step(vector)
            vector /= self._integrals @ vector
            if self._integrals @ np.abs(vector - earlier) < CONVERGED:
                return vector
        if not np.isfinite(vector).all():
            raise np.linalg.LinAlgError("The inverse iteration overflowed.")
        vector = self._dominant_eigenvector(vector)
        return (vector / (self._integrals @ vector)).real

    def _followed(self, start: int) -> Floats:
        """The mode that `start` leads to. Its share there may be tiny, so the growth must match."""
        growth = abs(self._integrals @ self._step(self.coefficients))
        vector = np.where(np.arange(len(self._integrals)) == start, 1.0, 0.0)
        for _ in range(CLOSE_STEPS):
            earlier, vector = vector, self._step(vector)
            vector /= (own := self._integrals @ vector)
            if abs(own) > CLOSE**0.5 * growth and np.abs(vector - earlier).sum() < CLOSE:
                return vector
        return self.coefficients

    def _dominant_eigenvector(self, start: Floats) -> Floats:
        size = len(start)
        if size < 3:  # too small for ARPACK
            values, vectors = np.linalg.eig(self._step(np.eye(size)))
            return vectors[:, values.real.argmax()]
        inverse = linalg.LinearOperator((size, size), self._step, dtype=float)
        try:
            found = linalg.eigs(inverse, 1, v0=start, tol=CONVERGED, maxiter=60)
        except linalg.ArpackError as error:
            raise np.linalg.LinAlgError("The slowest mode did not converge.") from error
        return found[1][:, 0]
