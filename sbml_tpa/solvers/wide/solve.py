"""Rounds of more terms and more nodes, each checked at nodes that its fit has not seen."""

from __future__ import annotations

import math
from collections.abc import Iterable, Iterator, Mapping
from dataclasses import replace
from functools import partial

import numpy as np

from sbml_tpa.arrays import Floats
from sbml_tpa.axes.cube import sample_cube
from sbml_tpa.results.estimate import ErrorEstimate
from sbml_tpa.solvers.method import LIKELY_FLOPS, OutOfReach
from sbml_tpa.solvers.parametric.grading import moved, regraded
from sbml_tpa.solvers.parametric.marginal_box import (
    MOMENT_GAIN,
    MOMENTS,
    ON_DEMAND,
    MarginalFit,
    possible_counts,
)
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
# The marginals are left to solves on demand if their nodes would take more than some 15 s, though
# the error fell with this power of their number.
MOST_FLOPS, BEST_ORDER = 6 * LIKELY_FLOPS, 3
# Above this cost, a solve spends most of its time where other threads can run.
THREADED_FLOPS = 3e9


def wide_candidates(plan: Plan) -> Iterator[Candidate]:
    problem, nodes = plan.problem, _Nodes(plan)
    resolver = PointResolver.of(problem, problem.budget.discretisation)
    terms, parts = Terms.linear(len(problem.ranges)), dict(nodes.counts)
    fit: MarginalFit | None = None
    history: list[tuple[int, float]] = []
    while len(terms.degrees) <= MAX_TERMS and terms.table.max() <= MAX_DEGREE:
        missed = nodes.add(terms.more_points(nodes.unit, leverage=LEVERAGE), fit)
        stage(f"fitting {len(terms.degrees)} terms")
        squares = LeastSquares(nodes.problem, terms, nodes.unit)
        fits = dict.fromkeys([MOMENTS, *nodes.counts], squares)
        kinds = fit.moving if fit and len(terms.degrees) > TERMS_TO_COMPARE else None
        before, fit = fit, MarginalFit.through(fits, nodes.summaries, nodes.counts, kinds)
        nodes.regrade(terms)
        if before is not None:
            own = nodes.errors(fit)
            if nodes.too_costly(max(missed.values()) / 2) and not problem.bounds:
                parts = {}
            # Alone, the moments are all that a best effort can show for its time.
            gain = MOMENT_GAIN if problem.best_effort and not parts else 1
            worst = partial(_worst, [MOMENTS, *parts], SAFETY * gain)
            # What the last fit missed stands for this one, until a check may show it to be enough.
            if max(worst(own), worst(missed) / 8) < problem.tol:
                points = _check_points(fit, before, [MOMENTS, *parts])
                missed = nodes.add(moved(points, fit.problem, nodes.problem), fit, FINER_NODES)
            errors = {
                "interpolation": max(worst(missed), worst(own)),
                "discretisation": nodes.error,
            }
            if errors["interpolation"]:
                history.append((len(terms.degrees), sum(errors.values())))
            held = replace(fit, marginals={name: fit.marginals[name] for name in parts})
            notes = (*problem.notes, _describe(held, len(nodes.unit)))
            yield Candidate(held.layout(resolver), ErrorEstimate(errors, problem.scope), notes)
            if not problem.best_effort and is_hopeless(history, problem.tol, MAX_TERMS):
                break
        sizes = fit.sizes if parts else fit.moment_sizes
        terms = terms.extended(sizes, math.ceil(GROWTH * len(terms.degrees)) + 2)
    raise OutOfReach(str(too_rough(list(problem.ranges)[terms.table.max(axis=0).argmax()])))


def _worst(parts: Iterable[str], factor: float, errors: Mapping[str, float]) -> float:
    return factor * max(errors[name] for name in parts)


