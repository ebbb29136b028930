"""The product basis functions that a solve keeps."""

from collections.abc import Sequence
from dataclasses import dataclass
from functools import cached_property
from typing import Any

import numpy as np

from sbml_tpa.arrays import Flags, Floats, Integers
from sbml_tpa.axes.species import SplineBasis

# What `Region.neighbours` gives in place of a function's number.
OUTSIDE_REGION, OUTSIDE_BOX = -1, -2


@dataclass(frozen=True, eq=False)
class Region:
    """The functions φ_i(x_1) ... φ_l(x_d) of `bases` with `mask[i, ..., l]` set.

    They are numbered for the narrowest band: the axis that is longest beside its reach is slowest.
    """

    bases: tuple[Any, ...]
    mask: Flags

    @classmethod
    def whole(cls, bases: Sequence[Any]) -> "Region":
        return cls(tuple(bases), np.ones([basis.size for basis in bases], dtype=bool))

    @cached_property
    def order(self) -> tuple[int, ...]:
        """The axes, from the slowest to the fastest."""
        lengths = [b.size / (b.degree if isinstance(b, SplineBasis) else 1) for b in self.bases]
        return tuple(sorted(range(len(lengths)), key=lambda axis: -lengths[axis]))

    @cached_property
    def indices(self) -> Integers:
        """The index on each axis of every function: (size, axes)."""
        return np.argwhere(self.mask.transpose(self.order))[:, np.argsort(self.order)]

    @property
    def size(self) -> int:
        return len(self.indices)

    @cached_property
    def sites(self) -> Floats:
        """The counts at which each function is centred: (size, axes)."""
        return np.stack([b.sites[i] for b, i in zip(self.bases, self.indices.T, strict=True)], -1)

    @cached_property
    def integrals(self) -> Floats:
        """The sum of each function over all states."""
        factors = [b.integrals[i] for b, i in zip(self.bases, self.indices.T, strict=True)]
        return np.prod(factors, axis=0)

    def scatter(self, coefficients: Floats, fill: float = 0) -> Floats:
        """From (size, ...) to the whole box (*mask.shape, ...)."""
        box = np.full(self.mask.shape + coefficients.shape[1:], fill, dtype=coefficients.dtype)
        box[tuple(self.indices.T)] = coefficients
        return box

    def neighbours(self, moves: Integers, among: "Region | None" = None) -> Integers:
        """The number of the function at each of the `moves` (m, axes) from each one: (size, m).

        Moves are in indices. The numbers are those of `among`, a region of the same box, if given.
        """
        among, shape = among or self, self.mask.shape
        strides = np.cumprod([1, *shape[:0:-1]])[::-1]
        numbers = np.full(self.mask.size + 1, OUTSIDE_REGION, dtype=np.int32)
        numbers[among.indices @ strides], numbers[-1] = np.arange(among.size), OUTSIDE_BOX
        outside = np.zeros((self.size, len(moves)), dtype=bool)
        for size, index, steps in zip(shape, self.indices.T, moves.T, strict=True):
            arrivals = np.arange(size)[:, None] + steps
            outside |= ((arrivals < 0) | (arrivals >= size)).take(index, axis=0)
        origins = (self.indices @ strides).astype(np.int32)
        places = origins[:, None] + (moves @ strides).astype(np.int32)
        places[outside] = -1
        return numbers[places]

    def describe(self) -> str:
        kinds = [
            f"{basis.name} {basis.low} to {basis.high}"
            + (f" in {basis.size} splines" if isinstance(basis, SplineBasis) else "")
            for basis in self.bases
        ]
        return f"The domain is {', '.join(kinds)}; {self.size:,} unknowns."


def site_grid(bases: Sequence[Any]) -> Floats:
    """The sites of all product functions: (*shape, axes)."""
    return np.stack(np.meshgrid(*(basis.sites for basis in bases), indexing="ij"), axis=-1)
