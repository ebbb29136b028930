"""p from a solution of any layout, for models whose master equation is too large to solve again."""

import math
from collections.abc import Iterator, Mapping, Sequence

import numpy as np

from sbml_tpa.arrays import Floats, Integers
from sbml_tpa.inference.prediction.predictor import Prediction, Predictor, StateCounts
from sbml_tpa.results.distribution import Distribution
from sbml_tpa.results.solution import Solution

# A solution's error, spread evenly over its states, times this, is the least it can tell from zero.
NOISE_SHARE = 0.1
LEAST_ERROR = 1e-10
# A look-up takes as long as this many floating-point operations.
_LOOK_UP_FLOPS = 2e7


class FromSolution(Predictor):
    """The joint marginal of `species`, with central differences for its derivatives.

    `apart`, it is the marginal of one after another instead, with the count -1 for the others.
    """

    source = "the solution"

    def __init__(self, solution: Solution, species: Sequence[str], apart: bool = False) -> None:
        self.solution, self.species = solution, list(species)
        self._sets = [[name] for name in species] if apart else [self.species]
        self.error = self.accuracy = max(solution.report.error, LEAST_ERROR)
        self.flops = _LOOK_UP_FLOPS * (1 + 2 * len(solution.parameters))
        # In the cube. A short step would magnify the errors by which two answers differ.
        self._step = 0.1 * math.sqrt(self.accuracy)

    def predict(
        self,
        values: Mapping[str, Floats],
        names: Sequence[str],
        times: Sequence[float],
        askers: Integers,
        rough: bool = False,
    ) -> Iterator[Prediction]:
        ranges = self.solution.parameters
        for row in range(len(askers)):
            point = {name: float(column[row]) for name, column in values.items()}
            points, scales = [point], []
            for name in names:
                span = ranges[name]
                ends = np.clip(span.to_unit(point[name]) + self._step * np.array([1, -1]), -1, 1)
                points += [{**point, name: float(value)} for value in span.from_unit(ends)]
                scales.append(point[name] * span.unit_slope(point[name]) / (ends[0] - ends[1]))
            moments = [{"time": time} for time in times] if "time" in ranges else [{}]
            counts, p = self._marginals([{**each, **when} for when in moments for each in points])
            p = p.reshape(len(moments), len(points), -1)
            slopes = (p[:, 1::2] - p[:, 2::2]) * np.reshape(scales, (-1, 1))
            states = StateCounts(counts, NOISE_SHARE * self.accuracy / p.shape[2])
            table = np.concatenate([np.maximum(p[:, :1], 0), slopes], axis=1)
            yield Prediction(np.array([row]), states, table[None])

    def _marginals(self, points: list[dict[str, float]]) -> tuple[dict[str, Integers], Floats]:
        distributions = [self.solution.at(point) for point in points]
        parts = [self._marginal(distributions, species) for species in self._sets]
        counts = {
            name: np.concatenate([own.get(name, np.full(p.shape[1], -1)) for own, p in parts])
            for name in self.species
        }
        return counts, np.hstack([p for _, p in parts])

    @staticmethod
    def _marginal(
        distributions: list[Distribution], species: list[str]
    ) -> tuple[dict[str, Integers], Floats]:
        """On the counts that any of them has."""
        found = [each.marginal(*species) for each in distributions]
        own = [[each[name].to_numpy().astype(np.int64) for name in species] for each in found]
        axes = [np.unique(np.concatenate(counts)) for counts in zip(*own, strict=True)]
        table = np.zeros((len(found), *map(len, axes)))
        for row, each, counts in zip(table, found, own, strict=True):
            row[np.ix_(*map(np.searchsorted, axes, counts))] = each.to_numpy()
        grids = (grid.ravel() for grid in np.meshgrid(*axes, indexing="ij"))
        return dict(zip(species, grids, strict=True)), table.reshape(len(found), -1)
