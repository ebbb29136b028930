"""The columns of the data that a model can use, by id, from a path, a DataFrame or a mapping."""

from __future__ import annotations

import os
import re
from collections import Counter
from collections.abc import Callable, Collection, Mapping, Sequence
from contextlib import suppress
from dataclasses import dataclass
from numbers import Real
from typing import Any

import numpy as np

from sbml_tpa.adapters.counts import NO_HINTS, Hints, find_column, match_names, read_cells
from sbml_tpa.adapters.tables.columns import Choice
from sbml_tpa.adapters.tables.histogram import histogram_doubt, is_like_histogram
from sbml_tpa.adapters.tables.numbers import is_gap, is_number
from sbml_tpa.adapters.tables.table import (
    CELL_HEADING,
    SAMPLE_COLUMNS,
    SAMPLE_ROWS,
    Table,
    quoted_names,
)
from sbml_tpa.arrays import Floats
from sbml_tpa.axes.time import TIME_AXIS
from sbml_tpa.deferred import pd
from sbml_tpa.errors import DataError, warn
from sbml_tpa.formulas.expression import symbols
from sbml_tpa.network.names import suggestion
from sbml_tpa.network.network import ReactionNetwork

TIME = TIME_AXIS
# Numbers under such a heading name groups of cells, as text under any heading may.
_GROUP_HEADING = re.compile(
    r"(time|t$|hour|minute|day|date|strain|replica|rep$|batch|condition|group|dose|conc(_|$|en)"
    r"|plate|experiment|sample|genotype|treatment|cluster)",
    re.I,
)


@dataclass(frozen=True)
class Extras:
    """Other columns that a fit uses.

    `readings` are measured values, `numbers` and `labels` describe each cell, and all must be
    there. The `optional` numbers are taken if a column has exactly that name, and so is a
    column of `times`.
    """

    readings: tuple[str, ...] = ()
    numbers: tuple[str, ...] = ()
    labels: tuple[str, ...] = ()
    optional: tuple[str, ...] = ()
    times: bool = False


@dataclass(frozen=True, eq=False)
class DataFile:
    """A path, with how it is laid out. If there are `columns` {column: id}, only they have ids."""

    path: str | os.PathLike[str]
    hints: Hints = NO_HINTS
    columns: Mapping[str, str] | None = None


NO_EXTRAS = Extras()


