"""The diagram of two parameters, against curves known in closed form and exact distributions."""

import json
import pickle

import numpy as np
import pytest
from matplotlib import pyplot as plt
from scipy import optimize

import sbml_tpa as tpa
from sbml_tpa.analysis.bifurcation.ode_curves import continue_in_plane
from sbml_tpa.analysis.bifurcation.plane import fill_regions
from sbml_tpa.axes.ranges import LogRange, Range
from sbml_tpa.cli import main
from sbml_tpa.dynamics.ode import Ode
from sbml_tpa.network.reduction import reduce_network

TOGGLE = """=> U; 1 + a/(1 + (V/K)^2); U => ; U; => V; 1 + b/(1 + (U/K)^2); V => ; V
    U = 0; V = 0; a = 40; b = 40; K = 12"""
BRUSSELATOR = "=> X; a; 2 X + Y => 3 X; X^2*Y; X => Y; b*X; X => ; X; X = 1; Y = 1; a = 1; b = 3"
GRAY_SCOTT = """=> U; F; U => ; F*U; U + 2 V => 3 V; U*V^2; V => ; (F + k)*V
    U = 1; V = 1; F = 0.04; k = 0.05"""
K1, K2 = 2.5e-4, 0.18


def ode_curves(model, **ranges):
    return continue_in_plane(Ode(reduce_network(tpa.load(model), ranges)), ranges, {})


@pytest.fixture(scope="module")
def schlogl():
    vary = {"k3": (1800, 3600), "k4": (36, 45)}
    return tpa.solve(tpa.example("schlogl"), vary=vary, tol=2e-3)


@pytest.fixture(scope="module")
def diagram(schlogl):
    return tpa.bifurcation(schlogl, ("k3", "k4"))


def test_schlogls_folds_are_the_double_roots_of_its_cubic(diagram):
    curves = diagram.deterministic.curves
    assert set(curves.kind) == {"fold"} and set(curves.curve) == {0}
    x = curves.X.to_numpy()
    assert curves.k4.to_numpy() == pytest.approx(2 * K2 * x - 3 * K1 * x**2, rel=1e-7)
    assert curves.k3.to_numpy() == pytest.approx(K2 * x**2 - 2 * K1 * x**3, rel=1e-7)
    (cusp,) = diagram.deterministic.points.itertuples()
    assert (cusp.point, cusp.k3, cusp.k4) == ("cusp", pytest.approx(3456), pytest.approx(43.2))


def test_schlogls_modes_are_those_of_the_product_formula(diagram):
    modes, x = diagram.stochastic.modes, np.arange(900.0)
    assert modes.dims == ("k3", "k4")
    sure = {1: 0, 2: 0}
    for row in diagram.stochastic.to_dataframe().itertuples():
        up, down = K2 * x * (x - 1) + row.k3, K1 * x * (x - 1) * (x - 2) + row.k4 * x
        p = np.exp(np.append(0, np.cumsum(np.log(up[:-1] / down[1:]))))
        p /= p.sum()
        troughs = np.flatnonzero((p[1:-1] < p[:-2]) & (p[1:-1] <= p[2:])) + 1
        if not len(troughs) or min(p[: troughs[0]].sum(), p[troughs[0] :].sum()) < 0.008:
            truth = 1
        else:
            sides = np.split(p, troughs)
            excess = min(np.maximum(side - p[troughs[0]], 0).sum() for side in sides)
            truth = 2 if min(map(sum, sides)) > 0.012 and excess > 0.003 else None
        if truth:
            assert row.modes == truth, row
            sure[truth] += 1
    assert sure[2] > 50 and sum(sure.values()) > 0.95 * modes.size


@pytest.mark.parametrize("span", [Range(10, 80), LogRange(1, 3000)])
def test_the_toggle_has_its_cusp_on_the_diagonal(span):
    found = ode_curves(TOGGLE, a=span, b=span)
    a, b, U, V = found.curves[["a", "b", "U", "V"]].to_numpy().T

    def slope(strength, x):
        return 2 * strength * x / 144 / (1 + (x / 12) ** 2) ** 2

    assert 1 + a / (1 + (V / 12) ** 2) == pytest.approx(U, rel=1e-7)
    assert 1 + b / (1 + (U / 12) ** 2) == pytest.approx(V, rel=1e-7)
    assert slope(a, V) * slope(b, U) == pytest.approx(1, rel=1e-7)
    assert (a.max(), b.max(), set(found.curves.curve)) == (span.high, span.high, {0})
    u = optimize.brentq(lambda u: slope((u - 1) * (1 + (u / 12) ** 2), u) - 1, 2, 50)
    tip = (u - 1) * (1 + (u / 12) ** 2)
    assert found.points[["a", "b"]].to_numpy() == pytest.approx(np.array([[tip, tip]]), rel=1e-8)


