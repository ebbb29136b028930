"""Follows p through one piece of time after another, on states that follow p."""

from __future__ import annotations

import math
from collections.abc import Iterator, Sequence
from typing import NamedTuple

import numpy as np

from sbml_tpa.arrays import Floats
from sbml_tpa.deadline import check_deadline
from sbml_tpa.dynamics.course.cell import Cell
from sbml_tpa.dynamics.course.timeline import Piece
from sbml_tpa.errors import ConvergenceError
from sbml_tpa.linalg.resolvent import RateMatrix, Stalled
from sbml_tpa.operators.population import Population
from sbml_tpa.operators.visited import Equation, Visited
from sbml_tpa.solvers.course.following import Follower, moment_weights
from sbml_tpa.solvers.course.runge_kutta import NODES, ORDER, Stepper, Trial

# The shares of `tol` for the error of one step, and for the probability that all of them lose.
STEP_SHARE, LOST_SHARE = 0.05, 0.3
# The share of a step's error that is left to each linear solve, whose residual overstates its own.
# A replay is for differences, which would magnify that.
SOLVE_SHARE, REPLAY_SHARE = 0.6, 1e-3
# Besides its share by length, a step may lose as much as one of this many.
USUAL_STEPS = 100
# The least and the greatest factor by which a step changes. Below the third, factors are reused.
SHRINK, GROW, WORTH_FACTORING = 0.1, 6.0, 1.4
# Steps that fail in a row, before the solve is given up.
MOST_FAILURES = 200
# No time passes in a step this short, as from 0 to the first float at which time > 0.
INSTANT = 1e-100


class Step(NamedTuple):
    """p and dp/dt (2, states) at both ends of an interval of the piece with this number."""

    piece: int
    start: float
    end: float
    visited: Visited
    p: tuple[Floats, Floats]
    slopes: tuple[Floats, Floats]


