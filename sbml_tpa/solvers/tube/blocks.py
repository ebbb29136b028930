"""The preconditioner of a tube solve: block Gauss-Seidel over the modes, with a few sparse LUs.

The block of a mode is about the generator of the broad species, less the mode's rate of decay.
Modes that decay at like rates share one factorisation. Where modes are tied too strongly for that,
as by fast binding to a broad species, all of them are factored together.
"""

from collections.abc import Callable
from dataclasses import dataclass

import numpy as np
from scipy import sparse

from sbml_tpa.arrays import Floats, Integers
from sbml_tpa.linalg.multifrontal import Dissection, Factor
from sbml_tpa.operators.masked import MaskedOperator

Preconditioner = Callable[[Floats], Floats]

# An LU serves rates within this factor of its own. A wider span costs iterations of GMRES.
SHARED_SPAN = 3.2
# A local rate of decay counts as at least this share of its average.
LEAST_RATE = 0.03
# At rest, a narrow species is taken to be within so many deviations of its mean.
LARGEST_RATIO = 10.0
# Single precision serves while a block's largest entry is within this factor of its decay.
SINGLE_RANGE = 1e6
# All modes are factored together only up to about a minute's arithmetic, and so many entries.
WHOLE_FLOPS, WHOLE_ENTRIES = 2e12, 5e7
# Below this they are from the start.
SMALL_FLOPS = 3e9
# The entry, its place, and the copies that a dissection makes of the pattern.
BYTES_PER_ENTRY = 50


@dataclass(frozen=True)
class _Shared:
    factor: Factor
    rates: Floats  # of decay, at each function of the region


class Blocks:
    """Approximate inverses of A - `shift` M, for residuals (region.size, modes).

    `density` (region.size,) is a rough solution, over which the rates of decay are averaged.
    """

    def __init__(
        self,
        operator: MaskedOperator,
        density: Floats,
        shift: float,
        require_memory: Callable[[float], None],
    ) -> None:
        self._operator, self._shift, self._require_memory = operator, shift, require_memory
        self._density = density
        # Transposes are factored, since their compressed rows are the stencil's columns.
        pattern = operator.stencil.matrix(np.ones(len(operator.stencil.rows), dtype=bool)).T
        self._dissection = Dissection(pattern, operator.region.indices)
        self._shared: list[_Shared] = []

    def sweep(self, modes: Integers) -> Preconditioner:
        """One pass over groups of modes, from the slowest to the fastest."""
        couplings = self._operator.couplings(modes, modes)
        diagonals = np.einsum("tmm->mt", couplings)
        rates = np.abs(diagonals @ self._operator.column_sums) * modes.any(axis=1, keepdims=True)
        rates = np.maximum(rates, LEAST_RATE * (rates @ self._density)[:, None]) + self._shift
        if not self._shared:
            self._share(self._slaved(modes, rates), self._shift, rates[0])
        for mode in np.argsort(rates @ self._density):
            if self._mismatch(rates[mode]).min() > np.log(SHARED_SPAN):
                # Higher degrees decay faster, so the mode sits at the slow end of the span.
                added = 0.95 * (SHARED_SPAN - 1) * rates[mode].min()
                self._share(diagonals[mode, :, None], self._shift + added, rates[mode] + added)
        nearest = np.array([self._mismatch(rate).argmin() for rate in rates])
        groups = [(self._shared[n], np.flatnonzero(nearest == n)) for n in np.unique(nearest)]
        corrections = [(shared.rates / rates[group]).T for shared, group in groups]

        def solve(residual: Floats) -> Floats:
            result, done = np.empty_like(residual), np.zeros(0, dtype=int)
            for (shared, group), correction in zip(groups, corrections, strict=True):
                known = self._operator.apply(couplings[:, group][:, :, done], result[:, done])
                solved = shared.factor.solve(residual[:, group] - known, transpose=True)
                result[:, group] = solved * correction
                done = np.append(done, group)
            return result

        return solve

    def is_small(self, modes: Integers) -> bool:
        """Whether the exact inverse is cheaper than trying without it."""
        return self._dissection.flops * len(modes) ** 3 < SMALL_FLOPS

    def whole(self, modes: Integers) -> Preconditioner | None:
        """The exact inverse, or None if that costs too much."""
        operator, size = self._operator, len(modes)
        stencil = operator.stencil
        if len(stencil.rows) * size**2 > WHOLE_ENTRIES:
            return None
        self._require_memory(BYTES_PER_ENTRY * len(stencil.rows) * size**2)
        couplings = operator.couplings(modes, modes)
        couplings[0] -= self._shift * np.eye(size)
        terms = np.stack(
            [operator.entries(row) for row in np.eye(len(couplings))[:, :, None]], axis=1
        )
        blocks = np.tensordot(terms, couplings.transpose(0, 2, 1), 1)
        shape = (stencil.size * size,) * 2
        matrix = sparse.bsr_array((blocks, stencil.rows, stencil.starts), shape=shape).tocsr()
        dissection = Dissection(matrix, np.repeat(operator.region.indices, size, axis=0))
        if dissection.flops > WHOLE_FLOPS:
            return None
        self._require_memory(dissection.bytes)
        factor = dissection.factor(matrix)
        return lambda flow: factor.solve(flow.ravel(), transpose=True).reshape(flow.shape)

    def _slaved(self, modes: Integers, rates: Floats) -> Floats:
        """The weights (terms, region.size) of mode zero, with the narrow species at rest.

        A gene that a broad species switches carries the feedback, so its average will not do. The
        modes of degree one are solved at each function as if the broad species stood still.
        """
        first = modes.sum(axis=1) <= 1
        couplings = self._operator.couplings(modes[first], modes[first])
        local = np.tensordot(self._operator.column_sums, couplings, (0, 0))[:, 1:]
        inner = np.arange(len(local[0]))
        local[:, inner, inner + 1] = -rates[first][1:].T
        ratios = -np.linalg.pinv(local[:, :, 1:]) @ local[:, :, :1]
        ratios = np.clip(ratios[:, :, 0], -LARGEST_RATIO, LARGEST_RATIO)
        return couplings[:, 0, :1] + couplings[:, 0, 1:] @ ratios.T

    def _mismatch(self, rates: Floats) -> Floats:
        """The root mean square logarithm of the ratio to the rates of each LU."""
        return np.sqrt([np.log(rates / each.rates) ** 2 @ self._density for each in self._shared])

    def _share(self, weights: Floats, shift: float, rates: Floats) -> None:
        """Factor the weighted terms less `shift` M, a block that decays at `rates`."""
        weights = weights - shift * np.eye(len(weights), 1)
        self._require_memory(self._dissection.bytes / 2)
        entries = self._operator.entries(weights, np.float32)
        if np.abs(entries).max() > SINGLE_RANGE * rates.min():
            self._require_memory(self._dissection.bytes)
            entries = self._operator.entries(weights)
        matrix = self._operator.stencil.matrix(entries).T
        self._shared.append(_Shared(self._dissection.factor(matrix), rates))
        self._shared.sort(key=lambda shared: shared.rates @ self._density)
