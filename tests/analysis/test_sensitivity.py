import dataclasses

import numpy as np
import pytest
from scipy import stats

import sbml_tpa as tpa
from sbml_tpa.axes.parameters import ChebyshevBasis
from sbml_tpa.axes.ranges import LogRange, Range
from sbml_tpa.axes.species import LatticeBasis, SplineBasis
from tests.results import built


def by_differences(law, name, point):
    """k ‖∂p/∂k‖ / ‖p‖."""
    up, down = (law(**point | {name: point[name] * (1 + step)}) for step in (1e-6, -1e-6))
    return np.linalg.norm(up - down) / 2e-6 / np.linalg.norm(law(**point))


@pytest.mark.filterwarnings("error::sbml_tpa.ModelWarning")
def test_schlogl_has_the_reference_sensitivities():
    solution = tpa.solve(tpa.example("schlogl"), built.SCHLOGL_BOX)
    found = [tpa.sensitivity(solution.mean("X"), name)() for name in solution.parameters]
    assert found == pytest.approx([-23.510, 61.594, 15.935, -54.018], rel=0.01)
    for name in solution.parameters:
        expected = by_differences(built.schlogl_law, name, solution.box.point())
        assert tpa.sensitivity(solution, name)() == pytest.approx(expected, rel=0.01)


def test_a_statistic_on_a_logarithmic_axis():
    b = np.array([1, 1.7, 3])
    assert tpa.sensitivity(built.mixed().mean("[B]"), "b")(b=b) == pytest.approx(
        1 / (2 * b + 1), rel=1e-4
    )


@pytest.mark.parametrize("order", ["BaDbCc", "DCBabc", "cbaBCD"])
@pytest.mark.parametrize(("name", "memory"), [("a", 1 << 22), ("b", 1 << 22), ("c", 1)])
def test_the_whole_distribution_in_any_basis(order, name, memory, monkeypatch):
    monkeypatch.setattr("sbml_tpa.results.surfaces.inner_product._NUMBERS", memory)
    surface = tpa.sensitivity(built.mixed(order), name)
    points = [{"a": a, "b": b, "c": 2.5} for a in (0.9, 1.2) for b in (1.1, 2.9)]
    expected = [by_differences(lambda **k: built.mixed_states(**k)[1], name, p) for p in points]
    grid = surface(a=[[0.9], [1.2]], b=[1.1, 2.9], c=2.5)
    assert grid.ravel() == pytest.approx(expected, rel=1e-4)
    assert surface.fixed({"c": 2.5})(a=[0.9, 1.2], b=[1.1, 2.9]) == pytest.approx(grid.diagonal())


def test_a_drifting_total_probability_does_not_count():
    basis = SplineBasis.through("X", np.linspace(0, 200, 81), 5)
    axes = [ChebyshevBasis("k", LogRange(60, 100), 25), basis]
    network = tpa.load("=> X; k; X => ; X; X = 0; k = 80")
    solution = built.tabulated(network, axes, lambda k, X: stats.poisson.pmf(X, k) * k**3)
    expected = by_differences(lambda k: stats.poisson.pmf(np.arange(200), k), "k", {"k": 70})
    assert tpa.sensitivity(solution, "k")(k=70) == pytest.approx(expected, rel=1e-4)


def test_a_hundred_species():
    # The two halves of the cells hardly overlap, and the one with the lower means has the norm.
    expected = by_differences(lambda k: stats.poisson.pmf(np.arange(51), k), "k", {"k": 5})
    assert tpa.sensitivity(built.poissons(100), "k")() == pytest.approx(expected, rel=1e-4)


def test_a_probability_within_the_error_warns():
    solution = built.schlogl()
    solution = dataclasses.replace(
        solution, report=dataclasses.replace(solution.report, error=1e-3)
    )
    with pytest.warns(tpa.ModelWarning, match="cannot be told from zero"):
        tpa.sensitivity(solution.probability({"X": (650, None)}), "k3")


@pytest.mark.parametrize("whole", [False, True])
def test_a_range_too_narrow_to_show_the_slope_warns(whole):
    axes = [LatticeBasis("X", 0, 40), ChebyshevBasis("k", Range(4.999, 5.001), 1)]
    network = tpa.load("=> X; k; X => ; X; X = 0; k = 5")
    solution = built.tabulated(network, axes, lambda X, k: stats.poisson.pmf(X, k), error=4e-4)
    with pytest.warns(tpa.ModelWarning, match="may be off by"):
        tpa.sensitivity(solution if whole else solution.mean("X"), "k")


def test_bad_input():
    with pytest.raises(tpa.TpaError, match="'k2' is not a varied parameter"):
        tpa.sensitivity(built.schlogl(), "k2")
    with pytest.raises(tpa.TpaError, match="not a float"):
        tpa.sensitivity(built.schlogl().at().mean("X"), "k1")
