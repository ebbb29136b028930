"""Lattices of growing size, of which each parameter point takes the least that holds it."""

import math
from abc import ABC, abstractmethod
from collections.abc import Iterator, Mapping, Sequence
from copy import copy
from typing import Any, NamedTuple, Protocol

import numpy as np

from sbml_tpa.arrays import Floats, Integers
from sbml_tpa.deadline import check_deadline
from sbml_tpa.inference.prediction.predictor import Prediction, Predictor, StateCounts
from sbml_tpa.network.reduction import System
from sbml_tpa.network.sums import on_axes

# The highest count of an axis on the first rung, and its factor from one rung to the next.
_FIRST_TOP, _GROWTH = 8, math.sqrt(2)
# Probability beyond this share of the highest count lies beside the face.
INNER_SHARE = 0.88
# A solve also reports on so many lower rungs, so that the next one can step down.
LOWER_RUNGS = 4
# The most that one solve may cost, in floating-point operations: about half a second.
MAX_FLOPS = 2e9
# What truncation may change in a log-likelihood.
TRUNCATION = 1e-5
# Each level of accuracy divides the error of the steps in time by this.
FINER_ERROR = 10.0
# A rough solve may leave this much beside a face, and cost this many times the first lattice.
_ROUGH_TAIL, _ROUGH_COST, _CHEAP_FLOPS = 1e-2, 4, 1e5
# On the way to an optimum, so many times more may lie there, and a lattice may cost this many
# times the first, or else so many operations.
_LOOSER, _LOOSE_COST, _LOOSE_FLOPS = 1e3, 3, 2e8
# An axis climbs two rungs at once if this much lies beside its face.
_CROWDED = 1e-3
# A point that loses this much log-likelihood beyond all the cells needs no better solve,
_HOPELESS_LOSS = 30.0
# provided that at least this share of its probability lies there.
_HOPELESS_SHARE = 0.1
# After so many points at once, the next start on the rung that held this share of them.
_MANY_POINTS, _MOST = 100, 0.8
# Numbers in the table of one batch, and lattices that are kept.
_BATCH, _KEPT = 500_000, 64


class Request(NamedTuple):
    """As in `Predictor.predict`. The `level` of accuracy is usually 0, and -1 if rough."""

    names: Sequence[str]
    times: Sequence[float]
    askers: Integers
    level: int


class Lattice(Protocol):
    """`faces` is `Lattices.beside_faces` of its states."""

    states: StateCounts
    faces: Floats

    def solve(self, values: Mapping[str, Floats], request: Request) -> tuple[Floats, Floats]:
        """A `Prediction.table`, and the probability (points, axes, rungs) beside each face.

        The rungs are its own and then the `LOWER_RUNGS`.
        """


class Lattices(ABC):
    """The boxes of counts of a system, from `floor` on, by the rung of each axis.

    All hold the counts `held`. `error` and `accuracy` are as for a `Predictor`.
    """

    system: System
    floor: Integers
    ceiling: Integers
    held: Floats | float = 0.0
    error: float = 0.0
    accuracy: float = 1e-10

    def __init__(self) -> None:
        self._built: dict[tuple[int, ...], Lattice] = {}
        self._costs: dict[tuple[int, ...], float] = {}

    @abstractmethod
    def _build(self, rungs: Integers) -> Lattice: ...

    @abstractmethod
    def _flops(self, rungs: Integers) -> float: ...

    def expected(self, point: Mapping[str, float]) -> Integers:
        """Counts that a box must hold at this point, though a valley may hide them from a face."""
        return self.floor

    def __getitem__(self, rungs: Integers) -> Lattice:
        key = tuple(self.tops(rungs).tolist())
        if (lattice := self._built.get(key)) is None:
            if len(self._built) >= _KEPT:
                self._built = {}
            lattice = self._built[key] = self._build(rungs)
        return lattice

    def __getstate__(self) -> dict[str, Any]:
        return {**vars(self), "_built": {}}

    def flops(self, rungs: Integers) -> float:
        if (key := tuple(rungs.tolist())) not in self._costs:
            self._costs[key] = self._flops(rungs)
        return self._costs[key]

    def tops(self, rungs: Integers) -> Integers:
        """The highest counts, (..., axes)."""
        heights = self.floor + np.ceil(_FIRST_TOP * _GROWTH ** np.minimum(rungs, 100))
        return np.minimum(heights, self.ceiling).astype(np.int64)

    def rungs(self, counts: Floats) -> Integers:
        """The lowest on which these counts (..., axes) are clear of the face."""
        heights = np.minimum(counts / INNER_SHARE + 1, self.ceiling) - self.floor
        return np.ceil(np.log(np.maximum(heights / _FIRST_TOP, 1)) / math.log(_GROWTH)).astype(int)

    def on_axes(self, reach: Mapping[str, Floats], askers: int) -> Floats:
        """The counts (askers, axes) that it takes for species and observables to `reach` so far."""
        counts = np.zeros((askers, len(self.floor)))
        for name, tops in reach.items():
            form = on_axes(self.system, name)
            for place, axis in enumerate(self.axes):
                if (weight := form.weights.get(axis, 0)) > 0:
                    counts[:, place] = np.maximum(counts[:, place], (tops - form.total) / weight)
        return counts

    @property
    def axes(self) -> tuple[str, ...]:
        return self.system.species

    def beside_faces(self, rungs: Integers, sites: Floats) -> Floats:
        """Whether each state is beside each face: (states, axes, 1 + LOWER_RUNGS)."""
        tops = self.tops(rungs - np.arange(1 + LOWER_RUNGS)[:, None]).T
        longest = np.abs(self.jumps).max(axis=0, initial=1)[:, None]
        inner = np.minimum(INNER_SHARE * tops, tops - longest)
        return ((sites[:, :, None] > inner) & (tops < self.ceiling[:, None])).astype(float)

    @property
    def jumps(self) -> Integers:
        return self.system.changes


