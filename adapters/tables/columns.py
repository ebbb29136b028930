"""The columns of a table as numbers, with the place of the first entry that is none."""

import math
from collections.abc import Iterator, Sequence
from dataclasses import dataclass, field
from itertools import islice
from typing import NamedTuple

import numpy as np

from sbml_tpa.adapters.tables.numbers import MARKED_THOUSANDS, count_fault, is_gap, parse_number
from sbml_tpa.adapters.tables.summaries import Summaries
from sbml_tpa.adapters.tables.table import Row, Table
from sbml_tpa.arrays import Floats, Integers
from sbml_tpa.errors import DataError

# Entries held as text at one time.
_BLOCK_ENTRIES = 100_000


class Choice(NamedTuple):
    """A column to read under a new name. One that is not `strict` may be left out.

    A column of `labels` is read as text.
    """

    column: int
    name: str
    whole: bool = True
    strict: bool = True
    labels: bool = False


def read_columns(table: Table, chosen: Sequence[Choice], notes: list[str]) -> dict[str, Floats]:
    """The values of the cells by name, with NaN for a gap, or None among labels."""
    texts: dict[Choice, list[str | None]] = {choice: [] for choice in chosen if choice.labels}
    chosen = [choice for choice in chosen if not choice.labels]
    columns = [Column(table.names[c.column], c.whole, table.decimal, table.axes) for c in chosen]

    def read(rows: Iterator[Row]) -> Integers:
        numbers = [np.empty(0, dtype=np.int64)]
        while block := list(islice(rows, 1 + _BLOCK_ENTRIES // len(table.names))):
            places = [row.number for row in block]
            for choice, column in zip(chosen, columns, strict=True):
                column.extend([row.cells[choice.column] for row in block], places)
            for choice, labels in texts.items():
                entries = [row.cells[choice.column] for row in block]
                cleaned = {text: None if is_gap(text) else text.strip() for text in set(entries)}
                labels.extend(map(cleaned.__getitem__, entries))
            numbers.append(np.array(places))
        return np.concatenate(numbers)

    summaries = Summaries(table, asked={choice.column for choice in chosen if choice.strict})
    plain = read(summaries.plain_rows())
    values = {c.column: col.values for c, col in zip(chosen, columns, strict=True) if not col.fault}
    labelled = read(iter(summaries.cells_held(plain, values, notes)))
    order = np.argsort(np.concatenate([plain, labelled]), kind="stable")
    if not order.size:
        raise DataError("There are no rows of counts below the header. " + " ".join(notes))

    kept, left_out = {}, []
    for choice, column in zip(chosen, columns, strict=True):
        finished = column.finish()
        if column.fault and not choice.strict:
            left_out.append(column.fault)
        elif fault := column.fault or column.negative:
            raise DataError(f"In the table, {fault}. Correct it; leave a cell empty if unmeasured.")
        elif choice.name in kept:
            raise DataError(f"Two {table.axes[1]}s are both called {choice.name!r}. Rename one.")
        else:
            kept[choice.name] = finished[order]
    reasons = "; ".join(left_out[:20]) + ("; and more" if len(left_out) > 20 else "")
    if left_out and len(left_out) == sum(choice.whole for choice in chosen):
        raise DataError(f"No column holds only counts ({reasons}).")
    if left_out:
        notes.append(f"Left out the columns that do not hold only counts ({reasons}).")
    return kept | {c.name: np.array(labels, dtype=object)[order] for c, labels in texts.items()}


@dataclass
class Column:
    """Collects a column, a block of rows at a time, up to the first cell that does not belong.

    `whole` tells counts from conditions. `decimal` and `axes` are the table's.
    `fault` and `negative` say where the first such cell is, and what it holds.
    """

    name: str
    whole: bool
    decimal: str
    axes: tuple[str, str]
    fault: str | None = None
    negative: str | None = None
    _blocks: list[Floats] = field(default_factory=list)
    _has_bare_integer: bool = False
    _proven_decimals: set[str] = field(default_factory=set)
    _maybe_thousands: dict[tuple[str, bool], str] = field(default_factory=dict)

    def extend(self, cells: Sequence[str], rows: Sequence[int]) -> None:
        if self.fault:
            return
        first_row = dict(zip(reversed(cells), reversed(rows), strict=True))
        values = {}
        for text in sorted(first_row, key=first_row.__getitem__):
            values[text] = self._read(text.strip(), first_row[text])
            if self.fault:
                return
        self._blocks.append(np.fromiter(map(values.__getitem__, cells), float, len(cells)))

    @property
    def values(self) -> Floats:
        """Those so far, with NaN for gaps."""
        self._blocks = [np.concatenate([np.empty(0), *self._blocks])]
        return self._blocks[0]

    def finish(self) -> Floats:
        """All the values. Look at `fault` afterwards."""
        values = self.values
        for (mark, padded), place in self._maybe_thousands.items():
            # Whoever writes 12 without decimals does not write one as 1.000.
            unlikely = mark != self.decimal or (padded and self._has_bare_integer)
            if unlikely and mark not in self._proven_decimals and not self.fault:
                self.fault = f"{place} may hold decimals or a thousands separator"
        if np.isnan(values).all() and not self.fault:
            self.fault = f"{self.axes[1]} {self.name!r} is empty"
        return values

    def _read(self, text: str, row: int) -> float:
        if is_gap(text):
            return math.nan
        value = parse_number(text)
        place = f"{self.axes[0]} {row}, {self.axes[1]} {self.name!r}: {text[:40]!r}"
        if value is None or math.isinf(value):
            self.fault = f"{place} is not a number"
            return math.nan
        if self.whole and (fault := count_fault(value)):
            hint = " (or has a thousands separator)" if MARKED_THOUSANDS.fullmatch(text) else ""
            self.fault = f"{place} {fault}{hint}"
        if self.whole and value < 0 and not self.negative:
            self.negative = f"{place} is negative"
        self._note_spelling(text, place)
        return value

    def _note_spelling(self, text: str, place: str) -> None:
        mark = "," if "," in text else "." if "." in text else None
        if mark is None:
            self._has_bare_integer = True
        elif MARKED_THOUSANDS.fullmatch(text):
            self._maybe_thousands.setdefault((mark, text.endswith("0")), place)
        else:
            self._proven_decimals.add(mark)
