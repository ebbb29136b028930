"""Continuation against normal forms, the reference values and RoadRunner."""

import numpy as np
import pytest

import sbml_tpa as tpa

BRUSSELATOR = """
    => X; 100;  X => ; X;  X => Y; b*X;  2 X + Y => 3 X; X^2*Y/1e4
    X = 100; Y = 100; b = 1"""
# In polar coordinates about (100, 100): dr/dt = r g(r²), with period 2π.
NORMAL_FORM = """
    x := (X - 100)/10; y := (Y - 100)/10; s := x^2 + y^2; g := {growth}
    => X; 1000 + 10*(g*x - y);  X => ; 1000
    => Y; 1000 + 10*(g*y + x);  Y => ; 1000
    X = 101; Y = 100; k = 0.5"""


def summary(result):
    return [point.kind for point in result.points], [point.value for point in result.points]


@pytest.fixture(scope="module")
def cell_cycle():
    return tpa.ode_bifurcation(tpa.example("cell_cycle"), "k1", (0.25, 0.4))


def test_schlogl_folds():
    result = tpa.ode_bifurcation(tpa.example("schlogl"), "k3", (1500, 2700))
    x = np.roots([-7.5e-4, 0.36, -37.5])
    folds = np.sort(2.5e-4 * x**3 - 0.18 * x**2 + 37.5 * x)
    assert summary(result) == (["fold", "fold"], pytest.approx(folds, 1e-9))
    (branch,) = result.branches
    counts = branch.counts["X"]
    clear = np.abs(counts[:, None] - x).min(axis=1) > 1e-3
    assert (branch.stable == ((counts < x.min()) | (counts > x.max())))[clear].all()
    assert list(result.to_dataframe().columns) == ["branch", "k3", "X", "stable"]


def test_two_folds_near_a_cusp_are_told_apart():
    at = {"k4": 43.19}
    result = tpa.ode_bifurcation(tpa.example("schlogl"), "k3", (0, 10_000), at=at)
    x = np.roots([-7.5e-4, 0.36, -43.19])
    folds = np.sort(2.5e-4 * x**3 - 0.18 * x**2 + 43.19 * x)
    assert summary(result) == (["fold", "fold"], pytest.approx(folds, 1e-9))


def test_cell_cycle_hopf_point(cell_cycle):
    assert summary(cell_cycle) == (["hopf"], pytest.approx([0.28398], abs=5e-6))
    assert cell_cycle.points[0].counts["M"] == pytest.approx(75 / 0.28398, 1e-4)


def test_cell_cycle_oscillates_as_in_roadrunner(cell_cycle):
    import tellurium as te

    (cycles,) = cell_cycle.cycles
    assert cycles.values[-1] == pytest.approx(0.4) and cycles.stable.all()
    runner = te.loada(tpa.example("cell_cycle"))
    runner.k1 = 0.4
    runner.simulate(0, 1000, 100)
    late = runner.simulate(0, 100, 20_000, list(cell_cycle.species))
    assert [cycles.high[s][-1] for s in cell_cycle.species] == pytest.approx(late.max(0), 5e-4)
    assert [cycles.low[s][-1] for s in cell_cycle.species] == pytest.approx(late.min(0), 5e-4)


def test_one_family_of_cycles_joins_two_hopf_points():
    result = tpa.ode_bifurcation(tpa.example("cell_cycle"), "k1", (0.1, 1.5))
    assert summary(result) == (["hopf", "hopf"], pytest.approx([0.28398, 0.9610], abs=5e-5))
    assert len(result.cycles) == 1 and not result.notes


def test_a_cycle_whose_hopf_point_is_outside_the_range():
    result = tpa.ode_bifurcation(NORMAL_FORM.format(growth="k - s"), "k", (0.5, 2))
    (cycles,) = result.cycles
    assert not result.points and (cycles.values.min(), cycles.values.max()) == (0.5, 2)
    assert cycles.high["X"] == pytest.approx(100 + 10 * np.sqrt(cycles.values), 1e-5)
    assert cycles.periods == pytest.approx(2 * np.pi, 1e-6)


