"""p(x) at one time and one parameter point, as a list of states."""

from __future__ import annotations

import math
from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field
from typing import Any

import numpy as np

from sbml_tpa.arrays import Integers
from sbml_tpa.axes.species import LatticeBasis
from sbml_tpa.errors import TpaError
from sbml_tpa.formulas.expression import evaluate
from sbml_tpa.network.names import listed
from sbml_tpa.network.reduction import System
from sbml_tpa.operators.population import Population
from sbml_tpa.results import statistics
from sbml_tpa.results.box import Box
from sbml_tpa.results.joint import Joint, projected
from sbml_tpa.results.layouts.layout import Layout
from sbml_tpa.results.species import quantities
from sbml_tpa.results.surfaces.surface import Surface
from sbml_tpa.results.tables import MAX_CELLS
from sbml_tpa.tt.rounding import from_full

# Of a table's compression, and the probability of a state that is left out of one.
NEGLIGIBLE = 1e-13


@dataclass(eq=False)
class PopulationLayout(Layout):
    system: System
    cells: Population
    held: Mapping[str, float] = field(default_factory=dict)

    def __post_init__(self) -> None:
        self.box = Box.of(self.system, ())

    def at(self, values: Mapping[str, float]) -> PopulationLayout:
        return self

    def joint_of(self, labels: Sequence[str]) -> Joint:
        """On the axes that these species read, or on the species themselves if they are fewer."""
        system, species = self.system, quantities(self.system, labels)
        names = [axis for axis in system.species if any(axis in s.weights for s in species)]
        if len(own := list(dict.fromkeys(each.id for each in species))) < len(names):
            system, names = projected(system, own), own
        kept = self.cells.p > NEGLIGIBLE
        counts = [self.cells.counts(each)[kept] for each in quantities(self.system, names)]
        bases = tuple(
            LatticeBasis(name, int(x.min()), int(x.max()), int(np.gcd.reduce(x - x[0])) or 1)
            for name, x in zip(names, counts, strict=True)
        )
        shape = tuple(basis.size for basis in bases)
        if math.prod(shape) > MAX_CELLS:
            raise TpaError(
                f"A table of {listed(names)} together is too large. Name fewer, or draw a `sample`."
            )
        places = [(x - basis.low) // basis.step for x, basis in zip(counts, bases, strict=True)]
        table = np.bincount(
            np.ravel_multi_index(places, shape), self.cells.p[kept], math.prod(shape)
        )
        return Joint(system, bases, from_full(table.reshape(shape), NEGLIGIBLE))

    def probability(self, region: Any) -> Surface:
        condition = statistics.condition(self.system, region, self.held)
        holds = evaluate(condition, self._axes(slice(None))) != 0
        share = float(np.sum(self.cells.p * holds))
        return Surface.from_term(self.box, share).labelled(statistics.region_label(region))

    def draw(self, n: int, rng: np.random.Generator) -> tuple[System, dict[str, Integers]]:
        return self.system, self._axes(rng.choice(len(self.cells.p), n, p=self.cells.p))

    def _moment(self, factors: statistics.Factors, central: bool) -> Surface:
        product = p = self.cells.p
        for each, order in factors:
            x = self.cells.counts(each).astype(float)
            product = product * (x - central * (p @ x)) ** order
        return Surface.from_term(self.box, float(product.sum()))

    def _axes(self, rows: Any) -> dict[str, Integers]:
        columns = self.cells.states[rows].T.astype(np.int64)
        return dict(zip(self.system.species, columns, strict=False))
