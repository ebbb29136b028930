"""Whether a problem is one for the tube solver, told by its structure and short simulations."""

import numpy as np

from sbml_tpa.dynamics.ode import shared_ode
from sbml_tpa.errors import TpaError
from sbml_tpa.network.conservation import lattice_index
from sbml_tpa.solvers.prepare import Plan
from sbml_tpa.solvers.tube.pilot import short_pilot
from sbml_tpa.solvers.tube.space import BROAD_SHARE, MAX_BROAD, broad_axes, excess_shares

# Unless some species is this far from counting noise, the ranks are low and AMEn is quicker.
TUBE_SHARE = 0.8
# About a tenth of a second of simulation.
EVENTS = 2_000_000


def suits_tube(plan: Plan) -> bool:
    """Whether up to three species range far beyond counting noise, and the others stay near it."""
    problem, system = plan.problem, plan.problem.system
    if lattice_index(system.changes) != 1:  # smooth functions cannot follow a parity
        return False
    try:
        if _is_near_poisson(plan):
            return False
        pilots = [short_pilot(system, point, EVENTS) for point in problem.ends]
    except TpaError:
        return False
    # The later half of each, in case the initial counts are far from the rest.
    paths = [pilot.counts[len(pilot.counts) // 2 :] for pilot in pilots]
    broadest = np.max([excess_shares(system, x.mean(axis=0), x.var(axis=0)) for x in paths])
    return bool(broadest > TUBE_SHARE) and len(broad_axes(system, np.vstack(paths))) <= MAX_BROAD


def _is_near_poisson(plan: Plan) -> bool:
    """Whether the linear noise of one stable state says so, which spares compiling a simulation."""
    ode, points = shared_ode(plan.problem.system), plan.problem.ends
    for point, states in zip(points, plan.attractors.states_at(points), strict=True):
        if len(states) != 1 or not states[0].stable:
            return False
        variance = np.diag(ode.linear_noise(states[0].counts, point))
        if excess_shares(ode.system, states[0].counts, variance).max() > BROAD_SHARE:
            return False
    return True
