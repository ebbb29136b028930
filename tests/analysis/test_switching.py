import numpy as np
import pytest
from scipy import sparse
from scipy.sparse.linalg import spsolve
from scipy.special import logsumexp

import sbml_tpa as tpa
from tests.truth import lattice_solution

SCHLOGL = tpa.example("schlogl")
BIRTH_DEATH = "=> X; k\nX => ; g*X\nX = 0; k = 10; g = 1"


def schlogl_rates(k1=2.5e-4, k2=0.18, k3=2250, k4=37.5, top=1500):
    x = np.arange(top + 1.0)
    return k2 * x * (x - 1) + k3, k1 * x * (x - 1) * (x - 2) + k4 * x


def log_stationary(up, down):
    log_p = np.concatenate([[0], np.cumsum(np.log(up[:-1] / down[1:]))])
    return log_p - logsumexp(log_p)


def time_between(up, down, start, end):
    """The birth-death formula, which has no subtraction."""
    log_p = log_stationary(up, down)
    if start < end:
        steps = np.exp(np.logaddexp.accumulate(log_p) - log_p)[start:end] / up[start:end]
        return steps.sum()
    above = np.logaddexp.accumulate(log_p[::-1])[::-1]
    return (np.exp(above - log_p)[end + 1 : start + 1] / down[end + 1 : start + 1]).sum()


def test_schlogl_has_the_reference_times():
    upwards = tpa.switching_time(SCHLOGL, {"X": 100}, {"X": (396, None)})
    downwards = tpa.switching_time(SCHLOGL, {"X": 396}, {"X": (None, 100)})
    assert upwards() == pytest.approx(12.320295, rel=1e-5)
    assert downwards() == pytest.approx(14.142577, rel=1e-5)
    assert "X ≥ 396" in repr(upwards)


def test_the_time_is_within_tol_over_a_box():
    vary = {"k1": (2.43e-4, 2.58e-4), "k3": (1500, 2700)}
    surface = tpa.switching_time(SCHLOGL, {"X": 396}, {"X": 100}, vary=vary, tol=1e-4)
    assert list(surface.parameters) == ["k1", "k3"]
    for k1, k3 in [(2.43e-4, 2700), (2.58e-4, 1500), (2.51e-4, 1933), (2.44e-4, 2611)]:
        truth = time_between(*schlogl_rates(k1=k1, k3=k3), 396, 100)
        assert surface(k1=k1, k3=k3) == pytest.approx(truth, rel=1e-4)


def test_a_basin_is_weighted_by_the_stationary_distribution():
    up, down = schlogl_rates()
    weights = np.exp(log_stationary(up, down))[:227]
    truth = np.average([time_between(up, down, x, 396) for x in range(227)], weights=weights)
    found = tpa.switching_time(SCHLOGL, {"X": (None, 226)}, {"X": (396, None)})
    assert found() == pytest.approx(truth, rel=1e-4)


def test_a_basin_that_reaches_into_the_tail():
    up, down = np.full(200, 10.0), np.arange(200.0)
    weights = np.exp(log_stationary(up, down))[40:120]
    truth = np.average([time_between(up, down, x, 35) for x in range(40, 120)], weights=weights)
    found = tpa.switching_time(BIRTH_DEATH, {"X": (40, None)}, {"X": (0, 35)}, tol=1e-6)
    assert found() == pytest.approx(truth, rel=1e-6)


def test_a_time_of_1e40_keeps_its_digits():
    truth = time_between(np.full(200, 10.0), np.arange(200.0), 0, 80)
    assert truth > 1e40
    assert tpa.switching_time(BIRTH_DEATH, {"X": 0}, {"X": 80})() == pytest.approx(truth, rel=1e-6)


def test_extinction_from_above_the_initial_count():
    found = tpa.switching_time("X => ; g*X\nX = 3; g = 2", {"X": 50}, {"X": 0})
    assert found() == pytest.approx(sum(1 / (2 * n) for n in range(1, 51)), rel=1e-9)


