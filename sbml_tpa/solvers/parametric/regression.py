"""A parameter box from separate solves at points of it, fitted by a polynomial in the parameters.

Each point has bases of its own, so this works wherever the points do, however far the
distribution moves over the box.
"""

import math
from abc import ABC, abstractmethod
from collections.abc import Iterator

import numpy as np

from sbml_tpa.arrays import Floats
from sbml_tpa.deadline import check_deadline
from sbml_tpa.results.distance import distance
from sbml_tpa.results.estimate import NO_GUARANTEE
from sbml_tpa.results.joint import Joint
from sbml_tpa.solvers.parametric.refinement import checked_error, too_rough
from sbml_tpa.solvers.parametric.sketches import sketches
from sbml_tpa.solvers.parametric.terms import Terms
from sbml_tpa.solvers.problem import Problem
from sbml_tpa.solvers.run import seconds_left

MAX_CHECKS, MAX_TERMS, MAX_DEGREE = 5, 3000, 200
# It also looks at so many earlier solves: those that the polynomial fits worst.
WORST_FITTED = 4
# A fit that has had no such check claims at least this many tol.
ROUGH_ERROR = 2.0


class Regression(ABC):
    """The solves so far, `joints`, at the points `unit` of the cube [-1, 1]^parameters."""

    def __init__(self, problem: Problem) -> None:
        self.problem, self.unit = problem, np.empty((0, len(problem.ranges)))
        self.budget = problem.budget.split(discretisation=0.4, interpolation=0.3, rounding=0.15)
        self.joints: list[Joint] = []
        self._own_error = 0.0

    @abstractmethod
    def solve_at(self, points: list[dict[str, float]]) -> list[tuple[Joint, float]]:
        """The distribution at each point, with its error."""

    @abstractmethod
    def joint(self, terms: Terms, count: int, allowed: float) -> Joint:
        """The fit through the first `count` solves, as one train within about `allowed`."""

    def fits(self) -> Iterator[tuple[Joint, float]]:
        """Better and better ones, with their errors. A term above `least` calls for the next."""
        tol, names = self.problem.tol, list(self.problem.ranges)
        terms, least, offered = Terms.linear(len(names)), self.budget.interpolation, 0
        self._solve(terms.more_points(self.unit))
        for _ in range(MAX_CHECKS):
            sizes, misfits = self._fit(terms)
            while (grown := terms.grown(sizes, least)) != terms:
                known = len(self.unit)
                if len(grown.degrees) > MAX_TERMS or grown.table.max() > MAX_DEGREE:
                    raise too_rough(names[grown.table.max(axis=0).argmax()])
                self._solve(grown.more_points(self.unit))
                # Should the time run out, there is then a result to show for it.
                if math.isfinite(seconds_left()) and len(self.unit) > known >= 2 * offered:
                    offered, rough = known, self.joint(terms, known, np.sqrt(tol) / 10)
                    error = self._error(rough, [*range(known, len(self.unit))])
                    yield rough, max(error, ROUGH_ERROR * tol)
                terms = grown
                sizes, misfits = self._fit(terms)
            known, size = self.unit.shape
            blind = np.random.default_rng(known).uniform(-1, 1, (2, size))
            telling = terms.widened().more_points(self.unit, 2 * size)
            worst = np.argsort(misfits)[-WORST_FITTED:]
            joint = self.joint(terms, known, self.budget.rounding)
            self._solve(np.vstack([telling, blind]))
            yield joint, self._error(joint, [*worst, *range(known, len(self.unit))])
            least /= 2.5
        raise too_rough(names[terms.table.max(axis=0).argmax()])

    def _solve(self, unit: Floats) -> None:
        for joint, error in self.solve_at(self.problem.points_at(unit)):
            self.joints.append(joint)
            self._own_error = max(self._own_error, error)
        self.unit = np.vstack([self.unit, unit])

    def _fit(self, terms: Terms) -> tuple[Floats, Floats]:
        """The size of each term and the misfit at each point, in L1 of the worst marginal."""
        design = terms.values(self.unit)
        inverse = np.linalg.pinv(design)
        sizes, misfits = np.zeros(len(inverse)), np.zeros(len(design))
        for values in sketches(self.joints):
            coefficients = inverse @ values
            sizes = np.maximum(sizes, np.abs(coefficients).sum(axis=1))
            misfits = np.maximum(misfits, np.abs(values - design @ coefficients).sum(axis=1))
        return sizes, misfits

    def _error(self, joint: Joint, indices: list[int]) -> float:
        """What these solves say of the worst point of the box."""
        problem, errors = self.problem, []
        for index, point in zip(indices, problem.points_at(self.unit[indices]), strict=True):
            check_deadline()
            errors.append(distance(joint.at(point), self.joints[index], problem.tol).size)
        return min(checked_error(max(errors), self._own_error), NO_GUARANTEE)
