"""The rate laws as AMEn compresses them, and a check that it may."""

import itertools
from collections.abc import Mapping

import numpy as np

from sbml_tpa.arrays import Floats, Integers
from sbml_tpa.formulas.expression import Expression, substitute, symbols
from sbml_tpa.network.reduction import System
from sbml_tpa.operators.lattice import law_values
from sbml_tpa.operators.reachability import law_not_finite
from sbml_tpa.solvers.problem import Problem

# A law is looked at on all the edges that so many of its species span.
MOST_EDGES = 7


def written_laws(problem: Problem) -> list[Expression]:
    """The system's laws, with the dependent species still under their own names."""
    system, network = problem.system, problem.system.network
    known = {**network.bindings(system.varied), **problem.frozen}
    laws = dict(zip(network.reactions, network.laws, strict=True))
    return [substitute(laws[name], known) for name in system.reactions]


def refuse_broken_laws(
    system: System, values: Mapping[str, float], centre: Floats, ends: Integers
) -> None:
    """Raise a ModelError if a law is not finite on a face or an edge of the domain.

    `ends` (2, axes) are its lowest and highest counts. The compression would take such a value
    for zero.
    """
    for reaction, law in enumerate(system.laws):
        read = [k for k, name in enumerate(system.species) if name in symbols(law)][:MOST_EDGES]
        choices = [(centre[k], *ends[:, k]) for k in read]
        states = np.tile(centre, (3 ** len(read), 1))
        states[:, read] = list(itertools.product(*choices))
        states = states[
            system.is_valid(states) & system.is_valid(states + system.changes[reaction])
        ]
        for state in states[~np.isfinite(law_values(system, reaction, states, values))][:1]:
            raise law_not_finite(system, reaction, state, values)
