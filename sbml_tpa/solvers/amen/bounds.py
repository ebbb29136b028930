"""The user's bounds on a solution by AMEn, which was found without them."""

from dataclasses import replace

import numpy as np

from sbml_tpa.axes.species import SpeciesBasis, TableBasis
from sbml_tpa.results.joint import Joint
from sbml_tpa.solvers.amen.level import INNER_POINTS
from sbml_tpa.solvers.amen.marginals import marginals_at
from sbml_tpa.solvers.problem import Problem
from sbml_tpa.solvers.run import Run


def cut_to_bounds(problem: Problem, joint: Joint, error: float, run: Run) -> tuple[Joint, float]:
    """The solution on exactly the bounded counts, and the L1 error that the cut adds.

    It fails once what is cut off is sure to exceed tol, given the solution's own `error`.
    """
    marginals = marginals_at(joint, problem.sample_points(INNER_POINTS)) if problem.bounds else {}
    bounded, shares = {}, []
    for name, (low, high) in problem.bounds.items():
        if name in joint.bases:
            basis = joint.bases[name]
            bounded[name] = _between(basis, low, high)
            for side, beyond in (
                (f"below {low}", basis.counts < low),
                (f"above {high}", basis.counts > high),
            ):
                shares.append((marginals[name][:, beyond].sum(axis=1).clip(0), name, side))
    if not shares:
        return joint, 0.0
    # What is cut off is missing outside and in excess inside: twice as much in L1.
    added = 2 * float(np.sum([share for share, _, _ in shares], axis=0).max())
    if added > min(problem.tol, 1) * (0.75 if error < problem.tol else 1 + 2 * error / problem.tol):
        share, name, side = max(shares, key=lambda entry: entry[0].max())
        run.best = None if added > 1 else run.best
        raise run.fail(
            f"The bound on {name} cuts off probability: {float(f'{100 * share.max():.2g}'):g}% "
            f"lies {side}. Widen it, or leave it out."
        )
    return replace(joint, axes=tuple(bounded.get(a.name, a) for a in joint.axes)), added


def _between(basis: SpeciesBasis, low: int, high: int) -> TableBasis:
    low += (basis.low - low) % basis.step
    counts = np.arange(low, max(high, low) + 1, basis.step)
    return TableBasis(basis.name, low, basis.values(counts), basis.step)
