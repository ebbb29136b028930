"""Labelled tables for the user."""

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
