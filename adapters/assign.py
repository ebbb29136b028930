"""Make a Tellurium model the one that was fitted.

RoadRunner keeps a present and an initial value of everything, and `reset` restores the initial
amounts of floating species, so both are written. They go through `instance.model`: setting an
initial value on the instance itself compiles the model again and drops all other edits.
"""

import math
from collections.abc import Mapping
from typing import Any

from sbml_tpa.adapters.comp import flat_document
from sbml_tpa.adapters.live import (
    SAME_VALUE,
    is_roadrunner,
    present_changes,
    present_values,
    structure_of,
)
from sbml_tpa.adapters.sbml import read_sbml
from sbml_tpa.errors import ModelError, warn
from sbml_tpa.formulas.expression import ZERO, evaluate_all, symbols
from sbml_tpa.network.inputs import present
from sbml_tpa.network.model import Model
from sbml_tpa.network.names import listed
from sbml_tpa.network.network import ReactionNetwork
from sbml_tpa.network.scope import start_values
from sbml_tpa.network.stoichiometry import changing_species


def assign_parameters(instance: Any, network: ReactionNetwork, values: Mapping[str, float]) -> None:
    """Give a RoadRunner instance the parameters and initial amounts of `network` at `values`.

    An instance with other reactions gets only `values`, and what is defined from them. Nothing is
    changed unless all of `values` can be set.
    """
    if not is_roadrunner(instance):
        raise ModelError(
            f"apply_to takes a Tellurium model, such as te.loada returns, not a "
            f"{type(instance).__name__}. Otherwise use load(source, parameters=fit.parameters)."
        )
    model = read_sbml(flat_document(structure_of(instance)))
    obstacles = _obstacles(instance, model, network)
    for name in (name for name in values if name in obstacles):
        raise ModelError(
            f"{name} cannot be set on this model: {obstacles[name]} Nothing was changed."
        )
    fitted = network.with_parameters(values)
    parameters, amounts = dict(fitted.parameters), {}
    reactions = {reaction.id for reaction in model.reactions}
    if reactions <= set(network.reactions) and model.quantities.keys() >= set(network.species):
        counts = evaluate_all(fitted.amounts, parameters)
        amounts = dict(zip(network.species, counts / network.system_size, strict=True))
        _warn_of_differences(model, fitted, obstacles)
    else:
        old = network.parameters
        parameters = {k: v for k, v in parameters.items() if k in values or v != old[k]}
    _write(instance, model, {k: v for k, v in parameters.items() if k not in obstacles}, amounts)


def _obstacles(instance: Any, model: Model, network: ReactionNetwork) -> dict[str, str]:
    """Why each parameter that cannot be set cannot."""
    state = instance.model
    obstacles = {}
    global_ids = set(state.getGlobalParameterIds())
    for name in network.parameters:
        if (quantity := model.quantities.get(name)) is None:
            obstacles[name] = "it has no such parameter. Is it the model that was solved?"
        elif quantity.origin == "assignment rule":
            obstacles[name] = "an assignment rule defines it. Fit that rule's parameters instead."
        elif quantity.kind == "parameter" and name not in global_ids:
            obstacles[name] = (
                "it is local to a reaction. Make it global first, with "
                "r = te.loadSBMLModel(r.getParamPromotedSBML(r.getSBML()))."
            )
    return obstacles


def _warn_of_differences(
    model: Model, network: ReactionNetwork, obstacles: Mapping[str, str]
) -> None:
    """What `load` changed in the model's structure, no value can change in the instance."""
    own, parameters, defined = start_values(model), network.parameters, network.definitions
    for name in parameters.keys() & obstacles.keys() & model.quantities.keys():
        replaces_rule = bool(symbols(model.quantities[name].formula or ZERO))
        if name not in defined and (replaces_rule or not _same(own[name], parameters[name])):
            warn(f"{name} = {parameters[name]:g} was not written: {obstacles[name]}")
    changing = changing_species(model)
    followed = {name for name in parameters if present(name) in network.inputs.starts}
    moving = [
        name
        for name, quantity in model.quantities.items()
        if name in parameters.keys() - followed and (name in changing or quantity.rate is not None)
    ]
    if moving:
        warn(
            f"The fit held {listed(moving)} constant, which the Tellurium model does not: there "
            "that is only the initial value."
        )


def _write(
    instance: Any, model: Model, parameters: Mapping[str, float], amounts: Mapping[str, float]
) -> None:
    """Set the parameters, and the initial `amounts` of the species that change."""
    state = instance.model
    time, floating = state.getTime(), state.getFloatingSpeciesIds()
    values, starts = _present(instance, model), {}
    for name, value in parameters.items():
        quantity = model.quantities[name]
        # A species is written as an amount, so that resizing its compartment does not dilute it.
        if quantity.is_concentration:
            value *= parameters.get(quantity.compartment or "", state[quantity.compartment])
        values[name] = value
        if quantity.kind != "stoichiometry" and (name in floating or quantity.origin == "value"):
            starts[name] = value
    starts |= amounts
    restarts = any(not _same(state[f"init({name})"], amount) for name, amount in amounts.items())

    def write_values() -> None:
        for name, value in values.items():
            if not _same(instance.model[name], value):
                instance.model[name] = value

    assigned = [name for name in starts if model.quantities[name].origin == "initial assignment"]
    for name in assigned:
        write_values()
        if not _same(instance[f"init({name})"], starts[name]):
            instance[f"init({name})"] = starts[name]  # only this removes the assignment
    for name in sorted(starts.keys() - set(assigned), key=floating.__contains__):
        instance.model[f"init({name})"] = starts[name]
    write_values()
    instance.model.setTime(time)
    if restarts:
        instance.reset()


def _present(instance: Any, model: Model) -> dict[str, float]:
    """All that can be edited in the instance, with species as amounts."""
    settable = {k for k, q in model.quantities.items() if q.origin != "assignment rule"}
    values = {k: v for k, v in present_values(instance).items() if k in settable}
    for reaction in model.reactions:
        for name, change in present_changes(reaction, instance).items():
            values[f"stoich({name},{reaction.id})"] = change
    named = [k for k, q in model.quantities.items() if q.kind == "stoichiometry"]
    return values | {k: instance[k] for k in named if model.quantities[k].origin == "value"}


def _same(a: float, b: float) -> bool:
    return math.isclose(a, b, rel_tol=SAME_VALUE)
