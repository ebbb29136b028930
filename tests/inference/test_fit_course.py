"""Time courses of birth and death, whose counts are Poisson about a known mean."""

import math

import matplotlib.pyplot as plt
import numpy as np
import pandas as pd
import pytest
from scipy import optimize, stats

import sbml_tpa as tpa
from tests.inference.poisson import BIRTH_DEATH, FALL

pytestmark = pytest.mark.filterwarnings("error::sbml_tpa.ModelWarning")

RATES = {"k": tpa.LogRange(1, 100), "g": tpa.LogRange(0.05, 5)}
TIMES = np.repeat([0, 0.5, 1, 2, 4, 8], 100)
DOSES = np.resize([1.0, 2.0], len(TIMES))


def from_zero(k, g, t=TIMES):
    return -k / g * np.expm1(-g * np.maximum(t, 0))


def stepped(k, g, when):
    """From rest at a fifth of the rate."""
    return k / g / 5 + 0.8 * from_zero(k, g, TIMES - when)


def waving(k, g, w):
    wave = g * np.sin(w * TIMES) - w * np.cos(w * TIMES) + w * np.exp(-g * TIMES)
    return from_zero(k, g) + k * wave / (g**2 + w**2)


DECAY = "X => ; g*X; X = 0; k = 10; g = 1\n"
CASES = {
    "from zero": (BIRTH_DEATH, {}, from_zero, {}, {}),
    "doses": (BIRTH_DEATH, {}, lambda k, g: DOSES * from_zero(k, g), {}, {"dose": DOSES}),
    "an event at a free time": (
        DECAY + "=> X; k*s; s = 0.2; when = 1; at time > when: s = 1",
        {"when": (0.1, 3)},
        stepped,
        {"start": "stationary"},
        {},
    ),
    "a wave": (DECAY + "=> X; k*(1 + sin(w*time)); w = 1.2", {"w": (1, 2)}, waving, {}, {}),
    "an event that empties the cell": (
        DECAY + "=> X; k; at time > 1.5: X = 0",
        {},
        lambda k, g: from_zero(k, g, np.where(TIMES > 1.5, TIMES - 1.5, TIMES)),
        {},
        {},
    ),
}


@pytest.mark.parametrize("case", CASES)
def test_the_estimate_is_that_of_the_formula(case):
    model, more, mean, options, columns = CASES[case]
    truth = [12, 0.6, *[1.4] * len(more)]
    counts = np.random.default_rng(0).poisson(mean(*truth))
    fit = tpa.fit(model, {"X": counts, "time": TIMES, **columns}, vary=RATES | more, **options)

    def cost(logs):
        return -stats.poisson.logpmf(counts, mean(*np.exp(logs))).sum()

    best = optimize.minimize(cost, np.log(truth), method="Nelder-Mead", tol=1e-6)
    assert list(fit.parameters.values()) == pytest.approx(np.exp(best.x), rel=3e-3)
    assert fit.log_likelihood == pytest.approx(-best.fun, abs=0.02)
    assert fit.unique and fit.goodness().p_value > 0.01
    if "empties" not in case:
        low = math.log(fit.intervals["k"][0])
        there = optimize.minimize(lambda rest: cost([low, *rest]), best.x[1:], method="Nelder-Mead")
        assert there.fun - best.fun == pytest.approx(FALL, abs=0.03)


def test_a_start_of_given_counts():
    counts = np.random.default_rng(1).binomial(50, np.exp(-0.4 * TIMES))
    table = pd.DataFrame({"X": counts, "Time": TIMES})
    fit = tpa.fit("X => ; g*X; X = 1; g = 1", table, vary={"g": (0.1, 2)}, start={"X": 50})
    g = fit.parameters["g"]
    truth = stats.binom.logpmf(counts, 50, np.exp(-g * TIMES)).sum()
    assert g == pytest.approx(0.4, rel=0.03) and fit.log_likelihood == pytest.approx(
        truth, abs=0.01
    )
    last = fit.plot()[-1]
    x, drawn = last.lines[0].get_data()
    assert last.get_title() == "time=8"
    assert drawn == pytest.approx(stats.binom.pmf(x, 50, math.exp(-8 * g)), abs=1e-4)
    plt.close("all")


@pytest.fixture(scope="module")
def course():
    return tpa.solve(BIRTH_DEATH, {"k": (8, 16), "g": (0.4, 1.2)}, time=(0, 8), tol=0.01)


def test_a_solved_course_is_fitted_like_its_model(course):
    data = {"X": np.random.default_rng(2).poisson(from_zero(12, 0.6)), "time": TIMES}
    own = tpa.fit(BIRTH_DEATH, data, vary=RATES)
    assert tpa.fit(course, data).parameters == pytest.approx(own.parameters, rel=1e-3)
    with pytest.raises(tpa.DataError, match="outside the solution's range"):
        tpa.fit(course, {"X": [3], "time": [9]})


def test_times_fix_the_scale_that_rest_cannot(course):
    rest, times = tpa.solve(BIRTH_DEATH, course.box.without(["time"]).ranges), np.array([0.5, 1, 4])
    means = from_zero(10, 1, times)
    slopes = np.array([np.ones(3), times / np.expm1(times) - 1])
    truth = (slopes * means) @ slopes.T
    assert tpa.cells_needed(rest, 0.1).tolist() == [math.inf] * 2
    assert tpa.identifiability(rest).stochastic.rank == 1
    for solution in (rest, course):
        assert tpa.fisher_information(solution, times=times).to_numpy() == pytest.approx(
            truth, rel=1e-4
        )
        needed = tpa.cells_needed(solution, 0.01, times=times)
        assert needed.tolist() == pytest.approx(np.diag(np.linalg.inv(truth)) * 1e4, rel=1e-3)
        found = tpa.identifiability(solution, times=times)
        assert [view.rank for view in found.views.values()] == [2, 2, 2]
        assert found.deterministic.jacobian == pytest.approx(slopes.T, abs=1e-4)
    misses = from_zero(12, 0.8, times) / means - 1
    for view in (found.deterministic, found.mean_only):
        assert view.landscape(k=12, g=0.8) == pytest.approx(misses @ misses, rel=0.02)
    assert tpa.identifiability(course, times=[2]).stochastic.rank == 1


def test_noise_over_time_fixes_what_the_trajectory_does_not():
    # The mean depends on the rate of bursts times their size alone.
    model = "=> X; a; => 3 X; b; X => ; g*X; X = 0; a = 4; b = 2; g = 1"
    solution = tpa.solve(model, {"a": (3, 5), "b": (1, 3), "g": (0.8, 1.2)}, tol=0.05)
    found = tpa.identifiability(solution, times=[0.5, 1, 3])
    assert [view.rank for view in found.views.values()] == [2, 2, 3]
    with pytest.raises(tpa.TpaError, match="times must lie"):
        tpa.fisher_information(solution, times=[-1])
