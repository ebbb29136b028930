"""What a model holds for the sake of a diagram or a plot: the empty set, and clocks."""

from collections.abc import Collection, Iterable, Mapping
from dataclasses import replace

from sbml_tpa.formulas.expression import ZERO, symbols
from sbml_tpa.network.model import TIME, Model, Remarks
from sbml_tpa.network.names import listed


def with_sources_held(model: Model, remarks: Remarks) -> Model:
    """The empty set is no molecule, so a reaction that draws on it never uses it up."""
    drawn = {s for r in model.reactions for s, _ in r.reactants + r.products * r.reversible}
    quantities = dict(model.quantities)
    sources = [k for k, q in quantities.items() if q.is_empty_set and q.is_free and k in drawn]
    if sources:
        remarks.note(f"Marked as the empty set, and so held constant: {listed(sources)}.")
    quantities |= {name: replace(quantities[name], is_boundary=True) for name in sources}
    return replace(model, quantities=quantities)


def without_clocks(model: Model, remarks: Remarks) -> Model:
    """The model without what time, a rate rule or an event moves, where no reaction needs it."""
    quantities = dict(model.quantities)
    follows: dict[str, set[str]] = {}
    for name, quantity in quantities.items():
        is_ruled = quantity.origin == "assignment rule"
        follows[name] = set(symbols(quantity.formula or ZERO)) if is_ruled else set()
        follows[name] |= {quantity.compartment or "", quantity.conversion_factor or ""} - {""}
    followers: dict[str, list[str]] = {}
    for name, used in follows.items():
        for each in used:
            followers.setdefault(each, []).append(name)

    used, counted = set(), set()
    for reaction in model.reactions:
        used |= symbols(reaction.law)
        for species, stoichiometry in reaction.reactants + reaction.products:
            if quantities[species].is_free:
                used |= {species, *symbols(stoichiometry)}
                counted.add(species)
    timed = _reached([TIME, *(set(model.driven) - counted)], followers)
    needs = {k: {*follows[k], *symbols(q.rate or ZERO)} for k, q in quantities.items()}
    for event in model.events:
        for name, value in event.assignments:
            conditions = event.without([k for k, _ in event.assignments]).formulas()
            needs[name].update(*map(symbols, (value, *conditions)))
    needed = _reached(used, needs)
    idle = [name for name in quantities if name in timed and name not in needed]
    if not idle or not model.reactions:
        return model

    remarks.note(f"Left out, as they change with time and no reaction needs them: {listed(idle)}.")
    # An initial assignment may still need the value at time zero.
    starts = {k: {*symbols(q.formula or ZERO), *follows[k]} for k, q in quantities.items()}
    drawn = [s for r in model.reactions for s, _ in r.reactants + r.products]
    kept = _reached([*(quantities.keys() - set(idle)), *drawn], starts)
    for name in idle:
        old = quantities[name]
        origin = "initial assignment" if old.origin == "assignment rule" else old.origin
        quantities[name] = replace(old, origin=origin, rate=None, is_boundary=True)
    quantities = {k: q for k, q in quantities.items() if k in kept}
    return replace(model, quantities=quantities).without_setting(idle)


def _reached(starts: Iterable[str], edges: Mapping[str, Collection[str]]) -> set[str]:
    reached = set(starts)
    pending = list(reached)
    while pending:
        fresh = set(edges.get(pending.pop(), ())) - reached
        reached |= fresh
        pending += fresh
    return reached
