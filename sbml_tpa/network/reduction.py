"""From a network to the smallest system that a solver has to work on."""

from collections.abc import Iterable, Mapping, Sequence
from dataclasses import dataclass, field, replace
from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from sbml_tpa.arrays import Flags, Floats, Integers
from sbml_tpa.deadline import check_deadline
from sbml_tpa.errors import ModelError
from sbml_tpa.formulas.expression import (
    ZERO,
    Expression,
    Symbol,
    add,
    evaluate_all,
    multiply,
    substitute,
    symbols,
)
from sbml_tpa.formulas.factors import as_linear, factors
from sbml_tpa.formulas.probe import Probe
from sbml_tpa.network.conservation import Law, conservation_laws, upper_limits
from sbml_tpa.network.frozen import FrozenMap, frozen_integers
from sbml_tpa.network.inputs import Inputs
from sbml_tpa.network.names import listed
from sbml_tpa.network.network import ReactionNetwork
from sbml_tpa.network.smoothness import refuse_steps, refuse_switches


@dataclass(frozen=True)
class Conserved:
    """A species whose count is total + Σ weights[axis]·x[axis]."""

    total: int
    weights: Mapping[str, int]  # only the axes whose weight is not zero

    @property
    def expression(self) -> Expression:
        return add(self.total, *[multiply(w, Symbol(axis)) for axis, w in self.weights.items()])


@dataclass(frozen=True, eq=False)
class System:
    """A network on its independent species, the axes.

    `laws` and `rates` use only the axes and the varied ids, and mean nothing in invalid states.
    Over time they use the symbols of `inputs` too.
    """

    network: ReactionNetwork
    varied: tuple[str, ...]
    values: Mapping[str, float]  # the model's value of each varied id
    species: tuple[str, ...]
    initial: Integers  # (axes,)
    reactions: tuple[str, ...]
    changes: Integers  # (reactions, axes)
    laws: tuple[Expression, ...]
    rates: tuple[Expression, ...]
    dependents: Mapping[str, Conserved]
    ignored: tuple[str, ...]  # species that only accumulate
    limits: tuple[int | None, ...]  # the hard upper count of each axis
    notes: tuple[str, ...]
    inputs: Inputs = field(default_factory=Inputs)

    def is_valid(self, counts: ArrayLike) -> Flags:
        """(..., axes) to (...): whether no count is negative, the dependent ones included."""
        x = np.asarray(counts)
        valid = (x >= 0).all(axis=-1)
        for dependent in self.dependents.values():
            weights = np.array([dependent.weights.get(axis, 0) for axis in self.species])
            valid = valid & (dependent.total + x @ weights >= 0)
        return np.asarray(valid)

    def propensities(self, counts: ArrayLike, values: Mapping[str, Any] | None = None) -> Floats:
        """(..., axes) to (..., reactions). `values` broadcast, and default to the model's."""
        x = np.asarray(counts, dtype=float)
        point = {**self.values, **(values or {})}
        shape = np.broadcast_shapes(x.shape[:-1], *map(np.shape, point.values()))
        point |= dict(zip(self.species, np.moveaxis(x, -1, 0), strict=True))
        return evaluate_all(self.laws, point, shape)

    def at(self, point: Mapping[str, float]) -> "System":
        """On the same axes, with these varied ids held at their values."""
        return replace(
            self,
            network=self.network.with_parameters(point),
            varied=tuple(name for name in self.varied if name not in point),
            values=FrozenMap({name: k for name, k in self.values.items() if name not in point}),
            laws=tuple(substitute(law, point) for law in self.laws),
            rates=tuple(substitute(rate, point) for rate in self.rates),
            inputs=self.inputs.mapped(lambda e: substitute(e, point)),
        )

    def check_box(self, ranges: Mapping[str, Any]) -> None:
        """Refuse ranges {id: (low, high)} of the varied ids within which a law jumps."""
        box = {name: tuple(ends) for name, ends in ranges.items()}
        refuse_switches(dict(zip(self.reactions, self.laws, strict=True)), box)


