"""The moments in one span of time over the box, by least squares weighted with what is allowed."""

from dataclasses import replace

import numpy as np

from sbml_tpa.arrays import Floats
from sbml_tpa.results.course.moments import MomentSpan
from sbml_tpa.results.layouts.moments import RELATIVE_TOLS, pairs_of
from sbml_tpa.solvers.parametric.marginal_fit import LeastSquares

# A fit is good if it misses the nodes by less than this share of `tol`.
GOOD_SHARE = 0.05
# A moment below this is zero.
NOTHING = 1e-13


def fit_moment_span(fit: LeastSquares, size: int, data: Floats) -> tuple[MomentSpan, Floats]:
    """From the columns (nodes, times, columns) of `size` species, weighted by what `tol` allows."""
    tol, (i, j) = fit.problem.tol, pairs_of(size).T
    means, variances = np.split(data[..., : 2 * size].clip(0), 2, axis=-1)
    spread = 2 * np.sqrt(variances) * (RELATIVE_TOLS * np.sqrt(variances) + 1) + tol
    allowed = [RELATIVE_TOLS * means + 1, spread, np.sqrt(spread[..., i] * spread[..., j])]
    return fit_columns(fit, size, data, np.concatenate(allowed, axis=-1))


def fit_columns(
    fit: LeastSquares, size: int, data: Floats, allowed: Floats
) -> tuple[MomentSpan, Floats]:
    """Each as it is, or relatively, whichever misses less beside `tol` times what is `allowed`."""
    tol, (i, j) = fit.problem.tol, pairs_of(size).T
    means, variances = np.split(data[..., : 2 * size].clip(0), 2, axis=-1)
    weights = 1 / allowed.reshape(len(data), -1)
    plain, misses = _weighted(fit, data.reshape(len(data), -1), weights)
    relative = np.zeros(data.shape[1:], dtype=bool)
    if misses.max() > GOOD_SHARE * tol:
        scales = [means, variances, np.sqrt(variances[..., i] * variances[..., j])]
        units = np.concatenate(scales, axis=-1).clip(NOTHING)
        scaled = np.where(np.arange(data.shape[-1]) < 2 * size, np.log(units), data / units)
        coefficients = fit.inverse @ scaled.reshape(len(data), -1)
        moves = np.abs(fit.design @ coefficients - scaled.reshape(len(data), -1))
        other = (np.expm1(moves.clip(max=50)) * units.reshape(len(data), -1) * weights).max(axis=0)
        relative = (other < misses).reshape(relative.shape) & (units > NOTHING).all(axis=0)
        plain = np.where(relative.ravel(), coefficients, plain)
        weights = np.where(relative.ravel(), units.reshape(len(data), -1), 1) * weights
    sizes = np.abs(plain) * np.median(weights, axis=0)
    return MomentSpan(relative, fit.series(plain, 1e-3 * tol**2)), sizes.max(axis=1)


def _weighted(fit: LeastSquares, data: Floats, weights: Floats) -> tuple[Floats, Floats]:
    """The coefficients (terms, columns), and the largest weighted miss of each column.

    A column that is zero on a face of the box, as at a dose of zero, is held to it all over that.
    """
    coefficients = fit.inverse @ data
    rough = (
        np.abs((fit.design @ coefficients - data) * weights).max(axis=0)
        > GOOD_SHARE * fit.problem.tol
    )
    for column in np.flatnonzero(np.abs(data).min(axis=0) <= NOTHING):
        rough[column] |= np.abs(data[:, column]).max() > NOTHING
    faces = [(axis, side) for axis in range(fit.unit.shape[1]) for side in (-1, 1)]
    is_zero = np.zeros((data.shape[1], len(faces)), dtype=bool)
    for number, (axis, side) in enumerate(faces):
        if (on_face := fit.unit[:, axis] == side).any():
            is_zero[:, number] = (np.abs(data[on_face]) <= NOTHING).all(axis=0)
    for kind in np.unique(is_zero[rough], axis=0):
        columns = rough & (is_zero == kind).all(axis=1)
        copies = [
            np.where(np.arange(len(faces) // 2) == a, s, fit.unit)
            for (a, s), z in zip(faces, kind, strict=True)
            if z
        ]
        extra, own = len(copies) * len(data), weights[:, columns]
        padded = np.vstack([own, np.tile(own.max(axis=0), (extra, 1))])
        # Weights further apart than this would leave the normal equations singular.
        padded = np.minimum(padded, 1e4 * np.median(own, axis=0))
        wider = replace(fit, unit=np.vstack([fit.unit, *copies]))
        coefficients[:, columns] = wider.weighted(
            np.pad(data[:, columns], ((0, extra), (0, 0))), padded
        )
    return coefficients, np.abs((fit.design @ coefficients - data) * weights).max(axis=0)
