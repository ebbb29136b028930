"""When the tube solver is worth running."""

import math
from collections.abc import Iterator

from sbml_tpa.solvers.method import LIKELY_FLOPS, Method
from sbml_tpa.solvers.problem import Candidate

# Fewer axes are solved whole. With more, the modes of the narrow ones are too many.
LEAST_AXES, MOST_AXES = 4, 7
# Every node of the parameter grid is a solve of its own.
MOST_PARAMETERS = 3


class Tube(Method):
    name = "direct"
    patience = 600.0

    def objection(self) -> str | None:
        problem = self.problem
        if (
            not LEAST_AXES <= len(problem.system.species) <= MOST_AXES
            or len(problem.ranges) > MOST_PARAMETERS
            or (problem.equation, problem.backend, problem.surviving) != ("cme", "numpy", False)
            or self.plan.support.start is not None
        ):
            return (
                f"It takes the master equation of {LEAST_AXES} to {MOST_AXES} species that can "
                f"reach all counts, over up to {MOST_PARAMETERS} parameters."
            )
        if self.plan.is_small:
            return "The whole box of counts is small."
        from sbml_tpa.solvers.tube.suitability import suits_tube  # most solves never need it

        return None if suits_tube(self.plan) else "No one to three species stand out as broad."

    def cost(self) -> float:
        """Unless the ODE spirals, AMEn is often far quicker."""
        return LIKELY_FLOPS if self.plan.oscillates else math.nextafter(LIKELY_FLOPS, math.inf)

    def candidates(self) -> Iterator[Candidate]:
        from sbml_tpa.solvers.tube.solve import tube_candidates

        return tube_candidates(self.plan)
