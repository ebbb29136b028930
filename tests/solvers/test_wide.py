"""Boxes over which the distribution moves far, and moments over any box, against formulas."""

import pickle
import re

import numpy as np
import pytest
from scipy import stats

import sbml_tpa as tpa
from sbml_tpa.network.reduction import reduce_network
from sbml_tpa.solvers.driver import Driver
from sbml_tpa.solvers.prepare import prepare
from sbml_tpa.solvers.problem import Problem
from sbml_tpa.solvers.run import Run
from sbml_tpa.solvers.wide.method import WideDirect
from tests.truth import distance, lattice_solution

POISSON = "=> X; k; X => ; X; X = 0; k = 5"
TWO_STAGE = """
=> M; km; M => ; M; M => M + P; kp*M; P => ; 0.1*P
M = 0; P = 0; km = 5; kp = 10
"""
DECADES = {"km": tpa.LogRange(0.5, 50), "kp": tpa.LogRange(1, 100)}


@pytest.fixture(scope="module")
def gene():
    solution = tpa.solve(TWO_STAGE, DECADES, tol=0.01)
    assert "polynomials" in solution.report.notes[-1]
    return solution


@pytest.mark.parametrize("span", [(1, 1000), (0, 40), tpa.LogRange(0.01, 1e5)])
def test_the_noise_of_birth_and_death_holds_everywhere(span):
    solution = tpa.solve(POISSON, {"k": span})
    k = np.array([1, 3, 10, 20, list(span)[1]], dtype=float)
    assert solution.mean("X")(k=k) == pytest.approx(k, rel=1e-3)
    assert solution.std("X")(k=k) == pytest.approx(np.sqrt(k), rel=1e-3)
    assert solution.fano("X")(k=k) == pytest.approx(1, rel=2e-3)
    assert tpa.sensitivity(solution.cv("X"), "k")(k=k) == pytest.approx(-0.5, rel=0.01)
    assert solution.at(k=3).variance("X") == pytest.approx(3, rel=2e-3)
    for value in k:
        truth = stats.poisson.pmf(np.arange(2 * value + 30), value)
        assert distance(solution.at(k=value), ["X"], truth) < solution.report.error


def test_a_gene_has_its_exact_moments_over_four_decades(gene):
    km, kp = np.geomspace(0.5, 50, 7)[:, None], np.geomspace(1, 100, 6)
    mean, fano = 10 * km * kp, 1 + kp / 1.1 + 0 * km
    assert gene.mean("P")(km=km, kp=kp) == pytest.approx(mean, rel=0.005)
    assert gene.fano("P")(km=km, kp=kp) == pytest.approx(fano, rel=0.02)
    assert gene.covariance("M", "P")(km=km, kp=kp) == pytest.approx(km * kp / 1.1, rel=0.02)
    assert tpa.sobol(np.log(gene.mean("P")))["first"].to_numpy() == pytest.approx(0.5, abs=0.005)


@pytest.mark.parametrize(("km", "kp"), [(0.5, 1), (0.5, 30), (3.3, 2.1), (20, 1)])
def test_its_marginals_and_its_joint_agree_with_the_lattice(gene, km, kp):
    sizes = [round(2 * km + 15), round(15 * km * kp + 30 * kp + 60)]
    truth = lattice_solution(gene.network, sizes, {"km": km, "kp": kp})
    at, error = gene.at(km=km, kp=kp), gene.report.error
    assert distance(at, ["M"], truth.sum(axis=1)) < error
    assert distance(at, ["P"], truth.sum(axis=0)) < error
    assert distance(at, ["M", "P"], truth) < error
    m, p = np.indices(truth.shape)
    low = round(8 * km * kp)
    for region, inside in [
        ({"P": (None, low)}, p <= low),
        (f"P < {low} || P > {2 * low}", (p < low) | (p > 2 * low)),
        (f"P > {10 * kp}*M", p > 10 * kp * m),
    ]:
        found = gene.probability(region)(km=km, kp=kp), at.probability(region)
        assert found == pytest.approx([truth[inside].sum()] * 2, abs=error / 2)


def test_a_probability_has_the_slope_of_its_formula(gene):
    slope = gene.probability({"M": (None, 5)}).derivative("km")
    km = np.array([2.0, 5.0, 9.0])
    assert slope(km=km) == pytest.approx(-stats.poisson.pmf(5, km), abs=2e-3)
    assert slope.fixed({"kp": 3})(km=5) == pytest.approx(slope(km=5, kp=3))


def test_it_saves_opens_and_pickles(gene, tmp_path):
    gene.save(tmp_path / "gene.tpa")
    for again in (tpa.read_solution(tmp_path / "gene.tpa"), pickle.loads(pickle.dumps(gene))):
        assert again.report == gene.report
        assert np.allclose(again.at(km=2).marginal("P"), gene.at(km=2).marginal("P"), 1e-9, 1e-14)
        assert again.at(km=2).sample(5, seed=1).equals(gene.at(km=2).sample(5, seed=1))
        assert again.cv("P")(kp=70) == pytest.approx(gene.cv("P")(kp=70), rel=1e-12)


