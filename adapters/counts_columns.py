"""The numbers in one column of a file of counts, however they are spelled."""

import math
import re
import unicodedata
from collections.abc import Sequence
from dataclasses import dataclass, field

import numpy as np

from sbml_tpa.arrays import Floats

# What R, pandas, spreadsheets and people write for a value that was not measured.
GAPS = frozenset({"", "na", "n/a", "#n/a", "<na>", "nan", "null", "none"})
# Past this a float no longer holds every whole number.
LARGEST_COUNT = 2**53

_NUMBER = re.compile(r"[+-]?(\d+(\.\d*|,\d+)?|[.,]\d+)([eE][+-]?\d+)?", re.ASCII)
_SPACED_THOUSANDS = re.compile(r"\d{1,3}([ ']\d{3})+([.,]\d*)?", re.ASCII)
_MARKED_THOUSANDS = re.compile(r"[1-9]\d{0,2}[.,]\d{3}", re.ASCII)
# No number is longer, and the patterns above stay quick.
_LONGEST_NUMBER = 64


def is_gap(text: str) -> bool:
    return text.strip().lower() in GAPS


def parse_number(text: str) -> float | None:
    """The value of a number written with a decimal point or comma; None for anything else."""
    text = text.strip()
    if len(text) > _LONGEST_NUMBER:
        return None
    if not text.isascii():
        text = unicodedata.normalize("NFKC", text).replace("\N{MINUS SIGN}", "-")
    if _SPACED_THOUSANDS.fullmatch(text):
        text = text.replace(" ", "").replace("'", "")
    return float(text.replace(",", ".")) if _NUMBER.fullmatch(text) else None


def count_fault(value: float) -> str | None:
    """Why a number cannot be a count, apart from its sign."""
    if abs(value) > LARGEST_COUNT:
        return "is too large for a count"
    return None if value == round(value) else "is not a whole number"


@dataclass
class Column:
    """Collects a column, a block of rows at a time, up to the first cell that does not belong.

    `whole` tells counts from conditions. `decimal` is the mark that the kind of file suggests.
    `fault` and `negative` say where the first such cell is, and what it holds.
    """

    name: str
    whole: bool
    decimal: str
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

    def finish(self) -> Floats:
        """The values, with NaN for gaps. Look at `fault` afterwards."""
        values = np.concatenate([np.empty(0), *self._blocks])
        for (mark, padded), place in self._maybe_thousands.items():
            # Whoever writes 12 without decimals does not write one as 1.000.
            unlikely = mark != self.decimal or (padded and self._has_bare_integer)
            if unlikely and mark not in self._proven_decimals and not self.fault:
                self.fault = f"{place} may hold decimals or a thousands separator"
        if np.isnan(values).all() and not self.fault:
            self.fault = f"column {self.name!r} is empty"
        return values

    def _read(self, text: str, row: int) -> float:
        if is_gap(text):
            return math.nan
        value = parse_number(text)
        place = f"row {row}, column {self.name!r}: {text[:40]!r}"
        if value is None or math.isinf(value):
            self.fault = f"{place} is not a number"
            return math.nan
        if self.whole and (fault := count_fault(value)):
            hint = " (or has a thousands separator)" if _MARKED_THOUSANDS.fullmatch(text) else ""
            self.fault = f"{place} {fault}{hint}"
        if self.whole and value < 0 and not self.negative:
            self.negative = f"{place} is negative"
        self._note_spelling(text, place)
        return value

    def _note_spelling(self, text: str, place: str) -> None:
        mark = "," if "," in text else "." if "." in text else None
        if mark is None:
            self._has_bare_integer = True
        elif _MARKED_THOUSANDS.fullmatch(text):
            self._maybe_thousands.setdefault((mark, text.endswith("0")), place)
        else:
            self._proven_decimals.add(mark)
