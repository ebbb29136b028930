"""How the distribution moves with each parameter, at one point: A ∂p = −(∂A) p.

Such solves keep linear relations among the derivatives exact, which a train does not.
"""

from collections.abc import Mapping, Sequence
from contextlib import suppress
from dataclasses import dataclass, replace

import numpy as np

from sbml_tpa.arrays import Floats
from sbml_tpa.axes.species import LatticeBasis
from sbml_tpa.errors import ConvergenceError, TpaError
from sbml_tpa.network.reduction import System
from sbml_tpa.operators.support import everywhere
from sbml_tpa.results.joint import Joint
from sbml_tpa.results.layouts.train import TrainLayout
from sbml_tpa.results.solution import Solution
from sbml_tpa.solvers.point.certify import certify
from sbml_tpa.solvers.point.solver import PointSolver
from sbml_tpa.solvers.prepare import recover_space
from sbml_tpa.tt.distance import JOINT_AXES
from sbml_tpa.tt.rounding import from_full
from sbml_tpa.tt.train import TensorTrain

# A few seconds.
AFFORDABLE_FLOPS = 5e10
# The L1 error of the space, for a cheap solve and for a costly one.
FINE_ERROR, COARSE_ERROR, COSTLY_FLOPS = 1e-5, 1e-3, 1e9
# How well linear relations hold among solved derivatives, and among finite differences.
SOLVED_ACCURACY, DIFFERENCED_ACCURACY = 1e-10, 1e-7
# `Tangents` takes solves of about a tenth of a second, and keeps so many.
CHEAP_FLOPS, KEPT_TANGENTS = 3e8, 64


@dataclass(frozen=True, eq=False)
class Tangent:
    """`base` is p and `slopes` has k ∂p/∂k, over the species axes alone.

    Linear dependence among the slopes cannot be told below the relative size `accuracy`.
    """

    base: Joint
    slopes: Mapping[str, Joint]
    accuracy: float


def linearise(solution: Solution, point: Mapping[str, float], names: Sequence[str]) -> Tangent:
    """By sensitivity solves at `point` where those are affordable, and else from the train."""
    point = solution.box.point(point)
    return solved_tangent(solution, point, names) or _from_train(solution, point, names)


def solved_tangent(
    solution: Solution, point: Mapping[str, float], names: Sequence[str], error: float = FINE_ERROR
) -> Tangent | None:
    """On a space with this L1 `error`, if that is cheap. None if the solves are not affordable."""
    solver = _discretise(solution, [point], error, AFFORDABLE_FLOPS)
    return _tangent(solver, solution.system, point, names) if solver else None


class Tangents:
    """Cheap ones in all the parameters, anywhere in the box. A train's share one space."""

    def __init__(self, solution: Solution) -> None:
        self._shared: PointSolver | None = None
        self._kept: dict[tuple[float, ...], Tangent | None] = {}
        self._error = float(np.clip(solution.report.error / 100, FINE_ERROR, COARSE_ERROR))
        if isinstance(solution.layout, TrainLayout):
            self._shared = self._solver(solution, solution.box.landmarks())

    def at(self, solution: Solution, point: Mapping[str, float]) -> Tangent | None:
        """Of the same solution, which is not kept here, so that this can be kept with it."""
        names = solution.box.names
        if (key := tuple(point[name] for name in names)) not in self._kept:
            if len(self._kept) >= KEPT_TANGENTS:
                self._kept.popitem()
            is_train = isinstance(solution.layout, TrainLayout)
            solver, self._kept[key] = (
                self._shared if is_train else self._solver(solution, [point]),
                None,
            )
            with suppress(TpaError):  # as where a rate of zero leaves no single distribution
                self._kept[key] = (
                    _tangent(solver, solution.system, point, names) if solver else None
                )
        return self._kept[key]

    def _solver(
        self, solution: Solution, points: Sequence[Mapping[str, float]]
    ) -> PointSolver | None:
        if len(solution.system.species) <= JOINT_AXES:
            with suppress(TpaError):
                return _discretise(solution, points, self._error, CHEAP_FLOPS)
        return None


def _tangent(
    solver: PointSolver, system: System, point: Mapping[str, float], names: Sequence[str]
) -> Tangent:
    region, support = solver.region, solver.space.support
    stopped = [LatticeBasis(name, count, count) for name, count in support.frozen.items()]
    axes = (*stopped, *region.bases)

    def joint(coefficients: Floats) -> Joint:
        box = region.scatter(coefficients).reshape([axis.size for axis in axes])
        return Joint(system, axes, from_full(box, 1e-14))

    base, slopes = solver.tangent(point, names)
    accuracy = SOLVED_ACCURACY if support.mixes else DIFFERENCED_ACCURACY
    if solver.space.iterates:
        accuracy = solver.setting.accuracy
    return Tangent(joint(base), dict(zip(names, map(joint, slopes), strict=True)), accuracy)


def _discretise(
    solution: Solution, points: Sequence[Mapping[str, float]], error: float, most_flops: float
) -> PointSolver | None:
    if solution.equation == "lna" or solution.box.has_time:
        return None
    # Where the distribution moves far, a space for the whole box is needlessly large.
    only = None if isinstance(solution.layout, TrainLayout) else points[0]
    with suppress(ConvergenceError):
        recovered = recover_space(solution, only)
        if recovered is None or recovered[0].rough_flops > most_flops:
            return None
        space, setting = recovered
        if solution.equation == "cfpe":
            space = replace(space, support=everywhere(space.support.system), equation="cfpe")
        error = error if space.rough_flops < COSTLY_FLOPS else max(error, COARSE_ERROR)
        certified = certify(space, replace(setting, samples=list(points)), error)
        if certified.error <= max(error, COARSE_ERROR):
            return certified.resolved.solver
    return None


def _from_train(solution: Solution, point: Mapping[str, float], names: Sequence[str]) -> Tangent:
    joint = solution.joint
    vectors = {axis.name: axis.values(point[axis.name]) for axis in joint.parameter_axes}
    base = joint.contract(vectors)
    mass = float(np.asarray(base.mass())) if base.axes else 1.0
    slopes = {}
    for name in names:
        rise = point[name] * solution.box.axis(name).derivatives(point[name])
        slope = joint.contract({**vectors, name: rise})
        train: TensorTrain = slope.train
        if base.axes:
            train = (train - base.train * (float(np.asarray(slope.mass())) / mass)) / mass
        slopes[name] = replace(slope, train=train)
    base = replace(base, train=base.train / mass) if base.axes else base
    return Tangent(base, slopes, max(solution.report.error, SOLVED_ACCURACY))
