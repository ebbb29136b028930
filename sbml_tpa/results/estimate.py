"""How wrong a result may be, and how that is known."""

import math
from collections.abc import Mapping
from dataclasses import dataclass, replace
from typing import Literal, Self

# The L1 distance between two distributions is at most this.
NO_GUARANTEE = 2.0

Scope = Literal["joint", "pairs", "singles"]
Kind = Literal["checked", "statistical", "unchecked"]


@dataclass(frozen=True)
class ErrorEstimate:
    """The L1 error at the worst parameter value, as the sum of its `parts`.

    `scope` says of which marginals. It is "checked" against independent solves, a "statistical"
    95% bound, or an "unchecked" guess.
    """

    parts: Mapping[str, float]
    scope: Scope
    kind: Kind = "checked"

    @property
    def value(self) -> float:
        total = float(sum(self.parts.values()))
        return NO_GUARANTEE if math.isnan(total) else min(total, NO_GUARANTEE)

    def plus(self, **parts: float) -> Self:
        return replace(self, parts={**self.parts, **parts})

    def improves(self, earlier: Self) -> bool:
        """Whether it should take the other's place. Any later estimate replaces a guess, and a
        statistical one has all the data of the earlier."""
        if earlier.kind != "checked":
            return True
        return self.kind != "unchecked" and self.value <= earlier.value

    def __str__(self) -> str:
        parts = ", ".join(f"{name} {part:.2g}" for name, part in self.parts.items())
        return f"{self.value:.2g} ({self.kind}, {self.scope}; {parts or 'exact'})"
