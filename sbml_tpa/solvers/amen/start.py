"""Where the probability is before any solve: from the ODE, and from short simulations."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass, replace

import numpy as np

from sbml_tpa.arrays import Floats, Integers
from sbml_tpa.dynamics.ode import shared_ode
from sbml_tpa.dynamics.pilot import nearest_state, run_pilot
from sbml_tpa.operators.basins import hidden_at
from sbml_tpa.operators.domain import noise_variances
from sbml_tpa.solvers.amen.weight import WIDENING, CountLattice, Mixture
from sbml_tpa.solvers.prepare import Plan
from sbml_tpa.solvers.problem import Problem
from sbml_tpa.solvers.run import stage


@dataclass(frozen=True, eq=False)
class Attractor:
    """A stable steady state, or the focus of a cycle, with the linear noise there.

    `diffusion` is the covariance that the reactions add in unit time. Simulations `start` at
    whole counts nearby. The first attractor of a point also has states in the `hidden` basins.
    """

    point: Mapping[str, float]
    counts: Floats
    jacobian: Floats
    variances: Floats
    diffusion: Floats
    stable: bool
    start: Integers
    hidden: tuple[Integers, ...] = ()


def planned_attractors(plan: Plan) -> list[Attractor]:
    """Those of the ODE at the corners of the parameter box and within it."""
    points, centres = plan.setting.samples, plan.attractors.centres
    if len(centres) == len(points) and not plan.attractors.hidden:
        return [_attractor(plan, *each) for each in zip(points, centres, strict=True)]
    return [each for found in attractors_at(plan, points) for each in found]


def attractors_at(plan: Plan, points: Sequence[Mapping[str, float]]) -> list[list[Attractor]]:
    """Those at each point. A norm needs a steady state, so a cycle is known by its focus."""
    found, ode = [], shared_ode(plan.problem.system)
    steady, hidden = plan.attractors.states_at(points), hidden_at(plan.attractors, points)
    for point, states, basins in zip(points, steady, hidden, strict=True):
        kept = [s.counts for s in states if s.stable or _is_focus(s.eigenvalues)]
        first, *others = (_attractor(plan, point, x) for x in kept or [ode.settle(point)[-1]])
        starts = tuple(_start(plan, counts) for counts in basins)
        found.append([replace(first, hidden=starts), *others])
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
    events = max(2_000_000 // len(attractors), 100_000)
    paths = [run_pilot(problem.system, a.point, events, 20_000, a.start).counts for a in attractors]
    masses = np.concatenate([np.full(len(path), 1 / len(path)) for path in paths])
    mixtures = linear_mixtures(problem, attractors)
    for axis, name in enumerate(problem.system.species):
        counts = np.concatenate([path[:, axis] for path in paths])
        halves = [np.array_split(path[:, axis], 2) for path in paths if len(path) > 1]
        if halves and counts.var() > 4 * np.mean([(a.mean() - b.mean()) ** 2 for a, b in halves]):
            mixtures[name] = Mixture.around(counts, masses, lattices[name])
    return mixtures


def _attractor(plan: Plan, point: Mapping[str, float], counts: Floats) -> Attractor:
    ode = shared_ode(plan.problem.system)
    jacobian = np.nan_to_num(ode.jacobian(counts, point))
    variances = noise_variances(ode, counts, point)
    diffusion = (ode.changes.T * np.abs(np.nan_to_num(ode.rates(counts, point)))) @ ode.changes
    stable = bool(np.linalg.eigvals(jacobian).real.max() < 0)
    return Attractor(point, counts, jacobian, variances, diffusion, stable, _start(plan, counts))


def _start(plan: Plan, counts: Floats) -> Integers:
    return nearest_state(plan.problem.system, counts, plan.support.floor, plan.support.steps)


def _is_focus(eigenvalues: Floats) -> bool:
    return bool(((eigenvalues.real > 0) & (eigenvalues.imag != 0)).any())
