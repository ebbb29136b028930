"""SBML names in place of ids, and sums of species in place of a species."""

import json
import pickle
from collections import Counter
from pathlib import Path

import matplotlib.pyplot as plt
import numpy as np
import pandas as pd
import pytest
from scipy import stats

import sbml_tpa as tpa
from sbml_tpa.cli import main
from sbml_tpa.inference.data import read_data
from sbml_tpa.results.species import countable

FILES = Path(__file__).parents[1] / "adapters" / "user_files"
NAMED, SUMMED = FILES / "display_names.xml", FILES / "observable_sum.ant"
COUNTS = np.random.default_rng(0).poisson(8, 300)
TWO = "=> A; k; A => B; 2*A; B => ; 3*B; k = 12; "  # A is Poisson(k/2), and B Poisson(k/3)

pytestmark = pytest.mark.filterwarnings("error::sbml_tpa.ModelWarning")


@pytest.fixture(scope="module")
def named():
    return tpa.solve(NAMED, {"ktx": (5, 20)}, bounds={"mRNA": (0, 60)}, tol=1e-5)


@pytest.fixture(scope="module")
def summed():
    return tpa.solve(SUMMED, {"k": (6, 15)}, tol=1e-4)


def test_names_in_queries(named, tmp_path):
    named.save(tmp_path / "a.tpa")
    for solution in (
        named,
        tpa.read_solution(tmp_path / "a.tpa"),
        pickle.loads(pickle.dumps(named)),
    ):
        p = solution.at(ktx=16).marginal("mRNA")
        assert p.values == pytest.approx(stats.poisson.pmf(p["mRNA"].values, 8), abs=1e-5)
        assert solution.mean("[mRNA]")(ktx=16) == pytest.approx(8, rel=1e-4)
        assert tuple(solution.parameters["ktx"]) == (5, 20)
    (species,), (parameter,) = named.species, named.parameters
    assert named.at(ktx=16).covariance("mRNA", species) == pytest.approx(8, rel=1e-3)
    assert named.probability({"mRNA": (0, 0)})(ktx=6) == pytest.approx(np.exp(-3), abs=1e-5)
    assert named.average({"ktx": [6, 10]}).mean("mRNA") == pytest.approx(4, rel=1e-4)
    assert tpa.sensitivity(named.mean("mRNA"), "ktx")(ktx=9) == pytest.approx(1, rel=1e-3)
    assert tpa.sensitivity(named, "ktx")() == tpa.sensitivity(named, parameter)()
    assert named.network.parameters["kdeg"] == 2
    assert "ktx" in repr(named) and "mRNA" in repr(named.at())
    with pytest.raises(tpa.TpaError, match="given twice"):
        named.at({"ktx": 6, parameter: 7})
    with pytest.raises(tpa.TpaError, match="Did you mean 'ktx'"):
        tpa.solve(NAMED, {"ktxx": (5, 20)})


def test_names_in_plots(named):
    assert named.mean("mRNA").plot().get_xlabel() == "ktx"
    assert named.plot(at={"ktx": 6}).get_xlabel() == "mRNA (molecules)"
    assert tpa.bifurcation(named, "ktx", species="mRNA").plot().get_ylabel() == "mRNA (molecules)"
    plt.close("all")


