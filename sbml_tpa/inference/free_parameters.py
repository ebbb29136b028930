"""The parameters that an estimate is free to move, as the cube [-1, 1]^d."""

from collections.abc import Iterable, Mapping
from dataclasses import dataclass
from typing import Any, Self

import numpy as np

from sbml_tpa.arrays import Floats
from sbml_tpa.axes.ranges import Range
from sbml_tpa.deferred import qmc
from sbml_tpa.errors import TpaError
from sbml_tpa.network.names import Names
from sbml_tpa.results.box import single_values
from sbml_tpa.results.solution import Solution

# A rate of exactly zero cuts the states apart and has no logarithm. This share of its range
# stands in for it.
_NEARLY_ZERO = 1e-9
# Within this distance of a face of the cube, a point is on the edge of the box.
EDGE = 1e-4


@dataclass(frozen=True, eq=False)
class FreeParameters:
    """The `ranges` of the free parameters, and the values of those that are `held` still."""

    ranges: Mapping[str, Range]
    held: Mapping[str, float]
    aliases: Names

    @classmethod
    def of(cls, solution: Solution, at: Any, conditions: Iterable[str] = ()) -> Self:
        """The varied parameters that neither `at` nor a column of the data gives."""
        held, given = single_values(solution.box.checked(at)), set(conditions)
        if both := sorted(given & set(held)):
            raise TpaError(
                f"{both[0]} is in at=, but the data give its value for each cell. Leave one out."
            )
        free = {n: span for n, span in solution.parameters.items() if n not in {*held, *given}}
        return cls(free, held, solution.box.aliases)

    @property
    def names(self) -> tuple[str, ...]:
        return tuple(self.ranges)

    @property
    def size(self) -> int:
        return len(self.ranges)

    def values(self, units: Floats) -> dict[str, Floats]:
        """The values (...) of the free parameters at points (..., d) of the cube."""
        return {
            name: span.from_unit(units[..., axis])
            for axis, (name, span) in enumerate(self.ranges.items())
        }

    def point(self, unit: Floats) -> dict[str, float]:
        """The free and the held values at one point, as a solver may be given them."""
        return {**dict(zip(self.names, self.vector(unit).tolist(), strict=True)), **self.held}

    def vector(self, unit: Floats) -> Floats:
        """The free values (d,) at one point, none of them zero."""
        values = np.array(list(self.values(np.clip(unit, -1, 1)).values()))
        least = [0 if s.log else _NEARLY_ZERO * (s.high - s.low) for s in self.ranges.values()]
        signs = [1 if span.high > 0 else -1 for span in self.ranges.values()]
        return np.where(np.abs(values) < least, np.multiply(least, signs), values)

    def unit(self, values: Mapping[str, float]) -> Floats:
        """The point of the cube that is nearest these values."""
        spans = self.ranges.items()
        return np.array([span.to_unit(np.clip(values[name], *span)) for name, span in spans])

    def log_slopes(self, unit: Floats) -> Floats:
        """d log k / du of each free parameter."""
        pairs = zip(self.ranges.values(), self.vector(unit), strict=True)
        return np.array([1 / (value * span.unit_slope(value)) for span, value in pairs])

    def scatter(self, exponent: int) -> Floats:
        """2^exponent points (n, d) that fill the cube evenly, the same ones every time."""
        return 2 * qmc.Sobol(self.size, seed=0).random_base2(exponent) - 1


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
