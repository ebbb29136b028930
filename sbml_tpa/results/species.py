"""What a species or observable stands for: a whole-number combination of the axes, and its unit."""

import math
from collections.abc import Iterable, Mapping
from dataclasses import dataclass

import numpy as np

from sbml_tpa.arrays import Integers
from sbml_tpa.axes.species import SpeciesBasis
from sbml_tpa.errors import TpaError
from sbml_tpa.formulas.expression import Expression, Number, evaluate, symbols
from sbml_tpa.network.names import suggestion
from sbml_tpa.network.reduction import System
from sbml_tpa.network.sums import observables_on_axes, on_axes


@dataclass(frozen=True, eq=False)
class Observable:
    """(total + Σ weights[axis] · x[axis]) / scale.

    `label` is as the user wrote it, and `id` that of the species or observable.
    `scale` is one for a count. For a concentration it may depend on varied parameters.
    """

    label: str
    total: int
    weights: Mapping[str, int]
    scale: Expression
    id: str
    is_concentration: bool

    @property
    def unit(self) -> str:
        return "concentration" if self.is_concentration else "molecules"

    def constant_scale(self, values: Mapping[str, float]) -> float:
        """The scale at these parameter values, or a TpaError if it depends on another."""
        if others := symbols(self.scale) - set(values):
            raise TpaError(
                f"The counts in a unit of {self.label} change with {', '.join(sorted(others))}. "
                f"Ask for {self.label[1:-1]} in counts, or at one parameter point with `.at`."
            )
        return float(evaluate(self.scale, values))

    def counts(self, states: Mapping[str, Integers]) -> Integers:
        """From the counts (n,) of every axis."""
        totals = np.full(np.shape(next(iter(states.values()), 0)), self.total)
        return sum((weight * states[axis] for axis, weight in self.weights.items()), totals)

    def support(self, bases: Mapping[str, SpeciesBasis]) -> range:
        """The counts that it can take within the domain, and perhaps some more."""
        ends = [(w * bases[a].low, w * bases[a].high) for a, w in self.weights.items()]
        low = self.total + sum(map(min, ends))
        step = math.gcd(*(w * bases[a].step for a, w in self.weights.items())) or 1
        return range(low if low >= 0 else low % step, self.total + sum(map(max, ends)) + 1, step)


def species_of(system: System) -> tuple[str, ...]:
    """The species that have a stationary distribution, in the model's order."""
    return tuple(name for name in system.network.species if name not in system.ignored)


def countable(system: System) -> tuple[str, ...]:
    """The ids of all that can be counted in a cell: the species, and then the observables."""
    return (*species_of(system), *observables_on_axes(system))


def quantity(system: System, label: str) -> Observable:
    """The count "S" or the concentration "[S]" of a species or observable, or a TpaError."""
    network, names = system.network, system.network.names
    ids = {*network.species, *network.observables}
    # A name may have brackets of its own.
    is_text = isinstance(label, str) and label not in names.values()
    bracketed = is_text and label.startswith("[") and label.endswith("]")
    name = names.id_of(label[1:-1] if bracketed else label, ids)
    if not isinstance(name, str) or name not in ids:
        known = countable(system)
        hint = suggestion(name, [*known, *names.shown(known)])
        raise TpaError(
            f"The solution has no species {label!r}.{hint} Its species are "
            f"{', '.join(names.titles(known))}. A rule can be asked for if it is a sum of species "
            "with whole weights."
        )
    form = on_axes(system, name)
    scale: Expression = Number(1.0)
    if bracketed:
        is_sum = name in network.observables
        volume = network.observables[name][1] if is_sum else network.counts_per_concentration(name)
        scale = network.expand(volume, system.varied)
        if not symbols(scale).isdisjoint(network.inputs.at_start()):
            raise TpaError(f"The volume of {name} changes with time. Ask for {name} in counts.")
    weights = {axis: int(w) for axis, w in form.weights.items() if w}
    return Observable(label, int(form.total), weights, scale, name, bracketed)


def quantities(system: System, labels: Iterable[str]) -> list[Observable]:
    """`quantity` of several names, none of them twice."""
    found = [quantity(system, label) for label in labels]
    if len({(each.id, each.is_concentration) for each in found}) < len(found):
        names = ", ".join(each.label for each in found)
        raise TpaError(f"A species is named twice in {names}. Name each once.")
    return found
