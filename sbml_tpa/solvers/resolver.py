"""Solves that a solution asks for afterwards, where it holds only the marginals."""

from __future__ import annotations

from collections.abc import Callable, Mapping
from dataclasses import dataclass, field, replace
from functools import partial
from typing import Any, ClassVar

import numpy as np

from sbml_tpa.arrays import Floats
from sbml_tpa.deadline import current_check
from sbml_tpa.errors import ConvergenceError
from sbml_tpa.results.box import Box
from sbml_tpa.results.joint import Joint
from sbml_tpa.results.layouts.layout import Layout
from sbml_tpa.results.solution import Solution
from sbml_tpa.results.surfaces.computed import Computed
from sbml_tpa.results.surfaces.terms import Term
from sbml_tpa.solvers.amen.method import Amen
from sbml_tpa.solvers.direct.method import Direct
from sbml_tpa.solvers.driver import Driver
from sbml_tpa.solvers.prepare import prepare
from sbml_tpa.solvers.problem import Problem
from sbml_tpa.solvers.run import Run, current_run
from sbml_tpa.solvers.tube.method import Tube
from sbml_tpa.solvers.workers import one_blas_thread

# Solves that are kept, for the next question at the same point.
KEPT_SOLVES = 64
# The time after which a single train is given up.
TRAIN_SECONDS = 600


def solve_as_train(problem: Problem, run: Run | None = None) -> Solution:
    """By the methods that give one train. Without a `run`, within the one that is going on."""
    check = None if run else current_check()
    return Driver(prepare(problem), (Direct, Tube, Amen), run or current_run(), check).solve()


@dataclass(frozen=True, eq=False)
class PointResolver:
    """A `layouts.marginals.Resolver`, by the methods that give a train. `key` names it in a file.

    `problem` has the whole system, the box, and the `tol` of these solves.
    """

    key: ClassVar[str] = "train"
    problem: Problem
    _kept: dict[Any, Layout] = field(default_factory=dict, repr=False)

    @classmethod
    def of(cls, problem: Problem, tol: float) -> PointResolver:
        """For a prepared problem."""
        whole = problem.whole or problem.system
        return cls(replace(problem, system=whole, tol=tol, bounds={}, frozen={}, notes=()))

    def solve(self, problem: Problem) -> Layout:
        """The joint distribution of a problem in which nothing varies."""
        with Run() as run, one_blas_thread():
            return solve_as_train(problem, run).layout

    def at(self, point: Mapping[str, float]) -> Layout:
        return self._keep(point, lambda: self.solve(self.problem.at(point)))

    def term(
        self, statistic: Callable[[Layout], float], box: Box, held: Mapping[str, float]
    ) -> Term:
        # Solves differ by their own errors, which a short step would magnify.
        return Computed(partial(self._at_each, statistic, held), box, step=self.problem.tol**0.5)

    def train(self, held: Mapping[str, float]) -> Joint:
        def solved() -> Layout:
            try:
                with Run(TRAIN_SECONDS) as run, one_blas_thread():
                    return solve_as_train(self.problem.at(held), run).layout
            except ConvergenceError as error:
                raise ConvergenceError(
                    "This needs the joint distribution over the whole box as one tensor train, "
                    f"which is out of reach. Solve over narrower ranges. {error}"
                ) from None

        return self._keep(held, solved).joint_of(())

    def to_json(self) -> dict[str, Any]:
        return {"key": self.key, "tol": self.problem.tol, "seed": self.problem.seed}

    def __reduce__(self) -> tuple[Any, ...]:
        return type(self), (self.problem,)

    def _keep(self, point: Mapping[str, float], solve: Callable[[], Layout]) -> Layout:
        key = tuple(sorted(point.items()))
        self._kept[key] = self._kept.pop(key) if key in self._kept else solve()
        if len(self._kept) > KEPT_SOLVES:
            del self._kept[next(iter(self._kept))]
        return self._kept[key]

    def _at_each(
        self,
        statistic: Callable[[Layout], float],
        held: Mapping[str, float],
        values: Mapping[str, Floats],
    ) -> Floats:
        rows = np.transpose([*values.values()]).tolist()
        points = ({**held, **dict(zip(values, row, strict=True))} for row in rows)
        return np.array([statistic(self.at(point)) for point in points])
