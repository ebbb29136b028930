"""Estimate parameters from counted cells or their moments."""

import math
from dataclasses import replace
from typing import Any

import numpy as np

from sbml_tpa.display import show_values
from sbml_tpa.errors import DataError, TpaError, warn
from sbml_tpa.inference.data import Cells, read_data, require_solution
from sbml_tpa.inference.design import undetermined
from sbml_tpa.inference.fit.descent import Model
from sbml_tpa.inference.fit.objectives import LikelihoodObjective, MomentObjective
from sbml_tpa.inference.fit.ode import OdeObjective
from sbml_tpa.inference.fit.profile import SOLVES_PER_PARAMETER, profile_intervals
from sbml_tpa.inference.fit.result import Fit
from sbml_tpa.inference.fit.search import Objective, Optimum, find_optima, rivals, settle
from sbml_tpa.inference.flat_directions import flat_moves, verdict
from sbml_tpa.inference.free_parameters import EDGE, FreeParameters
from sbml_tpa.inference.likelihood import outlier_warnings
from sbml_tpa.inference.moments import Moments, moment_targets
from sbml_tpa.results.solution import Solution

OBJECTIVES = ("likelihood", "moments", "ode")
# A best fit that misses a mean by more than this share has not reached the data.
_FAR_MISS = 0.2
# The train's error starts to matter when it moves the log-likelihood by more than this.
_TOLERABLE_NOISE = 0.5


def fit(
    solution: Solution,
    data: Any,
    *,
    objective: str = "likelihood",
    at: Any = None,
    capture: Any = None,
    order: int | None = None,
    weights: Any = None,
    central: bool = False,
) -> Fit:
    """The parameter values in the box that explain the data best.

    `data` is a path, a DataFrame or `{species: counts}`; a column named after a varied parameter
    gives each cell's condition. `objective` is "likelihood", "moments" (the least
    `moment_distance`, which `order`, `weights` and `central` go to) or "ode" (the steady state
    nearest the means). The last two also take `Moments`. `at` holds parameters still. `capture`
    is the chance that a molecule is counted: one number, or one for each species.

    The search covers the box on the train, and is polished by exact solves where affordable.
    """
    require_solution(solution)
    _check_options(objective, data, capture, order, weights, central)
    measured = data if isinstance(data, Moments) else read_data(solution, data, capture)
    cells = measured if isinstance(measured, Cells) else None
    space = FreeParameters.of(solution, at, cells.conditions[0] if cells else ())
    if objective == "likelihood":
        assert cells is not None
        result = _by_likelihood(LikelihoodObjective(solution, cells, space))
    else:
        order = 1 if objective == "ode" else order
        targets = moment_targets(solution, measured, weights=weights, order=order, central=central)
        kind = OdeObjective if objective == "ode" else MomentObjective
        result = _by_distance(solution, cells, kind(solution, targets, space))
    for doubt in result.warnings:
        warn(doubt)
    return result


def train_doubt(objective: LikelihoodObjective) -> list[str]:
    """A warning if, without exact solves, the solution's error is too large for these data."""
    doubts, solution = [], objective.solution
    if objective.train_noise > _TOLERABLE_NOISE:
        doubts.append(
            f"Exact solves cost too much here, and {objective.cells.size:,} cells resolve more "
            f"than the solution's error, {solution.report.error:.2g}. Solve again with "
            f"tol={_TOLERABLE_NOISE / math.sqrt(objective.cells.size):.1g} or less."
        )
    together = max(len(group.counts) for group in objective.cells.groups)
    if len(solution.system.species) > 3 and together > 2:
        doubts.append(
            f"The likelihood uses {together} species at once, but tol bounds the error of only "
            "two. Check that the result holds at a smaller tol."
        )
    return doubts


def _check_options(
    objective: Any, data: Any, capture: Any, order: Any, weights: Any, central: Any
) -> None:
    if not isinstance(objective, str) or objective not in OBJECTIVES:
        raise TpaError(f"objective is {objective!r}. Choose from {', '.join(OBJECTIVES)}.")
    if isinstance(data, Moments) and objective == "likelihood":
        raise DataError("A likelihood needs the counts. Fit Moments with objective='moments'.")
    if isinstance(data, Moments) and capture is not None:
        raise TpaError("capture needs the counts. Correct the Moments for it, and leave it out.")
    if objective == "likelihood" and (order is not None or weights is not None or central):
        raise TpaError("order, weights and central apply to moments. Add objective='moments'.")


