"""The interval over which a parameter is varied."""

import math
from collections.abc import Iterable, Iterator
from dataclasses import dataclass
from typing import Any, ClassVar

import numpy as np
from numpy.typing import ArrayLike

from sbml_tpa.arrays import Floats
from sbml_tpa.display import html_table
from sbml_tpa.errors import TpaError


@dataclass(frozen=True, eq=False)
class Range:
    """The values from `low` to `high`. It unpacks, indexes and compares as that pair."""

    low: float
    high: float
    log: ClassVar[bool] = False

    def __iter__(self) -> Iterator[float]:
        return iter((self.low, self.high))

    def __len__(self) -> int:
        return 2

    def __getitem__(self, index: int) -> float:
        return (self.low, self.high)[index]

    def __eq__(self, other: object) -> bool:
        if isinstance(other, Range):
            return type(self) is type(other) and tuple(self) == tuple(other)
        return isinstance(other, tuple) and tuple(self) == other

    def __hash__(self) -> int:
        return hash(tuple(self))

    @property
    def text(self) -> str:
        return f"{self.low:g} to {self.high:g}"

    def to_unit(self, values: ArrayLike) -> Floats:
        """Map the range onto [-1, 1], linearly in the value or in its logarithm."""
        low, high, values = (self._scale(v) for v in (self.low, self.high, values))
        return (2 * values - low - high) / (high - low)

    def from_unit(self, unit: ArrayLike) -> Floats:
        """The inverse of `to_unit`; -1 and 1 give the ends exactly."""
        unit = np.asarray(unit, dtype=float)
        low, high = self._scale(self.low), self._scale(self.high)
        scaled = (low * (1 - unit) + high * (1 + unit)) / 2
        inside = np.exp(scaled) if self.log else scaled
        return np.where(unit == -1, self.low, np.where(unit == 1, self.high, inside))

    def unit_slope(self, values: ArrayLike) -> Floats:
        """The derivative of `to_unit`."""
        slope = 2 / (self._scale(self.high) - self._scale(self.low))
        return slope / np.asarray(values) if self.log else np.full(np.shape(values), slope)

    def _scale(self, values: ArrayLike) -> Floats:
        return np.log(values) if self.log else np.asarray(values)


@dataclass(frozen=True, eq=False)
class LogRange(Range):
    """A range that spans decades: it is resolved, drawn and sampled in the logarithm."""

    log: ClassVar[bool] = True


@dataclass(frozen=True, eq=False, init=False, repr=False)
class Values(Range):
    """Listed values, for what changes in steps: `Values([1, 2, 4])`. It iterates over them, rising.

    On [-1, 1] each has a cell of the same width, so they are equally likely wherever a range is
    sampled evenly.
    """

    values: tuple[float, ...]

    def __init__(self, values: Iterable[float]) -> None:
        try:
            if isinstance(values, str | bytes | Range) and not isinstance(values, Values):
                raise TypeError
            listed = sorted(map(float, values))
        except (TypeError, ValueError, OverflowError):
            listed = []
        if not listed or not all(map(math.isfinite, listed)):
            raise TpaError(
                f"Values takes a list of finite numbers, such as [1, 2], not {values!r:.60}."
            )
        for one, other in zip(listed, listed[1:], strict=False):
            if math.isclose(one, other):
                raise TpaError(f"{one:g} is twice among the Values. List each once.")
        for key, value in (("values", tuple(listed)), ("low", listed[0]), ("high", listed[-1])):
            object.__setattr__(self, key, value)

    def __iter__(self) -> Iterator[float]:
        return iter(self.values)

    def __len__(self) -> int:
        return len(self.values)

    def __getitem__(self, index: int) -> float:
        return self.values[index]

    def __repr__(self) -> str:
        return f"Values([{', '.join(f'{value:.15g}' for value in self)}])"

    def _repr_html_(self) -> str:
        return html_table("Values", [(value,) for value in self])

    @property
    def text(self) -> str:
        shown = [f"{value:.10g}" for value in self]
        return ", ".join(shown if len(shown) <= 12 else [*shown[:10], "...", shown[-1]])

    def to_unit(self, values: ArrayLike) -> Floats:
        """The middle of the cell of the nearest listed value."""
        listed = np.array(self.values)
        return (2 * np.searchsorted((listed[1:] + listed[:-1]) / 2, values) + 1) / len(self) - 1

    def from_unit(self, unit: ArrayLike) -> Floats:
        places = ((np.asarray(unit) + 1) / 2 * len(self)).astype(int)
        return np.asarray(np.take(self.values, places, mode="clip"))

    def unit_slope(self, values: ArrayLike) -> Floats:
        raise no_slope("The parameter")


def no_slope(name: str) -> TpaError:
    return TpaError(
        f"{name} takes listed Values, and nothing lies between them, so it cannot be followed or "
        "differentiated. Compare the results at its values, or vary it over a range."
    )


def checked_range(name: str, given: Any) -> Range:
    """The user's `(low, high)` or `LogRange` for parameter `name`, or a TpaError."""
    if isinstance(given, Values):
        raise TpaError(f"{name} needs a range (low, high) here, not Values. Or take each in turn.")
    try:
        if isinstance(given, str | bytes):
            raise TypeError
        low, high = (float(end) for end in given)
    except (TypeError, ValueError):
        raise TpaError(
            f"The range of {name} is {given!r}. Give a pair of numbers (low, high), "
            "LogRange(low, high), or Values([...])."
        ) from None
    if not (math.isfinite(low) and math.isfinite(high)):
        raise TpaError(f"The range of {name}, {low:g} to {high:g}, is not finite. Give numbers.")
    if low == high:
        raise TpaError(
            f"The range of {name} is empty: both ends are {low:g}. Widen it, or set the value "
            f"with load(..., parameters={{{name!r}: {low:g}}})."
        )
    if low > high:
        raise TpaError(f"The range of {name} is reversed. Write it as ({high:g}, {low:g}).")
    if isinstance(given, LogRange):
        if low <= 0:
            raise TpaError(f"The LogRange of {name} starts at {low:g}. It must start above zero.")
        return LogRange(low, high)
    return Range(low, high)
