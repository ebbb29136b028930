"""A marginal as a law with the same mean and variance, plus what that law misses.

The law is negative binomial, Poisson or binomial (the family of Katz, 1965), and so is smooth down
to no molecules at all. What it misses is small, and is held in units of the deviation.
"""

import numpy as np
from scipy.special import betainc

from sbml_tpa.arrays import Floats

# The residual is held at even values of asinh(z / LINEAR), for z deviations from the mean.
LINEAR, GRID = 1.5, np.linspace(-2.2, 3.2, 91)
# A Fano factor is kept this far from one, where the formulas have only a limit.
NEAR_POISSON = 1e-7


def reference_at_most(n: Floats, mean: Floats, variance: Floats) -> Floats:
    """P(N ≤ n) at whole n. The arguments broadcast together."""
    mean = np.maximum(mean, 1e-100)
    fano = np.maximum(variance / mean, 1e-100)
    fano = np.where(np.abs(fano - 1) < NEAR_POISSON, 1 + NEAR_POISSON, fano)
    size = mean / np.abs(fano - 1)
    shape = np.where(fano > 1, size, size - n)
    below = betainc(shape.clip(1e-300), np.maximum(n, 0) + 1, np.minimum(fano, 1 / fano))
    return np.where(n < 0, 0.0, np.where(shape > 0, below, 1.0))


def residual_on_grid(first: int, p: Floats, mean: Floats, variance: Floats) -> Floats:
    """(rows, GRID), for probabilities `p` (rows, width) from n = `first`, and moments (rows, 1)."""
    n = np.arange(first - 2, first + p.shape[1] + 2)
    below = np.cumsum(np.pad(p, ((0, 0), (2, 2))), axis=1)
    places = mean + np.sqrt(variance + 1) * LINEAR * np.sinh(GRID)
    return _cubic(below - reference_at_most(n, mean, variance), places - n[0])


def at_most(n: Floats, mean: Floats, variance: Floats, residual: Floats) -> Floats:
    """P(N ≤ n) for n (rows, m), with a `residual` (rows, GRID)."""
    z = np.arcsinh((n - mean) / (LINEAR * np.sqrt(variance + 1)))
    missed = _cubic(residual, (z - GRID[0]) / (GRID[1] - GRID[0]))
    return np.where(n < 0, 0.0, reference_at_most(n, mean, variance) + missed)


def window(mean: Floats, variance: Floats) -> Floats:
    """The first and the last n (rows, 2) of the grid."""
    return np.round(mean + np.sqrt(variance + 1) * LINEAR * np.sinh(GRID[[0, -1]])).clip(0)


def _cubic(table: Floats, places: Floats) -> Floats:
    """Each row of `table` at its row of `places`, by the cubic through four; zero outside."""
    padded = np.pad(table, ((0, 0), (3, 4)))
    places = places.clip(-2, table.shape[1] + 1)
    left = np.floor(places).astype(int)
    a, b, c, d = (np.take_along_axis(padded, left + shift, 1) for shift in (2, 3, 4, 5))
    t = places - left
    return (
        (1 - t) * b
        + t * c
        + t * (t - 1) * ((2 - t) * (a - 2 * b + c) + (1 + t) * (b - 2 * c + d)) / 6
    )
