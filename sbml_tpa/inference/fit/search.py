"""The best point of the whole box, and a particular one where many are as good."""

import math
from collections.abc import Callable, Mapping
from dataclasses import dataclass
from typing import Protocol

import numpy as np
from scipy.optimize import LinearConstraint, minimize

from sbml_tpa.arrays import Floats
from sbml_tpa.inference.design import split_directions
from sbml_tpa.inference.free_parameters import FreeParameters

# The scan takes 2^(this + d) points, and no more than 2^_MOST_POINTS.
_FEWEST_POINTS, _MOST_POINTS = 8, 13
# Where points are solved, it takes what this many operations allow, but at least 2^this.
_SCAN_FLOPS, _LEAST_POINTS = 5e8, 5
# Flat directions are sought under this many of the conditions, spread over them all.
MOST_CONDITIONS = 12
# Descents start from the best points of the scan that are this far apart, at most so many.
_APART, _STARTS = 0.35, 8
# Optima closer than this are one.
_SAME = 0.02
# A direction is flat only if it is so this far away too.
_BESIDE = 1e-3
# At most so many optima of the train are polished.
_MOST_POLISHED, _MOST_CHECKS = 3, 3
# A flat valley may be curved, so it is followed in several steps, until one is this short.
_MAX_SLIDES, _ARRIVED = 8, 1e-4


@dataclass(frozen=True, eq=False)
class Optimum:
    unit: Floats
    cost: float


class Objective(Protocol):
    """A cost over the cube: rough for the search, and accurate for polishing."""

    space: FreeParameters

    @property
    def flops(self) -> float:
        """What one point of the search costs; zero where it is only looked up."""

    def scan(self, units: Floats) -> Floats:
        """The rough cost at points (n, d)."""

    def explore(self, starts: Floats) -> list[Optimum]:
        """The minimum of the rough cost near each of the `starts` (n, d)."""

    def polish(self, start: Floats, pinned: Floats | None = None) -> Optimum:
        """The minimum of the accurate cost, without moving along `pinned` (directions, d)."""

    def resolution(self, cost: float, rough: bool = False) -> float:
        """The least difference from this cost that means anything."""

    def jacobian(self, unit: Floats) -> tuple[Floats, float]:
        """How what is compared moves with log k, as (rows, d), and the accuracy of that."""


