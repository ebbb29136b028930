"""The result of `Fit.profile`."""

from __future__ import annotations

import math
from dataclasses import dataclass
from typing import Any

import numpy as np

from sbml_tpa.arrays import Floats
from sbml_tpa.deferred import pd
from sbml_tpa.display import Display, Tabulated
from sbml_tpa.inference.fit.maximum import Interval, Maximum, read_formula
from sbml_tpa.inference.fit.profile import CRITICAL, trace
from sbml_tpa.plots.fit import draw_profile


@dataclass(frozen=True, eq=False, repr=False)
class Profile(Tabulated):
    """The best `log_likelihood` at each of the `values` of a parameter or a formula.

    `interval` holds those within 1.92 of the maximum, which is at `estimate`.
    """

    formula: str
    estimate: float
    interval: Interval
    values: Floats
    log_likelihood: Floats
    is_logarithmic: bool
    notes: tuple[str, ...]

    def to_dataframe(self) -> pd.DataFrame:
        return pd.DataFrame({"value": self.values, "log_likelihood": self.log_likelihood})

    def plot(self, ax: Any = None) -> Any:
        """The fall of the log-likelihood, with the level that gives the 95% interval."""
        fall = self.log_likelihood.max() - self.log_likelihood
        return draw_profile(
            ax, self.formula, self.values, fall, CRITICAL**2 / 2, self.interval, self.is_logarithmic
        )

    def _display(self) -> Display:
        rows = [(self.formula, self.estimate, interval_words(self.interval))]
        return "Profile likelihood", rows, ("quantity", "estimate", "95% interval"), self.notes


def profile_of(maximum: Maximum, text: str) -> Profile:
    experiment = maximum.experiment
    formula = read_formula(text, experiment.space, experiment.subject.system.network)
    (interval,), notes = maximum.limits([formula], [text])
    walks, units, local = maximum.walks(formula)
    estimate = walks.quantities.values(walks.quantities(units, walks.which)[0], walks.which)[0]
    values, costs = trace(walks, units, local)
    is_log = bool(walks.quantities.logs[0])
    return Profile(text, float(estimate), interval, values, -costs, is_log, tuple(notes))


def interval_words(interval: tuple[float, ...]) -> str:
    ends = [f"{end:.5g}" if math.isfinite(end) else "open" for end in np.array(interval)]
    return "open at both ends" if ends == ["open"] * 2 else " to ".join(ends)
