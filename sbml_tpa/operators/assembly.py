"""A(k) = Σ weight ⊗_axes (action · factor): the generator as a sum of Kronecker products.

Each law is a short sum of products of factors, and each reaction's adjoint generator a sum of
products of actions on a test function. A discretisation turns the factor and the action of one axis
into a matrix, and multiplies out.
"""

from collections.abc import Iterator, Mapping
from itertools import product
from typing import Literal, NamedTuple, TypeAlias

from sbml_tpa.arrays import Floats
from sbml_tpa.formulas.expression import Expression
from sbml_tpa.formulas.separation import Term, separate
from sbml_tpa.network.reduction import System

# What is done to a test function ψ: ψ(x + n); ψ(x) where x + n is allowed; the n-th derivative;
# or that derivative with the end terms of an integration by parts, which close the faces.
Action: TypeAlias = tuple[Literal["arrive", "depart", "derive", "flux"], int]
IDENTITY: Action = ("derive", 0)


class KroneckerProduct(NamedTuple):
    """On an axis that is not named, the action is the identity and the factor is one."""

    weight: float
    actions: Mapping[str, Action]
    factors: Term


def reaction_jumps(system: System) -> list[dict[str, int]]:
    """ν for each reaction, by the names of the axes that it changes."""
    rows = system.changes.tolist()
    return [{name: n for name, n in zip(system.species, row, strict=True) if n} for row in rows]


def reaction_actions(
    jump: Mapping[str, int], equation: str
) -> Iterator[tuple[float, dict[str, Action]]]:
    """A reaction's adjoint generator. CME: ψ(x + ν) − ψ(x). CFPE: (ν·∇)ψ + (ν·∇)²ψ / 2."""
    if equation == "cme":
        yield 1.0, {name: ("arrive", step) for name, step in jump.items()}
        yield -1.0, {name: ("depart", step) for name, step in jump.items()}
        return
    for name, step in jump.items():
        yield float(step), {name: ("derive", 1)}
    for i, j in product(jump, jump):
        yield jump[i] * jump[j] / 2, {i: ("derive", 1), j: ("flux", 1 + (i == j))}


def kronecker_products(
    system: System,
    laws: Mapping[int, Expression],
    grids: Mapping[str, Floats],
    equation: str,
    tolerance: float = 1e-10,
) -> list[KroneckerProduct]:
    """The part of A from the reactions numbered in `laws`, with factors at the points of `grids`.

    A law that does not separate by algebra is compressed to the relative `tolerance`.
    """
    jumps = reaction_jumps(system)
    dependents = [law.expression for law in system.dependents.values()]
    return [
        KroneckerProduct(weight, actions, factors)
        for reaction, law in laws.items()
        for factors in separate(law, grids, tolerance, dependents)
        for weight, actions in reaction_actions(jumps[reaction], equation)
    ]
