"""The tutorial notebook runs in a real kernel, and shows what its text says."""

from pathlib import Path

import nbformat
from nbclient import NotebookClient

NOTEBOOK = Path(__file__).resolve().parents[1] / "examples" / "tutorial.ipynb"
CLAIMS = """
assert not ode.unique and fit.unique
assert all(low < truth[name] < high for name, (low, high) in fit.intervals.items())
assert (ranks.deterministic.rank, ranks.mean_only.rank, ranks.stochastic.rank) == (1, 1, 3)
assert belief.sample(500, seed=0).corr().loc["koff", "ksyn"] > 0.8
assert r.kon == fit.parameters["kon"]
"""


def test_the_tutorial(tmp_path, monkeypatch):
    monkeypatch.delenv("MPLBACKEND", raising=False)
    monkeypatch.setenv("IPYTHONDIR", str(tmp_path))
    notebook = nbformat.read(NOTEBOOK, as_version=4)
    notebook.cells.append(nbformat.v4.new_code_cell(CLAIMS))
    NotebookClient(notebook, timeout=600, resources={"metadata": {"path": tmp_path}}).execute()
    outputs = [output for cell in notebook.cells for output in cell.get("outputs", [])]
    assert sum("image/png" in output.get("data", {}) for output in outputs) == 2
