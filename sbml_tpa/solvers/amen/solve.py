"""The master equation of many species, by AMEn: what comes before its levels, and after."""

import math
from collections.abc import Iterator, Mapping
from dataclasses import replace

import numpy as np

from sbml_tpa.deadline import check_deadline
from sbml_tpa.errors import ConvergenceError, warn
from sbml_tpa.network.names import listed
from sbml_tpa.operators.fates import conserves_more
from sbml_tpa.operators.support import restricted
from sbml_tpa.results.estimate import NO_GUARANTEE
from sbml_tpa.results.joint import Joint
from sbml_tpa.results.layouts.train import TrainLayout
from sbml_tpa.solvers.amen.check import FreshSolves
from sbml_tpa.solvers.amen.laws import refuse_broken_laws
from sbml_tpa.solvers.amen.level import first_resolution, weights_alone
from sbml_tpa.solvers.amen.levels import solve_levels
from sbml_tpa.solvers.amen.modes import require_stable_states
from sbml_tpa.solvers.amen.nodes import AmenNodes
from sbml_tpa.solvers.amen.point import first_setup, starting_resolution
from sbml_tpa.solvers.amen.start import linear_mixtures, planned_attractors
from sbml_tpa.solvers.amen.traps import find_traps
from sbml_tpa.solvers.direct.solve import direct_candidates
from sbml_tpa.solvers.method import Unsound
from sbml_tpa.solvers.prepare import Plan, absorption_note, prepare
from sbml_tpa.solvers.problem import Candidate, Problem


def amen_candidates(plan: Plan) -> Iterator[Candidate]:
    problem = plan.problem
    if objection := plan.disconnected("amen"):  # what is left in a trap may be
        raise ConvergenceError(objection)
    traps = find_traps(problem, plan.setting.generic) if problem.system.species else []
    if traps and not problem.surviving:
        yield from amen_candidates(_absorbed(plan, traps))
    elif not problem.system.species:
        yield from direct_candidates(plan)
    else:
        for joint, error, notes in _candidates(plan):
            if error <= problem.tol:
                _check_laws(problem, joint, plan.setting.generic)
                _check_survival(joint, problem, traps)
            notes.append(f"The axes are in the order {', '.join(a.name for a in joint.axes)}.")
            yield problem.candidate(joint.axes, joint.train, notes, distance=error)


def _candidates(plan: Plan) -> Iterator[tuple[Joint, float, list[str]]]:
    """Better and better solutions, with their errors and notes.

    One solve over the whole box costs little more for each parameter, but settles only while the
    box moves the species little. Solves at nodes are sure, and cheaper for one parameter.
    """
    problem, attractors = plan.problem, planned_attractors(plan)
    setup, count = first_setup(plan, attractors), len(problem.ranges)
    if count == 1:
        guess = first_resolution(setup, linear_mixtures(problem, attractors))
        yield weights_alone(setup, guess).joint, NO_GUARANTEE, []
    else:
        estimator = FreshSolves() if count else None
        # Nodes multiply with each parameter, so each past the second is worth another try.
        retries = count - 2 if count else math.inf
        evidence = "fresh solves at single points" if count else "the level before"
        levels = solve_levels(setup, starting_resolution(setup, attractors), estimator, retries)
        try:
            for level, error in levels:
                if error <= problem.tol:
                    require_stable_states(level, attractors)
                note = f"AMEn took {level.resolution.number + 1} levels; the error is the distance"
                yield level.joint, error, [f"{note} from {evidence}."]
        except ConvergenceError:
            if not count:
                raise
            check_deadline()
    nodes = AmenNodes(plan, setup)
    for joint, error in nodes.fits():
        note = f"AMEn solved at {len(nodes.unit)} points; the error is the distance from the last"
        yield joint, error, [f"{note} of them, which the fit left out."]


def _absorbed(plan: Plan, traps: list[dict[str, int]]) -> Plan:
    """The plan for what still moves in the trap, if there is only one."""
    problem, system = plan.problem, plan.problem.system
    held = {name: count for name, count in traps[0].items() if name in system.species}
    state = np.array([held.get(s, x) for s, x in zip(system.species, system.initial, strict=True)])
    nested = all(trap.items() <= traps[0].items() for trap in traps)
    rest = restricted(system, held, state)
    by_chance = any(conserves_more(system, plan.setting.generic, trap) for trap in traps)
    if by_chance or not (held and nested and system.is_valid(state)):
        raise ConvergenceError(
            f"The state can be absorbed: {listed(traps[0])} can stop changing for good, in ways "
            "that AMEn cannot weigh. Pass surviving=True for the distribution before that, or use "
            'method="direct" at a smaller system_size.'
        )
    note = absorption_note(replace(plan.support, extinct=tuple(held)))
    warn(note)
    inner = prepare(replace(problem, system=rest))
    frozen, notes = {**problem.frozen, **held, **inner.problem.frozen}, (*inner.problem.notes, note)
    return replace(
        inner, problem=replace(inner.problem, frozen=frozen, whole=problem.whole, notes=notes)
    )


def _check_laws(problem: Problem, joint: Joint, values: Mapping[str, float]) -> None:
    system, tol = problem.system, problem.tol
    marginals = problem.marginals(joint)
    centre, ends = [], []
    for name in system.species:
        masses, counts = marginals[name].mean(axis=0), joint.bases[name].counts
        centre.append(counts[masses.argmax()])
        ends.append(counts[masses >= min(tol**2, masses.max())][[0, -1]])
    refuse_broken_laws(system, values, np.array(centre, dtype=float), np.transpose(ends))


def _check_survival(joint: Joint, problem: Problem, traps: list[dict[str, int]]) -> None:
    """Far from every trap, the distribution given survival is the one that AMEn finds."""
    reach = int(np.abs(problem.system.network.stoichiometry).max())
    allowed = problem.budget.split(truncation=0.1).truncation  # within one reaction of a trap
    for trap, point in ((t, point) for t in traps for point in problem.sample_points(1)):
        near_trap = {name: (max(count - reach, 0), count + reach) for name, count in trap.items()}
        if TrainLayout(joint).at(point).probability(near_trap)() > allowed:
            raise Unsound(
                f"{listed(trap)} stops changing for good too often for AMEn to condition on its "
                'survival. Use method="direct", at a smaller system_size if need be.'
            )
