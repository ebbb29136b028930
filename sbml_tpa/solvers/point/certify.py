"""The check of a space against solves on a finer and wider one, and its repair."""

from collections.abc import Mapping
from dataclasses import dataclass, replace

import numpy as np

from sbml_tpa.deadline import check_deadline
from sbml_tpa.operators.density import Density
from sbml_tpa.operators.space import Space
from sbml_tpa.results.estimate import NO_GUARANTEE
from sbml_tpa.solvers.point import resize
from sbml_tpa.solvers.point.adapt import (
    MASK_FLOPS,
    RIPPLE,
    TRIM_SHARE,
    Resolved,
    may_shrink,
    resolve,
)
from sbml_tpa.solvers.point.solver import PointSolver, SolverSettings
from sbml_tpa.solvers.point.tails import tail_errors
from sbml_tpa.solvers.run import stage

# Above this cost of a solve, only the samples that look worst are checked.
COSTLY_FLOPS, FEW_CHECKS = 1e8, 3
# Two solves agree on the slowest switching if their rates are within this factor of each other.
GAP_AGREEMENT = 1.3
# The margin on the proportion between a lattice's error and its edges, and the least share claimed.
EDGE_SAFETY, LEAST_REMAINDER = 3, 0.15
# After a failed check, all gaps close by this factor, besides those that look too wide.
CLOSER = 0.88


@dataclass(frozen=True, eq=False)
class Certified:
    """`references` has finer solves at some samples, and `error` their largest distance.

    That is the L1 distance, or the `tol` that the means and standard deviations need if it is more.
    """

    resolved: Resolved
    references: Mapping[int, Density]
    error: float


def certify(
    space: Space, setting: SolverSettings, error: float, finer_kept: bool = False
) -> Certified:
    """A space whose solutions are within `error` of finer ones, or else the last one tried.

    With `finer_kept`, the error need only hold for the finer solve of the one sample.
    """
    demand = error
    for _ in range(7):
        resolved = resolve(space, setting, demand)
        space, densities = resolved.solver.space, resolved.densities
        stage("checking against a finer solve")
        references = {
            index: reference_solve(resolved, densities[index], setting.samples[index], error)
            for index in _worth_checking(resolved)
        }
        pairs = [(densities[index], reference) for index, reference in references.items()]
        missed = max(max(a.distance(b), a.moment_distance(b)) for a, b in pairs)
        if finer_kept and space.iterates:
            finer = _finer_space(space, setting, densities[0], error)
            missed *= _remaining_share(space, densities[0], finer, references[0])
        wider = resize.widened(space)
        missed += setting.accuracy * (space.iterates or wider.iterates)
        # A long tail hardly shows between two faces that are so close.
        missed = max(missed, *(tail_errors(wider, fine).max() for _, fine in pairs))
        agrees = all(_switching_agrees(coarse, fine) for coarse, fine in pairs)
        certified = Certified(resolved, references, missed if agrees else NO_GUARANTEE)
        if certified.error <= error:
            break
        if not agrees and space.equation == "cme":
            space = space.as_lattice()
            continue
        demand = min(demand, max(resolved.roughness) or demand)
        demand *= np.clip(0.7 * error / certified.error, 0.05, 0.7)
        space = _repaired(resolved, list(references.values()), demand)
    return certified


def reference_solve(
    resolved: Resolved, density: Density, values: Mapping[str, float], error: float
) -> Density:
    """The solution at `values` on a finer and wider space, around where `density` lies."""
    check_deadline()
    space, setting = resolved.solver.space, resolved.solver.setting
    finer = _finer_space(space, setting, density, error)
    solver = PointSolver(finer, replace(setting, samples=[values]), density)
    return solver.density(values)


def _finer_space(space: Space, setting: SolverSettings, density: Density, error: float) -> Space:
    finer = resize.widened(space)
    if may_shrink(space, setting) and (space.mask or finer.rough_flops > MASK_FLOPS):
        tail = max(TRIM_SHARE * error, RIPPLE * resize.roughness(space, density))
        masked = resize.masked(space, [density], tail, margins=1 if space.iterates else 2)
        finer = replace(finer, mask=masked.mask)
    return finer


def _remaining_share(space: Space, coarse: Density, finer: Space, fine: Density) -> float:
    """What share of their distance the wider of two lattices still misses.

    A lattice errs only at its edges, in proportion to the probability there.
    """
    ratio = resize.error_indicator(finer, fine) / max(
        resize.error_indicator(space, coarse), np.finfo(float).tiny
    )
    return float(np.clip(EDGE_SAFETY * ratio, LEAST_REMAINDER, 1))


def _worth_checking(resolved: Resolved) -> list[int]:
    """All samples, or the few with the largest error indicators."""
    densities, solver = resolved.densities, resolved.solver
    if solver.flops < COSTLY_FLOPS or len(densities) <= FEW_CHECKS:
        return list(range(len(densities)))
    indicators = [resize.error_indicator(solver.space, density) for density in densities]
    return np.argsort(indicators)[-FEW_CHECKS:].tolist()


def _switching_agrees(coarse: Density, fine: Density) -> bool:
    """Whether both splines resolve the switching between modes.

    If not, their own error moves probability between the modes, and both can be wrong alike.
    """
    if coarse.gap is None or fine.gap is None:
        return True
    slower, faster = sorted((coarse.gap, fine.gap))
    return slower > faster / GAP_AGREEMENT


def _repaired(resolved: Resolved, references: list[Density], demand: float) -> Space:
    space = resolved.solver.space
    if space.mask is not None:
        space = resize.masked(space, resolved.densities, TRIM_SHARE * demand, margins=2)
    wider = resize.widened(space)
    low, high = space.low.copy(), space.high.copy()
    tails = np.max([tail_errors(wider, reference) for reference in references], axis=0)
    for axis, basis in enumerate(references[0].bases):
        counts = basis.counts
        worth = np.nan_to_num(
            [r.marginal(axis) * r.leverage(axis, counts).clip(1) for r in references]
        )
        below, above = (
            worth[:, x].sum(axis=1).max() for x in (counts < low[axis], counts > high[axis])
        )
        if below + tails[0, axis] > demand / 10:
            low[axis] = wider.low[axis]
        if above + tails[1, axis] > demand / 10:
            high[axis] = wider.high[axis]
    return replace(space, spacing=CLOSER * space.spacing).boxed(low, high)
