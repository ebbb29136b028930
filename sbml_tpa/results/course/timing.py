"""From the time and the parameters of a query to the spans that answer it."""

from __future__ import annotations

from collections.abc import Iterator, Mapping
from dataclasses import dataclass, field, replace
from typing import Any, NamedTuple

import numpy as np

from sbml_tpa.arrays import Floats, Integers
from sbml_tpa.axes.time import TIME_AXIS, TimeMesh
from sbml_tpa.dynamics.course.schedule import Schedule


class Share(NamedTuple):
    """The `rows` of a query that fall in one span. Among their `values`, time is its unit place."""

    span: int
    rows: Integers
    values: dict[str, Floats]


@dataclass(frozen=True, eq=False)
class Timing:
    """What is `held` joins every query."""

    schedule: Schedule
    mesh: TimeMesh
    held: Mapping[str, float] = field(default_factory=dict)

    def at(self, values: Mapping[str, float]) -> Timing:
        return replace(self, held={**self.held, **values})

    def shares(self, values: Mapping[str, Any]) -> tuple[int, list[Share]]:
        """The number of points in `values` (points,), and those of each span."""
        given = {**self.held, **values}
        columns = dict(
            zip(given, np.broadcast_arrays(*map(np.atleast_1d, given.values())), strict=True)
        )
        times = columns[TIME_AXIS]
        spans, columns[TIME_AXIS] = self.mesh.locate(*self.schedule.places(times, columns))
        return len(times), list(_grouped(spans, columns))


def _grouped(spans: Integers, columns: Mapping[str, Floats]) -> Iterator[Share]:
    for span in np.unique(spans).tolist():
        rows = np.flatnonzero(spans == span)
        yield Share(span, rows, {name: column[rows] for name, column in columns.items()})
