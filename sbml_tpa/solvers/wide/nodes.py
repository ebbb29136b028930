"""A direct solve at one node, on a space that is placed by what the fit so far predicts."""

from __future__ import annotations

import re
from collections.abc import Callable, Mapping
from dataclasses import dataclass, replace
from functools import partial
from typing import NamedTuple

import numpy as np
from scipy.special import gammaincinv, ndtr, ndtri

from sbml_tpa.arrays import Floats
from sbml_tpa.deadline import check_deadline
from sbml_tpa.display import show_values
from sbml_tpa.errors import ConvergenceError
from sbml_tpa.operators.domain import find_attractors
from sbml_tpa.operators.space import Space
from sbml_tpa.results.layouts.moving import MovingMarginal
from sbml_tpa.solvers.direct.compress import compress
from sbml_tpa.solvers.parametric.summary import Summary, summarise
from sbml_tpa.solvers.point.adapt import resolve
from sbml_tpa.solvers.point.certify import certify
from sbml_tpa.solvers.prepare import Plan
from sbml_tpa.solvers.problem import Problem
from sbml_tpa.solvers.resolver import PointResolver, solve_as_train
from sbml_tpa.tt.distance import JOINT_AXES

# Splines start this many normal scores apart.
FIRST_GAP = 0.45
# The scores between which sites are placed, and to which the domain reaches.
REACH = 4.6
# What a node costs besides its factors: placing its space, assembly and the summary.
NODE_FLOPS = 5e8


class NodeTask(NamedTuple):
    """A parameter point. `quantiles` (axes, m) are guessed counts at even scores, or None.

    `gaps` (axes,) is how many scores apart the splines should be.
    """

    point: Mapping[str, float]
    quantiles: Floats | None
    gaps: Floats
    checked: bool


class NodeResult(NamedTuple):
    """With the `gaps` that would have suited it. Its `flops` are known for a direct solve alone."""

    summary: Summary
    gaps: Floats
    flops: float


def node_solver(plan: Plan, counts: Mapping[str, range]) -> Callable[[NodeTask], NodeResult]:
    """A direct solve of a few species, or else whatever method suits a single point."""
    error = plan.problem.budget.discretisation
    if len(plan.problem.system.species) <= JOINT_AXES:
        return DirectNodes(plan, counts, error)
    return partial(_by_any_method, PointResolver.of(plan.problem, error).problem, counts)


def _by_any_method(problem: Problem, counts: Mapping[str, range], node: NodeTask) -> NodeResult:
    try:
        solution = solve_as_train(problem.at(node.point))
    except ConvergenceError as failure:
        check_deadline()
        reason = re.split(" The best result so far| With tol=None", str(failure))[0]
        raise ConvergenceError(f"At {show_values(node.point)}: {reason}") from None
    joint = replace(solution.joint, system=problem.system)
    return NodeResult(summarise(joint, counts, solution.report.error), node.gaps, 0.0)


@dataclass(frozen=True, eq=False)
class DirectNodes:
    plan: Plan
    counts: Mapping[str, range]
    error: float

    def __call__(self, node: NodeTask) -> NodeResult:
        plan, problem = self.plan, self.plan.problem
        quantiles = self._from_noise(node.point) if node.quantiles is None else node.quantiles
        space = self._space(quantiles, node.gaps)
        centres = quantiles[:, [quantiles.shape[1] // 2]].T
        setting = replace(
            plan.setting, samples=[node.point], centres=centres, accuracy=self.error / 10
        )
        if node.checked or setting.multistable:
            certified = certify(space, setting, self.error, finer_kept=True)
            resolved, density, error = certified.resolved, certified.references[0], certified.error
        else:
            resolved = resolve(space, setting, self.error)
            density, error = resolved.densities[0], 0.0
        train = compress(density.region, density.coefficients, 1e-6 * self.error)
        joint = problem.candidate(density.bases, train).joint
        gaps = node.gaps.copy()
        final = resolved.solver.space
        for axis in set(space.spline_axes) & set(final.spline_axes):
            rough = resolved.densities[0].roughness(axis)[1].sum() * len(final.spline_axes)
            gaps[axis] *= space.bases[axis].size / final.bases[axis].size
            gaps[axis] *= np.clip((0.3 * self.error / max(rough, 1e-300)) ** (1 / 8), 0.7, 1.15)
        flops = resolved.solver.flops + NODE_FLOPS
        return NodeResult(summarise(joint, self.counts, error), gaps.clip(0.1, 0.9), flops)

    def _space(self, quantiles: Floats, gaps: Floats) -> Space:
        space, scores = self.plan.space, np.linspace(-REACH, REACH, quantiles.shape[1])
        margin = 0.06 * np.ptp(quantiles, axis=1) + 2
        refinements = {}
        for axis, x in enumerate(quantiles):
            x = np.maximum.accumulate(x) + 1e-6 * (scores + REACH)
            wanted = gaps[axis] * np.gradient(x, scores)
            refinements[axis] = x, np.maximum(wanted, 1) / (space.spacing * np.sqrt(x + 0.5))
        # A basin that the prediction neglects may hold the probability here.
        least = (space.low, space.high) if self.plan.setting.multistable else None
        space = replace(space, refinements=refinements, least=least, predicted=True)
        return space.boxed(quantiles[:, 0] - margin, quantiles[:, -1] + margin)

    def _from_noise(self, point: Mapping[str, float]) -> Floats:
        """Those of a gamma law with the moments of the linear noise, around all attractors."""
        found = find_attractors(self.plan.problem.system, [point])
        mean = found.centres.mean(axis=0) + 0.5
        variance = found.centres.var(axis=0) + np.mean(found.spread**2, axis=0) + 0.5
        levels = ndtr(np.linspace(-REACH, REACH, 41))
        return gammaincinv((mean**2 / variance)[:, None], levels) * (variance / mean)[:, None]


def predicted_quantiles(marginal: MovingMarginal, values: Mapping[str, Floats]) -> Floats:
    """(points, m), between whole counts, so that their slope is a local width."""
    lasts = marginal.bins(values, 200)
    scores = ndtri(marginal.at_most(lasts, values).clip(1e-9, 1 - 1e-9))
    levels = np.linspace(-REACH, REACH, 41)
    return np.array(
        [np.interp(levels, np.maximum.accumulate(s), x) for s, x in zip(scores, lasts, strict=True)]
    )
