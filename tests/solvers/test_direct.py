"""The fast solve against formulas and lattice solves."""

import itertools

import numpy as np
import pytest
from scipy import stats

import sbml_tpa as tpa
from tests.truth import birth_death, distance, fokker_planck, lattice_solution, poisson_beta

SCHLOGL_BOX = {
    "k1": (2.43e-4, 2.58e-4),
    "k2": (0.17, 0.19),
    "k3": (2134, 2266),
    "k4": (36.08, 38.63),
}
TOGGLE = """
=> U; a/(1 + (V/Kv)^n); => V; a/(1 + (U/Ku)^n); U => ; U; V => ; V
U = 10; V = 0; a = 30; Ku = 10; Kv = 10; n = 2.5
"""


def points(box, inside):
    random = np.random.default_rng(3)
    corners = [dict(zip(box, ends, strict=True)) for ends in itertools.product(*box.values())]
    return corners + [{k: random.uniform(*ends) for k, ends in box.items()} for _ in range(inside)]


def worst(solution, species, truth, box, inside):
    return max(distance(solution.at(k), species, truth(k)) for k in points(box, inside))


def test_schlogl_over_the_papers_box():
    network = tpa.load(tpa.example("schlogl"))
    solution = tpa.solve(network, SCHLOGL_BOX)
    error = worst(solution, ["X"], lambda k: birth_death(network, 1000, k), SCHLOGL_BOX, 60)
    assert error <= min(1e-3, 3 * solution.report.error)
    assert solution.report.storage <= 2.07e5
    assert solution.report.method == "direct"


def test_the_fokker_planck_equation_is_solved_and_not_the_master_equation():
    network, box = tpa.load(tpa.example("schlogl")), {"k3": (2134, 2266)}
    solution = tpa.solve(network, box, equation="cfpe", tol=2e-5)
    assert worst(solution, ["X"], lambda k: fokker_planck(network, 900, k), box, 3) <= 2e-5
    assert np.abs(fokker_planck(network, 900) - birth_death(network, 900)).sum() > 3 * 2e-5


def test_the_fokker_planck_equation_in_two_species():
    at = tpa.solve(tpa.example("gene_expression"), equation="cfpe").at()
    assert (at.variance("P"), at.covariance("M", "P")) == pytest.approx((13428.571, 571.429), 1e-3)


def test_the_fokker_planck_equation_near_and_at_the_wall():
    network = tpa.load("=> X; k\n X => ; X\n X = 0; k = 8")
    solution = tpa.solve(network, equation="cfpe")
    assert distance(solution.at(), ["X"], fokker_planck(network, 60, per_count=400)) < 1e-3
    with pytest.raises(tpa.ModelError, match='X is at the wall.*equation="cme"'):
        tpa.solve(network.with_parameters({"k": 3}), equation="cfpe")


def test_telegraph_over_decades():
    box = {"kon": tpa.LogRange(0.3, 5), "koff": tpa.LogRange(1, 30), "ksyn": tpa.LogRange(30, 600)}
    solution = tpa.solve(tpa.example("telegraph"), box)
    assert worst(solution, ["mRNA"], lambda k: poisson_beta(**k, high=800), box, 10) <= 1e-3


def test_gene_expression_has_its_exact_moments():
    at = tpa.solve(tpa.example("gene_expression")).at()
    found = at.mean("M"), at.mean("P"), at.variance("P"), at.covariance("M", "P")
    assert found == pytest.approx((100, 2000, 13428.571, 571.429), rel=1e-4)


def test_toggle_switch_with_its_hill_constants_varied():
    network, box = tpa.load(TOGGLE), {"Ku": (8, 12), "Kv": (8, 12)}
    solution = tpa.solve(network, box)
    assert (
        worst(solution, ["U", "V"], lambda k: lattice_solution(network, [75, 75], k), box, 3) < 1e-3
    )


def test_a_hill_exponent_a_compartment_and_a_boundary_species_are_varied():
    network = tpa.load(
        "compartment c = 2; species P in c = 0; species $S in c = 3\n"
        "=> P; c*10*S/(1 + (P/8)^n); P => ; c*P; n = 2"
    )
    box = {"n": (1, 3), "c": (1, 3), "S": (2, 4)}
    solution = tpa.solve(network, box)
    assert worst(solution, ["P"], lambda k: birth_death(network, 200, k), box, 4) < 1e-3


def test_a_law_that_jumps_where_the_ode_would_rest():
    network = tpa.load("=> X; piecewise(k, X < 200, 100); X => ; X; X = 0; k = 300")
    box = {"k": (250, 350)}
    assert (
        worst(tpa.solve(network, box), ["X"], lambda k: birth_death(network, 300, k), box, 2) < 1e-3
    )


