"""The log-likelihood of counted cells: from the train at many points, or exactly at one."""

import math
from collections.abc import Callable, Iterator, Sequence
from dataclasses import dataclass
from functools import cached_property

import numpy as np

from sbml_tpa.arrays import Flags, Floats
from sbml_tpa.errors import DataError
from sbml_tpa.inference.data import Cells
from sbml_tpa.inference.exact import FEWEST_SOLVES, Affordable, affordable_lattice
from sbml_tpa.inference.fit.descent import Local
from sbml_tpa.inference.free_parameters import FreeParameters, with_slopes
from sbml_tpa.inference.observation import measured_probabilities, observer
from sbml_tpa.results.solution import Solution
from sbml_tpa.results.species import quantities, quantity

# Exact probabilities below this have run out of exponent. Such a cell counts with this value.
SMALLEST = 1e-290
# The train's error, spread evenly over its states, times this, is the least it can tell from zero.
_NOISE_SHARE = 0.1
_LEAST_ERROR = 1e-10
# The train is trimmed for the counts at hand, within this share of its own error.
_TRIMMED_SHARE = 0.03
# Points times outcomes in one batch: 4 MB, which stays in the cache.
_BATCH = 500_000
# The lattice is stretched to this many times the solution's domain, or less if that is dear.
_STRETCHES = (30, 4, 1.5, 1)
# A lattice that allows this many solves is not worth shrinking.
_PLENTY = 300
# A cell is out of place if its log-probability is this far below the median, for each √species,
_SURPRISE = 12.0
# or below this for each species, whatever the others have.
_ABSURD = -30.0


