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
from sbml_tpa.formulas.separation import separate
from sbml_tpa.network.reduction import System
from sbml_tpa.operators.projection import IDENTITY, AxisProjection, reaction_actions
from sbml_tpa.operators.region import Region

# Laws that do not separate by algebra are compressed to this relative error.
LAW_TOLERANCE = 1e-6
# Bands that agree to so many digits, once scaled, are the same; and smaller couplings are none.
SAME_DIGITS = 12
# Functions whose columns are multiplied out at a time, so that the temporaries stay in the cache.
CHUNK = 512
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
        pairs = {basis.name: (basis, basis) for basis in region.bases} | dict(narrow)
        projections, products = _banded_products(system, values, pairs)
        self._offsets = [projections[basis.name].offsets for basis in region.bases]
        self._bands: list[list[Floats]] = [[] for _ in region.bases]
        self.terms: list[tuple[int, ...]] = []  # the number of its band on each broad axis
        self._products: list[tuple[int, float, list[Floats]]] = []
        broad = [projections[basis.name] for basis in region.bases]
        mass = [p.bands(IDENTITY, np.ones((1, len(p.points))))[0] for p in broad]
        self._add_term(mass)
        for axis, (basis, rate) in enumerate(zip(region.bases, damping, strict=True)):
            if isinstance(basis, SplineBasis) and rate:
                rough = _roughness(basis, self._offsets[axis])
                term, scale = self._add_term([*mass[:axis], rough, *mass[axis + 1 :]])
                same = [np.eye(trial.size) for trial, _ in narrow.values()]
                self._products.append((term, -rate * scale, same))
        for weight, bands in products:
            term, scale = self._add_term([bands[basis.name] for basis in region.bases])
            small = [_dense(bands[name], projections[name].offsets) for name in narrow]
            self._products.append((term, weight * scale, small))
        self._matrices = [
            [sparse.csc_array((b.ravel()[places], *index), shape=shape).tocsr() for b in bands]
            for bands, (places, *index, shape) in zip(
                self._bands, _stages(region, self._offsets), strict=True
            )
        ]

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
    def pattern(self) -> sparse.csr_array:
        """Where the transpose of any S may have entries."""
        kept = self._neighbours >= 0
        starts = np.concatenate([[0], np.cumsum(kept.sum(axis=1))]).astype(np.int32)
        entries = (np.ones(starts[-1], dtype=bool), self._neighbours[kept], starts)
        return sparse.csr_array(entries, shape=(self.region.size,) * 2)

    def entries(self, weights: Floats, dtype: Any = float) -> Floats:
        """Σ_t weights[t] S_t multiplied out, as the entries of its transpose on `pattern`.

        The weights are (terms, 1), or (terms, region.size) to scale each column by itself.
        """
        order, used = self.region.order, np.flatnonzero(weights.any(axis=1))
        scales = np.broadcast_to(weights[used].T, (self.region.size, len(used)))
        *leading, last = (
            np.stack([self._bands[axis][self.terms[term][axis]] for term in used], axis=1)
            for axis in order
        )
        parts = []
        for start in range(0, self.region.size, CHUNK):
            indices = self.region.indices[start : start + CHUNK, order]
            # Functions of one fibre along the last axis share the product of the other bands.
            first = np.append(True, np.diff(indices[:, :-1], axis=0).any(axis=1))
            left = np.ones((first.sum(), len(used), 1))
            for bands, index in zip(leading, indices[first].T, strict=False):
                left = (left[..., None] * bands[index, :, None]).reshape(*left.shape[:2], -1)
            right = last[indices[:, -1]] * scales[start : start + CHUNK, :, None]
            columns = left[np.cumsum(first) - 1].transpose(0, 2, 1) @ right
            kept = self._neighbours[start : start + CHUNK] >= 0
            parts.append(columns.reshape(kept.shape)[kept].astype(dtype))
        return np.concatenate(parts)

    @cached_property
    def _neighbours(self) -> Integers:
        """The number of the function at each offset from each function, or -1: (size, stencil)."""
        return self.region.neighbours(self._offsets)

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


def _banded_products(
    system: System,
    values: Mapping[str, float],
    pairs: Mapping[str, tuple[SpeciesBasis, SpeciesBasis]],
) -> tuple[dict[str, AxisProjection], list[tuple[float, dict[str, Floats]]]]:
    """The operator as weighted Kronecker products of one band (size, offsets) for each species."""
    actions = [list(reaction_actions(change, "cme")) for change in system.changes]
    projections = {
        name: AxisProjection(
            *pairs[name], {IDENTITY, *(each[axis] for part in actions for _, each in part)}, "cme"
        )
        for axis, name in enumerate(system.species)
    }
    grids = {name: projection.points for name, projection in projections.items()}
    dependents = [dependent.expression for dependent in system.dependents.values()]
    products = []
    for law, parts in zip(system.laws, actions, strict=True):
        law = substitute(law, {**system.values, **values})
        for term in separate(law, grids, LAW_TOLERANCE, dependents):
            factors = {name: term.get(name, 1.0) * np.ones((1, len(grids[name]))) for name in grids}
            for weight, each in parts:
                bands = {
                    name: projections[name].bands(action, factors[name])[0]
                    for name, action in zip(system.species, each, strict=True)
                }
                products.append((weight, bands))
    return projections, products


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


def _stages(region: Region, offsets: Sequence[Integers]) -> list[tuple[Any, ...]]:
    """For each axis, the compressed columns of its factor, and their places in its band.

    Between two axes, the functions that count are those which the axes before reach from the mask,
    and from which the axes after can return to it.
    """
    reach = [int(np.abs(each).max()) for each in offsets]

    def widened(axes: range) -> Flags:
        sizes = [2 * r + 1 if axis in axes else 1 for axis, r in enumerate(reach)]
        return ndimage.maximum_filter(region.mask, size=sizes, mode="constant")

    stages, source, d = [], region, len(offsets)
    for axis in range(d):
        target = Region(region.bases, widened(range(axis + 1)) & widened(range(axis + 1, d)))
        numbers = target.scatter(np.arange(target.size, dtype=np.int32), -1)
        where = [index[:, None] for index in source.indices.T]
        moved = where[axis] + offsets[axis]
        places = where[axis] * len(offsets[axis]) + np.arange(len(offsets[axis]))
        where[axis] = np.clip(moved, 0, numbers.shape[axis] - 1)
        rows = numbers[tuple(where)]
        kept = (rows >= 0) & (moved == where[axis])
        starts = np.concatenate([[0], np.cumsum(kept.sum(axis=1))]).astype(np.int32)
        stages.append((places[kept], rows[kept], starts, (target.size, source.size)))
        source = target
    return stages
