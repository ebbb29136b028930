"""The parts of a Solution to and from one file. docs/file-format.md is the specification."""

import math
import os
from collections.abc import Callable, Mapping, Sequence
from dataclasses import replace
from typing import Any, get_args

import numpy as np

from sbml_tpa.adapters.network import Network
from sbml_tpa.arrays import Floats
from sbml_tpa.axes.axis import Axis
from sbml_tpa.axes.parameters import ChebyshevBasis, ListedBasis
from sbml_tpa.axes.ranges import LogRange, Values, checked_range
from sbml_tpa.axes.role import Role
from sbml_tpa.axes.species import LatticeBasis, SplineBasis, TableBasis
from sbml_tpa.axes.time import TimeAxis
from sbml_tpa.dynamics.course.noise import NoiseOverTime
from sbml_tpa.dynamics.linear_noise import NoiseAtRest
from sbml_tpa.errors import TpaError, warn
from sbml_tpa.network.frozen import FrozenMap, frozen_integers
from sbml_tpa.network.over_time import inputs_on_axes
from sbml_tpa.network.reduction import Conserved, System
from sbml_tpa.network.serial import formula_from_json, formula_to_json, network_to_json
from sbml_tpa.results.archive import VERSION, write_archive
from sbml_tpa.results.box import Box
from sbml_tpa.results.course.layout import CourseLayout, course_box
from sbml_tpa.results.course.storage import course_to_json, read_course
from sbml_tpa.results.estimate import ErrorEstimate, Kind, Scope
from sbml_tpa.results.joint import Joint
from sbml_tpa.results.layouts.gaussian import GaussianLayout
from sbml_tpa.results.layouts.layout import Layout
from sbml_tpa.results.layouts.marginals import MarginalsLayout, Resolver
from sbml_tpa.results.layouts.moments import MomentTable, pairs_of
from sbml_tpa.results.layouts.moving import MovingMarginal
from sbml_tpa.results.layouts.series import Series
from sbml_tpa.results.layouts.stacked import StackedLayout
from sbml_tpa.results.layouts.train import TrainLayout
from sbml_tpa.results.report import EQUATIONS, Report, report_of
from sbml_tpa.results.tables import MAX_CELLS
from sbml_tpa.tt.distance import JOINT_AXES
from sbml_tpa.tt.train import TensorTrain

_REPORT_KEYS = ("method", "seconds", "notes", "scope", "kind", "missed")
_SYSTEM_TEXTS = ("varied", "species", "reactions", "ignored", "notes")
_SYSTEM_FORMULAS = ("laws", "rates")


_OTHER_FORMATS = {
    **dict.fromkeys((".omex", ".sedx", ".sbex"), "a COMBINE archive"),
    **dict.fromkeys((".xml", ".sbml"), "SBML"),
    ".sedml": "SED-ML",
}
# What computes the moments of a normal law, by its key in a file.
NORMAL_SOURCES: dict[str, Any] = {kind.key: kind for kind in (NoiseAtRest, NoiseOverTime)}
# Makes the solver that a layout of marginals asks for more, from what the file says of it.
MakeResolver = Callable[[System, Box, Mapping[str, Any]], Resolver]


def write_parts(
    path: str | os.PathLike[str], layout: Layout, report: Report, equation: str, surviving: bool
) -> None:
    arrays: dict[str, Floats] = {}
    # JSON has no infinity, which is the error of a solve that stopped before its first estimate.
    error = report.error if math.isfinite(report.error) else None
    header = {
        "equation": equation,
        "surviving": bool(surviving),
        "report": {"error": error} | {key: getattr(report, key) for key in _REPORT_KEYS},
        **_layout_to_json(layout, "", arrays),
    }
    if not all(np.isfinite(array).all() for array in arrays.values()):
        raise TpaError(f"The solution has numbers that are not finite, so {path} is not written.")
    # A file that an older release can read keeps that release's version.
    plain = "axes" in header and "moments" not in header and equation in ("cme", "cfpe")
    write_archive(path, header, arrays, 1 if plain else VERSION)
    if (suffix := os.path.splitext(path)[1].lower()) in _OTHER_FORMATS:
        warn(
            f"{path} is a saved solution, which only read_solution opens, and not "
            f"{_OTHER_FORMATS[suffix]}. Name it .tpa."
        )


