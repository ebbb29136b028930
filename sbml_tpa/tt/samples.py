"""The entries of a tensor that is known only as a function, each computed once."""

import math
from collections.abc import Callable, Sequence

import numpy as np

from sbml_tpa.arrays import Floats, Integers
from sbml_tpa.errors import ConvergenceError

# Points in one call of the function: enough to vectorise, few enough to bound its temporaries.
_BATCH_POINTS = 1 << 16


class Samples:
    """A tensor (m, *grid), given by a function from grid points (points, d) to (points, m)."""

    def __init__(self, function: Callable[[Integers], Floats], grid: Sequence[int]) -> None:
        self._function = function
        self.grid = tuple(grid)
        self._strides = _strides(self.grid)
        middle = np.array([self.grid]) // 2
        self._table = self._compute(middle)
        self._keys = middle @ self._strides[1:]
        self._rows = np.zeros(1, dtype=np.int64)
        self.shape = (self._table.shape[1], *self.grid)

    def __len__(self) -> int:
        """The number of grid points computed so far."""
        return len(self._keys)

    def entries(self, indices: Integers) -> Floats:
        """(points, 1 + d) -> (points,)."""
        return self.sums(indices, np.zeros((1, len(self.shape)), dtype=np.int64))[:, 0]

    def sums(self, first: Integers, second: Integers) -> Floats:
        """The entries at first[i] + second[j], as a matrix. Both are (points, 1 + d)."""
        keys = np.add.outer(first @ self._strides, second @ self._strides)
        distinct, example, inverse = np.unique(keys.ravel(), return_index=True, return_inverse=True)
        places = np.searchsorted(self._keys, distinct)
        nearest = np.minimum(places, len(self) - 1)
        rows = self._rows[nearest]
        new = np.flatnonzero(self._keys[nearest] != distinct)
        rows[new] = len(self) + np.arange(len(new))
        self._reserve(len(self) + len(new))
        for start in range(0, len(new), _BATCH_POINTS):
            batch = new[start : start + _BATCH_POINTS]
            i, j = np.divmod(example[batch], len(second))
            self._table[rows[batch]] = self._compute(first[i, 1:] + second[j, 1:])
        self._keys = np.insert(self._keys, places[new], distinct[new])
        self._rows = np.insert(self._rows, places[new], rows[new])
        components = np.add.outer(first[:, 0], second[:, 0])
        return self._table[rows[inverse].reshape(keys.shape), components]

    def full(self) -> Floats:
        """The whole tensor."""
        components = np.zeros((self.shape[0], len(self.shape)), dtype=np.int64)
        components[:, 0] = np.arange(self.shape[0])
        points = np.indices((1, *self.grid)).reshape(len(self.shape), -1).T
        self.sums(components[:1], points)
        # Keys of a grid this small are its flat indices, so they are sorted in C order.
        return self._table[self._rows].T.reshape(self.shape)

    def _reserve(self, n_rows: int) -> None:
        if n_rows > len(self._table):
            table = np.empty((max(n_rows, 2 * len(self._table)), self.shape[0]))
            table[: len(self)] = self._table[: len(self)]
            self._table = table

    def _compute(self, points: Integers) -> Floats:
        values = np.asarray(self._function(points), dtype=float).reshape(len(points), -1)
        finite = np.isfinite(values).all(axis=1)
        if not finite.all():
            raise ConvergenceError(
                f"The function to approximate is not finite at node {points[~finite][0].tolist()} "
                f"of a grid {self.grid}: narrow the ranges."
            )
        return values


def _strides(grid: Sequence[int]) -> Integers:
    """Weights that make one key of an index, whatever its component.

    The key is the flat index where that fits in 64 bits, and otherwise a random linear hash.
    """
    if math.prod(grid) < 2**63:
        return np.array([0, *(math.prod(grid[axis + 1 :]) for axis in range(len(grid)))])
    return np.array([0, *np.random.default_rng(0).integers(2**63, size=len(grid))])
