"""Minus the log-likelihood, solved only where the search goes."""

import math

import numpy as np

from sbml_tpa.arrays import Flags, Floats
from sbml_tpa.inference.cells import Cells
from sbml_tpa.inference.experiment import Experiment
from sbml_tpa.inference.fit.descent import Local, Model, descend, pinning
from sbml_tpa.inference.fit.search import Optimum
from sbml_tpa.inference.information import information_rows
from sbml_tpa.inference.likelihood import Likelihood
from sbml_tpa.inference.prediction.ladder import Ladder
from sbml_tpa.inference.prediction.tabulated import FromSolution

# The search sees a subsample with this many distinct outcomes. Polishing sees them all.
SEARCH_OUTCOMES = 1000
# Optima of the search this far below the best may yet be in an interval.
NEAR_LOG_LIKELIHOOD = 4.0
# The most that finer solves may change in the log-likelihood without a warning.
_TOLERABLE = 0.05
# Descents race in rounds of so many steps. One is dropped if, at this many times its last gain,
# it would not catch up with the best.
_ROUND, _ROUNDS, _CATCH_UP = 10, 12, 5.0
# Finer solves are taken up, at most so often, while they change the log-likelihood by more than
# this; or by more than the usual noise, if they cost so many operations.
_MOST_TIGHTENINGS, _NEGLIGIBLE, _CHEAP_FLOPS = 4, 2e-3, 3e7


class PointObjective:
    """A `search.Objective`."""

    def __init__(self, experiment: Experiment, likelihood: Likelihood) -> None:
        self.experiment, self.likelihood, self.space = experiment, likelihood, likelihood.space
        self.cells, self.is_exact = (
            likelihood.cells,
            not isinstance(likelihood.predictor, FromSolution),
        )
        # Counts cost next to nothing beside the solve, however many they are.
        costly = any(group.readings or group.capture for group in self.cells.groups)
        few = self.cells.thinned(SEARCH_OUTCOMES * (1 if costly else 20))
        self.rough, self._thinned = (
            likelihood.with_parts(few, likelihood.predictor.loosened()),
            few is not self.cells,
        )
        if (
            isinstance(found := likelihood.predictor, FromSolution)
            and len(found.species) > 1
            and not costly
        ):
            # A solution looks up one species, where it may have to solve for several together.
            marginals = FromSolution(found.solution, found.species, apart=True)
            self.rough = likelihood.with_parts(self.cells.apart(), marginals)
        # An error in p moves a difference of log-likelihoods by about this.
        self.noise = likelihood.predictor.error * math.sqrt(self.cells.size)
        self._unsettled = 0.0

    @property
    def flops(self) -> float:
        return self.rough.flops

    def scan(self, units: Floats) -> Floats:
        return -self.rough(units, rough=True)

    def explore(self, starts: Floats) -> list[Optimum]:
        units, local = starts.copy(), self.rough.local(starts)
        rows = np.arange(len(units))
        for _ in range(_ROUNDS):
            before = local.cost[rows]
            units[rows], local[rows] = descend(
                self.rough.local, units[rows], known=local[rows], tolerance=1e-3, steps=_ROUND
            )
            gains, behind = before - local.cost[rows], local.cost[rows] - local.cost.min()
            rows = rows[(gains > 1e-2) & (_CATCH_UP * gains > behind - NEAR_LOG_LIKELIHOOD)]
            if not len(rows):
                break
        return list(map(Optimum, units, local.cost))

    def polish(self, start: Floats, pinned: Floats | None = None) -> Optimum:
        tolerance = max(1e-7, self.noise / 100)
        units, local = descend(
            self.likelihood.local, start[None], penalty=pinning(start, pinned), tolerance=tolerance
        )
        return Optimum(units[0], float(local.cost[0]))

    def insist(self, unit: Floats) -> bool:
        """Check the optimum by finer solves. True if it was wrong, and they are now in use."""
        changed, before = False, self.likelihood(unit[None])[0]
        for _ in range(_MOST_TIGHTENINGS):
            if (finer := self.likelihood.tightened(unit)) is None:
                if isinstance(ladder := self.likelihood.predictor, Ladder):
                    self._unsettled = max(self._unsettled, self.cells.size * ladder.cut.max())
                break
            after = finer(unit[None])[0]
            self._unsettled, before = abs(after - before), after
            cheap = finer.flops < _CHEAP_FLOPS
            if self._unsettled < (_NEGLIGIBLE if cheap else max(_NEGLIGIBLE, 4 * self.noise)):
                break
            self.likelihood, changed = finer, True
        return changed

    def resolution(self, cost: float, rough: bool = False) -> float:
        if not rough:
            return 0.01 + 3 * self.noise
        return NEAR_LOG_LIKELIHOOD + 0.1 * self._thinned * self.cells.size / math.sqrt(
            SEARCH_OUTCOMES
        )

    def jacobian(self, unit: Floats) -> tuple[Floats, float]:
        return information_rows(self.likelihood, unit), self.likelihood.predictor.accuracy

    def local(self, units: Floats, _: object = None) -> Local:
        return self.likelihood.local(units)

    def profile_model(self, unit: Floats) -> Model:
        return self.local

    def outcomes(self, unit: Floats) -> tuple[Floats, Flags]:
        """log P of each outcome, and whether that is too small to compute."""
        return self.likelihood.outcomes(unit)

    def source(self) -> str:
        if self.is_exact:
            return f"The likelihood and the intervals come from {self.likelihood.predictor.source}."
        return f"The likelihood is the solution's, good to about {self.noise:.1g}."

    def doubts(self) -> list[str]:
        if self._unsettled > max(_TOLERABLE, 4 * self.noise):
            return [
                "At the best fit the distribution cannot be solved as finely as needed, so the "
                f"log-likelihood may be off by {self._unsettled:.1g} or more. Narrow the ranges, "
                "or solve over them and fit the solution."
            ]
        solution = self.experiment.subject.solution
        return (
            []
            if self.is_exact or not solution
            else solution_doubts(solution.report.error, self.cells)
        )


def solution_doubts(error: float, cells: Cells) -> list[str]:
    """A warning if, without exact solves, a solution's error is too large for these data."""
    tolerable = 0.5 / math.sqrt(cells.size)
    if error <= tolerable:
        return []
    return [
        f"Exact solves cost too much here, and {cells.size:,} cells resolve more than the "
        f"solution's error, {error:.2g}. Solve again with tol={tolerable:.1g} or less."
    ]
