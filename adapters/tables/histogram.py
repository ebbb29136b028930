"""Histograms: counts that come with the number of cells that had each."""

import re
from collections.abc import Mapping

import numpy as np

from sbml_tpa.adapters.tables.numbers import are_consecutive
from sbml_tpa.arrays import Floats
from sbml_tpa.errors import DataError

# As many numbers as the largest file can hold.
MOST_ENTRIES = 2**27

_FREQUENCY = re.compile(
    r"((n|no|num|number|count|fraction|percent|#|%)[\W_]*(of)?[\W_]*)?cells|cell[\W_]*counts?"
    r"|freq(uency|uencies)?|occurrences|häufigkeit",
    re.I,
)
# These may also be what the molecules in each cell are called.
_PERHAPS_FREQUENCY = re.compile(
    r"n|counts?|number|weight|fraction|proportion|percent(age)?|%|prob(ability)?|density", re.I
)
# So many successive counts from zero or one, or twice as many from anywhere, are no accident.
_FEWEST_BINS = 5


def expanded(columns: Mapping[str, Floats], frequency: str) -> dict[str, Floats]:
    """The other columns, with each row as often as the column `frequency` says."""
    repeats = np.nan_to_num(columns[frequency])
    if not 0 < repeats.sum() * (len(columns) - 1) <= MOST_ENTRIES:
        raise DataError(
            f"The column {frequency!r} adds up to {repeats.sum():,.0f} cells. There must be a "
            f"column of counts beside it, and from 1 to {MOST_ENTRIES:,} counts in all."
        )
    return {k: np.repeat(x, repeats.astype(int)) for k, x in columns.items() if k != frequency}


def histogram_doubt(
    counts: Mapping[str, Floats], others: Mapping[str, Floats], are_species: bool = True
) -> str | None:
    """A warning if one of the `others` looks like the number of cells with each row's `counts`.

    Both are the first rows of a table. Unless the counts `are_species`, one may be an id.
    """
    if not counts or not others:
        return None
    table = np.column_stack(list(counts.values()))
    if len(table) < 2:
        return None
    are_distinct = len(np.unique(table, axis=0)) == len(table)
    are_bins = any(
        len(x) >= _FEWEST_BINS * (1 if x[0] <= 1 else 2) and are_consecutive(x.tolist())
        for x in table.T
    )
    usable = [name for name, x in others.items() if (x >= 0).all() and (np.diff(x) != 1).any()]
    named = [name for name in usable if _FREQUENCY.fullmatch(name)]
    if are_species and (np.ptp(table, axis=0) < 1.5 * len(table)).any():
        named += [name for name in usable if _PERHAPS_FREQUENCY.fullmatch(name)]
    suspects = named * (are_distinct or are_bins) or usable[::-1] * (are_bins and are_species)
    if not suspects:
        return None
    return (
        f"This looks like a histogram, in which {suspects[0]!r} is the number of cells with each "
        f"count, but every row is read as one cell. If so, use read_counts(path, "
        f"frequency={suspects[0]!r}), or --frequency on the command line."
    )


def is_like_histogram(keys: Floats, values: Floats) -> bool:
    """Whether {key: value} is {count: cells} rather than {row: count}.

    A histogram falls towards its end and changes gradually, or else ends in scattered single cells.
    """
    order = np.argsort(keys)
    keys, values = keys[order], values[order]
    if len(keys) < 2 or (keys % 1 != 0).any() or keys[0] < 0 or not (values >= 0).all():
        return False
    falls = values[-1] < values.max() * (1 if (np.diff(values) < 0).all() else 0.5)
    steps = np.diff(values)
    has_one_peak = abs(steps).sum() + values[0] + values[-1] <= 2.5 * values.max()
    # Neighbours among independent cells differ by twice the variance, in the mean square.
    is_smooth = len(values) >= 10 and np.mean(steps**2) < np.var(values)
    is_scattered = keys[-1] - keys[-2] > 1 and values.min() == values[-1] == values[-2] == 1
    return bool((falls and (has_one_peak or is_smooth)) or is_scattered)