def read_parts(
    header: Mapping[str, Any], arrays: Mapping[str, Floats], resolver: MakeResolver
) -> tuple[Layout, Report, str, bool]:
    """The fields of the Solution, in their order."""
    _require(header["equation"] in EQUATIONS, "equation")
    _require(isinstance(header["surviving"], bool), "surviving")
    layout, saved = _layout(header, "", arrays, resolver), header["report"]
    error = math.inf if saved["error"] is None else float(saved["error"])
    scope = saved.get("scope", "joint" if len(layout.system.species) <= JOINT_AXES else "pairs")
    kind, missed = saved.get("kind", "checked"), saved.get("missed")
    _require(error >= 0 and scope in get_args(Scope) and kind in get_args(Kind), "error")
    method, notes = _texts([saved["method"]])[0], _texts(saved["notes"])
    report = report_of(layout, ErrorEstimate({}, scope, kind), method, saved["seconds"], notes)
    report = replace(report, error=error, missed=None if missed is None else float(missed))
    return layout, report, header["equation"], header["surviving"]


def _layout_to_json(layout: Layout, prefix: str, arrays: dict[str, Floats]) -> dict[str, Any]:
    """Its keys of the header. Its arrays, whose names begin with `prefix`, go into `arrays`."""
    data: dict[str, Any]
    if isinstance(layout, StackedLayout):
        parts = [
            _layout_to_json(p, f"{prefix}part_{i}_", arrays) for i, p in enumerate(layout.parts)
        ]
        defaults = [float(layout.box.defaults[name]) for name in layout.box.names]
        return {"stack": {"axes": _box_to_json(layout.box), "defaults": defaults, "parts": parts}}
    if isinstance(layout, TrainLayout):
        data = {"axes": _train_to_json(layout.joint.axes, layout.joint.train, prefix, arrays)}
    elif isinstance(layout, GaussianLayout):
        arrays |= {f"{prefix}normal_{key}": x for key, x in layout.source.to_arrays().items()}
        data = {"normal": {"key": layout.source.key, "axes": _box_to_json(layout.box)}}
    elif isinstance(layout, CourseLayout):
        course, arrays[f"{prefix}course"] = course_to_json(layout)
        data = {"course": course | {"axes": _box_to_json(layout.box)}}
        data["resolver"] = layout.resolver.to_json()
    else:
        assert isinstance(layout, MarginalsLayout), "the file format has no other layout"
        data = {"resolver": layout.resolver.to_json(), "marginals": []}
        for number, each in enumerate(layout.marginals.values()):
            own = f"{prefix}marginal_{number}_"
            arrays[f"{own}grid"] = each.grid
            entry = {key: getattr(each, key) for key in ("name", "low", "high", "step", "bounds")}
            for key, series in (("anchors", each.anchors), ("scores", each.scores)):
                entry[key] = _train_to_json(series.axes, series.train, f"{own}{key}_", arrays)
            data["marginals"].append(entry)
    if isinstance(table := layout.moments, MomentTable):
        arrays[f"{prefix}moments_scales"] = table.scales
        axes = _train_to_json(table.series.axes, table.series.train, f"{prefix}moments_", arrays)
        data["moments"] = {"names": list(table.names), "axes": axes}
    system = layout.system
    return data | {"system": _system_to_json(system), "network": network_to_json(system.network)}


def _layout(
    data: Mapping[str, Any], prefix: str, arrays: Mapping[str, Floats], resolver: MakeResolver
) -> Layout:
    if "stack" in data:
        return _stack(data["stack"], prefix, arrays, resolver)
    system, moments = _system(data["system"], Network.from_json(data["network"])), None

    def series(entries: Any, own: str, size: int) -> Series:
        axes, train = _train(entries, prefix + own, arrays, system, (size,))
        _require(sorted(axis.name for axis in axes) == sorted(system.varied), "axes")
        return Series(axes, train)

    if "normal" in data:
        box = _box(system, data["normal"]["axes"])
        start = f"{prefix}normal_"
        found = {key[len(start) :]: arrays[key] for key in arrays if key.startswith(start)}
        source = NORMAL_SOURCES[data["normal"]["key"]].from_arrays(system, found)
        return GaussianLayout(system, box, source)
    if "course" in data:
        box = _box(system, data["course"]["axes"])
        again = resolver(system, box, data["resolver"])
        return read_course(data["course"], arrays[f"{prefix}course"], system, box, again, _require)
    if "moments" in data:
        names, scales = _texts(data["moments"]["names"]), arrays[f"{prefix}moments_scales"]
        _require(scales.shape == (2 * len(names),) and (scales > 0).all(), "moments")
        size = len(scales) + len(pairs_of(len(names)))
        moments = MomentTable(names, scales, series(data["moments"]["axes"], "moments_", size))
    if "marginals" not in data:
        axes, train = _train(data["axes"], prefix, arrays, system, ())
        _require(sorted(a.name for a in axes) == sorted((*system.species, *system.varied)), "axes")
        return TrainLayout(Joint(system, axes, train), moments)
    marginals = {}
    for number, entry in enumerate(data["marginals"]):
        own, (name,) = f"marginal_{number}_", _texts([entry["name"]])
        grid, bounds = arrays[f"{prefix}{own}grid"], entry["bounds"]
        low, high, step = (_whole(entry[key]) for key in ("low", "high", "step"))
        _require(0 <= low <= high and step > 0, f"counts of {name}")
        _require(grid.ndim == 1 and 2 <= len(grid) <= 10_000 and (np.diff(grid) > 0).all(), "grid")
        anchors = series(entry["anchors"], f"{own}anchors_", 2)
        scores = series(entry["scores"], f"{own}scores_", len(grid))
        bounds = bounds and (_whole(bounds[0]), _whole(bounds[1]))
        marginals[name] = MovingMarginal(name, low, high, step, grid, anchors, scores, bounds)
    _require(moments is not None, "moments")
    _require(not marginals or marginals.keys() >= set(system.species), "marginals")
    assert moments is not None
    box = Box.of(system, moments.series.axes)
    return MarginalsLayout(system, box, marginals, resolver(system, box, data["resolver"]), moments)


