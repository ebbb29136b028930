"""The import rules for time, rate rules and events."""

from collections.abc import Collection, Iterable, Sequence
from dataclasses import replace

import numpy as np

from sbml_tpa.arrays import Floats
from sbml_tpa.errors import ModelError
from sbml_tpa.formulas.expression import (
    ZERO,
    Call,
    Expression,
    Symbol,
    call,
    evaluate,
    multiply,
    symbols,
)
from sbml_tpa.formulas.factors import cancel, jumps
from sbml_tpa.formulas.operations import RELATIONS
from sbml_tpa.formulas.probe import STATES, Probe, is_whole
from sbml_tpa.network.inputs import Inputs, present
from sbml_tpa.network.model import TIME, Event, Model, Remarks, within
from sbml_tpa.network.names import listed
from sbml_tpa.network.scope import Scope

# The decades of time over which the sign of a law is probed.
PROBED_DECADES = (-3, 5)


def refuse_ruled_species(model: Model, species: Collection[str]) -> None:
    """A rate rule may drive the reactions, but cannot stand in for them."""
    for name, quantity in model.quantities.items():
        if quantity.rate is not None and (name in species or not species):
            raise _says_nothing_of_noise(name, "")


def read_inputs(scope: Scope, remarks: Remarks) -> Inputs:
    model = scope.model
    starts, rates, clocked = {}, {}, {}
    for name in scope.driven:
        with within(scope.describe(name)):
            starts[present(name)] = scope.first_value(name)
        if (rate := model.quantities[name].rate) is not None:
            with within(f"the rate rule for {name}"):
                rates[present(name)] = scope.expand(rate)
    for name in scope.clocked:
        with within(scope.describe(name)):
            title = name if name in model.quantities else f"the law of {name}"
            clocked[title] = scope.expand(Symbol(name))
    events = tuple(_in_counts(event, scope, remarks) for event in model.events)
    own = _random_symbols(events, scope.species)
    random = tuple(name for name in starts if name in own)
    inputs = Inputs(starts, rates, random, events, clocked)
    for name in scope.driven:
        symbol = present(name)
        if symbol in rates and (fed := own & {symbol, *symbols(rates[symbol])}):
            raise _says_nothing_of_noise(name, f" that depends on {listed(sorted(fed))}")
    for event in events:
        with within(f"event {event.id}"):
            _check_event(event, own, inputs)
    if inputs:
        remarks.note(f"Inputs, which solve follows with time=: {listed(inputs.titles)}.")
    return inputs


def probe_with_inputs(scope: Scope, inputs: Inputs) -> Probe:
    """A probe whose states have many times too, and each value that an event sets."""
    first = {k: float(evaluate(e, scope.parameters)) for k, e in inputs.at_start().items()}
    values = {**scope.parameters, **first}
    random = np.random.default_rng(0)
    moving: dict[str, Floats] = {TIME: 10 ** random.uniform(*PROBED_DECADES, STATES)}
    for name in inputs.starts:
        assigned = [e for event in inputs.events for k, e in event.assignments if k == name]
        taken = [evaluate(e, values) for e in assigned if symbols(e) <= values.keys()]
        moving[name] = random.choice(np.append(first[name], taken), STATES)
    return Probe(scope.species, values, moving)


def _in_counts(event: Event, scope: Scope, remarks: Remarks) -> Event:
    with within(f"event {event.id}"):
        expanded = event.mapped(scope.expand)
        assignments = []
        for name, value in expanded.assignments:
            if name in scope.species:
                assignments.append((name, _count(event, name, value, scope, remarks)))
            elif name in scope.driven:
                assignments.append((present(name), value))
            else:
                raise ModelError(f"{name} is set, although an assignment rule defines it")
    return replace(expanded, assignments=tuple(assignments))


def _count(
    event: Event, name: str, value: Expression, scope: Scope, remarks: Remarks
) -> Expression:
    """What an event sets a species to, in molecules. A constant is rounded, as a start is."""
    quantity = scope.model.quantities[name]
    if quantity.is_concentration and quantity.compartment in dict(event.assignments):
        raise ModelError(
            f"both the concentration of {name} and the size of its compartment are set. "
            "Make it a substanceOnly species"
        )
    unit = scope.volume(name) if quantity.is_concentration else scope.system_size
    count = cancel(multiply(unit, value))
    if symbols(count) <= scope.parameters.keys():
        number = float(evaluate(count, scope.parameters))
        if not is_whole(number):
            remarks.doubt(
                f"Event {event.id} sets {name} to {number:g} molecules, which is rounded."
            )
        return call("floor", call("+", count, 0.5))
    return count


def _random_symbols(events: Sequence[Event], species: Iterable[str]) -> set[str]:
    """The counts, and whatever an event sets when or to what they say."""
    own = set(species)
    while True:
        found = {
            name
            for event in events
            for name, value in event.assignments
            if not own.isdisjoint(symbols(event.trigger) | symbols(value))
        }
        if found <= own:
            return own
        own |= found


def _check_event(event: Event, own: set[str], inputs: Inputs) -> None:
    flowing = {TIME, *inputs.rates}
    for what, e in (("delay", event.delay), ("priority", event.priority)):
        if e is not None and not own.isdisjoint(symbols(e)):
            raise ModelError(f"the {what} depends on counts. Make it a number")
    by_counts = not own.isdisjoint(symbols(event.trigger))
    values = [value for _, value in event.assignments]
    if event.delay not in (None, ZERO):
        if by_counts:
            raise ModelError("a delay follows a trigger on counts. Write it as a reaction")
        if event.values_from_trigger and any(own & symbols(value) for value in values):
            raise ModelError("counts are remembered through a delay. Set fromTrigger=false")
    for part in jumps(event.trigger):
        if isinstance(part, Call) and part.op in RELATIONS and _mixes(part, own, flowing):
            raise ModelError(
                "the trigger compares counts with something that flows with time. Join a "
                "condition on counts and one on time by &&"
            )
    if by_counts and any(flowing & symbols(value) for value in values):
        raise ModelError("a trigger on counts records the time, which is no count. Remove it")


def _mixes(relation: Expression, own: set[str], flowing: set[str]) -> bool:
    """Whether it reads counts, and time otherwise than through steps."""
    return bool(own & symbols(relation)) and bool(flowing & symbols(_without_steps(relation, own)))


def _without_steps(e: Expression, own: set[str]) -> Expression:
    if not isinstance(e, Call):
        return e
    if own.isdisjoint(symbols(e)) and jumps(e)[:1] == [e]:
        return ZERO
    return Call(e.op, tuple(_without_steps(arg, own) for arg in e.args))


def _says_nothing_of_noise(name: str, how: str) -> ModelError:
    return ModelError(
        f"{name} follows a rate rule{how}, which says nothing about its noise. Write its change "
        f"as reactions, or hold it constant with parameters={{{name!r}: value}}."
    )
