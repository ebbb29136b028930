"""The loops of the multigrid solver, compiled by Numba. Matrices come as compressed rows."""

import numpy as np

from sbml_tpa.arrays import Floats, Integers
from sbml_tpa.compiled import compiled

# A state pairs only along a flux that is at least this share of its largest.
STRONG = 0.25


@compiled(nogil=True)
def sweep(
    starts: Integers,
    columns: Integers,
    entries: Floats,
    diagonal: Floats,
    rhs: Floats,
    x: Floats,
    forward: bool,
) -> None:
    """One Gauss-Seidel sweep for A x = rhs, in place."""
    size = len(x)
    for step in range(size):
        row = step if forward else size - 1 - step
        residual = rhs[row]
        for place in range(starts[row], starts[row + 1]):
            residual -= entries[place] * x[columns[place]]
        x[row] += residual / diagonal[row]


@compiled(nogil=True)
def pair_up(starts: Integers, columns: Integers, strengths: Floats) -> Integers:
    """The number of each state's group: itself and its most strongly tied free neighbour.

    A state with no such neighbour joins the group to which it is tied most strongly.
    """
    groups = np.full(len(starts) - 1, -1, dtype=np.int32)
    count = 0
    for row in range(len(groups)):
        if groups[row] >= 0:
            continue
        largest, nearest, best, partner = 0.0, row, 0.0, row
        for place in range(starts[row], starts[row + 1]):
            column, strength = columns[place], strengths[place]
            if strength > largest:
                largest, nearest = strength, column
            if groups[column] < 0 and strength > best:
                best, partner = strength, column
        if best < STRONG * largest:
            groups[row] = groups[nearest]
        else:
            groups[row] = groups[partner] = count
            count += 1
    return groups
