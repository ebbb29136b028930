import numpy as np
import pytest
from scipy import stats

from sbml_tpa.results.shape.landscape import landscape
from sbml_tpa.results.shape.topography import find_crater, find_modes
from tests.results import built


def hill(x, y, width=8):
    return lambda X, Y: np.exp(-((X - x) ** 2 + (Y - y) ** 2) / (2 * width**2))


def test_schlogl_has_its_two_modes():
    modes = built.schlogl().at().modes("X")
    assert modes["X"].tolist() == [100, 396]
    assert modes["mass"][0] == pytest.approx(built.schlogl_law()[:226].sum(), abs=1e-3)


@pytest.mark.parametrize(("k3", "count"), [(2078, 1), (2087, 2), (2438, 2), (2447, 1)])
def test_modes_come_and_go_with_the_reference_window(k3, count):
    assert len(find_modes(built.schlogl_law(k3=k3), error=1e-3)) == count


def test_ripples_within_the_error_are_no_modes():
    x = np.arange(400)
    density = stats.norm.pdf(x, 200, 40) * (1 + 0.01 * np.sin(x))
    assert len(find_modes(density / density.sum(), error=1e-2)) == 1
    assert len(find_modes(density / density.sum())) > 1


def test_modes_of_conserved_species_and_of_a_sublattice():
    counts, p = built.mixed_states()
    top = built.mixed().at().modes()
    assert top.values.tolist() == [
        [*(counts[s][p.argmax()] for s in "ABCD"), pytest.approx(1, abs=1e-3)]
    ]
    assert built.mixed().at().modes("[D]")["[D]"].tolist() == [1]


def test_a_crater_holds_what_fills_it_to_the_rim():
    density = np.zeros((7, 7))
    density[1:6, 1:6], density[2:5, 2:5], density[1, 3] = 10, 2, 6
    assert find_crater(density / density.sum()).mass == pytest.approx(9 * 4 / density.sum())
    assert find_crater(hill(20, 20)(*np.ogrid[:40, :40]) / 402).mass == 0


@pytest.mark.parametrize(("names", "turn"), [("XY", 1), ("YX", -1)])
def test_the_ridge_of_a_ring_goes_around_it_with_the_flow(names, turn):
    x, y = built.plane(built.ring).ridge(*names).to_numpy()[:, :2].T - 60
    assert np.abs(np.hypot(x, y) - 35).max() < 1.5
    assert np.ptp(np.unwrap(np.arctan2(y, x))[[0, -1]]) == pytest.approx(2 * np.pi)
    assert np.sign(np.sum(x[:-1] * np.diff(y) - y[:-1] * np.diff(x))) == turn


def test_the_ridge_joins_two_modes_along_a_bent_valley():
    def law(X, Y):
        along = np.exp(-((X - 25) ** 2) / 500) + np.exp(-((X - 95) ** 2) / 500)
        return along * np.exp(-((Y - 20 - (X - 60) ** 2 / 40) ** 2) / 30)

    distribution = built.plane(law)
    ridge = distribution.ridge("X", "Y")
    assert ridge["X"].iloc[[0, -1]].tolist() == pytest.approx([25, 95], abs=1)
    assert np.abs(ridge["Y"] - 20 - (ridge["X"] - 60) ** 2 / 40).max() < 2
    heights = distribution.marginal().values[ridge["X"], ridge["Y"]]
    assert ridge["probability"].values == pytest.approx(heights)


def test_the_ridge_of_one_mode_is_its_crest():
    ridge = built.plane(
        lambda X, Y: np.exp(-((X + Y - 120) ** 2) / 2000 - (X - Y) ** 2 / 60)
    ).ridge("X", "Y")
    assert np.abs(ridge["X"] - ridge["Y"]).max() <= 1
    assert np.ptp(ridge["X"]) == pytest.approx(np.sqrt(2000 * np.log(4)), abs=2)


def test_a_coarse_landscape_spends_its_cells_where_the_probability_is():
    distribution = built.plane(hill(20, 100, width=2))
    (x, y), table = landscape(*distribution.part("XY"), 900)
    assert np.diff(x)[0] == 1 and (x[table.sum(1).argmax()], y[table.sum(0).argmax()]) == (20, 100)
