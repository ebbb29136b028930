"""Every script in examples/ runs, and leaves its picture."""

import runpy
import sys
from pathlib import Path

import matplotlib.pyplot as plt
import pytest

EXAMPLES = Path(__file__).resolve().parents[1] / "examples"
SCRIPTS = [EXAMPLES / "demo.py", *sorted(EXAMPLES.glob("figure_*.py"))]


@pytest.fixture(scope="module")
def folder(tmp_path_factory):
    """One folder for all, so that scripts share the solutions that they save."""
    return tmp_path_factory.mktemp("examples")


@pytest.mark.parametrize("script", SCRIPTS, ids=lambda script: script.stem)
def test_a_script_draws_its_figure(script, folder, monkeypatch):
    quick = ["--quick"] if "quick" in script.read_text("utf-8") else []
    monkeypatch.chdir(folder)
    monkeypatch.syspath_prepend(EXAMPLES)
    monkeypatch.setattr(sys, "argv", [str(script), *quick])
    runpy.run_path(str(script), run_name="__main__")
    plt.close("all")
    (picture,) = (folder / "output").glob(f"{script.stem}*.png")
    assert plt.imread(picture).std() > 0.05
