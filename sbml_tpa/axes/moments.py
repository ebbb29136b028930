"""A basis of a species axis: polynomials times a weight that resembles the marginal.

Let ψ_j be orthonormal under u = w^temper, for a weight w. A coefficient is a moment: c_0 is the
mass, and c_j = γ (E ψ_j − E_w ψ_j) says how the distribution departs from the weight. A Poisson
weight gives Charlier functions, and as many functions as counts give the lattice itself.

The two numbers set the norm that AMEn projects and truncates in. With the damping γ, a correlation
among n species counts γⁿ, so ranks go to the small marginals first. With temper 1 the norm is χ²,
which needs the fewest functions; but it stresses the tails, where the generator of strongly coupled
species is far from definite. A lower temper tames that.
"""

from dataclasses import dataclass
from functools import cached_property
from typing import ClassVar, Literal

import numpy as np

from sbml_tpa.arrays import Floats, Integers
from sbml_tpa.axes.polynomials import orthonormal_polynomials
from sbml_tpa.axes.role import Role
from sbml_tpa.axes.species import TableBasis

# An old weight that exceeds the new one by more than this factor was wrong there.
MOST_EXCESS = 10.0


@dataclass(frozen=True, eq=False)
class MomentBasis:
    """`size` functions of the counts low, low + step, ..., at which the weight is `weight`."""

    name: str
    low: int
    step: int
    weight: Floats
    size: int
    damping: float
    temper: float = 1.0
    role: ClassVar[Literal[Role.SPECIES]] = Role.SPECIES

    @property
    def counts(self) -> Integers:
        return self.low + self.step * np.arange(len(self.weight))

    @cached_property
    def polynomials(self) -> Floats:
        """ψ_j(x), of shape (counts, size)."""
        return orthonormal_polynomials(self.counts, self.envelope, self.size)

    @cached_property
    def test(self) -> Floats:
        """The functions (counts, size) whose means are the coefficients."""
        table = self.damping * (self.polynomials - self.weight @ self.polynomials)
        table[:, 0] = 1
        return table

    @cached_property
    def trial(self) -> Floats:
        """The functions (counts, size) that the coefficients multiply."""
        table = self.polynomials * self.envelope[:, None]
        first = table @ (self.weight @ self.polynomials)
        table /= self.damping
        table[:, 0] = first
        return table

    def moments_of(self, other: "MomentBasis", push: float = 0.0) -> Floats:
        """The matrix (size, other.size) that takes coefficients in `other` to this basis.

        On the way, the mean moves by about `push` standard deviations of the weight.
        """
        _, mine, theirs = np.intersect1d(self.counts, other.counts, True, return_indices=True)
        # Far in the tails of the new weight, the old solution is noise that would be magnified.
        trusted = np.minimum(MOST_EXCESS * np.sqrt(self.envelope[mine] / other.envelope[theirs]), 1)
        offsets = self.counts - self.weight @ self.counts
        trusted *= 1 + push * offsets[mine] / max(np.sqrt(self.weight @ offsets**2), 1)
        return self.test[mine].T @ (trusted[:, None] * other.trial[theirs])

    def table(self) -> TableBasis:
        return TableBasis(self.name, self.low, self.trial, self.step)

    @cached_property
    def envelope(self) -> Floats:
        """u, which the trial functions are polynomials times."""
        tempered = self.weight**self.temper
        return tempered / tempered.sum()
