"""The three answers on identifiability, as the user gets them."""

from __future__ import annotations

from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass
from functools import cached_property
from itertools import permutations
from typing import Any

import numpy as np

from sbml_tpa.arrays import Floats
from sbml_tpa.deferred import pd
from sbml_tpa.display import Display, Tabulated, show_values
from sbml_tpa.errors import TpaError
from sbml_tpa.inference.flat_directions import flat_moves, verdict
from sbml_tpa.network.names import listed
from sbml_tpa.plots.identifiability import Landscape, draw_landscapes
from sbml_tpa.plots.style import mark_caveat, names_and_axes
from sbml_tpa.plots.surfaces import Scale
from sbml_tpa.results.surfaces.surface import Surface

# A statistic that moves by less than this, when a parameter changes e-fold, does not move at all.
_STILL = 1e-9
_PLOT_POINTS = 121
# Each round of the search for a valley's floor narrows it fourfold.
_ZOOMS = 4


@dataclass(frozen=True, eq=False, repr=False)
class View(Tabulated):
    """What one set of statistics determines, from its `jacobian` in logarithms.

    A singular value counts above `cutoff` times the first, and above the Jacobian's `noise`.
    """

    name: str
    jacobian: Floats  # (statistics, parameters)
    build_landscape: Callable[[], Surface]
    at: Mapping[str, float]  # the value of each of the parameters
    cutoff: float
    noise: float

    @property
    def parameters(self) -> tuple[str, ...]:
        return tuple(self.at)

    @cached_property
    def landscape(self) -> Surface:
        """The distance J over `parameters`."""
        return self.build_landscape()

    @property
    def singular_values(self) -> Floats:
        """One for each parameter, falling."""
        return self._decomposition[0]

    @property
    def rank(self) -> int:
        """How many combinations of the parameters are determined."""
        least = max(self.cutoff * self.singular_values[0], self.noise, _STILL)
        return int((self.singular_values > least).sum())

    @property
    def flat_directions(self) -> Floats:
        """Orthonormal rows, in log parameters, along which the statistics stay the same."""
        return self._decomposition[1][self.rank :]

    @property
    def verdict(self) -> str:
        """Such as "only the ratios of k1, k2, k3 and k4 are determined"."""
        return verdict(self.parameters, self._decomposition[1][: self.rank])

    def plot(self, *parameters: Any, ax: Any = None) -> Any:
        """The landscape over one or two parameters: by default the first two."""
        return _plot([self], parameters, ax)

    @cached_property
    def _decomposition(self) -> tuple[Floats, Floats]:
        size = len(self.parameters)
        padded = np.vstack([self.jacobian, np.zeros((size, size))])
        return np.linalg.svd(padded, full_matrices=False)[1:]

    def _spectrum(self) -> str:
        return ", ".join(f"{value:.3g}" for value in self.singular_values)

    def _display(self) -> Display:
        title = f"{self.name}: rank {self.rank} of {len(self.parameters)}, {self.verdict}"
        moves = [("flat", move) for move in flat_moves(self.parameters, self.flat_directions)]
        return title, [("singular values", self._spectrum()), *moves], (), ()


@dataclass(frozen=True, eq=False, repr=False)
class Identifiability(Tabulated):
    """What counting `species` determines near the point `at`, by three kinds of statistics."""

    at: Mapping[str, float]
    species: tuple[str, ...]
    deterministic: View
    mean_only: View
    stochastic: View
    notes: tuple[str, ...]
    caveat: str = ""

    @property
    def parameters(self) -> tuple[str, ...]:
        return self.stochastic.parameters

    @property
    def views(self) -> dict[str, View]:
        """The three answers, by the name of their attribute."""
        return {name: getattr(self, name) for name in ("deterministic", "mean_only", "stochastic")}

    def to_dataframe(self) -> pd.DataFrame:
        """A row for each of the three: rank, singular values and verdict."""
        rows = [(view.rank, view.singular_values, view.verdict) for view in self.views.values()]
        return pd.DataFrame(rows, list(self.views), ["rank", "singular_values", "verdict"])

    def plot(self, *parameters: Any, ax: Any = None) -> Any:
        """The landscapes over one or two parameters: by default the first two.

        Over two they are three panels side by side, or, on one given `ax`, the stochastic
        landscape with the valleys of the other two drawn over it.
        """
        return mark_caveat(_plot(list(self.views.values()), parameters, ax), self.caveat)

    def _display(self) -> Display:
        title = f"Identifiability from {listed(self.species)} at {show_values(self.at)}"
        rows = [
            (view.name, f"{view.rank} of {len(self.parameters)}", view._spectrum(), view.verdict)
            for view in self.views.values()
        ]
        return title, rows, ("statistics", "rank", "singular values", "verdict"), self.notes


def _plot(views: Sequence[View], arguments: Sequence[Any], ax: Any) -> Any:
    named, ax = names_and_axes(arguments, ax)
    box = views[0].landscape.box
    shown = [box.axis(name).name for name in named] or views[0].parameters[:2]
    if len(shown) > 2 or len(set(shown)) < len(shown):
        raise TpaError(f"Name one or two different parameters to plot, not {', '.join(shown)}.")
    point = views[0].at
    held = {name: value for name, value in point.items() if name not in shown}
    grids = [box.ranges[name].from_unit(np.linspace(-1, 1, _PLOT_POINTS)) for name in shown]
    axes = dict(zip(shown, grids, strict=True))
    landscapes = [
        Landscape(view.name, _tabulated(view.landscape.fixed(held), axes), view.rank, len(point))
        for view in views
    ]
    scales = [Scale(n, grid, box.ranges[n].log) for n, grid in zip(shown, grids, strict=True)]
    return draw_landscapes(ax, scales, landscapes, [point[name] for name in shown])


def _tabulated(landscape: Surface, grids: Mapping[str, Floats]) -> Floats:
    """The values on a grid, with the true floor in the lowest cell of each row and column.

    A valley is often narrower than a cell, and only its floor shows whether it is flat.
    """
    values = landscape(dict(zip(grids, np.ix_(*grids.values()), strict=True)))
    if len(grids) == 1:
        return values
    coarse, lines = np.nan_to_num(values, nan=np.inf), np.arange(_PLOT_POINTS)
    for axis, (across, along) in enumerate(permutations(grids)):
        lowest = coarse.argmin(axis=axis)
        place = lowest.astype(float)
        for zoom in range(_ZOOMS):
            trials = place[:, None] + np.linspace(-1, 1, 9) / 4**zoom
            point = {across: np.interp(trials, lines, grids[across]), along: grids[along][:, None]}
            found = np.nan_to_num(landscape(point), nan=np.inf)
            place = trials[lines, found.argmin(axis=1)]
        floor = np.where(np.isfinite(found.min(axis=1)), found.min(axis=1), np.nan)
        cells = (lowest, lines) if axis == 0 else (lines, lowest)
        values[cells] = np.fmin(values[cells], floor)
    return values
