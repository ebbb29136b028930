"""An SBML document of Level 2 or 3, as a `Model`.

The tree is read directly, since libSBML's classes depend on whether Tellurium was imported first.
"""

import math
import re
from dataclasses import replace
from typing import Any
from xml.etree.ElementTree import Element

from sbml_tpa.adapters.mathml import read_functions, read_math
from sbml_tpa.adapters.sbml_checks import check_model, core_model
from sbml_tpa.adapters.sbml_units import substance_units
from sbml_tpa.adapters.xml_tree import items, local_name
from sbml_tpa.errors import ModelError
from sbml_tpa.formulas.expression import Expression, Number, Symbol, divide, multiply, substitute
from sbml_tpa.network.model import Event, Model, Quantity, Reaction, within
from sbml_tpa.network.names import listed, unused

_KINDS: dict[str, Any] = {"rateRule": "rate rule", "assignmentRule": "assignment rule"}
# The term of the Systems Biology Ontology, and what BioModels call such a species.
_EMPTY_SET = re.compile(r"SBO:0000291|empty_? ?set|∅", re.IGNORECASE)


def read_sbml(root: Element) -> Model:
    """The model in a flat document. What has no stochastic meaning is refused by name."""
    model = core_model(root)
    return _Reader(model, int(root.get("level", 3)), check_model(model)).read()


def _flag(element: Element, attribute: str, default: bool = False) -> bool:
    text = element.get(attribute, str(default)).strip().lower()
    if text not in ("true", "false", "1", "0"):
        raise ModelError(f"In {_title(element)}, {attribute} must be true or false, not {text!r}.")
    return text in ("true", "1")


def _number(element: Element, attribute: str) -> Number | None:
    if (text := element.get(attribute)) is None:
        return None
    try:
        value = float(text.replace("_", "?"))
    except ValueError:
        raise ModelError(f"In {_title(element)}, {attribute} {text!r} is not a number.") from None
    return None if math.isnan(value) else Number(value)


def _title(element: Element) -> str:
    return f"{local_name(element)} {element.get('id') or element.get('species', '')}".strip()


def _math(element: Element | None) -> Element | None:
    found = None if element is None else element.find("{*}math")
    return found if found is not None and len(found) else None


