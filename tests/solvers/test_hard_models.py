"""Deep switches, split fates, long tails and ranges from zero, each against its right answer."""

import numpy as np
import pytest
from scipy import stats

import sbml_tpa as tpa
from tests.truth import birth_death, distance, lattice_solution

pytestmark = pytest.mark.filterwarnings("ignore::sbml_tpa.ModelWarning")


def test_a_switch_whose_rates_both_underflow():
    network = tpa.load("=> X; 5 + 6000*X^4/(1500^4 + X^4); X => ; X; X = 0")
    found = tpa.solve(network).at()
    assert found.mean("X") == pytest.approx(5981.3, abs=0.1)
    assert distance(found, ["X"], birth_death(network, 7000)) < 1e-3


def test_a_basin_that_only_one_state_of_a_promoter_has():
    network = tpa.load(
        "Off => G; 1e-5*Off; G => Off; G/(1 + (X/30)^6); G => G + X; 300*G; X => ; X\n"
        "Off = 1; G = 0; X = 0"
    )
    found = tpa.solve(network).at()
    assert found.mean("X") == pytest.approx(267.8, abs=0.05)


def test_a_passage_waits_for_the_far_well():
    text = "=> X; 2 + 300*X^12/(50^12 + X^12); X => ; X; X = 0"
    p = birth_death(tpa.load(text), 600)
    steps_down = [p[n:].sum() / (n * p[n]) for n in (1, 2, 3)]
    time = float(tpa.switching_time(text, {"X": 3}, {"X": 0}))
    assert time == pytest.approx(sum(steps_down), rel=1e-3)
    assert time == pytest.approx(1.0e40, rel=0.01)


def test_a_parity_that_chance_decides():
    text = "A => X; A; A => ; A; => 2 X; 5; 2 X => ; X*(X - 1); A = 1; X = 0"
    p = tpa.solve(text).at().marginal("X")
    assert float(p[p["X"] % 2 == 1].sum()) == pytest.approx(0.5, abs=1e-6)


def test_a_difference_that_chance_decides():
    found = tpa.solve("A => X; A; A => ; A; => X + Y; 3; X + Y => ; X*Y; A = 1; X = 0; Y = 0").at()
    ends = (tpa.load(f"=> X + Y; 3; X + Y => ; X*Y; X = {x}; Y = 0") for x in (0, 1))
    truth = sum(lattice_solution(end, [30, 30]) for end in ends) / 2
    assert distance(found, ["X", "Y"], truth) < 1e-5
    assert found.mean("X") == pytest.approx(1.76, abs=0.005)


def test_a_total_that_chance_decides():
    found = tpa.solve("A => B; A; A => ; A; B => X; B; X => B; X; A = 90; B = 0; X = 0").at()
    assert distance(found, ["X"], stats.binom.pmf(np.arange(91), 90, 0.25)) < 1e-5


def test_the_final_size_of_an_epidemic():
    found = tpa.solve("X + I => 2 I; 2*X*I/300; I => ; I; X = 300; I = 1").at()
    assert found.mean("X") == pytest.approx(181.9, abs=0.05)


def test_the_tail_of_a_nearly_critical_population():
    solution = tpa.solve("=> X; 0.005 + 0.999*X; X => ; X; X = 0", tol=0.01)
    truth = stats.nbinom(0.005 / 0.999, 0.001)
    assert solution.at().mean("X") == pytest.approx(5, rel=0.1)
    assert solution.at().std("X") == pytest.approx(truth.std(), rel=0.1)
    error = distance(solution.at(), ["X"], truth.pmf(np.arange(40_000)))
    assert error <= min(0.01, 2 * solution.report.error)


def test_the_tail_of_rare_large_bursts():
    found = tpa.solve("=> X; 2; => 500 X; 1e-5; X => ; X; X = 0", tol=0.01).at()
    # Bursts of size b at the rate r add r·b(b + 1)/2 to the variance.
    assert found.variance("X") == pytest.approx(2 + 1e-5 * 500 * 501 / 2, rel=0.02)


def test_a_queue_at_the_edge_of_stability():
    found = tpa.solve("=> X; 0.9999; X => ; X/(X + 1e-9); X = 0").at()
    assert found.mean("X") == pytest.approx(9999, rel=0.01)


