"""Changes of shape against the reference values and against exact distributions."""

import pickle
from dataclasses import replace

import numpy as np
import pytest
from scipy import optimize, stats

import sbml_tpa as tpa
from sbml_tpa.analysis.bifurcation.shape import find_changes
from sbml_tpa.axes.ranges import Range

# Two forms of 60 molecules, each of which recruits the other: bistable above a threshold in k.
RECRUITMENT = """
    compartment cell = 2; species A in cell, B in cell
    A => B; cell*(A + k*A*B^2/900);  B => A; cell*(B + k*B*A^2/900)
    A = 15; B = 15; k = 2"""


def changes(result):
    return [(point.kind, point.before, point.after) for point in result.stochastic.points]


def values(part):
    return [point.value for point in part.points]


@pytest.fixture(scope="module")
def schlogl():
    return tpa.solve(tpa.example("schlogl"), vary={"k3": (1500, 2700), "k4": (37, 38)})


@pytest.fixture(scope="module")
def window(schlogl):
    return tpa.bifurcation(schlogl, "k3")


def lighter_basin(k3, k4):
    """The mass of Schlögl's lighter mode, from the product formula."""
    x = np.arange(1000.0)
    up, down = 0.18 * x * (x - 1) + k3, 2.5e-4 * x * (x - 1) * (x - 2) + k4 * x
    p = np.exp(np.append(0, np.cumsum(np.log(up[:-1] / down[1:]))))
    (trough,) = np.flatnonzero((p[1:-1] < p[:-2]) & (p[1:-1] < p[2:])) + 1
    below = p[:trough].sum() / p.sum()
    return min(below, 1 - below)


def test_schlogl_is_bimodal_in_a_window_that_is_not_the_odes(window):
    assert values(window.deterministic) == pytest.approx([1756.7237, 2419.2763], 1e-7)
    assert changes(window) == [("modes", 1, 2), ("modes", 2, 1)]
    assert values(window.stochastic) == pytest.approx([2082.5, 2442.5], 3e-3)


def test_at_and_min_mass_move_the_window_as_the_formula_says(schlogl):
    result = tpa.bifurcation(schlogl, "k3", min_mass=0.1, at={"k4": 37.2, "k3": 1600})
    ends = [
        optimize.brentq(lambda k3: lighter_basin(k3, 37.2) - 0.1, *bracket)
        for bracket in ((2000, 2200), (2200, 2400))
    ]
    assert values(result.stochastic) == pytest.approx(ends, 5e-4)
    x = np.roots([-7.5e-4, 0.36, -37.2])
    folds = np.sort(2.5e-4 * x**3 - 0.18 * x**2 + 37.2 * x)
    assert values(result.deterministic) == pytest.approx(folds, 1e-7)


def test_the_table_of_modes_agrees_with_the_distribution(schlogl, window):
    table = window.stochastic.to_dataframe()
    assert table[table.k3.round(6) == 2250].X.tolist() == schlogl.at().modes("X").X.tolist()
    assert window.to_dataframe().model.tolist() == ["ODE", "stochastic", "ODE", "stochastic"]


def test_a_mode_that_a_large_error_hides_is_mentioned(schlogl):
    rough = replace(schlogl, report=replace(schlogl.report, error=1.0))
    shape = tpa.bifurcation(rough, "k3").stochastic
    assert not shape.points and "there may be a further mode" in repr(shape)


def test_noise_alone_makes_a_second_mode_across_decades():
    network = tpa.load(tpa.example("telegraph"), parameters={"kon": 0.3, "ksyn": 60})
    result = tpa.bifurcation(tpa.solve(network, vary={"koff": tpa.LogRange(0.1, 10)}), "koff")
    assert not result.deterministic.points
    assert changes(result) == [("modes", 2, 1)]
    assert result.plot().get_xscale() == "log"


def test_a_conserved_pair_is_one_species_in_counts_or_concentrations():
    solution = tpa.solve(RECRUITMENT, vary={"k": (1, 8)})
    result = tpa.bifurcation(solution, "k", species=["[B]", "A"])
    assert result.stochastic.species == ("[B]",) and "A is left out" in repr(result)
    assert [(p.kind, p.value) for p in result.deterministic.points] == [
        ("branch", pytest.approx(4, 1e-5))
    ]
    assert changes(result) == [("modes", 1, 2)]
    assert result.stochastic.modes[0][0, 0] == 15
    for name in ("A", "B"):
        other = tpa.bifurcation(solution, "k", species=name)
        assert values(other.stochastic) == pytest.approx(values(result.stochastic), 1e-3)
    ax = result.plot()
    assert ax.get_ylabel() == "[B]" and ax.get_ylim()[1] < 33
    steady = next(line for line in ax.lines if line.get_label() == "ODE, stable state")
    assert steady.get_ydata().max() < 30


