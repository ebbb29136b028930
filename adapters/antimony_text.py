"""Antimony text, checked against the limits and translated to SBML by the Antimony library."""

import math
import re
from collections import Counter
from functools import lru_cache

from sbml_tpa.adapters.comp import flat_document
from sbml_tpa.adapters.limits import (
    MAX_NESTING,
    MAX_REACTIONS,
    MAX_SPECIES,
    require_at_most,
    require_size,
)
from sbml_tpa.adapters.model_files import ModelFile
from sbml_tpa.adapters.reserved_words import words_at_fault
from sbml_tpa.adapters.translate import antimony_to_sbml, in_child, sbml_to_antimony
from sbml_tpa.adapters.xml_tree import write_xml
from sbml_tpa.errors import ModelError
from sbml_tpa.formulas.expression import MAX_SIZE
from sbml_tpa.network.model import Remarks, in_order
from sbml_tpa.network.names import listed

# Antimony takes minutes over this much, and its files are a tenth the size of their SBML.
MAX_TEXT_BYTES = 2 * 2**20
# A text within all three is translated in this process, which saves a tenth of a second.
PLAIN_LENGTH, PLAIN_STATEMENT, PLAIN_EXPANSION = 20_000, 500, 1_000

_NOT_CODE = re.compile(r'"[^"\n]*"|```.*?(?:```|\Z)|/\*.*?(?:\*/|\Z)|(?://|#)[^\n]*', re.DOTALL)
_ID = r"\b[A-Za-z_]\w*+"
_ARROW = re.compile(r"[-=]>")
_REACTION_NAME = re.compile(rf"[;\n][ \t]*+({_ID})(?: +in +{_ID})?[ \t]*+:(?!=)[^;:\n]*?[-=]>")
_HEADING = re.compile(rf"\b(?:model|module|function)[ \t*]++({_ID})")
_FORMULA_NAME = re.compile(rf"({_ID})[ \t]*+(?::|=(?![>=]|[-+ \t\d.eE]*+[;,\n]))")
_DEFINITION = re.compile(
    rf"({_ID})[ \t]*+:?=(?![>=])([^;\n]*?)(?=[;\n]|,[ \t]*+{_ID}[ \t]*+:?=(?!=))"
)
_IMPORT = re.compile(r'\bimport[ \t]*"')


def read_antimony(file: ModelFile, remarks: Remarks) -> str:
    """The SBML of the main module."""
    lines, places = _with_imports(file, "")
    # Text that was pasted from a page may hold spaces that are not ASCII.
    text = re.sub("[\xa0\u2000-\u200b\u202f\f]", " ", "\n".join(lines))
    code = _blanked(text) + "\n"
    try:
        _check_characters(code)
        _check_modules(code, remarks)
        _check_definitions(code)
        return _translate(text, code)
    except ModelError as error:
        raise ModelError(_reworded(str(error), places, lines)) from None


def _blanked(text: str) -> str:
    """`text` with its comments and strings turned into spaces."""

    def blank(match: re.Match[str]) -> str:
        spaces = "\n".join(" " * len(line) for line in match[0].split("\n"))
        return f'"{spaces[2:]}"' if match[0].startswith('"') else spaces

    return _NOT_CODE.sub(blank, text)


