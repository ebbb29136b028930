"""The stochastic bifurcation diagram, and the two diagrams together, as the user gets them."""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import dataclass, replace
from typing import TYPE_CHECKING, Any, ClassVar

import numpy as np

from sbml_tpa.analysis.bifurcation.ode_diagram import OdeBifurcation
from sbml_tpa.analysis.bifurcation.shape import Slice
from sbml_tpa.arrays import Floats
from sbml_tpa.display import html_table, show, show_values, text_table
from sbml_tpa.network.names import unused
from sbml_tpa.plots.bifurcation import Backdrop, Diagram, draw_diagram
from sbml_tpa.plots.style import mark_caveat
from sbml_tpa.results.species import Observable, quantity

if TYPE_CHECKING:
    import pandas as pd

# The picture of the density has so many columns and rows, and leaves out tails of this mass.
_COLUMNS, _ROWS, _TAIL = 121, 400, 5e-4


@dataclass(frozen=True)
class ShapeChange:
    """At the parameter's `value`, the number of "modes" or of "ring"s goes `before` to `after`."""

    kind: str
    value: float
    before: int
    after: int
    # A solve's error moves the later digits of `value`.
    digits: ClassVar[int] = 5

    @property
    def description(self) -> str:
        if self.kind == "ring":
            return "a ring opens" if self.after else "the ring closes"
        return f"{modes_in_words(self.before)} to {modes_in_words(self.after)}"


