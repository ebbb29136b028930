"""Curated BioModels load, with the drift that RoadRunner computes, or are refused by name."""

import re

import numpy as np
import pytest

import sbml_tpa as tpa
from sbml_tpa.adapters.network import Network

pytestmark = pytest.mark.filterwarnings("ignore::sbml_tpa.ModelWarning")


def assert_drift_of_roadrunner(path, system_size):
    import roadrunner

    network = tpa.load(path, kinetics="literal", system_size=system_size)
    runner = roadrunner.RoadRunner(str(path))
    random = np.random.default_rng(0)
    for counts in random.integers(5, 200, (5, len(network.species))):
        for name, count in zip(network.species, counts, strict=True):
            runner[name] = count / system_size
        expected = np.array([runner[f"{name}'"] for name in network.species]) * system_size
        rates = network.propensities(counts)
        scale = np.nan_to_num(abs(rates)) @ abs(network.stoichiometry)
        drift = rates @ network.stoichiometry
        if np.isfinite(expected).all():
            assert (abs(drift - expected) <= 1e-9 * scale).all(), (path.name, drift, expected)

    live = tpa.load(roadrunner.RoadRunner(str(path)), kinetics="literal", system_size=system_size)
    assert live.notes == network.notes
    assert live.parameters == network.parameters
    np.testing.assert_array_equal(live.initial, network.initial)


def test_nine_in_ten_load_and_the_rest_name_an_element(shared):
    paths = sorted((shared / "biomodels").glob("*.xml"))
    refused = 0
    for path in paths:
        try:
            network = tpa.load(path)
        except tpa.ModelError as error:
            refused += 1
            ids = re.findall(
                r'<(?:reaction|species|parameter) [^>]*?\bid="(\w+)"', path.read_text()
            )
            assert set(ids) & set(re.findall(r"\w+", str(error)))
        else:
            assert Network.from_json(network.to_json()).laws == network.laws
    assert refused <= len(paths) / 10


@pytest.mark.parametrize("number", [3, 12, 23, 507])
def test_drift_is_roadrunners(shared, number):
    assert_drift_of_roadrunner(shared / "biomodels" / f"BIOMD{number:010}.xml", 50)


@pytest.mark.slow
def test_drift_is_roadrunners_in_every_model(shared):
    for path in sorted((shared / "biomodels").glob("*.xml")):
        try:
            tpa.load(path)
        except tpa.ModelError:
            continue
        assert_drift_of_roadrunner(path, 1)
