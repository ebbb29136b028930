"""Moments and probabilities as Surfaces, by sums over the species axes of the train."""

import itertools
import math
from collections.abc import Mapping, Sequence
from functools import partial, reduce
from typing import Any

import numpy as np
from scipy.special import comb

from sbml_tpa.arrays import Floats
from sbml_tpa.display import show
from sbml_tpa.errors import TpaError
from sbml_tpa.formulas.expression import Expression, Number, Symbol, add, call, multiply, substitute
from sbml_tpa.network.reduction import System
from sbml_tpa.results.box import Box, as_dict, as_number, as_whole
from sbml_tpa.results.joint import Joint, Step, projected
from sbml_tpa.results.regions import region_condition, region_mass, region_species, runs_where
from sbml_tpa.results.species import Observable, quantities
from sbml_tpa.results.surfaces.surface import Surface
from sbml_tpa.results.surfaces.terms import Polynomial
from sbml_tpa.results.tally import scores, tally
from sbml_tpa.tt.rounding import round_train
from sbml_tpa.tt.train import TensorTrain

# Summing out the species leaves ranks that only carry round-off. This removes those.
_ROUND_OFF = 1e-14
# A total probability this near one is not worth evaluating.
_EXACTLY_ONE = 1e-12
# Higher powers of the largest counts overflow, and weigh only the error in the tails.
_MAX_ORDER = 30
# A bound this near a whole count is that count: 0.3 in a volume of 10 means 3 molecules.
_WHOLE = 1e-9


Factors = Sequence[tuple[Observable, int]]


def moment_factors(system: System, orders: Any) -> Factors:
    """The user's {species: order}, without those of order zero."""
    given = as_dict(orders)
    factors = [
        (each, as_whole(order, f"The order of {each.label}", least=0))
        for each, order in zip(quantities(system, given), given.values(), strict=True)
    ]
    if sum(order for _, order in factors) > _MAX_ORDER:
        raise TpaError(f"Moments go up to a total order of {_MAX_ORDER}. Ask for a lower one.")
    return [(each, order) for each, order in factors if order]


def moment_of_counts(joint: Joint, box: Box, factors: Factors, central: bool) -> Surface:
    """E[Π S^order], or E[Π (S − E S)^order]."""
    part = joint.marginal(axis for each, _ in factors for axis in each.weights)
    if central:
        return _central(part, box, factors)
    return _shifted(part, box, factors, [0.0] * len(factors)) / total_probability(part, box)


def in_units(
    moment: Surface, factors: Factors, central: bool, values: Mapping[str, float]
) -> Surface:
    """From a moment of counts to the one asked for. `values` are parameters that do not vary."""
    if not central or all(order % 2 == 0 for _, order in factors):
        moment = moment.clipped(0.0)
    for each, order in factors:
        scale = substitute(each.scale, values)
        if not moment.box.axes:
            scale = Number(each.constant_scale(values))
        if scale != Number(1.0):
            moment = moment / Surface(moment.box, scale, {}, "") ** order
    return moment.labelled(_moment_label(factors, central))


def species_in(system: System, region: Any) -> list[str]:
    """The labels of those that a region reads."""
    if isinstance(region, str):
        return [each.label for each in region_species(system, region)]
    return [each.label for each in quantities(system, as_dict(region))]


def condition(system: System, region: Any, values: Mapping[str, float]) -> Expression:
    """A region of either kind, in the counts of the axes."""
    if isinstance(region, str):
        return region_condition(system, region, values)
    given, parts = as_dict(region), []
    for each, ends in zip(quantities(system, given), given.values(), strict=True):
        count = add(each.total, *(multiply(w, Symbol(axis)) for axis, w in each.weights.items()))
        pairs = zip(("geq", "leq"), _interval(each, ends, values), strict=True)
        parts += [
            call(relation, count, end)
            for relation, end in pairs
            if abs(end) < math.inf or (end > 0) == (relation == "geq")
        ]
    return call("and", 1, *parts)


