"""Kronecker products of banded matrices, multiplied out on a region."""

from collections.abc import Sequence
from typing import Any

import numpy as np

from sbml_tpa.arrays import Floats, Integers
from sbml_tpa.linalg.pattern import Pattern, compressed_starts
from sbml_tpa.operators.region import Region

# Numbers in the temporaries of one pass, so that they stay in the cache.
CHUNK = 250_000


class Stencil(Pattern):
    """Each function is coupled to those at every combination of the axes' `offsets`."""

    def __init__(self, region: Region, offsets: Sequence[Integers]) -> None:
        self._region = region
        # The combinations are in the region's order, so numbers rise along a column.
        steps = np.meshgrid(*(offsets[axis] for axis in region.order), indexing="ij")
        moves = np.reshape(steps, (len(steps), -1)).T[:, np.argsort(region.order)]
        neighbours = region.neighbours(moves)
        self._kept = neighbours >= 0
        self.rows, self.starts = neighbours[self._kept], compressed_starts(self._kept)
        centre = np.abs(moves).sum(axis=1).argmin()
        self.diagonal = self.starts[:-1] + self._kept[:, :centre].sum(axis=1)

    def multiply_out(self, weights: Floats, bands: Sequence[Floats], dtype: Any = float) -> Floats:
        """The entries of Σ_t weights[t] ⊗_axes bands[axis][t], with bands (terms, size, offsets).

        The weights are (terms, 1), or (terms, region.size) to scale each column by itself.
        """
        region, terms, width = self._region, len(weights), self._kept.shape[1]
        *leading, last = (bands[axis].transpose(1, 0, 2) for axis in region.order)
        scales = np.broadcast_to(weights.T, (region.size, terms))
        stride = 1 + CHUNK // (width + terms * (width // last.shape[2] + last.shape[2]))
        entries = np.empty(len(self.rows), dtype)
        for start in range(0, region.size, stride):
            stop = min(start + stride, region.size)
            indices, kept = region.indices[start:stop, region.order], self._kept[start:stop]
            # Functions of one fibre along the last axis share the product of the other bands.
            first = np.append(True, np.diff(indices[:, :-1], axis=0).any(axis=1))
            left = np.ones((first.sum(), terms, 1))
            for band, index in zip(leading, indices[first].T, strict=False):
                left = (left[..., None] * band[index, :, None]).reshape(*left.shape[:2], -1)
            right = last[indices[:, -1]] * scales[start:stop, :, None]
            columns = left[np.cumsum(first) - 1].transpose(0, 2, 1) @ right
            entries[self.starts[start] : self.starts[stop]] = columns.reshape(kept.shape)[kept]
        return entries
