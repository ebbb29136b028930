"""Rows that are no cells, but totals, means and the like of other rows.

A label only makes a row a suspect, since a medium may be called SD and a student Max. Suspects are
held back until the other rows are read. They are then judged by their place and by their numbers.
"""

import re
from collections.abc import Callable, Collection, Iterator, Mapping
from dataclasses import dataclass, field
from functools import cache, lru_cache
from itertools import islice

import numpy as np

from sbml_tpa.adapters.tables.numbers import are_consecutive, is_gap, is_number, parse_number
from sbml_tpa.adapters.tables.table import Row, Table, row_numbers
from sbml_tpa.arrays import Floats, Integers


def _variances(x: Floats) -> Floats:
    return np.var(x) * np.array([1, len(x) / max(len(x) - 1, 1)])


# Each statistic, in all its usual definitions, by the words for it.
_STATISTICS: dict[str, Callable[[Floats], float | Floats]] = {
    "total totals subtotal sum summe gesamt ergebnis somme suma totale 合计 合計": np.sum,
    "mean average avg mittelwert moyenne promedio 平均": np.mean,
    "median": np.median,
    "min minimum": np.min,
    "max maximum": np.max,
    "sd std stdev stddev deviation stabw": lambda x: np.sqrt(_variances(x)),
    "sem stderr": lambda x: np.sqrt(_variances(x) / len(x)),
    "variance var": _variances,
    "n count cells number anzahl": len,
    "cv fano se error range mode iqr quartile percentile skewness kurtosis": lambda x: np.nan,
}
_BY_WORD = {word: function for words, function in _STATISTICS.items() for word in words.split()}
# These label cells too often to count without other evidence.
_COMMON_WORDS = {"n", "count", "cells", "number", "var", "cv", "se", "error", "range", "mode"}
_DIGIT = re.compile(r"\d")
# Labels stand at either end of a row.
_FIRST_COLUMNS, _LAST_COLUMNS = 8, 4
# A label on more rows than this in succession is a category of cells.
_LONGEST_RUN = 3
_MOST_CHECKED_COLUMNS = _MOST_NOTES = 10


@dataclass
class _Label:
    """The rows with one label. `word` is the statistic that it names, if any."""

    text: str
    word: str | None
    is_plain: bool  # it can hardly mean anything else, and stands before the numbers
    replaces_number: bool
    rows: list[Row] = field(default_factory=list)
    run: int = 0


