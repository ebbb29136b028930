"""`sbml-tpa bifurcation` and `sbml-tpa identifiability`, as a user types them."""

import json

import pytest

import sbml_tpa as tpa
from sbml_tpa.cli import main

FOLDS = pytest.approx([1756.7237, 2419.2763], 1e-7)


@pytest.fixture(scope="module")
def saved(tmp_path_factory):
    path = tmp_path_factory.mktemp("solutions") / "schlogl.tpa"
    tpa.solve(tpa.example("schlogl"), vary={"k1": (2.45e-4, 2.55e-4), "k3": (1500, 2700)}).save(
        path
    )
    return str(path)


def answer(capsys, *arguments):
    assert main([*map(str, arguments), "--json"]) == 0
    return json.loads(capsys.readouterr().out)


def values(part):
    return [point["value"] for point in part["points"]]


def test_bifurcation_of_a_saved_solution(saved, capsys, tmp_path):
    data = answer(capsys, "bifurcation", saved, "-p", "k3", "--plot", tmp_path / "diagram.png")
    assert values(data["deterministic"]) == FOLDS
    assert values(data["stochastic"]) == pytest.approx([2082.5, 2442.5], 3e-3)
    assert (tmp_path / "diagram.png").read_bytes().startswith(b"\x89PNG")


def test_bifurcation_solves_a_model_and_reads_as_text(capsys):
    assert main(["bifurcation", "example:schlogl", "--vary", "k3=1500:2700"]) == 0
    text = capsys.readouterr().out
    assert "1756.7237" in text and "1 mode to 2 modes in X" in text


def test_the_odes_diagram_alone(saved, capsys):
    for source in (["example:schlogl", "--vary", "k3=1500:2700:log"], [saved, "-p", "k3"]):
        data = answer(capsys, "bifurcation", *source, "--ode")
        assert values(data["deterministic"]) == FOLDS and "stochastic" not in data


def test_identifiability_with_data(saved, capsys, tmp_path):
    cells, picture = tmp_path / "cells.csv", tmp_path / "landscapes.svg"
    tpa.read_solution(saved).at().sample(200, seed=0).to_csv(cells, index=False)
    data = answer(capsys, "identifiability", saved, "--data", cells, "--plot", picture)
    assert [data[name]["rank"] for name in ("deterministic", "mean_only", "stochastic")] == [
        1,
        1,
        2,
    ]
    assert "<svg" in picture.read_text()
    assert main(["identifiability", saved]) == 0
    assert "k1 and k3 are determined" in capsys.readouterr().out


@pytest.mark.parametrize(
    ("line", "message"),
    [
        ("bifurcation example:schlogl", "--vary"),
        ("bifurcation SAVED", "Name one of k1, k3"),
        ("bifurcation SAVED -p k2", "k2 is not varied"),
        ("bifurcation SAVED -p k3 --species Y", "no species 'Y'"),
        ("bifurcation example:schlogl --ode --vary k9=1:2", "no parameter 'k9'"),
        ("identifiability example:schlogl", "--vary"),
        ("identifiability SAVED -p k2", "'k2' is not a varied"),
        ("identifiability SAVED --data absent.csv", "absent.csv"),
    ],
)
def test_bad_input_is_one_line(saved, capsys, line, message):
    assert main([saved if word == "SAVED" else word for word in line.split()]) == 2
    (error,) = capsys.readouterr().err.splitlines()
    assert message in error
