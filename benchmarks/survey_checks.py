"""The survey's independent answers: SciPy's LU on the lattice, or else stochastic simulation."""

from dataclasses import dataclass
from typing import Any

import numpy as np
from scipy import sparse
from scipy.sparse import csgraph, linalg

from sbml_tpa.arrays import Floats, Integers
from sbml_tpa.dynamics.simulation import simulate
from sbml_tpa.errors import ModelError
from sbml_tpa.network.network import ReactionNetwork
from sbml_tpa.network.reduction import System, reduce_network
from sbml_tpa.results.solution import Solution

# What sparse LU factorises in about half a minute: so many states, and the work of a cube of 50.
MAX_STATES, MAX_WORK = 600_000, 50.0**6
# Where most states are transient, a larger box needs only a search of its graph.
MAX_SEARCHED_STATES = 3_000_000
# The lattice reaches this far beyond all but TAIL of the solution, to catch a domain cut short.
MARGIN, EXTRA_COUNTS, TAIL = 1.5, 15, 1e-7
RUNS = 8
# Events in each run. A longer round follows only if the shorter one settles nothing.
EVENTS = (3e5, 3e6, 3e7)
BINS = 10
# Simulation confirms and refutes nothing while its own L1 noise is above this.
MAX_NOISE = 0.05
STANDARD_ERRORS = 3


@dataclass(frozen=True)
class Verdict:
    peer: str
    agrees: bool | None  # None: inconclusive
    distance: float | None
    remark: str = ""


def check(solution: Solution, tol: float, absorbed: bool) -> Verdict:
    """Compare a solution without varied parameters with the long run from the initial counts."""
    system, distribution = solution.system, solution.at()
    if not system.species:
        return Verdict("no reaction can fire", not system.reactions, 0.0)
    marginals = [_from_zero(distribution.marginal(name)) for name in system.species]
    tops = np.maximum([np.searchsorted(p.cumsum(), 1 - TAIL) for p in marginals], system.initial)
    shape = tuple(
        int(min(MARGIN * top + EXTRA_COUNTS, np.inf if limit is None else limit)) + 1
        for top, limit in zip(tops, system.limits, strict=True)
    )
    if np.prod(shape, dtype=float) <= MAX_SEARCHED_STATES and (absorbed or _is_affordable(shape)):
        truth = _long_run(system, shape)
        if truth is not None:
            if solution.report.scope == "singles":
                axes = range(truth.ndim)
                singles = [truth.sum(axis=tuple(np.delete(axes, axis))) for axis in axes]
                distance = max(map(_distance, marginals, singles))
            else:
                distance = _distance(_from_zero(distribution.marginal(*system.species)), truth)
            return Verdict("lattice", distance <= tol, distance)
    try:
        return _against_simulation(system, marginals, tol, absorbed)
    except ModelError as error:
        return Verdict("simulation", False, None, str(error))


def comes_to_rest(network: ReactionNetwork, solution: Solution | None = None) -> bool:
    """Whether nothing fires in the long run: by the solution, or else by a simulation."""
    if solution is not None and not solution.system.species:
        return True
    if solution is not None and solution.report.kind == "checked":
        states = solution.at().sample(200, seed=0)[list(solution.system.species)].to_numpy()
        return bool(np.mean((solution.system.propensities(states) > 0).any(axis=1)) < 0.5)
    try:
        return simulate(reduce_network(network), events=int(EVENTS[1])).stopped
    except ModelError:
        return False


def _is_affordable(shape: Any) -> bool:
    """Nested dissection costs the cube of a cross-section, once for each cube along the box."""
    *others, longest = sorted([1.0, *map(float, shape)])
    section = float(np.prod(others))
    return section * longest <= MAX_STATES and section**3 * longest / others[-1] <= MAX_WORK


def _from_zero(marginal: Any) -> Floats:
    counts = [marginal[name].values.astype(int) for name in marginal.dims]
    table = np.zeros([x.max() + 1 for x in counts])
    table[np.ix_(*counts)] = marginal.values
    return table


def _distance(a: Floats, b: Floats) -> float:
    shape = np.maximum(a.shape, b.shape)
    a, b = (np.pad(p, [(0, n) for n in shape - p.shape]) for p in (a, b))
    return float(abs(a - b).sum())


