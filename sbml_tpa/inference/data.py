"""From a table of cells to `Cells`, with every entry checked."""

from __future__ import annotations

from collections.abc import Collection, Mapping, Sequence
from dataclasses import replace
from numbers import Real
from typing import Any, TypeVar

import numpy as np

from sbml_tpa.adapters.tables.table import CELL_HEADING
from sbml_tpa.arrays import Flags, Floats, Integers
from sbml_tpa.axes.ranges import Range
from sbml_tpa.deferred import pd
from sbml_tpa.display import show
from sbml_tpa.errors import DataError, TpaError, warn
from sbml_tpa.inference.cells import Cells, Group
from sbml_tpa.inference.columns import TIME, DataColumns
from sbml_tpa.inference.entries import (
    condition_column,
    count_column,
    reading_column,
    real_column,
    refuse_entries,
    time_column,
)
from sbml_tpa.network.names import listed
from sbml_tpa.results.solution import Solution
from sbml_tpa.results.species import countable

# Each condition, time or group is a distribution of its own at every trial parameter value.
MAX_CONDITIONS = 500

Item = TypeVar("Item")


def require_solution(solution: Any) -> None:
    if not isinstance(solution, Solution):
        raise TpaError(
            f"The first argument must be the result of solve, not a {type(solution).__name__}."
        )


def spread(items: Sequence[Item], most: int) -> list[Item]:
    """At most so many of the items, evenly from the first to the last."""
    places = np.linspace(0, len(items) - 1, min(most, len(items)))
    return [items[round(place)] for place in places]


def read_data(solution: Solution, data: Any, capture: Any = None) -> Cells:
    """Counts at rest, from a path, a DataFrame or `{species: counts}`. A gap is NaN or None."""
    columns = DataColumns(solution.network, countable(solution.system), solution.box.names)
    return gather_cells(columns, data, solution.parameters, capture)


def gather_cells(
    columns: DataColumns,
    data: Any,
    ranges: Mapping[str, Range],
    capture: Any = None,
    positive: Collection[str] = (),
) -> Cells:
    """Conditions must lie in their `ranges`, and the `positive` readings above zero."""
    network, extras = columns.network, columns.extras
    table, unused = columns.read(data)
    used = [name for name in table if name not in unused]
    species = tuple(name for name in used if name in columns.counted)
    parts: dict[tuple[str, str], Any] = {("counts", n): count_column(table[n]) for n in species}
    parts |= {("readings", n): reading_column(table[n], n in positive) for n in extras.readings}
    seen = {key: x >= 0 if key[0] == "counts" else ~np.isnan(x) for key, x in parts.items()}
    for (kind, name), column in seen.items():
        if not column.any():
            raise DataError(f"The column {name!r} holds no {kind}. Give at least one cell.")
    rows = np.flatnonzero(np.any(list(seen.values()), axis=0))
    if isinstance(capture, Mapping):
        capture = network.names.by_id(capture, species)
    chances = {
        name: efficiencies(given, name, table, seen["counts", name])
        for name, given in _by_species(capture, species).items()
    }
    parts |= {("capture", name): x for name, x in chances.items() if np.ndim(x)}
    parts, table = {key: x[rows] for key, x in parts.items()}, table.iloc[rows]
    for name in used:
        if name in network.parameters and name not in (*extras.readings, *extras.numbers):
            if name not in extras.labels:
                parts["condition", name] = condition_column(table[name], ranges.get(name))
        elif name == TIME and extras.times:
            parts["time", name] = time_column(table[name], ranges.get(name))
    labels: list[Any] = []
    for name in extras.labels:
        refuse_entries(
            table[name], table[name].isna().to_numpy(), "is missing, but every cell needs its group"
        )
        parts["label", name], levels = pd.factorize(table[name])
        labels = levels.tolist()
    groups = _groups(parts, labels, rows + 1)
    known = [x for (kind, _), x in parts.items() if kind in ("condition", "time", "label")]
    doubts = _unused_doubts(columns, table, unused, known)
    for doubt in doubts:
        warn(doubt)
    shared = {name: float(x) for name, x in chances.items() if not np.ndim(x) and x != 1}
    return Cells(species, groups, shared, tuple(unused), tuple(doubts))


