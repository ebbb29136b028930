"""The marginals over a box, from summaries at a growing set of nodes."""

from __future__ import annotations

from collections.abc import Mapping, Sequence
from dataclasses import dataclass, replace

import numpy as np

from sbml_tpa.arrays import Floats
from sbml_tpa.axes.species import LatticeBasis
from sbml_tpa.operators.domain import LARGEST_COUNT
from sbml_tpa.results.box import Box
from sbml_tpa.results.layouts.marginals import MarginalsLayout, Resolver, tabulated
from sbml_tpa.results.layouts.moments import MomentTable
from sbml_tpa.results.layouts.moving import MovingMarginal
from sbml_tpa.solvers.parametric.grading import ungraded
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

# Stands for the table of moments, among the names of species.
MOMENTS = ""
# With the moments alone, a best effort holds them this many times as tightly as `tol` does.
MOMENT_GAIN = 3
ON_DEMAND = (
    "The distribution changes too much over this box for that, so it is solved at each point that "
    "is asked for. With narrower ranges every answer comes at once."
)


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
    """`sizes` (terms,) is about the error that leaving out each term would cause.

    `moment_sizes` is the same for the moments alone.
    """

    problem: Problem
    marginals: Mapping[str, MovingMarginal]
    moving: Mapping[str, bool]
    moments: MomentTable
    sizes: Floats
    moment_sizes: Floats

    @classmethod
    def through(
        cls,
        fits: Mapping[str, LeastSquares],
        nodes: Sequence[Summary],
        counts: Mapping[str, range],
        moving: Mapping[str, bool] | None = None,
    ) -> MarginalFit:
        """`fits` has the terms of each species and of the `MOMENTS`, all first ones of one list.

        Unless `moving` says which, each gets moving or fixed counts, whichever predicts better.
        """
        problem = fits[MOMENTS].problem
        values = problem.values_at(fits[MOMENTS].unit)
        moments, moment_sizes = fit_moments(fits[MOMENTS], stacked_moments(nodes))
        marginals, chosen, sizes = {}, {}, [moment_sizes]
        for name, own in counts.items():
            data = [each.marginals[name] for each in nodes]
            kinds = [False, True] if can_stay(data) else [True]
            if len(own) <= GRID_SIZE // 4:
                kinds = [False]
            elif moving and moving[name] in kinds:
                kinds = [moving[name]]
            found = [fit_marginal(fits[name], name, own, data, kind) for kind in kinds]
            best = 0
            if len(found) > 1:
                losses = [misfits(f.marginal, values, data) + f.left_out() for f in found]
                best = int(np.linalg.norm(losses, axis=1).argmin())
            marginals[name], chosen[name] = found[best].marginal, kinds[best]
            sizes.append(found[best].sizes)
        padded = [np.pad(each, (0, max(map(len, sizes)) - len(each))) for each in sizes]
        return cls(problem, marginals, chosen, moments, np.max(padded, axis=0), moment_sizes)

    def errors(self, unit: Floats, nodes: Sequence[Summary]) -> dict[str, Floats]:
        """At each node: the L1 distance of each marginal, and the `tol` that the moments meet."""
        values = self.problem.values_at(unit)
        found = {
            name: misfits(marginal, values, [each.marginals[name] for each in nodes])
            for name, marginal in self.marginals.items()
        }
        found[MOMENTS] = self.moments.values(values).errors(stacked_moments(nodes))
        return found

    def changes(self, other: MarginalFit, unit: Floats) -> dict[str, Floats]:
        """As `errors`, between two fits at any points."""
        values = self.problem.values_at(unit)
        moments = self.moments.values(values).errors(other.moments.values(values), ratios=False)
        found = {MOMENTS: moments}
        for name, marginal in self.marginals.items():
            lasts = marginal.bins(values, 2 * GRID_SIZE)
            gaps = marginal.at_most(lasts, values) - other.marginals[name].at_most(lasts, values)
            found[name] = np.abs(np.diff(gaps, axis=1, prepend=0, append=0)).sum(axis=1)
        return found

    def layout(self, resolver: Resolver) -> MarginalsLayout:
        system = self.problem.whole or self.problem.system
        moments = replace(self.moments, series=ungraded(self.moments.series))
        marginals = {
            name: replace(each, anchors=ungraded(each.anchors), scores=ungraded(each.scores))
            for name, each in self.marginals.items()
        }
        box = Box.of(system, moments.series.axes)
        return MarginalsLayout(system, box, marginals, resolver, moments)
