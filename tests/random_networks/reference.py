"""The long run of a drawn network on a lattice, by code that the package does not share.

Every state is eliminated without a subtraction (Grassmann, Taksar and Heyman), and the weights are
built up in logarithms, so that a switch may be of any depth.
"""

import itertools
import math

import numba
import numpy as np
from scipy import sparse, special
from scipy.sparse import csgraph

# The box grows until this little lies at its faces, or is stopped by them on the way.
AT_FACE = 1e-12
MAX_STATES = 3_000_000


def long_run(network, values):
    """The probabilities on the counts from zero on, with one axis for each species."""
    highs = np.array(list(network.highs.values()))
    while math.prod(highs + 1) <= MAX_STATES:
        p, cut = _on_box(network, values, highs)
        if (cut <= AT_FACE).all():
            return p
        highs = np.where(cut > AT_FACE, 1.3 * highs + 2, highs).astype(int)
    raise OverflowError(f"The reference needs more than {MAX_STATES} states.")


def _on_box(network, values, highs):
    shape, names = tuple(highs + 1), list(network.highs)
    states = np.indices(shape).reshape(len(shape), -1).T
    scope = {**network.parameters, **values, **dict(zip(names, states.T * 1.0, strict=True))}
    jumps = sparse.csr_array((len(states),) * 2)
    stopped = np.zeros(states.shape)
    for takes, gives, law in network.reactions:
        rates = eval(law.replace("^", "**"), {}, scope) * np.ones(len(states))
        rates[(states < [takes.get(name, 0) for name in names]).any(axis=1)] = 0
        targets = states + [gives.get(name, 0) - takes.get(name, 0) for name in names]
        stopped += rates[:, None] * (targets > highs)
        fires = np.flatnonzero((rates > 0) & (targets <= highs).all(axis=1))
        ends = np.ravel_multi_index(targets[fires].T, shape)
        jumps = jumps + sparse.csr_array((rates[fires], (fires, ends)), shape=jumps.shape)
    start = np.ravel_multi_index([network.initial[name] for name in names], shape)
    reached = np.sort(csgraph.breadth_first_order(jumps, start, return_predecessors=False))
    jumps, stopped, states = jumps[reached][:, reached], stopped[reached], states[reached]

    labels = csgraph.connected_components(jumps, connection="strong")[1]
    sources, targets = jumps.nonzero()
    passing = np.isin(labels, labels[sources[labels[sources] != labels[targets]]])
    arrival, cut = (reached == start) * 1.0, np.zeros(len(shape))
    if len(set(labels[~passing])) == 1:
        arrival = ~passing / np.sum(~passing)
    else:
        exits = jumps[passing][:, ~passing].sum(axis=1)
        logs = _log_times(jumps[passing][:, passing], states[passing], arrival[passing], exits)
        times = np.exp(np.minimum(logs, 600))
        arrival, cut = times @ jumps[passing], times @ stopped[passing]
    p = np.zeros(len(states))
    for label in set(labels[~passing]):
        own = np.flatnonzero(labels == label)
        p[own] = arrival[own].sum()
        if len(own) > 1:
            nothing = np.zeros(len(own))
            p[own] *= special.softmax(_log_times(jumps[own][:, own], states[own], nothing, nothing))
    assert abs(p.sum() - 1) < 1e-9
    whole = np.zeros(math.prod(shape))
    whole[reached] = p
    return whole.reshape(shape), cut + p @ (stopped > 0)


def _log_times(jumps, states, source, exits):
    """The time in each state before an exit; or, with none, the stationary weights."""
    jumps = jumps.tocoo()

    def cost(rank):
        steps = rank[jumps.col] - rank[jumps.row]
        return (1 + steps.max(initial=0)) * (1 - steps.min(initial=0))

    orders = (
        np.lexsort(states.T[list(axes)]) for axes in itertools.permutations(range(states.shape[1]))
    )
    rank = min(map(np.argsort, orders), key=cost)
    steps, order = rank[jumps.col] - rank[jumps.row], np.argsort(rank)
    down, up = -steps.min(initial=0), steps.max(initial=0)
    band = np.zeros((len(rank), down + up + 1))
    band[rank[jumps.row], down + steps] = jumps.data
    return _eliminate(band, down, up, source[order], exits[order])[rank]


@numba.njit
def _eliminate(band, down, up, source, exits):
    """`band[i, down + j - i]` is the rate from i to j."""
    size = len(band)
    outflow, logs = np.zeros(size), np.zeros(size)
    for n in range(size - 1, -1, -1):
        first = max(n - down, 0)
        lower = band[n, down + first - n : down]
        outflow[n] = exits[n] + lower.sum()
        if n == 0:
            break
        for j in range(len(lower)):
            source[first + j] += source[n] * lower[j] / outflow[n]
        for i in range(max(n - up, 0), n):
            share = band[i, down + n - i] / outflow[n]
            if share > 0:
                exits[i] += share * exits[n]
                row = band[i, down + first - i :]
                for j in range(len(lower)):
                    row[j] += share * lower[j]
    logs[0] = np.log(source[0] / outflow[0]) if outflow[0] > 0 else 0.0
    for n in range(1, size):
        first = max(n - up, 0)
        scale = max(logs[first:n].max(), np.log(source[n]), -1e300) if up else 0.0
        total = np.exp(np.log(source[n]) - scale)
        for i in range(first, n):
            total += band[i, down + n - i] * np.exp(logs[i] - scale)
        logs[n] = scale + np.log(total / outflow[n])
    return logs
