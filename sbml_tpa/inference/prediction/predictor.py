"""What the likelihood asks of a solver."""

from abc import ABC, abstractmethod
from collections.abc import Iterator, Mapping, Sequence
from dataclasses import dataclass
from typing import NamedTuple

from sbml_tpa.arrays import Floats, Integers

# Exact probabilities below this have run out of exponent. Such a cell counts with this value.
SMALLEST = 1e-290
# A solve of any size takes as long as this many floating-point operations.
WORK_PER_SOLVE = 1e6


@dataclass(frozen=True, eq=False)
class StateCounts:
    """The count (n,) of each species and observable in each state.

    A probability of one state below `floor` cannot be told from zero.
    """

    counts: Mapping[str, Integers]
    floor: float = 0.0


class Prediction(NamedTuple):
    """For some `rows` of the points: p and then each k ∂p/∂k, (rows, times, 1 + names, states)."""

    rows: Integers
    states: StateCounts
    table: Floats


class Predictor(ABC):
    """`flops` is about what one point has lately cost, and `source` says how it is solved.

    `error` is about the L1 error of p, where it is more than rounding and truncation. Linear
    relations among the derivatives hold to the relative `accuracy`.
    """

    flops: float
    source: str = "exact solves"
    error: float = 0.0
    accuracy: float = 1e-10

    @abstractmethod
    def predict(
        self,
        values: Mapping[str, Floats],
        names: Sequence[str],
        times: Sequence[float],
        askers: Integers,
        rough: bool = False,
    ) -> Iterator[Prediction]:
        """At `values` (points,), each point once and in any order. At rest there is one time.

        `askers` (points,) number the conditions or genes, whose points tend to be alike.
        `rough` is enough to rank the points.
        """

    def loosened(self) -> "Predictor":
        """One that is good enough to find the way to an optimum."""
        return self

    def tightened(self, points: Sequence[Mapping[str, float]]) -> "Predictor | None":
        """One that is more accurate near the point of each asker, if that can be had."""
        return None
