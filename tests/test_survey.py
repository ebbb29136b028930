"""The survey's checks tell a right answer from a wrong one."""

from dataclasses import replace

import pytest

import sbml_tpa as tpa
from benchmarks import survey, survey_checks
from sbml_tpa.network.reduction import reduce_network
from sbml_tpa.results.layouts.train import TrainLayout

pytestmark = pytest.mark.filterwarnings("ignore::sbml_tpa.ModelWarning")

BIRTH_DEATH = "=> P; k; P => ; P; P = 0; k = 20"
# The allele is lost or takes over, with a chance of each that depends on the start.
DRIFT = "A => B; A*B; B => A; k*A*B/20; A = 7; B = 3; k = 20"


@pytest.mark.parametrize(
    ("model", "peer"),
    [
        (BIRTH_DEATH, "lattice"),
        (DRIFT, "lattice"),
        pytest.param(BIRTH_DEATH, "simulation", marks=pytest.mark.slow),
    ],
)
def test_another_models_answer_is_caught(model, peer, monkeypatch):
    if peer == "simulation":
        monkeypatch.setattr(survey_checks, "MAX_STATES", 0)
        monkeypatch.setattr(survey_checks, "EVENTS", (1e5, 1e6))
    solution = tpa.solve(model)
    other = reduce_network(tpa.load(model, parameters={"k": 21}))
    wrong = replace(solution, layout=TrainLayout(replace(solution.joint, system=other)))
    verdicts = [survey_checks.check(each, 1e-3, absorbed=False) for each in (solution, wrong)]
    assert [(verdict.peer, verdict.agrees) for verdict in verdicts] == [(peer, True), (peer, False)]


@pytest.mark.parametrize(
    ("model", "outcome"),
    [
        ("=> P; 0.5; P => ; P", "solved"),
        ("P => ; P; P = 9", "at rest"),
        ("=> P; 1", "grows"),
        ("=> 0.5 P; 1", "not loaded"),
    ],
)
def test_each_model_gets_an_outcome(tmp_path, model, outcome):
    (tmp_path / "model").write_text(model)
    row = survey.survey_model(str(tmp_path / "model"), 600, 1e-3)
    assert row["outcome"] == outcome
    assert f"| {outcome} | 1 |" in survey.table([row])
