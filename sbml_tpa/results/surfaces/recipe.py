"""How a Surface was made of moments, so that an analysis can make it again from solves."""

from __future__ import annotations

import uuid
from collections.abc import Callable, Mapping, Sequence
from typing import Any, NamedTuple

from sbml_tpa.formulas.expression import Expression, Symbol


class Recipe(NamedTuple):
    """A `formula` in `moments` of one `solution`, each given by its orders and `central`."""

    solution: Any
    formula: Expression
    moments: Mapping[str, tuple[Mapping[str, int], bool]]

    @classmethod
    def of(cls, solution: Any, orders: Mapping[str, int], central: bool) -> Recipe:
        symbol = f"#{uuid.uuid4().hex}"
        return cls(solution, Symbol(symbol), {symbol: (dict(orders.items()), central)})


def combined(
    build: Callable[..., Expression], operands: Sequence[Recipe | Expression | None]
) -> Recipe | None:
    """None unless all the operands are numbers, or recipes of the same solution."""
    recipes = [each for each in operands if isinstance(each, Recipe)]
    if any(each is None for each in operands) or len({id(r.solution) for r in recipes}) != 1:
        return None
    formula = build(*(each.formula if isinstance(each, Recipe) else each for each in operands))
    moments = {key: moment for each in recipes for key, moment in each.moments.items()}
    return Recipe(recipes[0].solution, formula, moments)
