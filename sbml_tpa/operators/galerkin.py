"""The master equation or the Fokker-Planck equation, projected on a product basis.

A[i, j] = Σ_reactions Σ_x (L ψ_i)(x) a(x) φ_j(x), where L is the reaction's adjoint generator.
"""

from collections.abc import Collection, Mapping, Sequence
from functools import cached_property

import numpy as np

from sbml_tpa.arrays import Floats
from sbml_tpa.formulas.derivative import derivative
from sbml_tpa.formulas.expression import Call, Number, substitute
from sbml_tpa.network.reduction import System
from sbml_tpa.operators.assembly import KroneckerProduct, kronecker_products
from sbml_tpa.operators.generator import Generator
from sbml_tpa.operators.projection import MASS, AxisProjection
from sbml_tpa.operators.region import Region
from sbml_tpa.operators.stencil import Stencil


class GalerkinGenerator(Generator):
    """The projection on `region`. Probability that would leave the box stays where it is.

    What leaves the region within the box is lost, since holding it back gives spurious modes.
    The laws of the reactions numbered in `clipped` count as zero where they are negative.
    """

    def __init__(
        self, system: System, region: Region, equation: str = "cme", clipped: Collection[int] = ()
    ) -> None:
        self.system, self.region, self._clipped = system, region, frozenset(clipped)
        self._equation = equation
        self._axes = [AxisProjection(system, basis, basis, equation) for basis in region.bases]
        self._stencil = stencil = Stencil(region, [axis.offsets for axis in self._axes])
        self.rows, self.starts, self.diagonal = stencil.rows, stencil.starts, stencil.diagonal

    def entries(
        self,
        values: Mapping[str, float],
        reactions: Sequence[int] | None = None,
        by: str | None = None,
    ) -> Floats:
        grids, laws = {axis.name: axis.points for axis in self._axes}, {}
        for reaction in range(len(self.system.laws)) if reactions is None else reactions:
            law = self.system.laws[reaction]
            if reaction in self._clipped:
                law = Call("max", (law, Number(0.0)))
            law = law if by is None else derivative(law, by)
            laws[reaction] = substitute(law, {**self.system.values, **values})
        return self._multiply_out(kronecker_products(self.system, laws, grids, self._equation))

    @cached_property
    def mass(self) -> Floats:
        return self._multiply_out([MASS])

    def _multiply_out(self, products: Sequence[KroneckerProduct]) -> Floats:
        weights = np.array([[each.weight] for each in products])
        return self._stencil.multiply_out(weights, [axis.bands(products) for axis in self._axes])
