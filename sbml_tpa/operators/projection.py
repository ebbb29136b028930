"""The one-dimensional matrices whose Kronecker products make a projected operator."""

from collections.abc import Mapping, Sequence
from functools import lru_cache
from typing import Any

import numpy as np
from numpy.polynomial import chebyshev
from scipy import sparse

from sbml_tpa.arrays import Floats, Integers
from sbml_tpa.axes.species import SpeciesBasis, SplineBasis
from sbml_tpa.deadline import check_deadline
from sbml_tpa.formulas.expression import symbols
from sbml_tpa.formulas.factors import jumps
from sbml_tpa.network.reduction import System
from sbml_tpa.operators.assembly import (
    IDENTITY,
    Action,
    KroneckerProduct,
    reaction_actions,
    reaction_jumps,
)

# The product that projects to the mass matrix.
MASS = KroneckerProduct(1.0, {}, {})
# Gauss points in each knot interval: exact for two quintics times a cubic law.
GAUSS_POINTS = 7
# As many whole counts stand for a long interval in the master equation.
SUM_POINTS = 14


class AxisProjection:
    """B[j, o] = Σ_x (action ψ_{j + offsets[o]})(x) f(x) φ_j(x), for any f given at `points`.

    A jump out of the axis's range does not happen.
    """

    def __init__(
        self, system: System, trial: SpeciesBasis, test: SpeciesBasis, equation: str
    ) -> None:
        self.name, self.size = trial.name, trial.size
        actions = {IDENTITY} | {
            each.get(self.name, IDENTITY)
            for jump in reaction_jumps(system)
            if self.name in jump
            for _, each in reaction_actions(jump, equation)
        }
        self.points: Floats
        if equation == "cfpe":
            assert isinstance(trial, SplineBasis)
            inside, weights = _gauss_rule(np.unique(trial.knots))
            self.points = np.append(inside, trial.knots[[0, -1]])
            functions = trial.derivative(self.points, 0).multiply(
                np.append(weights, [1, 1])[:, None]
            )
            tests = {action: _derived(trial, inside, action) for action in actions}
        else:
            self.points, functions = trial.counts, None
            if trial is test and isinstance(trial, SplineBasis) and _is_smooth(system, self.name):
                self.points, weights = _summation_rule(trial, system)
                functions = trial.derivative(self.points, 0).multiply(weights[:, None])
            functions = trial.design if functions is None else functions
            tests = {action: _jumped(test, self.points, action) for action in actions}
        self.offsets, self._maps = _product_maps(functions, tests)

    def bands(self, products: Sequence[KroneckerProduct]) -> Floats:
        """This axis's matrix in each product: (products, size, offsets)."""
        ones = np.ones(len(self.points))
        actions = [each.actions.get(self.name, IDENTITY) for each in products]
        bands = np.empty((len(products), self.size * len(self.offsets)))
        for action in set(actions):
            chosen = [t for t, each in enumerate(actions) if each == action]
            factors = np.array([products[t].factors.get(self.name, ones) for t in chosen])
            bands[chosen] = (self._maps[action] @ factors.T).T
        return bands.reshape(len(products), self.size, len(self.offsets))


def _jumped(test: SpeciesBasis, counts: Integers, action: Action) -> Any:
    kind, step = action
    if kind == "arrive":
        return test.rows(counts + step)
    allowed = (counts + step <= counts[-1]) & (counts + step >= counts[0])
    return test.rows(np.where(allowed, counts, -1))


def _derived(basis: SplineBasis, inside: Floats, action: Action) -> Any:
    """The action at the points `inside`, then its end terms at the lower and the upper face."""
    kind, order = action
    ends = basis.derivative(basis.knots[[0, -1]], max(order - 1, 0))
    signs = np.array([[1.0], [-1.0]]) * (kind == "flux")
    return sparse.vstack([basis.derivative(inside, order), ends.multiply(signs)])


def _is_smooth(system: System, name: str) -> bool:
    return not any(name in symbols(step) for law in system.laws for step in jumps(law))


def _summation_rule(basis: SplineBasis, system: System) -> tuple[Integers, Floats]:
    """Counts and weights that stand for all counts. Those at the ends, where jumps stop, stay."""
    size = len(basis.counts)
    reach = int(np.abs(system.changes[:, system.species.index(basis.name)]).max()) // basis.step
    breaks = np.ceil((basis.knots - basis.low) / basis.step).astype(int)
    ends = [*range(reach + 1), *range(size - reach, size + 1)]
    breaks = np.unique(np.clip([*breaks, *ends], 0, size))
    rules = [_interval_rule(length) for length in np.diff(breaks).tolist()]
    places = np.concatenate([start + rule[0] for start, rule in zip(breaks, rules, strict=False)])
    return basis.low + basis.step * places, np.concatenate([weights for _, weights in rules])


@lru_cache(maxsize=4096)
def _interval_rule(length: int) -> tuple[Integers, Floats]:
    """SUM_POINTS of 0, ..., length - 1, with weights that sum a polynomial of lower degree."""
    if length <= 3 * SUM_POINTS:
        return np.arange(length), np.ones(length)
    places = np.unique(np.round((chebyshev.chebpts2(SUM_POINTS) + 1) * (length - 1) / 2)).astype(
        int
    )
    table = chebyshev.chebvander(np.linspace(-1, 1, length), len(places) - 1)
    return places, np.linalg.solve(table[places].T, table.sum(axis=0))


def _gauss_rule(breaks: Floats) -> tuple[Floats, Floats]:
    nodes, weights = np.polynomial.legendre.leggauss(GAUSS_POINTS)
    half = np.diff(breaks)[:, None] / 2
    return (breaks[:-1, None] + half * (nodes + 1)).ravel(), (half * weights).ravel()


def _product_maps(
    functions: Any, tests: Mapping[Action, Any]
) -> tuple[Integers, dict[Action, sparse.csr_array]]:
    """The offsets that occur, and for each action the linear map from f to the band."""
    trial_index, trial_value = _padded(functions)
    products = {}
    for action, table in tests.items():
        check_deadline()
        test_index, test_value = _padded(table)
        value = test_value[:, :, None] * trial_value[:, None, :]
        point, i, j = np.nonzero(value)
        column = trial_index[point, j]
        products[action] = (value[point, i, j], point, column, test_index[point, i] - column)
    points, size = functions.shape
    occurring = np.concatenate([offset for *_, offset in products.values()])
    offsets = np.flatnonzero(np.bincount(occurring + size)) - size
    return offsets, {
        action: sparse.csr_array(
            (value, (column * len(offsets) + np.searchsorted(offsets, offset), point)),
            shape=(size * len(offsets), points),
        )
        for action, (value, point, column, offset) in products.items()
    }


def _padded(table: Any) -> tuple[Integers, Floats]:
    """The columns and values of each row of a sparse table, padded with zeros to one length."""
    table = sparse.csr_array(table)
    lengths = np.diff(table.indptr)
    filled = np.arange(max(lengths.max(), 1)) < lengths[:, None]
    columns, values = np.zeros(filled.shape, dtype=int), np.zeros(filled.shape)
    columns[filled], values[filled] = table.indices, table.data
    return columns, values
