"""Polynomials through the marginals and the moments at some nodes, by least squares."""

from __future__ import annotations

from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass
from functools import cached_property, partial
from typing import NamedTuple

import numpy as np
from scipy import linalg
from scipy.special import ndtr

from sbml_tpa.arrays import Floats
from sbml_tpa.axes.parameters import ChebyshevBasis
from sbml_tpa.deadline import check_deadline
from sbml_tpa.operators.density import RELATIVE_TOLS
from sbml_tpa.results.layouts.moments import (
    LEAST_MEAN,
    MomentTable,
    TwoMoments,
    pairs_of,
    varying,
)
from sbml_tpa.results.layouts.moving import MovingMarginal, coordinate, monotone, steps_at
from sbml_tpa.results.layouts.series import Series
from sbml_tpa.solvers.parametric.summary import Cumulative
from sbml_tpa.solvers.parametric.terms import Terms
from sbml_tpa.solvers.problem import Problem
from sbml_tpa.tt.shared_frames import leading_columns
from sbml_tpa.tt.train import TensorTrain

# The values of a moving coordinate at which the score is held.
GRID_SIZE = 72
# Counts stay where they are only up to this many.
MOST_FIXED_COUNTS = 400
# A score s weighs as much as its density, plus this much over 1 + s², so that tails stay tails.
TAIL_WEIGHT = 0.1
# A score is weighed anew, up to so many times, if its error matters this many times as much as its
# weight says. Beyond the last score, only the side matters.
REWEIGHTINGS, STRAY_FACTOR, FAR_SCORE = 4, 3, 5
# The scales among which a moment's is chosen, besides its largest value.
MOMENT_SCALES = (1e-9, 1e-4, 1e-2, 1.0)


@dataclass(frozen=True, eq=False)
class LeastSquares:
    """The `terms` at the nodes `unit` (nodes, parameters) of a problem's box."""

    problem: Problem
    terms: Terms
    unit: Floats

    @cached_property
    def design(self) -> Floats:
        return self.terms.values(self.unit)

    @cached_property
    def inverse(self) -> Floats:
        return linalg.solve(self.design.T @ self.design, self.design.T, assume_a="pos")

    @cached_property
    def leverages(self) -> Floats:
        return np.einsum("nt,tn->n", self.design, self.inverse)

    def weighted(self, data: Floats, weights: Floats) -> Floats:
        """The coefficients (..., terms, m) of `data` (..., nodes, m), with weights (nodes, m)."""
        found = np.empty((*data.shape[:-2], self.design.shape[1], data.shape[-1]))
        for column, w in enumerate(weights.T):
            rows, root = self._factored(w)
            right = (w * data[..., column]) @ rows
            found[..., column] = linalg.cho_solve((root, False), right.T, check_finite=False).T
        return found

    def weighted_leverages(self, weights: Floats) -> Floats:
        """(nodes, m), for each column of weights."""
        factors = map(self._factored, weights.T)
        solve = partial(linalg.solve_triangular, trans="T", check_finite=False)
        return np.column_stack([(solve(root, rows.T) ** 2).sum(axis=0) for rows, root in factors])

    def _factored(self, weights: Floats) -> tuple[Floats, Floats]:
        """The weighted terms at the nodes, and the Cholesky factor of their Gram matrix."""
        check_deadline()
        rows = self.design * weights[:, None]
        gram = rows.T @ rows
        gram.flat[:: len(gram) + 1] *= 1 + 1e-12
        return rows, linalg.cholesky(gram, overwrite_a=True, check_finite=False)

    def series(self, coefficients: Floats, error: float) -> Series:
        """From (terms, m), within about `error` in each component."""
        ranges, sizes = list(self.problem.ranges.items()), self.terms.table.max(axis=0) + 1
        if not ranges:
            return Series((), TensorTrain.rank_one([coefficients[0]]))
        order = np.argsort(-sizes, kind="stable").tolist()
        frame, rest = leading_columns(coefficients.T, error)
        axes = tuple(ChebyshevBasis(ranges[k][0], ranges[k][1], int(sizes[k])) for k in order)
        return Series(axes, TensorTrain([frame[None], *self.terms.cores(rest, order, error)]))


class FittedMarginal(NamedTuple):
    """`sizes` is about what each term adds in L1. `left_out` gives the L1 error at each node, had
    the fit been made without it."""

    marginal: MovingMarginal
    sizes: Floats
    left_out: Callable[[], Floats]


