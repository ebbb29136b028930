"""The linear system for one core of a train, with all the other cores held still.

Its operator is Σ left[:, α, :] ⊗ core[α, :, :, β] ⊗ right[:, β, :], on arrays (r, n, r').
"""

from collections.abc import Callable
from typing import TypeAlias

import numpy as np
from scipy.sparse.linalg import LinearOperator, gmres

from sbml_tpa.arrays import Floats
from sbml_tpa.tt.matrix import MatrixCore, apply_core

# (left, core, right, rhs, guess, tolerance) -> solution
LocalSolver: TypeAlias = Callable[[Floats, MatrixCore, Floats, Floats, Floats, float], Floats]

# Up to this many unknowns one LU costs less than the set-up and iterations of GMRES.
DENSE_SIZE = 300
# Later sweeps change the frames, so one visit need not reduce the error by more than this.
REDUCTION = 0.1
# Up to this many unknowns an LU takes over when GMRES fails, and up to a third it does so early.
LARGEST_DENSE = 3600
FEW_ITERATIONS, MANY_ITERATIONS = 20, 100
# Below this condition number a correction is found in single precision, at twice the speed.
SINGLE_CONDITION = 3e3


def apply_left(left: Floats, core: MatrixCore, x: Floats) -> Floats:
    """Σ left[a, α, c] core[α, i, j, β] x[c, j, d], as a matrix of rows (a, i) by (β, d)."""
    rows, rank, columns = left.shape
    _, n, width = x.shape
    partial = (left.reshape(-1, columns) @ x.reshape(columns, -1)).reshape(rows, -1, width)
    if isinstance(core, np.ndarray):
        return (_as_matrix(core) @ partial.reshape(rows, -1, width)).reshape(rows * n, -1)
    product = apply_core(core, partial.transpose(1, 0, 2).reshape(rank, n, -1))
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
    check: Callable[[], None] = lambda: None,
) -> Floats:
    """Improve on `guess`, towards a relative error of `tolerance`. `check` may raise to stop.

    The preconditioned residual understates the error by `stiffness`, so it is made that much less.
    """
    blocks = np.asarray(core)
    diagonals = np.einsum("aiib->aib", blocks)
    is_diagonal = np.count_nonzero(diagonals) == np.count_nonzero(blocks)
    direct_size = len(left) * len(right) if is_diagonal else rhs.size
    largest = LARGEST_DENSE // 4 if is_diagonal else LARGEST_DENSE
    if direct_size > min(DENSE_SIZE * stiffness, largest // 3):
        residual = rhs - apply_local(left, core, right, guess)
        correction, converged = _correct(
            left,
            core,
            right,
            residual,
            tolerance * float(np.linalg.norm(guess)),
            stiffness,
            FEW_ITERATIONS if direct_size <= largest // 3 else MANY_ITERATIONS,
            check,
        )
        if converged or direct_size > largest:
            return guess + correction
    if is_diagonal:
        return _solve_slices(left, diagonals, right, rhs)
    matrix = np.tensordot(np.tensordot(left, blocks, (1, 0)), right, (4, 1))
    matrix = matrix.transpose(0, 2, 4, 1, 3, 5).reshape(rhs.size, -1)
    return np.linalg.solve(matrix, rhs.ravel()).reshape(rhs.shape)


def _correct(
    left: Floats,
    core: MatrixCore,
    right: Floats,
    residual: Floats,
    error: float,
    stiffness: float,
    iterations: int,
    check: Callable[[], None],
) -> tuple[Floats, bool]:
    """The correction by GMRES, and whether it reached `error` or `REDUCTION` in time."""
    precondition, kind = _block_jacobi(left, np.asarray(core), right, stiffness)
    left, right = left.astype(kind), right.astype(kind)
    if isinstance(core, np.ndarray):  # laid out so that each product uses it without a copy
        core = _as_matrix(core).astype(kind).reshape(core.shape[1], -1, *core.shape[::2])
        core = core.transpose(2, 0, 3, 1)

    # Preconditioned on the left, so that the residual of GMRES is of the size of the error.
    def step(x: Floats) -> Floats:
        check()
        return precondition(apply_local(left, core, right, x.reshape(residual.shape))).ravel()

    correction, failed = gmres(
        LinearOperator((residual.size, residual.size), step, dtype=kind),
        precondition(residual.astype(kind)).ravel(),
        rtol=REDUCTION / stiffness,
        atol=error / stiffness,
        restart=iterations,
        maxiter=1,
    )
    return correction.reshape(residual.shape), not failed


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


def _block_jacobi(
    left: Floats, blocks: Floats, right: Floats, stiffness: float
) -> tuple[Callable[[Floats], Floats], type]:
    """Invert the n x n blocks, in frames that make the mean operator of each side most diagonal.

    Also returns the precision that suffices for a correction.
    """
    traces = np.einsum("aiib->ab", blocks)
    left_frame, left_diagonal = _diagonalise(left, traces @ np.einsum("aba->b", right))
    right_frame, right_diagonal = _diagonalise(right, np.einsum("aba->b", left) @ traces)
    rank, n, next_rank = len(left), blocks.shape[1], len(right)
    half = np.tensordot(left_diagonal, np.moveaxis(blocks, 3, 1), 1).reshape(rank, -1, n * n)
    diagonal = (right_diagonal @ half).reshape(rank, next_rank, n, n)
    inverses = np.linalg.inv(diagonal)
    mild = stiffness * np.abs(diagonal).max() * np.abs(inverses).max() < SINGLE_CONDITION
    kind = np.float32 if mild else np.float64
    left_frame, right_frame, inverses = (
        a.astype(kind) for a in (left_frame, right_frame, inverses)
    )

    def precondition(x: Floats) -> Floats:
        x = (left_frame.T @ x.reshape(rank, -1)).reshape(-1, next_rank) @ right_frame
        x = inverses @ x.reshape(rank, n, next_rank, 1).swapaxes(1, 2)
        x = (left_frame @ x.swapaxes(1, 2).reshape(rank, -1)).reshape(-1, next_rank)
        return (x @ right_frame.T).reshape(rank, n, next_rank)

    return precondition, kind


def _diagonalise(interface: Floats, weights: Floats) -> tuple[Floats, Floats]:
    """Eigenvectors of the symmetric part of Σ weights[α] interface[:, α, :], and the diagonals
    (r, R) of the interface in them."""
    mean = weights @ interface
    frame = np.linalg.eigh(mean + mean.T)[1]
    return frame, np.einsum("ac,abc->cb", frame, interface @ frame)
