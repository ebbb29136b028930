"""Fits of a model with no box: groups, measured values and capture, against closed forms."""

import math
import pickle

import numpy as np
import pandas as pd
import pytest
from scipy import optimize, special, stats

import sbml_tpa as tpa
from tests.inference.poisson import BIRTH_DEATH, COUNTS, FALL, poisson_interval
from tests.truth import birth_death, poisson_beta

pytestmark = pytest.mark.filterwarnings("error::sbml_tpa.ModelWarning")

K = {"k": tpa.LogRange(0.1, 1000)}
PAIR = "=> A; a\nA => ; A\n=> B; b\nB => ; B\nA = 0; B = 0; a = 3; b = 6"
TELEGRAPH = {
    "kon": tpa.LogRange(0.1, 10),
    "koff": tpa.LogRange(0.1, 100),
    "ksyn": tpa.LogRange(5, 500),
}


def maximum(log_likelihood, start):
    """By Nelder and Mead, in the logarithms."""
    found = optimize.minimize(
        lambda logs: -log_likelihood(*np.exp(logs)),
        np.log(start),
        method="Nelder-Mead",
        options={"xatol": 1e-5, "fatol": 1e-6},
    )
    return np.exp(found.x), -found.fun


def test_a_poisson_mean_without_a_box():
    fit = tpa.fit(BIRTH_DEATH, {"X": COUNTS}, vary=K, at={"g": 2})
    assert "intervals" not in vars(fit.maximum)
    assert fit.parameters == pytest.approx({"k": 2 * COUNTS.mean(), "g": 2}, rel=1e-5)
    assert fit.log_likelihood == pytest.approx(stats.poisson.logpmf(COUNTS, COUNTS.mean()).sum())
    assert fit.intervals["k"] == pytest.approx(2 * np.array(poisson_interval(COUNTS)), rel=1e-4)
    table = fit.to_dataframe()
    assert table.loc["k"].tolist() == [fit.parameters["k"], *fit.intervals["k"], True]
    assert table.loc["g", "estimate"] == 2 and not table.loc["g", "free"]


def test_the_telegraph_and_the_profile_of_its_burst_size():
    rng = np.random.default_rng(0)
    counts = rng.poisson(60 * rng.beta(0.8, 2.5, 1000))
    fit = tpa.fit(tpa.example("telegraph"), {"mRNA": counts}, vary=TELEGRAPH)

    def log_likelihood(kon, koff, ksyn):
        return np.log(poisson_beta(kon, koff, ksyn, counts.max())[counts]).sum()

    assert fit.log_likelihood == pytest.approx(log_likelihood(**fit.parameters), abs=1e-4)
    profile = fit.profile("ksyn/koff")
    start = [fit.parameters["kon"], fit.parameters["koff"]]
    size = profile.interval[1]
    there = maximum(lambda kon, koff: log_likelihood(kon, koff, size * koff), start)[1]
    assert fit.log_likelihood - there == pytest.approx(FALL, abs=0.01)
    falls = fit.log_likelihood - np.interp(profile.interval, profile.values, profile.log_likelihood)
    assert falls == pytest.approx([FALL, FALL], abs=0.03)
    assert fit.profile("kon").interval == pytest.approx(fit.intervals["kon"])


def test_a_formula_may_be_determined_where_its_parameters_are_not():
    with pytest.warns(tpa.ModelWarning, match="only the ratio k/g is determined"):
        fit = tpa.fit(BIRTH_DEATH, {"X": COUNTS}, vary={**K, "g": tpa.LogRange(0.1, 10)})
    assert fit.profile("k/g").interval == pytest.approx(poisson_interval(COUNTS), rel=1e-4)
    assert fit.profile("k*g").interval == fit.intervals["k"] == (-math.inf, math.inf)


def test_a_second_stable_state_beyond_the_cells_is_not_overlooked():
    # All cells are in the low state, but near the first guess the high one holds most of the mass.
    model = "=> X; 2 + k*X^4/(40^4 + X^4)\nX => ; X\nX = 0; k = 150"
    counts = np.random.default_rng(0).poisson(2, 50)
    fit = tpa.fit(model, {"X": counts}, at={"k": 80})
    truth = np.log(birth_death(tpa.load(model), 400, {"k": 80})[counts]).sum()
    assert fit.log_likelihood == pytest.approx(truth, abs=1e-3)


