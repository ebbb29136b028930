"""`load`: any form of a model, as a stochastic network."""

import os
import re
from collections.abc import Iterable, Mapping
from dataclasses import replace
from pathlib import Path
from typing import Any
from weakref import WeakKeyDictionary

from sbml_tpa.adapters import live, model_files
from sbml_tpa.adapters.antimony_text import read_antimony
from sbml_tpa.adapters.comp import flat_document
from sbml_tpa.adapters.libsbml_objects import from_libsbml, is_libsbml
from sbml_tpa.adapters.limits import MAX_FILE_BYTES
from sbml_tpa.adapters.model_files import ModelFile
from sbml_tpa.adapters.network import Network, as_network
from sbml_tpa.adapters.other_formats import refuse_other_format
from sbml_tpa.adapters.sbml import read_sbml
from sbml_tpa.adapters.sedml import remark_on_experiments
from sbml_tpa.adapters.xml_tree import parse_xml
from sbml_tpa.errors import ModelError, warn
from sbml_tpa.formulas.expression import ONE, Number, evaluate
from sbml_tpa.models import example_names
from sbml_tpa.network.build import build_network
from sbml_tpa.network.model import Model, Remarks
from sbml_tpa.network.options import Options, check_options, with_ids
from sbml_tpa.network.reduction import structure_notes

# What every model's text has, and a file's name hardly ever.
_MODEL_TEXT = re.compile(r"[\n\r;<]|[-=]>|^\s*import\s*\"|^\s*$")
_MODEL_SUFFIXES = (".xml", ".sbml", ".ant", ".txt", ".omex", ".zip")
# No file system takes a longer path.
_LONGEST_PATH = 4096
# What each network was built from, and with which notes and doubts.
_ORIGINS: WeakKeyDictionary[Network, tuple[Model, Options, Remarks]] = WeakKeyDictionary()


def load(
    source: Any,
    *,
    parameters: Mapping[str, float] | None = None,
    system_size: float | str = 1,
    kinetics: str = "combinatorial",
    fixed: Iterable[str] = (),
    split: Mapping[str, bool] | None = None,
) -> Network:
    """Read a model as a network of molecule counts and propensities.

    source: a RoadRunner instance, a libSBML document or model, a path (SBML, Antimony or COMBINE
        archive), SBML or Antimony text, or a `Network`. It is never changed.
    parameters: values in place of the model's, and for a species that reactions change, its
        initial value. Whatever is defined from them moves along.
    system_size: molecules in one unit of amount, or "units" for the declared substance unit.
    kinetics: "combinatorial" reads X^2 in `2 X => ...` as X(X - 1). "literal" does not.
    fixed: species to hold constant, as parameters.
    split: {reaction: whether its law is a forward and a backward reaction}, overruling the rules.

    `Network.notes` has every decision taken, and each doubtful one is also a `ModelWarning`.
    What has no stochastic meaning raises a `ModelError` that names the element.
    """
    options = check_options(parameters, system_size, kinetics, fixed, split)
    if isinstance(source, Network):
        return _reload(source, options)
    remarks = Remarks()
    path = _as_path(source)
    try:
        file = _open(source) if path is None else model_files.from_path(path)
        model = _read(file, remarks)
        options = with_ids(options, model)
        if live.is_roadrunner(source):
            model = live.with_edits(model, source, options, remarks)
        if model.name == "model" and path is not None:
            model = replace(model, name=Path(path).stem)
        network = as_network(build_network(model, options, remarks))
    except ModelError as error:
        if path is None or path in str(error):
            raise
        raise ModelError(f"{path}: {error}") from None
    for doubt in remarks.doubts:
        warn(doubt)
    _ORIGINS[network] = model, options, remarks
    return network


def reloaded(network: Network, values: Mapping[str, float]) -> Network:
    """With these parameters and initial counts, by id.

    If it came from `load`, the import rules are applied again, so a stoichiometry may change too.
    """
    counts = {name: values[name] for name in network.species if name in values}
    if parameters := {name: value for name, value in values.items() if name not in counts}:
        network = _rebuilt(network, parameters)
    if not counts:
        return network
    units = network.start_units
    if network in _ORIGINS:
        quantities, size = _ORIGINS[network][0].quantities, Number(network.system_size)
        volumes = zip(network.species, network.volumes, strict=True)
        units = {name: v if quantities[name].is_concentration else size for name, v in volumes}
    at_start = {**network.parameters, **dict(zip(network.species, network.initial, strict=True))}
    sizes = {name: float(evaluate(units.get(name, ONE), at_start)) for name in counts}
    return _rebuilt(network, {name: count / sizes[name] for name, count in counts.items()})


def _rebuilt(network: Network, parameters: Mapping[str, float]) -> Network:
    if network not in _ORIGINS:
        return load(network, parameters=parameters)
    model, options, before = _ORIGINS[network]
    options, remarks = replace(options, parameters={**options.parameters, **parameters}), Remarks()
    rebuilt = as_network(build_network(model, options, remarks))
    for doubt in (doubt for doubt in remarks.doubts if doubt not in before.doubts):
        warn(doubt)
    _ORIGINS[rebuilt] = model, options, before
    return rebuilt


def _read(file: ModelFile, remarks: Remarks) -> Model:
    remark_on_experiments(file, remarks)
    try:
        root = flat_document(file) if file.is_xml else parse_xml(read_antimony(file, remarks))
        return read_sbml(root)
    except ModelError:
        refuse_other_format(file.text)
        raise


def _as_path(source: Any) -> str | None:
    """The path that `source` is, or None for any other source."""
    if isinstance(source, os.PathLike):
        return os.path.expanduser(os.fsdecode(source))
    if not isinstance(source, str) or len(source) > _LONGEST_PATH:
        return None
    path = os.path.expanduser(source)
    if os.path.lexists(path):
        return path
    if _MODEL_TEXT.search(source) and ("\n" in source or not source.endswith(_MODEL_SUFFIXES)):
        return None
    model_files.refuse_address(source)
    if source in example_names():
        raise ModelError(f"There is no file {source}. For that example, use example({source!r}).")
    return path


def _open(source: Any) -> ModelFile:
    if live.is_roadrunner(source):
        return live.structure_of(source)
    if is_libsbml(source):
        return from_libsbml(source)
    if hasattr(source, "read"):
        source = source.read(MAX_FILE_BYTES + 1)
    if isinstance(source, str):
        return model_files.from_text(source)
    if isinstance(source, bytes):
        return model_files.from_bytes(source)
    raise ModelError(
        f"Cannot load a model from {type(source).__name__}. Pass a RoadRunner instance, a libSBML "
        "document, a path, or SBML or Antimony text."
    )


def _reload(network: Network, options: Options) -> Network:
    """A network has been through the import rules, so only its parameters can still be set."""
    asked = {
        "system_size": options.system_size not in (1, network.system_size),
        "kinetics": options.literal,
        "fixed": options.fixed,
        "split": options.split,
    }
    for option, given in asked.items():
        if given:
            raise ModelError(f"{option}= cannot apply to a Network. Load the model itself with it.")
    if not options.parameters:
        return network
    changed = network.with_parameters(options.parameters)
    stale = structure_notes(network)
    kept = [note for note in network.notes if note not in stale]
    changed = replace(changed, notes=(*kept, *structure_notes(changed)))
    if network in _ORIGINS:
        model, first, remarks = _ORIGINS[network]
        parameters = {
            **first.parameters,
            **network.names.by_id(options.parameters, {*network.parameters, *network.species}),
        }
        _ORIGINS[changed] = model, replace(first, parameters=parameters), remarks
    return changed
