"""One first-passage problem on a box of counts.

With the target absorbing, y = (−A)⁻¹ p₀ is the mean time spent in each state, and Σ y the mean
first passage time. y times the rate of the jumps that the box forbids is their mean number.
"""

import contextlib
import math
from collections.abc import Mapping
from dataclasses import dataclass

import numpy as np

from sbml_tpa.analysis.switching.ends import States
from sbml_tpa.arrays import Flags, Floats, Integers
from sbml_tpa.axes.species import LatticeBasis
from sbml_tpa.errors import ModelError, TpaError
from sbml_tpa.linalg.factor import Factoriser
from sbml_tpa.linalg.pinned import Loss, PinnedChain
from sbml_tpa.network.reduction import System
from sbml_tpa.operators.lattice import IMPOSSIBLE, LatticeGenerator, law_values
from sbml_tpa.operators.reachability import JumpGraph, describe_state
from sbml_tpa.operators.region import OUTSIDE_REGION, Region, site_grid
from sbml_tpa.solvers.memory import require_memory

# Bytes for each state of the box and each reaction, while its jumps are traced.
_BYTES_PER_JUMP = 80


class TooNarrow(Exception):
    """Within this box the target cannot be reached. `faces` (2, axes) are in the way."""

    def __init__(self, faces: Flags) -> None:
        self.faces = faces


@dataclass(frozen=True)
class Diagnosis:
    """The `time`, and the mean number of jumps `blocked` (2, axes) at the lower and upper faces."""

    time: float
    blocked: Floats


