"""Tables of single-cell counts, read from files as people save them. `tables` has the stages."""

from __future__ import annotations

import math
import os
from collections.abc import Callable, Collection, Iterable, Mapping, Sequence
from dataclasses import dataclass
from pathlib import Path
from typing import TypeAlias

import numpy as np

from sbml_tpa.adapters.tables.columns import Choice, read_columns
from sbml_tpa.adapters.tables.histogram import expanded, histogram_doubt
from sbml_tpa.adapters.tables.layout import with_cells_in_rows
from sbml_tpa.adapters.tables.numbers import parse_number
from sbml_tpa.adapters.tables.rows import data_rows
from sbml_tpa.adapters.tables.source import ZIP, read_content
from sbml_tpa.adapters.tables.table import SAMPLE_COLUMNS, Table, clean_name, quoted_names
from sbml_tpa.adapters.tables.text import read_text
from sbml_tpa.adapters.tables.workbook import read_workbook
from sbml_tpa.arrays import Floats
from sbml_tpa.deferred import pd
from sbml_tpa.errors import DataError, warn
from sbml_tpa.network.names import suggestion

Names: TypeAlias = str | Iterable[str] | Mapping[str, str]


@dataclass(frozen=True)
class Hints:
    """The options of `read_counts` that say how a file is laid out."""

    sheet: str | None = None
    transpose: bool | None = None
    frequency: str | None = None


NO_HINTS = Hints()


def read_counts(
    path: str | os.PathLike[str],
    *,
    columns: Names | None = None,
    conditions: Names = (),
    sheet: str | None = None,
    transpose: bool | None = None,
    frequency: str | None = None,
) -> pd.DataFrame:
    """Read a text table or an .xlsx workbook, and return one row for each cell.

    columns: the counts to read, or a mapping of them to species, as in `{"Rex1": "mRNA"}`.
        Anything in them but a count or a gap is a `DataError`. Left out, every column of whole
        numbers is kept and a `ModelWarning` names the others.
    conditions: likewise, columns of real numbers, such as a dose.
    sheet: the name of a workbook's sheet.
    transpose: whether the file has a row for each gene. Left out, it has if `columns` names rows.
    frequency: the column of a histogram that says how many cells each row stands for.

    A column with gaps holds floats and NaN; any other count is an integer.
    """
    counts, reals = _as_mapping(() if columns is None else columns), _as_mapping(conditions)
    if columns is not None and not counts:
        raise DataError("columns= is empty. Name a column, or leave it out to read them all.")

    def choose(table: Table) -> list[Choice]:
        names = table.names
        chosen = _locate(names, counts, True) + _locate(names, reals, False)
        taken = {choice.column for choice in chosen}
        others = [Choice(i, n, strict=False) for i, n in enumerate(names) if n and i not in taken]
        return chosen if counts else others + chosen

    wanted = ([name for pair in mapping.items() for name in pair] for mapping in (counts, reals))
    hints = Hints(sheet, transpose, frequency)
    return read_cells(path, next(wanted), next(wanted), choose, hints)[0]


def match_names(
    columns: Sequence[str],
    species: Collection[str],
    parameters: Collection[str],
    needed: bool = True,
) -> dict[str, int]:
    """The index of each column named after a species, of which one is `needed`, or a parameter."""
    known = [*species, *parameters]
    found = {}
    for name in known:
        has_twin = sum(other.casefold() == name.casefold() for other in known) > 1
        if (index := find_column(columns, name, exactly=has_twin)) is not None:
            found[name] = index
    if needed and not found.keys() & set(species):
        raise DataError(
            f"No column is named after a species. The columns are {quoted_names(columns)} and the "
            f"species {quoted_names(species)}. Map them with read_counts(path, columns={{column: "
            "species}), or with --column on the command line."
        )
    return found


