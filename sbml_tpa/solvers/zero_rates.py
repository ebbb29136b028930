"""Ends of ranges at which some jumps cannot happen, so that the chain is another one.

The long run is continuous there as long as the chain gains no way to end.
"""

import itertools
from collections.abc import Mapping

import numpy as np

from sbml_tpa.axes.cube import MAX_CORNERS
from sbml_tpa.display import show_values
from sbml_tpa.dynamics.ode import shared_ode
from sbml_tpa.dynamics.steady_states import steady_states
from sbml_tpa.errors import ModelError
from sbml_tpa.formulas.expression import symbols
from sbml_tpa.formulas.probe import Probe
from sbml_tpa.network.names import listed
from sbml_tpa.operators.reachability import species_counts
from sbml_tpa.operators.support import gained_fates
from sbml_tpa.solvers.problem import Problem

# A population this many molecules from extinction lasts too long for any range to resolve.
LASTING_COUNT = 15


def refuse_other_chains(problem: Problem, generic: Mapping[str, float]) -> None:
    """Raise if the long run jumps at the end of a range."""
    ends = {name: found for name in problem.ranges if (found := _zeros(problem, generic, name))}
    if not ends or not problem.system.species:
        return
    places = [{name: end} for name, values in ends.items() for end in values]
    if len(ends) > 1:
        corners = itertools.islice(itertools.product(*ends.values()), MAX_CORNERS)
        places += [dict(zip(ends, corner, strict=True)) for corner in corners]
    points = [{**generic, **place} for place in places]
    changes = gained_fates(problem.system, generic, points)
    for place, point, (gained, stopped) in zip(places, points, changes, strict=True):
        # Where nothing can die out, those that survive are one more closed class.
        if gained > problem.surviving:
            raise _refusal(place, "the long run depends on the initial counts")
        if stopped and not problem.surviving and (lasting := _lasting(problem, point, stopped)):
            raise _refusal(place, f"{listed(lasting)} stops changing for good")


def _zeros(problem: Problem, generic: Mapping[str, float], name: str) -> list[float]:
    """The ends of a range at which a law vanishes in states where it otherwise does not."""
    probe = Probe(problem.system.species, {**problem.system.values, **generic})
    laws = [law for law in problem.system.laws if name in symbols(law)]
    usual = [probe.values(law) > 0 for law in laws]
    return [
        end
        for end in problem.ranges[name]
        if any(
            np.any(fires & (probe.values(law, {name: end}) <= 0))
            for law, fires in zip(laws, usual, strict=True)
        )
    ]


def _lasting(problem: Problem, point: Mapping[str, float], stopped: Mapping[str, int]) -> list[str]:
    """Those of the `stopped` species that the ODE can keep far from the count where they stop."""
    system = problem.system
    states = [state.counts for state in steady_states(shared_ode(system), point)]
    counts = species_counts(system, np.reshape(states, (-1, len(system.species))))
    return [name for name, n in stopped.items() if (abs(counts[name] - n) > LASTING_COUNT).any()]


def _refusal(place: Mapping[str, float], reason: str) -> ModelError:
    return ModelError(
        f"At {show_values(place)} a rate is zero and {reason}, unlike at any value nearby. End the "
        f"range of {listed(place)} short of that, for example with a LogRange, and solve for that "
        f"value by itself with load(..., parameters={dict(place)})."
    )