def test_a_pickled_fit_is_small_and_still_works():
    solution = tpa.solve(BIRTH_DEATH, {"k": (2, 30)})
    for source, vary in [(solution, None), (BIRTH_DEATH, K)]:
        fit = tpa.fit(source, {"X": COUNTS}, vary=vary)
        packed = pickle.dumps(fit)
        copy = pickle.loads(packed)
        assert len(packed) < 20_000 and copy.solution is None
        assert copy.intervals["k"] == pytest.approx(poisson_interval(COUNTS), rel=1e-4)
        assert copy.goodness().p_value == fit.goodness().p_value


@pytest.fixture(scope="module")
def strains():
    rng = np.random.default_rng(1)
    labels = rng.choice(["wild type", "=ko"], 400)
    a = rng.poisson(np.where(labels == "=ko", 2, 5))
    return pd.DataFrame({"strain": labels, "A": a, "B": rng.poisson(7, 400)})


def test_groups_share_some_parameters_and_not_others(strains, tmp_path):
    vary, means = (
        {"a": (0.5, 20), "b": (0.5, 20)},
        strains.groupby("strain", sort=False)["A"].mean(),
    )
    strains.to_csv(path := tmp_path / "cells.csv", index=False)
    fit = tpa.fit(PAIR, path, vary=vary, by="strain", separate=["a"])
    assert fit.groups["a"].to_dict() == pytest.approx(means.to_dict(), rel=1e-4)
    assert fit.groups["b"].tolist() == pytest.approx([strains["B"].mean()] * 2, rel=1e-4)
    own = strains["A"][strains["strain"] == "=ko"].to_numpy()
    assert fit.intervals["a[=ko]"] == pytest.approx(poisson_interval(own), rel=1e-3)
    low, high = fit.profile("a[wild type]/a[=ko]").interval
    assert 2 < low < 2.5 < high < 3
    with pytest.raises(tpa.TpaError, match="a differs between the groups"):
        fit.profile("a/b")

    with pytest.warns(tpa.ModelWarning) as caught:
        pooled = tpa.fit(PAIR, strains, vary=vary)
    assert "strain has 2 values" in str(caught[0].message)
    table = tpa.compare({"pooled": pooled, "separate": fit})
    assert list(table.index) == ["separate", "pooled"] and table["parameters"].tolist() == [3, 2]
    assert table["bic"].iloc[0] == pytest.approx(3 * math.log(400) - 2 * fit.log_likelihood)
    assert table["weight"].tolist() == pytest.approx([1, 0], abs=1e-9)
    with pytest.raises(tpa.DataError, match="different data"):
        tpa.compare({"all": fit, "some": tpa.fit(PAIR, strains[["B"]], vary={"b": (1, 20)})})


def test_any_parameter_of_a_model_can_be_a_condition():
    doses = np.resize([0, 0.5, 2], 300)
    counts = np.random.default_rng(2).poisson(8 * doses)
    fit = tpa.fit(BIRTH_DEATH, {"X": counts, "dose": doses}, vary=K)
    assert fit.parameters == pytest.approx({"k": counts.sum() / doses.sum()}, rel=1e-5)


def test_a_stationary_solution_does_not_pool_times_in_silence(tmp_path):
    table = pd.DataFrame({"X": COUNTS, "time": np.repeat([0, 30], 100)})
    table.to_csv(path := tmp_path / "cells.csv", index=False)
    solution = tpa.solve(BIRTH_DEATH, {"k": (2, 30)})
    for data in (table, path):
        with pytest.warns(tpa.ModelWarning, match="time has 2 values .* stationary"):
            assert tpa.fit(solution, data).warnings
    assert not tpa.fit(solution, table.assign(time=30)).warnings


