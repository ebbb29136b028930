"""Maximum likelihood, against closed forms and independent optimisation."""

import json
import math

import numpy as np
import pandas as pd
import pytest
from scipy import optimize, stats

import sbml_tpa as tpa
from sbml_tpa.inference import exact as fit_exact
from sbml_tpa.inference.fit.by_points import SEARCH_OUTCOMES
from tests.inference.poisson import BIRTH_DEATH, COUNTS, FALL, poisson_interval
from tests.inference.routes import train_alone


@pytest.fixture(scope="module")
def poisson():
    return tpa.solve(BIRTH_DEATH, {"k": (2, 30), "g": tpa.LogRange(0.5, 2), "dose": (0.5, 1)})


@pytest.fixture(scope="module")
def pair():
    """A and B are independent, Poisson(a) and Poisson(b)."""
    model = "=> A; a\nA => ; A\n=> B; b\nB => ; B\nA = 0; B = 0; a = 3; b = 6"
    return tpa.solve(model, {"a": (1, 8), "b": (2, 12)}, tol=1e-5)


@pytest.fixture(params=[lambda solution: solution, train_alone], ids=["exact", "train alone"])
def route(request):
    return request.param


@pytest.fixture
def accuracy(route):
    return 1e-3 if route is train_alone else 1e-5


ONLY_K = {"g": 1, "dose": 1}


def test_a_poisson_mean_with_its_interval_and_aic(poisson):
    fit = tpa.fit(poisson, {"X": COUNTS}, at=ONLY_K)
    best = stats.poisson.logpmf(COUNTS, COUNTS.mean()).sum()
    assert fit.parameters == pytest.approx({"k": COUNTS.mean(), **ONLY_K}, rel=1e-4)
    assert fit.log_likelihood == pytest.approx(best, abs=1e-4)
    assert fit.aic == pytest.approx(2 - 2 * best, abs=1e-3)
    assert fit.intervals == {"k": pytest.approx(poisson_interval(COUNTS), rel=1e-4)}
    assert fit.unique and not fit.warnings


def test_with_everything_held_it_is_the_likelihood_of_that_point(poisson):
    fit = tpa.fit(poisson, {"X": COUNTS}, at={"k": 11, **ONLY_K})
    assert fit.log_likelihood == pytest.approx(stats.poisson.logpmf(COUNTS, 11).sum(), abs=1e-6)
    assert fit.intervals == {}


def test_a_flat_direction_is_reported_and_the_point_on_it_is_not_arbitrary(poisson):
    with pytest.warns(tpa.ModelWarning, match="not unique: only the ratio k/g is determined"):
        fit = tpa.fit(poisson, {"X": COUNTS}, at={"dose": 1})
    # The nearest point to (10, 1), in the logarithms, with the right ratio.
    excess = math.sqrt(COUNTS.mean() / 10)
    assert fit.parameters == pytest.approx({"k": 10 * excess, "g": 1 / excess, "dose": 1}, rel=1e-3)
    assert fit.intervals == dict.fromkeys("kg", (-math.inf, math.inf))
    assert not fit.unique


def test_gaps_and_joint_counts(pair, route, accuracy):
    rng = np.random.default_rng(1)
    table = pd.DataFrame({"A": rng.poisson(4, 300), "B": rng.poisson(7, 300)}, dtype=float)
    table = table.mask(rng.random(table.shape) < 0.3)
    fit = tpa.fit(route(pair), table)
    assert list(fit.parameters.values()) == pytest.approx(table.mean().tolist(), rel=30 * accuracy)
    truth = np.nansum(stats.poisson.logpmf(table, table.mean()))
    assert fit.log_likelihood == pytest.approx(truth, abs=30 * accuracy)
    assert fit.intervals["b"] == pytest.approx(poisson_interval(table["B"].dropna()), rel=1e-3)


