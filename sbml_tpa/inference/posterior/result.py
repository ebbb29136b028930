"""The result of `posterior`."""

from __future__ import annotations

from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass
from functools import cached_property
from typing import Any

import numpy as np

from sbml_tpa.arrays import Floats
from sbml_tpa.axes.ranges import Range
from sbml_tpa.deferred import pd, xr
from sbml_tpa.display import Display, Tabulated, show_values
from sbml_tpa.errors import TpaError
from sbml_tpa.inference.free_parameters import FreeParameters
from sbml_tpa.inference.posterior.mixture import LogDensity, Weighted
from sbml_tpa.network.names import suggestion
from sbml_tpa.plots.posterior import HistogramAxis, draw_corner
from sbml_tpa.plots.style import names_and_axes
from sbml_tpa.results.box import as_number, as_whole
from sbml_tpa.results.tables import MAX_CELLS

# Rejection sampling caps the weights where that takes this much off the posterior.
_CAPPED_MASS = 1e-3
_MOST_AT_ONCE = 200_000
# A marginal's grid leaves out this much at each end.
_TAIL = 2e-4


@dataclass(frozen=True, eq=False, repr=False)
class Posterior(Tabulated):
    """The posterior of the free parameters. Its summaries come from weighted draws."""

    space: FreeParameters
    ranges: Mapping[str, Range]
    cells: int
    density: LogDensity | None
    drawn: Weighted
    warnings: tuple[str, ...]
    notes: tuple[str, ...]

    @property
    def log_evidence(self) -> float:
        """ln ∫ likelihood · prior dk. The difference between two models is the log Bayes factor."""
        return self.drawn.log_integral

    @property
    def effective_samples(self) -> float:
        """The summaries are as accurate as those of this many independent samples, or more so."""
        return self.drawn.effective

    @property
    def mean(self) -> dict[str, float]:
        return self._each(lambda _, column: float(self.drawn.weights @ column))

    @property
    def std(self) -> dict[str, float]:
        weights, means = self.drawn.weights, self.mean
        return self._each(lambda name, column: float(weights @ (column - means[name]) ** 2) ** 0.5)

    @cached_property
    def intervals(self) -> dict[str, tuple[float, float]]:
        """The central 95% credible interval of each parameter."""
        return self.credible(0.95)

    def credible(self, level: float) -> dict[str, tuple[float, float]]:
        """The intervals that leave (1 − level) / 2 of the probability on each side."""
        level = as_number(level, "level")
        if not 0 < level < 1:
            raise TpaError(f"level is {level:g}. Give a probability between 0 and 1, such as 0.95.")
        return self._each(lambda _, column: self._ends(column, (1 - level) / 2))

    def sample(self, n: int, seed: Any = None) -> pd.DataFrame:
        """`n` independent draws, one row each, by rejection from the fitted proposal.

        Where each would take a costly solve, they are picked from the weighted draws instead.
        """
        n, size = as_whole(n, "The number of samples", least=0), self.space.size
        if n * size > MAX_CELLS:
            raise TpaError(f"{n:,} samples are too many to hold. Draw them in batches.")
        try:
            rng = np.random.default_rng(seed)
        except (TypeError, ValueError):
            raise TpaError(f"The seed must be a whole number from 0 on, not {seed!r}.") from None
        if self.density is None:
            return pd.DataFrame(
                self.space.values(rng.choice(self.drawn.units, n, p=self.drawn.weights))
            )
        proposal, kept, missing = self.drawn.proposal, [np.zeros((0, size))], n
        rate = np.exp(self.log_evidence - self._log_cap)
        while missing > 0:
            tries = min(int(1.1 * missing / rate) + 100, _MOST_AT_ONCE)
            units = proposal.draw(rng.random((tries, 1 + size)))
            log_chances = self.density(units) - proposal.log_density(units) - self._log_cap
            kept.append(units[-rng.exponential(size=len(units)) < log_chances])
            missing -= len(kept[-1])
        return pd.DataFrame(self.space.values(np.vstack(kept)[:n]))

    def marginal(self, *parameters: str, bins: int = 40) -> xr.DataArray:
        """The probability of each cell of a grid over the bulk of the posterior; they sum to 1.

        The cells are equal, in the logarithm for a `LogRange`, and labelled by their middles.
        """
        names, bins = self._chosen(parameters), as_whole(bins, "`bins`", least=1)
        if bins ** len(names) > MAX_CELLS:
            raise TpaError(
                "That grid is too large to hold. Name fewer parameters, or lower `bins`."
            )
        units, edges = self._gridded(names, bins)
        table = np.histogramdd(units, edges, weights=self.drawn.weights)[0]
        middles = {
            name: self.ranges[name].from_unit((ends[1:] + ends[:-1]) / 2)
            for name, ends in zip(names, edges, strict=True)
        }
        return xr.DataArray(table / table.sum(), coords=middles, dims=names, name="probability")

    def plot(self, *parameters: Any, ax: Any = None) -> Any:
        """A corner plot: each marginal with its interval, and each pair's 50% and 95% regions."""
        given, ax = names_and_axes(parameters, ax)
        names = self._chosen(given)
        scales = []
        for name, ends in zip(names, self._gridded(names, 48)[1], strict=True):
            span, (title,) = self.ranges[name], self.space.aliases.titles([name])
            scales.append(
                HistogramAxis(title, span.from_unit(ends), span.log, self.intervals[name])
            )
        return draw_corner(scales, [self._values[name] for name in names], self.drawn.weights, ax)

    def _display(self) -> Display:
        titles = self.space.aliases.titles(self.intervals)
        held = f", at {show_values(self.space.held)}" if self.space.held else ""
        title = f"Posterior from {self.cells:,} cells{held}: log-evidence {self.log_evidence:.2f}"
        means, spreads = self.mean, self.std
        rows = [
            (title, f"{means[name]:.5g}", f"{spreads[name]:.3g}", f"{low:.5g} to {high:.5g}")
            for title, (name, (low, high)) in zip(titles, self.intervals.items(), strict=True)
        ]
        header = ("parameter", "mean", "standard deviation", "95% interval")
        return title, rows, header, (*self.warnings, *self.notes)

    @cached_property
    def _values(self) -> dict[str, Floats]:
        return self.space.values(self.drawn.units)

    @cached_property
    def _log_cap(self) -> float:
        order = np.argsort(-self.drawn.log_weights)
        weights = self.drawn.weights[order]
        above = np.cumsum(weights) - weights * np.arange(1, len(weights) + 1)
        return float(self.drawn.log_weights[order[np.searchsorted(above, _CAPPED_MASS) - 1]])

    def _each(self, summary: Callable[[str, Floats], Any]) -> dict[str, Any]:
        return self.space.aliases.indexable({n: summary(n, x) for n, x in self._values.items()})

    def _ends(self, column: Floats, tail: float) -> tuple[float, float]:
        order = np.argsort(column)
        weights = self.drawn.weights[order]
        low, high = np.interp([tail, 1 - tail], np.cumsum(weights) - weights / 2, column[order])
        return float(low), float(high)

    def _gridded(self, names: Sequence[str], bins: int) -> tuple[Floats, list[Floats]]:
        units = np.column_stack([self.ranges[name].to_unit(self._values[name]) for name in names])
        return units, [np.linspace(*self._ends(column, _TAIL), bins + 1) for column in units.T]

    def _chosen(self, given: Sequence[Any]) -> tuple[str, ...]:
        given = [self.space.aliases.id_of(name, self.space.names) for name in given]
        for name in given:
            if name not in self.space.names:
                raise TpaError(
                    f"{name!r} is not a free parameter.{suggestion(name, self.space.names)} "
                    f"The free ones are {', '.join(self.space.names)}."
                )
        return tuple(dict.fromkeys(given)) or self.space.names
