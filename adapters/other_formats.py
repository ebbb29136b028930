"""Files that are given as models but are none that can be read, and what to give instead."""

import re

from sbml_tpa.errors import ModelError

_EXPORT = "Export it as SBML, and load that file."
_XML_ROOT = r"\A\s*(<[?!][^>]*>\s*)*<(\w+:)?"
# (what the text has, what it is, the remedy)
_FORMATS = (
    (
        _XML_ROOT + r"COPASI\b",
        "a COPASI file",
        "In COPASI choose File > Export SBML, and load that.",
    ),
    (_XML_ROOT + r"sedML\b", "a SED-ML experiment", "Load the model file that it names."),
    (_XML_ROOT + r"omexManifest\b", "the manifest of a COMBINE archive", "Load the archive."),
    (_XML_ROOT + r"model\b[^>]*cellml", "a CellML model", "Write its reactions in Antimony."),
    (_XML_ROOT + r"vcml\b", "a Virtual Cell file", _EXPORT),
    (_XML_ROOT + r"sbgn\b", "an SBGN map, which has no rates", "Load the SBML model behind it."),
    (
        r"^[ \t-]*\"?(sbml_files?|model_files|problems|parameter_files?)\"?:[ \t]*([\w\"'\[./-]+"
        r"\.(tsv|xml|sbml)|\[|$)",
        "a PEtab problem",
        "Load the SBML file that it names under sbml_files or model_files, and give the values of "
        "its parameter table in parameters=.",
    ),
    (
        r"^begin (model|parameters|reaction rules|reactions|molecule types)\b",
        "a BioNetGen model",
        "Run generate_network() and writeSBML() on it, and load that file.",
    ),
    (r"^%(agent|init|var):", "a Kappa model", "Export it as SBML with KaDE, and load that file."),
    (
        r"^(from \w+(\.\w+)* import |import (tellurium|pysb|numpy|roadrunner)\b)",
        "a Python program",
        "Load the Antimony text or the RoadRunner instance in it, or export the model as SBML.",
    ),
)
# What tells a format stands near the top.
_TOP = 20_000


def refuse_other_format(text: str) -> None:
    """Raise if a text that could not be read as a model is known to be something else."""
    for pattern, kind, remedy in _FORMATS:
        if re.search(pattern, text[:_TOP], re.MULTILINE):
            raise ModelError(f"This is {kind}, not SBML or Antimony. {remedy}") from None
