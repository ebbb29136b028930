"""Profile-likelihood intervals: where the best log-likelihood has fallen by χ²₁(0.95) / 2.

A spring pulls the quantity towards a target. Wherever the descent comes to rest is a point of the
profile, so a formula of the parameters needs no more than a parameter does.
"""

from dataclasses import dataclass

import numpy as np

from sbml_tpa.arrays import Flags, Floats, Integers
from sbml_tpa.inference.fit.descent import LEAST_CURVATURE, Local, Model, descend, solve_free
from sbml_tpa.inference.fit.quantities import Quantities
from sbml_tpa.inference.free_parameters import EDGE

# The square root of χ²₁(0.95). The root of twice the fall is nearly linear in the parameter.
CRITICAL = 1.959964
# An end is located to this in that root, and then improved by one more Newton step.
_ACCURACY = 0.02
# An end that moves at least this fast with the edge of another range is set by the box.
_FOLLOWS = 0.25
# Model evaluations that the intervals take for each parameter, with room to spare.
SOLVES_PER_PARAMETER = 40
# A spring is this much stiffer than the profile. A stiffer one would make a curved valley narrow.
_STIFFER = 30.0
# No move along a profile is longer than this in the cube, so that it stays in its valley.
_LONGEST = 0.6
_MAX_MOVES, _TOLERANCE = 30, 3e-4
# A whole profile is traced in steps of this much of the root, until it is this high.
_TRACE_STEP, _TRACED = 0.25, 3.0


@dataclass(frozen=True, eq=False)
class Walks:
    """Profiles of the formulas `which` (n,), each followed to its `side` (n,), -1 or 1.

    Places and gradients have the sign of the side, so that every walk goes upwards.
    """

    model: Model
    quantities: Quantities
    which: Integers
    side: Integers

    def place(self, units: Floats, rows: Integers) -> tuple[Floats, Floats]:
        place, gradient = self.quantities(units, self.which[rows])
        return place * self.side[rows], gradient * self.side[rows, None]

    def pulled(
        self, rows: Integers, units: Floats, local: Local, targets: Floats, stiffness: Floats
    ) -> tuple[Floats, Local]:
        """The points of the profiles at which springs from the `targets` come to rest."""

        def spring(points: Floats, own: Integers) -> Local:
            place, gradient = self.place(points, rows[own])
            root = np.sqrt(stiffness[own])
            residuals = root * (place - targets[own])
            return Local.of_squares(residuals[:, None], (root[:, None] * gradient)[:, None])

        def model(points: Floats, own: Integers) -> Local:
            return self.model(points, rows[own])

        return descend(model, units, known=local, penalty=spring, tolerance=_TOLERANCE, steps=40)


@dataclass(frozen=True, eq=False)
class Ends:
    """The `values` (n,) at which profiles have fallen enough, unless they are `unlimited`.

    `blockers` has the axis whose edge sets an end, or -1. `units` is each walk's lowest point,
    which has the cost `least`.
    """

    values: Floats
    unlimited: Flags
    blockers: Integers
    units: Floats
    least: Floats

    def limits(self, side: Integers) -> Floats:
        return np.where(self.unlimited | (self.blockers >= 0), side * np.inf, self.values)


class _Brackets:
    """Newton's method on the root of each profile, between an `inner` and an `outer` place.

    `goal` is the next place to try, `spread` the distance over which the root grows by one, and
    `reach` that which one unit of the cube covers.
    """

    def __init__(self, place: Floats, spread: Floats, reach: Floats) -> None:
        self.inner, self.outer, self.reach = place.copy(), np.full(len(place), np.inf), reach
        self.spread = np.clip(spread, 1e-9 * reach, reach)
        self.goal = place + np.minimum(CRITICAL * self.spread, _LONGEST * reach)

    def update(self, rows: Integers, place: Floats, root: Floats, slope: Floats) -> Flags:
        """With a point of these profiles and the cost's slope there: which are at their end."""
        inside, reach, spread = root < CRITICAL, self.reach[rows], self.spread[rows]
        inner = np.where(inside, np.maximum(place, self.inner[rows]), self.inner[rows])
        outer = np.where(inside, self.outer[rows], np.minimum(place, self.outer[rows]))
        # A point within the interval outranks one that a descent left in another valley.
        outer[outer < inner] = np.inf
        width, gap = root / np.maximum(slope, 1e-100), outer - inner
        newton = place + np.minimum((CRITICAL - root) * width, _LONGEST * reach)
        bracketed = (inner <= newton) & (newton <= outer)
        self.inner[rows], self.outer[rows], width = inner, outer, np.minimum(width, reach)
        self.goal[rows] = np.where(bracketed, newton, inner + np.minimum(gap / 2, _LONGEST * reach))
        self.spread[rows] = np.clip(
            width, np.minimum(spread, gap) / 10, np.minimum(gap, 2 * spread)
        )
        # Where the profile jumps across the level, the bracket closes on the jump.
        closed = gap < np.minimum(EDGE * reach, _ACCURACY * width / 2)
        return closed | (bracketed & (np.abs(root - CRITICAL) < _ACCURACY))


