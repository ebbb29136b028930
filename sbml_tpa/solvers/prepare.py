"""What is found out about a model before any method runs: its long run, and where that lies."""

from collections.abc import Mapping
from dataclasses import dataclass, replace
from functools import cached_property, partial
from typing import Any, cast

import numpy as np

from sbml_tpa.arrays import Floats
from sbml_tpa.axes.ranges import Range
from sbml_tpa.dynamics.ode import Unbounded, shared_ode
from sbml_tpa.errors import ModelError
from sbml_tpa.network.names import listed
from sbml_tpa.network.network import ReactionNetwork
from sbml_tpa.network.reduction import System, reduce_network
from sbml_tpa.operators.basins import find_basins
from sbml_tpa.operators.domain import Attractors, find_attractors
from sbml_tpa.operators.reachability import species_counts
from sbml_tpa.operators.space import FIRST_SPACING, Space
from sbml_tpa.operators.support import Support, find_support
from sbml_tpa.results.solution import Solution
from sbml_tpa.results.species import quantity
from sbml_tpa.solvers.point.solver import SolverSettings
from sbml_tpa.solvers.problem import Problem
from sbml_tpa.solvers.zero_rates import refuse_other_chains

# Random points that join the corners of the box, where the domain is fitted.
INNER_SAMPLES = 3
# The first gaps, in standard deviations of the linear noise, and their least refinement factor.
FIRST_GAP, CLOSEST_FIRST = 0.9, 0.4
# About a tenth of a second.
SMALL_FLOPS = 2e9


@dataclass(frozen=True, eq=False)
class Plan:
    """A problem on the axes that still move, with the ODE's attractors and a first space."""

    problem: Problem
    space: Space
    setting: SolverSettings
    attractors: Attractors

    @property
    def support(self) -> Support:
        return self.space.support

    @property
    def is_small(self) -> bool:
        """Whether a direct solve is so cheap that no other method is worth a look."""
        return len(self.problem.system.species) <= 2 or self.space.rough_flops <= SMALL_FLOPS

    def disconnected(self, method: str) -> str | None:
        """The objection of a method that takes every count to be reached from every other."""
        if self.support.start is None:
            return None
        return (
            f"method={method!r} needs a model that can reach all counts from any others, "
            'and this one cannot. Use method="direct".'
        )

    @cached_property
    def oscillates(self) -> bool:
        """Whether the ODE spirals, at the lowest or the highest corner of the box."""
        return any(
            not any(state.stable for state in states)
            or any((abs(s.eigenvalues.imag) > abs(s.eigenvalues.real)).any() for s in states)
            for states in self.attractors.states_at(self.problem.ends)
        )


def unprepared(problem: Problem) -> Plan:
    """For a method that reads nothing of its plan but the problem, as it needs no domain."""
    return Plan(problem, *[cast(Any, None)] * 3)


def generic_values(ranges: Mapping[str, Range]) -> dict[str, float]:
    """A point inside the box at which nothing cancels by chance."""
    places = np.random.default_rng(0).uniform(-0.3, 0.3, len(ranges))
    return {
        name: float(r.from_unit(u)) for (name, r), u in zip(ranges.items(), places, strict=True)
    }


def choose_axes(
    network: ReactionNetwork, ranges: Mapping[str, Range], keep: frozenset[str], walls: bool = True
) -> System:
    """Eliminate the species that are abundant in the long run, and not those in `keep`.

    A species that can die out stays an axis too, so that its wall at zero is seen, unless the
    equation knows no `walls`.
    """
    reduced = partial(reduce_network, network, ranges, from_initial=True)
    system = reduced()
    if not system.dependents or not system.species:
        return system
    values = generic_values(ranges)
    try:
        centres = find_attractors(system, [values]).centres
    except Unbounded:
        centres = system.initial[None]
    typical = {name: float(x.mean()) for name, x in species_counts(system, centres).items()}
    typical |= dict.fromkeys(keep, -1.0)
    system = reduced(typical)
    if walls and max(typical[name] for name in system.dependents) > 1 and len(system.species) <= 3:
        reverse = reduced({name: -x for name, x in typical.items()})
        extinct = find_support(reverse, values).extinct
        system = reduced(typical | dict.fromkeys(extinct, -0.5))
    return system


