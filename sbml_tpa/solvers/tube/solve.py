"""Networks with a few broad species among narrow ones: stiff oscillators, and the like.

The broad species get splines in a tube around a simulated path, and the narrow ones a few modes.
Each node of a Chebyshev grid is one solve. The error is measured against solves on a finer level,
in another tube, at the corners of the box and between the nodes.
"""

import itertools
import math
from collections.abc import Iterator
from dataclasses import replace
from functools import partial

import numpy as np

from sbml_tpa.axes.parameters import ChebyshevBasis
from sbml_tpa.errors import ConvergenceError
from sbml_tpa.operators.basins import hidden_at
from sbml_tpa.results.distance import axis_distance, distance, single_marginals
from sbml_tpa.results.estimate import ErrorEstimate
from sbml_tpa.results.joint import Joint
from sbml_tpa.solvers.memory import require_memory
from sbml_tpa.solvers.parametric.refinement import (
    between_nodes,
    coefficient_tail,
    doubled,
    too_rough,
)
from sbml_tpa.solvers.prepare import Plan
from sbml_tpa.solvers.problem import Candidate, Problem
from sbml_tpa.solvers.run import map_tasks, stage
from sbml_tpa.solvers.tube.level import TubeLevel
from sbml_tpa.solvers.tube.pilot import covering_pilot
from sbml_tpa.solvers.tube.space import TubeSpace
from sbml_tpa.solvers.tube.train import compress
from sbml_tpa.tt.rounding import round_train

SHARES = {"discretisation": 0.5, "interpolation": 0.4, "rounding": 0.1}
# A finer level keeps at most 0.41 of the error, so what it has left is at most this share of the
# distance between the two. Where that distance is all the evidence, the whole of it is claimed.
FINE_REMAINDER = 0.7
# A coarser first level than this gives noise on an oscillator, and no distance worth having.
COARSEST = 0.03
FIRST_NODES, MAX_NODES, MAX_SOLVES = 3, 129, 1500


def tube_candidates(plan: Plan) -> Iterator[Candidate]:
    problem = plan.problem
    corners, budget = problem.sample_unit(0), problem.budget.split(**SHARES)
    places = np.unique(np.vstack([corners, 0 * corners]), axis=0) if problem.ranges else corners
    points = problem.points_at(places)
    steady, hidden = plan.attractors.states_at(points), hidden_at(plan.attractors, points)
    tasks = zip(points, steady, hidden, strict=True)
    pilots = map_tasks(partial(covering_pilot, problem.system), tasks, "pilot simulations")
    space = TubeSpace.around(problem.system, pilots, min(budget.discretisation, COARSEST))
    del pilots
    level, before = TubeLevel(problem, space), np.inf
    for _ in range(6):
        level.at(corners)
        finer = level.refined()
        gap = level.distance(finer, corners)
        if not problem.ranges:
            joint = _rounded(problem, finer.joints(corners)[0])
            rounding = axis_distance(joint, finer.joints(corners)[0]).size
            yield _candidate(finer, joint, 1, discretisation=gap, rounding=rounding)
        elif (1 + FINE_REMAINDER) * gap < budget.tol - budget.rounding:
            yield from _interpolate(level, finer, gap)
        if min(gap, before) < COARSEST and gap > before:
            break
        level, before = finer, gap
    raise ConvergenceError(
        f"Finer splines for {', '.join(axis.name for axis in space.broad)} still changed the "
        f'marginals by {gap:.2g}. Loosen tol, or try method="amen".'
    )


