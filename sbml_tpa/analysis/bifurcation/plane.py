"""The number of modes over the plane of two parameters, and the ODE's curves on top of it."""

from __future__ import annotations

from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np
from scipy import ndimage

from sbml_tpa.analysis.bifurcation.ode_curves import OdeCurves, plane_in_words
from sbml_tpa.analysis.bifurcation.result import modes_in_words
from sbml_tpa.analysis.bifurcation.shape import Shapes, Slice
from sbml_tpa.arrays import Flags, Integers
from sbml_tpa.axes.ranges import Range
from sbml_tpa.deferred import pd, xr
from sbml_tpa.display import Display, Tabulated, show, show_values
from sbml_tpa.network.names import unused
from sbml_tpa.plots.parameter_plane import PlaneCurves, draw_plane
from sbml_tpa.plots.style import mark_caveat
from sbml_tpa.results.solution import Solution
from sbml_tpa.results.species import Observable

# The values of each parameter on the grid. Modes are first counted at every fourth.
_GRID, _STRIDE = 41, 4


@dataclass(frozen=True, eq=False, repr=False)
class ModeMap(Tabulated):
    """`modes` is the number of modes of the marginal of `species`, on a grid of two parameters."""

    ranges: Mapping[str, Range]
    held: Mapping[str, float]
    species: tuple[str, ...]
    min_mass: float
    modes: xr.DataArray
    notes: tuple[str, ...]
    caveat: str = ""

    def to_dataframe(self) -> pd.DataFrame:
        """A row for each point of the grid: both parameters, and `modes`."""
        return self.modes.to_dataframe(unused("modes", self.ranges)).reset_index()

    def plot(self, ax: Any = None) -> Any:
        """The number of modes, in shades."""
        axes = [(name, span.low, span.high, span.log) for name, span in self.ranges.items()]
        return self._under(ax, PlaneCurves(axes, [], []))

    def _under(self, ax: Any, curves: PlaneCurves) -> Any:
        ax = draw_plane(ax, curves, self.modes, f"modes of {', '.join(self.species)}")
        return mark_caveat(ax, self.caveat)

    def _display(self) -> Display:
        title = f"Modes of the distribution of {', '.join(self.species)} {self._setting()}"
        return title, self._rows(), ("shape", "where"), self._remarks()

    def _setting(self) -> str:
        return plane_in_words(self.ranges) + f", at {show_values(self.held)}" * bool(self.held)

    def _rows(self) -> list[tuple[object, ...]]:
        numbers, cells = np.unique(self.modes, return_counts=True)
        return [
            (modes_in_words(number), f"{100 * share:.3g}% of the grid")
            for number, share in zip(numbers, cells / self.modes.size, strict=True)
        ]

    def _remarks(self) -> list[str]:
        names = ", ".join(self.species)
        return [f"A mode of {names} counts from a mass of {show(self.min_mass)}.", *self.notes]


@dataclass(frozen=True, eq=False, repr=False)
class PlaneBifurcation(Tabulated):
    """The `deterministic` and the `stochastic` bifurcation diagram of two parameters."""

    deterministic: OdeCurves
    stochastic: ModeMap

    @property
    def parameters(self) -> tuple[str, ...]:
        return tuple(self.stochastic.ranges)

    def plot(self, ax: Any = None) -> Any:
        """The ODE's curves over the number of modes."""
        return self.stochastic._under(ax, self.deterministic._picture())

    def _display(self) -> Display:
        ode, shape = self.deterministic, self.stochastic
        rows = [("ODE", *row) for row in ode._rows()]
        rows += [("stochastic", *row) for row in shape._rows()]
        notes = [f"ODE: {remark}" for remark in ode._remarks()] + shape._remarks()
        return f"Bifurcations {shape._setting()}", rows, ("model", "kind", "where"), notes


def map_modes(
    solution: Solution,
    ode: OdeCurves,
    held: Mapping[str, float],
    species: Sequence[Observable],
    min_mass: float,
    notes: Sequence[str],
) -> ModeMap:
    """Count the modes on a coarse grid, along the ODE's curves, and beside every change."""
    first, second = ode.ranges
    grid = {name: span.from_unit(np.linspace(-1, 1, _GRID)) for name, span in ode.ranges.items()}
    rows = [
        Shapes(Slice(solution, second, {**held, first: value}, species), min_mass)
        for value in grid[first].tolist()
    ]
    wanted = np.zeros((_GRID, _GRID), dtype=bool)
    wanted[::_STRIDE, ::_STRIDE] = True
    for curve in ode.traced:
        units = [s.to_unit(v) for s, v in zip(ode.ranges.values(), curve.values.T, strict=True)]
        wanted[tuple(np.rint((np.array(units) + 1) / 2 * (_GRID - 1)).astype(int))] = True
    counts = fill_regions(lambda i, j: rows[i].count_modes(float(grid[second][j])), wanted)
    if doubtful := sum(len(row.doubtful) for row in rows):
        where = "one point" if doubtful == 1 else f"{doubtful} points"
        notes = [*notes, f"At {where} there may be a further mode, with a dip within the error."]
    modes = xr.DataArray(counts, coords=grid, dims=tuple(grid), name="modes")
    labels = tuple(each.label for each in species)
    return ModeMap(ode.ranges, held, labels, min_mass, modes, tuple(notes), solution.report.caveat)


def fill_regions(count: Callable[[int, int], int], wanted: Flags) -> Integers:
    """`count` on a grid, called where it is `wanted` and then on both sides of every border.

    Each other cell takes the value of the nearest one that was counted.
    """
    values, known = np.zeros(wanted.shape, dtype=int), np.zeros_like(wanted)
    while wanted.any():
        values[wanted] = [count(i, j) for i, j in np.argwhere(wanted)]
        known |= wanted
        values = values[tuple(ndimage.distance_transform_edt(~known, return_indices=True)[1])]
        wanted = ~known & (ndimage.morphological_gradient(values, size=3) > 0)
    return values
