"""Dense systems (A + sB) @ (1, y) = 0 for many s, at the price of a few solves.

A⁻¹B is brought to Hessenberg form once (Laub, IEEE Trans. Autom. Control 26, 1981). Each s then
takes one triangular recurrence (Hyman's method), which runs over all points and lines together.
"""

import numpy as np
from scipy.linalg import lapack

from sbml_tpa.arrays import Floats, Integers

# A solution is trusted where it leaves this relative residual.
RESIDUAL = 1e-12
# No divisor is smaller than this, so that so many steps of the recurrence cannot overflow.
TINY, SAFE_STEPS = 1e-18, 6
# Columns of work space, which let LAPACK take its blocked algorithms.
BLOCK = 64


def independent_terms(blocks: Floats, weights: Floats) -> tuple[Floats, Floats]:
    """The same combinations, without the weights that are sums of earlier ones.

    A law such as 1 + a·f(x) has two weights that both follow a, and would hide a line.
    """
    if len(weights) <= weights.shape[1] or not np.isfinite(weights).all():
        return blocks, weights
    pivots = np.abs(np.diagonal(np.linalg.qr(weights, mode="r")))
    kept = weights[:, pivots > RESIDUAL * np.linalg.norm(weights, axis=0)]
    if kept.shape == weights.shape:
        return blocks, weights
    mixing = np.linalg.lstsq(kept, weights, rcond=None)[0]
    if not (np.abs(kept @ mixing - weights) <= RESIDUAL * np.abs(weights).max(axis=0)).all():
        return blocks, weights
    return np.tensordot(mixing, blocks, 1), np.ascontiguousarray(kept)


def find_lines(weights: Floats, rows: Integers, moving: int, least: int) -> list[Integers]:
    """Groups of at least `least` of the `rows` whose weights differ in the `moving` one alone.

    Each array (lines, points) has those of one length.
    """
    terms = np.arange(weights.shape[1])
    odd = np.random.default_rng(0).integers(2**63, size=len(terms)) | 1
    mixers = np.where(terms == moving, 0, odd).astype(np.uint64)
    bits = weights[rows].view(np.uint64)
    keys = (bits ^ (bits >> 32)) @ mixers
    order = np.argsort(keys)
    _, starts, lengths = np.unique(keys[order], return_index=True, return_counts=True)
    return [
        rows[order[starts[lengths == length, None] + np.arange(length)]]
        for length in np.unique(lengths[lengths >= least])
    ]


def solve_along_lines(blocks: Floats, weights: Floats, moving: int) -> Floats:
    """y (lines, points, size) for `weights` (lines, points, terms). NaN where that fails."""
    middles = weights[:, 0].copy()
    middles[:, moving] = np.median(weights[..., moving], axis=1)
    steps = weights[..., moving] - middles[:, [moving]]
    bases, slope = np.tensordot(middles, blocks, 1), blocks[moving]
    with np.errstate(all="ignore"):
        forms, frames = zip(*(_hessenberg_form(base, slope) for base in bases), strict=True)
        found = np.array(frames) @ _null_vectors(np.array(forms), steps)
        found /= found[:, :1]
        residuals = np.abs(bases @ found + steps[:, None] * (slope @ found)).sum(axis=1)
        columns = np.stack(np.broadcast_arrays(np.abs(bases).sum(1), np.abs(slope).sum(0)), axis=1)
        terms = columns @ np.abs(found)
        trusted = residuals <= RESIDUAL * (terms[:, 0] + np.abs(steps) * terms[:, 1])
    # Lines are told apart by a hash, which might put two together.
    trusted &= np.delete(weights == middles[:, None], moving, axis=2).all(axis=2)
    return np.where(trusted[:, None], found[:, 1:], np.nan).transpose(0, 2, 1)


def _hessenberg_form(base: Floats, slope: Floats) -> tuple[Floats, Floats]:
    """H and F: (1, y) is a multiple of F @ x if (1 + sH) @ x vanishes below its first entry."""
    size = base.shape[1]
    divided = np.zeros((size, size + 1), order="F")
    try:
        divided[1:] = np.linalg.solve(base[:, 1:], np.column_stack([base[:, 0], slope]))
    except np.linalg.LinAlgError:
        divided[1:] = np.nan
    centre, matrix = -divided[:, 0], divided[:, 1:]
    matrix[:, 0] += matrix @ centre
    form, scales, _ = lapack.dgehrd(matrix, lwork=BLOCK * (size + BLOCK + 1), overwrite_a=True)
    frame, _ = lapack.dorghr(form, scales, lwork=BLOCK * size)
    frame[:, 0] += centre
    return form, frame


def _null_vectors(forms: Floats, steps: Floats) -> Floats:
    """x (lines, size, points), from its last entry upwards: each row gives the entry before."""
    size = forms.shape[1]
    scales = np.abs(np.diagonal(forms, -1, 1, 2)).max(axis=1, keepdims=True)
    below = _not_tiny(np.diagonal(forms, -1, 1, 2), scales)
    inverses = 1 / _not_tiny(steps, 1 / scales)
    found = np.ones((len(forms), size, steps.shape[1]))
    for row in range(size - 1, 0, -1):
        known = (forms[:, row : row + 1, row:] @ found[:, row:])[:, 0] + inverses * found[:, row]
        found[:, row - 1] = known / -below[:, row - 1 : row]
        if row % SAFE_STEPS == 0:
            recent = np.abs(found[:, row - 1 : row + SAFE_STEPS]).max(axis=1, keepdims=True)
            found[:, row - 1 :] *= 1 / recent.clip(1)
    return found


def _not_tiny(values: Floats, scales: Floats) -> Floats:
    return np.where(np.abs(values) < TINY * scales, TINY * scales, values)
