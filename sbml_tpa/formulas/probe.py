"""Questions about a law at all whole counts, answered on a fixed spread of states."""

from collections.abc import Collection, Mapping
from dataclasses import dataclass, field, replace
from functools import lru_cache

import numpy as np

from sbml_tpa.arrays import Floats
from sbml_tpa.formulas.expression import Expression, evaluate, symbols

# Every count up to here is tried, since a sign can change in a narrow window.
DENSE_COUNTS = 256
RANDOM_STATES = 768
STATES = DENSE_COUNTS + RANDOM_STATES
# A mole of molecules, so that a law written in any unit meets its large values.
LARGEST_DECADE = 24
# Values this close to a whole number, relatively, are whole: 0.07·100 is 7.
WHOLE_TOLERANCE = 1e-9


def is_whole(value: float) -> bool:
    if not np.isfinite(value):
        return False
    return abs(value - round(value)) <= WHOLE_TOLERANCE * min(abs(value), 1e3)


@lru_cache(maxsize=64)
def _counts(column: int) -> Floats:
    """A mixture of absent, rare, common and abundant, independent from column to column."""
    random = np.random.default_rng(column)
    decades = random.choice([0, 0.6, 2, 5, LARGEST_DECADE], RANDOM_STATES)
    spread = np.floor(10 ** (decades * random.random(RANDOM_STATES))) * (decades > 0)
    return np.concatenate([np.arange(DENSE_COUNTS), spread])


@dataclass(frozen=True)
class Probe:
    """Evaluates laws over many states of `species`, at the given values of the parameters.

    Those in `moving` have another value (STATES,) in each state.
    """

    species: Collection[str]
    parameters: Mapping[str, float]
    moving: Mapping[str, Floats] = field(default_factory=dict)

    def values(self, e: Expression, held: Mapping[str, float] | None = None) -> Floats:
        """`e` in each state, with the species or parameters in `held` at those values."""
        present = sorted(name for name in symbols(e) if name in self.species)
        point: dict[str, Floats | float] = {name: _counts(i) for i, name in enumerate(present)}
        point |= {name: self.parameters[name] for name in symbols(e).difference(present)}
        return evaluate(e, {**point, **self.moving, **(held or {})})

    def number(self, e: Expression) -> float:
        """The value of an expression in the parameters alone."""
        return float(evaluate(e, self.parameters))

    def sign(self, e: Expression) -> int:
        """1 if `e` is never negative, else -1 if it is never positive, else 0."""
        values = self.values(e)
        if not (values < 0).any():
            return 1
        return 0 if (values > 0).any() else -1

    def vanishes(self, e: Expression, held: Mapping[str, float]) -> bool:
        """Whether `e` is zero, where it is defined, in all states with the counts in `held`."""
        return not (abs(self.values(e, held)) > 0).any()

    def without_zeros(self, e: Expression) -> "Probe":
        """A probe in which the parameters of `e` that are zero are 1, as they may be varied."""
        own = {name: self.parameters[name] for name in symbols(e) if name not in self.species}
        if all(value or name in self.moving for name, value in own.items()):
            return self
        return replace(self, parameters={name: value or 1.0 for name, value in own.items()})
