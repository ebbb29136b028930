"""The counts that a network typically has, by its ODE, and the system size that they call for."""

import math
from dataclasses import dataclass, replace

import numpy as np

from sbml_tpa.dynamics.ode import Ode
from sbml_tpa.dynamics.steady_states import steady_states
from sbml_tpa.errors import ModelError
from sbml_tpa.formulas.expression import Symbol, divide, evaluate_all, multiply, substitute
from sbml_tpa.formulas.probe import is_whole
from sbml_tpa.network.network import ReactionNetwork
from sbml_tpa.network.over_time import with_inputs_held
from sbml_tpa.network.reduction import reduce_network

# Fractional amounts are magnified to this, so that rounding moves no conserved total.
MAGNIFIED_COUNT = 1e7
# Beyond these, the search for steady states and the integration take more than a moment.
MAX_SEARCHED_AXES, MAX_INTEGRATED_SPECIES = 10, 200
# A system size is suggested that brings the largest count near this: noise of about a tenth.
SUGGESTED_COUNT = 100
# Above this, noise is a thousandth of the mean.
LARGE_COUNT = 1e6
# What has decayed to this share of the largest initial count is gone.
GONE = 1e-9


@dataclass(frozen=True)
class Typical:
    """`counts` are the least and the greatest on the ODE's attractors, without accumulators."""

    counts: dict[str, tuple[float, float]]
    remark: str = ""
    suggested_size: float | None = None

    @property
    def largest(self) -> float:
        return max((high for _, high in self.counts.values()), default=0.0)


def typical_counts(network: ReactionNetwork) -> Typical:
    """Over the stable steady states, and the late trajectory from the initial amounts."""
    if len(network.species) > MAX_INTEGRATED_SPECIES:
        return Typical({}, "There are too many species to estimate their typical counts.")
    if network.inputs:
        found = typical_counts(with_inputs_held(network, network.inputs.at_start()))
        remark = "Typical counts are those at rest under the inputs of time 0."
        return replace(found, remark=f"{remark} {found.remark}".strip())
    amounts = evaluate_all(network.amounts, network.parameters)
    factor = 1.0 if all(map(is_whole, amounts)) else max(MAGNIFIED_COUNT / amounts.max(), 1.0)
    try:
        ode = Ode(reduce_network(_magnified(network, factor)))
        points = [ode.settle()]
        if ode.size <= MAX_SEARCHED_AXES:
            points += [state.counts[None] for state in steady_states(ode) if state.stable]
    except ModelError as error:
        return Typical({}, str(error))
    counts = ode.all_counts(np.concatenate(points)) / factor
    counts[counts < GONE * min(amounts.max(), 1)] = 0
    ranges = dict(
        zip(ode.species, zip(counts.min(axis=0), counts.max(axis=0), strict=True), strict=True)
    )
    typical = Typical(
        {s: (float(ranges[s][0]), float(ranges[s][1])) for s in network.species if s in ranges}
    )
    return _with_advice(typical, network.system_size, float(amounts.max()))


def size_for(largest: float, system_size: float) -> float:
    """The system size, to one digit, that takes a count of `largest` near `SUGGESTED_COUNT`."""
    return float(f"{system_size * SUGGESTED_COUNT / largest:.0e}")


def _with_advice(typical: Typical, system_size: float, largest_initial: float) -> Typical:
    largest = typical.largest or largest_initial
    if not 0 < largest < math.inf or 1 <= largest <= LARGE_COUNT:
        return typical
    size = size_for(largest, system_size)
    if largest < 1:
        problem = "All typical counts are below one molecule. If the amounts are not counts,"
    else:
        problem = f"Counts reach {largest:.3g}, where noise hardly shows. For a smaller system,"
    remark = (
        f"{problem} pass system_size={size:g}, which brings the largest near {SUGGESTED_COUNT}."
    )
    return replace(typical, remark=remark, suggested_size=size)


def _magnified(network: ReactionNetwork, factor: float) -> ReactionNetwork:
    if factor == 1:
        return network
    smaller = {name: divide(Symbol(name), factor) for name in network.species}
    return replace(
        network,
        amounts=tuple(multiply(factor, amount) for amount in network.amounts),
        rates=tuple(multiply(factor, substitute(rate, smaller)) for rate in network.rates),
    )
