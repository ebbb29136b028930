import json

import numpy as np
import pandas as pd
import pytest

from sbml_tpa import cli

MODEL = "=> X; k*dose\nX => ; X\nX = 0; k = 10; dose = 1"
DOSES = np.resize([0.5, 1.0], 100)
COUNTS = np.random.default_rng(0).poisson(12 * DOSES)


@pytest.fixture
def run(tmp_path, capsys, monkeypatch):
    monkeypatch.chdir(tmp_path)
    (tmp_path / "model.ant").write_text(MODEL)
    pd.DataFrame({"X": COUNTS}).to_csv("cells.csv", index=False)
    pd.DataFrame({"spots": COUNTS, "aTc": DOSES}).to_csv("named.csv", sep=";", decimal=",")

    def run(line):
        code = cli.main(["fit", "model.ant", *line.split()])
        return code, *capsys.readouterr()

    return run


def test_text_and_plot(run, tmp_path):
    code, out, err = run("cells.csv --vary k=2:30 --plot fit.png")
    assert (code, err) == (0, "")
    assert "Maximum-likelihood fit to 100 cells" in out and "95% interval" in out
    assert (tmp_path / "fit.png").read_bytes().startswith(b"\x89PNG")


def test_json_with_mapped_columns_a_dose_and_capture(run):
    options = "--column spots=X --column aTc=dose --capture 0.5 --json"
    found = json.loads(run(f"named.csv --vary k=2:40 --vary dose=0.5:1 {options}")[1])
    assert found["parameters"] == pytest.approx({"k": 2 * COUNTS.sum() / DOSES.sum()}, rel=1e-4)
    low, high = found["intervals"]["k"]
    assert low < 24 < high and found["aic"] == pytest.approx(2 - 2 * found["log_likelihood"])


@pytest.mark.parametrize("objective", ["ode", "moments --order 2 --weights 1,0 --central"])
def test_the_other_objectives(run, objective):
    found = json.loads(run(f"cells.csv --vary k=2:30 --json --objective {objective}")[1])
    assert found["parameters"]["k"] == pytest.approx(COUNTS.mean())


def test_a_time_course_of_groups_with_its_test_and_a_profile(run):
    times, strains = np.resize([0.5, 1, 3], 300), np.repeat(["a", "b"], 150)
    counts = np.random.default_rng(1).poisson(np.where(strains == "a", 6, 12) * -np.expm1(-times))
    counts += np.random.default_rng(2).binomial(5, np.exp(-times))
    pd.DataFrame({"hours": times, "X": counts, "strain": strains}).to_csv("course.csv")
    columns = "--column X --column hours=time --start X=5 --by strain --separate k"
    found = json.loads(
        run(f"course.csv --vary k=2:30 {columns} --goodness --profile k[b]/k[a] --json")[1]
    )
    assert [row["k"] for row in found["groups"]] == pytest.approx([6, 12], rel=0.1)
    low, high = found["profiles"]["k[b]/k[a]"]["interval"]
    assert low < 2 < high and found["goodness"]["p_value"] > 0.01


def test_a_measured_value(run):
    pd.DataFrame({"GFP": np.random.default_rng(3).normal(2.5 * COUNTS, 0.2)}).to_csv("glow.csv")
    options = "--vary k=2:30 --vary gain=2.4:2.6 --observe GFP=Normal(gain*max(X,0),0.2) --json"
    found = json.loads(run(f"glow.csv {options} --no-intervals")[1])
    assert found["parameters"] == pytest.approx({"k": COUNTS.mean(), "gain": 2.5}, rel=5e-3)
    assert found["intervals"] == {}


def test_a_warning_is_said_once(run):
    code, out, err = run("cells.csv --vary k=2:5")
    assert code == 0 and (out + err).count("k on the upper edge") == 1


@pytest.mark.parametrize(
    ("line", "message"),
    [
        ("absent.csv", "no such file"),
        ("named.csv", "--column"),
        ("named.csv --column spots=Y", "no species or parameter 'Y'"),
        ("named.csv --column dots=X", "no column 'dots'"),
        ("named.csv --column aTc=X", "row 2, column 'aTc'"),
        ("cells.csv --capture most", "no column 'most'"),
        ("cells.csv --at k=99", "outside its range"),
    ],
)
def test_bad_input_gets_one_line(run, line, message):
    code, out, err = run(f"{line} --vary k=2:30")
    assert (code, out) == (2, "") and message in err and err.count("\n") == 1
