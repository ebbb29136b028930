"""Estimate parameters from counted cells or their moments."""

import math
from dataclasses import replace
from typing import Any

import numpy as np

from sbml_tpa.arrays import Floats
from sbml_tpa.display import show_values
from sbml_tpa.errors import DataError, TpaError, warn
from sbml_tpa.inference.experiment import Experiment, read_experiment
from sbml_tpa.inference.fit.by_moments import MomentObjective
from sbml_tpa.inference.fit.by_points import PointObjective
from sbml_tpa.inference.fit.by_train import TrainObjective
from sbml_tpa.inference.fit.goodness import misfit_warnings
from sbml_tpa.inference.fit.maximum import Maximum, likelihood_objective
from sbml_tpa.inference.fit.ode import OdeObjective
from sbml_tpa.inference.fit.profile import SOLVES_PER_PARAMETER
from sbml_tpa.inference.fit.result import Fit
from sbml_tpa.inference.fit.search import Objective, Optimum, checked_optima, rivals, settle
from sbml_tpa.inference.flat_directions import flat_moves, verdict
from sbml_tpa.inference.free_parameters import EDGE
from sbml_tpa.inference.moments import Moments, moment_targets
from sbml_tpa.inference.outliers import outlier_warnings
from sbml_tpa.solvers.workers import one_blas_thread

OBJECTIVES = ("likelihood", "moments", "ode")
# A best fit that misses a mean by more than this share has not reached the data.
_FAR_MISS = 0.2
# Intervals that take fewer operations than this, a second or two, are shown unasked.
_QUICK_FLOPS = 1e10


def fit(
    solution: Any,
    data: Any,
    *,
    vary: Any = None,
    objective: str = "likelihood",
    at: Any = None,
    capture: Any = None,
    start: Any = None,
    observe: Any = None,
    by: str | None = None,
    separate: Any = None,
    order: int | None = None,
    weights: Any = None,
    central: bool = False,
) -> Fit:
    """The parameter values that explain the data best.

    solution: a `Solution`, or a model, which is then solved only where the search goes.
    data: a path, a DataFrame or `{species: counts}`. A column named after a parameter gives each
        cell's condition, and one called `time` makes them snapshots of a time course from 0.
    vary: with a model, the free parameters and their ranges, as in `solve`.
    objective: "likelihood", "moments" (the least `moment_distance`, which `order`, `weights` and
        `central` go to) or "ode" (the steady state nearest the means). Both take `Moments` too.
    at: values to hold still.
    capture: the chance that a molecule is counted: one number, an array with one for each cell, or
        a column's name; or a mapping of species to those.
    start: of a time course, as in `solve`.
    observe: `{column: Normal(...)}` or `LogNormal`, for measured values that are no counts.
    by, separate: the column that labels groups of cells, and the parameters that differ by group.
    """
    _check_options(objective, data, capture, order, weights, central)
    experiment = read_experiment(
        solution,
        data,
        vary=vary,
        at=at,
        capture=capture,
        start=start,
        observe=observe,
        by=by,
        separate=separate,
    )
    cells = experiment.cells
    if objective == "likelihood":
        with one_blas_thread():
            result = _by_likelihood(likelihood_objective(experiment))
    else:
        if observe or by or (cells and not cells.is_plain):
            raise TpaError(
                f"objective={objective!r} takes only counts at rest, with no groups and one "
                "capture for all cells. Fit by likelihood."
            )
        experiment = experiment.solved()
        solved, order = experiment.subject.solution, 1 if objective == "ode" else order
        assert solved is not None
        solved.require_rest(f"objective={objective!r}")
        targets = moment_targets(
            solved, cells or data, weights=weights, order=order, central=central
        )
        kind = OdeObjective if objective == "ode" else MomentObjective
        result = _by_distance(experiment, kind(solved, targets, experiment.space))
    for doubt in result.warnings:
        warn(doubt)
    # Those of the data were issued as they were read.
    return replace(result, warnings=(*result.warnings, *(cells.doubts if cells else ())))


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
    experiment: Experiment, objective: Objective, name: str
) -> tuple[Fit, list[Optimum], Floats]:
    """The fit without its statistics; the optima, that one first; the flat directions."""
    space, defaults = objective.space, experiment.defaults
    optima = checked_optima(objective, defaults)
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
            f"The fit is not unique: {show_values(space.estimates(other.unit))} fits as well."
            for other in rivals(objective, optima)
        ]
    unique = not doubts
    for (parameter, span), unit in zip(space.ranges.items(), best.unit, strict=True):
        if abs(unit) > 1 - EDGE:
            doubts.append(
                f"The best fit has {parameter} on the {'upper' if unit > 0 else 'lower'} edge of "
                f"its range, {span[int(unit > 0)]:g}. A better one may lie outside: give a wider "
                f"range of {space.parameter(parameter)} in vary=."
            )
    values = {**space.estimates(best.unit), **space.held}
    ordered = {name: values[name] for name in experiment.subject.ranges if name in values}
    ordered = values if space.separate else ordered | values
    return Fit(experiment, name, ordered, unique, tuple(doubts)), [best, *optima[1:]], flat


def _by_likelihood(objective: PointObjective | TrainObjective) -> Fit:
    experiment, cells = objective.experiment, objective.cells
    result, optima, flat = _search(experiment, objective, "likelihood")
    unit = optima[0].unit
    # A solution that is too rough for the cells, or holds too many of their species, cannot tell.
    tells = objective.is_exact or (len(experiment.species) <= 2 and not objective.doubts())
    outcomes = objective.outcomes(unit)
    misfit = misfit_warnings(objective.likelihood, unit) if tells and not outcomes[1].all() else []
    doubts = [*outlier_warnings(cells, *outcomes, bool(misfit)), *objective.doubts(), *misfit]
    maximum = Maximum(experiment, np.array([each.unit for each in optima]), flat)
    maximum.objective = objective
    if isinstance(objective, TrainObjective):
        maximum.intervals  # noqa: B018 (they may need the train, which a pickled fit lacks)
    solves = SOLVES_PER_PARAMETER * objective.space.size * (1 + objective.space.size / 3)
    return replace(
        result,
        log_likelihood=-float(optima[0].cost),
        maximum=maximum,
        quick=objective.flops * solves < _QUICK_FLOPS,
        warnings=(*doubts, *result.warnings),
        remarks=(objective.source(), *cells.notes),
    )


def _by_distance(experiment: Experiment, objective: MomentObjective | OdeObjective) -> Fit:
    name, cells = "ode" if isinstance(objective, OdeObjective) else "moments", experiment.cells
    result, (best, *_), _ = _search(experiment, objective, name)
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
        remarks=(*notes, *(cells.notes if cells else ())),
    )
