"""A network as plain data: a number, a name, or a list [operation, *arguments] for each formula."""

import math
from collections.abc import Collection, Iterable
from typing import Any

import numpy as np

from sbml_tpa.errors import ModelError
from sbml_tpa.formulas.expression import MAX_DEPTH, Call, Expression, Number, Symbol
from sbml_tpa.formulas.operations import OPERATIONS
from sbml_tpa.network.inputs import Inputs
from sbml_tpa.network.model import TIME, Event
from sbml_tpa.network.names import Names
from sbml_tpa.network.network import ReactionNetwork

_TEXTS = ("species", "reactions", "notes")
_TABLES = ("stoichiometry", "reactants")
_FORMULAS = ("laws", "rates", "amounts", "volumes")
_NAMED_FORMULAS = ("definitions", "whole")
_INPUT_FORMULAS = ("starts", "rates", "clocked")
_EVENT_FLAGS = ("initial_value", "persistent", "values_from_trigger")


def network_to_json(network: ReactionNetwork) -> dict[str, Any]:
    data: dict[str, Any] = {"name": network.name, "system_size": network.system_size}
    data |= {key: list(getattr(network, key)) for key in _TEXTS}
    data |= {key: getattr(network, key).tolist() for key in _TABLES}
    data |= {key: [formula_to_json(e) for e in getattr(network, key)] for key in _FORMULAS}
    # Pairs, since their order matters and a writer may sort the keys of an object.
    for key in _NAMED_FORMULAS:
        data[key] = _pairs_to_json(getattr(network, key).items())
    data["parameters"] = [
        [name, formula_to_json(Number(v))] for name, v in network.parameters.items()
    ]
    data["names"] = [list(pair) for pair in network.names.items()]
    data["observables"] = [
        [name, *map(formula_to_json, formulas)] for name, formulas in network.observables.items()
    ]
    data["start_units"] = _pairs_to_json(network.start_units.items())
    data["declared_size"] = network.declared_size
    if network.inputs:
        data["inputs"] = _inputs_to_json(network.inputs)
    return data


def _pairs_to_json(pairs: Iterable[tuple[str, Expression]]) -> list[Any]:
    return [[name, formula_to_json(e)] for name, e in pairs]


def _inputs_to_json(inputs: Inputs) -> dict[str, Any]:
    events = [
        {"id": event.id, "assignments": _pairs_to_json(event.assignments)}
        | {key: getattr(event, key) for key in _EVENT_FLAGS}
        | {
            key: formula_to_json(e)
            for key in ("trigger", "delay", "priority")
            if (e := getattr(event, key)) is not None
        }
        for event in inputs.events
    ]
    named = {key: _pairs_to_json(getattr(inputs, key).items()) for key in _INPUT_FORMULAS}
    return named | {"random": list(inputs.random), "events": events}


def _inputs(data: Any, species: Collection[str], parameters: Collection[str]) -> Inputs:
    moving = {name for name, _ in data["starts"]}
    known = {*species, *parameters, *moving, TIME}

    def pairs(items: Any, allowed: Collection[str] = known) -> dict[str, Expression]:
        return {str(name): formula_from_json(item, allowed) for name, item in items}

    def options(event: Any) -> dict[str, Any]:
        given = {k: formula_from_json(event[k], known) for k in ("delay", "priority") if k in event}
        return given | {key: bool(event[key]) for key in _EVENT_FLAGS}

    events = tuple(
        Event(
            str(event["id"]),
            formula_from_json(event["trigger"], known),
            tuple(pairs(event["assignments"]).items()),
            **options(event),
        )
        for event in data["events"]
    )
    starts, rates = pairs(data["starts"], parameters), pairs(data["rates"])
    targets = {name for event in events for name, _ in event.assignments}
    _require({*rates, *data["random"], *targets.difference(species)} <= moving, "inputs")
    return Inputs(starts, rates, tuple(data["random"]), events, pairs(data["clocked"]))


def network_from_json(data: Any) -> ReactionNetwork:
    try:
        return _read(data)
    except (LookupError, TypeError, ValueError, AttributeError, OverflowError) as error:
        raise ModelError(f"The stored network is damaged ({error!r}).") from error


def _require(condition: object, what: str) -> None:
    if not condition:
        raise ValueError(what)


def _read(data: Any) -> ReactionNetwork:
    parts: dict[str, Any] = {key: tuple(data[key]) for key in _TEXTS}
    parameters = {name: _number(value) for name, value in data["parameters"]}
    species, reactions = parts["species"], parts["reactions"]
    texts = [data["name"], *species, *reactions, *parts["notes"], *parameters]
    _require(all(isinstance(text, str) for text in texts), "an id that is not text")
    known = {*species, *parameters}
    _require(len(known) == len(species) + len(parameters), "a repeated id")
    if "inputs" in data:
        parts["inputs"] = _inputs(data["inputs"], species, parameters)
        known |= {TIME, *parts["inputs"].starts}
    for key in _TABLES:
        parts[key] = table = np.array(data[key])
        _require(table.dtype.kind == "i" and table.shape == (len(reactions), len(species)), key)
    for key in _FORMULAS:
        allowed = parameters if key == "amounts" else known
        parts[key] = tuple(formula_from_json(item, allowed) for item in data[key])
        _require(len(parts[key]) == len(reactions if key in ("laws", "rates") else species), key)
    for key in _NAMED_FORMULAS:
        parts[key] = {str(name): formula_from_json(item, parameters) for name, item in data[key]}
    _require(parts["definitions"].keys() <= parameters.keys(), "definitions")
    size = float(data["system_size"])
    parts |= _optional_parts(data, known, parameters)
    return ReactionNetwork(name=data["name"], parameters=parameters, system_size=size, **parts)


def _optional_parts(
    data: Any, known: Collection[str], parameters: Collection[str]
) -> dict[str, Any]:
    names = dict(data.get("names", ()))
    _require(all(isinstance(text, str) for pair in names.items() for text in pair), "names")
    observables = {
        str(name): (formula_from_json(count, known), formula_from_json(volume, parameters))
        for name, count, volume in data.get("observables", ())
    }
    _require({*names.values(), *observables}.isdisjoint(known), "a repeated id")
    units = {str(s): formula_from_json(item, parameters) for s, item in data.get("start_units", ())}
    size = data.get("declared_size")
    return {
        "names": Names(names),
        "observables": observables,
        "start_units": units,
        "declared_size": None if size is None else float(size),
    }


def formula_to_json(e: Expression) -> Any:
    if isinstance(e, Number):
        return e.value if math.isfinite(e.value) else {"number": str(e.value)}
    return e.name if isinstance(e, Symbol) else [e.op, *map(formula_to_json, e.args)]


def _number(item: Any) -> float:
    return float(item["number"] if isinstance(item, dict) else item)


def formula_from_json(item: Any, known: Collection[str], depth: int = 0) -> Expression:
    if isinstance(item, str):
        _require(item in known, f"unknown id {item}")
        return Symbol(item)
    if not isinstance(item, list):
        return Number(_number(item))
    op, *args = item
    _require(depth < MAX_DEPTH, "a formula nested too deeply")
    _require(args and OPERATIONS[op].arity in (None, len(args)), f"the arguments of {op}")
    _require(op != "piecewise" or len(args) % 2, "the arguments of piecewise")
    return Call(op, tuple([formula_from_json(arg, known, depth + 1) for arg in args]))
