"""Measured cells, checked against a solution and gathered into groups that were measured alike."""

from __future__ import annotations

from collections.abc import Mapping, Sequence
from dataclasses import dataclass, replace
from numbers import Real
from typing import Any, TypeVar

import numpy as np

from sbml_tpa.adapters.tables.numbers import LARGEST_COUNT, count_fault, is_gap
from sbml_tpa.adapters.tables.table import CELL_HEADING
from sbml_tpa.arrays import Flags, Floats, Integers
from sbml_tpa.deferred import pd
from sbml_tpa.display import show_values
from sbml_tpa.errors import DataError, TpaError, warn
from sbml_tpa.inference.columns import DataColumns
from sbml_tpa.network.names import listed
from sbml_tpa.results.solution import Solution
from sbml_tpa.results.species import countable

# Each condition is a distribution of its own at every trial parameter value.
MAX_CONDITIONS = 500

Item = TypeVar("Item")


@dataclass(frozen=True, eq=False)
class Group:
    """The cells of one condition in which the same species were counted.

    `counts` gives each distinct outcome once, `cells` says how many cells had it, and `rows` is
    the first of them, counted from 1.
    """

    condition: Mapping[str, float]
    counts: Mapping[str, Integers]
    cells: Floats
    rows: Integers

    def describe(self, outcome: int) -> str:
        counts = {name: int(column[outcome]) for name, column in self.counts.items()}
        return f"{show_values({**counts, **self.condition})} (cell {self.rows[outcome]})"

    def select(self, chosen: Flags) -> Group:
        counts = {name: column[chosen] for name, column in self.counts.items()}
        return Group(self.condition, counts, self.cells[chosen], self.rows[chosen])


@dataclass(frozen=True, eq=False)
class Cells:
    """All the data. `capture` holds the efficiencies below 1, and `unused` the other columns."""

    species: tuple[str, ...]
    groups: tuple[Group, ...]
    capture: Mapping[str, float]
    unused: tuple[str, ...] = ()

    @property
    def weights(self) -> Floats:
        """The number of cells with each outcome, group after group."""
        return np.concatenate([group.cells for group in self.groups])

    @property
    def size(self) -> int:
        return round(self.weights.sum())

    @property
    def conditions(self) -> list[dict[str, float]]:
        distinct = dict.fromkeys(tuple(group.condition.items()) for group in self.groups)
        return [dict(items) for items in distinct]

    @property
    def notes(self) -> list[str]:
        """What a result should say of how the data were read."""
        notes = []
        if self.unused:
            notes.append(f"These columns were not used: {listed(self.unused)}.")
        if self.capture:
            notes.append(f"The capture efficiency is {show_values(self.capture)}.")
        if names := list(self.groups[0].condition):
            notes.append(f"The data give {len(self.conditions)} conditions of {listed(names)}.")
        return notes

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


def require_solution(solution: Any) -> None:
    if not isinstance(solution, Solution):
        raise TpaError(
            f"The first argument must be the result of solve, not a {type(solution).__name__}."
        )


def spread(items: Sequence[Item], most: int) -> list[Item]:
    """At most so many of the items, evenly from the first to the last."""
    places = np.linspace(0, len(items) - 1, min(most, len(items)))
    return [items[round(place)] for place in places]


def read_data(solution: Solution, data: Any, capture: Any = None) -> Cells:
    """Check a path, a DataFrame or `{species: counts}`. A gap is NaN or None."""
    columns = DataColumns(solution.network, countable(solution.system), solution.box.names)
    table, unused = columns.read(data)
    ids = solution.network.parameters
    parameters = {*ids, *solution.box.aliases.shown(ids)}
    for name in unused:
        if name in parameters and not CELL_HEADING.fullmatch(name):  # as compartments are called
            warn(
                f"The column {name} is ignored, as the solution does not vary that parameter. If "
                "it gives each cell's condition, add it to vary= and solve again."
            )
    species = tuple(name for name in table if name not in solution.parameters)
    counts = np.column_stack([_counts(table[name]) for name in species])
    seen = counts >= 0
    for name, column in zip(species, seen.T, strict=True):
        if not column.any():
            raise DataError(f"The column {name!r} holds no counts. Give at least one cell.")
    rows = np.flatnonzero(seen.any(axis=1))
    names = [name for name in table if name in solution.parameters]
    doses = {name: _conditions(table[name].iloc[rows], solution) for name in names}
    groups = _groups(dict(zip(species, counts[rows].T, strict=True)), doses, rows + 1)
    if isinstance(capture, Mapping):
        capture = solution.box.aliases.by_id(capture, species)
    return Cells(species, groups, _efficiencies(capture, species), tuple(unused))


