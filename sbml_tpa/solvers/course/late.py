"""Without `time=`: the constant rates to which a model's inputs settle."""

from __future__ import annotations

from collections.abc import Mapping
from dataclasses import replace

import numpy as np

from sbml_tpa.arrays import Flags, Floats
from sbml_tpa.axes.cube import sample_cube
from sbml_tpa.axes.ranges import Range
from sbml_tpa.dynamics.course.timeline import Clock, Piece
from sbml_tpa.errors import ModelError
from sbml_tpa.formulas.derivative import derivative
from sbml_tpa.formulas.expression import (
    ZERO,
    Expression,
    Number,
    divide,
    evaluate,
    negate,
    substitute,
    symbols,
)
from sbml_tpa.formulas.intervals import enclose
from sbml_tpa.network.conservation import lattice_index
from sbml_tpa.network.model import TIME
from sbml_tpa.network.names import listed
from sbml_tpa.network.network import ReactionNetwork
from sbml_tpa.network.over_time import reduce_over_time, with_inputs_held
from sbml_tpa.network.reduction import reduce_network, structure_notes
from sbml_tpa.operators.support import find_support
from sbml_tpa.solvers.prepare import generic_values, prepare
from sbml_tpa.solvers.problem import Problem

# A law has settled if it is the same, to this share, at these times, which are late in any unit.
SAME, LATE = 1e-6, np.array([1e12, 3.7e13, 1e15])
# Inputs that jump more often than this are taken to go on for ever.
MOST_JUMPS = 100
# Laws are compared in so many states, of up to so many molecules.
STATES, MOST_COUNT = 32, 40


def at_late_rates(network: ReactionNetwork, ranges: Mapping[str, Range]) -> ReactionNetwork:
    """The network itself if it has no inputs. Else one of constant rates, with a note.

    Raises a ModelError if an input never settles, or if the long run depends on the way there.
    """
    inputs = network.inputs
    if not inputs:
        return network
    for event in inputs.events:
        reads = symbols(event.trigger) & {*network.species, *inputs.random}
        if reads or any(name in inputs.random for name, _ in event.assignments):
            raise _refusal(f"The event {event.id} depends on counts, so the rates never settle")
    points = [generic_values(ranges)] + [
        {
            name: float(span.from_unit(u))
            for (name, span), u in zip(ranges.items(), row, strict=True)
        }
        for row in sample_cube(len(ranges), 0)
        if ranges
    ]
    values = [{**network.parameters} | _defined(network, point) for point in points]
    for each in values:
        _faded(network, each, LATE[None])  # quick, where time itself shows that it never settles
    clock = Clock(reduce_over_time(network, ranges, network.initial[None]))
    try:
        runs = [clock.pieces(point, 0.0, LATE[-1], MOST_JUMPS) for point in points]
    except ModelError:
        raise _unsettled(inputs.titles) from None
    if any(run[-1].start >= LATE[0] for run in runs):
        raise _unsettled(inputs.titles)
    shared = [_late_inputs(run) for run in runs]
    faded = np.all([_faded(network, *each) for each in zip(values, shared, strict=True)], axis=0)

    held = _late_formulas(network, clock, runs[0], values, np.array(shared)[..., -1])
    late = with_inputs_held(network, held)
    laws, rates = (
        tuple(ZERO if gone else e for e, gone in zip(formulas, faded, strict=True))
        for formulas in (late.laws, late.rates)
    )
    late = replace(late, laws=laws, rates=rates)
    _refuse_other_fates(network, late, ranges)
    kept = [n for n in network.notes if n not in structure_notes(network)]
    return replace(late, notes=(*kept, *structure_notes(late), late_note(network)))


def late_note(network: ReactionNetwork) -> str:
    return (
        f"Traced at the late rates, once {listed(network.inputs.titles)} settled. For the way "
        "there, pass time=(first, last)."
    )


def _defined(network: ReactionNetwork, point: Mapping[str, float]) -> dict[str, float]:
    bindings = network.bindings(tuple(point))
    return {k: float(evaluate(e, point)) for k, e in bindings.items() if not isinstance(e, float)}


def _late_inputs(run: list[Piece]) -> Floats:
    """(symbols, times). What a rate rule has taken to within its error of zero is zero."""
    early = [piece.shared(piece.start + np.logspace(-6, 9, 31)) for piece in run]
    shared, sizes = run[-1].shared(LATE), np.abs(np.hstack(early)).max(axis=1, keepdims=True)
    return np.where((np.abs(shared) <= 1e-10 * sizes) & (shared != early[-1][:, :1]), 0, shared)


