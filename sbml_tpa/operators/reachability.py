"""Which states of a box lead to which, whatever the rates."""

from collections.abc import Mapping
from functools import cached_property

import numpy as np
from scipy import sparse
from scipy.sparse import csgraph

from sbml_tpa.arrays import Flags, Floats, Integers
from sbml_tpa.background import LONG_NUMBERS, interruptible
from sbml_tpa.errors import ModelError
from sbml_tpa.linalg.pattern import compressed_starts
from sbml_tpa.network.reduction import System
from sbml_tpa.operators.lattice import IMPOSSIBLE, jump_targets, law_values
from sbml_tpa.operators.region import OUTSIDE_BOX, Region


class JumpGraph:
    """The jumps that can happen among the states of a region of lattice bases."""

    @interruptible(lambda _, system, region, *__: region.size * len(system.laws) > LONG_NUMBERS)
    def __init__(self, system: System, region: Region, values: Mapping[str, float]) -> None:
        self.system, self.region, self.values = system, region, values
        self.states = region.sites
        floats = np.asfortranarray(self.states, dtype=float)
        targets = jump_targets(system, region)
        laws = [law_values(system, j, floats, values) for j in range(len(targets))]
        self._broken = np.array([~np.isfinite(law) for law in laws]) & (targets != IMPOSSIBLE)
        self.fires = np.array([law > 0 for law in laws]) & (targets != IMPOSSIBLE)
        self.leaves_box = self.fires & (targets == OUTSIDE_BOX)
        edges = (self.fires & (targets >= 0)).T
        starts, ends = compressed_starts(edges), targets.T[edges]
        self._graph = sparse.csr_array((np.ones(len(ends)), ends, starts), (region.size,) * 2)
        # SciPy's search for strong components goes wrong on repeated edges.
        self._graph.sum_duplicates()

    @cached_property
    def components(self) -> Integers:
        """For each state, the label of the set of states that it both reaches and returns from."""
        return csgraph.connected_components(self._graph, connection="strong")[1]

    def largest_component(self) -> Flags:
        return self._checked(self.components == np.bincount(self.components).argmax())

    def numbers(self, states: Integers) -> Integers:
        """The number of each of the `states` (..., axes) of the box, or -1 outside the region."""
        bases, size = self.region.bases, self.region.size
        places = (states - [basis.low for basis in bases]) // [basis.step for basis in bases]
        return self.region.scatter(np.arange(size), -1)[tuple(np.moveaxis(places, -1, 0))]

    def reachable_from(self, starts: Integers) -> Flags:
        """From one state (axes,) of the region, or from any of several (n, axes)."""
        numbers = np.ravel(self.numbers(starts))
        if len(numbers) > 1:
            steps = csgraph.dijkstra(self._graph, indices=numbers, unweighted=True, min_only=True)
            return self._checked(np.isfinite(steps))
        reached = np.zeros(self.region.size, dtype=bool)
        reached[csgraph.breadth_first_order(self._graph, *numbers, return_predecessors=False)] = (
            True
        )
        return self._checked(reached)

    def closed_classes(self, among: Flags) -> list[Integers]:
        """The states of each component that no jump leaves, largest first."""
        labels = self.components
        sources = np.repeat(labels, np.diff(self._graph.indptr))
        is_open = np.zeros(labels.max() + 1, dtype=bool)
        is_open[sources[sources != labels[self._graph.indices]]] = True
        members = np.flatnonzero(among & ~is_open[labels])
        members = members[np.argsort(labels[members], kind="stable")]
        classes = np.split(members, np.flatnonzero(np.diff(labels[members])) + 1)
        return sorted(classes, key=len, reverse=True)

    def varying_species(self, among: Flags) -> list[str]:
        counts = species_counts(self.system, self.states[among])
        return [name for name, column in counts.items() if np.ptp(column) > 0]

    def _checked(self, reached: Flags) -> Flags:
        for reaction, state in np.argwhere(self._broken & reached)[:1]:
            raise law_not_finite(self.system, reaction, self.states[state], self.values)
        return reached


def species_counts(system: System, states: Floats) -> dict[str, Floats]:
    """The counts (...) of the axes and of the dependent species, in `states` (..., axes)."""
    counts = dict(zip(system.species, np.moveaxis(states, -1, 0), strict=True))
    zero = np.zeros(states.shape[:-1], dtype=states.dtype)
    for name, law in system.dependents.items():
        counts[name] = sum((w * counts[axis] for axis, w in law.weights.items()), zero + law.total)
    return counts


def describe_state(system: System, state: Floats, values: Mapping[str, float]) -> str:
    counts = {name: float(count) for name, count in species_counts(system, state).items()}
    return ", ".join(f"{name} = {value:.6g}" for name, value in {**counts, **values}.items())


def negative_law(
    system: System, reaction: int, state: Floats, values: Mapping[str, float], mass: float
) -> ModelError:
    name = system.reactions[reaction]
    return ModelError(
        f"The rate law of {name} is negative at {describe_state(system, state, values)}, and such "
        f"states hold {mass:.2g} of the probability. Write it as a forward and a backward "
        f"reaction, pass split={{{name!r}: True}} to load, or use max(0, ...)."
    )


def law_not_finite(
    system: System, reaction: int, state: Floats, values: Mapping[str, float]
) -> ModelError:
    return ModelError(
        f"The rate law of {system.reactions[reaction]} is NaN or infinite at "
        f"{describe_state(system, state, values)}, which the system can reach. Give it a finite "
        "value there, for example with piecewise."
    )
