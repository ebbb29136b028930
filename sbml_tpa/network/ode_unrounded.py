"""The ODE as a deterministic simulator has it, where amounts need not be whole."""

from collections.abc import Mapping
from dataclasses import replace

from sbml_tpa.network.expression import (
    ZERO,
    Number,
    Symbol,
    add,
    evaluate,
    multiply,
    substitute,
    symbols,
)
from sbml_tpa.network.network import Network
from sbml_tpa.network.ode import Ode
from sbml_tpa.network.reduction import reduce_network


def unrounded_ode(network: Network, varied: tuple[str, ...], held: Mapping[str, float]) -> Ode:
    """The ODE with the model's own conserved totals, and other parameters set to `held`.

    A total of 0.3 stays 0.3, and a varied parameter may move a total or a threshold, which the
    stochastic model has to refuse.
    """
    network = replace(network, whole={}).with_parameters(held)
    bindings = network.bindings(varied)
    rates = [substitute(rate, bindings) for rate in network.rates]
    amounts = {
        name: substitute(amount, bindings)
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
    return Ode(system, [amounts[name] for name in (*system.species, *dependents)])
