"""Conditions on whole numbers: their parts, their linear forms, and the boxes where they hold."""

import math
from collections.abc import Iterator, Mapping
from fractions import Fraction

import numpy as np

from sbml_tpa.arrays import Flags, Integers
from sbml_tpa.formulas.derivative import derivative
from sbml_tpa.formulas.expression import (
    ZERO,
    Call,
    Expression,
    Number,
    Symbol,
    add,
    call,
    evaluate,
    multiply,
    negate,
    operands,
    substitute,
    symbols,
    walk,
)
from sbml_tpa.formulas.intervals import enclose
from sbml_tpa.formulas.operations import CONNECTIVES, RELATIONS

# Bisection gives up after this many boxes, which is some seconds of work.
_MAX_BOXES = 12_000_000
# Weights are in a whole ratio if they are within rounding of one with at most this denominator.
_MAX_DENOMINATOR, _SAME_RATIO = 1000, 1e-15


class TooManyCells(Exception):
    """The work on a condition would not fit in memory."""


def as_differences(e: Expression) -> Expression:
    """Each a < b as a − b < 0. `evaluate` rounds a difference that cancels, so 0.1·3 ≤ 0.3.

    A comparison with a `max` or a `min` becomes one with each argument, which reads fewer symbols.
    """
    if not isinstance(e, Call):
        return e
    args = [as_differences(arg) for arg in e.args]
    if e.op in ("gt", "geq", "lt", "leq"):
        for side, arg in enumerate(args):
            if isinstance(arg, Call) and arg.op in ("max", "min"):
                is_upper = (side == 0) == e.op.startswith("g")
                pairs = [(each, args[1]) if side == 0 else (args[0], each) for each in arg.args]
                parts = [as_differences(call(e.op, *pair)) for pair in pairs]
                return call("or" if is_upper == (arg.op == "max") else "and", *parts)
    if e.op in RELATIONS:
        args = [add(args[0], *map(negate, operands(args[1], "+"))), ZERO]
    return call(e.op, *args)


def conjuncts(e: Expression) -> list[Expression]:
    """Conditions that all hold just where `e` does."""
    if isinstance(e, Call) and e.op == "and":
        return [part for arg in e.args for part in conjuncts(arg)]
    if isinstance(e, Call) and e.op == "not" and isinstance(inner := e.args[0], Call):
        if inner.op == "or":
            return [part for arg in inner.args for part in conjuncts(call("not", arg))]
        if inner.op == "not":
            return conjuncts(inner.args[0])
    return [e]


def independent_parts(e: Expression) -> list[Expression]:
    """`conjuncts`, joined until no two share a symbol."""
    parts: list[Expression] = []
    for new in conjuncts(e):
        tied = [part for part in parts if symbols(part) & symbols(new)]
        parts = [part for part in parts if not symbols(part) & symbols(new)]
        parts.append(call("and", *[arg for part in tied for arg in operands(part, "and")], new))
    return parts


def linear_terms(e: Expression) -> tuple[dict[str, float], float] | None:
    """The weights w and the constant c if `e` is c + Σ w[name]·name."""
    if any(isinstance(node, Call) and node.op not in "+*/" for node in walk(e)):
        return None
    slopes = {name: derivative(e, name) for name in sorted(symbols(e))}
    weights = {name: s.value for name, s in slopes.items() if isinstance(s, Number)}
    constant = float(evaluate(substitute(e, dict.fromkeys(slopes, 0.0)), {}))
    if len(weights) < len(slopes) or not np.isfinite([constant, *weights.values()]).all():
        return None
    return {name: weight for name, weight in weights.items() if weight}, constant


