"""The steady state nearest some counts, at thousands of parameter points at once."""

from collections.abc import Mapping, Sequence
from functools import cached_property
from typing import Any

import numpy as np

from sbml_tpa.arrays import Floats, Integers
from sbml_tpa.dynamics.ode import Ode
from sbml_tpa.dynamics.steady_newton import log_newton, newton
from sbml_tpa.dynamics.steady_states import SteadyState, steady_states_at
from sbml_tpa.network.sums import on_axes

# So few points are each given a full search.
_FEW = 24
# Of the steady states at an anchor, so many of the nearest are carried to the points around it.
_CARRIED = 5
# Numbers in the largest array of one batch of Newton steps.
_BATCH_NUMBERS = 2_000_000


class NearestState:
    """Finds the steady state with the least Σ ((x_s − target_s) / target_s)², stable or not.

    All steady states are sought at the `anchors`, parameter points that cover the region of
    interest, and Newton's method carries them to the points between.
    """

    def __init__(
        self, ode: Ode, target: Mapping[str, float], anchors: Sequence[Mapping[str, float]]
    ) -> None:
        self.ode, self.anchors = ode, anchors
        forms = [on_axes(ode.system, name) for name in target]
        self.totals = np.array([form.total for form in forms], dtype=float)
        rows = [[form.weights.get(axis, 0) for axis in ode.system.species] for form in forms]
        self.weights = np.array(rows, dtype=float).reshape(len(forms), ode.size)
        self.target = np.array(list(target.values()), dtype=float)
        # A species that is absent is measured in molecules.
        self.scale = np.where(self.target > 0, self.target, 1.0)

    def counts(self, x: Floats) -> Floats:
        """The target's species and observables (..., target) at the counts x (..., axes)."""
        return self.totals + x @ self.weights.T

    def shifts(self, x: Floats, values: Mapping[str, Any], by: Sequence[str]) -> Floats:
        """How `counts` at the steady state x move with the varied ids `by`: (..., target, by)."""
        return self.weights @ self.ode.shifts(x, values, by)[..., : self.ode.size, :]

    def residuals(self, x: Floats) -> Floats:
        """The relative misses (..., target) of the counts x (..., axes)."""
        return (self.counts(x) - self.target) / self.scale

    def ranked(self, points: Sequence[Mapping[str, float]]) -> list[list[SteadyState]]:
        """All steady states at each point, the nearest first."""
        return [
            sorted(states, key=lambda state: (self.residuals(state.counts) ** 2).sum())
            for states in steady_states_at(self.ode, points)
        ]

    def __call__(self, values: Mapping[str, Any]) -> Floats:
        """The counts (..., axes) at values that broadcast to (...); NaN where there is no state."""
        given = {**self.ode.system.values, **values}
        shape = np.broadcast_shapes(*map(np.shape, given.values()))
        table = {name: np.broadcast_to(value, shape).ravel() for name, value in given.items()}
        rows = np.arange(np.prod(shape, dtype=int))
        x = np.full((len(rows), self.ode.size), np.nan)
        if len(rows) > _FEW:
            each = 4 * _CARRIED * max(self.ode.changes.size, len(self.anchors))
            for part in np.array_split(
                rows, min(len(rows), 1 + len(rows) * each // _BATCH_NUMBERS)
            ):
                x[part] = self._carried({name: column[part] for name, column in table.items()})
        missing = rows[np.isnan(x).any(axis=1)]
        if len(missing) <= _FEW:
            points = [{name: column[i] for name, column in table.items()} for i in missing]
            for i, states in zip(missing, self.ranked(points), strict=True):
                x[i] = states[0].counts if states else np.nan
        return x.reshape(*shape, self.ode.size)

    @cached_property
    def _anchor_states(self) -> Floats:
        """Of shape (anchors, carried, axes), padded with NaN."""
        states = np.full((len(self.anchors), _CARRIED, self.ode.size), np.nan)
        for row, found in zip(states, self.ranked(self.anchors), strict=True):
            for place, state in zip(row, found, strict=False):
                place[:] = state.counts
        return states

    def _neighbours(self, table: Mapping[str, Floats]) -> Integers:
        """Each point's nearest anchor, and the nearest of those with most states: (points, 2)."""
        gaps = np.zeros((1, 1))
        for name, column in table.items():
            anchored = np.array([a.get(name, self.ode.system.values[name]) for a in self.anchors])
            # Distances are in ranks, which suit linear and logarithmic ranges alike.
            levels = np.unique(anchored)
            ranks = np.arange(len(levels)) / len(levels)
            here, there = (np.interp(v, levels, ranks) for v in (column, anchored))
            gaps = gaps + (here[:, None] - there) ** 2
        found = np.isfinite(self._anchor_states[..., 0]).sum(axis=1)
        choices = [np.where(kept, gaps, np.inf) for kept in (found > 0, found == found.max())]
        return np.argmin(choices, axis=2).T

    def _carried(self, table: Mapping[str, Floats]) -> Floats:
        starts = self._anchor_states[self._neighbours(table)]
        used = np.isfinite(starts[..., 0])
        values = {name: column[np.nonzero(used)[0]] for name, column in table.items()}
        with np.errstate(all="ignore"):
            ends, converged = newton(self.ode, log_newton(self.ode, starts[used], values), values)
        starts[used] = np.where(converged[:, None], ends, np.nan)
        states = starts.reshape(len(starts), -1, self.ode.size)
        distance = np.nan_to_num((self.residuals(states) ** 2).sum(axis=-1), nan=np.inf)
        return states[np.arange(len(states)), distance.argmin(axis=1)]
