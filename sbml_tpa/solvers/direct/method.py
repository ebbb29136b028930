"""When the direct solver is worth running."""

import math
from collections.abc import Iterator
from dataclasses import replace
from functools import cached_property

from sbml_tpa.operators.space import Space
from sbml_tpa.solvers.direct.solve import direct_candidates
from sbml_tpa.solvers.method import FEASIBLE_FLOPS, Method
from sbml_tpa.solvers.point.pilot import around_pilots
from sbml_tpa.solvers.problem import Candidate

# What each cell of the box costs, kept or not, and about the solves that a box of parameters takes.
CELL_FLOPS, BOX_SOLVES = 5e3, 40


class Direct(Method):
    name = "direct"
    order = 2.0

    def objection(self) -> str | None:
        chosen = self.problem.nodes or self.problem.backend != "numpy"
        if chosen and self.problem.system.species and self.plan.support.start is None:
            return 'nodes and backend are not for method="direct". Leave them out.'
        return None

    def cost(self) -> float:
        flops = self._space.rough_flops + CELL_FLOPS * self._space.cells
        solves = BOX_SOLVES if self.problem.ranges else 1
        return flops * solves if flops <= FEASIBLE_FLOPS else math.inf

    def candidates(self) -> Iterator[Candidate]:
        return direct_candidates(replace(self.plan, space=self._space))

    @cached_property
    def _space(self) -> Space:
        plan = self.plan
        return plan.space if plan.is_small else around_pilots(plan.space, plan.setting)
