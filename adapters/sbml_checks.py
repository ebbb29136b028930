"""What an SBML document must not hold, so that nothing in it is dropped in silence."""

import re
from xml.etree.ElementTree import Element

from sbml_tpa.adapters.xml_tree import items, local_name, namespace
from sbml_tpa.errors import ModelError
from sbml_tpa.network.names import listed

_CORE = re.compile(r"http://www\.sbml\.org/sbml/level(\d)(/version\d)?(/core)?")
_REFERENCES = "speciesReference"
# The core elements that each core element may hold.
_CHILDREN = {
    "sbml": "model",
    "model": "listOfFunctionDefinitions listOfUnitDefinitions listOfCompartmentTypes "
    "listOfSpeciesTypes listOfCompartments listOfSpecies listOfParameters "
    "listOfInitialAssignments listOfRules listOfConstraints listOfReactions listOfEvents",
    "listOfFunctionDefinitions": "functionDefinition",
    "listOfCompartments": "compartment",
    "listOfSpecies": "species",
    "listOfParameters": "parameter",
    "listOfLocalParameters": "localParameter",
    "listOfInitialAssignments": "initialAssignment",
    "listOfRules": "assignmentRule rateRule algebraicRule",
    "listOfReactions": "reaction",
    "reaction": "listOfReactants listOfProducts listOfModifiers kineticLaw",
    "listOfReactants": _REFERENCES,
    "listOfProducts": _REFERENCES,
    _REFERENCES: "stoichiometryMath",
    "listOfEvents": "event",
    "event": "trigger delay priority listOfEventAssignments",
    "listOfEventAssignments": "eventAssignment",
    "kineticLaw": "math listOfParameters listOfLocalParameters",
}
# The attributes on which the mathematics depends. A misspelt one would leave a default in force.
_COMMON = "id name metaid sboTerm"
_ATTRIBUTES = {
    "compartment": "size spatialDimensions units outside constant compartmentType",
    "species": "compartment initialAmount initialConcentration substanceUnits spatialSizeUnits "
    "hasOnlySubstanceUnits boundaryCondition charge constant speciesType conversionFactor",
    "reaction": "reversible fast compartment",
    "event": "useValuesFromTriggerTime timeUnits",
    "trigger": "initialValue persistent",
    _REFERENCES: "species stoichiometry constant",
}


def sbml_level(root: Element) -> int:
    """The level of an SBML document. Any other XML is refused."""
    if local_name(root) != "sbml":
        raise ModelError(f"This XML is not SBML: its root is <{local_name(root)[:80]}>.")
    core = _CORE.fullmatch(namespace(root))
    if not core or core[1] not in "123" or root.get("level") != core[1]:
        raise ModelError(
            f"The SBML level {root.get('level')!r} or its namespace {namespace(root)!r} is not "
            "that of Level 1, 2 or 3."
        )
    return int(core[1])


def required_packages(root: Element) -> list[str]:
    """The packages that change the mathematics, and that the document makes use of."""
    declared = [
        key[1:].partition("}")[0]
        for key, value in root.items()
        if key.endswith("}required") and value.strip() in ("true", "1")
    ]
    if not declared:
        return []
    used = {
        name[1:].partition("}")[0] for e in root[:] for n in e.iter() for name in (n.tag, *n.attrib)
    }
    return [
        uri.rstrip("/").split("/")[-2] if "/" in uri.rstrip("/") else uri
        for uri in declared
        if uri in used
    ]


def core_model(root: Element) -> Element:
    sbml_level(root)
    if packages := required_packages(root):
        raise ModelError(f"The SBML package {listed(packages)} is not supported.")
    core = namespace(root)
    for parent in root.iter():
        if namespace(parent) == core:
            _check_element(parent, core)
    models = root.findall(f"{{{core}}}model")
    if len(models) != 1:
        raise ModelError(f"The SBML document holds {len(models) or 'no'} models instead of one.")
    return models[0]


def _check_element(element: Element, core: str) -> None:
    name = local_name(element)
    title = f"<{name}> {element.get('id', '')}".strip()
    if name in _CHILDREN:
        seen = set()
        for child in (child for child in element if namespace(child) in (core, "")):
            if local_name(child) not in _CHILDREN[name].split() or not namespace(child):
                raise ModelError(f"SBML allows no <{local_name(child)}> in {title}.")
            if child.tag in seen and name in ("reaction", "event", _REFERENCES):
                raise ModelError(f"There is more than one <{local_name(child)}> in {title}.")
            seen.add(child.tag)
    if name in _ATTRIBUTES:
        allowed = f"{_COMMON} {_ATTRIBUTES[name]}".split()
        for key in element.attrib:
            if not key.startswith("{") and key not in allowed:
                raise ModelError(f"SBML allows no attribute {key} in {title}.")


def check_model(model: Element) -> list[str]:
    """Refuse algebraic rules. Returns notes on what has no effect."""
    for rule in items(model, "listOfRules"):
        if local_name(rule) == "algebraicRule":
            names = dict.fromkeys((ci.text or "").strip() for ci in rule.iterfind(".//{*}ci"))
            title = f"algebraic rule {rule.get('id') or rule.get('metaid') or ''}".strip()
            raise ModelError(
                f"The {title} on {listed(names)} is not supported. "
                "Solve it for one of them, and write that as an assignment rule."
            )
    count = len(list(items(model, "listOfConstraints")))
    return [f"Constraints are not enforced, and the model has {count}."] if count else []
