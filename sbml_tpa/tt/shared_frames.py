"""Many trains of one shape as a single one, with a last index that says which."""

import math
from collections.abc import Callable, Sequence

import numpy as np

from sbml_tpa.arrays import Floats
from sbml_tpa.tt.rounding import orthonormalised, truncated_split
from sbml_tpa.tt.train import TensorTrain

# Up to this many rows or columns a matrix gets its SVD. A larger one is sketched in such blocks.
_EXACT_SIDE, _BLOCK = 200, 48


def share_frames(
    trains: Sequence[TensorTrain], error: float, afford: Callable[[int], None] = lambda _: None
) -> tuple[list[Floats], Floats]:
    """Orthonormal cores, and the coordinates (rank, trains) of each train at their open end.

    The trains are right-orthogonal. Each bond adds `error` to them, in the root mean square.
    `afford` is told how many numbers each step is about to hold, and may raise.
    """
    cores, carries = [], [np.ones((1, 1))] * len(trains)
    for axis, size in enumerate(trains[0].shape):
        rank, widths = len(carries[0]), [train.ranks[axis + 1] for train in trains]
        afford(3 * rank * size * sum(widths))
        blocks = [
            (carry @ train.cores[axis].reshape(carry.shape[1], -1)).reshape(rank * size, -1)
            for carry, train in zip(carries, trains, strict=True)
        ]
        frame, rest = leading_columns(np.hstack(blocks), error * math.sqrt(len(trains)))
        cores.append(frame.reshape(rank, size, -1))
        carries = np.split(rest, np.cumsum(widths[:-1]), axis=1)
    return cores, np.hstack(carries)


def leading_columns(matrix: Floats, error: float) -> tuple[Floats, Floats]:
    """Q with orthonormal columns, and R, with ‖matrix − QR‖ ≤ `error`.

    A large matrix is sketched until what is left is small (Martinsson and Voronin, 2016).
    """
    size = float(np.linalg.norm(matrix)) or 1.0
    if min(matrix.shape) <= _EXACT_SIDE:
        return truncated_split(matrix, error / size)
    random, left = np.random.default_rng(0), matrix.copy()
    frame = np.empty((len(matrix), 0))
    while not frame.size or (frame.shape[1] < min(left.shape) and np.linalg.norm(left) > error / 2):
        sketch = left @ random.standard_normal((left.shape[1], _BLOCK))
        sketch = left @ (left.T @ orthonormalised(sketch))
        fresh = orthonormalised(np.hstack([frame, sketch]))[:, frame.shape[1] :]
        left -= fresh @ (fresh.T @ left)
        frame = np.hstack([frame, fresh])
    inner, rest = truncated_split(frame.T @ matrix, math.sqrt(0.75) * error / size)
    return frame @ inner, rest
