"""Every phase of a solve comes back to the deadline. These tests count steps, and time nothing."""

import sys
import threading
import time
from collections import Counter

import numpy as np
import pytest

import sbml_tpa as tpa
from sbml_tpa.background import interruptible, is_busy
from sbml_tpa.deadline import check_deadline, deadline
from sbml_tpa.dynamics import lyapunov
from sbml_tpa.dynamics.ode import Ode
from sbml_tpa.dynamics.steady_states import steady_states
from sbml_tpa.linalg import band_lu
from sbml_tpa.network.reduction import reduce_network
from sbml_tpa.solvers import run as runs


def chain(size):
    steps = [f"X{i} => X{i + 1}; X{i}; X{i} = 0" for i in range(size - 1)]
    return "\n".join(["=> X0; 5", *steps, f"X{size - 1} => ; X{size - 1}; X{size - 1} = 0"])


def press_ctrl_c():
    raise KeyboardInterrupt


def test_each_phase_of_the_preparation_checks_at_every_species():
    size, checks = 30, Counter()

    def count():
        checks[sys._getframe(2).f_globals["__name__"].rpartition(".")[2]] += 1

    with deadline(count):
        steady_states(Ode(reduce_network(tpa.load(chain(size)))))
    phases = ("build", "conservation", "reduction", "steady_unique", "ode")
    assert min(checks[phase] for phase in phases) >= size, checks


def test_max_seconds_counts_the_loading(monkeypatch):
    monkeypatch.setattr(runs, "_GRACE_SECONDS", 0)
    for solve in (tpa.solve, lambda m, **o: tpa.switching_time(m, {"X0": 0}, {"X0": 9}, **o)):
        with pytest.raises(tpa.ConvergenceError, match="max_seconds") as caught:
            solve(chain(3), max_seconds=1e-9)
        assert "load" in [entry.name for entry in caught.traceback]


def test_a_caller_leaves_a_long_step_behind_which_then_ends():
    started, released, steps = threading.Event(), threading.Event(), []

    @interruptible()
    def factorise():
        started.set()
        released.wait(60)
        steps.append("the long call")
        check_deadline()
        steps.append("the next one")

    with pytest.raises(KeyboardInterrupt), deadline(lambda: started.is_set() and press_ctrl_c()):
        factorise()
    assert is_busy() and not steps
    released.set()
    while is_busy():
        time.sleep(0.01)
    assert steps == ["the long call"]


def test_a_step_in_the_background_behaves_as_in_the_foreground():
    @interruptible(lambda x: x < 1)
    def invert(x):
        return 1 / np.float64(x), threading.current_thread() is threading.main_thread()

    assert (invert(2), invert(0.5)) == ((0.5, True), (2, False))
    with np.errstate(divide="raise"), pytest.raises(FloatingPointError):
        invert(0)


def test_the_linear_noise_of_a_large_chain_is_poissons(monkeypatch):
    monkeypatch.setattr(lyapunov, "_MOST_DIRECT", 0)
    ode = Ode(reduce_network(tpa.load(chain(120))))
    (state,) = steady_states(ode)
    assert ode.is_large and state.counts == pytest.approx(5)
    assert ode.linear_noise(state.counts) == pytest.approx(5 * np.eye(120), abs=1e-10)


@pytest.mark.parametrize("decay", [1, 1e-4, 1e-9])
def test_the_sign_function_solves_stiff_and_oscillating_systems(decay, monkeypatch):
    monkeypatch.setattr(lyapunov, "_MOST_DIRECT", 0)
    jacobian = np.array([[-decay, 3, 0], [-3, -decay, 0], [0, 0, -1e3]])
    exact = np.diag([1 / decay, 1 / decay, 1e-3])
    found = lyapunov.solve_lyapunov(jacobian, 2 * np.eye(3))
    assert found.diagonal() == pytest.approx(exact.diagonal(), rel=1e-5)


@pytest.mark.parametrize("transpose", [False, True])
def test_a_long_banded_lu_gives_the_dense_solution(transpose, monkeypatch):
    monkeypatch.setattr(band_lu, "_WRAPPER_FLOPS", 0)
    monkeypatch.setattr(band_lu, "LONG_FLOPS", 1000)
    size, below, above, random = 30, 3, 2, np.random.default_rng(0)
    matrix = np.tril(np.triu(random.normal(size=(size, size)), -below), above)
    rows, columns = np.nonzero(matrix)
    band = np.zeros((2 * below + above + 1, size), order="F")
    band[below + above + rows - columns, columns] = matrix[rows, columns]
    rhs = random.normal(size=(size, 5))
    exact = np.linalg.solve(matrix.T if transpose else matrix, rhs)
    assert band_lu.factor_band(band, below, above).solve(rhs, transpose) == pytest.approx(exact)
    with pytest.raises(np.linalg.LinAlgError):
        band_lu.factor_band(0 * band, below, above)