def test_each_cell_has_its_own_capture():
    rng = np.random.default_rng(3)
    depth = rng.uniform(0.05, 0.6, 500)
    counts = rng.poisson(30 * depth)
    k = counts.sum() / depth.sum()
    for capture in (depth, "depth"):
        data = pd.DataFrame({"X": counts, "depth": depth})
        fit = tpa.fit(BIRTH_DEATH, data, vary=K, capture=capture)
        assert fit.parameters["k"] == pytest.approx(k, rel=1e-5)
        assert fit.log_likelihood == pytest.approx(stats.poisson.logpmf(counts, k * depth).sum())
    assert fit.goodness().p_value > 0.01


@pytest.mark.parametrize("cells", [150, 3000])
def test_fluorescence_with_an_unknown_gain_and_noise(cells):
    rng = np.random.default_rng(4)
    light = rng.normal(20 * rng.poisson(4, cells) - 5, 4)
    observe = {"GFP": tpa.Normal("gain*X + background", "sigma")}
    vary = {"k": (1, 10), "gain": (15, 25), "sigma": tpa.LogRange(1, 10)}
    fit = tpa.fit(BIRTH_DEATH, {"GFP": light}, vary=vary, at={"background": -5}, observe=observe)
    x = np.arange(30)

    def log_likelihood(k, gain, sigma):
        return np.log(
            stats.norm.pdf(light[:, None], gain * x - 5, sigma) @ stats.poisson.pmf(x, k)
        ).sum()

    values, best = maximum(log_likelihood, [4, 20, 4])
    assert [fit.parameters[name] for name in vary] == pytest.approx(values, rel=1e-3)
    assert fit.log_likelihood == pytest.approx(best, abs=0.02)
    assert fit.goodness().p_value > 0.01


def test_counts_beside_two_readings_with_gaps():
    rng = np.random.default_rng(5)
    a, b = rng.poisson([[3], [6]], (2, 120))
    red, green = (a + b + 1) * rng.lognormal(0, 0.2, 120), rng.normal(2 * b, 1.5)
    table = pd.DataFrame({"A": a, "red": red, "green": green}).mask(rng.random((120, 3)) < 0.15)
    observe = {"red": tpa.LogNormal("A + B + 1", "s"), "green": tpa.Normal("gain*B", 1.5)}
    vary = {"a": (1, 8), "b": (2, 12), "s": (0.05, 1), "gain": (1, 4)}
    fit = tpa.fit(PAIR, table, vary=vary, observe=observe)
    x, y = np.indices((16, 26))
    seen = {name: column.to_numpy()[:, None, None] for name, column in table.items()}

    def log_likelihood(a, b, s, gain):
        parts = [
            stats.lognorm.logpdf(seen["red"], s, scale=x + y + 1),
            stats.norm.logpdf(seen["green"], gain * y, 1.5),
            np.where(np.isnan(seen["A"]) | (seen["A"] == x), 0, -1e3),
        ]
        prior = stats.poisson.logpmf(x, a) + stats.poisson.logpmf(y, b)
        return special.logsumexp(np.nansum(parts, axis=0) + prior, axis=(1, 2)).sum()

    values = np.array(list(fit.parameters.values()))
    assert fit.log_likelihood == pytest.approx(log_likelihood(*values), abs=1e-3)
    for step in np.vstack([np.eye(4), -np.eye(4)]):
        assert log_likelihood(*values * (1 + 0.003 * step)) < fit.log_likelihood
    assert fit.goodness().p_value > 0.01


def test_the_posterior_of_a_model_is_the_conjugate_one():
    belief = tpa.posterior(
        BIRTH_DEATH, {"X": COUNTS}, vary=K, prior={"k": stats.gamma(200, scale=0.05)}
    )
    truth = stats.gamma(200 + COUNTS.sum(), scale=1 / (20 + len(COUNTS)))
    assert belief.intervals["k"] == pytest.approx(truth.interval(0.95), rel=1e-3)
    assert stats.kstest(belief.sample(2000, seed=0)["k"], truth.cdf).pvalue > 0.01


