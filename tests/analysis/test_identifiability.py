"""Ranks, flat directions and landscapes against formulas and the reference values."""

import numpy as np
import pandas as pd
import pytest
from hypothesis import given
from hypothesis import strategies as st

import sbml_tpa as tpa
from sbml_tpa.inference.flat_directions import echelon, flat_moves, verdict

BOX = {"k1": (2.43e-4, 2.58e-4), "k2": (0.17, 0.19), "k3": (2134, 2266), "k4": (36.08, 38.63)}
TRUTH = {"k1": 2.5e-4, "k2": 0.18, "k3": 2250, "k4": 37.5}


def ranks(result):
    return [view.rank for view in (result.deterministic, result.mean_only, result.stochastic)]


def nearest_root(target, k1=2.5e-4, k2=0.18, k3=2250, k4=37.5):
    roots = np.roots([-k1, k2, -k4, k3])
    return min(roots[roots.imag == 0].real, key=lambda root: abs(root - target))


@pytest.fixture(scope="module")
def schlogl():
    return tpa.solve(tpa.example("schlogl"), vary=BOX)


@pytest.fixture(scope="module")
def pair(schlogl):
    return tpa.identifiability(schlogl, parameters=["k2", "k4"])


@pytest.mark.parametrize("names", [("k1", "k3"), ("k2", "k4")])
def test_only_the_noise_determines_a_pair_of_schlogls_rates(schlogl, names):
    result = tpa.identifiability(schlogl, parameters=names)
    assert ranks(result) == [1, 1, 2]
    assert result.stochastic.verdict == f"{names[0]} and {names[1]} are determined"


def test_all_four_rates_are_determined_up_to_a_factor(schlogl):
    result = tpa.identifiability(schlogl)
    assert ranks(result) == [1, 1, 3]
    assert np.abs(result.stochastic.flat_directions) == pytest.approx(np.full((1, 4), 0.5), 1e-4)
    assert "only the ratios of k1, k2, k3 and k4 are determined" in repr(result)
    assert "multiply k1, k2, k3 and k4 by one factor" in result.stochastic._repr_html_()
    assert result.mean_only.jacobian[0] == pytest.approx([-23.510, 61.594, 15.935, -54.018], 1e-3)
    up = [nearest_root(255, **{name: value * (1 + 1e-7)}) for name, value in TRUTH.items()]
    slopes = 1e7 * np.log(np.array(up) / nearest_root(255))
    assert result.deterministic.jacobian[0] == pytest.approx(slopes, 1e-4)
    assert "X=210.447, is unstable" in result._repr_html_()


def test_each_landscape_is_zero_at_the_point_and_flat_where_its_rank_says(pair):
    for view in pair.views.values():
        assert tuple(view.landscape.parameters) == ("k2", "k4")
        assert view.landscape() < 1e-20
        for flat in view.flat_directions:
            along, across = (
                view.landscape(k2=0.18 * np.exp(1e-4 * a), k4=37.5 * np.exp(1e-4 * b))
                for a, b in (flat, flat[::-1] * [1, -1])
            )
            assert along < 1e-4 * across


def test_the_odes_landscape_follows_the_nearest_root_across_folds(pair):
    landscape, state = pair.deterministic.landscape, nearest_root(255)
    table = landscape.to_xarray(n=40)
    roots = [[nearest_root(state, k2=a, k4=b) for b in table.k4.data] for a in table.k2.data]
    assert table.data == pytest.approx((np.array(roots) / state - 1) ** 2, abs=1e-8)
    slope = (landscape(k4=37.6001) - landscape(k4=37.5999)) / 2e-4
    assert landscape.derivative("k4")(k4=37.6) == pytest.approx(slope, 1e-5)


def test_with_data_the_landscapes_are_distances_from_them(schlogl):
    cells = schlogl.at().sample(500, seed=1)
    result = tpa.identifiability(schlogl, parameters=["k1", "k3"], data=cells, at={"k4": 37.4})
    assert ranks(result) == [1, 1, 2]
    for view, order in ((result.mean_only, 1), (result.stochastic, 3)):
        distance = tpa.moment_distance(schlogl, cells, order=order)
        assert view.landscape(k3=2200) == pytest.approx(distance(k3=2200, k4=37.4))
    mean = cells.X.mean()
    miss = nearest_root(mean, k3=2200, k4=37.4) / mean - 1
    assert result.deterministic.landscape(k3=2200) == pytest.approx(miss**2)


def test_central_moments_change_the_landscape_and_not_the_rank(schlogl):
    here = schlogl.at()
    exact = tpa.Moments([({"X": n}, here.moment({"X": n}, central=n > 1)) for n in (1, 2, 3)])
    distance = tpa.moment_distance(schlogl, exact, central=True)(k3=2200)
    for data in (None, exact):
        result = tpa.identifiability(schlogl, data=data, central=True)
        assert ranks(result) == [1, 1, 3]
        assert result.stochastic.landscape(k3=2200) == pytest.approx(distance)


def test_given_moments_bound_the_rank(schlogl):
    two = tpa.Moments([({"X": 1}, 255.44), ({"X": 2}, 85054.4)])
    assert ranks(tpa.identifiability(schlogl, data=two)) == [1, 1, 2]
    with pytest.raises(tpa.DataError, match="no mean"):
        tpa.identifiability(schlogl, data=tpa.Moments([({"X": 2}, 85054.4)]))


