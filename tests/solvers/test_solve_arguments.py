"""Bad arguments, limits and bounds of `solve`."""

import numpy as np
import pytest
from scipy import stats

import sbml_tpa as tpa
from sbml_tpa.solvers import memory
from tests.truth import distance

POISSON = "make: => P; rate\n lose: P => ; P*K/K2\n P = 0; rate = 30; K = 1; K2 = 1"


@pytest.mark.parametrize(
    ("options", "words"),
    [
        ({"vary": {"rat": (1, 2)}}, "rat.*rate"),
        ({"vary": {"P": (1, 2)}}, "P is a species"),
        ({"vary": {"rate": (2, 2)}}, "rate is empty"),
        ({"vary": {"rate": (3, 2)}}, "rate is reversed"),
        ({"vary": {"rate": 3}}, "range of rate"),
        ({"vary": {"rate": (1, np.inf)}}, "rate.*not finite"),
        ({"vary": {"rate": tpa.LogRange(0, 2)}}, "rate.*above zero"),
        ({"vary": {"rate": (-1, 2)}}, "rate makes the rate of make negative"),
        ({"vary": {"K2": (0, 2)}}, "K2 makes the rate of lose NaN or infinite"),
        ({"vary": ["rate"]}, "vary must be a mapping"),
        ({"tol": 0}, "tol must be"),
        ({"tol": np.nan}, "tol must be"),
        ({"max_seconds": -1}, "max_seconds must be"),
        ({"method": "fast"}, "method='fast' is unknown"),
        ({"equation": "ode"}, "equation='ode' is unknown"),
        ({"method": "inverse-iteration"}, 'equation="cfpe"'),
        ({"nodes": 64}, "nodes is the grid"),
        ({"bounds": {"Q": (0, 5)}}, "Q"),
        ({"bounds": {"P": (9, 5)}}, "bounds of P"),
    ],
)
def test_bad_arguments_are_named(options, words):
    with pytest.raises(tpa.TpaError, match=words):
        tpa.solve(POISSON, **options)


@pytest.mark.parametrize("vary", [None, {"rate": (29, 30)}])
def test_a_bound_that_cuts_off_probability_says_how_much(vary):
    with pytest.raises(
        tpa.ConvergenceError, match="bound on P cuts off.* 79% lies above"
    ) as caught:
        tpa.solve(POISSON, vary, bounds={"P": (0, 25)})
    assert caught.value.solution.report.error > 1


@pytest.mark.parametrize("bounds", [(5, 60), (0, 500)])
def test_harmless_bounds_are_kept_exactly(bounds):
    at = tpa.solve(POISSON, {"rate": (25, 31)}, bounds={"P": bounds}).at()
    assert tuple(at.marginal("P").P.values[[0, -1]]) == bounds
    assert distance(at, ["P"], stats.poisson.pmf(np.arange(100), 30)) < 1e-3


def test_running_out_of_time_leaves_the_best_so_far():
    with pytest.raises(tpa.ConvergenceError, match="max_seconds") as caught:
        tpa.solve(POISSON, {"rate": (20, 40)}, max_seconds=1e-6)
    best = caught.value.solution
    assert (
        distance(best.at(rate=40), ["P"], stats.poisson.pmf(np.arange(99), 40)) <= best.report.error
    )


def test_a_tol_out_of_reach_leaves_the_best_so_far():
    with pytest.raises(tpa.ConvergenceError, match="tol=1e-17") as caught:
        tpa.solve(POISSON, {"rate": (20, 40)}, tol=1e-17)
    assert caught.value.solution.at().mean("P") == pytest.approx(30, rel=1e-3)


def test_a_tight_tol_is_met():
    solution = tpa.solve(POISSON, {"rate": (20, 40)}, tol=1e-9)
    assert distance(solution.at(rate=23.7), ["P"], stats.poisson.pmf(np.arange(150), 23.7)) < 1e-9


def test_a_problem_too_big_for_memory_is_refused(monkeypatch):
    monkeypatch.setattr(memory, "available_memory", lambda: 100_000)
    with pytest.raises(tpa.ConvergenceError, match="not enough memory"):
        tpa.solve(tpa.example("gene_expression"))


def test_too_many_molecules_suggest_a_smaller_system():
    with pytest.raises(tpa.ConvergenceError, match="smaller system_size"):
        tpa.solve(POISSON.replace("30", "1e12"))
