"""Profile-likelihood intervals: where the best log-likelihood has fallen by χ²₁(0.95) / 2."""

import math
from collections.abc import Collection, Sequence

import numpy as np

from sbml_tpa.arrays import Floats
from sbml_tpa.inference.fit.descent import Local, Model, descend
from sbml_tpa.inference.free_parameters import EDGE, FreeParameters

# The square root of χ²₁(0.95). The root of twice the fall is nearly linear in the parameter.
CRITICAL = 1.959964
# An end is located to this in that root, and then improved by one more Newton step.
_ACCURACY = 0.02
# An end that moves at least this fast with the edge of another range is set by the box.
_FOLLOWS = 0.25
# Model evaluations that the intervals take for each parameter, with room to spare.
SOLVES_PER_PARAMETER = 40


def profile_intervals(
    model: Model, space: FreeParameters, optima: Sequence[Floats], flat: Collection[str]
) -> tuple[dict[str, tuple[float, float]], list[str]]:
    """The 95% interval of each free parameter, infinite at an open end, and notes on those.

    `optima` are local optima, the best first. An interval covers all that fit well enough.
    The parameters in `flat` can move without any change of the likelihood.
    """
    found = [(unit, model(unit)) for unit in optima]
    best = found[0][1]
    found = [pair for pair in found if 2 * (pair[1].cost - best.cost) < CRITICAL**2]
    intervals, notes = {}, []
    for axis, (name, span) in enumerate(space.ranges.items()):
        ends = [-math.inf, math.inf]
        for place, side in enumerate(() if name in flat else (-1, 1)):
            start = found[int(np.argmax([side * unit[axis] for unit, _ in found]))]
            end, unit, local = _walk(model, *start, best.cost, axis, side)
            word = "lower" if side < 0 else "upper"
            if end is None:
                notes.append(f"The data set no {word} limit to {name} within its range.")
            elif (other := _blocking(unit, local, best, axis)) is not None:
                notes.append(
                    f"The {word} limit of {name} is open: its profile ends at "
                    f"{span.from_unit(end):.4g} only because the range of "
                    f"{space.names[other]} ends."
                )
            else:
                ends[place] = float(span.from_unit(end))
        intervals[name] = (ends[0], ends[1])
    return intervals, notes


def _walk(
    model: Model, unit: Floats, local: Local, least: float, axis: int, side: int
) -> tuple[float | None, Floats, Local]:
    """Newton's method on the root, kept in a bracket. Returns the end, and the last point.

    At a point of the profile, its slope is the cost's own derivative along the axis.
    """
    inner, outer = side * unit[axis], None
    place = inner + CRITICAL * math.sqrt(local.covariance[axis, axis])
    for _ in range(25):
        place = min(place, 1.0)
        guess = _predicted(unit, local, axis, side * place)
        unit, local = descend(model, guess, frozen=axis, tolerance=1e-3)
        root = math.sqrt(max(2 * (local.cost - least), 1e-12))
        if root < CRITICAL and place == 1:
            return None, unit, local
        inner, outer = (place, outer) if root < CRITICAL else (inner, place)
        slope = side * local.gradient[axis] / root
        place = place + (CRITICAL - root) / slope if slope > 0 else math.inf
        if abs(root - CRITICAL) < _ACCURACY and inner <= place <= (1 if outer is None else outer):
            break
        if outer is not None and not inner < place < outer:
            place = (inner + outer) / 2
    return side * min(place, 1.0), unit, local


def _predicted(unit: Floats, local: Local, axis: int, value: float) -> Floats:
    """Where the valley leads when one coordinate goes to `value`, while the cube allows."""
    moving = (np.abs(unit) < 1 - EDGE) | (np.arange(len(unit)) == axis)
    part = Local(0, local.gradient[moving], local.curvature[np.ix_(moving, moving)])
    direction = np.zeros(len(unit))
    direction[moving] = part.covariance[np.count_nonzero(moving[:axis])]
    guess = np.clip(unit + direction * (value - unit[axis]) / direction[axis], -1, 1)
    guess[axis] = value
    return guess


def _blocking(unit: Floats, local: Local, best: Local, axis: int) -> int | None:
    """The parameter whose edge, if moved outwards, would take this end along. None if none."""
    pressure = np.sign(unit) * (best.gradient - local.gradient) * (np.abs(unit) > 1 - EDGE)
    pressure[axis] = 0
    other = int(np.argmax(pressure))
    return other if pressure[other] > _FOLLOWS * abs(local.gradient[axis]) else None