class Ladder(Predictor):
    """Remembers the rungs of each asker. They are never below those that hold its cells.

    `reach` has the largest true count (askers,) of each counted species, and `cells` (askers,)
    their number. No more than `tail` may lie beside a face. `cut` is what did so at each asker's
    last point, because a larger lattice cost too much or the point was hopeless.
    """

    def __init__(
        self, lattices: Lattices, reach: Mapping[str, Floats], cells: Floats, tail: Floats | float
    ) -> None:
        self.lattices, self.tail, self.level = lattices, np.broadcast_to(tail, len(cells)), 0
        self.error, self.accuracy = lattices.error, lattices.accuracy
        counts = lattices.on_axes(reach, len(cells))
        self.least = lattices.rungs(np.maximum(counts, lattices.held))
        self.rungs = self.least.copy()
        share = np.maximum(-np.expm1(-_HOPELESS_LOSS / cells), _HOPELESS_SHARE)
        self._hopeless = np.where(counts > 0, share[:, None], np.inf)
        self.cut, self._most = np.zeros(len(cells)), MAX_FLOPS

    @property
    def flops(self) -> float:  # type: ignore[override]
        return self.lattices.flops(self.rungs.max(axis=0))

    def predict(
        self,
        values: Mapping[str, Floats],
        names: Sequence[str],
        times: Sequence[float],
        askers: Integers,
        rough: bool = False,
    ) -> Iterator[Prediction]:
        rungs, waiting = self.rungs[askers], np.ones(len(askers), dtype=bool)
        tails, most = self.tail[askers, None], self._most
        if rough:
            tails, most = (
                np.full_like(tails, _ROUGH_TAIL),
                min(max(_ROUGH_COST * self.flops, _CHEAP_FLOPS), most),
            )
        while waiting.any():
            check_deadline()
            # The lowest first, so that those who climb join a batch that is still to come.
            here = rungs[np.where(waiting, rungs.sum(axis=1), np.inf).argmin()].copy()
            lattice = self.lattices[here]
            size = len(lattice.faces) * len(times) * (1 + len(names))
            rows = np.flatnonzero(waiting & (rungs == here).all(axis=1))[: 1 + _BATCH // size]
            request = Request(names, times, who := askers[rows], -1 if rough else self.level)
            table, beside = lattice.solve({n: x[rows] for n, x in values.items()}, request)
            own, seen = beside[:, :, 0], (table[:, :, 0] @ lattice.faces[:, :, 0]).max(axis=1)
            steps = (own > tails[rows]).astype(int) + (own > np.maximum(tails[rows], _CROWDED))
            steps[(seen > self._hopeless[who]).any(axis=1)] = 0
            self._keep_affordable(here, steps, most)
            done = ~steps.any(axis=1)
            rungs[rows] += steps
            waiting[rows[done]] = False
            if not rough:
                spare = (beside[done, :, 1:] < tails[rows[done], None] / 3).sum(axis=2)
                rungs[rows[done]] = np.maximum(here - spare, self.least[who[done]])
                self.rungs[who[done]] = rungs[rows[done]]
                self.cut[who[done]] = own[done].max(axis=1, initial=0)
            if done.any():
                yield Prediction(rows[done], lattice.states, table if done.all() else table[done])
        if not rough:
            for asker in np.flatnonzero(np.bincount(askers) >= _MANY_POINTS):
                self.rungs[asker] = np.quantile(rungs[askers == asker], _MOST, 0, method="higher")

    def loosened(self) -> "Ladder":
        looser = copy(self)
        looser.rungs, looser.cut, looser.tail = (
            self.rungs.copy(),
            self.cut.copy(),
            _LOOSER * self.tail,
        )
        looser._most = min(max(_LOOSE_COST * self.flops, _LOOSE_FLOPS), MAX_FLOPS)
        return looser

    def tightened(self, points: Sequence[Mapping[str, float]]) -> "Ladder | None":
        lattices, finer = self.lattices, copy(self)
        expected = lattices.rungs(np.array([lattices.expected(point) for point in points]))
        finer.least = np.maximum(self.rungs + 1, expected)
        finer.rungs, finer.level, finer.cut = finer.least.copy(), self.level + 1, self.cut.copy()
        finer.error = self.error / FINER_ERROR
        finer._hopeless = np.full_like(self._hopeless, np.inf)
        return finer if finer.flops <= _GROWTH**4 * MAX_FLOPS else None

    def _keep_affordable(self, here: Integers, steps: Integers, most: float) -> None:
        """Shorten the `steps` (rows, axes) that lead to a lattice of over `most` flops."""
        for longest in (1, 0):
            if self.lattices.flops(here + steps.max(axis=0)) <= most:
                return
            for step in np.unique(steps, axis=0):
                if self.lattices.flops(here + step) > most:
                    steps[(steps == step).all(axis=1)] = np.minimum(step, longest)
