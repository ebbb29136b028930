"""A term that takes a solve for each point, and is interpolated where many points are asked for.

The interpolant is a Gaussian process (Rasmussen and Williams, 2006). It needs few points in any
number of parameters, allows for the solves' own errors, and says where the next solve helps most.
"""

from __future__ import annotations

import math
import time
from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field, replace
from typing import Any

import numpy as np
from scipy import linalg
from scipy.special import ndtr, ndtri

from sbml_tpa.arrays import Floats
from sbml_tpa.axes.cube import sample_cube
from sbml_tpa.axes.parameters import ParameterBasis
from sbml_tpa.errors import warn
from sbml_tpa.results.surfaces.computed import Computed
from sbml_tpa.results.surfaces.surface import Surface
from sbml_tpa.results.surfaces.terms import Points, Term

# So many points for each parameter, up to four, are solved one by one.
SOLVES = 50
# A process takes up to twice as many solves, and makes do with those of so many seconds.
MOST_SECONDS = 30
# Its error is taken to be so many of its standard deviations.
DEVIATIONS = 4
# Its length scales are fitted again when the solves have grown by this factor.
GROWTH = 1.2
# The process is accepted once it has foretold so many new solves in a row.
CONFIRMATIONS = 4
# The next solve is chosen among so many points.
CANDIDATES = 2000
# No finer accuracy is sought: a picture does not show it.
FINEST = 1e-3


def kriged(exact: Surface, accuracy: float, is_probability: bool = False) -> Surface:
    """`exact` is a probability, or about one in size, and each value is right to `accuracy`."""
    if not exact.box.axes:
        return exact
    # Solves differ by their own errors, which a short step would magnify.
    computed = Computed(exact, exact.box, step=accuracy**0.5)
    return Surface.from_term(exact.box, Kriged(computed, accuracy, is_probability), exact.label)


@dataclass(frozen=True, eq=False)
class Kriged:
    """`_fitted` has each process so far, with the values of the parameters that it holds still."""

    exact: Computed
    accuracy: float
    is_probability: bool
    _fitted: list[tuple[dict[str, float], Process]] = field(default_factory=list, repr=False)

    def evaluate(self, points: Points) -> Floats:
        exact = self.exact
        values: dict[str, Any] = {**points.values, **exact.held}
        own = Points({name: np.asarray(values[name]) for name in exact.box.names})
        if not own.shape:
            return exact.evaluate(points)
        still = {n: k.item() for n, k in own.values.items() if k.size == 1 and n not in exact.along}
        process = next((p for held, p in self._fitted if held.items() <= still.items()), None)
        if process is None:
            axes = exact.box.without(still).axes
            if math.prod(own.shape) * 2 ** len(exact.along) <= max(_most_solves(axes), 1):
                return exact.evaluate(points)
            process = self._fit(axes, still)
            self._fitted.append((still, process))
        return replace(exact, function=process.at, step=Computed.step).evaluate(points)

    def derivative(self, name: str) -> list[Term]:
        return [replace(self, exact=each) for each in self.exact.derivative(name)]

    def fixed(self, values: Mapping[str, float]) -> Term | float:
        rest = self.exact.fixed(values)
        return replace(self, exact=rest) if isinstance(rest, Computed) else rest

    def _fit(self, axes: Sequence[ParameterBasis], still: Mapping[str, float]) -> Process:
        def solved(unit: Floats) -> Floats:
            values = {axis.name: axis.from_unit(u) for axis, u in zip(axes, unit.T, strict=True)}
            rows = ({**still, **{n: k[i] for n, k in values.items()}} for i in range(len(unit)))
            return np.array([self.exact.function(row) for row in rows])

        started = time.perf_counter()
        size, wanted = len(axes), 3 * max(self.accuracy, FINEST)
        unit = np.vstack([sample_cube(size, size), np.zeros(size)])
        candidates = np.sin(np.pi / 2 * sample_cube(size, CANDIDATES, seed=1))
        found, misses = solved(unit), [math.inf] * CONFIRMATIONS
        scales, fitted_at = None, 0
        while True:
            if len(unit) >= GROWTH * fitted_at:
                scales, fitted_at = None, len(unit)
            process = Process.through(axes, unit, found, self.accuracy, self.is_probability, scales)
            scales = np.log([process.variance, *process.lengths])
            doubts = process.doubts(candidates)
            error = max(*misses[-CONFIRMATIONS:], DEVIATIONS * doubts.max())
            is_late = time.perf_counter() - started > MOST_SECONDS and error < math.inf
            if error <= wanted or is_late or len(unit) >= 2 * _most_solves(axes):
                break
            new = candidates[[doubts.argmax()]]
            candidates = np.delete(candidates, doubts.argmax(), axis=0)
            unit, found = np.vstack([unit, new]), np.append(found, solved(new))
            misses.append(abs(found[-1] - process(new)[0]))
        if error > wanted:
            warn(
                f"This statistic takes a solve at each point, so for many points it has been "
                f"interpolated between {len(unit)} solves, and may be off by {error:.1g}"
                f"{'' if self.is_probability else ' of its scale'}. Single points are not."
            )
        return process


