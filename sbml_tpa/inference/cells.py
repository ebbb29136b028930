"""Measured cells, gathered into groups that were measured alike."""

from __future__ import annotations

import hashlib
from collections.abc import Hashable, Mapping, Sequence
from dataclasses import dataclass, field, replace
from functools import cached_property
from typing import Any, NamedTuple

import numpy as np

from sbml_tpa.arrays import Flags, Floats, Integers
from sbml_tpa.display import show_values
from sbml_tpa.network.names import listed


class Setting(NamedTuple):
    """What cells that share one solve have in common."""

    condition: tuple[tuple[str, float], ...]
    label: Hashable


@dataclass(frozen=True, eq=False)
class Group:
    """The cells of one condition, `label` and `time`, in which the same things were measured.

    `counts` and `readings` give each distinct outcome once, with the chances of `capture` that
    differ between cells. `cells` says how many cells had it, and `rows` is the first of them,
    counted from 1.
    """

    condition: Mapping[str, float]
    counts: Mapping[str, Integers]
    cells: Floats
    rows: Integers
    readings: Mapping[str, Floats] = field(default_factory=dict)
    capture: Mapping[str, Floats] = field(default_factory=dict)
    label: Hashable = None
    time: float | None = None

    @property
    def setting(self) -> Setting:
        return Setting(tuple(self.condition.items()), self.label)

    @property
    def measured(self) -> dict[str, Floats]:
        return {**self.counts, **self.readings}

    @property
    def title(self) -> str:
        """Its label, condition and time in words."""
        when = {} if self.time is None else {"time": self.time}
        label = "" if self.label is None else str(self.label)
        return ", ".join(filter(None, [label, show_values({**self.condition, **when})]))

    def describe(self, outcome: int) -> str:
        values = show_values({name: x[outcome].item() for name, x in self.measured.items()})
        return f"{', '.join(filter(None, [values, self.title]))} (cell {self.rows[outcome]})"

    def select(self, chosen: Flags | Integers | slice) -> Group:
        parts: dict[str, Any] = {
            key: {name: column[chosen] for name, column in getattr(self, key).items()}
            for key in ("counts", "readings", "capture")
        }
        return replace(self, cells=self.cells[chosen], rows=self.rows[chosen], **parts)


