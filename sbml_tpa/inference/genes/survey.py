"""`fit_genes`: its checks, the batches, and the table of results."""

from __future__ import annotations

import hashlib
from collections.abc import Iterable, Iterator, Mapping
from dataclasses import replace
from functools import partial
from typing import Any

import numpy as np

from sbml_tpa.adapters.gene_matrix import read_genes
from sbml_tpa.adapters.load import load
from sbml_tpa.adapters.network import Network
from sbml_tpa.arrays import Floats, Integers
from sbml_tpa.deferred import pd
from sbml_tpa.errors import TpaError, warn
from sbml_tpa.formulas.expression import Symbol
from sbml_tpa.inference.data import efficiencies
from sbml_tpa.inference.design import split_directions
from sbml_tpa.inference.fit.maximum import along_flat, read_formula
from sbml_tpa.inference.flat_directions import verdict
from sbml_tpa.inference.free_parameters import FreeParameters
from sbml_tpa.inference.genes.fitter import FittedGenes, GeneFitter
from sbml_tpa.inference.genes.likelihoods import true_levels
from sbml_tpa.inference.genes.spread import in_threads, on_executor
from sbml_tpa.inference.genes.tallies import GeneCounts, batches, tally_width
from sbml_tpa.inference.information import counted_rows
from sbml_tpa.inference.prediction.ladder import MAX_FLOPS, Ladder, Lattices
from sbml_tpa.inference.routes import hidden_rungs
from sbml_tpa.inference.subject import Subject, subject_of_model, subject_of_solution
from sbml_tpa.results.box import as_dict
from sbml_tpa.results.solution import Solution
from sbml_tpa.results.species import quantity
from sbml_tpa.solvers.arguments import checked_ranges
from sbml_tpa.solvers.prepare import generic_values
from sbml_tpa.solvers.run import is_interactive
from sbml_tpa.solvers.workers import one_blas_thread

# A batch has at most so many genes, and so many operations for one point of each: about a second.
_MOST_GENES, _BATCH_FLOPS = 500, 3e7
# A gene whose lattice costs more than this would take minutes.
_MOST_FLOPS = MAX_FLOPS / 10
# The most chances of a count given the true one that a batch may hold: 0.6 GB.
_MOST_CHANCES = 8e7
_OWN_COLUMNS = ("log_likelihood", "cells", "p_value", "problem")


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
        subject = _subject(source, vary)
        network = subject.system.network
        space = FreeParameters(subject.ranges, {}, network.names)
        counted = quantity(subject.system, species)
        if counted.is_concentration:
            raise TpaError(
                f"The table has counts. Name the species without brackets, not {species}."
            )
        formulas = {
            str(n): read_formula(text, space, network) for n, text in as_dict(derived).items()
        }
        matrix = read_genes(table, transpose, [capture] if isinstance(capture, str) else ())
        self.genes, cells = matrix.genes, np.ones(matrix.counts.shape[0], dtype=bool)
        chances = (
            1.0 if capture is None else efficiencies(capture, counted.id, matrix.described, cells)
        )
        self.counts = counts = GeneCounts(matrix.counts, chances * cells)
        lattices = subject.lattices((), 1)
        if lattices is None:
            raise TpaError(
                "fit_genes solves the master equation of one model. Pass the model itself."
            )
        generic = generic_values(space.ranges)
        hidden = hidden_rungs(
            lattices,
            [counted.id],
            {n: min(max(network.parameters[n], s.low), s.high) for n, s in space.ranges.items()},
        )
        if lattices.flops(hidden) > _MOST_FLOPS:
            raise TpaError(
                "The model is too large to be fitted to many genes: at its own values, one solve "
                "takes over a twentieth of a second. Use fit for single genes, or a smaller model."
            )
        flat = _flat_directions(lattices, space, counted.id, generic, hidden)
        unseen = along_flat(
            space, [*map(Symbol, space.names), *formulas.values()], space.unit(generic), flat
        )
        self.fitter = GeneFitter(
            lattices, space, counted.id, counts.capture.chances, formulas, hidden, unseen
        )
        names = [*self.fitter.columns[:-2], *_OWN_COLUMNS]
        for name in {name for name in names if names.count(name) > 1}:
            raise TpaError(f"Two columns of the result would be called {name!r}. Rename one.")
        rungs = self.fitter.ladder(counts.reach, np.ones(len(self.genes))).rungs
        distinct, which = np.unique(rungs, axis=0, return_inverse=True)
        self._flops = np.array([lattices.flops(each) for each in distinct])[which.ravel()]
        self.problems = {
            gene: words for gene in range(len(self.genes)) if (words := self._problem(gene))
        }
        digest = hashlib.sha256(
            repr(
                (
                    subject.system.laws,
                    subject.system.changes.tolist(),
                    subject.system.initial.tolist(),
                    space.ranges,
                    counted.id,
                    formulas,
                    self.genes.tolist(),
                )
            ).encode()
        )
        for part in (
            matrix.counts.data,
            matrix.counts.indices,
            matrix.counts.indptr,
            chances * cells,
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
        thinning = size * true_levels(float(min(size, 1e9)), chances[chances < 1]).sum()
        if self._flops[gene] > _MOST_FLOPS or thinning > _MOST_CHANCES:
            return f"A count of {counts.highest[gene]:,.0f} is too large to solve for."
        return ""


def _subject(source: Any, vary: Any) -> Subject:
    if isinstance(source, Solution):
        if vary:
            raise TpaError(
                "A solution has its own ranges. Leave vary= out, or pass the model itself."
            )
        subject = replace(subject_of_solution(source, {}), solution=None)
    else:
        network = source if isinstance(source, Network) else load(source)
        subject = subject_of_model(network, checked_ranges(network, vary), {})
    if not subject.ranges:
        raise TpaError(
            "fit_genes needs the free parameters and their ranges, as in vary={'k': (1, 10)}."
        )
    return subject


def _flat_directions(
    lattices: Lattices,
    space: FreeParameters,
    species: str,
    point: Mapping[str, float],
    rungs: Integers,
) -> Floats:
    """Those in log k that the counts of no gene can show, with a warning."""
    ladder = Ladder(lattices, {}, np.ones(1), 1e-6)
    ladder.rungs = np.maximum(ladder.least, rungs)
    values = {name: np.array([value]) for name, value in point.items()}
    ((_, states, table),) = ladder.predict(values, space.names, [0.0], np.zeros(1, dtype=int))
    determined, flat = split_directions(
        counted_rows(states, table[0, 0], [species]), lattices.accuracy
    )
    if len(flat):
        warn(
            f"From counts of {species} at rest, {verdict(space.names, determined)}. The other "
            "estimates are arbitrary, and their intervals open. Vary fewer parameters."
        )
    return flat
