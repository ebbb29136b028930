"""A rough solution of the system for one core, by preconditioned GMRES.

Only the residual has to be exact. So the iteration runs in frames that make the operator nearly
diagonal, without the small terms of the operator, and in single precision where that will do.
"""

from collections.abc import Callable

import numpy as np

from sbml_tpa.arrays import Floats
from sbml_tpa.deadline import check_deadline
from sbml_tpa.tt.gmres import gmres
from sbml_tpa.tt.rounding import eigenvectors, svd, truncation_rank

# Later sweeps change the frames, so one visit need not reduce the error by more than this.
# In a small system the steps cost less than the visit, so it does more and saves a sweep.
REDUCTION, SMALL_REDUCTION = 0.1, 0.03
# A system is small up to so many multiplications in a product.
SMALL_WORK = 2e6
# Below this condition number a correction is found in single precision, at twice the speed.
SINGLE_CONDITION = 3e3
# The diagonal is preconditioner enough for an axis whose mean matrix it scales to this condition.
DIAGONAL_CONDITION = 8.0
# Terms are dropped whose Frobenius norm is this share of the slowest rate. That is far above their
# spectral norm.
DROP_SHARE = 1.0
# The share of a plain trace in each average, so that every direction has some.
TRACE_SHARE = 1e-6

Map = Callable[[Floats], Floats]


def correct(
    left: Floats,
    core: Floats,
    right: Floats,
    guess: Floats,
    residual: Floats,
    *,
    error: float,
    stiffness: float,
    iterations: int,
) -> tuple[Floats, bool]:
    """The correction to `guess`, and whether it reached `error` or `REDUCTION` in time.

    `core` is (α, i, j, β), or (α, i, β) if it is diagonal.
    """
    left_mean, axis_mean, right_mean = _mean_operators(left, core, right, guess)
    left_frame, right_frame = (eigenvectors(mean + mean.T) for mean in (left_mean, right_mean))
    left, right = _rotated(left, left_frame), _rotated(right, right_frame)
    precondition, kind, slowest = _jacobi(left, core, right, axis_mean, stiffness)
    small = guess.size * len(core) * (len(left) + core[0, 0].size + len(right)) <= SMALL_WORK
    if not small:
        left, core, right = _truncated(left, core, right, DROP_SHARE * slowest / stiffness)
    multiply = _product(left.astype(kind), core.astype(kind), right.astype(kind))

    # Preconditioned on the left, so that the residual of GMRES is of the size of the error.
    def step(x: Floats) -> Floats:
        check_deadline()
        return precondition(multiply(x))

    rhs = precondition(_in_frames(residual, left_frame, right_frame).astype(kind))
    reduction = min(SMALL_REDUCTION if small else 1, REDUCTION / stiffness)
    found, converged = gmres(step, rhs, reduction, error / stiffness, iterations)
    return _in_frames(found, left_frame.T, right_frame.T), converged


def _mean_operators(
    left: Floats, core: Floats, right: Floats, x: Floats
) -> tuple[Floats, Floats | None, Floats]:
    """The operator on the left rank, the axis and the right rank, each averaged over the other two.

    The averages are those that `x` sees. A plain trace would be ruled by the fast directions, in
    which the solution has next to nothing.
    """
    rank, n, next_rank = x.shape
    x = x / (np.linalg.norm(x) or 1.0)
    before = np.einsum("abc,ac->b", left, _density(x.reshape(rank, -1)))
    after = np.einsum("abc,ac->b", right, _density(x.reshape(-1, next_rank).T))
    on_axis = _density(x.swapaxes(0, 1).reshape(n, -1))
    if core.ndim == 3:
        through, axis_mean = on_axis.diagonal() @ core, None
    else:
        flat = core.reshape(len(core), n * n, -1)
        through, axis_mean = on_axis.ravel() @ flat, (before @ (flat @ after)).reshape(n, n)
    return (through @ after) @ left, axis_mean, (before @ through) @ right


def _density(unfolding: Floats) -> Floats:
    """The Gram matrix, of trace one for an unfolding of norm one."""
    gram = unfolding.dot(unfolding.T)
    gram.ravel()[:: len(gram) + 1] += TRACE_SHARE / len(gram)
    return gram


