"""The ODE over time, and the linear noise around its trajectory."""

from __future__ import annotations

from collections.abc import Callable, Mapping, Sequence
from dataclasses import replace
from itertools import pairwise
from typing import Any, NamedTuple

import numpy as np
from numpy.typing import ArrayLike

from sbml_tpa.arrays import Floats
from sbml_tpa.deadline import check_deadline
from sbml_tpa.dynamics.course.cell import Cell
from sbml_tpa.dynamics.course.timeline import MAX_PIECES, Clock, Piece, endless
from sbml_tpa.dynamics.ode import Ode
from sbml_tpa.errors import ModelError
from sbml_tpa.network.network import MAX_COUNT
from sbml_tpa.network.reduction import System

# Halvings of a step that place an event, and the most steps between two stops.
HALVINGS, MAX_STEPS = 50, 200_000


class Arc(NamedTuple):
    """y at times (m,) as (size, m), from `start` until the next arc does."""

    start: float
    y: Callable[[Floats], Floats]


class MeanField:
    """dx/dt = Σ ν r(x, t); with `noise` also dC/dt = J C + C Jᵀ + Σ ν νᵀ r (van Kampen).

    y is a state of `Cell`, followed by the entries of C.
    """

    def __init__(self, system: System, noise: bool = False, accuracy: float = 1e-8) -> None:
        self.system, self.noise, self.accuracy = system, noise, accuracy
        self._moving = (*system.inputs.shared, *system.inputs.random)
        self._ode = Ode(replace(system, varied=(*system.varied, *self._moving)))
        self._axes, self._width = (
            len(system.species),
            len(system.species) + len(system.inputs.random),
        )

    def follow(
        self, values: Mapping[str, float], pieces: Sequence[Piece], x: Floats, covariance: Any = ()
    ) -> list[list[Arc]]:
        """The arcs of each piece, from the counts `x`."""
        cell = Cell(self.system, {**self.system.values, **values}, whole=False)
        y, found = np.append(cell.started(x[None]), covariance), list[list[Arc]]()
        for piece in pieces:
            y = self._acted(cell, piece, y, first=not found)
            found.append([Arc(piece.start, _constant(y))])
            for start, stop in pairwise(np.unique([piece.start, *piece.stops, piece.end])):
                y = self._integrate(cell, piece, y, start, stop, found[-1])
        return found

    def _acted(self, cell: Cell, piece: Piece, y: Floats, first: bool) -> Floats:
        """The covariance goes through the events' slopes, over a deviation to each side."""
        state, axes = y[None, : self._width], self._axes
        after = cell.acted(state, piece.acts, first)[0]
        if not self.noise:
            return after
        covariance = y[self._width :].reshape(axes, axes)
        steps = np.ceil(np.sqrt(np.diag(covariance).clip(1)))
        shifts = np.eye(axes, self._width) * steps[:, None]
        above, below = (cell.acted(state + side * shifts, piece.acts, first) for side in (1, -1))
        slopes = (above - below)[:, :axes].T / (2 * steps)
        return np.append(after, slopes @ covariance @ slopes.T)

    def _slope(self, cell: Cell, piece: Piece, t: float, y: Floats) -> Floats:
        axes, changes = self._axes, self._ode.changes
        moving = (*piece.shared(np.array([t]))[:, 0], *y[axes : self._width])
        values = {**cell.values, **dict(zip(self._moving, moving, strict=True))}
        slope, x = np.zeros_like(y), y[:axes].clip(0)
        if not self.noise:
            slope[:axes] = self._ode.drift(x, values)
            return slope
        rates, gradients = self._ode.rates_and_gradients(x, values)
        spread = changes.T @ gradients @ y[self._width :].reshape(axes, axes)
        slope[:axes] = rates @ changes
        slope[self._width :] = (spread + spread.T + changes.T * np.abs(rates) @ changes).ravel()
        return slope

    def _integrate(
        self, cell: Cell, piece: Piece, y: Floats, t: float, stop: float, arcs: list[Arc]
    ) -> Floats:
        from scipy.integrate import LSODA

        shared = piece.shared(np.array([t]))[:, 0]
        for _ in range(MAX_PIECES):
            if stop - t <= 1e-13 * abs(t) + 1e-100:
                return y
            errors = {"rtol": self.accuracy, "atol": 1e-3 * self.accuracy}
            solver = LSODA(lambda t, y: self._slope(cell, piece, t, y), t, y, stop, **errors)
            held = cell.holds(y[None, : self._width], shared)
            for _ in range(MAX_STEPS):
                check_deadline()
                if solver.step() or solver.t <= t or not (np.abs(solver.y) < MAX_COUNT**2).all():
                    break
                arcs.append(Arc(t, dense := solver.dense_output()))
                t, y = solver.t, solver.y
                holds = cell.holds(y[None, : self._width], shared) if cell.events else held
                if (holds & ~held).any():
                    t = self._crossing(cell, dense, arcs[-1].start, t, held, shared)
                    y = cell.settled(dense(t)[None], held, shared)[0]
                    arcs.append(Arc(t, _constant(y)))
                    solver = None
                    break
                if solver.status == "finished":
                    return y
                held = holds
            if solver is not None:
                raise ModelError(
                    f"The ODE cannot be followed beyond time {t:g}: it blows up, or a law is "
                    "undefined there. End time= before that."
                )
        raise endless(cell.events)

    def _crossing(
        self, cell: Cell, dense: Any, low: float, high: float, held: Floats, shared: Floats
    ) -> float:
        for _ in range(HALVINGS):
            middle = (low + high) / 2
            risen = (cell.holds(dense(middle)[None], shared) & ~held).any()
            low, high = (low, middle) if risen else (middle, high)
        return high


def along(arcs: Sequence[Arc], times: Floats) -> Floats:
    """y (times, size) on these arcs."""
    places = np.searchsorted([arc.start for arc in arcs], times, "right").clip(1) - 1
    found = np.empty((len(times), len(arcs[0].y(np.array([arcs[0].start])))))
    for place in np.unique(places):
        found[places == place] = arcs[place].y(times[places == place]).T
    return found


def ode_course(
    system: System, values: Mapping[str, float], start: Floats, first: float, times: ArrayLike
) -> Floats:
    """The ODE's counts (times, axes), from the counts `start` at the time `first`."""
    times = np.atleast_1d(np.asarray(times, dtype=float))
    pieces = Clock(system).pieces({**system.values, **values}, first, float(times.max()))
    arcs = MeanField(system).follow(values, pieces, np.asarray(start, dtype=float))
    return along([arc for each in arcs for arc in each], times)[:, : len(system.species)]


def _constant(y: Floats) -> Callable[[Floats], Floats]:
    return lambda times: np.multiply.outer(y, np.ones_like(times))
