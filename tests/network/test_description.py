"""What `inspect`, the repr and the notebook show of a network."""

import json

import pytest

import sbml_tpa as tpa
from sbml_tpa.cli import main
from sbml_tpa.dynamics.typical import typical_counts

pytestmark = pytest.mark.filterwarnings("ignore::sbml_tpa.ModelWarning")

MODEL = "J: 2 M -> D; k*M^2 - D; M = 0.3; D = 0; k = 10; $F => ; F; F = 1"


def test_inspect_shows_propensities_conservation_and_a_system_size(tmp_path, capsys):
    (tmp_path / "m").write_text(MODEL)
    assert main(["inspect", str(tmp_path / "m")]) == 0
    shown = capsys.readouterr().out
    for text in ("k*M*(M - 1)", "D => 2 M", "M + 2 D = 0", "is split", "system_size=1000"):
        assert text in shown

    assert main(["inspect", str(tmp_path / "m"), "--json", "--system-size", "1000"]) == 0
    data = json.loads(capsys.readouterr().out)
    assert data["conservation_laws"] == [{"weights": {"M": 1, "D": 2}, "total": 300}]
    assert data["typical_counts"]["M"] == pytest.approx([100, 100])
    assert data["suggested_system_size"] is None
    assert [reaction["id"] for reaction in data["reactions"]][:2] == ["J", "J_backward"]


def test_inspect_of_a_broken_model_is_one_line(tmp_path, capsys):
    (tmp_path / "m").write_text("=> P; (")
    assert main(["inspect", str(tmp_path / "m")]) == 2
    assert capsys.readouterr().err.count("\n") == 1


def test_typical_counts_span_every_stable_state():
    counts = typical_counts(tpa.load(tpa.example("schlogl"))).counts
    assert counts["X"] == pytest.approx((105.965, 403.588), abs=1e-3)


@pytest.mark.parametrize(
    ("model", "size"), [("=> P; 1e-9; P => ; P", 1e11), ("=> P; 1e9; P => ; P", 1e-7)]
)
def test_the_suggested_size_brings_counts_near_a_hundred(model, size):
    assert typical_counts(tpa.load(model)).suggested_size == size


@pytest.mark.parametrize("model", ["=> P; 1", "P => 2 P; P; P => ; P/2; P = 1"])
def test_growth_is_shown_and_not_raised(model):
    assert "without bound" in tpa.load(model)._repr_html_()


def test_a_name_stays_text():
    network = tpa.load('model m\n=> P; 3*(P < 4); P => ; P\nend\nm is "<script>"')
    assert "<script>" not in network._repr_html_()
    assert "3*(P &lt; 4)" in network._repr_html_()
    assert "<script>" in repr(network)
