"""The import rules, applied in turn: from a model to a stochastic network."""

from collections.abc import Iterator, Mapping, Sequence
from dataclasses import dataclass, replace

import numpy as np

from sbml_tpa.arrays import Integers
from sbml_tpa.deadline import check_deadline
from sbml_tpa.errors import ModelError
from sbml_tpa.formulas.expression import (
    Expression,
    Number,
    Symbol,
    evaluate_all,
    multiply,
    symbols,
)
from sbml_tpa.formulas.factors import cancel
from sbml_tpa.formulas.probe import Probe, is_whole
from sbml_tpa.formulas.text import to_text
from sbml_tpa.network.conservation import conservation_laws
from sbml_tpa.network.idle import with_sources_held, without_clocks
from sbml_tpa.network.input_rules import probe_with_inputs, read_inputs, refuse_ruled_species
from sbml_tpa.network.inputs import timed_text
from sbml_tpa.network.model import TIME, Model, Reaction, Remarks, within
from sbml_tpa.network.names import Names, listed, unused
from sbml_tpa.network.network import ReactionNetwork
from sbml_tpa.network.observables import find_observables
from sbml_tpa.network.options import (
    Options,
    apply_options,
    declared_size,
    size_from_units,
)
from sbml_tpa.network.propensity import combinatorial, guarded, undefined_without
from sbml_tpa.network.reduction import structure_notes
from sbml_tpa.network.reversible import Directions, Reading
from sbml_tpa.network.rounding import without_roundoff
from sbml_tpa.network.scope import Scope, value_of, with_defaults
from sbml_tpa.network.stoichiometry import Jump, changing_species, read_jump

# Rounding the initial counts may move a conserved total by this share without a warning.
ROUNDING_TOLERANCE = 0.01


@dataclass(frozen=True)
class _Channel:
    """One direction of a reaction."""

    id: str
    takes: Mapping[str, int]
    gives: Mapping[str, int]
    rate: Expression


def build_network(model: Model, options: Options, remarks: Remarks) -> ReactionNetwork:
    """The network, with `remarks` of every decision. Its notes are those of the remarks."""
    remarks.notes += model.notes
    model = apply_options(model, options, remarks)
    model = without_clocks(with_sources_held(model, remarks), remarks)
    model = without_roundoff(with_defaults(model, remarks), remarks)
    species = changing_species(model)
    refuse_ruled_species(model, species)
    if not species:
        raise ModelError("The model has no species that a reaction changes: nothing to solve.")
    if started := [name for name in options.parameters if name in species]:
        remarks.note(f"Started at the value asked for: {listed(started)}.")
    size = options.system_size or size_from_units(model, species)
    scope = Scope(model, frozenset(species), size)
    _note_scope(scope, remarks)

    inputs = read_inputs(scope, remarks)
    probe = probe_with_inputs(scope, inputs)
    amounts, volumes = zip(*[_start_of(name, scope) for name in species], strict=True)
    units: dict[str, list[Expression]] = {name: [Number(size)] for name in species}
    for name, volume in zip(species, volumes, strict=True):
        if symbols(volume) <= scope.parameters.keys():
            units[name].append(volume)
    whole: dict[str, Expression] = {}
    channels = list(_channels(scope, Directions(probe, units, remarks), options, whole))
    laws = tuple(_propensity(channel, probe, options, remarks) for channel in channels)
    takes = _table([channel.takes for channel in channels], species)
    if observables := find_observables(scope):
        remarks.note(f"Sums of species that can be asked for: {listed(observables)}.")
    ids = {*species, *scope.parameters, *observables}
    network = ReactionNetwork(
        name=model.name,
        species=species,
        reactions=tuple(channel.id for channel in channels),
        parameters=scope.parameters,
        stoichiometry=_table([channel.gives for channel in channels], species) - takes,
        reactants=takes,
        laws=laws,
        rates=tuple(channel.rate for channel in channels),
        amounts=amounts,
        volumes=volumes,
        definitions=scope.definitions,
        whole=whole,
        system_size=size,
        notes=(),
        names=Names({each: name for each, name in model.names.items() if each in ids}),
        observables=observables,
        start_units=_start_units(model, dict(zip(species, volumes, strict=True)), size),
        declared_size=declared_size(model, species),
        inputs=inputs,
    )
    _remark_on_rounding(network, remarks)
    return replace(network, notes=(*remarks.notes, *structure_notes(network)))


def _start_of(name: str, scope: Scope) -> tuple[Expression, Expression]:
    """The initial count before rounding, and the count in one unit of concentration."""
    quantity = scope.model.quantities[name]
    with within(f"species {name}"):
        volume = scope.volume(name)
        # A size that follows the counts has no value here, which is NaN.
        if quantity.is_concentration and (size := value_of(volume, scope.parameters)) <= 0:
            raise ModelError(
                f"the size of compartment {quantity.compartment} must be positive, "
                f"not {size / scope.system_size:g}"
            )
        return scope.initial_count(name), volume


def _start_units(
    model: Model, volumes: Mapping[str, Expression], size: float
) -> dict[str, Expression]:
    assigned = (q.formula for q in model.quantities.values() if q.origin == "initial assignment")
    used = {name for formula in assigned if formula for name in symbols(formula)}
    # A rule or a rate in an initial assignment may hide any species.
    rules = {name for name, q in model.quantities.items() if q.origin == "assignment rule"}
    if used & rules or not used <= {*model.quantities, TIME}:
        return {}
    return {
        name: volume if model.quantities[name].is_concentration else Number(size)
        for name, volume in volumes.items()
        if name not in used and symbols(volume) <= model.quantities.keys() - volumes.keys()
    }


