"""Batches of genes on all cores, or on the user's executor."""

from collections.abc import Iterator, Sequence
from concurrent.futures import CancelledError, ThreadPoolExecutor, as_completed
from functools import partial
from threading import Event
from typing import Any

import numpy as np

from sbml_tpa.arrays import Integers
from sbml_tpa.deadline import Check, deadline
from sbml_tpa.errors import TpaError
from sbml_tpa.inference.genes.fitter import FittedGenes, GeneFitter
from sbml_tpa.inference.genes.tallies import GeneCounts, Tallies
from sbml_tpa.solvers.run import usable_cores
from sbml_tpa.solvers.workers import Workers

# An executor gets so many batches for each of its workers at a time. Results are kept in between.
WAVE = 4


def in_threads(
    fitter: GeneFitter, counts: GeneCounts, parts: Sequence[Integers]
) -> Iterator[FittedGenes]:
    """The solves release the interpreter, and threads need no guard in the user's script."""
    cores = usable_cores()
    pool, over = ThreadPoolExecutor(cores), Event()

    def check_wanted() -> None:
        if over.is_set():
            raise CancelledError

    def task(genes: Integers) -> FittedGenes:
        return _fitted(fitter, check_wanted, counts.tallies(genes))

    try:
        for future in as_completed([pool.submit(task, genes) for genes in parts]):
            yield future.result()
    finally:
        over.set()
        pool.shutdown(wait=False, cancel_futures=True)


def on_executor(
    executor: Any, fitter: GeneFitter, counts: GeneCounts, parts: Sequence[Integers]
) -> Iterator[FittedGenes]:
    workers = Workers(executor)
    workers.verify()
    wave = WAVE * max(workers.count_workers(), 1)
    for start in range(0, len(parts), wave):
        tallies = [counts.tallies(genes) for genes in parts[start : start + wave]]
        yield from workers.map(partial(_fitted, fitter), tallies, lambda _: None)


def _fitted(fitter: GeneFitter, check_wanted: Check, tallies: Tallies) -> FittedGenes:
    """If a batch fails, its halves are tried, so that one gene does not stop the others."""
    try:
        with np.errstate(all="ignore"), deadline(check_wanted):
            return fitter(tallies)
    except (TpaError, np.linalg.LinAlgError) as error:
        if len(tallies.genes) == 1:
            nothing = np.full((1, len(fitter.columns)), np.nan)
            return FittedGenes(tallies.genes, nothing, [f"The fit failed. {error}"])
    first, second = (
        _fitted(
            fitter,
            check_wanted,
            Tallies(tallies.genes[rows], tallies.weights[rows], tallies.reach[rows]),
        )
        for rows in np.array_split(np.arange(len(tallies.genes)), 2)
    )
    numbers = np.vstack([first.numbers, second.numbers])
    return FittedGenes(tallies.genes, numbers, first.problems + second.problems)
