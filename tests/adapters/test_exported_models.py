"""Models as other tools write them: each file in user_files, and others of its kind."""

import warnings
import zipfile
from pathlib import Path

import numpy as np
import pytest
from scipy import stats

import sbml_tpa as tpa

FILES = Path(__file__).parent / "user_files"
BIRTH_DEATH = "=> X; 12; X => ; 2*X; X = 0; "

pytestmark = pytest.mark.filterwarnings("error::sbml_tpa.ModelWarning")


def text_of(name):
    return (FILES / name).read_text()


def assert_poisson(source, species, mean):
    p = tpa.solve(source, tol=1e-6).at().marginal(species)
    assert p.values == pytest.approx(stats.poisson.pmf(p[species].values, mean), abs=1e-6)


@pytest.mark.parametrize(
    ("file", "species"),
    [
        ("no_stoichiometry.xml", "__s0"),
        ("negative_roundoff.xml", "X"),
        ("empty_set.xml", "X"),
        ("unused_clock.ant", "X"),
    ],
)
def test_files_that_are_poisson(file, species):
    assert_poisson(FILES / file, species, 6)


def test_each_reference_without_a_stoichiometry_counts_one():
    one = '<speciesReference species="__s0" constant="true"/>'
    named = one.replace("species=", 'id="copy" species=')
    network = tpa.load(text_of("no_stoichiometry.xml").replace(one, one * 2 + named, 1))
    assert network.stoichiometry.tolist() == [[3], [-1]]


def test_a_gene_that_was_saved_in_thirds():
    assert tpa.solve(FILES / "exported_state.xml").at().mean("M") == pytest.approx(6, rel=1e-3)


@pytest.mark.parametrize(
    ("model", "totals"),
    [
        ("A -> B; A - B; A = 0.5; B = 0.5", {(1, 1): 1}),
        ("A -> B; A - B; B -> C; B - C; A = 0.666667; B = 0.666667; C = 0.666667", {(1, 1, 1): 2}),
        ("2 M -> D; M^2 - D; M = 2.2; D = 2.4", {(1, 2): 7}),
        ("G + R -> C; G*R - C; G = 0.5; R = 9.5; C = 0.5", {(1, 0, 1): 1, (0, 1, 1): 10}),
        ("A -> B; A - B; A = n/2; B = n/2; n = 3", {(1, 1): 3}),
    ],
)
def test_whole_totals_are_kept(model, totals):
    network = tpa.load(model)
    assert {weights: network.initial @ weights for weights in totals} == totals


def test_a_state_that_tellurium_exports():
    import tellurium as te

    runner = te.loada("A => B; A; B => C; B; C => A; C; Pulse => ; 9*Pulse; A = 1; Pulse = 50")
    runner.simulate(0, 500, 11)
    network = tpa.load(runner.getCurrentSBML())
    assert sorted(network.initial[:3]) == [0, 0, 1] and network.initial[3] == 0


def test_a_rounding_error_below_zero():
    network = tpa.load(BIRTH_DEATH + "species E; X => ; E*X; E = -3e-12; S => X; S; S = -1e-10")
    assert network.parameters["E"] == 0 and not network.initial.any()
    assert tpa.load("S => ; S; S = -2e-14", system_size=1e15).initial.tolist() == [0]
    assert tpa.load("S => ; S; S = a - b - c; a = 0.3; b = 0.1; c = 0.2").initial.tolist() == [0]
    with pytest.raises(tpa.ModelError, match="S starts at -0.2"):
        tpa.load("S => P; S; S = -0.2; P = 1e9")


@pytest.mark.parametrize(
    "model",
    [
        "src => X; 12; X => src; 2*X; src = 0; src.sboTerm = 291",
        "src => X; 12*src; X => ; 2*X; src = 1; src.sboTerm = 291",
        "EmptySet => X; 12; X => EmptySet; 2*X",
        's1 => X; 12; X => ; 2*X; s1 is "empty set"',
    ],
)
def test_the_empty_set_never_runs_out(model):
    assert_poisson(model, "X", 6)


def test_an_unmarked_source_is_advised_to_be_fixed():
    with pytest.warns(tpa.ModelWarning, match=r"fixed=\['src'\]"):
        tpa.load("src => X; 12; X => ; 2*X; src = 0")


@pytest.mark.parametrize(
    "model",
    [
        FILES / "negative_law.ant",
        "X => ; -12; X => ; 2*X; X = 0",
        "X => $S; -(k*S); X => ; 2*X; S = 3; k = 4",
    ],
)
def test_a_negated_law_runs_backward(model):
    with pytest.warns(tpa.ModelWarning, match="law is negative"):
        assert_poisson(model, "X", 6)


@pytest.mark.parametrize("start", [0, 5])
@pytest.mark.parametrize(
    "model",
    [
        "J: X => ; k; X => ; 2*X; k = -12",
        "J: X => ; X - 12; X => ; X",
        "J: X => ; X - 0.5; => X; 1",
        "J: X => ; X - 0.5; => Y; 3; Y => ; Y",
    ],
)
def test_a_law_that_is_negative_without_its_reactant_is_refused(model, start):
    with warnings.catch_warnings(action="ignore"), pytest.raises(tpa.ModelError, match="J is neg"):
        tpa.solve(f"{model}; X = {start}")


def test_a_law_that_is_negative_out_of_reach_is_kept():
    with pytest.warns(tpa.ModelWarning, match="cannot fire"):
        p = tpa.solve("X => ; 2*(X - 3); => X; 12; X = 3", tol=1e-6).at()
    assert (p.mean("X"), p.variance("X")) == pytest.approx((9, 6), rel=1e-4)


