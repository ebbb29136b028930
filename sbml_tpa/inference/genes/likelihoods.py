"""The likelihoods of many genes of one model, each at parameter points of its own."""

from __future__ import annotations

from collections.abc import Iterator
from functools import lru_cache
from typing import Any

import numpy as np
from scipy import sparse

from sbml_tpa.arrays import Floats, Integers
from sbml_tpa.inference.fit.descent import Local
from sbml_tpa.inference.free_parameters import FreeParameters
from sbml_tpa.inference.observation import capture_chances
from sbml_tpa.inference.prediction.ladder import Ladder
from sbml_tpa.inference.prediction.predictor import SMALLEST, StateCounts

# Numbers in one table of outcomes.
_BATCH = 300_000


class Outcomes:
    """P(count | chance of capture), for the counts of `species` below `size`, at any points."""

    def __init__(self, space: FreeParameters, species: str, chances: Floats, size: int) -> None:
        self.space, self.species, self.chances, self.size = space, species, chances, size
        self._exact, self._levels = bool((chances == 1).all()), true_levels(size, chances)
        self._thinning = [np.zeros((0, size))] * len(chances)
        self._merges = lru_cache(32)(self._merge)

    def tables(
        self, ladder: Ladder, units: Floats, askers: Integers, slopes: bool, rough: bool = False
    ) -> Iterator[tuple[Integers, Floats]]:
        """Some of the points, with P and each k ∂P/∂k: (rows, 1 + d, chances · size)."""
        space, vectors = self.space, self.space.vector(units)
        values = {name: np.full(len(units), value) for name, value in space.held.items()}
        values |= dict(zip(space.names, vectors.T, strict=True))
        for rows, states, table in ladder.predict(
            values, space.names * slopes, [0.0], askers, rough
        ):
            merge = self._merges(states)
            step = 1 + _BATCH // (table.shape[2] * len(self.chances) * self.size)
            for start in range(0, len(rows), step):
                part = table[start : start + step, 0]
                found = part.reshape(-1, part.shape[2]) @ merge
                found = found if self._exact else self._thinned(found)
                yield rows[start : start + step], found.reshape(*part.shape[:2], -1)

    def _merge(self, states: StateCounts) -> sparse.csr_array | Floats:
        """From states to the true counts that can lead to an outcome."""
        true = states.counts[self.species]
        levels = self.size if self._exact else min(int(true.max()) + 1, self._levels.max())
        kept = np.flatnonzero(true < levels)
        merge = sparse.csr_array((np.ones(len(kept)), (kept, true[kept])), (len(true), levels))
        return merge.toarray() if levels <= 64 else merge

    def _thinned(self, true: Floats) -> Floats:
        """From the probabilities of true counts (rows, levels) to those of the outcomes."""
        parts, seen = [], np.arange(self.size)
        for place, chance in enumerate(self.chances):
            known, levels = self._thinning[place], min(true.shape[1], self._levels[place])
            if len(known) < levels:
                runs = np.array_split(
                    np.arange(len(known), levels), 1 + levels * self.size // _BATCH
                )
                more = [capture_chances(seen, run, chance).T for run in runs]
                known = self._thinning[place] = np.vstack([known, *more])
            parts.append(true[:, :levels] @ known[:levels])
        return np.hstack(parts)


def true_levels(size: Any, chances: Floats) -> Integers:
    """At each chance, more molecules than this would all but surely give a count of over `size`."""
    return np.ceil((size + 10 * np.sqrt(size) + 50) / chances).astype(int)


class GeneLikelihoods:
    """`weights` (genes, outcomes) are the cells of each gene, whose number is its asker."""

    def __init__(self, outcomes: Outcomes, ladder: Ladder, weights: Floats) -> None:
        self.outcomes, self.ladder, self.weights = outcomes, ladder, weights

    def local(self, units: Floats, genes: Integers) -> Local:
        """Minus the log-likelihood of `genes[i]` at `units[i]`. The curvature is as for one fit."""
        size, scales = units.shape[1], self.outcomes.space.log_slopes(units)
        found = Local(
            np.empty(len(units)), np.empty_like(units), np.empty((len(units), size, size))
        )
        for rows, table in self.outcomes.tables(self.ladder, units, genes, True):
            weights, p = self.weights[genes[rows]], np.maximum(table[:, 0], SMALLEST)
            scores = table[:, 1:] * (((p > SMALLEST) & (weights != 0)) / p)[:, None]
            total = np.einsum("ndm,nm->nd", scores, weights)
            # Interpolating the capture leaves some weights below zero.
            sizes = np.maximum(weights, 0)
            cells = sizes.sum(axis=1)
            scores -= (
                np.einsum("ndm,nm->nd", scores, sizes) * ((1 - cells**-0.5) / cells)[:, None]
            )[..., None]
            curvature = (scores * sizes[:, None]) @ scores.transpose(0, 2, 1)
            found[rows] = Local(-np.einsum("nm,nm->n", np.log(p), weights), -total, curvature)
        curvature = found.curvature * scales[:, :, None] * scales[:, None]
        return Local(found.cost, found.gradient * scales, curvature)
