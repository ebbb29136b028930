"""How a solve begins from the ODE's attractors, and a whole solve at one point of the box."""

import math
from collections.abc import Mapping, Sequence
from dataclasses import dataclass, replace
from typing import Any

from sbml_tpa.arrays import Floats
from sbml_tpa.axes.role import Role
from sbml_tpa.deadline import check_deadline
from sbml_tpa.errors import ConvergenceError
from sbml_tpa.formulas.expression import substitute
from sbml_tpa.operators.order import order_axes
from sbml_tpa.results.joint import Joint
from sbml_tpa.solvers.amen.balance import candidate_norms
from sbml_tpa.solvers.amen.laws import written_laws
from sbml_tpa.solvers.amen.level import Resolution, Setup, first_resolution
from sbml_tpa.solvers.amen.levels import converged_level
from sbml_tpa.solvers.amen.modes import require_stable_states
from sbml_tpa.solvers.amen.slow import find_relaxation
from sbml_tpa.solvers.amen.start import Attractor, linear_mixtures, pilot_mixtures
from sbml_tpa.solvers.amen.weight import CountLattice
from sbml_tpa.solvers.prepare import Plan
from sbml_tpa.solvers.problem import Problem


@dataclass(frozen=True, eq=False)
class NodeSolve:
    """The distribution at one point. The functions of each axis decay like its `envelope`."""

    joint: Joint
    error: float
    envelopes: Mapping[str, Floats]


def first_setup(plan: Plan, attractors: Sequence[Attractor]) -> Setup:
    problem, support = plan.problem, plan.support
    system, lattices = problem.system, {}
    for name, floor, step, limit in zip(
        system.species, support.floor.tolist(), support.steps.tolist(), system.limits, strict=True
    ):
        full = math.inf if limit is None else (limit - floor % step) // step
        lattices[name] = CountLattice(floor % step, step, floor // step, full)
    linearised = _linearised(problem, attractors, plan.attractors.multistable)
    return Setup(problem, order_axes(system), lattices, laws=written_laws(problem), **linearised)


def _linearised(problem: Problem, attractors: Sequence[Attractor], several: bool) -> dict[str, Any]:
    """The parts of a setup that come from the attractors."""
    return {
        "norms": candidate_norms(problem.system, attractors, _non_gaussian(attractors, several)),
        "relaxation": find_relaxation(attractors),
        "stable_states": linear_mixtures(problem, attractors) if several else {},
    }


def starting_resolution(setup: Setup, attractors: Sequence[Attractor]) -> Resolution:
    if _non_gaussian(attractors, bool(setup.stable_states)):
        return first_resolution(setup, pilot_mixtures(setup.problem, attractors, setup.lattices))
    return first_resolution(setup, linear_mixtures(setup.problem, attractors))


def held_at(setup: Setup, point: Mapping[str, float], tol: float) -> Setup:
    """The same problem at one point, with nothing varied."""
    return replace(
        setup,
        problem=replace(setup.problem, ranges={}, tol=tol),
        order=[name for name in setup.order if name not in point],
        norms=[norm.at_a_point() for norm in setup.norms],
        laws=[substitute(law, point) for law in setup.laws],
    )


def solve_point(box: Setup, tol: float, attractors: Sequence[Attractor]) -> NodeSolve:
    """At the point of these attractors. Of the `box` it takes only the axes and the laws."""
    point, multistable = attractors[0].point, len(attractors) > 1
    setup = replace(box, **_linearised(box.problem, attractors, multistable))
    setup = held_at(setup, point, tol)
    try:
        level, error = converged_level(setup, starting_resolution(setup, attractors))
        require_stable_states(level, attractors)
    except ConvergenceError as failure:
        check_deadline()
        where = ", ".join(f"{name} = {value:g}" for name, value in point.items())
        raise ConvergenceError(f"At {where}: {failure}") from None
    axes = [axis for axis in level.axes if axis.role is Role.SPECIES]
    return NodeSolve(level.joint, error, {axis.name: axis.envelope for axis in axes})


def _non_gaussian(attractors: Sequence[Attractor], multistable: bool) -> bool:
    return multistable or not all(each.stable for each in attractors)
