"""Write parameter values into a Tellurium model."""

from collections.abc import Mapping
from typing import Any

from sbml_tpa.adapters.network import Network
from sbml_tpa.errors import ModelError


def assign_parameters(instance: Any, network: Network, values: Mapping[str, float]) -> None:
    """Set the values on a RoadRunner instance, and those that initial assignments derive from them.

    Nothing is changed unless all of them can be set.
    """
    if not hasattr(instance, "getGlobalParameterIds"):
        raise ModelError(
            f"apply_to takes a Tellurium model, such as te.loada returns, not a "
            f"{type(instance).__name__}. Otherwise use load(source, parameters=fit.parameters)."
        )
    model = instance.model
    species = {*model.getFloatingSpeciesIds(), *model.getBoundarySpeciesIds()}
    known = {*model.getGlobalParameterIds(), *model.getCompartmentIds(), *species}
    settable = known - set(instance.getAssignmentRuleIds())
    for name in values:
        if name not in settable:
            raise ModelError(
                f"{name} cannot be set on this model: {_obstacle(name, known, model)} "
                "Nothing was changed."
            )
    moved = network.with_parameters(values).parameters
    changed = {n: v for n, v in moved.items() if n in values or v != network.parameters[n]}
    amounts = _amount_species(instance) if species & set(changed) else set()
    # A compartment goes first, as resizing it changes the concentrations in it.
    for name in sorted(settable & set(changed), key=species.__contains__):
        instance[f"[{name}]" if name in species - amounts else name] = changed[name]


def _obstacle(name: str, known: set[str], model: Any) -> str:
    if name in known:
        return "an assignment rule defines it. Fit the parameters of that rule instead."
    if any(name.startswith(f"{reaction}_") for reaction in model.getReactionIds()):
        return (
            "it is local to a reaction. Make it global first, with "
            "r = te.loadSBMLModel(r.getParamPromotedSBML(r.getSBML()))."
        )
    return "it has no such parameter. Is it the model that was solved?"


def _amount_species(instance: Any) -> set[str]:
    """The species whose id means an amount in a rate law. For the others it is a concentration."""
    from xml.etree import ElementTree

    listed = ElementTree.fromstring(instance.getSBML()).iterfind(".//{*}species")
    return {str(s.get("id")) for s in listed if s.get("hasOnlySubstanceUnits") in ("true", "1")}
