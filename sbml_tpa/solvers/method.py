"""What the driver asks of a method, and what it gets back."""

from abc import ABC, abstractmethod
from collections.abc import Iterator
from typing import Any, ClassVar

from sbml_tpa.errors import ConvergenceError
from sbml_tpa.solvers.prepare import Plan
from sbml_tpa.solvers.problem import Candidate

# Costs are in floating-point operations, and never by a clock, so that a choice can be repeated.
# These are about two seconds, and about a minute.
LIKELY_FLOPS, FEASIBLE_FLOPS = 5e10, 2e12


class Unsound(ConvergenceError):
    """The method has found that its candidates may be wrong, whatever errors they claim."""


class OutOfReach(ConvergenceError):
    """The method can foresee that `tol` would take far too long, and so may any other."""


class Method(ABC):
    """One way to solve the problem of a `plan`. `name` is the `method=` that asks for it."""

    name: ClassVar[str]
    # What solves single points again, for a method whose candidates hold only marginals.
    resolver: ClassVar[Any] = None
    # The error falls with about this power of the time. Zero if nothing can be said.
    order: ClassVar[float] = 0.0
    # While others wait, it counts as slow after so many seconds.
    patience: ClassVar[float] = 60.0
    # Whether it is the last resort, which has some answer soon and improves it for ever.
    fallback: ClassVar[bool] = False

    def __init__(self, plan: Plan) -> None:
        self.plan, self.problem = plan, plan.problem

    @abstractmethod
    def objection(self) -> str | None:
        """Why it cannot solve this problem, with the remedy; or None if it can."""

    @abstractmethod
    def cost(self) -> float:
        """About the work to expect. If it is infinite, it runs only where no other method can."""

    def is_doubtful(self) -> bool:
        """Whether it seldom succeeds on such a problem, unless it has a valid digit soon."""
        return False

    @abstractmethod
    def candidates(self) -> Iterator[Candidate]:
        """Ever better solutions, until the driver has one within `tol`.

        It raises a ConvergenceError that says why, once it can do no better. It ignores `bounds`.
        """
