"""Where the stationary distribution changes its shape, beside where the ODE changes its states."""

from collections.abc import Iterable, Mapping, Sequence
from typing import Any, overload

import numpy as np

from sbml_tpa.analysis.bifurcation.deterministic import continue_ode
from sbml_tpa.analysis.bifurcation.ode_curves import continue_in_plane
from sbml_tpa.analysis.bifurcation.ode_diagram import OdeBifurcation
from sbml_tpa.analysis.bifurcation.plane import PlaneBifurcation, map_modes
from sbml_tpa.analysis.bifurcation.result import Bifurcation, ShapeChange, StochasticBifurcation
from sbml_tpa.analysis.bifurcation.shape import Shapes, Slice, find_changes
from sbml_tpa.axes.ranges import Range
from sbml_tpa.display import show
from sbml_tpa.dynamics.ode import Ode
from sbml_tpa.errors import TpaError
from sbml_tpa.results.box import as_number
from sbml_tpa.results.shape.landscape import independent_species
from sbml_tpa.results.shape.topography import MIN_MASS
from sbml_tpa.results.solution import Solution
from sbml_tpa.results.species import Observable, quantities

# The shape is looked at in so many places at least, and at least once for each Chebyshev node.
_FEWEST_VALUES = {1: 129, 2: 33, 3: 25}
# And at so many more between two neighbouring bifurcations of the ODE.
_BETWEEN_POINTS = 7


@overload
def bifurcation(
    solution: Solution,
    parameter: str,
    *,
    species: str | Sequence[str] | None = ...,
    min_mass: float = ...,
    at: Mapping[str, float] | None = ...,
) -> Bifurcation: ...
@overload
def bifurcation(
    solution: Solution,
    parameter: tuple[str, str] | list[str],
    *,
    species: str | Sequence[str] | None = ...,
    min_mass: float = ...,
    at: Mapping[str, float] | None = ...,
) -> PlaneBifurcation: ...
def bifurcation(
    solution: Solution,
    parameter: str | Sequence[str],
    *,
    species: str | Sequence[str] | None = None,
    min_mass: float = MIN_MASS,
    at: Mapping[str, float] | None = None,
) -> Bifurcation | PlaneBifurcation:
    """Where modes and rings come and go across the range of `parameter`, and the ODE's diagram.

    `species` names the marginal: one to three species, of which two can form a ring. By default
    it is that of the two noisiest. A mode counts when its basin holds `min_mass`, and a ring when
    filling its crater takes as much. `at` holds the other varied parameters.

    A pair of parameters gives the number of modes over their plane, and the ODE's curves of folds
    and of Hopf points.
    """
    if not isinstance(solution, Solution):
        raise TpaError(
            f"bifurcation takes the result of solve, not a {type(solution).__name__}. "
            "For a model's ODE alone, use ode_bifurcation."
        )
    solution.require_rest("bifurcation")
    names: list[Any] = list(parameter) if isinstance(parameter, tuple | list) else [parameter]
    ranges: dict[str, Range] = {
        axis.name: axis.range for axis in map(solution.box.smooth_axis, names)
    }
    if len(ranges) != len(names) or len(names) not in (1, 2):
        raise TpaError(f"Name one parameter or two different ones, not {parameter!r:.60}.")
    min_mass = as_number(min_mass, "min_mass")
    if not 0 < min_mass <= 1:
        raise TpaError(f"min_mass is a probability above 0 and at most 1, not {min_mass:g}.")
    solution, at = solution.chosen(at)
    lows = {name: span.low for name, span in ranges.items()}
    corner = solution.box.point(solution.box.by_id(at) | lows)
    held = {name: value for name, value in corner.items() if name not in ranges}
    chosen, notes = _marginal(solution, ranges, held, species)
    notes += _caveats(solution, chosen, min_mass)
    if len(ranges) == 2:
        curves = continue_in_plane(Ode(solution.system), ranges, held)
        return PlaneBifurcation(curves, map_modes(solution, curves, held, chosen, min_mass, notes))
    ((parameter, span),) = ranges.items()
    deterministic = continue_ode(Ode(solution.system), parameter, span, held)

    shapes = Shapes(Slice(solution, parameter, held, chosen), min_mass)
    values = _scanned(shapes.marginal, deterministic)
    modes, craters = zip(*((shapes.modes(v), shapes.crater(v)) for v in values), strict=True)
    points = [
        ShapeChange(kind, *change)
        for kind, count in (("modes", shapes.count_modes), ("ring", shapes.count_rings))
        for change in find_changes(count, span, values)
    ]
    stochastic = StochasticBifurcation(
        shapes.marginal,
        min_mass,
        tuple(sorted(points, key=lambda point: point.value)),
        np.array(values),
        modes,
        np.array(craters),
        (*notes, *_doubts(shapes)),
    )
    return Bifurcation(deterministic, stochastic)


