"""The distance of the ODE's steady state from given means, as a Surface and to first order."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field, replace
from typing import Any, Self

import numpy as np

from sbml_tpa.arrays import Floats
from sbml_tpa.dynamics.steady_nearest import NearestState
from sbml_tpa.dynamics.steady_states import SteadyState
from sbml_tpa.errors import TpaError
from sbml_tpa.results.box import Box
from sbml_tpa.results.surfaces.terms import Points

# Parameter points at which all steady states are sought, to start Newton's method from.
_ANCHORS = 48


@dataclass(frozen=True, eq=False)
class OdeDistance:
    """The term Σ ((x_s − target_s) / target_s)² of a Surface, at the nearest steady state x.

    With `by`, it is the derivative in that parameter's unit coordinate instead.
    """

    nearest: NearestState
    box: Box
    held: Mapping[str, float] = field(default_factory=dict)
    by: str | None = None

    def evaluate(self, points: Points) -> Floats:
        values: dict[str, Any] = {**points.values, **self.held}
        x = self.nearest(values)
        residuals = self.nearest.residuals(x)
        if self.by is None:
            return (residuals**2).sum(axis=-1)
        shifts = self.nearest.shifts(x, values, [self.by])[..., 0]
        slope = 2 * (residuals * shifts / self.nearest.scale).sum(axis=-1)
        return slope / self.box.ranges[self.by].unit_slope(values[self.by])

    def derivative(self, name: str) -> list[Self]:
        if self.by is not None:
            raise TpaError("The ODE's landscape has first derivatives only.")
        return [] if name in self.held else [replace(self, by=name)]

    def fixed(self, values: Mapping[str, float]) -> Self:
        return replace(self, held={**values, **self.held})


def anchors(box: Box, point: Mapping[str, float], free: Sequence[str]) -> list[dict[str, float]]:
    """`point`, and others spread over the ranges of the `free` parameters, faces included."""
    rng = np.random.default_rng(0)
    # A Latin hypercube, stretched so that its outermost points lie on the faces.
    levels = np.clip(np.linspace(-1.2, 1.2, _ANCHORS), -1, 1)
    columns = {name: box.ranges[name].from_unit(rng.permutation(levels)) for name in free}
    spread = [{name: column[i] for name, column in columns.items()} for i in range(_ANCHORS)]
    return [{**point, **other} for other in ({}, *spread)]


def state_slopes(
    nearest: NearestState, state: SteadyState, point: Mapping[str, float], names: Sequence[str]
) -> Floats:
    """∂ ln x / ∂ ln k, (target species, names). An absent species is measured in molecules."""
    counts, shifts = nearest.counts(state.counts), nearest.shifts(state.counts, point, names)
    return shifts * [point[name] for name in names] / np.where(counts > 0, counts, 1)[:, None]
