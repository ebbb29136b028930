"""The deterministic model dx/dt = Σ_j ν_j r_j(x, k), in counts of the independent species."""

from collections.abc import Mapping, Sequence
from copy import copy
from functools import cached_property
from typing import Any, TypeAlias
from weakref import WeakKeyDictionary

import numpy as np

from sbml_tpa.arrays import Floats
from sbml_tpa.background import interruptible
from sbml_tpa.deadline import check_deadline
from sbml_tpa.dynamics.lyapunov import solve_lyapunov
from sbml_tpa.dynamics.trajectory import Runaway, late_trajectory
from sbml_tpa.errors import ModelError
from sbml_tpa.formulas.derivative import derivative
from sbml_tpa.formulas.expression import Expression, Number, symbols
from sbml_tpa.formulas.tape import Tape
from sbml_tpa.network.reduction import System

Values: TypeAlias = Mapping[str, Any] | None

# Laws such as √x or x·ln x have no derivative at zero. Theirs is taken at this count instead.
_OFF_THE_WALL = 1e-30
# Linear noise needs every direction to relax: one that does not is given this share of the
# fastest rate, which makes it wide but finite.
_SLOWEST_RELAXATION = 1e-12
# With more species, dense algebra on a batch of Jacobians can hold up the deadline.
_LARGE_SIZE = 100


class Unbounded(ModelError):
    """The ODE's trajectory grows without bound."""


