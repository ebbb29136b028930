"""How a solve begins from the ODE's attractors, and a whole solve at one point of the box."""

import math
from collections.abc import Mapping, Sequence
from dataclasses import dataclass, replace

from sbml_tpa.arrays import Floats
from sbml_tpa.deadline import check_deadline
from sbml_tpa.errors import ConvergenceError
from sbml_tpa.formulas.expression import substitute
from sbml_tpa.operators.order import order_axes
from sbml_tpa.results.joint import Joint
from sbml_tpa.solvers.amen.balance import candidate_norms
from sbml_tpa.solvers.amen.basis import MomentBasis
from sbml_tpa.solvers.amen.laws import written_laws
from sbml_tpa.solvers.amen.level import Frame, Recipe, first_recipe
from sbml_tpa.solvers.amen.levels import climb
from sbml_tpa.solvers.amen.modes import require_stable_states
from sbml_tpa.solvers.amen.slow import find_relaxation
from sbml_tpa.solvers.amen.start import Attractor, linear_mixtures, pilot_mixtures
from sbml_tpa.solvers.amen.weight import Rungs
from sbml_tpa.solvers.prepare import Plan


@dataclass(frozen=True, eq=False)
class Snapshot:
    """The distribution at one point. The functions of each axis decay like its `envelope`."""

    joint: Joint
    error: float
    envelopes: Mapping[str, Floats]


def first_frame(plan: Plan, attractors: Sequence[Attractor]) -> Frame:
    problem, support = plan.problem, plan.support
    system, rungs = problem.system, {}
    for name, floor, step, limit in zip(
        system.species, support.floor.tolist(), support.steps.tolist(), system.limits, strict=True
    ):
        full = math.inf if limit is None else (limit - floor % step) // step
        rungs[name] = Rungs(floor % step, step, floor // step, full)
    multistable = plan.setting.multistable
    return Frame(
        problem,
        order_axes(system),
        rungs,
        candidate_norms(system, attractors, _restless(attractors, multistable)),
        written_laws(problem),
        find_relaxation(attractors),
        linear_mixtures(problem, attractors) if multistable else {},
    )


def starting_recipe(frame: Frame, attractors: Sequence[Attractor]) -> Recipe:
    if _restless(attractors, bool(frame.stable_states)):
        return first_recipe(frame, pilot_mixtures(frame.problem, attractors, frame.rungs))
    return first_recipe(frame, linear_mixtures(frame.problem, attractors))


def held_at(frame: Frame, point: Mapping[str, float], tol: float) -> Frame:
    """The same problem at one point, with nothing varied."""
    return replace(
        frame,
        problem=replace(frame.problem, ranges={}, tol=tol),
        order=[name for name in frame.order if name not in point],
        norms=[norm.at_a_point() for norm in frame.norms],
        laws=[substitute(law, point) for law in frame.laws],
    )


def solve_point(box: Frame, tol: float, attractors: Sequence[Attractor]) -> Snapshot:
    """At the point of these attractors. Of the `box` it takes only the axes and the laws."""
    point, multistable = attractors[0].point, len(attractors) > 1
    frame = replace(
        box,
        norms=candidate_norms(box.problem.system, attractors, _restless(attractors, multistable)),
        relaxation=find_relaxation(attractors),
        stable_states=linear_mixtures(box.problem, attractors) if multistable else {},
    )
    frame = held_at(frame, point, tol)
    try:
        levels = climb(frame, starting_recipe(frame, attractors))
        level, error = next((level, error) for level, error in levels if error <= tol)
        require_stable_states(level, attractors)
    except ConvergenceError as failure:
        check_deadline()
        where = ", ".join(f"{name} = {value:g}" for name, value in point.items())
        raise ConvergenceError(f"At {where}: {failure}") from None
    axes = [axis for axis in level.axes if isinstance(axis, MomentBasis)]
    return Snapshot(level.joint, error, {axis.name: axis.envelope for axis in axes})


def _restless(attractors: Sequence[Attractor], multistable: bool) -> bool:
    return multistable or not all(each.resting for each in attractors)
