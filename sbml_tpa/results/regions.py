"""Regions of counts written as formulas, such as "U > 2*V", and the exact sum of p over them.

A region is split into factors that share no axis. Each is summed by steps of `Joint.sweep`: by
convolution where it reads only a few linear forms, or else against its indicator function.
"""

import contextlib
import math
from collections.abc import Callable, Mapping, Sequence
from functools import partial
from typing import NamedTuple

import numpy as np
from scipy import fft, sparse

from sbml_tpa.arrays import Flags, Floats, Integers
from sbml_tpa.axes.species import SpeciesBasis
from sbml_tpa.errors import TpaError
from sbml_tpa.formulas.conditions import (
    CONNECTIVES,
    TooManyCells,
    as_differences,
    boxes_inside,
    conjuncts,
    in_linear_forms,
    independent_parts,
    linear_terms,
)
from sbml_tpa.formulas.expression import (
    ONE,
    ZERO,
    Call,
    Expression,
    Symbol,
    add,
    call,
    divide,
    evaluate,
    multiply,
    substitute,
    symbols,
    walk,
)
from sbml_tpa.formulas.operations import RELATIONS
from sbml_tpa.formulas.parser import parse
from sbml_tpa.network.names import listed
from sbml_tpa.network.network import ReactionNetwork
from sbml_tpa.network.reduction import System
from sbml_tpa.results.joint import Joint, Step
from sbml_tpa.results.species import Observable, quantity
from sbml_tpa.results.tables import MAX_CELLS
from sbml_tpa.results.tally import grouped
from sbml_tpa.tt.train import TensorTrain

# Boxes are summed so many at a time, as each spreads over several basis functions on each axis.
_BATCH = 50_000


class _Stage(NamedTuple):
    """What a factor does at one axis, and how many states of its own it leaves in the carry."""

    step: Step
    states: int


def parse_region(
    text: str, network: ReactionNetwork, species: Callable[[str], Expression]
) -> Expression:
    """The condition in `text`. `species` gives the meaning of "S" and "[S]", or a TpaError."""

    def resolve(name: str) -> Expression:
        try:
            return species(name)
        except TpaError:
            known = [*network.species, *network.observables, *network.parameters]
            bare = network.names.id_of(name.strip("[]"), known)
            if bare in network.parameters and not name.startswith("["):
                return Symbol(bare)
            if bare in known:
                raise
            raise network.names.unknown("species or parameter", bare, known) from None

    e = parse(text, resolve)
    if not (e.op in RELATIONS | CONNECTIVES if isinstance(e, Call) else e in (ZERO, ONE)):
        raise TpaError(f"{text!r:.60} is not a condition. Compare it with something, as in X > 10.")
    return e


def region_species(system: System, text: str) -> list[Observable]:
    """The species that a region reads, each once."""
    return _read(system, text)[1]


