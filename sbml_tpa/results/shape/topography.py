"""Modes and craters of a density array, from its watershed.

The arrays hold the probability of each cell, sum to one, and have any number of dimensions.
"""

import itertools
from collections.abc import Iterator
from dataclasses import dataclass

import numpy as np
from scipy import ndimage, sparse
from scipy.sparse import csgraph

from sbml_tpa.arrays import Flags, Floats, Integers

# The probability that a mode's basin or a ring's crater must hold, unless the caller says.
MIN_MASS = 0.01
# Cells that hold this much in all are levelled: they are noise, with thousands of tiny peaks.
_NEGLIGIBLE_MASS = 1e-7
# A crest is interpolated if its logarithm bends less than this: a width of 0.7 cells or more.
_SHARPEST_CREST = 2.0


@dataclass(frozen=True)
class Mode:
    """The index of a peak in the array, and the probability of its basin."""

    index: tuple[int, ...]
    mass: float


@dataclass(frozen=True, eq=False)
class Crater:
    """The probability that fills a crater to its rim's lowest point, and the cells it covers."""

    mass: float
    cells: Flags


def find_modes(density: Floats, *, min_mass: float = MIN_MASS, error: float = 0.0) -> list[Mode]:
    """The peaks whose basins hold `min_mass`, in the order of their indices.

    Passes between basins are visited from the highest down. A basin with less than `min_mass`
    joins its neighbour there. So does one whose dip is within the L1 `error`: such an error
    can add error / 2 of probability, so a peak must hold more than that above its pass.
    """
    window = _support(density)
    height = _levelled(density[window])
    labels, peaks = _basins(height)
    masses = np.bincount(labels.ravel(), height.ravel())
    tops = height.ravel()[peaks]
    if height.ndim > 1 and (masses > _NEGLIGIBLE_MASS).sum() > 1:
        height = _with_crests(height)
    flat = height.ravel()
    groups = np.arange(len(peaks))
    least = max(min_mass, error / 2, _NEGLIGIBLE_MASS)
    apart = set()
    for one, other, level in zip(*_passes(height, labels, len(peaks)), strict=True):
        pair = sorted((groups[one], groups[other]), key=lambda group: tops[group])
        if pair[0] == pair[1] or tuple(pair) in apart:
            continue
        distinct = [masses[group] >= least for group in pair]
        if all(distinct):
            above = np.bincount(labels.ravel(), np.maximum(flat - level, 0))
            distinct = [above[groups == group].sum() > error / 2 for group in pair]
        if all(distinct):
            apart.add(tuple(pair))
            continue
        lost, kept = reversed(pair) if distinct[0] else pair
        groups[groups == lost] = kept
        masses[kept] += masses[lost]
    corner = [part.start for part in window]
    return [
        Mode(tuple(np.add(np.unravel_index(peaks[g], height.shape), corner).tolist()), masses[g])
        for g in sorted(np.unique(groups), key=lambda group: peaks[group])
        if masses[g] >= min_mass
    ]


def find_crater(density: Floats) -> Crater:
    """The crater of a two-dimensional density that takes most to fill; of mass 0 without one.

    Each hollow fills up to the lowest level at which it spills over the array's edge.
    """
    window = _support(density)
    # A frame of zeros is the outside. Its first cell lies in the basin that all others drain to.
    height = np.pad(_levelled(density[window]), 1)
    labels, pits = _basins(-height)
    one, other, depths = _passes(-height, labels, len(pits))
    order = np.arange(1, len(depths) + 1)
    tree = csgraph.minimum_spanning_tree(sparse.csr_matrix((order, (one, other)), (len(pits),) * 2))
    steps = (tree + tree.T).todok()
    visits, parents = csgraph.breadth_first_order(tree, labels[0, 0], directed=False)
    spill = np.zeros(len(pits))
    for basin in visits[1:]:
        parent = parents[basin]
        spill[basin] = max(spill[parent], -depths[int(steps[basin, parent]) - 1])
    water = np.maximum(spill[labels] - height, 0)[1:-1, 1:-1]
    lakes, count = ndimage.label(water > 0, np.ones((3, 3)))
    cells = np.zeros(density.shape, dtype=bool)
    if not count:
        return Crater(0.0, cells)
    volumes = np.bincount(lakes.ravel(), water.ravel())
    cells[window] = lakes == volumes.argmax()
    return Crater(float(volumes.max()), cells)


