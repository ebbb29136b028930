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
from sbml_tpa.inference.prediction.ladder import MAX_FLOPS, Ladder, Lattices

# The search sees a subsample with this many distinct outcomes. Polishing sees them all.
SEARCH_OUTCOMES = 1000
# Optima of the search this far below the best may yet be in an interval.
NEAR_LOG_LIKELIHOOD = 4.0
# What truncation may change in the log-likelihood, and the most that passes without a warning.
TRUNCATION, _TOLERABLE = 1e-5, 0.05
# The first lattice leaves this much room for the search to move.
_AFFORDABLE_FLOPS = MAX_FLOPS / 4
# A lattice reaches out to this many times the bulk of the cells for outliers, if that is cheap.
_STRETCHES, _BULK = (100, 10, 3, 1), 0.99
_CHEAP_FLOPS = 1e7
# Descents race in rounds of so many steps. One is dropped if, at this many times its last gain,
# it would not catch up with the best.
_ROUND, _ROUNDS, _CATCH_UP = 10, 12, 5.0
_MOST_TIGHTENINGS = 4


class PointObjective:
    """A `search.Objective`."""

    def __init__(self, experiment: Experiment, likelihood: Likelihood) -> None:
        self.experiment, self.likelihood, self.space = experiment, likelihood, likelihood.space
        self.cells, self.rough = likelihood.cells, likelihood.thinned(SEARCH_OUTCOMES)
        self.is_exact = isinstance(likelihood.predictor, Ladder)
        # An error in p moves a difference of log-likelihoods by about this.
        self.noise = (
            0 if self.is_exact else likelihood.predictor.accuracy * math.sqrt(self.cells.size)
        )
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
        """Check the optimum on wider lattices. True if it was wrong, and they are now in use."""
        changed, before = False, self.likelihood(unit[None])[0]
        for _ in range(_MOST_TIGHTENINGS):
            if not self.likelihood.tighten(unit):
                if isinstance(ladder := self.likelihood.predictor, Ladder):
                    self._unsettled = max(self._unsettled, self.cells.size * ladder.cut.max())
                break
            after = self.likelihood(unit[None])[0]
            self._unsettled, before = abs(after - before), after
            if self._unsettled < 100 * TRUNCATION:
                break
            changed = True
        return changed

    def resolution(self, cost: float, rough: bool = False) -> float:
        if not rough:
            return 0.01 + 3 * self.noise
        thinned = self.rough is not self.likelihood
        return NEAR_LOG_LIKELIHOOD + 0.1 * thinned * self.cells.size / math.sqrt(SEARCH_OUTCOMES)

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
        if self._unsettled > _TOLERABLE:
            return [
                "At the best fit the counts spread further than can be solved exactly, so the "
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


def affordable_ladder(experiment: Experiment) -> Ladder | None:
    """Lattices that reach as many of the cells as is affordable, or None if most are beyond."""
    cells, lattices = experiment.cells, experiment.subject.lattices()
    if lattices is None:
        return None
    assert cells is not None
    sizes = np.array(
        [sum(cells.groups[i].cells.sum() for i in own) for own in cells.settings.values()]
    )
    hidden = _hidden_rungs(experiment, lattices)
    for stretch in _STRETCHES:
        reach = {name: _reach(cells, name, stretch) for name in cells.species}
        ladder = Ladder(lattices, reach, sizes, TRUNCATION / cells.size)
        ladder.rungs = np.where(ladder.least > 0, ladder.least, hidden)
        if ladder.flops <= (_CHEAP_FLOPS if stretch > 3 else _AFFORDABLE_FLOPS):
            return ladder
    return None


def _reach(cells: Cells, name: str, stretch: float) -> Floats:
    """For each setting, the largest true count within `stretch` times the bulk of all cells."""
    true = {i: cells.true_counts(g, name) for i, g in enumerate(cells.groups) if name in g.counts}
    counts = np.concatenate(list(true.values()))
    order = np.argsort(counts)
    shares = np.cumsum(np.concatenate([cells.groups[i].cells for i in true])[order])
    bulk = counts[order[np.searchsorted(shares, min(_BULK * shares[-1], shares[-1] - 1))]]
    tops = {i: x[x <= stretch * (bulk + 1)].max(initial=0) for i, x in true.items()}
    return np.array([max(tops.get(i, 0) for i in own) for own in cells.settings.values()])


def _hidden_rungs(experiment: Experiment, lattices: Lattices) -> Floats:
    """A first guess for axes that the counts do not reach, from the model's own values."""
    cells, space = experiment.cells, experiment.space
    assert cells is not None
    lowest = np.zeros(len(lattices.axes), dtype=int)
    seen = lattices.on_axes({name: np.full(1, 1e18) for name in cells.species}, 1)[0] > 0
    if (seen | (lattices.tops(lowest) >= lattices.ceiling)).all():
        return lowest
    setting = next(iter(cells.settings))
    point = {
        **space.point(space.unit(experiment.defaults), setting.label),
        **dict(setting.condition),
    }
    counts = lattices.expected({name: point[name] for name in lattices.system.varied})
    return np.where(seen, 0, lattices.rungs(counts))
