"""The nearest minimum of a negative log-likelihood in the cube, in few evaluations."""

from collections.abc import Callable
from dataclasses import dataclass
from typing import TypeAlias

import numpy as np
from scipy.optimize import minimize

from sbml_tpa.arrays import Floats

# A descent ends when a step gains less log-likelihood than this.
TOLERANCE = 1e-5
# Added to the curvature, so that a step along a flat direction is about as long as the cube.
_LEAST_CURVATURE = 0.25
# The curvature is taken afresh after a descent that gained more than this.
_FAR = 2.0
# The curvature that keeps a descent from moving along pinned directions.
_PIN = 1e3


@dataclass(frozen=True, eq=False)
class Local:
    """A cost at one point, its gradient (d,), and a positive estimate (d, d) of its Hessian."""

    cost: float
    gradient: Floats
    curvature: Floats

    @property
    def covariance(self) -> Floats:
        sizes, directions = np.linalg.eigh(self.curvature)
        return directions / (np.maximum(sizes, 0) + _LEAST_CURVATURE) @ directions.T


Model: TypeAlias = Callable[[Floats], Local]


def descend(
    model: Model,
    start: Floats,
    *,
    frozen: int | None = None,
    pinned: Floats | None = None,
    tolerance: float = TOLERANCE,
    steps: int = 60,
) -> tuple[Floats, Local]:
    """The minimum near `start`, and the model there.

    The axis `frozen` stays as it is, and so do the combinations `pinned` (directions, d).
    SLSQP runs in coordinates in which the curvature is the identity, so that its first step is
    already Newton's, however narrow the valley.
    """
    free = np.arange(len(start)) != frozen
    spring = np.zeros((len(start),) * 2) if pinned is None else _PIN * pinned.T @ pinned
    visited: dict[bytes, tuple[float, Floats, Local]] = {}

    def visit(unit: Floats) -> tuple[float, Floats, Local]:
        if (key := unit.tobytes()) not in visited:
            local = model(unit)
            visited[key] = local.cost + (unit - start) @ spring @ (unit - start) / 2, unit, local
        return visited[key]

    cost, unit, local = visit(start)
    for _ in range(6 if free.any() else 0):
        sizes, directions = np.linalg.eigh((local.curvature + spring)[np.ix_(free, free)])
        frame = np.zeros((len(start), free.sum()))
        frame[free] = directions / np.sqrt(np.maximum(sizes, 0) + _LEAST_CURVATURE)

        def shifted(
            move: Floats, origin: Floats = unit, frame: Floats = frame, level: float = cost
        ) -> tuple[float, Floats]:
            value, there, here = visit(np.clip(origin + frame @ move, -1, 1))
            return value - level, (here.gradient + spring @ (there - start)) @ frame

        _minimise(shifted, unit[free], frame[free], tolerance, steps)
        before = cost
        cost, unit, local = min(visited.values(), key=lambda entry: entry[0])
        if before - cost < _FAR or len(visited) > steps:
            break
    return unit, local


def _minimise(
    function: Callable[[Floats], tuple[float, Floats]],
    origin: Floats,
    frame: Floats,
    tolerance: float,
    steps: int,
) -> None:
    """Run SLSQP from zero over the moves for which origin + frame @ move stays in the cube."""
    rows = np.vstack([frame, -frame])
    room = np.concatenate([1 + origin, 1 - origin])
    lengths = np.linalg.norm(rows, axis=1)
    rows, room = rows / lengths[:, None], room / lengths
    inside = {"type": "ineq", "fun": lambda move: room + rows @ move, "jac": lambda _: rows}
    options = {"ftol": tolerance, "maxiter": steps}
    minimize(
        function,
        np.zeros(len(origin)),
        jac=True,
        method="SLSQP",
        constraints=inside,
        options=options,
    )
