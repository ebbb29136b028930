import math

import numpy as np
import pytest

import sbml_tpa as tpa
from sbml_tpa.inference import design as fisher
from sbml_tpa.inference import exact as fit_exact
from tests.truth import poisson_beta

BOX = {"k1": (2.49e-4, 2.51e-4), "k2": (0.179, 0.181), "k3": (2240, 2260), "k4": (37.4, 37.6)}


@pytest.fixture(params=["lattice", "table", "sample"])
def accuracy(request, monkeypatch):
    """Each of the three ways to sum over the outcomes."""
    if request.param != "lattice":
        monkeypatch.setattr(fit_exact, "BUDGET", 1.0)
    if request.param == "sample":
        monkeypatch.setattr(fisher, "_MOST_OUTCOMES", 0)
    return {"lattice": 5e-4, "table": 5e-3, "sample": 0.02}[request.param]


@pytest.fixture(scope="module")
def schlogl():
    return tpa.solve(tpa.example("schlogl"), BOX)


@pytest.fixture(scope="module")
def line():
    """A and B are independent, Poisson(k/a) and Poisson(k/b)."""
    model = "=> A; k\nA => B; a*A\nB => ; b*B\nA = 0; B = 0; k = 6; a = 2; b = 0.5"
    return tpa.solve(model, {"k": (4, 8), "a": (1.5, 3)})


def test_schlogl_has_the_reference_eigenvalues(schlogl, accuracy):
    table = tpa.fisher_information(schlogl)
    assert list(table.index) == list(table.columns) == list(BOX)
    whole = np.linalg.eigvalsh(table)
    assert whole == pytest.approx([0, 5.472, 235.9, 24773.6], rel=accuracy, abs=1e-6)
    for pair, truth in [(["k1", "k3"], [109.39, 2669.93]), (["k2", "k4"], [118.19, 22117.5])]:
        assert np.linalg.eigvalsh(table.loc[pair, pair]) == pytest.approx(truth, rel=accuracy)


def test_no_number_of_cells_fixes_the_time_scale(schlogl):
    assert tpa.cells_needed(schlogl, 0.1).tolist() == [math.inf] * 4


def test_information_adds_over_independent_species(line, accuracy):
    at = {"k": 5}
    of_a, of_b = 2.5 * np.array([[1, -1], [-1, 1]]), np.diag([10.0, 0])
    for species, truth in [("A", of_a), (["[B]"], of_b), (None, of_a + of_b)]:
        table = tpa.fisher_information(line, species=species, at=at)
        assert table.to_numpy() == pytest.approx(truth, rel=accuracy, abs=1e-3)


def test_cells_needed_inverts_the_information(line):
    assert tpa.cells_needed(line, 0.01, at={"k": 5}).to_dict() == {"k": 1000, "a": 5000}
    assert tpa.cells_needed(line, 0.01, species="B", at={"k": 5}).tolist() == [1000, math.inf]


def test_the_best_species_comes_first(line):
    table = tpa.best_species(line, 0.01, at={"k": 5})
    assert list(table.index) == ["B", "A"]
    assert table.to_numpy().tolist() == [[1000, math.inf], [math.inf, math.inf]]


def test_a_hidden_gene_state_and_a_conserved_one(accuracy):
    network = tpa.load(tpa.example("telegraph"), parameters={"ksyn": 30})
    solution = tpa.solve(network, {"kon": (0.8, 1.2)})
    up, here, down = (poisson_beta(math.exp(step), 5, 30, 90) for step in (1e-4, 0, -1e-4))
    truth = (((up - down) / 2e-4) ** 2 / here).sum()
    found = {s: tpa.fisher_information(solution, species=s).iloc[0, 0] for s in solution.species}
    assert found == pytest.approx({"mRNA": truth, "On": 5 / 36, "Off": 5 / 36}, rel=accuracy)


def test_bad_input_is_named(line):
    with pytest.raises(tpa.TpaError, match="no species 'C'"):
        tpa.fisher_information(line, species="C")
    with pytest.raises(tpa.TpaError, match="precision is 0"):
        tpa.cells_needed(line, 0)
    with pytest.raises(tpa.TpaError, match="result of solve"):
        tpa.fisher_information(line.network)
    with pytest.raises(tpa.TpaError, match="No parameter is varied"):
        tpa.fisher_information(tpa.solve(line.network))