class Ode:
    """The reaction rate equations of a `System`.

    `x` has shape (..., axes). `values` maps varied ids to numbers, or to arrays that broadcast
    against x[..., 0]; ids left out take the model's values. `amounts` gives the initial count
    of each of `species` as a formula in the varied ids, where they are not the system's own.
    """

    def __init__(self, system: System, amounts: Sequence[Expression] | None = None) -> None:
        self.system = system
        self.size = len(system.species)
        self.is_large = self.size > _LARGE_SIZE
        self.changes = np.reshape(system.changes, (len(system.rates), self.size)).astype(float)
        self._inputs = (*system.species, *system.varied)
        self._rates = Tape(self._inputs, system.rates)
        self._derivatives: dict[tuple[str, ...], tuple[Tape, list[int]]] = {}
        if amounts is None:
            totals, weights = self.conservation
            amounts = [*map(Number, (*system.initial, *(totals + weights @ system.initial)))]
        self._moving = any(map(symbols, amounts))
        self._amounts = Tape(self._inputs, amounts)

    def rates(self, x: Any, values: Values = None) -> Floats:
        """r_j(x, k), of shape (..., reactions)."""
        return self._evaluate(self._rates, x, values)

    def drift(self, x: Any, values: Values = None) -> Floats:
        """dx/dt, of shape (..., axes)."""
        with np.errstate(invalid="ignore", over="ignore"):
            return self.rates(x, values) @ self.changes

    def jacobian(self, x: Any, values: Values = None, by: Sequence[str] | None = None) -> Floats:
        """∂(dx_i/dt)/∂y_j, of shape (..., axes, len(by)); `by` names axes or varied ids (axes)."""
        with np.errstate(invalid="ignore", over="ignore"):
            return self.changes.T @ self.rates_and_gradients(x, values, by)[1]

    def rates_and_gradients(
        self, x: Any, values: Values = None, by: Sequence[str] | None = None
    ) -> tuple[Floats, Floats]:
        """r_j (..., reactions) and ∂r_j/∂y (..., reactions, len(by)), in one pass."""
        by = tuple(self.system.species if by is None else by)
        tape, positions = self._derivative_tape(by)
        reactions = len(self.changes)
        results = self._evaluate(tape, x, values)
        if not np.isfinite(results).all():
            nearby = self._evaluate(tape, np.maximum(x, _OFF_THE_WALL), values)
            results = np.where(np.isfinite(results), results, nearby)
        gradients = np.zeros((*results.shape[:-1], reactions * len(by)))
        gradients[..., positions] = results[..., reactions:]
        return results[..., :reactions], gradients.reshape(*results.shape[:-1], reactions, len(by))

    @interruptible(lambda ode, *_: ode.is_large)
    def linear_noise(self, x: Any, values: Values = None) -> Floats:
        """The covariance C (..., axes, axes) with J C + C Jᵀ + Σ_j ν_j ν_jᵀ |r_j| = 0.

        That is van Kampen's linear noise at a stable steady state. Elsewhere J is shifted until
        its fastest growth has become an equal decay, and C is only a scale for the noise.
        """
        rates, gradients = self.rates_and_gradients(x, values)
        jacobians = np.nan_to_num(self.changes.T @ gradients)
        diffusions = (self.changes.T * np.abs(np.nan_to_num(rates))[..., None, :]) @ self.changes
        covariances = np.zeros_like(jacobians)
        for index in np.ndindex(jacobians.shape[:-2]) if self.size else ():
            check_deadline()
            eigenvalues = np.linalg.eigvals(jacobians[index])
            slowest = _SLOWEST_RELAXATION * (np.abs(eigenvalues).max() or 1.0)
            growth = eigenvalues.real.max()
            shift = growth + max(abs(growth), slowest)
            shifted = jacobians[index] - shift * np.eye(self.size)
            covariances[index] = solve_lyapunov(shifted, diffusions[index])
        return (covariances + np.swapaxes(covariances, -1, -2)) / 2

    @interruptible(lambda ode, *_: ode.is_large)
    def settle(self, values: Values = None, start: Any = None) -> Floats:
        """The late part (points, axes) of the trajectory from `start` (the initial counts).

        It is one point at rest, one turn of a cycle, or else the second half of what a bounded
        number of steps covers. Raises `Unbounded` if a species grows without bound.
        """
        start = self.initial(values) if start is None else np.asarray(start, dtype=float)
        if not self.size:
            return np.zeros((1, 0))
        # Past a hard limit a dependent species is negative, and the laws may push further on.
        limits = [np.inf if n is None or self._moving else n for n in self.system.limits]
        top = np.maximum(limits, start)
        try:
            late = late_trajectory(
                lambda x: self.drift(np.minimum(x, top), values),
                lambda x: self.jacobian(x, values),
                start,
            )
        except Runaway as runaway:
            where = ", ".join(f"{name} = {value:g}" for name, value in (values or {}).items())
            raise Unbounded(
                f"{self.system.species[runaway.axis]} grows without bound in the ODE"
                f"{f' at {where}' if where else ''}, so there is no stationary distribution. "
                "Add a reaction that removes it, or hold it constant with fixed=."
            ) from None
        return np.minimum(late.counts, top)

    @cached_property
    def conservation(self) -> tuple[Floats, Floats]:
        """Totals (m,) and weights (m, axes): the dependent species are totals + x @ weights.T."""
        laws = list(self.system.dependents.values())
        weights = [[law.weights.get(axis, 0) for axis in self.system.species] for law in laws]
        totals = np.array([law.total for law in laws], dtype=float)
        return totals, np.array(weights, dtype=float).reshape(len(laws), self.size)

    @property
    def species(self) -> tuple[str, ...]:
        """The axes, and then the species that conservation laws determine."""
        return (*self.system.species, *self.system.dependents)

    def initial(self, values: Values = None) -> Floats:
        """The initial counts, of shape (..., axes)."""
        return self._evaluate(self._amounts, np.zeros(self.size), values)[..., : self.size]

    def totals(self, values: Values = None) -> Floats:
        """The totals of `conservation` at these values, in a shape that broadcasts to (..., m)."""
        totals, weights = self.conservation
        if not self._moving:
            return totals
        amounts = self._evaluate(self._amounts, np.zeros(self.size), values)
        return amounts[..., self.size :] - amounts[..., : self.size] @ weights.T

    def all_counts(self, x: Any, values: Values = None) -> Floats:
        """The counts (..., len(species)) of `species`."""
        return np.concatenate([x, self.totals(values) + x @ self.conservation[1].T], axis=-1)

    def shifts(self, x: Any, values: Values, by: Sequence[str]) -> Floats:
        """How the steady state x moves with the varied ids `by`: (..., len(species), len(by)).

        It is −J⁻¹ ∂(dx/dt)/∂k, by the implicit function theorem, with the totals held still.
        """
        derivatives = self.jacobian(x, values, (*self.system.species, *by))
        moves = -np.linalg.solve(derivatives[..., : self.size], derivatives[..., self.size :])
        return np.concatenate([moves, self.conservation[1] @ moves], axis=-2)

    def _derivative_tape(self, by: tuple[str, ...]) -> tuple[Tape, list[int]]:
        """The rates and their non-zero derivatives, with where each goes in the flat gradient."""
        if by not in self._derivatives:
            outputs, positions = list(self.system.rates), []
            for row, rate in enumerate(self.system.rates):
                check_deadline()
                used = symbols(rate)
                for column, name in enumerate(by):
                    if name in used:
                        outputs.append(derivative(rate, name))
                        positions.append(row * len(by) + column)
            self._derivatives[by] = Tape(self._inputs, outputs), positions
        return self._derivatives[by]

    def _evaluate(self, tape: Tape, x: Any, values: Values) -> Floats:
        check_deadline()
        x = np.asarray(x, dtype=float)
        given = {**self.system.values, **values} if values else self.system.values
        parameters = [np.asarray(given[name], dtype=float)[()] for name in self.system.varied]
        if x.ndim == 1 and not any(value.ndim for value in parameters):
            return np.array(tape([*x, *parameters]), dtype=float)
        outputs = tape([*np.moveaxis(x, -1, 0), *parameters])
        shape = np.broadcast_shapes(x.shape[:-1], *(value.shape for value in parameters))
        results = np.empty((len(outputs), *shape))
        for row, output in enumerate(outputs):
            results[row] = output
        return np.moveaxis(results, 0, -1)


_ODES: WeakKeyDictionary[System, Ode] = WeakKeyDictionary()


def shared_ode(system: System) -> Ode:
    """The same for as long as the system lives, so that its derivatives are formed once."""
    if system not in _ODES:
        # Of a copy, since an Ode that held its own key would keep it alive.
        _ODES[system] = Ode(copy(system))
    return _ODES[system]
