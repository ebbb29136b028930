"""The masked operator against the master equation written out on a lattice."""

import itertools

import numpy as np
import pytest

import sbml_tpa as tpa
from sbml_tpa.axes.charlier import charlier_bases
from sbml_tpa.axes.species import LatticeBasis, SplineBasis
from sbml_tpa.network.reduction import reduce_network
from sbml_tpa.operators.masked import MaskedOperator
from sbml_tpa.operators.region import Region

MODEL = """
    => X; 4 + 3*G; X => Y; k*X/(1 + 0.1*X*Y); Y => ; Y; => G; (2 - G)*X; G => ; 5*G
    X = 0; Y = 0; G = 0; k = 1
"""
BASES = (
    SplineBasis.through("X", np.array([0.0, 1, 2, 4, 6, 9, 12, 16, 20]), 3),
    LatticeBasis("Y", 0, 5),
)
MODES = np.arange(3)[:, None]
NARROW = {"G": charlier_bases("G", 0.8, 0.5, 3, limit=2)}


def operator_on(mask, damping=(0, 0)):
    system = reduce_network(tpa.load(MODEL), ["k"])
    return system, MaskedOperator(system, {"k": 2.0}, Region(BASES, mask), NARROW, damping)


@pytest.fixture(scope="module")
def masked():
    return operator_on(np.random.default_rng(0).random((9, 6)) < 0.7)


def test_it_is_the_projection_of_the_master_equation(masked):
    system, operator = masked
    states = list(itertools.product(range(21), range(6), range(3)))
    order = [("X", "Y", "G").index(name) for name in system.species]
    generator = np.zeros((len(states),) * 2)
    for source, state in enumerate(states):
        rates = system.propensities(np.array(state)[order], {"k": 2.0})
        for change, rate in zip(system.changes[:, np.argsort(order)], rates, strict=True):
            if (target := tuple(state + change)) in states:
                generator[[states.index(target), source], source] += rate, -rate
    region = operator.region
    splines = np.kron(*(basis.design.toarray() for basis in BASES))
    splines = splines[:, np.ravel_multi_index(region.indices.T, region.mask.shape)]
    trial, test = (basis.table for basis in NARROW["G"])
    masses = np.random.default_rng(1).normal(size=(region.size, 3))
    p = np.kron(splines / region.integrals, trial) @ masses.ravel()
    expected = np.kron(splines, test).T @ generator @ p
    found = operator.apply(operator.couplings(MODES, MODES), masses)
    np.testing.assert_allclose(found.ravel(), expected, atol=1e-4)


def test_the_entries_are_those_of_the_product(masked):
    _, operator = masked
    random = np.random.default_rng(2)
    weights = random.normal(size=(len(operator.terms), operator.region.size))
    matrix = operator.stencil.matrix(operator.entries(weights))
    x = random.normal(size=operator.region.size)
    expected = operator.apply(np.eye(len(weights))[:, None], (weights * x).T)
    np.testing.assert_allclose(matrix @ x, expected[:, 0], atol=1e-9)


def test_damping_keeps_the_mass_and_the_mean_and_takes_energy_out():
    whole = np.ones((9, 6), dtype=bool)
    masses = np.random.default_rng(3).normal(size=(whole.size, 1))
    plain, damped = (operator_on(whole, damping)[1] for damping in [(0, 0), (5, 5)])
    flows = [each.apply(each.couplings(MODES[:1], MODES[:1]), masses) for each in (plain, damped)]
    added = (flows[1] - flows[0])[:, 0]
    assert [added.sum(), *added @ plain.region.sites] == pytest.approx([0, 0, 0], abs=1e-9)
    assert added @ (masses[:, 0] / plain.region.integrals) < -0.1
