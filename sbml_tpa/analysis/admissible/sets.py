"""The parameter sets at which a statistic agrees with a measurement."""

from __future__ import annotations

import math
from collections.abc import Mapping
from dataclasses import dataclass
from typing import Any

import numpy as np

from sbml_tpa.analysis.admissible.search import search
from sbml_tpa.arrays import Floats
from sbml_tpa.deferred import pd
from sbml_tpa.display import Display, Tabulated, show, show_values
from sbml_tpa.errors import TpaError
from sbml_tpa.plots import clouds
from sbml_tpa.plots.style import names_and_axes
from sbml_tpa.results.box import as_number, single_values
from sbml_tpa.results.surfaces.surface import Surface, checked_surface
from sbml_tpa.results.surfaces.views import chosen_parameters, scale_of

_HEADER = ("parameter", "lowest", "highest", "closest")


@dataclass(frozen=True, eq=False, repr=False)
class Admissible(Tabulated):
    """Parameter sets with |statistic − target| ≤ tolerance.

    `points` has a row for each set and a column for each parameter, the `held` ones too.
    `closest` is the set that came nearest to the target, even where none is admissible.
    `share` is the part of the box that is admissible; it reads 0 below about 1e-4.
    """

    surface: Surface
    target: float
    tolerance: float
    held: Mapping[str, float]
    points: pd.DataFrame
    closest: Mapping[str, float]
    share: float

    @property
    def values(self) -> Floats:
        """The statistic at each of the `points`."""
        return np.broadcast_to(self.surface(self.points), len(self.points))

    def __len__(self) -> int:
        return len(self.points)

    def plot(self, *parameters: Any, ax: Any = None, kind: str | None = None) -> Any:
        """A "cloud" of the points in up to three parameters, or "spokes" for any number.

        Without names it shows the free parameters: as a cloud if they are at most three.
        """
        named, ax = names_and_axes(parameters, ax)
        box = self.surface.box
        shown = chosen_parameters(box, named, self.held) or list(box.names)
        if kind not in (None, "cloud", "spokes"):
            raise TpaError(f"kind must be 'cloud' or 'spokes', not {kind!r}.")
        if not shown or (kind == "cloud" and len(shown) > 3):
            raise TpaError("A cloud shows one to three varied parameters. Name those.")
        scales = [scale_of(box, name) for name in shown]
        marks = [box.defaults[name] for name in shown]
        title = "\n".join(
            filter(None, [self._condition(), show_values(self.held), self.surface.caveat])
        )
        points = self.points[shown].to_numpy()
        if kind == "spokes" or len(shown) > 3:
            return clouds.draw_spokes(ax, scales, points, marks, title)
        return clouds.draw_cloud(ax, scales, points, self.values, marks, self.surface.label, title)

    def _condition(self) -> str:
        return f"{show(self.surface.label)} = {show(self.target)} ± {show(self.tolerance)}"

    def _display(self) -> Display:
        count = f"{len(self):,} admissible parameter sets" if len(self) else "No parameter set"
        rows = [
            (name, *((column.min(), column.max()) if len(self) else ("", "")), self.closest[name])
            for name, column in self.points.items()
        ]
        return f"{count} with {self._condition()}", rows, _HEADER, self._notes()

    def _notes(self) -> list[str]:
        notes = [f"Held still: {show_values(self.held)}."] if self.held else []
        notes += [f"The solution {self.surface.caveat}."] * bool(self.surface.caveat)
        if not len(self):
            nearest = show(self.surface(self.closest))
            return [*notes, f"The nearest value is {nearest}. Widen the ranges or the tolerance."]
        size = f"{100 * self.share:.3g}%" if self.share else "under 0.01%"
        return [*notes, f"They stand for {size} of the box."]


def admissible(surface: Surface, target: float, tolerance: float, *, at: Any = None) -> Admissible:
    """Parameter sets with |surface − target| ≤ tolerance, spread over all that there are.

    `at` holds parameters still. For the paper's moment distance J < ε, the target is 0.
    """
    box = checked_surface(surface, "admissible").box
    target, tolerance = as_number(target, "The target"), as_number(tolerance, "The tolerance")
    if not math.isfinite(target) or not 0 < tolerance < math.inf:
        raise TpaError(
            f"The target is {target:g} and the tolerance {tolerance:g}. "
            "Give a finite target, and a finite tolerance above zero."
        )
    held = single_values(box.checked(at))
    free = surface.fixed(held)

    def values_at(units: Floats) -> dict[str, Floats]:
        return {
            axis.name: axis.from_unit(u) for axis, u in zip(free.box.axes, units.T, strict=True)
        }

    def residual(units: Floats) -> Floats:
        misses = np.broadcast_to(free(values_at(units)), len(units)) - target
        return np.where(np.isnan(misses), np.inf, misses)

    found = search(residual, len(free.box.axes), tolerance)
    columns = {**held, **values_at(found.points)}
    points = pd.DataFrame(columns, index=range(len(found.points)), columns=list(box.names))
    if free.box.listed:
        points = points.drop_duplicates(ignore_index=True)
    closest = box.point({**held, **values_at(found.closest)})
    return Admissible(surface, target, tolerance, held, points, closest, found.share)
