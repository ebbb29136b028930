"""The nearest minima of negative log-likelihoods in the cube, many at once, in few evaluations.

Steps are Levenberg and Marquardt's, within the cube. Far from a minimum the curvature is the
model's own estimate, and near it BFGS improves on that (Fletcher and Xu, IMA J. Numer. Anal. 7,
1987).
"""

from collections.abc import Callable
from dataclasses import dataclass
from typing import Any, TypeAlias

import numpy as np

from sbml_tpa.arrays import Flags, Floats, Integers

# A descent ends when a step would gain less log-likelihood than this.
TOLERANCE = 1e-7
# Added to the curvature, so that a step along a flat direction is about as long as the cube.
LEAST_CURVATURE = 0.25
# The curvature is taken afresh after a step that gained more than this.
_FAR = 1.0
# The damping never falls below this, nor below this share of the largest curvature.
_LEAST_DAMPING, _ROUNDING = 1e-3, 1e-13
# No step is longer than this along any axis.
_LONGEST = 0.5
# The curvature that keeps a descent from moving along pinned directions.
_PIN = 1e3


@dataclass(frozen=True, eq=False)
class Local:
    """Costs (n,), their gradients (n, d), and positive estimates (n, d, d) of their Hessians."""

    cost: Floats
    gradient: Floats
    curvature: Floats

    def __getitem__(self, rows: Any) -> "Local":
        return Local(self.cost[rows], self.gradient[rows], self.curvature[rows])

    def __setitem__(self, rows: Any, other: "Local") -> None:
        self.cost[rows], self.gradient[rows] = other.cost, other.gradient
        self.curvature[rows] = other.curvature

    def __add__(self, other: "Local") -> "Local":
        return Local(
            self.cost + other.cost, self.gradient + other.gradient, self.curvature + other.curvature
        )

    @classmethod
    def of_squares(cls, residuals: Floats, slopes: Floats) -> "Local":
        """Half the sum of the squares of `residuals` (n, m), whose `slopes` are (n, m, d)."""
        gradient = np.einsum("nm,nmd->nd", residuals, slopes)
        return cls((residuals**2).sum(axis=1) / 2, gradient, slopes.transpose(0, 2, 1) @ slopes)


# From points (n, d), and the number (n,) of the descent that each belongs to.
Model: TypeAlias = Callable[[Floats, Integers], Local]


def descend(
    model: Model,
    starts: Floats,
    *,
    known: Local | None = None,
    penalty: Model | None = None,
    tolerance: float = TOLERANCE,
    steps: int = 100,
) -> tuple[Floats, Local]:
    """The minimum of model + `penalty` near each of the `starts` (n, d), and the model there.

    `known` is the model at the starts, if that is at hand.
    """

    def penalised(local: Local, units: Floats, rows: Integers) -> Local:
        return local[np.arange(len(rows))] if penalty is None else local + penalty(units, rows)

    units, rows = starts.copy(), np.arange(len(starts))
    local = model(units, rows) if known is None else known[rows]
    total = penalised(local, units, rows)
    damping = np.full(len(units), LEAST_CURVATURE)
    for _ in range(steps if units.shape[1] else 0):
        here = total[rows]
        least = _ROUNDING * np.einsum("nii->n", here.curvature)
        damping[rows] = np.maximum(damping[rows], np.maximum(least, _LEAST_DAMPING))
        step = _step(here, damping[rows], units[rows])
        bend = np.einsum("ni,nij,nj->n", step, here.curvature, step)
        hoped = -np.einsum("nd,nd->n", here.gradient, step) - bend / 2
        # Strong damping may hide a gain along a valley.
        going = hoped > tolerance * np.where(damping[rows] > LEAST_CURVATURE, 1e-2, 1)
        if not going.any():
            break
        here = here[going]
        rows, step, bend, hoped = (x[going] for x in (rows, step, bend, hoped))
        trial = np.clip(units[rows] + step, -1, 1)
        found = model(trial, rows)
        there = penalised(found, trial, rows)
        gain = np.nan_to_num(here.cost - there.cost, nan=-np.inf)
        along = bend / (step**2).sum(axis=1)
        damping[rows] = _next_damping(damping[rows], gain / hoped, along)
        better, near = gain > 0, (gain > 0) & (gain < _FAR)
        there.curvature[near] = _bfgs(here[near], there.gradient[near], step[near])
        moved = rows[better]
        units[moved], local[moved], total[moved] = trial[better], found[better], there[better]
    return units, local


