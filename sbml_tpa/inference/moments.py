"""The paper's distance J between measured moments and the model's."""

import math
from collections import Counter
from collections.abc import Iterable, Iterator, Mapping, Sequence
from dataclasses import dataclass, replace
from itertools import combinations_with_replacement
from numbers import Integral, Real
from typing import Any

import numpy as np
from scipy.special import binom

from sbml_tpa.arrays import Floats, Integers
from sbml_tpa.display import Display, Tabulated, show, show_values
from sbml_tpa.errors import DataError, TpaError
from sbml_tpa.inference.cells import Cells
from sbml_tpa.inference.data import read_data, require_solution
from sbml_tpa.results.solution import Solution
from sbml_tpa.results.species import countable
from sbml_tpa.results.surfaces.surface import Surface

DEFAULT_ORDER = 3
# Higher moments hang on tails that neither a sample nor a solve resolves.
MAX_ORDER = 10
# All moments up to order 3 of 20 species are 1,770.
MAX_MOMENTS = 2000
# A central moment this small beside the terms that it sums is zero but for rounding.
_ROUNDING = 1e-12


@dataclass(frozen=True, init=False, repr=False)
class Moments(Tabulated):
    """Measured moments, for when the counts are not at hand: `Moments([({"X": 1}, 261.3), ...])`.

    Each entry gives the power of each species, and the value. They are raw moments unless the
    analysis is called with `central=True`.
    """

    entries: tuple[tuple[Mapping[str, int], float], ...]

    def __init__(self, entries: Iterable[tuple[Mapping[str, int], float]]) -> None:
        try:
            pairs = [(dict(orders.items()), float(value)) for orders, value in entries]
        except (AttributeError, TypeError, ValueError):
            pairs = []
        if not pairs:
            raise DataError("Moments takes a list of pairs, such as [({'X': 1}, 261.3)].")
        checked: list[tuple[Mapping[str, int], float]] = []
        for given, value in pairs:
            orders = {name: power for name, power in given.items() if power != 0}
            if not orders or not all(isinstance(n, Integral) and n > 0 for n in orders.values()):
                raise DataError(f"The orders of the moment {given} must be whole and positive.")
            if not math.isfinite(value):
                raise DataError(f"The moment {given} is {value}. Give a finite number.")
            if any(orders == other for other, _ in checked):
                raise DataError(f"The moment {given} is given twice.")
            checked.append((orders, value))
        object.__setattr__(self, "entries", tuple(checked))

    def __iter__(self) -> Iterator[tuple[Mapping[str, int], float]]:
        return iter(self.entries)

    def _display(self) -> Display:
        rows = [(moment_name(orders), value) for orders, value in self]
        return "Moments", rows, ("moment", "value"), ()


@dataclass(frozen=True)
class Target:
    """One term of J: `weight` · ((model's moment − `value`) / `value`)², under `condition`."""

    orders: Mapping[str, int]
    value: float
    central: bool
    condition: Mapping[str, float]
    weight: float = 1.0

    @property
    def order(self) -> int:
        return sum(self.orders.values())

    def __str__(self) -> str:
        where = f" at {show_values(self.condition)}" if self.condition else ""
        return f"{'central ' * self.central}{moment_name(self.orders)}{where}"

    def residual(self, moment: Any) -> Any:
        return (moment - self.value) * (math.sqrt(self.weight) / abs(self.value))

    def surface(self, solution: Solution) -> Surface:
        """The model's moment, as a function of the parameters that are not conditions."""
        surface = solution.layout.moment(self.orders, self.central)
        return surface.fixed(self.condition) if self.condition else surface


def moment_distance(
    solution: Solution,
    data: Any,
    *,
    order: int | None = None,
    weights: Any = None,
    central: bool = False,
) -> Surface:
    """J(k) = Σ β_i ((μ̂_i − μ_i(k)) / μ̂_i)², over all moments i of total order 1 to `order`.

    `order` is 3 for counts; of `Moments`, all are used unless it is given. With `central`, those
    past the mean are taken about it. `weights` gives β for each total order, as a list or a
    mapping, or lists it for each moment. Conditions add their terms up.
    """
    require_solution(solution)
    measured = data if isinstance(data, Moments) else read_data(solution, data)
    targets = moment_targets(solution, measured, order=order, weights=weights, central=central)
    terms = [(target.residual(target.surface(solution)) ** 2).labelled("") for target in targets]
    return Surface.total(terms).labelled("moment distance J")


def by_condition(targets: Iterable[Target]) -> list[list[Target]]:
    groups: dict[tuple[Any, ...], list[Target]] = {}
    for target in targets:
        groups.setdefault(tuple(target.condition.items()), []).append(target)
    return list(groups.values())