def _with_crests(height: Floats) -> Floats:
    """Raise each cell on a crest to the top of the Gaussian through it and its two neighbours.

    A narrow crest that runs aslant dips wherever it passes between two cells, which is no pass.
    """
    raised = height.copy()
    for axis in range(height.ndim):
        along, out = np.moveaxis(height, axis, 0), np.moveaxis(raised, axis, 0)[1:-1]
        before, here, after = along[:-2], along[1:-1], along[2:]
        crest = np.nonzero((here >= before) & (here > after) & (before > 0) & (after > 0))
        up, down = np.log(here[crest] / before[crest]), np.log(here[crest] / after[crest])
        bend = np.maximum(up + down, np.finfo(float).tiny)
        rise = np.where(bend < _SHARPEST_CREST, (up - down) ** 2 / (8 * bend), 0)
        out[crest] = np.maximum(out[crest], here[crest] * np.exp(rise))
    return raised


def _levelled(density: Floats) -> Floats:
    return np.where(density > _NEGLIGIBLE_MASS / density.size, density, 0.0)


def _support(density: Floats) -> tuple[slice, ...]:
    """The smallest box around the cells that are not negligible."""
    occupied = density > _NEGLIGIBLE_MASS / density.size
    return ndimage.find_objects(occupied.view(np.int8))[0]


def _neighbours(ndim: int) -> Iterator[tuple[tuple[slice, ...], tuple[slice, ...]]]:
    """Pairs of slices that set each cell beside a neighbour, diagonals included, once each."""
    parts = {-1: slice(None, -1), 0: slice(None), 1: slice(1, None)}
    for offset in itertools.product((-1, 0, 1), repeat=ndim):
        if offset > (0,) * ndim:
            yield tuple(parts[-step] for step in offset), tuple(parts[step] for step in offset)


def _basins(height: Floats) -> tuple[Integers, Integers]:
    """Label each cell with the peak that steepest ascent leads to. Also each peak's flat index."""
    own = np.arange(height.size, dtype=np.int32).reshape(height.shape)
    uphill, best = own.copy(), height.copy()
    for pair in _neighbours(height.ndim):
        for here, there in (pair, pair[::-1]):
            higher = height[there] > best[here]
            np.copyto(best[here], height[there], where=higher)
            np.copyto(uphill[here], own[there], where=higher)
    # Adjacent summits are equally high, so a plateau is one peak.
    summits, count = ndimage.label(uphill == own, np.ones((3,) * height.ndim))
    goal = uphill.ravel()
    while not np.array_equal(further := goal[goal], goal):
        goal = further
    tops = np.flatnonzero(summits)
    peaks = np.empty(count, dtype=int)
    peaks[summits.ravel()[tops] - 1] = tops
    return summits.ravel()[goal].reshape(height.shape) - 1, peaks


def _passes(height: Floats, labels: Integers, count: int) -> tuple[Integers, Integers, Floats]:
    """Each pair of adjacent basins and the highest pass between them, highest first."""
    pairs, levels = [], []
    for here, there in _neighbours(height.ndim):
        border = labels[here] != labels[there]
        one, other = labels[here][border].astype(np.int64), labels[there][border]
        pairs.append(np.minimum(one, other) * count + np.maximum(one, other))
        levels.append(np.minimum(height[here][border], height[there][border]))
    pair, level = np.concatenate(pairs), np.concatenate(levels)
    order = np.argsort(-level)
    highest = order[np.sort(np.unique(pair[order], return_index=True)[1])]
    return pair[highest] // count, pair[highest] % count, level[highest]
