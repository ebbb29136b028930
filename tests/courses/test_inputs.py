"""Inputs and events, with SBML's semantics, and the late rates of a model without `time=`."""

from math import exp

import numpy as np
import pytest
from scipy import linalg, stats

import sbml_tpa as tpa
from tests.courses.exact import assert_poisson, at_times, distance, table_distance

DECAY = "X => ; X; X = 0; "


@pytest.mark.parametrize(
    ("model", "made"),
    [
        ("k = 0; k' = 1 - k", 3 + exp(-4)),
        ("k = 0; at time >= 1: k = 5; at time > 2: k = 0", 5),
        ("k := piecewise(10, rem(time, 1) < 0.01, 0)", 0.4),
        ("k = 0; at 2 after time > 1: k = 3", 3),
        ("k = 1; at 2 after time > 1: k = time", 4),
        ("k = 1; at 2 after time > 1, fromTrigger=false: k = time", 6),
        ("k = 1; at 2 after time > 1 && time < 2, persistent=false: k = 9", 4),
        ("k = 1; at time >= 0: k = 2", 4),
        ("k = 1; at time >= 0, t0=false: k = 2", 8),
        ("k = 1; at time > 0: k = 2", 8),
        ("k = 0; at time > 3, priority=1: k = 2; at time > 3, priority=2: k = 7", 2),
        ("k = 0; j = 0; at j > 0: k = 6; at time == 3: j = 1", 6),
        ("k = 0; c = 0; c' = 1; at c > 1.5: c = 0, k = k + 1", 3.5),
        ("k = 0; k' = piecewise(1000, time > 2 && time < 2.001, 0)", 1.9995),
    ],
)
def test_inputs_that_drive_a_pure_birth(model, made):
    assert_poisson(tpa.solve(f"=> X; k; {model}", time=(0, 4)), lambda time: made, at_times(4))


def test_an_event_on_counts_is_seen_from_its_own_instant():
    course = tpa.solve("=> X; 1; X => ; 0.1*X; at time >= 25: X = 50", time=(0, 50))
    assert course.mean("X")(time=[25 - 1e-9, 25]) == pytest.approx([10 - 10 * exp(-2.5), 50], 1e-3)
    assert course.mean("X")() == pytest.approx(10 + 40 * exp(-2.5), 1e-3)
    assert tpa.solve(DECAY + "at time >= 2: X = 7", time=(0, 2)).at().mean("X") == pytest.approx(7)


def test_an_event_sets_a_concentration_and_breaks_a_total():
    model = "compartment c = 2; species A in c, X in c; A => X; c*A; A = 1; at time >= 1: A = 5"
    here = tpa.solve(model, time=(0, 2)).at()
    assert distance(here, stats.binom(10, exp(-1)), "A") < 1e-3
    assert here.mean("X") == pytest.approx(12 * (1 - exp(-1)), 1e-3)


def test_an_events_time_is_varied_beyond_the_last():
    model = DECAY + "when = 1; at time >= when: X = 12"
    course = tpa.solve(model, {"when": (0.5, 4)}, time=(0, 3))
    for when, time in ((0.5, 3), (1.7, 1.69), (1.7, 1.7), (2.2, 2.9), (3.6, 3)):
        law = stats.binom(12, exp(when - time) if time >= when else 0)
        assert distance(course.at(when=when, time=time), law) < 1e-3


def test_an_events_time_and_dose_are_varied_from_zero():
    model = DECAY + "=> X; k; k = 0; when = 1; dose = 2; at time > when: k = dose"
    course = tpa.solve(model, {"when": (0, 1), "dose": (0, 4)}, time=(0, 2), tol=1e-2)
    points = [{"when": w, "dose": d, "time": t} for w in (0, 0.7) for d in (0, 3) for t in (0.5, 2)]
    assert_poisson(
        course, lambda when, dose, time: dose * (1 - exp(min(when - time, 0))), points, 1e-2
    )