def runs_within(
    system: System, region: Any, axis: str, counts: range, values: Mapping[str, float]
) -> Floats:
    """The first and last count (runs, 2) of each stretch of one species that lies in the region.

    The region's species are that one, or follow from it alone.
    """
    if isinstance(region, str):
        own = system if axis in system.species else projected(system, [axis])
        return runs_where(region_condition(own, region, values), counts)
    first, last, given = -math.inf, math.inf, as_dict(region)
    for each, ends in zip(quantities(system, given), given.values(), strict=True):
        low, high = _interval(each, ends, values)
        total, weight = (0, 1) if each.id == axis else (each.total, each.weights.get(axis, 0))
        if weight:
            low, high = sorted(((low - total) / weight, (high - total) / weight))
            first, last = max(first, low), min(last, high)
        elif not low <= total <= high:
            return np.empty((0, 2))
    run = np.array([[np.ceil(first), np.floor(last)]])
    return run[run[:, 0] <= run[:, 1]]


def region_label(region: Any) -> str:
    if isinstance(region, str):
        return f"P({' '.join(region.split())})"
    given = as_dict(region)
    return f"P({', '.join(_event_label(name, *given[name]) for name in given)})"


def probability(joint: Joint, box: Box, bounds: Any, values: Mapping[str, float]) -> Surface:
    """P(low ≤ S ≤ high for each S). `values` are parameters that no longer vary."""
    if isinstance(bounds, str):
        mass = _surface(joint, box, region_mass(joint, bounds, values))
        return (
            (mass / total_probability(joint, box)).clipped(0.0, 1.0).labelled(region_label(bounds))
        )
    given = as_dict(bounds)
    events = [
        (each, *_interval(each, given[each.label], values))
        for each in quantities(joint.system, given)
    ]
    part = joint.marginal(axis for each, _, _ in events for axis in each.weights)
    weights = {name: np.ones(len(basis.counts)) for name, basis in part.bases.items()}
    for each, low, high in events:
        if len(each.weights) == 1:
            ((name, score),) = scores(part, each).items()
            weights[name] *= (low <= each.total + score) & (each.total + score <= high)
    others = [event for event in events if len(event[0].weights) != 1]
    remedy = "Bound fewer conserved species at once, or estimate it from `sample`."
    steps, sums = tally(part, [scores(part, each) for each, _, _ in others], weights, remedy)
    inside = np.ones(1)
    for (each, low, high), value in zip(others, sums, strict=True):
        inside = inside * ((low <= each.total + value) & (each.total + value <= high))
    result = _surface(part, box, part.weighted_sum(steps, inside)) / total_probability(part, box)
    return result.clipped(0.0, 1.0).labelled(region_label(bounds))


def total_probability(joint: Joint, box: Box) -> Surface:
    """Σ_x p(x | k), which is one only within the error."""
    mass = joint.mass()
    if isinstance(mass, TensorTrain):
        one = TensorTrain([np.eye(size, 1)[None] for size in mass.shape])
        mass = 1.0 if (mass - one).norm() < _EXACTLY_ONE else mass
    return _surface(joint, box, mass)


def _surface(joint: Joint, box: Box, train: TensorTrain | float) -> Surface:
    """A sum over all the species axes as a Surface."""
    if not isinstance(train, TensorTrain):
        return Surface.from_term(box, train)
    return Surface.from_term(box, Polynomial(joint.parameter_axes, round_train(train, _ROUND_OFF)))


def _central(joint: Joint, box: Box, factors: Sequence[tuple[Observable, int]]) -> Surface:
    """The binomial expansion in moments about the mean at one point of the box.

    Moments about zero would cancel to nothing at large counts. Each one is divided by the total
    probability at its own parameter values, or that error would be amplified in the same way.
    """
    middle = joint.at(box.typical())
    nowhere = Box((), {})
    centres = [
        (_shifted(middle, nowhere, [(each, 1)], [0.0]) / total_probability(middle, nowhere))()
        for each, _ in factors
    ]
    species, orders = [each for each, _ in factors], [order for _, order in factors]
    mass = total_probability(joint, box)
    about = {
        powers: _shifted(joint, box, list(zip(species, powers, strict=True)), centres) / mass
        for powers in itertools.product(*(range(order + 1) for order in orders))
        if any(powers)
    }
    offsets = [-about[tuple(row)] for row in np.eye(len(factors), dtype=int).tolist()]
    parts = []
    for powers in [(0,) * len(factors), *about]:
        part = about.get(powers, Surface.from_term(box, 1.0))
        for offset, order, power in zip(offsets, orders, powers, strict=True):
            if power < order:
                part = part * math.comb(order, power) * offset ** (order - power)
        parts.append(part.labelled(""))
    return Surface.total(parts)


