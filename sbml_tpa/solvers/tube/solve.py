"""Networks with a few broad species among narrow ones: stiff oscillators, and the like.

The broad species get splines in a tube around a simulated path, and the narrow ones a few modes.
Each node of a Chebyshev grid is one solve. The error is measured against solves on a finer level,
in another tube, at the corners of the box and between the nodes.
"""

import itertools
import math
from collections.abc import Sequence
from dataclasses import replace
from functools import partial

import numpy as np

from sbml_tpa.arrays import Floats
from sbml_tpa.axes.parameters import ChebyshevBasis
from sbml_tpa.errors import ConvergenceError
from sbml_tpa.results.joint import Joint
from sbml_tpa.results.solution import Solution
from sbml_tpa.solvers.problem import Problem
from sbml_tpa.solvers.run import Run
from sbml_tpa.solvers.tube import error as tube_error
from sbml_tpa.solvers.tube.level import NEARLY_EXACT, Level
from sbml_tpa.solvers.tube.pilot import scout
from sbml_tpa.solvers.tube.space import Space
from sbml_tpa.solvers.tube.train import compress, within_bounds
from sbml_tpa.tt.rounding import round_train

# The shares of tol for the splines and modes, for interpolation, and for the final rounding.
LEVEL_SHARE, INTERPOLATION_SHARE, ROUNDING_SHARE = 0.5, 0.4, 0.1
# A finer level keeps at most 0.41 of the error, so what it has left is at most this share of the
# distance between the two. Where that distance is all the evidence, the whole of it is claimed.
FINE_REMAINDER = 0.7
# A coarser first level than this gives noise on an oscillator, and no distance worth having.
COARSEST = 0.03
MAX_LEVELS = 6
FIRST_NODES, MAX_NODES, MAX_SOLVES = 3, 129, 1500


def solve_tube(problem: Problem, run: Run) -> Solution:
    """The solution within `problem.tol`, or a ConvergenceError."""
    try:
        return _solve(problem, run)
    except ConvergenceError as error:
        if error.solution is None:  # raised where the best result so far is not known
            raise run.fail(str(error)) from None
        raise


def _solve(problem: Problem, run: Run) -> Solution:
    corners = problem.sample_unit(0)
    scouted = np.unique(np.vstack([corners, 0 * corners]), axis=0) if problem.ranges else corners
    task = partial(scout, problem.system, check=run.check)
    pilots = run.map(task, problem.points_at(scouted), "pilot simulations")
    space = Space.around(problem.system, pilots, min(LEVEL_SHARE * problem.tol, COARSEST))
    del pilots
    level, before = Level(problem, run, space), np.inf
    for _ in range(MAX_LEVELS):
        level.at(corners)
        finer = level.refined()
        gap = level.distance(finer, corners)
        if not problem.ranges:
            joint = _rounded(problem, finer.joints(corners)[0])
            error = gap + tube_error.distance(joint, finer.joints(corners)[0])
            solution = _finish(finer, joint, error, corners, finer)
        elif (1 + FINE_REMAINDER) * gap < (1 - ROUNDING_SHARE) * problem.tol:
            solution = _interpolate(level, finer, gap)
        else:
            solution = None
        if solution is not None and solution.report.error <= problem.tol:
            return solution
        if min(gap, before) < COARSEST and gap > before:
            break
        level, before = finer, gap
    raise run.fail(
        f"Finer splines for {', '.join(axis.name for axis in space.broad)} still changed the "
        f'marginals by {gap:.2g}. Loosen tol, or try method="amen".'
    )


