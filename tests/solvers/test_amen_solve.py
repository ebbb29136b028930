"""method="amen" against formulas and exact lattice solves."""

import itertools

import numpy as np
import pytest
from scipy import linalg, stats

import sbml_tpa as tpa
from sbml_tpa.network.reduction import reduce_network
from sbml_tpa.operators.order import order_axes
from tests.truth import birth_death, distance, lattice_solution, poisson_beta

COUNTS = np.arange(400)
BOX = {"k0": (0.5, 0.9), "v": (0.8, 1.2), "K": (4, 6)}


def model(text):
    """The network of these reactions, with species at zero unless the text says otherwise."""
    words = {
        word for line in text.splitlines() if "=>" in line for word in line.split(";")[0].split()
    }
    zeros = "".join(f"{word} = 0\n" for word in sorted(words) if word[0].isalpha())
    return tpa.load(zeros + text)


def cascade(n):
    lines = [f"=> X{i + 1}; v*X{i}/(K + X{i})" for i in range(1, n)]
    lines += [f"X{i + 1} => ; 0.07*X{i + 1}" for i in range(n)]
    return model("\n".join(["=> X1; k0", *lines, "k0 = 0.7; v = 1; K = 5"]))


def bystanders(n):
    """Independent species, enough to take a model beyond what can be enumerated."""
    return "".join(f"\n=> B{i}; 1\nB{i} => ; B{i}" for i in range(n))


def worst_pair(distribution, names, truth):
    """The largest error of a two-species marginal, against the joint of `names`."""
    return max(
        distance(distribution, [names[a], names[b]], np.einsum(truth, range(truth.ndim), [a, b]))
        for a, b in itertools.combinations(range(len(names)), 2)
    )


def amen(network, vary=None, **options):
    solution = tpa.solve(network, vary, method="amen", **options)
    assert solution.report.method == "amen"
    assert solution.report.error <= options.get("tol", 1e-3)
    return solution


def test_the_chain_is_a_product_of_poissons():
    solution = tpa.solve(tpa.example("chain"))
    means = 120 * (1 - 2.0 ** (np.arange(1, 21) - 21))
    poissons = stats.poisson.pmf(COUNTS, means[:, None])
    for a in range(19):
        truth = np.outer(poissons[a], poissons[a + 1])
        assert distance(solution.at(), [f"X{a + 1}", f"X{a + 2}"], truth) < solution.report.error
    assert solution.report.error < 1e-3
    assert solution.report.storage < 7.28e5


def test_the_cascade_starts_as_its_first_three_species_do():
    solution = amen(tpa.example("cascade"))
    small = cascade(3)
    truth = lattice_solution(small, [30] * 3)
    assert worst_pair(solution.at(), small.species, truth) < solution.report.error
    assert solution.at().mean("X20") == pytest.approx(8.845, abs=2e-3)


def test_the_triple_repressor_has_the_known_means():
    found = amen(tpa.example("triple_repressor")).at()
    known = {"A": (0.5558, 1.667, 1.092), "B": (0.4852, 1.617, 1.186), "C": (0.5333, 1.380, 1.254)}
    for gene, means in known.items():
        assert [found.mean(kind + gene) for kind in "GMP"] == pytest.approx(means, rel=3e-3)


