"""Time courses against formulas, and against the matrix exponential."""

import json
from math import cos, erf, exp, pi, sin

import numpy as np
import pytest
from scipy import stats

import sbml_tpa as tpa
from tests.courses.exact import (
    BIRTH_DEATH,
    assert_poisson,
    at_times,
    distance,
    propagated,
    table_distance,
)

GENE = "=> M; a; M => ; M; M => M + P; 2*M; P => ; 0.5*P; M = 0; P = 0; a = 3"


@pytest.mark.parametrize("tol", [1e-2, 1e-5])
def test_birth_and_death_from_zero(tol):
    course = tpa.solve(BIRTH_DEATH, time=(0, 8), tol=tol)
    assert_poisson(course, lambda time: 10 * (1 - exp(-time)), at_times(0, 1e-5, 0.3, 2, 8), tol)
    assert course.at().parameters["time"] == 8 and course.report.kind == "checked"


def test_a_box_that_reaches_a_rate_of_zero():
    course = tpa.solve(BIRTH_DEATH, {"k": (0, 60)}, time=(0, 4))
    points = [{"k": k, "time": t} for k in (0, 0.01, 17, 60) for t in (0.002, 0.7, 4)]
    assert_poisson(course, lambda k, time: k * (1 - exp(-time)), points)


def test_a_step_from_rest():
    model = "=> X; piecewise(dose, time >= 0, 4); X => ; X; dose = 9"
    course = tpa.solve(model, {"dose": (1, 12)}, time=(0, 5), start="stationary")
    points = [{"dose": dose, "time": t} for dose in (1, 7.7) for t in (0, 0.4, 5)]
    assert_poisson(course, lambda dose, time: dose + (4 - dose) * exp(-time), points)


def test_a_sine_input():
    course = tpa.solve("=> X; 4*(1 + sin(time)); X => ; X", time=(0, 20))

    def mean(time):
        return 4 + 2 * (sin(time) - cos(time) - exp(-time))

    assert_poisson(course, mean, at_times(*np.linspace(0, 20, 14)))


@pytest.mark.parametrize("square", ["(time - 731.3)^2", "(time - 731.3)*(time - 731.3)"])
def test_a_short_pulse_after_a_long_quiet_spell(square):
    course = tpa.solve(f"=> X; 300*exp(-1e4*{square})", time=(0, 1000))

    def mean(time):
        return 1.5 * pi**0.5 * (1 + erf(100 * (time - 731.3)))

    assert_poisson(course, mean, at_times(700, 731.295, 731.31, 1000))


def test_growth_without_bound():
    course = tpa.solve("X => 2 X; X; X = 1", time=(0, 4))
    for time in (0.1, 1.5, 4):
        assert distance(course.at(time=time), stats.geom(exp(-time))) < 1e-3
    assert course.std("X")() == pytest.approx((exp(8) - exp(4)) ** 0.5, rel=1e-2)


def test_extinction_with_a_heavy_tail():
    course, t = tpa.solve("X => 2 X; X; X => ; 1.1*X; X = 100", time=(0, 50)), np.arange(51.0)
    decay = np.exp(-0.1 * t)
    assert course.mean("X")(time=t) == pytest.approx(100 * decay, rel=1e-2)
    assert course.std("X")(time=t) == pytest.approx(np.sqrt(2100 * decay * (1 - decay)), rel=1e-2)
    gone = (1.1 * (1 - decay) / (1.1 - decay)) ** 100
    assert course.probability({"X": (0, 0)})(time=t) == pytest.approx(gone, abs=5e-4)


def test_a_species_that_only_accumulates_is_kept_and_so_are_sums():
    model = "=> X; 2; X => Sink; X; species both; both := X + Sink"
    here = tpa.solve(model, time=(0, 4)).at(time=3)
    assert distance(here, stats.poisson(4 + 2 * exp(-3)), "Sink") < 1e-3
    assert distance(here, stats.poisson(6), "both") < 1e-3


def test_stiff_rates():
    model = "A -> B; 2e5*A - 1e5*B; B => X; 0.3*B; A = 20"
    course = tpa.solve(model, time=(0, 10), tol=1e-3)
    assert distance(course.at(time=7), stats.binom(20, 1 - exp(-1.4))) < 1e-3
    assert distance(course.at(time=2e-6), stats.binom(20, (1 - exp(-0.6)) * 2 / 3), "B") < 1e-3


def test_bursts_leave_gaps():
    model = "=> 10 X; 1; X => ; 0.4*X"
    here = tpa.solve(model, time=(0, 3)).at(time=0.5)
    assert table_distance(here, ["X"], propagated(tpa.load(model), (120,), 0.5)) < 1e-3


def test_two_species_over_a_box_against_the_matrix_exponential():
    course = tpa.solve(GENE, {"a": (2, 4)}, time=(0, 4), tol=3e-3)
    for a, time in ((2.2, 0.6), (3.9, 4)):
        truth = propagated(tpa.load(GENE, parameters={"a": a}), (22, 70), time)
        here = course.at(a=a, time=time)
        assert table_distance(here, ["M", "P"], truth) < 3e-3
        assert table_distance(here, ["P"], truth.sum(axis=0)) < 3e-3
        m, p = np.indices(truth.shape)
        covariance = (truth * m * p).sum() - (truth * m).sum() * (truth * p).sum()
        assert course.covariance("M", "P")(a=a, time=time) == pytest.approx(covariance, rel=1e-2)
        region = course.probability("P > 2*M")(a=a, time=[1, time])[1]
        assert region == pytest.approx(truth[p > 2 * m].sum(), abs=2e-3)


