"""Right answers over time, which share no code with the solver."""

import numpy as np
from scipy import sparse, stats
from scipy.sparse.linalg import expm_multiply

BIRTH_DEATH = "=> X; k; X => ; g*X; X = 0; k = 10; g = 1"


def distance(distribution, law, species="X"):
    """In L1, from a law of SciPy's."""
    p = distribution.marginal(species)
    q = law.pmf(p[species].values)
    return np.abs(p.values - q).sum() + 1 - q.sum()


def assert_poisson(solution, mean, points, tol=1e-3):
    """`mean` takes each point. The moments are held as `solve` promises."""
    assert solution.report.error <= tol
    for point in points:
        here, mu = solution.at(point), mean(**point)
        assert distance(here, stats.poisson(mu)) <= tol, point
        assert abs(here.mean("X") - mu) <= tol * (10 * mu + 1), point
        assert abs(here.std("X") - mu**0.5) <= tol * (10 * mu**0.5 + 1), point


def at_times(*times):
    return [{"time": time} for time in times]


def generator(network, shape):
    """On the counts below `shape`, in C order. What jumps beyond them is lost."""
    states = np.indices(shape).reshape(len(shape), -1).T
    rates, columns = network.propensities(states), np.arange(len(states))
    matrix = sparse.diags_array(-rates.sum(axis=1))
    for change, rate in zip(network.stoichiometry, rates.T, strict=True):
        inside = ((states + change >= 0) & (states + change < shape)).all(axis=1)
        rows = np.ravel_multi_index((states + change)[inside].T, shape)
        matrix += sparse.csr_array((rate[inside], (rows, columns[inside])), matrix.shape)
    return matrix.tocsr()


def propagated(network, shape, time):
    p = np.zeros(shape)
    p[tuple(network.initial)] = 1
    return expm_multiply(generator(network, shape) * time, p.ravel()).reshape(shape)


def table_distance(distribution, species, truth):
    counts = dict(zip(species, map(np.arange, truth.shape), strict=True))
    p = distribution.marginal(*species).reindex(counts, fill_value=0).values
    return np.abs(p - truth).sum() + abs(1 - p.sum())
