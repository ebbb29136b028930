"""The changes that the SED-ML experiments in a COMBINE archive make to its model."""

import posixpath
import re
from xml.etree.ElementTree import Element

from sbml_tpa.adapters.limits import MAX_FILES
from sbml_tpa.adapters.model_files import ModelFile, decode, listed_in, read_member
from sbml_tpa.adapters.xml_tree import local_name, parse_xml
from sbml_tpa.errors import ModelError
from sbml_tpa.network.model import Remarks
from sbml_tpa.network.names import listed

# An experiment takes a few kB. This keeps the time for all of them below that for one model.
_LARGEST_TOTAL = 8 * 2**20


def remark_on_experiments(file: ModelFile, remarks: Remarks) -> None:
    """An archive may hold many experiments, so none is applied, and the user is told."""
    if file.archive is None:
        return
    named = [name for name in file.archive.namelist() if name.lower().endswith(".sedml")]
    paths = sorted({*listed_in(file.archive, "sed-?ml", masters_first=False), *named})
    room = _LARGEST_TOTAL
    for path in [p for p in paths if not posixpath.basename(p).startswith("._")][:MAX_FILES]:
        try:
            content = read_member(file.archive, path)
            if (room := room - len(content)) < 0:
                remarks.note(f"The SED-ML from {path} on is too large to look for changes in.")
                return
            changes = _changes(parse_xml(decode(content)), posixpath.basename(file.path))
        except ModelError:
            remarks.note(f"The SED-ML file {path} cannot be read. Any changes in it are not made.")
            continue
        if changes:
            remarks.doubt(
                f"The SED-ML file {path} changes the model before it simulates: {listed(changes)}. "
                "These changes are not made. Pass those that you want in parameters=."
            )


def _changes(root: Element, model_file: str) -> list[str]:
    models = {model.get("id"): model for model in root.iterfind("{*}listOfModels/{*}model")}
    found: list[str] = []
    for model in models.values():
        source = model.get("source", "")
        is_other_file = re.search(r"\.\w+$", source) and posixpath.basename(source) != model_file
        if source.lstrip("#") in models or not is_other_file:
            found += map(_in_words, model.iterfind("{*}listOfChanges/*"))
    found += map(_in_words, root.iterfind("{*}listOfTasks/*/{*}listOfChanges/*"))
    return list(dict.fromkeys(found))


def _in_words(change: Element) -> str:
    ids = re.findall(r"@(?:id|name)\s*=\s*['\"]([^'\"]{1,80})", change.get("target", ""))
    target, value = ids[-1] if ids else change.get("target", "")[-40:], change.get("newValue")
    return f"{target} = {value[:40]}" if value else f"{target} ({local_name(change)})"
