"""Whether a problem is one for the tube solver, judged by its structure and short simulations."""

import itertools
import math

import numpy as np

from sbml_tpa.arrays import Integers
from sbml_tpa.errors import TpaError
from sbml_tpa.solvers.problem import Problem
from sbml_tpa.solvers.tube_pilot import short_pilot
from sbml_tpa.solvers.tube_space import MAX_BROAD, broad_axes, excess_shares

# Fewer axes are solved whole. With more, the modes of the narrow ones are too many.
LEAST_AXES, MOST_AXES = 4, 7
# Every node of the parameter grid is a solve of its own.
MOST_PARAMETERS = 3
# Unless some species is this far from counting noise, the ranks are low and AMEn is quicker.
TUBE_SHARE = 0.8
# About a tenth of a second of simulation.
EVENTS = 2_000_000
MOST_MINORS = 2000


def suits_tube(problem: Problem) -> bool:
    """Whether up to three species range far beyond counting noise, and the others stay near it."""
    system = problem.system
    if (
        not LEAST_AXES <= len(system.species) <= MOST_AXES
        or len(problem.ranges) > MOST_PARAMETERS
        or (problem.equation, problem.backend, problem.surviving) != ("cme", "numpy", False)
        or not _reaches_every_count(system.changes)
    ):
        return False
    ends = np.unique(np.outer([-1, 1], np.ones(len(problem.ranges))), axis=0)
    try:
        pilots = [short_pilot(system, point, EVENTS) for point in problem.points_at(ends)]
    except TpaError:
        return False
    # The later half of each, in case the initial counts are far from the rest.
    paths = [pilot.counts[len(pilot.counts) // 2 :] for pilot in pilots]
    broadest = max(float(excess_shares(system, path).max()) for path in paths)
    return broadest > TUBE_SHARE and len(broad_axes(system, np.concatenate(paths))) <= MAX_BROAD


def _reaches_every_count(changes: Integers) -> bool:
    """Whether no parity or the like is conserved, which smooth functions could not follow."""
    index = 0
    moves = np.unique(changes, axis=0)
    moves = moves[np.argsort(np.abs(moves).sum(axis=1))]
    for rows in itertools.islice(itertools.combinations(moves, moves.shape[1]), MOST_MINORS):
        if (index := math.gcd(index, round(np.linalg.det(rows)))) == 1:
            return True
    return False