def read_cells(
    path: str | os.PathLike[str],
    counts: Collection[str],
    conditions: Collection[str],
    choose: Callable[[Table], list[Choice]],
    hints: Hints,
) -> tuple[pd.DataFrame, list[str]]:
    """The chosen columns, and the names of the others. Errors and warnings name the file.

    The names of `counts` and `conditions` help to find the header, and genes that are in rows.
    """
    if not isinstance(path, str | os.PathLike):
        raise DataError(f"Expected the path of a file of counts, not a {type(path).__name__}.")
    if hints.transpose not in (None, True, False):
        raise DataError(f"transpose must be True or False, not {hints.transpose!r}.")
    frequency = _as_mapping([] if hints.frequency is None else [hints.frequency])
    others = [*conditions, *frequency]
    notes: list[str] = []
    try:
        table = read_table(Path(path).expanduser(), [*counts, *others], hints.sheet, notes)
        table = with_cells_in_rows(table, counts, others, hints.transpose, notes)
        repeats = _locate(table.names, frequency, True)
        chosen = [c for c in choose(table) if all(c.column != r.column for r in repeats)]
        values = read_columns(table, chosen + repeats, notes)
        if repeats:
            values = expanded(values, repeats[0].name)
        elif doubt := _histogram_doubt(table, chosen):
            notes.append(doubt)
    except DataError as error:
        sheets = [note for note in notes if "sheet=" in note and note not in str(error)]
        raise DataError(" ".join([f"{str(path)[:300]}: {error}", *sheets])) from None
    for note in notes:
        warn(f"{path}: {note}")
    whole = {choice.name for choice in chosen if choice.whole}
    typed = {
        k: x.astype(int) if k in whole and not np.isnan(x).any() else x for k, x in values.items()
    }
    taken = {choice.column for choice in chosen + repeats}
    return pd.DataFrame(typed), [n for i, n in enumerate(table.names) if n and i not in taken]


def read_table(path: Path, wanted: Collection[str], sheet: str | None, notes: list[str]) -> Table:
    content = read_content(path)
    if content.startswith(ZIP):
        title = None if sheet is None else str(sheet)
        header, rows, decimal = read_workbook(content, wanted, title, notes)
    elif sheet is not None:
        raise DataError("This is text and no workbook, so it has no sheets. Leave out sheet=.")
    else:
        header, rows, decimal = read_text(content, wanted, notes)
    notes += header.notes
    return Table(header.names, data_rows(header, rows, notes), decimal)


def _histogram_doubt(table: Table, chosen: Sequence[Choice]) -> str | None:
    def first_rows(columns: Iterable[int]) -> dict[str, Floats]:
        return {
            table.names[i]: np.array(
                [math.nan if (x := parse_number(row.cells[i])) is None else x for row in rows]
            )
            for i in columns
            if table.names[i] and i < SAMPLE_COLUMNS
        }

    counts = {choice.column for choice in chosen if choice.whole and choice.strict}
    others = set(range(len(table.names))) - {choice.column for choice in chosen if choice.strict}
    first = min(counts or others, default=0)
    # A total at the foot is no part of it.
    rows = [row for row in table.sample if parse_number(row.cells[first]) is not None]
    if counts:
        return histogram_doubt(first_rows(counts), first_rows(sorted(others)))
    return histogram_doubt(first_rows([first]), first_rows(sorted(others - {first})), False)


def _as_mapping(names: Names) -> dict[str, str]:
    if isinstance(names, Mapping):
        return {clean_name(str(column)): str(name) for column, name in names.items()}
    listed = names if isinstance(names, Iterable) and not isinstance(names, str) else [names]
    return {clean_name(str(name)): clean_name(str(name)) for name in listed}


def find_column(names: Sequence[str], name: str, exactly: bool = False) -> int | None:
    found = [i for i, other in enumerate(names) if other == name]
    if not found and not exactly:
        found = [i for i, other in enumerate(names) if other.casefold() == name.casefold()]
    if len(found) > 1:
        raise DataError(
            f"Columns {found[0] + 1} and {found[1] + 1} are both called {name!r}. Rename one."
        )
    return found[0] if found else None


def _locate(names: Sequence[str], mapping: Mapping[str, str], whole: bool) -> list[Choice]:
    """The columns that are asked for."""
    if all(find_column(names, column) is None and new in names for column, new in mapping.items()):
        # Only the values are columns, so this is {species: column}.
        mapping = {column: new for new, column in mapping.items()}
    located = []
    for column, new in mapping.items():
        index = find_column(names, column)
        if index is None:
            hint = suggestion(column, names)
            raise DataError(f"There is no column {column!r}, only {quoted_names(names)}.{hint}")
        located.append(Choice(index, new, whole))
    return located