def _search(
    solution: Solution, cells: Cells | None, objective: Objective, name: str
) -> tuple[Fit, list[Optimum], list[str]]:
    """The fit without its statistics; the optima, that one first; the undetermined parameters."""
    space, defaults = objective.space, solution.box.typical()
    optima = find_optima(objective, defaults)
    if isinstance(objective, LikelihoodObjective) and objective.insist(optima[0].unit):
        optima = [objective.polish(optima[0].unit)]
    if not math.isfinite(optima[0].cost):
        raise TpaError(
            "The ODE has no isolated steady state in the box to compare with the data. "
            "Fit with objective='moments' or 'likelihood'."
        )
    best, determined, flat = settle(objective, optima[0], defaults)
    doubts = []
    if len(flat):
        doubts.append(
            f"The fit is not unique: {verdict(space.names, determined)}. It is as good if you "
            f"{', or '.join(flat_moves(space.names, flat))}. The point given is the one nearest "
            "the model's own values; hold what is known still with at=."
        )
    else:
        doubts += [
            f"The fit is not unique: {show_values(space.point(other.unit))} fits as well."
            for other in rivals(objective, optima)
        ]
    unique, loose = not doubts, np.array(space.names)[undetermined(flat)].tolist()
    for (parameter, span), unit in zip(space.ranges.items(), best.unit, strict=True):
        if abs(unit) > 1 - EDGE:
            doubts.append(
                f"The best fit has {parameter} on the {'upper' if unit > 0 else 'lower'} edge of "
                f"its range, {span[int(unit > 0)]:g}. A better one may lie outside: solve again "
                f"with a wider range of {parameter}."
            )
    values = {**{n: float(v) for n, v in space.values(best.unit).items()}, **space.held}
    ordered = {name: values[name] for name in solution.parameters if name in values}
    result = Fit(solution, cells, name, ordered, space.names, unique, tuple(doubts))
    return result, [best, *optima[1:]], loose


def _by_likelihood(objective: LikelihoodObjective) -> Fit:
    solution, cells, space = objective.solution, objective.cells, objective.space
    result, optima, loose = _search(solution, cells, objective, "likelihood")
    unit = optima[0].unit
    doubts = outlier_warnings(objective.accurate, objective.accurate.scores(unit)[0])
    model: Model = objective.local
    if objective.exact is None:
        doubts += train_doubt(objective)
        source = f"The likelihood is the solution's, good to about {objective.train_noise:.1g}."
    elif objective.affords(SOLVES_PER_PARAMETER * space.size):
        source = "The likelihood and the intervals come from exact solves."
    else:
        model = objective.tilted(unit)
        source = "The likelihood comes from exact solves, and the intervals from the solution."
    intervals, notes = profile_intervals(model, space, [each.unit for each in optima], loose)
    return replace(
        result,
        log_likelihood=-float(optima[0].cost),
        intervals=intervals,
        warnings=(*doubts, *result.warnings),
        notes=(*notes, source, *cells.notes),
    )


def _by_distance(
    solution: Solution, cells: Cells | None, objective: MomentObjective | OdeObjective
) -> Fit:
    name = "ode" if isinstance(objective, OdeObjective) else "moments"
    result, (best, *_), _ = _search(solution, cells, objective, name)
    residuals = objective.residuals(best.unit)[0]
    comparison, doubts, notes = [], [], []
    for target, residual in zip(objective.targets, residuals, strict=True):
        miss = residual / math.sqrt(target.weight)
        comparison.append((str(target), target.value, target.value + miss * abs(target.value)))
        if target.order == 1 and abs(miss) > _FAR_MISS:
            doubts.append(
                f"The fit does not reach the data: {target} is {target.value:.6g}, and the best "
                f"in the box gives {comparison[-1][2]:.6g}. Widen the ranges, or check the model."
            )
    if isinstance(objective, OdeObjective):
        states = objective.steady_states(best.unit)
        for condition, counts, stable in states:
            words = (
                f"The steady state{f' at {condition}' * bool(condition)}, {show_values(counts)},"
            )
            if stable:
                notes.append(f"{words} is stable.")
            else:
                doubts.append(f"{words} is unstable: the ODE would not stay at what was fitted.")
        result = replace(result, stable=all(stable for _, _, stable in states))
    return replace(
        result,
        distance=float(residuals @ residuals),
        comparison=tuple(comparison),
        warnings=(*result.warnings, *doubts),
        notes=(*notes, *(cells.notes if cells else ())),
    )
