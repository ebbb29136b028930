"""Van Kampen's linear noise about the ODE's stable steady state, at many parameter points."""

from __future__ import annotations

from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field
from typing import Any, ClassVar

import numpy as np

from sbml_tpa.arrays import Floats
from sbml_tpa.display import show_values
from sbml_tpa.dynamics.lyapunov import MOST_BATCHED, solve_lyapunov_batch
from sbml_tpa.dynamics.ode import Ode, shared_ode
from sbml_tpa.dynamics.steady_newton import log_newton, newton
from sbml_tpa.dynamics.steady_states import is_stable, steady_states_at
from sbml_tpa.errors import ModelError
from sbml_tpa.network.reduction import System

# Numbers in the largest temporary: 32 MiB.
_NUMBERS = 1 << 22
# Batches whose answers are kept, as a statistic asks for the same points several times.
_KEPT = 3


@dataclass(frozen=True, eq=False)
class NoiseAtRest:
    """The steady state and its covariance, solved anew at each point that is asked for.

    Newton's method starts from the nearest of some known `states` (nodes, axes), which are those
    at the `nodes` (nodes, varied) of the system's varied parameters.
    """

    key: ClassVar[str] = "rest"
    system: System
    nodes: Floats
    states: Floats
    _kept: dict[bytes, tuple[Floats, Floats]] = field(default_factory=dict, repr=False)

    @property
    def is_costly(self) -> bool:
        return len(self.system.species) > MOST_BATCHED

    def __call__(self, values: Mapping[str, Any], forms: Floats) -> tuple[Floats, Floats]:
        """The means (points, m) and covariances (points, m, m) of the sums `forms` (m, axes)."""
        columns = np.broadcast_arrays(*(values[name] for name in self.system.varied), np.zeros(1))
        table, size = np.column_stack(columns)[:, :-1], len(self.system.species)
        step = max(1, _NUMBERS // max(len(self.nodes), 10 * size**2, min(size, 10) ** 4))
        parts = (self._moments(table[i : i + step]) for i in range(0, len(table), step))
        means, covariances = zip(
            *((x @ forms.T, forms @ c @ forms.T) for x, c in parts), strict=True
        )
        return np.concatenate(means), np.concatenate(covariances)

    def to_arrays(self) -> dict[str, Floats]:
        return {"nodes": self.nodes, "states": self.states}

    @classmethod
    def from_arrays(cls, system: System, arrays: Mapping[str, Floats]) -> NoiseAtRest:
        nodes, states = arrays["nodes"].copy(), arrays["states"].copy()
        shapes = (len(nodes), len(system.varied)), (len(nodes), len(system.species))
        if not len(nodes) or (nodes.shape, states.shape) != shapes:
            raise ValueError("invalid steady states")
        return cls(system, nodes, states)

    def _moments(self, table: Floats) -> tuple[Floats, Floats]:
        key = table.tobytes()
        found = self._kept.pop(key, None)
        if found is None:
            ode, values = (
                shared_ode(self.system),
                dict(zip(self.system.varied, table.T, strict=True)),
            )
            x = self._steady(ode, table, values) if ode.size else np.zeros((len(table), 0))
            found = x, covariance_at(ode, x, values)
        self._kept[key] = found
        for old in list(self._kept)[:-_KEPT]:
            self._kept.pop(old, None)
        return found

    def _steady(self, ode: Ode, table: Floats, values: Mapping[str, Floats]) -> Floats:
        with np.errstate(all="ignore"):
            start = log_newton(ode, self.states[self._nearest(table)], values)
            x, found = newton(ode, start, values)
            eigenvalues = np.linalg.eigvals(np.nan_to_num(ode.jacobian(x, values)))
        if len(lost := np.flatnonzero(~(found & is_stable(eigenvalues)))):
            points = [dict(zip(values, row, strict=True)) for row in table[lost].tolist()]
            x[lost] = only_stable_states(ode, points)
        return x

    def _nearest(self, table: Floats) -> Any:
        """By rank among the nodes, which suits a range on any scale."""
        ranks = np.zeros((len(self.nodes) + len(table), table.shape[1]))
        for column, known, asked in zip(ranks.T, self.nodes.T, table.T, strict=True):
            column[:] = np.searchsorted(np.sort(known), np.append(known, asked))
        known, asked = np.split(ranks, [len(self.nodes)])
        return np.argmin((known**2).sum(axis=1) - 2 * asked @ known.T, axis=1)


def only_stable_states(ode: Ode, points: Sequence[Mapping[str, float]]) -> Floats:
    """(points, axes), by a thorough search. Raises a ModelError where there is none, or several."""
    found = [[s.counts for s in states if s.stable] for states in steady_states_at(ode, points)]
    for point, stable in zip(points, found, strict=True):
        if len(stable) != 1:
            if not stable:
                ode.settle(point)  # which raises if a count grows without bound
            where = (
                f"At {show_values(ode.system.network.names.titled(point))} the" if point else "The"
            )
            narrow = ", or narrow the ranges" if point else ""
            raise ModelError(
                f"{where} ODE has {len(stable) or 'no'} stable steady state{'s' * bool(stable)}, "
                'and the linear noise approximation needs exactly one. Use equation="cme"'
                f"{narrow}."
            )
    return np.array([stable[0] for stable in found])


def covariance_at(ode: Ode, x: Floats, values: Mapping[str, Any]) -> Floats:
    """C (points, axes, axes) with J C + C Jᵀ + Σ_j ν_j ν_jᵀ r_j = 0, at stable states x."""
    return _balanced_solve(*_linearised(ode, x, values), x)


def rounding_errors(ode: Ode, x: Floats, values: Mapping[str, Any]) -> Floats:
    """About the L1 error (points,) of each normal law, by one step of iterative refinement."""
    jacobians, diffusions = _linearised(ode, x, values)
    covariances = _balanced_solve(jacobians, diffusions, x)
    product = jacobians @ covariances
    corrections = _balanced_solve(jacobians, product + product.swapaxes(1, 2) + diffusions, x)
    shifts = np.linalg.solve(jacobians, ode.drift(x, values)[..., None])[..., 0]
    # Counts are whole, so no change far below one of them shows.
    variances = np.einsum("pii->pi", covariances).clip(0) + 1 / 12
    errors = (abs(shifts) + np.spacing(x)) / np.sqrt(variances)
    return (errors + abs(np.einsum("pii->pi", corrections)) / variances).max(axis=1, initial=0)


def _linearised(ode: Ode, x: Floats, values: Mapping[str, Any]) -> tuple[Floats, Floats]:
    rates, gradients = ode.rates_and_gradients(x, values)
    return ode.changes.T @ gradients, (ode.changes.T * np.abs(rates)[:, None]) @ ode.changes


def _balanced_solve(jacobians: Floats, diffusions: Floats, x: Floats) -> Floats:
    """In units of each species' counting noise, so that a gene is not lost beside a protein."""
    noise = np.sqrt(x + 1)
    squares = noise[:, :, None] * noise[:, None]
    ratios = noise[:, None] / noise[:, :, None]
    return squares * solve_lyapunov_batch(jacobians * ratios, diffusions / squares)