def moment_targets(
    solution: Solution,
    data: Any,
    *,
    order: int | None = None,
    weights: Any = None,
    central: bool = False,
) -> list[Target]:
    """The terms of J with a positive weight. `data` is `Moments`, `Cells` or what `fit` takes."""
    if order is not None and not (isinstance(order, Integral) and 1 <= order <= MAX_ORDER):
        raise TpaError(f"order is {order!r}. Give a whole number from 1 to {MAX_ORDER}.")
    if isinstance(data, Moments):
        targets = _given(solution, data, order, central)
    else:
        cells = data if isinstance(data, Cells) else read_data(solution, data)
        targets = _estimated(cells, order or DEFAULT_ORDER, central)
    targets = [target for target in _weighted(targets, weights) if target.weight > 0]
    if not targets:
        raise DataError("No moment is left to compare. Raise order, or give a positive weight.")
    for target in targets:
        if target.value == 0:
            raise DataError(
                f"The data's {target} is zero, and J divides by it. Give it the weight 0, lower "
                "order, or fit by likelihood."
            )
    return targets


def moment_orders(species: Sequence[str], order: int) -> list[dict[str, int]]:
    """The powers of every moment of total order 1 to `order`, lowest order first."""
    if math.comb(len(species) + order, order) > MAX_MOMENTS:
        raise TpaError(
            f"{len(species)} species have over {MAX_MOMENTS} moments up to order {order}. "
            "Lower order, or use fewer species."
        )
    return [
        dict(Counter(factors))
        for total in range(1, order + 1)
        for factors in combinations_with_replacement(species, total)
    ]


def moment_name(orders: Mapping[str, int]) -> str:
    """'E[X^2 Y]'."""
    factors = (show(name) + (f"^{power}" if power > 1 else "") for name, power in orders.items())
    return f"E[{' '.join(factors)}]"


def _given(solution: Solution, moments: Moments, order: int | None, central: bool) -> list[Target]:
    targets = []
    known = countable(solution.system)
    for named, value in moments:
        orders = solution.box.aliases.by_id(named, known)
        total = sum(orders.values())
        target = Target(orders, value, central and total > 1, {})
        for name in orders:
            if name not in known:
                raise DataError(
                    f"The moments name {name!r}, but the species are {', '.join(known)}."
                )
        if value < 0 and not target.central:
            raise DataError(
                f"{target} is negative, which no raw moment is. For central ones pass central=True."
            )
        if total <= (order or total):
            targets.append(target)
    return targets


def _estimated(cells: Cells, order: int, central: bool) -> list[Target]:
    """Each moment from the cells in which all its species were counted, if there are any."""
    targets = []
    for condition in cells.conditions:
        for orders in moment_orders(cells.species, order):
            counts, weights = cells.observed(list(orders), condition)
            total = sum(orders.values())
            target = Target(orders, math.nan, central and total > 1, condition)
            if 0 < weights.sum() <= total and total > 1:
                raise DataError(
                    f"Too few cells for {target}: there are {weights.sum():g}, and a moment of "
                    f"order {total} needs at least {total + 1}. Lower order, or fit by likelihood."
                )
            if len(weights):
                value = _sample_moment(target, counts, weights, cells.capture)
                targets.append(replace(target, value=value))
    return targets


def _sample_moment(
    target: Target, counts: Integers, weights: Floats, capture: Mapping[str, float]
) -> float:
    terms = weights / weights.sum()
    for (name, power), column in zip(target.orders.items(), counts, strict=True):
        efficiency = capture.get(name, 1.0)
        centre = np.average(column, weights=weights) / efficiency if target.central else 0.0
        terms = terms * _unthinned_power(column, centre, power, efficiency)
    return float(terms.sum()) if abs(terms.sum()) > _ROUNDING * np.abs(terms).sum() else 0.0


def _unthinned_power(counts: Integers, centre: float, power: int, efficiency: float) -> Floats:
    """An unbiased estimate of f(x) = (x − centre)^power from y ~ Binomial(x, efficiency).

    f(x) = Σ_j Δʲf(0) C(x, j) by Newton's series, and E[C(y, j) | x] = efficiencyʲ C(x, j).
    """
    if efficiency == 1:
        return (counts - centre) ** power
    start = (np.arange(power + 1) - centre) ** power
    return np.sum(
        [np.diff(start, j)[0] * binom(counts, j) / efficiency**j for j in range(power + 1)], axis=0
    )


def _weighted(targets: Sequence[Target], weights: Any) -> list[Target]:
    if weights is None:
        return list(targets)
    highest = max((target.order for target in targets), default=0)
    listed = list(weights) if isinstance(weights, Iterable) else []
    if isinstance(weights, Mapping) and set(weights) <= set(range(1, highest + 1)):
        each = [weights.get(target.order, 1.0) for target in targets]
    elif not isinstance(weights, Mapping) and len(listed) == highest:
        each = [listed[target.order - 1] for target in targets]
    elif not isinstance(weights, Mapping) and len(listed) == len(targets):
        each = listed
    else:
        raise TpaError(
            f"weights must list a number for each of the {highest} orders or each of the "
            f"{len(targets)} moments, or map orders to numbers, as in {{{highest}: 0.1}}."
        )
    if not all(isinstance(weight, Real) and 0 <= float(weight) < math.inf for weight in each):
        raise TpaError(f"weights must be finite numbers, none negative, not {weights!r}.")
    return [replace(t, weight=float(weight)) for t, weight in zip(targets, each, strict=True)]