def _numbers(column: pd.Series) -> Floats:
    if column.dtype.kind in "mMc":
        raise DataError(f"The column {column.name!r} holds {column.dtype}, not real numbers.")
    if column.dtype.kind == "O":
        gaps = [isinstance(entry, str) and is_gap(entry) for entry in column]
        column = column.mask(np.array(gaps, dtype=bool))
    numbers = pd.to_numeric(column, errors="coerce").to_numpy(dtype=float, na_value=np.nan)
    _refuse(column, ~np.isfinite(numbers) & column.notna().to_numpy(), "is not a number")
    return numbers


def _counts(column: pd.Series) -> Integers:
    """Whole counts, with -1 for a gap."""
    numbers = _numbers(column)
    _refuse(column, numbers < 0, "is negative")
    wrong = (numbers % 1 > 0) | (numbers > LARGEST_COUNT)
    if wrong.any():
        _refuse(column, wrong, str(count_fault(numbers[wrong][0])))
    return np.nan_to_num(numbers, nan=-1).astype(np.int64)


def _conditions(column: pd.Series, solution: Solution) -> Floats:
    numbers = _numbers(column)
    low, high = solution.parameters[str(column.name)]
    _refuse(column, np.isnan(numbers), "is missing, but every cell needs its condition")
    _refuse(
        column,
        (numbers < low) | (numbers > high),
        f"is outside the solution's range, {low:g} to {high:g}; solve again with a wider one",
    )
    return numbers


def _refuse(column: pd.Series, wrong: Flags, reason: str) -> None:
    if wrong.any():
        first = int(np.argmax(wrong))
        raise DataError(
            f"In the data, row {column.index[first]}, column {column.name!r}: "
            f"{str(column.iloc[first])[:40]} {reason}."
        )


def _groups(
    counts: Mapping[str, Integers], doses: Mapping[str, Floats], rows: Integers
) -> tuple[Group, ...]:
    """Merge equal cells by hashing, so that the time is linear in their number."""
    table = pd.DataFrame({**doses, **counts})
    merged = pd.Series(rows).groupby([table[name] for name in table]).agg(["size", "first"])
    outcomes = merged.index.to_frame(index=False)
    if doses and (n := len(outcomes[list(doses)].drop_duplicates())) > MAX_CONDITIONS:
        raise DataError(
            f"The cells have {n} different values of {', '.join(doses)}, and the limit is "
            f"{MAX_CONDITIONS}. Round them to fewer levels."
        )
    keys = [*(outcomes[name] for name in doses), *(outcomes[name] < 0 for name in counts)]
    groups = []
    for _, part in outcomes.groupby(keys):
        condition = {name: float(part[name].iloc[0]) for name in doses}
        seen = {name: part[name].to_numpy() for name in counts if part[name].iloc[0] >= 0}
        cells, first = merged.to_numpy()[part.index].T
        groups.append(Group(condition, seen, cells.astype(float), first))
    return tuple(groups)


def _efficiencies(capture: Any, species: Sequence[str]) -> dict[str, float]:
    if capture is None:
        return {}
    given = capture if isinstance(capture, Mapping) else dict.fromkeys(species, capture)
    for name, efficiency in given.items():
        if name not in species:
            raise TpaError(f"capture names {name!r}, but the data count {', '.join(species)}.")
        if not (isinstance(efficiency, Real) and 0 < float(efficiency) <= 1):
            raise TpaError(
                f"capture is {efficiency!r} for {name}. Give the chance that a molecule is "
                "counted: above 0 and at most 1."
            )
    return {name: float(efficiency) for name, efficiency in given.items() if efficiency != 1}
