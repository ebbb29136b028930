"""A time course over the box, from the frames at a growing set of nodes."""

from __future__ import annotations

import math
from collections.abc import Callable, Iterator, Mapping, Sequence
from dataclasses import dataclass
from typing import Any, NamedTuple

import numpy as np

from sbml_tpa.arrays import Floats
from sbml_tpa.axes.cube import sample_cube
from sbml_tpa.axes.parameters import ChebyshevBasis
from sbml_tpa.axes.time import SPAN, TIME_AXIS
from sbml_tpa.deadline import check_deadline
from sbml_tpa.dynamics.course.schedule import Schedule
from sbml_tpa.results.course.layout import CourseLayout, course_box
from sbml_tpa.results.course.marginal import TimedMarginal
from sbml_tpa.results.course.moments import TimedMoments, as_columns, from_columns
from sbml_tpa.results.course.timing import Timing
from sbml_tpa.results.layouts.moments import varying
from sbml_tpa.solvers.course.moment_fit import fit_moment_span
from sbml_tpa.solvers.course.nodes import Sampled
from sbml_tpa.solvers.course.span_fit import NodeMarginal, fit_span, span_misses
from sbml_tpa.solvers.method import OutOfReach
from sbml_tpa.solvers.parametric.marginal_fit import LeastSquares
from sbml_tpa.solvers.parametric.refinement import SAFETY, too_rough, towards_faces
from sbml_tpa.solvers.parametric.terms import Terms
from sbml_tpa.solvers.problem import Problem
from sbml_tpa.solvers.run import stage
from sbml_tpa.solvers.wide.solve import is_hopeless

# Each round has this many times the terms of the last, up to the limits.
GROWTH, MAX_TERMS, MAX_DEGREE = 1.5, 1500, 300
# Nodes are added until the fit nowhere has more than this many times the variance of its data.
LEVERAGE = 1.2
# A check takes so many nodes for each parameter: where the fit is least certain, and at random.
CHECK_NODES = 4

# Solves at points of the cube. So many of the first are checked by a finer solve.
Sampler = Callable[[Floats, int], Sequence[Sampled]]


def schedule_of(problem: Problem) -> Schedule:
    assert problem.time is not None
    inner = problem.points_at(np.full((1, len(problem.ranges)), 0.0618))
    points = [*inner, *problem.sample_points(6)]
    return Schedule.over(problem.system, problem.time.low, problem.time.high, points)


def first_nodes(problem: Problem) -> Floats:
    """The corners of the cube, the highest first, and its centre."""
    corners = problem.sample_unit(0)
    return np.vstack([corners[np.argsort(-corners.sum(axis=1))], np.zeros(corners.shape[1])])


@dataclass(frozen=True, eq=False)
class CourseFit:
    """`sizes` (terms,) is about the error that leaving out each term would cause."""

    problem: Problem
    marginals: Mapping[str, TimedMarginal]
    moments: TimedMoments
    terms: Terms
    sizes: Floats

    def worst(self, unit: Floats, nodes: Sequence[Sampled]) -> float:
        """The `tol` that it meets at these nodes, at the nodes of every span."""
        found, size = [0.0], len(self.moments.names)
        for point, node in zip(self.problem.points_at(unit), nodes, strict=True):
            check_deadline()
            values = {name: np.full(SPAN.size, k) for name, k in point.items()}
            values[TIME_AXIS] = SPAN.unit_nodes
            for span, frames in enumerate(node.spans):
                moments = from_columns(size, self.moments.spans[span].columns(size, values))
                found.append(moments.error(frames.moments, ratios=False))
                for name, truth in frames.marginals.items():
                    own = self.marginals[name]
                    counts = range(own.low, own.high + 1, own.step)
                    found.append(span_misses(own.spans[span], counts, point, truth).max())
        return float(np.nan_to_num(np.max(found), nan=np.inf))

    def layout(self, resolver: Any) -> CourseLayout:
        problem, sizes = self.problem, (self.terms.table.max(axis=0) + 1).tolist()
        axes = map(ChebyshevBasis, problem.ranges, problem.ranges.values(), sizes)
        assert problem.time is not None
        box = course_box(problem.system, axes, problem.time)
        return CourseLayout(problem.system, box, self.marginals, resolver, self.moments)


class Round(NamedTuple):
    """A fit, and what it or the one before missed at nodes that it had not seen."""

    fit: CourseFit
    missed: float


