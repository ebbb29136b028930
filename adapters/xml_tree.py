"""XML as a tree, within the limits, and with no entities."""

from collections.abc import Iterator
from xml.etree.ElementTree import Element, TreeBuilder, tostring
from xml.parsers import expat

from sbml_tpa.adapters.limits import (
    MAX_ELEMENTS,
    MAX_NESTING,
    MAX_REACTIONS,
    MAX_SPECIES,
    require_at_most,
)
from sbml_tpa.errors import ModelError

# These have no effect on the rates, and hold most of the bytes of a curated model.
_COMMENTARY = frozenset({"notes", "annotation", "annotation-xml", "message", "listOfUncertainties"})
_XML = "http://www.w3.org/XML/1998/namespace"
_MATHML = "http://www.w3.org/1998/Math/MathML"
_LIMITS = {"species": (MAX_SPECIES, "species"), "reaction": (MAX_REACTIONS, "reactions")}


def parse_xml(text: str) -> Element:
    """The root element, without notes and annotations. Names are "{namespace}name"."""
    builder = _Builder()
    parser = expat.ParserCreate("utf-8", "}")
    parser.buffer_text = True
    parser.StartElementHandler = builder.start
    parser.EndElementHandler = builder.end
    parser.CharacterDataHandler = builder.data
    parser.StartDoctypeDeclHandler = _check_doctype
    parser.EntityDeclHandler = parser.SkippedEntityHandler = _refuse_entity
    content = text.lstrip()
    try:
        parser.Parse(content.encode(errors="replace"), True)
    except expat.ExpatError as error:
        line = error.lineno + text.count("\n", 0, len(text) - len(content))
        reason = expat.ErrorString(error.code)
        cut = " The file may be cut short." if reason.startswith(("no el", "unclosed")) else ""
        raise ModelError(f"The XML is broken at line {line}: {reason}.{cut}") from None
    return builder.tree.close()


def write_xml(root: Element) -> str:
    """The tree as libSBML expects it: SBML and MathML without prefixes, and packages with them."""
    prefixes: dict[str, str] = {}

    def prefixed(name: str) -> str:
        uri, _, local = name[1:].rpartition("}")
        if not uri:
            return name
        if uri == _XML:
            return f"xml:{local}"
        prefix = prefixes.setdefault(uri, "comp" if "/comp/" in uri else f"p{len(prefixes)}")
        return f"{prefix}:{local}"

    def copy(element: Element, default: str) -> Element:
        # sbml:units on a number is left out: libSBML crashes on SBML's namespace under two names.
        attributes = {prefixed(k): v for k, v in element.items() if namespace(root) not in k}
        uri = namespace(element)
        plain = uri in (namespace(root), _MATHML)
        if plain and uri != default:
            attributes["xmlns"] = uri
        new = Element(local_name(element) if plain else prefixed(element.tag), attributes)
        new.text, new.tail = element.text, element.tail
        new.extend([copy(child, uri if plain else default) for child in element])
        return new

    top = copy(root, "")
    top.attrib |= {f"xmlns:{prefix}": uri for uri, prefix in prefixes.items()}
    return '<?xml version="1.0" encoding="UTF-8"?>\n' + tostring(top, encoding="unicode")


def local_name(element: Element) -> str:
    return element.tag.rpartition("}")[2]


def namespace(element: Element) -> str:
    return element.tag.rpartition("}")[0][1:]


def items(parent: Element, list_name: str) -> Iterator[Element]:
    """The members of a list such as listOfSpecies, in the namespace of `parent`."""
    return parent.iterfind(f"{{{namespace(parent)}}}{list_name}/*")


def _check_doctype(name: str, system: str | None, public: str | None, internal: int) -> None:
    if system or internal:
        _refuse_entity()


def _refuse_entity(*_: object) -> None:
    raise ModelError("XML entities and DOCTYPE definitions are not allowed. Remove the DOCTYPE.")


def _qualified(name: str) -> str:
    return "{" + name if "}" in name else name


class _Builder:
    def __init__(self) -> None:
        self.tree = TreeBuilder()
        self.depth = self.skipped_depth = self.elements = 0
        self.counts = dict.fromkeys(_LIMITS, 0)

    def start(self, tag: str, attributes: dict[str, str]) -> None:
        self.depth += 1
        self.elements += 1
        require_at_most(self.depth, MAX_NESTING, "levels of nesting depth")
        require_at_most(self.elements, MAX_ELEMENTS, "XML elements")
        name = tag.rpartition("}")[2]
        if self.skipped_depth or (name in _COMMENTARY and self.depth > 1):
            self.skipped_depth += 1
            return
        if name in _LIMITS:
            self.counts[name] += 1
            require_at_most(self.counts[name], *_LIMITS[name])
        self.tree.start(_qualified(tag), {_qualified(k): v for k, v in attributes.items()})

    def end(self, tag: str) -> None:
        self.depth -= 1
        if self.skipped_depth:
            self.skipped_depth -= 1
        else:
            self.tree.end(_qualified(tag))

    def data(self, text: str) -> None:
        if not self.skipped_depth:
            self.tree.data(text)
