"""The checks on the arguments of `solve`."""

import math
from collections.abc import Mapping
from numbers import Integral, Real
from typing import Any

import numpy as np

from sbml_tpa.axes.ranges import Range, checked_range
from sbml_tpa.errors import ModelError, TpaError
from sbml_tpa.formulas.expression import evaluate, substitute, symbols
from sbml_tpa.formulas.probe import Probe
from sbml_tpa.network.names import listed
from sbml_tpa.network.network import ReactionNetwork
from sbml_tpa.network.reduction import System
from sbml_tpa.solvers.problem import Problem


def checked_choice(argument: str, given: Any, choices: tuple[str, ...]) -> str:
    if not isinstance(given, str) or given not in choices:
        raise TpaError(
            f"{argument}={given!r} is unknown. Choose {' or '.join(map(repr, choices))}."
        )
    return given


def checked_positive(argument: str, given: Any) -> float:
    if isinstance(given, bool) or not isinstance(given, Real) or not float(given) > 0:
        raise TpaError(f"{argument} must be a number above zero, not {given!r}.")
    return float(given)


def checked_ranges(network: ReactionNetwork, vary: Any) -> dict[str, Range]:
    given = _as_mapping("vary", vary, "{'k': (low, high)}")
    given = network.names.by_id(given, network.parameters)
    for name in given:
        network.check_parameter(name)
    return {name: checked_range(name, ends) for name, ends in given.items()}


def checked_nodes(nodes: Any) -> tuple[int, ...] | None:
    if nodes is None:
        return None
    levels = tuple(nodes) if np.iterable(nodes) else (nodes,)
    if not levels or not all(isinstance(n, Integral) and int(n) >= 3 for n in levels):
        raise TpaError(
            f"nodes={nodes!r}: give a whole number of at least 3, or one for each level."
        )
    return tuple(map(int, levels))


def checked_bounds(network: ReactionNetwork, bounds: Any) -> dict[str, tuple[int, int]]:
    checked = {}
    given = _as_mapping("bounds", bounds, "{'X': (low, high)}")
    for name, ends in network.names.by_id(given, network.species).items():
        network.check_species(name)
        try:
            low, high = math.ceil(ends[0]), math.floor(ends[1])
            if len(ends) != 2 or not 0 <= low <= high:
                raise ValueError
        except (TypeError, ValueError, LookupError, OverflowError):
            raise TpaError(
                f"The bounds of {name} are {ends!r}. Give two counts, 0 ≤ low ≤ high."
            ) from None
        checked[name] = (low, high)
    return checked


def bounds_on_axes(system: System, bounds: Mapping[str, tuple[int, int]]) -> dict[str, Any]:
    """The bounds that can bind, which must be those of axes."""
    for name in bounds.keys() & set(system.ignored):
        raise TpaError(f"{name} only accumulates, so it is not solved for. Leave out its bounds.")
    on_axes: dict[str, Any] = {
        name: ends for name, ends in bounds.items() if name in system.species
    }
    for name in bounds.keys() & system.dependents.keys():
        law, (low, high) = system.dependents[name], bounds[name]
        if len(law.weights) == 1:
            ((axis, weight),) = law.weights.items()
            least, most = sorted(((low - law.total) / weight, (high - law.total) / weight))
            old = on_axes.get(axis, (0, math.inf))
            on_axes[axis] = max(old[0], math.ceil(least)), min(old[1], math.floor(most))
        elif low > 0 or high < law.total or max(law.weights.values(), default=0) > 0:
            raise TpaError(
                f"{name} follows from {listed(law.weights)} by a conservation law. "
                "Leave out its bounds."
            )
    return on_axes


def refuse_negative_rates(problem: Problem, generic: Mapping[str, float]) -> None:
    """Raise for a range that makes a law negative or infinite, where the model's value does not."""
    system, network = problem.system, problem.system.network
    species = dict.fromkeys(network.species, 1.0)
    first = {k: network.expand(e, system.varied) for k, e in network.inputs.at_start().items()}
    for name, span in problem.ranges.items():
        own = {**system.values, name: system.values[name] or abs(generic[name])}
        probe = Probe(network.species, own)
        values = span.from_unit(np.linspace(-1, 1, 9))
        for reaction, formula in zip(network.reactions, network.laws, strict=True):
            law = substitute(network.expand(formula, system.varied), first)
            if name not in symbols(law):
                continue
            usual = probe.values(law)
            for value in values:
                rates = probe.values(law, {name: value})
                # A law that is negative only in some states is refused by their probability.
                negative = (rates < 0).any() and (not (rates > 0).any() or value < 0)
                broken = not np.isfinite(evaluate(law, {**own, **species, name: value}))
                if (negative and not (usual < 0).any()) or (broken and np.isfinite(usual).all()):
                    raise ModelError(
                        f"The range of {name} makes the rate of {reaction} "
                        f"{'negative' if negative else 'NaN or infinite'} at {name} = {value:g}. "
                        "Narrow the range."
                    )


def _as_mapping(argument: str, given: Any, example: str) -> Mapping[Any, Any]:
    if given is not None and not isinstance(given, Mapping):
        raise TpaError(f"{argument} must be a mapping such as {example}, not {given!r:.60}.")
    return given or {}
