"""Gillespie's method over time: many cells, through the inputs and the events."""

from __future__ import annotations

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from sbml_tpa.arrays import Floats, Integers
from sbml_tpa.background import interruptible
from sbml_tpa.deadline import check_deadline
from sbml_tpa.dynamics.course.cell import Cell
from sbml_tpa.dynamics.course.timeline import Piece
from sbml_tpa.dynamics.simulation import CHUNK, assemble
from sbml_tpa.errors import ConvergenceError
from sbml_tpa.formulas.tape import Tape
from sbml_tpa.network.inputs import driven_parts

# Between two knots an input changes by at most this share of itself, or of this share of its range.
# Within that it is held for each wait, which is right to second order.
CHANGE, FLOOR = 0.01, 0.01
FIRST_KNOTS, MOST_KNOTS = 33, 50_000


class _Leg(NamedTuple):
    """The inputs (knots, symbols) in a piece, and the time that is recorded at each knot, or −1."""

    piece: Piece
    shared: Floats
    slots: Integers


class Paths:
    """Records cells at distinct, rising `times`. `events` counts the reactions that have fired.

    It gives up once a cell has fired more than `most` of them in one piece.
    """

    def __init__(self, cell: Cell, pieces: Sequence[Piece], times: Floats, most: float) -> None:
        self.cell, self.times, self.most, self.events = cell, times, most, 0
        system, triggers = cell.system, [event.trigger for event in cell.events]
        shared = system.inputs.shared
        *code, self._memory = assemble(
            system, cell.values, (*system.inputs.random, *shared), triggers
        )
        self._code = (*code[:2], *np.split(code[2], [len(system.laws)]))
        parts = [part for law in system.laws for part in driven_parts(law, shared, cell.names)]
        self._drivers = Tape((*shared, *system.varied), parts)
        owners = np.searchsorted([piece.start for piece in pieces], times, "right") - 1
        self._legs = [
            self._leg(piece, np.flatnonzero(owners == i)) for i, piece in enumerate(pieces)
        ]

    def run(self, states: Floats, random: np.random.Generator) -> Floats:
        """The counts (times, cells, axes) of cells that start in these states."""
        record = np.empty((len(self.times), len(states), len(self.cell.system.species)))
        for number, leg in enumerate(self._legs):
            states = np.array(self.cell.acted(states, leg.piece.acts, number == 0), order="C")
            self._through(leg, states, random, record)
        return record

    @interruptible()  # the first call may have to compile
    def _through(
        self, leg: _Leg, states: Floats, random: np.random.Generator, record: Floats
    ) -> None:
        from sbml_tpa.dynamics.course import paths_kernel as kernel

        cell, size, memory = self.cell, len(states), self._memory.copy()
        times, status = np.full(size, leg.piece.start), np.full(size, kernel.RUNNING)
        held = np.zeros((len(cell.events), size), dtype=bool)
        cells = states, times, np.zeros(size, dtype=int), status, held
        timed = bool(cell.timed) and not leg.piece.constant
        before = self.events
        while (status != kernel.FINISHED).any():
            check_deadline()
            if self.events - before > self.most * (np.sum(times > leg.piece.start) or 1):
                raise ConvergenceError(
                    f"A simulated cell fires more than {self.most:.0e} reactions by time "
                    f"{times[status != kernel.FINISHED].max():g}. If its counts explode, end time= "
                    'before that. If they are merely large, use equation="lna".'
                )
            self.events += kernel.advance(
                self._code, memory, random, leg.shared, timed, leg.slots, cells, record, CHUNK
            )
            for row in np.flatnonzero(status == kernel.BAD_LAW)[:1]:
                shared = leg.piece.shared(times[[row]])[:, 0]
                rates = cell.propensities(states[[row]], shared)[:, 0]
                worst = int(np.where(np.isfinite(rates), rates, -np.inf).argmin())
                raise cell.bad_law(worst, states[row], times[row], rates[worst])
            if (rows := status == kernel.TRIGGERED).any():
                shared = leg.piece.shared(times[rows])
                states[rows] = cell.settled(states[rows], held[:, rows], shared)
                status[rows] = kernel.RUNNING

    def _leg(self, piece: Piece, wanted: Integers) -> _Leg:
        knots = np.union1d([piece.start, piece.end], self.times[wanted])
        if not piece.constant:
            even = np.linspace(piece.start, piece.end, FIRST_KNOTS)
            knots = self._resolved(piece, np.union1d(knots, np.append(piece.stops, even)))
        shared, slots = piece.shared(knots).T.copy(), np.full(len(knots), -1)
        shared[:, 0] = knots
        slots[np.searchsorted(knots, self.times[wanted])] = wanted
        return _Leg(piece, shared, slots)

    def _resolved(self, piece: Piece, knots: Floats) -> Floats:
        known = [np.float64(self.cell.values[name]) for name in self.cell.system.varied]
        while len(knots) < MOST_KNOTS:
            check_deadline()
            times = np.interp(np.arange(2 * len(knots) - 1) / 2, np.arange(len(knots)), knots)
            rough = np.zeros(len(knots) - 1, dtype=bool)
            for row in np.nan_to_num(self._drivers([*piece.shared(times), *known])):
                least = CHANGE / 2 * (np.abs(row[1::2]) + FLOOR * np.ptp(row))
                rough |= np.abs(np.diff(row)).reshape(-1, 2).max(axis=1) > least
            finer = np.union1d(knots, times[1::2][rough])
            if len(finer) == len(knots):
                break
            knots = finer
        return knots