def efficiencies(given: Any, name: str, table: Any, counted: Flags) -> Any:
    """One chance of capture, or one (rows,) for each cell: an array, or a column's name."""
    if isinstance(given, Real) and not isinstance(given, bool) and 0 < float(given) <= 1:
        return float(given)
    if isinstance(given, str) and given in table:
        column = pd.Series(table[given], name=given)
    elif np.ndim(given) == 1 and len(given) == len(counted):
        column = pd.Series(np.asarray(given), name="capture")
    else:
        shown = f"{len(given)} numbers" if np.ndim(given) == 1 else f"{given!r:.60}"
        raise TpaError(
            f"capture is {shown} for {name}. Give the chance that a molecule is counted, above 0 "
            f"and at most 1: one number, one for each of the {len(counted):,} rows, or a column."
        )
    numbers = real_column(column)
    wrong = counted & ~((numbers > 0) & (numbers <= 1))
    refuse_entries(column, wrong, "is no chance of capture, which is above 0 and at most 1")
    return numbers[counted][0] if np.ptp(numbers[counted]) == 0 else np.where(counted, numbers, 1)


def _by_species(capture: Any, species: Sequence[str]) -> Mapping[str, Any]:
    if capture is None:
        return {}
    if not species:
        raise TpaError("capture applies to counts, and no column holds any. Leave it out.")
    given = capture if isinstance(capture, Mapping) else dict.fromkeys(species, capture)
    for name in given:
        if name not in species:
            raise TpaError(f"capture names {name!r}, but the data count {', '.join(species)}.")
    return given


def _unused_doubts(
    columns: DataColumns, table: pd.DataFrame, unused: Sequence[str], known: Sequence[Floats]
) -> list[str]:
    """For columns that part the cells further than the `known` ones do."""
    ids, doubts = columns.network.parameters, []
    parameters = {*ids, *columns.network.names.shown(ids)}
    for name in unused:
        if name in parameters and not CELL_HEADING.fullmatch(name):  # as compartments are called
            doubts.append(
                f"The column {name} is ignored, as that parameter is not varied. If it gives each "
                "cell's condition, add it to vary= and solve again, or fit the model itself."
            )
        elif name in table:
            codes, levels = pd.factorize(table[name])
            within = pd.Series(codes[codes >= 0]).groupby(
                [x[codes >= 0] for x in (codes * 0, *known)]
            )
            if len(levels) < 2 or within.nunique().max() < 2:
                continue
            values = f"{len(levels):,} values ({listed([show(x)[:20] for x in levels[:13]][:4])})"
            if name.casefold() == TIME:
                doubts.append(
                    f"The column {name} has {values}, but the solution is stationary, so all "
                    "times are pooled. For a time course, pass fit the model itself, with vary=."
                )
            elif 2 * len(levels) <= len(table):
                doubts.append(
                    f"The column {name} has {values}, and their cells are pooled. If they may "
                    f"differ, pass by={name!r} with separate=; if they are times, call the column "
                    "time; or else leave it out."
                )
    return doubts


def _groups(
    parts: Mapping[tuple[str, str], Floats], labels: Sequence[Any], rows: Integers
) -> tuple[Group, ...]:
    """Merge equal cells by hashing, so that the time is linear in their number.

    `parts` has each column by the field of `Group` that it goes to, and its name.
    """
    shared = [key for kind in ("label", "condition", "time") for key in parts if key[0] == kind]
    keys = [*shared, *(key for key in parts if key not in shared)]
    merged = (
        pd.Series(rows).groupby([parts[key] for key in keys], dropna=False).agg(["size", "first"])
    )
    frame = merged.index.to_frame(index=False).set_axis(range(len(keys)), axis=1)
    if shared and (n := len(frame.iloc[:, : len(shared)].drop_duplicates())) > MAX_CONDITIONS:
        raise DataError(
            f"The cells have {n} different values of {', '.join(name for _, name in shared)}, and "
            f"the limit is {MAX_CONDITIONS}. Round them to fewer levels."
        )
    outcomes = {key: frame[place].to_numpy() for place, key in enumerate(keys)}
    gaps = {key: x < 0 for key, x in outcomes.items() if key[0] == "counts"}
    gaps |= {key: np.isnan(x) for key, x in outcomes.items() if key[0] == "readings"}
    groups = []
    for _, part in frame.groupby([*(outcomes[key] for key in shared), *gaps.values()]):
        own, fields = part.index.to_numpy(), {}  # type: ignore[var-annotated]
        for (kind, name), x in outcomes.items():
            gap = gaps.get(("counts" if kind == "capture" else kind, name))
            if gap is None or not gap[own[0]]:
                fields.setdefault(kind, {})[name] = x[own[0]].item() if gap is None else x[own]
        cells, first = merged.to_numpy()[own].T
        group = Group(
            fields.get("condition", {}), fields.get("counts", {}), cells.astype(float), first
        )
        label = [labels[code] for code in fields.get("label", {}).values()] or [None]
        groups.append(
            replace(
                group,
                readings=fields.get("readings", {}),
                capture=fields.get("capture", {}),
                label=label[0],
                time=fields.get("time", {}).get(TIME),
            )
        )
    return tuple(groups)
