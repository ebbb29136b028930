"""The terms with which each marginal, and the moments, are fitted through simulated nodes."""

import math
from collections.abc import Iterable

from sbml_tpa.arrays import Floats
from sbml_tpa.solvers.parametric.grading import moved, regraded
from sbml_tpa.solvers.parametric.marginal_box import MOMENTS, MarginalFit
from sbml_tpa.solvers.parametric.marginal_fit import LeastSquares
from sbml_tpa.solvers.parametric.terms import Terms
from sbml_tpa.solvers.problem import Problem
from sbml_tpa.solvers.run import stage
from sbml_tpa.solvers.simulation.bound import Bound, bound
from sbml_tpa.solvers.simulation.chains import Nodes

# Terms grow by this factor, up to the limit.
GROWTH, MAX_TERMS = 1.4, 400
# Nodes are added until the fit nowhere has more than this share of the variance of one of them.
LEVERAGE = 0.7
# A narrow peak that moves is seen by few nodes at each count. So while the fit's noise is this many
# times theirs, the nodes are doubled, up to about the limit.
MOST_GAIN, MAX_NODES = 6, 400


class TermLevels:
    """Ever longer lists of `terms`. Noise grows with them, so each part takes what it needs."""

    def __init__(self, problem: Problem, species: Iterable[str]) -> None:
        self.problem, self.terms = problem, [Terms.linear(len(problem.ranges))]
        if problem.ranges:
            self.terms.append(self.terms[0].widened())
        self._levels = dict.fromkeys([MOMENTS, *species], len(self.terms) - 1)
        self._leverage = LEVERAGE

    def more_points(self, unit: Floats) -> Floats:
        if not self.problem.ranges:
            return self.problem.sample_unit(0)[len(unit) :]
        return self.terms[-1].more_points(unit, leverage=self._leverage)

    def fit(self, nodes: Nodes) -> tuple[MarginalFit, Bound]:
        stage(f"fitting {len(self.terms[-1].degrees)} terms")
        summaries, fits = nodes.summaries(), list[MarginalFit]()
        shared = [LeastSquares(nodes.problem, terms, nodes.unit) for terms in self.terms]
        squares = {name: shared[level::-1][:2] for name, level in self._levels.items()}
        counts = {name: own for name, own in nodes.counts.items() if name in squares}
        for own in zip(*squares.values(), strict=True):
            parts, kinds = dict(zip(squares, own, strict=True)), fits[0].moving if fits else None
            fits.append(MarginalFit.through(parts, summaries, counts, kinds))
        found = bound(nodes, summaries, squares, fits)
        is_noisy = found.noise > max(MOST_GAIN * nodes.error, found.bias)
        if is_noisy and 2 * len(nodes.nodes) < MAX_NODES:
            self._leverage /= 2
        elif len(nodes.nodes) > MAX_NODES:
            self._leverage = min(GROWTH * self._leverage, LEVERAGE)
        if found.unresolved:
            graded = regraded(nodes.problem, self.terms[-1], nodes.unit, summaries)
            nodes.problem, nodes.unit = graded, moved(nodes.unit, nodes.problem, graded)
        return fits[0], found

    def drop_marginals(self) -> None:
        if self.problem.ranges:
            self._levels, self._leverage = {MOMENTS: self._levels[MOMENTS]}, LEVERAGE
            del self.terms[self._levels[MOMENTS] + 1 :]

    def refine(self, parts: Iterable[str], fit: MarginalFit) -> bool:
        """Give these parts more terms. Returns whether that takes more nodes."""
        last, count = len(self.terms) - 1, len(self.terms[-1].degrees)
        for name in self._levels.keys() & parts:
            self._levels[name] = min(self._levels[name] + 1, last + (count < MAX_TERMS))
        if longer := max(self._levels.values()) > last:
            self.terms.append(
                self.terms[-1].extended(fit.sizes[:count], math.ceil(GROWTH * count) + 2)
            )
        return longer
