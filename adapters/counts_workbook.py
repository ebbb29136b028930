"""The rows of an Excel workbook. Formulas are never run: their saved values are read."""

import io
import warnings
import zipfile
from collections.abc import Collection, Iterator
from itertools import chain, islice
from typing import Any

from sbml_tpa.adapters.counts_header import Header, Record, find_header
from sbml_tpa.adapters.counts_text import SAMPLE_ROWS, missing_header
from sbml_tpa.errors import DataError

# Excel's own limit; a damaged file may claim any number.
_MOST_ROWS = 2**20


def read_workbook(
    content: bytes, wanted: Collection[str], notes: list[str], largest: int
) -> tuple[Header, Iterator[Record], str]:
    """The header and rows of the first sheet that has most `wanted` columns, and "."."""
    tables = []
    for sheet in _sheets(content, largest):
        records = _records(sheet)
        sample = list(islice(records, SAMPLE_ROWS))
        header = find_header(sample, wanted)
        if header and sample[-1][0] > header.last_row:
            tables.append((sheet.title, header, chain(sample, records)))
    if not tables:
        raise missing_header()
    title, header, rows = max(tables, key=lambda table: len(set(table[1].names) & set(wanted)))
    if len(tables) > 1:
        others = ", ".join(repr(name) for name, _, _ in tables if name != title)
        notes.append(f"Read the sheet {title!r}, and not {others}.")
    # A sheet does not store the empty cells that end a row.
    width = len(header.names)
    body = ((row, cells + [""] * (width - len(cells))) for row, cells in rows)
    return header, (record for record in body if record[0] > header.last_row), "."


def _sheets(content: bytes, largest: int) -> list[Any]:
    import openpyxl

    try:
        with zipfile.ZipFile(io.BytesIO(content)) as archive:
            unpacked = sum(member.file_size for member in archive.infolist())
        if unpacked <= largest:
            with warnings.catch_warnings(action="ignore"):  # about styles and extensions
                book = openpyxl.load_workbook(io.BytesIO(content), read_only=True, data_only=True)
            return [sheet for sheet in book.worksheets if sheet.sheet_state == "visible"]
    except Exception as error:  # openpyxl passes on whatever its parsers raise
        raise _damaged() from error
    raise DataError(
        f"The workbook unpacks to more than the limit of {largest // 2**20} MiB. Save it as CSV."
    )


def _records(sheet: Any) -> Iterator[Record]:
    sheet.reset_dimensions()  # some programs state them wrongly
    try:
        for row, values in enumerate(islice(sheet.iter_rows(values_only=True), _MOST_ROWS), 1):
            cells = [_text(value) for value in values]
            if "".join(cells).strip():
                yield row, cells
    except Exception as error:
        raise _damaged() from error


def _text(value: object) -> str:
    return "" if value is None else str(value)


def _damaged() -> DataError:
    return DataError("It is damaged, or an archive that is no .xlsx workbook. Save it as CSV.")
