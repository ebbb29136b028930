"""Finding the header of a table among titles, export details, comments and units."""

import re
from collections import Counter
from collections.abc import Collection, Sequence
from itertools import zip_longest

from sbml_tpa.adapters.tables.numbers import is_gap, is_number, parse_number
from sbml_tpa.adapters.tables.table import (
    CELL_HEADING,
    GENE_HEADING,
    SAMPLE_COLUMNS,
    Header,
    Row,
    clean_name,
    filled_width,
    uncommented,
)
from sbml_tpa.errors import DataError

_UNIT = re.compile(r"[(\[].*[)\]]|-|")
_MOST_DETAILS = 20


def find_header(sample: Sequence[Row], wanted: Collection[str]) -> Header | None:
    """The header among the first rows of a table, or None if it has none.

    The data begin at the first row that has numbers where the later rows have them. The names are
    in a row above it, or else in a comment above it, or else they are those numbers.
    """
    rows = [row for row in sample if not row.commented]
    start, numeric = _data_start(rows)
    if start < len(rows) and not _comment_line(sample, rows[start], wanted):
        start = _past_details(rows, start, numeric)
    above = [row for i, row in enumerate(rows[:start]) if not i or not all(map(is_gap, row.cells))]
    line = _best_line(above, numeric, wanted)
    # A title has far fewer entries than the table has columns.
    if start < len(rows) and (line is None or 2 * (_covered(line, numeric) + 1) <= len(numeric)):
        line = (
            _comment_line(sample, rows[start], wanted) or _numeric_line(rows[start], wanted) or line
        )
    if line is None:
        return None

    names, last, notes = _names(line, above, wanted)
    body = [row for row in rows if row.number > last and row.cells != line.cells]
    if body and _is_units(body[0]):
        last, body = body[0].number, body[1:]
    if _has_row_names(len(names), body):
        names = ["", *names]
        if not _are_surely_row_names(body):
            notes.append(
                f"The rows have one more entry than the header in row {line.number}, so the first "
                "is read as a row name, as in R. If it is not, name every column."
            )
    return Header(tuple(names), [row for row in sample if row.number <= last], tuple(notes))


def matches(names: Sequence[str], wanted: Collection[str]) -> int:
    """How many of the wanted names are among `names`."""
    return len({name.casefold() for name in wanted} & {clean_name(n).casefold() for n in names})


def missing_header() -> DataError:
    return DataError(
        "No header was found. Put a row of column names above the counts. If the names are "
        "numbers, give them in columns=."
    )


