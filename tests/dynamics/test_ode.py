"""The ODE's right-hand side, linear noise and attractors, against formulas and RoadRunner."""

import gc
import pickle
import weakref

import numpy as np
import pytest

import sbml_tpa as tpa
from sbml_tpa.dynamics.ode import Ode, Unbounded, shared_ode
from sbml_tpa.network.reduction import reduce_network


def ode_of(source, *varied):
    return Ode(reduce_network(tpa.load(source), varied))


def test_drift_and_derivatives_broadcast_over_states_and_values():
    ode = pickle.loads(pickle.dumps(ode_of(tpa.example("schlogl"), "k1")))
    x, k1 = np.array([0.0, 50, 300]), np.array([[2e-4], [3e-4]])
    drift = ode.drift(x[:, None], {"k1": k1})
    assert drift[..., 0] == pytest.approx(-k1 * x**3 + 0.18 * x**2 - 37.5 * x + 2250)
    jacobian = ode.jacobian(x[:, None], {"k1": k1}, by=["X", "k1"])
    assert jacobian[..., 0, 0] == pytest.approx(-3 * k1 * x**2 + 0.36 * x - 37.5)
    assert jacobian[0, :, 0, 1] == pytest.approx(-(x**3))


def test_linear_noise_is_exact_for_a_linear_network():
    ode = ode_of(tpa.example("gene_expression"))
    (state,) = ode.settle()
    assert state == pytest.approx([100, 2000])
    expected = np.array([[100, 571.429], [571.429, 13428.571]])
    assert ode.linear_noise(state) == pytest.approx(expected, 1e-6)


def test_linear_noise_is_a_covariance_at_an_unstable_state():
    assert ode_of(tpa.example("schlogl")).linear_noise([[210.447]])[0, 0, 0] > 0


def test_the_start_decides_between_two_attractors():
    ode = ode_of(tpa.example("schlogl"))
    assert ode.settle()[0] == pytest.approx([403.588], abs=1e-3)
    assert ode.settle(start=[200])[0] == pytest.approx([105.965], abs=1e-3)


def test_a_stiff_cycle_has_the_range_that_roadrunner_finds():
    import tellurium as te

    ode = ode_of(tpa.example("cell_cycle"), "k1")
    cycle = ode.all_counts(ode.settle({"k1": 0.35}))
    runner = te.loada(tpa.example("cell_cycle"))
    runner.k1 = 0.35
    late = runner.simulate(0, 1000, 20_000, list(ode.species))[-4000:]
    assert cycle.max(axis=0) == pytest.approx(late.max(axis=0), 5e-3)
    assert cycle.min(axis=0) == pytest.approx(late.min(axis=0), 5e-3)


def test_a_start_on_a_saddle_falls_off_it():
    ode = ode_of("""
        => A; 50/(1 + (B/10)^2); A => ; A
        => B; 50/(1 + (A/10)^2); B => ; B
        A = 0; B = 0""")
    (state,) = ode.settle()
    assert np.sort(state) == pytest.approx(25 + np.array([-1, 1]) * np.sqrt(525))


def test_an_extinct_species_stays_extinct():
    assert ode_of("X => 2 X; X; 2 X => X; X^2/50; X = 0").settle().tolist() == [[0]]


def test_a_law_that_drains_an_empty_species_stops_at_zero():
    assert ode_of("=> X; 1; X => ; 3; X = 20").settle()[-1] == pytest.approx([0], abs=1e-6)


@pytest.mark.parametrize("birth", ["10", "2*X", "X^2", "5 + 10/(1 + X)"])
def test_growth_without_bound_names_the_species(birth):
    ode = ode_of(f"=> A; 1; A => ; A; => X; k*({birth}); X => ; 5*X/(1 + X); X = 9; k = 1", "k")
    with pytest.raises(Unbounded, match="X grows without bound.*k = 1"):
        ode.settle({"k": 1})


def test_a_shared_ode_lives_as_long_as_its_system():
    one, other = (reduce_network(tpa.load(f"=> X; {k}; X => ; X")) for k in (2, 3))
    ode = weakref.ref(shared_ode(one))
    assert shared_ode(other).drift([0]) == [3]
    assert shared_ode(one) is ode()
    assert shared_ode(pickle.loads(pickle.dumps(one))).drift([0]) == [2]
    del one
    gc.collect()
    assert ode() is None
