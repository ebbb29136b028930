import dataclasses
import io
import json
import os
import pickle
import signal
import subprocess
import sys
import zipfile
from pathlib import Path

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from scipy import stats

import sbml_tpa as tpa
from sbml_tpa.results import archive
from sbml_tpa.results.archive import replacing
from tests.results import built


@pytest.fixture(scope="module")
def saved(tmp_path_factory):
    path = tmp_path_factory.mktemp("storage") / "mixed.tpa"
    built.mixed().save(path)
    return path


def rewritten(source, path, header=None, members=None):
    with zipfile.ZipFile(source) as old, zipfile.ZipFile(path, "w", zipfile.ZIP_DEFLATED) as new:
        contents = {name: old.read(name) for name in old.namelist()} | (members or {})
        if header:
            data = json.loads(contents[archive.HEADER])
            header(data)
            contents[archive.HEADER] = json.dumps(data)
        for name, content in contents.items():
            new.writestr(name, content)
    return path


def npy(array):
    np.save(stream := io.BytesIO(), array)
    return stream.getvalue()


def assert_same(solution, original):
    assert solution.report == original.report and solution.parameters == original.parameters
    assert solution.network.to_json() == original.network.to_json()
    assert all(map(np.array_equal, solution.train.cores, original.train.cores))
    assert solution.at(b=1.1).marginal().equals(original.at(b=1.1).marginal())


def test_a_round_trip_keeps_everything(saved):
    solution, original = tpa.read_solution(saved), built.mixed()
    assert_same(solution, original)
    for field in dataclasses.fields(original.system):
        if field.name != "network":
            assert np.all(
                getattr(solution.system, field.name) == getattr(original.system, field.name)
            )
    assert [type(axis) for axis in solution.axes] == [type(axis) for axis in original.axes]
    assert np.array_equal(np.load(saved)["core_0"], original.train.cores[0])


def test_an_unconverged_solution_keeps_its_report(tmp_path):
    report = dataclasses.replace(built.mixed().report, error=np.inf, notes=("µ ≤ 1",))
    dataclasses.replace(built.mixed(), report=report, equation="cfpe", surviving=True).save(
        str(tmp_path / "no suffix")
    )
    solution = tpa.read_solution(tmp_path / "no suffix")
    assert (solution.report, solution.equation, solution.surviving) == (report, "cfpe", True)


def test_a_file_of_version_1_stays_readable():
    solution = tpa.read_solution(Path(__file__).with_name("version_1.tpa"))
    counts, p = built.mixed_states(a=1.3, b=1.2, c=2.5)
    distribution = solution.at(a=1.3, b=1.2, c=2.5)
    for name in counts:
        assert distribution.mean(name) == pytest.approx(counts[name] @ p, rel=1e-3)
    assert len({type(axis) for axis in solution.axes}) == 4 and solution.parameters["b"].log
    assert solution.network.propensities([2, 1, 3, 0, 0])[:3].tolist() == [1, 0.5, 3]


@settings(max_examples=80)
@given(place=st.floats(0, 1, exclude_max=True), bit=st.integers(0, 7), tail=st.booleans())
def test_a_flipped_bit_is_noticed_or_harmless(saved, place, bit, tail):
    content = bytearray(saved.read_bytes())
    content[-1 - int(place * 700) if tail else int(place * len(content))] ^= 1 << bit
    (path := saved.with_name("flipped.tpa")).write_bytes(content)
    try:
        solution = tpa.read_solution(path)
    except tpa.TpaError as error:
        assert "flipped.tpa" in str(error)
    else:
        assert_same(solution, built.mixed())


@pytest.mark.parametrize("length", [50, 3000, -300, -1])
def test_a_cut_file_is_named(saved, tmp_path, length):
    (path := tmp_path / "cut.tpa").write_bytes(saved.read_bytes()[:length])
    with pytest.raises(tpa.TpaError, match="cut.tpa is damaged or cut short"):
        tpa.read_solution(path)


def test_a_newer_file_asks_for_an_upgrade(saved, tmp_path):
    path = rewritten(saved, tmp_path / "new.tpa", lambda data: data.update(version=3, axes=None))
    with pytest.raises(tpa.TpaError, match="new.tpa has format version 3, which is newer.*Upgrade"):
        tpa.read_solution(path)


@pytest.mark.parametrize(
    "change",
    [
        lambda data: data.pop("network"),
        lambda data: data.update(version="1"),
        lambda data: data.update(equation="ode"),
        lambda data: data["axes"].pop(),
        lambda data: data["axes"][0].update(name="a"),
        lambda data: data["axes"][0].update(kind="wavelet"),
        lambda data: data["axes"][1].update(low=9),
        lambda data: data["axes"][2].update(step=0),
        lambda data: data["axes"][4].update(high=10**15),
        lambda data: data["report"].update(error=-1),
        lambda data: data["system"].update(dependents=[]),
        lambda data: data["system"]["laws"].__setitem__(0, ["eval", "a"]),
    ],
)
def test_an_inconsistent_header_is_damage(saved, tmp_path, change):
    with pytest.raises(tpa.TpaError, match="edited.tpa is damaged"):
        tpa.read_solution(rewritten(saved, tmp_path / "edited.tpa", change))


