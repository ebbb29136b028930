"""Axes of listed values, against formulas."""

import json
import pickle

import numpy as np
import pytest
from scipy import stats

import sbml_tpa as tpa
from sbml_tpa.cli import main
from tests.truth import distance

GENE = """
Off => On; kon*Off; On => Off; On; On => On + M; 10*On; M => ; M
Off = 1; On = 0; M = 0; kon = 1
"""
BURSTS = "J: => b X; 3; X => ; X; X = 0; b = 2"


@pytest.fixture(scope="module")
def copies():
    return tpa.solve(GENE, {"Off": tpa.Values([4, 0, 1, 2]), "kon": (0.5, 2)})


def test_gene_copies_mix_with_a_range(copies):
    n, kon = np.array([[0], [1], [2], [4]]), np.array([0.5, 0.9, 2])
    mean, on = copies.mean("M"), kon / (1 + kon)
    assert list(copies.parameters) == ["Off", "kon"]
    assert list(copies.parameters["Off"]) == [0, 1, 2, 4]
    assert mean(Off=n, kon=kon) == pytest.approx(10 * n * on, abs=0.02)
    assert mean(Off=[4, 1, 4], kon=kon) == pytest.approx(10 * on * [4, 1, 4], abs=0.02)
    assert mean.fixed({"Off": 2})(kon=kon) == pytest.approx(20 * on, abs=0.02)
    assert mean.fixed({"kon": 1})(Off=[1, 4]) == pytest.approx([5, 20], abs=0.02)
    assert mean() == pytest.approx(5, abs=0.01)
    assert copies.probability("On == 2")(Off=4) == pytest.approx(6 / 16, abs=1e-3)
    assert distance(copies.at(Off=4, kon=2), ["On"], stats.binom.pmf(range(5), 4, 2 / 3)) < 1e-3
    assert (copies.at(Off=2).sample(20, seed=0)[["On", "Off"]].sum(axis=1) == 2).all()
    assert tpa.sensitivity(mean, "kon")(Off=2, kon=kon) == pytest.approx(1 - on, abs=0.01)
    assert mean.to_xarray(5).shape == (4, 5)
    assert "0, 1, 2, 4" in repr(copies)


def test_nothing_lies_between_the_values(copies):
    for ask in (copies.at, copies.mean("M")):
        with pytest.raises(
            tpa.TpaError, match="Off = 3 is not among its listed values, 0, 1, 2, 4"
        ):
            ask(Off=3)
    for analysis in (tpa.sensitivity, tpa.bifurcation):
        with pytest.raises(tpa.TpaError, match="Off takes listed Values"):
            analysis(copies, "Off")


def test_analyses_take_listed_values(copies):
    on = np.linspace(0.5, 2, 2001) / (1 + np.linspace(0.5, 2, 2001))
    table = np.outer([0, 1, 2, 4], on)
    first = [table.mean(axis=1).var(), table.mean(axis=0).var()] / table.var()
    assert tpa.sobol(copies.mean("M"))["first"].to_numpy() == pytest.approx(first, abs=2e-3)
    found = tpa.admissible(copies.mean("M"), 13.3, 0.2)
    assert set(found.points["Off"]) == {2, 4}
    found.plot()
    (branch,) = tpa.bifurcation(copies, "kon", species="M", at={"Off": 4}).stochastic.modes[-1]
    assert 20 < branch[0] < 30
    assert tpa.identifiability(copies, at={"Off": 2}).parameters == ("kon",)
    vary = {"X": tpa.Values([1]), "k": tpa.Values([1, 4])}
    time = tpa.switching_time("=> X; k; X => ; X; X = 0; k = 1", {"X": 0}, {"X": 1}, vary=vary)
    assert time(X=1, k=[1, 4]) == pytest.approx([1, 0.25])


def test_plots_have_a_curve_for_each_value(copies):
    ax = copies.mean("M").plot()
    assert [text.get_text() for text in ax.get_legend().get_texts()][-1] == "Off = 4"
    assert ax.lines[-1].get_ydata()[-1] == pytest.approx(80 / 3, abs=0.03)
    assert list(copies.mean("M").plot("Off").lines[0].get_xdata()) == [0, 1, 2, 4]


@pytest.mark.parametrize("equation", ["cme", "lna"])
def test_a_burst_size_of_a_loaded_network(equation):
    network = tpa.load(tpa.load(BURSTS), parameters={"X": 5})
    solution = tpa.solve(network, {"b": tpa.Values([1, 3, 8])}, equation=equation)
    assert solution.fano("X")(b=[1, 3, 8]) == pytest.approx([1, 2, 4.5], rel=0.01)
    with pytest.raises(tpa.TpaError, match="Give a value of b"):
        solution.at()


def test_a_total_by_its_parameter_and_counts_in_any_unit():
    model = "A => B; A; B => A; B; A = total; B = 0; total = 1"
    network = tpa.load(model, system_size=10)
    solution = tpa.solve(
        network, {"total": tpa.Values([1, 2.5]), "B": tpa.Values([0, 3])}, tol=None
    )
    assert solution.mean("A").to_xarray().to_numpy() == pytest.approx(
        np.array([[5, 6.5], [12.5, 14]])
    )
    with pytest.raises(tpa.ModelError, match="Values"):
        tpa.solve(network, {"total": (1, 2)})


@pytest.mark.parametrize("values", [[], [1, 1], [1, np.nan], "12", 3, [[1, 2]]])
def test_bad_lists_are_refused(values):
    with pytest.raises(tpa.TpaError, match="Values"):
        tpa.Values(values)


def test_a_failure_names_its_values():
    with pytest.raises(tpa.TpaError, match="0.5 is no count"):
        tpa.solve(GENE, {"Off": tpa.Values([0.5])})
    with pytest.raises(tpa.ModelError, match="At d=0: "):
        tpa.solve("=> X; 1; X => ; d*X; X = 0; d = 1", {"d": tpa.Values([0, 1])})


def test_it_saves_opens_and_pickles(copies, tmp_path):
    copies.save(tmp_path / "copies.tpa")
    for copy in (tpa.read_solution(tmp_path / "copies.tpa"), pickle.loads(pickle.dumps(copies))):
        assert (copy.parameters, copy.report) == (copies.parameters, copies.report)
        assert copy.std("M")(Off=4, kon=0.7) == pytest.approx(copies.std("M")(Off=4, kon=0.7))


def test_the_command(tmp_path, capsys):
    model, saved = tmp_path / "bursts.ant", str(tmp_path / "bursts.tpa")
    model.write_text(BURSTS)
    assert main(["solve", str(model), "--vary", "b=1,2,4", "--json", "-o", saved]) == 0
    assert json.loads(capsys.readouterr().out)["parameters"]["b"]["values"] == [1, 2, 4]
    for statistic in (["--mean", "X"], ["--fano", "X"], ["--covariance", "X", "X"]):
        assert main(["plot", saved, *statistic, "-o", str(tmp_path / "mean.png")]) == 0
    assert main(["plot", saved, "--at", "b=3", "-o", str(tmp_path / "mean.png")]) == 2
