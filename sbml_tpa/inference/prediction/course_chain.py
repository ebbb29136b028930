"""The states of a box that a time course can reach, and tables of the rates between them."""

from __future__ import annotations

from collections.abc import Collection, Mapping
from typing import Any

import numpy as np
from scipy import sparse
from scipy.sparse import csgraph

from sbml_tpa.arrays import Flags, Floats, Integers
from sbml_tpa.axes.species import LatticeBasis
from sbml_tpa.dynamics.course.timeline import Piece
from sbml_tpa.formulas.derivative import derivative
from sbml_tpa.formulas.expression import Symbol, evaluate, multiply, symbols
from sbml_tpa.formulas.factors import factors
from sbml_tpa.formulas.tape import Tape
from sbml_tpa.inference.observation import label_columns
from sbml_tpa.inference.prediction.predictor import StateCounts
from sbml_tpa.network.reduction import System
from sbml_tpa.network.sums import observables_on_axes
from sbml_tpa.operators.lattice import jump_targets
from sbml_tpa.operators.reachability import species_counts
from sbml_tpa.operators.region import Region, site_grid
from sbml_tpa.solvers.course.start import Start

# The steps add a little to every probability, so anything below this is zero.
_LEAST = 1e-190


class SeveralRests(Exception):
    """Where the chain comes to rest depends on chance, which a lattice's start does not follow."""


