"""LU factors of sparse matrices: banded, or by nested dissection where that is cheaper."""

from functools import cached_property
from typing import Protocol

import numpy as np

from sbml_tpa.arrays import Floats, Integers
from sbml_tpa.deadline import check_deadline
from sbml_tpa.linalg.band_lu import factor_band
from sbml_tpa.linalg.multifrontal import Dissection
from sbml_tpa.linalg.pattern import Pattern

# What a dissection's bookkeeping costs for each unknown and each entry, in floating-point
# operations. The choice rests on counts and never on a clock, so that results can be repeated.
OVERHEAD_PER_UNKNOWN = 1.0e5
OVERHEAD_PER_ENTRY = 1.5e3
# A banded LU cannot be stopped. Above this cost, a dissection may take that many times more.
LONG_FLOPS, LONG_ALLOWANCE = 5e10, 2.0


class Factors(Protocol):
    def solve(self, rhs: Floats, transpose: bool = False) -> Floats:
        """Return x with A x = rhs, or with Aᵀ x = rhs. `rhs` is (n,) or (n, m)."""


class Factoriser:
    """Factors any matrix on the pattern, for about `flops` and within `bytes`.

    `coordinates` (size, axes) places each unknown on a grid.
    """

    def __init__(self, pattern: Pattern, coordinates: Integers) -> None:
        self.pattern, size = pattern, pattern.size
        columns, starts = np.arange(size), pattern.starts
        self._below = int((pattern.rows[starts[1:] - 1] - columns).max())
        self._above = int((columns - pattern.rows[starts[:-1]]).max())
        self._height = 2 * self._below + self._above + 1
        self.flops = 2.0 * size * self._below * self._above
        self.bytes = 8 * size * self._height
        self._dissection: Dissection | None = None
        overhead = OVERHEAD_PER_UNKNOWN * size + OVERHEAD_PER_ENTRY * len(pattern.rows)
        if self.flops > 2 * overhead:
            ones = pattern.matrix(np.ones(len(pattern.rows), dtype=np.int8))
            dissection = Dissection(ones, coordinates)
            allowance = LONG_ALLOWANCE if self.flops > LONG_FLOPS else 1
            if dissection.flops + overhead < allowance * self.flops:
                self._dissection = dissection
                self.flops, self.bytes = dissection.flops + overhead, dissection.bytes

    def factor(self, entries: Floats) -> Factors:
        """Raises `numpy.linalg.LinAlgError` if the matrix is exactly singular."""
        check_deadline()
        if self._dissection is not None:
            return self._dissection.factor(self.pattern.matrix(entries))
        band = np.zeros((self.pattern.size, self._height))
        band.ravel()[self._band_places] = entries
        return factor_band(band.T, self._below, self._above)

    @cached_property
    def _band_places(self) -> Integers:
        starts = self.pattern.starts
        columns = np.repeat(np.arange(len(starts) - 1), np.diff(starts))
        return columns * (self._height - 1) + self.pattern.rows + self._below + self._above