class _Reader:
    def __init__(self, model: Element, level: int, notes: list[str]) -> None:
        self.model, self.level, self.notes = model, level, notes
        self.quantities: dict[str, Quantity] = {}
        self.ids: set[str] = set()
        self.locals: list[str] = []
        self.names: dict[str, str] = {}
        self.uncounted: dict[str, None] = {}
        definitions = {self._id(f): _math(f) for f in items(model, "listOfFunctionDefinitions")}
        self.functions = read_functions({k: m for k, m in definitions.items() if m is not None})

    def read(self) -> Model:
        model = self.model
        pointlike = set()
        for element in items(model, "listOfCompartments"):
            size = _number(element, "size")
            if _number(element, "spatialDimensions") == Number(0):
                pointlike.add(element.get("id"))
                size = size or Number(1)
            self.quantities[self._id(element)] = Quantity("compartment", size)
        units = substance_units(model, self.level)
        for element in items(model, "listOfSpecies"):
            species = self._species(element, element.get("compartment") in pointlike)
            size_of_unit = units.get(element.get("substanceUnits", ""))
            self.quantities[self._id(element)] = replace(species, molecules_per_unit=size_of_unit)
        for element in items(model, "listOfParameters"):
            self.quantities[self._id(element)] = Quantity("parameter", _number(element, "value"))

        elements = {self._id(element): element for element in items(model, "listOfReactions")}
        reactions = [self._reaction(name, element) for name, element in elements.items()]
        self._assignments()
        events = [self._event(*each) for each in enumerate(items(model, "listOfEvents"), 1)]
        if self.functions.arities:
            self.notes.append(f"Expanded function definitions: {listed(self.functions.arities)}.")
        if self.locals:
            self.notes.append(
                f"Local parameters, named after their reaction: {listed(self.locals)}."
            )
        if self.uncounted:
            self.notes.append(f"No stoichiometry is given for {listed(self.uncounted)}: it is 1.")
        names = {each: name for each, name in self.names.items() if name and name not in self.ids}
        name = model.get("name") or model.get("id") or "model"
        name = "model" if name == "__main" else name
        acting = tuple(event for event in events if event is not None)
        return Model(name, self.quantities, tuple(reactions), tuple(self.notes), names, acting)

    def _id(self, element: Element) -> str:
        name = element.get("id", "").strip()
        if not name.isidentifier():
            raise ModelError(f"A {local_name(element)} has no valid id: {name[:80]!r}.")
        if name in self.ids:
            raise ModelError(f"The id {name} is used twice. Rename one of the two.")
        self.ids.add(name)
        self.names[name] = element.get("name", "").strip()
        return name

    def _species(self, element: Element, pointlike: bool) -> Quantity:
        compartment = element.get("compartment", "")
        if compartment not in self.quantities or self.quantities[compartment].kind != "compartment":
            raise ModelError(f"In {_title(element)}, compartment {compartment!r} is not defined.")
        is_concentration = not (pointlike or _flag(element, "hasOnlySubstanceUnits"))
        formula: Expression | None = None
        if amount := _number(element, "initialAmount"):
            formula = divide(amount, Symbol(compartment)) if is_concentration else amount
        elif density := _number(element, "initialConcentration"):
            formula = density if is_concentration else multiply(density, Symbol(compartment))
        return Quantity(
            "species",
            formula,
            compartment=compartment,
            is_concentration=is_concentration,
            is_boundary=_flag(element, "boundaryCondition") or _flag(element, "constant"),
            is_empty_set=any(
                _EMPTY_SET.fullmatch(element.get(key, "").strip())
                for key in ("sboTerm", "id", "name")
            ),
            conversion_factor=element.get("conversionFactor", self.model.get("conversionFactor")),
        )

    def _reaction(self, name: str, element: Element) -> Reaction:
        if _flag(element, "fast"):
            raise ModelError(f"Reaction {name} is marked as fast. Give it finite rates instead.")
        law = element.find("{*}kineticLaw")
        if law is None or (formula := _math(law)) is None:
            raise ModelError(f"Reaction {name} has no rate law. Give it one.")
        renamed: dict[str, Expression] = {}
        for local in (*items(law, "listOfParameters"), *items(law, "listOfLocalParameters")):
            own = local.get("id", "")
            if not own.isidentifier() or own in renamed:
                raise ModelError(
                    f"In reaction {name}, the local id {own!r} is invalid or repeated."
                )
            self.ids.add(full := unused(f"{name}_{own}", self.ids))
            self.locals.append(full)
            self.names[full] = local.get("name", "").strip()
            self.quantities[full] = Quantity("parameter", _number(local, "value"))
            renamed[own] = Symbol(full)
        with within(f"reaction {name}"):
            reactants, products = (
                tuple(self._participant(reference) for reference in items(element, side))
                for side in ("listOfReactants", "listOfProducts")
            )
            rate = substitute(read_math(formula, self.functions), renamed)
        return Reaction(name, reactants, products, rate, _flag(element, "reversible", True))

    def _participant(self, reference: Element) -> tuple[str, Expression]:
        species = reference.get("species", "")
        if species not in self.quantities or self.quantities[species].kind != "species":
            raise ModelError(f"species {species!r} is not defined")
        if (formula := _math(reference.find("{*}stoichiometryMath"))) is not None:
            return species, read_math(formula, self.functions)
        value = _number(reference, "stoichiometry")
        if "stoichiometry" not in reference.attrib:
            # Level 3 has no default, but PySB relies on that of Level 2, and RoadRunner grants it.
            value = Number(1)
            if self.level > 2 and not reference.get("id"):
                self.uncounted[species] = None
        if reference.get("id") and self.level > 2:
            self.quantities[name := self._id(reference)] = Quantity("stoichiometry", value)
            return species, Symbol(name)
        if value is None:
            raise ModelError(f"the stoichiometry of {species} has no value")
        return species, value

    def _event(self, number: int, element: Element) -> Event | None:
        name = (element.get("id") or element.get("name") or f"number {number}")[:80]

        def formula(owner: Element | None) -> Expression | None:
            return None if (found := _math(owner)) is None else read_math(found, self.functions)

        with within(f"event {name}"):
            trigger, delay, priority = (
                formula(element.find(f"{{*}}{part}")) for part in ("trigger", "delay", "priority")
            )
            assignments = {}
            for each in items(element, "listOfEventAssignments"):
                if (target := each.get("variable", "")) not in self.quantities:
                    raise ModelError(f"{target!r} is set but not defined")
                if (value := formula(each)) is not None:
                    assignments[target] = value
        if trigger is None or not assignments:
            self.notes.append(f"The event {name} has no trigger or sets nothing: it has no effect.")
            return None
        (owner,) = element.findall("{*}trigger")[:1]
        flags = _flag(owner, "initialValue", True), _flag(owner, "persistent", True)
        early = _flag(element, "useValuesFromTriggerTime", True)
        return Event(name, trigger, tuple(assignments.items()), delay, priority, *flags, early)

    def _assignments(self) -> None:
        lists = ("listOfInitialAssignments", "listOfRules")
        for rule in (rule for name in lists for rule in items(self.model, name)):
            kind = _KINDS.get(local_name(rule), "initial assignment")
            name = rule.get("variable") or rule.get("symbol", "")
            if name not in self.quantities:
                raise ModelError(f"The {kind} for {name!r} sets an id that is not defined.")
            old = self.quantities[name]
            if (formula := _math(rule)) is None:
                self.notes.append(f"The {kind} for {name} is empty and has no effect.")
            elif kind == "rate rule":
                with within(f"the rate rule for {name}"):
                    self.quantities[name] = replace(old, rate=read_math(formula, self.functions))
            elif old.origin in (kind, "assignment rule"):
                raise ModelError(
                    f"{name} has a second definition in its {kind}. Remove one of them."
                )
            else:
                with within(f"the {kind} for {name}"):
                    e = read_math(formula, self.functions)
                self.quantities[name] = replace(old, formula=e, origin=kind)