def _interpolate(level: TubeLevel, finer: TubeLevel, gap: float) -> Iterator[Candidate]:
    """Add nodes until the error is within tol, or until it is the level that falls short."""
    problem, budget = level.problem, level.problem.budget.split(**SHARES)
    axes = [ChebyshevBasis(name, span, FIRST_NODES) for name, span in problem.ranges.items()]
    while True:
        snapshots = level.at(np.array(list(itertools.product(*(a.unit_nodes for a in axes)))))
        stage("compressing")
        cells = math.prod(basis.size for basis in level.space.bases)
        require_memory(8 * cells * len(snapshots), "the solves at all nodes")
        joint = compress(snapshots, axes, budget.algebraic)
        tails = np.array([coefficient_tail(joint, axis) for axis in axes])
        coarse = tails > budget.interpolation
        if coarse.any():
            parts = {"discretisation": 2 * gap, "interpolation": 2 * tails.sum()}
            estimate = ErrorEstimate(parts, problem.scope, "unchecked")
            yield problem.candidate(joint.axes, joint.train)._replace(error=estimate)
        else:
            finer.follow(level)
            between = between_nodes(joint, axes)
            checked = np.vstack([problem.sample_unit(0), between])
            joint = _rounded(problem, joint)
            pairs = zip(problem.points_at(checked), finer.joints(checked), strict=True)
            error = max(distance(joint.at(point), fine).size for point, fine in pairs)
            yield _candidate(
                level, joint, len(checked), interpolation=error, discretisation=FINE_REMAINDER * gap
            )
            gap = max(gap, level.distance(finer, between))
            if (1 + FINE_REMAINDER) * gap > budget.tol - 2 * budget.rounding:
                return
            coarse = tails == tails.max()
        axes = [doubled(a) if c else a for a, c in zip(axes, coarse, strict=True)]
        longest = max(axes, key=lambda axis: axis.size)
        if longest.size > MAX_NODES or math.prod(axis.size for axis in axes) > MAX_SOLVES:
            raise too_rough(longest.name)


def _rounded(problem: Problem, joint: Joint) -> Joint:
    """Lower ranks, as far as the marginals and also their means and deviations allow."""
    points, allowed = problem.sample_points(3), problem.budget.split(**SHARES).rounding
    # The error is spread evenly over the masses of the functions, not over their coefficients.
    masses = {
        joint.place(name): np.abs(basis.design).sum(axis=0).clip(1e-9)
        for name, basis in joint.bases.items()
    }
    scaled = joint.train.mode_products({n: np.diag(mass) for n, mass in masses.items()})
    for tolerance in allowed * np.array([2, 0.7, 0.25]):
        train = round_train(scaled, tolerance)
        train = train.mode_products({n: np.diag(1 / mass) for n, mass in masses.items()})
        rounded = replace(joint, train=train)
        pairs = ((rounded.at(point), joint.at(point)) for point in points)
        if all(max(axis_distance(*each).size, _moment_change(*each)) <= allowed for each in pairs):
            return rounded
    return joint


def _moment_change(one: Joint, other: Joint) -> float:
    """The largest change in a mean or standard deviation, against that deviation or one count."""
    moments = np.empty((2, len(one.bases), 2))
    for side, joint in zip(moments, (one, other), strict=True):
        for row, (name, p) in zip(side, single_marginals(joint).items(), strict=True):
            counts = joint.bases[name].counts
            row[:] = (mean := counts @ p), np.sqrt(abs((counts - mean) ** 2 @ p))
    return float((np.abs(moments[0] - moments[1]) / np.maximum(moments[1, :, 1:], 1)).max())


def _candidate(level: TubeLevel, joint: Joint, points: int, **errors: float) -> Candidate:
    largest = max(level.solved.values(), key=lambda each: each.masses.size)
    notes = [
        f"Solved on a tube around simulated paths: up to {largest.region.size:,} splines in "
        f"{', '.join(axis.name for axis in level.space.broad)}, times {len(largest.modes)} "
        f"modes in {', '.join(level.space.narrow)}.",
        f"The error was measured between two levels of splines and modes, at {points} "
        f"point{'s' * (points > 1)}.",
    ]
    return level.problem.candidate(joint.axes, joint.train, notes, **errors)