def profile_ends(walks: Walks, units: Floats, local: Local, best: Local) -> Ends:
    """From points (n, d) within the intervals. `best` is the model at each walk's optimum."""
    rows = everyone = np.arange(len(units))
    units, local, lowest, least = units.copy(), local[rows], units.copy(), local.cost.copy()
    place, gradient = walks.place(units, rows)
    brackets = _Brackets(place, profile_slope(units, local, gradient)[1], _reach(gradient))
    unlimited, slopes = np.zeros(len(rows), dtype=bool), np.zeros(len(rows))
    for _ in range(_MAX_MOVES):
        # The spring gives way by the profile's slope over its own stiffness.
        spread = brackets.spread[rows]
        targets = brackets.goal[rows] + CRITICAL * spread / _STIFFER
        here, found = walks.pulled(rows, units[rows], local[rows], targets, _STIFFER / spread**2)
        units[rows], local[rows], lower = here, found, found.cost < least[rows]
        lowest[rows[lower]], least[rows[lower]] = here[lower], found.cost[lower]
        place, gradient = walks.place(here, rows)
        slopes[rows] = profile_slope(here, found, gradient)[0]
        root = np.sqrt(np.maximum(2 * (found.cost - best.cost[rows]), 1e-12))
        room = (np.abs(gradient) * (1 - here * np.sign(gradient))).sum(axis=1)
        unlimited[rows] = (root < CRITICAL) & (room < EDGE * brackets.reach[rows])
        rows = rows[~(brackets.update(rows, place, root, slopes[rows]) | unlimited[rows])]
        if not len(rows):
            break
    unlimited[rows] |= np.isinf(brackets.outer[rows])
    # An end moves with an edge as fast as the cost presses on that edge, over the profile's slope.
    gradient = walks.place(units, everyone)[1]
    push = best.gradient - local.gradient + slopes[:, None] * gradient
    pressure = np.sign(units) * push * (np.abs(units) > 1 - EDGE)
    blocked = pressure.max(axis=1) > _FOLLOWS * np.abs(slopes) * _reach(gradient)
    blockers = np.where(blocked & ~unlimited, pressure.argmax(axis=1), -1)
    values = walks.quantities.values(brackets.goal * walks.side, walks.which)
    return Ends(values, unlimited, blockers, lowest, least)


def _reach(gradient: Floats) -> Floats:
    """How far a quantity can move in one unit of the cube. It is never zero."""
    return np.abs(gradient).sum(axis=1) + 1e-75


def trace(walks: Walks, units: Floats, local: Local) -> tuple[Floats, Floats]:
    """Values (m,) of one formula in order, and the least cost at each, from the optimum on."""
    rows, least = np.arange(len(units)), local.cost[0]
    place, gradient = walks.place(units, rows)
    reach = _reach(gradient)
    step = _TRACE_STEP * np.minimum(profile_slope(units, local, gradient)[1], reach / 4)
    slope, points = np.zeros(len(rows)), {float(place[0] * walks.side[0]): least}
    for _ in range(_MAX_MOVES * 2):
        stiffness = _STIFFER * (_TRACE_STEP / step) ** 2
        units, local = walks.pulled(rows, units, local, place + step + slope / stiffness, stiffness)
        before, (place, gradient) = place, walks.place(units, rows)
        points |= zip((place * walks.side[rows]).tolist(), local.cost.tolist(), strict=True)
        slope = profile_slope(units, local, gradient)[0]
        root = np.sqrt(np.maximum(2 * (local.cost - least), 0))
        wanted = _TRACE_STEP * np.maximum(root, _TRACE_STEP) / np.maximum(slope, 1e-100)
        going = (root < _TRACED) & (place - before > step / 1000)
        step = np.clip(wanted, step / 3, np.minimum(2 * step, _TRACE_STEP * reach[rows] / 4))
        rows, units, local = rows[going], units[going], local[going]
        place, slope, step = place[going], slope[going], step[going]
        if not len(rows):
            break
    places, costs = np.array(sorted(points.items())).T
    return walks.quantities.values(places, walks.which[:1]), costs


def profile_slope(units: Floats, local: Local, gradient: Floats) -> tuple[Floats, Floats]:
    """The slope (n,) of the cost along the valley in which a quantity grows, and its spread.

    The valley keeps to the faces of the cube, unless only leaving them changes the quantity.
    """
    free = np.abs(units) < 1 - EDGE
    sizes = np.abs(gradient)
    free |= ((sizes * free).sum(axis=1) <= 1e-3 * sizes.sum(axis=1))[:, None] & (sizes > 0)
    matrix = local.curvature + LEAST_CURVATURE * np.eye(units.shape[1])
    valley = solve_free(matrix, free, gradient * free)
    variance = np.maximum((valley * gradient).sum(axis=1), np.finfo(float).tiny)
    return (valley * local.gradient).sum(axis=1) / variance, np.sqrt(variance)


def intervals_from(
    model: Model, quantities: Quantities, optima: Floats, local: Local
) -> tuple[Walks, Ends]:
    """Both ends of every formula for n likelihoods, in the order (n, formulas, 2).

    Each has k local `optima` (n, k, d), the best first, and the model (n·k) at them. An interval
    covers all that fit well enough. The model is told the number of the likelihood.
    """
    n, k, size = optima.shape
    owner, which, side = np.indices((n, len(quantities.formulas), 2)).reshape(3, -1)
    walks = Walks(lambda units, rows: model(units, owner[rows]), quantities, which, 2 * side - 1)
    costs, rows = local.cost.reshape(n, k), np.arange(len(owner))
    places = np.column_stack([walks.place(optima[owner, each], rows)[0] for each in range(k)])
    good = 2 * (costs - costs[:, :1]) < CRITICAL**2
    first = owner * k + np.where(good[owner], places, -np.inf).argmax(axis=1)
    starts = optima.reshape(-1, size)[first]
    return walks, profile_ends(walks, starts, local[first], local[owner * k])