def test_a_subcritical_hopf_point_has_unstable_cycles_up_to_their_fold():
    result = tpa.ode_bifurcation(NORMAL_FORM.format(growth="k + 2*s - s^2"), "k", (-2, 1))
    assert summary(result) == (["hopf"], pytest.approx([0], abs=1e-8))
    (cycles,) = result.cycles
    s = ((cycles.high["X"] - 100) / 10) ** 2
    assert cycles.values == pytest.approx(s**2 - 2 * s, abs=1e-4)
    assert (cycles.stable == (s > 1)).all() and cycles.values[-1] == pytest.approx(1)


def test_a_range_of_decades():
    result = tpa.ode_bifurcation(BRUSSELATOR, "b", tpa.LogRange(1e-3, 3))
    assert summary(result) == (["hopf"], pytest.approx([2], 1e-8))
    assert result.plot().get_xscale() == "log"


@pytest.mark.parametrize("size", [1e-3, 100, 1e8])
def test_a_transcritical_point_on_the_boundary(size):
    model = f"X => 2 X; k*X; X => ; X; 2 X => X; X^2/{size}; X = 10; k = 2"
    result = tpa.ode_bifurcation(model, "k", (0.2, 3))
    assert summary(result) == (["branch"], pytest.approx([1], 1e-6))
    assert len(result.branches) == 2 and not result.notes


def test_an_epidemic_threshold_with_a_conserved_population():
    model = "S + I => 2 I; k*S*I/100; I => S; 2*I; S = 10; I = 90; k = 3"
    result = tpa.ode_bifurcation(model, "k", (0, 5))
    assert summary(result) == (["branch"], pytest.approx([2], 1e-6))
    assert result.points[0].counts == pytest.approx({"S": 100, "I": 0}, abs=1e-3)


def test_a_pitchfork_is_one_branch_point():
    toggle = "=> A; k/(1 + (B/10)^2); A => ; A; => B; k/(1 + (A/10)^2); B => ; B; k = 5"
    result = tpa.ode_bifurcation(toggle, "k", (5, 50))
    assert summary(result) == (["branch"], pytest.approx([20], 1e-6))
    assert len(result.branches) == 2


def test_an_isola_is_found_and_closed():
    # dX/dt = (200 - X) ((X - 50)²/100 + (k - 2)² - 1): a line and an ellipse.
    shape = "((X - 50)^2/100 + (k - 2)^2)"
    model = f"=> X; 200*{shape} + X; X => ; X*{shape} + 200; X = 100; k = 1"
    result = tpa.ode_bifurcation(model, "k", (0, 5))
    assert summary(result) == (["fold", "fold"], pytest.approx([1, 3], 1e-8))
    assert len(result.branches) == 2


def test_a_branch_turns_the_corners_of_a_piecewise_law():
    model = "=> X; k + min(max(3*(X - 50), 0), 60); X => ; X; X = 0; k = 1"
    result = tpa.ode_bifurcation(model, "k", (1, 80))
    assert summary(result) == (["fold", "fold"], pytest.approx([10, 50], 1e-5))
    assert len(result.branches) == 1


def test_a_lost_branch_says_where():
    model = "=> X; piecewise(k, X < 50, k + 100); X => ; X; X = 0; k = 1"
    with pytest.warns(tpa.ModelWarning, match=r"lost a branch at k=50 \(X=50\)"):
        result = tpa.ode_bifurcation(model, "k", (1, 80))
    assert "lost a branch" in repr(result) and len(result.branches) == 2


def test_a_branch_that_goes_to_infinity_says_where():
    result = tpa.ode_bifurcation("=> X; k; X => ; 5*X/(10 + X); X = 0; k = 1", "k", (1, 8))
    assert not result.points
    assert result.notes == ("On one branch X grows without bound near k=5.",)


