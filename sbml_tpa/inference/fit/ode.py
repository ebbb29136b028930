"""The deterministic objective: J between the data's means and the nearest steady state."""

import math
from collections.abc import Sequence

import numpy as np

from sbml_tpa.arrays import Floats
from sbml_tpa.display import show_values
from sbml_tpa.dynamics.ode import Ode
from sbml_tpa.dynamics.steady_nearest import NearestState
from sbml_tpa.dynamics.steady_newton import log_newton, newton
from sbml_tpa.inference.fit.by_moments import least_distance
from sbml_tpa.inference.fit.search import Optimum
from sbml_tpa.inference.free_parameters import FreeParameters
from sbml_tpa.inference.moments import Target, by_condition
from sbml_tpa.results.solution import Solution

# All steady states are sought at 2^this points of the box, and carried to the others.
_ANCHORS = 4


class OdeObjective:
    """A descent follows the branch of steady states that is the nearest where it starts."""

    flops = 0.0

    def __init__(self, solution: Solution, means: Sequence[Target], space: FreeParameters) -> None:
        self.space, self.ode, self._groups = space, Ode(solution.system), by_condition(means)
        self.targets = [target for group in self._groups for target in group]
        units = space.scatter(_ANCHORS) if space.size else np.zeros((1, 0))
        self._nearest = [
            NearestState(
                self.ode,
                {name: mean.value for mean in group for name in mean.orders},
                [{**space.point(unit), **group[0].condition} for unit in units],
            )
            for group in self._groups
        ]
        self._scales = np.sqrt([target.weight for target in self.targets])
        self._states: list[Floats] = []

    def scan(self, units: Floats) -> Floats:
        values = {**self.space.values(units), **self.space.held}
        parts = [
            nearest.residuals(nearest({**values, **group[0].condition}))
            for nearest, group in zip(self._nearest, self._groups, strict=True)
        ]
        return np.nan_to_num(((np.hstack(parts) * self._scales) ** 2).sum(axis=-1), nan=math.inf)

    def explore(self, starts: Floats) -> list[Optimum]:
        return [self.polish(start) for start in starts]

    def polish(self, start: Floats, pinned: Floats | None = None) -> Optimum:
        self._choose_states(start)
        return least_distance(self._followed, start, pinned)

    def residuals(self, unit: Floats) -> tuple[Floats, Floats]:
        """The terms (m,) whose squares sum to J, and their derivatives (d, m)."""
        self._choose_states(unit)
        return self._followed(unit)

    def resolution(self, cost: float, rough: bool = False) -> float:
        return (math.sqrt(cost) + 1e-6 * np.linalg.norm(self._scales)) ** 2 - cost

    def jacobian(self, unit: Floats) -> tuple[Floats, float]:
        slopes = self.residuals(unit)[1] / self._scales / self.space.log_slopes(unit)[:, None]
        return np.nan_to_num(slopes.T), 1e-10

    def steady_states(self, unit: Floats) -> list[tuple[str, dict[str, float], bool]]:
        """For each condition: its name, the counts of the nearest state, and if that is stable."""
        found = []
        for nearest, group in zip(self._nearest, self._groups, strict=True):
            for state in nearest.ranked([{**self.space.point(unit), **group[0].condition}])[0][:1]:
                counts = self.ode.all_counts(state.counts).tolist()
                named = dict(zip(self.ode.species, counts, strict=True))
                found.append((show_values(group[0].condition), named, state.stable))
        return found

    def _choose_states(self, unit: Floats) -> None:
        point = self.space.point(unit)
        pairs = zip(self._nearest, self._groups, strict=True)
        self._states = [nearest({**point, **group[0].condition}) for nearest, group in pairs]

    def _followed(self, unit: Floats) -> tuple[Floats, Floats]:
        """`residuals`, by Newton's method from the last states. NaN past the end of a branch."""
        misses, slopes, reached = [], [], []
        lost = np.full(len(self.targets), np.nan), np.full((len(unit), len(self.targets)), np.nan)
        for nearest, group, last in zip(self._nearest, self._groups, self._states, strict=True):
            point = {**self.space.point(unit), **group[0].condition}
            values = {name: np.array([value]) for name, value in point.items()}
            with np.errstate(all="ignore"):
                x, converged = newton(self.ode, log_newton(self.ode, last[None], values), values)
            if not converged[0]:
                return lost
            try:
                shifts = nearest.shifts(x[0], point, self.space.names)
            except np.linalg.LinAlgError:
                return lost
            reached.append(x[0])
            misses.append(nearest.residuals(x[0]))
            slopes.append(shifts / nearest.scale[:, None])
        self._states = reached
        per_unit = self.space.vector(unit) * self.space.log_slopes(unit)
        return np.concatenate(misses) * self._scales, (
            np.vstack(slopes) * per_unit
        ).T * self._scales
