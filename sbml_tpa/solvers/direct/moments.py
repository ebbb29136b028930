"""Means and deviations that hold over the box: the train's own, or a table from full solves."""

import math

import numpy as np

from sbml_tpa.arrays import Floats
from sbml_tpa.operators.density import axis_moments
from sbml_tpa.results.layouts.moments import MomentTable, TwoMoments
from sbml_tpa.results.layouts.train import TrainLayout
from sbml_tpa.solvers.direct.snapshots import Snapshots
from sbml_tpa.solvers.parametric.marginal_fit import LeastSquares, fit_moments
from sbml_tpa.solvers.parametric.refinement import SAFETY
from sbml_tpa.solvers.parametric.terms import Terms
from sbml_tpa.solvers.problem import Candidate
from sbml_tpa.solvers.run import map_tasks, stage

# A table aims this far below `tol`, so that its derivatives hold too, while it has few terms.
SLOPE_MARGIN, FEW_TERMS, MAX_TERMS = 30, 60, 1500
# A train is made at most this many times finer for the sake of its moments.
FINEST_TRAIN = 50
# About this share of an L1 error is probability that has gone to where other solutions have it.
# That is rough, so only a shortfall of this factor is acted on before a check has shown it.
MISPLACED, SURE_SHORTFALL = 0.25, 5
# A table for the sake of derivatives alone is tried up to this cost of a solve.
CHEAP_FLOPS = 1e8


def with_sound_moments(candidate: Candidate, snapshots: Snapshots, last: bool) -> Candidate:
    """What the moments still miss beyond the L1 error becomes a part of the error.

    Across a sharp switch a finer train is cheaper than a large table, its `last` resort.
    """
    problem, joint = snapshots.problem, candidate.joint
    truth = _moments(snapshots, snapshots.solutions)
    error = SAFETY * TwoMoments.of(joint, problem.values_at(snapshots.unit)).error(truth)
    needed, table = error > problem.tol, None
    # The error of a polynomial's slope is about its own times the degree.
    steep = error * max(axis.size for axis in joint.parameter_axes) > problem.tol
    passes, cheap = candidate.error.value <= problem.tol, snapshots.solver.flops < CHEAP_FLOPS
    # Even a train that fails gets a cheap table, or the next would be made fine enough for both.
    if (needed and (passes or cheap)) or (steep and passes and cheap):
        is_smooth = cheap and not snapshots.solver.setting.multistable
        hopeless = passes and (last or is_smooth or error > FINEST_TRAIN * problem.tol)
        most = MAX_TERMS if needed and hopeless else FEW_TERMS
        found, missed = _table(snapshots, truth, most, error)
        if missed < error:
            table, error = found, missed
    excess = error - candidate.error.value
    estimate = candidate.error.plus(moments=excess) if excess > 0 else candidate.error
    return Candidate(TrainLayout(joint, table), estimate, candidate.notes)


def finer_for_moments(snapshots: Snapshots, error: float) -> float:
    """How many times finer than the L1 `error` a train over a switch should be from the start.

    A faint second mode sets the deviation there, which then changes too sharply for a table.
    """
    if not snapshots.solver.setting.multistable:
        return 1.0
    solutions = snapshots.solutions
    stirred = solutions + MISPLACED * error * (solutions.mean(axis=1, keepdims=True) - solutions)
    missed = _moments(snapshots, stirred).error(_moments(snapshots, solutions), ratios=False)
    finer = missed / snapshots.problem.tol
    return min(finer, FINEST_TRAIN) if finer > SURE_SHORTFALL else 1.0


def _table(
    snapshots: Snapshots, truth: TwoMoments, most_terms: int, rival: float
) -> tuple[MomentTable, float]:
    """It is fitted through solves of its own, and checked at those of the reduced basis."""
    stage("fitting the moments")
    problem, terms = snapshots.problem, Terms.linear(len(snapshots.problem.ranges))
    unit, solutions = np.empty((0, len(problem.ranges))), np.empty((len(snapshots.solutions), 0))
    while True:
        new = terms.more_points(unit)
        found = map_tasks(snapshots.solver.solve, problem.points_at(new), "solving for moments")
        unit, solutions = np.vstack([unit, new]), np.column_stack([solutions, *found])
        own = _moments(snapshots, solutions)
        table, sizes = fit_moments(LeastSquares(problem, terms, unit), own)
        pairs = (snapshots.unit, truth), (unit, own)
        error = SAFETY * max(table.values(problem.values_at(u)).error(each) for u, each in pairs)
        count = len(terms.degrees)
        aim = problem.tol / (SLOPE_MARGIN if count < FEW_TERMS else 1.25)
        unpromising = most_terms == FEW_TERMS < 4 * count and error > 4 * max(rival, problem.tol)
        if error <= aim or count >= most_terms or unpromising or not math.isfinite(error):
            return table, error
        terms = terms.extended(sizes, math.ceil(1.5 * count) + 2)


def _moments(snapshots: Snapshots, solutions: Floats) -> TwoMoments:
    problem = snapshots.problem
    means, covariance = axis_moments(snapshots.solver.region, solutions)
    whole = problem.whole or problem.system
    # Axes that have stopped are put back, with their counts.
    embed = np.array([[name == axis for name in whole.species] for axis in problem.system.species])
    stopped = np.array([problem.frozen.get(name, 0) for name in whole.species])
    return TwoMoments.of_axes(whole, stopped + means @ embed, embed.T @ covariance @ embed)
