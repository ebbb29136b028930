"""Dense marginals of a distribution at one parameter point."""

import math
from collections.abc import Sequence
from dataclasses import dataclass
from decimal import Decimal
from typing import Any

import numpy as np

from sbml_tpa.arrays import Floats, Integers
from sbml_tpa.errors import TpaError
from sbml_tpa.network.conservation import lattice_index
from sbml_tpa.network.names import listed
from sbml_tpa.results.box import as_dict, as_whole
from sbml_tpa.results.joint import Joint
from sbml_tpa.results.species import Observable
from sbml_tpa.results.tables import MAX_CELLS
from sbml_tpa.results.tally import applied, grouped, scores, tally
from sbml_tpa.tt.train import TensorTrain

_REMEDY = "Ask for fewer species, or for a coarser table with `bins`, such as bins=50."


@dataclass(frozen=True)
class Bins:
    """`size` runs of `width` counts each, from `low` on, of which every `step`-th is reachable."""

    low: int
    width: int
    size: int
    step: int = 1

    @classmethod
    def covering(cls, support: range, most: int) -> "Bins":
        """At most that many bins, each with equally many of the reachable counts."""
        members = -(-len(support) // most)
        size = -(-len(support) // members)
        return cls(support.start, members * support.step, size, support.step)

    @property
    def members(self) -> int:
        """The reachable counts in a bin."""
        return self.width // self.step

    @property
    def starts(self) -> Integers:
        return self.low + self.width * np.arange(self.size)

    @property
    def centres(self) -> Floats:
        """The middle of each bin's reachable counts."""
        if self.width == self.step:
            return self.starts
        return self.starts + (self.width - self.step) / 2

    def index(self, counts: Integers) -> Integers:
        """The bin of each count, or -1 where there is none."""
        index = (counts - self.low) // self.width
        return np.where((index >= 0) & (index < self.size), index, -1)


def chosen_bins(joint: Joint, species: Sequence[Observable], bins: Any) -> list[Bins]:
    """The user's `bins`: None, the most for every species, or one such for each."""
    names = [each.label for each in species]
    if hasattr(bins, "items"):
        if unknown := [name for name in bins if name not in names]:
            raise TpaError(f"`bins` names {unknown[0]!r}, which is not one of {', '.join(names)}.")
        bins = [as_dict(bins).get(name) for name in names]
    elif np.ndim(bins) == 0:
        bins = [bins] * len(names)
    elif len(bins) != len(names):
        raise TpaError(f"`bins` must be a number of bins, or one for each of {', '.join(names)}.")
    supports = [each.support(joint.bases) for each in species]
    return [
        Bins(support.start, 1, support[-1] - support.start + 1)
        if most is None
        else Bins.covering(support, as_whole(most, "`bins`", least=1))
        for support, most in zip(supports, bins, strict=True)
    ]


def dense_marginal(joint: Joint, species: Sequence[Observable], bins: Sequence[Bins]) -> Floats:
    """The probability of each cell of the bins: non-negative, and one in all."""
    table = signed_marginal(joint, species, bins)
    np.maximum(table, 0.0, out=table)
    table /= table.sum()
    return table


def signed_marginal(joint: Joint, species: Sequence[Observable], bins: Sequence[Bins]) -> Floats:
    """The sums over the cells as they are, with the error that the train has."""
    shape = [each.size for each in bins]
    if math.prod(shape) > MAX_CELLS:
        raise TpaError(
            f"The marginal of {listed([each.label for each in species])} has "
            f"{Decimal(math.prod(shape)):.2g} cells, too many to hold. {_REMEDY}"
        )
    axes = [axis for each in species for axis in each.weights]
    part = joint.marginal(axes)
    separate = len(set(axes)) == len(axes) and all(len(each.weights) == 1 for each in species)
    return (_by_mode_products if separate else _by_tally)(part, species, bins)


def lattice_period(joint: Joint, species: Sequence[Observable]) -> int:
    """One in how many cells of the species' grid can be reached; 0 if they fill no volume."""
    system = joint.system
    forms = [[each.weights.get(axis, 0) for each in species] for axis in system.species]
    steps = [each.support(joint.bases).step for each in species]
    return lattice_index(system.changes @ np.reshape(forms, (-1, len(species))) // steps)


def _by_mode_products(joint: Joint, species: Sequence[Observable], bins: Sequence[Bins]) -> Floats:
    cores, places = list(joint.train.cores), []
    for each, cells in zip(species, bins, strict=True):
        ((name, score),) = scores(joint, each).items()
        index = cells.index(each.total + score)
        rows = grouped(joint.bases[name], np.maximum(index, 0), index >= 0, cells.size)
        places.append(joint.place(name))
        cores[places[-1]] = applied(rows, cores[places[-1]]).transpose(1, 0, 2)
    return np.ascontiguousarray(_full(cores).transpose(places))


def _full(cores: Sequence[Floats]) -> Floats:
    """The whole array, a slab at a time, as the product of the first cores can be far larger."""
    first, *rest = cores
    shape = [core.shape[1] for core in cores]
    slabs = -(-math.prod(shape[:-1]) * len(cores[-1]) * 10 // MAX_CELLS)
    parts = np.array_split(first, min(slabs, shape[0]), axis=1)
    return np.concatenate([TensorTrain([part, *rest]).full() for part in parts])


def _by_tally(joint: Joint, species: Sequence[Observable], bins: Sequence[Bins]) -> Floats:
    # A species of one axis is binned first, which keeps the states few. A sum must be exact.
    sums = [
        {name: cells.index(each.total + score) for name, score in scores(joint, each).items()}
        if len(each.weights) == 1
        else scores(joint, each)
        for each, cells in zip(species, bins, strict=True)
    ]
    steps, values = tally(joint, sums, {}, _REMEDY)
    (outcomes,), _ = joint.sweep(steps)
    indices = np.array(
        [
            value if len(each.weights) == 1 else cells.index(each.total + value)
            for each, cells, value in zip(species, bins, values, strict=True)
        ]
    )
    valid = (indices >= 0).all(axis=0)
    table = np.zeros([cells.size for cells in bins])
    np.add.at(table, tuple(indices[:, valid]), outcomes[0, valid, 0])
    return table