SMALL = {
    "feedback": (
        "=> G; (10 + 1.5*P)*(1 - G)\nG => ; (7 + 2*P)*G\n=> M; 1.5*G\nM => ; 0.5*M\n"
        "=> P; 9.5*M\nP => ; 14.5*P",
        {"G": 1, "M": 16, "P": 24},
    ),
    "dimers": ("=> A; 20\n2 A => D; 0.05*A^2\nD => 2 A; D\nD => ; 0.5*D", {"A": 70, "D": 60}),
    "even counts": ("=> 2 X; 6\n2 X => ; 0.02*X^2\n=> Y; X\nY => ; 2*Y\nX = 3", {"X": 60, "Y": 50}),
    "never none": ("=> X; 0.1*X\n2 X => X; 0.05*X^2\n=> Y; X\nY => ; Y\nX = 1", {"X": 20, "Y": 25}),
    "competition": (
        "=> A; 5\n=> B; 4\nA => ; 12*A/(5 + A + 0.5*B)\nB => ; B/2",
        {"A": 70, "B": 35},
    ),
    "a rare, fast intermediate": (
        "=> A; 10\nA => I; A\nI => 3 B; 1e5*I\nB => ; 2*B",
        {"A": 35, "I": 2, "B": 60},
    ),
    "a fast equilibrium": (
        "=> 2 A; 4\nA => B; 1e3*A\nB => A; 2e3*B\nB => ; 1.5*B",
        {"A": 50, "B": 35},
    ),
    "a law that turns negative": (
        "=> 2 X; 10.5*ln(9/(1 + X))\nX => ; 0.2*X\n=> Y; X\nY => ; Y",
        {"X": 12, "Y": 35},
    ),
}


@pytest.mark.parametrize("name", SMALL)
def test_small_models_are_within_the_reported_error_of_the_joint(name):
    text, highs = SMALL[name]
    network = model(text)
    solution = amen(network)
    truth = lattice_solution(network, highs)
    assert distance(solution.at(), network.species, truth) < max(solution.report.error, 1e-4)


def test_a_tight_tolerance_is_met():
    network = tpa.load(tpa.example("telegraph"))
    truth = poisson_beta(*(network.parameters[k] for k in ("kon", "koff", "ksyn")), 700)
    assert distance(amen(network, tol=1e-7).at(), ["mRNA"], truth) < 1e-7


def test_a_closed_network_is_multinomial_in_its_dependent_species_too():
    rates = np.array([1.0, 2.0, 3.0, 0.5, 4.0])
    lines = [f"S{i} => S{(i + 1) % 5}; {rate}*S{i}" for i, rate in enumerate(rates)]
    solution = amen(model("\n".join([*lines, "S0 = 30"])))
    shares = 1 / rates / (1 / rates).sum()
    n = np.arange(31)
    for a, b in itertools.combinations(range(5), 2):
        given = stats.binom.pmf(n, 30 - n[:, None], shares[b] / (1 - shares[a]))
        truth = stats.binom.pmf(n, 30, shares[a])[:, None] * given
        assert distance(solution.at(), [f"S{a}", f"S{b}"], truth) < 1e-3


@pytest.mark.parametrize("speed", [1, 100])
def test_fast_binding_among_slow_reactions_is_a_product_of_poissons(speed):
    # Complex-balanced networks are: Anderson, Craciun and Kurtz (2010).
    network = model(
        f"A + B => C; {speed}*0.1*A*B\nC => A + B; {speed}*C\nC => D; {speed}*C\n"
        f"D => C; {speed}*2*D\n=> A; 20\nA => ; A\n=> B; 5\nB => ; 0.5*B"
    )
    means = {"A": 20, "B": 10, "C": 20, "D": 10}
    found = amen(network).at()
    for pair in itertools.combinations(means, 2):
        truth = np.outer(*(stats.poisson.pmf(COUNTS, means[name]) for name in pair))
        assert distance(found, pair, truth) < 1e-3


def test_an_enzyme_with_few_copies():
    network = model("=> S; 3\nS + E => C; 0.5*S*E\nC => S + E; C\nC => E + P; 2*C\nP => ; P\nE = 3")
    truth = lattice_solution(network, {"S": 45, "E": 3, "C": 3, "P": 18})
    assert distance(amen(network).at(), network.species, truth) < 1e-3


