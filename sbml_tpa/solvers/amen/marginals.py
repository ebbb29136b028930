"""The small marginals of a train at one parameter point, and how far apart those of two are."""

import itertools
from collections.abc import Callable, Iterator, Mapping, Sequence
from dataclasses import dataclass

import numpy as np

from sbml_tpa.arrays import Floats, Integers
from sbml_tpa.axes.species import SpeciesBasis, TableBasis
from sbml_tpa.errors import TpaError
from sbml_tpa.results.joint import Joint
from sbml_tpa.results.marginal import Bins, dense_marginal
from sbml_tpa.results.species import quantity
from sbml_tpa.tt.distance import JOINT_AXES

# Counts are gathered into about this many bins, which is finer than any basis resolves.
PAIR_BINS, JOINT_BINS = 300, 120
# Pairs with a dependent species cost the product of these, times the ranks.
DEPENDENT_BINS = 100
# A sketch of many distributions has the pairs of so many species, or their joint, in so many bins.
SKETCHED_AXES, SKETCH_PAIR_BINS, SKETCH_JOINT_BINS = 4, 64, 24


@dataclass(frozen=True)
class Gap:
    """An L1 distance, and the species of the marginal that shows it."""

    size: float
    species: tuple[str, ...] = ()


def single_marginals(joint: Joint) -> dict[str, Floats]:
    """p(x) at the counts of each axis. They sum to one, and may be slightly negative."""
    middles = _middles(joint)
    return {
        name: _table(basis) @ (left @ (core @ right))
        for (name, basis), (left, core, right, _) in zip(joint.bases.items(), middles, strict=True)
    }


def marginals_at(joint: Joint, points: Sequence[Mapping[str, float]]) -> dict[str, Floats]:
    """Those of each axis at each parameter point, as (points, counts)."""
    each = [single_marginals(joint.at(point)) for point in points]
    return {name: np.array([one[name] for one in each]) for name in each[0]}


def sketches(joints: Sequence[Joint], check: Callable[[], None]) -> Iterator[Floats]:
    """Marginals (joints, bins) that show how distributions with the same axes differ.

    They are those of each species, and of the few that differ most together.
    """
    singles, spreads = [single_marginals(joint) for joint in joints], {}
    for name in singles[0]:
        check()
        bases = [joint.bases[name] for joint in joints]
        values = np.array(_binned(bases, PAIR_BINS, [each[name] for each in singles]))
        spreads[name] = np.abs(values - values.mean(axis=0)).sum()
        yield values
    movers = sorted(spreads, key=spreads.__getitem__)[-SKETCHED_AXES:]
    joints = [joint.marginal(movers) for joint in joints]
    size = JOINT_AXES if len(singles[0]) == JOINT_AXES else 2
    most = SKETCH_JOINT_BINS if size == JOINT_AXES else SKETCH_PAIR_BINS
    for group in itertools.combinations(movers, size):
        check()
        parts = [joint.marginal(group) for joint in joints]
        tables = [_binned([part.bases[name] for part in parts], most) for name in parts[0].bases]
        values = np.array(
            [
                part.train.mode_products(dict(enumerate(own))).full().ravel()
                for part, *own in zip(parts, *tables, strict=True)
            ]
        )
        yield values / values.sum(axis=1, keepdims=True)


def distance(one: Joint, other: Joint, tol: float) -> Gap:
    """In the sense of tol. Dependent species are costly, so they count once the axes are close."""
    gap = axis_gap(one, other)
    if gap.size <= tol:
        return max(gap, _dependent_gap(one, other), key=lambda each: each.size)
    return gap if np.isfinite(gap.size) else Gap(2.0, gap.species)


