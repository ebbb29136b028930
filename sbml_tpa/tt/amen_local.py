"""The linear system for one core of a train, with all the other cores held still.

Its operator is Σ left[:, α, :] ⊗ core[α, :, :, β] ⊗ right[:, β, :], on arrays (r, n, r').
"""

from collections.abc import Callable
from typing import TypeAlias

import numpy as np

from sbml_tpa.arrays import Floats
from sbml_tpa.tt.amen_correction import correct
from sbml_tpa.tt.matrix import MatrixCore

# (left, core, right, rhs, guess, tolerance) -> solution
LocalSolver: TypeAlias = Callable[[Floats, MatrixCore, Floats, Floats, Floats, float], Floats]

# Up to this many unknowns one LU costs less than the set-up and iterations of GMRES.
DENSE_SIZE = 200
# Up to this many unknowns an LU takes over when GMRES fails, and up to a third it does so early.
LARGEST_DENSE = 3600
FEW_ITERATIONS, MANY_ITERATIONS = 20, 100


def laid_out(core: MatrixCore) -> MatrixCore:
    """The same core, stored so that `apply_left` uses it without a copy."""
    if isinstance(core, np.ndarray):
        return np.ascontiguousarray(core.transpose(1, 3, 0, 2)).transpose(2, 0, 3, 1)
    return core


def apply_left(left: Floats, core: MatrixCore, x: Floats) -> Floats:
    """Σ left[a, α, c] core[α, i, j, β] x[c, j, d], as a matrix of rows (a, i) by (β, d)."""
    rows, rank, columns = left.shape
    _, n, width = x.shape
    partial = (left.reshape(-1, columns) @ x.reshape(columns, -1)).reshape(rows, -1, width)
    if isinstance(core, np.ndarray):
        return (_as_matrix(core) @ partial.reshape(rows, -1, width)).reshape(rows * n, -1)
    product = core.apply(partial.transpose(1, 0, 2).reshape(rank, n, -1))
    return product.reshape(-1, rows, width).transpose(1, 0, 2).reshape(rows * n, -1)


def apply_local(left: Floats, core: MatrixCore, right: Floats, x: Floats) -> Floats:
    """The operator times x, of shape (len(left), n, len(right))."""
    product = apply_left(left, core, x) @ right.reshape(len(right), -1).T
    return product.reshape(len(left), -1, len(right))


def solve_local(
    left: Floats,
    core: MatrixCore,
    right: Floats,
    rhs: Floats,
    guess: Floats,
    tolerance: float,
    stiffness: float = 1.0,
) -> Floats:
    """Improve on `guess`, towards a relative error of `tolerance`.

    The preconditioned residual understates the error by `stiffness`, so it is made that much less.
    """
    blocks = np.asarray(core)
    diagonals = np.einsum("aiib->aib", blocks)
    is_diagonal = np.count_nonzero(diagonals) == np.count_nonzero(blocks)
    direct_size = len(left) * len(right) if is_diagonal else rhs.size
    largest = LARGEST_DENSE // 4 if is_diagonal else LARGEST_DENSE
    if direct_size > min(DENSE_SIZE * stiffness, largest // 3):
        correction, converged = correct(
            left,
            diagonals if is_diagonal else blocks,
            right,
            guess,
            rhs - apply_local(left, core, right, guess),
            error=tolerance * float(np.linalg.norm(guess)),
            stiffness=stiffness,
            iterations=FEW_ITERATIONS if direct_size <= largest // 3 else MANY_ITERATIONS,
        )
        if converged or direct_size > largest:
            return guess + correction
    if is_diagonal:
        return _solve_slices(left, diagonals, right, rhs)
    matrix = np.tensordot(np.tensordot(left, blocks, (1, 0)), right, (4, 1))
    matrix = matrix.transpose(0, 2, 4, 1, 3, 5).reshape(rhs.size, -1)
    return np.linalg.solve(matrix, rhs.ravel()).reshape(rhs.shape)


def _as_matrix(core: Floats) -> Floats:
    """core[α, i, j, β] as a matrix of rows (i, β) by (α, j)."""
    return core.transpose(1, 3, 0, 2).reshape(-1, len(core) * core.shape[2])


def _solve_slices(left: Floats, diagonals: Floats, right: Floats, rhs: Floats) -> Floats:
    """Where the core is diagonal, as on a parameter axis, each index has a system of its own."""
    rank, n, next_rank = rhs.shape
    matrices = np.tensordot(np.tensordot(left, diagonals, (1, 0)), right, (3, 1))
    matrices = matrices.transpose(2, 0, 3, 1, 4).reshape(n, rank * next_rank, -1)
    slices = np.linalg.solve(matrices, rhs.transpose(1, 0, 2).reshape(n, -1, 1))
    return slices.reshape(n, rank, next_rank).transpose(1, 0, 2)
