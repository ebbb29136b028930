"""The tube solver against exact lattice solves, formulas and simulation."""

import itertools
from concurrent.futures import ProcessPoolExecutor

import numpy as np
import pytest
from scipy import stats

import sbml_tpa as tpa
from sbml_tpa.axes.ranges import Range
from sbml_tpa.dynamics.simulation import simulate
from sbml_tpa.network.reduction import reduce_network
from sbml_tpa.operators.reachability import species_counts
from sbml_tpa.solvers.driver import Driver
from sbml_tpa.solvers.prepare import prepare
from sbml_tpa.solvers.problem import Problem
from sbml_tpa.solvers.run import Run
from sbml_tpa.solvers.tube.method import Tube
from sbml_tpa.solvers.tube.suitability import suits_tube
from tests.truth import distance, lattice_solution

# A Brusselator with a gene on its source, and a site on its sink that X itself switches.
BRUSSELATOR = """
    => X; a*V*(0.6 + 0.8*G); X => Y; b*X; 2 X + Y => 3 X; X^2*Y/V^2; X => ; X*(0.8 + 0.4*Z)
    => G; 3*(1 - G); G => ; 3*G; => Z; (1 - Z)*X/V; Z => ; 2*Z
    X = 8; Y = 15; G = 0; Z = 1; V = 5; a = 1; b = 2.5
"""
HIGHS = {"X": 75, "Y": 85, "G": 1, "Z": 1}
# A repressilator whose three genes carry all of the feedback.
RING = """
    => A; s*GA + 1; A => ; A; => GA; u*(1 - GA); GA => ; u*(C/K)^3*GA
    => B; s*GB + 1; B => ; B; => GB; u*(1 - GB); GB => ; u*(A/K)^3*GB
    => C; s*GC + 1; C => ; C; => GC; u*(1 - GC); GC => ; u*(B/K)^3*GC
    A = 20; B = 0; C = 0; GA = 1; GB = 0; GC = 0; s = 36; K = 5; u = 10
"""
# A slow gene drives a protein, which binds fast to a buffer. N and the protein's law are known.
BUFFERED = """
    => G; 0.5*(1 - G); G => ; 0.5*G; => S; 80*G; S => ; S
    S => B; 3*S; B => S; 300*B; => N; 12; N => ; 4*N
    G = 1; S = 40; B = 0; N = 3
"""


def problem_of(source, tol=0.02, bounds=None, **vary):
    network = source if isinstance(source, tpa.Network) else tpa.load(source)
    ranges = {name: Range(*ends) for name, ends in vary.items()}
    return Problem(reduce_network(network, ranges), ranges, tol, bounds or {})


class AnyTube(Tube):
    """The tube solver, also on models that are small enough for an exact lattice solve."""

    def objection(self):
        return None


def solved(problem, **options):
    with Run(**options) as run:
        return Driver(prepare(problem), [AnyTube], run).solve()


def worst_pair(distribution, network, truth):
    errors = []
    for pair in itertools.combinations(range(truth.ndim), 2):
        table = truth.sum(axis=tuple(set(range(truth.ndim)) - set(pair)))
        errors.append(distance(distribution, [network.species[axis] for axis in pair], table))
    return max(errors)


def assert_agrees_with_simulation(solution, events, noise):
    """Every pair of species in sixths of their mass, where a simulation has little `noise`."""
    distribution, system = solution.at(), solution.system
    counts = species_counts(system, simulate(system, events=events, seed=7).counts[1000:])
    for pair in itertools.combinations(solution.species, 2):
        marginal = distribution.marginal(*pair)
        cuts = [np.unique(np.quantile(counts[s], np.arange(1, 6) / 6)) + 0.5 for s in pair]
        edges = [[-np.inf, *each, np.inf] for each in cuts]
        seen = np.histogram2d(*(counts[s] for s in pair), edges)[0]
        grid = [x.ravel() for x in np.meshgrid(*(marginal[s] for s in pair), indexing="ij")]
        found = np.histogram2d(*grid, edges, weights=marginal.values.ravel())[0]
        assert np.abs(found - seen / seen.sum()).sum() < solution.report.error + noise, pair
    for name in solution.species:
        assert distribution.mean(name) == pytest.approx(counts[name].mean(), rel=0.02)
        assert distribution.variance(name) ** 0.5 == pytest.approx(counts[name].std(), rel=0.02)


@pytest.fixture(scope="module")
def brusselator():
    network = tpa.load(BRUSSELATOR)
    return network, lattice_solution(network, HIGHS)


@pytest.mark.parametrize("tol", [0.3, 0.01, 5e-4])
def test_the_reported_error_bounds_the_true_one(brusselator, tol):
    network, truth = brusselator
    solution = solved(problem_of(network, tol))
    assert worst_pair(solution.at(), network, truth) <= solution.report.error <= tol


def test_a_range_across_the_onset_of_oscillation_is_right_between_the_nodes(tmp_path):
    network = tpa.load(BRUSSELATOR)
    solved(problem_of(network, b=(1, 3))).save(tmp_path / "saved.tpa")
    solution = tpa.read_solution(tmp_path / "saved.tpa")
    for b in (1.07, 1.8, 3):
        truth = lattice_solution(network, HIGHS, {"b": b})
        assert worst_pair(solution.at(b=b), network, truth) <= solution.report.error <= 0.02