@pytest.mark.parametrize(("method", "tol"), [("direct", 1e-3), ("simulation", 0.05)])
def test_counts_trigger_an_event(method, tol):
    course = tpa.solve(DECAY + "=> X; 4; at X > 4: X = 1", time=(0, 3), method=method, tol=tol)
    rates = np.diag(np.full(4, 4.0), -1) + np.diag(np.arange(1.0, 5), 1)
    rates[1, 4] += 4
    truth = linalg.expm(2.5 * (rates - np.diag(rates.sum(axis=0))))[:, 0]
    assert table_distance(course.at(time=2.5), ["X"], truth) < tol


@pytest.mark.parametrize(("method", "tol"), [("direct", 1e-3), ("simulation", 0.05)])
def test_counts_set_a_parameter_for_their_own_cell(method, tol):
    model = "=> X; k; k = 2; at X >= 3 && time > 1: k = 0"
    here = tpa.solve(model, time=(0, 2), method=method, tol=tol).at()
    truth = np.append(stats.poisson.pmf(range(4), [4, 4, 4, 0]), stats.poisson.pmf(range(4, 20), 2))
    truth[3] = 1 - truth.sum()
    assert table_distance(here, ["X"], truth) < tol


def test_a_simulated_tellurium_model_starts_as_its_file_does():
    tellurium = pytest.importorskip("tellurium")
    runner = tellurium.loada("=> X; k; X = 0; k = 1; at time > 1: k = 3")
    runner.simulate(0, 5, 10)
    assert tpa.solve(runner, time=(0, 2)).mean("X")() == pytest.approx(4, 1e-3)


@pytest.mark.parametrize(
    ("model", "options", "message"),
    [
        ("=> X; 9; half: at time > 1: X = X/2", {}, "half.*no count"),
        ("=> X; 1; a: at X > 1: X = 0; b: at X < 1: X = 2", {}, "a, b trigger each other"),
        ("flux: => X; 1 - time", {}, "flux is negative"),
        ("flux: => X; sqrt(1 - time)", {"method": "simulation"}, "flux is NaN"),
        ("=> X; k; k = 1; k' = k^2", {}, "rate rules for k.*beyond time 1"),
        ("=> X; 1; n = 2; e: at time > 1: X = n", {"vary": {"n": (1, 5)}}, "n cannot be varied"),
        ("=> X; 1; n = 2; X = n", {"vary": {"n": (1, 5)}}, "n cannot be varied"),
        ("=> X; 1; e: at X > 3: X = 0", {"equation": "lna"}, "Event e"),
        ("=> X; 1; e: at X > 3: X = 0", {"start": "stationary"}, "Event e"),
        ("=> X; 1", {"start": "stationary"}, "needs a rest"),
    ],
)
def test_refusals(model, options, message):
    with pytest.raises(tpa.ModelError, match=message):
        tpa.solve(model, time=(0, 2), **options)


@pytest.mark.parametrize(
    ("model", "mean"),
    [
        ("=> X; k; k = 1; at time > 5: k = a", 6),
        ("=> X; a*time/(2 + time)", 6),
        ("=> X; k; k = 0; k' = a - 2*k", 3),
        ("=> X; a; at time > 3: X = 40", 6),
        ("=> X; a*exp(-time)", 0),
    ],
)
def test_inputs_that_settle_give_the_late_rates(model, mean):
    solution = tpa.solve(DECAY + model + "; a = 4", {"a": (2, 8)})
    assert distance(solution.at(a=6), stats.poisson(mean)) < 1e-3
    assert any("late rates" in note for note in solution.report.notes)


@pytest.mark.parametrize(
    ("model", "message"),
    [
        ("=> X; light; light := 1 + sin(time)", "light never settles.*time="),
        ("J: => X; piecewise(5, rem(time, 10) < 0.001, 1)", "J never settles.*time="),
        ("=> X; k; k = 1; k' = 1", "k never settles.*time="),
        ("=> X; 1; e: at X > 3: X = 0", "event e.*time="),
        ("=> X; 1; A -> B; exp(-time)*(A - B); A = 5", "way there.*time="),
        ("=> X; 1; A -> B; A - B; A = 3; at time > 3: A = 4", "way there.*time="),
        ("X => 2 X; 2*X; => X; piecewise(1, time < 1, 0)", "without bound"),
    ],
)
def test_other_inputs_are_refused_without_time(model, message):
    with pytest.raises(tpa.ModelError, match=message):
        tpa.solve(DECAY + model)
