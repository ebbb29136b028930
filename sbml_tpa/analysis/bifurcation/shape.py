"""The shape of one marginal along one parameter: its modes, its crater, and where they change."""

from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass
from functools import cached_property

import numpy as np

from sbml_tpa.arrays import Floats
from sbml_tpa.axes.ranges import Range
from sbml_tpa.results.distribution import Distribution
from sbml_tpa.results.layouts.layout import Layout
from sbml_tpa.results.shape.landscape import landscape
from sbml_tpa.results.shape.topography import find_crater, find_modes
from sbml_tpa.results.solution import Solution
from sbml_tpa.results.species import Observable

# The most cells of a marginal of one, two and three species. Masses are right to about the
# square of a cell's share of the width, and each scan looks at some seventy marginals.
_CELLS = {1: 1_000_000, 2: 100_000, 3: 400_000}
# Changes are bisected to this share of the range, well below what a solve's error moves them.
_LOCATED = 1e-4


@dataclass(frozen=True, eq=False)
class Slice:
    """The marginal of `species` as a function of `parameter`, with the others `held`."""

    solution: Solution
    parameter: str
    held: Mapping[str, float]
    species: Sequence[Observable]

    @property
    def range(self) -> Range:
        return self.solution.parameters[self.parameter]

    def at(self, value: float) -> Distribution:
        layout = self._along.at({self.parameter: value})
        return Distribution(layout, layout.held, self.solution.report.error)

    def table(self, value: float, cells: int | None = None) -> tuple[list[Floats], Floats]:
        """The coordinates and the probability of each cell."""
        part = self.at(value).part([each.label for each in self.species])
        return landscape(*part, cells or _CELLS[len(self.species)])

    @cached_property
    def _along(self) -> Layout:
        return self.solution.layout.at(self.held).marginal(self.species)


class Shapes:
    """The modes and the crater of a `Slice`, each worked out once for a value.

    `doubtful` has the values at which only a large error of the solution hides a further mode.
    """

    def __init__(self, marginal: Slice, min_mass: float) -> None:
        self.marginal, self.min_mass = marginal, min_mass
        self.doubtful: list[float] = []
        self._modes: dict[float, Floats] = {}
        self._craters: dict[float, float] = {}
        self._latest: tuple[float, tuple[list[Floats], Floats]] | None = None

    def modes(self, value: float) -> Floats:
        """A row for each mode: the place of its peak in each species, and then its mass."""
        if value not in self._modes:
            places, table = self._table(value)
            error = self.marginal.solution.report.error
            modes = find_modes(table, min_mass=self.min_mass, error=error)
            if error > self.min_mass:
                sharper = find_modes(table, min_mass=self.min_mass, error=self.min_mass)
                self.doubtful += [value] * (len(sharper) > len(modes))
            rows = [
                [*(axis[i] for axis, i in zip(places, mode.index, strict=True)), mode.mass]
                for mode in modes
            ]
            self._modes[value] = np.reshape(rows, (-1, table.ndim + 1))
        return self._modes[value]

    def crater(self, value: float) -> float:
        """The probability that fills the crater. Only a marginal of two species has one."""
        if len(self.marginal.species) != 2:
            return 0.0
        if value not in self._craters:
            self._craters[value] = find_crater(self._table(value)[1]).mass
        return self._craters[value]

    def count_modes(self, value: float) -> int:
        return len(self.modes(value))

    def count_rings(self, value: float) -> int:
        return int(self.crater(value) >= self.min_mass)

    def _table(self, value: float) -> tuple[list[Floats], Floats]:
        if self._latest is None or self._latest[0] != value:
            self._latest = value, self.marginal.table(value)
        return self._latest[1]


def find_changes(
    count: Callable[[float], int], span: Range, values: Sequence[float]
) -> list[tuple[float, int, int]]:
    """Each (value, count before, count after) between neighbouring `values`, by bisection."""

    def between(low: float, high: float) -> list[tuple[float, int, int]]:
        if count(low) == count(high):
            return []
        ends = span.to_unit([low, high])
        middle = float(span.from_unit(ends.mean()))
        # In a wide linear range, a small value is still located to its own first digits.
        precise = high - low < max(10 * _LOCATED * abs(middle), _LOCATED**2 * (span[1] - span[0]))
        if np.ptp(ends) < 2 * _LOCATED and precise:
            return [(middle, count(low), count(high))]
        return between(low, middle) + between(middle, high)

    return [change for pair in zip(values, values[1:], strict=False) for change in between(*pair)]