class Passage:
    """From `system.initial`, or else from the stationary distribution within the `basin`."""

    def __init__(
        self,
        system: System,
        basin: States | None,
        target: States,
        box: Integers,
        values: Mapping[str, float],
    ) -> None:
        self.system, self.target, self.box = system, target, box
        cells = math.prod(map(float, box[1] - box[0] + 1))
        require_memory(cells * _BYTES_PER_JUMP * len(system.laws), f"{cells:.3g} states")
        bases = [
            LatticeBasis(s, *ends) for s, *ends in zip(system.species, *box.tolist(), strict=True)
        ]
        grid = site_grid(bases)
        valid, goal = system.is_valid(grid), target.holds(system, grid)
        starts, self._resting = (grid == system.initial).all(axis=-1), None
        if basin is not None:
            whole = _reached(JumpGraph(system, Region(tuple(bases), valid), values), starts)
            self._resting = _Chain(system, whole, False)
            self._pin = int(np.argmax(starts[tuple(whole.indices.T)]))
            self._in_basin = basin.holds(system, whole.sites)
            starts = whole.scatter(self._in_basin, False)
            if not starts.any():
                raise TooNarrow(self._resting.flows(values, np.ones(whole.size)) > 0)
            if (starts & goal).any():
                raise TpaError(f"The start, {basin}, overlaps the target, {target}. Separate them.")
        region = _reached(JumpGraph(system, Region(tuple(bases), valid & ~goal), values), starts)
        self._chain, self.size = _Chain(system, region, True), region.size
        # Both regions number their states in the same order.
        self._starts = starts[tuple(region.indices.T)]
        self._exits = [np.flatnonzero(row == OUTSIDE_REGION) for row in self._chain.targets]
        self._refuse_traps(JumpGraph(system, region, values))

    def time(self, values: Mapping[str, float]) -> float:
        return float(self._visits(values, self._source(values)[0]).sum())

    def diagnose(self, values: Mapping[str, float], negligible: float) -> Diagnosis:
        source, cut_off = self._source(values)
        visits = self._visits(values, source)
        self._check_signs(values, visits, negligible)
        blocked = np.maximum(self._chain.flows(values, visits), cut_off)
        return Diagnosis(float(visits.sum()), blocked)

    def _source(self, values: Mapping[str, float]) -> tuple[Floats, Floats]:
        """p₀, and the stationary flow that each face stops, as a share of the flow in the basin."""
        source = self._starts.astype(float)
        if self._resting is None:
            return source, np.zeros(self.box.shape)
        generator = self._resting.generator
        entries = generator.entries(values)
        p = PinnedChain(self._resting.factoriser, entries, [self._pin]).coefficients
        if not (mass := p[self._in_basin].sum()) > 0:
            raise TpaError(
                "The start is a range of counts, but in the long run the system is never there. "
                "Give single counts to start from."
            )
        source[self._starts] = p[self._in_basin] / mass
        total_rate = -(p * entries[generator.diagonal]).sum()
        return source, 100 * self._resting.flows(values, p) / (total_rate or 1.0)

    def _visits(self, values: Mapping[str, float], source: Floats) -> Floats:
        """y, however deep the wells on the way are. Infinite if the chain can stop in one."""
        chain, exits = self._chain, np.zeros(self.size)
        for reaction, states in enumerate(self._exits):
            exits[states] += np.maximum(chain.law(reaction, values, states), 0)
        entries = chain.generator.entries(values)
        with contextlib.suppress(np.linalg.LinAlgError):
            found = PinnedChain(chain.factoriser, entries, [], Loss(source, exits))
            if not found.can_stop:
                return found.occupation()
        return np.full(self.size, math.inf)

    def _refuse_traps(self, graph: JumpGraph) -> None:
        """Every closed set of states needs a way to the target."""
        way_out = (graph.fires & (self._chain.targets == OUTSIDE_REGION)).any(axis=0)
        stuck = np.zeros(self.size)
        for members in graph.closed_classes(np.ones(self.size, dtype=bool)):
            if way_out[members].any():
                continue
            if not graph.leaves_box[:, members].any():
                where = describe_state(self.system, graph.states[members[0]], {})
                raise TpaError(
                    f"The mean time is infinite: the system can get to {where}, and from there "
                    f"never to {self.target}. Choose a target that it is sure to reach."
                )
            stuck[members] = 1
        if stuck.any():
            raise TooNarrow(self._chain.flows(graph.values, stuck) > 0)

    def _check_signs(self, values: Mapping[str, float], visits: Floats, least: float) -> None:
        """A law must not be negative where the system goes, nor open a way that was not traced."""
        for j, (name, targets) in enumerate(
            zip(self.system.reactions, self._chain.targets, strict=True)
        ):
            law, states = self._chain.law(j, values, slice(None)), self._chain.states
            untraced = targets == OUTSIDE_REGION
            untraced[untraced] = ~self.target.holds(
                self.system, states[untraced] + self.system.changes[j]
            )
            wrong = ((law < 0) & (targets != IMPOSSIBLE)) | ((law > 0) & untraced)
            firings = np.abs(law[wrong] * visits[wrong])
            if least < firings.sum() < math.inf:
                state = np.flatnonzero(wrong)[firings.argmax()]
                fault = "is negative" if law[state] < 0 else "is zero for only some of the ranges"
                raise ModelError(
                    f"The rate law of {name} {fault} at "
                    f"{describe_state(self.system, states[state], values)}, which the system can "
                    "reach. Correct the law, or narrow the ranges."
                )


class _Chain:
    """The master equation on a region, with what its box forbids."""

    def __init__(self, system: System, region: Region, absorbing: bool) -> None:
        self.system, self.states = system, region.sites.astype(float)
        self.generator = LatticeGenerator(system, region, absorbing)
        self.factoriser = Factoriser(self.generator, region.indices)
        self.targets, self.flows = self.generator.targets, self.generator.blocked
        require_memory(self.factoriser.bytes, f"the factors of {region.size:,} states")

    def law(self, reaction: int, values: Mapping[str, float], chosen: Integers | slice) -> Floats:
        return law_values(self.system, reaction, self.states[chosen], values)


def _reached(graph: JumpGraph, starts: Flags) -> Region:
    """The part of the graph's region that can be reached from the `starts`, a mask of the box."""
    region = graph.region
    reached = graph.reachable_from(graph.states[starts[tuple(region.indices.T)]])
    return Region(region.bases, region.scatter(reached, False))
