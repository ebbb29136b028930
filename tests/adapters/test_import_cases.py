"""The import cases and others of their kinds, each solved and compared with its right answer."""

import warnings
from pathlib import Path

import numpy as np
import pytest
from scipy import stats

import sbml_tpa as tpa
from tests.truth import distance, lattice_solution

pytestmark = pytest.mark.filterwarnings("error::sbml_tpa.ModelWarning")

CASES = Path(__file__).parent / "cases"
TOL = 1e-3


def solved(model, **options):
    source = CASES / model if model.endswith((".ant", ".xml")) else model
    return tpa.solve(tpa.load(source, **options)).at()


def assert_law(distribution, species, law):
    assert distance(distribution, [species], law.pmf(np.arange(400))) <= TOL


@pytest.mark.parametrize(
    ("model", "options", "species", "law"),
    [
        ("volume.ant", {}, "P", stats.poisson(12)),
        ("volume.ant", {}, "Q", stats.poisson(3)),
        ("volume.ant", {"parameters": {"cell": 2}}, "P", stats.poisson(6)),
        ("moles.ant", {"system_size": "units"}, "P", stats.poisson(6.02214076)),
        ("fraction.ant", {"system_size": 10}, "W", stats.binom(28, 0.5)),
        ("dimer.ant", {}, "D", stats.bernoulli(3 / 4)),
        ("reversible.ant", {}, "W", stats.binom(4, 3 / 4)),
        ("boundary.ant", {}, "P", stats.poisson(5)),
        ("local_parameters.xml", {}, "P", stats.poisson(7)),
        ("local_parameters.xml", {"parameters": {"k": 1, "lose_k": 7}}, "P", stats.poisson(2)),
        ("truncation.ant", {}, "P", stats.poisson(30)),
        ("=> G; 2*(5 - G); G => ; 3*G", {}, "G", stats.binom(5, 0.4)),
        ("-> G; 2*(5 - G) - 3*G", {}, "G", stats.binom(5, 0.4)),
        ("=> G; 2*(1 - G); G => ; 3*G", {"system_size": 30}, "G", stats.binom(30, 0.4)),
        ("$A -> P; 4*A - 2*P; A = 2.6", {}, "P", stats.poisson(5.2)),
        ("E => E + P; 8*E; P => W; P; E = 0.5", {}, "P", stats.poisson(4)),
        ("S => P; S; P => ; P; S = 3", {"fixed": ["S"]}, "P", stats.poisson(3)),
    ],
)
def test_right_answer(model, options, species, law):
    assert_law(solved(model, **options), species, law)


def test_fraction():
    with pytest.warns(tpa.ModelWarning, match=r"2\.8.*rounded.*system_size"):
        network = tpa.load(CASES / "fraction.ant")
    with pytest.warns(tpa.ModelWarning, match="concentrations.*system_size"):
        assert_law(tpa.solve(network).at(), "W", stats.binom(2, 0.5))


def test_moles_taken_as_molecules():
    with pytest.warns(tpa.ModelWarning, match="concentrations.*system_size"):
        assert_law(solved("moles.ant"), "P", stats.poisson(0.01))


def test_dimer_taken_literally():
    with pytest.warns(tpa.ModelWarning, match="M < 2"):
        assert_law(solved("dimer.ant", kinetics="literal"), "D", stats.bernoulli(9 / 11))


def test_negative():
    with pytest.warns(tpa.ModelWarning, match="lose"):
        assert_law(solved("negative.ant"), "P", stats.geom(0.6, loc=-1))


def test_a_flagged_factor_of_free_places_is_birth_and_death():
    with pytest.warns(tpa.ModelWarning, match="free places"):
        assert_law(solved("-> G; 4*(1 - G)"), "G", stats.poisson(1))


def test_rule():
    distribution = tpa.solve(CASES / "rule.ant", tol=1e-6).at()
    assert distribution.mean("R") == pytest.approx(4, abs=1e-4)
    assert distribution.variance("R") == pytest.approx(28 / 3, abs=1e-3)


def test_truncation():
    with pytest.raises(tpa.ConvergenceError, match="bound on P cuts off"):
        tpa.solve(CASES / "truncation.ant", bounds={"P": (0, 25)})


@pytest.mark.parametrize(
    ("model", "message"),
    [
        ("unsplittable.ant", "Reaction J"),
        ("time.ant", "light"),
        ("rate_rule.ant", "P follows"),
        ("=> P; 1", "P"),
        ("=> P; 2 + P; P => ; P/2", "P"),
        ("flux: => P; 9*ln(4.5/(1 + P)); P => ; P", "flux"),
        ("flux: => D; 5 - 2*D; D => ; D", "flux"),
        ("flux: => P; 5/P; P => ; P; P = 2", "flux"),
        ("flux: => P; 2*P/P; P => ; P; P = 2", "flux"),
        ("=> P; 5; P => ; P; flux: P => ; P*sqrt(6 - P)", "flux"),
        ("flux: => P; piecewise(3, P < 4); P => ; P", "flux"),
    ],
)
def test_refusals(model, message):
    with pytest.raises(tpa.ModelError, match=message):
        solved(model)


@pytest.mark.parametrize(
    ("model", "high"),
    [
        ("=> P; 9*ln(400/(1 + P)); P => ; P", 200),
        ("=> 2 P; 5; 2 P => ; P^2/10; P = 1", 60),
        ("=> D; (7 - 2*D)*(6 - 2*D); D => ; 9*D", 3),
        ("=> P; 9; 2 P => ; P^n/9; P => ; P; n = 2.5", 60),
    ],
)
def test_laws_that_misbehave_only_out_of_reach(model, high):
    network = tpa.load(model)
    truth = lattice_solution(network, [high])
    assert distance(tpa.solve(network).at(), network.species, truth) <= TOL


def test_extinction_warns():
    with pytest.warns(tpa.ModelWarning, match="surviving=True"):
        assert solved("P => 2 P; 2*P; P => ; P + P^2/10; P = 5").mean("P") == pytest.approx(0)


@pytest.mark.parametrize(
    ("model", "name", "mean"),
    [
        ("boundary.ant", "Food", lambda v: 2 * v),
        ("volume.ant", "cell", lambda v: 3 * v),
        ("local_parameters.xml", "lose_k", lambda v: 14 / v),
        ("=> P; b; P => ; P; b = 3*c; c := a^2; a = 2", "a", lambda v: 3 * v**2),
        ("$A -> P; 6*A - k*P; P => ; P; A = 1; k = 0", "k", lambda v: 6 / (1 + v)),
        ("=> P; 9; P => ; P*2^n; n = 2", "n", lambda v: 9 / 2**v),
    ],
)
def test_anything_that_is_not_a_count_can_be_varied(model, name, mean):
    source = CASES / model if model.endswith((".ant", ".xml")) else model
    with warnings.catch_warnings():
        warnings.simplefilter("ignore")
        solution = tpa.solve(source, vary={name: (1, 4)})
    for value in (1, 2.7, 4):
        assert_law(solution.at({name: value}), "P", stats.poisson(mean(value)))
