"""Where the chain goes while a species of a few molecules keeps one count.

The ODE averages over a promoter's states, and over whether a rare species is present. Each such
state has a flow of its own, which may lead far from the ODE's attractors and hold the chain there.
"""

import itertools
from collections.abc import Mapping, Sequence
from dataclasses import replace

import numpy as np

from sbml_tpa.arrays import Flags, Floats, Integers
from sbml_tpa.dynamics.ode import Ode, shared_ode
from sbml_tpa.dynamics.steady_newton import held_steady_states, inside
from sbml_tpa.formulas.expression import Expression, symbols
from sbml_tpa.formulas.factors import as_linear
from sbml_tpa.network.reduction import System
from sbml_tpa.operators.domain import Attractors, find_attractors, hard_limits
from sbml_tpa.operators.walls import FEW_AXES, sticky_walls

# A species is held at a count that lies within this many molecules of its typical one.
FEW = 8
# The flow is followed for this many mean lifetimes of the state. Then a solve sees its tail.
LIFETIMES = 8
# A state is slow if it lasts this many relaxation times.
SLOW = 5
# In √x, where counting noise is 1/2: states this far apart do not overlap.
APART = 2
# A start above any threshold of a law.
HIGH_COUNT = 1e7
MAX_COMBINATIONS, MAX_FLOPS = 32, 2e7


def seed_domain(
    system: System, points: Sequence[Mapping[str, float]], tail: float
) -> tuple[Integers, Integers]:
    """The lowest and highest count of each axis that a solve should start from."""
    return find_basins(system, points).box(tail)


