"""Fits of the telegraph model, against its Poisson-beta formula."""

import math
import warnings

import numpy as np
import pytest
from scipy import optimize, stats

import sbml_tpa as tpa
from tests.truth import poisson_beta

FALL = stats.chi2.ppf(0.95, 1) / 2


@pytest.fixture(scope="module")
def telegraph():
    network = tpa.load(tpa.example("telegraph"), parameters={"ksyn": 40})
    ranges = {"kon": (0.2, 5), "koff": (0.3, 20), "ksyn": (10, 150)}
    return tpa.solve(network, {n: tpa.LogRange(*ends) for n, ends in ranges.items()}, tol=1e-2)


def telegraph_profile(counts, start, held):
    """The best log-likelihood with some parameters held, from the Poisson-beta formula."""
    free = [name for name in start if name not in held]

    def cost(logs):
        values = {**held, **dict(zip(free, np.exp(logs), strict=True))}
        return -np.log(poisson_beta(**values, high=counts.max())[counts]).sum()

    return -optimize.minimize(cost, np.log([start[name] for name in free]), tol=1e-3).fun


def test_profile_intervals_of_three_parameters(telegraph):
    rng = np.random.default_rng(6)
    counts = rng.poisson(40 * rng.beta(0.8, 1.5, 1000))
    fit = tpa.fit(telegraph, {"mRNA": counts})
    best = telegraph_profile(counts, fit.parameters, {})
    assert fit.log_likelihood == pytest.approx(best, abs=1e-3)
    for name, side in [("kon", 0), ("koff", 1), ("ksyn", 0)]:
        there = telegraph_profile(counts, fit.parameters, {name: fit.intervals[name][side]})
        assert best - there == pytest.approx(FALL, abs=0.01)


def test_an_end_that_only_another_range_closes_is_open(telegraph):
    # Pure bursts fix ksyn/koff alone. The profile of ksyn ends only as koff meets its edge.
    counts = np.random.default_rng(7).negative_binomial(1.5, 1 / 4, 400)
    with warnings.catch_warnings():
        warnings.simplefilter("ignore", tpa.ModelWarning)
        fit = tpa.fit(telegraph, {"mRNA": counts})
    assert fit.intervals["koff"][1] == fit.intervals["ksyn"][1] == math.inf
    assert np.isfinite(fit.intervals["kon"]).all()
    assert "only because the range of koff ends" in repr(fit)


@pytest.mark.slow
def test_singers_genes_from_one_solve(shared):
    ranges = {"kon": (0.1, 10), "koff": (0.1, 100), "ksyn": (10, 3000)}
    vary = {name: tpa.LogRange(*ends) for name, ends in ranges.items()}
    solution = tpa.solve(tpa.example("telegraph"), vary, tol=1e-2)
    table = tpa.read_counts(shared / "counts" / "singer2014_smfish.csv")
    published = {"Rex1": -1616.514, "Nanog": -1518.430}
    for gene, column in table.items():
        with warnings.catch_warnings():
            warnings.simplefilter("ignore", tpa.ModelWarning)
            fit = tpa.fit(solution, {"mRNA": column})

        def cost(logs, counts=column):
            return -np.log(poisson_beta(*np.exp(logs), counts.max())[counts] + 1e-300).sum()

        logs, start = np.log(list(ranges.values())), np.log([1, 5, 1.2 * column.max()])
        best = -optimize.minimize(cost, start, method="Nelder-Mead", bounds=logs).fun
        assert fit.log_likelihood == pytest.approx(published.get(gene, best), abs=0.01)
