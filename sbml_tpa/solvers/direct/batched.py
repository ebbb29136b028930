"""Many small dense systems whose matrices are combinations of the same few."""

import os
from concurrent.futures import ThreadPoolExecutor

import numpy as np

from sbml_tpa.arrays import Floats, Integers
from sbml_tpa.deadline import check_deadline

# Numbers in the matrices of one batch: enough to hide Python, few enough to stay in the cache.
BATCH_NUMBERS = 400_000
# An eigendecomposition costs some forty solves, so it pays on lines with more points than this,
# in systems of at least this size. It is trusted where it leaves this relative residual.
LINE_POINTS, LINE_SIZE, LINE_RESIDUAL = 64, 40, 1e-12


def solve_combinations(blocks: Floats, weights: Floats) -> Floats:
    """For each row θ of `weights`, the y with Σ_m θ_m blocks[m] @ (1, y) = 0. NaN if singular.

    Batches run on threads, as LAPACK keeps small systems on one core.
    """
    size = blocks.shape[1]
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

    def solve_line(rows: Integers) -> None:
        solutions[rows] = _along_line(blocks, weights[rows])

    pool = ThreadPoolExecutor(min(_cores(), 8))
    try:
        for _ in pool.map(solve_line, _lines(weights) if size >= LINE_SIZE else ()):
            check_deadline()
        rest = np.flatnonzero(np.isnan(solutions).any(axis=1))
        for _ in pool.map(solve, np.split(rest, range(batch, len(rest), batch))):
            check_deadline()
    finally:
        pool.shutdown(cancel_futures=True)
    return solutions


def _lines(weights: Floats) -> list[Integers]:
    """Long runs of rows that differ in one weight alone: that which takes the most values."""
    if len(weights) < LINE_POINTS:
        return []
    moving = np.argmax([len(np.unique(column)) for column in weights.T])
    others = np.delete(weights, moving, axis=1)
    order = np.lexsort(others.T)
    runs = np.split(order, 1 + np.flatnonzero(np.diff(others[order], axis=0).any(axis=1)))
    return [rows for rows in runs if len(rows) >= LINE_POINTS]


def _along_line(blocks: Floats, weights: Floats) -> Floats:
    """(A + sB)⁻¹ = V (1 + sΛ)⁻¹ V⁻¹ A⁻¹ for every s, with A⁻¹B = VΛV⁻¹. NaN where that fails."""
    moving = np.ptp(weights, axis=0).argmax()
    middle = np.median(weights, axis=0)
    base, slope = np.tensordot(middle, blocks, 1), blocks[moving]
    steps = (weights - middle)[:, [moving]]
    try:
        divided = np.linalg.solve(base[:, 1:], np.column_stack([base[:, 0], slope]))
        values, vectors = np.linalg.eig(divided[:, 2:])
        constant, linear = np.linalg.solve(vectors, -divided[:, :2]).T
    except np.linalg.LinAlgError:
        return np.full((len(weights), len(base)), np.nan)
    with np.errstate(all="ignore"):
        found = ((constant + steps * linear) / (1 + steps * values) @ vectors.T).real
        whole = np.column_stack([np.ones(len(found)), found])
        residuals = np.abs(whole @ base.T + steps * (whole @ slope.T)).sum(axis=1)
        terms = np.abs(whole) @ np.abs(np.array([base, slope])).sum(axis=1).T
        sizes = terms[:, 0] + np.abs(steps[:, 0]) * terms[:, 1]
        found[~(residuals <= LINE_RESIDUAL * sizes)] = np.nan
    return found


def _cores() -> int:
    return len(os.sched_getaffinity(0)) if hasattr(os, "sched_getaffinity") else os.cpu_count() or 1
