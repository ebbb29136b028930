"""A box of counts, how finely it is resolved, and which part of it is kept."""

import math
from collections.abc import Mapping
from dataclasses import dataclass, field, replace
from functools import cached_property, partial
from typing import Any

import numpy as np
from scipy import ndimage

from sbml_tpa.arrays import Flags, Floats, Integers
from sbml_tpa.axes.knots import noise_following_basis
from sbml_tpa.axes.species import LatticeBasis, SplineBasis
from sbml_tpa.errors import ConvergenceError
from sbml_tpa.operators.region import site_grid
from sbml_tpa.operators.support import Support

# Sites start this many standard deviations of counting noise apart, and only get closer.
FIRST_SPACING = 2.0
# A lattice whose banded solve is this cheap is used as it is.
CHEAP_FLOPS, CHEAP_STATES = 3e7, 30_000
# Splines couple five neighbours on each side, so they must be this much fewer on each axis.
SPLINE_SHARE = 0.4
SPLINE_REACH = 5
# From this many axes on, factors fill in so much that costs are compared, multigrid's among them.
# Splines must be this much cheaper, as they are refined in steps and checked on finer ones.
THICK_AXES, SPLINE_HANDICAP = 3, 2.5
# In floating-point operations: multigrid for each state, and assembly for each entry.
MULTIGRID_FLOPS, ENTRY_FLOPS = 1.2e5, 300
# Setting up a lattice costs this much for each state, and splines as much as so many states.
STATE_FLOPS, PREDICTED_STATES = 2e4, 10_000
# Sums run over every count of an axis, at about 2 kB each.
MAX_COUNTS = 2_000_000
# Larger boxes count as this one, whose costs are still finite numbers.
MAX_CELLS = 10**60


@dataclass(frozen=True, eq=False)
class SiteMask:
    """Marks on the sites of some bases, which carry over to the nearest sites of any others."""

    sites: tuple[Floats, ...]
    marks: Flags

    def on(self, bases: tuple[Any, ...]) -> Flags:
        nearest = [
            np.searchsorted((sites[1:] + sites[:-1]) / 2, basis.sites)
            for sites, basis in zip(self.sites, bases, strict=True)
        ]
        return self.marks[np.ix_(*nearest)]


