"""After `apply_to`, the Tellurium model has the drift and the start of the fitted network."""

import numpy as np
import pytest

import sbml_tpa as tpa
from sbml_tpa.adapters.assign import assign_parameters

MODEL = """
    compartment cell = 2; species X in cell, E in cell, $S in cell, On in cell, Off in cell
    substanceOnly species G in cell
    G => G + X; cell*k*S*G*On; X + E => E; cell*half*X*E; Off -> On; cell*(Off - On)
    X = 1; S = 3; k = 5; g = 2; half = g/2; G = 1; n = 2; E = 2*n; On = n; Off = 1
"""

pytestmark = pytest.mark.filterwarnings("error::sbml_tpa.ModelWarning")


def runner(text=MODEL):
    import tellurium as te

    return te.loada(text)


def assert_is(r, network):
    assert [r[name] for name in network.species] == pytest.approx(network.initial)
    drift = network.propensities(network.initial) @ network.stoichiometry
    assert [r[f"{name}'"] for name in network.species] == pytest.approx(drift)
    again = tpa.load(r)
    assert dict(again.parameters) == pytest.approx(dict(network.parameters))
    np.testing.assert_array_equal(again.initial, network.initial)


@pytest.mark.parametrize(
    ("loaded", "fitted"),
    [
        ({}, {"G": 3, "g": 8}),
        ({}, {"E": 7, "k": 1}),
        ({}, {"cell": 4}),
        ({}, {"cell": 5, "S": 1, "E": 2}),
        ({"g": 6, "S": 9, "n": 3}, {"k": 2}),
        ({"Off": 4, "On": 1, "half": 7}, {"k": 2}),
    ],
)
def test_the_fitted_model_stays_after_a_reset(loaded, fitted):
    r = runner()
    network = tpa.load(r, parameters=loaded)
    assign_parameters(r, network, fitted)
    for _ in range(2):
        assert_is(r, network.with_parameters(fitted))
        r.simulate(0, 1, 3)
        r.reset()


def test_a_simulation_goes_on_from_where_it_was():
    r = runner()
    network = tpa.load(r)
    r.simulate(0, 1, 3)
    before = r["X"]
    assign_parameters(r, network, {"E": 7, "G": 2})
    assert (r.model.getTime(), r["X"], r["[E]"], r["G"]) == (1, before, 7, 2)


def test_another_model_gets_only_the_fitted_values():
    r = runner("=> Y; k*g; Y => ; Y; k = 1; g = 9")
    assign_parameters(r, tpa.load(MODEL), {"k": 4})
    assert (r.k, r.g) == (4, 9)


def test_what_no_value_can_change_is_reported():
    r = runner("S => P; k*S; P => ; P; S = 3; k = 1")
    with pytest.warns(tpa.ModelWarning, match="held S constant"):
        assign_parameters(r, tpa.load(r, fixed=["S"]), {"S": 5})
    r.reset()
    assert r.S == 5
    r = runner("=> P; k*light; P => ; P; k = 1; light := 1 + sin(time)")
    with pytest.warns(tpa.ModelWarning, match="light = 2 was not written"):
        assign_parameters(r, tpa.load(r, parameters={"light": 2}), {"k": 5})


def test_other_edits_of_the_instance_stay():
    r = runner("J: => X; k*E; X => ; g*X; species E; E = 2*k; k = 1; g = 1")
    r["stoich(X,J)"], r.g = 3, 5
    assign_parameters(r, tpa.load(r), {"E": 7})
    r.reset()
    assert (r["X'"], r.g) == (21, 5)
