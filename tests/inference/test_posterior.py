"""The posterior, against conjugate formulas and brute-force grids."""

import math

import numpy as np
import pytest
from scipy import integrate, special, stats

import sbml_tpa as tpa
from tests.inference.routes import train_alone

BIRTH_DEATH = "=> X; k\nX => ; g*X\nX = 0; k = 10; g = 1"
COUNTS = np.random.default_rng(0).poisson(12, 50)


@pytest.fixture(scope="module")
def poisson():
    return tpa.solve(BIRTH_DEATH, {"k": (2, 30), "g": tpa.LogRange(0.5, 2)})


def assert_gamma(found, counts, shape, rate, name="k"):
    """Poisson counts turn the prior k^(shape − 1) exp(−rate k) into this gamma law."""
    truth = stats.gamma(shape + counts.sum(), scale=1 / (rate + len(counts)))
    assert found.mean[name] == pytest.approx(truth.mean(), abs=0.02 * truth.std())
    assert found.std[name] == pytest.approx(truth.std(), rel=0.01)
    assert found.intervals[name] == pytest.approx(truth.interval(0.95), abs=0.03 * truth.std())
    return truth


def log_integral(counts, shape, rate):
    total = shape + counts.sum()
    constant = special.gammaln(total) - special.gammaln(counts + 1).sum()
    return constant - total * math.log(rate + len(counts))


def test_a_uniform_prior_with_samples_marginal_and_evidence(poisson):
    found = tpa.posterior(poisson, {"X": COUNTS}, at={"g": 1})
    truth = assert_gamma(found, COUNTS, 1, 0)
    assert found.log_evidence == pytest.approx(log_integral(COUNTS, 1, 0) - math.log(28), abs=0.01)
    assert found.credible(0.5)["k"] == pytest.approx(truth.interval(0.5), rel=1e-3)

    samples = found.sample(20_000, seed=1)
    assert list(samples) == ["k"] and samples["k"].is_unique
    assert stats.kstest(samples["k"], truth.cdf).pvalue > 0.01
    assert abs(samples["k"].autocorr()) < 0.03
    assert samples.equals(found.sample(20_000, seed=1)) and found.sample(0).empty

    marginal = found.marginal("k", bins=30)
    heights = truth.pdf(marginal["k"])
    assert marginal.to_numpy() == pytest.approx(heights / heights.sum(), abs=2e-3)


def test_a_log_range_is_uniform_in_the_logarithm():
    solution = tpa.solve(BIRTH_DEATH, {"k": tpa.LogRange(0.01, 50)})
    counts = np.array([1, 3, 2])
    found = tpa.posterior(solution, {"X": counts})
    assert_gamma(found, counts, 0, 0)
    evidence = log_integral(counts, 0, 0) - math.log(math.log(5000))
    assert found.log_evidence == pytest.approx(evidence, abs=0.01)


def test_a_prior_that_conflicts_with_the_data(poisson):
    prior = stats.gamma(2000, scale=1 / 100)
    found = tpa.posterior(poisson, {"X": COUNTS}, at={"g": 1}, prior={"k": prior})
    assert_gamma(found, COUNTS, 2000, 100)
    evidence = log_integral(COUNTS, 2000, 100) + 2000 * math.log(100) - special.gammaln(2000)
    assert found.log_evidence == pytest.approx(evidence, abs=0.02)


def test_a_prior_is_cut_to_the_box(poisson):
    found = tpa.posterior(poisson, {"X": COUNTS}, at={"g": 1}, prior={"k": stats.uniform(8, 100)})
    assert found.log_evidence == pytest.approx(log_integral(COUNTS, 1, 0) - math.log(22), abs=0.01)


def test_capture(poisson):
    found = tpa.posterior(poisson, {"X": COUNTS}, at={"g": 1}, capture=0.6)
    assert found.mean["k"] == pytest.approx((COUNTS.sum() + 1) / 50 / 0.6, rel=1e-3)


def test_an_outlier_that_the_train_cannot_see_moves_the_posterior(poisson):
    counts = np.append(COUNTS, 250)
    with pytest.warns(tpa.ModelWarning, match="hardly produce X=250"):
        found = tpa.posterior(poisson, {"X": counts}, at={"g": 1})
    assert_gamma(found, counts, 1, 0)
    assert found.log_evidence == pytest.approx(log_integral(counts, 1, 0) - math.log(28), abs=0.03)


