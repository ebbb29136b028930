import numpy as np
import pytest
from scipy import stats

from sbml_tpa.axes.charlier import charlier_bases


@pytest.mark.parametrize("fano", [0.3, 1, 4])
@pytest.mark.parametrize(
    ("mean", "limit"),
    [(0, None), (0.3, None), (44, None), (5e4, None), (0.4, 1), (1, 1), (2, 3), (43, 5000)],
)
def test_trial_and_test_functions_are_dual(mean, limit, fano):
    trial, test = charlier_bases("X", mean, fano * mean, 6, limit)
    assert trial.size == (6 if limit is None else min(6, limit + 1))
    np.testing.assert_allclose(test.table.T @ trial.table, np.eye(trial.size), atol=1e-12)


@pytest.mark.parametrize(
    ("mean", "variance", "limit", "law"),
    [
        (7.5, 8, None, stats.poisson(7.5)),
        (6, 4, 20, stats.binom(20, 0.3)),
        (5, 14, None, stats.nbinom(5, 0.5)),
    ],
)
def test_the_first_function_is_a_poisson_binomial_or_negative_binomial_law(
    mean, variance, limit, law
):
    trial, _ = charlier_bases("X", mean, variance, 3, limit)
    np.testing.assert_allclose(trial.table[:, 0], law.pmf(trial.counts))


def test_a_shifted_poisson_law_has_the_known_coefficients():
    trial, test = charlier_bases("X", 40, 40, 5)
    coefficients = test.weigh(stats.poisson.pmf(trial.counts, 43))
    expected = (3 / np.sqrt(40)) ** np.arange(5) / np.sqrt([1, 1, 2, 6, 24])
    np.testing.assert_allclose(coefficients, expected)
