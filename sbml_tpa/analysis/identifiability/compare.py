"""Which parameters the steady state, the mean and the first three moments each determine."""

from collections.abc import Iterable, Mapping, Sequence
from dataclasses import replace
from functools import partial
from typing import Any

import numpy as np

from sbml_tpa.analysis.identifiability.course import over_time
from sbml_tpa.analysis.identifiability.jacobian import moment_jacobian
from sbml_tpa.analysis.identifiability.ode import OdeDistance, anchors, state_slopes
from sbml_tpa.analysis.identifiability.result import Identifiability, View
from sbml_tpa.display import show_values
from sbml_tpa.dynamics.ode import Ode
from sbml_tpa.dynamics.steady_nearest import NearestState
from sbml_tpa.errors import DataError, TpaError
from sbml_tpa.inference.columns import TIME
from sbml_tpa.inference.data import read_data
from sbml_tpa.inference.design import CUTOFF
from sbml_tpa.inference.moments import (
    DEFAULT_ORDER,
    Moments,
    Target,
    by_condition,
    moment_orders,
    moment_targets,
)
from sbml_tpa.inference.snapshots import point_and_times
from sbml_tpa.inference.subject import subject_over_time
from sbml_tpa.network.reduction import System
from sbml_tpa.results.box import Box
from sbml_tpa.results.solution import Solution
from sbml_tpa.results.species import quantities
from sbml_tpa.results.surfaces.surface import Surface

# Of more species than this, the mixed moments are hundreds, and add little to their own.
_MOST_MIXED = 4


def identifiability(
    solution: Solution,
    *,
    parameters: str | Sequence[str] | None = None,
    data: Any = None,
    at: Mapping[str, float] | None = None,
    species: str | Sequence[str] | None = None,
    central: bool = False,
    times: Any = None,
) -> Identifiability:
    """What the ODE's steady state, the mean alone, and three moments say about `parameters`.

    Each has the rank of its Jacobian in log parameters at the point `at`, and the landscape of the
    distance J. Without `data`, J is measured from each one's own prediction at that point, for
    the `species` that would be counted: all, by default. With `data` it is measured from them.
    `central` is as in `moment_distance`; ranks are always those of the raw moments.

    With `times`, cells are counted at each of them, and the ODE's view is of its trajectory. A
    solution at rest then starts from the model's initial counts.
    """
    if not isinstance(solution, Solution):
        raise TpaError(
            f"identifiability takes the result of solve, not a {type(solution).__name__}."
        )
    for name in () if parameters is None else _names(parameters):
        solution.box.smooth_axis(name)
    solution, at = solution.chosen(at)
    notes: list[str] = []
    if times is not None or TIME in solution.parameters:
        if data is not None or central:
            raise TpaError(
                "Over time, identifiability takes neither data nor central. Give times and species."
            )
        point, times = point_and_times(solution, at, times)
        subject, names = (
            subject_over_time(solution, times),
            _chosen(solution.box, parameters, {TIME: 0.0}),
        )
        _refuse_zeros(point, names)
        orders = _moments(subject.system, species, notes)[1]
        box = replace(solution.box, axes=tuple(map(solution.box.axis, names)))
        return over_time(subject, box, point, orders, times, notes)
    if data is None:
        targets = _predicted(solution, solution.box.point(at), species, central, notes)
    elif species is None:
        measured = data if isinstance(data, Moments) else read_data(solution, data)
        targets = moment_targets(solution, measured, central=central)
    else:
        raise TpaError("Give species or data, not both: the data say which species are counted.")
    means = [target for target in targets if target.order == 1]
    if not means:
        raise DataError("The moments hold no mean, which the ODE is compared with. Add one.")
    doses = means[0].condition
    point = solution.box.point({**solution.box.by_id(at), **doses})
    names = _chosen(solution.box, parameters, doses)
    _refuse_zeros(point, names)

    groups = by_condition(targets)
    targets = [target for group in groups for target in group]
    blocks, accuracy = [], 0.0
    for group in groups:
        here, moments = {**point, **group[0].condition}, [target.orders for target in group]
        block, own = moment_jacobian(solution, here, names, moments)
        blocks.append(block)
        accuracy = max(accuracy, own)
    if accuracy > CUTOFF:
        notes.append(
            "Sensitivity solves cost too much for this model, so the stochastic ranks come from "
            f"the solution itself, and miss what is weaker than {accuracy:.1g} of the strongest."
        )
    jacobian, first = np.vstack(blocks), [target.order == 1 for target in targets]
    centre = {name: point[name] for name in names}
    stochastic = partial(View, at=centre, cutoff=max(CUTOFF, accuracy), noise=accuracy)
    held = {name: value for name, value in point.items() if name not in (*names, *doses)}
    distance = partial(_distance, solution, held)
    highest = max(target.order for target in targets)
    return Identifiability(
        {name: value for name, value in point.items() if name not in doses},
        tuple(dict.fromkeys(name for target in targets for name in target.orders)),
        _deterministic(solution, point, names, means, data is None, notes),
        stochastic("mean only", jacobian[first], partial(distance, means)),
        stochastic(f"moments to order {highest}", jacobian, partial(distance, targets)),
        (*notes, *solution.report.caveats),
        solution.report.caveat,
    )


