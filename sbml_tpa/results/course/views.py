"""A time course at one parameter point, as a picture."""

from __future__ import annotations

from collections.abc import Sequence
from typing import Any

import numpy as np

from sbml_tpa.arrays import Floats
from sbml_tpa.axes.time import TIME_AXIS
from sbml_tpa.dynamics.course.noise import NoiseOverTime
from sbml_tpa.errors import ModelError, TpaError, warn
from sbml_tpa.plots import courses
from sbml_tpa.results.layouts.layout import Layout
from sbml_tpa.results.species import Observable, quantities, quantity, species_of

# The even times of a picture, the cells of a heat map, and the counts among which a quantile is.
TIMES, CELLS, COUNTS = 301, 200, 256
# A heat map leaves out this much probability on each side, at every time.
UNSEEN = 2e-3


def noise_over_time(layout: Any) -> NoiseOverTime:
    """The ODE and the linear noise from the same start as a layout over time."""
    return layout.source if hasattr(layout, "source") else layout.resolver.noise()


def plot(layout: Layout, named: Sequence[str], ax: Any, title: str | None) -> Any:
    """Time is the one axis of the `layout`. Naming it beside a species asks for a heat map."""
    system, axis = layout.system, layout.box.axis(TIME_AXIS)
    is_map = TIME_AXIS in named and TIME_AXIS not in system.network.species
    labels = [name for name in named if not (is_map and name == TIME_AXIS)]
    species = quantities(system, labels or system.network.names.titles(species_of(system)))
    times = _times(layout)
    ode = _ode(layout, times)
    bands = [_band(layout, each, times, ode) for each in species]
    if not is_map:
        return courses.draw_bands(ax, times, axis.range.log, bands, title)
    if len(species) != 1:
        raise TpaError(
            f'A heat map shows one species. Name it, as in plot("{species[0].id}", "time").'
        )
    (each,), (band,) = species, bands
    step, ends = layout.support(each).step, _quantiles(layout, each, times, (UNSEEN, 1 - UNSEEN))
    width = step * -(-(np.ptp(ends) // step + 1) // CELLS)
    lasts = np.arange(ends.min() - step, ends.max() + width, width)
    p = np.diff(_at_most(layout, each, lasts[None], times)).clip(0) * step / width
    edges = (lasts + step / 2) / each.constant_scale(layout.held)
    return courses.draw_heat(ax, times, axis.range.log, edges, p, band, title)


def _times(layout: Layout) -> Floats:
    """Even ones, both sides of each jump, and the peaks of the inputs."""
    axis = layout.box.axis(TIME_AXIS)
    pieces = noise_over_time(layout).clock.pieces(layout.held, *axis.range)
    marks = np.concatenate([[piece.start, *piece.stops] for piece in pieces])
    # What follows a short pulse may be short too.
    after = marks[:, None] + (axis.range.high - axis.range.low) / TIMES * np.logspace(-3, -0.3, 5)
    times = [axis.from_unit(np.linspace(-1, 1, TIMES)), marks, np.nextafter(marks, -np.inf)]
    return np.unique(np.concatenate([*times, after[:TIMES].ravel()]).clip(*axis.range))


def _ode(layout: Layout, times: Floats) -> dict[str, Floats] | None:
    try:
        counts = noise_over_time(layout).mean_field(layout.held, times)
    except ModelError as error:
        warn(f"The ODE is left out of the picture. {error}")
        return None
    return dict(zip(layout.system.species, counts.T, strict=True))


def _band(layout: Layout, each: Observable, times: Floats, ode: Any) -> courses.Band:
    scale = each.constant_scale(layout.held)
    return courses.Band(
        f"{each.label} ({each.unit})",
        layout.moment({each.label: 1}, False)({TIME_AXIS: times}),
        _quantiles(layout, each, times, courses.LEVELS) / scale,
        None if ode is None else (each.counts(ode) + 0 * times) / scale,
    )


def _quantiles(layout: Layout, each: Observable, times: Floats, levels: Sequence[float]) -> Floats:
    """(times, levels) in counts. By Cantelli's inequality they lie within so many deviations."""
    support, values = layout.support(each), {TIME_AXIS: times}
    mean, variance = (layout.moment({each.id: n}, n == 2)(values)[:, None] for n in (1, 2))
    reach = np.sqrt(variance / min(levels[0], 1 - levels[-1])) + support.step
    steps = (mean + reach * np.linspace(-1, 1, COUNTS) - support.start) / support.step
    counts = (support.start + support.step * np.round(steps)).clip(0)
    below = _at_most(layout, each, counts, times)
    places = [(below < level).sum(axis=1).clip(max=COUNTS - 1) for level in levels]
    return np.take_along_axis(counts, np.transpose(places), 1)


def _at_most(layout: Layout, each: Observable, counts: Floats, times: Floats) -> Floats:
    """Of any species, from the single one that determines it."""
    name, values = layout.single_for([each.id]), {TIME_AXIS: times}
    if name is None or not each.weights:
        return (counts >= each.total) + 0.0 * times[:, None]
    if name == each.id:
        return layout.at_most(name, counts, values)
    weight = each.weights[quantity(layout.system, name).id]
    own = (counts - each.total) / weight
    return (
        layout.at_most(name, own, values)
        if weight > 0
        else 1 - layout.at_most(name, np.ceil(own) - 1, values)
    )
