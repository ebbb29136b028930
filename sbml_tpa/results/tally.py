"""The distribution of a sum of whole scores, one from each species axis.

A species that a conservation law removed is such a sum. Several sums at once are the digits of
one number in a mixed radix, which is again a sum of scores.
"""

import math
from collections.abc import Mapping, Sequence
from decimal import Decimal
from functools import partial

import numpy as np
from scipy import sparse

from sbml_tpa.arrays import Floats, Integers
from sbml_tpa.axes.species import SpeciesBasis
from sbml_tpa.errors import TpaError
from sbml_tpa.results.joint import Joint, Step
from sbml_tpa.results.species import Observable
from sbml_tpa.results.tables import MAX_CELLS


def scores(joint: Joint, each: Observable) -> dict[str, Integers]:
    """What each count of each axis adds to the quantity, beyond its `total`."""
    return {name: weight * joint.bases[name].counts for name, weight in each.weights.items()}


def tally(
    joint: Joint,
    sums: Sequence[Mapping[str, Integers]],
    weights: Mapping[str, Floats],
    remedy: str,
) -> tuple[dict[str, Step], list[Integers]]:
    """Steps for `Joint.sweep` over all species axes, and the value of each sum in each outcome.

    `sums[j][axis]` and `weights[axis]` run over the axis's counts. The weights multiply the
    probability, and are one where they are left out.
    """
    lowest = [sum(int(part.min()) for part in parts.values()) for parts in sums]
    radices = [1 + sum(int(np.ptp(part)) for part in parts.values()) for parts in sums]
    _require(math.prod(radices) // 8, remedy)
    units = [math.prod(radices[j + 1 :]) for j in range(len(sums))]
    steps: dict[str, Step] = {}
    states = np.zeros(1, dtype=int)
    for name, basis in joint.bases.items():
        codes = np.zeros(len(basis.counts), dtype=int)
        for parts, unit in zip(sums, units, strict=True):
            if name in parts:
                codes += unit * (parts[name] - parts[name].min())
        increments, groups = np.unique(codes, return_inverse=True)
        reached = np.zeros(states[-1] + increments[-1] + 1, dtype=bool)
        for increment in increments:
            reached[states + increment] = True
        following = np.flatnonzero(reached)
        rows = grouped(basis, groups, weights.get(name))
        steps[name] = partial(_advance, states, increments, following, rows, remedy)
        states = following
    digits = zip(lowest, units, radices, strict=True)
    return steps, [low + states // unit % radix for low, unit, radix in digits]


def grouped(
    basis: SpeciesBasis, groups: Integers, weights: Floats | None = None, size: int | None = None
) -> sparse.csr_array:
    """Each basis function summed over each group of counts: (groups, basis.size)."""
    entries = np.ones(len(groups)) if weights is None else weights.astype(float)
    shape = (size or groups.max() + 1, len(groups))
    return sparse.csr_array((entries, (groups, np.arange(len(groups)))), shape) @ basis.design


def applied(rows: sparse.csr_array, core: Floats) -> Floats:
    """The mode product of a sparse matrix (m, n) with a core (r, n, r'), as (m, r, r')."""
    left, size, right = core.shape
    return (rows @ core.transpose(1, 0, 2).reshape(size, -1)).reshape(-1, left, right)


def _advance(
    states: Integers,
    increments: Integers,
    following: Integers,
    rows: sparse.csr_array,
    remedy: str,
    carry: Floats,
    core: Floats,
) -> Floats:
    """Convolve the distribution of the partial sum with one axis: a product for each increment."""
    shape = (len(following), len(carry), core.shape[2])
    _require(math.prod(shape), remedy)
    flat = carry.transpose(1, 0, 2).reshape(-1, len(core))
    result = np.zeros(shape)
    for increment, matrix in zip(increments, applied(rows, core), strict=True):
        targets = np.searchsorted(following, states + increment)
        result[targets] += (flat @ matrix).reshape(len(states), *shape[1:])
    return result.transpose(1, 0, 2)


def _require(cells: int, remedy: str) -> None:
    if cells > 2 * MAX_CELLS:
        raise TpaError(
            f"This query would take {Decimal(cells):.2g} numbers, too many to hold. {remedy}"
        )
