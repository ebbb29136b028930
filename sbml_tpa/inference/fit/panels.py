"""What the picture of a fit shows: the cells beside the model, for each column and group."""

from collections.abc import Mapping, Sequence
from dataclasses import replace

import numpy as np

from sbml_tpa.arrays import Floats
from sbml_tpa.display import show_values
from sbml_tpa.dynamics.ode import Ode
from sbml_tpa.dynamics.steady_states import steady_states
from sbml_tpa.inference.cells import Cells
from sbml_tpa.inference.data import spread
from sbml_tpa.inference.fit.binning import FittedGroup, fitted_groups
from sbml_tpa.inference.likelihood import Likelihood
from sbml_tpa.inference.observation import MAX_PAIRS, capture_chances
from sbml_tpa.network.reduction import System
from sbml_tpa.network.sums import on_axes
from sbml_tpa.plots.fit import Comparison
from sbml_tpa.plots.style import COLOURS
from sbml_tpa.results.solution import Solution

# A picture leaves out this much of the model's tails, and any cell further out than that again.
_TAIL = 1e-4


def from_solution(
    solution: Solution, cells: Cells | None, values: Mapping[str, float], name: str
) -> list[Comparison]:
    """For counts at rest, in some of the conditions."""
    found = []
    for condition in spread(cells.conditions, len(COLOURS)) if cells else [{}]:
        point = {**values, **condition}
        marginal = solution.at(point).marginal(name)
        counts, p = _bulk(marginal[name].to_numpy(), marginal.to_numpy())
        efficiency = cells.capture.get(name, 1.0) if cells else 1.0
        if efficiency < 1:
            counts, p = _captured(counts, p, efficiency)
        seen, sizes = (
            cells.observed([name], condition) if cells else (np.zeros((1, 0)), np.zeros(0))
        )
        rests = _rests(solution.system, name, point, efficiency)
        found.append(Comparison(show_values(condition), counts, p, seen[0], sizes, rests))
    return found


def from_likelihood(
    likelihood: Likelihood, unit: Floats, system: System, columns: Sequence[str]
) -> list[list[Comparison]]:
    """For each column, in some of the groups."""
    alike: dict[str, list[FittedGroup]] = {}
    for fitted in fitted_groups(likelihood, unit, slopes=False):
        alike.setdefault(fitted.group.title, []).append(fitted)
    shown = spread(list(alike.values()), len(COLOURS))
    return [[_compared(each, system, column) for each in shown] for column in columns]


def _compared(alike: list[FittedGroup], system: System, column: str) -> Comparison:
    measured = [each for each in alike if column in each.group.measured]
    fitted, is_reading = (measured or alike)[0], column in alike[0].likelihood.readings
    seen = np.concatenate([np.zeros(0), *(each.group.measured[column] for each in measured)])
    cells = np.concatenate([np.zeros(0), *(each.group.cells for each in measured)])
    grid = fitted.grid(column)
    edges = grid if is_reading else np.append(grid[0] - 1, grid)
    masses = np.diff(fitted.cumulative(column, edges))
    places, kept = _bulk(np.arange(len(masses)), masses)
    middles = (edges[1:] + edges[:-1] + (not is_reading)) / 2
    heights = kept / np.diff(edges)[places]
    found = Comparison(fitted.group.title, middles[places], heights, seen, cells, (), is_reading)
    efficiency = fitted.likelihood.cells.efficiency(fitted.group, column)
    if is_reading or fitted.group.time is not None or np.ndim(efficiency):
        return found
    point = {name: fitted.values[name] for name in system.varied}
    return replace(found, steady_states=_rests(system, column, point, float(efficiency)))


def _bulk(places: Floats, p: Floats) -> tuple[Floats, Floats]:
    cumulative = np.cumsum(p)
    kept = (cumulative > _TAIL) & (cumulative - p < cumulative[-1] - _TAIL)
    return places[kept], p[kept]


def _rests(
    system: System, name: str, point: Mapping[str, float], efficiency: float
) -> list[tuple[float, bool]]:
    form = on_axes(system, name)
    weights = np.array([form.weights.get(axis, 0) for axis in system.species])
    states = steady_states(Ode(system), point)
    return [(efficiency * (form.total + weights @ state.counts), state.stable) for state in states]


def _captured(counts: Floats, p: Floats, efficiency: float) -> tuple[Floats, Floats]:
    """The distribution of what is counted, on the range that holds it."""
    ends = efficiency * counts[[0, -1]]
    low, high = ends + np.array([-2, 2]) * (1 + np.sqrt(ends))
    seen = np.arange(max(int(low), 0), int(high) + 1)
    parts = np.array_split(seen, 1 + 10 * len(seen) * len(counts) // MAX_PAIRS)
    return seen, np.concatenate([capture_chances(part, counts, efficiency) @ p for part in parts])
