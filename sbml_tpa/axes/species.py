"""The bases of a species axis: p(x) = sum_i c_i phi_i(x) at whole counts x."""

from abc import ABC, abstractmethod
from dataclasses import dataclass
from functools import cached_property
from typing import TYPE_CHECKING, ClassVar, Literal

import numpy as np
from numpy.typing import ArrayLike
from scipy import sparse

from sbml_tpa.arrays import Flags, Floats, Integers
from sbml_tpa.axes.role import Role


class SpeciesBasis(ABC):
    """Functions of the counts low, low + step, ..., high, which vanish at all other counts."""

    role: ClassVar[Literal[Role.SPECIES]] = Role.SPECIES

    if TYPE_CHECKING:

        @property
        def name(self) -> str: ...
        @property
        def low(self) -> int: ...
        @property
        def high(self) -> int: ...
        @property
        def step(self) -> int: ...

    @property
    @abstractmethod
    def size(self) -> int:
        """The number of functions."""

    @property
    @abstractmethod
    def design(self) -> sparse.csr_array:
        """Every function at every one of `counts`: (counts, size)."""

    @property
    def counts(self) -> Integers:
        return np.arange(self.low, self.high + 1, self.step)

    @cached_property
    def integrals(self) -> Floats:
        """The sum of each function over the counts."""
        return self.design.sum(axis=0)

    def rows(self, counts: ArrayLike) -> sparse.csr_array:
        """`values`, as a sparse matrix."""
        design, (place, covered) = self.design, self.places(counts)
        lengths = np.diff(design.indptr)[place] * covered
        starts = np.concatenate([[0], np.cumsum(lengths)])
        stored = np.arange(starts[-1]) + np.repeat(design.indptr[place] - starts[:-1], lengths)
        entries = design.data[stored], design.indices[stored], starts
        return sparse.csr_array(entries, shape=(len(place), self.size))

    def places(self, counts: ArrayLike) -> tuple[Integers, Flags]:
        """Where each count stands among `self.counts` (or else zero), and whether it does."""
        counts = np.atleast_1d(counts)
        place, remainder = np.divmod(counts - self.low, self.step)
        covered = (counts >= self.low) & (counts <= self.high) & (remainder == 0)
        return np.where(covered, place, 0).astype(np.intp), covered

    def values(self, counts: ArrayLike) -> Floats:
        """Every function at the given counts: (len(counts), size)."""
        return self.rows(counts).toarray()

    def weigh(self, weights: Floats) -> Floats:
        """sum_x weights(x) phi_i(x), from (..., len(self.counts)) to (..., size)."""
        flat = np.reshape(weights, (-1, self.design.shape[0]))
        return (self.design.T @ flat.T).T.reshape(*np.shape(weights)[:-1], self.size)

    def expand(self, coefficients: Floats) -> Floats:
        """sum_i c_i phi_i(x), from (size, ...) to (len(self.counts), ...)."""
        flat = self.design @ coefficients.reshape(self.size, -1)
        return flat.reshape(-1, *coefficients.shape[1:])


@dataclass(frozen=True)
class LatticeBasis(SpeciesBasis):
    """One function for each count."""

    name: str
    low: int
    high: int
    step: int = 1

    @property
    def size(self) -> int:
        return (self.high - self.low) // self.step + 1

    @property
    def sites(self) -> Integers:
        return self.counts

    @cached_property
    def integrals(self) -> Floats:
        return np.ones(self.size)

    def expand(self, coefficients: Floats) -> Floats:
        return np.array(coefficients, dtype=float)

    @cached_property
    def design(self) -> sparse.csr_array:
        return sparse.eye_array(self.size, format="csr")


@dataclass(frozen=True, eq=False)
class SplineBasis(SpeciesBasis):
    """B-splines on `knots`, whose two ends are each repeated degree + 1 times."""

    name: str
    low: int
    high: int
    knots: Floats
    degree: int
    step: int = 1

    @classmethod
    def through(cls, name: str, sites: Floats, degree: int, step: int = 1) -> "SplineBasis":
        """The splines of odd degree that interpolate at `sites`, with not-a-knot ends.

        Where the sites are neighbouring counts, they span the same functions as the lattice.
        """
        skip = (degree + 1) // 2
        ends = np.ones(degree + 1)
        knots = np.concatenate([sites[0] * ends, sites[skip:-skip], sites[-1] * ends])
        return cls(name, round(sites[0]), round(sites[-1]), knots, degree, step)

    @property
    def size(self) -> int:
        return len(self.knots) - self.degree - 1

    @property
    def sites(self) -> Floats:
        """Where each function is centred (the Greville points)."""
        return np.convolve(self.knots[1:-1], np.ones(self.degree), "valid") / self.degree

    @cached_property
    def design(self) -> sparse.csr_array:
        return self.derivative(self.counts, 0)

    @cached_property
    def jumps(self) -> sparse.csr_array:
        """The jump of each function's highest derivative at each inner knot: (knots, size)."""
        breaks = np.unique(self.knots)
        highest = self.derivative((breaks[1:] + breaks[:-1]) / 2, self.degree)
        return highest[1:] - highest[:-1]

    def derivative(self, points: Floats, order: int) -> sparse.csr_array:
        """That derivative of every function at real points in [low, high]: (points, size)."""
        from scipy.interpolate import BSpline

        knots, degree = np.asarray(self.knots, dtype=float), self.degree
        lowered = sparse.eye_array(self.size, format="csr")
        for _ in range(order):
            slopes = degree / (knots[degree + 1 : -1] - knots[1 : -degree - 1])
            shape = (len(slopes), len(slopes) + 1)
            lowered = sparse.diags_array([-slopes, slopes], offsets=[0, 1], shape=shape) @ lowered
            knots, degree = knots[1:-1], degree - 1
        table = BSpline.design_matrix(np.asarray(points, dtype=float), knots, degree, True)
        return sparse.csr_array(table @ lowered)


@dataclass(frozen=True, eq=False)
class TableBasis(SpeciesBasis):
    """Any functions, given by their values `table` (counts, size) from count `low` on."""

    name: str
    low: int
    table: Floats
    step: int = 1

    @property
    def high(self) -> int:
        return self.low + (len(self.table) - 1) * self.step

    @property
    def size(self) -> int:
        return self.table.shape[1]

    @cached_property
    def integrals(self) -> Floats:
        return self.table.sum(axis=0)

    def expand(self, coefficients: Floats) -> Floats:
        return np.tensordot(self.table, coefficients, 1)

    @cached_property
    def design(self) -> sparse.csr_array:
        return sparse.csr_array(self.table)