def test_a_range_may_start_at_zero():
    solution = tpa.solve("=> X; k\n X => ; X\n X = 0; k = 8", {"k": (0, 20)})
    truth = lambda k: stats.poisson.pmf(np.arange(80), k["k"])  # noqa: E731
    assert worst(solution, ["X"], truth, {"k": (0, 20)}, 4) < 1e-3


def test_a_parameter_that_changes_nothing():
    solution = tpa.solve("=> X; 5\n X => ; X\n X = 0; k = 8", {"k": (1, 20)})
    assert solution.mean("X")(k=3.0) == pytest.approx(5, rel=1e-4)


def test_a_hundred_thousand_molecules():
    solution = tpa.solve("=> X; k\n X => ; X\n X = 0; k = 1e5", {"k": (0.99e5, 1.01e5)})
    truth = stats.poisson.pmf(np.arange(105_000), 1.003e5)
    assert distance(solution.at(k=1.003e5), ["X"], truth) < 1e-3


def test_a_narrow_distribution_is_followed_between_the_samples():
    text = "=> A; 3*k; A => ; A; => B; 400/k; B => ; B; A = 0; B = 0; k = 10"
    solution = tpa.solve(text, {"k": tpa.LogRange(4, 40)}, tol=1e-2)
    for k in np.geomspace(4, 40, 23):
        a, b = stats.poisson.pmf(np.arange(450), 3 * k), stats.poisson.pmf(np.arange(550), 400 / k)
        assert distance(solution.at(k=k), ["A", "B"], np.outer(a, b)) < 1e-2


def test_a_thick_lattice_is_solved_by_multigrid():
    text = "=> A; 12; A => B; A; B => C; 0.5*B; C => ; 2*C; A = 0"
    solution = tpa.solve(text, tol=1e-4, method="direct")
    a, b, c = (stats.poisson.pmf(np.arange(70), mean) for mean in (12, 24, 6))
    truth = np.einsum("i,j,k", a, b, c)
    assert distance(solution.at(), ["A", "B", "C"], truth) <= min(1e-4, 3 * solution.report.error)


@pytest.mark.slow
def test_three_species_at_high_counts():
    at = tpa.solve("=> A; 200; A => B; A; B => C; 2*B; C => ; 0.5*C; A = 0", tol=1e-2).at()
    a, b, c = (stats.poisson.pmf(np.arange(n), m) for n, m in ((300, 200), (170, 100), (520, 400)))
    assert distance(at, ["A", "B"], np.outer(a, b)) + distance(at, ["C"], c) < 1e-2


@pytest.mark.parametrize("back", [1, 200])
def test_a_total_that_runs_out_across_the_axes(back):
    at = tpa.solve(f"A => B; A; B => C; B; C => A; {back}*C; A = 300").at()
    a, b = np.ogrid[:301, :301]
    share = 1 / (2 + 1 / back)
    truth = stats.binom.pmf(a, 300, share) * stats.binom.pmf(b, 300 - a, share / (1 - share))
    assert distance(at, ["A", "B"], truth) < 1e-3


def random_network(random, species):
    """Production, decay and a few other steps, with mass-action, saturating or Hill kinetics."""
    names = ["A", "B"][:species]
    scale = 10 ** random.uniform(0.3, 2.6 if species == 1 else 1.7)
    lines = []
    for s in names:
        other, burst = random.choice(names), random.integers(1, 4)
        K, rate = scale * random.uniform(0.3, 1.5), 10 ** random.uniform(-0.7, 0.7)
        lines += [f"=> {s}; {rate * scale * random.uniform(0.05, 0.5)}", f"{s} => ; {rate}*{s}"]
        extras = [
            f"=> {burst} {s}; k*{rate * scale / burst}/(1 + ({other}/{K})^3)",
            f"=> {s}; k*{rate * scale}*{other}^4/({K / 2}^4 + {other}^4)",
            f"{s} + {other} => ; k*{rate / scale}*{s}*{other}",
            f"{s} => ; k*{rate * scale / 4}*{s}/({K} + {s} + {other})",
            f"=> {burst} {s}; k*{rate * scale / burst / 2}",
        ]
        lines += random.choice(extras, 2, replace=False).tolist()
    return tpa.load("\n".join([*lines, *(f"{s} = 0" for s in names), "k = 1"])), int(3 * scale + 50)


@pytest.mark.parametrize("seed", range(24))
def test_the_reported_error_is_honest(seed):
    random = np.random.default_rng(seed)
    network, high = random_network(random, 1 + (seed % 3 > 0))
    box, tol = {"k": (0.7, 1.4)} if seed % 2 else {}, random.choice([1e-2, 1e-3, 1e-4])
    solution = tpa.solve(network, box, tol=tol)
    highs = [high] * len(network.species)
    error = worst(solution, network.species, lambda k: lattice_solution(network, highs, k), box, 1)
    assert error <= min(tol, 3 * solution.report.error)
