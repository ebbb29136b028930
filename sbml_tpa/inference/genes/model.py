"""The model that every gene is fitted with, checked once."""

from __future__ import annotations

from collections.abc import Mapping
from dataclasses import replace
from typing import Any

import numpy as np

from sbml_tpa.adapters.load import load
from sbml_tpa.adapters.network import Network
from sbml_tpa.arrays import Floats, Integers
from sbml_tpa.errors import TpaError, warn
from sbml_tpa.formulas.expression import Symbol
from sbml_tpa.inference.design import split_directions
from sbml_tpa.inference.fit.maximum import along_flat, read_formula
from sbml_tpa.inference.flat_directions import verdict
from sbml_tpa.inference.free_parameters import FreeParameters
from sbml_tpa.inference.genes.fitter import GeneFitter
from sbml_tpa.inference.information import counted_rows
from sbml_tpa.inference.prediction.ladder import MAX_FLOPS, Ladder, Lattices
from sbml_tpa.inference.routes import hidden_rungs
from sbml_tpa.inference.subject import Subject, subject_of_model, subject_of_solution
from sbml_tpa.results.box import as_dict
from sbml_tpa.results.solution import Solution
from sbml_tpa.results.species import quantity
from sbml_tpa.solvers.arguments import checked_ranges
from sbml_tpa.solvers.prepare import generic_values

# A lattice that costs more than this would take minutes for each gene.
MOST_FLOPS = MAX_FLOPS / 10
_OWN_COLUMNS = ("log_likelihood", "cells", "p_value", "problem")


def gene_fitter(source: Any, species: str, vary: Any, derived: Any) -> GeneFitter:
    """For counts that miss no molecule."""
    subject = _subject(source, vary)
    network, counted = subject.system.network, quantity(subject.system, species)
    if counted.is_concentration:
        raise TpaError(f"The table has counts. Name the species without brackets, not {species}.")
    if subject.start is not None or (lattices := subject.lattices((), 1)) is None:
        raise TpaError("fit_genes solves the master equation at rest. Pass the model itself.")
    space = FreeParameters(subject.ranges, {}, network.names)
    formulas = {str(n): read_formula(text, space, network) for n, text in as_dict(derived).items()}
    own, generic = space.point(space.unit(network.parameters)), generic_values(space.ranges)
    hidden = hidden_rungs(lattices, [counted.id], own)
    if lattices.flops(hidden) > MOST_FLOPS:
        raise TpaError(
            "The model is too large to be fitted to many genes: at its own values, one solve "
            "takes over a twentieth of a second. Use fit for single genes, or a smaller model."
        )
    flat = _flat_directions(lattices, space, counted.id, generic, hidden)
    estimated = [*map(Symbol, space.names), *formulas.values()]
    unseen = along_flat(space, estimated, space.unit(generic), flat)
    fitter = GeneFitter(lattices, space, counted.id, np.ones(1), formulas, hidden, unseen)
    names = [*fitter.columns[:-2], *_OWN_COLUMNS]
    for name in {name for name in names if names.count(name) > 1}:
        raise TpaError(f"Two columns of the result would be called {name!r}. Rename one.")
    return fitter


def _subject(source: Any, vary: Any) -> Subject:
    if isinstance(source, Solution):
        if vary:
            raise TpaError(
                "A solution has its own ranges. Leave vary= out, or pass the model itself."
            )
        subject = replace(subject_of_solution(source, {}), solution=None)
    else:
        network = source if isinstance(source, Network) else load(source)
        subject = subject_of_model(network, checked_ranges(network, vary), {})
    if not subject.ranges:
        raise TpaError(
            "fit_genes needs the free parameters and their ranges, as in vary={'k': (1, 10)}."
        )
    return subject


def _flat_directions(
    lattices: Lattices,
    space: FreeParameters,
    species: str,
    point: Mapping[str, float],
    rungs: Integers,
) -> Floats:
    """Those in log k that the counts of no gene can show, with a warning."""
    ladder = Ladder(lattices, {}, np.ones(1), 1e-6)
    ladder.rungs = np.maximum(ladder.least, rungs)
    values = {name: np.array([value]) for name, value in point.items()}
    ((_, states, table),) = ladder.predict(values, space.names, [0.0], np.zeros(1, dtype=int))
    determined, flat = split_directions(
        counted_rows(states, table[0, 0], [species]), lattices.accuracy
    )
    if len(flat):
        warn(
            f"From counts of {species} at rest, {verdict(space.names, determined)}. The other "
            "estimates are arbitrary, and their intervals open. Vary fewer parameters."
        )
    return flat
