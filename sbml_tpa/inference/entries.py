"""The entries of a column as numbers, or an error that names the first that is wrong."""

from __future__ import annotations

import numpy as np

from sbml_tpa.adapters.tables.numbers import LARGEST_COUNT, count_fault, is_gap
from sbml_tpa.arrays import Flags, Floats, Integers
from sbml_tpa.axes.ranges import Range
from sbml_tpa.deferred import pd
from sbml_tpa.errors import DataError


def real_column(column: pd.Series) -> Floats:
    if column.dtype.kind in "mMc":
        raise DataError(f"The column {column.name!r} holds {column.dtype}, not real numbers.")
    if column.dtype.kind == "O":
        gaps = [isinstance(entry, str) and is_gap(entry) for entry in column]
        column = column.mask(np.array(gaps, dtype=bool))
    numbers = pd.to_numeric(column, errors="coerce").to_numpy(dtype=float, na_value=np.nan)
    refuse_entries(column, ~np.isfinite(numbers) & column.notna().to_numpy(), "is not a number")
    return numbers


def count_column(column: pd.Series) -> Integers:
    """Whole counts, with -1 for a gap."""
    numbers = real_column(column)
    refuse_entries(column, numbers < 0, "is negative")
    wrong = (numbers % 1 > 0) | (numbers > LARGEST_COUNT)
    if wrong.any():
        refuse_entries(column, wrong, str(count_fault(numbers[wrong][0])))
    return np.nan_to_num(numbers, nan=-1).astype(np.int64)


def reading_column(column: pd.Series, positive: bool) -> Floats:
    numbers = real_column(column)
    refuse_entries(
        column, positive & (numbers <= 0), "is not above zero, as LogNormal needs; use Normal"
    )
    return numbers


def condition_column(column: pd.Series, span: Range | None) -> Floats:
    numbers = real_column(column)
    refuse_entries(column, np.isnan(numbers), "is missing, but every cell needs its condition")
    if span is not None:
        refuse_entries(
            column,
            (numbers < span.low) | (numbers > span.high),
            f"is outside the solution's range, {span.low:g} to {span.high:g}; widen it in vary=",
        )
    return numbers


def time_column(column: pd.Series, span: Range | None) -> Floats:
    numbers = condition_column(column, span)
    refuse_entries(column, (numbers < 0) & (span is None), "is before the time course begins, at 0")
    return numbers


def refuse_entries(column: pd.Series, wrong: Flags, reason: str) -> None:
    if wrong.any():
        first = int(np.argmax(wrong))
        raise DataError(
            f"In the data, row {column.index[first]}, column {column.name!r}: "
            f"{str(column.iloc[first])[:40]} {reason}."
        )
