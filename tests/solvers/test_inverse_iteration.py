"""The paper's method, against the exact solution of the Fokker-Planck equation and its moments."""

import itertools
import re

import numpy as np
import pytest

import sbml_tpa as tpa
from sbml_tpa.axes.parameters import ChebyshevBasis
from sbml_tpa.axes.ranges import Range
from sbml_tpa.network.reduction import reduce_network
from sbml_tpa.operators.differences import Grid, fokker_planck_terms
from sbml_tpa.solvers.inverse_iteration import power
from sbml_tpa.tt.amen import AmenResult
from sbml_tpa.tt.matrix import from_terms
from sbml_tpa.tt.rounding import from_full
from tests.truth import distance, fokker_planck

BOX = {"k1": (2.43e-4, 2.58e-4), "k2": (0.17, 0.19), "k3": (2134, 2266), "k4": (36.08, 38.63)}
BIRTH_DEATH = "=> X; k; X => ; X; k = 100; X = 0"


def solve(model, vary=None, **options):
    return tpa.solve(model, vary, equation="cfpe", method="inverse-iteration", **options)


def worst_error(solution, high):
    ranges, rng = solution.parameters, np.random.default_rng(7)
    inside = [[rng.uniform(*span) for span in ranges.values()] for _ in range(8 * bool(ranges))]
    corners = itertools.product(*ranges.values())
    points = [dict(zip(ranges, values, strict=True)) for values in (*corners, *inside)]
    return max(
        distance(solution.at(k), ["X"], fokker_planck(solution.network, high, k)) for k in points
    )


def assert_honest(solution, high, tol=1e-3):
    error = worst_error(solution, high)
    assert error <= tol
    assert error / 2 <= solution.report.error <= tol


def chain(length):
    names = [f"X{i}" for i in range(1, length + 1)]
    links = [f"{a} => {b}; 0.2*{a}; {b} => {a}; 0.1*{b}" for a, b in itertools.pairwise(names)]
    ends = f"=> X1; k0; {names[-1]} => ; 0.2*{names[-1]}; k0 = 12"
    return "; ".join([*links, ends, *(f"{name} = 0" for name in names)])


def assert_chain(solution, length, k0=12, rel=1e-3):
    """In a linear network the equation has the exact means and covariances, those of Poissons."""
    at = solution.at({"k0": k0} if solution.parameters else {})
    for i in range(1, length + 1):
        mean = 10 * k0 * (1 - 2.0 ** (i - length - 1))
        assert at.mean(f"X{i}") == pytest.approx(mean, rel=rel)
        assert at.variance(f"X{i}") == pytest.approx(mean, rel=10 * rel)


@pytest.mark.parametrize("reach", [1, 3])
def test_the_operator_converges_at_its_order(reach):
    system = reduce_network(tpa.load("A => B; k*A; B => ; B; => A; 3; k = 2; A = 0; B = 0"), ["k"])
    rate, errors = ChebyshevBasis("k", Range(1, 3), 2), []
    for size in (63, 127):
        axes = [Grid("A", -4, 28, size, reach), Grid("B", -4, 28, size, reach), rate]
        a, b, k = np.ix_(*(axis.nodes for axis in axes))
        u, v = (a - 12) / 4, (b - 12) / 4  # minus the gradient of log p
        p = np.exp(-2 * (u**2 + v**2)) + 0 * k
        moved = k * a * (v - u) + k + k * (a * ((u - v) ** 2 - 0.5) + 2 * (v - u)) / 2
        decayed = 1 - b * v + (b * (v**2 - 0.25) - 2 * v) / 2
        born = 3 * u + 3 * (u**2 - 0.25) / 2
        matrix = from_terms(fokker_planck_terms(system, axes), p.shape, banded=True)
        product = (matrix @ from_full(p, 1e-14)).full()
        errors.append(np.abs(product - (moved + decayed + born) * p).max())
    assert np.log2(errors[0] / errors[1]) == pytest.approx(2 * reach, abs=0.4)


def test_reflecting_faces_lose_no_probability():
    system = reduce_network(tpa.load(BIRTH_DEATH))
    matrix = from_terms(fokker_planck_terms(system, [Grid("X", 90, 120, 12, 3, True)]), [12]).full()
    assert np.abs(matrix.sum(axis=0)).max() < 1e-12 * np.abs(matrix).max()


@pytest.mark.parametrize("nodes", [None, 1024, (128, 256, 512)])
@pytest.mark.parametrize(
    "pair",
    [
        pytest.param(
            pair, marks=[] if pair == ("k1", "k3") else pytest.mark.slow, id="-".join(pair)
        )
        for pair in itertools.combinations(BOX, 2)
    ],
)
def test_schlogl_on_two_parameters(pair, nodes):
    if (pair, nodes) == (("k3", "k4"), (128, 256, 512)):
        nodes = (160, 320, 640)  # on 512 the grid's own error is 9.7e-4, too near tol to certify
    solution = solve(tpa.example("schlogl"), {name: BOX[name] for name in pair}, nodes=nodes)
    assert solution.report.method == "inverse-iteration"
    assert_honest(solution, 1000)


@pytest.mark.slow
def test_schlogl_on_four_parameters():
    assert_honest(solve(tpa.example("schlogl"), BOX), 1000)


