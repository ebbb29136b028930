"""The clock, the memory guard and the progress bar of a solve."""

import subprocess
import sys

import numpy as np
import pytest
from scipy import sparse

from sbml_tpa.errors import ConvergenceError
from sbml_tpa.linalg.multifrontal import Dissection
from sbml_tpa.solvers import memory
from sbml_tpa.solvers.run import Run, map_tasks


def test_a_factorisation_obeys_the_deadline_of_the_run_around_it():
    matrix = sparse.diags_array([-1.0, 3.0, -1.0], offsets=[-1, 0, 1], shape=(500, 500))
    dissection = Dissection(matrix, np.arange(500))
    with pytest.raises(ConvergenceError, match="max_seconds"), Run(max_seconds=0):
        dissection.factor(matrix)
    assert matrix @ dissection.factor(matrix).solve(np.ones(500)) == pytest.approx(1)


def test_a_map_keeps_its_order_and_its_deadline():
    assert map_tasks(abs, iter([-3, 1, -2]), "work") == [3, 1, 2]
    run, done = Run(), []

    def use_up_the_time(item):
        done.append(item)
        run.max_seconds = 0

    with pytest.raises(ConvergenceError) as caught, run:
        map_tasks(use_up_the_time, range(5), "work")
    assert done == [0]
    assert caught.value.solution is None


def test_too_much_memory_is_refused_before_and_after():
    memory.require_memory(1000, "a little")
    with pytest.raises(ConvergenceError, match="not enough memory for the table: it needs 1.05e"):
        memory.require_memory(2.0**50, "the table")
    with pytest.raises(ConvergenceError, match="ran out of memory"), Run():
        raise MemoryError


@pytest.mark.parametrize("progress", [True, False, None])
def test_a_bar_shows_only_when_asked_for_or_watched(progress, capsys, monkeypatch):
    monkeypatch.delitem(sys.modules, "ipykernel", raising=False)
    with Run(progress=progress):
        map_tasks(abs, range(3), "work")
    shown = capsys.readouterr()
    assert ("solving" in shown.err) == bool(progress)
    assert shown.out == ""


@pytest.mark.parametrize(("limit", "free"), [("5000\n", 3800), ("1000\n", 0), ("max\n", None)])
def test_the_limit_of_a_container_counts(limit, free, tmp_path, monkeypatch):
    (tmp_path / "limit").write_text(limit)
    (tmp_path / "account").write_text("file 70\nanon 1200\n")
    files = (tmp_path / "limit", tmp_path / "account", "anon")
    monkeypatch.setattr(memory, "_CONTROL_GROUPS", [files])
    found = memory.available_memory()
    assert found > 2**20 if free is None else found == free


@pytest.mark.skipif(sys.platform != "linux", reason="only Linux enforces this limit")
def test_a_limit_on_the_address_space_counts():
    script = (
        "import resource; from sbml_tpa.solvers.memory import available_memory;"
        "resource.setrlimit(resource.RLIMIT_AS, (2**28, 2**28)); print(available_memory())"
    )
    assert 2**26 < int(subprocess.check_output([sys.executable, "-c", script])) < 2**28