def test_a_range_without_steady_states_says_so():
    result = tpa.ode_bifurcation("=> X; k; X => ; 5*X/(10 + X); X = 0; k = 1", "k", (6, 8))
    assert not result.branches and "no non-negative steady state" in result._repr_html_()
    assert result.plot().get_xlabel() == "k"


@pytest.mark.parametrize(
    ("parameter", "span", "message"),
    [("k33", (1, 2), "k3"), ("k3", (2, 1), "reversed"), ("k3", 5, "pair"), (["k3"], (1, 2), "id")],
)
def test_bad_arguments(parameter, span, message):
    with pytest.raises(tpa.TpaError, match=message):
        tpa.ode_bifurcation(tpa.example("schlogl"), parameter, span)


def test_the_picture_names_its_axes_and_lines(cell_cycle):
    ax = cell_cycle.plot(species="M")
    assert (ax.get_xlabel(), ax.get_ylabel()) == ("k1", "M (molecules)")
    labels = {text.get_text() for text in ax.get_legend().get_texts()}
    assert {"Hopf point", "ODE, unstable state", "ODE, stable cycle"} <= labels
    with pytest.raises(tpa.TpaError, match="no species 'Q'"):
        cell_cycle.plot(species="Q")


# Two forms of one protein, each of which recruits the other: a pitchfork at k·total² = 4.
RECRUITMENT = """
    A => B; A + k*A*B^2;  B => A; B + k*B*A^2
    A = total; B = 0; total = 0.4; k = 1"""


def test_conserved_totals_are_not_rounded():
    result = tpa.ode_bifurcation(RECRUITMENT, "k", (1, 50))
    assert summary(result) == (["branch"], pytest.approx([25], 1e-5))


def test_a_conserved_total_can_be_the_parameter_or_be_set():
    result = tpa.ode_bifurcation(RECRUITMENT, "total", (0.1, 5))
    assert summary(result) == (["branch"], pytest.approx([2], 1e-5))
    for branch in result.branches:
        assert branch.counts["A"] + branch.counts["B"] == pytest.approx(branch.values)
    result = tpa.ode_bifurcation(RECRUITMENT, "k", (1, 50), at={"total": 0.5})
    assert summary(result) == (["branch"], pytest.approx([16], 1e-5))


def test_a_model_in_moles_has_the_same_points():
    model = """
        compartment cell = 1e-15; species X in cell = 2e-6; k = 1
        => X; cell*1e-9*(k + 0.18*(1e9*X)^2);  X => ; cell*(37.5*X + 2.5e14*X^3)"""
    result = tpa.ode_bifurcation(model, "k", (1500, 2700))
    assert summary(result) == (["fold", "fold"], pytest.approx([1756.7237, 2419.2763], 1e-7))
    assert result.points[0].counts["X"] == pytest.approx(327.178e-24, 1e-5, 0)


def test_a_centre_has_no_hopf_point():
    model = "X => 2 X; k*X^(2/3); X => ; X^(2/3)*Y/50; => Y; X^(2/3)*Y/70; Y => ; Y; k = 1"
    result = tpa.ode_bifurcation(model, "k", (0.3, 4))
    assert not result.points and not result.cycles and "centre" in repr(result)


@pytest.mark.parametrize(("number", "parameter"), [(12, "n"), (35, "Reaction4_deltaR")])
def test_a_biomodel_oscillates_as_in_roadrunner(shared, number, parameter):
    import tellurium as te

    path = str(shared / "biomodels" / f"BIOMD{number:010}.xml")
    runner = te.loadSBMLModel(path)
    runner.integrator.relative_tolerance = 1e-9
    value = tpa.load(path).parameters[parameter]
    result = tpa.ode_bifurcation(path, parameter, (0.95 * value, value))
    (cycles,) = result.cycles
    last = cycles.values.argmax()
    period = cycles.periods[last]
    runner.simulate(0, 30 * period, 300)
    late = runner.simulate(0, period, 5000, list(result.species))
    assert late[-1] == pytest.approx(late[0], 0.01, 0.01)
    assert [cycles.high[s][last] for s in result.species] == pytest.approx(late.max(0), 1e-3)
