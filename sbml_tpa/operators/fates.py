"""The ways in which the chain can end: the closed classes of its graph of jumps on a window.

A species counts as frozen only if no law could change it again at any counts, in the window or not.
"""

from bisect import bisect_left
from collections.abc import Mapping
from dataclasses import dataclass

import numpy as np

from sbml_tpa.arrays import Flags, Integers
from sbml_tpa.formulas.expression import substitute
from sbml_tpa.formulas.probe import Probe
from sbml_tpa.network.conservation import echelon_form
from sbml_tpa.network.reduction import System
from sbml_tpa.operators.reachability import JumpGraph, species_counts

# Laws that all vanish at this count of a species do so from some count on.
FAR_COUNT = 10**6


@dataclass(frozen=True, eq=False)
class Fate:
    """A closed class: the numbers of its states, and the counts of the species that stay `frozen`.

    It `leaks` if it goes on beyond the window. `whole` says that the window does not cut it in two.
    """

    members: Integers
    frozen: dict[str, int]
    leaks: bool
    whole: bool = True


def find_fates(graph: JumpGraph, reached: Flags) -> list[Fate]:
    """Those among the `reached` states, the largest first.

    The window's faces can close a class that is open beyond them. Such classes count as one if the
    reactions that still fire can lead from one to the other.
    """
    classes = graph.closed_classes(reached)
    fates: dict[object, Fate] = {}
    for number, members in enumerate(classes):
        frozen, leaks = frozen_in(graph, members), bool(graph.leaves_box[:, members].any())
        kind: object = number
        if leaks and len(classes) > 1:
            moves = graph.system.changes[can_fire(graph.system, graph.values, frozen)]
            kind = tuple(frozen.items()), _remainder(graph.states[members[0]], moves)
        fates.setdefault(kind, Fate(members, frozen, leaks, len(classes) == 1))
    return list(fates.values())


def frozen_in(graph: JumpGraph, members: Integers) -> dict[str, int]:
    """The species, dependent ones too, that never change again once the chain is in the class."""
    counts = species_counts(graph.system, graph.states[members])
    held = {name: int(column[0]) for name, column in counts.items() if np.ptp(column) == 0}
    if not held or not graph.leaves_box[:, members].any():
        return held
    return stopped_for_good(graph.system, graph.values, held)[0]


def stopped_for_good(
    system: System, values: Mapping[str, float], held: dict[str, int]
) -> tuple[dict[str, int], Flags]:
    """Those of the `held` counts that can never change, and the reactions that still can fire."""
    moves = _species_changes(system)
    while True:
        fires = can_fire(system, values, held)
        for name, count in held.items():  # a law does not show that a dependent one is used up
            fires &= count + moves[name] >= 0
        still = {name: count for name, count in held.items() if not moves[name][fires].any()}
        if still == held:
            return held, fires
        held = still


def far_ends(
    system: System, values: Mapping[str, float], high: Integers
) -> tuple[Integers, list[str]]:
    """Where species stop for good beyond the counts `high`: how far up each axis, and which."""
    reach, stopped = np.zeros_like(high), list[str]()
    probe = Probe(system.species, {**system.values, **values})
    for axis, (name, limit) in enumerate(zip(system.species, system.limits, strict=True)):
        if limit is not None and limit <= high[axis]:
            continue
        if limit is not None and any(name in law.weights for law in system.dependents.values()):
            count, found = limit, _used_up(system, values, axis, limit)
        else:
            count = _last_count(system, probe, axis, range(high[axis], limit or FAR_COUNT))
            found = [name] if count else []
        reach[axis], stopped = count * bool(found), stopped + found
    return reach, list(dict.fromkeys(stopped))


def _last_count(system: System, probe: Probe, axis: int, counts: range) -> int:
    """The count from which no law changes the axis, if it is `counts.stop` or below; else zero."""
    name = system.species[axis]
    laws = [system.laws[j] for j in np.flatnonzero(system.changes[:, axis])]

    def is_still(count: int) -> bool:
        return not any((probe.values(law, {name: float(count)}) > 0).any() for law in laws)

    if not is_still(counts.stop) or is_still(counts.start):
        return 0
    return counts.start + bisect_left(counts, True, key=is_still)


def _used_up(system: System, values: Mapping[str, float], axis: int, limit: int) -> list[str]:
    """The dependent species that can run out, never to come back, as the axis nears its limit."""
    corner = limit * np.eye(len(system.species), dtype=int)[axis]
    absent = {name for name, count in species_counts(system, corner).items() if count == 0}
    network, moves = system.network, _species_changes(system)
    written, known = (
        dict(zip(network.reactions, network.laws, strict=True)),
        network.bindings(system.varied),
    )
    probe = Probe(network.species, values)
    waiting = {j: substitute(written[name], known) for j, name in enumerate(system.reactions)}
    while absent & system.dependents.keys():
        held = dict.fromkeys(absent, 0.0)
        fired = [j for j, law in waiting.items() if not probe.vanishes(law, held)]
        if not (made := {name for name in absent if (moves[name][fired] > 0).any()}):
            break
        absent -= made
    return [
        name
        for name, law in system.dependents.items()
        if name in absent and system.species[axis] in law.weights and (moves[name] < 0).any()
    ]


def absorbed_states(graph: JumpGraph, reached: Flags) -> Flags:
    """The reached states in which a species that could vary has stopped for good."""
    absorbed, varying = np.zeros_like(reached), set(graph.varying_species(reached))
    for members in graph.closed_classes(reached):
        absorbed[members] = not varying.isdisjoint(frozen_in(graph, members))
    return absorbed


def conserves_more(system: System, values: Mapping[str, float], frozen: Mapping[str, int]) -> bool:
    """Whether the reactions that are left keep a total or a parity that the others could change.

    Its value is then a matter of chance, even if the window shows only one.
    """
    if not frozen:
        return False
    moves, count = _species_changes(system), len(frozen)
    changes = np.column_stack([*(moves[name] for name in frozen), system.changes])
    everything = echelon_form(changes)
    left = echelon_form(changes[can_fire(system, values, frozen)])
    return any(
        column not in left or abs(left[column][column]) != abs(row[column])
        for column, row in everything.items()
        if column >= count
    )


def _species_changes(system: System) -> dict[str, Integers]:
    """What each reaction does to each axis and dependent species."""
    origin = species_counts(system, np.zeros(len(system.species), dtype=int))
    return {name: x - origin[name] for name, x in species_counts(system, system.changes).items()}


def can_fire(system: System, values: Mapping[str, float], held: Mapping[str, int]) -> Flags:
    """Whether each reaction fires in some state with the `held` counts."""
    probe = Probe(system.species, {**system.values, **values})
    axes = {name: count for name, count in held.items() if name in system.species}
    return np.array([not probe.vanishes(law, axes) for law in system.laws], dtype=bool)


def _remainder(state: Integers, moves: Integers) -> tuple[int, ...]:
    """The same for all states that differ by whole `moves`."""
    for column, row in echelon_form(moves).items():
        state = state - state[column] // row[column] * np.array(row)
    return tuple(state.tolist())
