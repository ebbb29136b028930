"""How far apart two distributions are, in the sense of `tol`, whatever bases they are held in."""

import itertools
from collections.abc import Mapping, Sequence
from typing import Any, NamedTuple

import numpy as np
from scipy import sparse

from sbml_tpa.arrays import Floats, Integers
from sbml_tpa.axes.species import SpeciesBasis, TableBasis
from sbml_tpa.errors import TpaError
from sbml_tpa.results.estimate import NO_GUARANTEE
from sbml_tpa.results.joint import Joint
from sbml_tpa.results.layouts.moments import TwoMoments
from sbml_tpa.results.marginal import Bins, dense_marginal
from sbml_tpa.results.species import Observable, quantity
from sbml_tpa.tt.distance import JOINT_AXES, marginals, worst_marginal
from sbml_tpa.tt.rounding import from_full, round_train
from sbml_tpa.tt.train import TensorTrain

# Counts are gathered into at least this many bins, which is finer than any basis resolves.
PAIR_BINS, JOINT_BINS = 300, 120
# A sum of several axes is read in this many steps, as a pair with it costs their square.
SUM_BINS = 128
# Marginals on coarser steps than their own are rounded to this first, which lowers their ranks.
SUM_ROUNDING = 1e-5


class Distance(NamedTuple):
    """An L1 distance, and the species of the marginal that shows it."""

    size: float
    species: tuple[str, ...] = ()


def distance(one: Joint, other: Joint, limit: float = np.inf) -> Distance:
    """Of the joint distributions up to three axes, and else of the worst two species.

    Below the `limit` it is at least the `tol` that the means and deviations meet, and counts the
    species that conservation laws determine too, which are costly.
    """
    found = axis_distance(one, other)
    if found.size <= limit and one.bases.keys() == set(one.system.species):
        moments = TwoMoments.of(one).error(TwoMoments.of(other), ratios=False)
        found = found._replace(size=max(found.size, moments))
    if found.size <= limit and len(one.bases) > JOINT_AXES:
        found = max([found, *(_sum_distance(one, other, group) for group in _sums(one))])
    return found if np.isfinite(found.size) else found._replace(size=NO_GUARANTEE)


def axis_distance(one: Joint, other: Joint) -> Distance:
    """`distance` over the axes alone."""
    names = list(one.bases)
    if names != list(other.bases) and len(names) > JOINT_AXES:
        pairs = itertools.combinations(names, 2)
        return max(axis_distance(one.marginal(pair), other.marginal(pair)) for pair in pairs)
    most = JOINT_BINS if len(names) == JOINT_AXES else PAIR_BINS
    mine, theirs = zip(*(binned([one.bases[s], other.bases[s]], most) for s in names), strict=True)
    train = other.train
    if names != list(other.bases):
        train = from_full(train.full().transpose([other.place(name) for name in names]), 1e-12)
    with np.errstate(all="ignore"):
        trains = [(one.train / _mass(one), mine), (train / _mass(other), theirs)]
        size, axes = worst_marginal(trains)
    return Distance(np.inf if np.isnan(size) else size, tuple(names[axis] for axis in axes))


def norm(joint: Joint) -> float:
    """The same measure of a signed function, such as a coefficient in the parameters."""
    tables = [binned([basis], PAIR_BINS)[0] for basis in joint.bases.values()]
    return worst_marginal([(joint.train, tables)])[0]


def single_marginals(joint: Joint) -> dict[str, Floats]:
    """p(x) at the counts of each axis. They sum to one, and may be slightly negative."""
    bases = joint.bases.values()
    found = marginals(joint.train, [basis.integrals for basis in bases])
    return {b.name: b.expand(c / (b.integrals @ c)) for b, c in zip(bases, found, strict=True)}


def marginals_at(joint: Joint, points: Sequence[Mapping[str, float]]) -> dict[str, Floats]:
    """Those of each axis at each parameter point, as (points, counts)."""
    each = [single_marginals(joint.at(point)) for point in points]
    return {name: np.array([one[name] for one in each]) for name in each[0]}


def binned(
    bases: Sequence[SpeciesBasis], most: int, tables: Sequence[Floats] | None = None
) -> list[Floats]:
    """The functions of each basis, or `tables` on its counts, summed over common bins.

    The bins are even in √x, as counting noise is.
    """
    low, high, step = min(b.low for b in bases), max(b.high for b in bases), bases[0].step
    starts: Integers = np.arange(low, high + 1, step)
    if len(starts) > most:
        roots = np.linspace(np.sqrt(low), np.sqrt(high), most, endpoint=False)
        starts = np.unique(low + step * np.round((roots**2 - low) / step).astype(int))
    return [
        _summed(np.searchsorted(starts, basis.counts, "right") - 1, len(starts), table)
        for basis, table in zip(bases, tables or map(_functions, bases), strict=True)
    ]


def _functions(basis: SpeciesBasis) -> Any:
    return basis.table if isinstance(basis, TableBasis) else basis.design


def _summed(groups: Integers, size: int, table: Any) -> Floats:
    """The sums of the rows of a dense or sparse table, over runs of equal `groups`."""
    if sparse.issparse(table):
        ones = np.ones(len(groups)), (groups, np.arange(len(groups)))
        return (sparse.csr_array(ones, (size, len(groups))) @ table).toarray()
    firsts = np.flatnonzero(np.diff(groups, prepend=-1))
    sums = np.zeros((size, *table.shape[1:]))
    sums[groups[firsts]] = np.add.reduceat(table, firsts)
    return sums


def _mass(joint: Joint) -> float:
    mass = joint.mass()
    assert not isinstance(mass, TensorTrain), "the parameters have to be held still"
    return mass or np.nan


def _sums(joint: Joint) -> list[Sequence[Observable]]:
    """The marginals with a sum over several axes that no pair of axes determines."""
    each = [quantity(joint.system, name) for name in (*joint.bases, *joint.system.dependents)]
    varying = [one for one in each if one.weights]
    return [[one] for one in varying if len(one.weights) > 1] + [
        (one, other)
        for one, other in itertools.combinations(varying, 2)
        if len({*one.weights, *other.weights}) > 2
    ]


def _sum_distance(one: Joint, other: Joint, group: Sequence[Observable]) -> Distance:
    summed = {name for each in group if len(each.weights) > 1 for name in each.weights}
    joints = [j.marginal(name for each in group for name in each.weights) for j in (one, other)]
    if (step := max(len(one.bases[name].counts) for name in summed) // (2 * SUM_BINS) + 1) > 1:
        joints = [_stepped(joint, summed, 2 * step) for joint in joints]
    bins = []
    for each in group:
        a, b = (each.support(joint.bases) for joint in joints)
        whole = range(min(a.start, b.start), max(a.stop, b.stop), a.step)
        bins.append(Bins.covering(whole, SUM_BINS))
    try:
        p, q = (dense_marginal(joint, group, bins) for joint in joints)
    except TpaError:  # too large for a query too
        return Distance(0.0)
    size = float(np.nan_to_num(np.abs(p - q).sum(), nan=np.inf))
    return Distance(size, tuple(each.label for each in group))


def _stepped(joint: Joint, names: set[str], step: int) -> Joint:
    """With the counts of these axes moved down to multiples of `step`."""
    bases = dict(joint.bases)
    for name in names:
        multiples = bases[name].counts // step
        table = _summed(multiples - multiples[0], np.ptp(multiples) + 1, _functions(bases[name]))
        bases[name] = TableBasis(name, int(multiples[0]) * step, table, step)
    return Joint(joint.system, tuple(bases.values()), round_train(joint.train, SUM_ROUNDING))
