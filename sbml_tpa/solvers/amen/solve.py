"""The master equation of many species, by AMEn: what comes before its levels, and after."""

import math
from collections.abc import Mapping
from dataclasses import replace

import numpy as np

from sbml_tpa.errors import warn
from sbml_tpa.network.names import listed
from sbml_tpa.operators.reachability import describe_state
from sbml_tpa.operators.support import restricted
from sbml_tpa.results.solution import Solution
from sbml_tpa.solvers.amen.balance import candidate_norms
from sbml_tpa.solvers.amen.bounds import cut_to_bounds
from sbml_tpa.solvers.amen.check import FreshSolves
from sbml_tpa.solvers.amen.ladder import climb
from sbml_tpa.solvers.amen.laws import refuse_broken_laws, written_laws
from sbml_tpa.solvers.amen.level import Frame, Level, first_recipe
from sbml_tpa.solvers.amen.modes import doubtful_states
from sbml_tpa.solvers.amen.order import order_axes
from sbml_tpa.solvers.amen.slow import find_relaxation
from sbml_tpa.solvers.amen.start import (
    Attractor,
    find_attractors,
    linear_mixtures,
    pilot_mixtures,
)
from sbml_tpa.solvers.amen.traps import find_traps
from sbml_tpa.solvers.amen.weight import Rungs
from sbml_tpa.solvers.direct.solve import solve_direct
from sbml_tpa.solvers.prepare import Plan, absorption_note, prepare
from sbml_tpa.solvers.problem import Problem
from sbml_tpa.solvers.run import Run

# Given survival, the share of tol that may lie within one reaction of a trap.
BRINK_SHARE = 0.1


def solve_amen(plan: Plan, run: Run) -> Solution:
    """For a support in which every state can reach every other."""
    problem = plan.problem
    if plan.support.start is not None:
        raise run.fail(
            "AMEn needs a model that can reach all counts from any others, and this one cannot. "
            'Use method="direct", at a smaller system_size if need be.'
        )
    traps = find_traps(problem, plan.setting.generic, run) if problem.system.species else []
    if traps and not problem.surviving:
        return solve_amen(_absorbed(plan, traps, run), run)
    if not problem.system.species:
        return solve_direct(plan, run)
    attractors = find_attractors(plan)
    restless = plan.setting.multistable or not all(each.resting for each in attractors)
    frame = _frame(plan, attractors, restless)
    if restless:
        mixtures = pilot_mixtures(problem, attractors, frame.rungs, run)
    else:
        mixtures = linear_mixtures(problem, attractors)
    judge = FreshSolves(run) if problem.ranges else None
    for level, error in climb(frame, first_recipe(frame, mixtures), run, judge):
        if error <= problem.tol:
            _check_laws(level, plan.setting.generic)
            if plan.setting.multistable:
                _check_attractors(level, attractors, run)
        joint, cut = cut_to_bounds(level, error, run)
        solution = problem.finish(
            joint.axes, joint.train, min(error + cut, 2), "amen", run, _notes(level)
        )
        if solution.report.error <= problem.tol:
            break
    _check_survival(solution, problem, traps, run)
    return solution


def _frame(plan: Plan, attractors: list[Attractor], restless: bool) -> Frame:
    problem, support = plan.problem, plan.support
    system, rungs = problem.system, {}
    for name, floor, step, limit in zip(
        system.species, support.floor.tolist(), support.steps.tolist(), system.limits, strict=True
    ):
        full = math.inf if limit is None else (limit - floor % step) // step
        rungs[name] = Rungs(floor % step, step, floor // step, full)
    return Frame(
        problem,
        order_axes(system),
        rungs,
        candidate_norms(system, attractors, restless),
        written_laws(problem),
        find_relaxation(attractors),
        linear_mixtures(problem, attractors) if plan.setting.multistable else {},
    )


def _absorbed(plan: Plan, traps: list[dict[str, int]], run: Run) -> Plan:
    """The plan for what still moves in the trap, if there is only one."""
    problem, system = plan.problem, plan.problem.system
    held = {name: count for name, count in traps[0].items() if name in system.species}
    state = np.array([held.get(s, x) for s, x in zip(system.species, system.initial, strict=True)])
    nested = all(trap.items() <= traps[0].items() for trap in traps)
    rest = restricted(system, held, state)
    # Steps that the trap makes longer would leave the parity to chance.
    steps = dict(zip(system.species, plan.support.steps, strict=True))
    longer = np.gcd.reduce(rest.changes, axis=0, initial=0) > [steps[s] for s in rest.species]
    if not (held and nested and system.is_valid(state)) or longer.any():
        raise run.fail(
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


def _check_laws(level: Level, values: Mapping[str, float]) -> None:
    system, tol = level.frame.problem.system, level.frame.problem.tol
    centre, ends = [], []
    for name in system.species:
        masses, counts = level.marginals[name].mean(axis=0), level.joint.bases[name].counts
        centre.append(counts[masses.argmax()])
        ends.append(counts[masses >= min(tol**2, masses.max())][[0, -1]])
    refuse_broken_laws(system, values, np.array(centre, dtype=float), np.transpose(ends))


def _check_attractors(level: Level, attractors: list[Attractor], run: Run) -> None:
    problem = level.frame.problem
    for each in doubtful_states(level, attractors, run):
        where = describe_state(problem.system, each.counts.round(), each.point)
        run.best = None
        raise run.fail(
            f"The model has several stable states, and enters or leaves the one near {where} too "
            'rarely for AMEn to weigh it. Use a smaller system_size, or method="direct".'
        )


def _check_survival(
    solution: Solution, problem: Problem, traps: list[dict[str, int]], run: Run
) -> None:
    """Far from every trap, the distribution given survival is the one that AMEn finds."""
    reach = int(np.abs(problem.system.network.stoichiometry).max())
    for trap, point in ((t, point) for t in traps for point in problem.sample_points(1)):
        brink = {name: (max(count - reach, 0), count + reach) for name, count in trap.items()}
        if solution.at(point).probability(brink) > BRINK_SHARE * problem.tol:
            run.best = None
            raise run.fail(
                f"{listed(trap)} stops changing for good too often for AMEn to condition on its "
                'survival. Use method="direct", at a smaller system_size if need be.'
            )


def _notes(level: Level) -> list[str]:
    evidence = "fresh solves at single points" if level.frame.problem.ranges else "the level before"
    return [
        f"AMEn took {level.recipe.number + 1} levels; the error is the distance from {evidence}.",
        f"The axes are in the order {', '.join(level.frame.order)}.",
    ]
