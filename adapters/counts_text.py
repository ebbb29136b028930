"""The rows of a delimited text file: its encoding, line ends, comments and delimiter."""

import codecs
import csv
import io
import re
from collections.abc import Collection, Iterator
from itertools import chain, islice

from sbml_tpa.adapters.counts_columns import parse_number
from sbml_tpa.adapters.counts_header import Header, Record, filled_width, find_header
from sbml_tpa.errors import DataError

# Rows enough to get past any title and to see what the data look like.
SAMPLE_ROWS = 200
# A table of every gene in a genome has shorter lines than this.
LONGEST_LINE = 2**20

# UTF-32 comes first, as its little-endian mark begins with that of UTF-16.
_MARKS = (
    (codecs.BOM_UTF32_LE, "utf-32"),
    (codecs.BOM_UTF32_BE, "utf-32"),
    (codecs.BOM_UTF16_LE, "utf-16"),
    (codecs.BOM_UTF16_BE, "utf-16"),
    (codecs.BOM_UTF8, "utf-8-sig"),
)
# All of these write digits and delimiters as ASCII does, so a wrong choice can spoil only names.
_CODE_PAGES = ("cp1252", "cp1250", "cp1251", "cp1253", "mac_roman", "gbk", "cp932", "cp949")
_DELIMITERS = ("\t", ";", ",", " ")
_NO_DELIMITER = "\x1f"
# A comment, a code fence or Excel's hint; but #N/A, #DIV/0! and #### are cells.
_COMMENT = re.compile(r"\s*(#(?!N/A|[A-Z/0]+[!?]|#+\s*([,;\t]|$))|```|\"?sep=.\"?$)")
_END = "\x1e"


def read_text(
    content: bytes, wanted: Collection[str], notes: list[str]
) -> tuple[Header, Iterator[Record], str]:
    """The header, the rows below it, and the decimal mark that goes with the delimiter."""
    encoding = _encoding(content, wanted)
    delimiter, header = _layout(content, encoding, wanted)
    if encoding in _CODE_PAGES:
        guessed = [name for name in header.names if not name.isascii()]
        if guessed and not wanted:
            notes.append(
                f"The file is not Unicode, so {guessed[0]!r} is its reading in {encoding}."
            )
    records = _records(_lines(content, encoding), delimiter)
    body = (record for record in records if record[0] > header.last_row)
    return header, body, "," if delimiter == ";" else "."


def _encoding(content: bytes, wanted: Collection[str]) -> str:
    for mark, encoding in _MARKS:
        if content.startswith(mark):
            return encoding
    start = content[:400]
    for encoding, high_bytes in (("utf-16-le", start[1::2]), ("utf-16-be", start[::2])):
        if 2 * high_bytes.count(0) > len(high_bytes):
            return encoding
    try:
        content.decode("utf-8")
    except UnicodeDecodeError:
        top = content[:LONGEST_LINE]
        return max(
            (*_CODE_PAGES, "utf-8"),
            key=lambda page: sum(map(top.decode(page, "replace").__contains__, wanted)),
        )
    return "utf-8"


def _lines(content: bytes, encoding: str) -> Iterator[str]:
    stream = io.TextIOWrapper(io.BytesIO(content), encoding, errors="replace")
    for row, line in enumerate(iter(lambda: stream.readline(LONGEST_LINE), ""), 1):
        if len(line) == LONGEST_LINE:
            raise DataError(f"Row {row} is over {LONGEST_LINE:,} characters long: is this a table?")
        yield line


def _records(lines: Iterator[str], delimiter: str) -> Iterator[Record]:
    """The rows that hold anything. A row cut inside quotes comes back one cell short."""
    text = ("" if _COMMENT.match(line) else line for line in lines)
    if delimiter == " ":
        text = (line.strip() for line in text)
    reader = csv.reader(chain(text, [_END]), delimiter=delimiter, skipinitialspace=True)
    row = 1
    try:
        for cells in reader:
            if cells and cells[-1].endswith(_END):
                if reader.line_num > row + 1:
                    raise csv.Error
                if cells != [_END]:
                    yield row, cells[:-1]
            elif "".join(cells).strip(" \t\0\x1a\xa0"):
                yield row, cells
            row = reader.line_num + 1
    except csv.Error:
        raise DataError(f"Row {row} opens a quotation mark that is never closed.") from None


def _layout(content: bytes, encoding: str, wanted: Collection[str]) -> tuple[str, Header]:
    """The delimiter that splits the header too and leaves the most numbers, and that header."""
    layouts, errors = [], {}
    for delimiter in (*_DELIMITERS, _NO_DELIMITER):
        try:
            sample = list(islice(_records(_lines(content, encoding), delimiter), SAMPLE_ROWS))
            header = find_header(sample, wanted) or _header_in_comment(
                _lines(content, encoding), sample, delimiter
            )
        except DataError as error:
            errors[delimiter] = error
            continue
        if header is None or (len(header.names) > 1) == (delimiter == _NO_DELIMITER):
            continue
        # Under a lone name, 1,5 is one number: R would have put a row name in quotes.
        is_decimal = (
            delimiter == ","
            and len(header.names) == 2
            and (header.last_row, list(header.names[1:])) in sample
        )
        if not is_decimal or b'"' in content[:LONGEST_LINE]:
            layouts.append((_score(header, sample, delimiter), delimiter, header))
    if not layouts:
        raise next(iter(errors.values()), missing_header())
    _, delimiter, header = max(layouts, key=lambda layout: layout[0])
    for other, failure in errors.items():
        # The rows could be read only by ignoring what looks like their delimiter.
        if len(header.names) == 1 and other != " " and other in header.names[0]:
            raise failure
    return delimiter, header


def missing_header() -> DataError:
    return DataError("No header was found. Put a row of column names above the counts.")


def _score(header: Header, sample: list[Record], delimiter: str) -> tuple[bool, int, int]:
    """Whether the rows give numbers, how plainly they split, and how many digits they give."""
    body = [cells for row, cells in sample if row > header.last_row]
    digits = sum(
        len(cell.strip()) for cells in body for cell in cells if parse_number(cell) is not None
    )
    n_split = sum(len(cells) > 1 for cells in body)
    if delimiter == _NO_DELIMITER:
        return digits > 0, 1, digits
    if delimiter == " ":  # also found inside names, and beside other delimiters
        return digits > 0, 2 * (2 * n_split > len(body)), digits
    return digits > 0, 3 * (n_split > 0 or not body), digits


def _header_in_comment(lines: Iterator[str], sample: list[Record], delimiter: str) -> Header | None:
    """Names in the comment just above the data, as `numpy.savetxt` writes them."""
    if not sample or sample[0][0] == 1:
        return None
    row, cells = sample[0]
    line = next(islice(lines, row - 2, None)).strip()
    names = tuple(name.strip() for name in next(csv.reader([line[1:]], delimiter=delimiter), []))
    names = names[1:] if delimiter == " " and names[:1] == ("",) else names
    are_names = line.startswith("#") and not any(" " in name for name in names)
    fits = filled_width(names) == filled_width(cells)
    return Header(names, row - 1) if are_names and fits else None