def test_two_parameters_on_two_processes():
    network, point = tpa.load(BRUSSELATOR), {"a": 0.93, "b": 2.57}
    with ProcessPoolExecutor(2) as pool:
        solution = solved(problem_of(network, 0.05, a=(0.9, 1.1), b=(2.3, 2.6)), executor=pool)
    truth = lattice_solution(network, HIGHS, point)
    assert worst_pair(solution.at(point), network, truth) <= solution.report.error <= 0.05


def test_a_repressilator_agrees_with_simulation():
    solution = solved(problem_of(RING, 0.05))
    plan = prepare(problem_of(RING))
    assert suits_tube(plan) and plan.oscillates
    assert "splines in A, C, B, times 8 modes in GA, GB, GC" in " ".join(solution.report.notes)
    assert_agrees_with_simulation(solution, 10_000_000, noise=0.015)


def test_fast_binding_to_a_broad_species_agrees_with_formulas():
    solution = solved(problem_of(BUFFERED, tol=0.01))
    found = solution.at()
    # Given the gene's history, S and B are Poisson, with means in the ratio of the two rates.
    assert (found.mean("S"), found.mean("B")) == pytest.approx((40, 0.4), rel=0.005)
    assert found.variance("S") == pytest.approx(40 + 1600 / (1 + 1.01), rel=0.005)
    assert distance(found, ["N"], stats.poisson.pmf(np.arange(30), 3)) <= solution.report.error


def test_bounds_are_kept_and_what_they_cut_off_counts(brusselator):
    network, truth = brusselator
    solution = solved(problem_of(network, bounds={"X": (0, 40)}))
    assert solution.at().marginal("X")["X"].max() == 40
    assert worst_pair(solution.at(), network, truth) <= solution.report.error
    with pytest.raises(tpa.ConvergenceError, match="bound on X cuts off") as caught:
        solved(problem_of(network, bounds={"X": (0, 12)}))
    assert caught.value.solution.report.error > 0.1


def test_a_basin_that_simulation_cannot_reach_is_refused():
    toggle = """
        => A; 300/(1 + (B/40)^3); A => ; A; => B; 300/(1 + (A/40)^3); B => ; B
        => G; 1 - G; G => ; G; => H; 1 - H; H => ; H; A = 300; B = 0; G = 0; H = 0
    """
    with pytest.raises(tpa.ConvergenceError, match="second stable state near A = 1, B = 300"):
        solved(problem_of(toggle))


def test_a_time_limit_stops_it_with_a_remedy():
    with pytest.raises(tpa.ConvergenceError, match="max_seconds"):
        solved(problem_of(tpa.example("cell_cycle")), max_seconds=0.05)


def test_a_tube_too_large_for_memory_is_refused(monkeypatch):
    monkeypatch.setattr("sbml_tpa.solvers.memory.available_memory", lambda: 100_000)
    with pytest.raises(tpa.ConvergenceError, match="not enough memory for a tube"):
        solved(problem_of(BRUSSELATOR))


CHAIN = "=> A; 20; A => B; A; B => C; B; C => D; C; D => ; D; A = 0; B = 0; C = 0; D = 0"
PAIRS = BUFFERED.replace("=> N; 12; N => ; 4*N", "=> 2 N; 12; 2 N => ; N^2")


@pytest.mark.parametrize(
    ("source", "expected"),
    [("cell_cycle", True), ("fitzhugh_nagumo", False), (CHAIN, False), (PAIRS, False)],
    ids=["stiff oscillator", "two axes", "all Poisson", "conserved parity"],
)
def test_the_route_is_chosen_from_the_model(source, expected):
    plan = prepare(problem_of(source if "=>" in source else tpa.example(source)))
    assert (Tube(plan).objection() is None) is expected


def test_only_a_spiral_counts_as_an_oscillation():
    assert prepare(problem_of(tpa.example("cell_cycle"), k1=(0.25, 0.26))).oscillates
    assert not prepare(problem_of(BUFFERED)).oscillates


def test_a_law_that_turns_negative_is_refused():
    network = tpa.load(BUFFERED.replace("=> N; 12;", "=> N; 12 - 0.01*S^2/(1 + N);"))
    with pytest.raises(tpa.ModelError, match="is negative at"):
        solved(problem_of(network))


@pytest.mark.slow
def test_a_small_cell_cycle_agrees_with_simulation_in_all_six_species():
    network = tpa.load(tpa.example("cell_cycle"), system_size=0.1)
    assert_agrees_with_simulation(tpa.solve(network, tol=0.02), 200_000_000, noise=0.015)


@pytest.mark.slow
def test_the_cell_cycle_meets_its_reference_over_the_whole_range():
    from benchmarks.oscillators import REFERENCE, reference_errors

    solution = tpa.solve(tpa.example("cell_cycle"), {"k1": (0.25, 0.4)}, tol=0.02)
    for k1 in REFERENCE:
        assert max(reference_errors(solution.at(k1=k1), k1).values()) < 0.01
    found = tpa.bifurcation(solution, "k1", species=("pM", "M"))
    (ring,) = (point.value for point in found.stochastic.points if point.kind == "ring")
    assert 0.305 < ring < 0.325
