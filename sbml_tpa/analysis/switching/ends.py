"""The two ends of a passage, as the user gives them: counts, or ranges of counts."""

import math
from collections.abc import Mapping
from dataclasses import dataclass, replace
from typing import Any, Self

import numpy as np
from scipy.optimize import Bounds, LinearConstraint, milp

from sbml_tpa.arrays import Flags, Floats
from sbml_tpa.errors import TpaError
from sbml_tpa.formulas.expression import Number
from sbml_tpa.network.network import ReactionNetwork
from sbml_tpa.network.reduction import System
from sbml_tpa.operators.reachability import species_counts
from sbml_tpa.results.box import as_dict, as_number, as_whole

LARGEST_COUNT = 10**15


@dataclass(frozen=True)
class States:
    """Those in which each named species lies within its inclusive `limits`."""

    limits: Mapping[str, tuple[float, float]]

    @classmethod
    def read(cls, given: Any, network: ReactionNetwork, role: str) -> Self:
        limits = {}
        for name, value in network.names.by_id(as_dict(given), network.species).items():
            network.check_species(name)
            what = f"The count of {name} in {role}"
            if not isinstance(value, tuple | list):
                value = (as_whole(value, what, least=0),) * 2
            if len(value) != 2:
                raise TpaError(f"{what} must be one number, or a pair (low, high) with None open.")
            low = 0.0 if value[0] is None else max(np.ceil(as_number(value[0], what)), 0.0)
            high = math.inf if value[1] is None else np.floor(as_number(value[1], what))
            if not low <= min(high, LARGEST_COUNT):
                raise TpaError(f"No count of {name} lies in {tuple(value)}, the range in {role}.")
            limits[name] = (float(low), float(high))
        if not limits:
            raise TpaError(f"{role} is empty. Give counts or ranges, such as {{'X': (400, None)}}.")
        return cls(limits)

    @property
    def is_single(self) -> bool:
        return all(low == high for low, high in self.limits.values())

    def holds(self, system: System, states: Floats) -> Flags:
        """From states (..., axes) to (...)."""
        counts, inside = species_counts(system, states), np.ones(states.shape[:-1], dtype=bool)
        for name, (low, high) in self.limits.items():
            if name in counts:
                inside &= (low <= counts[name]) & (counts[name] <= high)
        return inside

    def nearest(self, system: System, role: str) -> dict[str, int]:
        """The member with the model's conserved totals that is nearest its initial counts."""
        names = [*system.species, *system.dependents]
        initial = dict(zip(system.network.species, system.network.initial, strict=True))
        origin, size = np.array([initial[name] for name in names], dtype=float), len(names)
        laws = np.zeros((len(system.dependents), size))
        for row, (name, law) in zip(laws, system.dependents.items(), strict=True):
            row[:] = [(each == name) - law.weights.get(each, 0) for each in names]
        low, high = np.transpose([self.limits.get(name, (0, math.inf)) for name in names])
        # The unknowns are the rise and the fall of each count.
        moves = np.hstack([np.eye(size), -np.eye(size)])
        constraints = [LinearConstraint(moves, low - origin, high - origin)]
        if len(laws):
            constraints.append(LinearConstraint(laws @ moves, 0, 0))
        found = milp(np.ones(2 * size), integrality=1, bounds=Bounds(0), constraints=constraints)
        if not found.success:
            raise TpaError(
                f"No state has the counts of {role}, {self}, since {' '.join(system.notes)} "
                "Change those counts, or the model's initial ones."
            )
        return dict(zip(names, np.rint(origin + moves @ found.x).astype(int).tolist(), strict=True))

    def __str__(self) -> str:
        return ", ".join(_in_words(name, *ends) for name, ends in self.limits.items())


def started_at(network: ReactionNetwork, counts: Mapping[str, int]) -> ReactionNetwork:
    """The network with these initial counts."""
    pairs = zip(network.species, network.amounts, strict=True)
    amounts = [Number(float(counts[name])) if name in counts else old for name, old in pairs]
    return replace(network, amounts=tuple(amounts))


def _in_words(name: str, low: float, high: float) -> str:
    if low == high or high == math.inf:
        return f"{name} {'=' if low == high else '≥'} {low:.0f}"
    return f"{name} ≤ {high:.0f}" if low == 0 else f"{low:.0f} ≤ {name} ≤ {high:.0f}"