def _interpolate(level: Level, finer: Level, gap: float) -> Solution:
    """Add nodes until the error is within tol, or until it is the level that falls short."""
    problem, run = level.problem, level.run
    axes = [ChebyshevBasis(name, span, FIRST_NODES) for name, span in problem.ranges.items()]
    while True:
        snapshots = level.at(np.array(list(itertools.product(*(a.unit_nodes for a in axes)))))
        run.stage("compressing")
        box = level.space.bases
        run.require_memory(
            8 * math.prod(b.size for b in box) * len(snapshots), "the solves at all nodes"
        )
        joint = compress(snapshots, axes, NEARLY_EXACT * problem.tol)
        tails = np.array([_tail(joint, axis) for axis in axes])
        coarse = tails > INTERPOLATION_SHARE * problem.tol
        if coarse.any():
            problem.finish(joint.axes, joint.train, 2 * (gap + tails.sum()), "direct", run)
        else:
            finer.follow(level)
            between = _between_nodes(joint, axes)
            checked = np.vstack([problem.sample_unit(0), between])
            joint = _rounded(problem, joint)
            pairs = zip(problem.points_at(checked), finer.joints(checked), strict=True)
            error = max(tube_error.full_distance(joint.at(point), fine) for point, fine in pairs)
            solution = _finish(level, joint, error + FINE_REMAINDER * gap, checked, finer)
            if solution.report.error <= problem.tol:
                return solution
            gap = max(gap, level.distance(finer, between))
            if (1 + FINE_REMAINDER) * gap > (1 - 2 * ROUNDING_SHARE) * problem.tol:
                return solution
            coarse = tails == tails.max()
        axes = [
            replace(a, size=2 * a.size - 1) if c else a for a, c in zip(axes, coarse, strict=True)
        ]
        longest = max(axes, key=lambda axis: axis.size)
        if longest.size > MAX_NODES or math.prod(axis.size for axis in axes) > MAX_SOLVES:
            raise run.fail(
                f"The distribution changes too quickly with {longest.name} to be interpolated. "
                "Narrow or split its range, or vary fewer parameters."
            )


def _tail(joint: Joint, axis: ChebyshevBasis) -> float:
    """The size of the last Chebyshev coefficients along `axis`, at the middle and the ends."""
    others = [other for other in joint.parameter_axes if other is not axis]
    sizes = []
    for unit in (-1, 0, 1) if others else (0,):
        line = joint.at({other.name: float(other.from_unit(unit)) for other in others})
        last = np.eye(axis.size)[[-1, -2]]
        sizes.append([tube_error.size(line.contract({axis.name: row})) for row in last])
    last, before = np.max(sizes, axis=0)
    # The last one alone may vanish by symmetry, but with three nodes the one before is the slope.
    return float(max(last, before * (0.3 if axis.size > FIRST_NODES else 0.05)))


def _between_nodes(joint: Joint, axes: Sequence[ChebyshevBasis]) -> Floats:
    """Two points midway between nodes: where the last coefficients add up most, and the next."""
    columns = []
    for axis in axes:
        line = joint.at({a.name: float(a.from_unit(0)) for a in axes if a is not axis})
        middles = replace(axis, size=2 * axis.size - 1).unit_nodes[1::2]
        upper = axis.values(axis.from_unit(middles)) * (np.arange(axis.size) >= 0.6 * axis.size)
        sizes = np.array([tube_error.size(line.contract({axis.name: row})) for row in upper])
        worst = int(sizes.argmax())
        # Neighbours of the worst place would tell the same story.
        sizes[np.abs(np.arange(len(sizes)) - worst) <= len(sizes) // 6] = -1
        columns.append(middles[[worst, int(sizes.argmax())]])
    return np.array(columns).T


def _rounded(problem: Problem, joint: Joint) -> Joint:
    """Lower ranks, as far as the marginals and also their means and deviations allow."""
    points, allowed = problem.sample_points(3), ROUNDING_SHARE * problem.tol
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
        measures = (tube_error.distance, tube_error.moment_distance)
        if all(m(rounded.at(p), joint.at(p)) <= allowed for p in points for m in measures):
            return rounded
    return joint


def _finish(level: Level, joint: Joint, error: float, checked: Floats, finer: Level) -> Solution:
    """The Solution within the user's bounds, whose cut is added to the error."""
    problem, space = level.problem, level.space
    bounded = within_bounds(joint, problem.bounds)
    points = problem.points_at(checked) if problem.bounds else []
    cut = max((tube_error.distance(bounded.at(p), joint.at(p)) for p in points), default=0.0)
    largest = max(level.solved.values(), key=lambda each: each.masses.size)
    notes = [
        f"Solved on a tube around simulated paths: up to {largest.region.size:,} splines in "
        f"{', '.join(axis.name for axis in space.broad)}, times {len(largest.modes)} modes in "
        f"{', '.join(space.narrow)}.",
        f"The error was measured between two levels of splines and modes, at {len(checked)} "
        f"point{'s' * (len(checked) > 1)}.",
    ]
    solution = problem.finish(bounded.axes, bounded.train, error + cut, "direct", level.run, notes)
    if error + cut > problem.tol and cut > LEVEL_SHARE * problem.tol:
        raise level.run.fail(
            f"The bounds of {', '.join(problem.bounds)} leave out too much of the probability, "
            f"an L1 error of {cut:.2g}. Widen them, or leave them out."
        )
    return solution
