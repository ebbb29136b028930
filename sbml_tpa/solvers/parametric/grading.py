"""Coordinates of the box that give a sharp switch more room, so that low degrees resolve it.

A fit works in them. Its result is then written in the user's own, at whatever degree it takes.
"""

import itertools
from collections.abc import Sequence
from dataclasses import dataclass, replace
from functools import partial

import numpy as np
from numpy.typing import ArrayLike
from scipy.fft import dct
from scipy.linalg import solve_triangular

from sbml_tpa.arrays import Floats
from sbml_tpa.axes.parameters import ChebyshevBasis
from sbml_tpa.axes.ranges import Range
from sbml_tpa.deadline import check_deadline
from sbml_tpa.results.layouts.series import Series
from sbml_tpa.solvers.parametric.summary import Summary, stacked_moments
from sbml_tpa.solvers.parametric.terms import Terms
from sbml_tpa.solvers.problem import Problem

# The centres and widths that are tried on [-1, 1], and the steps around a present grading: in its
# own coordinate, and as factors.
CENTRES, WIDTHS = np.linspace(-1, 1, 21), (0.4, 0.2, 0.1)
CENTRE_STEPS, WIDTH_STEPS, LEAST_WIDTH = np.linspace(-1, 1, 9), (0.4, 0.6, 1, 1.6), 0.008
# A grading has to cut the error at left-out nodes to this share.
GAIN = 0.8
# Gradings are sought while a fit has between these many terms for each parameter, and in all.
LEAST_TERMS, MOST_TERMS = 5, 150
# A node that stands alone would get company, so it counts as having no more than this leverage.
MOST_LEVERAGE = 0.7
# This share of its trace keeps a Gram matrix positive definite.
RIDGE = 1e-13
# Moments are compared in the logarithm, down to about this size.
LEAST_SIZE = 0.1
# What may be lost of each graded polynomial when it is written in the user's coordinate.
REWRITING_ERROR, MOST_DEGREE = 1e-5, 4096


@dataclass(frozen=True, eq=False)
class Graded(Range):
    """The unit coordinate u of `plain`, stretched as asinh((u − centre) / width)."""

    plain: Range
    centre: float
    width: float

    def to_unit(self, values: ArrayLike) -> Floats:
        low, high = self._stretched(-1), self._stretched(1)
        return (2 * self._stretched(self.plain.to_unit(values)) - low - high) / (high - low)

    def from_unit(self, unit: ArrayLike) -> Floats:
        unit = np.asarray(unit, dtype=float)
        stretched = (self._stretched(-1) * (1 - unit) + self._stretched(1) * (1 + unit)) / 2
        inside = (self.centre + self.width * np.sinh(stretched)).clip(-1, 1)
        return self.plain.from_unit(np.where(np.abs(unit) == 1, unit, inside))

    def _stretched(self, unit: ArrayLike) -> Floats:
        return np.arcsinh((np.asarray(unit) - self.centre) / self.width)


def regraded(problem: Problem, terms: Terms, unit: Floats, nodes: Sequence[Summary]) -> Problem:
    """With the ranges in which the terms best predict left-out nodes; itself, if it has them."""
    if not LEAST_TERMS * len(problem.ranges) <= len(terms.degrees) <= MOST_TERMS:
        return problem
    moments, values = stacked_moments(nodes), problem.values_at(unit)
    data, unit = (
        np.log(LEAST_SIZE + np.hstack([moments.means.clip(0), moments.deviations])),
        unit.copy(),
    )

    def loss(axis: int, span: Range) -> float:
        trial = unit.copy()
        trial[:, axis] = span.to_unit(values[list(values)[axis]])
        frame = _orthonormal(terms.values(trial))
        leverages = (frame**2).sum(axis=1, keepdims=True).clip(max=MOST_LEVERAGE)
        return float(np.linalg.norm((data - frame @ (frame.T @ data)) / (1 - leverages)))

    for axis, (name, span) in enumerate(problem.ranges.items()):
        check_deadline()
        best = min(_gradings(span), key=partial(loss, axis))
        if loss(axis, best) < GAIN * loss(axis, span):
            problem = replace(problem, ranges={**problem.ranges, name: best})
            unit[:, axis] = best.to_unit(values[name])
    return problem


def _orthonormal(design: Floats) -> Floats:
    """Q of a QR, by Cholesky: a few times quicker, and accurate enough to compare gradings."""
    gram = design.T @ design
    lower = np.linalg.cholesky(gram + RIDGE * np.trace(gram) * np.eye(len(gram)))
    return solve_triangular(lower, design.T, lower=True, check_finite=False).T


def _gradings(span: Range) -> list[Range]:
    plain, pairs = span, [*itertools.product(CENTRES, WIDTHS)]
    if isinstance(span, Graded):
        centres = (span.centre + span.width * CENTRE_STEPS).clip(-1, 1)
        widths = np.maximum(span.width * np.array(WIDTH_STEPS), LEAST_WIDTH)
        plain, pairs = span.plain, [*pairs, *itertools.product(centres, widths)]
    return [plain, *(Graded(plain.low, plain.high, plain, *pair) for pair in pairs)]


def moved(unit: Floats, old: Problem, new: Problem) -> Floats:
    """The same points (n, parameters), in the coordinates of the `new` ranges."""
    values = old.values_at(unit)
    return np.column_stack([s.to_unit(values[name]) for name, s in new.ranges.items()]).clip(-1, 1)


def ungraded(series: Series) -> Series:
    """The same function, on the user's ranges."""
    axes, train = list(series.axes), series.train
    for place, axis in enumerate(series.axes):
        if isinstance(axis.range, Graded):
            nodes = ChebyshevBasis(axis.name, axis.range.plain, MOST_DEGREE + 1).nodes
            matrix = dct(axis.values(nodes[::-1]), 1, axis=0) / MOST_DEGREE
            matrix[[0, -1]] /= 2
            tails = np.cumsum(np.abs(matrix[::-1]), axis=0).max(axis=1)
            size = max(int(np.count_nonzero(tails > REWRITING_ERROR)), 1)
            axes[place] = ChebyshevBasis(axis.name, axis.range.plain, size)
            train = train.mode_products({place + 1: matrix[:size]})
    return Series(tuple(axes), train)