def reduce_network(
    network: ReactionNetwork,
    varied: Iterable[str] = (),
    typical: Mapping[str, float] | None = None,
    keep: Iterable[str] = (),
    from_initial: bool = False,
) -> System:
    """Drop what cannot matter, and eliminate one species for each conservation law.

    That species is the most abundant one, by `typical` or else by its initial count, so that the
    axes are short and the wall where it runs out is far away. Species in `keep` stay even if they
    only accumulate.
    With `from_initial`, reactions that can never fire from the initial counts are dropped too.
    """
    refuse_inputs(network)
    varied = tuple(varied)
    for name in varied:
        network.check_parameter(name)
    names = network.species
    bindings = network.bindings(varied)
    laws = [substitute(law, bindings) for law in network.laws]
    if from_initial:
        laws = _living(network, laws)
    abundance = [(typical or {}).get(s, x) for s, x in zip(names, network.initial, strict=True)]
    changes, ignored, conserved = _structure(network, laws, abundance, keep)
    if ignored.all():
        raise ModelError(
            f"{listed(names)} can only grow, without bound, so there is no stationary "
            "distribution. Add a reaction that removes it."
        )
    refuse_steps(network, varied, changes, conserved)

    dependents = conserved_species(network, conserved)
    axes = [i for i, name in enumerate(names) if not ignored[i] and name not in dependents]
    kept = np.flatnonzero(changes[:, axes].any(axis=1))
    eliminated = {name: dependent.expression for name, dependent in dependents.items()}
    kept_laws = tuple(substitute(laws[j], eliminated) for j in kept)
    values = {name: network.parameters[name] for name in varied}
    probe = Probe(names, {name: value or 1.0 for name, value in values.items()})
    limits = upper_limits(conserved, network.initial)
    for i in axes:
        full = _last_place(names[i], int(network.initial[i]), changes[kept, i], kept_laws, probe)
        limits[i] = min((n for n in (limits[i], full) if n is not None), default=None)

    return System(
        network=network,
        varied=varied,
        values=FrozenMap(values),
        species=tuple(names[i] for i in axes),
        initial=frozen_integers(network.initial[axes], len(axes)),
        reactions=tuple(network.reactions[j] for j in kept),
        changes=frozen_integers(changes[kept][:, axes], len(kept), len(axes)),
        laws=kept_laws,
        rates=tuple(substitute(substitute(network.rates[j], bindings), eliminated) for j in kept),
        dependents=FrozenMap(dependents),
        ignored=tuple(name for name, flag in zip(names, ignored, strict=True) if flag),
        limits=tuple(limits[i] for i in axes),
        notes=_notes(network, ignored, conserved),
    )


def conserved_species(network: ReactionNetwork, conserved: Sequence[Law]) -> dict[str, Conserved]:
    """The pivot of each law, in terms of the other species."""
    names = network.species
    return {
        names[law.pivot]: Conserved(
            law.total(network.initial),
            FrozenMap({names[i]: -w for i, w in sorted(law.weights.items()) if i != law.pivot}),
        )
        for law in conserved
        if law.pivot is not None
    }


def refuse_inputs(network: ReactionNetwork) -> None:
    if network.inputs:
        raise ModelError(
            f"The model is driven by {listed(network.inputs.titles)}, and this needs constant "
            "rates. Follow it with solve(..., time=(first, last)), or hold a rule constant with "
            "load(..., parameters={id: value})."
        )


def structure_notes(network: ReactionNetwork) -> tuple[str, ...]:
    """The conservation laws and the species left out, in words, whatever the parameters are."""
    if network.inputs.events:  # they may break either
        return ()
    _, ignored, conserved = _structure(network, network.laws, network.initial.tolist())
    if ignored.all():
        return (f"{listed(network.species)} can only grow, without bound.",)
    return _notes(network, ignored, conserved)


