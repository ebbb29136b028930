"""How many molecules a declared unit of substance stands for."""

import math
from xml.etree.ElementTree import Element

from sbml_tpa.adapters.xml_tree import items

AVOGADRO = 6.02214076e23
_COUNTING_UNITS = {"mole": AVOGADRO, "avogadro": AVOGADRO, "item": 1.0, "dimensionless": 1.0}


def substance_units(model: Element, level: int) -> dict[str, float]:
    """The molecules in each unit that counts any. "" is the unit of a species that names none."""
    sizes = dict(_COUNTING_UNITS)
    if level < 3:
        sizes["substance"] = AVOGADRO
    for definition in items(model, "listOfUnitDefinitions"):
        name = definition.get("id", "")
        sizes.pop(name, None)
        try:
            size = math.prod(map(_molecules, items(definition, "listOfUnits")))
        except (KeyError, ValueError, OverflowError):
            continue
        if 0 < size < math.inf:
            sizes[name] = size
    # Antimony writes `unit substance = ...` as a definition alone, in the manner of Level 2.
    default = model.get("substanceUnits", "substance")
    return sizes | ({"": sizes[default]} if default in sizes else {})


def _molecules(unit: Element) -> float:
    if float(unit.get("exponent", 1)) != 1:
        raise ValueError
    scale = float(unit.get("multiplier", 1)) * 10.0 ** int(unit.get("scale", 0))
    return scale * _COUNTING_UNITS[unit.get("kind", "")]
