"""Finer and finer levels, until the evidence says that one is within tol.

Each level has a wider domain, new weights, more functions on every axis and a tighter tolerance
than the last. The distance between two bounds the error of the finer one, if they converge.
"""

from collections.abc import Callable, Iterator
from dataclasses import replace

import numpy as np

from sbml_tpa.errors import ConvergenceError
from sbml_tpa.results.distance import Distance, distance
from sbml_tpa.results.estimate import NO_GUARANTEE
from sbml_tpa.solvers.amen.level import (
    MAX_RANK,
    Level,
    Resolution,
    Setup,
    solve_level,
    weights_alone,
)
from sbml_tpa.solvers.amen.refine import refined

# Each level aims at least this many times lower than the last, and at most that many.
REFINEMENT, MOST_REFINEMENT = 3.0, 30.0
# A measured error sets the next aim within this factor, as it may be that of the bases alone.
MEASURED_REFINEMENT = 5.0
# Up to this rank a level is so cheap that the next one is refined the most.
LOW_RANK = 12
# Levels can agree by chance, so no error is put below this share of the accuracy aimed at.
LEAST_ERROR_SHARE = 1 / 3
# Sweeps that end within this many times their tolerance have settled.
SETTLED = 3.0
# An estimator looks at each sweep within this many times its tolerance, and stops them at this
# share of tol. It has a margin, as it gets many looks.
NEAR, EARLY_SHARE = 3.0, 0.95
# A level within this many tol keeps its weights, so that the next one starts where it ended.
NEAR_MISS = 2.0
# The solve has stalled after so many levels that did not bring the error down to this share.
STALL_LEVELS, PROGRESS = 3, 0.7

# Measures the error of a level outright, given the one before it.
Estimator = Callable[[Level, Level], Distance]


def solve_levels(
    setup: Setup,
    resolution: Resolution,
    estimator: Estimator | None = None,
    retries: float = np.inf,
) -> Iterator[tuple[Level, float]]:
    """Each level with its estimated error, until the caller has enough.

    It fails once the sweeps have not settled more than `retries` times.
    """
    tol, restarts = setup.problem.tol, 0
    last: Level | None = None
    gaps: list[Distance] = []
    interim: list[tuple[Level, float]] = []  # the last sweep that has an estimate

    def enough(level: Level) -> bool:
        if estimator is None or last is None or level.result.residual > NEAR * level.tolerance:
            return False
        if level.scaled_residual > NEAR:
            return False
        interim[:] = [(level, error := estimator(level, last).size)]
        return error <= EARLY_SHARE * tol

    yield weights_alone(setup, resolution), NO_GUARANTEE
    while True:
        tried = []
        for norm in setup.norms_from(resolution.norm):
            each = resolution if norm == resolution.norm else replace(resolution, norm=norm)
            try:
                tried.append(solve_level(setup, each, last, enough))
            except ConvergenceError:  # out of time or memory
                yield from interim
                raise
            if tried[-1].scaled_residual <= SETTLED:
                break
            if (retries := retries - 1) < 0:
                raise stalled("its sweeps do not settle")
        level = min(tried, key=lambda level: level.scaled_residual)
        resolution = level.resolution
        if level.scaled_residual == np.inf:
            if (restarts := restarts + 1) > 1:
                raise stalled("its sweeps diverge")
            resolution = _larger(resolution, setup)
            continue
        if level.scaled_residual > SETTLED:  # the others did worse still
            setup = replace(setup, norms=[resolution.norm])
        accuracy = resolution.accuracy / REFINEMENT
        if last is None:
            yield level, NO_GUARANTEE
        else:
            gaps.append(
                estimator(level, last) if estimator else distance(level.joint, last.joint, tol)
            )
            error = gaps[-1].size if estimator else _extrapolated(gaps, resolution.accuracy)
            yield level, min(error, NO_GUARANTEE)
            sizes = [gap.size for gap in gaps]
            if min(sizes[-STALL_LEVELS:]) > PROGRESS * min(sizes[:-STALL_LEVELS], default=np.inf):
                names = " and ".join(gaps[-1].species)
                raise stalled(f"finer levels do not agree any better on {names}")
            if estimator:
                accuracy = resolution.accuracy * float(
                    np.clip(tol / error / 2, 1 / MEASURED_REFINEMENT, 1 / 2)
                )
        if max(level.result.solution.ranks) > MAX_RANK and not level.result.converged:
            raise stalled(f"it needs ranks above {MAX_RANK}")
        cheap = max(level.result.solution.ranks) <= LOW_RANK or (estimator and last is None)
        if cheap and level.result.converged:
            accuracy = min(accuracy, max(resolution.accuracy / MOST_REFINEMENT, tol))
        resolution, last = refined(level, accuracy), level
        if estimator and gaps and gaps[-1].size < NEAR_MISS * tol:
            resolution = replace(resolution, mixtures=level.resolution.mixtures)


def converged_level(setup: Setup, resolution: Resolution) -> tuple[Level, float]:
    return next(each for each in solve_levels(setup, resolution) if each[1] <= setup.problem.tol)


def stalled(reason: str) -> ConvergenceError:
    return ConvergenceError(
        f"AMEn stalled: {reason}. That happens when species are tightly bound to one another, by "
        "oscillation, slow switching or very unequal rates. Loosen tol, narrow the ranges, use a "
        "smaller system_size, or hold fast species constant with fixed=."
    )


def _extrapolated(gaps: list[Distance], accuracy: float) -> float:
    """The sum of all later distances, if they go on shrinking as the last one did."""
    last = gaps[-1].size
    before = gaps[-2].size if len(gaps) > 1 else np.inf
    remaining = last / (before - last) if before > last else np.inf
    factor = float(np.clip(remaining, 1.5, 3.0))
    return max(factor * last, LEAST_ERROR_SHARE * accuracy)


def _larger(resolution: Resolution, setup: Setup) -> Resolution:
    """The same level again, with more functions and higher ranks."""
    sizes = {k: n if k in setup.problem.ranges else n + n // 2 for k, n in resolution.sizes.items()}
    return replace(resolution, sizes=sizes, accuracy=resolution.accuracy / REFINEMENT**2)