def _long_run(system: System, shape: tuple[int, ...]) -> Floats | None:
    """The limit on a box whose walls reflect, or None if that takes too large a factorisation."""
    jumps = _jump_rates(system, shape)
    start = np.ravel_multi_index(system.initial, shape)
    reached = csgraph.breadth_first_order(jumps, start, return_predecessors=False)
    jumps = jumps[reached][:, reached]
    labels = csgraph.connected_components(jumps, connection="strong")[1]
    sources, targets = jumps.nonzero()
    transient = np.isin(labels, labels[sources[labels[sources] != labels[targets]]])
    closed = np.unique(labels[~transient])
    factorised = reached if len(closed) > 1 else reached[~transient]
    extent = np.ptp(np.unravel_index(factorised, shape), axis=1) + 1
    if len(factorised) > MAX_STATES or not _is_affordable(extent):
        return None
    generator = sparse.csc_array(sparse.diags_array(jumps.sum(axis=1)) - jumps.T)
    shares = np.ones(labels.max() + 1)
    if len(closed) > 1:
        # The start is the first state. The time in each transient state gives the flux out.
        times = _factorise(generator[transient][:, transient]).solve(np.eye(1, transient.sum())[0])
        shares = np.bincount(labels, times @ jumps[transient] * ~transient)
        if not np.isclose(shares.sum(), 1, atol=1e-5):
            return None
    p = np.zeros(np.prod(shape))
    sizes = np.bincount(labels)
    single = ~transient & (sizes[labels] == 1)
    p[reached[single]] = shares[labels[single]]
    for label in closed[sizes[closed] > 1]:
        members = labels == label
        p[reached[members]] = shares[label] * _stationary(generator[members][:, members])
    return p.reshape(shape)


def _jump_rates(system: System, shape: tuple[int, ...]) -> Any:
    states = np.indices(shape).reshape(len(shape), -1).T
    valid = system.is_valid(states)
    jumps = sparse.csr_array((len(states), len(states)))
    for change, rate in zip(system.changes, system.propensities(states).T, strict=True):
        targets = states + change
        inside = system.is_valid(targets) & (targets < shape).all(axis=1)
        fires = np.flatnonzero(valid & inside & (rate > 0) & np.isfinite(rate))
        ends = np.ravel_multi_index(targets[fires].T, shape)
        jumps = jumps + sparse.csr_array((rate[fires], (fires, ends)), shape=jumps.shape)
    return jumps


def _factorise(matrix: Any) -> Any:
    return linalg.splu(
        sparse.csc_array(matrix), "MMD_AT_PLUS_A", 0, options={"SymmetricMode": True}
    )


def _stationary(generator: Any) -> Floats:
    """Inverse iteration, with a shift just above the rounding of each state's outflow."""
    outflow = generator.diagonal()
    factors = _factorise(generator + sparse.diags_array(1e-14 * outflow))
    p = 1 / outflow
    for _ in range(8):
        p = factors.solve(p * outflow)
        p /= p.sum()
    return p


def _against_simulation(
    system: System, marginals: list[Floats], tol: float, absorbed: bool
) -> Verdict:
    """Each species' marginal in bins of equal probability, within the noise of the runs."""
    edges = [np.unique(np.searchsorted(p.cumsum(), np.arange(1, BINS) / BINS)) for p in marginals]
    edges = [np.append(edge[0] - 1, edge) for edge in edges]
    claimed = [_binned(np.arange(len(p)), e, p) for p, e in zip(marginals, edges, strict=True)]
    previous = np.inf
    for events in EVENTS:
        runs = [_late_counts(system, int(events), seed) for seed in range(RUNS)]
        distance = noise = excess = 0.0
        for axis, (edge, expected) in enumerate(zip(edges, claimed, strict=True)):
            seen = np.array([_binned(counts[:, axis], edge) for counts in runs])
            gap = float(abs(seen.mean(axis=0) - expected).sum())
            error = float(seen.std(axis=0, ddof=1).sum() / np.sqrt(RUNS))
            distance, noise = max(distance, gap), max(noise, error)
            excess = max(excess, gap - tol - STANDARD_ERRORS * error)
        if excess <= 0 and noise <= MAX_NOISE:
            return Verdict("simulation", True, distance, f"Simulation noise {noise:.1g}.")
        settled, previous = distance > previous / 2, distance
    if absorbed:
        return Verdict("simulation", None, distance, "Absorption outlasts the simulation.")
    if excess > 0 and settled and noise <= MAX_NOISE:
        return Verdict("simulation", False, distance, f"Simulation noise {noise:.1g}.")
    return Verdict("simulation", None, distance, "The simulation has not settled.")


def _late_counts(system: System, events: int, seed: int) -> Integers:
    trajectory = simulate(system, events=events, seed=seed)
    counts = trajectory.counts
    return counts[-1:] if trajectory.stopped else counts[len(counts) // 4 :]


def _binned(counts: Integers, edges: Integers, weights: Floats | None = None) -> Floats:
    shares = np.bincount(np.searchsorted(edges, counts), weights, len(edges) + 1)
    return shares / shares.sum()