def _with_imports(file: ModelFile, label: str) -> tuple[list[str], list[tuple[int, str]]]:
    """The lines with imported files in place, and the line number and file of each.

    The library is never left to open a file, since it knows no limits, encodings or archives.
    """
    require_size(len(file.text) + sum(file.sizes), MAX_TEXT_BYTES, "The Antimony text")
    require_at_most(file.text.count("\n"), MAX_TEXT_BYTES // 16, "lines")
    lines: list[str] = []
    places: list[tuple[int, str]] = []
    pairs = zip(file.text.split("\n"), _blanked(file.text).split("\n"), strict=True)
    for number, (line, code) in enumerate(pairs, 1):
        while (match := _IMPORT.search(code)) and (end := code.find('"', match.end())) > 0:
            name = line[match.end() : end]
            other = file.neighbour(name)
            if other.is_xml:
                text = in_child(sbml_to_antimony, write_xml(flat_document(other)))
                other = ModelFile(text.replace("model *", "model ", 1))
            inner_lines, inner_places = _with_imports(other, f" of {name}")
            lines += [line[: match.start()], *inner_lines]
            places += [(number, label), *inner_places]
            line, code = line[end + 1 :], code[end + 1 :]
        if re.search(r"\bimport\b", code):
            raise ModelError(f"In line {number}{label}, import needs a file name in quotes.")
        lines.append(line)
        places.append((number, label))
    return lines, places


def _check_characters(code: str) -> None:
    depth = 0
    for match in re.finditer(r"[()\n]|[^\t -~]", code):
        depth = 0 if match[0] == "\n" else depth + (match[0] == "(") - (match[0] == ")")
        require_at_most(depth, MAX_NESTING, "levels of nesting depth")
        if match[0] not in "()\n":
            line = code.count("\n", 0, match.start()) + 1
            raise ModelError(f"line {line}: {match[0]!r} is allowed only in comments and quotes")


def _check_modules(code: str, remarks: Remarks) -> None:
    """Count what the modules expand to, and report what Antimony drops without a word."""
    bodies, outside = {}, ["\n"]
    for piece in re.split(r"\bend\b", code):
        heading = _HEADING.search(piece)
        outside.append(piece[: heading.start()] if heading else piece)
        if heading and not heading[0].startswith("function"):
            bodies[heading[1]] = piece[heading.end() :]
    require_at_most(len(outside), MAX_REACTIONS, "modules and functions")
    bodies[""] = "".join(outside)
    uses = {name: Counter(re.findall(rf"({_ID})[ \t]*+\(", body)) for name, body in bodies.items()}
    sizes: dict[str, tuple[int, int]] = {}
    for name in in_order(uses):
        inner = [(count, sizes[used]) for used, count in uses[name].items() if used in sizes]
        reactions = len(_ARROW.findall(bodies[name])) + sum(n * size[0] for n, size in inner)
        sizes[name] = reactions, 1 + sum(n * size[1] for n, size in inner)
        require_at_most(reactions, MAX_REACTIONS, "reactions")
        require_at_most(sizes[name][1], MAX_REACTIONS, "submodels")
        statements = re.split(r"[;\n]", bodies[name])
        holders = [s.rpartition(":")[2] for s in statements if re.match(r"\s*species\b|.*[-=]>", s)]
        species = set(re.findall(_ID, " ".join(holders))) - {"species", "in"}
        require_at_most(len(species), MAX_SPECIES, "species")
        names = Counter(_REACTION_NAME.findall(bodies[name]))
        if repeated := [reaction for reaction, count in names.items() if count > 1]:
            remarks.doubt(
                f"More than one reaction is named {listed(repeated)}, and Antimony keeps only the "
                "last. Give each its own name."
            )
    used_somewhere = set().union(*uses.values())
    roots = [name for name in bodies if sizes[name][0] and name not in used_somewhere]
    if len(roots) > 1:
        remarks.note(
            f"The text holds several models ({listed([n or 'the top level' for n in roots])}). "
            "Only the main one is read: the top level, the one marked with *, or else the last."
        )


def _check_definitions(code: str) -> None:
    """Antimony follows each use of each definition, which can take exponentially long."""
    uses = {name: re.findall(_ID, formula) for name, formula in _DEFINITION.findall(code)}
    for piece in re.split(r"\bend\b", code):
        if (heading := _HEADING.search(piece)) and heading[0].startswith("function"):
            uses[heading[1]] = re.findall(rf"({_ID})[ \t]*+\(", piece[heading.end() :])
    try:
        order = in_order(uses)
    except ModelError:
        return  # Two modules may use the same names. If it is a circle, Antimony gives its line.
    sizes: dict[str, int] = {}
    for name in order:
        sizes[name] = 1 + sum(sizes.get(used, 1) for used in uses[name])
        require_at_most(sizes[name], MAX_SIZE, f"terms in the expansion of {name}")


@lru_cache(maxsize=16)
def _translate(text: str, code: str) -> str:
    plain = len(code) <= PLAIN_LENGTH and max(map(len, re.split(r"[;\n]", code))) <= PLAIN_STATEMENT
    if plain:
        # However definitions refer to each other, they expand by no more than this product.
        mentions = Counter(re.findall(_ID, code))
        defined = {*_FORMULA_NAME.findall(code), *_HEADING.findall(code)}
        plain = math.prod(mentions[name] for name in defined) <= PLAIN_EXPANSION
    plain = plain and "\\" not in code and "." not in re.sub(r"\d\.|\.\d", "", code)
    return antimony_to_sbml(text) if plain else in_child(antimony_to_sbml, text)


def _reserved_words(line: str) -> tuple[str, ...]:
    code = _blanked(line).strip()
    if len(code) > PLAIN_STATEMENT or not code.isascii() or "\\" in code:
        return ()
    return words_at_fault(code, lambda text: _translate(text, text + "\n"))


def _reworded(message: str, places: list[tuple[int, str]], lines: list[str]) -> str:
    """The library's message on one line, with the file, number and text of the line at fault."""
    found = re.match(r"(?:Error in model string, )?line (\d+):\s*", message)
    if not found:
        return " ".join(message.split())
    index = max(min(int(found[1]), len(lines)) - 1, 0)
    reason = message[found.end() :]
    if "from libSBML:" in reason:
        # These are found after the last line, and each comes after a paragraph of the standard.
        first = reason.partition("from libSBML:")[2].strip().partition("\n\n")[0]
        return f"The Antimony model is not valid SBML. {' '.join(first.split())}"
    reason = " ".join(reason.split())[:400].rstrip(".")
    if "Loop detected" in reason:
        reason = "a circular definition: " + re.sub(r" \(i\.e\. .*?'\)", "", reason)
    if "syntax error" in reason:
        # A line that ends too soon is reported as the next.
        for suspect in (index, index - 1)[: 1 + (index > 0)]:
            if words := _reserved_words(lines[suspect]):
                index, quoted = suspect, " and ".join(map(repr, words))
                verb = "are reserved words" if len(words) > 1 else "is a reserved word"
                reason = f"{quoted} {verb} in Antimony. Use another name, such as {words[0]}_1"
                break
    number, label = places[index]
    return f"Antimony error in line {number}{label}, {lines[index].strip()[:80]!r}: {reason}."