class CourseNodes:
    """The frames so far, at the points `unit` of the cube. `noise` is that of a simulation."""

    def __init__(self, problem: Problem, timing: Timing, counts: Mapping[str, range]) -> None:
        self.problem, self.timing, self.counts = problem, timing, counts
        self.unit, self.noise = np.empty((0, len(problem.ranges))), 0.0
        self.sampled: list[Sampled] = []
        self._marginals: list[list[dict[str, NodeMarginal]]] = []

    @property
    def error(self) -> float:
        return max(each.error for each in self.sampled)

    @property
    def between(self) -> float:
        return max(each.between for each in self.sampled)

    def add(self, unit: Floats, found: Sequence[Sampled]) -> None:
        self.unit, self.sampled = np.vstack([self.unit, unit]), [*self.sampled, *found]
        self._marginals += [
            [{name: NodeMarginal(each) for name, each in f.marginals.items()} for f in node.spans]
            for node in found
        ]

    def fit(self, terms: Terms) -> CourseFit:
        stage(f"fitting {len(terms.degrees)} terms")
        squares, spans = LeastSquares(self.problem, terms, self.unit), range(len(self.timing.mesh))
        names = tuple(each.id for each in varying(self.problem.system))
        marginals, sizes = {}, list[Floats]()
        for name, counts in self.counts.items():
            data = [[node[span][name] for node in self._marginals] for span in spans]
            fits, _, own = zip(
                *(fit_span(squares, name, counts, d, self.noise) for d in data), strict=True
            )
            tables = [each.histograms for row in data for each in row]
            reach = counts[min(t.first for t in tables)], counts[max(t.end for t in tables) - 1]
            ends = counts.start, counts[-1], counts.step
            marginals[name] = TimedMarginal(name, *ends, self.timing, fits, reach)
            sizes += own
        columns = (
            [as_columns(node.spans[span].moments) for node in self.sampled] for span in spans
        )
        fits, own = zip(
            *(fit_moment_span(squares, len(names), np.array(c)) for c in columns), strict=True
        )
        moments = TimedMoments(names, self.timing, fits)
        return CourseFit(self.problem, marginals, moments, terms, np.max([*sizes, *own], axis=0))

    def rounds(self, sample: Sampler, terms: Terms, wanted: float) -> Iterator[Round]:
        """Ever more terms. One that may be within the error `wanted` is checked at fresh nodes."""
        problem, fit, history = self.problem, None, list[tuple[int, float]]()
        while len(terms.degrees) <= MAX_TERMS and terms.table.max() <= MAX_DEGREE:
            missed = self._extend(sample, terms.more_points(self.unit, leverage=LEVERAGE), fit)
            fit = self.fit(terms)
            some = slice(None, None, 1 + len(self.sampled) // 16)
            misfit = fit.worst(self.unit[some], self.sampled[some])
            # What the last fit missed stands for this one, until a check may show it to be enough.
            hope = max(2 * misfit, missed / 12 if np.isfinite(missed) else 0)
            if SAFETY * hope < wanted or (len(history) and np.isinf(missed)):
                missed = self._extend(sample, self._check_points(terms), fit, finer=2)
            yield Round(fit, SAFETY * max(missed, misfit))
            history.append((len(terms.degrees), max(min(missed, 2), misfit, 1e-300)))
            is_telling = len(terms.degrees) > MAX_TERMS / 4 and not problem.best_effort
            if is_telling and is_hopeless(history, wanted, MAX_TERMS):
                break
            terms = terms.extended(fit.sizes, math.ceil(GROWTH * len(terms.degrees)) + 2)
        raise OutOfReach(str(too_rough(list(problem.ranges)[terms.table.max(axis=0).argmax()])))

    def _extend(
        self, sample: Sampler, unit: Floats, fit: CourseFit | None, finer: int = 0
    ) -> float:
        """Solve at these points, and return the largest error of `fit` among them."""
        if not len(unit):
            return math.inf
        self.add(unit, found := sample(unit, finer))
        return math.inf if fit is None else fit.worst(unit, found)

    def _check_points(self, terms: Terms) -> Floats:
        size = len(self.problem.ranges)
        count = CHECK_NODES * size
        least_known = terms.widened().more_points(self.unit, most=count - 1, leverage=0)
        random = towards_faces(sample_cube(size, size + 1, seed=len(self.unit)))[-size - 1 :]
        return np.vstack([least_known, random])
