"""A rate law as one tensor train, for an operator that is a train too.

`separate` gives a term for each path through the ranks, and these grow exponentially with the axes
that a law reads. Here the same factors and the same compression stay a train.
"""

from collections.abc import Collection, Mapping
from dataclasses import dataclass
from functools import cached_property, partial, reduce

import numpy as np

from sbml_tpa.arrays import Floats
from sbml_tpa.formulas.expression import Expression, call, evaluate, multiply, substitute, symbols
from sbml_tpa.formulas.factors import as_linear
from sbml_tpa.formulas.separation import Cores, compress, finite_values, product_parts
from sbml_tpa.network.reduction import Conserved
from sbml_tpa.tt.train import TensorTrain

# Errors are weighed by this power of the weights. A half would suit independent species, but
# would leave the law arbitrary in corners of the domain, and correlated species visit those.
EMPHASIS = 0.25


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

    def __call__(self, law: Expression, moved: Collection[str]) -> Cores:
        """The cores on the axes that the law reads, and on those `moved`.

        Factors of one variable and one sign are exact. The rest is compressed as one. A negative
        law counts as zero.
        """
        scale, parts, rest = 1.0, [], []
        for factor in product_parts(law):
            if sum_cores := self._linear_in_a_sum(factor):
                parts.append(sum_cores)
                continue
            factor = substitute(factor, self._counts)
            names = symbols(factor)
            values = finite_values(factor, self.grids) if len(names) < 2 else None
            if values is None or values.min() < 0 < values.max():
                rest.append(factor)
            else:
                scale *= (-1 if values.min() < 0 else 1) if names else float(values)
                parts += [{name: np.abs(values)[None, :, None]} for name in names]
        if rest:
            parts.append(self._compressed(call("max", multiply(np.sign(scale), *rest), 0.0)))
        axes = [name for name in self.grids if any(name in each for each in (moved, *parts))]
        train = reduce(TensorTrain.hadamard, (self._on(axes, part) for part in parts or [{}]))
        return dict(zip(axes, (train * (abs(scale) if rest else max(scale, 0))).cores, strict=True))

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
        cores = {name: self._identity(name, 2) for name in axes}
        for name, core in cores.items():
            core[0, :, 1] = (at_one - at_zero) * law.weights[name] * self.grids[name]
        start = np.array([[1, at_zero + (at_one - at_zero) * law.total]])
        cores[axes[0]] = np.tensordot(start, cores[axes[0]], 1)
        cores[axes[-1]] = cores[axes[-1]][:, :, 1:]
        return cores

    def _on(self, axes: list[str], part: Cores) -> TensorTrain:
        """The part as a train on these axes, constant along those that it lacks."""
        cores, rank = [], 1
        for name in axes:
            cores.append(part[name] if name in part else self._identity(name, rank))
            rank = cores[-1].shape[2]
        return TensorTrain(cores)

    def _identity(self, name: str, rank: int) -> Floats:
        return np.repeat(np.eye(rank)[:, None], len(self.grids[name]), axis=1)

    def _compressed(self, part: Expression) -> Cores:
        grids = {name: grid for name, grid in self.grids.items() if name in symbols(part)}
        scales = [self.weights[name] ** EMPHASIS for name in grids]
        values = partial(finite_values, part)
        return compress(values, grids, self.tolerance, scales, max_table=2_000_000, max_rank=40)
