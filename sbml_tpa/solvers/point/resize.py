"""Steps from a space and some solutions on it to a better space. Each may return it as it is.

Only the first domain is shared among methods. These faces reflect, and solves are cheap to repeat,
so a face moves by the probability that a solve puts beside it.
"""

from collections.abc import Sequence
from dataclasses import replace
from functools import reduce

import numpy as np
from scipy import ndimage

from sbml_tpa.arrays import Flags, Floats
from sbml_tpa.operators.density import Density
from sbml_tpa.operators.space import FIRST_SPACING, SiteMask, Space
from sbml_tpa.solvers.point.tails import tail_errors

# The outer share of an axis whose probability says whether the axis must grow.
FACE_SHARE = 0.03
# An axis grows by this share of its width, or doubles if its face holds much of the probability.
GROWTH, CROWDED = 0.35, 0.01
# A reference solve is this much wider on each side, and has sites this much closer.
WIDER, CLOSER = 0.12, 0.75
# The error of quintic splines goes with the sixth power of the gap in the limit, and with about
# this one before it. One step at most halves a gap.
ORDER, STRONGEST_STEP = 8, 0.5
# A mask that keeps more of the box than this is not worth its error.
FULLEST_MASK = 0.8
# What is dropped is far below the error allowed, so it may cost the moments this much more.
MOMENT_SLACK = 10


def grown(space: Space, densities: Sequence[Density], mass: float, error: float) -> Space:
    """Move out each face beside which lies more than `mass`, or whose tail is worth the `error`."""
    held = np.max([_face_masses(space, density) for density in densities], axis=0)
    if np.isfinite(error):
        tails = np.max([tail_errors(space, density) for density in densities], axis=0)
        held = np.where(tails > error, np.maximum(held, mass * tails / error), held)
    width = space.high - space.low
    moves = np.maximum(width * np.where(held > CROWDED, 1, GROWTH), 2 * _longest_jumps(space))
    below, above = moves * (held > mass)
    boxed = space.boxed(space.low - below, space.high + above)
    return space if np.array_equal([boxed.low, boxed.high], [space.low, space.high]) else boxed


def error_indicator(space: Space, density: Density) -> float:
    """A guess of the L1 error: the roughness, and the probability at the edges."""
    at_edges = float(np.abs(_face_masses(space, density)).sum()) + mass_at_mask_edge(
        space, [density]
    )
    return roughness(space, density) + at_edges


def _face_masses(space: Space, density: Density) -> Floats:
    """The probability (2, axes) beside the lower and the upper faces that are no true walls."""
    support = space.support
    bands = (
        np.maximum(FACE_SHARE * (space.high - space.low), _longest_jumps(space)) // support.steps
    )
    marginals = [density.marginal(axis) for axis in range(len(bands))]
    held = [(p[:n].sum(), p[-n:].sum()) for p, n in zip(marginals, bands.astype(int), strict=True)]
    stopped = 0 if density.blocked is None else density.blocked.clip(max=1)
    return (np.transpose(held) + stopped) * [
        space.low > support.floor,
        space.high < support.ceiling,
    ]


def _longest_jumps(space: Space) -> Floats:
    return np.abs(space.support.system.changes).max(axis=0, initial=1)


def trimmed(space: Space, densities: Sequence[Density], mass: float) -> Space:
    """Move in each face as far as leaves less than `mass` outside or beside it."""
    low, high = space.low.copy(), space.high.copy()
    longest = _longest_jumps(space)
    for axis, basis in enumerate(space.bases):
        others = tuple(other for other in range(len(low)) if other != axis)
        marginals = np.abs([d.smoothed.sum(axis=others) * _weights(d, axis) for d in densities])
        first = basis.sites[(marginals.cumsum(axis=1) > mass).any(axis=0).argmax()]
        last = basis.sites[::-1][(marginals[:, ::-1].cumsum(axis=1) > mass).any(axis=0).argmax()]
        margin = max(1.5 * FACE_SHARE * (last - first), longest[axis])
        low[axis], high[axis] = max(low[axis], first - margin), min(high[axis], last + margin)
    return space.boxed(low, high)


def roughness(space: Space, density: Density) -> float:
    """About the L1 error that the splines cause."""
    return sum(float(density.roughness(axis)[1].sum()) for axis in space.spline_axes)


def refined(space: Space, densities: Sequence[Density], error: float, widest: float = 1) -> Space:
    """Scale the gaps, by at most `widest`, for a `roughness` of `error` with the fewest sites."""
    refinements = dict(space.refinements)
    for axis in space.spline_axes:
        knots = densities[0].roughness(axis)[0]
        errors = np.array([density.roughness(axis)[1] for density in densities])
        # The jumps change sign from knot to knot, and a small one is no reason for a wide gap.
        errors = ndimage.uniform_filter1d(errors, 3, axis=1, mode="nearest").clip(1e-300)
        factors = _equidistributed(errors, error / len(space.spline_axes), widest).min(axis=0)
        factors = space.factors(axis, knots) * factors.clip(STRONGEST_STEP)
        refinements[axis] = (
            knots,
            factors.clip(max=np.inf if space.predicted else FIRST_SPACING / space.spacing),
        )
    return replace(space, refinements=refinements)


