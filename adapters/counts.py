"""Tables of single-cell counts, read from files as people save them."""

from __future__ import annotations

import os
from collections.abc import Collection, Iterable, Iterator, Mapping, Sequence
from contextlib import contextmanager
from dataclasses import dataclass
from itertools import islice
from pathlib import Path
from typing import TYPE_CHECKING, TypeAlias

import numpy as np

from sbml_tpa.adapters.counts_columns import Column
from sbml_tpa.adapters.counts_header import Record, clean_name, filled_width
from sbml_tpa.adapters.counts_text import read_text
from sbml_tpa.adapters.counts_workbook import read_workbook
from sbml_tpa.errors import DataError, warn
from sbml_tpa.network.names import suggestion

if TYPE_CHECKING:
    import pandas as pd

Names: TypeAlias = str | Iterable[str] | Mapping[str, str]

# Room for millions of cells. A larger file is most likely not a table of counts.
LARGEST_FILE = 256 * 2**20
# Cells held as text at one time.
_BLOCK_CELLS = 100_000
_SUMMARY_WORDS = "total|totals|grand total|sum|mean|average|avg|median|sd|std|stdev|sem|min|max"
_SUMMARY_LABELS = frozenset(
    spelling(word) + ending
    for word in _SUMMARY_WORDS.split("|")
    for spelling in (str.lower, str.upper, str.title, str.capitalize)
    for ending in ("", ":", " ")
)
_OTHER_FORMATS = {
    b"\xd0\xcf\x11\xe0": "an old .xls workbook, or one with a password",
    b"\x1f\x8b": "compressed with gzip",
    b"\x89HDF": "an HDF5 file",
    b"%PDF": "a PDF document",
    b"\x89PNG": "a picture",
}


@dataclass(frozen=True)
class _Table:
    names: tuple[str, ...]
    rows: Iterator[Record]
    decimal: str
    notes: list[str]


def read_counts(
    path: str | os.PathLike[str], *, columns: Names | None = None, conditions: Names = ()
) -> pd.DataFrame:
    """Read a text table or an .xlsx workbook with one row for each cell.

    `columns` names the counts to read, or maps them to species, as in `{"Rex1": "mRNA"}`. Anything
    in them but a count or a gap is a `DataError`. Left out, every column of whole numbers is kept
    and a `ModelWarning` names the others. `conditions` likewise names columns of real numbers,
    such as a dose. A column with gaps holds floats and NaN; any other count is an integer.
    """
    counts, reals = _as_mapping(() if columns is None else columns), _as_mapping(conditions)
    if columns is not None and not counts:
        raise DataError("columns= is empty. Name a column, or leave it out to read them all.")
    wanted = [name for pair in (*counts.items(), *reals.items()) for name in pair]
    with _open(path, wanted) as table:
        chosen = _locate(table.names, counts, True) + _locate(table.names, reals, False)
        taken = {index for index, _, _ in chosen}
        others = [i for i, name in enumerate(table.names) if name and i not in taken]
        return _collect(table, chosen, optional=others if columns is None else ())


def read_cells(
    path: str | os.PathLike[str], species: Collection[str], parameters: Collection[str]
) -> tuple[pd.DataFrame, list[str]]:
    """The columns of a file that are named after species or parameters, and the other names."""
    with _open(path, [*species, *parameters]) as table:
        found = match_names(table.names, species, parameters)
        chosen = [(index, name, name in species) for name, index in found.items()]
        others = [name for i, name in enumerate(table.names) if name and i not in found.values()]
        return _collect(table, chosen, optional=()), others


def match_names(
    columns: Sequence[str], species: Collection[str], parameters: Collection[str]
) -> dict[str, int]:
    """The index of each column named after a species or a parameter; at least one is a species."""
    known = [*species, *parameters]
    found = {}
    for name in known:
        has_twin = sum(other.casefold() == name.casefold() for other in known) > 1
        if (index := _find(columns, name, exactly=has_twin)) is not None:
            found[name] = index
    if not found.keys() & set(species):
        raise DataError(
            f"No column is named after a species. The columns are {_listed(columns)} and the "
            f"species {_listed(species)}. Map them with read_counts(path, columns={{column: "
            "species}), or with --column on the command line."
        )
    return found


@contextmanager
def _open(path: str | os.PathLike[str], wanted: Collection[str]) -> Iterator[_Table]:
    """The file as a table. Errors get its name, and its notes end as warnings."""
    if not isinstance(path, str | os.PathLike):
        raise DataError(f"Expected the path of a file of counts, not a {type(path).__name__}.")
    notes: list[str] = []
    try:
        content = _content(Path(path).expanduser())
        if content.startswith(b"PK\x03\x04"):
            header, rows, decimal = read_workbook(content, wanted, notes, LARGEST_FILE)
        else:
            header, rows, decimal = read_text(content, wanted, notes)
        yield _Table(header.names, rows, decimal, notes)
    except DataError as error:
        raise DataError(f"{str(path)[:300]}: {error}") from None
    for note in notes:
        warn(f"{path}: {note}")