def _rotated(interface: Floats, frame: Floats) -> Floats:
    rank = len(frame)
    half = (frame.T @ interface.reshape(rank, -1)).reshape(-1, rank)
    return (half @ frame).reshape(interface.shape)


def _in_frames(x: Floats, left_frame: Floats, right_frame: Floats) -> Floats:
    half = (left_frame.T @ x.reshape(len(x), -1)).reshape(-1, len(right_frame))
    return (half @ right_frame).reshape(x.shape)


def _jacobi(
    left: Floats, core: Floats, right: Floats, axis_mean: Floats | None, stiffness: float
) -> tuple[Map, type, float]:
    """The inverse of the operator's diagonal, or of its n x n blocks where that would not do.

    Also returns the precision that suffices for a correction, and about the slowest rate.
    """
    by_blocks = axis_mean is not None and not _is_nearly_diagonal(axis_mean)
    kept = core if by_blocks or core.ndim == 3 else np.einsum("aiib->aib", core)
    half = (np.einsum("aba->ab", left) @ kept.reshape(len(kept), -1)).reshape(-1, core.shape[-1])
    entries = (half @ np.einsum("aba->ba", right)).reshape(len(left), *kept.shape[1:-1], -1)
    if by_blocks:
        inverses = np.linalg.inv(entries.transpose(0, 3, 1, 2))
    elif entries.all():
        inverses = 1 / entries
    else:
        raise np.linalg.LinAlgError("The local operator has a zero on its diagonal.")
    slowest = 1 / float(np.abs(inverses).max())
    mild = stiffness * np.abs(entries).max() < SINGLE_CONDITION * slowest
    kind = np.float32 if mild else np.float64
    inverses = inverses.astype(kind)

    def precondition(x: Floats) -> Floats:
        if by_blocks:
            return (inverses @ x.swapaxes(1, 2)[..., None])[..., 0].swapaxes(1, 2)
        return inverses * x

    return precondition, kind, slowest


def _is_nearly_diagonal(matrix: Floats) -> bool:
    roots = np.sqrt(np.abs(matrix.diagonal()))
    if not roots.all():
        return False
    values = np.linalg.svd(matrix / roots / roots[:, None], compute_uv=False)
    return bool(values[0] < DIAGONAL_CONDITION * values[-1])


def _truncated(
    left: Floats, core: Floats, right: Floats, error: float
) -> tuple[Floats, Floats, Floats]:
    """The operator, as a train of three cores, rounded to about `error`."""
    sides = []
    for interface in (left, right):
        frame, triangle = np.linalg.qr(interface.swapaxes(1, 2).reshape(-1, interface.shape[1]))
        core = np.tensordot(triangle, core, 1).swapaxes(0, -1)
        sides.append(frame)
    for side, interface in enumerate((left, right)):
        flat = core.reshape(len(core), -1)
        u, s, _ = svd(np.transpose(np.linalg.qr(flat.T, mode="r")))
        u = u[:, : truncation_rank(s, error)]
        sides[side] = (sides[side] @ u).reshape(len(interface), len(interface), -1).swapaxes(1, 2)
        core = np.tensordot(u.T, core, 1).swapaxes(0, -1)
    return sides[0], core, sides[1]


def _product(left: Floats, core: Floats, right: Floats) -> Map:
    """The operator, with its three parts laid out so that no product makes a copy."""
    rank, n, next_rank = len(left), core.shape[1], len(right)
    before, after = left.reshape(-1, rank), right.reshape(next_rank, -1).T
    if core.ndim == 3:
        middle, shape = core.transpose(1, 2, 0).copy(), (rank, -1, n, next_rank)
    else:
        middle, shape = (
            core.transpose(1, 3, 0, 2).reshape(-1, len(core) * n),
            (rank, 1, -1, next_rank),
        )

    def multiply(x: Floats) -> Floats:
        partial = (before @ x.reshape(rank, -1)).reshape(shape)
        partial = middle @ (partial.swapaxes(1, 2) if core.ndim == 3 else partial)
        return (partial.reshape(rank * n, -1) @ after).reshape(x.shape)

    return multiply
