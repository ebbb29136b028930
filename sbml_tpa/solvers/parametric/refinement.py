"""How many nodes a parameter needs, and where an interpolant is checked.

The rules differ by what a node costs. Separate solves are reused on nested grids, so those are
`doubled`. One solve over the whole box can take any size, so there the decay is extrapolated: from
all coefficients by `size_for_decay`, or from the last ones alone by `size_for_tail`.
"""

import math
from collections.abc import Callable, Sequence
from dataclasses import replace

import numpy as np

from sbml_tpa.arrays import Floats
from sbml_tpa.axes.parameters import ChebyshevBasis
from sbml_tpa.errors import ConvergenceError
from sbml_tpa.results.distance import norm
from sbml_tpa.results.joint import Joint

# Worse points may lie between those of a check.
SAFETY = 1.2
# The search for the steepest places halves so many lines so many times.
LINES, BISECTIONS = 24, 7


def too_rough(name: str) -> ConvergenceError:
    return ConvergenceError(
        f"The distribution changes too quickly with {name} to be interpolated. Narrow or split "
        "its range, vary fewer parameters, or loosen tol."
    )


def doubled(axis: ChebyshevBasis) -> ChebyshevBasis:
    return replace(axis, size=2 * axis.size - 1)


def size_for_decay(norms: Floats, target: float, growth: float) -> int:
    """Where coefficients of these `norms` should reach `target`: larger by up to that share."""
    size = len(norms)
    last, middle = norms[-2:].max(), norms[(size - 1) // 2 :].max()
    if last <= target:
        return size + 1 + size // 12
    decay = max(np.log(middle / last) / max(size / 2 - 1, 1), 1e-3)
    return size + round(np.clip(np.log(last / target) / decay, 2, max(3, growth * size)))


def size_for_tail(size: int, tail: float, target: float) -> int:
    """Where a relative `tail` should reach `target`, if it falls geometrically from one."""
    if not tail > target:
        return size
    return math.ceil(size * min(math.log(target) / math.log(min(tail, 0.5)), 3.0)) + 1


def towards_faces(unit: Floats) -> Floats:
    """Check points from uniform ones. Errors gather near the faces, with no nodes on one side."""
    return np.sin(np.pi / 2 * unit)


def steepest_points(
    function: Callable[[Floats], Floats],
    norm: Callable[[Floats], Floats],
    size: int,
    random: np.random.Generator,
) -> Floats:
    """Points of the cube, the steepest first, by bisection of lines towards their larger change.

    Where two states trade their weight, a tiny residual leaves a large error in a thin layer.
    """
    starts = towards_faces(random.uniform(-1.5, 1.5, (LINES if size > 1 else 1, size)).clip(-1, 1))
    ends, along = np.array([starts, starts]), np.arange(len(starts)) % size
    ends[:, np.arange(len(starts)), along] = [[-1], [1]]
    values = function(ends.reshape(-1, size)).reshape(2, len(starts), -1)
    for _ in range(BISECTIONS):
        middles = ends.mean(axis=0)
        found = function(middles)
        dropped = norm(values - found).argmin(axis=0), np.arange(len(starts))
        ends[dropped], values[dropped] = middles, found
    return ends.mean(axis=0)[np.argsort(-norm(values[1] - values[0]))]


def apart(points: Floats, most: int, gap: float = 0.1) -> Floats:
    """The first `most` of the points that lie more than `gap` from all before them."""
    chosen = [points[0]]
    for point in points:
        if len(chosen) < most and np.abs(point - chosen).max(axis=1).min() > gap:
            chosen.append(point)
    return np.array(chosen)


def checked_error(gap: float, own: float) -> float:
    """The error over the box, from the `gap` to solves at check points and their `own` estimate.

    That estimate is of their last level but one.
    """
    return SAFETY * gap + 0.3 * own


def coefficient_tail(joint: Joint, axis: ChebyshevBasis) -> float:
    """The size of the last Chebyshev coefficients along `axis`, at the middle and the ends."""
    others = [other for other in joint.parameter_axes if other is not axis]
    sizes = []
    for unit in (-1, 0, 1) if others else (0,):
        line = joint.at({other.name: float(other.from_unit(unit)) for other in others})
        last = np.eye(axis.size)[[-1, -2]]
        sizes.append([norm(line.contract({axis.name: row})) for row in last])
    last, before = np.max(sizes, axis=0)
    # The last one alone may vanish by symmetry, but with three nodes the one before is the slope.
    return float(max(last, before * (0.3 if axis.size > 3 else 0.05)))


def between_nodes(joint: Joint, axes: Sequence[ChebyshevBasis]) -> Floats:
    """Two points midway between nodes: where the last coefficients add up most, and the next."""
    columns = []
    for axis in axes:
        line = joint.at({a.name: float(a.from_unit(0)) for a in axes if a is not axis})
        middles = doubled(axis).unit_nodes[1::2]
        upper = axis.values(axis.from_unit(middles)) * (np.arange(axis.size) >= 0.6 * axis.size)
        sizes = np.array([norm(line.contract({axis.name: row})) for row in upper])
        worst = int(sizes.argmax())
        # Neighbours of the worst place would tell the same story.
        sizes[np.abs(np.arange(len(sizes)) - worst) <= len(sizes) // 6] = -1
        columns.append(middles[[worst, int(sizes.argmax())]])
    return np.array(columns).T
