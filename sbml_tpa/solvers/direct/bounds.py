"""The user's bounds: what they cut off, and the discretisation within them."""

from collections.abc import Sequence
from dataclasses import dataclass, replace

import numpy as np

from sbml_tpa.operators.density import Density
from sbml_tpa.solvers.point.solver import Discretisation
from sbml_tpa.solvers.problem import Problem
from sbml_tpa.solvers.run import Run


@dataclass(frozen=True)
class Cut:
    """The most probability that one bound leaves out, and the words for it."""

    probability: float = 0.0
    message: str = ""

    def matters(self, tol: float) -> bool:
        # What is cut off is missing outside and in excess inside: twice as much in L1.
        return 2 * self.probability > tol / 4


def cut_by_bounds(problem: Problem, densities: Sequence[Density]) -> Cut:
    """Measured on solutions that do not know of the bounds."""
    cuts = [Cut()]
    for axis, basis in enumerate(densities[0].bases):
        if basis.name in problem.bounds:
            low, high = problem.bounds[basis.name]
            marginals = np.array([density.marginal(axis) for density in densities])
            for side, beyond in (("below", basis.counts < low), ("above", basis.counts > high)):
                share = float(marginals[:, beyond].sum(axis=1).max())
                message = (
                    f"The bound on {basis.name} cuts off probability: {100 * share:.2g}% lies "
                    f"{side} {low if side == 'below' else high}. Widen it, or leave it out."
                )
                cuts.append(Cut(share, message.replace("1e+02%", "100%")))
    return max(cuts, key=lambda cut: cut.probability)


def bounded(free: Discretisation, problem: Problem, run: Run) -> Discretisation:
    """The same resolution on the part of the box within the bounds."""
    space, steps = free.space, free.space.support.steps
    ends = np.array([problem.bounds.get(name, (0, np.inf)) for name in problem.system.species])
    low = space.low + np.ceil((ends[:, 0] - space.low).clip(0) / steps) * steps
    high = space.high - np.ceil((space.high - ends[:, 1]).clip(0) / steps) * steps
    start = space.support.start
    outside = (low > high) if start is None else (start < low) | (start > high)
    for axis in np.flatnonzero(outside):
        raise run.fail(
            f"The bound on {problem.system.species[axis]} cuts off probability: it leaves out "
            "the counts that the model starts from or can reach. Widen it, or leave it out."
        )
    exact = frozenset(range(len(low))) - set(space.spline_axes)
    inside = replace(space, low=low.astype(int), high=high.astype(int), exact=exact)
    return Discretisation(inside, free.setting, run)
