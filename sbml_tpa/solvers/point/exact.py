"""The master equation itself, on the domain of a solution, for what the train cannot give.

A train has a small absolute error. These solves keep the relative accuracy of far tails.
"""

from collections.abc import Mapping, Sequence
from dataclasses import replace

import numpy as np

from sbml_tpa.arrays import Floats
from sbml_tpa.errors import ConvergenceError
from sbml_tpa.network.reduction import Conserved
from sbml_tpa.network.sums import observables_on_axes
from sbml_tpa.operators.reachability import species_counts
from sbml_tpa.results.solution import Solution
from sbml_tpa.solvers.point import resize
from sbml_tpa.solvers.point.solver import PointSolver
from sbml_tpa.solvers.prepare import recover_space

# About a tenth of a second.
AFFORDABLE_FLOPS = 1e9
# The work of setting up and assembling, for each state, in floating-point operations.
STATE_FLOPS = 3e3


class ExactLattice:
    """`counts` has each species and observable in each state (n,). `flops` is a solve's cost."""

    def __init__(
        self, solver: PointSolver, frozen: Mapping[str, int], sums: Mapping[str, Conserved]
    ) -> None:
        self._solver = solver
        region = solver.region
        self.counts = species_counts(solver.generator.system, region.sites)
        self.counts |= {name: np.full(region.size, count) for name, count in frozen.items()}
        for name, form in sums.items():
            terms = (w * self.counts[axis] for axis, w in form.weights.items())
            self.counts[name] = sum(terms, np.full(region.size, form.total))
        self.flops = solver.flops + STATE_FLOPS * region.size

    def solve(self, values: Mapping[str, float]) -> Floats:
        """The probability of each state. Parameters left out take the model's values."""
        return self.tangent(values, ())[0]

    def tangent(self, values: Mapping[str, float], names: Sequence[str]) -> tuple[Floats, Floats]:
        """p (n,) and k ∂p/∂k (names, n)."""
        return self._solver.tangent(values, names)


def exact_lattice(
    solution: Solution, reach: Mapping[str, int] | None = None, max_flops: float = AFFORDABLE_FLOPS
) -> ExactLattice | None:
    """A lattice that also covers the counts from zero to `reach`, or None if it costs too much."""
    if solution.equation != "cme" or (recovered := recover_space(solution)) is None:
        return None
    space, setting = recovered
    sums = observables_on_axes(solution.system)
    wanted = np.array([(reach or {}).get(name, 0) for name in space.support.system.species])
    lattice = space.as_lattice().boxed(space.low, np.maximum(space.high, wanted))
    # The faces reflect, which bends the tails beside them.
    wider = resize.widened(lattice) if reach else lattice
    for low in (space.support.floor, space.low):
        candidate = replace(wider, low=low)
        if candidate.rough_flops + STATE_FLOPS * candidate.cells <= max_flops:
            try:
                return ExactLattice(PointSolver(candidate, setting), space.support.frozen, sums)
            except ConvergenceError:
                return None
    return None
