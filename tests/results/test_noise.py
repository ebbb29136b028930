import numpy as np
import pandas as pd
import pytest
from scipy import stats

import sbml_tpa as tpa
from tests.results import built


def l1(distribution, points, weights):
    """The distance from the weighted mean of the law at the points."""
    counts, _ = built.mixed_states()
    laws = [built.mixed_states(**point)[1] for point in points]
    table = distribution.marginal("B", "C", "D").values[counts["B"], counts["C"], counts["D"]]
    return np.abs(table - np.average(laws, axis=0, weights=weights)).sum()


def gauss(low, high, n=24):
    nodes, weights = np.polynomial.legendre.leggauss(n)
    return low + (nodes + 1) * (high - low) / 2, weights


@pytest.mark.parametrize(
    ("noise", "ends", "density"),
    [
        (stats.uniform(1.5, 1), (1.5, 2.5), np.ones_like),
        (stats.uniform(1, 2), (1, 3), np.ones_like),
        (stats.norm(2, 0.15), (1.2, 2.8), stats.norm(2, 0.15).pdf),
        (stats.norm(2.2, 1e-7), (2.2, 2.2), np.ones_like),
        (stats.beta(2, 5, 1, 2), (1, 3), stats.beta(2, 5, 1, 2).pdf),
        (
            [stats.norm(1.7, 0.13), stats.norm(2.3, 0.13)],
            (1, 3),
            lambda b: stats.norm(1.7, 0.13).pdf(b) + stats.norm(2.3, 0.13).pdf(b),
        ),
    ],
)
def test_independent_noise_is_an_integral_over_the_law(noise, ends, density):
    nodes, weights = gauss(*ends, n=40)
    average = built.mixed().average({"b": noise, "a": 1.1})
    assert l1(average, [{"a": 1.1, "b": b} for b in nodes], weights * density(nodes)) < 2e-6
    assert average.parameters == {"a": 1.1, "c": 3.0}


def test_discrete_noise_counts_the_ends_of_the_range():
    average = built.mixed().average({"b": stats.randint(1, 4), "c": [2, 4]})
    assert l1(average, [{"b": b, "c": c} for b in (1, 2, 3) for c in (2, 4)], None) < 2e-6


@pytest.mark.parametrize("order", ["BaDbCc", "DCBabc", "cbaBCD"])
@pytest.mark.parametrize("columns", ["a", "ca", "abc"])
def test_samples_keep_their_correlation(order, columns):
    u = np.random.default_rng(0).random(25)
    samples = pd.DataFrame({"a": 0.8 + 0.6 * u, "b": 3 - 2 * u, "c": 2 + 2 * u})[list(columns)]
    assert l1(built.mixed(order).average(samples), samples.to_dict("records"), None) < 2e-6


def test_noise_outside_the_box_is_left_out_with_a_warning():
    with pytest.warns(tpa.ModelWarning, match="20.00% of c is outside 2 to 4") as caught:
        average = built.mixed().average({"c": stats.uniform(2, 2.5)})
    assert caught[0].filename == __file__
    nodes, weights = gauss(2, 4)
    assert l1(average, [{"c": c} for c in nodes], weights) < 2e-6
    with pytest.warns(tpa.ModelWarning, match="25.00%"):
        average = built.mixed().average(pd.DataFrame({"c": [2, 3, 4, 5]}))
    assert l1(average, [{"c": c} for c in (2, 3, 4)], None) < 2e-6


@pytest.mark.parametrize(
    ("noise", "message"),
    [
        ({"c": stats.norm(5, 1)}, "of the noise lies outside the box"),
        ({"c": stats.uniform(2, 3), "b": stats.uniform(1, 3)}, "55.56% of the noise"),
        (pd.DataFrame({"c": [2, 5, 6]}), "66.67% of the noise"),
        ({"c": 9}, "c = 9 is outside"),
        ({"k": stats.norm()}, "'k' is not a varied parameter"),
        ({"c": stats.norm(3, -1)}, "not a valid distribution"),
        ({"c": stats.gamma}, "not a valid distribution"),
        ({"c": stats.multivariate_normal([3, 3])}, "not a valid distribution"),
        ({"c": (2, 4)}, "is a tuple"),
        ({"c": "normal"}, "must be a number"),
        ({"b": np.array([1, 2]), "c": np.array([2, 3])}, "paired or independent"),
        (pd.DataFrame({"c": [2, None]}), "gaps"),
        (pd.DataFrame({"c": []}), "empty"),
        (stats.norm(), "Expected a mapping"),
    ],
)
def test_bad_noise_is_refused(noise, message):
    with pytest.raises(tpa.TpaError, match=message):
        built.mixed().average(noise)
