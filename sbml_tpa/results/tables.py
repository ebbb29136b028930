"""Labelled tables for the user."""

from __future__ import annotations

from collections.abc import Sequence
from typing import Any

import numpy as np

from sbml_tpa.arrays import Floats

# The largest dense array that a query builds: 400 MB, with room for a few temporaries.
MAX_CELLS = 50_000_000


def named_array(names: Sequence[str], columns: Sequence[Floats]) -> Any:
    """RoadRunner's NamedArray, the type that `r.simulate` returns."""
    from roadrunner._roadrunner import NamedArray

    table = NamedArray((len(columns[0]), len(columns)))
    table[:] = np.column_stack(columns)
    table.colnames = list(names)
    return table


def unused_name(name: str, taken: Sequence[str]) -> str:
    """A column's name, with underscores added if the model has taken it."""
    return unused_name(f"{name}_", taken) if name in taken else name
