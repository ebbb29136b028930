"""The `start` of a time course."""

from __future__ import annotations

from collections.abc import Mapping
from dataclasses import dataclass
from typing import Any

import numpy as np

from sbml_tpa.arrays import Floats, Integers
from sbml_tpa.dynamics.course.noise import NoiseOverTime
from sbml_tpa.errors import TpaError
from sbml_tpa.network.names import listed
from sbml_tpa.network.network import MAX_COUNT, ReactionNetwork
from sbml_tpa.network.reduction import System
from sbml_tpa.operators.population import Population
from sbml_tpa.operators.reachability import species_counts
from sbml_tpa.operators.visited import TooManyStates
from sbml_tpa.results.box import as_whole
from sbml_tpa.results.distribution import Distribution
from sbml_tpa.results.joint import Joint

# The probability that is left out of a distribution when its states are listed.
LEFT_OUT = 1e-9
# The most numbers held while they are listed.
MOST_NUMBERS = 5e7


@dataclass(frozen=True, eq=False)
class Start:
    """`counts` (states, species) with their probabilities `p`; or, without any, the model's own
    initial counts, or the rest that is reached from those if it is `stationary`."""

    counts: Integers | None = None
    p: Floats | None = None
    stationary: bool = False

    def on_axes(self, system: System) -> tuple[Floats, Floats]:
        """The counts (states, axes), and their probabilities."""
        if self.counts is None or self.p is None:
            return system.initial[None].astype(float), np.ones(1)
        axes = [system.network.species.index(name) for name in system.species]
        return self.counts[:, axes].astype(float), self.p

    def noise(self, system: System, first: float, last: float) -> NoiseOverTime:
        """The linear noise from a start with the same means and covariances."""
        states, p = self.on_axes(system)
        spread = states - p @ states
        start = np.vstack([p @ states, spread.T * p @ spread])
        return NoiseOverTime(
            system, np.array([first, last]), start[: 0 if self.stationary else None]
        )

    def to_json(self) -> dict[str, Any]:
        if self.counts is None or self.p is None:
            return {"stationary": self.stationary}
        return {"counts": self.counts.tolist(), "p": self.p.tolist()}

    @classmethod
    def from_json(cls, network: ReactionNetwork, data: Mapping[str, Any]) -> Start:
        if "counts" not in data:
            return cls(stationary=bool(data["stationary"]))
        counts, p = np.array(data["counts"], dtype=np.int64), np.array(data["p"], dtype=float)
        if counts.shape != (*p.shape, len(network.species)) or not (counts.min() >= 0 < p.sum()):
            raise ValueError("invalid start")
        return cls(counts, p)


def checked_start(network: ReactionNetwork, given: Any, left_out: float = LEFT_OUT) -> Start:
    """The user's `start`. Species that it does not name have their initial counts."""
    if isinstance(given, Start):
        return given
    if given is None or (isinstance(given, str) and given == "stationary"):
        return Start(stationary=given is not None)
    if isinstance(given, Distribution):
        for name in given.species:
            network.check_species(name)
        joint = given.layout.joint_of(given.layout.system.species)
        cells = listed_states(joint, left_out)
        return Start(whole_states(network, joint.system, cells), cells.p)
    if isinstance(given, str) or not hasattr(given, "items"):
        hint = " For a Solution, pass its .at()." if hasattr(given, "at") else ""
        raise TpaError(
            'start must be counts such as {"X": 10}, a Distribution or "stationary", not '
            f"{given!r:.60}.{hint}"
        )
    counts = network.initial.copy()
    for name, count in network.names.by_id(dict(given.items()), network.species).items():
        if name in network.parameters:
            raise TpaError(
                f"No reaction changes {name}, so it is a parameter and has no count to start "
                f"with. Set it with load(..., parameters={{{name!r}: value}})."
            )
        place = network.species.index(network.check_species(name))
        if (whole := as_whole(count, f"The count of {name} in start", least=0)) > MAX_COUNT:
            raise TpaError(f"The count of {name} in start, {whole:g}, is too large.")
        counts[place] = whole
    return Start(counts[None], np.ones(1))


def whole_states(network: ReactionNetwork, system: System, cells: Population) -> Integers:
    """(states, species) of a network, from cells on the axes of some system."""
    axes = cells.states[:, [cells.names.index(name) for name in system.species]]
    known: Mapping[str, Floats] = species_counts(system, axes)
    counts = np.tile(network.initial, (len(cells.p), 1))
    for place, name in enumerate(network.species):
        counts[:, place] = known.get(name, counts[:, place])
    return counts


def listed_states(joint: Joint, left_out: float) -> Population:
    """The likely states of a train at one point: axis by axis, those whose marginal matters."""
    bases, cores = list(joint.bases.values()), joint.train.cores
    tails = [np.ones(1)]
    for basis, core in zip(bases[::-1], cores[::-1], strict=True):
        tails.append(np.einsum("anb,n,b->a", core, basis.integrals, tails[-1]))
    states, heads = np.empty((1, 0)), np.ones((1, 1)) / tails[-1]
    for basis, core, tail in zip(bases, cores, tails[-2::-1], strict=True):
        if len(heads) * len(basis.counts) > MOST_NUMBERS:
            raise TooManyStates(
                f"The start spreads over too many counts of {listed(joint.bases)} to be followed. "
                'Start from counts, or use equation="lna".'
            )
        values = basis.expand(core.transpose(1, 0, 2))  # (counts, r, r')
        p = (heads @ (values @ tail).T).clip(0)
        ordered = np.sort(p, axis=None)
        least = ordered[np.searchsorted(np.cumsum(ordered), left_out / len(bases), "right")]
        columns, rows = np.nonzero(least <= p.T)
        groups = np.split(rows, np.searchsorted(columns, np.arange(1, len(values))))
        heads = np.vstack([heads[group] @ each for group, each in zip(groups, values, strict=True)])
        states = np.column_stack([states[rows], basis.counts[columns]])
    names = tuple(joint.bases)
    valid = joint.system.is_valid(states[:, [names.index(name) for name in joint.system.species]])
    return Population(names, states[valid], heads[valid, 0] / heads[valid, 0].sum())
