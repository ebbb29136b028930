"""What a fit over the box needs of a time course: its marginals and two moments at some times."""

from __future__ import annotations

from collections.abc import Mapping, Sequence
from typing import NamedTuple

import numpy as np

from sbml_tpa.arrays import Floats
from sbml_tpa.network.reduction import System
from sbml_tpa.results.layouts.marginals import tabulated
from sbml_tpa.results.layouts.moments import TwoMoments
from sbml_tpa.solvers.course.start import Start

# Counts at the ends of a table are dropped while they hold less than this.
LEAST_TAIL = 1e-11
# Floats hold every whole number up to here.
MOST_COUNT = 2**53


class Histograms(NamedTuple):
    """`p` (times, width) has the probabilities from `first` steps above a species' lowest count."""

    first: int
    p: Floats

    @property
    def end(self) -> int:
        return self.first + self.p.shape[1]

    def on(self, first: int, end: int) -> Floats:
        """On a window that holds its own."""
        found = np.zeros((len(self.p), end - first))
        found[:, self.first - first : self.end - first] = self.p
        return found

    def trimmed(self, least: float = LEAST_TAIL) -> Histograms:
        sizes = np.abs(self.p).max(axis=0)
        first, rest = (int(np.searchsorted(np.cumsum(x), least)) for x in (sizes, sizes[::-1]))
        return Histograms(self.first + first, self.p[:, first : len(sizes) - rest].copy())


class Frames(NamedTuple):
    """`marginals` has those of `tabulated(system)`, and `moments` is (times, ...)."""

    marginals: Mapping[str, Histograms]
    moments: TwoMoments

    def mixed(self, weights: Floats) -> Frames:
        """Sums of the frames, with `weights` (sums, times)."""
        return Frames(
            {name: each._replace(p=weights @ each.p) for name, each in self.marginals.items()},
            TwoMoments(*(np.tensordot(weights, each, 1) for each in self.moments)),
        )

    def distances(self, truth: Frames) -> Floats:
        """The `tol` that these meet at each time."""
        found = [self.moments.errors(truth.moments, ratios=False)]
        for name, own in self.marginals.items():
            _, (a, b) = aligned([own, truth.marginals[name]])
            found.append(np.abs(a - b).sum(axis=1))
        return np.max(found, axis=0)


def aligned(tables: Sequence[Histograms]) -> tuple[int, list[Floats]]:
    """The first step of a window that holds them all, and each on it."""
    first, end = min(each.first for each in tables), max(each.end for each in tables)
    return first, [each.on(first, end) for each in tables]


def reachable_counts(system: System, start: Start) -> dict[str, range]:
    """Those of each species that has a marginal of its own, as far as parity tells."""
    states = start.on_axes(system)[0].astype(np.int64)
    moves = np.vstack([system.changes, states - states[0]])
    is_set = {name for event in system.inputs.events for name, _ in event.assignments}
    found = {}
    for each in tabulated(system):
        form = np.array([each.weights.get(axis, 0) for axis in system.species])
        step = int(np.gcd.reduce(moves @ form)) if is_set.isdisjoint(each.weights) else 1
        low = int(each.total + states[0] @ form) % (step or 1)
        found[each.id] = range(low, MOST_COUNT, step or 1)
    return found
