"""The log-likelihood of counted cells from a solution's train, and exactly on its domain."""

import math
from collections.abc import Iterator
from typing import Any

import numpy as np

from sbml_tpa.arrays import Flags, Floats
from sbml_tpa.inference.cells import Cells
from sbml_tpa.inference.exact import FEWEST_SOLVES, Affordable, affordable_lattice
from sbml_tpa.inference.fit.descent import Local
from sbml_tpa.inference.free_parameters import FreeParameters, with_slopes
from sbml_tpa.inference.likelihood import negative_log_likelihood
from sbml_tpa.inference.observation import measured_probabilities
from sbml_tpa.inference.prediction.predictor import SMALLEST
from sbml_tpa.inference.prediction.tabulated import LEAST_ERROR, NOISE_SHARE
from sbml_tpa.results.solution import Solution
from sbml_tpa.results.species import quantities, quantity

# The train is trimmed for the counts at hand, within this share of its own error.
_TRIMMED_SHARE = 0.03
# Points times outcomes in one batch: 4 MB, which stays in the cache.
_BATCH = 500_000
# The lattice is stretched to this many times the solution's domain, or less if that is dear.
_STRETCHES = (30, 4, 1.5, 1)
# A lattice that allows this many solves is not worth shrinking.
_PLENTY = 300


class TrainLikelihood:
    """Quick, and within the solution's error, but blind in the far tails.

    There a probability is lifted smoothly to the level of the train's noise, so that a cell that
    lies far out neither gives NaN nor steers the search.
    """

    def __init__(self, solution: Solution, cells: Cells, space: FreeParameters) -> None:
        self.cells, self.space, self.weights = cells, space, cells.weights
        joint = solution.joint.at(space.held)
        noise = NOISE_SHARE * max(solution.report.error, LEAST_ERROR)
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

    def local(self, units: Floats, _: Any = None) -> Local:
        """A `descent.Model`."""
        logs, scores = zip(
            *(with_slopes(self.log_probabilities, unit) for unit in units), strict=True
        )
        return negative_log_likelihood(self.cells, np.array(logs), np.array(scores))

    def outcomes(self, unit: Floats) -> tuple[Floats, Flags]:
        """log P of each outcome, and whether that is only the floor."""
        logs = self.log_probabilities(unit[None])[0]
        return logs, logs < np.log(2 * self.floor)


def reaching_lattice(
    solution: Solution, cells: Cells, fewest: int = FEWEST_SOLVES
) -> Affordable | None:
    """A lattice that reaches as many of the cells as is affordable."""
    best = None
    for reach in _reaches(solution, cells):
        found = affordable_lattice(solution, reach, len(cells.conditions), fewest)
        if found and (best is None or found.solves >= _PLENTY):
            best = found
        if best and best.solves >= _PLENTY:
            break
    return best


def _reaches(solution: Solution, cells: Cells) -> Iterator[dict[str, int]]:
    """The largest true count to cover for each species: first for all cells, then for fewer."""
    system, last = solution.system, None
    names = dict.fromkeys((*solution.species, *cells.species))
    tops = {name: quantity(system, name).support(solution.joint.bases).stop for name in names}
    for stretch in _STRETCHES:
        reach = {}
        for name in cells.species:
            groups = [group for group in cells.groups if name in group.counts]
            true = np.concatenate([cells.true_counts(group, name) for group in groups])
            reach[name] = math.ceil(true[true <= stretch * tops[name]].max(initial=0))
        # A cell gets far out in one species by way of the others.
        if (excess := max(reach[name] / tops[name] for name in reach)) > 1:
            reach |= {name: math.ceil(excess * tops[name]) for name in system.species}
        if reach != last:
            yield (last := reach)
