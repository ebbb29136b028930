"""Three iterations towards steady states, each on a whole batch of starts (starts, axes) at once.

Newton's method in the logarithms crosses many decades in a step. Pseudo-time steps follow the flow
to a stable state. Plain Newton finishes what they begin, and reaches states with species at zero.
"""

from collections.abc import Mapping

import numpy as np

from sbml_tpa.arrays import Flags, Floats
from sbml_tpa.dynamics.ode import Ode

# Counts are resolved relative to their size plus this, so that zero needs no special case.
TINY = 1e-12
# A step this small (relative) leaves an error at rounding level, as Newton converges quadratically.
_CONVERGED = 1e-9
# A drift this small, against the fluxes that cancel in it, is rounding error.
_ROUNDING = 4e-16
# Keeps singular matrices solvable, and is too small to slow convergence on stiff ones.
_SHIFT = 1e-14
# The longest step in the logarithm of a count: about three decades.
_MAX_LOG_STEP = 7.0


def log_newton(ode: Ode, x: Floats, values: Mapping[str, Floats], steps: int = 10) -> Floats:
    """Newton steps on ln(production_i / consumption_i) = 0, in ln x. Zeros stay zero.

    For mass action these equations are nearly piecewise linear, so the start hardly matters.
    """
    x, active = x.copy(), np.arange(len(x))
    gains, losses = np.maximum(ode.changes, 0), np.maximum(-ode.changes, 0)
    for step in range(steps):
        here, own = x[active], _rows(values, active)
        rates, gradients = ode.rates_and_gradients(here, own)
        forward, backward = np.maximum(rates, 0), np.maximum(-rates, 0)
        made, used = forward @ gains + backward @ losses, forward @ losses + backward @ gains
        free = (here > 0) & (made > 0) & (used > 0)
        # d ln made_i - d ln used_i = Σ_j ν_ji dr_j / (made_i or used_i, whichever r_j adds to).
        adds = ode.changes.T * rates[:, None, :] > 0
        weights = ode.changes.T / np.where(adds, made[..., None], used[..., None])
        matrix = np.where(free[..., None], weights @ gradients * here[:, None, :], 0)
        matrix -= np.eye(ode.size) * np.where(free, 1e-6, 1)[..., None]
        move = _solve(matrix, np.where(free, np.log(used / made), 0))
        length = np.abs(move).max(axis=1, keepdims=True)
        # The shrinking limit breaks the cycles that Newton falls into on saturating laws.
        move *= np.minimum(1, _MAX_LOG_STEP * 0.75**step / (length + TINY))
        x[active] = inside(ode, here, here * np.exp(move), own)
        active = active[length[:, 0] > 1e-3]
        if not active.size:
            break
    return x


def pseudo_time(
    ode: Ode, x: Floats, values: Mapping[str, Floats], steps: int = 30, free: Flags | None = None
) -> Floats:
    """Linearly implicit Euler steps of growing length (pseudo-transient continuation).

    Only the `free` axes (starts, axes) move, if they are given.
    """
    pace = None
    for _ in range(steps):
        drift, jacobian = _flow(ode, x, values, free)
        if pace is None:
            pace = 3 * np.abs(drift / (x + 1)).max(axis=1) + TINY
        move = _solve(pace[:, None, None] * np.eye(ode.size) - jacobian, drift)
        overshoots = (move < -1.5 * x - 1e-3).any(axis=1)
        x = inside(ode, x, np.maximum(x + move, x / 10), values)
        pace = pace * np.where(overshoots, 1.5, 0.4)
    return x


def held_steady_states(
    ode: Ode, x: Floats, values: Mapping[str, Floats], free: Flags, linear: bool
) -> tuple[Floats, Flags]:
    """Where the flow of the `free` axes leads, and whether an isolated steady state is near."""
    if linear:
        drift, jacobian = _flow(ode, x, values, free)
        step = _solve(np.eye(ode.size) * ~free[:, None] - jacobian, drift)
        x = inside(ode, x, np.fmax(x + step, 0), values)
    else:
        x = np.nan_to_num(pseudo_time(ode, x, values, free=free))
    drift, jacobian = _flow(ode, x, values, free)
    matrix = (
        np.where(free[:, None], jacobian * (x + 1)[:, None], 0) - np.eye(ode.size) * ~free[:, None]
    )
    scale = np.abs(matrix).max(axis=2)
    matrix = np.nan_to_num(matrix / scale[..., None])
    move = _solve(matrix, drift / scale)
    return x, (np.abs(move) <= 0.1).all(axis=1) & (np.linalg.cond(matrix, 1) < 1 / _CONVERGED)


