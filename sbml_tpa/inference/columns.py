"""The columns of the data that a model can use, by id, from a path, a DataFrame or a mapping."""

from __future__ import annotations

import os
from collections import Counter
from collections.abc import Collection, Mapping, Sequence
from numbers import Real
from typing import Any

import numpy as np

from sbml_tpa.adapters.counts import NO_HINTS, Hints, match_names, read_cells
from sbml_tpa.adapters.tables.histogram import histogram_doubt, is_like_histogram
from sbml_tpa.adapters.tables.table import SAMPLE_COLUMNS, SAMPLE_ROWS
from sbml_tpa.arrays import Floats
from sbml_tpa.deferred import pd
from sbml_tpa.errors import DataError, warn
from sbml_tpa.formulas.expression import symbols
from sbml_tpa.network.network import ReactionNetwork


class DataColumns:
    """Finds the species and observables that can be `counted`, and the `varied` parameters."""

    def __init__(
        self, network: ReactionNetwork, counted: Collection[str], varied: Collection[str]
    ) -> None:
        self.network, self.counted, self.varied = network, counted, varied
        ids = [*counted, *varied]
        folded = {each.casefold() for each in ids}
        named = zip(network.names.shown(ids), ids, strict=True)
        # What a column may be called, and the id that it then has.
        self._ids = {each: each for each in ids}
        self._ids |= {name: each for name, each in named if name.casefold() not in folded}
        self._counts = [label for label, each in self._ids.items() if each in counted]
        self._conditions = [label for label, each in self._ids.items() if each in varied]

    def read(self, data: Any, hints: Hints = NO_HINTS) -> tuple[pd.DataFrame, list[str]]:
        """The columns that are used, and the names of the others."""
        if isinstance(data, str | os.PathLike):
            return read_cells(data, self._counts, self._conditions, hints, self._match)
        if isinstance(data, pd.Series):
            data = data.to_frame()
        if isinstance(data, Mapping):
            data = self._from_mapping(data)
        if not isinstance(data, pd.DataFrame):
            raise DataError(
                "The data must be a path, a DataFrame or {species: counts}, not a "
                f"{type(data).__name__}. Moments go with objective='moments' or 'ode'."
            )
        names = [str(name).strip() for name in data.columns]
        found = self._match(names)
        others = [i for i in range(len(names)) if i not in found.values()]
        counts = [i for each, i in found.items() if each in self.counted]
        first_rows = (
            {names[i]: _numbers(data.iloc[:SAMPLE_ROWS, i]) for i in columns[:SAMPLE_COLUMNS]}
            for columns in (counts, others)
        )
        if doubt := histogram_doubt(next(first_rows), next(first_rows)):
            warn(doubt)
        table = data.iloc[:, list(found.values())].set_axis(list(found), axis=1)
        return table, [names[i] for i in others]

    def _match(self, columns: Sequence[str]) -> dict[str, int]:
        """The column of each id. An observable adds nothing where all its species are counted."""
        found: dict[str, int] = {}
        for label, index in match_names(columns, self._counts, self._conditions).items():
            found.setdefault(self._ids[label], index)
        for name, (count, _) in self.network.observables.items():
            if name in found and symbols(count) & set(self.network.species) <= found.keys():
                del found[name]
        return {each: found[each] for each in (*self.counted, *self.varied) if each in found}

    def _from_mapping(self, given: Mapping[str, Any]) -> pd.DataFrame:
        data = self.network.names.by_id(given, self._ids)
        for name, values in data.items():
            if name not in self._ids:
                species = ", ".join(self.network.names.titles(self.counted))
                raise DataError(
                    f"The data name {name!r}, which is no species ({species}) and no varied "
                    "parameter of the solution."
                )
            if name in self.counted and _is_tally(values):
                warn(
                    f"The data for {name} look like a histogram, {{count: cells}}, but are read as "
                    f"{{row: count}}, which gives {len(values)} cells. For a histogram h, pass "
                    "numpy.repeat(list(h.keys()), [h[count] for count in h.keys()])."
                )
        try:
            # Cells are matched by position, whatever index a Series has.
            columns = {
                name: values if isinstance(values, Real) else pd.Series(values).array
                for name, values in data.items()
            }
            return pd.DataFrame(columns)
        except (TypeError, ValueError):
            raise DataError(
                f"Give {', '.join(given)} one list each, of the same length, with an entry for "
                "every cell. Put None where a species was not counted."
            ) from None


def _is_tally(values: Any) -> bool:
    if isinstance(values, Counter):
        return True
    if isinstance(values, pd.Series):  # as value_counts() returns it
        return values.name == "count" and values.index.name is not None
    if not isinstance(values, Mapping):
        return False
    keys, entries = (_numbers(pd.Series(list(part))) for part in (values, values.values()))
    return is_like_histogram(keys, entries)


def _numbers(column: pd.Series) -> Floats:
    if column.dtype.kind not in "iufO":
        return np.full(len(column), np.nan)
    return np.array([x if isinstance(x, Real) else np.nan for x in column], dtype=float)
