"""The distance J, and the fits that minimise it."""

import numpy as np
import pytest

import sbml_tpa as tpa
from tests.inference.routes import train_alone
from tests.truth import birth_death

BOX = {"k1": (2.43e-4, 2.58e-4), "k2": (0.17, 0.19), "k3": (2134, 2266), "k4": (36.08, 38.63)}
RNG = np.random.default_rng(0)
A, B = RNG.poisson([[4], [7]], (2, 500))


@pytest.fixture(scope="module")
def schlogl():
    return tpa.solve(tpa.example("schlogl"), BOX)


@pytest.fixture(scope="module")
def pair():
    """A and B are independent, Poisson(a·dose) and Poisson(b)."""
    model = "=> A; a*dose\nA => ; A\n=> B; b\nB => ; B\nA = 0; B = 0; a = 3; b = 6; dose = 1"
    return tpa.solve(model, {"a": (1, 8), "b": (2, 12), "dose": (0.5, 1)}, tol=1e-6)


def exact_moments(network, values, central=False):
    p, x = birth_death(network, 1500, values), np.arange(1501.0)
    centres = [0, p @ x * central, p @ x * central]
    return tpa.Moments([({"X": n}, p @ (x - c) ** n) for n, c in enumerate(centres, 1)])


def test_j_sums_every_moment_up_to_the_total_order(pair):
    a, b = 3.5, 8
    model = [a, b, a + a**2, a * b, b + b**2]
    data = [x.mean() for x in (A, B, A**2, A * B, B**2)]
    terms = (1 - np.array(model) / data) ** 2
    cells = {"A": A, "B": B}
    assert tpa.moment_distance(pair, cells, order=2)(a=a, b=b) == pytest.approx(
        terms.sum(), rel=1e-4
    )
    for weights in ([1, 0.1], {2: 0.1}, [1, 1, 0.1, 0.1, 0.1]):
        distance = tpa.moment_distance(pair, cells, order=2, weights=weights)
        assert distance(a=a, b=b) == pytest.approx(terms @ [1, 1, 0.1, 0.1, 0.1], rel=1e-4)


def test_central_moments_keep_the_mean_as_the_first(pair):
    data = [A.mean(), A.var(), ((A - A.mean()) ** 3).mean()]
    distance = tpa.moment_distance(pair, {"A": A}, central=True)
    assert distance(a=3.5) == pytest.approx(((1 - 3.5 / np.array(data)) ** 2).sum(), rel=1e-3)


@pytest.mark.parametrize("central", [False, True])
@pytest.mark.parametrize("truth", [{"k1": 2.53e-4, "k3": 2180}, {"k2": 0.183, "k4": 38.1}])
def test_exact_moments_recover_either_pair_of_schlogl(schlogl, truth, central):
    held = {n: v for n, v in schlogl.box.point().items() if n not in truth}
    moments = exact_moments(schlogl.network, truth, central)
    fit = tpa.fit(schlogl, moments, objective="moments", at=held, central=central)
    assert fit.parameters == pytest.approx({**held, **truth}, rel=1e-6)
    assert fit.unique and fit.distance < 1e-12 and fit.log_likelihood is None


@pytest.mark.parametrize("held", [("k2", "k4"), ("k1", "k3")])
def test_the_train_alone_recovers_them_within_three_in_a_thousand(schlogl, held):
    truth = schlogl.box.point()
    moments = exact_moments(schlogl.network, None)
    at = {name: truth[name] for name in held}
    fit = tpa.fit(train_alone(schlogl), moments, objective="moments", at=at)
    assert fit.parameters == pytest.approx(truth, rel=3e-3)


def test_all_four_rates_are_determined_only_in_ratio(schlogl):
    truth = schlogl.box.point()
    moments = exact_moments(schlogl.network, {n: 0.99 * v for n, v in truth.items()})
    with pytest.warns(tpa.ModelWarning, match="only the ratios of k1, k2, k3 and k4"):
        fit = tpa.fit(schlogl, moments, objective="moments")
    assert fit.parameters == pytest.approx(truth, rel=1e-4)


def test_the_ode_fit_of_schlogl_is_not_unique_and_rests_on_the_unstable_state(schlogl):
    with pytest.warns(tpa.ModelWarning) as caught:
        fit = tpa.fit(
            schlogl, tpa.Moments([({"X": 1}, 240)]), objective="ode", at={"k2": 0.18, "k4": 37.5}
        )
    said = " ".join(str(warning.message) for warning in caught)
    assert "not unique" in said and "X=240, is unstable" in said
    assert (fit.unique, fit.stable) == (False, False)
    k1, k2, k3, k4 = fit.parameters.values()
    assert k1 * 240**3 + k4 * 240 == pytest.approx(k2 * 240**2 + k3, rel=1e-6)
    assert [line.get_linestyle() for line in fit.plot().lines[1:]] == ["--", ":", "--"]


def test_the_ode_fit_matches_the_means_under_each_condition(pair):
    doses = np.resize([0.5, 1.0], 500)
    counts = RNG.poisson(5 * doses)
    fit = tpa.fit(pair, {"A": counts, "dose": doses}, objective="ode", at={"b": 6})
    slopes = np.array([dose / counts[doses == dose].mean() for dose in (0.5, 1.0)])
    assert fit.parameters == pytest.approx({"a": slopes.sum() / (slopes @ slopes), "b": 6})
    assert fit.unique and fit.stable and "is stable" in repr(fit)


def test_capture_is_undone_in_the_moments(pair):
    seen = np.random.default_rng(1).poisson(0.3 * 5, 400_000)
    fit = tpa.fit(pair, {"A": seen}, objective="moments", capture=0.3, at={"b": 6, "dose": 1})
    assert [data for _, data, _ in fit.comparison] == pytest.approx([5, 30, 205], rel=0.01)
    assert fit.parameters["a"] == pytest.approx(5, rel=0.005)


@pytest.mark.parametrize("objective", ["moments", "ode"])
def test_a_mean_that_no_parameter_reaches_is_said(pair, objective):
    with pytest.warns(tpa.ModelWarning) as caught:
        tpa.fit(pair, tpa.Moments([({"B": 1}, 40)]), objective=objective, at={"a": 3, "dose": 1})
    said = " ".join(str(warning.message) for warning in caught)
    assert "b on the upper edge" in said and "E[B] is 40, and the best in the box gives 12" in said


@pytest.mark.parametrize(
    ("data", "options", "message"),
    [
        ({"A": [1, 2, 4]}, {}, "Too few cells"),
        ({"A": [0] * 9}, {}, "is zero"),
        ({"A": A}, {"order": 0}, "order is 0"),
        ({"A": A}, {"weights": [1, 2]}, "weights must list"),
        ({"A": A}, {"weights": [1, -1, 1]}, "none negative"),
        (tpa.Moments([({"C": 1}, 3)]), {}, "name 'C'"),
        (tpa.Moments([({"A": 3}, -3)]), {}, "central=True"),
    ],
)
def test_bad_input_is_named(pair, data, options, message):
    with pytest.raises(tpa.TpaError, match=message):
        tpa.moment_distance(pair, data, **options)


@pytest.mark.parametrize("entries", [[], [({"X": 1.5}, 3)], [({"X": 1}, np.nan)], {"X": 3}])
def test_moments_check_their_entries(entries):
    with pytest.raises(tpa.DataError):
        tpa.Moments(entries)