@dataclass(frozen=True, eq=False)
class StochasticBifurcation:
    """The changes in the shape of one marginal, as the parameter rises.

    At each of `values`, `modes` has a row for each mode (its place in each of `species`, then its
    mass), and `craters` has the probability that fills the crater.
    """

    marginal: Slice
    min_mass: float
    points: tuple[ShapeChange, ...]
    values: Floats
    modes: tuple[Floats, ...]
    craters: Floats
    notes: tuple[str, ...]

    @property
    def parameter(self) -> str:
        return self.marginal.parameter

    @property
    def species(self) -> tuple[str, ...]:
        return tuple(each.label for each in self.marginal.species)

    def to_dataframe(self) -> pd.DataFrame:
        """A row for each mode at each value: the parameter, its place, `mass` and `crater`."""
        import pandas as pd

        names = [self.parameter, *self.species]
        rows = [
            (value, *mode, crater)
            for value, modes, crater in zip(self.values, self.modes, self.craters, strict=True)
            for mode in modes
        ]
        columns = [*names, unused("mass", names), unused("crater", names)]
        return pd.DataFrame(rows, columns=columns)

    def plot(self, ax: Any = None, *, species: str | None = None) -> Any:
        """The density of one species across the range, with the modes and the changes."""
        shown = self._shown(species)
        span = self.marginal.range
        frame = Diagram(self.parameter, (span.low, span.high), span.log, _label(shown), [], [], [])
        ax = draw_diagram(ax, frame, self._backdrop(shown))
        return mark_caveat(ax, self.marginal.solution.report.caveat)

    def __repr__(self) -> str:
        table = [text_table(self._rows(), self._header())] if self.points else []
        return "\n".join([self._title(), *table, *map(show, self._remarks())])

    def _repr_html_(self) -> str:
        return html_table(self._title(), self._rows(), self._header(), self._remarks())

    def _title(self) -> str:
        return show(f"Changes of the distribution of {', '.join(self.species)} {self._setting()}")

    def _setting(self) -> str:
        low, high = self.marginal.range
        held = f", at {show_values(self.marginal.held)}" if self.marginal.held else ""
        return f"in {self.parameter} from {show(low)} to {show(high)}{held}"

    def _header(self) -> tuple[str, ...]:
        return ("kind", self.parameter, "change") if self.points else ()

    def _rows(self) -> list[tuple[object, ...]]:
        return [
            (point.kind, f"{point.value:.{point.digits}g}", point.description)
            for point in self.points
        ]

    def _remarks(self) -> list[str]:
        kinds = {point.kind for point in self.points}
        name = f"The distribution of {', '.join(self.species)}"
        remarks = []
        if "modes" not in kinds:
            remarks.append(f"{name} has {modes_in_words(len(self.modes[0]))} throughout.")
        if len(self.species) == 2 and "ring" not in kinds:
            where = "throughout" if self.craters[0] >= self.min_mass else "nowhere"
            remarks.append(f"{name} is a ring {where}.")
        features = "A mode or a ring" if len(self.species) == 2 else "A mode"
        return [*remarks, f"{features} counts from a mass of {show(self.min_mass)}.", *self.notes]

    def _shown(self, species: str | None) -> Observable:
        label = self.species[0] if species is None else species
        return quantity(self.marginal.solution.system, label)

    def _backdrop(self, shown: Observable) -> Backdrop:
        marginal = replace(self.marginal, species=[shown])
        values = marginal.range.from_unit(np.linspace(-1, 1, _COLUMNS))
        heights, density = _density(marginal, values)
        peaks = []
        if shown.label in self.species:
            column = self.species.index(shown.label)
            # So many dots make a line; more would hide the ODE's.
            stride = max(1, len(self.values) // 32)
            pairs = zip(self.values[::stride], self.modes[::stride], strict=True)
            peaks = [(value, mode[column]) for value, modes in pairs for mode in modes]
        label = "mode" if len(self.species) == 1 else f"mode of {', '.join(self.species)}"
        changes = [(point.kind, point.value) for point in self.points]
        return Backdrop(values, heights, density, peaks, label, changes)


@dataclass(frozen=True, eq=False)
class Bifurcation:
    """The `deterministic` and the `stochastic` bifurcation diagram of one parameter."""

    deterministic: OdeBifurcation
    stochastic: StochasticBifurcation

    @property
    def parameter(self) -> str:
        return self.stochastic.parameter

    def to_dataframe(self) -> pd.DataFrame:
        """The points of both diagrams by rising value: model, kind, value and description."""
        import pandas as pd

        rows = [(model, point.kind, point.value, words) for model, point, words in self._points()]
        return pd.DataFrame(rows, columns=["model", "kind", "value", "description"])

    def plot(self, ax: Any = None, *, species: str | None = None) -> Any:
        """The ODE's branches over the density of one species: by default, the marginal's first."""
        shown, marginal = self.stochastic._shown(species), self.stochastic.marginal
        scale = np.vectorize(lambda v: shown.constant_scale({**marginal.held, self.parameter: v}))
        diagram = self.deterministic._diagram(shown.id, scale)
        backdrop = self.stochastic._backdrop(shown)
        ax = draw_diagram(ax, replace(diagram, label=_label(shown)), backdrop)
        return mark_caveat(ax, marginal.solution.report.caveat)

    def __repr__(self) -> str:
        table = [text_table(self._rows(), self._header())] if self._rows() else []
        return "\n".join([self._title(), *table, *map(show, self._remarks())])

    def _repr_html_(self) -> str:
        return html_table(self._title(), self._rows(), self._header(), self._remarks())

    def _title(self) -> str:
        return show(f"Bifurcations {self.stochastic._setting()}")

    def _header(self) -> tuple[str, ...]:
        return ("model", "kind", self.parameter, "") if self._rows() else ()

    def _points(self) -> list[tuple[str, Any, str]]:
        names = ", ".join(self.stochastic.species)
        rows: list[tuple[str, Any, str]] = [
            ("ODE", p, p.description) for p in self.deterministic.points
        ]
        rows += [("stochastic", p, f"{p.description} in {names}") for p in self.stochastic.points]
        return sorted(rows, key=lambda row: row[1].value)

    def _rows(self) -> Sequence[tuple[object, ...]]:
        return [
            (model, point.kind, f"{point.value:.{point.digits}g}", words)
            for model, point, words in self._points()
        ]

    def _remarks(self) -> list[str]:
        ode = [f"ODE: {remark}" for remark in self.deterministic._remarks()]
        return ode + self.stochastic._remarks()


def _density(marginal: Slice, values: Floats) -> tuple[Floats, Floats]:
    """Heights (rows,), and the density (values, rows) per unit of the species' axis."""
    columns = []
    for value in values:
        (places,), masses = marginal.table(value)
        unit = 1 / marginal.species[0].constant_scale({**marginal.held, marginal.parameter: value})
        half = (places[1] - places[0] if len(places) > 1 else unit) / 2
        edges = np.append(places - half, places[-1] + half)
        columns.append((edges, np.append(0, np.cumsum(masses))))
    ends = np.array([np.interp([_TAIL, 1 - _TAIL], total, edges) for edges, total in columns])
    margin = np.ptp(ends) / 20
    lowest = max(ends.min() - margin, min(edges[0] for edges, _ in columns))
    rows = np.linspace(lowest, ends.max() + margin, _ROWS + 1)
    density = np.array([np.diff(np.interp(rows, edges, total)) for edges, total in columns])
    return (rows[:-1] + rows[1:]) / 2, density / (rows[1] - rows[0])


def _label(species: Observable) -> str:
    return species.label if species.is_concentration else f"{species.label} (molecules)"


def modes_in_words(count: int) -> str:
    return "1 mode" if count == 1 else f"{count} modes"
