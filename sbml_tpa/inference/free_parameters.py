"""The parameters that an estimate is free to move, as the cube [-1, 1]^d."""

from collections.abc import Hashable, Mapping
from dataclasses import dataclass, field
from functools import cached_property
from typing import Any

import numpy as np

from sbml_tpa.arrays import Flags, Floats
from sbml_tpa.axes.ranges import Range
from sbml_tpa.deferred import qmc
from sbml_tpa.network.names import Names

# A rate of exactly zero cuts the states apart and has no logarithm. This share of its range
# stands in for it.
_NEARLY_ZERO = 1e-9
# Within this distance of a face of the cube, a point is on the edge of the box.
EDGE = 1e-4


@dataclass(frozen=True, eq=False)
class FreeParameters:
    """The `ranges` of the free parameters, and the values of those that are `held` still.

    One that differs between groups has an axis for each, such as "kon[wild]". `separate` has the
    parameter and the group's label of each such axis.
    """

    ranges: Mapping[str, Range]
    held: Mapping[str, float]
    aliases: Names
    separate: Mapping[str, tuple[str, Hashable]] = field(default_factory=dict)

    @property
    def names(self) -> tuple[str, ...]:
        return tuple(self.ranges)

    @property
    def size(self) -> int:
        return len(self.ranges)

    def parameter(self, name: str) -> str:
        """The id that an axis sets."""
        return self.separate[name][0] if name in self.separate else name

    def axes_of(self, label: Hashable) -> dict[str, int]:
        """The axis of each free parameter, for the group with this label."""
        return {
            self.parameter(name): axis
            for axis, name in enumerate(self.ranges)
            if name not in self.separate or self.separate[name][1] == label
        }

    def values(self, units: Floats) -> dict[str, Floats]:
        """The values (...) of the free parameters at points (..., d) of the cube."""
        return {
            name: span.from_unit(units[..., axis])
            for axis, (name, span) in enumerate(self.ranges.items())
        }

    def estimates(self, unit: Floats) -> dict[str, float]:
        return {name: float(value) for name, value in self.values(unit).items()}

    def point(self, unit: Floats, label: Hashable = None) -> dict[str, float]:
        """The free and the held values at one point, as a solver may be given them."""
        values = self.vector(unit).tolist()
        return {**{name: values[axis] for name, axis in self.axes_of(label).items()}, **self.held}

    def vector(self, units: Floats) -> Floats:
        """The free values (..., d) at points (..., d), none of them zero."""
        logs, middles, halves, least = self._scales
        values = middles + halves * np.clip(units, -1, 1)
        np.exp(values, out=values, where=logs)
        return np.where(np.abs(values) < np.abs(least), least, values)

    def unit(self, values: Mapping[str, float]) -> Floats:
        """The point of the cube that is nearest these values."""
        return np.array(
            [
                span.to_unit(
                    np.clip(values[name if name in values else self.parameter(name)], *span)
                )
                for name, span in self.ranges.items()
            ]
        )

    def log_slopes(self, units: Floats) -> Floats:
        """d log k / du of each free parameter, (..., d)."""
        logs, _, halves, _ = self._scales
        return halves / np.where(logs, 1, self.vector(units))

    def scatter(self, exponent: int) -> Floats:
        """2^exponent points (n, d) that fill the cube evenly, the same ones every time.

        All groups have the same values there, as one point could hardly suit each by chance.
        """
        ids = [self.parameter(name) for name in self.ranges]
        distinct = list(dict.fromkeys(ids))
        units = 2 * qmc.Sobol(len(distinct), seed=0).random_base2(exponent) - 1
        return units[:, [distinct.index(each) for each in ids]]

    @cached_property
    def _scales(self) -> tuple[Flags, Floats, Floats, Floats]:
        """Which ranges are logarithmic, their middles and half widths, and what stands for zero."""
        spans = self.ranges.values()
        low, high = np.reshape([np.log(tuple(s)) if s.log else tuple(s) for s in spans], (-1, 2)).T
        logs = np.array([span.log for span in spans], dtype=bool)
        least = np.where(logs, 0, _NEARLY_ZERO * (high - low)) * np.where(high > 0, 1, -1)
        return logs, (low + high) / 2, (high - low) / 2, least


def with_slopes(function: Any, unit: Floats) -> tuple[Floats, Floats]:
    """A smooth function from points (n, d) to (n, m): its value (m,) and derivatives (d, m).

    The functions of a train are polynomials, which one batch of central differences
    differentiates to eight digits.
    """
    steps = 1e-6 * np.eye(len(unit))
    ahead, behind = np.minimum(unit + steps, 1), np.maximum(unit - steps, -1)
    value, *rest = function(np.vstack([unit[None], ahead, behind]))
    pairs = np.reshape(rest, (2, len(unit), len(value)))
    return value, (pairs[0] - pairs[1]) / np.diag(ahead - behind)[:, None]
