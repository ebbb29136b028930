"""The basis of a species axis for AMEn: polynomials times a weight that resembles the marginal.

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

import numpy as np

from sbml_tpa.arrays import Floats, Integers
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

    @property
    def counts(self) -> Integers:
        return self.low + self.step * np.arange(len(self.weight))

    @property
    def polynomials(self) -> Floats:
        """ψ_j(x), of shape (counts, size)."""
        return self._orthonormal / self._root[:, None]

    @cached_property
    def test(self) -> Floats:
        """The functions (counts, size) whose means are the coefficients."""
        table = self.damping * (self.polynomials - self._anchor)
        table[:, 0] = 1
        return table

    @cached_property
    def trial(self) -> Floats:
        """The functions (counts, size) that the coefficients multiply."""
        table = self._orthonormal * self._root[:, None]
        first = table @ self._anchor
        table /= self.damping
        table[:, 0] = first
        return table

    def project(self, factors: Floats, change: int, arrive: bool) -> Floats:
        """The matrices (r, size, size, r') that multiply p(x) by `factors` (r, counts, r').

        They keep only the counts from which a jump by `change` stays within the basis, and with
        `arrive` they make that jump.
        """
        shift, n = change // self.step, len(self.weight)
        source = slice(min(max(-shift, 0), n), max(n - max(shift, 0), 0))
        target = slice(min(max(shift, 0), n), max(n - max(-shift, 0), 0)) if arrive else source
        scaled = factors[:, source].transpose(0, 2, 1)[..., None] * self.trial[source]
        return (self.test[target].T @ scaled).transpose(0, 2, 3, 1)

    def moments_of(self, other: "MomentBasis", push: float = 0.0) -> Floats:
        """The matrix (size, other.size) that takes coefficients in `other` to this basis.

        On the way, the mean moves by about `push` standard deviations of the weight.
        """
        _, mine, theirs = np.intersect1d(self.counts, other.counts, True, return_indices=True)
        # Far in the tails of the new weight, the old solution is noise that would be magnified.
        trusted = np.minimum(MOST_EXCESS * self._root[mine] / other._root[theirs], 1)
        offsets = self.counts - self.weight @ self.counts
        trusted *= 1 + push * offsets[mine] / max(np.sqrt(self.weight @ offsets**2), 1)
        return self.test[mine].T @ (trusted[:, None] * other.trial[theirs])

    def table(self) -> TableBasis:
        return TableBasis(self.name, self.low, self.trial, self.step)

    @property
    def envelope(self) -> Floats:
        """u, which the trial functions are polynomials times."""
        tempered = self.weight**self.temper
        return tempered / tempered.sum()

    @cached_property
    def _root(self) -> Floats:
        return np.sqrt(self.envelope)

    @cached_property
    def _anchor(self) -> Floats:
        """E_w ψ_j."""
        return (self.weight / self._root) @ self._orthonormal

    @cached_property
    def _orthonormal(self) -> Floats:
        """√u ψ_j, by Lanczos's recurrence with full reorthogonalisation."""
        x = np.arange(len(self.weight)) - self._root**2 @ np.arange(len(self.weight))
        rows = np.empty((self.size, len(x)))
        rows[0] = self._root
        for j in range(1, self.size):
            row, known = x * rows[j - 1], rows[:j]
            for _ in range(2):
                row -= known.dot(row).dot(known)
            rows[j] = row / row.dot(row) ** 0.5
        return rows.T