def axis_gap(a: Joint, b: Joint) -> Gap:
    """The largest distance between two-species marginals, or that between the joints of up to
    three axes. What is negative in `a` counts again, as queries drop it."""
    names = tuple(a.bases)
    most = JOINT_BINS if len(names) == JOINT_AXES else PAIR_BINS
    tables = [_binned([a.bases[name], b.bases[name]], most) for name in names]
    if len(names) <= JOINT_AXES:
        p, q = (
            joint.train.mode_products({k: pair[side] for k, pair in enumerate(tables)}).full()
            for side, joint in enumerate((a, b))
        )
        return Gap(float(_excess(p / p.sum(), q / q.sum()).sum()), names)
    starts = np.cumsum([0, *(len(pair[0]) for pair in tables)])
    worst = Gap(0.0)
    sides = (_pairs(joint, [pair[side] for pair in tables]) for side, joint in enumerate((a, b)))
    for axis, (p, q) in enumerate(zip(*sides, strict=True), 1):
        gaps = np.add.reduceat(_excess(p, q).sum(axis=1), starts[:axis])
        if not gaps.max() <= worst.size:
            worst = Gap(float(gaps.max()), (names[gaps.argmax()], names[axis]))
    return worst


def _dependent_gap(a: Joint, b: Joint) -> Gap:
    """The same for the marginals with a species that is a sum over several axes."""
    each = [quantity(a.system, name) for name in (*a.bases, *a.system.dependents)]
    varying = [one for one in each if one.weights]
    sums = [one for one in varying if len(one.weights) > 1]
    groups = [[one] for one in sums] + [
        [one, other]
        for one, other in itertools.combinations(varying, 2)
        if len({*one.weights, *other.weights}) > 2 and (one in sums or other in sums)
    ]
    worst = Gap(0.0)
    for group in groups if len(a.bases) > JOINT_AXES else ():
        supports = [(one.support(a.bases), one.support(b.bases)) for one in group]
        bins = [
            Bins.covering(range(min(s.start, t.start), max(s.stop, t.stop), s.step), DEPENDENT_BINS)
            for s, t in supports
        ]
        try:
            gap = np.abs(dense_marginal(a, group, bins) - dense_marginal(b, group, bins)).sum()
        except TpaError:  # too large for a query too
            continue
        if not gap <= worst.size:
            worst = Gap(float(gap), tuple(one.label for one in group))
    return worst


def _table(basis: SpeciesBasis) -> Floats:
    return basis.table if isinstance(basis, TableBasis) else basis.design.toarray()


def _excess(p: Floats, q: Floats) -> Floats:
    """|p − q|, or twice the negative part of p where that is more."""
    return np.maximum(np.abs(p - q), -2 * p)


def _binned(
    bases: Sequence[SpeciesBasis], most: int, tables: Sequence[Floats] | None = None
) -> list[Floats]:
    """The functions of each basis, or `tables` on its counts, summed over common bins that are
    even in √x."""
    low, high, step = min(b.low for b in bases), max(b.high for b in bases), bases[0].step
    count = (high - low) // step + 1
    starts: Integers = np.arange(count)
    if count > most:
        roots = np.linspace(np.sqrt(low), np.sqrt(high), most, endpoint=False)
        starts = np.unique(np.round((roots**2 - low) / step).astype(int))
    summed = []
    for basis, own in zip(bases, tables or map(_table, bases), strict=True):
        table = np.zeros((count, *own.shape[1:]))
        table[(basis.counts - low) // step] = own
        summed.append(np.add.reduceat(table, starts))
    return summed


def _middles(joint: Joint) -> list[tuple[Floats, Floats, Floats, Floats]]:
    """For each axis: all before it summed, its core, all after it summed, and itself summed."""
    cores = joint.train.cores
    sums = [
        _table(basis).sum(axis=0) @ core
        for basis, core in zip(joint.bases.values(), cores, strict=True)
    ]
    rights = list(itertools.accumulate(sums[::-1], lambda v, m: m @ v, initial=np.ones(1)))[::-1]
    lefts = itertools.accumulate(sums[:-1], np.matmul, initial=1 / rights[0])
    return list(zip(lefts, cores, rights[1:], sums, strict=True))


def _pairs(joint: Joint, tables: list[Floats]) -> Iterator[Floats]:
    """For each axis but the first, its marginals with all earlier ones: (their bins, its bins)."""
    earlier = np.empty((0, 1))
    for (left, core, right, summed), table in zip(_middles(joint), tables, strict=True):
        if len(earlier):
            yield earlier @ ((core @ right) @ table.T)
        earlier = np.vstack([earlier @ summed, table @ np.tensordot(left, core, 1)])
