"""The master equation or the Fokker-Planck equation, projected on a product basis.

A[i, j] = Σ_reactions Σ_x (L ψ_i)(x) a(x) φ_j(x), where L is the reaction's adjoint generator. Each
law a is a short sum of products, so A is a sum of Kronecker products of banded matrices.
"""

from collections.abc import Collection, Mapping, Sequence
from functools import cached_property

import numpy as np

from sbml_tpa.arrays import Floats
from sbml_tpa.formulas.derivative import derivative
from sbml_tpa.formulas.expression import Call, Number, substitute
from sbml_tpa.formulas.separation import Term, separate
from sbml_tpa.network.reduction import System
from sbml_tpa.operators.generator import Generator
from sbml_tpa.operators.projection import IDENTITY, Action, AxisProjection, reaction_actions
from sbml_tpa.operators.region import Region

# Entries multiplied out at a time, which bounds the memory beyond that of the result.
CHUNK = 4_000_000

Product = tuple[float, Sequence[Action], Term]


class GalerkinGenerator(Generator):
    """The projection on `region`. Probability that would leave the box stays where it is.

    What leaves the region within the box is lost, since holding it back gives spurious modes.
    The laws of the reactions numbered in `clipped` count as zero where they are negative.
    """

    def __init__(
        self, system: System, region: Region, equation: str = "cme", clipped: Collection[int] = ()
    ) -> None:
        self.system, self.region, self._clipped = system, region, frozenset(clipped)
        self._actions = [list(reaction_actions(change, equation)) for change in system.changes]
        self._axes = [
            AxisProjection(
                basis,
                basis,
                {IDENTITY, *(each[axis] for parts in self._actions for _, each in parts)},
                equation,
            )
            for axis, basis in enumerate(region.bases)
        ]
        self._existing = [law.expression for law in system.dependents.values()]
        self._find_pattern()

    def entries(
        self,
        values: Mapping[str, float],
        reactions: Sequence[int] | None = None,
        by: str | None = None,
    ) -> Floats:
        grids = {name: a.points for name, a in zip(self.system.species, self._axes, strict=True)}
        products: list[Product] = []
        for reaction in range(len(self.system.laws)) if reactions is None else reactions:
            law = self.system.laws[reaction]
            if reaction in self._clipped:
                law = Call("max", (law, Number(0.0)))
            law = law if by is None else derivative(law, by)
            law = substitute(law, {**self.system.values, **values})
            terms = separate(law, grids, nonnegative=self._existing)
            products += [(w, each, term) for w, each in self._actions[reaction] for term in terms]
        return self._multiply_out(products)

    @cached_property
    def mass(self) -> Floats:
        return self._multiply_out([(1.0, [IDENTITY] * len(self._axes), {})])

    def _find_pattern(self) -> None:
        """For each function, which of the offsets on all axes lead to a function of the region."""
        neighbours = self.region.neighbours([axis.offsets for axis in self._axes])
        self._kept = neighbours >= 0
        centre = int(np.flatnonzero(neighbours[0] == 0)[0])
        self.rows = neighbours[self._kept]
        self.starts = np.concatenate([[0], np.cumsum(self._kept.sum(axis=1))]).astype(np.int32)
        self.diagonal = self.starts[:-1] + self._kept[:, :centre].sum(axis=1)

    def _bands(self, axis: int, products: Sequence[Product]) -> Floats:
        """This axis's factor of every product: (products, size, offsets)."""
        projection, name = self._axes[axis], self.system.species[axis]
        ones = np.ones(len(projection.points))
        bands = np.empty((len(products), projection.size, len(projection.offsets)))
        for action in {each[axis] for _, each, _ in products}:
            chosen = [t for t, (_, each, _) in enumerate(products) if each[axis] == action]
            factors = np.array([products[t][2].get(name, ones) for t in chosen])
            bands[chosen] = projection.bands(action, factors)
        return bands

    def _multiply_out(self, products: Sequence[Product]) -> Floats:
        """The entries of Σ weight ⊗_axes band, by one matrix product along the fastest axis."""
        *leading, last = (self._bands(axis, products) for axis in self.region.order)
        weights = np.array([weight for weight, _, _ in products])
        indices = self.region.indices[:, self.region.order]
        new_fibre = np.concatenate([[True], np.diff(indices[:, :-1], axis=0).any(axis=1)])
        fibre, firsts = np.cumsum(new_fibre) - 1, np.flatnonzero(new_fibre)
        edges = np.append(firsts, len(indices))
        stencil = self._kept.shape[1]
        stride = max(1, CHUNK // (stencil * max(last.shape[1], len(products) // last.shape[2])))
        entries = np.empty(len(self.rows))
        for first in range(0, len(firsts), stride):
            heads = indices[firsts[first : first + stride]]
            start, stop = edges[first], edges[first + len(heads)]
            left = np.broadcast_to(weights[:, None, None], (len(weights), len(heads), 1))
            for band, index in zip(leading, heads.T, strict=False):
                left = (left[..., None] * band[:, index, None]).reshape(*left.shape[:2], -1)
            block = np.tensordot(left, last, (0, 0))
            columns = block[fibre[start:stop] - first, :, indices[start:stop, -1]]
            kept = self._kept[start:stop]
            entries[self.starts[start] : self.starts[stop]] = columns.reshape(-1, stencil)[kept]
        return entries
