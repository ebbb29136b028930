"""Exchange with ttpy. The tests marked `ttpy` need the real one: `make test-ttpy`."""

import sys

import numpy as np
import pytest

import sbml_tpa as tpa
from sbml_tpa.adapters.ttpy import import_ttpy
from sbml_tpa.results.exchange import to_ttpy, with_coefficients
from sbml_tpa.solvers.backend import solve_linear
from sbml_tpa.tt.matrix import from_terms
from sbml_tpa.tt.rounding import round_train
from sbml_tpa.tt.train import TensorTrain
from tests.truth import birth_death, distance, fokker_planck

BIRTH_DEATH = "=> X; k; X => ; g*X; k = 100; g = 1; X = 0"
VARY = {"k": (80, 120), "g": (0.9, 1.1)}


@pytest.fixture(scope="module")
def solution():
    return tpa.solve(BIRTH_DEATH, VARY)


def error_at_a_corner(solution, exact=birth_death):
    corner = {"k": 80, "g": 1.1}
    return distance(solution.at(corner), ["X"], exact(solution.network, 300, corner))


def system(sizes, banded):
    rng = np.random.default_rng(0)
    terms = [{k: 3 * np.eye(n) + np.triu(rng.random((n, n)), -1) / n} for k, n in enumerate(sizes)]
    terms.append({k: np.diag(rng.random(n)) for k, n in enumerate(sizes)})
    return from_terms(terms, sizes, banded=banded), TensorTrain.rank_one(map(rng.random, sizes))


def test_without_ttpy_asking_for_it_says_how_to_get_it(solution, monkeypatch):
    monkeypatch.setitem(sys.modules, "tt", None)
    monkeypatch.setitem(sys.modules, "tt.amen", None)
    import_ttpy.cache_clear()
    before = set(vars(np))
    for ask in (
        solution.to_ttpy,
        lambda: tpa.from_ttpy(object(), like=solution),
        lambda: tpa.solve(BIRTH_DEATH, backend="ttpy"),
    ):
        with pytest.raises(tpa.TpaError, match="make test-ttpy"):
            ask()
    assert set(vars(np)) & {"float", "int"} == before & {"float", "int"}
    with pytest.raises(tpa.TpaError, match="numpy, ttpy"):
        tpa.solve(BIRTH_DEATH, backend="torch")


def test_changed_coefficients_raise_the_error_by_as_much_as_they_change(solution):
    same = with_coefficients(solution, -5 * solution.train)
    assert same.report.error == pytest.approx(solution.report.error, abs=1e-12)
    assert same.average({"k": 90, "g": 1}).mean("X") == pytest.approx(90, rel=1e-3)
    cut = with_coefficients(solution, round_train(solution.train, 0.03))
    assert 1e-2 < error_at_a_corner(cut) <= cut.report.error < 0.5


def test_coefficients_that_are_no_distribution_are_refused(solution):
    for train, message in (
        (TensorTrain.rank_one([np.ones(3)]), "shape"),
        (0 * solution.train, "sums to zero"),
        (np.nan * solution.train, "not finite"),
        (system([2, 2], False)[0], "tt.matrix"),
    ):
        with pytest.raises(tpa.TpaError, match=message):
            with_coefficients(solution, train)
    with pytest.raises(tpa.TpaError, match="like must be a Solution"):
        with_coefficients("schlogl", solution.train)


@pytest.mark.ttpy
def test_a_solution_goes_there_and_back(solution):
    vector = solution.to_ttpy()
    assert isinstance(vector, import_ttpy().vector)
    np.testing.assert_allclose(vector.full(), solution.train.full(), atol=1e-14)
    back = tpa.from_ttpy(vector, like=solution)
    assert back.mean("X")(k=91) == pytest.approx(solution.mean("X")(k=91), rel=1e-12)
    rounded = tpa.from_ttpy(vector.round(1e-2), like=solution)
    assert rounded.report.storage < solution.report.storage
    assert error_at_a_corner(rounded) <= rounded.report.error < 0.2


@pytest.mark.ttpy
def test_a_solution_of_one_axis():
    single = tpa.solve(BIRTH_DEATH)
    assert tpa.from_ttpy(single.to_ttpy(), like=single).at().mean("X") == pytest.approx(100, 1e-3)


@pytest.mark.ttpy
@pytest.mark.parametrize("banded", [False, True])
def test_an_operator_acts_the_same_in_ttpy(banded):
    matrix, train = system([3, 5, 4], banded)
    product = import_ttpy().matvec(to_ttpy(matrix), to_ttpy(train))
    np.testing.assert_allclose(tpa.from_ttpy(product).full(), (matrix @ train).full())
    np.testing.assert_array_equal(tpa.from_ttpy(to_ttpy(matrix)).full(), matrix.full())


@pytest.mark.ttpy
def test_what_is_no_real_tensor_is_refused(solution):
    with pytest.raises(tpa.TpaError, match="not ndarray"):
        tpa.from_ttpy(solution.train.full(), like=solution)
    with pytest.raises(tpa.TpaError, match="complex"):
        tpa.from_ttpy(solution.to_ttpy() * 1j, like=solution)


@pytest.mark.ttpy
@pytest.mark.parametrize("sizes", [[30], [12, 9], [8, 9, 7, 6]])
def test_its_amen_solves_our_systems(sizes):
    (matrix, rhs), sweeps = system(sizes, True), []
    result = solve_linear("ttpy", matrix, rhs, tolerance=1e-8, on_sweep=sweeps.append)
    assert result.converged
    assert len(sweeps) == result.sweeps
    assert (matrix @ result.solution - rhs).norm() < 1e-7 * rhs.norm()


@pytest.fixture
def calls(monkeypatch):
    """The calls that reach ttpy's own solver."""
    amen, made = import_ttpy().amen, []
    original = amen.amen_solve
    monkeypatch.setattr(amen, "amen_solve", lambda *a, **k: made.append(1) or original(*a, **k))
    return made


@pytest.mark.ttpy
def test_the_papers_method_runs_on_it(calls):
    options = {"equation": "cfpe", "method": "inverse-iteration", "backend": "ttpy"}
    assert error_at_a_corner(tpa.solve(BIRTH_DEATH, VARY, **options), fokker_planck) <= 1e-3
    assert calls


@pytest.mark.ttpy
def test_the_cascade_runs_on_it(calls):
    at = tpa.solve(tpa.example("cascade"), backend="ttpy").at()
    assert at.mean("X3") == pytest.approx(9.029743, abs=5e-3)
    assert at.variance("X3") == pytest.approx(9.80142, abs=5e-2)
    assert calls
