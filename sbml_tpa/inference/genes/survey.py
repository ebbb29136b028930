"""`fit_genes`: its checks, the batches, and the table of results."""

from __future__ import annotations

import hashlib
from collections.abc import Iterable, Iterator, Mapping
from dataclasses import replace
from functools import partial
from typing import Any

import numpy as np

from sbml_tpa.adapters.gene_matrix import read_genes
from sbml_tpa.deferred import pd
from sbml_tpa.inference.data import efficiencies
from sbml_tpa.inference.genes.fitter import FittedGenes
from sbml_tpa.inference.genes.likelihoods import true_levels
from sbml_tpa.inference.genes.model import MOST_FLOPS, gene_fitter
from sbml_tpa.inference.genes.spread import in_threads, on_executor
from sbml_tpa.inference.genes.tallies import GeneCounts, batches, tally_width
from sbml_tpa.solvers.run import is_interactive
from sbml_tpa.solvers.workers import one_blas_thread

# A batch has at most so many genes, and so many operations for one point of each: about a second.
_MOST_GENES, _BATCH_FLOPS = 500, 3e7
# The most chances of a count given the true one that a batch may hold: 0.6 GB.
_MOST_CHANCES = 8e7


def fit_genes(
    source: Any,
    table: Any,
    *,
    species: str,
    vary: Mapping[str, Any] | None = None,
    capture: Any = None,
    derived: Mapping[str, str] | None = None,
    transpose: bool | None = None,
    executor: Any = None,
    progress: bool | None = None,
) -> pd.DataFrame:
    """A maximum-likelihood fit of one small model to each gene, as a row of a DataFrame.

    source: a model, or a `Solution`, which has its own ranges.
    table: a DataFrame of cells by genes with gaps as NaN, an AnnData, a sparse matrix or a path.
    species: what the counts are of.
    vary: the free parameters and their ranges, as in `solve`.
    capture: the chance that a molecule is counted: a number, one for each cell, or a column's name.
    derived: `{name: formula}` of the parameters, to estimate too, such as a burst size.
    transpose: whether the rows are genes. Left out, a file's names tell.
    executor: a `concurrent.futures.Executor` or a Dask `Client`; by default all cores are used.
    progress: whether to show a bar; by default only in a terminal or a notebook.

    Each parameter and formula has its 95% profile interval in `_low` and `_high`, infinite at an
    open end. `log_likelihood`, `cells` and the `p_value` of the fit follow. A gene that has no fit
    has NaN there, and the reason in `problem`.
    """
    survey = Survey(source, table, species, vary, capture, derived, transpose)
    return survey.table(survey.run(executor, progress))


class Survey:
    """The checked arguments of `fit_genes`. `problems` has those of genes that cannot be fitted."""

    def __init__(
        self,
        source: Any,
        table: Any,
        species: str,
        vary: Any,
        capture: Any,
        derived: Any,
        transpose: bool | None,
    ) -> None:
        fitter = gene_fitter(source, species, vary, derived)
        matrix = read_genes(table, transpose, [capture] if isinstance(capture, str) else ())
        self.genes, chances = matrix.genes, np.ones(matrix.counts.shape[0])
        if capture is not None:
            chances *= efficiencies(capture, fitter.species, matrix.described, chances > 0)
        self.counts = counts = GeneCounts(matrix.counts, chances)
        self.fitter, lattices = replace(fitter, chances=counts.capture.chances), fitter.lattices
        rungs = self.fitter.ladder(counts.reach, np.ones(len(self.genes))).rungs
        distinct, which = np.unique(rungs, axis=0, return_inverse=True)
        self._flops = np.array([lattices.flops(each) for each in distinct])[which.ravel()]
        self.problems = {
            gene: words for gene in range(len(self.genes)) if (words := self._problem(gene))
        }
        system, entries = lattices.system, matrix.counts
        described = (
            system.laws,
            fitter.space.ranges,
            fitter.species,
            fitter.derived,
            list(self.genes),
        )
        digest = hashlib.sha256(repr(described).encode())
        for part in (
            system.changes,
            system.initial,
            entries.data,
            entries.indices,
            entries.indptr,
            chances,
        ):
            digest.update(np.ascontiguousarray(part).data)
        self.fingerprint = digest.hexdigest()

    def run(
        self, executor: Any, progress: bool | None, done: Iterable[int] = ()
    ) -> Iterator[FittedGenes]:
        """The fits of the genes that are not `done`, batch after batch."""
        from tqdm.auto import tqdm

        todo = np.setdiff1d(np.arange(len(self.genes)), [*self.problems, *done]).astype(int)
        # Genes of a class share the table of starts, and the width of their tallies.
        classes = tally_width(self.counts.highest[todo])
        work = self._flops[todo] * (1 + len(self.fitter.chances) / 8)
        parts = list(
            batches(todo, classes, np.clip(_BATCH_FLOPS // work, 1, _MOST_GENES).astype(int))
        )
        hidden = not (is_interactive() if progress is None else progress)
        size = len(self.genes)
        with (
            one_blas_thread(),
            tqdm(total=size, initial=size - len(todo), unit=" genes", disable=hidden) as bar,
        ):
            spread = in_threads if executor is None else partial(on_executor, executor)
            for found in spread(self.fitter, self.counts, parts):
                bar.update(len(found.genes))
                yield found

    def table(self, results: Iterable[FittedGenes]) -> pd.DataFrame:
        numbers = np.full((len(self.genes), len(self.fitter.columns)), np.nan)
        problems = dict(self.problems)
        for found in results:
            numbers[found.genes] = found.numbers
            problems |= zip(found.genes.tolist(), found.problems, strict=True)
        table = pd.DataFrame(
            numbers,
            self.genes.set_names("gene") if self.genes.nlevels == 1 else self.genes,
            self.fitter.columns,
        )
        table.insert(table.shape[1] - 1, "cells", self.counts.cells)
        return table.assign(problem=[problems[gene] for gene in range(len(table))])

    def _problem(self, gene: int) -> str:
        counts = self.counts
        if counts.wrong[gene]:
            return counts.fault(gene)
        if not counts.cells[gene]:
            return "No cell has a count of this gene."
        if not counts.highest[gene]:
            return "The gene is silent: every count is zero."
        size, chances = tally_width(counts.highest[gene]), self.fitter.chances
        thinning = size * true_levels(np.minimum(size, 1e9), chances[chances < 1]).sum()
        if self._flops[gene] > MOST_FLOPS or thinning > _MOST_CHANCES:
            return f"A count of {counts.highest[gene]:,.0f} is too large to solve for."
        return ""
