"""∂ ln μ / ∂ ln k of raw moments at one point, however the solution is held."""

import math
from collections.abc import Mapping, Sequence

import numpy as np

from sbml_tpa.arrays import Floats
from sbml_tpa.inference.slopes import moment_slopes
from sbml_tpa.results.layouts.train import TrainLayout
from sbml_tpa.results.solution import Solution
from sbml_tpa.solvers.point.tangent import linearise, solved_tangent

# Differences take a step for an error of at least this, which rounding leaves in any moment.
_LEAST_ERROR = 1e-12


def moment_jacobian(
    solution: Solution,
    point: Mapping[str, float],
    names: Sequence[str],
    moments: Sequence[Mapping[str, int]],
) -> tuple[Floats, float]:
    """(moments, names), and the relative size below which it cannot show a linear dependence."""
    is_train = isinstance(solution.layout, TrainLayout)
    if tangent := (linearise if is_train else solved_tangent)(solution, point, names):
        slopes = [tangent.slopes[name] for name in names]
        return moment_slopes(tangent.base, slopes, moments), tangent.accuracy
    step = max(solution.report.error, _LEAST_ERROR) ** (1 / 3) / 2
    columns = [_differences(solution, point, name, moments, step) for name in names]
    return np.column_stack(columns), 4 * step**2


def _differences(
    solution: Solution,
    point: Mapping[str, float],
    name: str,
    moments: Sequence[Mapping[str, int]],
    step: float,
) -> Floats:
    """Of second order, through three values inside the range."""
    span, k = solution.box.ranges[name], point[name]
    width = min(step * abs(k), (span.high - span.low) / 2)
    values = np.clip(k, span.low + width, span.high - width) + width * np.arange(-1, 2)
    layouts = [solution.at({**point, name: value}).layout for value in values]
    table = [[layout.moment(orders, False)() for orders in moments] for layout in layouts]
    _, slopes, levels = np.polyfit((values - k) / width, table, 2)
    return k * slopes / width / np.where(levels > 0, levels, math.inf)
