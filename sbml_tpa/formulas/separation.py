"""A rate law as a short sum of products of functions of one variable each."""

import math
from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass
from functools import partial, reduce

import numpy as np

from sbml_tpa.arrays import Floats, Integers
from sbml_tpa.deadline import check_deadline
from sbml_tpa.formulas.expression import Call, Expression, Number, evaluate, operands, symbols
from sbml_tpa.tt.cross import cross
from sbml_tpa.tt.rounding import from_full

Term = dict[str, Floats]
# The cores (r, points, r') of a train, by the names of its axes, in their order.
Cores = dict[str, Floats]

# Multiplying out stops at this many terms; compressing the product as a whole is then shorter.
MAX_EXPANSION = 150


def separate(
    law: Expression,
    grids: Mapping[str, Floats],
    tolerance: float,
    nonnegative: Sequence[Expression] = (),
) -> list[Term]:
    """law(x_1, ..., x_d) = sum_t prod_i term_t[x_i], on the product of the `grids`.

    Sums, products and whole powers are multiplied out exactly. Any other part in several variables
    is compressed to the relative `tolerance`. Such a part is set to zero where it is not finite,
    and where one of the expressions `nonnegative` is negative: those states do not exist.
    A name that a term lacks stands for ones, and every term has at least one name.
    """
    floats = {name: np.asarray(grid, dtype=float) for name, grid in grids.items()}
    return _Separator(floats, tolerance, tuple(nonnegative)).terms(law)


@dataclass(frozen=True)
class _Separator:
    grids: Mapping[str, Floats]
    tolerance: float
    nonnegative: tuple[Expression, ...]

    def terms(self, part: Expression) -> list[Term]:
        used = symbols(part)
        names = [name for name in self.grids if name in used] or [next(iter(self.grids))]
        if len(names) == 1:
            grid = self.grids[names[0]]
            return [{names[0]: finite_values(part, {names[0]: grid}) * np.ones(len(grid))}]
        assert isinstance(part, Call)
        if part.op == "+":
            return _merged([term for summand in part.args for term in self.terms(summand)])
        factors = product_parts(part)
        if len(factors) > 1:
            scale = math.prod(float(evaluate(f, {})) for f in factors if not symbols(f))
            sums = [self.terms(factor) for factor in factors if symbols(factor)]
            lengths = sorted(map(len, sums))
            if math.prod(lengths) <= max(MAX_EXPANSION, lengths[-1]):
                return [_scaled(term, scale) for term in reduce(_product, sums)]
        grids = {name: self.grids[name] for name in names}
        values = partial(self._where_existing, factors[0] if len(factors) == 1 else part)
        return _spread(compress(values, grids, self.tolerance))

    def _where_existing(self, part: Expression, point: Mapping[str, Floats]) -> Floats:
        values = finite_values(part, point)
        for count in self.nonnegative:
            if symbols(count) <= point.keys():
                values = np.where(evaluate(count, point) >= 0, values, 0.0)
        return values


def finite_values(part: Expression, point: Mapping[str, Floats]) -> Floats:
    """The values, with zero for those that are NaN or infinite."""
    values = evaluate(part, point)
    return np.where(np.isfinite(values), values, 0.0)


def compress(
    function: Callable[[Mapping[str, Floats]], Floats],
    grids: Mapping[str, Floats],
    tolerance: float,
    scales: Sequence[Floats] | None = None,
    max_table: int = 500_000,
    max_rank: int | None = None,
) -> Cores:
    """A function on the product of the `grids` as a train, within the relative `tolerance`.

    It is tabulated up to `max_table` points, and approximated by crosses above. `scales` weigh the
    error at the points of each grid.
    """
    shape = tuple(map(len, grids.values()))
    start = None if scales is None else np.array([[scale.argmax() for scale in scales]])
    weights = scales or [np.ones(size) for size in shape]

    def sample(indices: Sequence[Integers] | Integers) -> Floats:
        check_deadline()
        point = {name: grid[i] for (name, grid), i in zip(grids.items(), indices, strict=True)}
        return function(point) * math.prod(w[i] for w, i in zip(weights, indices, strict=True))

    if math.prod(shape) <= max_table:
        train = from_full(sample(np.indices(shape, sparse=True)), tolerance, max_rank)
    else:
        rank = max_rank or 200  # unlike a table, crosses need a limit to end
        train = cross(lambda rows: sample(rows.T), shape, tolerance, max_rank=rank, start=start)
    return {name: c / w[:, None] for name, c, w in zip(grids, train.cores, weights, strict=True)}


def product_parts(part: Expression) -> list[Expression]:
    """Expressions whose product is `part`, as small as algebra makes them."""
    if not isinstance(part, Call) or len(symbols(part)) < 2:
        return [part]
    if part.op == "*":
        return [factor for argument in part.args for factor in product_parts(argument)]
    if part.op == "/":
        below = [Call("/", (Number(1.0), factor)) for factor in product_parts(part.args[1])]
        return ([] if part.args[0] == Number(1.0) else product_parts(part.args[0])) + below
    if part.op == "piecewise" and part.args[2:] == (Number(0.0),) and part.args[0] != Number(1.0):
        value, condition, otherwise = part.args
        return product_parts(value) + product_parts(
            Call("piecewise", (Number(1.0), condition, otherwise))
        )
    if part.op == "piecewise" and part.args[2:] == (Number(0.0),):
        return [
            Call("piecewise", (part.args[0], c, part.args[2]))
            for c in operands(part.args[1], "and")
        ]
    if part.op == "^" and part.args[1] in (Number(2.0), Number(3.0), Number(4.0)):
        return product_parts(part.args[0]) * round(float(evaluate(part.args[1], {})))
    return [part]


def _scaled(term: Term, scale: float) -> Term:
    first = next(iter(term))
    return {**term, first: scale * term[first]}


def _product(left: list[Term], right: list[Term]) -> list[Term]:
    return [
        {name: a.get(name, 1.0) * b.get(name, np.ones(1)) for name in {**a, **b}}
        for a in left
        for b in right
    ]


def _merged(terms: list[Term]) -> list[Term]:
    """Add up the terms that depend on the same single variable, constants among them."""
    mixed = [term for term in terms if len(term) > 1]
    alone = [next(iter(term.items())) for term in terms if len(term) == 1]
    varying = [name for name, vector in alone if np.ptp(vector) > 0]
    sums: dict[str, Floats] = {}
    for name, vector in alone:
        if varying and np.ptp(vector) == 0:
            name, vector = varying[0], vector[:1]
        sums[name] = sums.get(name, 0.0) + vector
    return mixed + [{name: vector} for name, vector in sums.items()]


def _spread(cores: Cores) -> list[Term]:
    """One term for each path through the ranks of a train."""
    paths: list[tuple[Term, int]] = [({}, 0)]
    for name, core in cores.items():
        paths = [
            ({**term, name: core[left, :, right]}, right)
            for term, left in paths
            for right in range(core.shape[2])
        ]
    return [term for term, _ in paths]