def _marginal(
    solution: Solution, ranges: Mapping[str, Range], held: Mapping[str, float], species: Any
) -> tuple[list[Observable], list[str]]:
    """The species whose marginal is followed, and a note on any choice made for the user."""
    system = solution.system
    if species is None:
        names = _by_noise(solution, ranges, held)[:2]
        if solution.layout.solves_again:
            note = f"{names[0]} is the noisiest species. Two, in species=, take many solves."
            return _independent(quantities(system, names[:1])), [note]
        note = f"{' and '.join(names)} are the noisiest species. Name others with species=."
        return _independent(quantities(system, names)), [note] if len(system.species) > 2 else []
    several = isinstance(species, Iterable) and not isinstance(species, str)
    named = quantities(system, list(species) if several else [species])
    if not 1 <= len(named) <= 3:
        raise TpaError(f"species must name one, two or three species, not {len(named)}.")
    free = _independent(named)
    return free, [
        f"{each.label} is left out, as a conservation law fixes it given the others."
        for each in named
        if each not in free
    ]


def _independent(species: Sequence[Observable]) -> list[Observable]:
    if not (free := independent_species(species)):
        raise TpaError("These species never change, so they have no shape. Name others.")
    return free


def _by_noise(
    solution: Solution, ranges: Mapping[str, Range], held: Mapping[str, float]
) -> list[str]:
    """The axes by falling Fano factor: a second mode or a ring makes it far larger than 1."""
    grid = np.ix_(*(span.from_unit(np.linspace(-1, 1, 9)) for span in ranges.values()))
    point = {**held, **dict(zip(ranges, grid, strict=True))}

    def fano(name: str) -> float:
        return float(np.max(solution.variance(name)(point) / (solution.mean(name)(point) + 1)))

    return sorted(solution.system.species, key=fano, reverse=True)


def _scanned(marginal: Slice, deterministic: OdeBifurcation) -> list[float]:
    span = marginal.range
    nodes = marginal.solution.box.axis(marginal.parameter).size
    even = np.linspace(-1, 1, max(_FEWEST_VALUES[len(marginal.species)], nodes))
    marks = span.to_unit([point.value for point in deterministic.points])
    windows = [
        np.linspace(low, high, _BETWEEN_POINTS)
        for low, high in zip(marks, marks[1:], strict=False)
        if high - low < _BETWEEN_POINTS * (even[1] - even[0])
    ]
    return span.from_unit(np.unique(np.concatenate([even, *windows]))).tolist()


def _caveats(solution: Solution, species: Sequence[Observable], min_mass: float) -> list[str]:
    notes = solution.report.caveats
    if solution.report.error > min_mass:
        notes.append(
            f"The solution's error, {solution.report.error:.2g}, is above min_mass, "
            f"{show(min_mass)}: shallow modes are merged, and a lower tol may move the changes."
        )
    axes = {axis for each in species for axis in each.weights}
    if len(solution.system.species) > 3 and len(axes) > 2:
        notes.append("The solution's error is estimated for marginals of two species, not three.")
    return notes


def _doubts(shapes: Shapes) -> list[str]:
    if not shapes.doubtful:
        return []
    ends = dict.fromkeys(f"{end(shapes.doubtful):.3g}" for end in (min, max))
    return [
        f"At {shapes.marginal.parameter} = {' to '.join(ends)} there may be a further mode, "
        "with a dip within the solution's error."
    ]
