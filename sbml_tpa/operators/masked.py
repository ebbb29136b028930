"""The projected master equation on (a mask of splines) × (a list of modes).

It is a sum of terms S_1 ⊗ ... ⊗ S_d ⊗ F, with F small and dense. Applying the banded S_i one
after the other costs 7·d operations an unknown for cubic splines, and their product 7^d.
"""

from collections.abc import Mapping, Sequence
from functools import cached_property
from typing import Any

import numpy as np
from scipy import ndimage, sparse

from sbml_tpa.arrays import Flags, Floats, Integers
from sbml_tpa.axes.species import SpeciesBasis, SplineBasis
from sbml_tpa.formulas.expression import substitute
from sbml_tpa.linalg.pattern import compressed_starts
from sbml_tpa.network.reduction import System
from sbml_tpa.operators.assembly import kronecker_products
from sbml_tpa.operators.projection import MASS, AxisProjection
from sbml_tpa.operators.region import Region
from sbml_tpa.operators.stencil import Stencil

# Laws that do not separate by algebra are compressed to this relative error.
LAW_TOLERANCE = 1e-6
# Bands that agree to so many digits, once scaled, are the same; and smaller couplings are none.
SAME_DIGITS = 12
# ∫ (f‴)² / ∫ f² for the cubic spline whose coefficients alternate, on knots one apart.
RIPPLE = 64 * 315 / 17


class MaskedOperator:
    """A, on coefficients (region.size, modes). Probability that leaves the mask is lost.

    `region` holds the bases of the broad species, whose functions are scaled to sum to one, so
    coefficients are masses. `narrow` maps each other species to its trial and test functions, and
    a mode is a row that picks one of them for each. Term 0 has the mass matrix as its S.
    On each broad axis, the shortest ripple of the splines dies out at the added rate `damping`.
    """

    def __init__(
        self,
        system: System,
        values: Mapping[str, float],
        region: Region,
        narrow: Mapping[str, tuple[SpeciesBasis, SpeciesBasis]],
        damping: Sequence[float],
    ) -> None:
        self.region = region
        pairs = {**{basis.name: (basis, basis) for basis in region.bases}, **narrow}
        axes = {name: AxisProjection(system, *pairs[name], "cme") for name in system.species}
        laws = dict(enumerate(substitute(a, {**system.values, **values}) for a in system.laws))
        grids = {name: axis.points for name, axis in axes.items()}
        products = kronecker_products(system, laws, grids, "cme", LAW_TOLERANCE)
        bands = {name: axis.bands(products) for name, axis in axes.items()}
        self._offsets = [axes[basis.name].offsets for basis in region.bases]
        self._bands: list[list[Floats]] = [[] for _ in region.bases]
        self.terms: list[tuple[int, ...]] = []  # the number of its band on each broad axis
        self._products: list[tuple[int, float, list[Floats]]] = []
        mass = [axes[basis.name].bands([MASS])[0] for basis in region.bases]
        self._add_term(mass)
        for axis, (basis, rate) in enumerate(zip(region.bases, damping, strict=True)):
            if isinstance(basis, SplineBasis) and rate:
                rough = _roughness(basis, self._offsets[axis])
                term, scale = self._add_term([*mass[:axis], rough, *mass[axis + 1 :]])
                same = [np.eye(trial.size) for trial, _ in narrow.values()]
                self._products.append((term, -rate * scale, same))
        for t, product in enumerate(products):
            term, scale = self._add_term([bands[basis.name][t] for basis in region.bases])
            small = [_dense(bands[name][t], axes[name].offsets) for name in narrow]
            self._products.append((term, product.weight * scale, small))
        self._matrices = _axis_matrices(region, self._offsets, self._bands)

    def couplings(self, to: Integers, source: Integers) -> Floats:
        """Each term's F between two lists of modes: (terms, len(to), len(source))."""
        total, size = np.zeros((2, len(self.terms), len(to), len(source)))
        for term, weight, small in self._products:
            product = np.full(total.shape[1:], weight)
            for matrix, rows, columns in zip(small, to.T, source.T, strict=True):
                product *= matrix[np.ix_(rows, columns)]
            total[term] += product
            size[term] += np.abs(weight) * np.prod([np.abs(matrix).max() for matrix in small])
        return np.where(np.abs(total) > 10.0**-SAME_DIGITS * size, total, 0.0)

    def apply(self, couplings: Floats, block: Floats) -> Floats:
        """Σ_t S_t `block` F_tᵀ, from (region.size, source modes) to (region.size, target modes)."""
        result = np.zeros((len(block), couplings.shape[1]))
        # In sorted order, terms that begin with the same bands share those products.
        chain: list[tuple[int, Floats]] = [(-1, np.ascontiguousarray(block))]
        used = np.flatnonzero(couplings.any(axis=(1, 2)))
        for term in sorted(used, key=self.terms.__getitem__):
            for axis, number in enumerate(self.terms[term]):
                if len(chain) <= axis + 1 or chain[axis + 1][0] != number:
                    chain[axis + 1 :] = [(number, self._matrices[axis][number] @ chain[axis][1])]
            result += chain[-1][1] @ couplings[term].T
        return result

    @cached_property
    def column_sums(self) -> Floats:
        """1ᵀS of each term, as if the mask lost nothing: (terms, region.size)."""
        sums = np.ones((len(self.terms), self.region.size))
        for row, term in zip(sums, self.terms, strict=True):
            for bands, number, index in zip(self._bands, term, self.region.indices.T, strict=True):
                row *= bands[number].sum(axis=1)[index]
        return sums

    @cached_property
    def stencil(self) -> Stencil:
        """Where any S may have entries."""
        return Stencil(self.region, self._offsets)

    def entries(self, weights: Floats, dtype: Any = float) -> Floats:
        """Σ_t weights[t] S_t on the `stencil`, for weights (terms, 1) or (terms, region.size)."""
        used = np.flatnonzero(weights.any(axis=1))
        numbers = np.array(self.terms)[used].T
        bands = [np.array(known)[n] for known, n in zip(self._bands, numbers, strict=True)]
        return self.stencil.multiply_out(weights[used], bands, dtype)

    def _add_term(self, bands: Sequence[Floats]) -> tuple[int, float]:
        """The number of the term with these bands, and the factor by which they exceed its own."""
        numbers, scale = [], 1.0
        for band, known, basis in zip(bands, self._bands, self.region.bases, strict=True):
            number, factor = _find_or_add(band / basis.integrals[:, None], known)
            numbers.append(number)
            scale *= factor
        if tuple(numbers) not in self.terms:
            self.terms.append(tuple(numbers))
        return self.terms.index(tuple(numbers)), scale


