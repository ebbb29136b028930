"""Fits one batch of genes at a time: starts from a table that all share, then exact solves."""

from __future__ import annotations

import math
from collections.abc import Mapping
from dataclasses import dataclass, field
from typing import Any

import numpy as np

from sbml_tpa.arrays import Floats, Integers
from sbml_tpa.formulas.expression import Expression, Symbol, evaluate_all
from sbml_tpa.inference.fit.chi_square import Block, ChiSquare, bin_levels, nearest_steps
from sbml_tpa.inference.fit.descent import Local, descend
from sbml_tpa.inference.fit.goodness import PLAINLY_BAD
from sbml_tpa.inference.fit.profile import intervals_from
from sbml_tpa.inference.fit.quantities import Quantities
from sbml_tpa.inference.free_parameters import EDGE, FreeParameters
from sbml_tpa.inference.genes.likelihoods import GeneLikelihoods, Outcomes
from sbml_tpa.inference.genes.tallies import Tallies
from sbml_tpa.inference.prediction.ladder import Ladder, Lattices
from sbml_tpa.inference.prediction.predictor import SMALLEST

# What truncation may change in a gene's log-likelihood, and the most that passes as a fit.
_TRUNCATION, _TOLERABLE = 1e-3, 0.1
# The shared table has 2^this points at most and at least, for about so many operations.
_MOST_POINTS, _FEWEST_POINTS, _TABLE_FLOPS = 12, 7, 3e8
# Descents start from so many of a gene's best points of the table, which are this far apart.
_STARTS, _CANDIDATES, _APART = 4, 96, 0.6
_TOLERANCE = 1e-4
# A gene is fitted again if one of its profiles meets a log-likelihood higher by this much.
_MISSED = 0.01
# A fit whose mean misses that of the cells by this factor has not reached them.
_FAR_MISS = 1.3


@dataclass(frozen=True, eq=False)
class FittedGenes:
    """`numbers` (genes, columns) as in `GeneFitter.columns`, and a problem or "" for each gene."""

    genes: Integers
    numbers: Floats
    problems: list[str]


