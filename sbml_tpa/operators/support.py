"""Which states the chain visits in the long run: parity, floors, and species that die out.

The answer comes from the graph of jumps on a window of low counts, where laws vanish.
"""

import math
from collections.abc import Iterator, Mapping, Sequence
from dataclasses import dataclass, replace

import numpy as np

from sbml_tpa.arrays import Flags, Integers
from sbml_tpa.axes.species import LatticeBasis
from sbml_tpa.formulas.expression import ZERO, substitute
from sbml_tpa.formulas.factors import jumps
from sbml_tpa.formulas.probe import Probe
from sbml_tpa.network.conservation import lattice_index
from sbml_tpa.network.reduction import Conserved, System
from sbml_tpa.operators.domain import hard_limits
from sbml_tpa.operators.fates import can_fire, conserves_more, far_ends, find_fates
from sbml_tpa.operators.reachability import JumpGraph
from sbml_tpa.operators.region import Region, site_grid
from sbml_tpa.tt.distance import JOINT_AXES

# The states in a window at the low corner; and in one that holds all states, or a law's thresholds.
CORNER_STATES, WHOLE_STATES = 10_000, 600_000
# Windows hold at least the counts 0, 1 and 2 on each axis, if that many fit.
LEAST_WIDTH = 3
# Thresholds up to this count are guards on reactants, which any window shows.
GUARD_COUNTS = 8


@dataclass(frozen=True, eq=False)
class Support:
    """The states floor + steps·n, up to `ceiling`, of `system`, which lacks the `frozen` axes.

    Where not all of them are visited, those reached from `start` are. `extinct` names the species
    whose loss absorbs the chain, `fates` counts the ways to end, and `traps` has a state of each
    unbounded one, and `stops` the counts that are frozen there. A box has to `reach` up to the
    counts at which the chain can end.
    """

    system: System
    floor: Integers
    steps: Integers
    frozen: Mapping[str, int]
    start: Integers | None = None
    surviving: bool = False
    extinct: tuple[str, ...] = ()
    fates: int = 1
    traps: tuple[Integers, ...] = ()
    stops: tuple[Mapping[str, int], ...] = ()
    reach: Integers | int = 0

    @property
    def ceiling(self) -> Integers:
        return self.floor + (hard_limits(self.system) - self.floor) // self.steps * self.steps

    @property
    def mixes(self) -> bool:
        """Whether the answer is the one null vector of the generator."""
        return self.fates == 1 and not self.surviving


def everywhere(system: System) -> Support:
    """All counts from zero on."""
    size = len(system.species)
    return Support(system, np.zeros(size, dtype=int), np.ones(size, dtype=int), {})


def find_support(system: System, values: Mapping[str, float], surviving: bool = False) -> Support:
    """The support at `values`, which stand for any in the box. Unknown, it is taken to be all."""
    if not system.species:
        return everywhere(system)
    window = _window(system, values)
    if window is None:
        return _lattice_of(system, system.initial, np.zeros_like(system.initial), {})
    region, start = window
    graph = JumpGraph(system, region, values)
    reached = _reached(graph, start)
    fates = find_fates(graph, reached)
    first = fates[0]
    extinct = _extinct([fate.frozen for fate in fates], graph.varying_species(reached))
    cut = graph.leaves_box[:, reached].any() or (start != system.initial).any()
    unseen = _remembers(graph, start, first.members[0]) or bool(
        cut and conserves_more(system, values, first.frozen)
    )
    reach, lost = far_ends(system, values, np.array(region.mask.shape) - 1)
    # Among many species AMEn seeks such an end itself, if it is the only one.
    if cut and lost and (extinct or len(system.species) <= JOINT_AXES):
        unseen, extinct = True, tuple(dict.fromkeys([*extinct, *lost]))
    if len(fates) > 1 or unseen or (surviving and extinct):
        return replace(
            _lattice_of(system, system.initial, np.zeros_like(start), {}),
            start=system.initial,
            surviving=surviving and bool(extinct),
            extinct=extinct,
            fates=len(fates) + unseen,
            traps=tuple(graph.states[fate.members[0]] for fate in fates if fate.leaks),
            stops=tuple(fate.frozen for fate in fates if fate.leaks),
            reach=reach,
        )
    states = graph.states[first.members]
    held = {name: count for name, count in first.frozen.items() if name in system.species}
    free = np.array([name not in held for name in system.species])
    floor = states.min(axis=0) if first.whole else np.zeros_like(start)
    anchor = states[states.sum(axis=1).argmin()]
    support = _lattice_of(restricted(system, held, anchor), anchor[free], floor[free], held)
    # In a narrow window, a floor may be the window's doing.
    if min(region.mask.shape) <= GUARD_COUNTS:
        support = replace(support, floor=support.floor % support.steps)
    elif first.whole and _has_rival(graph, first.members, support, free):
        support = replace(support, start=anchor[free])
    return replace(support, extinct=extinct)


