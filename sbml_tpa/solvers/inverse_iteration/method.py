"""When the paper's method is worth running."""

import math
from collections.abc import Iterator

from sbml_tpa.solvers.method import FEASIBLE_FLOPS, LIKELY_FLOPS, Method
from sbml_tpa.solvers.problem import Candidate


class InverseIteration(Method):
    name = "inverse-iteration"

    def objection(self) -> str | None:
        if self.problem.equation != "cfpe":
            return 'method="inverse-iteration" solves the paper\'s equation: pass equation="cfpe".'
        return self.plan.disconnected(self.name)

    def cost(self) -> float:
        if self.plan.is_small:
            return math.inf
        return FEASIBLE_FLOPS if len(self.problem.system.species) == 3 else LIKELY_FLOPS

    def candidates(self) -> Iterator[Candidate]:
        from sbml_tpa.solvers.direct.solve import direct_candidates
        from sbml_tpa.solvers.inverse_iteration.solve import multilevel_candidates

        if not self.problem.system.species:
            return direct_candidates(self.plan)
        return multilevel_candidates(self.plan)