class CourseChain:
    """`targets` and `levels` are as in `take_steps`. The inputs depend on the `moving` ids.

    A law is tabulated only on its levels: the distinct counts of the axes that it uses.
    """

    def __init__(
        self, system: System, start: Start, high: Integers, moving: Collection[str]
    ) -> None:
        self.system, self.moving, self._stationary = system, moving, start.stationary
        bases = tuple(LatticeBasis(s, 0, int(n)) for s, n in zip(system.species, high, strict=True))
        box = Region(bases, system.is_valid(site_grid(bases)))
        counts, chances = start.on_axes(system)
        first = np.zeros(box.mask.shape)
        np.add.at(first, tuple(counts.astype(int).T), chances)
        reached = _reached(_possible_jumps(system, box), first[tuple(box.indices.T)] > 0)
        region = Region(bases, box.scatter(reached, False))
        self.sites, self.size, self._first = (
            region.sites,
            region.size,
            first[tuple(region.indices.T)],
        )
        self.targets = _possible_jumps(system, region)
        self.band = int(
            np.abs(self.targets - np.arange(self.size))[self.targets >= 0].max(initial=1)
        )
        known = species_counts(system, self.sites)
        for name, form in observables_on_axes(system).items():
            terms = (w * known[axis] for axis, w in form.weights.items())
            known[name] = sum(terms, np.full(self.size, form.total))
        self.states = StateCounts(known, _LEAST)
        uses = [[axis in symbols(law) for axis in system.species] for law in system.laws]
        self.levels = np.array([label_columns(self.sites.T[used]) for used in uses])
        firsts = [np.unique(row, return_index=True)[1] for row in self.levels]
        self._counts = [list(self.sites[rows].T.astype(float)) for rows in firsts]
        self._timed = [bool(symbols(law) & {*system.inputs.shared}) for law in system.laws]
        self.is_timed = any(self._timed)
        self._tapes: dict[tuple[int, tuple[str, ...]], Tape] = {}
        self._rests: dict[bytes, Flags] = {}

    def just_before(self, values: Mapping[str, float], piece: Piece) -> Floats:
        """The shared symbols before the start. A law such as √time is taken at zero instead."""
        act = piece.acts[0]
        laws = (
            self._laws(j, values, act.before[:, None])
            for j, timed in enumerate(self._timed)
            if timed and self._stationary
        )
        return act.before if all(np.isfinite(law[0]).any() for law in laws) else act.after

    def rates(
        self,
        values: Mapping[str, float],
        shared: Floats,
        names: tuple[str, ...],
        moved: Mapping[str, Any],
    ) -> tuple[Floats, Integers]:
        """`rates` and `terms` of `take_steps`, with a row for each column of `shared`.

        For the moving names, `moved` has a step in log k, and the values and `shared` after it.
        """
        own, slopes = [], []
        for j, law in enumerate(self.system.laws):
            differenced = [name for name in moved if self._timed[j]]
            derived = tuple(n for n in names if n in symbols(law) and n not in differenced)
            rate, *changes = self._laws(j, values, shared, derived)
            for step, there, others in map(moved.__getitem__, differenced):
                changes.append((self._laws(j, there, others)[0] - rate) / step)
            own.append((j, 0, np.fmax(rate, 0)))
            for name, change in zip((*derived, *differenced), changes, strict=True):
                slopes.append((j, 1 + names.index(name), np.where(rate > 0, change, 0)))
        parts = own + slopes
        offsets = np.cumsum([0, *(len(self._counts[j][0]) for j, _, _ in parts)])
        table = np.empty((shared.shape[1], offsets[-1]))
        for (_, _, part), start, end in zip(parts, offsets, offsets[1:], strict=False):
            table[:, start:end] = np.where(np.isfinite(part), part, 0)
        return table, np.column_stack([[part[:2] for part in parts], offsets[:-1]])

    def first(self, row: Floats, terms: Integers, columns: int) -> Floats:
        """p and its derivatives (columns, states) at the start, under this row of rates."""
        from sbml_tpa.linalg.state_reduction import reduce_states  # Numba is slow to import

        found = np.zeros((columns, self.size))
        if not self._stationary:
            found[0] = self._first
            return found
        rates = row[terms[:, 2:] + self.levels[terms[:, 0]]]
        kept = self._closed_class(rates[: len(self.targets)] > 0)
        numbers = np.append(np.where(kept, np.cumsum(kept) - 1, -1), -1)
        table, solved = np.zeros((1, columns, kept.sum())), np.zeros(1, dtype=bool)
        parts = numbers[self.targets[:, kept]], rates[:, None, kept], terms[:, :2]
        reduce_states(*map(np.ascontiguousarray, parts), self.band, table, solved)
        found[:, kept] = table[0] * solved
        return found

    def _closed_class(self, fires: Flags) -> Flags:
        """The states in which the chain comes to rest."""
        if (key := np.packbits(fires).tobytes()) not in self._rests:
            targets = np.where(fires, self.targets, -1)
            labels = csgraph.connected_components(_graph(targets), connection="strong")[1]
            left = labels[((targets >= 0) & (labels[targets] != labels)).any(axis=0)]
            closed = np.setdiff1d(labels[_reached(targets, self._first > 0)], left)
            if len(closed) > 1:
                raise SeveralRests
            self._rests[key] = labels == closed[0]
        return self._rests[key]

    def _laws(
        self, j: int, values: Mapping[str, float], shared: Floats, names: tuple[str, ...] = ()
    ) -> list[Floats]:
        """A law and its k ∂/∂k, each of a shape that broadcasts to (times, levels)."""
        system = self.system
        if (j, names) not in self._tapes:
            law, inputs = system.laws[j], (*system.species, *system.inputs.shared, *system.varied)
            slopes = [multiply(Symbol(name), derivative(law, name)) for name in names]
            self._tapes[j, names] = Tape(inputs, [law, *slopes])
        known = [np.float64(values[name]) for name in system.varied]
        return self._tapes[j, names]([*self._counts[j], *shared[:, :, None], *known])


def _possible_jumps(system: System, region: Region) -> Integers:
    """`jump_targets`, but -1 where a law is zero at all times and values."""
    targets = jump_targets(system, region).astype(np.int64).clip(-1)
    counts = dict(zip(system.species, region.sites.T, strict=True))
    for row, law in zip(targets, system.laws, strict=True):
        for factor in factors(law):
            if symbols(factor) <= counts.keys():
                row[np.broadcast_to(evaluate(factor, counts) == 0, len(row))] = -1
    return targets


def _graph(targets: Integers) -> sparse.csr_array:
    reactions, sources = np.nonzero(targets >= 0)
    edges = (np.ones(len(sources)), (sources, targets[reactions, sources]))
    return sparse.csr_array(edges, (targets.shape[1],) * 2)


def _reached(targets: Integers, starts: Flags) -> Flags:
    steps = csgraph.dijkstra(_graph(targets), indices=np.flatnonzero(starts), min_only=True)
    return np.isfinite(steps)
