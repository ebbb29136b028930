"""Where formulas of time next jump or bend, and where they peak on the way.

Sampling alone would miss a short pulse after a long quiet spell. So an interval is cut until
interval arithmetic shows that its ends tell what lies between them.
"""

from collections.abc import Callable, Mapping, Sequence
from itertools import combinations
from typing import NamedTuple

import numpy as np

from sbml_tpa.arrays import Flags, Floats
from sbml_tpa.deadline import check_deadline
from sbml_tpa.formulas.expression import Call, Expression, call, symbols, walk
from sbml_tpa.formulas.intervals import enclose
from sbml_tpa.formulas.operations import RELATIONS
from sbml_tpa.formulas.tape import Tape

# An interval is cut into so many, and at most so many are cut in one round.
CUTS, MOST_CUT, HURRIED_CUTS = 32, 512, 500
# What may hide between two samples, as a share of a formula's whole range.
HIDDEN_SHARE = 0.02
# Nothing is sought in an interval this short beside its distance from the start.
SHORTEST = 1e-9
# A peak must stand out by this share of the range.
PROMINENCE = 1e-4

# The shared symbols (symbols, ...) at times (...).
Path = Callable[[Floats], Floats]


class Scanned(NamedTuple):
    """`switch` is the first instant with another branch of some formula, or None.

    A step that ends at each of the `stops` before it misses no rise or fall. Without any, the
    formulas may be `constant`.
    """

    switch: float | None
    stops: Floats
    constant: bool


class Scanner:
    """For `formulas` in the `shared` symbols, of which time is the first, and in `parameters`.

    A `hurried` one trusts a fine sampling, and so may miss a very short pulse.
    """

    def __init__(
        self,
        formulas: Sequence[Expression],
        shared: Sequence[str],
        parameters: Sequence[str],
        hurried: bool = False,
    ) -> None:
        self._hurried = hurried
        steps = [s for e in formulas for s in _branches(e) if not symbols(s).isdisjoint(shared)]
        self._steps = list(dict.fromkeys(steps))
        inner = [a for s in self._steps for a in getattr(s, "args", ()) if isinstance(a, Call)]
        self._formulas = list(dict.fromkeys([*formulas, *inner]))
        self._felt = len(set(formulas))
        self._shared, self._parameters = shared, parameters
        self._tape = Tape((*shared, *parameters), [*self._steps, *self._formulas])

    def scan(self, path: Path, values: Mapping[str, float], times: Floats) -> Scanned:
        """Between the first and the last of `times`, at which the sampling begins."""
        if not self._formulas or len(times) < 2:
            return Scanned(None, np.empty(0), True)
        known = [np.float64(values[name]) for name in self._parameters]
        if self._hurried:
            return self._sampled(path, known, times)
        count, scale = len(self._steps), times[1] - times[0]
        table, fresh = self._table(path, known, times), np.ones(len(times), dtype=bool)
        while True:
            check_deadline()
            changed = (table[:count, 1:] != table[:count, :-1]).any(axis=0)
            end = int(changed.argmax()) + 2 if changed.any() else len(times)
            times, table, fresh = times[:end], table[:, :end], fresh[:end]
            wide = np.diff(times) > SHORTEST * (np.abs(times[1:]) + scale)
            cells = np.flatnonzero((fresh[1:] | fresh[:-1]) & wide)
            doubts = self._doubts(path, values, times, table, cells)
            cells = cells[
                np.argsort(-doubts, kind="stable")[: min(MOST_CUT, np.count_nonzero(doubts))]
            ]
            if changed.any():
                cells = np.union1d(cells, [end - 2])
            added = np.setdiff1d(_cut(times[cells], times[cells + 1], wide[cells]), times)
            if not len(added):
                break
            order = np.argsort(np.concatenate([times, added]))
            table = np.hstack([table, self._table(path, known, added)])[:, order]
            fresh = order >= len(times)
            times = np.concatenate([times, added])[order]
        return self._scanned(times, table, bool(changed.any()))

    def _sampled(self, path: Path, known: list[np.float64], times: Floats) -> Scanned:
        times = np.union1d(times, np.linspace(times[0], times[-1], HURRIED_CUTS))
        table, count = self._table(path, known, times), len(self._steps)
        branches = table[:count, :1]
        if not (end := int((table[:count] != branches).any(axis=0).argmax())):
            return self._scanned(times, table, False)
        low, high = times[end - 1 : end + 1]
        while np.nextafter(low, high) < high:
            # Next to zero, the floats between two times are far from evenly spread.
            inner = (
                np.linspace(low, high, HURRIED_CUTS)
                if low
                else np.append(_cut(np.zeros(1), np.array([high]), np.zeros(1, dtype=bool)), high)
            )
            place = (self._table(path, known, inner)[:count] != branches).any(axis=0).argmax()
            low, high = inner[place - 1] if place else low, inner[place]
        # The piece may be shorter than the first samples are apart.
        times = np.append(np.linspace(times[0], low, HURRIED_CUTS), high)
        return self._scanned(times, self._table(path, known, times), True)

    def _scanned(self, times: Floats, table: Floats, switches: bool) -> Scanned:
        count, before = len(self._steps), slice(None, -1 if switches else None)
        felt = table[count : count + self._felt, before]
        stops = [_landmarks(times[before], row) for row in felt]
        switch = float(times[-1]) if switches else None
        return Scanned(switch, np.unique(np.concatenate(stops)), not np.ptp(felt, axis=1).any())

    def _table(self, path: Path, known: list[np.float64], times: Floats) -> Floats:
        """The branches and then the formulas, (rows, times). What is undefined counts as zero."""
        table = np.empty((len(self._steps) + len(self._formulas), len(times)))
        for row, output in zip(table, self._tape([*path(times), *known]), strict=True):
            row[:] = output
        return np.where(np.isfinite(table), table, 0.0)

    def _doubts(
        self, path: Path, values: Mapping[str, float], times: Floats, table: Floats, cells: Floats
    ) -> Floats:
        """Above zero where a formula may leave the range of its values at the ends of a cell.

        Bounds that say so count for more than a lack of any.
        """
        found = np.zeros(len(cells))
        if not len(cells):
            return found
        ends = np.sort([path(times[cells]), path(times[cells + 1])], axis=0)
        box = {name: (values[name],) * 2 for name in self._parameters}
        box |= dict(zip(self._shared, zip(*ends, strict=True), strict=True))
        for number, (e, row) in enumerate(zip((*self._steps, *self._formulas), table, strict=True)):
            slack = HIDDEN_SHARE * np.ptp(row) * (number >= len(self._steps))
            slack += SHORTEST * np.abs(row).max()
            low, high = enclose(e, box)
            least, most = np.sort([row[cells], row[cells + 1]], axis=0)
            found += 2 * ((low < least - slack) | (high > most + slack)) + np.isnan(low)
        return found