def _note_scope(scope: Scope, remarks: Remarks) -> None:
    quantities = scope.model.quantities
    if scope.system_size != 1:
        remarks.note(f"One unit of amount is {scope.system_size:.9g} molecules.")
    sized = [
        name
        for name, quantity in quantities.items()
        if name in scope.species
        and quantity.is_concentration
        and scope.parameters.get(quantity.compartment or "", 1) != 1
    ]
    held = [
        k for k in scope.parameters if quantities[k].is_boundary and quantities[k].kind == "species"
    ]
    unchanged = [k for k in scope.parameters if quantities[k].is_free]
    ruled = [k for k, quantity in quantities.items() if quantity.origin == "assignment rule"]
    assigned = [k for k, quantity in quantities.items() if quantity.origin == "initial assignment"]
    for text, names in (
        ("Concentrations in the laws, and counts in the results", sized),
        ("Boundary or constant species, now parameters", held),
        ("Species that no reaction changes, now parameters", unchanged),
        ("Expanded from assignment rules", ruled),
        ("Expanded from initial assignments", assigned),
        ("Left out, as they have no value and nothing needs one", scope.unset),
    ):
        if names:
            remarks.note(f"{text}: {listed(names)}.")


def _channels(
    scope: Scope, directions: Directions, options: Options, whole: dict[str, Expression]
) -> Iterator[_Channel]:
    """Each direction of each reaction. What has to stay whole is added to `whole`."""
    taken = {reaction.id for reaction in scope.model.reactions}
    for reaction in scope.model.reactions:
        name = reaction.id
        with within(f"reaction {name}"):
            jump = read_jump(reaction, scope)
            law = scope.expand(Symbol(name))
        rate = cancel(multiply(scope.system_size, jump.scale, law), keep=scope.species)
        reading = _read(reaction, jump, rate, directions, options)
        whole |= jump.whole
        for factor, places in reading.places.items():
            if symbols(places):
                whole[f"the number of free places {to_text(factor)} in reaction {name}"] = places
        yield _Channel(name, jump.takes, jump.gives, reading.forward)
        if reading.backward is not None:
            taken.add(backward := unused(f"{name}_backward", taken))
            yield _Channel(backward, jump.gives, jump.takes, reading.backward)


def _read(
    reaction: Reaction, jump: Jump, rate: Expression, directions: Directions, options: Options
) -> Reading:
    check_deadline()
    name = reaction.id
    if jump.takes == jump.gives:
        directions.remarks.note(f"Reaction {name} changes no count.")
        return Reading(rate)
    if not np.isfinite(directions.probe.values(rate)).any():
        raise ModelError(
            f"The law of reaction {name}, {to_text(reaction.law)}, is NaN or infinite at all "
            "counts. Check the values of its parameters."
        )
    if symbols(jump.scale):
        directions.remarks.note(
            f"The rate of {name} is multiplied by the conversion factor {to_text(jump.scale)}."
        )
    return directions.read(reaction, rate, options.split.get(name))


def _propensity(channel: _Channel, probe: Probe, options: Options, remarks: Remarks) -> Expression:
    check_deadline()
    law = channel.rate
    if not options.literal:
        with within(f"reaction {channel.id}"):
            law = combinatorial(law, channel.takes, probe)
        if law != channel.rate:
            remarks.note(f"Reaction {channel.id} counts distinct molecules: {timed_text(law)}.")
    absent = [name for name in undefined_without(law, probe) if name not in channel.takes]
    if absent:
        remarks.note(f"The law of {channel.id} is taken as zero where its factor {absent[0]} is.")
    law, changed = guarded(law, dict.fromkeys(absent, 1) | dict(channel.takes), probe)
    changed = [name for name in changed if name in channel.takes]
    if changed and channel.takes != channel.gives:
        lacking = " or ".join(f"{name} < {channel.takes[name]}" for name in changed)
        remarks.doubt(
            f"Reaction {channel.id} cannot fire at {lacking}, although its law is not zero there. "
            f"Its propensity is set to zero. If {changed[0]} is a reservoir that never runs out, "
            f"pass fixed=[{changed[0]!r}]."
        )
    return law


def _table(rows: Sequence[Mapping[str, int]], species: Sequence[str]) -> Integers:
    index = {name: i for i, name in enumerate(species)}
    table = np.zeros((len(rows), len(species)), dtype=np.int64)
    for j, row in enumerate(rows):
        table[j, [index[name] for name in row]] = list(row.values())
    return table


def _remark_on_rounding(network: ReactionNetwork, remarks: Remarks) -> None:
    exact = evaluate_all(network.amounts, network.parameters)
    rounded = [name for name, x in zip(network.species, exact, strict=True) if not is_whole(x)]
    if not rounded:
        return
    remarks.note(f"Initial counts rounded to whole numbers: {listed(rounded)}.")
    for law in conservation_laws(network.stoichiometry, network.initial):
        terms = [weight * exact[i] for i, weight in law.weights.items()]
        before, after = sum(terms), law.total(network.initial)
        if abs(after - before) > ROUNDING_TOLERANCE * abs(before) + 1e-12 * sum(map(abs, terms)):
            remarks.doubt(
                f"The conserved total {law.text(network.species)} = {before:.6g} was rounded to "
                f"{after}. If the amounts are not molecule counts, pass a system_size."
            )