def gained_fates(
    system: System, generic: Mapping[str, float], points: Sequence[Mapping[str, float]]
) -> Iterator[tuple[int, dict[str, int]]]:
    """For each point at which some jumps are missing: how many more ways to end the chain has than
    at `generic` values, and the counts that are frozen in the first, if they are not so there."""
    window = _window(system, generic)
    if window is None:  # a total that is conserved only at the point
        ranks = [
            np.linalg.matrix_rank(system.changes * can_fire(system, values, {})[:, None])
            for values in (generic, *points)
        ]
        yield from ((int(ranks[0] - rank), {}) for rank in ranks[1:])
        return
    region, start = window
    graph = JumpGraph(system, region, generic)
    fates = find_fates(graph, _reached(graph, start))
    starts = np.vstack([start, *(graph.states[fate.members] for fate in fates)])
    high = np.array(region.mask.shape) - 1
    usual = far_ends(system, generic, high)[1]
    for values in points:
        graph = JumpGraph(system, region, values)
        own = find_fates(graph, graph.reachable_from(starts))
        stopped = {s: n for s, n in own[0].frozen.items() if all(s not in f.frozen for f in fates)}
        lost = [s for s in far_ends(system, values, high)[1] if s not in usual]
        if lost and not own[0].frozen:
            stopped = {s: 0 for s in lost if s in system.dependents}
        yield len(own) + bool(lost and own[0].frozen) - len(fates), stopped


def _reached(graph: JumpGraph, start: Integers) -> Flags:
    """The states that `start` leads to. A jump out of the window is cut down as the start is."""
    system, reached = graph.system, graph.reachable_from(start)
    high = np.array(graph.region.mask.shape) - 1
    # A jump of one or two molecules leads to nothing that the window does not show.
    long = system.changes.max(axis=1) >= LEAST_WIDTH
    while long.any():
        reactions, states = np.nonzero(graph.leaves_box & reached & long[:, None])
        ends = _cut_down(system, graph.states[states] + system.changes[reactions], high)
        ends = ends[system.is_valid(ends)]
        ends = ends[~reached[graph.numbers(ends)]]
        if not len(ends):
            break
        reached |= graph.reachable_from(np.unique(ends, axis=0))
    return reached