def runs_where(e: Expression, counts: range, limits: tuple[float, float] | None = None) -> Floats:
    """The first and last count (runs, 2) of each stretch in which a condition on one symbol holds.

    Beyond `counts` it is taken to go on as at their ends, unless a linear comparison changes there,
    within the `limits`.
    """

    def holds(n: Floats) -> Flags:
        point = dict.fromkeys(symbols(e), counts.start + counts.step * n)
        return np.broadcast_to(evaluate(e, point) != 0, n.shape)

    sides = (
        x.args[0] for x in walk(as_differences(e)) if isinstance(x, Call) and x.op in RELATIONS
    )
    roots = [
        -line[1] / sum(line[0].values()) for x in sides if (line := linear_terms(x)) and line[0]
    ]
    marks = np.clip(
        np.add.outer(roots, [-counts.step, 0, counts.step]), *limits or (counts[0], counts[-1])
    )
    even = np.linspace(0, len(counts) - 1, min(len(counts), MAX_CELLS // 50))
    n = np.unique(np.round(np.append(even, (marks - counts.start) / counts.step)))
    inside = holds(n)
    changes = np.flatnonzero(np.diff(inside))
    before, after = n[changes], n[changes + 1]
    for _ in range(len(counts).bit_length()):
        middle = np.floor((before + after) / 2)
        same = holds(middle) == inside[changes]
        before, after = np.where(same, middle, before), np.where(same, after, middle)
    starts = np.concatenate([[-np.inf], counts.start + counts.step * after, [np.inf]])
    return np.column_stack([starts[:-1], starts[1:] - 1])[int(not inside[0]) :: 2]


def region_condition(system: System, text: str, values: Mapping[str, float]) -> Expression:
    """In the counts of the axes. `values` are parameters that no longer vary."""
    e = substitute(system.network.expand(_read(system, text)[0], system.varied), values)
    if varying := sorted(symbols(e) - set(system.species)):
        raise TpaError(
            f"The region {text!r:.60} moves with {listed(varying)}, which is varied. Ask at one "
            "parameter point, with `.at(...).probability`, or write it in counts and numbers."
        )
    return e


def region_mass(joint: Joint, text: str, values: Mapping[str, float]) -> TensorTrain | float:
    """Σ p(x | k) over the region, not normalised. `values` are parameters that no longer vary."""
    e = as_differences(region_condition(joint.system, text, values))
    inside, outside = independent_parts(e), independent_parts(call("not", e))
    try:
        if len(outside) > len(inside):
            return joint.mass() - _sum(joint, outside)  # type: ignore[operator]
        return _sum(joint, inside)
    except TooManyCells:
        raise TpaError(
            f"The region {text!r:.60} ties too many counts of {listed(sorted(symbols(e)))} "
            "together to sum in memory. Compare two species at a time, write it as one linear "
            "inequality, or estimate it from the `sample` of a distribution at one point."
        ) from None


def _read(system: System, text: str) -> tuple[Expression, list[Observable]]:
    """The condition in the axes and the parameters, and the species that it names."""
    named: dict[str, Observable] = {}

    def species(label: str) -> Expression:
        each = named[label] = quantity(system, label)
        terms = [multiply(weight, Symbol(axis)) for axis, weight in each.weights.items()]
        return divide(add(each.total, *terms), each.scale)

    return parse_region(text, system.network, species), list(named.values())


def _sum(joint: Joint, conditions: Sequence[Expression]) -> TensorTrain | float:
    """The sum over the counts where all these hold. They share no axis."""
    constant = all(evaluate(e, {}) for e in conditions if not symbols(e))
    factors = [_factor(joint, e) for e in conditions if symbols(e)]
    if not factors:
        return joint.mass() * float(constant)
    part = joint.marginal(name for factor in factors for name in factor)
    steps: dict[str, Step] = {}
    states, kept = [1] * len(factors), 1
    for axis, core in zip(part.axes, part.train.cores, strict=True):
        for place, factor in enumerate(factors):
            if axis.name in factor:
                around = math.prod(states[:place]), math.prod(states[place + 1 :])
                steps[axis.name] = partial(_among_others, factor[axis.name].step, *around)
                states[place] = factor[axis.name].states
        columns = math.prod(states) * core.shape[2]
        if axis.name in steps:
            _require(kept * columns)
        elif math.prod(states) > 1:
            _require(kept * axis.size * columns)
            kept = min(kept * axis.size, columns)
        else:
            kept = columns
    return part.weighted_sum(steps, np.array([float(constant)]))


def _among_others(step: Step, before: int, after: int, carry: Floats, core: Floats) -> Floats:
    """A step on one factor's states, which stand between those of the other factors."""
    rank = len(core)
    own = carry.reshape(len(carry) * before, -1, after, rank).swapaxes(1, 2)
    moved = step(own.reshape(len(own) * after, -1, rank), core)
    moved = moved.reshape(len(own), after, *moved.shape[1:]).swapaxes(1, 2)
    return moved.reshape(len(carry), -1, core.shape[2])


def _factor(joint: Joint, e: Expression) -> dict[str, _Stage]:
    bases = [basis for name, basis in joint.bases.items() if name in symbols(e)]
    ties = call("and", 1, *[part for part in conjuncts(e) if len(symbols(part)) > 1])
    # The boundary of a sum of three counts or more is far larger than the range of that sum.
    one_sum = len(bases) > 2 and len(in_linear_forms(ties)[1]) == 1
    first, second = (_by_convolution, _by_indicator)[:: 1 if one_sum else -1]
    with contextlib.suppress(TooManyCells):
        return first(bases, e)
    return second(bases, e)


def _by_indicator(bases: Sequence[SpeciesBasis], e: Expression) -> dict[str, _Stage]:
    """The states are the basis functions of the axes before the middle one, and then after it."""
    sizes, middle = [basis.size for basis in bases], len(bases) // 2
    weights = _indicator(bases, e).reshape(math.prod(sizes[:middle]), sizes[middle], -1)
    stages = [
        *(_Stage(_open, math.prod(sizes[: i + 1])) for i in range(middle)),
        _Stage(partial(_weigh, weights), weights.shape[2]),
        *(_Stage(_close, math.prod(sizes[i + 1 :])) for i in range(middle + 1, len(bases))),
    ]
    return {basis.name: stage for basis, stage in zip(bases, stages, strict=True)}


def _indicator(bases: Sequence[SpeciesBasis], e: Expression) -> Floats:
    """The sum over the region of each product of basis functions, one from each axis."""
    _require(math.prod(basis.size for basis in bases))
    grid = {basis.name: range(basis.low, basis.high + 1, basis.step) for basis in bases}
    starts, levels = map(np.hstack, zip(*boxes_inside(e, grid), strict=True))
    tables, boxes = [], np.empty_like(starts)
    for axis, basis in enumerate(bases):
        places = np.arange(len(basis.counts))
        runs = [grouped(basis, places >> n) for n in range(levels[axis].max(initial=0) + 1)]
        offsets = np.cumsum([0, *(run.shape[0] for run in runs)])
        boxes[axis] = offsets[levels[axis]] + (starts[axis] >> levels[axis])
        tables.append(sparse.vstack(runs, format="csr"))
    weights = np.zeros([basis.size for basis in bases])
    for index in np.split(boxes, range(_BATCH, boxes.shape[1], _BATCH), axis=1):
        entries = np.ones(index.shape[1])
        for axis, table in enumerate(tables):
            index, entries = _mode_product(index, entries, axis, table)
        weights[tuple(index)] += entries
    return weights


def _mode_product(
    index: Integers, entries: Floats, axis: int, table: sparse.csr_array
) -> tuple[Integers, Floats]:
    """Of a sparse tensor, with its `entries` at `index` (axes, entries), and a sparse matrix."""
    fibres = first = np.zeros(len(entries), dtype=np.int64)
    for row in np.delete(index, axis, axis=0):
        keys = fibres * (row.max(initial=0) + 1) + row
        _, first, fibres = np.unique(keys, return_index=True, return_inverse=True)
    unfolded = sparse.csr_array((entries, (fibres, index[axis])), (len(first), table.shape[0]))
    product = (unfolded @ table).tocoo()
    index = index[:, first[product.row]]
    index[axis] = product.col
    return index, product.data


def _open(carry: Floats, core: Floats) -> Floats:
    return np.tensordot(carry, core, 1).reshape(len(carry), -1, core.shape[2])


def _weigh(weights: Floats, carry: Floats, core: Floats) -> Floats:
    """Σ carry[a, i, r] weights[i, n, j] core[r, n, s], by the smaller intermediate product."""
    if len(weights) * core.shape[2] < len(core) * weights.shape[2]:
        rows = (np.tensordot(weights, np.tensordot(c, core, 1), ((0, 1), (0, 1))) for c in carry)
    else:
        rows = (
            np.tensordot(np.tensordot(c, weights, (0, 0)), core, ((0, 1), (0, 1))) for c in carry
        )
    return np.array(list(rows))


def _close(carry: Floats, core: Floats) -> Floats:
    split = carry.reshape(len(carry), core.shape[1], -1, len(core))
    return np.tensordot(split, core, ((3, 1), (0, 1)))


def _by_convolution(bases: Sequence[SpeciesBasis], e: Expression) -> dict[str, _Stage]:
    """The states are the partial sums of the linear forms, as the digits of one number."""
    parts = conjuncts(e)
    ties, forms = in_linear_forms(call("and", 1, *[p for p in parts if len(symbols(p)) > 1]))
    spans = [
        1 + sum(abs(form.get(b.name, 0)) * (b.high - b.low) for b in bases)
        for form in forms.values()
    ]
    # Each state takes a complex number in several arrays.
    _require(8 * math.prod(spans))
    codes = {basis.name: np.zeros_like(basis.counts) for basis in bases}
    sums = {}
    for place, (name, form) in enumerate(forms.items()):
        scores = {basis.name: form.get(basis.name, 0) * basis.counts for basis in bases}
        for axis, score in scores.items():
            codes[axis] += math.prod(spans[place + 1 :]) * (score - score.min())
        counts = sum(score.min() for score in scores.values()) + np.arange(spans[place])
        sums[name] = counts.reshape(-1, *[1] * (len(spans) - place - 1))
    inside = np.broadcast_to(evaluate(ties, sums), spans).ravel()
    stages, states = {}, 1
    for basis in bases:
        own = call("and", 1, *[part for part in parts if symbols(part) == {basis.name}])
        allowed = evaluate(own, {basis.name: basis.counts}) * np.ones(len(basis.counts))
        rows = grouped(basis, codes[basis.name], allowed)
        states += rows.shape[0] - 1
        stages[basis.name] = _Stage(partial(_convolve, rows), states)
    stages[bases[-1].name] = _Stage(partial(_correlate, rows, inside), 1)
    return stages


def _convolve(rows: sparse.csr_array, carry: Floats, core: Floats) -> Floats:
    """Add one axis to the sum. `rows` (increments, size) sums the basis over each increment."""
    states = carry.shape[1] + rows.shape[0] - 1
    length = fft.next_fast_len(states, real=True)
    total = np.zeros((len(carry), length // 2 + 1, core.shape[2]), dtype=complex)
    for left, matrix in enumerate(core):
        total += fft.rfft(carry[..., left, None], length, 1) * fft.rfft(rows @ matrix, length, 0)
    return fft.irfft(total, length, 1)[:, :states]


def _correlate(rows: sparse.csr_array, inside: Floats, carry: Floats, core: Floats) -> Floats:
    """Add the last axis, and keep the sums that are `inside`."""
    length = fft.next_fast_len(len(inside), real=True)
    spectrum = fft.rfft(inside, length)
    total = np.zeros((len(carry), core.shape[2]))
    for left, matrix in enumerate(core):
        kept = fft.irfft(spectrum * fft.rfft(carry[..., left], length).conj(), length)
        total += kept[:, : rows.shape[0]] @ rows @ matrix
    return total[:, None]


def _require(cells: int) -> None:
    if cells > MAX_CELLS:
        raise TooManyCells
