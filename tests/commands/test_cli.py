import json
import subprocess
import sys

import pytest
from scipy import stats

import sbml_tpa as tpa
from sbml_tpa.cli import main
from tests.results import built
from tests.test_manual import ROOT

MODEL = "birth: => X; k\ndeath: X => ; d*X\nX = 0; k = 10; d = 1\n"


@pytest.fixture(autouse=True)
def folder(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    (tmp_path / "model.ant").write_text(MODEL)
    built.mixed().save("mixed.tpa")
    (tmp_path / "cut.bin").write_bytes((tmp_path / "mixed.tpa").read_bytes()[:999])
    return tmp_path


def test_help_imports_nothing_heavy():
    script = (
        "import sys, sbml_tpa.cli\n"
        "text = sbml_tpa.cli.build_parser().format_help()\n"
        "print(text, {'numpy', 'scipy', 'libsbml', 'matplotlib', 'pandas'} & set(sys.modules))"
    )
    output = subprocess.check_output([sys.executable, "-c", script], text=True)
    assert output.endswith("set()\n")
    for name in ("inspect", "solve", "fit", "bifurcation", "identifiability", "plot"):
        assert f"\n    {name}" in output


def test_solve_saves_and_reports(capsys, folder):
    line = "solve model.ant --vary k=5:20:log --set d=2 --tol 1e-5 -o out.tpa --json --plot p.png"
    assert main(line.split()) == 0
    data = json.loads(capsys.readouterr().out)
    assert data["parameters"] == {"k": {"low": 5, "high": 20, "log": True}}
    assert data["error"] <= 1e-5 and data["mean"]["X"] == pytest.approx(5, rel=1e-4)
    marginal = tpa.read_solution("out.tpa").at(k=16).marginal("X")
    assert abs(marginal - stats.poisson.pmf(marginal["X"], 8)).sum() <= 1e-5
    assert (folder / "p.png").read_bytes().startswith(b"\x89PNG")


def test_a_diverging_ode_leaves_the_json_alone(folder):
    """In a process of its own, as Fortran writes past `sys.stdout`, and only at exit."""
    (folder / "runaway.ant").write_text("=> X; 1 + X^3; X => ; X; X = 5")
    command = [sys.executable, "-m", "sbml_tpa.cli", "inspect", folder / "runaway.ant", "--json"]
    assert "species" in json.loads(subprocess.check_output(command, cwd=ROOT))


def test_solve_describes_a_saved_solution(capsys):
    assert main(["solve", "mixed.tpa"]) == 0
    assert repr(built.mixed()) in capsys.readouterr().out


def test_workers_give_the_local_result(capsys):
    means = []
    for workers in ("1", "2"):
        assert (
            main(f"solve example:telegraph --vary kon=1:2 --json --workers {workers}".split()) == 0
        )
        means.append(json.loads(capsys.readouterr().out)["mean"])
    assert means[1] == pytest.approx(means[0], rel=1e-9)


def test_an_unconverged_solve_keeps_its_best_result_under_another_name(capsys, folder, monkeypatch):
    def fail(*arguments, **options):
        raise tpa.ConvergenceError("Raise tol.", built.mixed())

    monkeypatch.setattr("sbml_tpa.solvers.solve.solve", fail)
    assert main(["solve", "model.ant", "-o", "out.tpa"]) == 2
    assert "Raise tol. The best result so far is in out.unconverged.tpa" in capsys.readouterr().err
    assert not (folder / "out.tpa").exists()
    assert tpa.read_solution("out.unconverged.tpa").report == built.mixed().report


@pytest.mark.parametrize(
    ("options", "text"),
    [
        ("--species A [D] --at a=1.2", "a=1.2, b=2, c=3"),
        ("--variance D --over b", "variance(D)"),
        ("--probability A=:2 --probability D=4: --at c=2", "P(A ≤ 2, D ≥ 4)"),
        ("--probability A>2*B --at c=2", "P(A&gt;2*B)"),
        ("--probability A==B --probability D=4: --at c=2", "P((A==B) &amp;&amp; (D &gt;= 4))"),
    ],
)
def test_plot_draws_what_is_asked(options, text, folder):
    assert main(f"plot mixed.tpa -o out.svg {options}".split()) == 0
    assert text in (folder / "out.svg").read_text(encoding="utf-8")


@pytest.mark.parametrize(
    ("line", "message"),
    [
        ("", "required: COMMAND"),
        ("slove", "invalid choice"),
        ("solve missing.xml", "missing.xml"),
        ("solve example:schlögl", "schlogl"),
        ("solve model.ant --vary k", "write it like k1=0.5:2"),
        ("solve model.ant --vary k=1:2 --vary k=2:3", "k is given twice"),
        ("solve model.ant --vary kk=1:2", "Did you mean 'k'"),
        ("solve model.ant --vary k=2:1", "range of k is reversed"),
        ("solve model.ant --set k=many", "write it like k1=0.5"),
        ("solve model.ant --tol 0", "tol"),
        ("solve model.ant --workers 0", "at least 1"),
        ("solve model.ant -o nowhere/out.tpa", "folder of nowhere/out.tpa does not exist"),
        ("solve model.ant -o model.ant", "model.ant is the input"),
        ("solve model.ant --plot out.doc", "out.doc must end in"),
        ("solve mixed.tpa --vary a=1:2", "--vary cannot apply"),
        ("plot cut.bin -o out.png", "cut.bin is damaged"),
        ("plot mixed.tpa -o out.png --at a=9", "a = 9 is outside"),
        ("plot mixed.tpa -o out.png --species Z", "no species 'Z'"),
        ("plot mixed.tpa -o out.png --over a", "--over goes with"),
    ],
)
def test_bad_input_is_one_line_and_exit_code_2(line, message, capsys, folder):
    before = {path: path.read_bytes() for path in folder.iterdir()}
    assert main(line.split()) == 2
    output, errors = capsys.readouterr()
    assert not output and errors.count("\n") == 1 and message in errors
    assert {path: path.read_bytes() for path in folder.iterdir()} == before