def test_the_levels_are_reported_and_the_solution_is_saved(tmp_path):
    solution = solve(tpa.example("schlogl"), nodes=(8, 16, 32, 64, 128, 256, 512))
    levels = re.findall(r"Level \d: (\d+) nodes, [\d.e-]+ s", " ".join(solution.report.notes))
    assert levels == ["8", "16", "32", "64", "128", "256", "512"]
    solution.save(tmp_path / "saved.tpa")
    again = tpa.read_solution(tmp_path / "saved.tpa")
    assert again.at().mean("X") == pytest.approx(255.43776, abs=0.05)
    assert again.at().probability({"X": (0, 230)}) == pytest.approx(0.474768, abs=2e-4)


@pytest.mark.parametrize(
    ("model", "vary", "high", "tol"),
    [
        (BIRTH_DEATH, None, 300, 1e-5),
        (BIRTH_DEATH.replace("100", "10"), None, 60, 1e-3),
        (BIRTH_DEATH, {"k": tpa.LogRange(40, 200)}, 400, 1e-3),
        (
            "=> X; 30 + v*X^2/(K^2 + X^2); X => ; X; v = 90; K = 60; X = 0",
            {"K": (40, 90)},
            300,
            1e-3,
        ),
        ("=> 4 X; 20; X => ; X; X = 0", None, 300, 1e-3),
    ],
    ids=["tight", "near the wall", "logarithmic", "Hill constant", "bursts"],
)
def test_one_species(model, vary, high, tol):
    assert_honest(solve(model, vary, tol=tol), high, tol)


def test_gene_expression_has_the_exact_moments():
    at = solve(tpa.example("gene_expression")).at()
    assert (at.mean("M"), at.mean("P")) == pytest.approx((100, 2000), rel=1e-4)
    assert at.variance("P") == pytest.approx(13428.571, rel=2e-3)
    assert at.covariance("M", "P") == pytest.approx(571.429, rel=2e-3)


def test_a_conserved_species():
    solution = solve("A => B; k*A; B => A; B; k = 1; A = 200; B = 0", {"k": (0.8, 1.5)})
    assert solution.mean("A")(k=1.4) == pytest.approx(200 / 2.4, rel=1e-4)
    assert solution.variance("B")(k=1.4) == pytest.approx(200 * 1.4 / 2.4**2, rel=2e-3)


def test_a_short_chain():
    assert_chain(solve(chain(4), nodes=(16, 32, 64), tol=0.01), 4)


@pytest.mark.slow
def test_a_short_chain_with_a_parameter():
    assert_chain(solve(chain(4), {"k0": (11, 13)}, tol=0.01), 4, k0=12.7)


@pytest.mark.slow
def test_the_papers_chain_from_8_to_512_nodes():
    solution = solve(tpa.example("chain"), nodes=(8, 16, 32, 64, 128, 256, 512))
    assert_chain(solution, 20)
    assert solution.report.storage <= 7.28e5


@pytest.mark.parametrize(
    ("options", "remedy"),
    [({"nodes": 12}, "more nodes"), ({"bounds": {"X": (80, 130)}}, "bounds of X, so widen")],
)
def test_a_poor_grid_is_refused_with_its_true_error(options, remedy):
    with pytest.raises(tpa.ConvergenceError, match=remedy) as caught:
        solve(BIRTH_DEATH, **options)
    best = caught.value.solution
    assert best.report.error == pytest.approx(worst_error(best, 300), rel=0.2)


def test_bounds_are_kept():
    basis = solve(BIRTH_DEATH, bounds={"X": (30, 190)}).joint.bases["X"]
    assert (basis.low, basis.high) == (30, 190)


@pytest.mark.parametrize(
    ("model", "message"),
    [
        (tpa.example("telegraph"), "wall"),
        (BIRTH_DEATH.replace("100", "2"), "X is at the wall"),
        (BIRTH_DEATH.replace("100", "6"), "X is at the wall"),
        ("A => B; 16*A; B => A; B; A = 100; B = 0", "is at the wall"),
    ],
)
def test_low_counts_are_refused(model, message):
    with pytest.raises(tpa.ModelError, match=message):
        solve(model)


def test_a_law_that_is_negative_where_it_matters_is_refused():
    network = tpa.load(f"J: => X; 1 - (X/105)^2; {BIRTH_DEATH}", split={"J": False})
    with pytest.raises(tpa.ModelError, match="law of J is negative"):
        solve(network)


def test_bad_nodes_and_no_time():
    with pytest.raises(tpa.TpaError, match="more than the one before"):
        solve(BIRTH_DEATH, nodes=(32, 16))
    with pytest.raises(tpa.ConvergenceError, match="not enough memory"):
        solve(BIRTH_DEATH, nodes=10**12)
    with pytest.raises(tpa.ConvergenceError, match="max_seconds"):
        solve(BIRTH_DEATH, max_seconds=1e-9)


def test_the_shift_doubles_after_a_long_solve_and_halves_after_a_short_one():
    options = power.StepOptions(1.0, 1.0, 1.0, 0.0, 0.5, "numpy")
    control, shifts = power.ShiftControl(options, options.shift), []
    for sweeps, converged in [(power.FEW_SWEEPS, True), (power.FEW_SWEEPS + 1, True), (12, False)]:
        assert control.accepts(AmenResult(None, sweeps, converged, 0.1), loss=0.0) == converged
        shifts.append(control.shift)
    assert shifts == [0.5, 0.5, 1]
