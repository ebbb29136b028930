"""What the stages hand to each other: rows of text, a header, and a table of both."""

import re
import unicodedata
from collections.abc import Iterable, Iterator, Sequence
from dataclasses import dataclass
from itertools import chain, islice
from typing import NamedTuple

# Rows enough to get past any title, and columns enough to see what the data look like.
SAMPLE_ROWS = 200
SAMPLE_COLUMNS = 256

# What a column of the names of cells, or of genes, is called.
CELL_HEADING = re.compile(r"(cell|barcode|well|roi|object|nucleus)s?[\W_]*(id|name|no)?", re.I)
GENE_HEADING = re.compile(
    r"(gene|symbol|feature|probe|target|transcript|species)s?[\W_]*(id|name|symbol)?", re.I
)

# pandas gives this name to its own row names when it reads them back.
_PANDAS_INDEX = re.compile(r"Unnamed: \d+(\.\d+)?")
_INVISIBLE = dict.fromkeys(map(ord, "\ufeff\u200b\0"))


class Row(NamedTuple):
    """`number` counts from 1, as an editor does. The flags say how the line begins."""

    number: int
    cells: list[str]
    commented: bool = False
    quoted: bool = False


@dataclass(frozen=True)
class Header:
    """The name of each column ("" for row names and the like), and the rows down to the last."""

    names: tuple[str, ...]
    rows: Sequence[Row]
    notes: tuple[str, ...] = ()

    @property
    def last_row(self) -> int:
        return self.rows[-1].number


class Table:
    """Rows with an entry for every name. They can be read once, and `sample` is the first few.

    `decimal` is the mark that the kind of file suggests. `axes` are the words for the file's own
    directions, in which a message gives the place of an entry.
    """

    def __init__(
        self,
        names: Sequence[str],
        rows: Iterator[Row],
        decimal: str,
        axes: tuple[str, str] = ("row", "column"),
    ) -> None:
        self.names, self.decimal, self.axes = tuple(names), decimal, axes
        self.sample = list(islice(rows, SAMPLE_ROWS))
        self.rows = chain(self.sample, rows)

    def sampled(self, column: int) -> list[str]:
        return [row.cells[column].strip() for row in self.sample]


def clean_name(text: str) -> str:
    name = unicodedata.normalize("NFC", text).translate(_INVISIBLE).strip()
    return "" if _PANDAS_INDEX.fullmatch(name) else name


def filled_width(cells: Sequence[str]) -> int:
    """The number of cells up to the last that is not empty."""
    return next((i for i in range(len(cells), 0, -1) if cells[i - 1].strip()), 0)


def uncommented(row: Row) -> list[str]:
    """The cells of a comment, without its mark."""
    first = row.cells[0].lstrip("# \t")
    return [first, *row.cells[1:]] if first else row.cells[1:]


def quoted_names(names: Iterable[str]) -> str:
    shown = [repr(name[:40]) for name in islice(filter(None, names), 21)]
    return ", ".join(shown[:20]) + (" and more" if len(shown) > 20 else "")


def row_numbers(numbers: Sequence[int], word: str = "row") -> str:
    """'Row 4', or 'Rows 4, 9, 14 and 20 more'."""
    more = f" and {len(numbers) - 5:,} more" if len(numbers) > 5 else ""
    return f"{word.title()}{'s' * (len(numbers) > 1)} {', '.join(map(str, numbers[:5]))}{more}"
