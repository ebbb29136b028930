"""Axes, trains and systems as a solution file has them. Invalid ones raise a ValueError."""

from collections.abc import Mapping, Sequence
from typing import Any

import numpy as np

from sbml_tpa.adapters.network import Network
from sbml_tpa.arrays import Floats
from sbml_tpa.axes.axis import Axis
from sbml_tpa.axes.parameters import ChebyshevBasis, ListedBasis
from sbml_tpa.axes.ranges import LogRange, Values, checked_range
from sbml_tpa.axes.role import Role
from sbml_tpa.axes.species import LatticeBasis, SplineBasis, TableBasis
from sbml_tpa.axes.time import TimeAxis
from sbml_tpa.network.frozen import FrozenMap, frozen_integers
from sbml_tpa.network.over_time import inputs_on_axes
from sbml_tpa.network.reduction import Conserved, System
from sbml_tpa.network.serial import formula_from_json, formula_to_json
from sbml_tpa.results.box import Box
from sbml_tpa.results.course.layout import course_box
from sbml_tpa.results.tables import MAX_CELLS
from sbml_tpa.tt.train import TensorTrain

_SYSTEM_TEXTS = ("varied", "species", "reactions", "ignored", "notes")
_SYSTEM_FORMULAS = ("laws", "rates")


def box_to_json(box: Box) -> list[dict[str, Any]]:
    return [{"name": axis.name, **_axis_to_json(axis)[0]} for axis in box.axes]


def read_box(system: System, entries: Any) -> Box:
    axes = read_box_axes(entries)
    own = [axis for axis in axes if axis.role is not Role.TIME]
    require(sorted(axis.name for axis in own) == sorted(system.varied), "axes")
    return course_box(system, own, axes[-1].range) if axes[len(own) :] else Box.of(system, own)


def read_box_axes(entries: Any) -> tuple[Any, ...]:
    axes = tuple(_axis(entry, None) for entry in entries)
    require(all(axis.role is not Role.SPECIES and axis.size > 0 for axis in axes), "axes")
    return axes


def train_to_json(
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


def read_train(
    entries: Any, prefix: str, arrays: Mapping[str, Floats], system: System, first: tuple[int, ...]
) -> tuple[tuple[Any, ...], TensorTrain]:
    """`first` has the sizes of the cores that come before those of the axes."""
    axes = tuple(_axis(entry, arrays.get(f"{prefix}basis_{i}")) for i, entry in enumerate(entries))
    shape = (*first, *(axis.size for axis in axes))
    train = TensorTrain(arrays[f"{prefix}core_{place}"].copy() for place in range(len(shape)))
    require(all((a.role is Role.PARAMETER) == (a.name in system.varied) for a in axes), "axes")
    require(train.shape == shape and min(train.shape + train.ranks) > 0, "cores")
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
    (name,), kind = texts([entry["name"]]), entry["kind"]
    if kind == "values":
        return ListedBasis(name, Values(entry["values"]), len(entry["values"]))
    if kind in ("chebyshev", "time"):
        ends = entry["low"], entry["high"]
        span = checked_range(name, LogRange(*ends) if entry["log"] else ends)
        return (TimeAxis if kind == "time" else ChebyshevBasis)(name, span, whole(entry["size"]))
    low, high, step = (whole(entry[key]) for key in ("low", "high", "step"))
    require(low >= 0 and step > 0 and 0 <= high - low < step * MAX_CELLS, f"counts of {name}")
    if kind == "lattice":
        return LatticeBasis(name, low, high, step)
    if kind == "spline":
        degree = whole(entry["degree"])
        require(array.ndim == 1 and 0 <= degree < len(array) // 2, f"degree of {name}")
        require((np.diff(array) >= 0).all() and array[degree] < array[-degree - 1], "knots")
        return SplineBasis(name, low, high, array.copy(), degree, step)
    require(kind == "table", f"kind of {name}")
    require(array.ndim == 2 and len(array) == (high - low) // step + 1, f"table of {name}")
    return TableBasis(name, low, array, step)


def system_to_json(system: System) -> dict[str, Any]:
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


def read_system(data: Mapping[str, Any], network: Network) -> System:
    parts: dict[str, Any] = {key: texts(data[key]) for key in _SYSTEM_TEXTS}
    axes, varied, reactions = parts["species"], parts["varied"], parts["reactions"]
    for key in _SYSTEM_FORMULAS:
        known = {*axes, *varied, *network.inputs.at_start()}
        parts[key] = tuple(formula_from_json(item, known) for item in data[key])
        require(len(parts[key]) == len(reactions), key)
    dependents = {
        name: Conserved(
            whole(total), FrozenMap({a: whole(w) for a, w in zip(axes, row, strict=True) if w})
        )
        for name, total, row in data["dependents"]
    }
    require(sorted([*axes, *dependents, *parts["ignored"]]) == sorted(network.species), "species")
    require(set(varied) <= network.parameters.keys(), "parameters")
    require(len(data["limits"]) == len(axes), "limits")
    return System(
        network=network,
        values=FrozenMap(dict(zip(varied, map(float, data["values"]), strict=True))),
        initial=frozen_integers(data["initial"], len(axes)),
        changes=frozen_integers(data["changes"], len(reactions), len(axes)),
        dependents=FrozenMap(dependents),
        limits=tuple(None if limit is None else whole(limit) for limit in data["limits"]),
        inputs=inputs_on_axes(network, varied, dependents),
        **parts,
    )


def texts(items: Any) -> tuple[str, ...]:
    require(isinstance(items, list) and all(isinstance(item, str) for item in items), "text")
    return tuple(items)


def whole(item: Any) -> int:
    require(type(item) is int and abs(item) <= np.iinfo(np.int64).max, "whole number")
    return item


def require(condition: object, what: str) -> None:
    if not condition:
        raise ValueError(f"invalid {what}")
