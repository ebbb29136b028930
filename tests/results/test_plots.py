import matplotlib.pyplot as plt
import numpy as np
import pytest

import sbml_tpa as tpa
from tests.results import built


@pytest.fixture(autouse=True)
def no_window(monkeypatch):
    monkeypatch.setattr(plt, "show", lambda: pytest.fail("a plot called show"))
    yield
    plt.close("all")


def labels(ax):
    """The labels of the axes and of their colour bar, once the figure has been drawn."""
    ax.figure.canvas.draw()
    bars = [other.get_ylabel() for other in ax.figure.axes if other is not ax]
    return [
        ax.get_xlabel(),
        ax.get_ylabel(),
        *([ax.get_zlabel()] if ax.name == "3d" else []),
        *bars,
    ]


def test_one_species_is_its_histogram_and_a_second_gets_a_legend():
    ax = built.schlogl().plot()
    x, y = ax.lines[0].get_data()
    assert np.interp([100, 226, 396], x, y) == pytest.approx(
        built.schlogl_law()[[100, 226, 396]], rel=1e-3
    )
    assert built.schlogl().at(k3=2200).plot(ax) is ax
    assert [text.get_text()[-7:] for text in ax.get_legend().texts] == ["k3=2250", "k3=2200"]


def test_two_species_have_the_first_across():
    ax = built.mixed().plot("A", "[D]")
    assert labels(ax) == ["A (molecules)", "[D] (concentration)", "probability"]
    drawn = ax.collections[0].get_array()
    expected = built.mixed().at().marginal("[D]", "A").values[::2]
    assert np.abs(drawn - expected[: len(drawn)]).max() < 1e-4


def test_a_ridge_is_drawn_on_its_ring():
    x, y = built.plane(built.ring).plot(ridge=True).lines[0].get_data()
    assert np.abs(np.hypot(x - 60, y - 60) - 35).max() < 1.5


def test_three_species_take_the_place_of_plain_axes():
    figure, plain = plt.subplots()
    ax = built.mixed().plot("A", "B", "D", ax=plain)
    assert ax.figure is figure
    assert labels(ax) == ["A (molecules)", "B (molecules)", "D (molecules)", "probability"]


def test_many_species_each_show_their_mean():
    ax = built.poissons(100).plot(at={"k": 4})
    assert ax.collections[-1].get_offsets()[:, 1].tolist() == pytest.approx(
        [6] + [7.5] * 99, abs=0.01
    )


def test_a_surface_over_one_two_and_more_parameters():
    surface = built.mixed().mean("B").labelled(r"$\unknown{B}$")
    ax = surface.plot("b", at={"a": 1.25})
    b, values = ax.lines[0].get_data()
    assert ax.get_xscale() == "log" and values == pytest.approx(6 / (1.8 + 1 / b))
    assert labels(surface.plot(at={"c": 2})) == ["a", "b", r"\$\unknown{B}\$"]
    assert [text.get_text()[0] for text in surface.plot().get_legend().texts] == ["a", "b", "c"]


@pytest.mark.parametrize("target", [3.5, 100])
@pytest.mark.parametrize("names", ["c", "bc", "abc"])
def test_an_admissible_cloud_even_when_empty(names, target):
    result = tpa.admissible(built.mixed().mean("D"), target, 0.1)
    ax = result.plot(*names)
    assert [label[-1] for label in labels(ax)[: len(names)]] == list(names)
    assert len(ax.collections[0].get_offsets()) == len(result)


def test_spokes_put_the_models_values_on_the_dashed_circle():
    a, b, c = (tpa.Surface.of_parameter(built.mixed().box, name) for name in "abc")
    result = tpa.admissible((a - 1) ** 2 + (b - 2) ** 2 + (c - 3) ** 2, 0, 1e-6)
    *polygons, circle = result.plot(kind="spokes").lines[3:]
    radii = np.hypot(*np.hstack([line.get_data() for line in polygons]))
    assert len(polygons) > 20 and radii == pytest.approx(circle.get_xdata().max(), abs=3e-3)