def _shifted(
    joint: Joint, box: Box, factors: Sequence[tuple[Observable, int]], centres: Sequence[float]
) -> Surface:
    """Σ_x p(x | k) Π (S − centre)^order, not normalised."""
    steps: dict[str, Step] = {}
    shifted = [(*factor, centre) for factor, centre in zip(factors, centres, strict=True)]
    for name, basis in joint.bases.items():
        cores = [_power_core(joint, name, *factor) for factor in shifted]
        weights = reduce(_kronecker, cores, np.ones((1, 1, len(basis.counts))))
        steps[name] = partial(_advance, basis.weigh(weights))
    constant = math.prod((s.total - c) ** order for s, order, c in shifted if not s.weights)
    return _surface(joint, box, joint.weighted_sum(steps, np.array([constant])))


def _power_core(joint: Joint, name: str, each: Observable, order: int, centre: float) -> Floats:
    """One axis's core (i, j, counts) in the train of (S − centre)^order.

    State i is the i-th power of the sum so far: (s + y)^j = Σ_i C(j, i) s^i y^(j − i).
    """
    names = list(joint.bases)
    span = [names.index(axis) for axis in each.weights]
    here = names.index(name)
    if not span or not min(span) <= here <= max(span):
        return np.ones((1, 1, 1))
    term = np.zeros(1)
    if name in each.weights:
        # Each axis is centred by itself, so that the partial sums stay small too.
        parts = scores(joint, each)
        term = parts[name] - parts[name].mean()
        if here == min(span):
            term += each.total - centre + sum(part.mean() for part in parts.values())
    i = np.arange(1 if here == min(span) else order + 1)[:, None, None]
    j = np.arange(order if here == max(span) else 0, order + 1)[None, :, None]
    return comb(j, i) * term ** np.maximum(j - i, 0)


def _kronecker(one: Floats, other: Floats) -> Floats:
    product = one[:, None, :, None] * other[None, :, None, :]
    return product.reshape(len(one) * len(other), -1, product.shape[-1])


def _advance(weights: Floats, carry: Floats, core: Floats) -> Floats:
    matrices = np.tensordot(weights, core, (2, 1))
    return np.tensordot(carry, matrices, ((1, 2), (0, 2)))


def _interval(each: Observable, bounds: Any, values: Mapping[str, float]) -> tuple[float, float]:
    """The user's inclusive bounds, in counts."""
    if not isinstance(bounds, tuple | list | np.ndarray) or len(bounds) != 2:
        raise TpaError(
            f"The bounds of {each.label} are {bounds!r:.60}. Give a pair (low, high), "
            "with None for an open end."
        )
    low, high = (
        open_end if end is None else as_number(end, f"A bound of {each.label}")
        for end, open_end in zip(bounds, (-math.inf, math.inf), strict=True)
    )
    if low > high:
        raise TpaError(f"The bounds of {each.label} are reversed. Write ({high:g}, {low:g}).")
    scale = each.constant_scale(values)
    return low * scale * (1 - _WHOLE), high * scale * (1 + _WHOLE)


def _event_label(name: str, low: float | None, high: float | None) -> str:
    if low is None:
        return name if high is None else f"{name} ≤ {show(high)}"
    return f"{name} ≥ {show(low)}" if high is None else f"{show(low)} ≤ {name} ≤ {show(high)}"


def _moment_label(factors: Sequence[tuple[Observable, int]], central: bool) -> str:
    names, orders = [each.label for each, _ in factors], [order for _, order in factors]
    known = {(False, (1,)): "mean", (True, (2,)): "variance", (True, (1, 1)): "covariance"}
    if word := known.get((bool(central), tuple(orders))):
        return f"{word}({', '.join(names)})"
    powers = (name if n == 1 else f"{name}^{n}" for name, n in zip(names, orders, strict=True))
    return f"{'central_' if central else ''}moment({'*'.join(powers)})"
