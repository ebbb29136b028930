"""Right answers that share no code with the solvers."""

import numpy as np
from scipy import sparse, special, stats
from scipy.sparse import csgraph, linalg


def lattice_solution(network, highs, values=None):
    """The stationary distribution on all counts up to `highs`, one axis for each species.

    It is that of the largest set of mutually reachable states among those that the initial counts
    lead to. Jumps past `highs` do not happen.
    """
    network = network.with_parameters(values) if values else network
    highs = [highs[name] for name in network.species] if hasattr(highs, "items") else highs
    shape = tuple(high + 1 for high in highs)
    states = np.indices(shape).reshape(len(shape), -1).T
    rates = network.propensities(states)
    jumps = sparse.csr_array((len(states), len(states)))
    for change, rate in zip(network.stoichiometry, rates.T, strict=True):
        targets = states + change
        fires = np.flatnonzero((rate > 0) & ((targets >= 0) & (targets < shape)).all(axis=1))
        ends = np.ravel_multi_index(targets[fires].T, shape)
        jumps = jumps + sparse.csr_array((rate[fires], (fires, ends)), shape=jumps.shape)
    start = np.ravel_multi_index(np.minimum(network.initial, highs), shape)
    reached = np.sort(csgraph.breadth_first_order(jumps, start, return_predecessors=False))
    labels = csgraph.connected_components(jumps[reached][:, reached], connection="strong")[1]
    kept = reached[labels == np.bincount(labels).argmax()]
    jumps = jumps[kept][:, kept]
    outflow = jumps.sum(axis=1)
    shifted = sparse.csc_array(sparse.diags_array(outflow + 1e-13 * outflow.mean()) - jumps.T)
    factors = linalg.splu(shifted, "MMD_AT_PLUS_A", 0, options={"SymmetricMode": True})
    p = np.ones(len(kept))
    for _ in range(4):
        p = factors.solve(p)
        p /= p.sum()
    whole = np.zeros(len(states))
    whole[kept] = p
    return whole.reshape(shape)


def birth_death(network, high, values=None):
    """The product formula of one species that moves in steps of one."""
    network = network.with_parameters(values) if values else network
    rates, changes = network.propensities(np.arange(high + 1)[:, None]), network.stoichiometry[:, 0]
    up, down = rates[:-1, changes > 0].sum(axis=1), rates[1:, changes < 0].sum(axis=1)
    return special.softmax(np.concatenate([[0], np.cumsum(np.log(up / down))]))


def fokker_planck(network, high, values=None, per_count=20):
    """The zero-flux solution exp(∫ f/D) / D of one species, read at whole counts."""
    network = network.with_parameters(values) if values else network
    x = np.arange(high * per_count + 1) / per_count
    rates, changes = network.propensities(x[:, None]), network.stoichiometry[:, 0]
    drift, diffusion = rates @ changes, rates @ changes**2 / 2
    ratio = drift / diffusion
    potential = np.concatenate([[0], np.cumsum(ratio[1:] + ratio[:-1]) / 2 / per_count])
    return special.softmax((potential - np.log(diffusion))[::per_count])


def poisson_beta(kon, koff, ksyn, high):
    """The telegraph model's law: Poisson(ksyn·B), with B ~ Beta(kon, koff)."""
    nodes, weights = special.roots_jacobi(400, koff - 1, kon - 1)
    table = stats.poisson.pmf(np.arange(high + 1)[:, None], ksyn * (nodes + 1) / 2)
    return table @ weights / weights.sum()


def distance(distribution, species, truth):
    """The L1 distance of a marginal from `truth`, an array over the counts from zero on."""
    marginal = distribution.marginal(*species)
    counts = [marginal[name].values for name in marginal.dims]
    shape = [max(n, x.max() + 1) for n, x in zip(truth.shape, counts, strict=True)]
    difference = np.pad(truth, [(0, a - b) for a, b in zip(shape, truth.shape, strict=True)])
    difference[np.ix_(*counts)] -= marginal.values
    return np.abs(difference).sum()