@pytest.mark.parametrize(
    "content",
    [
        npy(np.array([{}], dtype=object)),
        npy(np.full((1, 7, 7), np.nan)),
        npy(np.ones((1, 2, 3))),
        npy(np.ones((1, 2, 3))).replace(b"(1, 2, 3), }          ", b"(1, 2, 30000000000), }"),
        bytes(1 << 25),
    ],
    ids=["pickle", "nan", "shape", "claims-too-much", "inflates"],
)
def test_a_wrong_array_is_damage(saved, tmp_path, content):
    with pytest.raises(tpa.TpaError, match="edited.tpa is damaged"):
        tpa.read_solution(
            rewritten(saved, tmp_path / "edited.tpa", members={"core_0.npy": content})
        )


def test_other_files_are_named(tmp_path):
    np.savez(tmp_path / "arrays.npz", x=np.ones(3))
    (tmp_path / "model.ant").write_text(tpa.example("schlogl"))
    (tmp_path / "list.pkl").write_bytes(pickle.dumps([1]))
    (tmp_path / "empty").touch()
    (tmp_path / "folder").mkdir()
    for name in ("arrays.npz", "model.ant", "list.pkl", "empty", "folder", "missing"):
        with pytest.raises(tpa.TpaError, match=name):
            tpa.read_solution(tmp_path / name)
    with pytest.raises(tpa.TpaError, match="path of a file"):
        tpa.read_solution(None)


@pytest.mark.parametrize(
    ("fault", "raised"),
    [(OSError(28, "No space left"), tpa.TpaError), (KeyboardInterrupt(), KeyboardInterrupt)],
)
@pytest.mark.parametrize(("module", "step"), [(np, "save"), (os, "fsync"), (os, "replace")])
def test_a_failed_save_leaves_the_old_file(tmp_path, monkeypatch, module, step, fault, raised):
    def fail(*arguments, **options):
        raise fault

    solution = built.mixed()
    (path := tmp_path / "old.tpa").write_bytes(b"old")
    monkeypatch.setattr(module, step, fail)
    with pytest.raises(raised):
        solution.save(path)
    assert list(tmp_path.iterdir()) == [path] and path.read_bytes() == b"old"


SIGNALLED_SAVE = """
import os, signal, sys
from sbml_tpa.results.archive import replacing
{}
with replacing(sys.argv[1]) as file:
    file.write(b"half")
    file.flush()
    os.kill(os.getpid(), signal.{})
"""


def save_until_signal(path, name, setup=""):
    return subprocess.run(
        [sys.executable, "-c", SIGNALLED_SAVE.format(setup, name), path]
    ).returncode


@pytest.mark.skipif(sys.platform == "win32", reason="Windows has no such signals")
@pytest.mark.parametrize(
    ("setup", "code"), [("", -15), ("signal.signal(15, lambda *_: sys.exit(7))", 7)]
)
def test_sigterm_still_ends_a_save_and_leaves_only_the_old_file(tmp_path, setup, code):
    (path := tmp_path / "old.tpa").write_bytes(b"old")
    assert save_until_signal(path, "SIGTERM", setup) == code
    assert list(tmp_path.iterdir()) == [path] and path.read_bytes() == b"old"


@pytest.mark.skipif(sys.platform == "win32", reason="Windows has no such signals")
def test_a_save_removes_a_killed_saves_draft_but_not_one_in_use(tmp_path):
    path, handler = tmp_path / "new.tpa", signal.getsignal(signal.SIGTERM)
    save_until_signal(path, "SIGKILL")
    assert len(list(tmp_path.glob(".*.part"))) == 1
    with replacing(path) as file:
        file.write(b"last")
        file.flush()
        built.mixed().save(path)
    assert list(tmp_path.iterdir()) == [path] and path.read_bytes() == b"last"
    assert signal.getsignal(signal.SIGTERM) is handler


def test_saving_keeps_a_link_and_the_permissions(tmp_path):
    (target := tmp_path / "target").touch(0o600)
    (link := tmp_path / "link").symlink_to(target)
    built.mixed().save(link)
    assert link.is_symlink() and target.stat().st_mode & 0o777 == 0o600
    assert_same(tpa.read_solution(target), built.mixed())
    for path in (tmp_path, tmp_path / "missing" / "new.tpa"):
        with pytest.raises(tpa.TpaError, match=f"Cannot write {path}"):
            built.mixed().save(path)


@pytest.mark.parametrize(
    "path", sorted(Path(__file__).with_name("version_2").iterdir()), ids=lambda path: path.stem
)
def test_a_file_of_each_layout_of_version_2_stays_readable(path):
    """Each holds a Poisson law whose mean is k."""
    solution = tpa.read_solution(path)
    assert solution.mean("X")(k=[4.5, 7]) == pytest.approx([4.5, 7], rel=0.02)
    assert solution.at(k=7).variance("X") == pytest.approx(7, rel=0.04)
    truth = (
        stats.norm(7, 7**0.5).cdf(6.5) if solution.equation == "lna" else stats.poisson(7).cdf(6)
    )
    assert solution.probability("X <= 6")(k=7) == pytest.approx(truth, abs=0.01)
    assert solution.at(k=7).marginal("X").sel(X=slice(6)).sum() == pytest.approx(truth, abs=0.01)