class TrainLikelihood:
    """Quick, and within the solution's error, but blind in the far tails.

    There a probability is lifted smoothly to the level of the train's noise, so that a cell that
    lies far out neither gives NaN nor steers the search.
    """

    def __init__(self, solution: Solution, cells: Cells, space: FreeParameters) -> None:
        self.cells, self.space, self.weights = cells, space, cells.weights
        joint = solution.joint.at(space.held)
        noise = _NOISE_SHARE * max(solution.report.error, _LEAST_ERROR)
        tolerance = _TRIMMED_SHARE * solution.report.error
        self._groups, floors = [], []
        for group in cells.groups:
            part = joint.at(group.condition)
            self._groups.append(
                measured_probabilities(part, group.counts, cells.capture, tolerance)
            )
            sizes = (len(s.support(joint.bases)) for s in quantities(joint.system, group.counts))
            floors.append(np.full(len(group.cells), noise / math.prod(map(float, sizes))))
        self.floor = np.maximum(np.concatenate(floors), math.sqrt(SMALLEST))

    def log_probabilities(self, units: Floats) -> Floats:
        """Of each outcome, at points (n, d): (n, m)."""
        values = self.space.values(units)
        table = np.hstack([np.atleast_2d(group(values)) for group in self._groups])
        np.square(np.maximum(table, 0, out=table), out=table)
        table += self.floor**2
        return np.multiply(np.log(table, out=table), 0.5, out=table)

    def __call__(self, units: Floats, weights: Floats | None = None) -> Floats:
        """The log-likelihood at points (n, d), perhaps with other `weights` of the outcomes."""
        weights = self.weights if weights is None else weights
        step = max(1, _BATCH // len(weights))
        parts = np.split(units, range(step, len(units), step))
        return np.concatenate([self.log_probabilities(part) @ weights for part in parts])

    def scores(self, unit: Floats) -> tuple[Floats, Floats]:
        """log p (m,) and its derivatives (d, m) in the cube's coordinates."""
        return with_slopes(self.log_probabilities, unit)

    def local(self, unit: Floats) -> Local:
        return _local(self.weights, *self.scores(unit))

    def unresolved(self, log_probabilities: Floats) -> Flags:
        """Which outcomes have a probability that is only the floor."""
        return log_probabilities < np.log(2 * self.floor)


@dataclass(frozen=True, eq=False)
class ExactLikelihood:
    """From the master equation on a lattice, with a small relative error even in the tails."""

    cells: Cells
    space: FreeParameters
    budget: Affordable
    observers: Sequence[Callable[[Floats], Floats]]

    @cached_property
    def weights(self) -> Floats:
        return self.cells.weights

    def log_probabilities(self, unit: Floats) -> Floats:
        """Of each outcome, at one point: (m,)."""
        return np.log(np.maximum(self._observed(unit, self.budget.lattice.solve), SMALLEST))

    def scores(self, unit: Floats) -> tuple[Floats, Floats]:
        """log p (m,) and its derivatives (d, m) in the cube's coordinates."""

        def solve(values: dict[str, float]) -> Floats:
            return np.vstack(self.budget.lattice.tangent(values, self.space.names)).T

        table = self._observed(unit, solve).T
        p = np.maximum(table[0], SMALLEST)
        slopes = np.where(p > SMALLEST, table[1:], 0) / p
        return np.log(p), slopes * self.space.log_slopes(unit)[:, None]

    def local(self, unit: Floats) -> Local:
        return _local(self.weights, *self.scores(unit))

    def unresolved(self, log_probabilities: Floats) -> Flags:
        return log_probabilities < math.log(2 * SMALLEST)

    def _observed(self, unit: Floats, solve: Callable[[dict[str, float]], Floats]) -> Floats:
        point, parts, condition = self.space.point(unit), [], None
        for group, observe in zip(self.cells.groups, self.observers, strict=True):
            if group.condition != condition:
                condition = group.condition
                states = solve({**point, **condition})
            parts.append(observe(states))
        return np.concatenate(parts)


def exact_likelihood(
    solution: Solution, cells: Cells, space: FreeParameters, fewest: int = FEWEST_SOLVES
) -> ExactLikelihood | None:
    """The exact likelihood, on a lattice that reaches as many of the cells as is affordable."""
    best = None
    for reach in _reaches(solution, cells):
        found = affordable_lattice(solution, reach, len(cells.conditions), fewest)
        if found and (best is None or found.solves >= _PLENTY):
            best = found
        if best and best.solves >= _PLENTY:
            break
    if best is None:
        return None
    observers = []
    for group in cells.groups:
        if (observe := observer(best.lattice.counts, group.counts, cells.capture)) is None:
            return None
        observers.append(observe)
    return ExactLikelihood(cells, space, best, observers)


def outlier_warnings(
    likelihood: TrainLikelihood | ExactLikelihood, log_probabilities: Floats
) -> list[str]:
    """Name the cells that the model can hardly produce where it fits best."""
    cells, weights = likelihood.cells, likelihood.weights
    order = np.argsort(log_probabilities)
    median = log_probabilities[order[np.searchsorted(np.cumsum(weights[order]), cells.size / 2)]]
    usual = median - math.log(cells.size) - _SURPRISE * math.sqrt(len(cells.species))
    lost = likelihood.unresolved(log_probabilities)
    rare = ~lost & (log_probabilities < max(usual, _ABSURD * len(cells.species)))

    def named(chosen: Flags) -> str:
        first = order[chosen[order]][:3]
        rest = round(weights[chosen].sum()) - len(first)
        return "; ".join(map(cells.describe, first)) + (f"; and {rest:,} more" if rest else "")

    if lost.all():
        raise DataError(
            f"The model can produce none of the cells anywhere in the box: {named(lost)}. Check "
            "that the columns are molecule counts of these species, or solve with other ranges."
        )
    found = []
    if rare.any():
        found.append(
            f"The model can hardly produce {named(rare)}. Such cells pull hard on the estimate: "
            "check them, and remove those that are errors of measurement."
        )
    if lost.any():
        found.append(
            f"The model can hardly produce {named(lost)}. The probability is too small to "
            "compute, so such cells do not move the estimate, and the log-likelihood is only an "
            "upper bound. Check them, and remove those that are errors of measurement."
        )
    return found


def _reaches(solution: Solution, cells: Cells) -> Iterator[dict[str, int]]:
    """The largest true count to cover for each species: first for all cells, then for fewer."""
    system, last = solution.system, None
    names = dict.fromkeys((*solution.species, *cells.species))
    tops = {name: quantity(system, name).support(solution.joint.bases).stop for name in names}
    for stretch in _STRETCHES:
        reach = {}
        for name in cells.species:
            counts, efficiency = cells.observed([name])[0][0], cells.capture.get(name, 1.0)
            # Six standard deviations of the count that was there, given the one that was seen.
            true = (counts + 6 * np.sqrt(counts * (1 - efficiency))) / efficiency
            reach[name] = math.ceil(true[true <= stretch * tops[name]].max(initial=0))
        # A cell gets far out in one species by way of the others.
        if (excess := max(reach[name] / tops[name] for name in reach)) > 1:
            reach |= {name: math.ceil(excess * tops[name]) for name in system.species}
        if reach != last:
            yield (last := reach)


def _local(weights: Floats, log_probabilities: Floats, scores: Floats) -> Local:
    """Minus the log-likelihood, with the outer product of the scores as its curvature."""
    cost = -float(log_probabilities @ weights)
    return Local(cost, -scores @ weights, (scores * weights) @ scores.T)
