"""The marginals over a box, from summaries at a growing set of nodes."""

from __future__ import annotations

from collections.abc import Mapping, Sequence
from dataclasses import dataclass

import numpy as np

from sbml_tpa.arrays import Floats
from sbml_tpa.axes.species import LatticeBasis
from sbml_tpa.operators.domain import LARGEST_COUNT
from sbml_tpa.results.box import Box
from sbml_tpa.results.layouts.marginals import MarginalsLayout, Resolver, tabulated
from sbml_tpa.results.layouts.moments import MomentTable
from sbml_tpa.results.layouts.moving import MovingMarginal
from sbml_tpa.solvers.parametric.marginal_fit import (
    GRID_SIZE,
    LeastSquares,
    can_stay,
    fit_marginal,
    fit_moments,
    misfits,
)
from sbml_tpa.solvers.parametric.summary import Summary, stacked_moments
from sbml_tpa.solvers.prepare import Plan
from sbml_tpa.solvers.problem import Problem

# Up to this many terms, a marginal is fitted both on moving and on fixed counts.
TERMS_TO_COMPARE = 150


def possible_counts(plan: Plan) -> dict[str, range]:
    """Those of each species that has a marginal of its own."""
    support, system = plan.support, plan.problem.whole or plan.problem.system
    ends = zip(support.system.species, support.floor, support.ceiling, support.steps, strict=True)
    axes = {
        name: LatticeBasis(name, int(low), int(high), int(step)) for name, low, high, step in ends
    }
    axes |= {name: LatticeBasis(name, count, count) for name, count in support.frozen.items()}
    found = {each.id: each.support(axes) for each in tabulated(system)}
    return {name: own[: LARGEST_COUNT // own.step] for name, own in found.items()}


@dataclass(frozen=True, eq=False)
class MarginalFit:
    """`sizes` (terms,) is about the error that leaving out each term would cause."""

    problem: Problem
    marginals: Mapping[str, MovingMarginal]
    moving: Mapping[str, bool]
    moments: MomentTable
    sizes: Floats

    @classmethod
    def through(
        cls,
        fit: LeastSquares,
        nodes: Sequence[Summary],
        counts: Mapping[str, range],
        before: MarginalFit | None = None,
        size: int = GRID_SIZE,
    ) -> MarginalFit:
        """Each species gets moving or fixed counts, whichever fits better, or did `before`."""
        values = fit.problem.values_at(fit.unit)
        moments, sizes = fit_moments(fit, stacked_moments(nodes))
        marginals, moving = {}, {}
        for name, own in counts.items():
            data = [each.marginals[name] for each in nodes]
            kinds = [False, True] if can_stay(data) else [True]
            if len(own) <= size // 4:
                kinds = [False]
            elif before and len(sizes) > TERMS_TO_COMPARE and before.moving[name] in kinds:
                kinds = [before.moving[name]]
            fits = [fit_marginal(fit, name, own, data, kind, size) for kind in kinds]
            losses = [np.linalg.norm(misfits(each, values, data)) for each, _ in fits]
            best = int(np.argmin(losses))
            marginals[name], moving[name] = fits[best][0], kinds[best]
            sizes = np.maximum(sizes, fits[best][1])
        return cls(fit.problem, marginals, moving, moments, sizes)

    def errors(self, unit: Floats, nodes: Sequence[Summary]) -> dict[str, Floats]:
        """At each node: the L1 distance of each marginal, and the `tol` that the moments meet."""
        values = self.problem.values_at(unit)
        found = {
            name: misfits(marginal, values, [each.marginals[name] for each in nodes])
            for name, marginal in self.marginals.items()
        }
        found[""] = self.moments.values(values).errors(stacked_moments(nodes))
        return found

    def worst(self, unit: Floats, nodes: Sequence[Summary]) -> Floats:
        """The largest of `errors` at each node."""
        return np.nan_to_num(np.max(list(self.errors(unit, nodes).values()), axis=0), nan=np.inf)

    def changes(self, other: MarginalFit, unit: Floats) -> Floats:
        """The largest L1 distance between the marginals of two fits, at each point."""
        values, found = self.problem.values_at(unit), []
        for name, marginal in self.marginals.items():
            lasts = marginal.bins(values, 2 * GRID_SIZE)
            gaps = marginal.at_most(lasts, values) - other.marginals[name].at_most(lasts, values)
            found.append(np.abs(np.diff(gaps, axis=1, prepend=0, append=0)).sum(axis=1))
        return np.max(found, axis=0)

    def layout(self, resolver: Resolver) -> MarginalsLayout:
        system = self.problem.whole or self.problem.system
        box = Box.of(system, self.moments.series.axes)
        return MarginalsLayout(system, box, self.marginals, resolver, self.moments)