def _branches(e: Expression) -> list[Expression]:
    """Formulas that are constant wherever `e` is smooth."""
    found: list[Expression] = []
    for node in walk(e):
        if not isinstance(node, Call):
            continue
        if node.op in ("eq", "neq"):
            found += [call("geq", *node.args), call("gt", *node.args)]
        elif node.op in (*RELATIONS, "floor", "ceiling", "quotient"):
            found.append(node)
        elif node.op == "rem":
            found.append(call("quotient", *node.args))
        elif node.op in ("max", "min", "abs"):
            sides = (*node.args, 0) if node.op == "abs" else node.args
            found += [call("geq", a, b) for a, b in combinations(sides, 2)]
    return found


def _cut(lows: Floats, highs: Floats, wide: Flags) -> Floats:
    """Times within each interval. A short one is cut evenly in the floats that it holds."""
    shares = np.arange(1, CUTS) / CUTS
    found = lows[:, None] + (highs - lows)[:, None] * shares
    for row in np.flatnonzero(~wide):
        low, high = lows[row], highs[row]
        if low < 0 < high:
            found[row] = 0
            continue
        first, last = np.abs([low, high]).view(np.int64)
        sizes = (first + ((last - first) * shares).astype(np.int64)).view(float)
        found[row] = sizes if high > 0 else -sizes
    return found.ravel()


def _landmarks(times: Floats, values: Floats) -> Floats:
    """Where the samples turn, and where they pass the middle of their range."""
    size = np.ptp(values)
    if size <= SHORTEST * np.abs(values).max():
        return np.empty(0)
    levels = np.round((values - values.min()) / (PROMINENCE * size))
    moves = np.flatnonzero(np.diff(levels))
    turns = np.flatnonzero(np.diff(np.sign(np.diff(levels)[moves])))
    peaks = (times[moves[turns] + 1] + times[moves[turns + 1]]) / 2
    return np.append(peaks, times[np.flatnonzero(np.diff(levels > 0.5 / PROMINENCE))])