@dataclass(frozen=True, eq=False)
class Cells:
    """All the data. `capture` holds the efficiencies below 1 that all cells share.

    `unused` names the other columns, and `doubts` are the warnings about them.
    """

    species: tuple[str, ...]
    groups: tuple[Group, ...]
    capture: Mapping[str, float]
    unused: tuple[str, ...] = ()
    doubts: tuple[str, ...] = ()

    @cached_property
    def weights(self) -> Floats:
        """The number of cells with each outcome, group after group."""
        return np.concatenate([group.cells for group in self.groups])

    @property
    def size(self) -> int:
        return round(self.weights.sum())

    @property
    def columns(self) -> tuple[str, ...]:
        """The species that were counted, and then the readings."""
        return (*self.species, *dict.fromkeys(n for group in self.groups for n in group.readings))

    @property
    def conditions(self) -> list[dict[str, float]]:
        return [dict(items) for items in dict.fromkeys(s.condition for s in self.settings)]

    @cached_property
    def settings(self) -> dict[Setting, list[int]]:
        """The numbers of the groups in each."""
        found: dict[Setting, list[int]] = {}
        for number, group in enumerate(self.groups):
            found.setdefault(group.setting, []).append(number)
        return found

    @property
    def labels(self) -> list[Hashable]:
        return list(dict.fromkeys(setting.label for setting in self.settings))

    @property
    def times(self) -> list[float]:
        return sorted({group.time for group in self.groups if group.time is not None})

    @property
    def is_plain(self) -> bool:
        """Whether they are counts at rest, with no labels and no capture of their own."""
        return not any(
            g.readings or g.capture or (g.label, g.time) != (None, None) for g in self.groups
        )

    @property
    def fingerprint(self) -> frozenset[tuple[bool, str]]:
        """The same for the same measurements, however they are named, ordered or grouped."""
        found = []
        for name in self.columns:
            groups = [group for group in self.groups if name in group.measured]
            values = np.concatenate([group.measured[name] for group in groups])
            # A file may have lost the last digits.
            levels, which = np.unique(values.astype(np.float32) + 0, return_inverse=True)
            cells = np.bincount(which, np.concatenate([group.cells for group in groups]))
            digest = hashlib.sha256(levels.tobytes() + cells.tobytes()).hexdigest()
            found.append((name in self.species, digest))
        return frozenset(found)

    @property
    def notes(self) -> list[str]:
        """What a result should say of how the data were read."""
        notes = []
        if self.unused:
            notes.append(f"These columns were not used: {listed(self.unused)}.")
        if self.capture:
            notes.append(f"The capture efficiency is {show_values(self.capture)}.")
        if own := list(dict.fromkeys(name for group in self.groups for name in group.capture)):
            notes.append(f"Each cell has its own capture efficiency for {listed(own)}.")
        if names := list(self.groups[0].condition):
            notes.append(f"The data give {len(self.conditions)} conditions of {listed(names)}.")
        if len(times := self.times) > 1:
            notes.append(f"The data give {len(times)} times, from {times[0]:g} to {times[-1]:g}.")
        return notes

    def efficiency(self, group: Group, name: str) -> float | Floats:
        """The chance that a molecule of this species is counted, in each outcome or in all."""
        return group.capture.get(name, self.capture.get(name, 1.0))

    def true_counts(self, group: Group, name: str) -> Floats:
        """The most that may have been there: six standard deviations above what was seen."""
        counts, efficiency = group.counts[name], self.efficiency(group, name)
        return (counts + 6 * np.sqrt(counts * (1 - efficiency))) / efficiency

    def observed(
        self, species: Sequence[str], condition: Mapping[str, float] | None = None
    ) -> tuple[Integers, Floats]:
        """The outcomes (species, m) of cells with all of `species` counted, and cells (m,)."""
        groups = [
            group
            for group in self.groups
            if condition in (None, group.condition) and set(species) <= set(group.counts)
        ]
        counts = [np.array([group.counts[name] for name in species]) for group in groups]
        return (
            np.hstack([np.empty((len(species), 0), dtype=int), *counts]),
            np.concatenate([np.empty(0), *(group.cells for group in groups)]),
        )

    def describe(self, outcome: int) -> str:
        """An outcome in words, by its place in `weights`."""
        ends = np.cumsum([len(group.cells) for group in self.groups])
        index = int(np.searchsorted(ends, outcome, side="right"))
        return self.groups[index].describe(outcome - ends[index])

    def apart(self) -> Cells:
        """As if each species had been counted in cells of its own."""
        groups = []
        for group in self.groups:
            for name, counts in group.counts.items():
                _, firsts, which = np.unique(counts, return_index=True, return_inverse=True)
                alone = replace(group.select(firsts), cells=np.bincount(which, group.cells))
                groups.append(replace(alone, counts={name: counts[firsts]}))
        return replace(self, groups=tuple(groups))

    def thinned(self, most: int) -> Cells:
        """A systematic subsample with at most `most` outcomes, weighted to stand for all cells."""
        weights = self.weights
        if len(weights) <= most:
            return self
        share = weights.sum() / most
        picks = np.diff(np.floor(np.cumsum(weights) / share + 0.5), prepend=0)
        parts = np.split(picks, np.cumsum([len(group.cells) for group in self.groups])[:-1])
        groups = (
            replace(group, cells=part * share).select(part > 0)
            for group, part in zip(self.groups, parts, strict=True)
            if part.any()
        )
        return replace(self, groups=tuple(groups))
