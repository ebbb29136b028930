"""A time course in a solution file. Its many small arrays lie end to end in one."""

from __future__ import annotations

import math
from collections.abc import Callable, Mapping
from typing import Any

import numpy as np

from sbml_tpa.arrays import Floats
from sbml_tpa.axes.parameters import ChebyshevBasis
from sbml_tpa.axes.time import SPAN, TIME_AXIS, TimeMesh
from sbml_tpa.dynamics.course.schedule import Schedule
from sbml_tpa.network.reduction import System
from sbml_tpa.results.box import Box
from sbml_tpa.results.course.layout import CourseLayout
from sbml_tpa.results.course.marginal import (
    FixedSpan,
    MovingSpan,
    ReferenceSpan,
    Span,
    TimedMarginal,
)
from sbml_tpa.results.course.moments import MomentSpan, TimedMoments
from sbml_tpa.results.course.reference import GRID
from sbml_tpa.results.course.timing import Timing
from sbml_tpa.results.layouts.moments import pairs_of
from sbml_tpa.results.layouts.moving import MovingMarginal
from sbml_tpa.results.layouts.series import Series
from sbml_tpa.tt.train import TensorTrain


def course_to_json(layout: CourseLayout) -> tuple[dict[str, Any], Floats]:
    """Its entry of the header, in which an array is its place in the `numbers` and its shape."""
    parts, size = list[Floats](), 0

    def array(x: Any) -> list[int]:
        nonlocal size
        parts.append(np.ravel(x))
        size += len(parts[-1])
        return [size - len(parts[-1]), *np.shape(x)]

    def series(each: Series) -> dict[str, Any]:
        return {"axes": [a.name for a in each.axes], "cores": list(map(array, each.train.cores))}

    def moments(each: MomentSpan) -> list[Any]:
        return [array(each.relative), series(each.series)]

    def span(each: Span) -> dict[str, Any]:
        if isinstance(each, ReferenceSpan):
            return {"moments": moments(each.moments), "residual": series(each.residual)}
        if isinstance(each, FixedSpan):
            return {"low": int(each.low), "series": series(each.series)}
        return {"nodes": [[array(m.grid), series(m.anchors), series(m.scores)] for m in each.nodes]}

    marginals: Any = layout.marginals.values()
    timing, keys = layout.moments.timing, ("name", "low", "high", "step", "reach", "bounds")
    data = {
        "edges": list(timing.schedule.edges),
        "centre": [timing.schedule.centre[name] for name in layout.system.varied],
        "horizon": timing.schedule.horizon,
        "ends_at_jump": timing.schedule.ends_at_jump,
        "mesh": array([timing.mesh.pieces, timing.mesh.starts]),
        "marginals": [
            {key: getattr(each, key) for key in keys} | {"spans": list(map(span, each.spans))}
            for each in marginals
        ],
        "names": list(layout.moments.names),
        "moments": list(map(moments, layout.moments.spans)),
    }
    return data, np.concatenate(parts, dtype=float)


def read_course(
    data: Mapping[str, Any],
    numbers: Floats,
    system: System,
    box: Box,
    resolver: Any,
    require: Callable[[object, str], None],
) -> CourseLayout:
    ranges = {**box.ranges, TIME_AXIS: SPAN.range}

    def array(entry: Any) -> Floats:
        first, *shape = entry
        require(min(entry) >= 0, "array")
        return numbers[first : first + math.prod(shape)].reshape(shape).copy()

    def series(entry: Any, size: int | None, is_timed: bool = False) -> Series:
        train, names = TensorTrain(map(array, entry["cores"])), entry["axes"]
        require(sorted(names) == sorted([*system.varied, *[TIME_AXIS] * is_timed]), "axes")
        require(size in (None, train.shape[0]) and min(train.shape + train.ranks) > 0, "cores")
        sizes = zip(names, train.shape[1:], strict=True)
        return Series(tuple(ChebyshevBasis(name, ranges[name], n) for name, n in sizes), train)

    def moments(entry: Any, size: int) -> MomentSpan:
        shape = SPAN.size, 2 * size + len(pairs_of(size))
        return MomentSpan(array(entry[0]).reshape(shape) != 0, series(entry[1], math.prod(shape)))

    def span(entry: Any, name: str, low: int, high: int, step: int) -> Span:
        if "series" in entry:
            return FixedSpan(int(entry["low"]), step, series(entry["series"], None, True))
        if "residual" in entry:
            residual = series(entry["residual"], SPAN.size * len(GRID))
            return ReferenceSpan(low, step, moments(entry["moments"], 1), residual)
        nodes = [(array(grid), anchors, scores) for grid, anchors, scores in entry["nodes"]]
        require(len(nodes) == SPAN.size and all((np.diff(n[0]) > 0).all() for n in nodes), "grid")
        parts = ((grid, series(a, 2), series(s, len(grid))) for grid, a, s in nodes)
        return MovingSpan(tuple(MovingMarginal(name, low, high, step, *each) for each in parts))

    def marginal(entry: Any) -> TimedMarginal:
        counts = str(entry["name"]), int(entry["low"]), int(entry["high"]), int(entry["step"])
        require(0 <= counts[1] <= counts[2] and counts[3] > 0, f"counts of {counts[0]}")
        spans = [span(each, *counts) for each in entry["spans"]]
        require(len(spans) == len(timing.mesh), "spans")
        (low, high), bounds = entry["reach"], entry["bounds"]
        bounds = bounds and (int(bounds[0]), int(bounds[1]))
        return TimedMarginal(*counts, timing, tuple(spans), (int(low), int(high)), bounds)

    centre = dict(zip(system.varied, map(float, data["centre"]), strict=True))
    horizon = None if data["horizon"] is None else float(data["horizon"])
    edges = tuple(map(float, data["edges"]))
    schedule = Schedule(system, edges, centre, horizon, bool(data["ends_at_jump"]))
    pieces, starts = array(data["mesh"])
    require(np.array_equal(pieces[starts == 0], range(schedule.count)), "mesh")
    timing = Timing(schedule, TimeMesh(pieces.astype(int), starts))
    names = tuple(map(str, data["names"]))
    spans = tuple(moments(entry, len(names)) for entry in data["moments"])
    marginals = {each.name: each for each in map(marginal, data["marginals"])}
    require(len(spans) == len(timing.mesh) and marginals.keys() >= set(system.species), "moments")
    return CourseLayout(system, box, marginals, resolver, TimedMoments(names, timing, spans))