def test_a_product_that_only_accumulates_can_be_the_target():
    vary = {"k": tpa.LogRange(0.1, 100)}
    found = tpa.switching_time("=> P; k\nP = 0; k = 2", {"P": 5}, {"P": (25, None)}, vary=vary)
    assert found(k=0.3) == pytest.approx(20 / 0.3, rel=1e-6)


@pytest.mark.parametrize("start", [{"On": 1, "mRNA": 2}, {"Off": 0, "mRNA": 2}])
def test_two_species_with_a_conserved_gene(start):
    top, kon, koff, ksyn = 60, 1, 5, 400
    m = np.arange(top)
    decay = sparse.diags([m[1:], -m], [-1, 0], dtype=float)
    birth = ksyn * sparse.diags([np.ones(top - 1), -np.ones(top)], [1, 0])
    eye = sparse.eye(top)
    backward = sparse.bmat(
        [[decay - kon * eye, kon * eye], [koff * eye, decay + birth - koff * eye]]
    )
    truth = spsolve(backward.tocsc(), -np.ones(2 * top))
    model, target = tpa.example("telegraph"), {"mRNA": (top, None)}
    assert tpa.switching_time(model, start, target)() == pytest.approx(truth[top + 2], rel=1e-8)
    assert tpa.switching_time(model, {"mRNA": 2}, target)() == pytest.approx(truth[2], rel=1e-8)


def test_the_domain_grows_to_bursts_that_the_ode_does_not_show():
    # Bursts of 30 with single decays: the time from n + 1 to n is P(X > n) / (rate down · p).
    model = "=> 30 X; k\nX => ; X\nX = 0; k = 0.5"
    p = [1.0]
    for n in range(1, 1500):
        p.append(0.5 * sum(p[max(0, n - 30) :]) / n)
    truth = sum(p[1:]) / p[1]
    # Each return to zero starts with a burst from zero.
    assert tpa.switching_time(model, {"X": 30}, {"X": 0})() == pytest.approx(truth, rel=1e-4)


def test_a_start_inside_the_target_takes_no_time():
    found = tpa.switching_time(BIRTH_DEATH, {"X": 30}, {"X": (20, None)}, vary={"k": (5, 20)})
    assert found(k=7) == 0


def test_bounds_are_kept_if_they_hardly_matter_and_refused_if_they_do():
    ends = {"X": 396}, {"X": (None, 100)}
    found = tpa.switching_time(SCHLOGL, *ends, bounds={"X": (0, 650)})
    assert found() == pytest.approx(14.142577, rel=1e-3)
    with pytest.raises(tpa.ConvergenceError, match="bounds of X change the time"):
        tpa.switching_time(SCHLOGL, *ends, bounds={"X": (0, 450)})
    with pytest.raises(tpa.TpaError, match="Within the bounds of X"):
        tpa.switching_time(SCHLOGL, {"X": 100}, {"X": (396, None)}, bounds={"X": (0, 300)})


@pytest.mark.parametrize(
    ("model", "start", "target", "message"),
    [
        ("X => 2 X; X\nX => ; X\nX = 5", {"X": 5}, {"X": (20, None)}, "infinite.*X = 0"),
        ("=> 2 X; 5\n2 X => ; X^2\nX = 0", {"X": 0}, {"X": 7}, "infinite.*skip"),
        ("=> X; 2\nX => ; piecewise(1, X > 0, 0)\nX = 5", {"X": 5}, {"X": 0}, "infinite"),
        (BIRTH_DEATH, {"Y": 0}, {"X": 5}, "no changing species 'Y'"),
        (BIRTH_DEATH, {"X": -1}, {"X": 5}, "whole number"),
        (BIRTH_DEATH, {"X": 1}, {"X": (9, 5)}, "No count of X"),
        (BIRTH_DEATH, {"X": 1}, {}, "target is empty"),
        (BIRTH_DEATH, {"X": (0, 9)}, {"X": (5, None)}, "overlaps"),
        (BIRTH_DEATH, {"X": 0}, {"X": 10**12}, "lattice of"),
        (tpa.example("telegraph"), {"On": 2}, {"mRNA": 5}, "is conserved"),
        (tpa.example("chain"), {"X1": 0}, {"X20": 100}, "lattice of"),
    ],
)
def test_what_has_no_answer_is_refused(model, start, target, message):
    with pytest.raises(tpa.TpaError, match=message):
        tpa.switching_time(model, start, target)