def test_a_million_cells_resolve_more_than_the_train_does(poisson):
    counts = np.random.default_rng(1).poisson(12, 1_000_000)
    assert_gamma(tpa.posterior(poisson, {"X": counts}, at={"g": 1}), counts, 1, 0)


def test_the_train_alone(poisson):
    assert_gamma(tpa.posterior(train_alone(poisson), {"X": COUNTS}, at={"g": 1}), COUNTS, 1, 0)


def test_a_thin_curved_ridge_is_covered_from_end_to_end(poisson):
    # Only k/g is known, and with k linear and g logarithmic that ridge bends.
    counts = np.tile(COUNTS, 40)
    found = tpa.posterior(poisson, {"X": counts})
    # Integrating k out leaves a density of g that is uniform.
    assert found.mean["g"] == pytest.approx(1.25, rel=0.01)
    assert found.std["g"] == pytest.approx(1.5 / math.sqrt(12), rel=0.01)
    evidence = log_integral(counts, 1, 0) + math.log(1.5 / 28 / math.log(4))
    assert found.log_evidence == pytest.approx(evidence, abs=0.02)
    assert "g reaches the upper edge" in repr(found)


def test_two_modes_get_their_shares():
    solution = tpa.solve("=> X; 20 + 15*sin(k)\nX => ; X\nX = 0; k = 4", {"k": (2, 7)})
    samples = tpa.posterior(solution, {"X": COUNTS}).sample(4000, seed=0)
    assert (samples["k"] < 1.5 * np.pi).mean() == pytest.approx(0.5, abs=0.025)


def test_mean_and_spread_equal_those_of_a_grid_on_two_parameters():
    import matplotlib.pyplot as plt

    network = tpa.load(tpa.example("telegraph"), parameters={"koff": 2, "ksyn": 40})
    solution = tpa.solve(network, {"kon": tpa.LogRange(0.3, 4), "ksyn": (20, 80)}, tol=1e-2)
    rng = np.random.default_rng(2)
    counts = rng.poisson(40 * rng.beta(1, 2, 60))
    found = tpa.posterior(solution, {"mRNA": counts})

    logs, rates = np.linspace(np.log(0.3), np.log(4), 81), np.linspace(20, 80, 81)
    heights = []
    for kon in np.exp(logs):
        nodes, weights = special.roots_jacobi(40, 1, kon - 1)
        means = rates[:, None, None] * (nodes + 1) / 2
        table = stats.poisson.pmf(counts[:, None], means) @ weights / weights.sum()
        heights.append(table.prod(axis=1))

    def total(values):
        return integrate.simpson(integrate.simpson(values * np.array(heights), x=rates), x=logs)

    for name, values in {"kon": np.exp(logs)[:, None], "ksyn": rates}.items():
        mean = total(values) / total(1)
        spread = math.sqrt(total((values - mean) ** 2) / total(1))
        assert found.mean[name] == pytest.approx(mean, abs=0.01 * spread)
        assert found.std[name] == pytest.approx(spread, rel=0.01)
    assert found.log_evidence == pytest.approx(math.log(total(1) / np.ptp(logs) / 60), abs=0.01)

    grid = found.plot()
    assert (grid[1, 0].get_xlabel(), grid[1, 0].get_ylabel()) == ("kon", "ksyn")
    assert found.plot("ksyn").get_xlabel() == "ksyn"
    assert "<table>" in found._repr_html_()
    plt.close("all")


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"at": {"k": 5, "g": 1}}, "No parameter is free"),
        ({"prior": {"q": stats.norm()}}, "not a varied parameter"),
        ({"prior": {"k": 3}}, "continuous scipy.stats distribution"),
        ({"prior": {"k": stats.poisson(3)}}, "continuous scipy.stats distribution"),
        ({"prior": {"k": stats.uniform(40, 1)}}, "no probability in its range"),
        ({"prior": {"g": stats.norm()}, "at": {"g": 1}}, "Leave one out"),
    ],
)
def test_bad_input_is_named(poisson, options, message):
    with pytest.raises(tpa.TpaError, match=message):
        tpa.posterior(poisson, {"X": COUNTS}, **options)