@pytest.mark.parametrize(
    "options",
    [
        pytest.param({"method": "simulation", "tol": 0.05}, marks=pytest.mark.slow),
        {"equation": "lna"},
    ],
    ids=["simulation", "lna"],
)
def test_solutions_that_are_no_train(options):
    solution = tpa.solve(BIRTH_DEATH, {"k": (150, 300)}, **options)
    counts = np.random.default_rng(6).poisson(200, 100)
    fit = tpa.fit(solution, {"X": counts})
    assert fit.intervals["k"] == pytest.approx(poisson_interval(counts), rel=1e-3)
    information = tpa.fisher_information(solution, at={"k": 200})
    assert information.iloc[0, 0] == pytest.approx(200, rel=0.01)


@pytest.mark.slow
def test_two_species_and_a_posterior_from_marginals_that_move():
    model = tpa.example("gene_expression")
    solution = tpa.solve(model, {"km": tpa.LogRange(1, 200), "kp": tpa.LogRange(0.1, 40)}, tol=0.01)
    cells = tpa.solve(model).at().sample(500, seed=0)
    assert tpa.fit(solution, cells).parameters == pytest.approx({"km": 50, "kp": 4}, rel=0.03)
    belief = tpa.posterior(solution, cells[["M"]], at={"kp": 4})
    assert belief.intervals["km"] == pytest.approx(
        np.divide(poisson_interval(cells["M"]), 2), rel=1e-3
    )


def test_listed_values_are_held_or_given_by_the_data():
    solution = tpa.solve(BIRTH_DEATH, {"k": (2, 30), "dose": tpa.Values([1, 2])})
    held = tpa.fit(solution, {"X": COUNTS}, at={"dose": 2})
    assert held.parameters == pytest.approx({"k": COUNTS.mean() / 2, "dose": 2}, rel=1e-4)
    doses = np.resize([1, 2], 200)
    counts = np.random.default_rng(7).poisson(6 * doses)
    fit = tpa.fit(solution, {"X": counts, "dose": doses})
    assert fit.parameters["k"] == pytest.approx(counts.sum() / doses.sum(), rel=2e-3)
    with pytest.raises(tpa.TpaError, match="dose takes listed Values"):
        tpa.fit(solution, {"X": COUNTS})


GLOW = {"Y": tpa.Normal("gain*X", 1)}


@pytest.mark.parametrize(
    ("data", "options", "message"),
    [
        ({"X": [3]}, {"vary": None}, "needs its free parameters"),
        ({"X": [3]}, {"vary": {"kk": (1, 2)}}, "no parameter 'kk'"),
        ({"X": [3]}, {"vary": {"k": (-1, 2)}}, "negative"),
        ({"X": [3]}, {"start": {"X": 2}}, "no column called time"),
        ({"X": [3], "time": [-1]}, {}, "before the time course begins"),
        ({"X": [3, 4, 5], "time": [0, 0, 1]}, {}, 'start="stationary"'),
        ({"X": [3]}, {"by": "strain"}, "no column 'strain'"),
        ({"X": [3]}, {"separate": ["k"]}, "needs the column"),
        ({"X": [3], "s": ["a"]}, {"by": "s", "separate": "g"}, "'g', which is not free"),
        ({"X": [3, 4], "s": ["a", None]}, {"by": "s"}, "needs its group"),
        ({"X": [3, 4]}, {"capture": [0.5]}, "each of the 2 rows"),
        ({"X": [3, 4]}, {"capture": [0.5, 0]}, "row 1, column 'capture'"),
        ({"Y": [3.5]}, {"observe": GLOW}, "'gain', which the model does not have"),
        ({"Y": [3.5]}, {"observe": {"Y": "X"}}, "must map columns"),
        ({"Y": [0]}, {"observe": {"Y": tpa.LogNormal("X", 1)}}, "not above zero"),
        ({"Y": [1]}, {"observe": {"Y": tpa.Normal("k", 1)}}, "no species"),
        ({"X": [3], "time": [1]}, {"objective": "ode"}, "only counts at rest"),
    ],
)
def test_bad_input_is_named(data, options, message):
    with pytest.raises(tpa.TpaError, match=message):
        tpa.fit(BIRTH_DEATH, data, **{"vary": K, **options})
