"""The stationary distribution on a lattice too thick to factor, by aggregation multigrid.

States are merged in pairs along their fastest reactions, so each coarser matrix is a generator
again. Every level is accelerated by a few Krylov steps (the K-cycle; Notay, ETNA 37, 2010).
"""

from dataclasses import dataclass
from typing import Any

import numpy as np
from scipy import linalg, sparse

from sbml_tpa.arrays import Floats, Integers
from sbml_tpa.deadline import check_deadline
from sbml_tpa.linalg.multigrid_kernel import pair_up, sweep

COARSEST = 500
# A level that keeps more than this share of the states gets one Krylov step and not two.
SLOW_COARSENING = 0.45
RESTART, MAX_RESTARTS = 10, 60
# The residual, as a share of the flux, must be this far below the accuracy asked for.
RESIDUAL = 1e-3
# The levels are made anew after the first restart, and after one that moves the solution by more
# than this share of the move before: their weights then do not match it.
REBUILD = 0.1
# The least weight of a state, beside the largest.
FLOOR = 1e-40
# Two starts that end this many accuracies apart show switching too slow to iterate on.
AGREEMENT = 4


@dataclass(frozen=True, eq=False)
class _Level:
    """Each state belongs to one of the `groups`, and has a share of its probability."""

    matrix: Any
    diagonal: Floats
    groups: Integers
    shares: Floats

    def smooth(self, rhs: Floats, x: Floats, forward: bool) -> None:
        a = self.matrix
        sweep(a.indptr, a.indices, a.data, self.diagonal, rhs, x, forward)


class Multigrid:
    """`coefficients` is the null vector of an irreducible generator, with a sum of one.

    It is found from each of the `starts`, within the L1 `accuracy`. Raises `LinAlgError` unless all
    agree.
    """

    def __init__(self, generator: Any, starts: list[Floats], accuracy: float) -> None:
        self._matrix, self._accuracy = sparse.csr_array(generator), accuracy
        self._levels: list[_Level] = []
        no_force = np.zeros(generator.shape[0])
        found = [self._converge(self._build(start), no_force, rebuild=True) for start in starts]
        self.coefficients, *others = (x / x.sum() for x in found)
        if any(np.abs(x - self.coefficients).sum() > AGREEMENT * accuracy for x in others):
            raise np.linalg.LinAlgError("The solution depends on the start.")

    def respond(self, forces: Floats) -> Floats:
        """The x (n, m) of sum zero with A x + forces = 0."""
        response = np.column_stack([self._converge(np.zeros(len(f)), -f) for f in forces.T])
        return response - np.outer(self.coefficients, response.sum(axis=0))

    def _converge(self, x: Floats, rhs: Floats, rebuild: bool = False) -> Floats:
        """Restart until the moves still to come, as a geometric series, are within the accuracy."""
        earlier = 0.0
        for _ in range(MAX_RESTARTS):
            step = self._krylov(0, rhs - self._matrix @ x, RESTART)
            x = x + step
            sizes = np.abs(x) + np.finfo(float).tiny
            move = np.abs(step).sum() / sizes.sum()
            residual = np.abs(rhs - self._matrix @ x).sum() / -(self._levels[0].diagonal @ sizes)
            ratio = np.clip(move / earlier, 0.1, 0.999) if earlier else 0.9
            if max(move * ratio / (1 - ratio), residual / RESIDUAL) <= self._accuracy:
                return x
            if rebuild and move > REBUILD * earlier:
                x = self._build(np.abs(x))
            earlier = move
        raise np.linalg.LinAlgError("The multigrid iteration did not converge.")

    def _build(self, x: Floats) -> Floats:
        """Make the levels for the positive guess `x`, and return the better one that they give."""
        matrix, self._levels = self._matrix, []
        while matrix.shape[0] > COARSEST or not self._levels:
            check_deadline()
            diagonal = matrix.diagonal()
            x = _relaxed(matrix, diagonal, x)
            first, halved = _paired(matrix @ sparse.diags_array(x))
            second, flux = _paired(halved)
            if flux.shape[0] > 0.9 * matrix.shape[0]:
                raise np.linalg.LinAlgError("The states do not merge.")
            groups = second[first]
            merged = np.bincount(groups, x)
            self._levels.append(_Level(matrix, diagonal, groups, x / merged[groups]))
            matrix, x = sparse.csr_array(flux @ sparse.diags_array(1 / merged)), merged
        # This rank-one term removes the null space, and leaves solutions with a sum of zero.
        dense, source = matrix.toarray(), x / x.sum() * np.median(matrix.diagonal())
        self._coarsest = linalg.lu_factor(dense + source[:, None])
        x = np.abs(linalg.lu_solve(self._coarsest, source))
        for level in reversed(self._levels):
            x = _relaxed(level.matrix, level.diagonal, level.shares * x[level.groups])
        return x

    def _krylov(self, depth: int, rhs: Floats, steps: int) -> Floats:
        """Generalised conjugate residuals, preconditioned by the cycle on this level.

        The cycle holds Krylov steps itself, so it is not linear, which GMRES would need.
        """
        if depth == len(self._levels):
            return linalg.lu_solve(self._coarsest, rhs, check_finite=False)
        matrix, residual = self._levels[depth].matrix, rhs.copy()
        directions, images = np.empty((2, steps, len(rhs)))
        triangle, weights = np.eye(steps), np.zeros(steps)
        for step in range(steps):
            if not depth:
                check_deadline()
            directions[step] = self._cycle(depth, residual)
            image = matrix @ directions[step]
            triangle[:step, step] = images[:step] @ image
            image -= triangle[:step, step] @ images[:step]
            triangle[step, step] = np.linalg.norm(image) or 1.0
            images[step] = image / triangle[step, step]
            weights[step] = images[step] @ residual
            residual -= weights[step] * images[step]
        return np.linalg.solve(triangle, weights) @ directions

    def _cycle(self, depth: int, rhs: Floats) -> Floats:
        level, x = self._levels[depth], np.zeros(len(rhs))
        level.smooth(rhs, x, True)
        coarse = np.bincount(level.groups, rhs - level.matrix @ x)
        steps = 1 if len(coarse) > SLOW_COARSENING * len(rhs) else 2
        x += level.shares * self._krylov(depth + 1, coarse, steps)[level.groups]
        level.smooth(rhs, x, False)
        return x


def _relaxed(matrix: Any, diagonal: Floats, x: Floats) -> Floats:
    """A positive guess after a few sweeps, which settle how neighbours share their probability."""
    x, zero = x.clip(FLOOR * x.max()), np.zeros(len(x))
    for forward in (True, False) * 2:
        sweep(matrix.indptr, matrix.indices, matrix.data, diagonal, zero, x, forward)
    return x.clip(FLOOR * x.max()) / x.sum()


def _paired(flux: Any) -> tuple[Integers, Any]:
    """Each state's pair, and the flux among the pairs."""
    check_deadline()
    ties = sparse.csr_array(flux + flux.T)
    groups = pair_up(ties.indptr, ties.indices, ties.data)
    merge = sparse.csr_array((np.ones(len(groups)), groups, np.arange(len(groups) + 1)))
    return groups, sparse.csr_array(merge.T) @ (flux @ merge)