def test_bounds_hold_on_a_wide_box():
    vary = {"k": tpa.LogRange(1, 1e5)}
    at = tpa.solve(POISSON, vary, tol=0.01, bounds={"X": (0, 110_000)}).at(k=10)
    assert at.marginal("X").X.values[[0, -1]].tolist() == [0, 110_000]
    with pytest.raises(tpa.ConvergenceError, match="bound on X cuts off probability: 100%"):
        tpa.solve(POISSON, vary, tol=0.01, bounds={"X": (0, 50_000)})


def test_a_toggle_is_right_where_its_two_states_trade_their_weight():
    toggle = """
    => U; 1 + a/(1 + (V/12)^2); U => ; U; => V; 1 + b/(1 + (U/12)^2); V => ; V
    U = 0; V = 0; a = 40; b = 40
    """
    solution = tpa.solve(toggle, {"a": (50, 80), "b": (50, 80)}, tol=0.02)
    for a, b in [(77, 80), (77, 73), (79.5, 80), (80, 55)]:
        truth = lattice_solution(solution.network, [130, 130], {"a": a, "b": b})
        assert distance(solution.at(a=a, b=b), ["U", "V"], truth) < solution.report.error
        u, p = np.arange(131), truth.sum(axis=1)
        deviation = np.sqrt(p @ u**2 - (p @ u) ** 2)
        assert solution.std("U")(a=a, b=b) == pytest.approx(deviation, rel=0.1)


def test_a_box_may_span_more_counts_than_one_domain_holds():
    solution = tpa.solve(POISSON, {"k": tpa.LogRange(1e3, 1e7)}, tol=0.01)
    for k in (1e3, 4e6):
        below = solution.probability({"X": (None, k + k**0.5)})(k=k)
        assert below == pytest.approx(stats.poisson.cdf(k + k**0.5, k), abs=0.005)
        assert solution.std("X")(k=k) == pytest.approx(k**0.5, rel=0.01)


def test_a_sharp_switch_is_graded():
    hill = "=> X; 2 + 4000*k^60/(1 + k^60); X => ; X; X = 0; k = 1"
    problem = Problem(reduce_network(tpa.load(hill), ["k"]), {"k": tpa.LogRange(0.1, 20)}, 0.01)
    with Run() as run:
        solution = Driver(prepare(problem), [WideDirect], run).solve()
    assert int(re.search(r"(\d+) terms", solution.report.notes[-1])[1]) < 150
    for k in (0.1, 0.9, 0.97, 1.01, 1.1, 7):
        mean = 2 + 4000 * k**60 / (1 + k**60)
        truth = stats.poisson.pmf(np.arange(4500), mean)
        assert distance(solution.at(k=k), ["X"], truth) < 0.01
        assert solution.mean("X")(k=k) == pytest.approx(mean, rel=0.005)


@pytest.mark.slow
def test_where_marginals_cost_too_much_they_are_solved_on_demand(tmp_path):
    ranges = {name: tpa.LogRange(0.1, 10) for name in ("kon", "koff")} | {
        "km": tpa.LogRange(2, 30),
        "kp": tpa.LogRange(1, 20),
    }
    bursts = """
    Off => On; kon*Off; On => Off; koff*On; On => On + M; km*On; M => ; M
    M => M + P; kp*M; P => ; 0.1*P; Off = 1; kon = 1; koff = 1; km = 10; kp = 5
    """
    tpa.solve(bursts, ranges, tol=0.03).save(tmp_path / "bursts.tpa")
    solution = tpa.read_solution(tmp_path / "bursts.tpa")
    assert "solved at each point" in solution.report.notes[-1]
    point = {"kon": 0.3, "koff": 2, "km": 4, "kp": 1.5}
    truth = lattice_solution(solution.network, [1, 1, 22, 160], point).sum(axis=(0, 1, 2))
    assert distance(solution.at(point), ["P"], truth) < solution.report.error
    assert solution.mean("P")(point) == pytest.approx(60 * 0.3 / 2.3, rel=0.02)
    assert solution.probability({"P": (0, 3)})(point) == pytest.approx(truth[:4].sum(), abs=0.01)
    assert "species P" in repr(solution)
    assert solution.at(point).sample(2000, seed=0)["P"].mean() == pytest.approx(7.83, rel=0.1)


def test_a_lone_species_that_moves_far_takes_no_train():
    model = "=> X; k; X => ; d*X; X = 0; k = 5; d = 1"
    solution = tpa.solve(model, {"k": tpa.LogRange(1, 1e4), "d": (1, 2)})
    assert "polynomials" in solution.report.notes[-1]
    for k, d in [(1, 2), (37, 1.3), (1e4, 1)]:
        truth = stats.poisson.pmf(np.arange(2 * k + 30), k / d)
        assert distance(solution.at(k=k, d=d), ["X"], truth) < 1e-3
