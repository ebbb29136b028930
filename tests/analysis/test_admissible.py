import numpy as np
import pytest
from scipy.optimize import brentq

import sbml_tpa as tpa
from sbml_tpa.axes.ranges import LogRange, Range
from tests.results import built
from tests.results.built import parameters


def splitting(k1, k3):
    return built.schlogl_law(k1, k3=k3)[..., :231].sum(axis=-1)


@pytest.mark.parametrize("tolerance", [0.05, 1e-5])
def test_the_points_have_the_splitting_probability_and_span_the_set(tolerance):
    result = tpa.admissible(built.schlogl().probability({"X": (0, 230)}), 0.4761, tolerance)
    assert list(result.points) == ["k1", "k3"] and len(result) > 500
    assert np.abs(splitting(**result.points) - 0.4761).max() <= tolerance + 1e-6
    k3 = result.points["k3"].sort_values()
    lowest = brentq(lambda k3: splitting(2.43e-4, k3) - 0.4761 - tolerance, 2134, 2266)
    assert np.diff([lowest, *k3, 2266]).max() < 3


def test_the_share_of_the_box_is_its_area():
    x, y = parameters(Range(-1, 1), LogRange(np.exp(-1), np.e))
    result = tpa.admissible(x**2 + np.log(y) ** 2, 0, 0.25)
    assert result.share == pytest.approx(np.pi / 16, abs=2e-3)
    assert "19.6% of the box" in repr(result)


def test_a_narrow_curved_valley_is_followed_to_its_ends():
    x, y, z = parameters(Range(0.5, 2), Range(0.5, 2), Range(0.5, 2))
    result = tpa.admissible((x * y - 1) ** 2 + 1e3 * (z - x) ** 2, 0, 1e-4)
    assert len(result) > 500 and result.values.max() <= 1e-4 and result.share == 0
    assert result.points["k0"].min() < 0.6 and result.points["k0"].max() > 1.8


def test_two_separate_specks_are_both_found():
    x, y = parameters(Range(-1, 1), Range(-1, 1))
    result = tpa.admissible((x**2 - 0.25) ** 2 + y**2, 0, 1e-10)
    assert set(result.points["k0"].round(3)) == {-0.5, 0.5}


def test_held_parameters_are_in_the_table():
    surface = built.schlogl().mean("X")
    result = tpa.admissible(surface, 255.44185, 0.1, at={"k1": 2.5e-4})
    assert (result.points["k1"] == 2.5e-4).all()
    assert result.points["k3"].values == pytest.approx(2250, abs=0.06)
    everything = {"k1": 2.5e-4, "k3": 2250}
    assert tpa.admissible(surface, 255, 1, at=everything).points.to_dict("records") == [everything]
    assert not len(tpa.admissible(surface, 300, 1, at=everything))


def test_a_target_out_of_reach_gives_an_empty_result_that_says_so():
    result = tpa.admissible(built.schlogl().mean("X"), 900, 5)
    assert result.points.empty and list(result.points) == ["k1", "k3"] and not len(result.values)
    assert result.closest == pytest.approx({"k1": 2.43e-4, "k3": 2266}, rel=1e-3)
    assert "No parameter set" in repr(result) and "nearest value is" in result._repr_html_()


def test_a_corner_that_only_just_qualifies_is_found():
    total = sum(parameters(*[Range(0, 1)] * 6))
    assert len(tpa.admissible(total, 6.1, 0.101)) > 100


@pytest.mark.parametrize(
    ("arguments", "at", "message"),
    [
        ((1, -1), None, "tolerance above zero"),
        ((np.nan, 1), None, "target must be one number"),
        ((1, 1), {"k4": 37}, "'k4' is not a varied parameter"),
        ((1, 1), {"k3": 1}, "k3 = 1 is outside"),
    ],
)
def test_bad_input(arguments, at, message):
    with pytest.raises(tpa.TpaError, match=message):
        tpa.admissible(built.schlogl().mean("X"), *arguments, at=at)
