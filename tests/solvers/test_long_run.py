"""Which states count in the long run: parity, absorption, slow switching and growth."""

import numpy as np
import pytest
from scipy import linalg, stats

import sbml_tpa as tpa
from tests.truth import birth_death, distance, lattice_solution

LOGISTIC = "X => 2 X; b*X\n X => ; X\n 2 X => X; c*X^2\n X = 5; b = 2; c = 0.1"


def absorbed(text, **options):
    with pytest.warns(tpa.ModelWarning, match="surviving=True"):
        return tpa.solve(text, **options)


def quasi_stationary(network, high):
    rates = network.propensities(np.arange(1, high + 1)[:, None])
    changes = network.stoichiometry[:, 0]
    up, down = rates[:, changes > 0].sum(axis=1), rates[:, changes < 0].sum(axis=1)
    up[-1] = 0
    values, vectors = linalg.eig(np.diag(up[:-1], -1) + np.diag(down[1:], 1) - np.diag(up + down))
    p = vectors[:, values.real.argmax()].real
    return np.append(0, p / p.sum())


@pytest.mark.parametrize("start", [0, 1, 7001])
def test_pairs_keep_the_parity_of_the_start(start):
    network = tpa.load(f"=> 2 X; 200\n 2 X => ; 0.1*X^2\n X = {start}")
    truth = lattice_solution(tpa.load(f"=> 2 X; 200\n 2 X => ; 0.1*X^2\n X = {start % 2}"), [150])
    assert distance(tpa.solve(network).at(), ["X"], truth) < 1e-5


def test_the_parity_of_a_sum_is_kept():
    network = tpa.load("=> 2 A; 10\n A => B; A\n B => A; B\n A + B => ; 0.1*A*B\n A = 1; B = 0")
    truth = lattice_solution(network, [60, 60])
    assert distance(tpa.solve(network).at(), ["A", "B"], truth) < 1e-4


def test_a_last_molecule_that_cannot_be_lost():
    solution = tpa.solve("X => 2 X; 3*X\n 2 X => X; X^2\n X = 4")
    truth = np.append(0, stats.poisson.pmf(np.arange(1, 40), 3) / (1 - np.exp(-3)))
    assert distance(solution.at(), ["X"], truth) < 1e-5


@pytest.mark.parametrize("crowding", [0.1, 1e-4])
def test_extinction_is_certain_however_rare(crowding):
    solution = absorbed(LOGISTIC.replace("0.1", str(crowding)))
    assert solution.at().probability({"X": (0, 0)}) == pytest.approx(1)


def test_extinction_of_the_abundant_side_of_a_total():
    solution = absorbed("S + I => 2 I; 0.01*S*I\n I => S; I\n S = 900; I = 100")
    assert solution.at().mean("S") == pytest.approx(1000)


def test_the_rest_goes_on_after_an_extinction():
    solution = absorbed("A => ; A\n => B; k + A\n B => ; B\n A = 3; k = 7", vary={"k": (5, 9)})
    assert solution.at(k=6).mean("A") == 0
    assert distance(solution.at(k=6), ["B"], stats.poisson.pmf(np.arange(60), 6)) < 1e-3


@pytest.mark.parametrize("birth", [0.7, 2, 6])
def test_surviving_gives_the_quasi_stationary_distribution(birth):
    network = tpa.load(LOGISTIC, parameters={"b": birth})
    solution = tpa.solve(network, surviving=True)
    assert distance(solution.at(), ["X"], quasi_stationary(network, 140)) < 1e-4


def test_surviving_over_a_box():
    solution = tpa.solve(LOGISTIC, {"b": (1, 3), "c": (0.08, 0.15)}, surviving=True)
    for point in ({"b": 1, "c": 0.15}, {"b": 2.3, "c": 0.093}):
        truth = quasi_stationary(tpa.load(LOGISTIC, parameters=point), 100)
        assert distance(solution.at(point), ["X"], truth) < 1e-3


def test_the_fokker_planck_equation_is_refused_where_a_species_dies_out():
    with pytest.raises(tpa.ModelError, match="X is at the wall"):
        tpa.solve(LOGISTIC.replace("0.1", "0.001"), equation="cfpe", surviving=True)


def test_two_fates_are_weighted_from_the_start():
    moran = "A + B => 2 A; s*A*B\n A + B => 2 B; A*B\n A = 3; B = 17; s = 1.1"
    solution = absorbed(moran, vary={"s": (1.05, 1.5)})
    for s in (1.05, 1.23, 1.5):
        fixation = (1 - s**-3) / (1 - s**-20)
        assert solution.at(s=s).probability({"A": (20, 20)}) == pytest.approx(fixation, abs=5e-4)


