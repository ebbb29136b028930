"""The prior, as a density on the cube."""

from collections.abc import Collection, Mapping
from dataclasses import dataclass, replace
from functools import cached_property
from typing import Any

import numpy as np

from sbml_tpa.arrays import Floats
from sbml_tpa.axes.ranges import LogRange, Range
from sbml_tpa.errors import TpaError
from sbml_tpa.inference.fit.descent import Local
from sbml_tpa.inference.free_parameters import FreeParameters, with_slopes
from sbml_tpa.network.names import listed, suggestion
from sbml_tpa.results.box import as_dict

# A density may be zero or infinite at the end of its support, so it is read this far inside.
_INSIDE = 1 - 1e-9
_LEAST_LOG_DENSITY = -1e12


@dataclass(frozen=True, eq=False)
class Prior:
    """Independent parameters: uniform on their `ranges`, but for those with one of the `laws`.

    `masses` has the share of each law that lies in the box, to which it is cut. The cube of
    `space` is logarithmic wherever it can be, since a ridge along which only a product of powers
    is known is then straight.
    """

    space: FreeParameters
    ranges: Mapping[str, Range]
    laws: Mapping[str, Any]
    masses: Mapping[str, float]

    def log_density(self, units: Floats) -> Floats:
        parts = (self._along(name, units[:, axis]) for axis, name in enumerate(self.space.names))
        return sum(parts, np.zeros(len(units)))

    def penalty(self, units: Floats, _: Any) -> Local:
        """Minus its logarithm, as a `descent.Model`."""
        pairs = [
            with_slopes(lambda points: self.log_density(points)[:, None], unit) for unit in units
        ]
        values, slopes = (np.array(part)[..., 0] for part in zip(*pairs, strict=True))
        return Local(-values, -slopes, np.tile(np.diag(self._precisions), (len(units), 1, 1)))

    @cached_property
    def _precisions(self) -> Floats:
        grid, step = np.linspace(-1, 1, 20001, retstep=True)
        variances = []
        for name in self.space.names:
            heights = self._along(name, grid[1:-1])
            weights = np.exp(heights - heights.max())
            variances.append(np.cov(grid[1:-1], aweights=weights, ddof=0) + step**2)
        return 1 / np.array(variances)

    def _along(self, name: str, units: Floats) -> Floats:
        span = self.space.ranges[name]
        values = span.from_unit(units * _INSIDE)
        if name not in self.laws:
            return np.log(self.ranges[name].unit_slope(values) / span.unit_slope(values) / 2)
        heights = np.fmax(self.laws[name].logpdf(values), _LEAST_LOG_DENSITY)
        return heights - np.log(span.unit_slope(values) * self.masses[name])


def read_prior(space: FreeParameters, prior: Any, conditions: Collection[str]) -> Prior:
    """Check `{parameter: distribution}`, and narrow the space to where each is positive."""
    given, ranges, masses = space.aliases.by_id(as_dict(prior)), dict(space.ranges), {}
    known = {*space.names, *map(space.parameter, space.names)}
    for name in given:
        if name in (*space.held, *conditions):
            raise TpaError(
                f"{name} has a prior, but at= or the data give its value. Leave one out."
            )
        if name not in known:
            raise TpaError(
                f"{name!r} is not a varied parameter.{suggestion(name, known)} The free ones are "
                f"{listed(space.names)}."
            )
    # That of a parameter holds for each group that has none of its own.
    laws = {n: given[key] for n in ranges for key in (space.parameter(n), n) if key in given}
    for name, law in laws.items():
        span = ranges[name]
        try:
            first, last = map(float, law.support())
            low, high = max(span.low, first), min(span.high, last)
            law.logpdf(low)
            masses[name] = float(law.cdf(high) - law.cdf(low))
        except (AttributeError, TypeError, ValueError):
            raise TpaError(
                f"The prior of {name} must be a continuous scipy.stats distribution with its "
                f"arguments given, such as lognorm(0.5, scale=2), not {law!r:.60}."
            ) from None
        if not (low < high and masses[name] > 1e-12):
            raise TpaError(
                f"The prior of {name} has no probability in its range, {span.low:g} to "
                f"{span.high:g}. Check its arguments, or solve with another range."
            )
        ranges[name] = replace(span, low=low, high=high)
    scaled = {name: LogRange(*span) if span.low > 0 else span for name, span in ranges.items()}
    return Prior(replace(space, ranges=scaled), ranges, laws, masses)
