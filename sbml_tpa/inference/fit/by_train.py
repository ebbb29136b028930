"""Minus the log-likelihood: searched on a solution's train, and polished by exact solves."""

import math
from functools import cached_property
from typing import Any

import numpy as np

from sbml_tpa.arrays import Flags, Floats
from sbml_tpa.inference.data import spread
from sbml_tpa.inference.design import Information
from sbml_tpa.inference.exact import FEWEST_SOLVES
from sbml_tpa.inference.experiment import Experiment
from sbml_tpa.inference.fit.by_points import NEAR_LOG_LIKELIHOOD, SEARCH_OUTCOMES, solution_doubts
from sbml_tpa.inference.fit.descent import Local, Model, descend, pinning
from sbml_tpa.inference.fit.profile import SOLVES_PER_PARAMETER
from sbml_tpa.inference.fit.search import MOST_CONDITIONS, Optimum
from sbml_tpa.inference.likelihood import Likelihood
from sbml_tpa.inference.prediction.rest import OneLattice
from sbml_tpa.inference.prediction.tabulated import FromSolution
from sbml_tpa.inference.train_likelihood import TrainLikelihood, reaching_lattice


class TrainObjective:
    """A `search.Objective`. `exact` is None if not even a few exact `solves` are affordable."""

    flops = 0.0

    def __init__(self, experiment: Experiment) -> None:
        solution, cells, space = experiment.subject.solution, experiment.cells, experiment.space
        assert solution is not None and cells is not None
        self.experiment, self.solution, self.cells, self.space = experiment, solution, cells, space
        self.train = TrainLikelihood(solution, cells, space)
        few = cells.thinned(SEARCH_OUTCOMES)
        self.rough = self.train if few is cells else TrainLikelihood(solution, few, space)
        self.exact, self.solves = self._exactly(FEWEST_SOLVES)
        # An error in p moves a difference of log-likelihoods by about this.
        self.train_noise = solution.report.error * math.sqrt(cells.size)

    @property
    def is_exact(self) -> bool:
        return self.exact is not None

    @cached_property
    def likelihood(self) -> Likelihood:
        predictor = FromSolution(self.solution, self.cells.species)
        return self.exact or Likelihood(
            self.cells, self.space, predictor, self.solution.system.varied, {}
        )

    def local(self, units: Floats, _: Any = None) -> Local:
        return (self.exact or self.train).local(units)

    def outcomes(self, unit: Floats) -> tuple[Floats, Flags]:
        return (self.exact or self.train).outcomes(unit)

    def insist(self, unit: Floats) -> bool:
        """Overspend on exact solves if the train is blind to a cell here. True if it now does."""
        if self.exact or not self.train.outcomes(unit)[1].any():
            return False
        self.exact, self.solves = self._exactly(fewest=1)
        return self.is_exact

    def affords(self, solves: int) -> bool:
        return self.solves >= solves

    def scan(self, units: Floats) -> Floats:
        return -self.rough(units)

    def explore(self, starts: Floats) -> list[Optimum]:
        units, local = descend(self.rough.local, starts, tolerance=1e-3)
        return list(map(Optimum, units, local.cost))

    def polish(self, start: Floats, pinned: Floats | None = None) -> Optimum:
        dear, spring, units = (
            self.is_exact and not self.affords(100),
            pinning(start, pinned),
            start[None],
        )
        if dear:
            units = descend(self.train.local, units, penalty=spring)[0]
        units, local = descend(self.local, units, penalty=spring, steps=15 if dear else 100)
        return Optimum(units[0], float(local.cost[0]))

    def resolution(self, cost: float, rough: bool = False) -> float:
        if not rough:
            return 0.01 + (0 if self.exact else 3 * self.train_noise)
        subsample = self.cells.size / math.sqrt(SEARCH_OUTCOMES) * (self.rough is not self.train)
        return NEAR_LOG_LIKELIHOOD + 3 * self.train_noise + 0.1 * subsample

    def jacobian(self, unit: Floats) -> tuple[Floats, float]:
        """Capture loses information, but never all of a direction, so it is left out here."""
        blocks, accuracy, conditions = [], 0.0, self.cells.conditions
        for condition in spread(conditions, MOST_CONDITIONS):
            point = {**self.space.point(unit), **condition}
            information = Information(self.solution, point, self.space.names)
            groups = [group for group in self.cells.groups if group.condition == condition]
            blocks += [information.factor(list(group.counts)) for group in groups]
            accuracy = max(accuracy, information.accuracy)
        return np.vstack(blocks), accuracy

    def profile_model(self, unit: Floats) -> Model:
        """If exact solves are dear, the train's cost, with their value and gradient at `unit`."""
        if self.exact is None or self.affords(SOLVES_PER_PARAMETER * self.space.size):
            return self.local
        exact, rough = self.local(unit[None]), self.train.local(unit[None])
        tilt = (exact.gradient - rough.gradient)[0]

        def model(units: Floats, _: Any) -> Local:
            local, shift = self.train.local(units), exact.cost - rough.cost + (units - unit) @ tilt
            return Local(local.cost + shift, local.gradient + tilt, local.curvature)

        return model

    def source(self) -> str:
        if self.exact is None:
            return f"The likelihood is the solution's, good to about {self.train_noise:.1g}."
        if self.affords(SOLVES_PER_PARAMETER * self.space.size):
            return "The likelihood and the intervals come from exact solves."
        return "The likelihood comes from exact solves, and the intervals from the solution."

    def doubts(self) -> list[str]:
        return [] if self.exact else self.train_doubts()

    def train_doubts(self) -> list[str]:
        """Those that arise without exact solves."""
        doubts = solution_doubts(self.solution.report.error, self.cells)
        together = max(len(group.counts) for group in self.cells.groups)
        if len(self.solution.system.species) > 3 and together > 2:
            doubts.append(
                f"The likelihood uses {together} species at once, but tol bounds the error of only "
                "two. Check that the result holds at a smaller tol."
            )
        return doubts

    def _exactly(self, fewest: int) -> tuple[Likelihood | None, int]:
        if (found := reaching_lattice(self.solution, self.cells, fewest)) is None:
            return None, 0
        varied = self.solution.system.varied
        return Likelihood(
            self.cells, self.space, OneLattice(found.lattice), varied, {}
        ), found.solves