def test_a_rate_that_reaches_zero_in_the_box_is_refused():
    with pytest.raises(tpa.ConvergenceError, match="k=0 is infinite"):
        tpa.switching_time(BIRTH_DEATH, {"X": 0}, {"X": 5}, vary={"k": (0, 20)})


def test_max_seconds_is_kept():
    with pytest.raises(tpa.ConvergenceError, match="max_seconds"):
        tpa.switching_time(SCHLOGL, {"X": 100}, {"X": 396}, max_seconds=1e-9)


def test_a_formula_of_bounds_means_those_bounds():
    up, down = schlogl_rates()
    time = tpa.switching_time(SCHLOGL, "X == 100", "2*[X] > 790")
    assert time() == pytest.approx(time_between(up, down, 100, 396), rel=1e-5)
    basin = tpa.switching_time(SCHLOGL, {"X": (None, 226)}, {"X": (396, None)})
    assert tpa.switching_time(SCHLOGL, "X^2 < 227^2", "!(X < 396)")() == pytest.approx(
        basin(), 1e-3
    )


def test_a_toggle_switches_between_regions_as_on_its_lattice():
    model = """=> U; 1 + a/(1 + (V/K)^2); U => ; U; => V; 1 + 14/(1 + (U/K)^2); V => ; V
        U = 0; V = 0; a = 15; K = 4"""
    counts = np.arange(55.0)
    U, V = (x.ravel() for x in np.meshgrid(counts, counts, indexing="ij"))
    rates = [
        (1 + 16 / (1 + (V / 4) ** 2)) * (U < 54),
        U,
        (1 + 14 / (1 + (U / 4) ** 2)) * (V < 54),
        V,
    ]
    moves = zip(rates, (55, -55, 1, -1), strict=True)
    jumps = sum(sparse.diags_array(r[:-n] if n > 0 else r[-n:], offsets=n) for r, n in moves)
    generator = sparse.csr_array(jumps - sparse.diags_array(sum(rates)))
    outside, basin = ~(V > 2 * U + 4), U > 2 * V
    times = spsolve(generator[outside][:, outside], -np.ones(outside.sum()))
    p = lattice_solution(tpa.load(model), [54, 54], {"a": 16}).ravel() * basin
    time = tpa.switching_time(model, "U > 2*V", "V > 2*U + K", vary={"a": (14, 17)})
    assert time(a=16) == pytest.approx(p[outside] @ times / p.sum(), rel=1e-3)
    assert time.label == "mean time from U > 2*V to V > 2*U + K"


def test_a_region_may_read_conserved_and_accumulating_species():
    flipping = "A => B; A; B => A; 2*B; A = 20; B = 0"
    x = np.arange(21.0)
    truth = time_between(20 - x, 2 * x, 0, 11)
    assert tpa.switching_time(flipping, "B == 0", "B > A")() == pytest.approx(truth, rel=1e-3)
    counting = "=> P; 2; P = 0"
    assert tpa.switching_time(counting, "P == 0", "P^2 > 50")() == pytest.approx(4, rel=1e-3)


@pytest.mark.parametrize(
    ("target", "words"),
    [
        ("X > k", "moves with k"),
        ("X > 9 && X < 5", "No state"),
        ("g > 0", "no species"),
        ("x > 5", "Did you mean 'X'"),
    ],
)
def test_a_bad_region_is_refused(target, words):
    with pytest.raises(tpa.TpaError, match=words):
        tpa.switching_time(BIRTH_DEATH, "X == 0", target, vary={"k": (8, 12)})
