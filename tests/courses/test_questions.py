"""Time is one more axis: for statistics, analyses, pictures, files and the command."""

import json
import pickle
from math import exp

import matplotlib.pyplot as plt
import numpy as np
import pytest
from scipy import stats

import sbml_tpa as tpa
from sbml_tpa.cli import main
from tests.courses.exact import BIRTH_DEATH, distance

PULSE = """off => on; I*off; on => off; on; on => on + X; 12*on; X => ; X
off = 1; I = 0.1; dose = 2; when = 1; at time >= when: I = dose; at time >= 4: I = 0.1"""


@pytest.fixture(scope="module")
def course():
    return tpa.solve(BIRTH_DEATH, {"k": (5, 40)}, time=(0, 3))


def test_sensitivities(course):
    mean = course.mean("X")
    assert tpa.sensitivity(mean, "k")(time=1) == pytest.approx(1, 1e-2)
    assert tpa.sensitivity(mean, "time")(time=1) == pytest.approx(1 / (np.e - 1), 1e-2)
    mu, x = 10 * (1 - exp(-1)), np.arange(60)
    p = stats.poisson.pmf(x, mu)
    whole = np.linalg.norm(p * (x - mu)) / np.linalg.norm(p)
    assert tpa.sensitivity(course, "k")(time=1) == pytest.approx(whole, 1e-2)


def test_sobol_indices_of_a_product(course):
    k, rise = np.linspace(5, 40, 4001), 1 - np.exp(-np.linspace(0, 3, 4001))
    total = np.mean(k**2) * np.mean(rise**2) - (k.mean() * rise.mean()) ** 2
    first = [k.var() * rise.mean() ** 2 / total, rise.var() * k.mean() ** 2 / total]
    assert tpa.sobol(course.mean("X"))["first"].tolist() == pytest.approx(first, abs=3e-3)


def test_an_average_over_the_time_of_fixing(course):
    mixed = course.average({"time": stats.uniform(1, 1)})
    assert mixed.mean("X") == pytest.approx(10 * (1 - exp(-1) + exp(-2)), 1e-3)


def test_listed_values_of_a_count():
    course = tpa.solve("X => ; X", {"X": tpa.Values([3, 8])}, time=(0, 1))
    assert distance(course.at(X=8, time=0.5), stats.binom(8, exp(-0.5))) < 1e-3


def test_analyses_at_rest_say_so(course):
    for analysis in (
        lambda: tpa.bifurcation(course, "k"),
        lambda: tpa.switching_time(course, {"X": 0}, {"X": 5}),
        course.to_ttpy,
    ):
        with pytest.raises(tpa.TpaError, match=r"at rest.*without time="):
            analysis()


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"time": 5}, "pair"),
        ({"time": (5, 1)}, "reversed"),
        ({"time": (1, 1)}, "empty"),
        ({"time": (0, np.inf)}, "finite"),
        ({"start": "stationary"}, "goes with time"),
        ({"time": (0, 1), "start": "rest"}, "stationary"),
        ({"time": (0, 1), "start": {"Y": 1}}, "Y"),
        ({"time": (0, 1), "start": {"k": 1}}, "parameter"),
        ({"time": (0, 1), "start": {"X": 1.5}}, "whole"),
        ({"time": (0, 1), "surviving": True}, "at rest"),
        ({"time": (0, 1), "equation": "cfpe"}, "at rest"),
        ({"time": (0, 9), "bounds": {"X": (0, 9)}}, "cuts off"),
    ],
)
def test_bad_arguments(options, message):
    with pytest.raises(tpa.TpaError, match=message):
        tpa.solve(BIRTH_DEATH, **options)


@pytest.mark.parametrize(
    "options",
    [
        {"vary": {"when": (0.5, 2)}, "start": "stationary", "tol": 0.01},
        {"vary": {"dose": (1, 3)}, "start": {"X": 5}, "equation": "lna"},
        {"method": "simulation", "tol": 0.2},
    ],
)
def test_a_saved_course_answers_as_before(options, tmp_path):
    course = tpa.solve(PULSE, time=(0, 6), **options)
    course.save(tmp_path / "course.tpa")
    for copy in (tpa.read_solution(tmp_path / "course.tpa"), pickle.loads(pickle.dumps(course))):
        assert copy.parameters == course.parameters and "Time course" in repr(copy)
        assert copy.std("X")(time=[1, 5]) == pytest.approx(course.std("X")(time=[1, 5]))
        tables = [each.at(time=2).marginal("X").values for each in (copy, course)]
        assert tables[0] == pytest.approx(tables[1], abs=1e-14)
        both = [each.probability("X > 3 && on == 1")(time=2) for each in (copy, course)]
        assert both[0] == pytest.approx(both[1], abs=1e-3)


def test_pictures(course):
    ax = course.plot("X", at={"k": 20})
    mean, ode = (line.get_xydata() for line in ax.lines)
    for time, counts in (mean.T, ode.T):
        assert counts == pytest.approx(20 * (1 - np.exp(-time)), abs=1e-2)
    outer = ax.collections[1].get_paths()[0].vertices
    assert set(outer[outer[:, 0] == 3, 1]) == set(stats.poisson.ppf([0.05, 0.95], mean[-1, 1]))
    heat = course.plot("X", "time").collections[0].get_array()
    assert heat.sum(axis=0).data == pytest.approx(1, abs=5e-3)
    assert course.plot(at={"time": 1}, compare=True).get_ylabel() == "probability"
    assert len(tpa.solve(PULSE, time=(0, 6), tol=0.05).plot()) == 3
    plt.close("all")


def test_the_command(tmp_path, capsys):
    (model := tmp_path / "model.ant").write_text(BIRTH_DEATH)
    saved, picture = tmp_path / "course.tpa", tmp_path / "course.png"
    flags = ["--time", "0:1", "--start", "X=30", "-o", str(saved), "--json"]
    assert main(["solve", str(model), *flags]) == 0
    assert json.loads(capsys.readouterr().out)["mean"]["X"] == pytest.approx(10 + 20 / np.e, 1e-3)
    assert main(["plot", str(saved), "--species", "X", "time", "-o", str(picture)]) == 0
    assert picture.stat().st_size > 1000