def test_the_brusselators_hopf_curve():
    curves = ode_curves(BRUSSELATOR, a=Range(0.5, 3), b=LogRange(1, 5)).curves
    assert set(curves.kind) == {"hopf"} and set(curves.curve) == {0}
    assert curves.b.to_numpy() == pytest.approx(1 + curves.a.to_numpy() ** 2, rel=1e-7)
    assert (curves.a.min(), curves.a.max()) == pytest.approx((0.5, 2))


def test_a_hopf_curve_ends_on_the_folds_at_a_bogdanov_takens_point():
    found = ode_curves(GRAY_SCOTT, k=Range(0, 0.08), F=Range(0, 0.3))
    (point,) = found.points.itertuples()
    assert point.point == "bogdanov-takens" and (point.k, point.F) == pytest.approx((1 / 16,) * 2)
    assert not found.notes
    (_, fold), (_, hopf) = found.curves.query("F > 1e-4").groupby("kind")
    assert np.allclose(4 * (fold.F + fold.k) ** 2, fold.F, rtol=1e-7, atol=0)
    assert np.allclose((hopf.F + hopf.k) ** 4, hopf.F**2 * hopf.k, rtol=1e-7, atol=0)


def test_a_closed_curve_is_followed_once():
    model = BRUSSELATOR.replace("b*X", "(3 - 4*(p - 1)^2 - 4*(q - 1)^2)*X") + "; p = 1; q = 1"
    found = ode_curves(model, p=Range(0.45, 1.55), q=Range(0.45, 1.55))
    (curve,) = found.traced
    assert np.hypot(*(curve.values - 1).T) == pytest.approx(0.5)
    assert np.hypot(*np.diff(curve.values, axis=0).T).sum() == pytest.approx(np.pi, rel=1e-2)
    assert "closed" in repr(found)


def test_a_box_without_curves_and_one_with_a_pitchfork_say_so():
    empty = ode_curves(TOGGLE, a=Range(1, 5), b=Range(1, 5))
    assert empty.curves.empty and empty.points.empty and "No fold" in repr(empty)
    symmetric = ode_curves(TOGGLE.replace("+ b/", "+ a/"), a=Range(10, 80), K=Range(8, 16))
    assert "branch points" in repr(symmetric)


def test_borders_are_followed_from_one_cell_of_a_thin_region():
    i, j = np.indices((41, 41))
    truth = 1 + (abs(i - 2 * j + 9) < 2) + 2 * (np.hypot(i - 8, j - 30) < 6)
    wanted, asked = (i % 8 == 0) & (j % 8 == 0), []
    assert (fill_regions(lambda *at: asked.append(at) or truth[at], wanted) == truth).all()
    assert len(set(asked)) == len(asked) < truth.size / 2


def test_it_prints_draws_and_pickles(diagram):
    for part in (diagram, diagram.deterministic, diagram.stochastic):
        assert "k4 from 36 to 45" in repr(part) and "<table>" in part._repr_html_()
        assert (part.plot().get_xlabel(), plt.gca().get_ylim()) == ("k3", (36, 45))
        plt.close("all")
    assert "cusp" in repr(diagram) and repr(pickle.loads(pickle.dumps(diagram))) == repr(diagram)


@pytest.mark.parametrize("names", [("k3", "k3"), (), ("k3", "k1"), ("k3", "k4", "k3")])
def test_it_takes_two_varied_parameters(schlogl, names):
    with pytest.raises(tpa.TpaError, match=r"two different|not a varied"):
        tpa.bifurcation(schlogl, names)


def test_the_command(schlogl, diagram, tmp_path, capsys):
    schlogl.save(path := tmp_path / "schlogl.tpa")
    picture = tmp_path / "plane.png"
    assert main(["bifurcation", "-p", "k3,k4", str(path), "--json", "--plot", str(picture)]) == 0
    data = json.loads(capsys.readouterr().out)
    assert data["ranges"] == {"k3": [1800, 3600], "k4": [36, 45]}
    assert data["deterministic"]["points"][0]["k3"] == pytest.approx(3456)
    assert (
        sum(row["modes"] for row in data["stochastic"]["modes"]) == diagram.stochastic.modes.sum()
    )
    assert picture.read_bytes().startswith(b"\x89PNG")
