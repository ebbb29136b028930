"""The first domain of every method: the ODE's attractors, with their linear noise."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass

import numpy as np

from sbml_tpa.arrays import Floats, Integers
from sbml_tpa.dynamics.ode import Ode, shared_ode
from sbml_tpa.dynamics.steady_states import SteadyState, steady_states_at
from sbml_tpa.network.reduction import System

# Trajectories cost far more than steady states. A solve grows its domain over what they miss.
MAX_TRAJECTORIES = 2
# A member of a continuum is plausible up to this many times the initial counts.
CONTINUUM_REACH = 10
# Above any count that can be held, and safely within a 64-bit integer.
LARGEST_COUNT = 2**60


@dataclass(frozen=True, eq=False)
class Attractors:
    """Points (n, axes) on the ODE's attractors, with the `spread` (n, axes) of the noise there.

    `saddles` are the unstable states that divide basins, each with its parameter point.
    `multistable` says that some parameter point has two attractors. `owners` (n,) numbers the
    parameter point of each centre.

    `hidden` are basins that the ODE averages away, each with its parameter point, and `reached`
    (m, axes) are counts that the chain gets to while a rare species keeps one count.
    """

    system: System
    centres: Floats
    spread: Floats
    saddles: tuple[tuple[Mapping[str, float], Floats], ...]
    multistable: bool
    _states: Mapping[tuple[float, ...], list[SteadyState]]
    owners: Integers
    hidden: tuple[tuple[Mapping[str, float], Floats], ...] = ()
    reached: Floats | None = None

    def states_at(self, points: Sequence[Mapping[str, float]]) -> list[list[SteadyState]]:
        """The steady states at each point. Only new points take a search."""
        new = [point for point in points if tuple(point.values()) not in self._states]
        found = iter(steady_states_at(shared_ode(self.system), new))
        keys = (tuple(point.values()) for point in points)
        return [self._states[key] if key in self._states else next(found) for key in keys]

    def box(self, tail: float) -> tuple[Integers, Integers]:
        """Counts between which noise around every centre leaves about `tail` outside."""
        reach = np.sqrt(-2 * np.log(tail))
        low = np.floor((self.centres - reach * self.spread).min(axis=0)) - 1
        # The square is the longer right tail of a Poisson law.
        high = np.ceil((self.centres + reach * self.spread).max(axis=0) + reach**2 / 6)
        if self.reached is not None:
            low = np.vstack([low, np.floor(self.reached)]).min(axis=0)
            high = np.vstack([high, np.ceil(self.reached)]).max(axis=0)
        high = np.minimum(high, hard_limits(self.system))
        return np.clip(low, 0, high).astype(np.int64), high.astype(np.int64)


def hard_limits(system: System) -> Integers:
    """The count that each axis cannot pass."""
    limits = [LARGEST_COUNT if limit is None else limit for limit in system.limits]
    return np.array(limits, dtype=np.int64)


def find_attractors(
    system: System, points: Sequence[Mapping[str, float]], earlier: Attractors | None = None
) -> Attractors:
    """The attractors at all the parameter `points`. Raises `Unbounded` if one has none."""
    if not system.species:
        return Attractors(
            system, np.zeros((1, 0)), np.zeros((1, 0)), (), False, {}, np.zeros(1, int)
        )
    ode = shared_ode(system)
    centres, spreads, saddles, known = [], [], [], {}
    multistable, trajectories = False, 0
    farthest = CONTINUUM_REACH * (system.initial.max() + CONTINUUM_REACH)
    steady = earlier.states_at(points) if earlier else steady_states_at(ode, points)
    for point, states in zip(points, steady, strict=True):
        known[tuple(point.values())] = states
        # A continuum of steady states may run to any counts. The trajectory picks its member.
        near = [s for s in states if not s.singular or s.counts.max() <= farthest]
        found = [state.counts for state in near if not _is_saddle(state)]
        saddles += [(point, state.counts) for state in near if _is_saddle(state)]
        multistable |= len(found) > 1
        stable = any(state.stable for state in states)
        if not found or len(near) < len(states) or (not stable and trajectories < MAX_TRAJECTORIES):
            path = ode.settle(point)
            trajectories += 1
            extremes = np.unique([path.argmin(axis=0), path.argmax(axis=0)])
            found += list(path[extremes])
        centres.append(np.array(found))
        spreads.append(np.sqrt(noise_variances(ode, centres[-1], point)))
    centre, spread = np.vstack(centres), np.vstack(spreads)
    owners = np.repeat(np.arange(len(points)), list(map(len, centres)))
    return Attractors(system, centre, spread, tuple(saddles), multistable, known, owners)


def noise_variances(ode: Ode, counts: Floats, point: Mapping[str, float]) -> Floats:
    """Those of the linear noise, but capped: it diverges at a bifurcation, and true noise not."""
    variances = np.einsum("...ii->...i", ode.linear_noise(counts, point))
    return np.fmin(np.abs(variances), (counts / 3 + 3 * np.sqrt(counts) + 1) ** 2)


def _is_saddle(state: SteadyState) -> bool:
    """Whether it repels along an odd number of directions. The others may lie within a cycle."""
    if state.stable:
        return False
    growing = state.eigenvalues.real > 1e-9 * np.abs(state.eigenvalues).max()
    return bool(np.count_nonzero(growing) % 2 or (growing.any() and state.counts.min() <= 0))
