"""The result of `fit`."""

from __future__ import annotations

import math
from dataclasses import dataclass
from typing import Any

from sbml_tpa.adapters.assign import assign_parameters
from sbml_tpa.deferred import pd
from sbml_tpa.display import html_table, show, text_table
from sbml_tpa.errors import TpaError
from sbml_tpa.inference.cells import Cells
from sbml_tpa.inference.experiment import Experiment
from sbml_tpa.inference.fit import panels
from sbml_tpa.inference.fit.curve import Profile, interval_words, profile_of
from sbml_tpa.inference.fit.goodness import Goodness, goodness_at
from sbml_tpa.inference.fit.maximum import Interval, Maximum
from sbml_tpa.plots.fit import draw_fit
from sbml_tpa.plots.style import names_and_axes
from sbml_tpa.results.solution import Solution
from sbml_tpa.results.species import quantity, species_of

_TITLES = {
    "likelihood": "Maximum-likelihood fit",
    "moments": "Moment fit",
    "ode": "Fit of the ODE's steady state",
}


@dataclass(frozen=True, eq=False, repr=False)
class Fit:
    """`parameters` has the estimates of the `free` parameters, and the values that were held.

    A likelihood fit has `log_likelihood`, `aic` and `intervals`. The others have the `distance` J
    and the `comparison` (moment, data, model) that it sums, and an ODE fit says whether its steady
    state is `stable`. What does not apply is None or empty. Showing a fit computes its intervals
    only if they are `quick`.
    """

    experiment: Experiment
    objective: str
    parameters: dict[str, float]
    unique: bool
    warnings: tuple[str, ...]
    remarks: tuple[str, ...] = ()
    log_likelihood: float | None = None
    maximum: Maximum | None = None
    quick: bool = True
    distance: float | None = None
    comparison: tuple[tuple[str, float, float], ...] = ()
    stable: bool | None = None

    def __post_init__(self) -> None:
        object.__setattr__(
            self, "parameters", self.experiment.space.aliases.indexable(self.parameters)
        )

    @property
    def solution(self) -> Solution | None:
        return self.experiment.subject.solution

    @property
    def cells(self) -> Cells | None:
        return self.experiment.cells

    @property
    def free(self) -> tuple[str, ...]:
        return self.experiment.space.names

    @property
    def aic(self) -> float | None:
        """Akaike's criterion, 2 · (free parameters − log-likelihood). Less is better."""
        return None if self.log_likelihood is None else 2 * (len(self.free) - self.log_likelihood)

    @property
    def intervals(self) -> dict[str, Interval]:
        """The 95% profile-likelihood interval of each free parameter, computed when first read.

        An end that the data leave open is infinite.
        """
        return self.experiment.space.aliases.indexable(
            self.maximum.intervals[0] if self.maximum else {}
        )

    @property
    def notes(self) -> tuple[str, ...]:
        if self.maximum is None:
            return self.remarks
        if self._shows_intervals:
            return (*self.maximum.intervals[1], *self.remarks)
        return (
            "The intervals take many solves, and are computed when .intervals is read.",
            *self.remarks,
        )

    @property
    def groups(self) -> pd.DataFrame:
        """A row for each group of `by`, and a column for each parameter."""
        space, labels = self.experiment.space, self.cells.labels if self.cells else [None]
        rows = [
            {
                **{
                    name: self.parameters[space.names[i]]
                    for name, i in space.axes_of(label).items()
                },
                **space.held,
            }
            for label in labels
        ]
        names = pd.Index(["all"] if labels == [None] else labels, name=self.experiment.by)
        return pd.DataFrame(rows, index=names)

    def goodness(self, seed: int | None = 0) -> Goodness:
        """A test of whether the fitted model could have made the data, with its `.p_value`."""
        maximum = self._by_likelihood("goodness")
        return goodness_at(maximum.objective.likelihood, maximum.optima[0], seed)

    def profile(self, formula: str) -> Profile:
        """The profile likelihood of a parameter, or of a formula such as "ksyn/koff"."""
        return profile_of(self._by_likelihood("profile"), formula)

    def apply_to(self, model: Any) -> None:
        """Make a Tellurium model the fitted one: `parameters`, and all else that `load` set."""
        network, space = self.experiment.subject.system.network, self.experiment.space
        for name in {space.parameter(name) for name in space.separate} & network.parameters.keys():
            raise TpaError(
                f"{name} differs between the groups, and a model has one value. Set those of one "
                "row of .groups, or pass that row to load as parameters=."
            )
        own = {name: value for name, value in self.parameters.items() if name in network.parameters}
        assign_parameters(model, network, own)

    def to_dataframe(self) -> pd.DataFrame:
        """A row for each parameter: `estimate`, its interval's `low` and `high`, and `free`."""
        intervals, none = self.intervals, (math.nan, math.nan)
        rows = [
            (x, *intervals.get(name, none), name in self.free)
            for name, x in self.parameters.items()
        ]
        names = pd.Index(list(self.parameters), name="parameter")
        return pd.DataFrame(rows, names, ["estimate", "low", "high", "free"])

    def to_dict(self, intervals: bool = True) -> dict[str, Any]:
        """Plain data, fit for `json.dumps`. An open end is None."""
        keys = ("objective", "parameters", "log_likelihood", "aic", "distance", "unique", "stable")
        return {
            **{key: getattr(self, key) for key in keys},
            "intervals": {
                name: [end if math.isfinite(end) else None for end in ends]
                for name, ends in (self.intervals if intervals else {}).items()
            },
            "cells": self.cells.size if self.cells else None,
            "warnings": list(self.warnings),
            "notes": list(self.notes),
        }

    def plot(self, *species: Any, ax: Any = None) -> Any:
        """The fitted distribution over the data's histogram, with the ODE's steady states.

        Each column, and each time, gets a panel, unless `ax` is one axes, which they then share.
        """
        given, ax = names_and_axes(species, ax)
        experiment, cells, system = self.experiment, self.cells, self.experiment.subject.system
        measured = cells.columns if cells else species_of(system)[:6]
        shown = {}
        for name in given or experiment.space.aliases.titles(measured):
            each = None if name in experiment.readings else quantity(system, name)
            if each and each.is_concentration:
                raise TpaError("A fit is drawn in counts. Name the species without brackets.")
            shown[name] = each.id if each else name
        if self.maximum and cells and not (self.solution and cells.is_plain):
            likelihood, unit = self.maximum.objective.likelihood, self.maximum.optima[0]
            found = panels.from_likelihood(likelihood, unit, system, list(shown.values()))
        else:
            solution = experiment.solved().subject.solution
            assert solution is not None
            values = {name: x for name, x in self.parameters.items() if name in solution.parameters}
            found = [panels.from_solution(solution, cells, values, name) for name in shown.values()]
        return draw_fit(
            dict(zip(shown, found, strict=True)), ax, apart=bool(cells and len(cells.times) > 1)
        )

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

    @property
    def _shows_intervals(self) -> bool:
        return self.maximum is not None and (self.quick or "intervals" in vars(self.maximum))

    def _by_likelihood(self, what: str) -> Maximum:
        if self.maximum is None:
            raise TpaError(f"{what} needs a likelihood. Fit with objective='likelihood'.")
        return self.maximum

    def _title(self) -> str:
        cells = f" to {self.cells.size:,} cells" if self.cells else ""
        if self.log_likelihood is None:
            return f"{_TITLES[self.objective]}{cells}: J = {self.distance:.3g}"
        scores = f"log-likelihood {self.log_likelihood:.3f}, AIC {self.aic:.2f}"
        return f"{_TITLES[self.objective]}{cells}: {scores}"

    def _table(self) -> tuple[list[tuple[Any, ...]], tuple[str, ...]]:
        intervals, aliases = (
            self.intervals if self._shows_intervals else {},
            self.experiment.space.aliases,
        )
        rows = [
            (
                *aliases.titles([name]),
                x,
                interval_words(intervals.get(name, ())) if name in self.free else "held",
            )
            for name, x in self.parameters.items()
        ]
        return rows, ("parameter", "estimate", "95% interval" if intervals else "")