def test_names_in_analyses(named, tmp_path):
    pd.DataFrame({"cell": range(300), "mRNA": COUNTS}).to_csv(tmp_path / "c.csv", index=False)
    for data in (tmp_path / "c.csv", {"mRNA": COUNTS}, pd.DataFrame({"mRNA": COUNTS})):
        fit = tpa.fit(named, data)
        assert fit.parameters["ktx"] == pytest.approx(2 * COUNTS.mean(), rel=1e-4)
    assert fit.intervals["ktx"][0] < 16 < fit.intervals["ktx"][1]
    halved = tpa.fit(named, {"mRNA": COUNTS // 2}, capture={"mRNA": 0.5})
    assert halved.parameters["ktx"] == pytest.approx(4 * (COUNTS // 2).mean(), rel=1e-3)
    moments = tpa.fit(named, tpa.Moments([({"mRNA": 1}, 7)]), objective="moments")
    assert moments.parameters["ktx"] == pytest.approx(14, rel=1e-3)
    posterior = tpa.posterior(named, {"mRNA": COUNTS}, prior={"ktx": stats.uniform(10, 10)})
    assert posterior.mean["ktx"] == pytest.approx(2 * COUNTS.mean(), rel=1e-2)
    assert posterior.marginal("ktx").sum() == pytest.approx(1)
    wait = tpa.switching_time(NAMED, {"mRNA": 0}, {"mRNA": 1}, vary={"ktx": (5, 20)})
    assert wait(ktx=10) == pytest.approx(0.1, rel=1e-3)
    branch = tpa.ode_bifurcation(NAMED, "ktx", (5, 20), at={"kdeg": 5}).branches[0]
    assert max(*branch.counts.values()) == pytest.approx(4)


def test_names_in_the_options_of_load():
    model = """
        r1: s1 -> s2; p1*s1 - s2; s2 => ; s2; s1 = 3; p1 = 1; p2 = 1; p3 = 1
        r1 is "binding"; s1 is "Ca (free)"; s2 is "p2"; p1 is "rate"; p2 is "twin"; p3 is "twin"
    """
    options = {
        "parameters": {"rate": 4, "p2": 9},
        "fixed": ["Ca (free)"],
        "split": {"binding": True},
    }
    network = tpa.load(model, **options)
    assert dict(network.parameters) == {"s1": 3, "p1": 4, "p2": 9, "p3": 1}
    assert tpa.load(network, parameters={"Ca (free)": 5}).parameters["s1"] == 5
    with pytest.raises(tpa.ModelError, match="p2, p3 are all named 'twin'"):
        tpa.load(model, parameters={"twin": 2})


def test_the_command_takes_names_observables_and_layouts(capsys):
    data = [str(FILES / "histogram.csv"), "--frequency", "cells", "--json"]
    main(["fit", str(NAMED), *data, "--vary", "ktx=0.5:5", "--set", "kdeg=1"])
    assert [*json.loads(capsys.readouterr().out)["parameters"].values()] == pytest.approx(
        [0.76], 1e-3
    )
    data = [str(FILES / "genes_in_rows.csv"), "--column", "Klf4=total", "--json"]
    main(["fit", str(SUMMED), *data, "--vary", "k=2:8"])
    assert json.loads(capsys.readouterr().out)["parameters"]["k"] == pytest.approx(4.5, 1e-3)


def test_an_observable_is_asked_for_like_a_species(summed, tmp_path):
    summed.save(tmp_path / "a.tpa")
    for solution in (summed, tpa.read_solution(tmp_path / "a.tpa")):
        assert set(countable(solution.system)) == {"nuclear", "cytoplasmic", "total"}
        p = solution.at().marginal("total")
        assert p.values == pytest.approx(stats.poisson.pmf(p["total"].values, 10), abs=1e-4)
        assert solution.mean("total")(k=12) == pytest.approx(10, rel=1e-3)
        assert solution.variance("total")(k=6) == pytest.approx(5, rel=3e-3)
    assert summed.at().covariance("total", "nuclear") == pytest.approx(6, rel=3e-3)
    assert summed.at().probability({"total": (0, 7)}) == pytest.approx(0.2202, abs=2e-4)
    assert summed.at().modes("total")["total"].round().isin([9, 10]).all()
    lines = tpa.bifurcation(summed, "k", species="total").plot().lines
    assert max(np.max(line.get_ydata()) for line in lines) == pytest.approx(12.5, abs=0.6)
    plt.close("all")


@pytest.mark.parametrize(
    ("rule", "options", "label", "mean", "variance"),
    [
        ("y := A + 2*B", {}, "y", 14, 22),
        ("y := w*(A + B) + 1; w = 3", {}, "y", 31, 90),
        ("y := z + B; z := A + B", {}, "y", 14, 22),
        ("y := A + B", {"system_size": 2}, "y", 20, 20),
        ("y := A + B", {"system_size": 2}, "[y]", 10, 5),
        ("compartment c = 0.5; species A in c, B in c; y := A + B", {}, "y", 5, 5),
        ("compartment c = 0.5; species A in c, B in c; y := c*(A + B)", {}, "y", 5, 5),
        ("compartment c = 2; species A in c, y in c; y := A + B/c", {}, "y", 16, 16),
        ("y := 1 - G; => G; 1 - G; G => ; 3*G", {}, "y", 3 / 4, 3 / 16),
        ("y := U + W + A; U -> W; U - W; U = 4", {}, "y", 10, 6),
    ],
)
def test_kinds_of_sums(rule, options, label, mean, variance):
    p = tpa.solve(tpa.load(TWO + rule, **options), tol=1e-4).at()
    assert (p.mean(label), p.variance(label)) == pytest.approx((mean, variance), rel=3e-3)


def test_other_rules_are_refused():
    rules = "ratio := A/B; half := A/2; gap := A - B; scaled := k*A; made := A + C; => C; 1"
    solution = tpa.solve(TWO + rules, {"k": (10, 12)}, tol=0.01)
    assert countable(solution.system) == ("A", "B")
    reasons = {"gap": "negative", "scaled": "changes with k", "made": "C only accumulates"}
    for name in ("ratio", "half", *reasons):
        with pytest.raises(tpa.TpaError, match=reasons.get(name, "whole weights")):
            solution.mean(name)


@pytest.mark.parametrize("objective", ["likelihood", "moments", "ode"])
def test_an_observable_is_fitted(summed, objective):
    options = {"order": 1} if objective == "moments" else {}
    fit = tpa.fit(summed, {"total": COUNTS}, objective=objective, **options)
    assert fit.parameters["k"] == pytest.approx(1.2 * COUNTS.mean(), rel=1e-3)
    if objective == "likelihood":
        exact = stats.poisson.logpmf(COUNTS, COUNTS.mean()).sum()
        assert fit.log_likelihood == pytest.approx(exact, abs=0.01)
        assert "total" in fit.plot().get_xlabel()
        plt.close("all")


def test_an_observable_in_other_analyses(summed):
    half = np.random.default_rng(1).binomial(COUNTS, 0.5)
    fit = tpa.fit(summed, {"total": half}, capture=0.5)
    assert fit.parameters["k"] == pytest.approx(2.4 * half.mean(), rel=1e-3)
    # The information on log k in a Poisson count is its mean.
    assert np.asarray(tpa.fisher_information(summed, species="total")).item() == pytest.approx(
        10, 1e-2
    )
    assert tpa.identifiability(summed, species="total").species == ("total",)
    nuclear = np.random.default_rng(1).binomial(COUNTS, 0.6)
    parts = {"nuclear": nuclear, "cytoplasmic": COUNTS - nuclear}
    assert "not used: total" in " ".join(tpa.fit(summed, {**parts, "total": COUNTS}).notes)


@pytest.mark.parametrize(
    "data",
    [
        {"mRNA": {0: 50, 1: 20}},
        {"mRNA": dict(sorted(Counter(COUNTS.tolist()).items()))},
        {"mRNA": Counter([3, 4, 4])},
        {"mRNA": pd.Series(COUNTS, name="mRNA").value_counts()},
        pd.read_csv(FILES / "histogram.csv"),
        FILES / "histogram.csv",
    ],
    ids=["dict", "long dict", "Counter", "value_counts", "DataFrame", "file"],
)
def test_a_histogram_in_the_data_is_pointed_out(named, data):
    with pytest.warns(tpa.ModelWarning, match="histogram"):
        read_data(named, data)


def test_cells_as_a_dict_of_rows_and_with_words_for_gaps(named):
    frame = pd.DataFrame({"mRNA": COUNTS})
    assert read_data(named, frame.to_dict()).size == 300
    assert read_data(named, frame[frame["mRNA"] > 7].to_dict()).size == (COUNTS > 7).sum()
    assert read_data(named, {"mRNA": [3, "ND", "-", 4]}).size == 2


def test_saving_as_another_format_warns(named, tmp_path):
    with pytest.warns(tpa.ModelWarning, match="not a COMBINE archive"):
        named.save(tmp_path / "out.omex")
    assert tpa.read_solution(tmp_path / "out.omex").species == named.species


def test_names_and_observables_in_formulas(named, summed):
    below = named.at(ktx=16).probability("mRNA < 2*kdeg")
    assert below == pytest.approx(stats.poisson.cdf(3, 8), abs=1e-5)
    assert summed.at().probability("total < 8") == pytest.approx(stats.poisson.cdf(7, 10), abs=2e-4)
    wait = tpa.switching_time(SUMMED, {"nuclear": 0, "cytoplasmic": 0}, "total >= 1")
    assert float(wait) == pytest.approx(1 / 12, rel=1e-3)
