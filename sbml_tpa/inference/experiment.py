"""A model, the parameters that are free in it, and the cells: the checked arguments of a fit."""

from __future__ import annotations

from collections.abc import Mapping
from dataclasses import dataclass, field, replace
from typing import Any

import numpy as np

from sbml_tpa.adapters.load import load
from sbml_tpa.adapters.network import Network
from sbml_tpa.axes.ranges import Range, Values, checked_range
from sbml_tpa.errors import TpaError
from sbml_tpa.inference.cells import Cells
from sbml_tpa.inference.columns import TIME, DataColumns, Extras
from sbml_tpa.inference.data import gather_cells
from sbml_tpa.inference.free_parameters import FreeParameters
from sbml_tpa.inference.moments import Moments
from sbml_tpa.inference.readings import Readout, read_observe
from sbml_tpa.inference.subject import Subject, subject_of_model, subject_of_solution
from sbml_tpa.network.names import Names, listed, suggestion
from sbml_tpa.results.box import as_dict, as_number, single_values
from sbml_tpa.results.solution import Solution
from sbml_tpa.results.species import countable


@dataclass(frozen=True, eq=False)
class Experiment:
    """`cells` is None for `Moments`. `by` is the column that labels their groups."""

    subject: Subject
    space: FreeParameters
    cells: Cells | None
    readings: Mapping[str, Readout] = field(default_factory=dict)
    by: str | None = None

    @property
    def defaults(self) -> dict[str, float]:
        """The model's own values, or the middle of a range that does not hold one."""
        values, found = self.subject.system.network.parameters, {}
        for name, span in self.space.ranges.items():
            value = values.get(self.space.parameter(name), np.nan)
            found[name] = value if span.low <= value <= span.high else float(span.from_unit(0.0))
        return found

    @property
    def species(self) -> list[str]:
        """Those on which the measurements depend."""
        read = [name for reading in self.readings.values() for name in reading.species]
        return list(dict.fromkeys([*(self.cells.species if self.cells else ()), *read]))

    def solved(self) -> Experiment:
        """With a solution over the box."""
        return replace(self, subject=self.subject.solved(self.cells.times if self.cells else []))


def read_experiment(
    source: Any,
    data: Any,
    *,
    vary: Any = None,
    at: Any = None,
    capture: Any = None,
    start: Any = None,
    observe: Any = None,
    by: Any = None,
    separate: Any = None,
) -> Experiment:
    solution = source if isinstance(source, Solution) else None
    network = (
        solution.network if solution else source if isinstance(source, Network) else load(source)
    )
    ids = {*network.parameters, *network.species}
    spans = {
        n: checked_range(n, ends) for n, ends in network.names.by_id(as_dict(vary), ids).items()
    }
    given = network.names.by_id(as_dict(at), ids)
    readings = read_observe(network, observe, [*spans, *given])
    own = {name for each in readings.values() for name in each.parameters} - ids
    if solution is None:
        for name in (name for name in (*spans, *given) if name not in own):
            if name in spans or name not in network.species:
                network.check_parameter(name)
        if not spans and not given:
            raise TpaError(
                "A model needs its free parameters and their ranges, as in vary={'k': (1, 10)}."
            )
        ranges = spans
    else:
        for name in spans.keys() - own:
            raise TpaError(
                f"A solution has its own ranges, so vary= is only for names in observe=, not for "
                f"{name}. Fit the model itself to choose others."
            )
        if start is not None:
            raise TpaError("A solution has its start already. Leave start= out, or fit the model.")
        ranges = {**solution.parameters, **spans}
        given |= single_values(
            solution.box.checked({n: x for n, x in given.items() if n not in own})
        )
    held = {name: _held_value(name, value, ranges) for name, value in given.items()}
    cells = None
    if not isinstance(data, Moments):
        if by is not None and not isinstance(by, str):
            raise TpaError(f"by must be the name of one column, not {by!r:.60}.")
        named = capture.values() if isinstance(capture, Mapping) else [capture]
        extras = Extras(
            tuple(readings),
            tuple(dict.fromkeys(each for each in named if isinstance(each, str))),
            () if by is None else (by,),
            () if solution else tuple(name for name in network.parameters if name not in ranges),
            solution is None or TIME in ranges,
        )
        counted = (
            countable(solution.system) if solution else (*network.species, *network.observables)
        )
        varied = [name for name in ranges if name in network.parameters]
        positive = [name for name, reading in readings.items() if reading.log]
        cells = gather_cells(
            DataColumns(network, counted, varied, extras), data, ranges, capture, positive
        )
    if cells and TIME in ranges and not cells.times:
        time = held.pop(TIME, ranges[TIME].high)
        cells = replace(cells, groups=tuple(replace(group, time=time) for group in cells.groups))
    conditions = cells.conditions if cells else [{}]
    for name in {*conditions[0], *[TIME] * bool(cells and cells.times)} & held.keys():
        raise TpaError(
            f"{name} is in at=, but the data give its value for each cell. Leave one out."
        )
    free = {n: span for n, span in ranges.items() if n not in (*held, *conditions[0], TIME)}
    for name in (name for name, span in free.items() if isinstance(span, Values)):
        raise TpaError(
            f"{name} takes listed Values, between which no search can move. Fit at each with "
            f"at={{{name!r}: value}} and compare the fits, or give it as a column of the data."
        )
    times = cells.times if cells else []
    if solution is None:
        moving = {name: span for name, span in free.items() if name not in own}
        fixed = {name: value for name, value in held.items() if name not in own}
        subject = subject_of_model(network, moving, fixed, conditions, times, start)
        held = {name: value for name, value in held.items() if name not in network.species}
    else:
        subject = subject_of_solution(solution, held)
    system = subject.system
    readings = {n: each.expanded(system.network, system.varied) for n, each in readings.items()}
    space = _split(free, held, network.names, cells.labels if cells else [None], separate)
    return Experiment(subject, space, cells, readings, by)


def _held_value(name: str, value: Any, ranges: Mapping[str, Range]) -> float:
    number = as_number(value, f"Here, {name}")
    if name in ranges and not ranges[name].low <= number <= ranges[name].high:
        low, high = ranges[name].low, ranges[name].high
        raise TpaError(
            f"{name} = {number:.10g} is outside its range, {low:.10g} to {high:.10g}. Choose a "
            "value inside, or leave it out of vary=."
        )
    return number


def _split(
    free: Mapping[str, Range],
    held: Mapping[str, float],
    names: Names,
    labels: list[Any],
    separate: Any,
) -> FreeParameters:
    """With an axis for each group, for the parameters that are `separate`."""
    if separate is None:
        return FreeParameters(free, held, names)
    if labels == [None]:
        raise TpaError("separate needs the column that labels the groups, as in by='strain'.")
    chosen = [
        names.id_of(n, free)
        for n in (
            [separate] if np.ndim(separate) == 0 and not isinstance(separate, set) else separate
        )
    ]
    for name in chosen:
        if name not in free:
            raise TpaError(
                f"separate names {name!r}, which is not free.{suggestion(name, free)} The free "
                f"parameters are {listed(free) or 'none'}."
            )
    ranges: dict[str, Range] = {}
    axes: dict[str, tuple[str, Any]] = {}
    for name, span in free.items():
        own = {f"{name}[{label}]": (name, label) for label in labels if name in chosen}
        ranges |= dict.fromkeys(own or [name], span)
        axes |= own
    return FreeParameters(ranges, held, names, axes)
