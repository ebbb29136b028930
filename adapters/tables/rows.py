"""The rows below the header that hold data: no comment, no second header, and none cut short."""

import re
from collections.abc import Iterator, Sequence
from itertools import chain, islice

from sbml_tpa.adapters.tables.numbers import is_gap, is_number
from sbml_tpa.adapters.tables.table import (
    SAMPLE_ROWS,
    Header,
    Row,
    clean_name,
    filled_width,
    row_numbers,
    uncommented,
)
from sbml_tpa.errors import DataError

_NUMBER_SIGN = re.compile(r"\s*#\d")


def data_rows(header: Header, rows: Iterator[Row], notes: list[str]) -> Iterator[Row]:
    """Rows with an entry for every column. Whatever might have been a cell gets a note."""
    rows = _without_comments(_without_headers(rows, header), header.names, notes)
    return _complete(rows, header.names, notes)


def _without_headers(rows: Iterator[Row], header: Header) -> Iterator[Row]:
    """Files that were joined repeat their header, and perhaps in another order of columns."""

    def words(row: Row) -> tuple[str, ...]:
        return tuple(map(clean_name, uncommented(row) if row.commented else row.cells))

    headings = set(map(words, header.rows))
    names = [name for name in header.names if name]
    known = {word for heading in headings for word in heading}
    order: list[int] = []
    for row in rows:
        if row.cells and row.cells[-1].strip("# ") in known:
            found = words(row)
            if sorted(filter(None, found)) == sorted(names):
                order = _order(header.names, found)
                continue
            if found in headings:
                continue
        if order and len(row.cells) >= len(order):
            row = row._replace(cells=[row.cells[i] for i in order] + row.cells[len(order) :])
        yield row


def _order(names: Sequence[str], found: Sequence[str]) -> list[int]:
    """Where each column is under a header with the same names; empty if it is in its place."""
    if list(filter(None, found)) == list(filter(None, names)):
        return []
    found = [""] * (len(names) - len(found)) + list(found)  # row names
    places: dict[str, list[int]] = {}
    for index, name in reversed(list(enumerate(found))):
        places.setdefault(name, []).append(index)
    return [places[name].pop() if places.get(name) else i for i, name in enumerate(names)]


def _without_comments(rows: Iterator[Row], names: Sequence[str], notes: list[str]) -> Iterator[Row]:
    """A row that begins with # is a cell if that is its label, as in clone #7."""
    sample = list(islice(rows, SAMPLE_ROWS))
    firsts = [row.cells[0] for row in sample if row.cells and not row.commented]
    has_labels = not any(map(is_number, firsts))
    hidden = []
    for row in chain(sample, rows):
        if not row.commented:
            yield row
        elif _is_like_data(row.cells, names):
            if len(names) > 1 and has_labels and (_NUMBER_SIGN.match(row.cells[0]) or not firsts):
                yield row
            else:
                hidden.append(row.number)
        elif _is_like_data(uncommented(row), names) or _is_like_data(row.cells[1:], names):
            hidden.append(row.number)
    if hidden:
        notes.append(
            f"{row_numbers(hidden)}: taken for comments and left out, because of the # at the "
            "start. If it belongs to a cell's label, put the label in quotes."
        )


def _is_like_data(cells: Sequence[str], names: Sequence[str]) -> bool:
    """Whether a comment has the table's width and a number, and is no sentence."""
    if not filled_width(names) <= len(cells) or filled_width(cells) > len(names):
        return False
    entries = cells[1:] if len(cells) > 1 else cells
    is_prose = len(cells[0].split()) > 2
    return not is_prose and (any(map(is_number, entries)) or all(map(is_gap, entries)))


def _complete(rows: Iterator[Row], names: Sequence[str], notes: list[str]) -> Iterator[Row]:
    """A cut last row is left out, with a note. What stands apart, beside the table, may stay."""
    width, cut = filled_width(names), None
    for row in rows:
        n = len(row.cells)
        if cut:
            raise DataError(f"{cut}. Complete it or remove it.")
        if n < width:
            cut = f"Row {row.number} is cut short: it ends before column {names[n]!r}"
        elif n > len(names) and row.cells[len(names)].strip():
            raise DataError(
                f"Row {row.number} has {filled_width(row.cells)} cells, but the header has "
                f"{len(names)}. Name every column, and put quotes round any cell that holds the "
                "delimiter."
            )
        elif n < len(names):
            yield row._replace(cells=row.cells + [""] * (len(names) - n))
        else:
            yield row
    if cut:
        notes.append(f"{cut}. It was left out.")
