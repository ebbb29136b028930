"""The parts of a Solution to and from one file. docs/file-format.md is the specification."""

import math
import os
from collections.abc import Mapping
from typing import Any

import numpy as np

from sbml_tpa.adapters.network import Network
from sbml_tpa.arrays import Floats
from sbml_tpa.axes.axis import Axis
from sbml_tpa.axes.parameters import ChebyshevBasis
from sbml_tpa.axes.ranges import LogRange, checked_range
from sbml_tpa.axes.role import Role
from sbml_tpa.axes.species import LatticeBasis, SplineBasis, TableBasis
from sbml_tpa.errors import TpaError, warn
from sbml_tpa.network.frozen import FrozenMap, frozen_integers
from sbml_tpa.network.reduction import Conserved, System
from sbml_tpa.network.serial import formula_from_json, formula_to_json, network_to_json
from sbml_tpa.results.archive import write_archive
from sbml_tpa.results.joint import Joint
from sbml_tpa.results.report import Report
from sbml_tpa.results.tables import MAX_CELLS
from sbml_tpa.tt.train import TensorTrain

_SYSTEM_TEXTS = ("varied", "species", "reactions", "ignored", "notes")
_SYSTEM_FORMULAS = ("laws", "rates")


_OTHER_FORMATS = {
    **dict.fromkeys((".omex", ".sedx", ".sbex"), "a COMBINE archive"),
    **dict.fromkeys((".xml", ".sbml"), "SBML"),
    ".sedml": "SED-ML",
}


def write_parts(
    path: str | os.PathLike[str], joint: Joint, report: Report, equation: str, surviving: bool
) -> None:
    arrays = {f"core_{place}": core for place, core in enumerate(joint.train.cores)}
    if not all(np.isfinite(core).all() for core in arrays.values()):
        raise TpaError(f"The solution has numbers that are not finite, so {path} is not written.")
    axes = []
    for place, axis in enumerate(joint.axes):
        entry, array = _axis_to_json(axis)
        axes.append({"name": axis.name, **entry})
        if array is not None:
            arrays[f"basis_{place}"] = array
    # JSON has no infinity, which is the error of a solve that stopped before its first estimate.
    error = report.error if math.isfinite(report.error) else None
    header = {
        "equation": equation,
        "surviving": bool(surviving),
        "report": {"error": error}
        | {key: getattr(report, key) for key in ("method", "seconds", "notes")},
        "axes": axes,
        "system": _system_to_json(joint.system),
        "network": network_to_json(joint.system.network),
    }
    write_archive(path, header, arrays)
    if (suffix := os.path.splitext(path)[1].lower()) in _OTHER_FORMATS:
        warn(
            f"{path} is a saved solution, which only read_solution opens, and not "
            f"{_OTHER_FORMATS[suffix]}. Name it .tpa."
        )


def read_parts(
    header: Mapping[str, Any], arrays: Mapping[str, Floats]
) -> tuple[System, tuple[Axis, ...], TensorTrain, Report, str, bool]:
    """The fields of the Solution, in their order."""
    train = TensorTrain(arrays[f"core_{place}"].copy() for place in range(len(header["axes"])))
    system = _system(header["system"], Network.from_json(header["network"]))
    axes = [_axis(entry, arrays.get(f"basis_{i}")) for i, entry in enumerate(header["axes"])]
    _require(all((a.role is Role.PARAMETER) == (a.name in system.varied) for a in axes), "axes")
    _require(header["equation"] in ("cme", "cfpe"), "equation")
    _require(isinstance(header["surviving"], bool), "surviving")
    _require(min(train.shape + train.ranks) > 0, "cores")
    report = header["report"]
    error = math.inf if report["error"] is None else float(report["error"])
    _require(error >= 0, "error")
    method, seconds, notes = _texts([report["method"]])[0], report["seconds"], report["notes"]
    report = Report(error, method, train.ranks, train.storage, float(seconds), _texts(notes))
    return system, tuple(axes), train, report, header["equation"], header["surviving"]


def _axis_to_json(axis: Axis) -> tuple[dict[str, Any], Floats | None]:
    """The axis's entry in the header, and its array if it needs one."""
    if axis.role is Role.PARAMETER:
        assert isinstance(axis, ChebyshevBasis), "the file format has no other parameter basis"
        span = {"low": float(axis.range.low), "high": float(axis.range.high), "log": axis.range.log}
        return {"kind": "chebyshev", **span, "size": int(axis.size)}, None
    counts = {"low": int(axis.low), "high": int(axis.high), "step": int(axis.step)}
    if type(axis) is LatticeBasis:
        return {"kind": "lattice", **counts}, None
    if type(axis) is SplineBasis:
        return {"kind": "spline", **counts, "degree": int(axis.degree)}, axis.knots
    return {"kind": "table", **counts}, axis.design.toarray()


def _axis(entry: Mapping[str, Any], array: Any) -> Axis:
    (name,), kind = _texts([entry["name"]]), entry["kind"]
    if kind == "chebyshev":
        ends = entry["low"], entry["high"]
        span = checked_range(name, LogRange(*ends) if entry["log"] else ends)
        return ChebyshevBasis(name, span, _whole(entry["size"]))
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
        parts[key] = tuple(formula_from_json(item, {*axes, *varied}) for item in data[key])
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