def _structure(
    network: ReactionNetwork,
    laws: Sequence[Expression],
    abundance: Sequence[float],
    keep: Iterable[str] = (),
) -> tuple[Integers, Flags, list[Law]]:
    """The changes that matter, the species that only accumulate, and the conservation laws."""
    changes = network.stoichiometry * np.array([law != ZERO for law in laws])[:, None]
    ignored = _accumulating(network, changes, laws, keep)
    changes = changes * ~ignored
    conserved = conservation_laws(changes, abundance)
    return changes, ignored, [law for law in conserved if not ignored[list(law.weights)].any()]


def _notes(network: ReactionNetwork, ignored: Flags, conserved: Sequence[Law]) -> tuple[str, ...]:
    names = network.species
    totals = [
        f"{law.text(names)} = {law.total(network.initial)} is conserved." for law in conserved
    ]
    left_out = [names[i] for i in np.flatnonzero(ignored)]
    return *totals, *[
        f"{s} only accumulates and affects nothing: it is left out at rest." for s in left_out
    ]


def _living(network: ReactionNetwork, laws: Sequence[Expression]) -> list[Expression]:
    """The laws, with zero for those that stay zero while species keep their initial counts."""
    held: dict[str, Expression | float] = dict(
        zip(network.species, network.initial.tolist(), strict=True)
    )
    dead = stirred = set(range(len(laws)))
    while woken := [j for j in stirred if substitute(laws[j], held) != ZERO]:
        dead = dead - set(woken)
        moved = {network.species[i] for i in np.flatnonzero(network.stoichiometry[woken].any(0))}
        held = {name: count for name, count in held.items() if name not in moved}
        stirred = {j for j in dead if not moved.isdisjoint(symbols(laws[j]))}
    return [ZERO if j in dead else law for j, law in enumerate(laws)]


def _accumulating(
    network: ReactionNetwork, changes: Integers, laws: Sequence[Expression], keep: Iterable[str]
) -> Flags:
    """Which species never fall, have no conserved total to stop them, and act on no other."""
    ignored = (changes >= 0).all(axis=0) & changes.any(axis=0) & ~np.isin(network.species, [*keep])
    if ignored.any():
        limits = upper_limits(conservation_laws(changes, network.initial), network.initial)
        ignored &= np.array([limit is None for limit in limits])
    index = {name: i for i, name in enumerate(network.species)}
    reads = network.reactants > 0
    for j, law in enumerate(laws):
        reads[j, [index[name] for name in symbols(law) if name in index]] = True
    # One that slows its own production, as in k·(n - G), may well come to a stop.
    ignored &= ~(reads & (changes != 0)).any(axis=0)
    while (needed := ignored & reads[changes[:, ~ignored].any(axis=1)].any(axis=0)).any():
        ignored &= ~needed
    return ignored


def _last_place(
    name: str, initial: int, steps: Integers, laws: Sequence[Expression], probe: Probe
) -> int | None:
    """The least count that no reaction can take the species beyond, for want of free places."""
    check_deadline()
    raising = [(int(step), law) for step, law in zip(steps, laws, strict=True) if step > 0]
    if not raising:
        return initial
    stride = int(np.gcd.reduce(steps))
    roots = set()
    for factor in (factor for _, law in raising for factor in factors(law)):
        line = as_linear(factor, probe.species) if name in symbols(factor) else None
        if line and line.slopes.keys() == {name} and (slope := probe.number(line.slopes[name])):
            roots.add(-probe.number(line.constant) / slope)
    for top in sorted({round(root) for root in roots if np.isfinite(root)}):
        if top < initial or (top - initial) % stride:
            continue
        if all(
            _has_zero_factor(law, {name: count}, probe)
            for step, law in raising
            for count in range(top, max(top - step, -1), -stride)
        ):
            return top
    return None


def _has_zero_factor(law: Expression, held: Mapping[str, float], probe: Probe) -> bool:
    return any(held.keys() <= symbols(f) and probe.vanishes(f, held) for f in factors(law))
