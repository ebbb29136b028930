"""Profile-likelihood intervals: where the best log-likelihood has fallen by χ²₁(0.95) / 2.

A spring pulls the quantity towards a target. Wherever the descent comes to rest is a point of the
profile, so a formula of the parameters needs no more than a parameter does.
"""

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from sbml_tpa.arrays import Flags, Floats, Integers
from sbml_tpa.formulas.derivative import derivative
from sbml_tpa.formulas.expression import Expression, call, evaluate, symbols
from sbml_tpa.formulas.tape import Tape
from sbml_tpa.inference.fit.descent import LEAST_CURVATURE, Local, Model, descend, solve_free
from sbml_tpa.inference.free_parameters import EDGE, FreeParameters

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


class Quantities:
    """Formulas of the free parameters. One that is positive over decades goes by its logarithm."""

    def __init__(self, space: FreeParameters, formulas: Sequence[Expression]) -> None:
        self.space, self.formulas = space, list(formulas)
        samples = space.values(np.clip(1.5 * space.scatter(6), -1, 1))
        self.logs = np.array(
            [
                any(space.ranges[name].log for name in symbols(e))
                and bool((evaluate(e, samples) > 0).all())
                for e in formulas
            ]
        )
        scaled = [call("ln", e) if log else e for e, log in zip(formulas, self.logs, strict=True)]
        terms = [x for e in scaled for x in (e, *(derivative(e, name) for name in space.names))]
        self._tape = Tape(space.names, terms)

    def __call__(self, units: Floats, which: Integers) -> tuple[Floats, Floats]:
        """The place (n,) of formula `which[i]` at `units[i]`, and its gradient (n, d)."""
        values = self.space.vector(units)
        table = np.empty((len(self.formulas), 1 + self.space.size, len(units)))
        for row, term in zip(
            table.reshape(-1, len(units)), self._tape(list(values.T)), strict=True
        ):
            row[:] = term
        own = np.nan_to_num(table[which, :, np.arange(len(units))])
        return own[:, 0], own[:, 1:] * values * self.space.log_slopes(units)

    def values(self, places: Floats, which: Integers) -> Floats:
        with np.errstate(over="ignore"):
            return np.where(self.logs[which], np.exp(places), places)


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


def profile_ends(walks: Walks, units: Floats, local: Local, best: Local) -> Ends:
    """From points (n, d) within the intervals: Newton's method on the root, kept in a bracket.

    `best` is the model at the optimum that each walk belongs to.
    """
    rows = everyone = np.arange(len(units))
    units, local, lowest, least = units.copy(), local[rows], units.copy(), local.cost.copy()
    place, gradient = walks.place(units, rows)
    reach = np.abs(gradient).sum(axis=1) + np.finfo(float).tiny ** 0.25
    spread = np.clip(profile_slope(units, local, gradient)[1], 1e-9 * reach, reach)
    inner, outer = place.copy(), np.full(len(rows), np.inf)
    goal = place + np.minimum(CRITICAL * spread, _LONGEST * reach)
    unlimited, pull = np.zeros(len(rows), dtype=bool), np.zeros(len(rows))
    for _ in range(_MAX_MOVES):
        # The spring gives way by the profile's slope over its own stiffness.
        targets = goal[rows] + CRITICAL * spread[rows] / _STIFFER
        stiffness = _STIFFER / spread[rows] ** 2
        here, found = walks.pulled(rows, units[rows], local[rows], targets, stiffness)
        units[rows], local[rows] = here, found
        lower = found.cost < least[rows]
        lowest[rows[lower]], least[rows[lower]] = here[lower], found.cost[lower]
        place, gradient = walks.place(here, rows)
        pull[rows] = slope = profile_slope(here, found, gradient)[0]
        root = np.sqrt(np.maximum(2 * (found.cost - best.cost[rows]), 1e-12))
        inside = root < CRITICAL
        inner[rows] = np.where(inside, np.maximum(place, inner[rows]), inner[rows])
        outer[rows] = np.where(inside, outer[rows], np.minimum(place, outer[rows]))
        # A point within the interval outranks one that a descent left in another valley.
        outer[rows] = np.where(outer[rows] < inner[rows], np.inf, outer[rows])
        room = (np.abs(gradient) * (1 - here * np.sign(gradient))).sum(axis=1)
        unlimited[rows] = inside & (room < EDGE * reach[rows])
        width = np.minimum(root / np.maximum(slope, 1e-100), reach[rows])
        newton = place + np.minimum(
            (CRITICAL - root) * root / np.maximum(slope, 1e-100), _LONGEST * reach[rows]
        )
        bracketed = (inner[rows] <= newton) & (newton <= outer[rows])
        gap = outer[rows] - inner[rows]
        goal[rows] = np.where(
            bracketed, newton, inner[rows] + np.minimum(gap / 2, _LONGEST * reach[rows])
        )
        # Where a walk falls short, the profile is steeper than it was taken to be.
        spread[rows] = np.clip(
            width, np.minimum(spread[rows], gap) / 10, np.minimum(gap, 2 * spread[rows])
        )
        arrived = (np.abs(root - CRITICAL) < _ACCURACY) & bracketed
        rows = rows[
            ~(
                arrived
                | unlimited[rows]
                | (gap < 1e-4 * reach[rows] * (root > 0) * np.minimum(width / reach[rows] * 100, 1))
            )
        ]
        if not len(rows):
            break
    unlimited[rows] |= np.isinf(outer[rows])
    gradient = walks.place(units, everyone)[1]
    push = best.gradient - local.gradient + pull[:, None] * gradient
    pressure = np.sign(units) * push * (np.abs(units) > 1 - EDGE)
    blocked = pressure.max(axis=1) > _FOLLOWS * np.abs(pull) * np.abs(gradient).sum(axis=1)
    blockers = np.where(blocked & ~unlimited, pressure.argmax(axis=1), -1)
    values = walks.quantities.values(goal * walks.side, walks.which)
    return Ends(values, unlimited, blockers, lowest, least)


def trace(walks: Walks, units: Floats, local: Local) -> tuple[Floats, Floats]:
    """Values (m,) of one formula in order, and the least cost at each, from the optimum on."""
    rows, least = np.arange(len(units)), local.cost[0]
    place, gradient = walks.place(units, rows)
    reach = np.abs(gradient).sum(axis=1) + np.finfo(float).tiny ** 0.25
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
