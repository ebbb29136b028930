"""AMEn's system for one core, where the operator's core is banded and its axis is long.

The system is Σ left[:, α, :] ⊗ core[α, :, :, β] ⊗ right[:, β, :]. Along the axis it is solved
exactly, by a banded LU. Each side is taken whole where that is affordable, and otherwise by its
diagonal; what is then left out is GMRES's to correct.
"""

from collections.abc import Callable
from dataclasses import dataclass

import numpy as np
from scipy.linalg import lapack

from sbml_tpa.arrays import Floats
from sbml_tpa.tt.amen_local import apply_local
from sbml_tpa.tt.banded import BandedCore
from sbml_tpa.tt.gmres import gmres
from sbml_tpa.tt.matrix import MatrixCore

# The most numbers that one factorisation may hold, 512 MiB, unless both sides are diagonal.
_FACTOR_NUMBERS = 1 << 26
# Taking both sides whole saves GMRES altogether, which pays up to this many unknowns at a node.
_WHOLE_BLOCK = 24
# Later sweeps change the frames, so one visit need not reduce the error by more than this.
_REDUCTION = 0.03


@dataclass(frozen=True)
class _Side:
    """An interface as `blocks` (groups, R, b, b) along the diagonal, in the orthogonal `frame`."""

    frame: Floats
    blocks: Floats

    @classmethod
    def whole(cls, interface: Floats) -> "_Side":
        return cls(np.eye(len(interface)), interface.transpose(1, 0, 2)[None])

    @classmethod
    def diagonal(cls, interface: Floats, weights: Floats) -> "_Side":
        """In the eigenvectors of the symmetric part of Σ weights[α] interface[:, α, :]."""
        mean = weights @ interface
        frame = np.linalg.eigh(mean + mean.T)[1]
        return cls(frame, np.einsum("ac,abc->cb", frame, interface @ frame)[:, :, None, None])


def solve_banded_core(
    left: Floats, core: MatrixCore, right: Floats, rhs: Floats, guess: Floats, tolerance: float
) -> Floats:
    """A `local_solver` for `amen_solve`. It improves on `guess`, towards `tolerance`."""
    assert isinstance(core, BandedCore)
    sides = _choose_sides(left, core, right)
    invert = _factorise(sides[0], core, sides[1])
    if all(len(side.blocks) == 1 for side in sides):
        return invert(rhs)

    # Preconditioned on the left, so that the residual of GMRES is of the size of the error.
    def step(x: Floats) -> Floats:
        return invert(apply_local(left, core, right, x))

    residual = invert(rhs - apply_local(left, core, right, guess))
    error = tolerance * float(np.linalg.norm(guess))
    return guess + gmres(step, residual, _REDUCTION, error, steps=30)[0]


def _choose_sides(left: Floats, core: BandedCore, right: Floats) -> tuple[_Side, _Side]:
    reach = max(map(abs, core.offsets))
    unknowns = len(left) * core.shape[1] * len(right)

    def fits(block: int) -> bool:
        return unknowns * block * (3 * (reach + 1) if reach else 1) <= _FACTOR_NUMBERS

    if len(left) * len(right) <= _WHOLE_BLOCK and fits(len(left) * len(right)):
        return _Side.whole(left), _Side.whole(right)
    traces = core.diagonals[:, core.offsets.index(0)].sum(axis=1)
    first = _Side.diagonal(left, traces @ np.einsum("aba->b", right))
    second = _Side.diagonal(right, np.einsum("aba->b", left) @ traces)
    # A diagonal core is a parameter's. Then the side that diagonalises worse holds the dynamics.
    if not reach:
        if _left_out(left, first) >= _left_out(right, second):
            first = _Side.whole(left) if fits(len(left)) else first
        elif fits(len(right)):
            second = _Side.whole(right)
    return first, second


def _left_out(interface: Floats, side: _Side) -> float:
    """The share of an interface's squared norm that lies off its diagonal."""
    return 1 - float(np.sum(side.blocks**2) / np.sum(interface**2))


def _factorise(left: _Side, core: BandedCore, right: _Side) -> Callable[[Floats], Floats]:
    """The inverse of the system of these sides, on arrays (r, n, r')."""
    (rows, _, height, _), (columns, _, width, _) = left.blocks.shape, right.blocks.shape
    size, block = core.shape[1], height * width
    pairs = np.einsum("gaxy,hbuv->ghabxuyv", left.blocks, right.blocks)
    pairs = pairs.reshape(rows * columns, -1, block * block)
    bands = core.diagonals.transpose(1, 2, 0, 3).reshape(len(core.offsets) * size, -1)
    entries = (bands @ pairs).reshape(rows * columns, len(core.offsets), size, block, block)
    solve = _invert_blocks(entries[:, 0]) if core.offsets == (0,) else _lu(entries, core.offsets)

    def invert(x: Floats) -> Floats:
        x = (left.frame.T @ x.reshape(rows * height, -1)).reshape(-1, columns * width) @ right.frame
        x = solve(x.reshape(rows, height, size, columns, width).transpose(0, 3, 2, 1, 4).ravel())
        x = x.reshape(rows, columns, size, height, width).transpose(0, 3, 2, 1, 4)
        x = (left.frame @ x.reshape(rows * height, -1)).reshape(-1, columns * width)
        return (x @ right.frame.T).reshape(rows * height, size, -1)

    return invert


def _invert_blocks(blocks: Floats) -> Callable[[Floats], Floats]:
    for group in np.array_split(blocks, min(len(blocks), 8)):
        group[:] = np.linalg.inv(group)  # in parts and in place, as they can be large
    return lambda x: blocks @ x.reshape(*blocks.shape[:-1], 1)


def _lu(entries: Floats, offsets: tuple[int, ...]) -> Callable[[Floats], Floats]:
    """All groups (groups, offsets, n, b, b) end to end, as one banded matrix for LAPACK."""
    groups, _, size, block, _ = entries.shape
    if block == 1 and offsets == (-1, 0, 1) and groups * size > 2:
        below, middle, above = (entries[:, k].ravel() for k in range(3))
        *factors, singular = lapack.dgttrf(below[1:], middle, above[:-1])
        _refuse(singular)
        return lambda x: lapack.dgttrs(*factors, x)[0]
    half = (max(map(abs, offsets)) + 1) * block - 1
    packed = np.zeros((groups, size, block, 3 * half + 1))
    row, column = np.indices((block, block))
    for k, offset in enumerate(offsets):
        first, last = max(0, -offset), min(size, size - offset)
        places = 2 * half + row - column - offset * block
        packed[:, first + offset : last + offset, column, places] = entries[:, k, first:last]
    lu, pivots, singular = lapack.dgbtrf(
        packed.reshape(-1, 3 * half + 1).T, half, half, overwrite_ab=True
    )
    _refuse(singular)
    return lambda x: lapack.dgbtrs(lu, half, half, x, pivots)[0]


def _refuse(singular: int) -> None:
    if singular:
        raise np.linalg.LinAlgError("The local system is singular.")
