"""p(x | k) with axes of listed values: a solution of its own for each combination of them."""

from __future__ import annotations

import itertools
from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass, field, replace
from typing import Any

from sbml_tpa.results.box import Box
from sbml_tpa.results.joint import Joint
from sbml_tpa.results.layouts.layout import Layout
from sbml_tpa.results.species import Observable, quantity
from sbml_tpa.results.surfaces.stacked import parts_at, stacked_surface
from sbml_tpa.results.surfaces.surface import Surface
from sbml_tpa.tt.train import TensorTrain


def combinations(box: Box) -> list[dict[str, float]]:
    """Those of the listed values, the last varying fastest."""
    names = [axis.name for axis in box.listed]
    rows = itertools.product(*(axis.range for axis in box.listed))
    return [dict(zip(names, row, strict=True)) for row in rows]


@dataclass(eq=False)
class StackedLayout(Layout):
    """`parts` has one for each of the `combinations`, over the other parameters.

    Each has a system of its own. That at the model's values serves to look names up.
    """

    box: Box
    parts: tuple[Layout, ...]
    held: Mapping[str, float] = field(default_factory=dict)

    def __post_init__(self) -> None:
        self.system = parts_at(self.box.listed, self.parts, self.box.typical())[0].system

    def at(self, values: Mapping[str, float]) -> Layout:
        others = {name: k for name, k in values.items() if name in self.parts[0].box.names}
        parts = tuple(part.at(others) for part in parts_at(self.box.listed, self.parts, values))
        box = self.box.without(values)
        return StackedLayout(box, parts, {**self.held, **values}) if box.listed else parts[0]

    def joint_of(self, labels: Sequence[str]) -> Joint:
        raise self.box.needs_listed("This")

    def marginal(self, species: Sequence[Observable]) -> StackedLayout:
        parts = (p.marginal([quantity(p.system, s.label) for s in species]) for p in self.parts)
        return replace(self, parts=tuple(parts))

    @property
    def trains(self) -> Sequence[TensorTrain]:
        largest = sorted(self.parts, key=lambda part: -sum(t.storage for t in part.trains))
        return [train for part in largest for train in part.trains]

    def support(self, each: Observable) -> range:
        own = [part.support(quantity(part.system, each.label)) for part in self.parts]
        return range(min(counts.start for counts in own), max(counts.stop for counts in own))

    def moment(self, orders: Any, central: bool) -> Surface:
        return self.surface(lambda part: part.moment(orders, central))

    def probability(self, region: Any) -> Surface:
        return self.surface(lambda part: part.probability(region))

    def surface(self, statistic: Callable[[Layout], Surface]) -> Surface:
        return stacked_surface(self.box, [statistic(part) for part in self.parts])
