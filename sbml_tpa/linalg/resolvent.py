"""Solves (I − s A) x = b for the generator A of a chain: by a banded LU, or by iteration.

The inverse has an L1 norm of at most one, so the residual bounds the error.
"""

from __future__ import annotations

from functools import cached_property

import numpy as np

from sbml_tpa.arrays import Floats, Integers
from sbml_tpa.background import LONG_NUMBERS, interruptible
from sbml_tpa.deadline import check_deadline
from sbml_tpa.deferred import Deferred
from sbml_tpa.linalg.band_lu import BandFactors, factor_band

kernel = Deferred("sbml_tpa.linalg.resolvent_kernel")  # Numba is slow to import

# An iteration that needs more products than this has stalled.
MOST_PRODUCTS = 1000
# The numbers in the largest band that is factored: 800 MB.
MOST_BAND = 1e8
# What one number of a band costs to factor for each diagonal below, and to solve with, beside an
# entry in an iteration. Each unknown costs about as much as so many entries more.
FACTOR_COST, SOLVE_COST, ENTRIES_PER_UNKNOWN = 0.05, 0.4, 8


class Stalled(ArithmeticError):
    """The iteration does not converge at this shift."""


class Jumps:
    """Jump j takes state i to `targets[j, i]`, or out of the states if that is −1.

    A generator is a table of `rates` of the same shape.
    """

    def __init__(self, targets: Integers) -> None:
        self.targets, self.size = targets, targets.shape[1]
        offsets = np.where(targets < 0, 0, targets - np.arange(self.size, dtype=targets.dtype))
        self.below, self.above = int(offsets.max(initial=0)), -int(offsets.min(initial=0))
        self.moves = (targets < 0) | (offsets != 0)
        self.starts, self.columns, self.places, self.mirrors = _in_rows(targets)

    @property
    def height(self) -> int:
        return 2 * self.below + self.above + 1

    def prefers_band(self, products: float, solves: int) -> bool:
        """Whether an LU pays, if it serves so many solves that take so many `products` each."""
        band = self.size * self.height
        direct = band * (1 + FACTOR_COST * self.above + SOLVE_COST * solves)
        entries = len(self.columns) + ENTRIES_PER_UNKNOWN * self.size
        return band <= MOST_BAND and direct <= solves * (products + 2) * entries

    @cached_property
    def band_places(self) -> Integers:
        rows, columns = self.targets.ravel()[self.places], self.columns.astype(np.int64)
        return columns * (self.height - 1) + rows + self.below + self.above


def _in_rows(targets: Integers) -> tuple[Integers, Integers, Integers, Integers]:
    """The rows' starts, and for each entry its column, its place in `targets`, and its mirror's.

    Arrays are made here, as Numba is slow to compile what makes them.
    """
    size = targets.shape[1]
    lengths = np.zeros(2 * size + 1, dtype=np.int64)
    kernel.count_entries(targets, lengths)
    starts = np.cumsum(lengths)
    columns, places = np.empty(starts[-1], np.uint32), np.empty(starts[-1], np.int64)
    mirrors = np.full(starts[size], -1, dtype=np.int32)
    kernel.place_entries(targets, starts, starts[:-1].copy(), columns, places, mirrors)
    return starts.astype(np.uint32), columns, places, mirrors


class RateMatrix:
    """A at these `rates` (jumps, states), none of them negative."""

    def __init__(self, jumps: Jumps, rates: Floats) -> None:
        self.jumps, self.rates = jumps, rates
        self.entries = rates.ravel()[jumps.places]
        self.outflow = np.einsum("ji,ji->i", rates, jumps.moves)

    def __matmul__(self, x: Floats) -> Floats:
        jumps = self.jumps
        product = -self.outflow * x
        kernel.add_product(jumps.starts, jumps.columns, self.entries, x, product)
        return product


class Resolvent:
    """(I − `shift` A)⁻¹. `products` counts those of its last iteration."""

    def __init__(self, generator: RateMatrix, shift: float, banded: bool) -> None:
        self.generator, self.shift, self.banded, self.products = generator, shift, banded, 0
        self._entries, self._diagonal = shift * generator.entries, 1 + shift * generator.outflow

    def solve(self, rhs: Floats, guess: Floats, tolerance: float) -> Floats:
        """x within `tolerance` in L1. Raises `Stalled` if the iteration does not get there."""
        if self.banded:
            return self._factors.solve(rhs)
        jumps = self.generator.jumps
        triangles = jumps.starts, jumps.columns, self._entries, self._inverse
        residual = rhs - guess + self.shift * (self.generator @ guess)
        kernel.sweep(*triangles, residual, False)
        work = np.empty((8, jumps.size))
        work[0], work[1:4] = 0, residual / self._inverse
        self.products, turn = 0, max(2, int(20 * LONG_NUMBERS / jumps.size))
        while True:
            check_deadline()
            most = min(turn, MOST_PRODUCTS // 2)
            taken, norm = kernel.bicgstab(*triangles, self._diagonal, work, tolerance, most)
            self.products += taken
            if norm <= tolerance:
                kernel.sweep(*triangles, work[0], True)
                return guess + work[0]
            if taken < 2 * most or self.products >= MOST_PRODUCTS or not np.isfinite(norm):
                raise Stalled

    @cached_property
    def _inverse(self) -> Floats:
        jumps = self.generator.jumps
        pattern = jumps.starts, jumps.columns, jumps.mirrors
        return kernel.inverse_pivots(*pattern, self._entries, self._diagonal)

    @cached_property
    def _factors(self) -> BandFactors:
        jumps = self.generator.jumps
        band = np.bincount(jumps.band_places, -self._entries, jumps.size * jumps.height)
        band = band.astype(float, copy=False).reshape(jumps.size, jumps.height)
        band[:, jumps.below + jumps.above] = self._diagonal
        return _factored(band.T, jumps.below, jumps.above)


_factored = interruptible(lambda band, *_: band.size > 10 * LONG_NUMBERS)(factor_band)
