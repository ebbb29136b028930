"""The rows of an Excel workbook. Formulas are never run: their saved values are read."""

import io
import warnings
from collections.abc import Collection, Iterator
from dataclasses import dataclass
from itertools import chain, islice
from typing import Any

from sbml_tpa.adapters.tables.header import find_header, matches, missing_header
from sbml_tpa.adapters.tables.table import SAMPLE_ROWS, Header, Row, quoted_names
from sbml_tpa.errors import DataError
from sbml_tpa.network.names import suggestion

# Excel's own limit; a damaged file may claim any number.
_MOST_ROWS = 2**20
# A sheet of means has a row for each condition or statistic, and so no more than this.
_MOST_SUMMARY_ROWS = 20


@dataclass(frozen=True)
class _Sheet:
    title: str
    header: Header
    sample: list[Row]  # the first rows below the header
    rest: Iterator[Row]


def read_workbook(
    content: bytes, wanted: Collection[str], title: str | None, notes: list[str]
) -> tuple[Header, Iterator[Row], str]:
    """The header and rows of the sheet with that title, or else of the likeliest, and "."."""
    sheets, errors = [], []
    for worksheet in _worksheets(content, title):
        rows = _rows(worksheet)
        sample = list(islice(rows, SAMPLE_ROWS))
        try:
            header = find_header(sample, wanted)
        except DataError as error:
            errors.append(error)
            continue
        if header and (body := [row for row in sample if row.number > header.last_row]):
            sheets.append(_Sheet(worksheet.title, header, body, rows))
    if not sheets:
        raise errors[0] if errors else missing_header()
    sheet = _likeliest(sheets, wanted)
    if len(sheets) > 1:
        others = quoted_names(other.title for other in sheets if other is not sheet)
        notes.append(f"Read the sheet {sheet.title!r}, and not {others}. Choose one with sheet=.")
    return sheet.header, _aligned(chain(sheet.sample, sheet.rest), len(sheet.header.names)), "."


def _likeliest(sheets: list[_Sheet], wanted: Collection[str]) -> _Sheet:
    """The first with most wanted columns, but no short summary of a longer sheet."""
    sheets = [sheet for sheet in sheets if matches(sheet.header.names, wanted)] or sheets
    short = min(max(len(sheet.sample) for sheet in sheets) // 2, _MOST_SUMMARY_ROWS)
    return max(sheets, key=lambda s: (len(s.sample) > short, matches(s.header.names, wanted)))


def _aligned(rows: Iterator[Row], width: int) -> Iterator[Row]:
    """A sheet omits the empty cells that end a row, and has no delimiter that could add any."""
    for number, cells, *_ in rows:
        beside = ["", *cells[width:]] if len(cells) > width else [""] * (width - len(cells))
        yield Row(number, cells[:width] + beside)


def _worksheets(content: bytes, title: str | None) -> list[Any]:
    import openpyxl

    try:
        with warnings.catch_warnings(action="ignore"):  # about styles and extensions
            book = openpyxl.load_workbook(io.BytesIO(content), read_only=True, data_only=True)
    except Exception as error:  # openpyxl passes on whatever its parsers raise
        raise _damaged() from error
    if title is None:
        return [sheet for sheet in book.worksheets if sheet.sheet_state == "visible"]
    titles = [sheet.title for sheet in book.worksheets]
    if not matches(titles, [title.strip()]):
        hint = suggestion(title, titles)
        raise DataError(f"There is no sheet {title!r}, only {quoted_names(titles)}.{hint}")
    return [sheet for sheet in book.worksheets if matches([sheet.title], [title.strip()])]


def _rows(sheet: Any) -> Iterator[Row]:
    sheet.reset_dimensions()  # some programs state them wrongly
    try:
        for number, values in enumerate(islice(sheet.iter_rows(values_only=True), _MOST_ROWS), 1):
            cells = [_text(value) for value in values]
            if "".join(cells).strip():
                yield Row(number, cells)
    except Exception as error:
        raise _damaged() from error


def _text(value: object) -> str:
    return "" if value is None else str(value)


def _damaged() -> DataError:
    return DataError("It is damaged, or an archive that is no .xlsx workbook. Save it as CSV.")