def _flow(
    ode: Ode, x: Floats, values: Mapping[str, Floats], free: Flags | None
) -> tuple[Floats, Floats]:
    rates, gradients = ode.rates_and_gradients(x, values)
    drift, jacobian = rates @ ode.changes, ode.changes.T @ gradients
    return (drift, jacobian) if free is None else (drift * free, jacobian * free[..., None])


def newton(
    ode: Ode, x: Floats, values: Mapping[str, Floats], steps: int = 25
) -> tuple[Floats, Flags]:
    """Newton's method, projected on non-negative counts. Returns the ends, and which converged."""
    x, active = np.where(x < _CONVERGED * TINY, 0, x), np.arange(len(x))
    converged = np.zeros(len(x), dtype=bool)
    for _ in range(steps):
        if not active.size:
            break
        here, own = x[active], _rows(values, active)
        drift, matrix, flux = scaled_equations(ode, here, own)
        move = _solve(matrix - _SHIFT * np.eye(ode.size), -drift)
        residual, length = np.abs(drift).max(axis=1), np.abs(move).max(axis=1)
        exact = residual <= _ROUNDING
        there = np.where(exact[:, None], here, here + move * (here + TINY))
        there[there < _CONVERGED * np.minimum(TINY + here, 1)] = 0
        there[exact] = here[exact]
        x[active] = inside(ode, here, there, own)
        done = exact | ((length <= _CONVERGED) & (residual <= _CONVERGED))
        converged[active[done]] = True
        stuck = (np.abs(x[active] - here) <= 1e-3 * _CONVERGED * here).all(axis=1)
        active = active[~done & ~stuck & np.isfinite(flux.sum(axis=1))]
    return x, converged


def scaled_equations(
    ode: Ode, x: Floats, values: Mapping[str, Floats]
) -> tuple[Floats, Floats, Floats]:
    """The drift and its Jacobian in relative changes of x, each row divided by its gross flux.

    The flux, returned too, is Σ_j |ν_ji| (|r_j| + |∇r_j|·x): the size of the terms that cancel.
    """
    rates, gradients = ode.rates_and_gradients(x, values)
    gradients *= (x + TINY)[:, None, :]
    flux = (np.abs(rates) + np.abs(gradients) @ np.ones(ode.size)) @ np.abs(ode.changes) + 1e-300
    return rates @ ode.changes / flux, ode.changes.T @ gradients / flux[..., None], flux


def inside(ode: Ode, origin: Floats, target: Floats, values: Mapping[str, Floats]) -> Floats:
    """`target`, or a point on the way to it that stops short of a negative dependent species."""
    if not ode.system.dependents:
        return target
    totals, weights = ode.totals(values), ode.conservation[1]
    before, after = np.maximum(totals + origin @ weights.T, 0), totals + target @ weights.T
    crosses = after < -_ROUNDING * (np.abs(totals) + target @ np.abs(weights.T))
    share = np.where(crosses, 0.999 * before / (before - after), 1).min(axis=1, keepdims=True)
    return np.where(share < 1, origin + share * (target - origin), target)


def _rows(values: Mapping[str, Floats], rows: Floats) -> dict[str, Floats]:
    return {name: value[rows] for name, value in values.items()}


def _solve(matrices: Floats, right: Floats) -> Floats:
    """Solutions of a batch of systems; NaN for those that are singular or not finite."""
    try:
        return np.linalg.solve(matrices, right[..., None])[..., 0]
    except np.linalg.LinAlgError:
        sign, magnitude = np.linalg.slogdet(matrices)
        regular = (sign != 0) & np.isfinite(magnitude)
        solutions = np.full(right.shape, np.nan)
        solutions[regular] = np.linalg.solve(matrices[regular], right[regular, :, None])[..., 0]
        return solutions
