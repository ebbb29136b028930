"""A RoadRunner instance is read as the user has left it."""

import subprocess
import sys
import warnings

import pytest
import roadrunner

import sbml_tpa as tpa
from sbml_tpa.adapters.translate import antimony_to_sbml
from sbml_tpa.network.reduction import reduce_network

pytestmark = pytest.mark.filterwarnings("error::sbml_tpa.ModelWarning")

DIMERS = """
compartment c = 2; species M in c, D in c, $F in c, E in c
bind: 2 M + E => D + E; k*F*E*M^2; part: D => 2 M; back*D
k = 1; back = 2*k; N = 3; M = N; D = 0; F = 1.5; E = 1
"""


def runner(text):
    return roadrunner.RoadRunner(antimony_to_sbml(text))


def test_an_untouched_instance_is_its_file():
    live, read = tpa.load(runner(DIMERS)), tpa.load(DIMERS)
    assert live.to_json() == read.to_json()


def test_edits_survive_a_simulation_and_one_gene_stays_whole():
    r = runner(tpa.example("telegraph"))
    r.koff = 2 / 3
    r.simulate(0, 50, 5)
    state, text = r.model.getFloatingSpeciesAmounts().tolist(), r.getCurrentSBML()
    network = tpa.load(r)
    assert network.parameters["koff"] == 2 / 3
    assert network.initial.tolist() == [1, 0, 0]
    assert (r.model.getFloatingSpeciesAmounts().tolist(), r.getCurrentSBML()) == (state, text)


def test_boundary_species_enzymes_and_compartments():
    r = runner(DIMERS)
    r["[F]"], r["[E]"], r["c"] = 4, 3, 4
    network = tpa.load(r)
    assert [network.parameters[name] for name in ("F", "E", "c")] == [2, 1.5, 4]
    assert network.initial.tolist() == [6, 0]
    assert network.propensities([6, 0])[0] == pytest.approx(r["bind"] * 5 / 6)


def test_an_initial_assignment_stays_live_unless_the_instance_differs():
    r = runner(DIMERS)
    assert tpa.load(r, parameters={"k": 4}).parameters["back"] == 8
    r["back"] = 7
    network = tpa.load(r, parameters={"k": 4})
    assert network.parameters["back"] == 7
    assert any("initial assignment" in note and "back = 7" in note for note in network.notes)


@pytest.mark.parametrize("simulated", [False, True])
@pytest.mark.parametrize(
    ("edit", "value", "total"), [("M", 9, 9), ("init(D)", 2, 10), ("N", 5, 10)]
)
def test_conserved_totals(edit, value, total, simulated):
    r = runner(DIMERS)
    r[edit] = value
    if simulated:
        r.simulate(0, 10, 3)
    assert tpa.load(r).initial @ [1, 2] == total
    assert tpa.load(r, system_size=10).initial @ [1, 2] == 10 * total


def test_a_total_that_was_not_edited_still_follows_its_parameter():
    r = runner(DIMERS)
    r.simulate(0, 10, 3)
    assert tpa.load(r, parameters={"N": 4}).initial.tolist() == [8, 0]
    with pytest.raises(tpa.ModelError, match="N cannot be varied"):
        reduce_network(tpa.load(r), ["N"])


def test_after_a_steady_state_with_conserved_moieties():
    r = runner(DIMERS)
    r.conservedMoietyAnalysis = True
    r["k"] = 3
    r.steadyState()
    network = tpa.load(r)
    assert (network.parameters["k"], network.initial.tolist()) == (3, [6, 0])


def test_a_fixed_species_takes_its_edit():
    r = runner("S => P; S; P => ; P; S = 1; P = 0")
    r["S"] = 5
    assert tpa.load(r, fixed=["S"]).parameters["S"] == 5


def test_edited_stoichiometry():
    r = runner("burst: => n P; 1; n = 3; lose: P => Q; P; P = 0; Q = 0")
    r["n"] = 5
    r["stoich(Q,lose)"] = 2
    r["P"] = 1
    network = tpa.load(r)
    assert (network.propensities([1, 0]) @ network.stoichiometry).tolist() == [r["P'"], r["Q'"]]
    assert network.stoichiometry[0].tolist() == [5, 0]


def test_an_added_reaction():
    r = runner("=> P; k; k = 1; P = 0")
    r["k"] = 4
    r.addReaction("decay", ["P"], [], "2*P", True)
    assert tpa.load(r).propensities([3]).tolist() == [r["k"], 6]


def test_a_compartment_that_moves_in_a_simulation():
    text = """compartment c; c := 1 + N; substanceOnly species N in c = 1
    species P in c = 3, $F in c = 5; => N; F; P => ; P"""
    r = runner(text)
    r.simulate(0, 1, 3)
    assert tpa.load(r).to_json() == tpa.load(text).to_json()


def test_a_parameter_called_time():
    text = antimony_to_sbml("=> P; tau; tau = 3").replace("tau", "time")
    assert tpa.load(roadrunner.RoadRunner(text)).parameters["time"] == 3


def test_an_empty_instance():
    with pytest.raises(tpa.ModelError, match="holds no model"):
        tpa.load(roadrunner.RoadRunner())


SCRIPT = """
import {}
import sbml_tpa as tpa, tellurium as te, libsbml
r = te.loada(tpa.example("schlogl"))
r.k3 = 2000
document = libsbml.readSBMLFromString(r.getCurrentSBML())
for source in (r, document, document.getModel()):
    assert tpa.load(source).propensities([10]).tolist() == [2.5e-4 * 720, 0.18 * 90, 2000, 375]
try:
    tpa.load(libsbml.readSBMLFromString(r.getSBML()[:900]))
except tpa.ModelError as error:
    print(error)
"""


@pytest.mark.parametrize(
    "order",
    [
        "libsbml, tellurium",
        pytest.param("tellurium, libsbml", marks=pytest.mark.slow),
        pytest.param("sbml_tpa.adapters.load, libsbml", marks=pytest.mark.slow),
    ],
)
def test_any_order_of_imports(order):
    done = subprocess.run(
        [sys.executable, "-c", SCRIPT.format(order)], capture_output=True, text=True
    )
    assert "could not read" in done.stdout, done.stderr


def test_antimony_needs_no_tellurium():
    script = (
        "import sys, sbml_tpa as tpa; tpa.load(tpa.example('telegraph'));"
        "assert not {'tellurium', 'roadrunner', 'libsbml', 'matplotlib'} & set(sys.modules)"
    )
    subprocess.run([sys.executable, "-c", script], check=True)


@pytest.mark.parametrize("species", ["A", "B"])
@pytest.mark.parametrize("value", [-3, 0, 2])
def test_an_edited_stoichiometry_keeps_its_sign(species, value):
    r = runner("J: A => B; 5; => A + B; 1; A = 9; B = 9")
    r[f"stoich({species},J)"] = value
    with warnings.catch_warnings(action="ignore"):  # the law is not zero without the reactants
        network = tpa.load(r)
    assert (network.propensities([9, 9]) @ network.stoichiometry).tolist() == [r["A'"], r["B'"]]
