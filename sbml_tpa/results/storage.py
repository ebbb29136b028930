"""The parts of a Solution to and from one file. docs/file-format.md is the specification."""

import math
import os
from collections.abc import Callable, Mapping
from dataclasses import replace
from typing import Any, get_args

import numpy as np

from sbml_tpa.adapters.network import Network
from sbml_tpa.arrays import Floats
from sbml_tpa.dynamics.course.noise import NoiseOverTime
from sbml_tpa.dynamics.linear_noise import NoiseAtRest
from sbml_tpa.errors import TpaError, warn
from sbml_tpa.network.reduction import System
from sbml_tpa.network.serial import network_to_json
from sbml_tpa.results.archive import VERSION, write_archive
from sbml_tpa.results.box import Box
from sbml_tpa.results.course.layout import CourseLayout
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
from sbml_tpa.results.records import (
    box_to_json,
    read_box,
    read_box_axes,
    read_system,
    read_train,
    require,
    system_to_json,
    texts,
    train_to_json,
    whole,
)
from sbml_tpa.results.report import EQUATIONS, Report, report_of
from sbml_tpa.tt.distance import JOINT_AXES

_REPORT_KEYS = ("method", "seconds", "notes", "scope", "kind", "missed")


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
    require(header["equation"] in EQUATIONS, "equation")
    require(isinstance(header["surviving"], bool), "surviving")
    layout, saved = _layout(header, "", arrays, resolver), header["report"]
    error = math.inf if saved["error"] is None else float(saved["error"])
    scope = saved.get("scope", "joint" if len(layout.system.species) <= JOINT_AXES else "pairs")
    kind, missed = saved.get("kind", "checked"), saved.get("missed")
    require(error >= 0 and scope in get_args(Scope) and kind in get_args(Kind), "error")
    method, notes = texts([saved["method"]])[0], texts(saved["notes"])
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
        return {"stack": {"axes": box_to_json(layout.box), "defaults": defaults, "parts": parts}}
    if isinstance(layout, TrainLayout):
        data = {"axes": train_to_json(layout.joint.axes, layout.joint.train, prefix, arrays)}
    elif isinstance(layout, GaussianLayout):
        arrays |= {f"{prefix}normal_{key}": x for key, x in layout.source.to_arrays().items()}
        data = {"normal": {"key": layout.source.key, "axes": box_to_json(layout.box)}}
    elif isinstance(layout, CourseLayout):
        course, arrays[f"{prefix}course"] = course_to_json(layout)
        data = {"course": course | {"axes": box_to_json(layout.box)}}
        data["resolver"] = layout.resolver.to_json()
    else:
        assert isinstance(layout, MarginalsLayout), "the file format has no other layout"
        data = {"resolver": layout.resolver.to_json(), "marginals": []}
        for number, each in enumerate(layout.marginals.values()):
            own = f"{prefix}marginal_{number}_"
            arrays[f"{own}grid"] = each.grid
            entry = {key: getattr(each, key) for key in ("name", "low", "high", "step", "bounds")}
            for key, series in (("anchors", each.anchors), ("scores", each.scores)):
                entry[key] = train_to_json(series.axes, series.train, f"{own}{key}_", arrays)
            data["marginals"].append(entry)
    if isinstance(table := layout.moments, MomentTable):
        arrays[f"{prefix}moments_scales"] = table.scales
        axes = train_to_json(table.series.axes, table.series.train, f"{prefix}moments_", arrays)
        data["moments"] = {"names": list(table.names), "axes": axes}
    system = layout.system
    return data | {"system": system_to_json(system), "network": network_to_json(system.network)}


def _layout(
    data: Mapping[str, Any], prefix: str, arrays: Mapping[str, Floats], resolver: MakeResolver
) -> Layout:
    if "stack" in data:
        return _stack(data["stack"], prefix, arrays, resolver)
    system, moments = read_system(data["system"], Network.from_json(data["network"])), None

    def series(entries: Any, own: str, size: int) -> Series:
        axes, train = read_train(entries, prefix + own, arrays, system, (size,))
        require(sorted(axis.name for axis in axes) == sorted(system.varied), "axes")
        return Series(axes, train)

    if "normal" in data:
        box = read_box(system, data["normal"]["axes"])
        start = f"{prefix}normal_"
        found = {key[len(start) :]: arrays[key] for key in arrays if key.startswith(start)}
        source = NORMAL_SOURCES[data["normal"]["key"]].from_arrays(system, found)
        return GaussianLayout(system, box, source)
    if "course" in data:
        box = read_box(system, data["course"]["axes"])
        again = resolver(system, box, data["resolver"])
        return read_course(data["course"], arrays[f"{prefix}course"], system, box, again, require)
    if "moments" in data:
        names, scales = texts(data["moments"]["names"]), arrays[f"{prefix}moments_scales"]
        require(scales.shape == (2 * len(names),) and (scales > 0).all(), "moments")
        size = len(scales) + len(pairs_of(len(names)))
        moments = MomentTable(names, scales, series(data["moments"]["axes"], "moments_", size))
    if "marginals" not in data:
        axes, train = read_train(data["axes"], prefix, arrays, system, ())
        require(sorted(a.name for a in axes) == sorted((*system.species, *system.varied)), "axes")
        return TrainLayout(Joint(system, axes, train), moments)
    marginals = {}
    for number, entry in enumerate(data["marginals"]):
        own, (name,) = f"marginal_{number}_", texts([entry["name"]])
        grid, bounds = arrays[f"{prefix}{own}grid"], entry["bounds"]
        low, high, step = (whole(entry[key]) for key in ("low", "high", "step"))
        require(0 <= low <= high and step > 0, f"counts of {name}")
        require(grid.ndim == 1 and 2 <= len(grid) <= 10_000 and (np.diff(grid) > 0).all(), "grid")
        anchors = series(entry["anchors"], f"{own}anchors_", 2)
        scores = series(entry["scores"], f"{own}scores_", len(grid))
        bounds = bounds and (whole(bounds[0]), whole(bounds[1]))
        marginals[name] = MovingMarginal(name, low, high, step, grid, anchors, scores, bounds)
    require(moments is not None, "moments")
    require(not marginals or marginals.keys() >= set(system.species), "marginals")
    assert moments is not None
    box = Box.of(system, moments.series.axes)
    return MarginalsLayout(system, box, marginals, resolver(system, box, data["resolver"]), moments)


def _stack(
    data: Mapping[str, Any], prefix: str, arrays: Mapping[str, Floats], resolver: MakeResolver
) -> StackedLayout:
    axes, entries = read_box_axes(data["axes"]), enumerate(data["parts"])
    parts = tuple(_layout(entry, f"{prefix}part_{i}_", arrays, resolver) for i, entry in entries)
    defaults = {axis.name: float(k) for axis, k in zip(axes, data["defaults"], strict=True)}
    box = Box(axes, defaults, parts[0].system.network.names)
    others = box.without(axis.name for axis in box.listed).ranges
    require(box.listed and len(parts) == math.prod(axis.size for axis in box.listed), "parts")
    require(all(part.box.ranges == others for part in parts), "parts")
    return StackedLayout(box, parts)