def _stack(
    data: Mapping[str, Any], prefix: str, arrays: Mapping[str, Floats], resolver: MakeResolver
) -> StackedLayout:
    axes, entries = _box_axes(data["axes"]), enumerate(data["parts"])
    parts = tuple(_layout(entry, f"{prefix}part_{i}_", arrays, resolver) for i, entry in entries)
    defaults = {axis.name: float(k) for axis, k in zip(axes, data["defaults"], strict=True)}
    box = Box(axes, defaults, parts[0].system.network.names)
    others = box.without(axis.name for axis in box.listed).ranges
    _require(box.listed and len(parts) == math.prod(axis.size for axis in box.listed), "parts")
    _require(all(part.box.ranges == others for part in parts), "parts")
    return StackedLayout(box, parts)


def _box_to_json(box: Box) -> list[dict[str, Any]]:
    return [{"name": axis.name, **_axis_to_json(axis)[0]} for axis in box.axes]


def _box(system: System, entries: Any) -> Box:
    axes = _box_axes(entries)
    own = [axis for axis in axes if axis.role is not Role.TIME]
    _require(sorted(axis.name for axis in own) == sorted(system.varied), "axes")
    return course_box(system, own, axes[-1].range) if axes[len(own) :] else Box.of(system, own)


def _box_axes(entries: Any) -> tuple[Any, ...]:
    axes = tuple(_axis(entry, None) for entry in entries)
    _require(all(axis.role is not Role.SPECIES and axis.size > 0 for axis in axes), "axes")
    return axes


def _train_to_json(
    axes: Sequence[Axis], train: TensorTrain, prefix: str, arrays: dict[str, Floats]
) -> list[dict[str, Any]]:
    arrays |= {f"{prefix}core_{place}": core for place, core in enumerate(train.cores)}
    entries = []
    for place, axis in enumerate(axes):
        entry, array = _axis_to_json(axis)
        entries.append({"name": axis.name, **entry})
        if array is not None:
            arrays[f"{prefix}basis_{place}"] = array
    return entries


def _train(
    entries: Any, prefix: str, arrays: Mapping[str, Floats], system: System, first: tuple[int, ...]
) -> tuple[tuple[Any, ...], TensorTrain]:
    """`first` has the sizes of the cores that come before those of the axes."""
    axes = tuple(_axis(entry, arrays.get(f"{prefix}basis_{i}")) for i, entry in enumerate(entries))
    shape = (*first, *(axis.size for axis in axes))
    train = TensorTrain(arrays[f"{prefix}core_{place}"].copy() for place in range(len(shape)))
    _require(all((a.role is Role.PARAMETER) == (a.name in system.varied) for a in axes), "axes")
    _require(train.shape == shape and min(train.shape + train.ranks) > 0, "cores")
    return axes, train


