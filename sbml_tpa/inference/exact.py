"""Which exact solves an analysis can afford."""

from collections.abc import Mapping
from dataclasses import dataclass

from sbml_tpa.inference.prediction.predictor import WORK_PER_SOLVE
from sbml_tpa.results.solution import Solution
from sbml_tpa.solvers.point.exact import ExactLattice, exact_lattice

# What one analysis may spend on exact solves, in floating-point operations: some ten seconds.
# It is counted and not timed, so that a result is the same on every machine.
BUDGET = 5e10
# With fewer solves than this, an optimum cannot be polished.
FEWEST_SOLVES = 10


@dataclass(frozen=True, eq=False)
class Affordable:
    """A lattice, and how many times the budget allows solving it for all the conditions."""

    lattice: ExactLattice
    solves: int


def affordable_lattice(
    solution: Solution,
    reach: Mapping[str, int] | None = None,
    conditions: int = 1,
    fewest: int = FEWEST_SOLVES,
) -> Affordable | None:
    """The master equation out to the counts in `reach`, if the budget has `fewest` solves."""
    allowed = BUDGET / conditions
    lattice = exact_lattice(solution, reach=dict(reach or {}), max_flops=allowed / fewest)
    if lattice is None:
        return None
    solves = int(allowed / (lattice.flops + WORK_PER_SOLVE))
    return Affordable(lattice, solves) if solves >= fewest else None