@pytest.mark.parametrize(
    ("model", "words"),
    [
        (FILES / "keyword_species.ant", "line 1.*'DNA' is a reserved word"),
        (BIRTH_DEATH + "\ngene => gene + X; gene", "line 2.*'gene' is"),
        (BIRTH_DEATH + "\nspecies operator, Y", "'operator' is"),
        ("reaction: => X; 1", "'reaction' is"),
        ("=> X; 2*pi*in\nX => ; X", "line 1.*'in' is"),
        ("gamma => ; 2*gamma", "'gamma' is"),
        ("model m()\n  DNA + operator => X; exp(1) // a gene\nend", "'DNA' and 'operator' are"),
    ],
)
def test_reserved_words_are_named(model, words):
    with pytest.raises(tpa.ModelError, match=words):
        tpa.load(model)


def test_other_syntax_errors_blame_no_word():
    with pytest.raises(tpa.ModelError, match="syntax error"):
        tpa.load("species X Y Z\n=> X; exp(1)")


@pytest.mark.parametrize(
    "clock",
    [
        "t' = 1; t = 0",
        "species clock; clock' = 1; clock = 0",
        "hours := time/60; days := hours/24; rate := X/hours",
        "auc' = X; auc = 0; average := auc/time",
        "compartment V; V := 1 + time; species $S in V; S = 1; shown := S",
        "ramp := 6 + time; => Y; 1; Y => ; Y; Y = ramp",
    ],
)
def test_what_follows_time_is_left_out_if_no_rate_needs_it(clock):
    network = tpa.load(BIRTH_DEATH + clock)
    assert any("change with time" in note for note in network.notes)
    assert_poisson(network, "X", 6)


@pytest.mark.parametrize(
    "clock",
    [
        "t' = 1; t = 0; k := 1 + t; => X; k",
        "a := time; b := a; => X; b",
        "compartment V; V := 1 + time; species Y in V; Y => ; Y",
        "n := 1 + floor(time); => n X; 1",
    ],
)
def test_a_clock_that_a_rate_needs_is_refused_at_rest(clock):
    with pytest.raises(tpa.ModelError, match="never settles.*time=|stoichiometry of X"):
        tpa.solve(BIRTH_DEATH + clock)


def test_parameters_set_where_a_species_starts():
    model = "compartment c = 2; species E in c; E + S -> C; E*S - C; C => E; C; => S; 1; E = 1"
    for source in (model, tpa.load(model)):
        network = tpa.load(source, parameters={"E": 5})
        assert network.initial[network.species.index("E")] == 10
        assert "E + C = 10 is conserved." in network.notes
    network = tpa.load("A -> B; A - B; A = 1; B = 2*A", parameters={"A": 3}, system_size=10)
    assert network.initial.tolist() == [30, 60]
    with pytest.raises(tpa.ModelError, match=r"load\(model, parameters"):
        tpa.load(network, parameters={"A": 1})


@pytest.mark.parametrize(
    ("content", "message"),
    [
        (
            '<?xml version="1.0"?>\n<!-- generated with COPASI 4.40 -->\n<?oxygen type="xml"?>\n'
            '<COPASI xmlns="http://www.copasi.org/static/schema"><Model/></COPASI>',
            "COPASI file.*Export SBML",
        ),
        ('<sedML xmlns="http://sed-ml.org/"/>', "SED-ML"),
        ('<model xmlns="http://www.cellml.org/cellml/1.1#"/>', "CellML"),
        (
            "format_version: 1\nparameter_file: p.tsv\nproblems:\n- sbml_files:\n  - m.xml",
            "PEtab problem.*sbml_files",
        ),
        ("format_version: 2.0.0\nmodel_files:\n  m:\n    location: m.xml\n", "PEtab"),
        ("begin model\nbegin parameters\n k 1\nend parameters\nend model", "BioNetGen.*writeSBML"),
        ("from pysb import *\nModel()\n", "Python program"),
    ],
)
def test_other_formats_are_named(tmp_path, content, message):
    (path := tmp_path / "model.txt").write_text(content)
    with pytest.raises(tpa.ModelError, match=message):
        tpa.load(path)


def archive_with(tmp_path, changes, source="model.xml"):
    entry = '<content location="{}" format="http://identifiers.org/combine.specifications/{}"/>'
    entries = entry.format("model.xml", "sbml") + entry.format("./run.xml", "sed-ml")
    with zipfile.ZipFile(path := tmp_path / "model.omex", "w") as archive:
        archive.writestr("manifest.xml", f"<omexManifest>{entries}</omexManifest>")
        archive.writestr("model.xml", text_of("empty_set.xml"))
        archive.writestr(
            "run.xml",
            f'<sedML xmlns="http://sed-ml.org/"><listOfModels><model id="m" source="{source}">'
            f"<listOfChanges>{changes}</listOfChanges></model></listOfModels></sedML>",
        )
    return path


def test_changes_in_sedml_are_reported(tmp_path):
    target = "/sbml:sbml/sbml:model/sbml:listOfParameters/sbml:parameter[@id='k']/@value"
    change = f'<changeAttribute target="{target}" newValue="30"/>'
    with pytest.warns(tpa.ModelWarning, match="run.xml changes the model.*k = 30.*parameters="):
        network = tpa.load(archive_with(tmp_path, change))
    assert network.parameters["k"] == 12 and "k = 30" in network.notes[0]
    for path in (archive_with(tmp_path, ""), archive_with(tmp_path, change, "other.xml")):
        assert not any("SED-ML" in note for note in tpa.load(path).notes)
    assert "cannot be read" in tpa.load(archive_with(tmp_path, "<broken")).notes[0]


def test_a_substance_only_amount_is_not_scaled_by_its_compartment():
    network = tpa.load("compartment c = 3; substanceOnly species S in c; S => ; S; S = 5")
    np.testing.assert_array_equal(network.initial, [5])
