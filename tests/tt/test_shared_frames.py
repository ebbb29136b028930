"""Trains in shared frames, against the dense arrays that they stand for."""

import numpy as np
import pytest

from sbml_tpa.tt.rounding import orthogonalise_right
from sbml_tpa.tt.shared_frames import leading_columns, share_frames
from sbml_tpa.tt.train import TensorTrain


def test_each_train_comes_back_and_a_repeated_one_adds_no_rank():
    random = np.random.default_rng(0)
    trains = [
        orthogonalise_right(
            TensorTrain(
                random.standard_normal(shape) for shape in [(1, 7, r), (r, 5, 2), (2, 6, 1)]
            )
        )
        for r in (1, 2, 3)
    ]
    cores, coordinates = share_frames([*trains, trains[0]], 1e-10)
    assert coordinates.shape == (3, 4)
    for train, column in zip(trains, coordinates.T, strict=False):
        closed = TensorTrain([*cores[:-1], cores[-1] @ column[:, None]])
        assert closed.full() == pytest.approx(train.full(), abs=1e-9)


@pytest.mark.parametrize("side", [80, 400])
def test_leading_columns_meet_the_error_with_nearly_the_least_rank(side):
    random, values = np.random.default_rng(1), 0.85 ** np.arange(side)
    left, right = (np.linalg.qr(random.standard_normal((side, side)))[0] for _ in range(2))
    matrix = (left * values) @ right
    frame, rest = leading_columns(matrix, 1e-4)
    assert frame.T @ frame == pytest.approx(np.eye(len(rest)), abs=1e-10)
    assert np.linalg.norm(matrix - frame @ rest) <= 1e-4
    assert len(rest) <= 2 + np.count_nonzero(np.hypot.accumulate(values[::-1]) > 1e-4)