def _equidistributed(errors: Floats, total: float, widest: float) -> Floats:
    """Factors r ≤ widest (solutions, knots) with Σ errors·r^ORDER ≤ total, and Σ 1/r least."""
    levels = total * np.geomspace(1e-5, 1, 60)[:, None, None]
    factors = np.minimum((levels / errors) ** (1 / (ORDER + 1)), widest)
    enough = ((errors * factors**ORDER).sum(axis=2) <= total).sum(axis=0)
    return factors[np.maximum(enough - 1, 0), np.arange(len(errors))]


def widened(space: Space) -> Space:
    """A finer and wider space, for a solve that shares none of this one's errors."""
    longest = _longest_jumps(space)
    margin = np.maximum(WIDER * (space.high - space.low), 2 * longest)
    exact = frozenset(range(len(space.low))) - set(space.spline_axes)
    wider = replace(space, spacing=CLOSER * space.spacing, exact=exact)
    return wider.boxed(space.low - margin, space.high + margin)


def masked(space: Space, densities: Sequence[Density], mass: float, margins: int = 1) -> Space:
    """Keep the functions that hold all but `mass` of each density, and a margin around them."""
    region = densities[0].region
    masses = np.array([_importance(space, density) for density in densities])
    occupied = np.zeros(region.mask.size, dtype=bool)
    for each in masses.reshape(len(masses), -1):
        order = np.argsort(each)
        occupied[order[each[order].cumsum() > mass]] = True
    marks = _dilated(occupied.reshape(region.mask.shape), margins * _margins(space))
    # Islands would each have a stationary distribution of their own.
    labels = ndimage.label(marks)[0]
    held = np.bincount(labels.ravel(), masses.max(axis=0).ravel())[1:]
    too_full = bool(space.spline_axes) and marks.mean() > FULLEST_MASK
    if too_full or held.sum() - held.max() > 10 * mass:
        return replace(space, mask=None)
    sites = tuple(basis.sites for basis in region.bases)
    return replace(space, mask=SiteMask(sites, labels == held.argmax() + 1))


def mass_at_mask_edge(space: Space, densities: Sequence[Density]) -> float:
    """The most probability that lies beside what the mask leaves out."""
    if space.mask is None:
        return 0.0
    edge = _dilated(space.valid & ~space.within_mask, (_margins(space) + 1) // 2)
    return max(_importance(space, density)[edge].sum() for density in densities)


def at_walls(space: Space, densities: Sequence[Density], mass: float) -> Space:
    """Keep every count on the axes of a conserved total that runs out where there is probability.

    Splines cannot follow a wall that runs across their axes.
    """
    system, region = space.support.system, densities[0].region
    exact = set(space.exact)
    for law in system.dependents.values():
        weights = np.array([law.weights.get(name, 0) for name in system.species])
        gaps = np.array([np.diff(b.sites).max(initial=0) for b in space.bases])
        near = law.total + region.sites @ weights <= np.abs(weights) @ gaps
        if len(law.weights) > 1 and any(np.abs(d.masses[near]).sum() > mass for d in densities):
            exact |= set(np.flatnonzero(weights).tolist()) & set(space.spline_axes)
    return space if exact == space.exact else replace(space, exact=frozenset(exact))


def _importance(space: Space, density: Density) -> Floats:
    """The probability on the box, raised where the moments lean on it, and where a lattice's
    states are passed often but quickly."""
    weights = np.ix_(*(_weights(density, axis) for axis in range(len(space.low))))
    if space.spline_axes:
        return np.abs(density.smoothed) * reduce(np.maximum, weights)
    masses = np.abs(density.masses)
    rates = np.nan_to_num(space.support.system.propensities(density.region.sites))
    flux = masses * rates.sum(axis=1)
    passed = density.region.scatter(np.maximum(masses, flux / (flux.sum() or 1)))
    return passed * reduce(np.maximum, weights)


def _weights(density: Density, axis: int) -> Floats:
    """How many times its probability each site of an axis counts."""
    return np.fmax(density.leverage(axis, density.bases[axis].sites) / MOMENT_SLACK, 1)


def _margins(space: Space) -> Floats:
    """In sites of each axis: a third of a standard deviation of counting noise, or a jump."""
    longest = _longest_jumps(space)
    noise = np.maximum(0.3 * np.sqrt(space.high), longest) / space.support.steps
    margins = np.ceil(noise).astype(int)
    margins[space.spline_axes] = 1
    return margins


def _dilated(marks: Flags, margins: Floats) -> Flags:
    return ndimage.maximum_filter(marks, size=2 * margins + 1, mode="nearest")
