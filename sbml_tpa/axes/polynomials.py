"""The orthonormal polynomials of a discrete weight."""

import numpy as np

from sbml_tpa.arrays import Floats


def orthonormal_polynomials(points: Floats, weight: Floats, size: int) -> Floats:
    """q_n at the `points`, (points, size), with Σ weight q_m q_n = δ_mn and q_n of degree n.

    It is Stieltjes's procedure. The weight must be positive at `size` distinct points or more.
    """
    centred = points - weight @ points / weight.sum()
    rows = np.full((size, len(points)), weight.sum() ** -0.5)
    for n in range(1, size):
        row, known = centred * rows[n - 1], rows[:n]
        for _ in range(2):  # the second pass removes the rounding error of the first
            row -= known.dot(weight * row).dot(known)
        rows[n] = row / row.dot(weight * row) ** 0.5
    return rows.T