def in_linear_forms(e: Expression) -> tuple[Expression, dict[str, dict[str, int]]]:
    """`e` in new symbols, and the sum of the old ones with whole weights that each stands for."""
    names: dict[tuple[tuple[str, int], ...], str] = {}

    def rewritten(node: Expression) -> Expression:
        if linear := linear_terms(node):
            weights, constant = linear
            if not weights:
                return Number(constant)
            if whole := _whole_ratio(weights):
                name = names.setdefault(tuple(whole.items()), str(len(names)))
                first = next(iter(whole))
                return add(multiply(weights[first] / whole[first], Symbol(name)), constant)
        return call(node.op, *map(rewritten, node.args)) if isinstance(node, Call) else node

    return rewritten(e), {name: dict(form) for form, name in names.items()}


def _whole_ratio(weights: Mapping[str, float]) -> dict[str, int] | None:
    ratios = [weight / next(iter(weights.values())) for weight in weights.values()]
    near = [Fraction(ratio).limit_denominator(_MAX_DENOMINATOR) for ratio in ratios]
    if not np.allclose(np.array(near, dtype=float), ratios, _SAME_RATIO, 0):
        return None
    multiple = math.lcm(*(fraction.denominator for fraction in near))
    return {name: int(f * multiple) for name, f in zip(weights, near, strict=True)}


def boxes_inside(e: Expression, grid: Mapping[str, range]) -> Iterator[tuple[Integers, Integers]]:
    """Disjoint boxes that make up the points of the grid where `e` holds, in batches.

    A batch is (starts, levels), both (axes, boxes): on each axis, the 2^level points from the
    start-th on, as far as the grid goes. A box that interval arithmetic cannot decide is halved
    along an axis that is in doubt, so the work follows the size of the boundary.
    """
    sizes = np.array([[len(points)] for points in grid.values()], dtype=np.int64)
    starts = np.zeros_like(sizes)
    levels = np.array([[(len(points) - 1).bit_length()] for points in grid.values()], dtype=np.int8)
    work = 0
    while starts.size:
        work += starts.shape[1]
        if work > _MAX_BOXES or starts.size > _MAX_BOXES:
            raise TooManyCells
        lasts = np.minimum(starts + (1 << levels.astype(np.int64)), sizes) - 1
        box = {
            name: (points.start + float(points.step) * a, points.start + float(points.step) * b)
            for (name, points), a, b in zip(grid.items(), starts, lasts, strict=True)
        }
        holds, doubts = _decide(e, box, lasts > starts)
        undecided = doubts.any(axis=0)
        yield starts[:, holds & ~undecided], levels[:, holds & ~undecided]
        starts, levels = starts[:, undecided], levels[:, undecided]
        halved = (levels * doubts[:, undecided]).argmax(axis=0), np.arange(starts.shape[1])
        levels[halved] -= 1
        upper = starts.copy()
        upper[halved] += 1 << levels[halved].astype(np.int64)
        exists = (upper < sizes).all(axis=0)
        starts = np.hstack([starts, upper[:, exists]])
        levels = np.hstack([levels, levels[:, exists]])


def _decide(e: Expression, box: Mapping[str, tuple], wide: Flags) -> tuple[Flags, Flags]:
    """Whether `e` holds (boxes,), which means nothing where any axis is in doubt (axes, boxes)."""
    if isinstance(e, Call) and e.op in CONNECTIVES:
        truths, doubts = zip(*(_decide(arg, box, wide) for arg in e.args), strict=True)
        if e.op == "not":
            return ~truths[0], doubts[0]
        doubt = np.any(doubts, axis=0)
        if e.op == "xor":
            return np.logical_xor.reduce(truths), doubt
        decisive = e.op == "or"
        settled = ((np.array(truths) == decisive) & ~np.any(doubts, axis=1)).any(axis=0)
        return settled == decisive, doubt & ~settled
    holds = evaluate(e, {name: low for name, (low, _) in box.items()}) != 0
    low, high = enclose(e, box)
    read = np.array([[name in symbols(e)] for name in box])
    return np.broadcast_to(holds, wide.shape[1:]), read & wide & (low != high)
