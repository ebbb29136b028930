"""Numbers and gaps, however they are spelled."""

import re
import unicodedata
from collections.abc import Sequence
from itertools import pairwise

# What R, pandas, spreadsheets and people write for a value that was not measured.
GAPS = frozenset(
    {"", "na", "n/a", "n.a.", "#n/a", "<na>", "nan", "null", "none", "nd", "n/d", "n.d.", "n.d"}
    | {"missing", "<missing>", "-", "--", "---", "\N{EN DASH}", "\N{EM DASH}", "?", "."}
)
# Past this a float no longer holds every whole number.
LARGEST_COUNT = 2**53

_NUMBER = re.compile(r"[+-]?(\d+(\.\d*|,\d+)?|[.,]\d+)([eE][+-]?\d+)?", re.ASCII)
_SPACED_THOUSANDS = re.compile(r"\d{1,3}([ ']\d{3})+([.,]\d*)?", re.ASCII)
MARKED_THOUSANDS = re.compile(r"[1-9]\d{0,2}[.,]\d{3}", re.ASCII)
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


def is_number(text: str) -> bool:
    return parse_number(text) is not None


def are_consecutive(values: Sequence[float]) -> bool:
    """Whether most values are one more than the last, as the numbers of cells or of bins are."""
    return 2 * sum(b == a + 1 for a, b in pairwise(values)) > max(len(values) - 1, 0)


def count_fault(value: float) -> str | None:
    """Why a number cannot be a count, apart from its sign."""
    if abs(value) > LARGEST_COUNT:
        return "is too large for a count"
    return None if value == round(value) else "is not a whole number"
