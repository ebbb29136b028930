"""Answers that follow from the model as it was read, but can hardly be what was meant."""

from collections.abc import Mapping
from dataclasses import replace

import numpy as np

from sbml_tpa.adapters.sbml_units import AVOGADRO
from sbml_tpa.arrays import Floats
from sbml_tpa.axes.ranges import Range
from sbml_tpa.display import show_values
from sbml_tpa.dynamics.typical import size_for, typical_counts
from sbml_tpa.errors import warn
from sbml_tpa.formulas.expression import evaluate, evaluate_all, symbols
from sbml_tpa.formulas.probe import Probe
from sbml_tpa.network.conservation import conservation_laws
from sbml_tpa.network.network import ReactionNetwork
from sbml_tpa.network.reduction import System
from sbml_tpa.network.rounding import ROUNDOFF, WHOLE_TOTAL
from sbml_tpa.operators.reachability import negative_law, species_counts
from sbml_tpa.results.solution import Solution

# "A molecule or so."
FEW_MOLECULES = 3
# States drawn at each parameter point, which show a share of 1% almost surely.
_SAMPLES = 1000


def warn_of_scale(system: System, ranges: Mapping[str, Range]) -> None:
    """Warn if `system_size` leaves next to no molecules, or no copy of a gene.

    A model that starts from whole counts and declares no other unit costs no computation.
    """
    network = system.network
    amounts = evaluate_all(network.amounts, network.parameters)
    if lost := _rounded_away(system, amounts):
        size = network.system_size / min(lost.values())
        warn(
            f"At system_size={network.system_size:g}, rounding leaves zero copies of "
            f"{show_values(network.names.titled(lost))}, and no reaction can make any. With "
            f"system_size={size:.3g} there is at least one."
        )
    if amounts.max() > FEW_MOLECULES or not _is_in_concentrations(network, amounts):
        return
    middle = {name: float(span.from_unit(0.0)) for name, span in ranges.items()}
    largest = max(typical_counts(network.with_parameters(middle)).largest, amounts.max())
    if 0 < largest <= FEW_MOLECULES:
        warn(
            f"The model seems to be in concentrations, and at system_size={network.system_size:g} "
            f"no species has more than about {largest:.2g} molecules. Give the molecules in one "
            f"unit of amount, as in load(model, system_size="
            f"{size_for(largest, network.system_size):g})."
        )


def _is_in_concentrations(network: ReactionNetwork, amounts: Floats) -> bool:
    if network.declared_size == network.system_size:
        return False
    # Level 2 has the mole by default, so it says nothing.
    is_molar = network.declared_size not in (None, 1, AVOGADRO)
    slack = ROUNDOFF * amounts.max()
    return is_molar or bool((abs(amounts - np.rint(amounts)) > slack).any())


def _rounded_away(system: System, amounts: Floats) -> dict[str, float]:
    """The species that the model has some of, but that are absent for good."""
    network = system.network
    absent = {s for s, law in system.dependents.items() if not law.total and not law.weights}
    least = min(ROUNDOFF * amounts.max(), WHOLE_TOTAL)
    lost = [i for i, name in enumerate(network.species) if name in absent and amounts[i] > least]
    if not lost:
        return {}
    # What rounding has moved to another form of the same molecule is not lost.
    laws = conservation_laws(network.stoichiometry, network.initial)
    pools = [law for law in laws if min(law.weights.values()) > 0]
    full = {i for law in pools if law.total(network.initial) for i in law.weights}
    empty = {i for law in pools if not law.total(network.initial) for i in law.weights}
    return {network.species[i]: float(amounts[i]) for i in lost if i in empty or i not in full}


def refuse_hidden_negative_laws(solution: Solution) -> None:
    """Raise if a law is negative in likely states that lack its reactants.

    No method sees that, as the propensity is zero there. The ODE would run the reaction backward.
    """
    system, box = solution.system, solution.box
    network, typical = system.network, box.typical()
    ends = ({**typical, name: end} for name, span in box.ranges.items() for end in span)
    points = [typical, *ends]
    solved = {*system.species, *system.dependents, *system.varied}
    for row, name in enumerate(network.reactions):
        needs = [network.species[i] for i in np.flatnonzero(network.reactants[row])]
        if network.laws[row] == network.rates[row] or not needs:
            continue
        rate = network.expand(network.rates[row], system.varied)
        for point in points if symbols(rate) <= solved else ():
            probe = Probe(network.species, point)
            if not any((probe.values(rate, {species: 0.0}) < 0).any() for species in needs):
                continue
            states = solution.at(point).sample(_SAMPLES, seed=0)[list(system.species)].to_numpy()
            rates = evaluate(rate, {**species_counts(system, states), **point})
            negative = np.broadcast_to(rates < 0, len(states))
            if negative.mean() > max(solution.report.error, 10 / _SAMPLES):
                state = states[negative.argmax()]
                raise negative_law(
                    replace(system, reactions=(name,)), 0, state, point, negative.mean()
                )