@pytest.mark.parametrize("gain", np.linspace(0.5, 1.3, 9))
def test_a_weak_correlation_of_slow_species_at_both_ends_of_the_train(gain):
    # A makes B and C, and C makes D. The laws are linear, so the covariance is Lyapunov's.
    jacobian = np.array(
        [[-1, 0, 0, 0], [0.018, -0.06, 0, 0], [gain, 0, -0.6, 0], [0, 0, 0.018, -0.06]]
    )
    network = model(
        f"=> A; 100\nA => ; A\n=> B; 0.018*A\nB => ; 0.06*B\n"
        f"=> C; {gain}*A\nC => ; 0.6*C\n=> D; 0.018*C\nD => ; 0.06*D"
    )
    means = np.linalg.solve(-jacobian, [100, 0, 0, 0])
    exact = linalg.solve_continuous_lyapunov(jacobian, np.diag(2 * jacobian.diagonal() * means))
    for tol in (0.01, 0.004):
        solution = amen(network, tol=tol)
        missed = abs(solution.at().covariance("B", "D") - exact[1, 3])
        # Two near-normal laws whose correlations differ by ρ are 2ρ/π apart.
        assert 2 / np.pi * missed / np.sqrt(exact[1, 1] * exact[3, 3]) < solution.report.error


def test_parameters_inside_the_laws_vary_together():
    box = {"k0": (0.5, 0.9), "K": tpa.LogRange(3, 8)}
    solution, small = amen(cascade(4), box), cascade(2)
    for point in ({"k0": 0.5, "K": 8}, {"k0": 0.9, "K": 3}, {"k0": 0.61, "K": 6.7}):
        truth = lattice_solution(small, [45, 45], point)
        assert distance(solution.at(point), small.species, truth) < solution.report.error


@pytest.mark.slow
def test_the_cascade_over_three_parameters():
    solution, small = amen(tpa.example("cascade"), BOX), cascade(3)
    for values in ((0.5, 0.8, 6), (0.9, 1.2, 4), (0.83, 0.91, 4.4)):
        point = dict(zip(BOX, values, strict=True))
        truth = lattice_solution(small, [36] * 3, point)
        assert worst_pair(solution.at(point), small.species, truth) < solution.report.error


def test_two_modes_get_their_right_weights():
    network = tpa.load(tpa.example("schlogl"))
    assert distance(amen(network).at(), ["X"], birth_death(network, 1200)) < 1e-3


@pytest.mark.parametrize("size", [4, 12])
def test_slow_switching_is_solved_by_default_and_refused_by_amen(size):
    network = tpa.load(tpa.example("schlogl"), system_size=size)
    assert distance(tpa.solve(network).at(), ["X"], birth_death(network, 900 * size)) < 1e-3
    with pytest.raises(tpa.ConvergenceError, match="stalled.*slow switching.*system_size"):
        amen(network)


def toggle(size):
    made = "{0}*(0.5 + 12/(1 + ({1}/{2})^3))".format
    return (
        f"=> A; {made(1.1 * size, 'B', 4 * size)}\nA => ; A\n"
        f"=> B; {made(size, 'A', 4 * size)}\nB => ; B"
    )


def reported_toggle(size):
    return model(toggle(size) + "\n=> C; 0.2*A\nC => ; C" + bystanders(1))


def test_the_lighter_state_of_a_switch_is_never_dropped():
    truth = lattice_solution(model(toggle(1)), [35, 35])
    assert distance(amen(reported_toggle(1)).at(), ["A", "B"], truth) < 1e-3


def test_a_slow_toggle_is_solved_by_default():
    truth = lattice_solution(model(toggle(4)), [95, 95])
    assert distance(tpa.solve(model(toggle(4))).at(), ["A", "B"], truth) < 1e-3


def test_a_slow_toggle_is_refused_by_amen():
    with pytest.raises(tpa.ConvergenceError, match="system_size"):
        amen(reported_toggle(4))


LOGISTIC = "X => 2 X; 5*X\nX => ; X\n2 X => X; 0.1*X^2\nX = 40" + bystanders(13)


