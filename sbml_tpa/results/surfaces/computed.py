"""A term of a Surface that is no polynomial, and is computed at the points asked for."""

from __future__ import annotations

from collections.abc import Callable, Mapping
from dataclasses import dataclass, field, replace
from typing import Any

import numpy as np

from sbml_tpa.arrays import Floats
from sbml_tpa.results.box import Box
from sbml_tpa.results.surfaces.terms import Points, Term

# Points at a time. Each may take a few thousand numbers.
_CHUNK = 1024


@dataclass(frozen=True, eq=False)
class Computed:
    """`function` takes values (points,) of the parameters of `box` and those `held` to (points,).

    It is differentiated along the names in `along`, by differences of this `step` in u.
    """

    function: Callable[[Mapping[str, Any]], Floats]
    box: Box
    step: float = 1e-4
    held: Mapping[str, float] = field(default_factory=dict)
    along: tuple[str, ...] = ()

    def evaluate(self, points: Points) -> Floats:
        own = Points({name: points.values[name] for name in self._free})
        parts = [self._at({**self.held, **part.values}, self.along) for part in own.chunks(_CHUNK)]
        return np.concatenate(parts).reshape(own.shape)

    def derivative(self, name: str) -> list[Computed]:
        return [replace(self, along=(*self.along, name))] if name in self._free else []

    def fixed(self, values: Mapping[str, float]) -> Term | float:
        if all(name in values for name in self._free):
            return float(self._at({**self.held, **values}, self.along)[0])
        held = {name: values[name] for name in self._free if name in values}
        return replace(self, held={**self.held, **held})

    @property
    def _free(self) -> list[str]:
        return [name for name in self.box.names if name not in self.held]

    def _at(self, values: Mapping[str, Any], along: tuple[str, ...]) -> Floats:
        if not along:
            columns = np.broadcast_arrays(*map(np.atleast_1d, values.values()))
            return self.function(dict(zip(values, columns, strict=True)))
        name, axis = along[0], self.box.axis(along[0])
        ends = [(axis.to_unit(values[name]) + side * self.step).clip(-1, 1) for side in (1, -1)]
        above, below = (self._at({**values, name: axis.from_unit(u)}, along[1:]) for u in ends)
        return (above - below) / (ends[0] - ends[1])
