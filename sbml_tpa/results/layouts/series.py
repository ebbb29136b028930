"""A vector that is a polynomial in the parameters."""

from __future__ import annotations

from collections.abc import Mapping
from dataclasses import dataclass
from typing import Any

import numpy as np

from sbml_tpa.arrays import Floats
from sbml_tpa.axes.parameters import ParameterBasis
from sbml_tpa.results.surfaces.terms import Polynomial
from sbml_tpa.tt.train import TensorTrain

# Numbers in the largest temporary: 8 MiB.
_NUMBERS = 1 << 20


@dataclass(frozen=True, eq=False)
class Series:
    """`train` has the m components as its first axis, and then coefficients on the `axes`."""

    axes: tuple[ParameterBasis, ...]
    train: TensorTrain

    def __call__(self, values: Mapping[str, Any]) -> Floats:
        """From values (points,) of every parameter to (points, m). Without any it is one row."""
        count = max((np.size(values[axis.name]) for axis in self.axes), default=1)
        columns = [np.broadcast_to(values[axis.name], count) for axis in self.axes]
        step = max(1, _NUMBERS // max(core[0].size for core in self.train.cores))
        found = np.empty((count, self.train.shape[0]))
        for part in (slice(start, start + step) for start in range(0, count, step)):
            vectors = np.ones((1, 1))
            for axis, core, k in reversed(
                [*zip(self.axes, self.train.cores[1:], columns, strict=True)]
            ):
                pairs = axis.values(k[part])[:, :, None] * vectors[:, None]
                vectors = pairs.reshape(len(pairs), -1) @ core.reshape(len(core), -1).T
            found[part] = vectors @ self.train.cores[0][0].T
        return found

    def at(self, values: Mapping[str, float]) -> Series:
        """With those of these parameters held that it has."""
        vectors = {
            place: axis.values(values[axis.name])
            for place, axis in enumerate(self.axes, 1)
            if axis.name in values
        }
        rest = self.train.contract(vectors)
        assert isinstance(rest, TensorTrain)
        return Series(tuple(axis for axis in self.axes if axis.name not in values), rest)

    def component(self, index: int) -> Polynomial | float:
        rest = self.train.contract({0: np.arange(self.train.shape[0]) == index})
        return Polynomial(self.axes, rest) if isinstance(rest, TensorTrain) else rest