def prepare(problem: Problem) -> Plan:
    """Raises a ModelError if the model has no stationary distribution somewhere in the box."""
    whole, generic = problem.system, generic_values(problem.ranges)
    support = find_support(whole, generic, problem.surviving)
    system, samples = support.system, problem.sample_points(INNER_SAMPLES)
    refuse_other_chains(problem, generic)
    if support.extinct and not support.surviving:
        _refuse_escape(
            whole, [(point, whole.initial) for point in samples[:-INNER_SAMPLES] or samples]
        )
        _refuse_escape(whole, [(generic, trap) for trap in support.traps])
        if None in whole.limits:
            _refuse_escape_over_saddles(find_attractors(whole, samples))
    at_zero = [*support.extinct, *(name for name, n in support.frozen.items() if n == 0)]
    attractors = find_basins(system, samples, support.stops)
    _refuse_escape_over_saddles(attractors)
    if problem.equation == "cfpe" and at_zero:
        raise wall_refusal(at_zero[0], 1.0)
    notes = [*problem.notes, *_describe(support)]
    problem = replace(
        problem, system=system, frozen=support.frozen, whole=whole, notes=tuple(notes)
    )
    least = np.ravel([problem.bounds.get(name, (np.nan,) * 2) for name in system.species])
    low, high = attractors.box(min(problem.budget.truncation, 1e-5))
    space = Space(support, low, high, refinements=_first_refinements(attractors))
    space = replace(space, least=(least[0::2], least[1::2])).boxed(low, high)
    accuracy = problem.budget.algebraic
    setting = SolverSettings(generic, samples, attractors.centres, attractors.multistable, accuracy)
    return Plan(problem, space, setting, attractors)


def recover_space(
    solution: Solution, point: Mapping[str, float] | None = None
) -> tuple[Space, SolverSettings] | None:
    """A space to solve in again, on the whole box or at one `point`; None if no species moves."""
    problem = Problem(solution.system, solution.parameters)
    generic, samples = generic_values(problem.ranges), problem.sample_points(INNER_SAMPLES)
    support = find_support(solution.system, generic, solution.surviving)
    if not support.system.species:
        return None
    layout, samples = (
        (solution.layout.at(point), [dict(point)]) if point else (solution.layout, samples)
    )
    counts = [layout.support(quantity(solution.system, s)) for s in support.system.species]
    low, high = np.array([(each[0], each[-1]) for each in counts]).T
    attractors = find_basins(support.system, samples, support.stops)
    setting = SolverSettings(generic, samples, attractors.centres, attractors.multistable)
    return Space(support, low, high).boxed(low, high), setting


def absorption_note(support: Support) -> str:
    return (
        f"The state can be absorbed: in the long run {listed(support.extinct)} stops changing for "
        "good. For the distribution before that happens, pass surviving=True."
    )


def wall_refusal(species: str, probability: float) -> ModelError:
    return ModelError(
        f"{species} is at the wall at zero with probability {probability:.2g}, which is more than "
        'tol. The Fokker-Planck equation does not hold there: use equation="cme".'
    )


def _first_refinements(attractors: Attractors) -> dict[int, tuple[Floats, Floats]]:
    """Sites about one standard deviation apart, where the noise is as narrow as counting noise."""
    widths = np.median(attractors.spread / np.sqrt(attractors.centres.clip(0) + 0.5), axis=0)
    factors = (FIRST_GAP * widths / FIRST_SPACING).clip(CLOSEST_FIRST, 1)
    return {axis: (np.zeros(1), factor[None]) for axis, factor in enumerate(factors)}


def _describe(support: Support) -> list[str]:
    notes = [f"{name} stays at {count} in the long run." for name, count in support.frozen.items()]
    for name, floor, step in zip(support.system.species, support.floor, support.steps, strict=True):
        if step > 1:
            notes.append(f"{name} takes only the counts {floor}, {floor + step}, and so on.")
    if support.surviving:
        notes.append(
            f"The distribution is conditioned on the survival of {listed(support.extinct)}."
        )
    elif support.extinct:
        notes.append(absorption_note(support))
    elif support.fates > 1:
        notes.append("The long run depends on the initial counts.")
    return notes


def _refuse_escape_over_saddles(attractors: Attractors) -> None:
    """Noise crosses any saddle in the end, so what lies beyond it must be bounded too."""
    unlimited = np.array([limit is None for limit in attractors.system.limits], dtype=bool)
    if unlimited.any():
        saddles = sorted(attractors.saddles, key=lambda saddle: -saddle[1].sum())
        starts = [(k, np.where(unlimited, 2 * x + 1, x)) for k, x in saddles]
        _refuse_escape(attractors.system, starts[:1] + starts[1:][-1:])  # the outermost two


def _refuse_escape(system: System, starts: list[tuple[Mapping[str, float], np.ndarray]]) -> None:
    if None not in system.limits:
        return
    ode = shared_ode(system)
    for values, start in starts:
        try:
            if system.is_valid(start):
                ode.settle(values, start)
        except Unbounded as error:
            counts = ", ".join(f"{s} = {x:.0f}" for s, x in zip(system.species, start, strict=True))
            raise ModelError(f"Once noise has led to {counts}: {error}") from None
