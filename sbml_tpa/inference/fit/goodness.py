"""Whether the fitted model could have made the cells."""

from __future__ import annotations

from dataclasses import dataclass
from typing import Any

import numpy as np

from sbml_tpa.arrays import Floats
from sbml_tpa.display import Display, Tabulated
from sbml_tpa.inference.fit.binning import binned_blocks
from sbml_tpa.inference.fit.chi_square import ChiSquare
from sbml_tpa.inference.free_parameters import EDGE
from sbml_tpa.inference.likelihood import Likelihood
from sbml_tpa.plots.fit import draw_goodness
from sbml_tpa.results.box import as_whole

_DRAWS = 1999
# `fit` itself warns below this p-value, which a right model gives once in so many fits.
PLAINLY_BAD = 1e-6


@dataclass(frozen=True, eq=False, repr=False)
class Goodness(Tabulated):
    """`p_value` is the chance of a `statistic` as large as this, if the model is right.

    The statistic is χ² over `bins` bins, with `degrees_of_freedom` left by the fitted parameters.
    `simulated` has its value for data sets that were drawn from the fit.
    """

    p_value: float
    statistic: float
    degrees_of_freedom: int
    bins: int
    simulated: Floats

    def plot(self, ax: Any = None) -> Any:
        """The statistic of the data, among those of the simulated data sets."""
        return draw_goodness(ax, self.simulated, self.statistic, self.p_value)

    def _display(self) -> Display:
        if not self.degrees_of_freedom:
            verdict = "The parameters can match every bin, so these data cannot test the model."
        elif self.p_value < 0.05:
            verdict = "The model is rejected: data from it seldom differ so much from their fit."
        else:
            verdict = "The data give no reason to doubt the model."
        rows = [
            ("p-value", f"{self.p_value:.2g}"),
            ("chi-square", f"{self.statistic:.4g}"),
            ("degrees of freedom", self.degrees_of_freedom),
            ("bins", self.bins),
        ]
        return "Goodness of fit", rows, (), (verdict,)


def chi_square_at(likelihood: Likelihood, unit: Floats) -> ChiSquare:
    return ChiSquare(binned_blocks(likelihood, unit), np.abs(unit) < 1 - EDGE)


def goodness_at(likelihood: Likelihood, unit: Floats, seed: Any) -> Goodness:
    rng = np.random.default_rng(None if seed is None else as_whole(seed, "seed", least=0))
    test = chi_square_at(likelihood, unit)
    simulated = test.simulated(_DRAWS, rng)
    beyond = np.count_nonzero(simulated >= test.statistic - 1e-9)
    # Past all the draws, the law for many cells tells how far.
    p_value = (1 + beyond) / (1 + _DRAWS) if beyond else min(test.p_value, 1 / (1 + _DRAWS))
    bins = sum(len(block.observed) for block in test.blocks)
    return Goodness(float(p_value), test.statistic, test.degrees, bins, simulated)


def misfit_warnings(likelihood: Likelihood, unit: Floats) -> list[str]:
    test = chi_square_at(likelihood, unit)
    if test.p_value >= PLAINLY_BAD:
        return []
    return [
        f"The model does not fit the data: chi-square is {test.statistic:,.0f} for {test.degrees} "
        f"degrees of freedom (p < {PLAINLY_BAD:g}). The estimates and their intervals assume "
        "that it does. See .plot() and .goodness(), and try another model or wider ranges."
    ]
