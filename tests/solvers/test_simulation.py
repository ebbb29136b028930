"""Gillespie's method as a solver, against formulas and exact lattice solves."""

import json
import pickle
from concurrent.futures import ThreadPoolExecutor

import numpy as np
import pytest
from scipy import stats

import sbml_tpa as tpa
from sbml_tpa.cli import main
from tests.truth import distance, lattice_solution, poisson_beta

POISSON = "=> X; k; X => ; X; X = 0; k = 5"
TELEGRAPH = "Off => On; kon*Off; On => Off; On; On => On + M; 30*On; M => ; M; Off = 1; kon = 1"
GENE = "=> M; km; M => ; M; M => M + P; 4*M; P => ; 0.5*P; M = 0; P = 0; km = 3"


def simulate(model, vary=None, **options):
    return tpa.solve(model, vary, method="simulation", **{"tol": 0.05, **options})


@pytest.fixture(scope="module")
def gene():
    return simulate(GENE, {"km": tpa.LogRange(1, 8)}, tol=0.03)


def test_a_box_meets_its_bound_and_says_what_kind_it_is(gene):
    report = gene.report
    assert (report.method, report.scope, report.kind) == ("simulation", "singles", "statistical")
    assert report.error <= 0.03
    for km in (1, 2.2, 8):
        truth = lattice_solution(gene.network, [30, 220], {"km": km})
        assert distance(gene.at(km=km), ["M"], truth.sum(axis=1)) < report.error
        assert distance(gene.at(km=km), ["P"], truth.sum(axis=0)) < report.error
    km = np.geomspace(1, 8, 9)
    assert gene.mean("P")(km=km) == pytest.approx(8 * km, rel=0.02)
    assert gene.fano("P")(km=km) == pytest.approx(1 + 4 / 1.5, rel=0.04)
    assert gene.covariance("M", "P")(km=km) == pytest.approx(4 * km / 1.5, rel=0.06)


def test_a_question_about_two_species_is_simulated_at_its_point(gene):
    truth = lattice_solution(gene.network, [20, 130], {"km": 2})
    m, p = np.indices(truth.shape)
    at = gene.at(km=2)
    assert at.probability("P > 8*M") == pytest.approx(truth[p > 8 * m].sum(), abs=0.01)
    both = truth[(m <= 1) & (p >= 12)].sum()
    assert at.probability({"M": (None, 1), "P": (12, None)}) == pytest.approx(both, abs=0.01)
    with pytest.warns(tpa.ModelWarning, match="may be off"):
        assert at.moment({"M": 2, "P": 1}) == pytest.approx((truth * m**2 * p).sum(), rel=0.04)
    assert distance(at, ["M", "P"], truth) < 0.1
    assert at.sample(20_000, seed=1).cov().loc["M", "P"] == pytest.approx(8 / 1.5, rel=0.08)


def test_it_saves_opens_and_pickles(gene, tmp_path):
    gene.save(tmp_path / "gene.tpa")
    for again in (tpa.read_solution(tmp_path / "gene.tpa"), pickle.loads(pickle.dumps(gene))):
        assert again.report == gene.report
        assert again.mean("P")(km=2) == pytest.approx(gene.mean("P")(km=2), rel=1e-12)
        assert again.at(km=2).probability("P > 8*M") == gene.at(km=2).probability("P > 8*M")


def test_the_seed_alone_decides_the_result():
    first = simulate(POISSON, {"k": (2, 9)}, seed=3).mean("X")(k=4)
    with ThreadPoolExecutor(3) as pool:
        assert simulate(POISSON, {"k": (2, 9)}, seed=3, executor=pool).mean("X")(k=4) == first
    assert simulate(POISSON, {"k": (2, 9)}, seed=4).mean("X")(k=4) != first


def coverage(seeds, vary):
    covered = 0
    for seed in range(seeds):
        solution = simulate(TELEGRAPH, vary, seed=seed)
        errors = [
            distance(solution.at({"kon": kon} if vary else {}), ["M"], poisson_beta(kon, 1, 30, 90))
            for kon in (np.geomspace(0.2, 5, 15) if vary else [1])
        ]
        covered += max(errors) <= solution.report.error
    return covered


def test_the_bound_covers_the_truth_at_one_point():
    assert coverage(40, None) >= stats.binom.ppf(0.02, 40, 0.95)


@pytest.mark.slow
def test_the_bound_covers_the_truth_all_over_a_box():
    assert coverage(100, {"kon": tpa.LogRange(0.2, 5)}) >= stats.binom.ppf(0.02, 100, 0.95)


