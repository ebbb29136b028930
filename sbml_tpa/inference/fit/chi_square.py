"""Pearson's χ² of binned cells, less the part that refitting the parameters could remove.

Projecting the residuals off the model's tangent space gives the statistic of Dzhaparidze and
Nikulin (Theory Probab. Appl. 19, 1975), whose law does not depend on how the fit was made.
"""

from collections.abc import Sequence
from dataclasses import dataclass
from functools import cached_property

import numpy as np
from scipy.special import chdtrc

from sbml_tpa.arrays import Flags, Floats, Integers

# Bins are merged until each expects this many cells, or this share of all if that is less.
_FEWEST, _FEWEST_SHARE = 5.0, 0.1
# A direction that moves the residuals by less than this over half the cube fits nothing.
_WEAKEST = 0.1


@dataclass(frozen=True, eq=False)
class Block:
    """The `observed` cells (bins,) of several sets, which have `cells` (sets,) each.

    `chances` (sets, bins) are the sets' own, and `slopes` (d, bins) the derivatives of the
    expected cells in the cube.
    """

    observed: Floats
    cells: Floats
    chances: Floats
    slopes: Floats

    @property
    def expected(self) -> Floats:
        return self.cells @ self.chances

    def merged(self) -> "Block":
        """With neighbouring bins joined until each expects enough cells."""
        least, starts, held = min(_FEWEST, _FEWEST_SHARE * self.cells.sum()), [0], 0.0
        for place, expected in enumerate(self.expected.tolist(), 1):
            if (held := held + expected) >= least:
                starts.append(place)
                held = 0.0
        parts = (
            np.add.reduceat(x, starts[:-1], axis=-1)
            for x in (self.observed, self.chances, self.slopes)
        )
        observed, chances, slopes = parts
        return Block(observed, self.cells, chances, slopes)

    @cached_property
    def whitening(self) -> Floats:
        """From cells in the bins to independent residuals of unit variance: (bins, bins − 1)."""
        chances = self.chances[:, :-1]
        covariance = np.diag(self.expected[:-1]) - (chances.T * self.cells) @ chances
        sizes, directions = np.linalg.eigh(covariance)
        kept = sizes > 1e-6
        return np.vstack([directions[:, kept] / np.sqrt(sizes[kept]), np.zeros((1, kept.sum()))])


class ChiSquare:
    """Only the `fitted` (d,) parameters count: one on the edge of its range could not adapt."""

    def __init__(self, blocks: Sequence[Block], fitted: Flags) -> None:
        self.blocks = [block.merged() for block in blocks]
        slopes = np.hstack([block.slopes[fitted] @ block.whitening for block in self.blocks])
        _, sizes, directions = np.linalg.svd(slopes, full_matrices=False)
        self._tangents = directions[sizes > _WEAKEST]
        self.degrees = slopes.shape[1] - len(self._tangents)
        self.statistic = float(self._of([block.observed for block in self.blocks]))

    @property
    def p_value(self) -> float:
        """For many cells."""
        return float(chdtrc(self.degrees, self.statistic)) if self.degrees else 1.0

    def simulated(self, draws: int, rng: np.random.Generator) -> Floats:
        """The statistic of so many data sets from the fitted model."""
        tables = []
        for block in self.blocks:
            pairs = zip(np.rint(block.cells).astype(int), block.chances, strict=True)
            tables.append(np.sum([rng.multinomial(n, p / p.sum(), draws) for n, p in pairs], 0))
        return self._of(tables)

    def _of(self, tables: Sequence[Floats]) -> Floats:
        pairs = zip(tables, self.blocks, strict=True)
        residuals = np.concatenate([(x - b.expected) @ b.whitening for x, b in pairs], axis=-1)
        return ((residuals - residuals @ self._tangents.T @ self._tangents) ** 2).sum(axis=-1)


def bin_levels(cells: float, columns: int = 1) -> Floats:
    """The cumulative probabilities that part the bins of one of so many columns.

    They are 2·cells^0.4 equal ones in all (Moore's rule). A single column's outer bins are split
    further, as models tend to fail in the tails.
    """
    bins = max(2, round(min(2 * cells**0.4, 200) ** (1 / columns)))
    tails = 0.25 ** np.arange(1, 10) / bins
    tails = tails[tails * cells >= _FEWEST] if columns == 1 else tails[:0]
    return np.sort(np.concatenate([tails, np.arange(1, bins) / bins, 1 - tails]))


def nearest_steps(cumulative: Floats, levels: Floats) -> Integers:
    """For each level, the place of the step of a distribution function that is nearest."""
    return np.searchsorted((cumulative[1:] + cumulative[:-1]) / 2, levels)