class DataColumns:
    """Finds the species and observables that can be `counted`, and the `varied` parameters."""

    def __init__(
        self,
        network: ReactionNetwork,
        counted: Collection[str],
        varied: Collection[str],
        extras: Extras = NO_EXTRAS,
    ) -> None:
        self.network, self.varied, self.extras = network, varied, extras
        self.counted = [name for name in counted if name not in extras.readings]
        ids = [*self.counted, *varied, *extras.optional]
        folded = {each.casefold() for each in ids}
        named = zip(network.names.shown(ids), ids, strict=True)
        # What a column may be called, and the id that it then has.
        self._ids = {each: each for each in ids}
        self._ids |= {name: each for name, each in named if name.casefold() not in folded}
        self._counts = [label for label, each in self._ids.items() if each in self.counted]
        self._conditions = [label for label, each in self._ids.items() if each in varied]

    def read(self, data: Any) -> tuple[pd.DataFrame, list[str]]:
        """The columns that are used or may label groups, and the names of those not used."""
        if isinstance(data, str | os.PathLike | DataFile):
            return self._from_file(data if isinstance(data, DataFile) else DataFile(data))
        if isinstance(data, pd.Series):
            data = data.to_frame()
        if isinstance(data, Mapping):
            data = self._from_mapping(data)
        if not isinstance(data, pd.DataFrame):
            raise DataError(
                "The data must be a path, a DataFrame or {species: counts}, not a "
                f"{type(data).__name__}. Moments go with objective='moments' or 'ode'."
            )
        names = [str(name).strip() for name in data.columns]
        found = self._match(names)
        others = [i for i in range(len(names)) if i not in found.values()]
        counts = [i for each, i in found.items() if each in self.counted]
        first_rows = (
            {names[i]: _numbers(data.iloc[:SAMPLE_ROWS, i]) for i in columns[:SAMPLE_COLUMNS]}
            for columns in (counts, others)
        )
        if counts and (doubt := histogram_doubt(next(first_rows), next(first_rows))):
            warn(doubt)
        found |= _label_like(
            names, found, lambda i: data.iloc[:SAMPLE_ROWS, i].astype(str).tolist()
        )
        table = data.iloc[:, list(found.values())].set_axis(list(found), axis=1)
        return table, [names[i] for i in others]

    def _from_file(self, file: DataFile) -> tuple[pd.DataFrame, list[str]]:
        spare: dict[str, int] = {}

        def choose(table: Table) -> list[Choice]:
            found = self._match(
                table.names if file.columns is None else _renamed(table, file.columns, self._ids)
            )
            spare.update(_label_like(table.names, found, table.sampled))
            return [
                Choice(i, name, False, False, True)
                if name in spare or name in self.extras.labels
                else Choice(i, name, name in self.counted)
                for name, i in (found | spare).items()
            ]

        measured = [*(file.columns or self._counts), *self.extras.readings]
        table, unused = read_cells(file.path, measured, self._conditions, choose, file.hints)
        for name in self.extras.labels:
            with suppress(ValueError):
                table[name] = pd.to_numeric(table[name])
        return table, [*spare, *unused]

    def _match(self, columns: Sequence[str]) -> dict[str, int]:
        """The column of each id. An observable adds nothing where all its species are counted."""
        extras, named = self.extras, {}
        for name in (*extras.readings, *extras.numbers, *extras.labels):
            if (index := find_column(columns, name)) is None:
                raise DataError(
                    f"There is no column {name!r}, only {quoted_names(columns)}."
                    f"{suggestion(name, columns)}"
                )
            named[name] = index
        if extras.times and (index := find_column(columns, TIME)) is not None:
            named[TIME] = index
        columns = ["" if i in named.values() else name for i, name in enumerate(columns)]
        found: dict[str, int] = {}
        matches = match_names(columns, self._counts, self._conditions, not extras.readings)
        for label, index in matches.items():
            found.setdefault(self._ids[label], index)
        for index, label in enumerate(columns):
            if self._ids.get(label) in extras.optional and not CELL_HEADING.fullmatch(label):
                found.setdefault(self._ids[label], index)
        for name, (count, _) in self.network.observables.items():
            if name in found and symbols(count) & set(self.network.species) <= found.keys():
                del found[name]
        ids = (*self.counted, *self.varied, *extras.optional)
        return {each: found[each] for each in ids if each in found} | named

    def _from_mapping(self, given: Mapping[str, Any]) -> pd.DataFrame:
        data = self.network.names.by_id(given, self._ids)
        for name, values in data.items():
            extras = self.extras
            if name not in (*self._ids, *extras.readings, *extras.numbers, *extras.labels, TIME):
                species = ", ".join(self.network.names.titles(self.counted))
                raise DataError(
                    f"The data name {name!r}, which is no species ({species}) and no varied "
                    "parameter."
                )
            if name in self.counted and _is_tally(values):
                warn(
                    f"The data for {name} look like a histogram, {{count: cells}}, but are read as "
                    f"{{row: count}}, which gives {len(values)} cells. For a histogram h, pass "
                    "numpy.repeat(list(h.keys()), [h[count] for count in h.keys()])."
                )
        try:
            # Cells are matched by position, whatever index a Series has.
            columns = {
                name: values if isinstance(values, Real | str) else pd.Series(values).array
                for name, values in data.items()
            }
            return pd.DataFrame(columns)
        except (TypeError, ValueError):
            raise DataError(
                f"Give {', '.join(given)} one list each, of the same length, with an entry for "
                "every cell. Put None where a species was not counted."
            ) from None


def _renamed(table: Table, ids: Mapping[str, str], known: Collection[str]) -> list[str]:
    """The table's names, with `ids` in place of those columns, and no other that is `known`."""
    folded = {name.casefold() for name in known}
    names = ["" if name.casefold() in folded else name for name in table.names]
    for column, name in ids.items():
        if (index := find_column(table.names, column)) is None:
            hint = suggestion(column, table.names)
            raise DataError(
                f"There is no column {column!r}, only {quoted_names(table.names)}.{hint}"
            )
        names[index] = name
    return names


def _label_like(
    names: Sequence[str], used: Mapping[str, int], sampled: Callable[[int], list[str]]
) -> dict[str, int]:
    """The other columns whose first entries repeat, and are text or under a telling heading."""
    found = {}
    for index, name in enumerate(names):
        telling = _GROUP_HEADING.match(name)
        if (
            name
            and name not in used
            and index not in used.values()
            and (telling or index < SAMPLE_COLUMNS)
        ):
            entries = [
                text for text in sampled(index) if isinstance(text, str) and not is_gap(text)
            ]
            repeats = 2 * len(set(entries)) <= len(entries)
            if name.casefold() == TIME or (
                repeats and (telling or not any(map(is_number, set(entries))))
            ):
                found[name] = index
    return found


def _is_tally(values: Any) -> bool:
    if isinstance(values, Counter):
        return True
    if isinstance(values, pd.Series):  # as value_counts() returns it
        return values.name == "count" and values.index.name is not None
    if not isinstance(values, Mapping):
        return False
    keys, entries = (_numbers(pd.Series(list(part))) for part in (values, values.values()))
    return is_like_histogram(keys, entries)


def _numbers(column: pd.Series) -> Floats:
    if column.dtype.kind not in "iufO":
        return np.full(len(column), np.nan)
    return np.array([x if isinstance(x, Real) else np.nan for x in column], dtype=float)
