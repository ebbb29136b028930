"""One span of time over the box: polynomials of the parameters through the frames at its nodes."""

from __future__ import annotations

from collections.abc import Mapping, Sequence
from functools import cached_property
from typing import NamedTuple

import numpy as np

from sbml_tpa.arrays import Floats
from sbml_tpa.axes.time import SPAN, TIME_AXIS
from sbml_tpa.deadline import check_deadline
from sbml_tpa.results.course import reference
from sbml_tpa.results.course.marginal import FixedSpan, MovingSpan, ReferenceSpan, Span
from sbml_tpa.results.layouts.series import Series
from sbml_tpa.solvers.course.frames import Histograms, aligned
from sbml_tpa.solvers.course.moment_fit import GOOD_SHARE, fit_columns
from sbml_tpa.solvers.parametric.marginal_fit import LeastSquares, fit_marginal, misfits
from sbml_tpa.solvers.parametric.summary import Cumulative
from sbml_tpa.tt.shared_frames import leading_columns
from sbml_tpa.tt.train import TensorTrain

# A fit is good if it misses the nodes by less than this share of their noise, too.
NOISE_SHARE = 0.3
# The nodes at which a fit is compared with another, where that is costly.
TESTED_NODES = 8
# Marginals on fewer counts than this never move, and a table of more numbers is never fixed.
FEW_COUNTS, MOST_NUMBERS = 24, 4e7


class NodeMarginal:
    """One species in one span at one node of the box."""

    def __init__(self, histograms: Histograms) -> None:
        self.histograms = histograms
        self._cumulatives: dict[int, Cumulative] = {}

    def cumulative(self, time: int) -> Cumulative:
        if time not in self._cumulatives:
            first, p = self.histograms
            padded = np.append([0] * min(first, 1), p[time])  # a wall is then seen to be one
            n = np.arange(self.histograms.end - len(padded), self.histograms.end)
            self._cumulatives[time] = Cumulative.of(n, padded)
        return self._cumulatives[time]

    @cached_property
    def moments(self) -> Floats:
        """The mean and the variance (times, 2) of the steps."""
        first, p = self.histograms
        mean = p @ np.arange(p.shape[1])
        variance = (p * (np.arange(p.shape[1]) - mean[:, None]) ** 2).sum(axis=1)
        return np.column_stack([first + mean, variance]).clip(0)

    @cached_property
    def residual(self) -> Floats:
        return reference.residual_on_grid(*self.histograms, *np.hsplit(self.moments, 2))


class SpanFit(NamedTuple):
    """`misses` is the worst L1 error at each node of the span, and `sizes` what each term adds."""

    span: Span
    misses: Floats
    sizes: Floats


def fit_span(
    fit: LeastSquares, name: str, counts: range, nodes: Sequence[NodeMarginal], noise: float
) -> SpanFit:
    """On fixed counts, about a reference law, or in moving scores: the first that is good, or else
    the best."""
    tables = [each.histograms for each in nodes]
    width = max(each.end for each in tables) - min(each.first for each in tables)
    found, good = list[SpanFit](), max(GOOD_SHARE * fit.problem.tol, NOISE_SHARE * noise)
    if width * SPAN.size * len(nodes) <= MOST_NUMBERS or not fit.problem.ranges:
        found.append(_fixed(fit, counts, *aligned(tables)))
    if found and (found[0].misses.max() <= good or width <= FEW_COUNTS):
        return found[0]
    found.append(_about_reference(fit, counts, nodes))
    best = min(found, key=lambda each: each.misses.max())
    return best if best.misses.max() <= good else _moving(fit, name, counts, nodes, best)


def span_misses(span: Span, counts: range, point: Mapping[str, float], truth: Histograms) -> Floats:
    """The L1 error at each node of the span."""
    values = {name: np.full(SPAN.size, k) for name, k in point.items()}
    lasts = counts.start + counts.step * np.arange(truth.first - 1, truth.end)
    below = span.at_most(lasts, values | {TIME_AXIS: SPAN.unit_nodes})
    outside = np.abs(below[:, 0]) + np.abs(1 - below[:, -1])
    return np.nan_to_num(np.abs(np.diff(below) - truth.p).sum(axis=1) + outside, nan=np.inf)


def _about_reference(fit: LeastSquares, counts: range, nodes: Sequence[NodeMarginal]) -> SpanFit:
    data = np.array([each.moments for each in nodes])
    variances = data[..., 1:]
    # About the changes of the mean and of the variance that move the law by one in L1.
    allowed = np.concatenate([np.sqrt(variances), variances], axis=-1) + 0.5
    moments, sizes = fit_columns(fit, 1, data, allowed)
    residual = np.tensordot(fit.inverse, [each.residual for each in nodes], 1)
    series = fit.series(residual.reshape(len(residual), -1), fit.problem.budget.rounding / 10)
    span = ReferenceSpan(counts.start, counts.step, moments, series)
    some = np.unique(np.linspace(0, len(nodes) - 1, TESTED_NODES).astype(int))
    pairs = zip(fit.problem.points_at(fit.unit[some]), some, strict=True)
    misses = np.max([span_misses(span, counts, k, nodes[i].histograms) for k, i in pairs], axis=0)
    return SpanFit(
        span, misses, np.maximum(sizes, np.abs(np.diff(residual)).sum(axis=2).max(axis=1))
    )


def _moving(
    fit: LeastSquares, name: str, counts: range, nodes: Sequence[NodeMarginal], rival: SpanFit
) -> SpanFit:
    """The `rival`, as soon as one node of the span shows that this is not clearly better."""
    values, found = fit.problem.values_at(fit.unit), {}
    for node in dict.fromkeys([int(rival.misses.argmax()), 0, *range(SPAN.size)]):
        check_deadline()
        own = [each.cumulative(node) for each in nodes]
        marginal, sizes, _ = fit_marginal(fit, name, counts, own, moving=True)
        found[node] = marginal, misfits(marginal, values, own).max(), sizes
        if not found[node][1] < rival.misses.max() / 2:
            return rival
    marginals, misses, all_sizes = zip(*(found[node] for node in range(SPAN.size)), strict=True)
    return SpanFit(MovingSpan(marginals), np.array(misses), np.max(all_sizes, axis=0))


def _fixed(fit: LeastSquares, counts: range, first: int, tables: Sequence[Floats]) -> SpanFit:
    p = np.tensordot(fit.inverse, data := np.array(tables), 1)
    misses = np.abs(np.tensordot(fit.design, p, 1) - data).sum(axis=2).max(axis=0)
    terms, _, width = p.shape
    error = fit.problem.budget.rounding / np.sqrt(width * SPAN.size * terms)
    in_time = np.einsum("dn,knx->xdk", SPAN.to_coefficients, p)
    frame, rest = leading_columns(in_time.reshape(width, -1), error)
    inner = fit.series(rest.reshape(-1, terms).T, error)
    time, *others = inner.train.cores
    train = TensorTrain([frame[None], time.reshape(len(rest), SPAN.size, -1), *others])
    span = FixedSpan(counts[first], counts.step, Series((SPAN, *inner.axes), train))
    return SpanFit(span, misses, np.abs(p).sum(axis=2).max(axis=1))