def test_a_second_dose_determines_what_one_cannot():
    model = "=> X; v*dose/(K + dose); X => ; X; v = 30; K = 2; dose = 1"
    solution = tpa.solve(model, vary={"v": (20, 40), "K": (1, 3), "dose": (1, 6)})
    cells = pd.concat([solution.at(dose=d).sample(50, seed=d).assign(dose=d) for d in (1, 6)])
    one = tpa.identifiability(solution, data=cells[cells.dose == 1])
    assert ranks(one) == [1, 1, 1]
    assert one.stochastic.verdict == "only v/K^0.667 is determined"
    both = tpa.identifiability(solution, data=cells)
    assert both.parameters == ("v", "K") and ranks(both) == [2, 2, 2]
    assert both.deterministic.landscape() == pytest.approx(both.mean_only.landscape(), 0.01)
    with pytest.raises(tpa.TpaError, match="dose is a condition"):
        tpa.identifiability(solution, data=cells, parameters=["v", "dose"])


def test_what_is_determined_depends_on_the_species_counted():
    model = "=> M; a; M => ; b*M; M => M + P; c*M; P => ; d*P; a = 4; b = 1; c = 3; d = 0.5"
    vary = {"a": (3.5, 4.5), "b": (0.9, 1.1), "c": (2.8, 3.2), "d": (0.45, 0.55)}
    solution = tpa.solve(model, vary=vary)
    both = tpa.identifiability(solution)
    assert ranks(both) == [2, 2, 3]
    assert both.mean_only.verdict == "only the ratio a/b and the ratio c/d are determined"
    # M is Poisson, so its higher moments add nothing to its mean.
    assert ranks(tpa.identifiability(solution, species="M")) == [1, 1, 1]
    downstream = tpa.identifiability(solution, species="M", parameters="c")
    assert ranks(downstream) == [0, 0, 0] and downstream.stochastic.verdict == "c is not determined"


def test_a_switching_speed_shows_only_in_the_noise():
    model = """
        Off => On; s*Off; On => Off; 2*s*On; On => On + M; 30*On; M => ; M
        Off = 1; On = 0; M = 0; s = 1"""
    solution = tpa.solve(model, vary={"s": (0.5, 2)})
    result = tpa.identifiability(solution, species=["On", "Off", "M"])
    assert ranks(result) == [0, 0, 1]
    assert result.plot().get_xlabel() == "s"


def test_a_parameter_at_zero_is_refused():
    solution = tpa.solve("=> X; 5 + k; X => ; X; k = 0", vary={"k": (0, 2)})
    with pytest.raises(tpa.TpaError, match="k is 0"):
        tpa.identifiability(solution)
    assert ranks(tpa.identifiability(solution, at={"k": 1})) == [1, 1, 1]


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"parameters": ["k1", "k9"]}, "'k9' is not a varied"),
        ({"parameters": ["k1", "k1"]}, "twice"),
        ({"parameters": []}, "no parameter"),
        ({"species": "Y"}, "no species 'Y'"),
        ({"species": []}, "No species"),
        ({"at": {"k1": 1}}, "outside its range"),
        ({"data": {"X": [1, 2]}}, "Too few cells"),
        ({"data": {"Y": [1, 2]}}, "'Y'"),
        ({"data": {"X": [1, 2]}, "species": "X"}, "not both"),
    ],
)
def test_bad_arguments(schlogl, options, message):
    with pytest.raises(tpa.TpaError, match=message):
        tpa.identifiability(schlogl, **options)


def test_the_picture_is_three_panels_or_one_overlay(pair):
    import matplotlib.pyplot as plt

    titles = [ax.get_title() for ax in pair.plot()]
    assert titles == [
        "ODE: rank 1 of 2",
        "mean only: rank 1 of 2",
        "moments to order 3: rank 2 of 2",
    ]
    _, ax = plt.subplots()
    assert pair.plot("k4", "k2", ax=ax) is ax and ax.get_xlabel() == "k4"
    with pytest.raises(tpa.TpaError, match="not a varied"):
        pair.plot("k1")
    plt.close("all")


@pytest.mark.parametrize(
    ("rows", "words", "moves"),
    [
        ([[1, 1, -2]], "only a*b/c^2 is determined", 2),
        ([[1, 0, 0], [0, 1, -1]], "only a and the ratio b/c are determined", 1),
        ([[1, -1, 0], [0, 1, -1]], "only the ratios of a, b and c are determined", 1),
        ([[0, 2, -1]], "only b/c^0.5 is determined", 2),
    ],
)
def test_words(rows, words, moves):
    directions = np.linalg.svd(np.array(rows, dtype=float))[2]
    assert verdict("abc", directions[: len(rows)]) == words
    assert len(flat_moves("abc", directions[len(rows) :])) == moves


@given(st.integers(0, 999), st.integers(1, 4))
def test_the_echelon_form_spans_the_same_directions(seed, rank):
    rng = np.random.default_rng(seed)
    basis = np.linalg.svd(rng.normal(size=(rank, 5)) * 10.0 ** rng.integers(-3, 1, 5))[2][:rank]
    rows = echelon(basis)
    assert np.linalg.matrix_rank(rows) == rank
    assert rows @ basis.T @ basis == pytest.approx(rows, abs=2e-3)