def find_basins(
    system: System, points: Sequence[Mapping[str, float]], fates: Sequence[Mapping[str, int]] = ()
) -> Attractors:
    """The ODE's attractors, and those that it hides. `fates` has counts that may stop for good."""
    found = find_attractors(system, points)
    if not system.species:
        return found
    with np.errstate(all="ignore"):
        walls, sticky = sticky_walls(found, _values(points, found.owners))
    owners = found.owners[np.nonzero(sticky)[1]]
    found = _with_hidden(found, points, owners, walls[sticky], walls[sticky])
    fates = [*fates[:: 1 + len(fates) // MAX_COMBINATIONS], *fates[-1:]]
    holds = [*_holds(system, found.centres), *fates] if len(system.species) > 1 else []
    holds = [hold for hold in holds if 0 < len(hold.keys() & system.species) < len(system.species)]
    if not holds:
        return found
    ode = shared_ode(system)
    linear = not any(_is_nonlinear(system, law) for law in system.laws)
    origins, starts, owners, free = _starts(ode, found, holds, linear)
    values = _values(points, owners)
    with np.errstate(all="ignore"):
        starts = inside(ode, np.where(free, 0, starts), starts, values)
        ends, settled = held_steady_states(ode, starts, values, free, linear)
        settled &= ends.max(axis=1) < HIGH_COUNT / 10  # a flow from there has not come down
        relaxation = np.abs(np.einsum("nii->ni", ode.jacobian(ends, values)))
        moves_held = (~free @ (system.changes != 0).T).astype(bool)
        leaving = (np.fmax(system.propensities(ends, values), 0) * moves_held).sum(axis=1)
        lifetimes = np.nan_to_num(relaxation / leaving[:, None], posinf=1e9)
    reached = np.where(free, ends + (origins - ends) * np.exp(-LIFETIMES * lifetimes), ends)
    apart = free & (np.abs(np.sqrt(ends.clip(0)) - np.sqrt(origins.clip(0))) > APART)
    slow = settled & (apart & (lifetimes > SLOW)).any(axis=1)
    # With feedback, the weight of a basin rests on the far tails of the other species.
    tailed = free & (hard_limits(system) > 1)
    traps = slow & ((moves_held @ _reads(system) & tailed).any(axis=1) | (leaving == 0))
    noise = np.sqrt(ends[slow].clip(0)) * free[slow]
    reached = np.vstack([reached[settled], ends[slow] - 3 * noise, ends[slow] + 3 * noise])
    return _with_hidden(found, points, owners[traps], ends[traps], reached)


def hidden_at(found: Attractors, points: Sequence[Mapping[str, float]]) -> list[list[Floats]]:
    """The hidden basins at each of the `points` of the box that `found` covers."""
    hidden = find_basins(found.system, points).hidden if found.hidden and points else ()
    return [[counts for own, counts in hidden if own is point] for point in points]


def _values(points: Sequence[Mapping[str, float]], owners: Integers) -> dict[str, Floats]:
    return {name: np.array([point[name] for point in points])[owners] for name in points[0]}


def _with_hidden(
    found: Attractors,
    points: Sequence[Mapping[str, float]],
    owners: Integers,
    basins: Floats,
    reached: Floats,
) -> Attractors:
    """With one of each kind of the `basins`, which lie at the points numbered by `owners`."""
    keys = np.column_stack([owners, np.round(np.sqrt(basins.clip(0)))]).tolist()
    rows = dict(zip(map(tuple, keys), range(len(keys)), strict=True)).values()
    hidden = [(points[owners[row]], basins[row]) for row in rows]
    return replace(
        found,
        multistable=found.multistable or bool(hidden),
        hidden=(*found.hidden, *hidden),
        reached=reached if found.reached is None else np.vstack([found.reached, reached]),
    )


def _holds(system: System, centres: Floats) -> list[dict[str, int]]:
    """Counts of one rare species or the states of one promoter, and of all of them together.

    Among many axes, only those under nonlinear control are tried.
    """
    least, most, limits = centres.min(axis=0), centres.max(axis=0), hard_limits(system)
    counts = {}
    for name, low, high, limit in zip(system.species, least, most, limits, strict=True):
        near = [0] * bool(low < FEW) + [1] * bool(low < 1) + [int(limit)] * bool(limit < high + FEW)
        if near and (len(least) <= FEW_AXES or _is_controlled(system, name)):
            counts[name] = sorted(set(near))
    groups = [[name] for name in counts]
    groups += [[s for s in law.weights if s in counts] for law in system.dependents.values()]
    groups.append(list(counts))
    return [
        dict(zip(group, chosen, strict=True))
        for group in dict.fromkeys(map(tuple, groups))
        if np.prod([float(len(counts[name])) for name in group]) <= MAX_COMBINATIONS
        for chosen in itertools.product(*(counts[name] for name in group))
    ]


def _is_controlled(system: System, name: str) -> bool:
    """Whether a nonlinear law that reads another species changes this one."""
    changing = np.flatnonzero(system.changes[:, system.species.index(name)])
    return any(
        (symbols(law) - {name}) & set(system.species) and _is_nonlinear(system, law)
        for law in (system.laws[j] for j in changing)
    )


def _reads(system: System) -> Flags:
    """(reactions, axes): whether the law depends on the axis."""
    return np.array(
        [[name in used for name in system.species] for used in map(symbols, system.laws)]
    )


def _starts(
    ode: Ode, found: Attractors, holds: Sequence[Mapping[str, int]], linear: bool
) -> tuple[Floats, Floats, Integers, Flags]:
    """For each start: its attractor, itself, the number of its parameter point, its free axes.

    A flow with several attractors is also entered from zero, and from a high count of each axis.
    """
    system, size = ode.system, ode.size
    held = np.array([[hold.get(name, np.nan) for name in system.species] for hold in holds])
    others = np.zeros((0, size))
    if size <= FEW_AXES and not linear:
        others = HIGH_COUNT * np.eye(size + 1, size)
    places = np.concatenate([found.centres[None], others[:, None] + 0 * found.centres])
    place, centre, hold = np.indices((*places.shape[:2], len(held))).reshape(3, -1)
    free = np.isnan(held[hold])
    starts = np.where(free, places[place, centre], held[hold])
    kept = np.flatnonzero(system.is_valid(np.where(free, 0, starts)) | system.is_valid(starts))
    most = max(int(MAX_FLOPS / size**3), 2 * len(held))
    kept = kept[np.lexsort((place[kept], centre[kept]))][:most]
    return found.centres[centre[kept]], starts[kept], found.owners[centre[kept]], free[kept]


def _is_nonlinear(system: System, law: Expression) -> bool:
    return len(symbols(law) & set(system.species)) > 0 and as_linear(law, system.species) is None
