"""Whether a moment above the second can be trusted: it may hang on tails that `tol` leaves free."""

import math
from collections.abc import Sequence
from typing import Any
from weakref import WeakKeyDictionary

import numpy as np

from sbml_tpa.arrays import Floats
from sbml_tpa.display import show_values
from sbml_tpa.errors import warn
from sbml_tpa.results.layouts.layout import Layout
from sbml_tpa.results.marginal import Bins, signed_marginal
from sbml_tpa.results.statistics import moment_factors

# A moment that may be off by this share of itself draws a warning.
DOUBT = 0.1
# A marginal is looked at in so many bins.
_BINS = 2000

_Law = tuple[Floats, Floats]
_LAWS: WeakKeyDictionary[Layout, dict[tuple[Any, ...], _Law]] = WeakKeyDictionary()


def warn_of_tails(layout: Layout, orders: Any, central: bool, error: float) -> None:
    """At the model's values, and at the corners and the middle of the box.

    An L1 error ε can move ε / 2 of the probability. Nothing is known of that much in the tails, so
    what it adds to the moment is in doubt. By Hölder's inequality the marginals bound that.
    """
    factors = moment_factors(layout.system, orders)
    total = sum(order for _, order in factors)
    if total <= 2 or not error:
        return
    for point in layout.box.landmarks():
        here = layout.at(point)
        if here.has_exact_moments:
            return
        laws = [_law(layout, here, tuple(point.values()), each.id) for each, _ in factors]
        sizes = [(np.abs(x - central * (p @ x)), p) for x, p in laws]
        tails = [
            _tail(x**total, p, error / 2) ** (n / total)
            for (x, p), (_, n) in zip(sizes, factors, strict=True)
        ]
        if len(factors) == 1 or here.solves_again:
            value = math.prod(
                p @ (x - central * (p @ x)) ** n
                for (x, p), (_, n) in zip(laws, factors, strict=True)
            )
        else:
            value = here.moment({each.id: n for each, n in factors}, central)()
        if math.prod(tails) > DOUBT * abs(value):
            name = " ".join(f"{each.label}^{n}".removesuffix("^1") for each, n in factors)
            where = f" at {show_values(point)}" if point else ""
            warn(
                f"The {'central ' * central}moment of {name} may be off by more than "
                f"{DOUBT:.0%}{where}: it hangs on tails that are within the solution's error, "
                f"{error:.1g}. Solve with a lower tol."
            )
            return


def _law(layout: Layout, here: Layout, point: Sequence[float], name: str) -> _Law:
    """Counts and their probabilities, with the ripples below zero that the error leaves."""
    known = _LAWS.setdefault(layout, {})
    if (point, name) not in known:
        joint = here.joint_of([name])
        each = joint.observable(name)
        bins = Bins.covering(each.support(joint.bases), _BINS)
        p = signed_marginal(joint, [each], [bins])
        known[point, name] = bins.centres.astype(float), p / p.sum()
    return known[point, name]


def _tail(powers: Floats, p: Floats, mass: float) -> float:
    """Σ |p|·powers over the ripples, and over that much of the rest where they are largest."""
    order = np.argsort(-powers)
    outermost = np.diff(np.minimum(p[order].clip(0).cumsum(), mass), prepend=0)
    return float(outermost @ powers[order] - p.clip(None, 0) @ powers)