@pytest.mark.parametrize(
    ("text", "name"),
    [("X => ; g*X; X = 7; g = 1", "g"), ("A => X; k*A; X => A; k*X; A = 20; X = 0; k = 1", "k")],
)
def test_a_range_whose_end_is_another_chain_is_refused_by_name(text, name):
    with pytest.raises(tpa.ModelError, match=f"At {name}=0 a rate is zero"):
        tpa.solve(text, {name: (0, 1)})


def test_the_value_zero_by_itself_is_solved():
    assert tpa.solve(tpa.load("X => ; g*X; X = 7; g = 1", parameters={"g": 0})).at().mean("X") == 7


def test_a_chain_of_131_species():
    steps = [f"S{i} => S{i + 1}; S{i}; S{i} = 0" for i in range(130)]
    found = tpa.solve("\n".join(["=> S0; 5", *steps, "S130 => ; S130; S130 = 0"])).at()
    assert [found.mean("S0"), found.mean("S130")] == pytest.approx([5, 5], rel=1e-3)


WAITING = "X => 2 X; 1.458*X; X => ; X; 2 X => X; 0.00227*X*(X - 1); => X; 1e-14; X = 1"
BYSTANDERS = "".join(f"\n=> B{i}; 3; B{i} => ; B{i}; B{i} = 0" for i in range(12))


def test_a_population_that_waits_long_at_zero():
    network = tpa.load(WAITING)
    truth = birth_death(network, 500)
    assert truth[0] > 0.1
    assert distance(tpa.solve(network).at(), ["X"], truth) < 1e-5


def test_an_infection_that_waits_long_at_the_end_of_a_total():
    solution = tpa.solve(
        "S + I => 2 I; 0.025*S*I; I => S; I; S => I; 1e-15*S; S = 90; I = 10\n"
        "=> B; 3; B => ; B; B = 0"
    )
    truth = birth_death(tpa.load("=> I; (0.025*I + 1e-15)*(100 - I); I => ; I; I = 0"), 100)
    assert 0.1 < truth[0] < 0.9
    assert distance(solution.at(), ["I"], truth) < 1e-4


def test_amen_refuses_a_wall_that_it_cannot_weigh():
    with pytest.raises(tpa.ConvergenceError, match="near X = 0"):
        tpa.solve(WAITING + BYSTANDERS, method="amen")


def test_simulation_owns_up_to_a_wall_that_it_cannot_weigh():
    with pytest.raises(tpa.ConvergenceError):
        tpa.solve(WAITING, method="simulation", tol=0.1, max_seconds=1)


def test_amen_keeps_the_tail_that_the_moments_need():
    text = "=> X; 0.001 + 0.98*X; X => ; X; X = 0" + BYSTANDERS
    found = tpa.solve(text, tol=0.01, method="amen").at()
    truth = stats.nbinom(0.001 / 0.98, 0.02)
    assert [found.mean("X"), found.std("X")] == pytest.approx([truth.mean(), truth.std()], rel=0.1)


def test_amen_refuses_a_total_that_chance_decides():
    text = "A => B; A; A => ; A; B => X; B; X => B; X; A = 10; B = 0; X = 0" + BYSTANDERS
    with pytest.raises(tpa.ConvergenceError, match="cannot weigh"):
        tpa.solve(text, method="amen")


def test_survivors_weigh_equally_slow_fates_from_the_start():
    # Given that one A is left, each of the other three has become an X with a chance of 1/2.
    text = "A => X; A; A => ; A; X => Y; X; Y => X; Y; A = 4; X = 0; Y = 0"
    found = tpa.solve(text, surviving=True).at()
    assert distance(found, ["X"], stats.binom.pmf(np.arange(4), 3, 0.25)) < 1e-5


READ_OUT = "\n=> Y; 1 + X/100; Y => ; Y; Y = 0"


@pytest.mark.parametrize(
    "text",
    [
        "X + W => 2 X; X*W; X + W => 2 W; X*W; X = 60; W = 140" + READ_OUT,
        "=> X; X*(200 - X); X => ; X*(200 - X); X = 60" + READ_OUT,
    ],
    ids=["a total", "laws that vanish"],
)
def test_fixation_far_from_zero(text):
    assert tpa.solve(text).at().probability({"X": (200, 200)}) == pytest.approx(0.3, abs=1e-5)


def test_a_far_end_that_a_rate_of_zero_opens():
    text = "X + W => 2 X; X*W; X + W => 2 W; X*W; W => X; m*W; X => W; m*X; X = 60; W = 140; m = 9"
    with pytest.raises(tpa.ModelError, match="At m=0"):
        tpa.solve(text + READ_OUT, {"m": (0, 9)})
