"""Hierarchical (`comp`) and Level 1 documents, as flat ones of Level 2 or 3."""

from collections import Counter
from xml.etree.ElementTree import Element, SubElement

from sbml_tpa.adapters.limits import MAX_ELEMENTS, MAX_REACTIONS, MAX_SPECIES, require_at_most
from sbml_tpa.adapters.model_files import ModelFile
from sbml_tpa.adapters.sbml_checks import required_packages, sbml_level
from sbml_tpa.adapters.translate import in_child, plain_sbml
from sbml_tpa.adapters.xml_tree import local_name, namespace, parse_xml, write_xml
from sbml_tpa.errors import ModelError
from sbml_tpa.network.model import in_order
from sbml_tpa.network.names import listed, unused

_COMP = "{http://www.sbml.org/sbml/level3/version1/comp/version1}"


def flat_document(file: ModelFile) -> Element:
    """The root of the SBML in `file`, with any submodels merged into the main model."""
    root = parse_xml(file.text)
    if sbml_level(root) > 1:
        if not any(element.tag.startswith(_COMP) for element in root.iter()):
            return root
        _bring_in_externals(root, file)
        if others := [name for name in required_packages(root) if name != "comp"]:
            raise ModelError(f"The SBML package {listed(others)} is not supported.")
        _check_flat_size(root)
    return parse_xml(in_child(plain_sbml, write_xml(root)))


def _definitions(root: Element) -> dict[str, Element]:
    """The main model and the model definitions, by id."""
    models = (*root.iterfind("{*}model"), *root.iter(f"{_COMP}modelDefinition"))
    return {model.get("id", ""): model for model in models}


def _bring_in_externals(root: Element, file: ModelFile) -> None:
    """Copy in the models from other files, so that libSBML has no file or address to open."""
    for externals in root.findall(f"{_COMP}listOfExternalModelDefinitions"):
        root.remove(externals)
        for external in externals:
            name = external.get(f"{_COMP}id") or external.get("id", "")
            other = file.neighbour(external.get(f"{_COMP}source", ""))
            document = parse_xml(other.text)
            if sbml_level(document) != 3:
                raise ModelError(f"The external model {name} must be of SBML Level 3.")
            _bring_in_externals(document, other)
            models = _definitions(document)
            wanted = external.get(f"{_COMP}modelRef", next(iter(models), ""))
            if wanted not in models:
                raise ModelError(f"{other.path} has no model {wanted!r}, which {name} refers to.")
            taken = _definitions(root)
            names = {old: unused(f"{name}_{old}", taken) for old in models} | {wanted: name}
            _adopt(root, document, names)


def _adopt(root: Element, document: Element, names: dict[str, str]) -> None:
    """Make each model of `document` a model definition of `root`, under its new name."""
    home = root.find(f"{_COMP}listOfModelDefinitions")
    if home is None:
        home = SubElement(root, f"{_COMP}listOfModelDefinitions")
    root.attrib |= {k: v for k, v in document.items() if k.endswith("}required")}
    for old, model in _definitions(document).items():
        model.tag = f"{_COMP}modelDefinition"
        model.set("id", names[old])
        for element in model.iter():
            if namespace(element) == namespace(document):
                element.tag = f"{{{namespace(root)}}}{local_name(element)}"
            if (used := element.get(f"{_COMP}modelRef")) in names:
                element.set(f"{_COMP}modelRef", names[used or ""])
        home.append(model)


def _check_flat_size(root: Element) -> None:
    """Thirty definitions that each use the one before twice would flatten to a billion."""
    models = _definitions(root)
    uses = {
        name: [sub.get(f"{_COMP}modelRef", "") for sub in model.iter(f"{_COMP}submodel")]
        for name, model in models.items()
    }
    sizes: dict[str, Counter[str]] = {}
    for name in in_order(uses):
        sizes[name] = size = Counter(map(local_name, models[name].iter()))
        for used in uses[name]:
            if used not in sizes:
                raise ModelError(f"Model {name} has a submodel {used!r}, which is not defined.")
            size += sizes[used]
        require_at_most(size["species"], MAX_SPECIES, "species")
        require_at_most(size["reaction"], MAX_REACTIONS, "reactions")
        require_at_most(size["submodel"], MAX_REACTIONS, "submodels")
        require_at_most(size.total(), MAX_ELEMENTS, "XML elements")
