"""A(k) = Σ_m θ_m(k) A_m, with matrices A_m that hold no parameter.

Under mass action a reaction gives one term. A parameter inside a law, such as a Hill constant,
gives a few, by empirical interpolation (Barrault et al., 2004):
a(x, k) ≈ Σ_m θ_m(k) a(x, k_m), where θ(k) makes that exact at as many chosen states x_m.
"""

from collections.abc import Mapping
from dataclasses import dataclass

import numpy as np
import scipy.linalg

from sbml_tpa.arrays import Floats
from sbml_tpa.formulas.expression import Expression, evaluate, symbols
from sbml_tpa.operators.generator import Generator

# The relative error left in a propensity. Slow switching amplifies it, hence so small.
ACCURACY = 1e-9
SAMPLED_STATES = 600


@dataclass(frozen=True, eq=False)
class _Interpolant:
    """One law's θ: its values at `states`, times `inverse`."""

    law: Expression
    states: Mapping[str, Floats]
    inverse: Floats

    def __call__(self, values: Mapping[str, Floats]) -> Floats:
        return _tabulate(self.law, self.states, values).T @ self.inverse


@dataclass(frozen=True, eq=False)
class Weights:
    """θ(k), from parameter values (points,) to (points, terms). The first term's weight is 1."""

    interpolants: tuple[_Interpolant, ...]

    def __call__(self, values: Mapping[str, Floats]) -> Floats:
        ones = np.ones((len(next(iter(values.values()))), 1))
        return np.hstack([ones, *(interpolant(values) for interpolant in self.interpolants)])


@dataclass(frozen=True, eq=False)
class AffineOperator:
    """The entries (terms, entries) of the A_m, and their `weights`."""

    terms: Floats
    weights: Weights


def split_parameters(
    generator: Generator, samples: Mapping[str, Floats], max_terms: int
) -> AffineOperator | None:
    """The affine form over the box that `samples` fill, or None if it needs over `max_terms`."""
    system = generator.system
    sites = np.round(generator.region.sites)
    sites = sites[system.is_valid(sites)]
    # Laws bend most at low counts, so the choice is thickest at the start of the numbering.
    chosen = np.concatenate(
        [
            np.geomspace(1, len(sites), SAMPLED_STATES // 3).astype(int) - 1,
            np.random.default_rng(0).permutation(len(sites))[:SAMPLED_STATES],
        ]
    )
    states = dict(zip(system.species, sites[np.unique(chosen)].T, strict=True))
    varying = [j for j, law in enumerate(system.laws) if symbols(law) & samples.keys()]
    interpolants, anchors = [], []
    for reaction in varying:
        interpolant, points = _interpolate(system.laws[reaction], states, samples)
        interpolants.append(interpolant)
        anchors += [(reaction, point) for point in points]
    if len(anchors) >= max_terms:
        return None
    terms = np.zeros((1 + len(anchors), len(generator.rows)))
    if fixed := [j for j in range(len(system.laws)) if j not in varying]:
        terms[0] = generator.entries({}, fixed)
    for term, (reaction, point) in zip(terms[1:], anchors, strict=True):
        term[:] = generator.entries(point, [reaction])
    return AffineOperator(terms, Weights(tuple(interpolants)))


def _interpolate(
    law: Expression, states: Mapping[str, Floats], samples: Mapping[str, Floats]
) -> tuple[_Interpolant, list[dict[str, float]]]:
    table = _tabulate(law, states, samples)
    largest = np.abs(table).max(axis=1, keepdims=True)
    scale = np.maximum(largest, 1e-6 * largest.max() + np.finfo(float).tiny)
    basis, triangle, columns = scipy.linalg.qr(table / scale, mode="economic", pivoting=True)
    sizes = np.abs(np.diag(triangle))
    rank = max(1, int(np.count_nonzero(sizes > ACCURACY * sizes[0])))
    rows = scipy.linalg.qr(basis[:, :rank].T, mode="r", pivoting=True)[1][:rank]
    inverse = np.linalg.pinv((table / scale)[np.ix_(rows, columns[:rank])]).T / scale[rows]
    points = [{name: float(v[column]) for name, v in samples.items()} for column in columns[:rank]]
    return _Interpolant(law, {name: x[rows] for name, x in states.items()}, inverse), points


def _tabulate(
    law: Expression, states: Mapping[str, Floats], values: Mapping[str, Floats]
) -> Floats:
    """The law (states, points), zero where it is negative."""
    point = {**{name: x[:, None] for name, x in states.items()}, **values}
    shape = np.broadcast_shapes(*(column.shape for column in point.values()))
    return np.broadcast_to(np.fmax(evaluate(law, point), 0), shape)
