"""How moments change with the logarithms of the parameters, from sensitivity solves."""

import math
from collections import defaultdict
from collections.abc import Mapping, Sequence
from typing import TypeAlias

import numpy as np

from sbml_tpa.arrays import Floats
from sbml_tpa.results.joint import Joint
from sbml_tpa.results.species import quantity

# In the deviations of the axes from their means: {sorted names of the factors: coefficient}.
Polynomial: TypeAlias = dict[tuple[str, ...], float]

# A mixed moment under this share of the product of its species' own is zero within a solve's
# error, so its change is measured against that share and not against itself.
_VANISHING = 1e-3


def moment_slopes(
    base: Joint, slopes: Sequence[Joint], moments: Sequence[Mapping[str, int]]
) -> Floats:
    """∂ ln μ / ∂ ln k of raw moments, (moments, parameters), from p and from each k ∂p/∂k."""
    sums = _Sums([base, *slopes])
    rows = []
    for orders in moments:
        value, *changes = sums.of(orders)
        unmixed = math.prod(sums.of({name: power})[0] for name, power in orders.items())
        rows.append(np.array(changes) / (max(value, _VANISHING * unmixed) or 1.0))
    return np.reshape(rows, (len(moments), len(slopes)))


class _Sums:
    """Σ_x f(x) Π S^order for several trains f at once, of which the first is the distribution."""

    def __init__(self, joints: Sequence[Joint]) -> None:
        self.joints = joints
        self._matrices: dict[tuple[str, int], list[Floats]] = {}
        self._monomials: dict[tuple[str, ...], Floats] = {}
        base = joints[0]
        self.means = {}
        for name, basis in base.bases.items():
            own = base.marginal([name]).train.full()
            self.means[name] = float(basis.weigh(basis.counts.astype(float)) @ own)

    def of(self, orders: Mapping[str, int]) -> Floats:
        product: Polynomial = {(): 1.0}
        for name, power in orders.items():
            each = quantity(self.joints[0].system, name)
            factor: Polynomial = {(axis,): weight for axis, weight in each.weights.items()}
            factor[()] = each.total + sum(w * self.means[a] for a, w in each.weights.items())
            for _ in range(power):
                product = _multiplied(product, factor)
        terms = (weight * self._monomial(factors) for factors, weight in product.items())
        return sum(terms, np.zeros(len(self.joints)))

    def _monomial(self, factors: tuple[str, ...]) -> Floats:
        if factors not in self._monomials:
            totals = []
            for index, joint in enumerate(self.joints):
                carry = np.ones(1)
                for name in joint.bases:
                    carry = carry @ self._summed(name, factors.count(name))[index]
                totals.append(carry.item())
            self._monomials[factors] = np.array(totals)
        return self._monomials[factors]

    def _summed(self, name: str, power: int) -> list[Floats]:
        """Each train's core of this axis, summed against (x − mean)^power."""
        if (name, power) not in self._matrices:
            self._matrices[name, power] = [
                joint.bases[name].weigh((joint.bases[name].counts - self.means[name]) ** power)
                @ joint.train.cores[joint.place(name)]
                for joint in self.joints
            ]
        return self._matrices[name, power]


def _multiplied(one: Polynomial, other: Polynomial) -> Polynomial:
    product: Polynomial = defaultdict(float)
    for left, a in one.items():
        for right, b in other.items():
            product[tuple(sorted(left + right))] += a * b
    return product
