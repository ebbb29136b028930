"""Square sparse matrices that share their places, and differ only in their entries."""

import numpy as np
from scipy import sparse

from sbml_tpa.arrays import Flags, Floats, Integers


class Pattern:
    """Compressed columns: `rows` and `starts`. A matrix is a vector of entries on them.

    `diagonal` is where the diagonal lies in such a vector.
    """

    rows: Integers
    starts: Integers
    diagonal: Integers

    @property
    def size(self) -> int:
        return len(self.diagonal)

    def matrix(self, entries: Floats) -> sparse.csc_array:
        return sparse.csc_array((entries, self.rows, self.starts), shape=(self.size,) * 2)


def compressed_starts(kept: Flags) -> Integers:
    """Where each row of a table begins, and the last ends, once only the `kept` entries remain."""
    return np.concatenate([[0], np.cumsum(kept.sum(axis=1))]).astype(np.int32)
