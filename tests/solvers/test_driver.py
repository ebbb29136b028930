"""The driver, on methods that are scripted to fail, to be slow, or to succeed."""

import logging

import numpy as np
import pytest
from scipy import stats

import sbml_tpa as tpa
from sbml_tpa.axes.species import LatticeBasis
from sbml_tpa.deadline import check_deadline, current_check
from sbml_tpa.network.reduction import reduce_network
from sbml_tpa.solvers.best_effort import best_effort
from sbml_tpa.solvers.driver import Driver
from sbml_tpa.solvers.method import Method, Unsound
from sbml_tpa.solvers.methods import METHODS
from sbml_tpa.solvers.prepare import prepare
from sbml_tpa.solvers.problem import Problem
from sbml_tpa.solvers.run import Run
from sbml_tpa.tt.train import TensorTrain

POISSON = "=> X; 5; X => ; X; X = 0"


def scripted(label, price, *steps, **traits):
    """A number offers a candidate with that error, an exception is raised, a function is called."""

    class Scripted(Method):
        name = label

        def objection(self):
            return None if price else f"{label} is not for this."

        def cost(self):
            return price

        def candidates(self):
            train = TensorTrain.rank_one([stats.poisson.pmf(np.arange(30), 5)])
            for step in steps:
                if isinstance(step, Exception):
                    raise step
                if callable(step):
                    step()
                else:
                    yield self.problem.candidate([LatticeBasis("X", 0, 29)], train, distance=step)

    Scripted.__name__ = label
    for name, trait in traits.items():
        setattr(Scripted, name, trait)
    return Scripted


def drive(*methods, run=None):
    plan = prepare(Problem(reduce_network(tpa.load(POISSON)), {}))
    with run or Run() as running:
        return Driver(plan, methods, running).solve()


def work(run, seconds):
    """A step that moves the run's clock on, a second at a time."""

    def step():
        for _ in range(seconds):
            run.started -= 1
            check_deadline()

    return step


def test_the_cheapest_method_that_applies_runs_until_it_is_within_tol():
    methods = scripted("a", 0, 0.0), scripted("b", 2, 0.0), scripted("c", 1, 0.1, 5e-4, 0.0)
    report = drive(*methods).report
    assert (report.method, report.error) == ("c", 5e-4)


def test_a_method_that_fails_hands_over(caplog):
    broken = scripted("broken", 1, 0.1, tpa.ConvergenceError("Its sweeps diverge."))
    with caplog.at_level(logging.INFO, "sbml_tpa"):
        solution = drive(
            scripted("unfit", 0), broken, scripted("hungry", 2, MemoryError()), *METHODS
        )
    assert solution.report.method == "direct"
    assert solution.at().mean("X") == pytest.approx(5)
    for words in ("unfit is not for this", "broken failed: Its sweeps", "hungry failed", "Direct"):
        assert words in caplog.text


@pytest.mark.parametrize("max_seconds", [100, None])
def test_a_slow_method_hands_over(max_seconds, caplog):
    run = Run(max_seconds)
    with caplog.at_level(logging.INFO, "sbml_tpa"):
        solution = drive(scripted("slow", 1, 0.1, work(run, 10**4), 0.0), *METHODS, run=run)
    assert solution.report.method == "direct"
    assert "slow is slow, and is paused" in caplog.text


@pytest.mark.parametrize("other", [tpa.ConvergenceError("No."), 60])
def test_a_paused_method_loses_no_work_if_the_next_is_no_better(other):
    run = Run(100)
    other = other if isinstance(other, Exception) else work(run, other)
    solution = drive(scripted("a", 1, work(run, 70), 0.0), scripted("b", 2, other, 0.0), run=run)
    assert solution.report.method == "a"


def test_a_method_that_was_stopped_gets_the_rest_of_the_time():
    run, turns = Run(100), iter([40, 5])
    first = scripted("a", 1, work(run, 55), tpa.ConvergenceError("No."))
    second = scripted("b", 2, lambda: work(run, next(turns))(), 0.0)
    assert drive(first, second, run=run).report.method == "b"


def test_the_error_is_the_first_methods_with_the_best_result_of_any():
    first = scripted("a", 1, 0.5, tpa.ConvergenceError("A stalled."))
    second = scripted("b", 2, 0.3, 0.02, 0.1, float("nan"))
    unsound = scripted("c", 3, 0.002, Unsound("C lost a mode."))
    with pytest.raises(tpa.ConvergenceError, match=r"A stalled\. .* error of 0\.02") as caught:
        drive(first, second, unsound)
    assert caught.value.solution.report.method == "b"


def test_the_deadline_carries_the_best_result():
    run = Run(10)
    with pytest.raises(tpa.ConvergenceError, match=r"max_seconds=10: .* error of 0\.02") as caught:
        drive(scripted("a", 1, 0.02, work(run, 20), 0.0), run=run)
    assert caught.value.solution.at().mean("X") == pytest.approx(5)


def test_with_no_method_that_applies_the_objection_is_raised():
    with pytest.raises(tpa.TpaError, match="a is not for this"):
        drive(scripted("a", 0))


def test_a_method_is_slow_within_a_solve_of_its_own_too():
    run = Run(60)

    def inner():
        plan = prepare(Problem(reduce_network(tpa.load(POISSON)), {}))
        Driver(plan, [scripted("inner", 1, work(run, 59), 0)], run, current_check()).solve()

    solution = drive(scripted("slow", 1, inner, 0), scripted("quick", 2, 0), run=run)
    assert solution.report.method == "quick"
    assert solution.report.seconds < 40


@pytest.mark.parametrize(("doubtful", "max_seconds"), [(True, None), (False, None), (True, 900)])
def test_a_doubtful_method_without_a_digit_is_given_up_unless_it_was_given_time(
    doubtful, max_seconds
):
    run = Run(max_seconds)
    slow = scripted("slow", 1, 2, work(run, 50), 0, is_doubtful=lambda _: doubtful)
    last = scripted("last", 2, 0.04, fallback=True)
    if max_seconds or not doubtful:
        assert drive(slow, last, run=run).report.method == "slow"
        return
    with pytest.raises(tpa.ConvergenceError, match="no valid digit.*0.04.*tol=None") as failure:
        drive(slow, last, run=run)
    assert failure.value.solution.report.seconds < 30


def test_no_looser_tolerance_is_advised_from_a_tenth_on():
    with pytest.raises(tpa.ConvergenceError) as failure:
        tpa.solve(POISSON, method="simulation", tol=0.1, max_seconds=1e-3)
    assert "loosen" not in str(failure.value).lower()


def test_a_best_effort_is_no_finer_than_it_need_be_and_warns_when_it_is_rough():
    assert tpa.solve(POISSON, tol=None).report.error <= 1e-3
    plan = prepare(Problem(reduce_network(tpa.load(POISSON)), {}, best_effort=True))
    with Run(60) as run, pytest.warns(tpa.ModelWarning, match="rough.*0.2"):
        report = best_effort(plan, [scripted("rough", 1, 0.5, 0.2)], run).report
    assert (report.error, report.missed) == (0.2, None)