@dataclass(eq=False)
class GeneFitter:
    """Called with `Tallies`. `hidden` is a first guess of the rungs, and `flat` says which of the
    parameters and `derived` formulas no counts of `species` can determine."""

    lattices: Lattices
    space: FreeParameters
    species: str
    chances: Floats
    derived: Mapping[str, Expression]
    hidden: Integers
    flat: Floats
    _tables: dict[Any, tuple[Floats, Floats]] = field(default_factory=dict)

    def __getstate__(self) -> dict[str, Any]:
        return {**vars(self), "_tables": {}}

    @property
    def formulas(self) -> list[Expression]:
        return [*map(Symbol, self.space.names), *self.derived.values()]

    @property
    def columns(self) -> list[str]:
        names = (*self.space.names, *self.derived)
        return [
            *(f"{n}{end}" for n in names for end in ("", "_low", "_high")),
            "log_likelihood",
            "p_value",
        ]

    def ladder(self, reach: Floats, cells: Floats) -> Ladder:
        ladder = Ladder(self.lattices, {self.species: reach}, cells, _TRUNCATION / cells)
        ladder.rungs = np.maximum(ladder.least, self.hidden)
        return ladder

    def __call__(self, tallies: Tallies) -> FittedGenes:
        genes, size = np.arange(len(tallies.genes)), self.space.size
        outcomes = Outcomes(self.space, self.species, self.chances, tallies.weights.shape[2])
        weights = tallies.weights.reshape(len(genes), -1)
        likelihoods = GeneLikelihoods(outcomes, self.ladder(tallies.reach, tallies.cells), weights)
        optima, local = _optima(likelihoods, genes, self._starts(outcomes, weights))
        limits = np.tile([-math.inf, math.inf], (len(genes), len(self.formulas), 1))
        known = np.flatnonzero(~self.flat)
        quantities, again = Quantities(self.space, [self.formulas[i] for i in known]), genes
        for last in (False, True) if len(known) else ():

            def model(units: Floats, own: Integers, chosen: Integers = again) -> Local:
                return likelihoods.local(units, chosen[own])

            walks, ends = intervals_from(model, quantities, optima[again], local[_all_of(again)])
            limits[np.ix_(again, known)] = ends.limits(walks.side).reshape(len(again), -1, 2)
            least = ends.least.reshape(len(again), -1)
            better = ends.units.reshape(len(again), -1, size)[
                np.arange(len(again)), least.argmin(axis=1)
            ]
            missed = least.min(axis=1) < local.cost[again * _STARTS] - _MISSED
            if last or not missed.any():
                break
            again = again[missed]
            starts = np.concatenate([better[missed, None], optima[again, :-1]], axis=1)
            optima[again], local[_all_of(again)] = _optima(likelihoods, again, starts)
        best = optima[:, 0]
        estimates = evaluate_all(self.formulas, self.space.values(best))
        p_values, problems, usable = self._judged(likelihoods, tallies, best)
        triples = np.dstack([estimates, limits]).reshape(len(genes), -1)
        numbers = np.column_stack([triples, -local.cost[::_STARTS], p_values])
        return FittedGenes(tallies.genes, np.where(usable[:, None], numbers, np.nan), problems)

    def _starts(self, outcomes: Outcomes, weights: Floats) -> Floats:
        """(genes, starts, d), from the scores of every gene at every point of the table."""
        if outcomes.size not in self._tables:
            self._tables[outcomes.size] = self._table(outcomes)
        units, logs = self._tables[outcomes.size]
        scores = weights @ logs
        best = np.argpartition(-scores, _CANDIDATES, axis=1)[:, :_CANDIDATES]
        points, scores, starts = units[best], np.take_along_axis(scores, best, axis=1), []
        for _ in range(_STARTS):
            starts.append(points[np.arange(len(points)), scores.argmax(axis=1)])
            # If none is far enough, the farthest will do.
            near = np.maximum(_APART - np.abs(points - starts[-1][:, None]).max(axis=2), 0)
            scores = scores - 1e9 * near
        return np.stack(starts, axis=1)

    def _table(self, outcomes: Outcomes) -> tuple[Floats, Floats]:
        """Points (n, d), and log P (outcomes, n) there."""
        ladder = self.ladder(np.array([outcomes.size / np.median(self.chances)]), np.full(1, 1e3))
        exponent = int(
            np.clip(math.log2(_TABLE_FLOPS / ladder.flops), _FEWEST_POINTS, _MOST_POINTS)
        )
        units = self.space.scatter(exponent)
        logs = np.empty((len(units), len(self.chances) * outcomes.size))
        for rows, table in outcomes.tables(
            ladder, units, np.zeros(len(units), dtype=int), False, True
        ):
            logs[rows] = np.log(np.maximum(table[:, 0], SMALLEST))
        return units, logs.T

    def _judged(
        self, likelihoods: GeneLikelihoods, tallies: Tallies, units: Floats
    ) -> tuple[Floats, list[str], Floats]:
        """The p-value of each gene, its problem, and whether its fit means anything."""
        size, ladder = len(units), likelihoods.ladder
        p_values, problems, usable = np.ones(size), [""] * size, np.ones(size, dtype=bool)
        scales, counts = self.space.log_slopes(units), np.arange(tallies.weights.shape[2])
        for rows, tables in likelihoods.outcomes.tables(ladder, units, np.arange(size), True):
            for gene, table in zip(rows.tolist(), tables, strict=True):
                weights, table = (
                    tallies.weights[gene],
                    table.reshape(len(table), *tallies.weights.shape[1:]),
                )
                if (table[0][weights > 0] <= SMALLEST).any():
                    problems[gene] = "The model cannot produce these counts within the ranges."
                elif weights.sum() * ladder.cut[gene] > _TOLERABLE:
                    problems[gene] = (
                        "The fit spreads too far beyond these counts. Change the ranges."
                    )
                if problems[gene]:
                    usable[gene] = False
                    continue
                block, inside = (
                    _binned(weights, table, scales[gene]),
                    np.abs(units[gene]) < 1 - EDGE,
                )
                p_values[gene] = ChiSquare([block], inside).p_value
                if p_values[gene] < PLAINLY_BAD and not inside.all():
                    chances = weights.sum(axis=1) @ table[0]
                    fitted = chances @ counts + (weights.sum() - chances.sum()) * len(counts)
                    if abs(math.log(weights.sum(axis=0) @ counts / fitted)) > math.log(_FAR_MISS):
                        problems[gene] = (
                            "The ranges do not reach the mean of these counts. Widen them."
                        )
        return p_values, problems, usable


def _all_of(genes: Integers) -> Integers:
    """The rows of all their optima."""
    return (genes[:, None] * _STARTS + np.arange(_STARTS)).ravel()


def _optima(likelihoods: GeneLikelihoods, genes: Integers, starts: Floats) -> tuple[Floats, Local]:
    """From `starts` (genes, starts, d), the best first, and the model there."""

    def model(units: Floats, rows: Integers) -> Local:
        return likelihoods.local(units, genes[rows // _STARTS])

    units, local = descend(
        model, starts.reshape(-1, starts.shape[2]), tolerance=_TOLERANCE, steps=60
    )
    order = np.argsort(local.cost.reshape(-1, _STARTS), axis=1, kind="stable")
    order = (order + _STARTS * np.arange(len(genes))[:, None]).ravel()
    return units[order].reshape(starts.shape), local[order]


def _binned(weights: Floats, table: Floats, scales: Floats) -> Block:
    """From the cells (chances, counts), and P with its derivatives (1 + d, chances, counts)."""
    cells = weights.sum(axis=1)
    cumulative = np.cumsum(cells @ table[0]) / cells.sum()
    starts = np.unique(np.append(0, 1 + nearest_steps(cumulative, bin_levels(cells.sum()))))
    starts = starts[starts < weights.shape[1]]
    binned = np.add.reduceat(table, starts, axis=2)
    # The last bin has all higher counts too.
    binned[..., -1] = -binned[..., :-1].sum(axis=2)
    binned[0, :, -1] += 1
    observed = np.add.reduceat(weights.sum(axis=0), starts)
    return Block(observed, cells, binned[0], (cells @ binned[1:]) * scales[:, None])