def fit_marginal(
    fit: LeastSquares,
    name: str,
    counts: range,
    nodes: Sequence[Cumulative],
    moving: bool,
) -> FittedMarginal:
    """Unless it is `moving`, the coordinate is the same everywhere and the grid has every count."""
    anchors = fit.inverse @ np.array([each.anchors for each in nodes])
    if moving:
        places = fit.design @ anchors
        bulks = np.array([each.bulk for each in nodes])
        bulks[:, 1] += np.ptp(bulks, axis=1) == 0  # a certain count still needs a grid
        ends = coordinate(bulks, places)
        grid = np.linspace(ends.min(), min(ends.max(), 3.0), GRID_SIZE)
    else:
        low, high = min(each.bulk[0] for each in nodes), max(each.bulk[1] for each in nodes)
        anchors = np.outer(np.eye(len(anchors), 1), [np.log(high + 1), 0])
        places = fit.design @ anchors
        last = max(min(high, len(counts) - 2), low + 1)
        grid = coordinate(np.arange(low, last + 1), anchors[0])
    scores = np.array([a.scores(n) for a, n in zip(nodes, steps_at(grid, places), strict=True)])
    density = np.exp(-(scores**2) / 2)
    coefficients, weights, scores = fit_scores(fit, scores)
    changes = coefficients * np.sqrt(np.mean(density**2, axis=0) / (2 * np.pi))
    sizes = np.abs(np.diff(changes, axis=1, prepend=0, append=0)).sum(axis=1)
    # The scores were fitted in these very anchors, which therefore are not rounded.
    series = fit.series(anchors, 1e-9), fit.series(coefficients, fit.problem.budget.rounding)

    def left_out() -> Floats:
        leverages = fit.weighted_leverages(weights).clip(max=1 - 1e-6)
        predicted = scores + (fit.design @ coefficients - scores) / (1 - leverages)
        errors = ndtr(monotone(predicted)) - ndtr(scores)
        return np.abs(np.diff(errors, axis=1, prepend=0, append=0)).sum(axis=1)

    marginal = MovingMarginal(name, counts.start, counts[-1], counts.step, grid, *series)
    return FittedMarginal(marginal, sizes, left_out)


def fit_scores(fit: LeastSquares, scores: Floats) -> tuple[Floats, Floats, Floats]:
    """The coefficients (terms, m) of the scores (nodes, m), with the weights and scores in use.

    Far tails weigh so little that the fit may stray from them into the bulk. Where it does, they
    get the weight of the probability that this moves, and count as no more than `FAR_SCORE`.
    """
    weights = np.exp(-(scores**2) / 2) + TAIL_WEIGHT / (1 + scores**2)
    coefficients, near = fit.weighted(scores, weights), scores.clip(-FAR_SCORE, FAR_SCORE)
    for _ in range(REWEIGHTINGS):
        fitted = fit.design @ coefficients
        secants = np.abs(ndtr(fitted) - ndtr(near)) / (np.abs(fitted - near) + 1e-9)
        strays = secants * np.sqrt(2 * np.pi) > STRAY_FACTOR * weights
        if not (columns := strays.any(axis=0)).any():
            break
        weights = np.where(strays, secants * np.sqrt(2 * np.pi), weights)
        scores = np.where(strays, near, scores)
        coefficients[:, columns] = fit.weighted(scores[:, columns], weights[:, columns])
    return coefficients, weights, scores


def can_stay(nodes: Sequence[Cumulative]) -> bool:
    """Whether the counts over the whole box are few enough for a grid of their own."""
    return np.ptp([each.bulk for each in nodes]) <= MOST_FIXED_COUNTS


def misfits(
    marginal: MovingMarginal, values: Mapping[str, Floats], nodes: Sequence[Cumulative]
) -> Floats:
    """The L1 distance from each node, whose parameters have these `values` (nodes,)."""
    counts = marginal.low + marginal.step * np.array([each.n for each in nodes])
    errors = marginal.at_most(counts, values) - np.array([each.below for each in nodes])
    return np.abs(np.diff(errors, axis=1, prepend=0, append=0)).sum(axis=1)


def fit_moments(fit: LeastSquares, moments: TwoMoments) -> tuple[MomentTable, Floats]:
    """The table, and about the `tol` that each term amounts to."""
    deviations = moments.deviations
    positive = np.hstack([moments.means.clip(0), deviations**2])
    scales = np.array(
        [
            np.maximum(each, np.zeros(positive.shape[1]))
            for each in (*MOMENT_SCALES, positive.max(axis=0) + 1)
        ]
    )
    losses = []
    for scale in scales:
        data = np.arcsinh(positive / scale)
        left_out = (data - fit.design @ (fit.inverse @ data)) / (1.001 - fit.leverages[:, None])
        losses.append(
            np.mean((left_out * np.hypot(positive, scale) / (positive + LEAST_MEAN)) ** 2, axis=0)
        )
    scale = np.choose(np.argmin(losses, axis=0), scales)
    coefficients = fit.inverse @ np.arcsinh(positive / scale)
    gains = np.sqrt(np.mean((np.hypot(positive, scale) / (positive + LEAST_MEAN)) ** 2, axis=0))
    sizes = np.max(np.abs(coefficients) * gains, axis=1) / RELATIVE_TOLS

    i, j = pairs_of(deviations.shape[1]).T
    products = np.maximum(deviations[:, i] * deviations[:, j], np.finfo(float).tiny)
    correlations = fit.inverse @ (moments.covariance[:, i, j] / products).clip(-1, 1)
    names = tuple(each.id for each in varying(fit.problem.whole or fit.problem.system))
    error = fit.problem.budget.rounding / gains.max()
    return MomentTable(
        names, scale, fit.series(np.hstack([coefficients, correlations]), error)
    ), sizes
