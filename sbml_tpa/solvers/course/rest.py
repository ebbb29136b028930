"""`start="stationary"`: the rest under the inputs as they are just before the first time."""

from __future__ import annotations

import numpy as np

from sbml_tpa.arrays import Floats
from sbml_tpa.dynamics.course.at_rest import just_before, needs_rest, network_before
from sbml_tpa.dynamics.course.cell import Cell
from sbml_tpa.dynamics.course.timeline import Piece
from sbml_tpa.errors import ModelError
from sbml_tpa.formulas.expression import substitute
from sbml_tpa.linalg.resolvent import RateMatrix, Resolvent
from sbml_tpa.network.network import ReactionNetwork
from sbml_tpa.network.reduction import System
from sbml_tpa.operators.population import Population
from sbml_tpa.operators.visited import Equation, Visited, jump_sizes, with_margin
from sbml_tpa.solvers.course.following import TAIL_WIDTH
from sbml_tpa.solvers.course.start import listed_states, whole_states
from sbml_tpa.solvers.prepare import Plan, choose_axes, prepare
from sbml_tpa.solvers.problem import Problem

# The share of `tol` for the start, and the finest `tol` that a stationary solve is asked for.
START_SHARE, FINEST_TOL = 0.2, 1e-7
# The shift of an inverse iteration, in units of the fastest rate, and its rounds.
SHIFT, ROUNDS = 1e13, 3
# The margin around a known rest is widened at most so often, and up to so many states.
MOST_WIDENINGS, MOST_POLISHED = 8, 20_000


class RestFinder:
    """A stationary solve, unless one at other values has shown that the rest has a single peak.

    The rest is then the null vector on states that spread from that one's, which is far quicker.
    """

    def __init__(self, system: System) -> None:
        self.system = system
        self._kept: tuple[object, float, Population] | None = None
        self._simple: Population | None = None

    def cells(
        self, cell: Cell, piece: Piece, tol: float, like: Population | None = None
    ) -> Population:
        """With `like`, on the states of that rest at nearby values."""
        shared = just_before(cell, piece)
        if like is not None and self._simple is not None:
            return _null_vector(cell, Visited(cell, like.states, shared), shared, like)[0]
        network = network_before(cell, piece)
        laws = tuple(substitute(law, network.parameters) for law in network.laws)
        if (kept := self._kept) is None or kept[0] != laws or kept[1] > tol:
            self._kept = kept = laws, tol, self._found(cell, network, shared, tol)
        return kept[2]

    def _found(
        self, cell: Cell, network: ReactionNetwork, shared: Floats, tol: float
    ) -> Population:
        try:
            system = choose_axes(network, {}, frozenset())
            plan = prepare(Problem(system, {}, max(START_SHARE * tol, FINEST_TOL)))
        except ModelError as error:
            raise needs_rest(error) from None
        simple = plan.support.mixes and not (plan.attractors.multistable or system.ignored)
        if simple and self._simple and (found := _spread(cell, self._simple, shared, tol)):
            return found
        found = self._solved(cell, plan)
        polished = _spread(cell, found, shared, tol) if simple else None
        self._simple = polished
        return polished or found

    def _solved(self, cell: Cell, plan: Plan) -> Population:
        from sbml_tpa.solvers.resolver import solve_as_train

        whole = plan.problem.whole or plan.problem.system
        joint = solve_as_train(Problem(whole, {}, plan.problem.tol)).joint
        cells = listed_states(joint, 0.01 * plan.problem.tol)
        counts = whole_states(self.system.network, whole, cells)
        axes = [self.system.network.species.index(name) for name in self.system.species]
        return Population(cell.names, cell.started(counts[:, axes].astype(float)), cells.p)


def _spread(cell: Cell, cells: Population, shared: Floats, tol: float) -> Population | None:
    """The rest on ever more states around these, until next to none of it lies at their edge."""
    least = 1e-4 * tol
    for _ in range(MOST_WIDENINGS):
        steepness = jump_sizes(cell, cells.states, cells.p) / TAIL_WIDTH
        kept = cells.p > least / len(cells.p)
        seeds = cells.states[kept], 1e3 * cells.p[kept] * len(cells.p) / least
        ring = np.repeat(seeds[0], len(cell.changes), 0) + np.tile(cell.changes, (kept.sum(), 1))
        fires = (cell.propensities(seeds[0], shared) > 0).T.ravel()
        outward = ring[fires], np.repeat(seeds[1], len(cell.changes))[fires]
        states = with_margin(cell, seeds[0], outward, shared[:, None], 1e300, steepness)
        if len(states) > MOST_POLISHED:
            return None
        visited = Visited(cell, states, shared)
        if not visited.jumps.prefers_band(1000, ROUNDS):
            return None
        cells, edge = _null_vector(cell, visited, shared, cells)
        if edge <= least:
            return cells
    return None


def _null_vector(
    cell: Cell, visited: Visited, shared: Floats, near: Population
) -> tuple[Population, float]:
    """The rest where no jump leaves the states, and its probability where one would."""
    rates = Equation(cell, visited, shared).first.rates.copy()
    edge = np.unique(visited.exits[1][rates[visited.exits] > 0])
    rates[visited.exits] = 0
    generator, p = RateMatrix(visited.jumps, rates), visited.taken(near.states, near.p)
    resolvent = Resolvent(generator, SHIFT / (generator.outflow.max() or 1.0), banded=True)
    for _ in range(ROUNDS):
        p = np.abs(resolvent.solve(p, p, 0.0))
        p /= p.sum()
    return Population(cell.names, visited.states, p), float(p[edge].sum())
