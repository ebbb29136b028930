"""The varied parameters of a result, and the checks on a query's values."""

from __future__ import annotations

from collections.abc import Iterable, Mapping
from dataclasses import dataclass, field, replace
from typing import Any

import numpy as np

from sbml_tpa.arrays import Floats
from sbml_tpa.axes.cube import sample_cube
from sbml_tpa.axes.parameters import ListedBasis, ParameterBasis
from sbml_tpa.axes.ranges import Range, Values, no_slope
from sbml_tpa.axes.time import TIME_AXIS, TimeAxis
from sbml_tpa.errors import TpaError
from sbml_tpa.network.names import NO_NAMES, Names, suggestion
from sbml_tpa.network.reduction import System

# A value this share of the range outside it is an end that has been rounded.
_ROUNDING = 1e-9


@dataclass(frozen=True, eq=False)
class Box:
    """One axis for each varied parameter, the model's value of each, and its SBML names."""

    axes: tuple[ParameterBasis, ...]
    defaults: Mapping[str, float]
    aliases: Names = field(default_factory=lambda: NO_NAMES)

    @classmethod
    def of(cls, system: System, axes: Iterable[ParameterBasis]) -> Box:
        """With these axes in the order of the system's varied parameters."""
        ordered = sorted(axes, key=lambda axis: system.varied.index(axis.name))
        return cls(tuple(ordered), dict(system.values), system.network.names)

    def corners(self) -> dict[str, Floats]:
        """Values (points,) of each parameter, at corners of the box and in its middle."""
        unit = np.vstack([sample_cube(len(self.axes), 0), np.zeros(len(self.axes))])
        return {a.name: a.from_unit(u) for a, u in zip(self.axes, unit.T, strict=True)}

    def landmarks(self) -> list[dict[str, float]]:
        """The `typical` point, and then each of the `corners`."""
        rows = np.transpose([*self.corners().values()]).tolist()
        return [self.typical(), *(dict(zip(self.names, row, strict=True)) for row in rows)]

    @property
    def names(self) -> tuple[str, ...]:
        return tuple(axis.name for axis in self.axes)

    @property
    def ranges(self) -> dict[str, Range]:
        return {axis.name: axis.range for axis in self.axes}

    @property
    def has_time(self) -> bool:
        return any(isinstance(axis, TimeAxis) for axis in self.axes)

    @property
    def listed(self) -> tuple[ListedBasis, ...]:
        """The axes of `Values`."""
        return tuple(axis for axis in self.axes if isinstance(axis, ListedBasis))

    def needs_listed(self, what: str) -> TpaError:
        names = ", ".join(f"{axis.name!r}: {axis.range.low:g}" for axis in self.listed)
        return TpaError(
            f"{what} takes one of the listed Values at a time. Choose it, as in at={{{names}}}, or "
            "solve with that value alone."
        )

    def smooth_axis(self, name: str) -> ParameterBasis:
        """`axis`, of a parameter that has a range."""
        if isinstance(axis := self.axis(name), ListedBasis):
            raise no_slope(name)
        return axis

    def axis(self, name: str) -> ParameterBasis:
        """The axis of a varied parameter, or a TpaError."""
        wanted = self.aliases.id_of(name, self.names)
        for axis in self.axes:
            if axis.name == wanted:
                return axis
        if name == TIME_AXIS:
            raise TpaError("This has no axis of time. For one, solve with time=(first, last).")
        known = self.aliases.titles(self.names)
        varied = f"The varied ones are {', '.join(known)}" if self.axes else "None is varied"
        raise TpaError(
            f"{name!r} is not a varied parameter.{suggestion(name, known)} {varied}. "
            "To vary another, solve again with it in `vary`."
        )

    def by_id(self, mapping: Any) -> dict[str, Any]:
        """`as_dict`, with an id in place of each SBML name."""
        return self.aliases.by_id(as_dict(mapping), self.names)

    def holds(self, name: str, values: Any) -> Any:
        """Whether each value lies in the parameter's range."""
        if isinstance(span := self.axis(name).range, Values):
            return np.isclose(values, span.from_unit(span.to_unit(values)), _ROUNDING, 0)
        low, high = span
        slack = _ROUNDING * (high - low)
        least = low * (1 - _ROUNDING) if self.axis(name).range.log else low - slack
        return (values >= least) & (values <= high + slack)

    def checked(self, mapping: Any) -> dict[str, Floats]:
        """The given values as arrays, each of a varied parameter and inside its range."""
        return {name: self._checked(name, value) for name, value in self.by_id(mapping).items()}

    def complete(self, mapping: Any = None) -> dict[str, Floats]:
        """`checked`, with the model's value for each parameter left out."""
        given = self.checked(mapping)
        for name, span in self.ranges.items():
            if name not in given and not self.holds(name, self.defaults[name]):
                raise TpaError(
                    f"Give a value of {name}: the model's own, {self.defaults[name]:g}, "
                    f"is {_outside(span)}."
                )
        return {name: given.get(name, np.asarray(self.defaults[name])) for name in self.names}

    def point(self, mapping: Any = None) -> dict[str, float]:
        """`complete`, for one number each."""
        return single_values(self.complete(mapping))

    def typical(self, mapping: Any = None) -> dict[str, float]:
        """`point`, with the middle of a range that does not hold the model's value."""
        middles = {
            axis.name: axis.from_unit(0.0)
            for axis in self.axes
            if not self.holds(axis.name, self.defaults[axis.name])
        }
        return self.point({**middles, **self.by_id(mapping)})

    def without(self, names: Iterable[str]) -> Box:
        dropped = set(names)
        return replace(self, axes=tuple(axis for axis in self.axes if axis.name not in dropped))

    def union(self, other: Box) -> Box:
        """The parameters of both boxes, which must agree on those they share."""
        for name in set(self.names) & set(other.names):
            if (
                self.ranges[name] != other.ranges[name]
                or self.defaults[name] != other.defaults[name]
            ):
                raise TpaError(
                    f"These two Surfaces differ in the range or the model's value of {name}. "
                    "Evaluate each one, and combine the numbers."
                )
        extra = other.without(self.names)
        defaults = {**self.defaults, **{name: other.defaults[name] for name in extra.names}}
        return Box(self.axes + extra.axes, defaults, self.aliases or other.aliases)

    def _checked(self, name: str, value: Any) -> Floats:
        span = self.axis(name).range
        values = as_numbers(value, f"The value of {name}")
        outside = ~self.holds(name, values)
        if outside.any():
            remedy = "Choose a value inside, or solve again with a wider range."
            if isinstance(span, Values):
                remedy = "Choose one of those, or solve again with it in Values."
            raise TpaError(f"{name} = {values[outside].flat[0]:.10g} is {_outside(span)}. {remedy}")
        if isinstance(span, Values):
            return span.from_unit(span.to_unit(values))
        return np.asarray(np.clip(values, span.low, span.high))


