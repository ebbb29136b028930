"""Pilot runs that are long enough, and from enough starts, to have seen the whole tube."""

from collections.abc import Mapping

import numpy as np

from sbml_tpa.arrays import Floats
from sbml_tpa.dynamics.pilot import Pilot, run_pilot
from sbml_tpa.dynamics.steady_states import SteadyState
from sbml_tpa.errors import ConvergenceError
from sbml_tpa.network.reduction import System

# The first run is the burn-in, and the one that `suits_tube` can afford.
FIRST_EVENTS = 500_000
# About a quarter of a minute of simulation.
MAX_EVENTS = 250_000_000
# A run is at most this many times longer than the one before, whose crossing rate is rough.
MAX_GROWTH = 10
# With fewer crossings of some species than this, a path has not seen the distribution.
LEAST_CROSSINGS = 20
# A path from another attractor may spend this share of its time beyond the range of the pilot.
# Sampling alone puts about 1/LEAST_CROSSINGS there, and a basin that holds the path nearly all.
STRAY_SHARE = 0.15


def short_pilot(
    system: System,
    values: Mapping[str, float],
    events: int = FIRST_EVENTS,
    start: Floats | None = None,
    seed: int = 0,
) -> Pilot:
    """One run of so many events. Raises ConvergenceError if the reactions come to a stop."""
    pilot = run_pilot(system, values, events, 300_000, start, seed)
    if pilot.stopped:
        raise ConvergenceError(
            "A pilot simulation reached a state in which no reaction can fire. "
            "Pass surviving=True for the distribution before that."
        )
    return pilot


def long_pilot(system: System, values: Mapping[str, float], crossings: int, seed: int) -> Pilot:
    """A run with about so many crossings on every axis, or ConvergenceError if far from it."""
    pilot = short_pilot(system, values, seed=seed)
    # The next run aims a little beyond, lest it fall just short and be followed by a third.
    while (seen := pilot.crossings.min()) < crossings and pilot.events < MAX_EVENTS:
        events = min(pilot.events * min(1.4 * crossings / max(seen, 1), MAX_GROWTH), MAX_EVENTS)
        pilot = short_pilot(system, values, int(events), pilot.counts[-1], seed + int(events))
    if seen < LEAST_CROSSINGS:
        name = system.species[pilot.crossings.argmin()]
        raise ConvergenceError(
            f"{name} rose and fell only {seen} times in a simulation of {pilot.events:.2g} events, "
            "too few to show where its probability lies: it drifts, dies out or switches rarely. "
            'Try method="amen", or hold it constant with load(..., fixed=[...]).'
        )
    return pilot


def covering_pilot(
    system: System, task: tuple[Mapping[str, float], list[SteadyState], list[Floats]]
) -> Pilot:
    """A pilot that has seen every basin: one that paths from all the others join."""
    values, states, hidden = task
    pilot = long_pilot(system, values, LEAST_CROSSINGS, 0)
    low, high = pilot.counts.min(axis=0), pilot.counts.max(axis=0)
    for counts in [
        *(state.counts for state in states if state.stable),
        *hidden,
    ]:
        start = np.rint(counts)
        if not system.is_valid(start) or ((low <= start) & (start <= high)).all():
            continue
        path = short_pilot(system, values, pilot.events, start, 1).counts
        if ((path < low) | (path > high)).any(axis=1).mean() > STRAY_SHARE:
            where = ", ".join(f"{s} = {x:g}" for s, x in zip(system.species, start, strict=True))
            raise ConvergenceError(
                f"The network has a second stable state near {where}, and switches too rarely "
                'for a simulation to weigh the two. Try method="amen", or a smaller system_size.'
            )
    return pilot
