"""Where the probability is before any solve: from the ODE, and from short simulations."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass

import numpy as np

from sbml_tpa.arrays import Floats, Integers
from sbml_tpa.dynamics.ode import Ode, shared_ode
from sbml_tpa.dynamics.simulation import simulate
from sbml_tpa.dynamics.steady_states import steady_states_at
from sbml_tpa.solvers.amen.weight import WIDENING, CountLattice, Mixture
from sbml_tpa.solvers.prepare import Plan
from sbml_tpa.solvers.problem import Problem
from sbml_tpa.solvers.run import stage

# Events of all pilot simulations together, and of each one at least.
PILOT_EVENTS, LEAST_EVENTS = 2_000_000, 100_000
PILOT_SAMPLES = 20_000


@dataclass(frozen=True, eq=False)
class Attractor:
    """A stable steady state, or the focus of a cycle, with the linear noise there.

    `diffusion` is the covariance that the reactions add in unit time.
    """

    point: Mapping[str, float]
    counts: Floats
    jacobian: Floats
    variances: Floats
    diffusion: Floats
    stable: bool


def planned_attractors(plan: Plan) -> list[Attractor]:
    """Those of the ODE at the corners of the parameter box and within it."""
    ode, points = shared_ode(plan.problem.system), plan.setting.samples
    if len(plan.setting.centres) == len(points):
        return [_attractor(ode, *each) for each in zip(points, plan.setting.centres, strict=True)]
    return [each for found in attractors_at(ode, points) for each in found]


def attractors_at(ode: Ode, points: Sequence[Mapping[str, float]]) -> list[list[Attractor]]:
    """Those at each parameter point. Raises `Unbounded` if one has none."""
    found = []
    for point, states in zip(points, steady_states_at(ode, points), strict=True):
        kept = [s.counts for s in states if s.stable or _is_focus(s.eigenvalues)]
        found.append([_attractor(ode, point, counts) for counts in kept or [ode.settle(point)[-1]]])
    return found


def linear_mixtures(problem: Problem, attractors: Sequence[Attractor]) -> dict[str, Mixture]:
    """Weights from the linear noise around the attractors."""
    means = np.array([each.counts for each in attractors])
    variances = WIDENING * np.array([each.variances for each in attractors])
    shares = np.full(len(attractors), 1 / len(attractors))
    return {
        name: Mixture(means[:, axis], variances[:, axis], shares)
        for axis, name in enumerate(problem.system.species)
    }


def pilot_mixtures(
    problem: Problem, attractors: Sequence[Attractor], lattices: Mapping[str, CountLattice]
) -> dict[str, Mixture]:
    """Weights from simulations that start at the attractors.

    A species that is too rare or too slow for a short simulation keeps its linear noise.
    """
    stage("pilot simulations")
    events = max(PILOT_EVENTS // len(attractors), LEAST_EVENTS)
    paths = [_simulated(problem, each, lattices, events) for each in attractors]
    masses = np.concatenate([np.full(len(path), 1 / len(path)) for path in paths])
    mixtures = linear_mixtures(problem, attractors)
    for axis, name in enumerate(problem.system.species):
        counts = np.concatenate([path[:, axis] for path in paths])
        halves = [np.array_split(path[:, axis], 2) for path in paths if len(path) > 1]
        if halves and counts.var() > 4 * np.mean([(a.mean() - b.mean()) ** 2 for a, b in halves]):
            mixtures[name] = Mixture.around(counts, masses, lattices[name])
    return mixtures


def _attractor(ode: Ode, point: Mapping[str, float], counts: Floats) -> Attractor:
    jacobian = np.nan_to_num(ode.jacobian(counts, point))
    # Linear noise diverges at a bifurcation, where the true noise does not.
    widest = (counts / 3 + 3 * np.sqrt(counts) + 1) ** 2
    variances = np.fmin(np.abs(np.diag(ode.linear_noise(counts, point))), widest)
    diffusion = (ode.changes.T * np.abs(np.nan_to_num(ode.rates(counts, point)))) @ ode.changes
    stable = bool(np.linalg.eigvals(jacobian).real.max() < 0)
    return Attractor(point, counts, jacobian, variances, diffusion, stable)


def _is_focus(eigenvalues: Floats) -> bool:
    return bool(((eigenvalues.real > 0) & (eigenvalues.imag != 0)).any())


def _simulated(
    problem: Problem, attractor: Attractor, lattices: Mapping[str, CountLattice], events: int
) -> Integers:
    """The later part of a simulation from the attractor."""
    path = simulate(
        problem.system,
        attractor.point,
        events=events,
        samples=PILOT_SAMPLES,
        start=nearest_state(problem, attractor.counts, lattices),
    ).counts
    return path[len(path) // 10 :]


def nearest_state(
    problem: Problem, counts: Floats, lattices: Mapping[str, CountLattice]
) -> Integers:
    """Whole counts near these that the conservation laws and the steps of the reactions allow."""
    system = problem.system
    offsets, steps = np.array([(lattices[s].offset, lattices[s].step) for s in system.species]).T
    floors = [lattices[name].first for name in system.species]
    for rounded in (np.round, np.floor, np.ceil):
        state = offsets + steps * np.maximum(rounded((counts - offsets) / steps), floors)
        if system.is_valid(state):
            return state.astype(int)
    return system.initial
