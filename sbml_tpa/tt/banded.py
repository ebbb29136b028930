"""Operator cores kept by their diagonals, for axes of hundreds of nodes."""

from __future__ import annotations

from collections.abc import Iterator
from dataclasses import dataclass
from typing import Any

import numpy as np

from sbml_tpa.arrays import Floats


@dataclass(frozen=True, eq=False)
class BandedCore:
    """A core (r, n, n, r') with core[:, i, i + offsets[k], :] = diagonals[:, k, i, :].

    `np.asarray` makes it dense.
    """

    offsets: tuple[int, ...]
    diagonals: Floats

    @property
    def shape(self) -> tuple[int, int, int, int]:
        left, _, size, right = self.diagonals.shape
        return left, size, size, right

    @property
    def size(self) -> int:
        """The numbers held."""
        return self.diagonals.size

    def bands(self) -> Iterator[tuple[slice, slice, Floats]]:
        """The rows, the columns and the values (r, length, r') of each diagonal."""
        size = self.shape[1]
        for k, offset in enumerate(self.offsets):
            rows = slice(max(0, -offset), min(size, size - offset))
            yield rows, slice(rows.start + offset, rows.stop + offset), self.diagonals[:, k, rows]

    def __array__(self, dtype: Any = None, copy: bool | None = None) -> Floats:
        dense = np.zeros(self.shape, dtype=dtype)
        nodes = np.arange(self.shape[1])
        for rows, columns, values in self.bands():
            dense[:, nodes[rows], nodes[columns], :] = values
        return dense

    def swap_ranks(self) -> BandedCore:
        """The core (r', n, n, r) of the train read backwards."""
        return BandedCore(self.offsets, self.diagonals.transpose(3, 1, 2, 0))

    def apply(self, block: Floats) -> Floats:
        """Σ over a and j of core[a, i, j, b] block[a, j, m], as an array (i, b, m)."""
        by_node = block.transpose(1, 0, 2)
        result = np.zeros((self.shape[1], self.shape[3], block.shape[2]))
        for rows, columns, values in self.bands():
            result[rows] += values.transpose(1, 2, 0) @ by_node[columns]
        return result
