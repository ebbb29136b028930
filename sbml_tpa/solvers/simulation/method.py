"""When simulation is worth running: last, or where nothing else has an answer in time."""

from collections.abc import Iterator
from dataclasses import dataclass
from typing import ClassVar

from sbml_tpa.results.layouts.layout import Layout
from sbml_tpa.solvers.method import FEASIBLE_FLOPS, Method
from sbml_tpa.solvers.prepare import prepare
from sbml_tpa.solvers.problem import Candidate, Problem
from sbml_tpa.solvers.resolver import PointResolver
from sbml_tpa.solvers.run import Run


@dataclass(frozen=True, eq=False)
class SimulationResolver(PointResolver):
    key: ClassVar[str] = "simulation"

    def solve(self, problem: Problem) -> Layout:
        from sbml_tpa.solvers.simulation.point import sampled

        with Run():
            return sampled(prepare(problem))


class Simulation(Method):
    name = "simulation"
    resolver = SimulationResolver
    order = 0.5
    fallback = True

    def objection(self) -> str | None:
        problem, support = self.problem, self.plan.support
        if (problem.equation, problem.backend) != ("cme", "numpy"):
            return 'method="simulation" takes the master equation: leave out equation and backend.'
        if not problem.system.species:
            return (
                'Nothing fires in the long run, so there is nothing to simulate: use method="auto".'
            )
        if support.surviving:
            return 'A simulation cannot condition on survival: use method="auto".'
        return None

    def cost(self) -> float:
        """Its error falls so slowly that every other method goes first."""
        return 4 * FEASIBLE_FLOPS

    def candidates(self) -> Iterator[Candidate]:
        from sbml_tpa.solvers.simulation.solve import simulated  # most solves never need it

        return simulated(self.plan, SimulationResolver.of(self.problem, self.problem.tol))
