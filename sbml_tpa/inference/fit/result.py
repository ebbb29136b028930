"""The result of `fit`."""

import math
from collections.abc import Mapping
from dataclasses import dataclass, field
from typing import Any

import numpy as np

from sbml_tpa.adapters.assign import assign_parameters
from sbml_tpa.arrays import Floats
from sbml_tpa.display import html_table, show, show_values, text_table
from sbml_tpa.dynamics.ode import Ode
from sbml_tpa.dynamics.steady_states import steady_states
from sbml_tpa.errors import TpaError
from sbml_tpa.inference.data import Cells, spread
from sbml_tpa.inference.observation import MAX_PAIRS, capture_chances
from sbml_tpa.network.sums import on_axes
from sbml_tpa.plots.fit import Comparison, draw_fit
from sbml_tpa.plots.style import COLOURS, names_and_axes
from sbml_tpa.results.solution import Solution
from sbml_tpa.results.species import quantities

_TITLES = {
    "likelihood": "Maximum-likelihood fit",
    "moments": "Moment fit",
    "ode": "Fit of the ODE's steady state",
}
# A picture leaves out this much of the model's tails, and any cell further out than that again.
_TAIL = 1e-4


@dataclass(frozen=True, eq=False, repr=False)
class Fit:
    """`parameters` has the estimates of the `free` parameters, and the values that were held.

    A likelihood fit has `log_likelihood`, `aic`, and `intervals`: the 95% profile-likelihood
    interval (low, high) of each free parameter, infinite at an end that the data leave open.
    The others have the `distance` J and the `comparison` (moment, data, model) that it sums, and
    an ODE fit says whether its steady state is `stable`. What does not apply is None or empty.
    """

    solution: Solution
    cells: Cells | None
    objective: str
    parameters: dict[str, float]
    free: tuple[str, ...]
    unique: bool
    warnings: tuple[str, ...]
    notes: tuple[str, ...] = ()
    log_likelihood: float | None = None
    intervals: dict[str, tuple[float, float]] = field(default_factory=dict)
    distance: float | None = None
    comparison: tuple[tuple[str, float, float], ...] = ()
    stable: bool | None = None

    def __post_init__(self) -> None:
        for key in ("parameters", "intervals"):
            object.__setattr__(self, key, self.solution.box.aliases.indexable(getattr(self, key)))

    @property
    def aic(self) -> float | None:
        """Akaike's criterion, 2 · (free parameters − log-likelihood). Less is better."""
        return None if self.log_likelihood is None else 2 * (len(self.free) - self.log_likelihood)

    def apply_to(self, model: Any) -> None:
        """Make a Tellurium model the fitted one: `parameters`, and all else that `load` set."""
        assign_parameters(model, self.solution.network, self.parameters)

    def to_dict(self) -> dict[str, Any]:
        """Plain data, fit for `json.dumps`. An open end is None."""
        keys = ("objective", "parameters", "log_likelihood", "aic", "distance", "unique", "stable")
        return {
            **{key: getattr(self, key) for key in keys},
            "intervals": {
                name: [end if math.isfinite(end) else None for end in ends]
                for name, ends in self.intervals.items()
            },
            "cells": self.cells.size if self.cells else None,
            "warnings": list(self.warnings),
            "notes": list(self.notes),
        }

    def plot(self, *species: Any, ax: Any = None) -> Any:
        """The fitted distribution over the data's histogram, with the ODE's steady states.

        Each species gets a panel, unless `ax` is one axes, which they then share.
        """
        names, ax = names_and_axes(species, ax)
        counted = self.cells.species if self.cells else self.solution.species[:6]
        shown = quantities(self.solution.system, names or self.solution.box.aliases.titles(counted))
        if any(each.is_concentration for each in shown):
            raise TpaError("A fit is drawn in counts. Name the species without brackets.")
        conditions = spread(self.cells.conditions, len(COLOURS)) if self.cells else [{}]
        panels = {s.label: [self._compared(s.id, each) for each in conditions] for s in shown}
        return draw_fit(panels, ax)

    def __repr__(self) -> str:
        parts = [self._title(), text_table(*self._table())]
        if self.comparison:
            parts.append(text_table(self.comparison, ("moment", "data", "model")))
        return "\n".join([*parts, *map(show, (*self.warnings, *self.notes))])

    def _repr_html_(self) -> str:
        html = html_table(self._title(), *self._table(), (*self.warnings, *self.notes))
        if self.comparison:
            html += html_table("Moments", self.comparison, ("moment", "data", "model"))
        return html

    def _title(self) -> str:
        cells = f" to {self.cells.size:,} cells" if self.cells else ""
        if self.log_likelihood is None:
            return f"{_TITLES[self.objective]}{cells}: J = {self.distance:.3g}"
        scores = f"log-likelihood {self.log_likelihood:.3f}, AIC {self.aic:.2f}"
        return f"{_TITLES[self.objective]}{cells}: {scores}"

    def _table(self) -> tuple[list[tuple[Any, ...]], tuple[str, ...]]:
        rows = []
        for name, value in self.parameters.items():
            ends = [
                f"{e:.5g}" if math.isfinite(e) else "open" for e in self.intervals.get(name, ())
            ]
            words = "open at both ends" if ends == ["open"] * 2 else " to ".join(ends)
            rows.append(
                (
                    *self.solution.box.aliases.titles([name]),
                    value,
                    words if name in self.free else "held",
                )
            )
        return rows, ("parameter", "estimate", "95% interval" if self.intervals else "")

    def _compared(self, name: str, condition: Mapping[str, float]) -> Comparison:
        point = {**self.parameters, **condition}
        marginal = self.solution.at(point).marginal(name)
        counts, p = marginal[name].to_numpy(), marginal.to_numpy()
        cumulative = np.cumsum(p)
        kept = (cumulative > _TAIL) & (cumulative - p < 1 - _TAIL)
        counts, p = counts[kept], p[kept]
        efficiency = self.cells.capture.get(name, 1.0) if self.cells else 1.0
        if efficiency < 1:
            counts, p = _captured(counts, p, efficiency)
        ode, form = Ode(self.solution.system), on_axes(self.solution.system, name)
        weights = np.array([form.weights.get(axis, 0) for axis in ode.system.species])
        rests = [
            (efficiency * (form.total + weights @ state.counts), state.stable)
            for state in steady_states(ode, point)
        ]
        seen, cells = (
            self.cells.observed([name], condition)
            if self.cells
            else (np.zeros((1, 0)), np.zeros(0))
        )
        return Comparison(show_values(condition), counts, p, seen[0], cells, rests)


def _captured(counts: Floats, p: Floats, efficiency: float) -> tuple[Floats, Floats]:
    """The distribution of what is counted, on the range that holds it."""
    ends = efficiency * counts[[0, -1]]
    low, high = ends + np.array([-2, 2]) * (1 + np.sqrt(ends))
    seen = np.arange(max(int(low), 0), int(high) + 1)
    parts = np.array_split(seen, 1 + 10 * len(seen) * len(counts) // MAX_PAIRS)
    return seen, np.concatenate([capture_chances(part, counts, efficiency) @ p for part in parts])