def test_a_total_that_is_conserved_only_because_a_reaction_never_fires():
    text = "A => B; A; B => A; 3*B; A + I => 2 I; A*I; I => ; I; A = 700; B = 100; I = 0"
    at = tpa.solve(text).at()
    assert distance(at, ["A"], stats.binom.pmf(np.arange(801), 800, 0.75)) < 1e-5


def test_a_large_count_that_nothing_can_change_is_kept():
    text = "S + I => 2 I; S*I; I => ; I; I => I + S; I; => P; 0.001*S; P => ; P; S = 5000; I = 0"
    at = tpa.solve(text).at()
    assert (at.mean("S"), at.mean("P")) == pytest.approx((5000, 5), rel=1e-4)


def test_an_epidemic_with_no_first_case_never_starts():
    text = "S + I => 2 I; 0.01*S*I; I => R; 0.1*I; I => C; 0.9*I; S = 1800; I = 0; R = 0; C = 0"
    at = tpa.solve(text).at()
    assert [at.mean(name) for name in "SIRC"] == [1800, 0, 0, 0]


def test_nothing_fires_at_any_parameter_value():
    solution = tpa.solve(LOGISTIC.replace("X = 5", "X = 0"), {"b": (1, 3)})
    assert solution.mean("X")(b=2.5) == 0
    assert solution.at().marginal("X").values.tolist() == [1]


def test_a_start_that_is_absorbed_stays():
    assert tpa.solve(LOGISTIC.replace("X = 5", "X = 0")).at().mean("X") == 0


@pytest.mark.parametrize("size", [10, 60])
def test_switching_too_slow_for_elimination(size):
    network = tpa.load(tpa.example("schlogl"), system_size=size, parameters={"k3": 2245})
    assert distance(tpa.solve(network).at(), ["X"], birth_death(network, 700 * size)) < 1e-4


def test_a_distant_mode_that_the_ode_lacks():
    text = "=> G; 1e-5*(1 - G)\n G => ; 1e-3*G\n => P; 5 + 900*G\n P => ; P\n G = 0; P = 5"
    network = tpa.load(text)
    truth = lattice_solution(network, [1, 1200]).sum(axis=0)
    assert distance(tpa.solve(network).at(), ["P"], truth) < 1e-3


@pytest.mark.parametrize(
    "text",
    [
        "X => 2 X; 2*X\n X => ; X\n X = 1",
        "=> X; 3\n X => ; 2*X/(1 + X)\n X = 0",
        "=> X; 2\n X => ; 2*X/(1 + X)\n X = 0",
        "=> X; 5\n X => ; X\n 2 X => 3 X; 0.01*X^2\n X = 0",
        "X => 2 X; X\n X + Y => 2 Y; 0.01*X*Y\n Y => ; Y\n X = 100; Y = 90",
    ],
)
def test_growth_without_bound_is_refused(text):
    with pytest.raises(tpa.ModelError, match="X .*without bound"):
        tpa.solve(text)


def test_a_negative_law_is_refused_only_where_there_is_probability():
    text = "grow: => X; 20*ln(K/(X + 1))\n X => ; X\n X = 0; K = {}"
    with pytest.raises(tpa.ModelError, match="grow is negative"):
        tpa.solve(text.format(6.5))
    network = tpa.load(text.format(200.5))
    assert distance(tpa.solve(network).at(), ["X"], birth_death(network, 150)) < 1e-5


@pytest.mark.parametrize("law", ["4*X/(X + Y)", "X*ln(60/X)/8", "X^1.5*X^-0.5/2"])
def test_a_law_is_zero_where_a_count_that_is_its_factor_is(law):
    text = "=> X; 1; X => ; X; => Y; 1; Y => ; Y; => X; {}; X = 1; Y = 0"
    solution = tpa.solve(text.format(law))
    truth = lattice_solution(tpa.load(text.format(f"piecewise({law}, X > 0, 0)")), [55, 15])
    assert distance(solution.at(), ["X", "Y"], truth) < 1e-3
    assert any("taken as zero" in note for note in solution.network.notes)


def test_a_law_that_is_infinite_in_a_reachable_state_is_refused():
    with pytest.raises(tpa.ModelError, match="make is NaN or infinite at X = 0"):
        tpa.solve("make: => X; 20/X\n X => ; X\n X = 4")
