"""`solve` warns where `system_size` leaves next to no molecules."""

import re
import warnings

import pytest

import sbml_tpa as tpa

TELEGRAPH = "Off -> On; Off - On; On => On + M; k*On; M => ; M; k = 1; Off = 1"
NANOMOLAR = "unit substance = 1e-9 mole; => P; 0.4; P => ; P"

pytestmark = pytest.mark.filterwarnings("error::sbml_tpa.ModelWarning")


def quietly_loaded(source, **options):
    with warnings.catch_warnings(action="ignore"):
        return tpa.load(source, **options)


@pytest.mark.parametrize("model", ["=> P; 0.3; P => ; P; P = 0.1", NANOMOLAR])
def test_concentrations_that_come_to_a_molecule(model):
    with pytest.warns(tpa.ModelWarning, match="concentrations.*system_size=[23]00"):
        tpa.solve(model)
    assert tpa.solve(tpa.load(model, system_size=100)).at().mean("P") > 29


def test_a_published_model_in_concentrations(shared):
    network = quietly_loaded(shared / "biomodels/BIOMD0000000005.xml")
    with warnings.catch_warnings(record=True) as caught:
        warnings.simplefilter("always")
        tpa.solve(network)
    assert any("concentrations, and at system_size=1" in str(w.message) for w in caught)


@pytest.mark.parametrize(
    "model",
    [
        TELEGRAPH,
        "=> P; 0.01; P => ; P",
        "=> P; 50; P => ; P; P = 0.5",
        "substanceOnly species Off, On, M; " + TELEGRAPH + "/2; On = 0.5; M = 0.5",
    ],
)
def test_models_in_counts_get_no_warning(model):
    assert tpa.solve(model).report.error <= 1e-3


def test_the_ranges_count():
    solution = tpa.solve("=> P; k; P => ; P; P = 0.1; k = 0.1", {"k": (0.1, 12)})
    assert solution.mean("P")(k=10) == pytest.approx(10, rel=1e-2)


@pytest.mark.parametrize(
    ("model", "size", "message"),
    [
        (TELEGRAPH + "; M = 900", 0.1, "zero copies of Off.*system_size=1 "),
        (
            "X => 2 X; X; 2 X => X; X^2/500; X = 0.2; => Y; 9; Y => ; Y",
            1,
            "zero copies of X.*system_size=5 ",
        ),
    ],
)
def test_a_gene_that_rounds_to_zero_copies(model, size, message):
    network = quietly_loaded(model, system_size=size)
    with warnings.catch_warnings(record=True) as caught:
        warnings.simplefilter("always")
        tpa.solve(network)
    assert re.search(message, " ".join(str(w.message) for w in caught))
