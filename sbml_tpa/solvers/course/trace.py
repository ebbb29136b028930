"""The marginals and moments of one solve at all its times, by cubics through its steps."""

from __future__ import annotations

from collections.abc import Iterable, Mapping
from typing import NamedTuple

import numpy as np

from sbml_tpa.arrays import Floats, Integers
from sbml_tpa.dynamics.course.cell import Cell
from sbml_tpa.operators.population import Population
from sbml_tpa.results.layouts.moments import TwoMoments
from sbml_tpa.results.species import quantity
from sbml_tpa.solvers.course.frames import Frames, Histograms
from sbml_tpa.solvers.course.integrator import Step
from sbml_tpa.solvers.course.point import as_cells


class _Cubic(NamedTuple):
    """Four rows for Hermite's polynomials. `products` are of (1, counts − `centre`)."""

    marginals: Mapping[str, Histograms]
    centre: Floats
    products: Floats


class Trace:
    """`starts` and `ends` are those of the steps. `cells` has all of p at the times in `kept`."""

    def __init__(
        self, cell: Cell, steps: Iterable[Step], counts: Mapping[str, range], kept: Floats
    ) -> None:
        self._system, self._counts = cell.system, counts
        self._cubics: list[_Cubic] = []
        self.cells: dict[float, Population] = {}
        self.most_states = 0
        times, visited, places = [], None, {}
        for step in steps:
            if step.visited is not visited:
                visited, places = step.visited, self._places(as_cells(cell, step))
            self.most_states = max(self.most_states, len(step.p[1]))
            self._cubics.append(self._cubic(step, places))
            times.append((step.start, step.end))
            if step.end in kept:
                self.cells[step.end] = as_cells(cell, step)
        self.starts, self.ends = np.transpose(times)

    def frames(self, times: Floats) -> Frames:
        """At a jump, those just after it."""
        numbers = (np.searchsorted(self.starts, times, "right") - 1).clip(0)
        lengths = (self.ends - self.starts)[numbers]
        s = ((times - self.starts[numbers]) / np.where(lengths > 0, lengths, np.inf)).clip(0, 1)
        hermite = np.column_stack(
            [(1 + 2 * s) * (1 - s) ** 2, s**2 * (3 - 2 * s), s * (1 - s) ** 2, s**2 * (s - 1)]
        )
        cubics, marginals = [self._cubics[number] for number in numbers], {}
        for name in self._counts:
            own = [cubic.marginals[name] for cubic in cubics]
            first = min(each.first for each in own)
            p = np.zeros((len(times), max(each.end for each in own) - first))
            for row, weights, each in zip(p, hermite, own, strict=True):
                row[each.first - first : each.end - first] = weights @ each.p
            marginals[name] = Histograms(first, p).trimmed()
        products = np.einsum("tk,tkij->tij", hermite, [cubic.products for cubic in cubics])
        products /= products[:, :1, :1]
        shifts = products[:, 0, 1:]
        covariance = products[:, 1:, 1:] - shifts[:, :, None] * shifts[:, None]
        means = shifts + [cubic.centre for cubic in cubics]
        return Frames(marginals, TwoMoments.of_axes(self._system, means, covariance))

    def _places(self, cells: Population) -> dict[str, tuple[int, Integers]]:
        """For each species: the first step that it takes, and each state's place from there."""
        found = {}
        for name, own in self._counts.items():
            n = (cells.counts(quantity(self._system, name)) - own.start) // own.step
            found[name] = int(n.min()), n - n.min()
        return found

    def _cubic(self, step: Step, places: Mapping[str, tuple[int, Integers]]) -> _Cubic:
        h, change = step.end - step.start, step.p[1] - step.p[0]
        first, last = (h * slope for slope in step.slopes)
        # A fast mode that is too small to shorten the step still has a steep slope at its start.
        if np.abs(first).sum() > 8 * (np.abs(change).sum() + np.abs(last).sum()):
            first = 2 * change - last
        rows = (*step.p, first, last)
        marginals = {
            name: Histograms(low, np.array([np.bincount(n, row) for row in rows]))
            for name, (low, n) in places.items()
        }
        x = step.visited.states[:, : len(self._system.species)]
        centre = np.round(step.p[1] @ x)
        shifted = np.vstack([np.ones(len(x)), (x - centre).T])
        return _Cubic(marginals, centre, np.array([shifted * row @ shifted.T for row in rows]))
