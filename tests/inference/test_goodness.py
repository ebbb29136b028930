"""Whether a model fits: p-values are uniform for a right one, and small for a wrong one."""

import warnings

import matplotlib.pyplot as plt
import numpy as np
import pytest
from scipy import stats

import sbml_tpa as tpa
from tests.inference.poisson import BIRTH_DEATH, COUNTS

K = {"k": tpa.LogRange(0.1, 1000)}
TELEGRAPH = {
    "kon": tpa.LogRange(0.1, 10),
    "koff": tpa.LogRange(0.1, 100),
    "ksyn": tpa.LogRange(10, 3000),
}


@pytest.mark.parametrize(
    ("model", "vary", "repeats"),
    [
        (BIRTH_DEATH, K, 50),
        pytest.param(tpa.example("telegraph"), TELEGRAPH, 400, marks=pytest.mark.slow),
    ],
    ids=["poisson", "telegraph"],
)
def test_p_values_are_uniform_on_data_from_the_model(model, vary, repeats):
    network, rng, found = tpa.load(model), np.random.default_rng(0), []
    for seed in range(repeats):
        means = 3 if vary is K else 60 * rng.beta(1, 4, 200)
        with warnings.catch_warnings():
            warnings.filterwarnings("ignore", "The best fit has")
            fit = tpa.fit(network, {network.species[-1]: rng.poisson(means, 200)}, vary=vary)
        found.append(fit.goodness(seed).p_value)
    assert stats.kstest(found, "uniform").pvalue > 0.02


def test_a_wrong_model_is_doubted_and_not_the_cells():
    counts = np.random.default_rng(1).negative_binomial(1, 1 / 30, 500)
    with pytest.warns(tpa.ModelWarning):
        fit = tpa.fit(BIRTH_DEATH, {"X": counts}, vary=K)
    words = " ".join(fit.warnings)
    assert "model is in doubt" in words and "does not fit" in words and "remove" not in words
    assert fit.goodness().p_value < 1e-10 and "rejected" in repr(fit.goodness())


def test_the_views_of_a_test_and_a_profile():
    fit = tpa.fit(BIRTH_DEATH, {"X": COUNTS}, vary=K)
    test, profile = fit.goodness(), fit.profile("1/k")
    assert test.p_value == fit.goodness(seed=0).p_value != fit.goodness(seed=1).p_value
    assert "p-value" in test._repr_html_() and "1/k" in profile._repr_html_()
    assert profile.interval == pytest.approx(1 / np.array(fit.intervals["k"])[::-1], rel=1e-4)
    assert test.plot().get_xlabel() == "chi-square" and profile.plot().get_xlabel() == "1/k"
    counts, drawn = fit.plot().lines[0].get_data()
    assert drawn == pytest.approx(stats.poisson.pmf(counts, COUNTS.mean()), abs=1e-6)
    plt.close("all")
    for formula, message in [("kk", "Did you mean 'k'"), ("g", "no free parameter"), ("k +", "k")]:
        with pytest.raises(tpa.TpaError, match=message):
            fit.profile(formula)


def test_two_states_are_rejected_for_rex1_and_not_for_nanog(shared):
    table = tpa.read_counts(shared / "counts" / "singer2014_smfish.csv")
    rex1, nanog = (
        tpa.fit(tpa.example("telegraph"), {"mRNA": table[gene]}, vary=TELEGRAPH)
        for gene in ("Rex1", "Nanog")
    )
    assert [rex1.log_likelihood, nanog.log_likelihood] == pytest.approx(
        [-1616.514, -1518.430], abs=1e-3
    )
    assert rex1.goodness().p_value < 0.01 and nanog.goodness().p_value > 0.05
