"""The ODE as a deterministic simulator has it, where amounts need not be whole."""

from collections.abc import Mapping
from dataclasses import replace

import numpy as np

from sbml_tpa.dynamics.ode import Ode
from sbml_tpa.formulas.expression import (
    ZERO,
    Number,
    Symbol,
    add,
    evaluate,
    evaluate_all,
    multiply,
    substitute,
    symbols,
)
from sbml_tpa.network.network import ReactionNetwork
from sbml_tpa.network.reduction import reduce_network

# Steady states are resolved down to 1e-12, so amounts above this keep nine decades below them.
_SMALL = 1e-3


def unrounded_ode(
    network: ReactionNetwork, varied: tuple[str, ...], held: Mapping[str, float]
) -> tuple[Ode, float]:
    """The ODE with the model's own conserved totals, and other parameters set to `held`.

    A total of 0.3 stays 0.3, and a varied parameter may move a total or a threshold, which the
    stochastic model has to refuse. The ODE counts in the unit that is returned with it: one, or
    less for a model in moles, whose amounts would all pass for zero.
    """
    network = replace(network, whole={}).with_parameters(held)
    bindings = network.bindings(varied)
    unit = _unit(network)
    scaled = {name: multiply(unit, Symbol(name)) for name in network.species}
    rates = [multiply(1 / unit, substitute(rate, bindings | scaled)) for rate in network.rates]
    amounts = {
        name: multiply(1 / unit, substitute(amount, bindings))
        for name, amount in zip(network.species, network.amounts, strict=True)
    }
    now = {name: float(evaluate(amount, network.parameters)) for name, amount in amounts.items()}
    # The reduction needs to know only what each law reads, and this outline has no steps.
    outline = replace(
        network,
        laws=tuple(r if r == ZERO else multiply(*map(Symbol, sorted(symbols(r)))) for r in rates),
        amounts=tuple(map(Number, now.values())),
    )
    system = reduce_network(outline, varied, typical=now)
    dependents, eliminated = {}, {}
    for name, law in system.dependents.items():
        total = add(amounts[name], *(multiply(-w, amounts[a]) for a, w in law.weights.items()))
        dependents[name] = replace(law, total=evaluate(total, network.parameters).item())
        eliminated[name] = add(total, replace(law, total=0).expression)
    by_reaction = dict(zip(network.reactions, rates, strict=True))
    system = replace(
        system,
        rates=tuple(substitute(by_reaction[name], eliminated) for name in system.reactions),
        dependents=dependents,
    )
    return Ode(system, [amounts[name] for name in (*system.species, *dependents)]), unit


def _unit(network: ReactionNetwork) -> float:
    """A power of two, so that scaling is exact: near the largest amount, if that is small."""
    amounts = evaluate_all(network.amounts, network.parameters)
    sizes = amounts if amounts.any() else evaluate_all(network.volumes, network.parameters)
    largest = np.nanmax(sizes, initial=0)
    return 2.0 ** np.floor(np.log2(largest)).item() if 0 < largest < _SMALL else 1.0
