"""A libSBML document or model, as text. The objects are never changed."""

import re
from dataclasses import replace
from typing import Any

from sbml_tpa.adapters.model_files import ModelFile, from_text
from sbml_tpa.errors import ModelError

# libSBML's errors below this number are those of XML, and mean that it read only a part.
_FIRST_SBML_ERROR = 10_000


def is_libsbml(source: object) -> bool:
    return hasattr(source, "toSBML") and hasattr(source, "getElementName")


def from_libsbml(source: Any) -> ModelFile:
    kind = source.getElementName()
    if kind not in ("sbml", "model"):
        raise ModelError(f"Pass a libSBML document or its main model, not a <{kind}>.")
    document = source if kind == "sbml" else source.getSBMLDocument()
    if document is None:
        level, version = source.getLevel(), source.getVersion()
        uri = source.getURI()
        head = f'<sbml xmlns="{uri}" xmlns:sbml="{uri}" level="{level}" version="{version}">'
        return from_text(f"{head}{source.toSBML()}</sbml>")
    for error in map(document.getError, range(document.getNumErrors())):
        if error.getErrorId() < _FIRST_SBML_ERROR and (error.isError() or error.isFatal()):
            reason = " ".join(error.getMessage().split())
            raise ModelError(f"libSBML could not read the model (line {error.getLine()}): {reason}")
    path = re.sub(r"^file:(//)?", "", document.getLocationURI())
    return replace(from_text(document.toSBML()), path=path)