def _describe(fit: MarginalFit, nodes: int) -> str:
    polynomials = f"polynomials of {len(fit.sizes)} terms, through solves at {nodes} points"
    if fit.marginals:
        return (
            f"The marginals and moments are {polynomials}. A question about several species "
            "together is solved at its own point."
        )
    return f"The means and covariances are {polynomials}. {ON_DEMAND}"


class _Nodes:
    """The solves so far, at the points `unit` of the cube. `error` is the worst of their own.

    `problem` has the graded ranges that `unit` refers to.
    """

    def __init__(self, plan: Plan) -> None:
        self.problem, self.counts = plan.problem, possible_counts(plan)
        self.unit = np.empty((0, len(plan.problem.ranges)))
        self.summaries: list[Summary] = []
        self.error, self._flops = 0.0, 0.0
        self._solve, self._usable = node_solver(plan, self.counts), False
        self._gaps = np.empty((0, len(plan.problem.system.species)))

    def regrade(self, terms: Terms) -> None:
        problem = regraded(self.problem, terms, self.unit, self.summaries)
        if problem is not self.problem:
            self.problem, self.unit = problem, moved(self.unit, self.problem, problem)

    def too_costly(self, error: float) -> bool:
        """Whether marginals with this error are far from `tol`, even if they converge quickly."""
        needed = self._flops * (error / self.problem.tol) ** (1 / BEST_ORDER)
        return error > self.problem.tol and self._flops > MOST_FLOPS / 10 and needed > MOST_FLOPS

    def errors(self, fit: MarginalFit, first: int = 0) -> dict[str, float]:
        """The largest of each of its parts, at the nodes from `first` on."""
        unit = moved(self.unit[first:], self.problem, fit.problem)
        found = fit.errors(unit, self.summaries[first:])
        if first:
            self._usable = bool(np.median(np.max([*found.values()], axis=0)) < USABLE_ERROR)
        return {name: np.nan_to_num(each, nan=np.inf).max() for name, each in found.items()}

    def add(self, unit: Floats, fit: MarginalFit | None, finer: int = 0) -> dict[str, float]:
        """Solve at these points, and return the `errors` of `fit` among them."""
        problem, axes, first = self.problem, self.problem.system.species, len(self.unit)
        unknown = dict.fromkeys([MOMENTS, *self.counts], math.inf)
        if not len(unit):
            return unknown
        quantiles: list[Floats | None] = [None] * len(unit)
        gaps = np.full((len(unit), len(axes)), FIRST_GAP)
        if fit is not None and self._usable:
            values = problem.values_at(unit)
            quantiles = list(
                np.stack([predicted_quantiles(fit.marginals[s], values) for s in axes], 1)
            )
            gaps = self._gaps[np.linalg.norm(unit[:, None] - self.unit, axis=2).argmin(axis=1)]
        tasks = map(
            NodeTask, problem.points_at(unit), quantiles, gaps, np.arange(len(unit)) < finer
        )
        threads = self._flops > THREADED_FLOPS * first
        solved = map_tasks(self._solve, tasks, "solving at nodes", threads)
        self.unit = np.vstack([self.unit, unit])
        self._gaps = np.vstack([self._gaps, *(each.gaps for each in solved)])
        self.summaries += [each.summary for each in solved]
        self.error = max(each.error for each in self.summaries)
        self._flops += sum(each.flops for each in solved)
        return unknown if fit is None else self.errors(fit, first)


def _check_points(fit: MarginalFit, before: MarginalFit, parts: Iterable[str]) -> Floats:
    """Those where the last round changed most, apart from one another, and some at random."""
    size, count = len(fit.problem.ranges), CHECK_NODES * len(fit.problem.ranges)
    unit = towards_faces(sample_cube(size, COMPARED_POINTS, seed=len(fit.sizes)))[-COMPARED_POINTS:]
    by_part = fit.changes(before, unit)
    changes, chosen = np.max([by_part[name] for name in parts], axis=0), []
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
