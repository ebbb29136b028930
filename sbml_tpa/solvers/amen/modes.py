"""Evidence about the stable states in which a solution has next to no mass.

The path between two states is so improbable that truncation can drop it, and with it a state that
holds much of the probability. No finer level would notice, so simulation has to vouch for them.
"""

from collections.abc import Iterator, Sequence
from dataclasses import replace
from functools import partial
from typing import TypeAlias

import numpy as np

from sbml_tpa.arrays import Flags, Floats, Integers
from sbml_tpa.dynamics.simulation import simulate
from sbml_tpa.operators.basins import APART
from sbml_tpa.operators.reachability import describe_state
from sbml_tpa.results.joint import Joint
from sbml_tpa.solvers.amen.level import Level
from sbml_tpa.solvers.amen.start import Attractor
from sbml_tpa.solvers.method import Unsound

# With this many tol of mass, a state's weight shows in the distance between two levels.
VISIBLE = 2.0
# Simulations that time the escape from a state, and the events that each may take.
ESCAPES, ESCAPE_EVENTS = 8, (3_000, 100_000)
# A simulation of the rest lasts this many escape times over tol, and has at most so many events.
# It then expects ten visits to a state that holds half of tol.
WATCH, WATCH_EVENTS = 20.0, 100_000_000

# The lowest and the highest count (2, axes) of a box.
Basin: TypeAlias = Floats


def require_stable_states(level: Level, attractors: Sequence[Attractor]) -> None:
    """Fail if the level may have lost one."""
    ordinary = attractors if level.setup.stable_states or any(a.hidden for a in attractors) else ()
    for each in _doubtful_states(level, [*ordinary, *_hidden(attractors)]):
        where = describe_state(level.setup.problem.system, each.counts.round(), each.point)
        raise Unsound(
            f"The model has several stable states, and enters or leaves the one near {where} too "
            'rarely for AMEn to weigh it. Use a smaller system_size, or method="direct".'
        )


def _hidden(attractors: Sequence[Attractor]) -> Iterator[Attractor]:
    """The hidden basins that lie apart from all others, as if they were attractors."""
    for first in attractors:
        known = [each.counts for each in attractors if each.point is first.point]
        for state in first.hidden:
            if (np.abs(np.sqrt(known) - np.sqrt(state)).max(axis=1) > APART).all():
                known.append(state)
                yield replace(first, counts=state, start=state)


def _doubtful_states(level: Level, attractors: Sequence[Attractor]) -> Iterator[Attractor]:
    """Those that the solution neglects, though simulation cannot show that it may."""
    problem = level.setup.problem
    for each in attractors:
        rivals = [other for other in attractors if other.point is each.point and other is not each]
        if not rivals:
            continue
        basin, joint = _basin(each, rivals), level.joint.at(each.point)
        mass = _mass(joint, basin)
        if mass < VISIBLE * problem.tol:
            main = max(rivals, key=lambda rival: _mass(joint, _basin(rival, [each])))
            if not _share_of_time(level, each, main, basin) < mass + problem.tol / 2:
                yield each


def _basin(attractor: Attractor, rivals: Sequence[Attractor]) -> Basin:
    """Up to half way to each rival, in √x, along the axis that tells the two apart best."""
    roots = np.sqrt(attractor.counts)
    basin = np.array([[0.0], [np.inf]]).repeat(len(roots), axis=1)
    for rival in rivals:
        offsets = np.sqrt(rival.counts) - roots
        axis = np.abs(offsets).argmax()
        border = (roots[axis] + offsets[axis] / 2) ** 2
        if offsets[axis] > 0:
            basin[1, axis] = min(basin[1, axis], border)
        else:
            basin[0, axis] = max(basin[0, axis], border)
    return basin


def _inside(counts: Integers, basin: Basin) -> Flags:
    return ((counts >= basin[0]) & (counts <= basin[1])).all(axis=-1)


def _mass(joint: Joint, basin: Basin) -> float:
    vectors = {}
    for name, low, high in zip(joint.system.species, *basin, strict=True):
        basis = joint.bases[name]
        vectors[joint.place(name)] = basis.weigh((basis.counts >= low) & (basis.counts <= high))
    inside, whole = joint.train.contract(vectors), joint.mass()
    assert isinstance(inside, float) and isinstance(whole, float)
    return inside / whole


def _share_of_time(level: Level, state: Attractor, main: Attractor, basin: Basin) -> float:
    """That which a long simulation spends in the basin; infinite if none can be long enough.

    These are no pilot runs: they time an escape, so they keep their start.
    """
    problem = level.setup.problem
    path, stays = partial(simulate, problem.system, state.point), []
    for seed in range(ESCAPES):
        for events in ESCAPE_EVENTS:
            short = path(events=events, start=state.start, seed=seed)
            inside = _inside(short.counts, basin)
            if not inside[len(inside) // 2 :].any():
                stays.append(max(inside.sum(), 1) * short.interval)
                break
        else:
            return np.inf
    duration = WATCH * float(np.mean(stays)) / problem.tol
    if duration > WATCH_EVENTS * short.times[-1] / max(short.events, 1):
        return np.inf
    long = path(duration=duration, events=2 * WATCH_EVENTS, start=main.start)
    return float(_inside(long.counts, basin).mean())
