"""The distance J of the moments, as what `fit` minimises."""

import math
from collections.abc import Callable, Mapping, Sequence
from functools import partial

import numpy as np
from scipy.optimize import least_squares

from sbml_tpa.arrays import Floats, Integers
from sbml_tpa.inference.data import spread
from sbml_tpa.inference.exact import affordable_lattice
from sbml_tpa.inference.fit.search import MOST_CONDITIONS, Optimum
from sbml_tpa.inference.free_parameters import FreeParameters, with_slopes
from sbml_tpa.inference.moments import Target, by_condition
from sbml_tpa.inference.slopes import moment_slopes
from sbml_tpa.results.solution import Solution
from sbml_tpa.solvers.point.tangent import linearise

# A step along the imaginary axis differentiates a moment without any cancellation.
_IMAGINARY_STEP = 1e-30
# This share of the Jacobian is below any slope that counts as determining a parameter.
_DAMPING = 1e-7

Residuals = Callable[[Floats], tuple[Floats, Floats]]


class MomentObjective:
    """J = Σ residual², over the moments of the stationary distribution."""

    flops = 0.0

    def __init__(
        self, solution: Solution, targets: Sequence[Target], space: FreeParameters
    ) -> None:
        self.solution, self.space, self._groups = solution, space, by_condition(targets)
        self.targets = [target for group in self._groups for target in group]
        self.exact = affordable_lattice(solution, None, len(self._groups), fewest=30)
        self._surfaces = [target.surface(solution).fixed(space.held) for target in self.targets]

    def scan(self, units: Floats) -> Floats:
        return (self._rough(units) ** 2).sum(axis=1)

    def explore(self, starts: Floats) -> list[Optimum]:
        rough = partial(with_slopes, self._rough)
        return [least_distance(rough, start, tolerance=1e-6) for start in starts]

    def polish(self, start: Floats, pinned: Floats | None = None) -> Optimum:
        return least_distance(self.residuals, start, pinned)

    def residuals(self, unit: Floats) -> tuple[Floats, Floats]:
        """The terms (m,) whose squares sum to J, and their derivatives (d, m)."""
        if self.exact is None:
            return with_slopes(self._rough, unit)
        lattice, columns = self.exact.lattice, []
        for group in self._groups:
            point = {**self.space.point(unit), **group[0].condition}
            p, slopes = lattice.tangent(point, self.space.names)
            moved = np.vstack([p, p + 1j * _IMAGINARY_STEP * slopes])
            columns += [t.residual(_lattice_moment(t, lattice.counts, moved)) for t in group]
        table = np.transpose(columns)
        slopes = table[1:].imag / _IMAGINARY_STEP * self.space.log_slopes(unit)[:, None]
        return table[0].real, slopes

    def resolution(self, cost: float, rough: bool = False) -> float:
        error = 1e-6 if self.exact and not rough else 3 * self.solution.report.error
        weight = math.sqrt(sum(target.weight for target in self.targets))
        return (math.sqrt(cost) + error * weight) ** 2 - cost

    def jacobian(self, unit: Floats) -> tuple[Floats, float]:
        if self.exact:
            scales = np.sqrt([target.weight for target in self.targets])
            slopes = self.residuals(unit)[1] / scales
            # A central moment near zero has huge relative slopes, which would hide the others.
            rows = (slopes / self.space.log_slopes(unit)[:, None]).T
            return rows / np.maximum(np.linalg.norm(rows, axis=1, keepdims=True), 1), 1e-10
        blocks, accuracy = [], 0.0
        for group in spread(self._groups, MOST_CONDITIONS):
            point = {**self.space.point(unit), **group[0].condition}
            tangent = linearise(self.solution, point, self.space.names)
            changes = [tangent.slopes[name] for name in self.space.names]
            blocks.append(moment_slopes(tangent.base, changes, [t.orders for t in group]))
            accuracy = max(accuracy, tangent.accuracy)
        return np.vstack(blocks), accuracy

    def _rough(self, units: Floats) -> Floats:
        values = self.space.values(units)
        pairs = zip(self.targets, self._surfaces, strict=True)
        return np.column_stack([target.residual(surface(values)) for target, surface in pairs])


def least_distance(
    residuals: Residuals, start: Floats, pinned: Floats | None = None, tolerance: float = 1e-12
) -> Optimum:
    """The least sum of squares near `start`. Moves along `pinned` count as further residuals."""
    spring = np.zeros((0, len(start))) if pinned is None else pinned
    known: dict[bytes, tuple[Floats, Floats]] = {}

    def at(unit: Floats) -> tuple[Floats, Floats]:
        if (key := unit.tobytes()) not in known:
            known[key] = residuals(unit)
        return known[key]

    unit = np.clip(start, -1 + 1e-9, 1 - 1e-9)
    if len(unit) and np.isfinite(at(unit)[0]).all():
        # Without full rank, every step would run to the rim of the trust region.
        damping = _DAMPING * (np.linalg.norm(at(unit)[1]) or 1.0)
        unit = least_squares(
            lambda unit: np.concatenate([at(unit)[0], spring @ (unit - start), 0 * unit]),
            unit,
            lambda unit: np.vstack([at(unit)[1].T, spring, damping * np.eye(len(unit))]),
            bounds=(-1, 1),
            ftol=tolerance,
            xtol=tolerance,
            gtol=1e-15,
            max_nfev=100,
        ).x
    cost = float(np.nan_to_num((at(unit)[0] ** 2).sum(), nan=math.inf))
    return Optimum(np.where(np.abs(unit) > 1 - 1e-7, np.sign(unit), unit), cost)


def _lattice_moment(target: Target, counts: Mapping[str, Integers], weights: Floats) -> Floats:
    """The target's moment under each row of `weights` (rows, states)."""
    terms = weights
    for name, power in target.orders.items():
        column = counts[name].astype(float)
        terms = (
            terms * (column - (weights @ column)[:, None] if target.central else column) ** power
        )
    return terms.sum(axis=1)