def _outside(span: Range) -> str:
    if isinstance(span, Values):
        return f"not among its listed values, {span.text}"
    return f"outside its range, {span.low:.10g} to {span.high:.10g}"


def as_dict(mapping: Any) -> dict[str, Any]:
    """A mapping, a Series or a DataFrame's columns as a dict. None is the empty one."""
    if mapping is None:
        return {}
    if not hasattr(mapping, "items"):
        raise TpaError(f"Expected a mapping such as {{'name': value}}, not {mapping!r:.60}.")
    return dict(mapping.items())


def as_numbers(value: Any, what: str) -> Floats:
    """An array of real numbers, or a TpaError that starts with `what`."""
    try:
        array = np.asarray(value)
        if value is not None and array.dtype.kind in "iufO":
            return array.astype(float, copy=False)
    except (TypeError, ValueError, OverflowError):
        pass
    raise TpaError(f"{what} must be a number, not {value!r:.60}.")


def as_number(value: Any, what: str) -> float:
    """One real number that is not NaN, or a TpaError that starts with `what`."""
    array = as_numbers(value, what)
    if array.size != 1 or np.isnan(array).any():
        raise TpaError(f"{what} must be one number, not {value!r:.60}.")
    return float(array.item())


def as_whole(value: Any, what: str, least: int) -> int:
    """One whole number of at least `least`, or a TpaError that starts with `what`."""
    number = as_number(value, what)
    if not number.is_integer() or number < least:
        raise TpaError(f"{what} must be a whole number of at least {least}, not {value!r}.")
    return int(number)


def single_values(values: Mapping[str, Floats]) -> dict[str, float]:
    return {name: as_number(value, f"Here, {name}") for name, value in values.items()}
