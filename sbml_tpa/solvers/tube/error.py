"""How far apart two distributions are, in the marginals of every two species."""

import itertools
from collections.abc import Mapping, Sequence

import numpy as np

from sbml_tpa.arrays import Floats, Integers
from sbml_tpa.axes.species import SpeciesBasis, TableBasis
from sbml_tpa.results.joint import Joint
from sbml_tpa.results.marginal import Bins, dense_marginal
from sbml_tpa.results.species import Observable, quantity
from sbml_tpa.results.tally import grouped
from sbml_tpa.tt.rounding import round_train

# An axis is read in this many bins for each of its functions, which blurs next to nothing.
BINS_PER_FUNCTION = 6
# A species that is a sum of several axes is read in steps of this share of the longest one.
SUM_STEPS = 160
# Marginals are rounded to this before such a sum, which costs the square of their ranks.
SUM_ROUNDING = 1e-5


def distance(one: Joint, other: Joint) -> float:
    """The largest L1 distance between the marginals of two axes, once each sums to one."""
    edges = {name: _edges([basis, other.bases[name]]) for name, basis in one.bases.items()}
    pairs = zip(_tables(one, edges), _tables(other, edges), strict=True)
    with np.errstate(all="ignore"):
        worst = np.max([np.abs(a / a.sum() - b / b.sum()).sum() for a, b in pairs])
    return float(np.nan_to_num(worst, nan=np.inf))


def size(joint: Joint) -> float:
    """The largest L1 norm among the marginals of two axes of a signed function."""
    edges = {name: _edges([basis]) for name, basis in joint.bases.items()}
    return float(max(np.abs(table).sum() for table in _tables(joint, edges)))


def full_distance(one: Joint, other: Joint) -> float:
    """`distance`, with the species that conservation laws determine too."""
    system = one.system
    species = [quantity(system, name) for name in (*system.species, *system.dependents)]
    worst = distance(one, other)
    for pair in itertools.combinations([each for each in species if each.weights], 2):
        if np.isfinite(worst) and max(len(each.weights) for each in pair) > 1:
            worst = max(worst, _summed_distance(one, other, pair))
    return worst


def moment_distance(one: Joint, other: Joint) -> float:
    """The largest change in a mean or standard deviation, against that deviation or one count."""
    first, second = (np.array([_moments(j, name) for name in one.bases]) for j in (one, other))
    return float((np.abs(first - second) / np.maximum(second[:, 1:], 1)).max())


def _moments(joint: Joint, name: str) -> tuple[float, float]:
    basis = joint.bases[name]
    p = basis.expand(joint.marginal([name]).train.full())
    mean = basis.counts @ p / p.sum()
    return mean, np.sqrt(abs((basis.counts - mean) ** 2 @ p / p.sum()))


def _edges(bases: Sequence[SpeciesBasis]) -> Integers:
    """The first count of each bin. The bins widen as counting noise does."""
    low, high = min(basis.low for basis in bases), max(basis.high for basis in bases)
    number = BINS_PER_FUNCTION * max(30, *(basis.size for basis in bases))
    return np.unique(np.rint(np.linspace(np.sqrt(low), np.sqrt(high), number) ** 2))


def _tables(joint: Joint, edges: Mapping[str, Integers]) -> list[Floats]:
    rows = {}
    for name, basis in joint.bases.items():
        bins = np.searchsorted(edges[name], basis.counts, side="right") - 1
        rows[name] = grouped(basis, bins, size=len(edges[name])).toarray()
    tables = []
    for first, second in itertools.combinations(sorted(edges), 2):
        table = joint.marginal([first, second]).train.full()
        table = table if joint.place(first) < joint.place(second) else table.T
        tables.append(rows[first] @ table @ rows[second].T)
    return tables


def _summed_distance(one: Joint, other: Joint, pair: Sequence[Observable]) -> float:
    """The distance for a pair that holds a sum of axes, with all counts rounded to one step."""
    summed = {name for each in pair if len(each.weights) > 1 for name in each.weights}
    names = {name for each in pair for name in each.weights}
    step = max(len(one.bases[name].counts) for name in summed) // SUM_STEPS + 1
    joints = []
    for joint in (one.marginal(names), other.marginal(names)):
        axes = [_stepped(b, step) if name in summed else b for name, b in joint.bases.items()]
        joints.append(Joint(joint.system, tuple(axes), round_train(joint.train, SUM_ROUNDING)))
    bins = []
    for each in pair:
        supports = [each.support(joint.bases) for joint in joints]
        start, stop = min(s.start for s in supports), max(s.stop for s in supports)
        bins.append(Bins.covering(range(start, stop, supports[0].step), SUM_STEPS))
    first, second = (dense_marginal(joint, pair, bins) for joint in joints)
    return float(np.abs(first - second).sum())


def _stepped(basis: SpeciesBasis, step: int) -> TableBasis:
    """The functions with each count moved down to a multiple of `step`."""
    multiples = basis.counts // step
    table = grouped(basis, multiples - multiples[0]).toarray()
    return TableBasis(basis.name, int(multiples[0]) * step, table, step)
