"""Rounds of more terms and more nodes, each checked at nodes that its fit has not seen."""

from __future__ import annotations

import math
from collections.abc import Iterator

import numpy as np

from sbml_tpa.arrays import Floats
from sbml_tpa.axes.cube import sample_cube
from sbml_tpa.results.estimate import ErrorEstimate
from sbml_tpa.solvers.method import OutOfReach
from sbml_tpa.solvers.parametric.grading import moved, regraded
from sbml_tpa.solvers.parametric.marginal_box import MOMENTS, MarginalFit, possible_counts
from sbml_tpa.solvers.parametric.marginal_fit import LeastSquares
from sbml_tpa.solvers.parametric.refinement import SAFETY, too_rough, towards_faces
from sbml_tpa.solvers.parametric.summary import Summary
from sbml_tpa.solvers.parametric.terms import Terms
from sbml_tpa.solvers.prepare import Plan
from sbml_tpa.solvers.problem import Candidate
from sbml_tpa.solvers.resolver import PointResolver
from sbml_tpa.solvers.run import map_tasks, stage
from sbml_tpa.solvers.wide.nodes import FIRST_GAP, NodeTask, node_solver, predicted_quantiles

# Each round has this many times the terms of the last, up to the limits.
GROWTH, MAX_TERMS, MAX_DEGREE = 1.4, 2500, 300
# Nodes are added until the fit nowhere has more than the variance of its data.
LEVERAGE = 1.0
# A check takes so many nodes for each parameter, of which so many get a finer solve besides.
CHECK_NODES, FINER_NODES = 10, 3
# A fit whose typical error is below this places the spaces of the next nodes.
USABLE_ERROR = 0.3
# Where a check is to be made, a fit is compared with the one before at so many points.
COMPARED_POINTS = 600
# Up to this many terms, a marginal is fitted both on moving and on fixed counts.
TERMS_TO_COMPARE = 150


def wide_candidates(plan: Plan) -> Iterator[Candidate]:
    problem, nodes = plan.problem, _Nodes(plan)
    resolver = PointResolver.of(problem, problem.budget.discretisation)
    terms = Terms.linear(len(problem.ranges))
    fit: MarginalFit | None = None
    history: list[tuple[int, float]] = []
    while len(terms.degrees) <= MAX_TERMS and terms.table.max() <= MAX_DEGREE:
        missed = nodes.add(terms.more_points(nodes.unit, leverage=LEVERAGE), fit)
        stage(f"fitting {len(terms.degrees)} terms")
        squares = LeastSquares(nodes.problem, terms, nodes.unit)
        fits = dict.fromkeys([MOMENTS, *nodes.counts], squares)
        kinds = fit.moving if fit and len(terms.degrees) > TERMS_TO_COMPARE else None
        before, fit = fit, MarginalFit.through(fits, nodes.summaries, nodes.counts, kinds)
        if before is not None:
            # What the last fit missed stands for this one, until a check may show it to be enough.
            error, misfit = missed, fit.worst(nodes.unit, nodes.summaries).max()
            if max(misfit, missed / 8) * SAFETY < problem.tol:
                error = nodes.add(_check_points(fit, before), fit, FINER_NODES)
            parts = {"interpolation": SAFETY * max(error, misfit), "discretisation": nodes.error}
            if error or misfit:
                history.append((len(terms.degrees), sum(parts.values())))
            note = (
                f"The marginals and moments are polynomials of {len(terms.degrees)} terms, through "
                f"solves at {len(nodes.unit)} points. A question about several species together "
                "is solved at its own point."
            )
            estimate = ErrorEstimate(parts, problem.scope)
            yield Candidate(fit.layout(resolver), estimate, (*problem.notes, note))
            if not problem.best_effort and is_hopeless(history, problem.tol, MAX_TERMS):
                break
        nodes.regrade(terms)
        terms = terms.extended(fit.sizes, math.ceil(GROWTH * len(terms.degrees)) + 2)
    raise OutOfReach(str(too_rough(list(problem.ranges)[terms.table.max(axis=0).argmax()])))


class _Nodes:
    """The solves so far, at the points `unit` of the cube. `error` is the worst of their own."""

    def __init__(self, plan: Plan) -> None:
        self.problem, self.counts = plan.problem, possible_counts(plan)
        self.unit = np.empty((0, len(plan.problem.ranges)))
        self.summaries: list[Summary] = []
        self.error = 0.0
        self._solve, self._usable = node_solver(plan, self.counts), False
        self._gaps = np.empty((0, len(plan.problem.system.species)))

    def regrade(self, terms: Terms) -> None:
        problem = regraded(self.problem, terms, self.unit, self.summaries)
        if problem is not self.problem:
            self.problem, self.unit = problem, moved(self.unit, self.problem, problem)

    def add(self, unit: Floats, fit: MarginalFit | None, finer: int = 0) -> float:
        """Solve at these points, and return the largest error of `fit` among them."""
        if not len(unit):
            return math.inf
        problem, axes = self.problem, self.problem.system.species
        quantiles: list[Floats | None] = [None] * len(unit)
        gaps = np.full((len(unit), len(axes)), FIRST_GAP)
        if fit is not None and self._usable:
            values = problem.values_at(unit)
            quantiles = list(
                np.stack([predicted_quantiles(fit.marginals[s], values) for s in axes], 1)
            )
            gaps = self._gaps[np.linalg.norm(unit[:, None] - self.unit, axis=2).argmin(axis=1)]
        checked = np.arange(len(unit)) < finer
        tasks = map(NodeTask, problem.points_at(unit), quantiles, gaps, checked)
        found, suited = zip(*map_tasks(self._solve, tasks, "solving at nodes"), strict=True)
        self.unit, self._gaps = np.vstack([self.unit, unit]), np.vstack([self._gaps, suited])
        self.summaries += found
        self.error = max(self.error, *(each.error for each in found))
        errors = np.full(1, math.inf) if fit is None else fit.worst(moved(unit, problem, fit.problem), found)
        self._usable = bool(np.median(errors) < USABLE_ERROR)
        return float(errors.max())


def _check_points(fit: MarginalFit, before: MarginalFit) -> Floats:
    """Those where the last round changed most, apart from one another, and some at random."""
    size, count = len(fit.problem.ranges), CHECK_NODES * len(fit.problem.ranges)
    unit = towards_faces(sample_cube(size, COMPARED_POINTS, seed=len(fit.sizes)))[-COMPARED_POINTS:]
    changes, chosen = np.max([*fit.changes(before, unit).values()], axis=0), []
    for _ in range(count - count // 4):
        chosen.append(best := unit[changes.argmax()])
        changes[np.abs(unit - best).max(axis=1) <= size / count] *= 0.5
        changes[(unit == best).all(axis=1)] = -1
    return np.vstack(
        [*chosen, np.random.default_rng(len(fit.sizes)).uniform(-1, 1, (count // 4, size))]
    )


def is_hopeless(history: list[tuple[int, float]], tol: float, most: int) -> bool:
    """Whether `tol` lies beyond the most terms, even if the error falls faster than it has."""
    if len(history) < 4 or history[-1][0] < most / 10:
        return False
    (then, earlier), (now, latest) = history[-4], min(history[-2:], key=lambda each: each[1])
    order = math.log(max(earlier / latest, 1)) / math.log(now / then)
    return latest * (now / most) ** (1.25 * order + 0.25) > tol