def _cut_down(system: System, states: Integers, high: Integers) -> Integers:
    """States up to `high` that differ from these by no parity."""
    period = _period(system)
    return states - period * -(-np.maximum(states - high, 0) // period)


def _has_rival(graph: JumpGraph, members: Integers, support: Support, free: Flags) -> bool:
    """Whether the support has another strong component as large as the closed class."""
    if 2 * len(members) > graph.region.size:
        return False
    above = graph.states[:, free] - support.floor
    within = ((above >= 0) & (above % support.steps == 0)).all(axis=1)
    within &= (graph.states[:, ~free] == graph.states[members[0], ~free]).all(axis=1)
    return bool(np.count_nonzero(np.bincount(graph.components[within]) >= len(members)) > 1)


def _remembers(graph: JumpGraph, start: Integers, end: int) -> bool:
    """Whether the long run depends on a count that was cut down to fit the window.

    It does if the state numbered `end` is out of reach from a start with less of that species, as
    where a total is conserved only because some reactions can never fire.
    """
    system = graph.system
    moves = _period(system) * np.eye(len(start), dtype=int)[start != system.initial]
    others = [other for other in start - moves if system.is_valid(other)]
    return not all(graph.reachable_from(other)[end] for other in others)


def _extinct(frozen: list[dict[str, int]], varying: list[str]) -> tuple[str, ...]:
    """The species that stop at zero; or else, those that stop at all."""
    stopped = [name for name in varying if any(name in held for held in frozen)]
    return tuple([s for s in stopped if any(held.get(s) == 0 for held in frozen)] or stopped)


def _window(system: System, values: Mapping[str, float]) -> tuple[Region, Integers] | None:
    """A box from zero, and a state in it that stands for the initial one."""
    limits = hard_limits(system)
    size = len(limits)
    if math.prod(np.minimum(limits + 1, LEAST_WIDTH).tolist()) > WHOLE_STATES:
        return None
    whole = math.prod((limits + 1).tolist()) <= WHOLE_STATES
    budget = WHOLE_STATES if whole or _has_thresholds(system, values) else CORNER_STATES
    width = LEAST_WIDTH
    while width <= limits.max() and math.prod(np.minimum(limits + 1, 2 * width).tolist()) <= budget:
        width *= 2
    high = limits if whole else np.minimum(limits, max(width - 1, LEAST_WIDTH - 1))
    if math.prod(np.minimum(limits + 1, GUARD_COUNTS).tolist()) <= WHOLE_STATES / size:
        high = np.maximum(high, np.minimum(limits, GUARD_COUNTS))
    bases = [
        LatticeBasis(name, 0, int(top)) for name, top in zip(system.species, high, strict=True)
    ]
    region = Region(tuple(bases), system.is_valid(site_grid(bases)))
    start = _cut_down(system, system.initial, high)
    return (region, start) if system.is_valid(start) else None


def _period(system: System) -> int:
    """A step along any axis that changes no parity: the index of the reactions' lattice."""
    return max(lattice_index(system.changes), 1)


def _has_thresholds(system: System, values: Mapping[str, float]) -> bool:
    """Whether a law jumps at counts above those of its reactants."""
    probe = Probe(system.species, {**system.values, **values})
    far = dict.fromkeys(system.species, float(GUARD_COUNTS))
    farther = dict.fromkeys(system.species, 1e5)
    steps = [step for law in system.laws for step in jumps(law)]
    return any(np.any(probe.values(step, far) != probe.values(step, farther)) for step in steps)


def _lattice_of(
    system: System, anchor: Integers, floor: Integers, frozen: Mapping[str, int]
) -> Support:
    """The states that differ from `anchor` by whole reactions, from `floor` on."""
    steps = np.maximum(np.gcd.reduce(system.changes, axis=0, initial=0), 1)
    regular = lattice_index(system.changes // steps) == 1
    floor = floor + (anchor - floor) % steps
    return Support(system, floor, steps, frozen, None if regular else anchor)


def restricted(system: System, frozen: Mapping[str, int], state: Integers) -> System:
    """The system of the other axes, started at `state`, once the `frozen` ones have stopped."""
    if not frozen:
        return system
    free = np.array([name not in frozen for name in system.species])
    laws = [substitute(law, frozen) for law in system.laws]
    alive = np.array([law != ZERO for law in laws]) & ~system.changes[:, ~free].any(axis=1)
    kept = np.flatnonzero(alive)
    can_stay = system.is_valid(np.where(free, system.initial, state))
    return replace(
        system,
        species=tuple(name for name in system.species if name not in frozen),
        initial=(system.initial if can_stay else state)[free],
        reactions=tuple(system.reactions[j] for j in kept),
        changes=system.changes[kept][:, free],
        laws=tuple(laws[j] for j in kept),
        rates=tuple(substitute(system.rates[j], frozen) for j in kept),
        dependents={
            name: Conserved(
                law.total + sum(w * frozen.get(axis, 0) for axis, w in law.weights.items()),
                {axis: w for axis, w in law.weights.items() if axis not in frozen},
            )
            for name, law in system.dependents.items()
        },
        limits=tuple(limit for limit, flag in zip(system.limits, free, strict=True) if flag),
    )
