"""Finding the header of a table among titles, export details and units."""

import re
import unicodedata
from collections.abc import Collection, Sequence
from dataclasses import dataclass
from typing import TypeAlias

from sbml_tpa.adapters.counts_columns import is_gap, parse_number
from sbml_tpa.errors import DataError

# A row's number in the file, from 1, and its cells.
Record: TypeAlias = tuple[int, list[str]]

_UNIT = re.compile(r"[(\[].*[)\]]|-|")
# pandas gives this name to its own row names when it reads them back.
_PANDAS_INDEX = re.compile(r"Unnamed: \d+(\.\d+)?")
_INVISIBLE = dict.fromkeys(map(ord, "\ufeff\u200b\0"))


@dataclass(frozen=True)
class Header:
    """The name of each column ("" for row names and the like), and the last row above the data."""

    names: tuple[str, ...]
    last_row: int


def clean_name(text: str) -> str:
    name = unicodedata.normalize("NFC", text).translate(_INVISIBLE).strip()
    return "" if _PANDAS_INDEX.fullmatch(name) else name


def filled_width(cells: Sequence[str]) -> int:
    """The number of cells up to the last that is not empty."""
    return max((i + 1 for i, cell in enumerate(cells) if cell.strip()), default=0)


def find_header(sample: Sequence[Record], wanted: Collection[str]) -> Header | None:
    """The header among the first non-empty rows of a table, or None if it has none.

    It is the row of text above the data that holds most `wanted` names, or else the nearest.
    """
    start = _first_data_row(sample)
    above = [i for i in range(start) if _is_text(sample[i][1], first=i == 0)]
    folded = {name.casefold() for name in wanted}
    matches = {
        i: len(folded & {clean_name(cell).casefold() for cell in sample[i][1]})
        for i in range(min(start + 1, len(sample)))
    }
    if any(matches.values()):
        index = max(matches, key=lambda i: (matches[i], i))
    elif above:
        index = _nearest_header(sample, above)
    else:
        return None
    row, cells = sample[index]
    body = sample[index + 1 :]
    if body and all(_UNIT.fullmatch(cell.strip()) for cell in body[0][1]):
        row, body = body[0][0], body[1:]
    names = tuple(clean_name(cell) for cell in cells)
    if _has_row_names(len(names), body):
        names = ("", *names)
    return Header(names, row)


def _is_text(cells: Sequence[str], first: bool) -> bool:
    has_number = any(parse_number(cell) is not None for cell in cells)
    return not has_number and (first or not all(map(is_gap, cells)))


def _first_data_row(sample: Sequence[Record]) -> int:
    """The index of the first row with numbers where the rows further down have them."""
    numbers = [
        {i for i, cell in enumerate(cells) if parse_number(cell) is not None} for _, cells in sample
    ]
    later = [columns for columns in numbers if columns]
    later = later[len(later) // 2 :]
    usual = {i for i in set().union(*later) if 2 * sum(i in row for row in later) >= len(later)}
    for index, (_, cells) in enumerate(sample):
        gaps = {i for i, cell in enumerate(cells) if is_gap(cell)}
        if numbers[index] and usual <= numbers[index] | gaps:
            return index
    return len(sample)


def _nearest_header(sample: Sequence[Record], above: Sequence[int]) -> int:
    """The last row of text, unless the row just above it is as good a header."""
    lower = above[-1]
    if lower - 1 not in above or sample[lower - 1][0] + 1 != sample[lower][0]:
        return lower
    upper_names, lower_names = ([cell.strip() for cell in sample[i][1]] for i in (lower - 1, lower))
    if all(_UNIT.fullmatch(name) for name in lower_names):
        return lower - 1
    filled = [name for name in upper_names if name]
    is_rival = len(set(filled)) == sum(map(bool, lower_names)) and not any(
        re.search(r"[\s:,;]", name) for name in filled
    )
    if is_rival:
        raise DataError(
            f"Either row {sample[lower - 1][0]} or row {sample[lower][0]} may be the header, as "
            f"both hold text ({filled[0][:40]!r}, {lower_names[0][:40]!r}). Remove the other, or "
            "name the columns with columns=."
        )
    return lower


def _has_row_names(width: int, body: Sequence[Record]) -> bool:
    """Whether each row starts with a name that the header has no cell for, as R writes them."""
    if not body or any(len(cells) != width + 1 for _, cells in body[: max(1, len(body) - 1)]):
        return False
    if not any(cells[-1].strip() for _, cells in body):
        return False
    labels = [cells[0].strip() for _, cells in body]
    numbers = [number for label in labels if (number := parse_number(label)) is not None]
    return len(set(labels)) == len(labels) and (not numbers or numbers == sorted(numbers))
