"""A function over a parameter box as a labelled table or a picture."""

from __future__ import annotations

import math
from collections.abc import Callable, Container, Mapping, Sequence
from dataclasses import replace
from typing import Any

import numpy as np

from sbml_tpa.arrays import Floats
from sbml_tpa.deferred import xr
from sbml_tpa.display import show_values
from sbml_tpa.errors import TpaError
from sbml_tpa.plots import surfaces
from sbml_tpa.plots.style import names_and_axes
from sbml_tpa.results.box import Box, as_whole
from sbml_tpa.results.tables import MAX_CELLS, named_array


def to_xarray(function: Callable[..., Any], box: Box, label: str, n: int) -> xr.DataArray:
    grids, values = _tabulate(function, box, n)
    return xr.DataArray(values, coords=grids, dims=tuple(grids), name=label)


def to_namedarray(function: Callable[..., Any], box: Box, label: str, n: int | None) -> Any:
    if n is None:
        n = min(64, max(2, int(1_000_000 ** (1 / max(1, len(box.axes))))))
    grids, values = _tabulate(function, box, n)
    columns = [*np.meshgrid(*grids.values(), indexing="ij"), values]
    return named_array([*grids, label], [np.ravel(column) for column in columns])


def plot(
    fixed: Callable[[Mapping[str, float]], Callable[..., Any]],
    box: Box,
    label: str,
    arguments: Sequence[Any],
    ax: Any,
    at: Any,
) -> Any:
    """`fixed` holds some parameters still, and returns the function of the others."""
    named, ax = names_and_axes(arguments, ax)
    given = box.by_id(at)
    point = box.typical(given)
    shown = chosen_parameters(box, named, given)
    held = {name: value for name, value in point.items() if name not in shown}
    rest, title = fixed(held), show_values(box.aliases.titled(held)) or None
    if not shown:
        return surfaces.draw_value(ax, rest(), label, title)
    scales = [scale_of(box, name) for name in shown]
    grids = {scale.name: scale.values for scale in scales}
    titles = named or box.aliases.titles(shown)
    scales = [replace(scale, name=title) for scale, title in zip(scales, titles, strict=True)]
    here = {name: point[name] for name in shown}
    if len(shown) == 1:
        return surfaces.draw_curve(ax, scales[0], rest(grids), label, title)
    if len(shown) == 2:
        values = rest(dict(zip(shown, np.ix_(*grids.values()), strict=True)))
        draw = surfaces.draw_family if any(s.is_listed for s in scales) else surfaces.draw_map
        return draw(ax, scales, values, label, title)
    curves = [rest({**here, name: grids[name]}) for name in shown]
    return surfaces.draw_profiles(ax, scales, curves, list(here.values()), label, title)


def chosen_parameters(box: Box, named: Sequence[str], held: Container[str]) -> list[str]:
    """The parameters that the user named, or else all that are not held."""
    shown = [box.axis(name).name for name in named] or [n for n in box.names if n not in held]
    if len(set(shown)) < len(shown):
        raise TpaError(f"A parameter is named twice in {', '.join(shown)}. Name each once.")
    return shown


def scale_of(box: Box, name: str, n: int = 161) -> surfaces.Scale:
    """Evenly spaced values of a parameter, in the logarithm for a LogRange; or all its Values."""
    axis = box.axis(name)
    if axis in box.listed:
        return surfaces.Scale(name, axis.nodes, is_listed=True)
    return surfaces.Scale(name, axis.from_unit(np.linspace(-1, 1, n)), axis.range.log)


def _tabulate(function: Callable[..., Any], box: Box, n: int) -> tuple[dict[str, Floats], Floats]:
    n, names = as_whole(n, "n", least=2), box.names
    if (
        n ** len(box.without(a.name for a in box.listed).axes)
        * math.prod(a.size for a in box.listed)
        > MAX_CELLS
    ):
        raise TpaError(
            f"A grid of n={n} points on each of {len(names)} parameters is too large to hold. "
            "Lower n, or hold some parameters still with `at`."
        )
    grids = {name: scale_of(box, name, n).values for name in names}
    return grids, np.asarray(function(dict(zip(names, np.ix_(*grids.values()), strict=True))))