@dataclass(frozen=True, eq=False)
class Space:
    """The counts from `low` to `high` of a support, within `mask` if there is one.

    On an axis the sites lie `spacing` times a local factor apart; `refinements` has counts and the
    factors there. The axes in `exact` keep every count. The box always holds the `least` one.

    The gaps of a `predicted` space come from a known shape. They may exceed the counting noise,
    and seldom need refining, so splines are taken as soon as they are cheaper.
    """

    support: Support
    low: Integers
    high: Integers
    equation: str = "cme"
    spacing: float = FIRST_SPACING
    refinements: Mapping[int, tuple[Floats, Floats]] = field(default_factory=dict)
    exact: frozenset[int] = frozenset()
    mask: SiteMask | None = None
    least: tuple[Floats, Floats] | None = None
    predicted: bool = False

    def boxed(self, low: Floats, high: Floats) -> "Space":
        """The same on the least box of the support that holds `low` to `high`, where it can."""
        support = self.support
        floor, steps = support.floor, support.steps
        if self.least is not None:
            low, high = np.fmin(low, self.least[0]), np.fmax(high, self.least[1])
        if support.start is not None:
            low, high = floor, np.maximum(high, np.maximum(support.start, support.reach))
        high = np.clip(floor + np.ceil((high - floor) / steps) * steps, floor, support.ceiling)
        low = np.clip(floor + np.floor((low - floor) / steps) * steps, floor, high)
        return replace(self, low=low.astype(np.int64), high=high.astype(np.int64))

    def as_lattice(self) -> "Space":
        return replace(self, exact=frozenset(range(len(self.low))))

    def factors(self, axis: int, counts: Floats) -> Floats:
        """The local factor of the spacing."""
        return np.interp(counts, *self.refinements.get(axis, ([0.0], [1.0])))

    @cached_property
    def bases(self) -> tuple[Any, ...]:
        support = self.support
        ends = zip(support.system.species, self.low, self.high, support.steps, strict=True)
        lattice = tuple(LatticeBasis(name, int(a), int(b), int(s)) for name, a, b, s in ends)
        sizes = [basis.size for basis in lattice]
        for basis in (basis for basis in lattice if basis.size > MAX_COUNTS):
            raise ConvergenceError(
                f"{basis.name} spreads over {basis.size:,} counts, and at most {MAX_COUNTS:,} can "
                "be held. Pass a smaller system_size to load, or narrow the ranges."
            )
        cheap = math.prod(sizes) <= CHEAP_STATES and _flops(sizes, 1) <= CHEAP_FLOPS
        cheap &= not self.predicted or math.prod(sizes) <= PREDICTED_STATES
        if self.equation == "cme" and (cheap or support.start is not None):
            return lattice
        bases = tuple(map(self._splines, range(len(lattice)), lattice))
        if self.predicted:
            saves = self._cost(bases) < self._cost(lattice) + STATE_FLOPS * math.prod(sizes)
        elif len(bases) < THICK_AXES:
            shares = [b.size / n for b, n in zip(bases, sizes, strict=True) if b.size != n]
            saves = math.prod(shares) < SPLINE_SHARE ** len(shares)
        else:
            saves = SPLINE_HANDICAP * self._cost(bases) < self._cost(lattice)
        return bases if saves or self.equation == "cfpe" else lattice

    @property
    def spline_axes(self) -> list[int]:
        return [axis for axis, basis in enumerate(self.bases) if isinstance(basis, SplineBasis)]

    @property
    def cells(self) -> int:
        return _cells([basis.size for basis in self.bases])

    @property
    def rough_flops(self) -> float:
        """About what one solve costs."""
        return self._cost(self.bases)

    @property
    def iterates(self) -> bool:
        """Whether this is a lattice on which multigrid is cheaper than factorisation."""
        sizes = [basis.size for basis in self.bases]
        return not self.spline_axes and self._iterating(sizes) < self._factoring(sizes, 1)

    @property
    def stencil(self) -> int:
        """About the entries in a column of the matrix."""
        return self._stencil(self.bases)

    @cached_property
    def valid(self) -> Flags:
        """The functions whose site has no negative count of a dependent species."""
        system = self.support.system
        if all(len(law.weights) < 2 for law in system.dependents.values()):
            return np.ones([basis.size for basis in self.bases], dtype=bool)
        return system.is_valid(site_grid(self.bases))

    @cached_property
    def within_mask(self) -> Flags:
        if self.mask is None:
            return np.ones([basis.size for basis in self.bases], dtype=bool)
        # A spline far wider than the mask's cells reaches into them from the next site too.
        pairs = zip(self.bases, self.mask.sites, strict=True)
        reach = [1 + 2 * (isinstance(b, SplineBasis) and 1.5 * b.size < len(x)) for b, x in pairs]
        return ndimage.maximum_filter(self.mask.on(self.bases), reach, mode="nearest")

    def _cost(self, bases: tuple[Any, ...]) -> float:
        sizes = [basis.size for basis in bases]
        if all(isinstance(basis, LatticeBasis) for basis in bases):
            return min(self._iterating(sizes), self._factoring(sizes, 1))
        assembly = ENTRY_FLOPS * self._kept * _cells(sizes) * min(self._stencil(bases), MAX_CELLS)
        return assembly + self._factoring(sizes, SPLINE_REACH)

    def _factoring(self, sizes: list[int], reach: int) -> float:
        return self._kept**2 * _flops(sizes, reach)

    def _iterating(self, sizes: list[int]) -> float:
        suits = self.support.mixes and len(sizes) >= THICK_AXES
        states = max(self._kept * _cells(sizes), CHEAP_STATES)
        return MULTIGRID_FLOPS * states if suits else math.inf

    @cached_property
    def _kept(self) -> float:
        return 1.0 if self.mask is None else float(self.mask.marks.mean())

    def _stencil(self, bases: tuple[Any, ...]) -> int:
        changes = self.support.system.changes
        if all(isinstance(basis, LatticeBasis) for basis in bases):
            return len(changes) + 1
        return math.prod(
            2 * SPLINE_REACH + 1 if isinstance(basis, SplineBasis) else len({0, *column})
            for basis, column in zip(bases, changes.T, strict=True)
        )

    def _splines(self, axis: int, lattice: LatticeBasis) -> Any:
        if axis in self.exact:
            return lattice
        return noise_following_basis(
            lattice.name,
            lattice.low,
            lattice.high,
            partial(self._spacing_at, axis),
            step=lattice.step,
            limit=self.support.system.limits[axis],
            whole=self.equation == "cme",
        )

    def _spacing_at(self, axis: int, counts: Floats) -> Floats:
        return self.spacing * self.factors(axis, counts)


def _cells(sizes: list[int]) -> int:
    return min(math.prod(sizes), MAX_CELLS)


def _flops(sizes: list[int], reach: int) -> float:
    """The cheaper of a banded solve and a dissection, for a stencil of that `reach`."""
    cells = float(_cells(sizes))
    band = min(reach * cells / max(sizes, default=1), cells)
    return 2 * band**2 * min(cells, 6 * band + cells / 50)
