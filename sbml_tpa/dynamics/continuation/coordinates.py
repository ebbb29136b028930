"""Coordinates in which a step of continuation means the same for every model."""

from collections.abc import Mapping
from dataclasses import dataclass, replace
from typing import Any

import numpy as np

from sbml_tpa.arrays import Floats
from sbml_tpa.dynamics.ode import Ode

# A change of e^5 in a count is as long a way as the whole range of the parameter.
_STRETCH = 5.0
# Smaller counts than this are zero for every purpose.
_LOWEST_FLOOR = 1e-9


@dataclass(frozen=True, eq=False)
class Coordinates:
    """The ODE in u = asinh(x / floor) / 5 and p, which runs from 0 to 1 over the range.

    u is logarithmic in counts above `floor` (axes,), and passes smoothly through zero.
    """

    ode: Ode
    parameter: str
    low: float
    high: float
    log: bool
    held: Mapping[str, float]
    unit: float  # the molecules in one of the ODE's counts
    floor: Floats

    def fitted_to(self, states: Floats) -> "Coordinates":
        """This frame with each floor below the species' least positive count in `states`."""
        states = states.reshape(-1, self.ode.size)
        least = np.where(states > 0, states, np.inf).min(axis=0, initial=np.inf)
        return replace(self, floor=np.clip(least / 10, _LOWEST_FLOOR, 1))

    def value(self, p: Any) -> Any:
        if self.log:
            return self.low * (self.high / self.low) ** p
        return self.low + (self.high - self.low) * p

    def values(self, p: Any) -> dict[str, Any]:
        return {**self.held, self.parameter: self.value(p)}

    def counts(self, u: Floats) -> Floats:
        return self.floor * np.sinh(_STRETCH * u)

    def coordinates(self, x: Floats) -> Floats:
        return np.arcsinh(x / self.floor) / _STRETCH

    def drift(self, u: Floats, p: float) -> tuple[Floats, Floats]:
        """(dx/dt) / (dx/du), (..., axes), and its derivatives by (u, p) at fixed dx/du.

        At a steady state those are the Jacobian of du/dt, and have the ODE's eigenvalues.
        """
        ode, values = self.ode, self.values(p)
        by = (*ode.system.species, self.parameter)
        rates, gradients = ode.rates_and_gradients(self.counts(u), values, by)
        slope = _STRETCH * self.floor * np.cosh(_STRETCH * u)
        derivatives = ode.changes.T @ gradients / slope[..., None]
        derivatives[..., :-1] *= slope[..., None, :]
        derivatives[..., -1] *= (
            values[self.parameter] * np.log(self.high / self.low)
            if self.log
            else self.high - self.low
        )
        return rates @ ode.changes / slope, derivatives

    def velocity(self, u: Floats, p: float) -> tuple[Floats, Floats]:
        """du/dt (..., axes) and its full Jacobian by (u, p), (..., axes, axes + 1)."""
        velocity, derivatives = self.drift(u, p)
        axes = np.arange(self.ode.size)
        derivatives[..., axes, axes] -= _STRETCH * np.tanh(_STRETCH * u) * velocity
        return velocity, derivatives
