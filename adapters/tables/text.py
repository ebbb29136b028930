"""The rows of a delimited text file: its encoding, line ends, comments and delimiter."""

import codecs
import csv
import io
import re
from collections import deque
from collections.abc import Collection, Iterator

from sbml_tpa.adapters.tables.header import find_header, missing_header
from sbml_tpa.adapters.tables.numbers import is_number
from sbml_tpa.adapters.tables.table import SAMPLE_COLUMNS, SAMPLE_ROWS, Header, Row
from sbml_tpa.errors import DataError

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
# #N/A, #DIV/0! and #### are entries.
_COMMENT = re.compile(r"\s*#(?!N/A|[A-Z/0]+[!?]|#+\s*([,;\t]|$))")
# A code fence, or Excel's hint.
_NO_ROW = re.compile(r"\s*(```|\"?sep=.\"?$)")
_END = "\x1e"


def read_text(
    content: bytes, wanted: Collection[str], notes: list[str]
) -> tuple[Header, Iterator[Row], str]:
    """The header, the rows below it, and the decimal mark that goes with the delimiter."""
    encoding = _encoding(content, wanted)
    delimiter, header = _layout(content, encoding, wanted)
    if encoding in _CODE_PAGES:
        guessed = [name for name in header.names if not name.isascii()]
        if guessed and not wanted:
            notes.append(
                f"The file is not Unicode, so {guessed[0]!r} is its reading in {encoding}."
            )
    rows = _rows(_lines(content, encoding), delimiter)
    body = (row for row in rows if row.number > header.last_row)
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
        yield line.removeprefix("\ufeff")  # each of several joined files has its own mark


def _rows(lines: Iterator[str], delimiter: str) -> Iterator[Row]:
    """The rows that hold anything. A row cut inside quotes comes back one cell short."""
    pending: list[str] = []  # the lines of the row that is being read

    def feed() -> Iterator[str]:
        for line in lines:
            if delimiter == " ":  # MATLAB marks a comment with %
                line = re.sub(r"^% ", "# ", line.strip())
            pending.append(line)
            # A comment may open a quotation mark, so it is kept from the reader.
            is_aside = len(pending) == 1 and (_COMMENT.match(line) or _NO_ROW.match(line))
            yield "" if is_aside else line
        yield _END

    reader = csv.reader(feed(), delimiter=delimiter, skipinitialspace=True)
    number = 1
    try:
        for cells in reader:
            if cells and cells[-1].endswith(_END):
                if reader.line_num > number + 1:
                    raise csv.Error
                if cells != [_END]:
                    yield Row(number, cells[:-1])
            elif "".join(cells).strip(" \t\0\x1a\xa0"):
                yield Row(number, cells, False, pending[0].startswith('"'))
            elif _COMMENT.match(pending[0]):
                yield Row(number, _comment_cells(pending[0], delimiter), True)
            number = reader.line_num + 1
            pending.clear()
    except csv.Error:
        raise DataError(f"Row {number} opens a quotation mark that is never closed.") from None


def _comment_cells(line: str, delimiter: str) -> list[str]:
    try:
        return next(csv.reader([line.rstrip("\n")], delimiter=delimiter, skipinitialspace=True))
    except csv.Error:  # longer than any entry may be
        return [line]


def _layout(content: bytes, encoding: str, wanted: Collection[str]) -> tuple[str, Header]:
    """The delimiter that splits the header too and leaves the most numbers, and that header."""
    layouts, errors = [], {}
    for delimiter in (*_DELIMITERS, _NO_DELIMITER):
        try:
            sample = _sample(_rows(_lines(content, encoding), delimiter))
            header = find_header(sample, wanted)
        except DataError as error:
            errors[delimiter] = error
            continue
        if not (header and header.names) or (len(header.names) > 1) == (delimiter == _NO_DELIMITER):
            continue
        body = [row for row in sample if row.number > header.last_row and not row.commented]
        # Under a lone name, 1,5 is one number: R would have put a row name in quotes.
        is_lone = len(header.names) == 2 and len(header.rows[-1].cells) == 1
        if not (delimiter == "," and is_lone) or any(row.quoted for row in sample):
            layouts.append((_score(body, delimiter), delimiter, header))
    if not layouts:
        raise next(iter(errors.values()), missing_header())
    _, delimiter, header = max(layouts, key=lambda layout: layout[0])
    for other, failure in errors.items():
        # The rows could be read only by ignoring what looks like their delimiter.
        if len(header.names) == 1 and other != " " and other in header.names[0]:
            raise failure
    # Unsplit, a row of numbers passes for a name.
    label, *entries = re.split(r"[\s,;]+", header.names[0])
    is_row = len(entries) > (not is_number(label)) and all(map(is_number, entries))
    if len(header.names) == 1 and is_row:
        raise missing_header()
    return delimiter, header


def _sample(rows: Iterator[Row]) -> list[Row]:
    """The first rows, and of the comments among them the last, which are nearest to the data."""
    comments: deque[Row] = deque(maxlen=SAMPLE_ROWS)
    others: list[Row] = []
    for row in rows:
        if not row.commented:
            others.append(row)
        elif len(others) < 2 or len(comments) < SAMPLE_ROWS:
            comments.append(row)
        if len(others) == SAMPLE_ROWS:
            break
    return sorted([*comments, *others])


def _score(body: list[Row], delimiter: str) -> tuple[bool, int, int]:
    """Whether the rows give numbers, how plainly they split, and how many digits they give."""
    entries = (cell for row in body for cell in row.cells[:SAMPLE_COLUMNS])
    digits = sum(len(cell.strip()) for cell in entries if is_number(cell))
    n_split = sum(len(row.cells) > 1 for row in body)
    if delimiter == _NO_DELIMITER:
        return digits > 0, 1, digits
    if delimiter == " ":  # also found inside names, and beside other delimiters
        return digits > 0, 2 * (2 * n_split > len(body)), digits
    return digits > 0, 3 * (n_split > 0 or not body), digits