def _data_start(rows: Sequence[Row]) -> tuple[int, set[int]]:
    """The index of the first row of data, and the columns that usually hold numbers."""
    numbers = [
        {i for i, cell in enumerate(row.cells[:SAMPLE_COLUMNS]) if is_number(cell)} for row in rows
    ]
    later = [columns for columns in numbers if columns]
    later = later[len(later) // 2 :]
    times = Counter(i for columns in later for i in columns)
    usual = {i for i, n in times.items() if 2 * n >= len(later)}
    for index, row in enumerate(rows):
        others = usual - numbers[index]
        if numbers[index] and all(i < len(row.cells) and is_gap(row.cells[i]) for i in others):
            return index, usual
    return len(rows), usual


def _past_details(rows: Sequence[Row], start: int, numeric: Collection[int]) -> int:
    """A detail such as 'Exported, 2024' looks like data, but the first row of names is below it."""
    for index, row in enumerate(rows[:-1]):
        is_full = _covered(row, numeric) == len(numeric) and _n_filled(row) > 1
        is_text = not any(map(is_number, row.cells)) and sum(map(_is_word, row.cells)) > 1
        if is_full and is_text:
            return max(start, index + 1)
        if index >= start + _MOST_DETAILS or (index >= start and not any(map(_is_word, row.cells))):
            break
    return start


def _covered(row: Row, numeric: Collection[int]) -> int:
    """How many columns of numbers a row has a name for."""
    return sum(i < len(row.cells) and bool(row.cells[i].strip()) for i in numeric)


def _best_line(
    above: Sequence[Row], numeric: Collection[int], wanted: Collection[str]
) -> Row | None:
    """The row with most wanted names, or else the last of text, or a fuller one below that."""
    if any(matches(row.cells, wanted) for row in above):
        return max(reversed(above), key=lambda row: matches(row.cells, wanted))
    texts = [i for i, row in enumerate(above) if not any(map(is_number, row.cells))]
    if not texts:
        return max(above, key=lambda row: _covered(row, numeric), default=None)
    text, *mixed = above[texts[-1] :]
    # One column may lack a name, as it holds the names of the rows.
    fuller = [row for row in mixed if _n_filled(row) > _n_filled(text) + (_n_filled(text) > 1)]
    named = [row for row in fuller if sum(map(_is_word, row.cells)) >= _n_filled(text)]
    return named[0] if named else text


def _n_filled(row: Row) -> int:
    return sum(bool(cell.strip()) for cell in row.cells)


def _is_word(cell: str) -> bool:
    return not is_gap(cell) and not is_number(cell)


def _comment_line(sample: Sequence[Row], data: Row, wanted: Collection[str]) -> Row | None:
    """Names in a comment above the data, as NumPy and BioNetGen write them."""
    comments = [Row(r.number, uncommented(r)) for r in sample if r.commented]
    # A lone # may head the column of row numbers.
    comments += [Row(r.number, ["", *r.cells[1:]]) for r in sample if r.cells[:1] == ["#"]]
    fitting = [
        row
        for row in sorted(comments)
        if row.number < data.number
        and filled_width(data.cells) <= filled_width(row.cells) <= len(data.cells)
        and any(cell.strip()[:1].isalpha() or "_" in cell for cell in row.cells)
    ]
    if any(matches(row.cells, wanted) for row in fitting):
        return max(reversed(fitting), key=lambda row: matches(row.cells, wanted))
    is_prose = fitting and any(" " in cell.strip() for cell in fitting[-1].cells)
    return fitting[-1] if fitting and not is_prose else None


def _numeric_line(row: Row, wanted: Collection[str]) -> Row | None:
    """A first row of numbers, if they are asked for by name or stand beside a heading."""
    corner, *rest = (clean_name(cell) for cell in row.cells)
    is_heading = not corner or CELL_HEADING.fullmatch(corner) or GENE_HEADING.fullmatch(corner)
    distinct = len(set(rest)) == len(rest) > 1
    asked = matches([cell for cell in row.cells if is_number(cell)], wanted)
    return row if asked or (is_heading and distinct) else None


def _names(
    line: Row, above: Sequence[Row], wanted: Collection[str]
) -> tuple[list[str], int, list[str]]:
    """The names, the number of the header's last row, and notes, as it may have two rows."""
    texts = {row.number: row for row in above if not any(map(is_number, row.cells))}
    names = [clean_name(cell) for cell in line.cells]
    if (lower := texts.get(line.number + 1)) and len(names) > 1 and not _is_units(lower):
        joined = _joined(line, lower)
        if matches(joined, wanted) >= matches(names, wanted):
            return joined, lower.number, []
        note = f"Row {lower.number} holds no numbers, and is read as part of the header."
        return names, lower.number, [note]
    if (upper := texts.get(line.number - 1)) is None:
        return names, line.number, []
    if _is_units(line) and not matches(names, wanted):
        return [clean_name(cell) for cell in upper.cells], line.number, []
    joined = _joined(upper, line)
    if _distinct(joined, wanted) > _distinct(names, wanted):
        return joined, line.number, []
    if _is_rival(upper, line) and not matches(names, wanted):
        raise DataError(
            f"Either row {upper.number} or row {line.number} may be the header, as both hold text "
            f"({''.join(upper.cells[:1])[:40]!r}, {names[0][:40]!r}). Remove the other, or name "
            "the columns with columns=."
        )
    return names, line.number, []


def _joined(upper: Row, lower: Row) -> list[str]:
    """Names such as Cells_Area. An upper name reaches to the next, as a merged cell does."""
    pairs = list(zip_longest(*(map(clean_name, r.cells) for r in (upper, lower)), fillvalue=""))
    names, group = [], ""
    for top, name in pairs:
        group = top or group
        names.append(f"{group}_{name}" if group and name else name or top)
    return names


def _distinct(names: Sequence[str], wanted: Collection[str]) -> tuple[int, bool]:
    """How many wanted names are there just once, and whether every name is."""
    times = Counter(filter(None, names))
    once = [name for name, n in times.items() if n == 1]
    return matches(once, wanted), len(once) == len(times)


def _is_rival(upper: Row, lower: Row) -> bool:
    """Whether the upper row would be as good a header."""
    filled = [name for cell in upper.cells if (name := cell.strip())]
    return len(set(filled)) == _n_filled(lower) and not any(
        re.search(r"[\s:,;]", name) for name in filled
    )


def _is_units(row: Row) -> bool:
    cells = [cell.strip() for cell in row.cells]
    return all(map(_UNIT.fullmatch, cells)) and cells != ["-"]


def _has_row_names(width: int, body: Sequence[Row]) -> bool:
    """Whether each row starts with a name that the header has no cell for, as R writes them."""
    if not body or any(len(row.cells) != width + 1 for row in body[: max(1, len(body) - 1)]):
        return False
    body = [row for row in body if row.cells]
    labels = [row.cells[0].strip() for row in body]
    are_labels = len(set(labels)) == len(labels) or all(row.quoted for row in body)
    return are_labels and any(row.cells[-1].strip() for row in body)


def _are_surely_row_names(body: Sequence[Row]) -> bool:
    """Whether the first entries are text, or row numbers: quoted, in order, or all of 1 to n."""
    numbers = [n for row in body if (n := parse_number("".join(row.cells[:1]))) is not None]
    in_order = sorted(numbers)
    return body[0].quoted or numbers == in_order or in_order == list(range(1, len(numbers) + 1))
