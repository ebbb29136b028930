"""Many small dense systems whose matrices are combinations of the same few."""

import os
from collections.abc import Callable
from concurrent.futures import ThreadPoolExecutor

import numpy as np

from sbml_tpa.arrays import Floats

# Numbers in the matrices of one batch: enough to hide Python, few enough to stay in the cache.
BATCH_NUMBERS = 400_000
MAX_THREADS = 8


def solve_combinations(blocks: Floats, weights: Floats, check: Callable[[], None]) -> Floats:
    """For each row θ of `weights`, the y with Σ_m θ_m blocks[m] @ (1, y) = 0. NaN if singular.

    Batches run on threads, as LAPACK keeps small systems on one core. `check` may raise.
    """
    size = blocks.shape[1]
    matrices, forces = blocks[:, :, 1:].reshape(len(blocks), -1), -blocks[:, :, 0]
    solutions = np.full((len(weights), size), np.nan)
    batch = max(1, BATCH_NUMBERS // max(size * size, 1))

    def solve(start: int) -> None:
        chosen = weights[start : start + batch]
        stack = (chosen @ matrices).reshape(len(chosen), size, size)
        try:
            solved = np.linalg.solve(stack, (chosen @ forces)[..., None])
        except np.linalg.LinAlgError:
            return
        solutions[start : start + batch] = solved[..., 0]

    starts = range(0, len(weights), batch)
    pool = ThreadPoolExecutor(max(1, min(_cores(), MAX_THREADS, len(starts))))
    try:
        for _ in pool.map(solve, starts):
            check()
    finally:
        pool.shutdown(cancel_futures=True)
    return solutions


def _cores() -> int:
    return len(os.sched_getaffinity(0)) if hasattr(os, "sched_getaffinity") else os.cpu_count() or 1