class Summaries:
    """Sorts the rows of a table. The columns that are `asked` for hold counts, never ids."""

    def __init__(self, table: Table, asked: Collection[int]) -> None:
        self._table = table
        self._labels: dict[str, _Label] = {}
        columns = range(len(table.names))
        self._ends = sorted({*columns[:_FIRST_COLUMNS], *columns[-_LAST_COLUMNS:]})
        self._numeric, self._numbering = set(), None
        for column in reversed(self._ends):
            texts = [
                text for text in table.sampled(column) if not is_gap(text) and not _statistic(text)
            ]
            numbers = [n for text in texts if (n := parse_number(text)) is not None]
            if 2 * len(numbers) > len(texts) and (table.names[column] or not column):
                self._numeric.add(column)
                if column not in asked and are_consecutive(numbers):
                    self._numbering = column
        with_digits = sum(map(_has_digit, table.sampled(0)))
        self._has_ids = 0 not in asked and len(columns) > 1 and 2 * with_digits >= len(table.sample)

    def plain_rows(self) -> Iterator[Row]:
        """The rows that are surely cells. The others are held."""
        previous, last = None, None
        for row in self._table.rows:
            label = self._label(row, previous, follows_label=last is not None)
            if label is not None:
                label = self._labels.setdefault(label.text, label)
                if label.run <= _LONGEST_RUN:
                    label.run = label.run + 1 if label is last else 1
            if label is None or _is_category(label):
                yield (previous := row)
            else:
                label.rows.append(row)
            last = label

    def cells_held(
        self, plain: Integers, values: Mapping[int, Floats], notes: list[str]
    ) -> list[Row]:
        """The held rows that are cells, given the numbers and `values` of the plain rows."""
        varying = ((i, x) for i, x in values.items() if i != self._numbering and _varies(x))
        checked = dict(islice(varying, _MOST_CHECKED_COLUMNS))
        arithmetic = _Arithmetic(plain, checked, self._labels.values())
        labels = [label for label in self._labels.values() if not _is_category(label)]
        foot = plain[-1] if plain.size else 0
        found = [label for label in labels if _is_summary(label, foot, arithmetic)]
        # A block of statistics may hold one that is not known here.
        blocks = {arithmetic.place(row) for label in found for row in label.rows}
        texts = {label.text for label in found}
        for label in labels:
            is_known = label.word or label.rows[0].number > foot
            if blocks and is_known and all(arithmetic.place(row) in blocks for row in label.rows):
                texts.add(label.text)

        n_rows = plain.size + sum(len(label.rows) for label in labels)
        remarks = (self._remark(x, x.text in texts, foot, n_rows) for x in labels)
        notes += islice(filter(None, remarks), _MOST_NOTES)
        if len(texts) > _MOST_NOTES:
            notes.append(f"In all, {len(texts):,} labels mark summaries, which are left out.")
        if not texts and plain.size > 4 and checked and all(map(_ends_in_sum, checked.values())):
            notes.append(
                f"{self._table.axes[0].title()} {foot} is the sum of all those before it, but is "
                "read as a cell. Remove it if it is a total."
            )
        cells = (label.rows for label in self._labels.values() if label.text not in texts)
        return sorted(row for rows in cells for row in rows)

    def _label(self, row: Row, previous: Row | None, follows_label: bool) -> _Label | None:
        cells = row.cells
        for column in (*self._ends, *range(len(self._table.names), len(cells))[:2]):
            text = cells[column].strip()
            is_id_or_number = text[-1:].isdigit() and " " not in text and not text[:3].isalpha()
            if not text or is_id_or_number or not (found := _statistic(text)):
                continue
            if self._continues_numbering(row, previous):
                return None
            word, is_plain = found
            is_first = not "".join(cells[:column]).strip()
            if column in self._numeric:
                # Among the counts of a cell, a word such as max or error is a bad entry.
                if column == self._numbering or (is_first and (is_plain or self._has_ids)):
                    return _Label(text, word, is_plain, True)
            elif not any(map(is_number, cells[:column])):
                return _Label(text, word, is_plain, False)
            # After a number, only arithmetic tells it from a remark on the cell.
            elif _is_sum_or_mean(word) or word == "median" or follows_label:
                has_own_number = "".join(cells[column + 1 :]).strip()
                if any(self._table.names[column:]) or not has_own_number:
                    return _Label(text, word, False, False)
        if self._has_ids and not _has_digit(cells[0]) and not (cells[0] and is_gap(cells[0])):
            return _Label(cells[0].strip(), None, False, 0 in self._numeric)
        return None

    def _continues_numbering(self, row: Row, previous: Row | None) -> bool:
        if self._numbering is None or (new := parse_number(row.cells[self._numbering])) is None:
            return False
        return previous is None or parse_number(previous.cells[self._numbering]) == new - 1

    def _remark(self, label: _Label, is_summary: bool, foot: int, n_rows: int) -> str | None:
        rows = row_numbers([row.number for row in label.rows], self._table.axes[0])
        verb = "are" if len(label.rows) > 1 else "is"
        seen = f"{rows} {verb} " + (f"labelled {label.text[:40]!r}" if label.text else "unlabelled")
        if is_summary:
            return f"{seen} and {verb} left out, as a summary of the cells."
        is_rare = len(label.rows) == 1 or _is_sum_or_mean(label.word)
        is_odd = (label.is_plain and is_rare) or (
            label.replaces_number and label.rows[0].number > foot
        )
        if is_odd and 3 * len(label.rows) < n_rows:
            return f"{seen}, but {verb} read as data. Remove whatever is no cell."
        return None


def _is_category(label: _Label) -> bool:
    return label.run > _LONGEST_RUN and not (label.word and label.replaces_number)


