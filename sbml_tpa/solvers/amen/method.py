"""When AMEn is worth running."""

import math
from collections.abc import Iterator

from sbml_tpa.solvers.method import FEASIBLE_FLOPS, LIKELY_FLOPS, Method
from sbml_tpa.solvers.problem import Candidate


class Amen(Method):
    name = "amen"

    def objection(self) -> str | None:
        if self.problem.equation != "cme":
            return 'For equation="cfpe", AMEn runs within method="inverse-iteration".'
        return self.plan.disconnected(self.name)

    def cost(self) -> float:
        """Its ranks cannot be foreseen, so this is the cost at which a direct solve breaks even."""
        plan = self.plan
        if plan.is_small:
            return math.inf
        # It pays least for parameters, but it seldom converges on cycles and switches.
        unlikely = len(self.problem.system.species) == 3 and (
            not self.problem.ranges or plan.setting.multistable or plan.oscillates
        )
        return FEASIBLE_FLOPS if unlikely else LIKELY_FLOPS

    def is_doubtful(self) -> bool:
        return self.plan.oscillates

    def candidates(self) -> Iterator[Candidate]:
        from sbml_tpa.solvers.amen.solve import amen_candidates  # most solves never need it

        return amen_candidates(self.plan)
