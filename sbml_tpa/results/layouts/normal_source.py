"""What computes the moments of a normal law, and a shortcut where that is costly."""

from __future__ import annotations

from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field
from functools import reduce
from typing import Any, ClassVar, Protocol

import numpy as np

from sbml_tpa.arrays import Floats
from sbml_tpa.axes.parameters import ChebyshevBasis
from sbml_tpa.axes.ranges import Range
from sbml_tpa.axes.time import TIME_AXIS

# Up to so many parameter points are computed one by one. A grid has at most so many nodes.
MOST_EXACT, MOST_NODES = 200, 1100
# A grid will do if every second node of it already gives the rest within this share of the
# standard deviations. Its own error is then about the square.
HALF_GRID_ERROR = 1e-3
# Grids whose moments are kept.
KEPT_GRIDS = 8


class NormalSource(Protocol):
    """The means and covariances of a system's axes. `key` names its kind in a file."""

    key: ClassVar[str]

    @property
    def is_costly(self) -> bool:
        """Whether a parameter point takes a millisecond or more."""

    def __call__(self, values: Mapping[str, Any], forms: Floats) -> tuple[Floats, Floats]:
        """Of the sums `forms` (m, axes), at values (points,): (points, m) and (points, m, m)."""

    def to_arrays(self) -> dict[str, Floats]:
        """What it takes, besides the system, to make this again by `from_arrays`."""


_Grid = tuple[list[ChebyshevBasis], Floats]


@dataclass(frozen=True, eq=False)
class Shortcut:
    """Chebyshev interpolation in the parameters, where it converges. Time is never interpolated."""

    _grids: dict[Any, _Grid | None] = field(default_factory=dict, repr=False)

    def moments(
        self,
        source: NormalSource,
        ranges: Mapping[str, Range],
        values: Mapping[str, Any],
        forms: Floats,
    ) -> tuple[Floats, Floats]:
        """As the source would give them. `ranges` has the parameters that may differ."""
        moving = {n: span for n, span in ranges.items() if n != TIME_AXIS and np.ptp(values[n])}
        if not (source.is_costly and moving):
            return source(values, forms)
        *columns, times = np.broadcast_arrays(
            *(values[n] for n in moving), values.get(TIME_AXIS, 0.0)
        )
        if len(np.unique(np.column_stack(columns), axis=0)) <= MOST_EXACT:
            return source(values, forms)
        times, rows = np.unique(times, return_inverse=True)
        still = {
            n: float(np.ravel(k)[0]) for n, k in values.items() if n not in (*moving, TIME_AXIS)
        }
        key = tuple(moving), tuple(still.items()), times.tobytes(), forms.tobytes()
        if key not in self._grids:
            for old in list(self._grids)[:-KEPT_GRIDS]:
                del self._grids[old]
            self._grids[key] = _converged(source, moving, still, times, forms)
        if (grid := self._grids[key]) is None:
            return source(values, forms)
        weights = _weights(grid[0], columns)
        found = np.empty((len(weights), *grid[1].shape[2:]))
        for row in range(len(times)):
            found[rows == row] = np.tensordot(weights[rows == row], grid[1][:, row], 1)
        return found[:, 0], found[:, 1:]


def _converged(
    source: NormalSource,
    ranges: Mapping[str, Range],
    still: Mapping[str, float],
    times: Floats,
    forms: Floats,
) -> _Grid | None:
    """Axes, and the means above the covariances at their nodes: (nodes, times, 1 + m, m)."""
    size, before = 3, None
    while size ** len(ranges) <= MOST_NODES:
        axes = [ChebyshevBasis(name, span, size) for name, span in ranges.items()]
        *nodes, when = np.meshgrid(*(axis.nodes for axis in axes), times, indexing="ij")
        values = {name: k.ravel() for name, k in zip(ranges, nodes, strict=True)}
        means, covariances = source({**still, **values, TIME_AXIS: when.ravel()}, forms)
        table = np.concatenate([means[:, None], covariances], axis=1)
        table = table.reshape(-1, len(times), *table.shape[1:])
        if before is not None:
            guess = np.tensordot(
                _weights(before[0], [k[..., 0].ravel() for k in nodes]), before[1], 1
            )
            spreads = np.sqrt(np.abs(np.einsum("...ii->...i", table[..., 1:, :])) + 1e-12)
            scales = np.insert(spreads, 0, 1, axis=-1)[..., None] * spreads[..., None, :]
            if (np.abs(guess - table) <= HALF_GRID_ERROR * scales).all():
                return axes, table
        size, before = 2 * size - 1, (axes, table)
    return None


def _weights(axes: Sequence[ChebyshevBasis], columns: Sequence[Floats]) -> Floats:
    """Of the nodes at each point: (points, nodes)."""
    rows = (axis.values(k) @ axis.to_coefficients for axis, k in zip(axes, columns, strict=True))
    return reduce(lambda a, b: (a[:, :, None] * b[:, None]).reshape(len(a), -1), rows)