def _content(path: Path) -> bytes:
    try:
        if not path.is_file():
            raise DataError("This is not a file." if path.exists() else "There is no such file.")
        if (size := path.stat().st_size) > LARGEST_FILE:
            raise DataError(
                f"The file is too large: {size / 2**20:,.0f} MiB, and the limit is "
                f"{LARGEST_FILE // 2**20} MiB. Keep only the columns that you need."
            )
        content = path.read_bytes()
    except (OSError, ValueError) as error:
        raise DataError(f"It cannot be read: {getattr(error, 'strerror', error)}.") from None
    if not content.strip(b" \t\r\n\0\xef\xbb\xbf\xff\xfe"):
        raise DataError("The file is empty.")
    for magic, kind in _OTHER_FORMATS.items():
        if content.startswith(magic):
            raise DataError(f"The file is {kind}. Save it as CSV or .xlsx.")
    return content


def _as_mapping(names: Names) -> dict[str, str]:
    if isinstance(names, Mapping):
        return {clean_name(str(column)): str(name) for column, name in names.items()}
    listed = names if isinstance(names, Iterable) and not isinstance(names, str) else [names]
    return {clean_name(str(name)): clean_name(str(name)) for name in listed}


def _find(names: Sequence[str], name: str, exactly: bool = False) -> int | None:
    found = [i for i, other in enumerate(names) if other == name]
    if not found and not exactly:
        found = [i for i, other in enumerate(names) if other.casefold() == name.casefold()]
    if len(found) > 1:
        raise DataError(
            f"Columns {found[0] + 1} and {found[1] + 1} are both called {name!r}. Rename one."
        )
    return found[0] if found else None


def _locate(
    names: Sequence[str], mapping: Mapping[str, str], whole: bool
) -> list[tuple[int, str, bool]]:
    """(index, name in the result, whole) of each column asked for."""
    if all(_find(names, column) is None and new in names for column, new in mapping.items()):
        # Only the values are columns, so this is {species: column}.
        mapping = {column: new for new, column in mapping.items()}
    located = []
    for column, new in mapping.items():
        index = _find(names, column)
        if index is None:
            hint = suggestion(column, names)
            raise DataError(f"There is no column {column!r}, only {_listed(names)}.{hint}")
        located.append((index, new, whole))
    return located


def _collect(
    table: _Table, chosen: Sequence[tuple[int, str, bool]], optional: Sequence[int]
) -> pd.DataFrame:
    """Read the `chosen` columns strictly, and those of `optional` that hold whole numbers."""
    import pandas as pd

    plan = [*((index, table.names[index], True) for index in optional), *chosen]
    columns = [Column(table.names[index], whole, table.decimal) for index, _, whole in plan]
    rows, n_rows = _without_summary(_complete_rows(table), table.notes), 0
    while block := list(islice(rows, 1 + _BLOCK_CELLS // len(table.names))):
        numbers = [row for row, _ in block]
        for (index, _, _), column in zip(plan, columns, strict=True):
            column.extend([cells[index] for _, cells in block], numbers)
        n_rows += len(block)
    if not n_rows:
        raise DataError("There are no rows of counts below the header. " + " ".join(table.notes))

    kept, left_out = {}, []
    for position, ((_, name, whole), column) in enumerate(zip(plan, columns, strict=True)):
        values = column.finish()
        if column.fault and position < len(optional):
            left_out.append(column.fault)
        elif fault := column.fault or column.negative:
            raise DataError(f"In the table, {fault}. Correct it; leave a cell empty if unmeasured.")
        elif name in kept:
            raise DataError(f"Two columns are both called {name!r}. Rename one.")
        else:
            kept[name] = values.astype(int) if whole and not np.isnan(values).any() else values
    reasons = "; ".join(left_out[:20]) + ("; and more" if len(left_out) > 20 else "")
    if len(left_out) == sum(whole for _, _, whole in plan):
        raise DataError(f"No column holds only counts ({reasons}).")
    if left_out:
        table.notes.append(f"Left out the columns that do not hold only counts ({reasons}).")
    return pd.DataFrame(kept)


def _complete_rows(table: _Table) -> Iterator[Record]:
    """The rows with a cell for every column. A cut last row is left out, with a note."""
    width, cut = filled_width(table.names), None
    for row, cells in table.rows:
        if cut:
            raise DataError(f"{cut}. Complete it or remove it.")
        if len(cells) < width:
            cut = f"Row {row} is cut short: it ends before column {table.names[len(cells)]!r}"
        elif len(cells) > len(table.names) and filled_width(cells) > len(table.names):
            raise DataError(
                f"Row {row} has {filled_width(cells)} cells, but the header has {len(table.names)}."
                " Name every column, and put quotes round any cell that holds the delimiter."
            )
        else:
            yield row, cells
    if cut:
        table.notes.append(f"{cut}. It was left out.")


def _without_summary(rows: Iterator[Record], notes: list[str]) -> Iterator[Record]:
    """Leave out rows such as Total or Mean at the foot, unless a cell is labelled so too."""
    foot: dict[str, Record] = {}
    used: set[str] = set()
    for record in rows:
        labels = _SUMMARY_LABELS.intersection(record[1])
        if labels and labels.isdisjoint(used) and labels.isdisjoint(foot):
            foot[min(labels)] = record
            continue
        if foot:
            yield from foot.values()
            used.update(foot)
            foot = {}
        yield record
    for label, (row, _) in foot.items():
        notes.append(f"Row {row} is labelled {label.strip()!r}, so it is no cell. It was left out.")


def _listed(names: Iterable[str]) -> str:
    shown = [repr(name[:40]) for name in islice(filter(None, names), 21)]
    return ", ".join(shown[:20]) + (" and more" if len(shown) > 20 else "")
