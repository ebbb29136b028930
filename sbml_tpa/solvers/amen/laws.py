"""A rate law as a tensor train over the axes that it reads."""

import itertools
import math
from collections.abc import Mapping
from dataclasses import dataclass
from functools import cached_property, reduce
from typing import TypeAlias

import numpy as np

from sbml_tpa.arrays import Floats, Integers
from sbml_tpa.deadline import check_deadline
from sbml_tpa.formulas.expression import Expression, call, evaluate, multiply, substitute, symbols
from sbml_tpa.formulas.factors import as_linear
from sbml_tpa.formulas.separation import product_parts
from sbml_tpa.network.reduction import Conserved, System
from sbml_tpa.operators.lattice import law_values
from sbml_tpa.operators.reachability import law_not_finite
from sbml_tpa.solvers.problem import Problem
from sbml_tpa.tt.cross import cross
from sbml_tpa.tt.rounding import from_full

# The cores (r, points, r') of a function, in the train's order, for the axes that it reads.
Cores: TypeAlias = dict[str, Floats]

# A factor is tabulated up to this size, and approximated by crosses above it.
MAX_TABLE = 2_000_000
MAX_RANK = 40
# Errors are weighed by this power of the weights. A half would suit independent species, but
# would leave the law arbitrary in corners of the domain, and correlated species visit those.
EMPHASIS = 0.25
# A law is looked at on all the edges that so many of its species span.
MOST_EDGES = 7


def written_laws(problem: Problem) -> list[Expression]:
    """The system's laws, with the dependent species still under their own names."""
    system, network = problem.system, problem.system.network
    known = {**network.bindings(system.varied), **problem.frozen}
    laws = dict(zip(network.reactions, network.laws, strict=True))
    return [substitute(laws[name], known) for name in system.reactions]


def refuse_broken_laws(
    system: System, values: Mapping[str, float], centre: Floats, ends: Integers
) -> None:
    """Raise a ModelError if a law is not finite on a face or an edge of the domain.

    `ends` (2, axes) are its lowest and highest counts. The compression would take such a value
    for zero.
    """
    for reaction, law in enumerate(system.laws):
        read = [k for k, name in enumerate(system.species) if name in symbols(law)][:MOST_EDGES]
        choices = [(centre[k], *ends[:, k]) for k in read]
        states = np.tile(centre, (3 ** len(read), 1))
        states[:, read] = list(itertools.product(*choices))
        states = states[
            system.is_valid(states) & system.is_valid(states + system.changes[reaction])
        ]
        for state in states[~np.isfinite(law_values(system, reaction, states, values))][:1]:
            raise law_not_finite(system, reaction, state, values)


@dataclass(frozen=True)
class LawCompressor:
    """`grids` and `weights` give each axis's points and their importance, in the train's order.

    A box holds states in which a conservation law is overdrawn. They cannot be reached, so a law
    may be anything there. A factor that is linear in the dependent species goes on as it is, which
    keeps it exact at rank two. Any other takes that species for zero, which keeps it off its poles.
    """

    grids: Mapping[str, Floats]
    weights: Mapping[str, Floats]
    dependents: Mapping[str, Conserved]
    tolerance: float

    def __call__(self, law: Expression) -> Cores:
        """Factors of one variable and one sign are exact. The rest is compressed as one.

        A negative law counts as zero. A constant law is a core under the empty name.
        """
        scale, parts, tangled = 1.0, [], []
        for factor in product_parts(law):
            if sum_cores := self._linear_in_a_sum(factor):
                parts.append(sum_cores)
                continue
            factor = substitute(factor, self._counts)
            names = symbols(factor)
            values = _finite(factor, self.grids) if len(names) < 2 else None
            if values is None or values.min() < 0 < values.max():
                tangled.append(factor)
            else:
                scale *= (-1 if values.min() < 0 else 1) if names else float(values)
                parts += [{name: np.abs(values)[None, :, None]} for name in names]
        if tangled:
            parts.append(self._compressed(call("max", multiply(np.sign(scale), *tangled), 0.0)))
        cores = reduce(self._product, parts, Cores())
        first, scale = next(iter(cores), ""), abs(scale) if tangled else max(scale, 0)
        return {**cores, first: scale * cores.get(first, np.ones((1, 1, 1)))}

    @cached_property
    def _counts(self) -> dict[str, Expression]:
        return {name: call("max", law.expression, 0.0) for name, law in self.dependents.items()}

    def _linear_in_a_sum(self, factor: Expression) -> Cores:
        """The cores of d − m, for a dependent species d of several axes; else none."""
        names = list(symbols(factor))
        law = self.dependents.get(names[0]) if len(names) == 1 else None
        axes = [name for name in self.grids if law and name in law.weights]
        if law is None or len(axes) < 2 or not as_linear(factor, names):
            return {}
        at_zero, at_one = evaluate(factor, {names[0]: [0, 1]})
        if at_one <= at_zero:
            return {}
        cores = {}
        for name in axes:
            cores[name] = np.repeat(np.eye(2)[:, None], len(self.grids[name]), axis=1)
            cores[name][0, :, 1] = (at_one - at_zero) * law.weights[name] * self.grids[name]
        start = np.array([[1, at_zero + (at_one - at_zero) * law.total]])
        cores[axes[0]] = np.tensordot(start, cores[axes[0]], 1)
        cores[axes[-1]] = cores[axes[-1]][:, :, 1:]
        return cores

    def _product(self, one: Cores, other: Cores) -> Cores:
        cores = {}
        for name in (name for name in self.grids if name in one or name in other):
            a, b = self._core(one, name), self._core(other, name)
            cores[name] = np.einsum("aib,cid->acibd", a, b).reshape(len(a) * len(b), a.shape[1], -1)
        return cores

    def _core(self, cores: Cores, name: str) -> Floats:
        """The core of that axis, or one that passes the rank through."""
        if name in cores:
            return cores[name]
        rank = 1
        for earlier in self.grids:
            if earlier == name or not cores:
                break
            rank = cores[earlier].shape[2] if earlier in cores else rank
        return np.repeat(np.eye(rank)[:, None], len(self.grids[name]), axis=1)

    def _compressed(self, part: Expression) -> Cores:
        names = [name for name in self.grids if name in symbols(part)]
        grids = [self.grids[name] for name in names]
        scales = [self.weights[name] ** EMPHASIS for name in names]
        shape = tuple(map(len, grids))

        def sample(indices: Integers) -> Floats:
            check_deadline()
            point = {name: grids[k][indices[:, k]] for k, name in enumerate(names)}
            return _finite(part, point) * math.prod(s[indices[:, k]] for k, s in enumerate(scales))

        if math.prod(shape) <= MAX_TABLE:
            table = _finite(part, dict(zip(names, np.ix_(*grids), strict=True)))
            train = from_full(table * reduce(np.multiply.outer, scales), self.tolerance, MAX_RANK)
        else:
            peak = np.array([[scale.argmax() for scale in scales]])
            train = cross(sample, shape, self.tolerance, max_rank=MAX_RANK, start=peak)
        return {
            name: core / scale[:, None]
            for name, core, scale in zip(names, train.cores, scales, strict=True)
        }


def _finite(part: Expression, point: Mapping[str, Floats]) -> Floats:
    values = evaluate(part, point)
    return np.where(np.isfinite(values), values, 0.0)