def pinning(start: Floats, pinned: Floats | None) -> Model | None:
    """A penalty that keeps one descent from moving along the directions `pinned` (n, d)."""
    if pinned is None:
        return None
    rows = _PIN**0.5 * pinned
    return lambda units, _: Local.of_squares((units - start) @ rows.T, rows[None])


def solve_free(matrix: Floats, free: Flags, sides: Floats) -> Floats:
    """x (n, d) with (matrix x)_i = sides_i where i is `free`, and x_i = sides_i elsewhere."""
    rows = np.where(free[:, :, None], matrix, np.eye(free.shape[1]))
    return np.linalg.solve(rows, sides[:, :, None])[:, :, 0]


def _step(local: Local, damping: Floats, units: Floats) -> Floats:
    """The least of the damped quadratic within the cube, by the active-set method."""
    size = units.shape[1]
    matrix = local.curvature + damping[:, None, None] * np.eye(size)
    low, high = -1 - units, 1 - units
    free = ~(((low >= 0) & (local.gradient > 0)) | ((high <= 0) & (local.gradient < 0)))
    step, rows = np.zeros_like(units), np.arange(len(units))
    for _ in range(3 * size):
        now, moving, gradient = step[rows], free[rows], local.gradient[rows]
        way = (solve_free(matrix[rows], moving, np.where(moving, -gradient, now)) - now) * moving
        wall = np.where(way > 0, high[rows], low[rows])
        room = np.divide(wall - now, way, out=np.full(way.shape, np.inf), where=way != 0)
        share = np.minimum(room.min(axis=1, keepdims=True), 1)
        hit = room <= share
        step[rows] = now = np.where(hit, wall, now + share * way)
        # At the least of its face, the axis that pulls inwards the most is set free.
        force = gradient + np.einsum("nij,nj->ni", matrix[rows], now)
        pull = np.where(now >= high[rows], force, -force) * (~moving & (share == 1))
        freed = (pull > 0) & (pull == pull.max(axis=1, keepdims=True))
        free[rows] = (moving & ~hit) | freed
        rows = rows[(hit | freed).any(axis=1)]
        if not len(rows):
            break
    return step / np.maximum(np.abs(step).max(axis=1, keepdims=True) / _LONGEST, 1)


def _next_damping(damping: Floats, success: Floats, along: Floats) -> Floats:
    """After a failure, enough to shorten a step severalfold, given the curvature `along` it."""
    failed = 3 * damping + np.where(success < -3, 3, 1) * along
    return np.where(
        success > 0.6,
        damping / 5,
        np.where(success > 0.2, damping, np.where(success > 0, 3 * damping, failed)),
    )


def _bfgs(local: Local, gradient: Floats, step: Floats) -> Floats:
    """The curvature that fits the new `gradient`, kept positive by Powell's damping."""
    pushed = np.einsum("nij,nj->ni", local.curvature, step) + _LEAST_DAMPING * step
    change = gradient - local.gradient
    old, new = (pushed * step).sum(axis=1), (change * step).sum(axis=1)
    share = np.where(new < 0.2 * old, 0.8 * old / np.maximum(old - new, 0.8 * old), 1)[:, None]
    change = share * change + (1 - share) * pushed
    gained = change[:, :, None] * change[:, None] / (change * step).sum(axis=1)[:, None, None]
    return local.curvature + gained - pushed[:, :, None] * pushed[:, None] / old[:, None, None]