def _names(given: Any) -> list[Any]:
    return list(given) if isinstance(given, Iterable) and not isinstance(given, str) else [given]


def _chosen(box: Box, parameters: Any, doses: Mapping[str, float]) -> tuple[str, ...]:
    free = box.without(doses).names
    names = free if parameters is None else tuple(box.axis(n).name for n in _names(parameters))
    if not names:
        raise TpaError(
            "There is no parameter to identify. Solve with some in vary=, and name them."
        )
    for name in names:
        if name in doses:
            raise TpaError(f"{name} is a condition of the data, so it is known. Leave it out.")
        if names.count(name) > 1:
            raise TpaError(f"{name} is named twice in parameters. Name each once.")
    return names


def _refuse_zeros(point: Mapping[str, float], names: Sequence[str]) -> None:
    if zeros := [name for name in names if point[name] == 0]:
        raise TpaError(
            f"{zeros[0]} is 0 at this point, where it has no logarithm. Give it another value "
            "with at=, or leave it out of parameters."
        )


def _moments(
    system: System, species: Any, notes: list[str]
) -> tuple[list[str], list[dict[str, int]]]:
    """The ids of the species that are counted, and the orders of their moments."""
    named = quantities(system, system.species if species is None else _names(species))
    # J is in relative differences, so a concentration in a fixed volume says what its count does.
    for each in named:
        each.constant_scale({})
    names = list(dict.fromkeys(each.id for each in named))
    if len(names) <= _MOST_MIXED:
        moments = moment_orders(names, DEFAULT_ORDER)
    else:
        moments = [{name: n} for n in range(1, DEFAULT_ORDER + 1) for name in names]
        notes.append(f"Of more than {_MOST_MIXED} species, mixed moments are left out.")
    return names, moments


def _predicted(
    solution: Solution, point: Mapping[str, float], species: Any, central: bool, notes: list[str]
) -> list[Target]:
    """The solution's own moments at the point, without those that are zero."""
    names, moments = _moments(solution.system, species, notes)
    here = solution.at(point)
    targets = [Target(orders, here.layout.moment(orders, False)(), False, {}) for orders in moments]
    own = {item: target.value for target in targets if len(target.orders) == 1
           for item in target.orders.items()}  # fmt: skip
    # Species that exclude one another have a mixed moment of zero, which is computed as noise.
    least = solution.report.error
    kept = [t for t in targets if t.value > least * np.prod([own[i] for i in t.orders.items()])]
    if not kept:
        raise TpaError(
            "No species that is counted is ever present at this point, so nothing is determined. "
            "Name others, or solve with surviving=True if they die out."
        )
    if not central:
        return kept
    about = [
        Target(t.orders, here.layout.moment(t.orders, True)(), True, {})
        for t in kept
        if t.order > 1
    ]
    spread = {name: here.variance(name) ** 0.5 for name in names}
    scales = [np.prod([spread[name] ** n for name, n in t.orders.items()]) for t in about]
    return [t for t in kept if t.order == 1] + [
        t for t, scale in zip(about, scales, strict=True) if abs(t.value) > least * scale
    ]


def _distance(solution: Solution, held: Mapping[str, float], targets: Sequence[Target]) -> Surface:
    terms = [target.residual(target.surface(solution).fixed(held)) ** 2 for target in targets]
    return Surface.total([term.labelled("") for term in terms]).labelled("distance J")


def _deterministic(
    solution: Solution,
    point: Mapping[str, float],
    names: tuple[str, ...],
    means: Sequence[Target],
    predicted: bool,
    notes: list[str],
) -> View:
    ode, box = Ode(solution.system), solution.box
    box = box.without(name for name in box.names if name not in names)
    blocks, terms = [np.zeros((0, len(names)))], []
    for group in by_condition(means):
        here = {**point, **group[0].condition}
        target = {name: mean.value for mean in group for name in mean.orders}
        nearest = NearestState(ode, target, anchors(box, here, names))
        states, where = nearest.ranked([here])[0], f"At {show_values(here)}"
        if not states or states[0].singular:
            notes.append(f"{where} the ODE has no isolated steady state, and so has rank 0.")
        else:
            blocks.append(state_slopes(nearest, states[0], here, names))
            counts = dict(zip(target, nearest.counts(states[0].counts), strict=True))
            if not states[0].stable:
                notes.append(
                    f"The ODE's steady state nearest the mean, {show_values(counts)}, is unstable."
                )
            if predicted:
                nearest = NearestState(ode, counts, nearest.anchors)
        held = {name: value for name, value in here.items() if name not in names}
        terms.append(Surface.from_term(box, OdeDistance(nearest, box, held)))
    landscape = Surface.total(terms)
    centre = {name: point[name] for name in names}
    return View(
        "ODE", np.vstack(blocks), partial(landscape.labelled, "distance J"), centre, CUTOFF, 0.0
    )