class Integrator:
    """Keeps the L1 error near `tol`. `lost` is the probability that has left the states.

    With a `tail`, states down to about that probability are kept too.
    """

    def __init__(
        self, cell: Cell, cells: Population, tol: float, tail: float | None = None
    ) -> None:
        self.cell, self.tol, self.lost = cell, tol, 0.0
        self._states, self._p = cells.states, cells.p
        self._follower, self._stepper = Follower(cell, tail), Stepper()
        self._taken = 0
        self._equation: Equation | None = None

    def steps(self, pieces: Sequence[Piece], stops: Floats) -> Iterator[Step]:
        """The steps, which end at `stops` too. Each piece begins with one of no length."""
        span = pieces[-1].end - pieces[0].start
        for number, piece in enumerate(pieces):
            shared = piece.shared(np.array([piece.start]))[:, 0]
            self._act(piece, number == 0)
            self._move(Visited(self.cell, self._states, shared), shared)
            yield self._instant(number, piece.start)
            ends = np.union1d(piece.stops, stops)
            ends = np.append(ends[(ends > piece.start) & (ends < piece.end)], piece.end)
            t, h = piece.start, self._first_length(piece)
            for end in ends.tolist():
                if 0 < end - t <= INSTANT:
                    yield self._instant(number, t := end)
                while t < end:
                    step, h = self._advance(number, piece, t, end, h, span)
                    t = step.end
                    yield step

    def replay(
        self, pieces: Sequence[Piece], plan: Sequence[tuple[int, float, float, Visited]]
    ) -> Iterator[Step]:
        """Steps between given times on given states, with no control of the error."""
        current = -1
        for number, start, end, visited in plan:
            piece = pieces[number]
            if number != current:
                self._act(piece, number == 0)
            if number != current or visited is not self.equation.visited:
                self._move(visited, piece.shared(np.array([start]))[:, 0])
            current = number
            if end - start <= INSTANT:
                yield self._instant(number, end)
                continue
            trial = self._trial(
                self._generators(piece, start, end - start), end - start, REPLAY_SHARE
            )
            yield self._accept(number, start, end, trial)

    @property
    def equation(self) -> Equation:
        assert self._equation is not None
        return self._equation

    def _act(self, piece: Piece, first: bool) -> None:
        """States that are all but empty are dropped first: an event may be undefined there."""
        if self.cell.events or any(act.event for act in piece.acts):
            kept = self._p > 1e-6 * self.tol / len(self._p)
            states = self.cell.acted(self._states[kept], piece.acts, first)
            cells = Population.merged(self.cell.names, states, self._p[kept])
            self._states, self._p = cells.states, cells.p

    def _move(self, visited: Visited, shared: Floats) -> None:
        p = visited.taken(self._states, self._p)
        self.lost += abs(self._p.sum() - p.sum())
        self._states, self._p = visited.states, p / p.sum()
        self._equation = Equation(self.cell, visited, shared)

    def _instant(self, number: int, time: float) -> Step:
        still = np.zeros_like(self._p)
        return Step(number, time, time, self.equation.visited, (self._p,) * 2, (still, still))

    def _first_length(self, piece: Piece) -> float:
        """One in which p changes by a tenth, at its present pace."""
        first = self.equation.first
        pace = np.abs(first @ self._p).sum() + first.rates[self.equation.visited.exits] @ np.abs(
            self._p[self.equation.visited.exits[1]]
        )
        return min(0.1 / pace if pace > 0 else math.inf, (piece.end - piece.start) / 4) or math.inf

    def _advance(
        self, number: int, piece: Piece, t: float, stop: float, h: float, span: float
    ) -> tuple[Step, float]:
        """One step from t towards `stop`, and the length to try next."""
        for failures in range(MOST_FAILURES):
            check_deadline()
            end = stop if t + 1.1 * h >= stop else max(t + h, math.nextafter(t, math.inf))
            length = end - t
            generators = self._generators(piece, t, length)
            try:
                trial = self._trial(generators, length)
            except Stalled:
                h = length / 4
                continue
            weights = moment_weights(self.cell, self._states, trial.p, self.tol)
            error = np.abs(trial.error) @ weights / (STEP_SHARE * self.tol)
            factor = float(np.clip(0.85 * (error + 1e-30) ** (-1 / ORDER), SHRINK, GROW))
            allowed = LOST_SHARE * self.tol * (length / span + 1 / (USUAL_STEPS + 5 * self._taken))
            leaks = trial.leaks * weights[self.equation.visited.exits[1]]
            sound = leaks.sum() <= self._follower.allowance(allowed)
            # A step into too few states has a large error for that reason alone.
            if not error <= 1 and (sound or failures % 3 == 2 or trial.leaks.sum() > 0.1):
                h = length * (factor if math.isfinite(error) else SHRINK)
                if sound:
                    continue
            step = self._accept(number, t, end, trial) if sound else None
            if step is not None:
                reuse = factor < WORTH_FACTORING and self._stepper.has_factors()
                h = length if reuse else max(length * factor, h if end == stop else 0)
            shared = piece.shared(t + length * NODES[[0] if piece.constant else slice(None)])
            if not sound or self._follower.is_due(leaks.sum(), allowed):
                mass = np.maximum(np.abs(step.p[0] if step else self._p), np.abs(trial.p)) * weights
                states = self._follower.states(
                    self.equation.visited,
                    generators,
                    mass,
                    leaks,
                    shared,
                    length,
                    allowed,
                    sound,
                )
                self._move(Visited(self.cell, states, shared[:, 0]), shared[:, 0])
            if step is not None:
                return step, h
        raise ConvergenceError(
            f"The distribution cannot be followed beyond time {t:g}, where it changes too quickly. "
            "If a count grows to infinity in a finite time, end time= before that."
        )

    def _generators(self, piece: Piece, t: float, h: float) -> list[RateMatrix]:
        equation, times = self.equation, t + h * NODES
        found = [(equation.first, equation.flaws)] * len(NODES)
        if self.cell.timed and not piece.constant:
            found = equation.at(piece.shared(times))
        for time, (_, flaws) in zip(times[::5], found[::5], strict=True):
            if flaws is not None:
                self._refuse_flaws(flaws, time)
        return [generator for generator, _ in found]

    def _refuse_flaws(self, flaws: Floats, time: float) -> None:
        shares = (flaws != 0) * self._p
        if shares.sum() > LOST_SHARE * self.tol:
            reaction, row = np.unravel_index(shares.argmax(), shares.shape)
            raise self.cell.bad_law(
                int(reaction), self._states[row], time, float(flaws[reaction, row])
            )

    def _trial(self, generators: list[RateMatrix], h: float, share: float = SOLVE_SHARE) -> Trial:
        tolerance = share * STEP_SHARE * self.tol
        return self._stepper.step(generators, self.equation.visited.exits, self._p, h, tolerance)

    def _accept(self, number: int, start: float, end: float, trial: Trial) -> Step:
        before, self._p = self._p, trial.p / trial.p.sum()
        self.lost += float(trial.leaks.sum())
        self._taken += 1
        return Step(number, start, end, self.equation.visited, (before, self._p), trial.slopes)
