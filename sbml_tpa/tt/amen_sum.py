"""The sum of many operators, each a short train on a few axes, at a cost linear in their number.

`from_terms` sums Kronecker products, which are trains of rank one, and can keep their bands.
"""

import math
from collections import defaultdict
from collections.abc import Callable, Sequence
from typing import TypeAlias

import numpy as np

from sbml_tpa.arrays import Floats
from sbml_tpa.tt.matrix import TrainMatrix
from sbml_tpa.tt.rounding import round_train, split_columns
from sbml_tpa.tt.train import TensorTrain

# Cores (r, n, n, r') on some axes, whose ranks chain. On the other axes it is the identity.
Piece: TypeAlias = dict[int, Floats]

# Only round-off is dropped, as slow rates matter beside fast ones.
ROUND_OFF = 1e-13


def sum_of_pieces(
    pieces: Sequence[Piece], sizes: Sequence[int], afford: Callable[[int], None] = lambda _: None
) -> TrainMatrix:
    """`afford` is told how many numbers each step is about to hold, and may raise.

    A sweep keeps, in an orthonormal frame of the axes behind it, the identity, the sum of the
    pieces that have ended, and the open ends of those that have begun.
    """
    starting = defaultdict(list)
    for piece in pieces:
        starting[min(piece)].append(piece)
    identity, ended = np.ones((1, 1)), np.zeros((1, 1))
    begun: list[tuple[Piece, Floats]] = []
    cores = []
    for axis, size in enumerate(sizes):
        begun += [(piece, identity) for piece in starting[axis]]
        ends = sum(piece[axis].shape[3] if axis in piece else e.shape[1] for piece, e in begun)
        afford(5 * len(identity) * size**2 * (ends + 2))
        total = _extend(ended, None, size)
        columns, unfinished = [_extend(identity, None, size), total], []
        for piece, end in begun:
            if max(piece) == axis:
                total += _extend(end, piece[axis], size)
            else:
                columns.append(_extend(end, piece.get(axis), size))
                unfinished.append(piece)
        frame = total
        if axis + 1 < len(sizes):
            frame, rest = split_columns(np.hstack(columns), ROUND_OFF)
            edges = np.cumsum([block.shape[1] for block in columns[:-1]])
            identity, ended, *open_ends = np.split(rest, edges, axis=1)
            begun = list(zip(unfinished, open_ends, strict=True))
        cores.append(frame.reshape(-1, size**2, frame.shape[1]))
    rounded = round_train(TensorTrain(cores), ROUND_OFF)
    return TrainMatrix(
        math.sqrt(size) * core.reshape(len(core), size, size, -1)
        for core, size in zip(rounded.cores, sizes, strict=True)
    )


def _extend(end: Floats, core: Floats | None, size: int) -> Floats:
    """An open end (R, r) taken through a core, as (R n², r'), scaled to the identity's norm."""
    if core is None:
        merged = end[:, None] * np.eye(size).reshape(-1, 1)
        return merged.reshape(-1, end.shape[1]) / math.sqrt(size)
    return (end @ core.reshape(len(core), -1)).reshape(-1, core.shape[3]) / math.sqrt(size)
