"""A parameter box from AMEn's solves at nodes, against formulas and exact lattice solves."""

import itertools
from concurrent.futures import ProcessPoolExecutor
from multiprocessing import get_context

import numpy as np
import pytest
from scipy import stats

import sbml_tpa as tpa
from sbml_tpa.axes.ranges import Range
from sbml_tpa.network.reduction import reduce_network
from sbml_tpa.solvers.amen.method import Amen
from sbml_tpa.solvers.driver import Driver
from sbml_tpa.solvers.parametric import regression
from sbml_tpa.solvers.parametric.terms import Terms
from sbml_tpa.solvers.prepare import prepare
from sbml_tpa.solvers.problem import Problem
from sbml_tpa.solvers.run import Run
from sbml_tpa.tt.train import TensorTrain
from tests.truth import distance, lattice_solution

COUNTS = np.arange(300)
# Its species are independent and Poisson, with the means of `chain_means`.
CHAIN = """
=> A; k
A => B; A
B => C; g*B
C => D; 2*C
D => ; 4*D
A = 0; B = 0; C = 0; D = 0; k = 20; g = 0.5
"""


def chain_means(k, g=0.5):
    return {"A": k, "B": k / g, "C": k / 2, "D": k / 4}


def worst_pair(distribution, means):
    poissons = {name: stats.poisson.pmf(COUNTS, mean) for name, mean in means.items()}
    return max(
        distance(distribution, [a, b], np.outer(poissons[a], poissons[b]))
        for a, b in itertools.combinations(means, 2)
    )


def from_nodes(model, vary, **options):
    solution = tpa.solve(model, vary, method="amen", **options)
    assert any("points" in note and "fit" in note for note in solution.report.notes)
    return solution


@pytest.fixture(scope="module")
def wide():
    return from_nodes(CHAIN, {"k": (10, 50)})


def test_a_range_that_moves_the_species_by_many_deviations(wide):
    errors = [worst_pair(wide.at(k=k), chain_means(k)) for k in np.linspace(10, 50, 17)]
    assert max(errors) < wide.report.error <= 1e-3


def test_it_gives_means_and_slopes_after_saving(wide, tmp_path):
    wide.save(tmp_path / "wide.tpa")
    k = np.array([10, 23.4, 50])
    opened = tpa.read_solution(tmp_path / "wide.tpa")
    assert np.asarray(opened.mean("B")(k=k)) == pytest.approx(2 * k, rel=1e-3)
    assert tpa.sensitivity(opened.mean("B"), "k")(k=30) == pytest.approx(1, abs=0.01)


def test_the_result_depends_on_neither_the_workers_nor_the_time_allowed():
    alone = from_nodes(CHAIN, {"k": (18, 24)}, tol=0.02)
    with ProcessPoolExecutor(1, get_context("spawn")) as pool:
        other = from_nodes(CHAIN, {"k": (18, 24)}, tol=0.02, executor=pool, max_seconds=1e4)
    assert other.report.error == pytest.approx(alone.report.error, rel=1e-3)


def test_a_source_that_is_off_at_one_end_of_its_range():
    solution = from_nodes(CHAIN.replace("=> A; k", "=> A; k\n=> A; 1"), {"k": (0, 3)})
    for k in (0, 0.2, 3):
        assert worst_pair(solution.at(k=k), chain_means(k + 1)) < solution.report.error


def test_all_species_may_vanish_at_one_end_of_the_range():
    solution = from_nodes(CHAIN, {"k": (0, 3)})
    for k in (0, 0.05, 3):
        assert worst_pair(solution.at(k=k), chain_means(k)) < solution.report.error


def test_correlations_follow_a_parameter_inside_a_law():
    head = "=> A; 6\nA => ; A\n=> B; 30*A/(K + A)\nB => ; 2*B\nA = 0; B = 0; K = 5"
    tail = "\n=> C; B\nC => ; C\n=> D; C\nD => ; 3*D\nC = 0; D = 0"
    solution = from_nodes(head + tail, {"K": tpa.LogRange(1, 30)}, tol=3e-3)
    for value in (1, 2.7, 11, 30):
        truth = lattice_solution(tpa.load(head), [30, 45], {"K": value})
        assert distance(solution.at(K=value), ["A", "B"], truth) < solution.report.error


def test_nodes_take_over_two_parameters_when_the_sweeps_do_not_settle(monkeypatch):
    monkeypatch.setattr("sbml_tpa.solvers.amen.levels.SETTLED", 0)
    solution = from_nodes(CHAIN, {"k": (18, 22), "g": (0.45, 0.6)}, tol=0.01)
    for k, g in itertools.product((18, 19.3, 22), (0.45, 0.5, 0.6)):
        assert worst_pair(solution.at(k=k, g=g), chain_means(k, g)) < solution.report.error


def test_a_range_that_needs_too_many_nodes_says_so_and_keeps_its_best_fit(monkeypatch):
    monkeypatch.setattr(regression, "MAX_DEGREE", 6)
    plan = prepare(Problem(reduce_network(tpa.load(CHAIN), ["k"]), {"k": Range(15, 30)}))
    with (
        pytest.raises(tpa.ConvergenceError, match="too quickly with k.*Narrow") as caught,
        Run(max_seconds=1e4) as run,
    ):
        Driver(plan, [Amen], run).solve()
    best = caught.value.solution
    assert 1e-3 < worst_pair(best.at(k=26), chain_means(26)) < best.report.error < 2


def test_terms_grow_only_along_the_parameters_that_matter():
    def function(unit):
        return np.exp(2 * unit[:, 0]) + 0.1 * unit[:, 1]

    terms, unit = Terms.linear(3), np.empty((0, 3))
    for _ in range(16):
        unit = np.vstack([unit, terms.more_points(unit)])
        fitted, coefficients = terms, np.linalg.lstsq(terms.values(unit), function(unit))[0]
        terms = terms.grown(np.abs(coefficients), 1e-6)
    assert terms == fitted and terms.table[:, 0].max() > 2 * terms.table[:, 2].max()
    order = [1, 0, 2]
    dense = TensorTrain(terms.cores(coefficients[None], order, 0)).full()
    others = np.random.default_rng(0).uniform(-1, 1, (50, 3))
    found = np.polynomial.chebyshev.chebval3d(*others.T[order], dense)
    assert found == pytest.approx(function(others), abs=1e-5)