@pytest.mark.filterwarnings("ignore:Reaction inhibition")
def test_fitzhugh_nagumo_is_a_ring_at_low_k4():
    solution = tpa.solve(tpa.example("fitzhugh_nagumo"), vary={"k4": (0.096, 0.1)})
    shape = tpa.bifurcation(solution, "k4").stochastic
    (ring,) = [point for point in shape.points if point.kind == "ring"]
    assert (ring.value, ring.before, ring.after) == (pytest.approx(0.0978, 0.01), 1, 0)
    craters = np.interp([0.096, 0.098, 0.1], shape.values, shape.craters)
    assert craters == pytest.approx([0.0173, 0.0093, 0.0039], abs=5e-4)


@pytest.mark.parametrize("method", ["direct", "amen"])
def test_of_many_species_the_noisiest_are_followed_whatever_the_solver(method):
    model = """
        Off => On; k*Off;  On => Off; k*On;  On => On + P; 30*On;  P => ; P
        => Q; 3;  Q => ; Q;  Off = 1; On = 0; P = 0; Q = 0; k = 1"""
    solution = tpa.solve(model, vary={"k": (0.3, 3)}, method=method)
    assert tpa.bifurcation(solution, "k").stochastic.species[0] == "P"
    result = tpa.bifurcation(solution, "k", species="P")
    assert changes(result) == [("modes", 2, 1)]
    # The Poisson-beta law has its last dip between these two values.
    share = (np.arange(4000) + 0.5) / 4000
    for k, dips in zip(np.multiply(values(result.stochastic), [1, 1.2]), (1, 0), strict=True):
        p = stats.poisson.pmf(np.arange(60)[:, None], 30 * stats.beta.ppf(share, k, k)).mean(1)
        assert ((p[1:-1] < p[:-2]) & (p[1:-1] < p[2:])).sum() == dips
    three = tpa.bifurcation(solution, "k", species=("On", "P", "Q"))
    assert len(three.stochastic.modes[0]) == 2 and not three.stochastic.craters.any()


def test_no_change_is_said_in_words():
    result = tpa.bifurcation(tpa.solve("=> X; k; X => ; X; k = 9", vary={"k": (5, 20)}), "k")
    assert not result.stochastic.points and result.to_dataframe().empty
    for text in (repr(result), result._repr_html_(), repr(result.stochastic)):
        assert "has 1 mode throughout" in text


def test_bisection_separates_changes_that_one_step_holds():
    def count(value):
        return int(value > 0.002) + int(value > 0.31)

    found = find_changes(count, Range(0, 100), [0, 100])
    assert found == [(pytest.approx(0.002, 1e-3), 0, 1), (pytest.approx(0.31, 1e-3), 1, 2)]


@pytest.mark.parametrize(
    ("parameter", "options", "message"),
    [
        ("k1", {}, "not a varied parameter"),
        ("k3", {"species": "Y"}, "no species 'Y'"),
        ("k3", {"species": []}, "one, two or three"),
        ("k3", {"species": ["X", "X"]}, "twice"),
        ("k3", {"min_mass": 0}, "min_mass"),
        ("k3", {"min_mass": "a"}, "min_mass"),
        ("k3", {"at": {"k4": 50}}, "outside its range"),
        ("k3", {"at": 3}, "mapping"),
    ],
)
def test_bad_arguments(schlogl, parameter, options, message):
    with pytest.raises(tpa.TpaError, match=message):
        tpa.bifurcation(schlogl, parameter, **options)


def test_a_model_is_sent_to_ode_bifurcation():
    with pytest.raises(tpa.TpaError, match="ode_bifurcation"):
        tpa.bifurcation(tpa.example("schlogl"), "k3")


def test_the_picture_has_both_diagrams(window):
    ax = pickle.loads(pickle.dumps(window)).plot()
    assert (ax.get_xlabel(), ax.get_ylabel()) == ("k3", "X (molecules)")
    labels = {text.get_text() for text in ax.get_legend().get_texts()}
    assert {"fold", "mode", "modes change", "ODE, unstable state"} <= labels
    assert window.stochastic.plot(ax) is ax
