"""A model whose likelihood is Poisson's, with counts and their exact interval."""

import numpy as np
from scipy import optimize, stats

FALL = stats.chi2.ppf(0.95, 1) / 2
# X is Poisson(k·dose/g).
BIRTH_DEATH = "=> X; k*dose\nX => ; g*X\nX = 0; k = 10; g = 1; dose = 1"
COUNTS = np.random.default_rng(0).poisson(12, 200)


def poisson_interval(counts):
    def fall(k):
        return (stats.poisson.logpmf(counts, [[counts.mean()], [k]]).sum(axis=1) @ [1, -1]) - FALL

    return optimize.brentq(fall, 0.1, counts.mean()), optimize.brentq(fall, counts.mean(), 1e4)