def _find_or_add(band: Floats, known: list[Floats]) -> tuple[int, float]:
    """The number of the known band of which this is a multiple, and that multiple."""
    peak = np.abs(band).argmax()
    for number, other in enumerate(known):
        factor = band.flat[peak] / (other.flat[peak] or np.inf)
        if np.abs(band - factor * other).max() <= 10.0**-SAME_DIGITS * abs(band.flat[peak]):
            return number, factor
    known.append(band)
    return len(known) - 1, 1.0


def _roughness(basis: SplineBasis, offsets: Integers) -> Floats:
    """The band of ∫ h⁶ ψ‴ φ‴, for knots h apart, scaled to damp the shortest ripple at rate one.

    It keeps the mass, mean and variance, and vanishes where the splines resolve every count.
    """
    breaks = np.unique(basis.knots)
    gaps = np.diff(breaks)
    third = basis.derivative(breaks[:-1] + gaps / 2, 3).toarray()
    gaps[[0, -1]] = np.maximum(gaps[[0, -1]] / 2, 1)  # each end interval spans two sites
    matrix = third.T @ (third * (gaps * (gaps**2 - 1) ** 3 / RIPPLE)[:, None])
    columns = np.arange(basis.size)[:, None]
    reach = np.abs(offsets).max()
    return np.pad(matrix, ((reach, reach), (0, 0)))[columns + offsets + reach, columns]


def _dense(band: Floats, offsets: Integers) -> Floats:
    return sparse.dia_array((band.T, -offsets), shape=(len(band),) * 2).toarray()


def _axis_matrices(
    region: Region, offsets: Sequence[Integers], bands: Sequence[Sequence[Floats]]
) -> list[list[sparse.csr_array]]:
    """Each band of each axis as a sparse matrix, to be applied after one of the axis before.

    Between two axes, the functions that count are those which the axes before reach from the mask,
    and from which the axes after can return to it.
    """
    reach = [int(np.abs(each).max()) for each in offsets]

    def widened(axes: range) -> Flags:
        sizes = [2 * r + 1 if axis in axes else 1 for axis, r in enumerate(reach)]
        return ndimage.maximum_filter(region.mask, size=sizes, mode="constant")

    matrices, source, d = [], region, len(offsets)
    for axis, unit in enumerate(np.eye(d, dtype=int)):
        target = Region(region.bases, widened(range(axis + 1)) & widened(range(axis + 1, d)))
        rows = source.neighbours(np.outer(offsets[axis], unit), target)
        kept, shape = rows >= 0, (target.size, source.size)
        index = rows[kept], compressed_starts(kept)
        values = (band[source.indices[:, axis]][kept] for band in bands[axis])
        matrices.append([sparse.csc_array((v, *index), shape=shape).tocsr() for v in values])
        source = target
    return matrices