def _is_summary(label: _Label, foot: int, arithmetic: "_Arithmetic") -> bool:
    at_foot = label.rows[0].number > foot
    if label.word and label.replaces_number:
        # Without a number of its own, it may be the heading of one in the next row.
        return at_foot or all(any(map(is_number, row.cells)) for row in label.rows)
    return (label.is_plain and at_foot and len(label.rows) == 1) or arithmetic.confirms(label)


class _Arithmetic:
    """Checks held rows against the plain rows just above them, and against all plain rows."""

    def __init__(
        self, plain: Integers, values: Mapping[int, Floats], labels: Collection[_Label]
    ) -> None:
        self._plain, self._values = plain, values
        held = (row for x in labels if x.word and not _is_category(x) for row in x.rows)
        self._starts = np.unique([0, *map(self.place, held)])
        self._statistic = cache(self._compute)

    def place(self, row: Row) -> int:
        """How many plain rows are above a held one."""
        return int(np.searchsorted(self._plain, row.number))

    def confirms(self, label: _Label) -> bool:
        """Whether every row with the label holds its statistic, in enough of the columns."""
        at_foot = len(self._plain) > 1 and label.rows[-1].number > self._plain[-1]
        # A cell may well be the largest of its neighbours, so such a match counts only at the foot.
        is_compound = label.word and " " in label.text
        if not (at_foot or is_compound or _is_sum_or_mean(label.word)) and label.text:
            return False
        columns = [c for c in self._values if any(parse_number(r.cells[c]) for r in label.rows)]
        if label.word:  # a subtotal may repeat the dose of its cells
            agreeing = sum(self._holds(label, label.word, column) for column in columns)
            return 2 * agreeing >= len(columns) > 0
        words = ["sum", "mean"] if at_foot and len(self._plain) > 2 else ["sum"] * (not label.text)
        return any(columns and all(self._holds(label, w, c) for c in columns) for w in words)

    def _holds(self, label: _Label, word: str, column: int) -> bool:
        last = -1
        for row in label.rows:
            end, text = self.place(row), row.cells[column].strip()
            if (value := parse_number(text)) is None or end == last:
                return False
            group = max(int(np.searchsorted(self._starts, end)) - 1, 0)
            start = max(last, int(self._starts[group]))
            fewest = 1 if _is_sum_or_mean(label.word) else 2
            blocks = [(start, end)] * (end - start >= fewest) + [(0, len(self._plain))]
            # A sheet saves the digits that it shows.
            decimals = len(re.split(r"[.,]", text + ".")[1])
            slack = 0.51 * 10.0 ** -min(decimals, 6) if label.word or decimals else 0
            expected = np.hstack([self._statistic(word, column, *block) for block in blocks])
            if not (abs(expected - value) <= slack).any():
                return False
            last = end
        return True

    def _compute(self, word: str, column: int, start: int, end: int) -> float | Floats:
        x = self._values[column][start:end]
        x = x[~np.isnan(x)]
        return _BY_WORD[word](x) if x.size else np.nan


@lru_cache(maxsize=1024)
def _statistic(text: str) -> tuple[str, bool] | None:
    """The statistic that a label names, and whether it can hardly mean anything else."""
    if re.fullmatch(r"\d+ ?%", text):
        return "percentile", False
    if is_gap(text):
        return None
    words = re.findall(r"[^\W_]+", text[:80].casefold().replace(".", ""))
    known = [word for word in words if word in _BY_WORD]
    if not known or (words[-1] == "min" and len(words) > 1):  # minutes
        return None
    word = known[0]
    is_alone = set(words) <= {word, "standard", "dev"}
    return word, word not in _COMMON_WORDS and (is_alone or _is_sum_or_mean(word))


def _is_sum_or_mean(word: str | None) -> bool:
    return _BY_WORD.get(word or "") in (np.sum, np.mean)


def _has_digit(text: str) -> bool:
    return _DIGIT.search(text) is not None


def _varies(x: Floats) -> bool:
    return bool(x.size) and np.fmax.reduce(x) > np.fmin.reduce(x)


def _ends_in_sum(x: Floats) -> bool:
    return bool(np.count_nonzero(x[:-1] > 0) > 3 and np.nansum(x[:-1]) == x[-1])
