"""The compiled loops of `resolvent`: an incomplete LU that changes only the diagonal, and BiCGStab.

The entries off the diagonal are in rows: those left of it in row i from `starts[i]`, and those
right of it from `starts[n + i]`. They are held as magnitudes, since all are negative.
"""

import numpy as np

from sbml_tpa.arrays import Floats, Integers
from sbml_tpa.compiled import compiled


@compiled(nogil=True)
def count_entries(targets: Integers, lengths: Integers) -> None:
    jumps, size = targets.shape
    for j in range(jumps):
        for i in range(size):
            t = targets[j, i]
            if t >= 0 and t != i:
                lengths[t + size * (i > t) + 1] += 1


@compiled(nogil=True)
def place_entries(
    targets: Integers,
    starts: Integers,
    filled: Integers,
    columns: Integers,
    places: Integers,
    mirrors: Integers,
) -> None:
    jumps, size = targets.shape
    for i in range(size):
        for j in range(jumps):
            t = targets[j, i]
            if t >= 0 and t != i:
                row = t + size * (i > t)
                columns[filled[row]], places[filled[row]] = i, j * size + i
                filled[row] += 1
    for i in range(size):
        for entry in range(starts[i], starts[i + 1]):
            k = columns[entry]
            for other in range(starts[size + k], starts[size + k + 1]):
                if columns[other] == i:
                    mirrors[entry] = other


@compiled(nogil=True, fastmath={"contract"})
def add_product(starts: Integers, columns: Integers, entries: Floats, x: Floats, y: Floats) -> None:
    size = len(x)
    for side in (0, size):
        for i in range(size):
            for entry in range(starts[side + i], starts[side + i + 1]):
                y[i] += entries[entry] * x[columns[entry]]


@compiled(nogil=True, error_model="numpy")
def inverse_pivots(
    starts: Integers, columns: Integers, mirrors: Integers, entries: Floats, diagonal: Floats
) -> Floats:
    inverse = np.empty(len(diagonal))
    for i in range(len(diagonal)):
        pivot = diagonal[i]
        for entry in range(starts[i], starts[i + 1]):
            if mirrors[entry] >= 0:
                pivot -= entries[entry] * entries[mirrors[entry]] * inverse[columns[entry]]
        inverse[i] = 1 / pivot
    return inverse


# Rows are too short for vector instructions, which full `fastmath` would try.
@compiled(nogil=True, fastmath={"contract"})
def sweep(
    starts: Integers, columns: Integers, entries: Floats, inverse: Floats, x: Floats, up: bool
) -> None:
    """x ← (D + L)⁻¹ x, or (D + U)⁻¹ x on the way `up`. Unsigned indices need no wrapping."""
    size, one = np.uint64(len(x)), np.uint64(1)
    if up:
        i, entry = size, np.uint64(starts[size + size])
        while i:
            i -= one
            total, first = x[i], np.uint64(starts[size + i])
            while entry > first:
                entry -= one
                total += entries[entry] * x[columns[entry]]
            x[i] = total * inverse[i]
    else:
        i, entry = np.uint64(0), np.uint64(0)
        while i < size:
            total, end = x[i], np.uint64(starts[i + one])
            while entry < end:
                total += entries[entry] * x[columns[entry]]
                entry += one
            x[i] = total * inverse[i]
            i += one


@compiled(nogil=True, fastmath=True, error_model="numpy")
def bicgstab(
    starts: Integers,
    columns: Integers,
    entries: Floats,
    inverse: Floats,
    diagonal: Floats,
    work: Floats,
    tolerance: float,
    most: int,
) -> tuple[int, float]:
    """Up to `most` more iterations on D (D + L)⁻¹ M (D + U)⁻¹, in Eisenstat's form (1981).

    `work` (8, n) has the solution, the residual, the shadow residual, the direction and room.
    Returns the products taken, and the L1 norm of the residual.
    """
    y, r, shadow, p = work[0], work[1], work[2], work[3]
    v, t, upper, lower = work[4], work[5], work[6], work[7]
    size, pivots = len(y), 1 / inverse
    rho, beta, norm = (shadow * r).sum(), 0.0, np.abs(r).sum()
    for count in range(2 * most):
        if norm <= tolerance:
            return count, norm
        source, image = (r, t) if count % 2 else (p, v)
        for i in range(size):
            upper[i] = source[i]
        sweep(starts, columns, entries, inverse, upper, True)
        for i in range(size):
            lower[i] = source[i] + (diagonal[i] - 2 * pivots[i]) * upper[i]
        sweep(starts, columns, entries, inverse, lower, False)
        along = square = norm = 0.0
        other = r if count % 2 else shadow
        for i in range(size):
            image[i] = pivots[i] * (upper[i] + lower[i])
            along += image[i] * other[i]
            square += image[i] * image[i]
        if along == 0 or square == 0:
            return count, np.abs(r).sum()
        length = along / square if count % 2 else rho / along
        following = 0.0
        for i in range(size):
            y[i] += length * source[i]
            r[i] -= length * image[i]
            norm += abs(r[i])
            following += shadow[i] * r[i]
        if count % 2 == 0:
            beta = 1 / along
        else:
            beta, rho = beta * following / length, following
            for i in range(size):
                p[i] = r[i] + beta * (p[i] - length * v[i])
    return 2 * most, norm
