"""Every question gets its right answer, however the solution is held."""

import warnings
from dataclasses import replace

import numpy as np
import pandas as pd
import pytest
from scipy import stats

import sbml_tpa as tpa
from sbml_tpa.results.layouts.marginals import MarginalsLayout
from sbml_tpa.solvers.resolver import PointResolver

POISSON = "=> X; k; X => ; X; X = 0; k = 5"
# Two independent Poisson laws, so every joint question has a formula.
PAIR = "=> X; a; X => ; X; => Y; b; Y => ; Y; X = 0; Y = 0; a = 30; b = 30"
DECADES = {"a": tpa.LogRange(3, 3000), "b": tpa.LogRange(3, 3000)}
GENE = """
Off => On; kon*Off; On => Off; On; On => On + M; km*On; M => ; M
Off = 1; On = 0; M = 0; kon = 1; km = 20
"""


@pytest.fixture(scope="module", params=["cme", "lna"])
def pair(request):
    solution = tpa.solve(PAIR, DECADES, tol=0.01, equation=request.param)
    assert request.param == "lna" or isinstance(solution.layout, MarginalsLayout)
    return solution


@pytest.fixture(autouse=True)
def no_train_over_the_box(monkeypatch):
    monkeypatch.setattr(PointResolver, "train", lambda *_: pytest.fail("It solved the whole box."))


def test_with_the_moments_alone_every_distribution_is_solved_on_demand(tmp_path):
    solution = tpa.solve(POISSON, {"k": tpa.LogRange(0.01, 1e5)})
    replace(solution, layout=replace(solution.layout, marginals={})).save(tmp_path / "bare.tpa")
    bare = tpa.read_solution(tmp_path / "bare.tpa")
    table = bare.at(k=7).marginal("X")
    assert np.abs(table - stats.poisson.pmf(table.X, 7)).sum() < 1e-4
    assert bare.probability("X <= 5")(k=[3, 7]) == pytest.approx(stats.poisson.cdf(5, [3, 7]), 1e-3)
    assert bare.at(k=7).sample(2000, seed=0)["X"].var() == pytest.approx(7, rel=0.1)
    assert "0 to 102" in repr(bare)


def test_an_average_of_poisson_laws_is_negative_binomial():
    solution = tpa.solve(POISSON, {"k": tpa.LogRange(0.01, 1e5)})
    for shape, scale in [(4, 2), (30, 1000)]:
        average = solution.average({"k": stats.gamma(shape, scale=scale)})
        truth = stats.nbinom(shape, 1 / (1 + scale))
        table = average.marginal("X")
        assert np.abs(table - truth.pmf(table.X)).sum() < 3e-3
        assert (average.mean("X"), average.std("X")) == pytest.approx(
            (truth.mean(), truth.std()), rel=1e-3
        )
        assert average.moment({"X": 3}) == pytest.approx(truth.moment(3), rel=3e-3)
        assert average.probability({"X": (None, truth.median())}) == pytest.approx(
            truth.cdf(truth.median()), abs=1e-3
        )
        assert average.sample(3000, seed=0)["X"].std() == pytest.approx(truth.std(), rel=0.07)


@pytest.mark.slow
def test_an_average_of_several_species(pair):
    average = pair.average({"a": stats.gamma(100, scale=3), "b": [200, 400]})
    x = stats.nbinom(100, 1 / 4)
    table = average.marginal("X", "Y")
    y = stats.poisson.pmf(table.Y, [[200], [400]]).mean(axis=0)
    assert np.abs(table - np.outer(x.pmf(table.X), y)).sum() < 0.04
    assert average.variance("Y") == pytest.approx(300 + 100**2, rel=0.01)
    assert average.modes("Y")["mass"].to_numpy() == pytest.approx([0.5, 0.5], abs=0.01)
    rates = np.linspace(100, 140, 200)
    together = pair.average(pd.DataFrame({"a": rates, "b": rates}))
    assert together.covariance("X", "Y") == pytest.approx(rates.var(), rel=0.02)
    assert together.sample(4000, seed=0).cov().loc["X", "Y"] == pytest.approx(rates.var(), rel=0.15)


def test_an_average_over_listed_values():
    model = "=> X; k*G; X => ; X; X = 0; k = 5; G = 1"
    solution = tpa.solve(model, {"G": tpa.Values([1, 2, 3]), "k": (4, 8)})
    average = solution.average({"G": stats.binom(2, 0.5, loc=1), "k": [4, 6]})
    table = average.marginal("X")
    means = np.outer([1, 2, 2, 3], [4, 6]).reshape(-1, 1)
    assert np.abs(table - stats.poisson.pmf(table.X, means).mean(axis=0)).sum() < 1e-3
    assert average.variance("X") == pytest.approx(means.mean() + means.var(), rel=1e-3)
    assert average.sample(4000, seed=0)["X"].mean() == pytest.approx(10, abs=0.3)
    with pytest.raises(tpa.TpaError, match="must be discrete"):
        solution.average({"G": stats.norm(2, 0.1)})


