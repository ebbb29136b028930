"""Steady states against formulas and RoadRunner."""

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

import sbml_tpa as tpa
from sbml_tpa.dynamics.ode import Ode
from sbml_tpa.dynamics.steady_states import steady_states, steady_states_at
from sbml_tpa.network.reduction import reduce_network


def ode_of(source, *varied):
    return Ode(reduce_network(tpa.load(source), varied))


def counts_of(states):
    return np.array([state.counts for state in states])


@pytest.fixture(scope="module")
def schlogl():
    return ode_of(tpa.example("schlogl"), "k1", "k2", "k3", "k4")


def test_schlogl_has_two_stable_states_and_a_threshold(schlogl):
    states = steady_states(schlogl)
    assert counts_of(states)[:, 0] == pytest.approx([105.965, 210.447, 403.588], abs=1e-3)
    assert [state.stable for state in states] == [True, False, True]


def test_every_point_of_a_batch_gets_the_real_roots_of_its_cubic(schlogl):
    values = [*np.linspace(1500, 2700, 18), 1756.73, 2419.27]
    found = steady_states_at(schlogl, [{"k3": k3} for k3 in values])
    for k3, states in zip(values, found, strict=True):
        roots = np.roots([-2.5e-4, 0.18, -37.5, k3])
        assert counts_of(states)[:, 0] == pytest.approx(np.sort(roots[roots.imag == 0].real))


@given(st.floats(-9, 3), st.floats(0.02, 3), st.floats(0.02, 3))
def test_roots_are_found_at_any_scale_and_spacing(schlogl, lowest, first_gap, second_gap):
    roots = 10 ** np.cumsum([lowest, first_gap, second_gap])
    values = dict(zip(("k1", "k2", "k4", "k3"), np.abs(np.poly(roots)), strict=True))
    assert counts_of(steady_states(schlogl, values))[:, 0] == pytest.approx(roots, 1e-7, 0)


def test_states_on_the_boundary():
    ode = ode_of("""
        A => 2 A; A;  A => ; A*(A + 2*B)/100
        B => 2 B; B;  B => ; B*(B + 2*A)/100
        A = 10; B = 20""")
    found = {tuple(state.counts.round(6)): state.stable for state in steady_states(ode)}
    third = round(100 / 3, 6)
    assert found == {(0, 0): False, (100, 0): True, (0, 100): True, (third, third): False}


def test_no_state_makes_a_conserved_species_negative():
    ode = ode_of("A + B => C; A*B/10; C => A + B; 2*C; A = 50; B = 30; C = 0")
    (state,) = steady_states(ode)
    counts = dict(zip(ode.species, ode.all_counts(state.counts), strict=True))
    assert counts["C"] == pytest.approx(50 - np.sqrt(1000))


def test_two_independent_switches_have_nine_states():
    switch = "=> {0}; 10 + 200*{0}^4/(100^4 + {0}^4); {0} => ; {0}; {0} = 5\n"
    states = steady_states(ode_of(switch.format("A") + switch.format("B")))
    assert (len(states), sum(state.stable for state in states)) == (9, 4)


def test_a_piecewise_law():
    ode = ode_of("=> X; piecewise(10, X < 50, 200); X => ; X; X = 0")
    assert counts_of(steady_states(ode))[:, 0] == pytest.approx([10, 200])


def test_a_law_without_a_derivative_at_zero():
    ode = ode_of("=> X; 10*sqrt(X); X => ; X; X = 1")
    states = steady_states(ode)
    assert counts_of(states)[:, 0] == pytest.approx([0, 100])
    assert [state.stable for state in states] == [False, True]


def test_a_continuum_is_marked_and_not_listed_in_full():
    states = steady_states(ode_of("S + I => 2 I; S*I/100; I => ; I/2; S = 99; I = 1"))
    assert 1 <= len(states) <= 3
    assert all(state.singular and not state.stable and state.counts[1] == 0 for state in states)


def test_a_model_that_only_grows_has_none():
    assert steady_states(ode_of("=> X; 10; X => ; 5*X/(1 + X); X = 0")) == []


@pytest.mark.parametrize("name", ["cell_cycle", "fitzhugh_nagumo", "cascade", "triple_repressor"])
def test_roadrunner_finds_the_same_state_and_eigenvalues(name):
    import tellurium as te

    ode = ode_of(tpa.example(name))
    (state,) = steady_states(ode)
    runner = te.loada(tpa.example(name))
    runner.simulate(0, 50, 2)
    runner.conservedMoietyAnalysis = True
    runner.steadyState()
    assert ode.all_counts(state.counts) == pytest.approx([runner[s] for s in ode.species], 1e-5)
    theirs = np.linalg.eigvals(runner.getReducedJacobian())
    assert np.sort(state.eigenvalues.real) == pytest.approx(np.sort(theirs.real), 2e-3, 1e-4)


def test_a_continuum_that_is_not_along_an_axis():
    growth = "{0} => 2 {0}; 0.3*{0}/(1 + (A + B)/50); {0} => ; {0}/10; {0} = 9\n"
    origin, *others = steady_states(ode_of(growth.format("A") + growth.format("B")))
    assert not origin.singular and 1 <= len(others) <= 3
    assert all(s.singular and s.counts.sum() == pytest.approx(100) for s in others)


def test_a_hundred_species():
    steps = [f"=> X{i}; X{i - 1}/(5 + X{i - 1}); X{i} => ; 0.07*X{i}" for i in range(1, 100)]
    (state,) = steady_states(ode_of("\n".join(["=> X0; 0.7; X0 => ; 0.07*X0", *steps])))
    assert state.stable and state.counts[[0, -1]] == pytest.approx([10, 1 / 0.07 - 5])


@pytest.mark.parametrize("count", [1e15, 1e18, 6e23])
def test_a_state_far_above_the_initial_counts(count):
    ode = ode_of(f"=> P; {count}; P => ; P; P = 0")
    assert counts_of(steady_states(ode))[:, 0] == pytest.approx([count])
    assert ode.settle()[:, 0] == pytest.approx([count])


def test_laws_that_balance_only_at_infinity_have_no_state():
    assert steady_states(ode_of("=> X; 5; X => ; 5*X/(1 + X); X = 0")) == []
