"""A sum over all states of the product of two trains, as a function of the parameters."""

from __future__ import annotations

import math
from collections.abc import Mapping, Sequence
from dataclasses import dataclass

import numpy as np

from sbml_tpa.arrays import Floats
from sbml_tpa.axes.axis import Axis
from sbml_tpa.axes.role import Role
from sbml_tpa.results.surfaces.terms import Points, Term, differentiated, held
from sbml_tpa.tt.train import TensorTrain

# Numbers in the largest temporary: 32 MiB.
_NUMBERS = 1 << 22


@dataclass(frozen=True, eq=False)
class InnerProduct:
    """Σ_i f_i(k) g_i(k) of two trains, where i runs over all the species axes."""

    axes: tuple[Axis, ...]
    one: TensorTrain
    other: TensorTrain

    def evaluate(self, points: Points) -> Floats:
        axes = [axis for axis in self.axes if axis.role is Role.PARAMETER]
        own = Points({axis.name: points.values[axis.name] for axis in axes})
        if own.is_grid:
            rows = {i: own.rows(a) for i, a in enumerate(self.axes) if a.role is Role.PARAMETER}
            kept = [place in rows for place in range(len(self.axes))]
            table = _on_grid(self.one.mode_products(rows), self.other.mode_products(rows), kept)
            return own.arranged(table, axes)
        rank = max(self.one.ranks + self.other.ranks)
        size = max(1, _NUMBERS // (rank * max(rank, *self.one.shape)))
        return np.concatenate([self._at(chunk) for chunk in own.chunks(size)]).reshape(own.shape)

    def derivative(self, name: str) -> list[Term]:
        return [
            InnerProduct(self.axes, derived, other)
            for one, other in ((self.one, self.other), (self.other, self.one))
            for derived in differentiated(self.axes, one, name)
        ]

    def fixed(self, values: Mapping[str, float]) -> InnerProduct | float:
        axes, vectors = held(self.axes, values)
        one, other = self.one.contract(vectors), self.other.contract(vectors)
        if isinstance(one, TensorTrain) and isinstance(other, TensorTrain):
            return InnerProduct(axes, one, other)
        return float(one * other)  # type: ignore[arg-type, operator]

    def _at(self, points: Points) -> Floats:
        """Sweep a Gram matrix from the left; parameters on the right need only two vectors."""
        rows = [points.rows(a) if a.role is Role.PARAMETER else None for a in self.axes]
        steps = list(zip(rows, self.one.cores, self.other.cores, strict=True))
        tails = [np.ones((1, 1)), np.ones((1, 1))]
        while steps and (row := steps[-1][0]) is not None:
            tails = [
                (row[:, :, None] * tail[:, None]).reshape(-1, core[0].size)
                @ core.reshape(len(core), -1).T
                for tail, core in zip(tails, steps.pop()[1:], strict=True)
            ]
        gram = np.ones((1, 1, 1))
        for row, one, other in steps:
            if row is None:
                gram = _summed(gram, one, other)
            else:
                gram = np.tensordot(row, one.T, (1, 1)) @ gram @ np.tensordot(row, other, (1, 1))
        return (tails[0][:, None] @ gram @ tails[1][:, :, None])[:, 0, 0]


def _on_grid(one: TensorTrain, other: TensorTrain, kept: list[bool]) -> Floats:
    """The product of two trains of values, summed over the axes that are not kept: flat."""
    end = max((place + 1 for place, keep in enumerate(kept) if not keep), default=0)
    sizes = [size if keep else 1 for size, keep in zip(one.shape, kept, strict=True)]
    ranks = np.maximum(one.ranks, other.ranks).tolist()
    widest = max((math.prod(sizes[i:]) * ranks[i] for i in range(end, len(sizes))), default=1)
    if any(kept[:end]):
        widest = math.prod(sizes) * max(ranks) * max(*ranks, *one.shape)
    if widest > _NUMBERS and any(kept) and len(kept) > 1:
        first = kept.index(True)
        slabs = [
            _on_grid(_slab(one, first, i), _slab(other, first, i), kept[:first] + kept[first + 1 :])
            for i in range(sizes[first])
        ]
        return np.concatenate(slabs)
    gram: Floats = np.ones((1, 1, 1))
    for keep, mine, theirs in zip(kept[:end], one.cores, other.cores, strict=False):
        if keep:
            gram = mine.transpose(1, 2, 0) @ gram[:, None] @ theirs.transpose(1, 0, 2)
            gram = gram.reshape(-1, *gram.shape[2:])
        else:
            gram = _summed(gram, mine, theirs)
    return np.einsum("pai,ai->pi", gram @ _tail(other.cores[end:]), _tail(one.cores[end:])).ravel()


def _summed(gram: Floats, one: Floats, other: Floats) -> Floats:
    """Gram matrices (points, r, s) past one species axis."""
    return np.tensordot(np.tensordot(gram, one, (1, 0)), other, ((1, 2), (0, 1)))


def _slab(train: TensorTrain, place: int, index: int) -> TensorTrain:
    rest = train.contract({place: np.arange(train.shape[place]) == index})
    assert isinstance(rest, TensorTrain)
    return rest


def _tail(cores: Sequence[Floats]) -> Floats:
    """The product of the last cores at all their indices: (r, indices)."""
    tail = np.ones((1, 1))
    for core in reversed(cores):
        tail = (core.reshape(-1, core.shape[2]) @ tail).reshape(len(core), -1)
    return tail
