"""The options of `load`, checked against a model and applied to it."""

import math
from collections.abc import Iterable, Mapping, Sequence
from dataclasses import dataclass, replace
from typing import Any

import numpy as np

from sbml_tpa.errors import ModelError
from sbml_tpa.formulas.expression import Number
from sbml_tpa.network.model import Model, Remarks
from sbml_tpa.network.names import Names, finite_number, listed

KINETICS = ("combinatorial", "literal")


@dataclass(frozen=True)
class Options:
    parameters: Mapping[str, float]
    system_size: float | None  # None: from the declared units
    literal: bool
    fixed: tuple[str, ...]
    split: Mapping[str, bool]


def check_options(
    parameters: Any, system_size: Any, kinetics: Any, fixed: Any, split: Any
) -> Options:
    """Everything that can be checked without the model."""
    if not isinstance(kinetics, str) or kinetics not in KINETICS:
        raise ModelError(f"kinetics must be 'combinatorial' or 'literal', not {kinetics!r}.")
    size = None
    if not (isinstance(system_size, str) and system_size == "units"):
        try:
            size = finite_number("system_size", system_size)
        except ModelError:
            size = 0
        if size <= 0:
            raise ModelError(
                f"system_size must be a positive number or 'units', not {system_size!r}."
            )
    fixed = () if fixed is None else [fixed] if isinstance(fixed, str) else fixed
    if isinstance(fixed, Mapping) or not isinstance(fixed, Iterable):
        raise ModelError("fixed must be a list of species ids. Give their values in parameters=.")
    choices = _mapping("split", split)
    for name, choice in choices.items():
        if not isinstance(choice, bool | np.bool_):
            raise ModelError(f"split[{name!r}] must be True or False, not {choice!r}.")
    values = {k: finite_number(k, v) for k, v in _mapping("parameters", parameters).items()}
    return Options(values, size, kinetics == "literal", tuple(map(str, fixed)), choices)


def _mapping(option: str, given: Any) -> dict[str, Any]:
    if given is not None and not hasattr(given, "items"):
        raise ModelError(f"{option} must be a mapping such as {{id: value}}, not {given!r}.")
    return {} if given is None else dict(given.items())


def with_ids(options: Options, model: Model) -> Options:
    """The options with an id in place of each name, and each id checked."""
    names, quantities = Names(model.names), model.quantities
    species = [name for name, quantity in quantities.items() if quantity.kind == "species"]
    reactions = [reaction.id for reaction in model.reactions]
    parameters = names.by_id(options.parameters, quantities)
    fixed = tuple(names.id_of(name, species) for name in options.fixed)
    split = names.by_id(options.split, reactions)
    for kind, given, known in (
        ("reaction", split, reactions),
        ("species", fixed, species),
        ("parameter", parameters, quantities),
    ):
        for name in given:
            if name not in known:
                raise names.unknown(kind, name, known)
    return replace(options, parameters=parameters, fixed=fixed, split=split)


def apply_options(model: Model, options: Options, remarks: Remarks) -> Model:
    """The model with the `fixed` species on the boundary, and the `parameters` set."""
    quantities = dict(model.quantities)
    for name in options.fixed:
        quantities[name] = replace(quantities[name], is_boundary=True, rate=None)
        if quantities[name].origin == "assignment rule":
            quantities[name] = replace(quantities[name], origin="initial assignment")
    if options.fixed:
        remarks.note(f"Held constant, as asked: {listed(options.fixed)}.")
    for name, value in options.parameters.items():
        old = quantities[name]
        if old.origin != "value" or old.rate is not None:
            what = old.origin if old.rate is None else "rate rule"
            remarks.note(f"{name} is set to {value:g}, in place of its {what}.")
        quantities[name] = replace(old, formula=Number(value), origin="value", rate=None)
        if old.origin == "assignment rule":
            quantities[name] = replace(quantities[name], is_boundary=True)
    return replace(model, quantities=quantities).without_setting(options.fixed)


def declared_size(model: Model, species: Sequence[str]) -> float | None:
    """The molecules in one unit of amount, as far as the model says. Bare amounts are counts."""
    quantities = [model.quantities[name] for name in species]
    sizes = [q.molecules_per_unit for q in quantities if q.molecules_per_unit]
    return max(sizes, default=None if any(q.is_concentration for q in quantities) else 1.0)


def size_from_units(model: Model, species: Sequence[str]) -> float:
    """The molecules in one unit of substance, which all of `species` must share."""
    sizes = {name: model.quantities[name].molecules_per_unit for name in species}
    for name, size in sizes.items():
        if size is None:
            raise ModelError(
                f"system_size='units' needs a substance unit in moles or items, and species {name} "
                "has none. Declare one, or give system_size as a number."
            )
        if not math.isclose(size, sizes[species[0]] or 0):
            raise ModelError(
                f"Species {species[0]} and {name} have different substance units. "
                "Give system_size as a number."
            )
    return sizes[species[0]] or 1.0