def test_a_joint_question_is_plotted_from_few_solves(pair):
    chance = pair.probability("X > Y && X > 2")
    a, line = pair.parameters["a"].from_unit(np.linspace(-1, 1, 161)), chance.plot("a").lines[0]
    counts = np.arange(3, 4000)
    truth = stats.poisson.pmf(counts, a[:, None]) @ stats.poisson.cdf(counts - 1, 30)
    assert line.get_ydata() == pytest.approx(truth, abs=0.015)
    found = tpa.admissible(chance, 0.5, 0.05, at={"b": 30})
    assert 29 < found.points["a"].min() < found.points["a"].max() < 32
    mixed = pair.moment({"X": 2, "Y": 1})(a=a, b=30)
    assert mixed == pytest.approx(30 * (a**2 + a), rel=0.02)


def test_the_analyses(pair):
    # For a Poisson law of a large mean k, it is the root of k / 2.
    assert tpa.sensitivity(pair, "a")(a=[300, 3000]) == pytest.approx(
        np.sqrt([150, 1500]), rel=0.01
    )
    assert tpa.sensitivity(pair.std("X"), "a")(a=[3, 3000]) == pytest.approx(0.5, abs=0.01)
    ranks = tpa.identifiability(pair, species="X")
    assert (ranks.stochastic.rank, ranks.stochastic.singular_values[0]) == (
        1,
        pytest.approx(3.66, abs=0.05),
    )
    diagram = tpa.bifurcation(pair, "a", species="X")
    assert not diagram.stochastic.points
    assert diagram.stochastic.modes[-1][0, 0] == pytest.approx(3000, abs=5)
    assert (tpa.bifurcation(pair, ("a", "b"), species="X").stochastic.modes == 1).all()


@pytest.mark.parametrize("equation", [pytest.param("cme", marks=pytest.mark.slow), "lna"])
def test_rates_that_only_set_the_time_are_not_identified(equation):
    model = "=> X; k; X => ; d*X; X = 0; k = 50; d = 1"
    solution = tpa.solve(model, {"k": tpa.LogRange(1, 1e5), "d": (1, 2)}, equation=equation)
    assert tpa.identifiability(solution).stochastic.rank == 1


def test_sensitivities_of_the_noise_hold_at_the_ends_of_a_range():
    solution = tpa.solve(GENE, {"kon": (0.1, 5), "km": (1, 50)}, tol=0.01)
    kon, km = np.array([[0.1], [1], [5]]), np.array([1, 50])
    excess = km / ((kon + 1) * (kon + 2))
    truth = -excess / (1 + excess) * (kon / (kon + 1) + kon / (kon + 2))
    for fano in (solution.fano("M"), solution.variance("M") / solution.mean("M")):
        assert tpa.sensitivity(fano, "kon")(kon=kon, km=km) == pytest.approx(truth, abs=0.01)


@pytest.mark.parametrize("span", [(2, 10), (1, 1000), tpa.LogRange(0.01, 1e5)])
def test_a_higher_moment_is_right_or_warns(span):
    solution, x, quiet = tpa.solve(POISSON, {"k": span}), np.arange(80.0), 0
    for order in (3, 4, 6, 8, 12):
        for central in (False, True):
            truth = stats.poisson.pmf(x, 2) @ (x - 2 * central) ** order
            for result in (solution, solution.at(k=2)):
                with warnings.catch_warnings(record=True) as caught:
                    warnings.simplefilter("always")
                    value = result.moment({"X": order}, central)
                if not any("may be off by more than 10%" in str(each.message) for each in caught):
                    quiet += 1
                    assert (value(k=2) if result is solution else value) == pytest.approx(
                        truth, rel=0.1
                    )
    assert quiet >= 4 or span == (1, 1000)


def test_a_result_that_missed_tol_says_so_in_every_plot():
    solution = tpa.solve(POISSON, {"k": (4, 8)})
    missed = replace(solution, report=replace(solution.report, missed=1e-9))
    results = [
        missed,
        missed.average({"k": [5, 6]}),
        missed.fano("X"),
        missed.mean("X").derivative("k"),
        tpa.sensitivity(missed, "k"),
        tpa.sensitivity(missed.mean("X"), "k"),
        tpa.admissible(missed.mean("X"), 5, 0.1),
        tpa.bifurcation(missed, "k"),
        tpa.identifiability(missed),
    ]
    for result in results:
        figure = np.ravel(result.plot())[0].figure
        texts = [text.get_text() for text in figure.findobj(lambda x: hasattr(x, "get_text"))]
        assert any("missed tol=1e-09" in text for text in texts), result
        assert "missed tol=1e-09" in repr(result)