@dataclass(frozen=True, eq=False)
class Process:
    """Through values at the points `unit` of the cube; of a probability, through its probit."""

    axes: Sequence[ParameterBasis]
    unit: Floats
    lengths: Floats
    variance: float
    factor: Floats
    weights: Floats
    is_probability: bool

    @classmethod
    def through(
        cls,
        axes: Sequence[ParameterBasis],
        unit: Floats,
        values: Floats,
        accuracy: float,
        is_probability: bool,
        scales: Floats | None,
    ) -> Process:
        """`scales` has the logarithms of the variance and the lengths; by default the likeliest."""
        from scipy.optimize import minimize

        noise = np.full(len(values), accuracy / 3)
        if is_probability:
            values = ndtri(values.clip(accuracy / 10, 1 - accuracy / 10))
            noise = np.minimum(noise * np.sqrt(2 * np.pi) * np.exp(values**2 / 2), 0.5)

        def fitted(logarithms: Floats) -> Process:
            variance, lengths = math.exp(logarithms[0]), np.exp(logarithms[1:])
            gram = variance * _kernel(unit, unit, lengths) + np.diag(noise**2 + 1e-10 * variance)
            factor = linalg.cholesky(gram, lower=True)
            weights = linalg.cho_solve((factor, True), values)
            return cls(axes, unit, lengths, variance, factor, weights, is_probability)

        def cost(logarithms: Floats) -> float:
            process = fitted(logarithms)
            return values @ process.weights / 2 + np.log(np.diag(process.factor)).sum()

        if scales is not None:
            return fitted(scales)
        bounds = [(-12, 8), *[(-3, 3)] * len(axes)]
        return fitted(minimize(cost, np.zeros(len(bounds)), bounds=bounds, tol=1e-4).x)

    def __call__(self, unit: Floats) -> Floats:
        return self._linked(self.variance * _kernel(unit, self.unit, self.lengths) @ self.weights)

    def at(self, values: Mapping[str, Any]) -> Floats:
        return self(np.column_stack([axis.to_unit(values[axis.name]) for axis in self.axes]))

    def doubts(self, unit: Floats) -> Floats:
        """The standard deviation of each value."""
        rows = self.variance * _kernel(unit, self.unit, self.lengths)
        explained = (linalg.solve_triangular(self.factor, rows.T, lower=True) ** 2).sum(axis=0)
        spread = np.sqrt((self.variance * (2 + (unit**2).sum(axis=1)) - explained).clip(0))
        above, below = (self._linked(rows @ self.weights + side * spread) for side in (1, -1))
        return (above - below) / 2

    def _linked(self, values: Floats) -> Floats:
        return ndtr(values) if self.is_probability else values


def _kernel(one: Floats, other: Floats, lengths: Floats) -> Floats:
    """Matérn's of order 5/2, plus a constant and a linear trend."""
    from scipy.spatial.distance import cdist

    r = math.sqrt(5) * cdist(one / lengths, other / lengths)
    return (1 + r + r**2 / 3) * np.exp(-r) + 1 + one @ other.T


def _most_solves(axes: Sequence[ParameterBasis]) -> int:
    return SOLVES * min(len(axes), 4)