def _axis_to_json(axis: Axis) -> tuple[dict[str, Any], Floats | None]:
    """The axis's entry in the header, and its array if it needs one."""
    if isinstance(axis, ListedBasis):
        return {"kind": "values", "values": list(axis.range)}, None
    if axis.role is not Role.SPECIES:
        assert isinstance(axis, ChebyshevBasis), "the file format has no other parameter basis"
        span = {"low": float(axis.range.low), "high": float(axis.range.high), "log": axis.range.log}
        return {
            "kind": "time" if isinstance(axis, TimeAxis) else "chebyshev",
            **span,
            "size": int(axis.size),
        }, None
    counts = {"low": int(axis.low), "high": int(axis.high), "step": int(axis.step)}
    if type(axis) is LatticeBasis:
        return {"kind": "lattice", **counts}, None
    if type(axis) is SplineBasis:
        return {"kind": "spline", **counts, "degree": int(axis.degree)}, axis.knots
    return {"kind": "table", **counts}, axis.design.toarray()


def _axis(entry: Mapping[str, Any], array: Any) -> Axis:
    (name,), kind = _texts([entry["name"]]), entry["kind"]
    if kind == "values":
        return ListedBasis(name, Values(entry["values"]), len(entry["values"]))
    if kind in ("chebyshev", "time"):
        ends = entry["low"], entry["high"]
        span = checked_range(name, LogRange(*ends) if entry["log"] else ends)
        return (TimeAxis if kind == "time" else ChebyshevBasis)(name, span, _whole(entry["size"]))
    low, high, step = (_whole(entry[key]) for key in ("low", "high", "step"))
    _require(low >= 0 and step > 0 and 0 <= high - low < step * MAX_CELLS, f"counts of {name}")
    if kind == "lattice":
        return LatticeBasis(name, low, high, step)
    if kind == "spline":
        degree = _whole(entry["degree"])
        _require(array.ndim == 1 and 0 <= degree < len(array) // 2, f"degree of {name}")
        _require((np.diff(array) >= 0).all() and array[degree] < array[-degree - 1], "knots")
        return SplineBasis(name, low, high, array.copy(), degree, step)
    _require(kind == "table", f"kind of {name}")
    _require(array.ndim == 2 and len(array) == (high - low) // step + 1, f"table of {name}")
    return TableBasis(name, low, array, step)


def _system_to_json(system: System) -> dict[str, Any]:
    """The reduction is stored, not redone, as a later release may choose other axes."""
    data: dict[str, Any] = {key: list(getattr(system, key)) for key in _SYSTEM_TEXTS}
    data |= {key: list(map(formula_to_json, getattr(system, key))) for key in _SYSTEM_FORMULAS}
    return data | {
        "values": [float(system.values[name]) for name in system.varied],
        "initial": system.initial.tolist(),
        "changes": system.changes.tolist(),
        "limits": [None if limit is None else int(limit) for limit in system.limits],
        "dependents": [
            [name, int(law.total), [int(law.weights.get(axis, 0)) for axis in system.species]]
            for name, law in system.dependents.items()
        ],
    }


def _system(data: Mapping[str, Any], network: Network) -> System:
    parts: dict[str, Any] = {key: _texts(data[key]) for key in _SYSTEM_TEXTS}
    axes, varied, reactions = parts["species"], parts["varied"], parts["reactions"]
    for key in _SYSTEM_FORMULAS:
        known = {*axes, *varied, *network.inputs.at_start()}
        parts[key] = tuple(formula_from_json(item, known) for item in data[key])
        _require(len(parts[key]) == len(reactions), key)
    dependents = {
        name: Conserved(
            _whole(total), FrozenMap({a: _whole(w) for a, w in zip(axes, row, strict=True) if w})
        )
        for name, total, row in data["dependents"]
    }
    _require(sorted([*axes, *dependents, *parts["ignored"]]) == sorted(network.species), "species")
    _require(set(varied) <= network.parameters.keys(), "parameters")
    _require(len(data["limits"]) == len(axes), "limits")
    return System(
        network=network,
        values=FrozenMap(dict(zip(varied, map(float, data["values"]), strict=True))),
        initial=frozen_integers(data["initial"], len(axes)),
        changes=frozen_integers(data["changes"], len(reactions), len(axes)),
        dependents=FrozenMap(dependents),
        limits=tuple(None if limit is None else _whole(limit) for limit in data["limits"]),
        inputs=inputs_on_axes(network, varied, dependents),
        **parts,
    )


def _texts(items: Any) -> tuple[str, ...]:
    _require(isinstance(items, list) and all(isinstance(item, str) for item in items), "text")
    return tuple(items)


def _whole(item: Any) -> int:
    _require(type(item) is int and abs(item) <= np.iinfo(np.int64).max, "whole number")
    return item


def _require(condition: object, what: str) -> None:
    if not condition:
        raise ValueError(f"invalid {what}")