def test_a_rare_extinction_among_many_species_is_the_long_run():
    with pytest.warns(tpa.ModelWarning, match="surviving=True"):
        found = amen(model(LOGISTIC)).at()
    assert found.probability({"X": (0, 0)}) == pytest.approx(1)
    assert distance(found, ["B3"], stats.poisson.pmf(COUNTS, 1)) < 1e-3


def test_survival_among_many_species():
    truth = birth_death(model("X => 2 X; 5*X\nX => ; X\n2 X => X; 0.1*X^2\n=> X; 1e-3"), 120)
    truth[0] = 0
    found = amen(model(LOGISTIC), surviving=True).at()
    assert distance(found, ["X"], truth / truth.sum()) < 1e-3


def test_two_ways_to_be_absorbed_are_refused():
    text = "A + B => 2 A; A*B\nA + B => 2 B; A*B\nA = 5; B = 5" + bystanders(13)
    with pytest.raises(tpa.TpaError, match="absorbed"):
        amen(model(text))


def test_a_parity_that_ties_two_species_is_refused():
    text = "=> A + B; 5\n2 A => ; A^2\n2 B => ; B^2" + bystanders(13)
    with pytest.raises(tpa.TpaError, match='method="direct"'):
        amen(model(text))


def test_a_law_that_is_infinite_at_a_likely_state_is_refused():
    with pytest.raises(tpa.ModelError, match="NaN or infinite"):
        amen(model("=> Y; 1/B0\nY => ; Y" + bystanders(13)))


def test_bounds_are_kept_or_said_to_cut():
    solution = amen(cascade(4), bounds={"X1": (0, 60), "X3": (0, 26)})
    assert [solution.at().marginal(name)[name].values[-1] for name in ("X1", "X3")] == [60, 26]
    assert distance(solution.at(), ["X1"], stats.poisson.pmf(COUNTS, 10)) < 1e-3
    with pytest.raises(tpa.ConvergenceError, match=r"bound on X1 .* 21% lies above 12"):
        amen(cascade(4), bounds={"X1": (0, 12)})


def test_a_solve_that_outgrows_memory_carries_its_best_result(monkeypatch, caplog):
    def free_bytes():
        return 2**40 * (caplog.text.count("has an error") < 3)

    caplog.set_level("INFO", "sbml_tpa")
    monkeypatch.setattr("sbml_tpa.solvers.memory._SMALL_BYTES", 0)
    monkeypatch.setattr("sbml_tpa.solvers.memory.available_memory", free_bytes)
    with pytest.raises(tpa.ConvergenceError, match="memory.*loosen tol") as caught:
        amen(cascade(4), tol=1e-8)
    best = caught.value.solution
    assert distance(best.at(), ["X1"], stats.poisson.pmf(COUNTS, 10)) < best.report.error < 0.05


def test_a_solve_whose_ranks_cannot_grow_stalls_early(monkeypatch):
    monkeypatch.setattr("sbml_tpa.solvers.amen.level.MAX_RANK", 1)
    monkeypatch.setattr("sbml_tpa.tt.amen.ENRICHMENT", 1)
    with pytest.raises(tpa.ConvergenceError, match="stalled.*Loosen tol") as caught:
        amen(cascade(5), tol=1e-5)
    assert caught.value.solution.report.error > 1e-5


def test_a_shuffled_chain_is_put_back_in_order():
    links = [f"X{i} => X{i + 1}; k*X{i}" for i in (3, 0, 5, 1, 4, 2)]
    network = tpa.load(
        "\n".join([*links, "=> X0; 1\nX6 => ; X6\nk = 1", *(f"X{i} = 0" for i in range(7))])
    )
    order = order_axes(reduce_network(network, ["k"]))
    assert order.index("k") in (3, 4)
    order.remove("k")
    assert sorted(order) in (order, order[::-1])


@pytest.mark.ttpy
def test_ttpy_solves_the_same_levels():
    small = cascade(2)
    solution = amen(cascade(6), backend="ttpy")
    assert distance(solution.at(), small.species, lattice_solution(small, [40, 40])) < 1e-3
