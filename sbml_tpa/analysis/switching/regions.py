"""An end of a passage that is written as a formula."""

import contextlib
import math
from dataclasses import dataclass
from typing import Any

import numpy as np

from sbml_tpa.analysis.switching.ends import LARGEST_COUNT, States
from sbml_tpa.arrays import Flags, Floats
from sbml_tpa.errors import TpaError
from sbml_tpa.formulas.conditions import (
    TooManyCells,
    as_differences,
    boxes_inside,
    conjuncts,
    linear_terms,
)
from sbml_tpa.formulas.expression import (
    Call,
    Expression,
    Symbol,
    call,
    divide,
    evaluate,
    substitute,
    symbols,
)
from sbml_tpa.formulas.operations import RELATIONS
from sbml_tpa.network.names import listed
from sbml_tpa.network.network import ReactionNetwork
from sbml_tpa.network.reduction import System
from sbml_tpa.operators.reachability import species_counts
from sbml_tpa.results.regions import parse_region

# A state is sought within these distances of the initial counts. No lattice reaches further.
_RADII = [2**n for n in range(24)]


@dataclass(frozen=True)
class FormulaStates(States):
    """Those in which the `condition` holds. `limits` names its species, and bounds none."""

    condition: Expression
    text: str

    def holds(self, system: System, states: Floats) -> Flags:
        return evaluate(self.condition, species_counts(system, states)) != 0

    def nearest(self, system: System, role: str) -> dict[str, int]:
        """The member nearest the initial counts, in the first window around them that has one."""
        if growing := [name for name in self.limits if name in system.ignored]:
            raise TpaError(f"{listed(growing)} only accumulates, so leave it out of {role}.")
        laws = {name: law.expression for name, law in system.dependents.items()}
        valid = [call("geq", law, 0) for law in laws.values()]
        e = call("and", substitute(self.condition, laws), *valid)
        origin = system.initial[:, None]
        with contextlib.suppress(TooManyCells):
            for radius in _RADII:
                low, high = np.maximum(origin - radius, 0), origin + radius + 1
                grid = dict(zip(system.species, map(range, low.flat, high.flat), strict=True))
                starts, levels = map(np.hstack, zip(*boxes_inside(e, grid), strict=True))
                if starts.size:
                    members = np.clip(origin, low + starts, low + starts + 2.0**levels - 1)
                    best = members[:, np.abs(members - origin).sum(axis=0).argmin()]
                    return {name: int(x) for name, x in species_counts(system, best).items()}
        raise TpaError(
            f"No state within reach lies in {role}, {self}. Check the formula, and the totals "
            "that the model conserves."
        )

    def __str__(self) -> str:
        return self.text


def read_states(given: Any, network: ReactionNetwork, varied: tuple[str, ...], role: str) -> States:
    """The user's `start` or `target`. A formula that only bounds counts is those bounds."""
    if not isinstance(given, str):
        return States.read(given, network, role)

    def species(label: str) -> Expression:
        name = network.names.id_of(label.strip("[]"), {*network.species, *network.observables})
        if name in network.observables:
            count, volume = network.observables[name]
        else:
            count, volume = Symbol(name), network.counts_per_concentration(name)
        return divide(count, volume if label.startswith("[") else 1)

    e = as_differences(network.expand(parse_region(given, network, species), varied))
    if moving := sorted(symbols(e) & set(varied)):
        raise TpaError(
            f"The {role} {given!r:.60} moves with {listed(moving)}, which is varied. Write it in "
            "counts and numbers, or set one value with load(..., parameters=)."
        )
    if not symbols(e):
        raise TpaError(f"The {role} {given!r:.60} depends on no species. Name one, as in X > 10.")
    if limits := _as_limits(e):
        return States(limits)
    open_limits = dict.fromkeys(sorted(symbols(e)), (0.0, math.inf))
    return FormulaStates(open_limits, e, " ".join(given.split()))


def _as_limits(e: Expression) -> dict[str, tuple[float, float]] | None:
    """The inclusive range of each species, if the condition is a box that is not empty."""
    limits: dict[str, tuple[float, float]] = {}
    for part in conjuncts(e):
        if not isinstance(part, Call) or part.op not in RELATIONS - {"neq"}:
            return None
        weights, constant = linear_terms(part.args[0]) or ({}, 0.0)
        if len(weights) != 1 or len(symbols(part)) != 1:
            return None
        ((name, weight),) = weights.items()
        edge = float(np.rint(-constant / weight))
        below, on, above = evaluate(part, {name: edge + np.arange(-1, 2)}).tolist()
        low, high = limits.get(name, (0.0, math.inf))
        low = low if below else max(low, edge + 1 - on)
        high = high if above else min(high, edge - 1 + on)
        if low > min(high, LARGEST_COUNT):
            return None
        limits[name] = low, high
    return limits
