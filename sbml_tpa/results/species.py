"""What a species' name stands for: a whole-number combination of the axes, and its unit."""

import math
from collections.abc import Iterable, Mapping
from dataclasses import dataclass

from sbml_tpa.axes.species import SpeciesBasis
from sbml_tpa.errors import TpaError
from sbml_tpa.formulas.expression import Expression, Number, evaluate, symbols
from sbml_tpa.network.names import suggestion
from sbml_tpa.network.reduction import System


@dataclass(frozen=True, eq=False)
class Observable:
    """(total + Σ weights[axis] · x[axis]) / scale.

    `scale` is one for a count. For a concentration it may depend on varied parameters.
    """

    label: str
    total: int
    weights: Mapping[str, int]
    scale: Expression

    @property
    def unit(self) -> str:
        return "concentration" if self.label.startswith("[") else "molecules"

    def constant_scale(self, values: Mapping[str, float]) -> float:
        """The scale at these parameter values, or a TpaError if it depends on another."""
        if others := symbols(self.scale) - set(values):
            raise TpaError(
                f"The counts in a unit of {self.label} change with {', '.join(sorted(others))}. "
                f"Ask for {self.label[1:-1]} in counts, or at one parameter point with `.at`."
            )
        return float(evaluate(self.scale, values))

    def support(self, bases: Mapping[str, SpeciesBasis]) -> range:
        """The counts that it can take within the domain, and perhaps some more."""
        ends = [(w * bases[a].low, w * bases[a].high) for a, w in self.weights.items()]
        low = self.total + sum(map(min, ends))
        step = math.gcd(*(w * bases[a].step for a, w in self.weights.items())) or 1
        return range(low if low >= 0 else low % step, self.total + sum(map(max, ends)) + 1, step)


def species_of(system: System) -> tuple[str, ...]:
    """The species that have a stationary distribution, in the model's order."""
    return tuple(name for name in system.network.species if name not in system.ignored)


def quantity(system: System, label: str) -> Observable:
    """The count "S" or the concentration "[S]" of a species, or a TpaError."""
    bracketed = isinstance(label, str) and label.startswith("[") and label.endswith("]")
    name = label[1:-1] if bracketed else label
    known = species_of(system)
    if not isinstance(name, str) or name not in system.network.species:
        raise TpaError(
            f"The solution has no species {label!r}.{suggestion(name, known)} "
            f"Its species are {', '.join(known)}."
        )
    if name not in known:
        raise TpaError(
            f"{name} only accumulates, so it has no stationary distribution. Give it a reaction "
            f"that removes it, or ask for one of {', '.join(known)}."
        )
    scale: Expression = Number(1.0)
    if bracketed:
        scale = system.network.expand(system.network.counts_per_concentration(name), system.varied)
    if name in system.species:
        return Observable(label, 0, {name: 1}, scale)
    law = system.dependents[name]
    return Observable(
        label, int(law.total), {a: int(w) for a, w in law.weights.items() if w}, scale
    )


def quantities(system: System, labels: Iterable[str]) -> list[Observable]:
    """`quantity` of several names, none of them twice."""
    found = [quantity(system, label) for label in labels]
    names = [each.label for each in found]
    if len(set(names)) < len(names):
        raise TpaError(f"A species is named twice in {', '.join(names)}. Name each once.")
    return found