def test_a_parameter_that_the_counted_species_does_not_feel_is_open(pair, route, accuracy):
    with pytest.warns(tpa.ModelWarning, match="only a is determined"):
        fit = tpa.fit(route(pair), {"A": COUNTS // 3})
    assert fit.parameters == pytest.approx({"a": (COUNTS // 3).mean(), "b": 6}, rel=1e-3)
    assert fit.intervals["b"] == (-math.inf, math.inf)
    assert fit.intervals["a"] == pytest.approx(poisson_interval(COUNTS // 3), rel=1e-3)


def test_capture_thins_each_species_by_its_own_efficiency(pair, route, accuracy):
    rng = np.random.default_rng(2)
    a, b = rng.poisson(4 * 0.3, 400), rng.poisson(7, 400)
    fit = tpa.fit(route(pair), {"A": a, "B": b}, capture={"A": 0.3})
    assert fit.parameters == pytest.approx({"a": a.mean() / 0.3, "b": b.mean()}, rel=30 * accuracy)
    truth = sum(stats.poisson.logpmf(x, x.mean()).sum() for x in (a, b))
    assert fit.log_likelihood == pytest.approx(truth, abs=30 * accuracy)


@pytest.mark.parametrize("name", ["A", "B", "C"])
@pytest.mark.parametrize("capture", [None, 0.6])
def test_any_species_of_a_conservation_law_can_be_the_one_counted(
    triangle, name, capture, route, accuracy
):
    share = {"A": lambda k: 1 / (1 + 2 * k)}.get(name, lambda k: k / (1 + 2 * k))
    counts = np.random.default_rng(3).binomial(12, share(0.8) * (capture or 1), 300)
    truth = optimize.brentq(lambda k: 12 * share(k) * (capture or 1) - counts.mean(), 0.3, 3)
    fit = tpa.fit(route(triangle), {name: counts}, capture=capture)
    assert fit.parameters["k"] == pytest.approx(truth, rel=1e-3)
    best = stats.binom.logpmf(counts, 12, counts.mean() / 12).sum()
    assert fit.log_likelihood == pytest.approx(best, abs=30 * accuracy)


@pytest.fixture(scope="module")
def triangle():
    model = "A => B; k*A\nB => C; B\nC => A; C\nA = 12; B = 0; C = 0; k = 1"
    return tpa.solve(model, {"k": (0.3, 3)}, tol=1e-6)


def test_conditions_share_the_parameters(poisson, tmp_path):
    rng = np.random.default_rng(4)
    doses = rng.choice([0.5, 0.7, 1.0], 300)
    counts = rng.poisson(20 * doses)
    path = tmp_path / "cells.csv"
    pd.DataFrame({"dose": doses, "X": counts, "plate": "a"}).to_csv(path, index=False)
    fit = tpa.fit(poisson, path, at={"g": 1})
    k = counts.sum() / doses.sum()
    assert fit.parameters == pytest.approx({"k": k, "g": 1}, rel=1e-4)
    assert fit.log_likelihood == pytest.approx(
        stats.poisson.logpmf(counts, k * doses).sum(), abs=1e-4
    )
    assert "3 conditions of dose" in repr(fit) and "not used: plate" in repr(fit)
    assert len(fit.plot().lines) == 3


@pytest.mark.parametrize("budget", [fit_exact.BUDGET, 5e6])
def test_an_outlier_beyond_the_domain_counts_exactly_and_is_named(poisson, budget, monkeypatch):
    monkeypatch.setattr(fit_exact, "BUDGET", budget)
    counts = np.append(COUNTS, 200)
    with pytest.warns(tpa.ModelWarning, match=r"hardly produce X=200 \(cell 201\)"):
        fit = tpa.fit(poisson, {"X": counts}, at=ONLY_K)
    assert fit.parameters["k"] == pytest.approx(counts.mean(), rel=1e-4)
    best = stats.poisson.logpmf(counts, counts.mean()).sum()
    assert fit.log_likelihood == pytest.approx(best, abs=1e-3)


def test_an_impossible_count_is_named_and_leaves_the_estimate_alone(poisson, route, accuracy):
    with pytest.warns(tpa.ModelWarning, match="hardly produce X=1000000000 .* upper bound"):
        fit = tpa.fit(route(poisson), {"X": np.append(COUNTS, 10**9)}, at=ONLY_K)
    assert fit.parameters["k"] == pytest.approx(COUNTS.mean(), rel=2e-3)
    assert math.isfinite(fit.log_likelihood)
    assert "1 of the cells off the scale" in fit.plot().get_title()


def test_an_estimate_on_the_edge_warns_and_leaves_that_end_open(poisson):
    with pytest.warns(tpa.ModelWarning, match="k on the upper edge"):
        fit = tpa.fit(poisson, {"X": COUNTS + 20}, at=ONLY_K)
    assert fit.parameters["k"] == pytest.approx(30)
    assert 29 < fit.intervals["k"][0] < 30 and fit.intervals["k"][1] == math.inf
    assert json.loads(json.dumps(fit.to_dict(), allow_nan=False))["intervals"]["k"][1] is None


def test_a_range_that_starts_at_zero():
    solution = tpa.solve(BIRTH_DEATH, {"k": (0, 5)})
    with pytest.warns(tpa.ModelWarning, match="k on the lower edge"):
        fit = tpa.fit(solution, {"X": np.zeros(50, dtype=int)})
    assert fit.parameters["k"] == pytest.approx(0, abs=1e-6)
    assert fit.intervals["k"] == (-math.inf, pytest.approx(FALL / 50, rel=1e-3))


def test_the_search_is_global_and_finds_a_second_optimum():
    model = "=> X; 20 + 15*sin(k) - drift*k\nX => ; X\nX = 0; k = 1.5; drift = 0"
    solution = tpa.solve(model, {"k": (1, 12), "drift": (0, 0.2)})
    lowest = np.random.default_rng(5).poisson(2, 200)
    fit = tpa.fit(solution, {"X": lowest}, at={"drift": 0.2})
    assert fit.parameters["k"] == pytest.approx(2 * np.pi * 2 - np.arccos(0.2 / 15), rel=1e-3)
    with pytest.warns(tpa.ModelWarning, match="not unique: k=.* fits as well"):
        fit = tpa.fit(solution, {"X": lowest}, at={"drift": 0})
    assert fit.intervals["k"][0] < 1.5 * np.pi and fit.intervals["k"][1] > 3.5 * np.pi


def test_with_few_exact_solves_the_intervals_come_from_the_corrected_train(poisson, monkeypatch):
    monkeypatch.setattr(fit_exact, "BUDGET", 3e7)
    fit = tpa.fit(poisson, {"X": COUNTS}, at=ONLY_K)
    assert "intervals from the solution" in repr(fit)
    best = stats.poisson.logpmf(COUNTS, COUNTS.mean()).sum()
    assert fit.log_likelihood == pytest.approx(best, abs=2e-3)
    assert fit.intervals["k"] == pytest.approx(poisson_interval(COUNTS), rel=1e-3)


def test_more_cells_than_the_train_resolves_are_a_warning():
    coarse = tpa.solve(BIRTH_DEATH, {"k": (2, 30)}, tol=0.1)
    with pytest.warns(tpa.ModelWarning, match="Solve again with tol="):
        tpa.fit(train_alone(coarse), {"X": np.tile(COUNTS, 2000)})


def test_the_search_on_a_subsample_ends_at_the_optimum_of_all_cells(pair):
    wide = tpa.solve(pair.network, {"a": (20, 30), "b": (25, 35)}, tol=1e-5)
    a, b = counts = np.random.default_rng(8).poisson([[24], [29]], (2, 100_000))
    assert np.unique(counts, axis=1).shape[1] > SEARCH_OUTCOMES
    fit = tpa.fit(wide, {"A": a, "B": b})
    assert fit.parameters == pytest.approx({"a": a.mean(), "b": b.mean()}, rel=1e-5)


@pytest.mark.parametrize(
    ("data", "options", "error", "message"),
    [
        ({"X": [3, -1]}, {}, tpa.DataError, "row 1, column 'X': -1 is negative"),
        ({"X": [3, 2.5]}, {}, tpa.DataError, "row 1, column 'X': 2.5"),
        ({"X": [3, "many"]}, {}, tpa.DataError, "row 1, column 'X': many is not a number"),
        ({"X": []}, {}, tpa.DataError, "holds no counts"),
        ({"Y": [3]}, {}, tpa.DataError, "'Y', which is no species"),
        (pd.DataFrame({"Y": [3]}), {}, tpa.DataError, "No column is named after a species"),
        ({"X": [3, 4], "dose": [1, 7]}, {}, tpa.DataError, "outside the solution's range"),
        ({"X": [3, 4], "dose": [1]}, {}, tpa.DataError, "same length"),
        ({"X": [10**7]}, {}, tpa.DataError, "none of the cells"),
        ([1, 2, 3], {}, tpa.DataError, "must be a path"),
        ({"X": [3], "dose": 1}, {"at": {"dose": 1}}, tpa.TpaError, "dose is in at="),
        ({"X": [3]}, {"at": {"K": 5}}, tpa.TpaError, "Did you mean 'k'"),
        ({"X": [3]}, {"at": {"k": 500}}, tpa.TpaError, "outside its range"),
        ({"X": [3]}, {"capture": 1.5}, tpa.TpaError, "at most 1"),
        ({"X": [3]}, {"objective": "best"}, tpa.TpaError, "Choose from"),
        ({"X": [3]}, {"order": 2}, tpa.TpaError, "objective='moments'"),
        (tpa.Moments([({"X": 1}, 3)]), {}, tpa.DataError, "needs the counts"),
    ],
)
def test_bad_input_is_named(poisson, data, options, error, message):
    with pytest.raises(error, match=message):
        tpa.fit(poisson, data, **options)


def test_the_views_of_a_fit(pair):
    import matplotlib.pyplot as plt

    fit = tpa.fit(pair, pd.DataFrame({"A": COUNTS // 3, "B": COUNTS // 2, "<b>": 0}), capture=0.9)
    assert "95% interval" in repr(fit) and "&lt;b&gt;" in fit._repr_html_()
    assert [ax.get_xlabel() for ax in fit.plot()] == ["A (molecules)", "B (molecules)"]
    ax = plt.subplots()[1]
    assert fit.plot("B", ax=ax) is ax
    counts, drawn = ax.lines[0].get_data()
    assert drawn == pytest.approx(stats.poisson.pmf(counts, (COUNTS // 2).mean()), abs=2e-4)
    plt.close("all")


def test_apply_to_writes_the_fit_and_what_is_defined_from_it():
    import tellurium as te

    text = """compartment cell = 2; species X in cell, $S in cell
        => X; cell*k*S; X => ; cell*half*X; X = 0; S = 1; k = 5; g = 2; half = g/2"""
    r = te.loada(text)
    solution = tpa.solve(r, {"S": (0.5, 3), "g": (1, 4)})
    fit = tpa.fit(solution, {"X": COUNTS}, at={"g": 3})
    assert (r["[S]"], r.g) == (1, 2)
    fit.apply_to(r)
    assert (r["[S]"], r.g, r.half) == pytest.approx((COUNTS.mean() * 1.5 / 10, 3, 1.5), rel=1e-4)
    assert tpa.solve(r).at().mean("X") == pytest.approx(COUNTS.mean(), rel=1e-3)

    other = te.loada("=> X; g; g = 7")
    with pytest.raises(tpa.ModelError, match="S cannot be set.*Nothing was changed"):
        fit.apply_to(other)
    assert other.g == 7
    with pytest.raises(tpa.ModelError, match="takes a Tellurium model"):
        fit.apply_to(text)
