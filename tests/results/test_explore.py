"""Sliders move the picture, in a real kernel too, and nothing is solved again."""

import sys
from xml.etree import ElementTree

import nbformat
import numpy as np
import pytest
from nbclient import NotebookClient

import sbml_tpa as tpa
from sbml_tpa.solvers.driver import Driver

MODEL = "=> X; G*a; X => ; X; => Y; b; Y => ; Y; X = 0; Y = 0; G = 1; a = 30; b = 4"
CELL = f"""
import sbml_tpa as tpa
view = tpa.solve({MODEL!r}, {{"b": (2, 9)}}).explore("Y")
view
"""


def texts(view):
    return [each.text for each in ElementTree.fromstring(bytes(view.children[-1].value)).iter()]


def test_each_kind_of_slider_moves_the_marginals(monkeypatch):
    vary = {"a": tpa.LogRange(1, 1e5), "G": tpa.Values([1, 3]), "b": (2, 9)}
    solution = tpa.solve(MODEL, vary, equation="lna")
    monkeypatch.setattr(Driver, "solve", lambda _: pytest.fail("It solved again."))
    view = solution.explore()
    a, copies, b = view.children[:3]
    assert [each.description for each in (a, copies, b)] == ["a", "G", "b"]
    assert {"30 ± 5.48", "4 ± 2", "X (molecules)"} <= set(texts(view))
    a.value, copies.value, b.value = 300, 3, 9
    assert {"900 ± 30", "9 ± 3"} <= set(texts(view))
    a.value = 1e5
    _, curve, *_ = ElementTree.fromstring(bytes(view.children[-1].value)).findall(".//{*}polyline")
    points = np.array([pair.split(",") for pair in curve.get("points").split()], dtype=float)
    assert np.ptp(points, axis=0).min() > 100, "the axes follow the distribution"


def test_a_name_stays_text_and_many_species_can_be_chosen():
    steps = "; ".join(f"X{i} => X{i + 1}; X{i}; X{i + 1} = 0" for i in range(7))
    model = f'=> X0; 9; X0 = 0; {steps}; X7 => ; X7; X7 is "<"'
    view = tpa.solve(model, equation="lna").explore()
    view.children[0].index = [7]
    assert "< (molecules)" in texts(view)


def test_a_missing_extra_is_named(monkeypatch):
    monkeypatch.setitem(sys.modules, "ipywidgets", None)
    with pytest.raises(tpa.TpaError, match="needs ipywidgets"):
        tpa.solve(MODEL).explore()


def test_in_a_notebook(tmp_path, monkeypatch):
    monkeypatch.setenv("IPYTHONDIR", str(tmp_path))
    move = "view.children[0].value = 9\nassert '9 ± 3' in bytes(view.children[-1].value).decode()"
    notebook = nbformat.v4.new_notebook(cells=list(map(nbformat.v4.new_code_cell, (CELL, move))))
    NotebookClient(notebook, timeout=600, resources={"metadata": {"path": tmp_path}}).execute()
    (output,) = notebook.cells[0].outputs
    assert "application/vnd.jupyter.widget-view+json" in output["data"]
