"""How many cells of each gene have each count, at a few chances of capture."""

from __future__ import annotations

from collections.abc import Iterator
from dataclasses import dataclass

import numpy as np
from scipy import sparse

from sbml_tpa.adapters.gene_matrix import NO_NUMBER
from sbml_tpa.arrays import Flags, Floats, Integers

# The gap in the logarithm between chances of capture, across which log P is taken to be cubic.
_GAP, _NODES = 0.12, 4


@dataclass(frozen=True, eq=False)
class Capture:
    """Each cell's `shares` (cells, chances) of a few `chances`. They sum to one."""

    chances: Floats
    shares: sparse.csr_array

    @classmethod
    def of(cls, each: Floats) -> Capture:
        """The cells' own chances if they are few, and else Lagrange's weights on a grid."""
        levels, which = np.unique(each, return_inverse=True)
        cells, logs = np.arange(len(each)), np.log(levels[[0, -1]])
        size = max(int(np.ceil(np.ptp(logs) / _GAP)) + 1, _NODES)
        if len(levels) <= size:
            return cls(levels, sparse.csr_array((np.ones(len(each)), (cells, which))))
        places = (np.log(each) - logs[0]) / np.ptp(logs) * (size - 1)
        first = np.clip(places.astype(int) - 1, 0, size - _NODES)
        inverse = np.linalg.inv(np.vander(np.arange(_NODES)))
        weights = np.vander(places - first, _NODES) @ inverse
        where = np.repeat(cells, _NODES), (first[:, None] + np.arange(_NODES)).ravel()
        shares = sparse.csr_array((weights.ravel(), where), (len(each), size))
        used = np.unique(shares.indices)
        return cls(np.exp(np.linspace(logs[0], logs[1], size)).clip(max=1)[used], shares[:, used])


@dataclass(frozen=True, eq=False)
class Tallies:
    """`weights` (genes, chances, counts), for the `genes` with these numbers.

    `reach` is the largest true count that each may have had.
    """

    genes: Integers
    weights: Floats
    reach: Floats

    @property
    def cells(self) -> Floats:
        return self.weights.sum(axis=(1, 2))


class GeneCounts:
    """The columns of `counts` (cells, genes), in cells with these chances of `capture`."""

    def __init__(self, counts: sparse.csc_array, capture: Floats) -> None:
        self._counts, self.capture = counts, Capture.of(capture)
        seen, chance = counts.data, capture[counts.indices]
        self.cells = counts.shape[0] - self._each(np.add, np.isnan(seen)).astype(int)
        self.wrong: Flags = self._each(np.add, _is_wrong(seen)) > 0
        seen = np.where(np.isnan(seen) | _is_wrong(seen), 0, seen)
        self.highest = self._each(np.maximum, seen)
        self.reach = self._each(np.maximum, (seen + 3 * np.sqrt(seen * (1 - chance))) / chance)

    def fault(self, gene: int) -> str:
        """What is wrong with an entry of a gene that is `wrong`."""
        column = self._counts[:, [gene]]
        first = int(_is_wrong(column.data).argmax())
        entry = "no number" if column.data[first] == NO_NUMBER else f"{column.data[first]:g}"
        return f"The entry of cell {column.indices[first] + 1} is {entry}, which is no count."

    def tallies(self, genes: Integers) -> Tallies:
        highest = int(tally_width(self.highest[genes].max())) - 1
        part, shares = self._counts[:, genes].tocoo(), self.capture.shares
        # The last place of each gene is for its gaps.
        places = part.col * (highest + 2) + np.nan_to_num(part.data, nan=highest + 1).astype(int)
        shape = len(genes) * (highest + 2), part.shape[0]
        listed = sparse.csr_array((np.ones(part.nnz), (places, part.row)), shape) @ shares
        weights = listed.toarray().reshape(len(genes), highest + 2, -1)
        weights[:, 0] += shares.sum(axis=0) - weights.sum(axis=1)
        weights[np.abs(weights) < 1e-9] = 0
        return Tallies(genes, weights[:, :-1].transpose(0, 2, 1).copy(), self.reach[genes])

    def _each(self, function: np.ufunc, entries: Floats) -> Floats:
        found, sizes = np.zeros(self._counts.shape[1]), np.diff(self._counts.indptr)
        found[sizes > 0] = function.reduceat(
            entries.astype(float), self._counts.indptr[:-1][sizes > 0]
        )
        return found


def tally_width(highest: Floats) -> Floats:
    """A power of two, with room for a last count that stands for all higher ones."""
    return 2 ** np.ceil(np.log2(np.maximum(highest + 2, 8)))


def batches(genes: Integers, classes: Floats, sizes: Integers) -> Iterator[Integers]:
    """The genes of each class in runs of about that class's size, the last class first."""
    for each in np.unique(classes)[::-1]:
        own = genes[classes == each]
        yield from np.array_split(own, -(-len(own) // sizes[classes == each].min()))


def _is_wrong(entries: Floats) -> Flags:
    with np.errstate(invalid="ignore"):
        return np.isinf(entries) | (entries < 0) | (entries % 1 > 0)