def test_starts():
    def solved(start):
        return tpa.solve(BIRTH_DEATH, time=(2, 4), start=start)

    assert solved({"X": 30}).mean("X")(time=3) == pytest.approx(10 + 20 / np.e, rel=1e-3)
    before = tpa.solve(tpa.load(BIRTH_DEATH, parameters={"k": 3})).at()
    assert_poisson(solved(before), lambda time: 10 - 7 * exp(2 - time), at_times(2, 3))


def test_a_start_whose_total_differs_between_cells():
    before = tpa.solve("=> X; 4; X => ; X").at()
    course = tpa.solve("X => Y; X", time=(0, 1), start=before)
    assert distance(course.at(), stats.poisson(4 - 4 / np.e), "Y") < 1e-3


def test_simulation_keeps_within_its_bound_and_repeats():
    model = "=> X; k*(1 + sin(time)); X => ; X; k = 4; at time >= 3: X = 0"
    course = tpa.solve(model, time=(0, 5), method="simulation", tol=0.05, seed=3)
    assert (course.report.kind, course.report.scope) == ("statistical", "singles")
    for time in (0.4, 2.9, 3.2, 5):
        since = 3 * (time >= 3)
        rested = [4 + 2 * (sin(t) - cos(t)) for t in (time, since)]
        law = stats.poisson(rested[0] - rested[1] * exp(since - time))
        assert distance(course.at(time=time), law) < course.report.error <= 0.05
    again = tpa.solve(model, time=(0, 5), method="simulation", tol=0.05, seed=3)
    assert again.mean("X")() == course.mean("X")()


def test_simulation_over_a_box():
    course = tpa.solve(BIRTH_DEATH, {"k": (2, 9)}, time=(0, 2), method="simulation", tol=0.15)
    law = stats.poisson(3.3 * (1 - exp(-1)))
    assert distance(course.at(k=3.3, time=1), law) < course.report.error


def test_linear_noise_is_exact_in_the_moments_of_linear_laws():
    model = "=> X; k; X => ; X; k = 1e6; at time >= 2: X = X + 1000"
    course = tpa.solve(model, {"k": (5e5, 2e6)}, time=(0, 4), start={"X": 0}, equation="lna")
    mean, added = 7e5 * (1 - exp(-3)), exp(-1)
    assert course.mean("X")(k=7e5, time=3) == pytest.approx(mean + 1000 * added, rel=1e-6)
    variance = mean + 1000 * added * (1 - added)
    assert course.variance("X")(k=7e5, time=3) == pytest.approx(variance, rel=1e-4)
    rest = tpa.solve(model, time=(0, 1), start="stationary", equation="lna")
    assert rest.at(time=0.5).variance("X") == pytest.approx(1e6, rel=1e-4)


@pytest.mark.slow
@pytest.mark.parametrize(
    ("name", "tol"), [("large_toggle", 0.01), ("seiqr", 0.01), ("goutsias", 0.1)]
)
def test_the_published_benchmarks(shared, name, tol):
    points = json.loads((shared / "time-courses" / f"{name}.json").read_text())
    span = (0, points[-1]["at"]["time"])
    course = tpa.solve(shared / "time-courses" / f"{name}.ant", time=span, tol=tol)
    for point in points:
        here = course.at(point["at"])
        for species, known in point["species"].items():
            for statistic in ("mean", "std"):
                value, error = known[statistic]
                allowed = tol * (10 * value + 1) + 4 * error
                assert getattr(here, statistic)(species) == pytest.approx(value, abs=allowed)
            for count, (value, error) in known["at_most"].items():
                found = here.probability({species: (0, int(count))})
                assert found == pytest.approx(value, abs=tol / 2 + 4 * error)


@pytest.mark.slow
@pytest.mark.parametrize("vary", [None, {"k": (10, 40)}])
def test_the_bound_of_a_simulation_covers_the_truth(vary):
    seeds, covered = 30, 0
    for seed in range(seeds):
        course = tpa.solve(
            "=> X; k; X => ; X; X = 0; k = 20",
            vary,
            time=(0, 4),
            method="simulation",
            tol=0.1,
            seed=seed,
        )
        errors = []
        for k in (10, 17, 29, 40) if vary else (20,):
            for t in (0.01, 0.05, 0.2, 0.5, 1, 1.7, 2.9, 4):
                table = course.at({"time": t} | ({"k": k} if vary else {})).marginal("X")
                truth = stats.poisson.pmf(table.X, -k * np.expm1(-t))
                errors.append(np.abs(table - truth).sum() + 1 - truth.sum())
        covered += max(errors) <= course.report.error
    assert covered >= stats.binom.ppf(0.02, seeds, 0.95)