def _faded(network: ReactionNetwork, values: Mapping[str, float], shared: Floats) -> Flags:
    """Which laws tend to zero, at the first few of the shared symbols. Raises if one goes on."""
    inputs, random = network.inputs, np.random.default_rng(0)
    counts = random.integers(0, MOST_COUNT, (len(network.species), STATES, 1))
    counts[:, ::2] %= 3
    point = {**values, **dict(zip(network.species, counts, strict=True))}
    point |= dict(zip(inputs.shared, shared, strict=False))

    def fate(e: Expression) -> str:
        if not symbols(e) <= point.keys() or symbols(e).isdisjoint(inputs.shared):
            return "settles"
        late = np.broadcast_to(evaluate(e, point), (STATES, len(LATE)))
        box = {k: (x, x * (1 + 1e-9) if k == TIME else x) for k, x in point.items()}
        low, high = enclose(e, box)
        top = np.fmax(np.abs(late), np.fmax(np.abs(low), np.abs(high)))
        falls = (top[:, 2] <= top[:, 0] / 2) & (top[:, 2] <= SAME)
        steady = np.fmax(np.ptp(late, axis=1), np.max(high - low + 0 * late, axis=1))
        known = np.isfinite(late).any(axis=1)
        if known.any() and falls[known].all():
            return "fades" if top[known].any() else "settles"
        same = falls | (steady <= SAME * top[:, 2])
        return "settles" if known.any() and same[known].all() else "goes on"

    fates = [fate(law) for law in network.laws]
    names = [f"event {e.id}" for e in inputs.events if fate(e.trigger) == "goes on"]
    if "goes on" in (*fates, *map(fate, network.volumes)):
        names += [
            name for name, e in inputs.clocked.items() if fate(e) == "goes on"
        ] or inputs.titles
    if names:
        raise _unsettled(names)
    return np.equal(fates, "fades")


def _late_formulas(
    network: ReactionNetwork,
    clock: Clock,
    run: list[Piece],
    values: list[dict[str, float]],
    late: Floats,
) -> dict[str, Expression]:
    """Each symbol in the parameters, such that it is `late` (points, symbols) at their `values`."""
    inputs = network.inputs
    held = {**inputs.starts, TIME: Number(LATE[-1])}
    for act in (act for piece in run for act in piece.acts if act.event):
        event = inputs.events[clock.inputs.events.index(act.event)]
        now = {**held, TIME: Number(act.reading[0])}
        held |= {k: substitute(e, now) for k, e in event.assignments if k in inputs.starts}
    wanted = dict(zip(inputs.shared, late.T, strict=True))

    def fits(e: Expression, name: str) -> bool:
        found = [evaluate(e, each) for each in values]
        return np.allclose(found, wanted[name], rtol=SAME, atol=0)

    for _ in range(len(inputs.signals)):
        for name in (name for name in inputs.signals if not fits(held[name], name)):
            guesses: list[Expression] = [Number(wanted[name][0])]
            if name in inputs.rates:  # where it is linear, its zero
                rate, at_zero = inputs.rates[name], {**held, name: ZERO}
                guesses.insert(0, substitute(negate(divide(rate, derivative(rate, name))), at_zero))
            held[name] = next((e for e in guesses if fits(e, name)), held[name])
    for name in (name for name in inputs.signals if not fits(held[name], name)):
        raise _refusal(f"No formula is known for how the late {name} follows the varied parameters")
    return held


def _refuse_other_fates(
    network: ReactionNetwork, late: ReactionNetwork, ranges: Mapping[str, Range]
) -> None:
    """The late reactions must lead from wherever the early ones go to the same long run."""
    system, values = reduce_network(late, ranges), generic_values(ranges)
    names = np.array(network.species)
    counted, axes = ~np.isin(names, system.ignored), np.isin(names, system.species)
    targets = [name for event in network.inputs.events for name, _ in event.assignments]
    living = np.isin(network.reactions, system.reactions)
    ever = [network.expand(law, tuple(ranges)) != ZERO for law in network.laws]
    early = np.vstack(
        [
            network.stoichiometry[ever & ~living],
            np.eye(len(names), dtype=int)[np.isin(names, targets)],
        ]
    )
    moves = np.vstack([network.stoichiometry[living], early])
    ranks = [
        np.linalg.matrix_rank(m[:, counted]) if m.size else 0
        for m in (moves, moves[: living.sum()])
    ]
    same = ranks[0] == ranks[1] and lattice_index(moves[:, axes]) == lattice_index(system.changes)
    starts, ends = network.initial + np.vstack([0 * axes, early, 2 * early]), set()
    typical = dict(zip(network.species, network.initial.tolist(), strict=True))
    for start in np.unique(starts[(starts >= 0).all(axis=1)], axis=0) if same else ():
        moved = reduce_network(replace(late, amounts=tuple(map(Number, start))), ranges, typical)
        support = find_support(moved, values)
        same &= support.fates == 1
        ends.add((tuple(support.frozen.items()), tuple(support.floor)))
        if support.extinct:
            prepare(Problem(moved, ranges))  # raises if it may grow without bound instead
    if not same or len(ends) > 1:
        raise _refusal(
            f"The long run depends on the way there, under {listed(network.inputs.titles)}"
        )


def _unsettled(names: list[str]) -> ModelError:
    return _refusal(f"There is no stationary distribution, as {listed(names)} never settles")


def _refusal(reason: str) -> ModelError:
    return ModelError(
        f"{reason}. Follow the model with time=(first, last), or hold a rule constant with "
        "load(..., parameters={id: value})."
    )