@pytest.mark.filterwarnings("ignore:The state can be absorbed")
@pytest.mark.parametrize(
    ("model", "species", "truth"),
    [
        ("=> X; 800; X => ; X; X = 0", "X", stats.poisson.pmf(np.arange(1100), 800)),
        # A sum of two axes that is narrow, and far from zero.
        (
            "A => B; 1e-4*A; B => A; B; A => C; 1e-4*A; C => A; C; A = 20000",
            "A",
            stats.binom.pmf(np.arange(20_001), 20_000, 1 / 1.0002),
        ),
        ("=> 2 X; 5; 2 X => ; X*(X - 1)/20; X = 1", "X", None),
        ("A => ; A; => X; 4 + A; X => ; X; A = 5", "X", stats.poisson.pmf(np.arange(30), 4)),
    ],
)
def test_large_counts_sums_parity_and_species_that_stop(model, species, truth):
    solution = simulate(model)
    if truth is None:
        truth = lattice_solution(solution.network, [50])
    assert distance(solution.at(), [species], truth) < solution.report.error


@pytest.mark.slow
def test_narrow_peaks_that_move_far_are_simulated_on_demand():
    model = "A => B; k*A; B => A; B; => X; 3000*k^8/(1 + k^8); X => ; X; A = 60; X = 0; k = 1"
    solution = simulate(model, {"k": tpa.LogRange(0.02, 50)}, tol=None, max_seconds=20)
    for k in (0.1, 0.9, 3):
        mean = 3000 * k**8 / (1 + k**8)
        truth = stats.poisson.pmf(np.arange(3500), mean)
        assert distance(solution.at(k=k), ["X"], truth) < solution.report.error
        assert solution.mean("B")(k=k) == pytest.approx(60 * k / (1 + k), rel=0.03)


def test_chains_that_have_not_mixed_give_an_error_and_no_answer(monkeypatch):
    monkeypatch.setattr("sbml_tpa.solvers.simulation.solve.MIXING_EVENTS", 5e6)
    switch = "=> X; 5 + 600*X^4/(150^4 + X^4); X => ; X; X = 0"
    with pytest.raises(tpa.ConvergenceError, match="has not mixed.*disagree on X") as failure:
        simulate(switch)
    assert failure.value.solution is None


@pytest.mark.filterwarnings("ignore:The state can be absorbed")
@pytest.mark.parametrize(
    ("model", "vary"),
    [
        ("A => X; A; A => ; k*A; X => Y; X; Y => X; Y; A = 12; k = 1", {"k": (0.8, 1.3)}),
        # Nothing fires in the end.
        ("A => X; A/2; A => Y; A/2; A => Z; k*A; A = 12; k = 1", None),
    ],
)
def test_fates_are_weighed_by_many_runs(model, vary):
    solution = simulate(model, vary, tol=0.15)
    for k in (0.8, 1.3) if vary else (1,):
        truth = stats.binom.pmf(np.arange(13), 12, 0.5 / (1 + k))
        at = solution.at({"k": k} if vary else {})
        assert distance(at, ["X"], truth) < solution.report.error
        assert at.mean("A") == pytest.approx(0, abs=1e-6)
    assert at.probability("X + Y == 0") == pytest.approx((k / (1 + k)) ** 12, abs=0.01)


@pytest.mark.filterwarnings("ignore:The state can be absorbed")
def test_a_fate_that_takes_too_long_is_not_guessed():
    model = "A => B; 1e-9*A; A => C; 1e-9*A; => X; 50 + 9*B; X => ; X; A = 1"
    with pytest.raises(tpa.ConvergenceError) as failure:
        simulate(model, tol=None, max_seconds=2)
    assert failure.value.solution is None


def test_a_tolerance_out_of_reach_is_refused_early_with_what_is_in_reach():
    with pytest.raises(tpa.ConvergenceError, match="four times as many.*tol=None") as failure:
        simulate(POISSON, tol=1e-6)
    best = failure.value.solution
    assert "missed tol" in repr(best)
    assert distance(best.at(), ["X"], stats.poisson.pmf(np.arange(30), 5)) < best.report.error


def test_the_command_takes_the_method_the_seed_and_no_tolerance(tmp_path, capsys):
    (model := tmp_path / "poisson.ant").write_text(POISSON)
    flags = ["--method", "simulation", "--seed", "2", "--tol", "none"]
    assert main(["solve", str(model), *flags, "--json"]) == 0
    printed = json.loads(capsys.readouterr().out)
    assert printed["kind"] == "statistical"
    assert printed["mean"]["X"] == pytest.approx(5, rel=0.02)
