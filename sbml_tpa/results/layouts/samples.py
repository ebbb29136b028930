"""p(x) at one parameter point, as equally likely states that a simulation has visited."""

from __future__ import annotations

import math
from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field
from typing import Any

import numpy as np

from sbml_tpa.arrays import Integers
from sbml_tpa.axes.species import TableBasis
from sbml_tpa.errors import TpaError
from sbml_tpa.formulas.expression import evaluate
from sbml_tpa.network.names import listed
from sbml_tpa.network.reduction import System
from sbml_tpa.results import statistics
from sbml_tpa.results.box import Box
from sbml_tpa.results.joint import Joint, projected
from sbml_tpa.results.layouts.layout import Layout
from sbml_tpa.results.marginal import Bins
from sbml_tpa.results.species import quantities
from sbml_tpa.results.surfaces.surface import Surface
from sbml_tpa.tt.rounding import from_full

# The most bins on each axis of a histogram of one, two or three species.
MOST_BINS = (400, 60, 24)
# More species than that get a histogram only if every count can have its own cell.
MOST_CELLS = 100_000


@dataclass(eq=False)
class SamplesLayout(Layout):
    """`states` has the counts (n,) of each axis."""

    system: System
    states: Mapping[str, Integers]
    held: Mapping[str, float] = field(default_factory=dict)

    def __post_init__(self) -> None:
        self.box = Box.of(self.system, ())

    def at(self, values: Mapping[str, float]) -> SamplesLayout:
        return self

    def joint_of(self, labels: Sequence[str]) -> Joint:
        """A histogram, whose bins share their probability evenly among their counts."""
        species = {each.id: each for each in quantities(self.system, labels)}
        counts = [each.counts(self.states) for each in species.values()]
        ranges = [range(x.min(), x.max() + 1, np.gcd.reduce(x - x[0]) or 1) for x in counts]
        most = MOST_CELLS
        if len(species) <= len(MOST_BINS):
            most = MOST_BINS[len(species) - 1]
        elif math.prod(map(len, ranges)) > MOST_CELLS:
            raise TpaError(
                f"A simulation has too few samples for a table of {listed(list(species))} "
                f"together. Ask for up to {len(MOST_BINS)} species, or for a `sample`."
            )
        bins = [Bins.covering(each, most) for each in ranges]
        table = np.zeros([each.size for each in bins])
        cells = tuple(each.index(x) for each, x in zip(bins, counts, strict=True))
        np.add.at(table, cells, 1 / len(counts[0]))
        bases = tuple(
            TableBasis(name, b.low, np.repeat(np.eye(b.size), b.members, 0) / b.members, b.step)
            for name, b in zip(species, bins, strict=True)
        )
        return Joint(projected(self.system, list(species)), bases, from_full(table, 1e-12))

    def probability(self, region: Any) -> Surface:
        condition = statistics.condition(self.system, region, self.held)
        share = np.mean(evaluate(condition, self.states) != 0)
        return Surface.from_term(self.box, float(share)).labelled(statistics.region_label(region))

    def draw(self, n: int, rng: np.random.Generator) -> tuple[System, dict[str, Integers]]:
        rows = rng.integers(len(self.states[self.system.species[0]]), size=n)
        return self.system, {name: counts[rows] for name, counts in self.states.items()}

    def _moment(self, factors: statistics.Factors, central: bool) -> Surface:
        product = np.ones(1)
        for each, order in factors:
            x = each.counts(self.states).astype(float)
            product = product * (x - central * x.mean()) ** order
        return Surface.from_term(self.box, float(product.mean()))