def find_optima(objective: Objective, defaults: Mapping[str, float]) -> list[Optimum]:
    """The distinct local optima that come near the best, which is first."""
    space = objective.space
    if not space.size:
        return [objective.polish(np.zeros(0))]
    affordable = int(math.log2(_SCAN_FLOPS / max(objective.flops, 1)))
    exponent = min(_FEWEST_POINTS + space.size, _MOST_POINTS, max(affordable, _LEAST_POINTS))
    units = np.vstack([space.unit(defaults), space.scatter(exponent)])
    costs = objective.scan(units)
    ranked = units[np.argsort(costs)[: max(1, np.isfinite(costs).sum() // 4)]]
    # Few points leave wide gaps, and the model's own values are likely a good guess.
    starts = [units[0]] if objective.flops else []
    while len(ranked) and len(starts) < _STARTS:
        starts.append(ranked[0])
        ranked = ranked[np.abs(ranked - ranked[0]).max(axis=1) > _APART]
    rough = _distinct(objective.explore(np.unique(starts, axis=0)))
    limit = rough[0].cost + objective.resolution(rough[0].cost, rough=True)
    close = [optimum for optimum in rough[:_MOST_POLISHED] if not optimum.cost > limit]
    return _distinct([objective.polish(optimum.unit) for optimum in close])


def checked_optima(objective: Objective, defaults: Mapping[str, float]) -> list[Optimum]:
    """`find_optima`, polished again while a likelihood insists on better solves at the best."""
    optima = find_optima(objective, defaults)
    for _ in range(_MOST_CHECKS if hasattr(objective, "insist") else 0):
        if not objective.insist(optima[0].unit):  # type: ignore[attr-defined]
            break
        optima = _distinct([objective.polish(each.unit) for each in optima])
    return optima


def settle(
    objective: Objective, best: Optimum, defaults: Mapping[str, float]
) -> tuple[Optimum, Floats, Floats]:
    """Of the points that are as good as `best`, the one nearest the `defaults` in log k.

    Returns it with the directions in log k that are determined there, and those that are flat.
    """
    space, limit = objective.space, best.cost + objective.resolution(best.cost)
    if not space.size:
        return best, np.zeros((0, 0)), np.zeros((0, 0))
    determined, flat = _directions(objective, best.unit)
    for _ in range(_MAX_SLIDES if len(flat) else 0):
        goal = _slid(space, best.unit, flat, space.unit(defaults))
        if np.abs(goal - best.unit).max() < _ARRIVED:
            break
        moved = _first_within(objective.polish, space, best.unit, goal, flat, limit)
        if moved is None:
            break
        best, (determined, flat) = moved, _directions(objective, moved.unit)
        if not len(flat):
            break
    return best, determined, flat


def rivals(objective: Objective, optima: list[Optimum]) -> list[Optimum]:
    """The other optima that are as good as the first, with worse points in between."""
    best, *others = optima
    margin = objective.resolution(best.cost)
    found = []
    for other in others:
        ends_and_middle = objective.scan(np.linspace(best.unit, other.unit, 3))
        if other.cost - best.cost <= margin < ends_and_middle[1] - ends_and_middle[::2].max():
            found.append(other)
    return found


def _distinct(optima: list[Optimum]) -> list[Optimum]:
    kept: list[Optimum] = []
    for optimum in sorted(optima, key=lambda each: each.cost):
        if all(np.abs(optimum.unit - other.unit).max() > _SAME for other in kept):
            kept.append(optimum)
    return kept


def _directions(objective: Objective, unit: Floats) -> tuple[Floats, Floats]:
    """Where a rate has its extreme, it is flat at that one point alone, which does not count."""
    here = _split_at(objective, unit)
    if len(here[1]):
        beside = _split_at(
            objective, np.clip(unit - _BESIDE * np.sign(unit) * (abs(unit) < 1), -1, 1)
        )
        return min(here, beside, key=lambda split: len(split[1]))
    return here


def _split_at(objective: Objective, unit: Floats) -> tuple[Floats, Floats]:
    jacobian, accuracy = objective.jacobian(unit)
    # A rate near zero hardly matters in the logarithm, yet it does within its range.
    widths = np.abs(objective.space.log_slopes(unit))
    return split_directions(jacobian * np.where(widths > 1e3, widths, 1), accuracy)


def _slid(space: FreeParameters, unit: Floats, flat: Floats, reference: Floats) -> Floats:
    """The point of the box nearest `reference` on the plane in log k that `flat` spans."""
    values = space.vector(unit)

    def logarithm(point: Floats) -> Floats:
        return np.log(np.maximum(space.vector(point) / values, 1e-9))

    ends = np.sort([logarithm(np.full(space.size, end)) for end in (-1.0, 1.0)], axis=0)
    wanted = flat @ logarithm(reference)
    result = minimize(
        lambda move: (((move - wanted) ** 2).sum() / 2, move - wanted),
        np.zeros(len(flat)),
        jac=True,
        method="SLSQP",
        constraints=LinearConstraint(flat.T, ends[0] - 1e-9, ends[1] + 1e-9),
        options={"ftol": 1e-14},
    )
    return space.unit(dict(zip(space.names, values * np.exp(result.x @ flat), strict=True)))


def _first_within(
    polish: Callable[[Floats, Floats], Optimum],
    space: FreeParameters,
    origin: Floats,
    goal: Floats,
    flat: Floats,
    limit: float,
) -> Optimum | None:
    """The floor of the valley at the goal, or part of the way if the valley ends before it."""
    for share in (1, 0.5, 0.25):
        start = origin + share * (goal - origin)
        pinned = flat * space.log_slopes(start)
        found = polish(start, pinned / np.linalg.norm(pinned, axis=1, keepdims=True))
        if found.cost <= limit:
            return found
    return None
