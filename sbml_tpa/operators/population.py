"""A distribution as a list of states, each with its probability."""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np

from sbml_tpa.arrays import Floats, Integers
from sbml_tpa.operators.state_table import StateTable


@dataclass(frozen=True, eq=False)
class Population:
    """`states` (n, len(names)) are distinct, and `p` (n,) sums to one."""

    names: tuple[str, ...]
    states: Floats
    p: Floats

    @classmethod
    def merged(cls, names: tuple[str, ...], states: Floats, p: Floats) -> Population:
        """From states that may repeat."""
        table = StateTable(states[:0])
        numbers = table.add(states)
        return cls(names, table.states, np.bincount(numbers, p, table.size))

    def counts(self, form: Any) -> Integers:
        """(n,): the sum with the `total` and the `weights` of this form, in each state."""
        found = np.full(len(self.p), float(form.total))
        for name, weight in form.weights.items():
            found += weight * self.states[:, self.names.index(name)]
        return found.astype(np.int64)

    def probability_of(self, forms: Sequence[Any], counts: Floats) -> Floats:
        """(m,): that these sums have the values in each row of `counts` (m, forms)."""
        table = StateTable(np.empty((0, len(forms))))
        numbers = table.add(np.column_stack([self.counts(form) for form in forms]))
        return np.append(np.bincount(numbers, self.p, table.size), 0)[table.find(counts)]

    def minus(self, other: Population) -> Floats:
        """The difference of the probabilities, in each state of either."""
        states, p = np.vstack([self.states, other.states]), np.append(self.p, -other.p)
        return Population.merged(self.names, states, p).p
