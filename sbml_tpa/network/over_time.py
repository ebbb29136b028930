"""From a network to the system that is followed over time, where every species matters."""

from collections.abc import Iterable, Mapping
from dataclasses import replace

import numpy as np

from sbml_tpa.arrays import Integers
from sbml_tpa.formulas.expression import Call, Expression, Number, substitute, symbols
from sbml_tpa.formulas.factors import jumps
from sbml_tpa.formulas.operations import CONNECTIVES
from sbml_tpa.network.conservation import Law, conservation_laws, upper_limits
from sbml_tpa.network.frozen import FrozenMap, frozen_integers
from sbml_tpa.network.inputs import Inputs
from sbml_tpa.network.network import ReactionNetwork
from sbml_tpa.network.reduction import Conserved, System, conserved_species
from sbml_tpa.network.smoothness import refuse_moved_counts


def reduce_over_time(
    network: ReactionNetwork, varied: Iterable[str] = (), starts: Integers | None = None
) -> System:
    """Eliminate a species for each total that the reactions, the events and the start all keep.

    `starts` (states, species) has the counts that a cell may start with, in place of the model's.
    """
    varied, names = tuple(varied), network.species
    for name in varied:
        network.check_parameter(name)
    bindings = network.bindings(varied)
    inputs = inputs_on_axes(network, varied, {})
    counted = (
        replace(network, amounts=tuple(map(Number, starts[0]))) if starts is not None else network
    )
    refuse_moved_counts(counted, varied, _counts_in(counted, inputs))

    targets = {name for event in inputs.events for name, _ in event.assignments}
    moves = [network.stoichiometry, np.eye(len(names), dtype=int)[np.isin(names, [*targets])]]
    conserved = conservation_laws(np.vstack(moves), counted.initial)
    while starts is not None and (broken := _breaking(starts, conserved)) is not None:
        moves.append(broken)
        conserved = conservation_laws(np.vstack(moves), counted.initial)
    dependents = conserved_species(counted, conserved)
    eliminated = {name: dependent.expression for name, dependent in dependents.items()}

    def reduced(e: Expression) -> Expression:
        return substitute(substitute(e, bindings), eliminated)

    axes = [i for i, name in enumerate(names) if name not in dependents]
    limits = upper_limits(conserved, counted.initial)
    kept = np.flatnonzero(network.stoichiometry.any(axis=1))
    return System(
        network=network,
        varied=varied,
        values=FrozenMap({name: network.parameters[name] for name in varied}),
        species=tuple(names[i] for i in axes),
        initial=frozen_integers(counted.initial[axes], len(axes)),
        reactions=tuple(network.reactions[j] for j in kept),
        changes=frozen_integers(network.stoichiometry[kept][:, axes], len(kept), len(axes)),
        laws=tuple(reduced(network.laws[j]) for j in kept),
        rates=tuple(reduced(network.rates[j]) for j in kept),
        dependents=FrozenMap(dependents),
        ignored=(),
        limits=tuple(limits[i] for i in axes),
        notes=(),
        inputs=inputs_on_axes(network, varied, dependents),
    )


def inputs_on_axes(
    network: ReactionNetwork, varied: tuple[str, ...], dependents: Mapping[str, Conserved]
) -> Inputs:
    """In the varied ids, and the species that are not `dependents`."""
    bindings = network.bindings(varied)
    eliminated = {name: dependent.expression for name, dependent in dependents.items()}
    return network.inputs.mapped(lambda e: substitute(substitute(e, bindings), eliminated))


def with_inputs_held(network: ReactionNetwork, held: dict[str, Expression]) -> ReactionNetwork:
    """The network of constant rates in which each symbol of the inputs stands for a formula."""
    return replace(
        network,
        inputs=Inputs(),
        laws=tuple(substitute(e, held) for e in network.laws),
        rates=tuple(substitute(e, held) for e in network.rates),
        volumes=tuple(substitute(e, held) for e in network.volumes),
    )


def _breaking(starts: Integers, conserved: list[Law]) -> Integers | None:
    """The difference of two starts that have different totals, if any do."""
    for law in conserved:
        totals = starts[:, list(law.weights)] @ list(law.weights.values())
        if np.ptp(totals):
            return starts[[totals.argmax()]] - starts[totals.argmin()]
    return None


def _counts_in(network: ReactionNetwork, inputs: Inputs) -> list[tuple[str, Expression]]:
    """The whole numbers and the thresholds of the start and the events, by their description."""
    found = [
        (f"the initial count of {name}", amount)
        for name, amount in zip(network.species, network.amounts, strict=True)
    ]
    for event in inputs.events:
        for name, value in event.assignments:
            if name in network.species:
                found.append((f"the count that event {event.id} gives {name}", value))
        for jump in jumps(event.trigger):
            compared = isinstance(jump, Call) and jump.op not in CONNECTIVES
            if compared and not symbols(jump).isdisjoint(network.species):
                found.append((f"the threshold of event {event.id}", jump))
    return found
