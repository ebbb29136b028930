"""Where the Fokker-Planck equation does not hold: at a wall, and where a law is negative."""

from collections.abc import Mapping

import numpy as np

from sbml_tpa.arrays import Floats
from sbml_tpa.operators.domain import Attractors
from sbml_tpa.results.distribution import Distribution
from sbml_tpa.solvers.point.solver import refuse_negative_laws
from sbml_tpa.solvers.prepare import wall_refusal
from sbml_tpa.solvers.problem import Candidate, Problem

# A species with so few values is never far from a wall.
FEWEST_VALUES = 4
# Before any solve, a Poisson law has to put this many times tol at zero.
SURELY = 10
# States at which the signs of the laws are looked at.
SAMPLES = 4000


def refuse_low_counts(problem: Problem, attractors: Attractors) -> None:
    """Raise for a species that is plainly at its wall, since solving it would take long."""
    system = problem.system
    for name, centres, limit in zip(
        system.species, attractors.centres.T, system.limits, strict=True
    ):
        highest = centres.max()
        if limit is not None and limit < FEWEST_VALUES:
            share = min(highest / max(limit, 1), 1.0)
            if share > 0.5:
                raise wall_refusal(f"{limit} - {name}", share**limit)
            raise wall_refusal(name, (1 - share) ** limit)
        if np.exp(-highest) > SURELY * problem.tol:
            raise wall_refusal(name, np.exp(-highest))


def refuse_where_invalid(
    problem: Problem, solution: Candidate, walls: Mapping[str, Floats]
) -> None:
    """`walls` has the probability of each axis's lowest and highest possible count."""
    system = problem.system
    for name, limit in zip(system.species, system.limits, strict=True):
        for label, share in zip((name, f"{limit} - {name}"), walls[name], strict=True):
            if share > problem.tol:
                raise wall_refusal(label, share)
    # The solution is evidence only where it is more accurate than what it shows.
    allowed = max(problem.tol, solution.error.value)
    points = problem.sample_points(0)
    for name in system.dependents:
        share = max(_at(solution, point).probability({name: (0, 0)}) for point in points)
        if share > allowed:
            raise wall_refusal(name, share)
    bases = [solution.joint.bases[name] for name in system.species]
    low, high = np.transpose([(basis.low, basis.high) for basis in bases])
    anywhere = np.random.default_rng(0).integers(low, high + 1, (SAMPLES, len(bases)))
    for point in points:
        if np.any(system.propensities(anywhere[system.is_valid(anywhere)], point) < 0):
            likely = _at(solution, point).sample(SAMPLES, seed=0)[list(system.species)].to_numpy()
            refuse_negative_laws(system, likely, point, 1 / SAMPLES, allowed)


def _at(solution: Candidate, point: Mapping[str, float]) -> Distribution:
    return Distribution(solution.layout.at(point), point, solution.error.value)
