"""Many small dense systems whose matrices are combinations of the same few."""

from collections.abc import Callable
from concurrent.futures import ThreadPoolExecutor
from functools import partial

import numpy as np

from sbml_tpa.arrays import Floats, Integers
from sbml_tpa.deadline import check_deadline
from sbml_tpa.solvers.direct.lines import find_lines, independent_terms, solve_along_lines
from sbml_tpa.solvers.run import usable_cores

# Numbers in the matrices of one batch: enough to hide Python, few enough to stay in the cache.
BATCH_NUMBERS = 400_000
# Preparing a line costs some six solves, and more in small systems, where Python counts.
LINE_POINTS, LINE_SIZE = 12, 16
# From this many points on, terms that move together are merged.
MERGED_POINTS = 100


def solve_combinations(blocks: Floats, weights: Floats) -> Floats:
    """For each row θ of `weights`, the y with Σ_m θ_m blocks[m] @ (1, y) = 0. NaN if singular.

    Batches run on threads, as LAPACK keeps small systems on one core.
    """
    size = blocks.shape[1]
    if size >= LINE_SIZE and len(weights) >= MERGED_POINTS:
        blocks, weights = independent_terms(blocks, weights)
    matrices, forces = blocks[:, :, 1:].reshape(len(blocks), -1), -blocks[:, :, 0]
    solutions = np.full((len(weights), size), np.nan)
    batch = max(1, BATCH_NUMBERS // max(size * size, 1))

    def solve(rows: Integers) -> None:
        chosen = weights[rows]
        stack = (chosen @ matrices).reshape(len(chosen), size, size)
        try:
            solved = np.linalg.solve(stack, (chosen @ forces)[..., None])
        except np.linalg.LinAlgError:
            return
        solutions[rows] = solved[..., 0]

    def solve_lines(moving: int, lines: Integers) -> None:
        solutions[lines] = solve_along_lines(blocks, weights[lines], moving)

    def unsolved() -> Integers:
        return np.flatnonzero(np.isnan(solutions[:, :1]).any(axis=1))

    def run(function: Callable[[Integers], None], batches: list[Integers]) -> None:
        for _ in (pool.map if len(batches) > 1 else map)(function, batches):
            check_deadline()

    pool = ThreadPoolExecutor(min(usable_cores(), 8))
    try:
        for moving in _most_varied(weights) if size >= LINE_SIZE else ():
            for lines in find_lines(weights, unsolved(), moving, LINE_POINTS):
                each = max(1, BATCH_NUMBERS // (size * (size + lines.shape[1])))
                run(partial(solve_lines, moving), _batches(lines, each))
        run(solve, _batches(unsolved(), batch))
    finally:
        pool.shutdown(cancel_futures=True)
    return solutions


def _most_varied(weights: Floats) -> list[int]:
    """The weights that may move along a line, those with the most values first."""
    counts = np.array([len(np.unique(column)) for column in weights.T])
    return [int(term) for term in np.argsort(-counts, kind="stable") if counts[term] >= LINE_POINTS]


def _batches(rows: Integers, size: int) -> list[Integers]:
    return [rows[start : start + size] for start in range(0, len(rows), size)]
