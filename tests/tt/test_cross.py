"""Cross approximation, against functions whose whole tables or ranks are known."""

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from sbml_tpa.errors import ConvergenceError
from sbml_tpa.tt.cross import cross, cross_vector
from sbml_tpa.tt.pivots import dominant_rows, draw_where_large
from sbml_tpa.tt.rounding import round_train
from sbml_tpa.tt.samples import Samples
from sbml_tpa.tt.train import TensorTrain


def relative_error(train, function):
    table = function(np.indices(train.shape).reshape(len(train.shape), -1).T)
    return np.linalg.norm(train.full().ravel() - table) / np.linalg.norm(table)


@settings(max_examples=15)
@given(st.integers(0, 2**32), st.integers(2, 6), st.integers(1, 5))
def test_a_train_is_recovered_from_its_entries(seed, axes, rank):
    rng = np.random.default_rng(seed)
    ranks = [1, *[rank] * (axes - 1), 1]
    hidden = TensorTrain(rng.standard_normal((ranks[k], 9, ranks[k + 1])) for k in range(axes))
    found = cross(hidden.entries, hidden.shape, 1e-8)
    assert (found - hidden).norm() <= 1e-8 * hidden.norm()
    assert max(found.ranks) <= rank


@pytest.mark.parametrize("tolerance", [1e-2, 1e-4, 1e-7])
def test_the_tolerance_holds_from_a_part_of_the_entries(tolerance):
    asked = []

    def function(indices):
        asked.append(indices)
        return 1 / (1 + indices.sum(axis=1))

    train = cross(function, [12] * 5, tolerance)
    points = np.vstack(asked)
    assert len(np.unique(points, axis=0)) == len(points) < 12**5 / 5
    assert relative_error(train, function) <= tolerance


def test_a_grid_with_more_entries_than_integers():
    train = cross(lambda at: np.sin(at.sum(axis=1) / 40), [20] * 18, 1e-6)
    points = np.random.default_rng(1).integers(20, size=(200, 18))
    assert max(train.ranks) == 2
    assert np.abs(train.entries(points) - np.sin(points.sum(axis=1) / 40)).max() < 1e-5


def test_a_narrow_peak_is_found_from_its_start():
    def peak(indices):
        return np.exp(-np.sum((indices - 17.0) ** 2, axis=1) * 4)

    train = cross(peak, [24] * 4, 1e-6, start=np.full((1, 4), 17))
    assert relative_error(train, peak) <= 1e-6


def test_vectors_go_on_the_first_axis():
    def function(indices):
        return np.exp(-np.outer(indices.sum(axis=1), np.arange(5)) / 30)

    train = cross_vector(function, [11] * 4, 1e-6)
    table = function(np.indices([11] * 4).reshape(4, -1).T).T
    assert np.linalg.norm(train.full().reshape(5, -1) - table) <= 1e-6 * np.linalg.norm(table)


def test_an_unreachable_tolerance_is_reported_honestly():
    noise, errors = np.random.default_rng(0).standard_normal([14] * 4), []

    def function(indices):
        return 10 + noise[tuple(indices.T)]

    train = cross(function, noise.shape, 1e-6, max_rank=3, on_sweep=errors.append)
    assert errors[-1] == pytest.approx(relative_error(train, function), rel=0.4)


def test_zero_and_non_finite_functions():
    assert cross(lambda at: np.zeros(len(at)), [30] * 4, 1e-3).norm() == 0
    with pytest.raises(ConvergenceError, match="not finite at node"):
        cross(lambda at: np.where(at[:, 0] == 2, np.nan, 1.0), [4, 4], 1e-3)


def test_samples_are_the_function_in_any_order():
    table = np.random.default_rng(0).random((4, 5, 3))
    samples = Samples(lambda at: table[tuple(at.T)], (4, 5))
    assert samples.entries(np.array([[2, 3, 1], [0, 3, 1]])).tolist() == table[3, 1, ::-2].tolist()
    assert len(samples) == 2
    assert np.array_equal(samples.full(), np.moveaxis(table, 2, 0))


@given(st.integers(0, 2**32), st.integers(1, 6))
def test_dominant_rows_predict_the_others_with_small_weights(seed, rank):
    basis = np.random.default_rng(seed).standard_normal((80, rank))
    rows = dominant_rows(basis, 2 * rank + 2)
    assert len(set(rows)) == 2 * rank + 2
    assert np.linalg.norm(basis @ np.linalg.pinv(basis[rows]), axis=1).max() < 1.5


def test_draws_come_with_their_probabilities():
    rng = np.random.default_rng(0)
    train = round_train(TensorTrain([rng.random((1, 3, 2)), rng.random((2, 3, 1))]), 0)
    indices, logs = draw_where_large(train, 40_000, rng)
    _, first, counts = np.unique(indices, axis=0, return_index=True, return_counts=True)
    assert np.abs(counts / 40_000 - np.exp(logs[first])).max() < 0.01
