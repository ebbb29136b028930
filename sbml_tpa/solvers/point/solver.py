"""The equation on one space, ready to be solved at any parameter values."""

import math
from collections.abc import Mapping, Sequence
from contextlib import suppress
from dataclasses import dataclass
from typing import Protocol

import numpy as np

from sbml_tpa.arrays import Flags, Floats
from sbml_tpa.background import LONG_FLOPS, interruptible
from sbml_tpa.errors import ModelError
from sbml_tpa.linalg.factor import Factoriser
from sbml_tpa.linalg.pinned import PinnedChain
from sbml_tpa.linalg.slowest import SlowestMode
from sbml_tpa.linalg.stages import StagedFactoriser
from sbml_tpa.network.names import listed
from sbml_tpa.network.reduction import System
from sbml_tpa.operators.density import Density
from sbml_tpa.operators.fates import absorbed_states
from sbml_tpa.operators.galerkin import GalerkinGenerator
from sbml_tpa.operators.generator import Generator
from sbml_tpa.operators.lattice import LatticeGenerator, law_values
from sbml_tpa.operators.reachability import JumpGraph, law_not_finite, negative_law
from sbml_tpa.operators.region import Region
from sbml_tpa.operators.space import MULTIGRID_FLOPS, Space
from sbml_tpa.solvers.memory import require_memory
from sbml_tpa.solvers.run import map_tasks

# The peak memory of assembly, for each entry of the matrix and for each cell of the box.
BYTES_PER_ENTRY, BYTES_PER_CELL = 70, 60
MULTIGRID_BYTES = 900
# The step in log k of a central difference, where no sensitivity solve exists.
STEP = 1e-5
# With more cells or counts, one step of the assembly can hold up the deadline.
LONG_CELLS = 100_000
# Above this cost, a chain is solved by stages if no strong component has more than this share.
STAGED_FLOPS, STAGED_SHARE = 1e9, 0.1


@dataclass(frozen=True, eq=False)
class SolverSettings:
    """What all point solvers of one problem share.

    `generic` are parameter values at which no rate vanishes by chance, and `samples` cover the
    box. `centres` (n, axes) are likely states. `multistable` says that switching may be slow.
    `accuracy` is the L1 error that an iterative solve may leave.
    """

    generic: Mapping[str, float]
    samples: Sequence[Mapping[str, float]]
    centres: Floats
    multistable: bool = False
    accuracy: float = 1e-8


class Equilibrium(Protocol):
    """A solution, with what it takes to find its derivatives."""

    @property
    def coefficients(self) -> Floats: ...

    def respond(self, forces: Floats) -> Floats:
        """The x (n, m) of no total probability with A x + forces = 0."""


class PointSolver:
    """The region that the space keeps, its generator, and the way to solve with that.

    An iterative solve starts from the `guess`, if there is one.
    """

    @interruptible(lambda _, space, *__: space.cells + sum(space.high - space.low) > LONG_CELLS)
    def __init__(self, space: Space, setting: SolverSettings, guess: Density | None = None) -> None:
        self.space, self.setting, self._guess = space, setting, guess
        system = space.support.system
        require_memory(BYTES_PER_CELL * space.cells * len(space.low), "the box of counts")
        mask = space.valid & space.within_mask
        require_memory(BYTES_PER_ENTRY * mask.sum() * space.stencil, "the operator")
        self.region = Region(space.bases, mask)
        self.generator: Generator
        self._transient: Flags | None = None
        self._staged = self._reducible = False
        if space.spline_axes:
            clipped = self._negative_laws()
            self.generator = GalerkinGenerator(system, self.region, space.equation, clipped)
        else:
            self.region = Region(space.bases, self.region.scatter(self._visited(), False))
            self.generator = LatticeGenerator(system, self.region, space.support.surviving)
            self._pins = self._first_pins()
        self._factoriser: Factoriser | None = None
        if self._staged:
            self._factoriser = StagedFactoriser(self.generator)
        elif not space.iterates:
            self._factoriser = Factoriser(self.generator, self.region.indices)
        self.flops, needed = MULTIGRID_FLOPS * self.region.size, MULTIGRID_BYTES * self.region.size
        if self._factoriser is not None:
            self.flops, needed = self._factoriser.flops, self._factoriser.bytes
        require_memory(needed, "the factors of the operator")

    @interruptible(lambda solver, *_: solver.flops > 5 * LONG_FLOPS)
    def equilibrium(self, values: Mapping[str, float]) -> Equilibrium:
        """The solution with its factors. Raises `numpy.linalg.LinAlgError` where it breaks down."""
        entries = self.generator.entries(values)
        if not np.isfinite(entries).all():
            self._refuse_broken_laws(values)
        if self._factoriser is None:
            return self._iterate(entries)
        if self.space.spline_axes or self.space.support.surviving:
            return SlowestMode(
                self._factoriser,
                entries,
                self.generator.mass,
                self.region.integrals,
                self._pins[0] if self._reducible else None,
            )
        return PinnedChain(self._factoriser, entries, self._pins)

    def solve(self, values: Mapping[str, float]) -> Floats:
        """The coefficients, which are NaN where the solve breaks down."""
        return self._solve(values, False)[0]

    def density(self, values: Mapping[str, float]) -> Density:
        return Density(self.region, *self._solve(values))

    def _solve(
        self, values: Mapping[str, float], diagnose: bool = True
    ) -> tuple[Floats, float | None, Floats | None]:
        """The fields of a `Density` but for its region, which need not travel between processes."""
        try:
            found = self.equilibrium(values)
        except np.linalg.LinAlgError:
            return np.full(self.region.size, np.nan), None, None
        gap = blocked = None
        if diagnose and not self.space.support.surviving:
            if self.setting.multistable and isinstance(found, SlowestMode):
                gap = found.gap()
            if self._transient is not None and isinstance(found, PinnedChain):
                assert isinstance(self.generator, LatticeGenerator)
                times = np.where(self._transient, found.occupation(), 0)
                blocked = self.generator.blocked(values, times)
        return found.coefficients, gap, blocked

    def tangent(self, values: Mapping[str, float], names: Sequence[str]) -> tuple[Floats, Floats]:
        """The coefficients c (size,) and k ∂c/∂k (names, size)."""
        found = self.equilibrium(values)
        if names and self.space.support.mixes:
            forces = [self.generator.slope(values, name) @ found.coefficients for name in names]
            with suppress(np.linalg.LinAlgError):
                return found.coefficients, found.respond(np.column_stack(forces)).T
        values = {**self.generator.system.values, **values}
        slopes = np.empty((len(names), self.region.size))
        for slope, name in zip(slopes, names, strict=True):
            moved = ({**values, name: values[name] * math.exp(step)} for step in (STEP, -STEP))
            slope[:] = np.subtract(*map(self.solve, moved)) / (2 * STEP)
        return found.coefficients, slopes

    def densities(self, points: Sequence[Mapping[str, float]]) -> list[Density]:
        solved = map_tasks(self._solve, points, f"solving for {self.region.size:,} unknowns")
        return [Density(self.region, *each) for each in solved]

    def _iterate(self, entries: Floats) -> Equilibrium:
        """With several stable states, from each of the two outermost."""
        from sbml_tpa.linalg.multigrid import Multigrid  # Numba is slow to import

        starts = [np.ones(self.region.size)]
        if self.setting.multistable:
            ends = self.region.sites[[self._pins[0], self._pins[-1]]]
            starts = [np.exp(-np.abs(self.region.sites - end).sum(axis=1) / 4) for end in ends]
        elif self._guess is not None:
            box = self._guess.values([basis.counts for basis in self.region.bases])
            starts = [np.abs(box[tuple(self.region.indices.T)])]
        matrix = self.generator.matrix(entries)
        return Multigrid(matrix, starts, self.setting.accuracy)

    def _visited(self) -> Flags:
        support = self.space.support
        graph = JumpGraph(support.system, self.region, self.setting.generic)
        if support.start is None:
            return graph.largest_component()
        reached = graph.reachable_from(support.start)
        if support.surviving:
            reached &= ~absorbed_states(graph, reached)
            self._reducible = len(np.unique(graph.components[reached])) > 1
        if not reached.any():
            raise ModelError(
                f"The initial state is already absorbed, so nothing survives. Start with some "
                f"{listed(support.extinct)}, or leave out surviving=True."
            )
        if support.fates > 1:
            transient = reached.copy()
            transient[np.concatenate(graph.closed_classes(reached))] = False
            self._transient = transient[reached]
            largest = np.bincount(graph.components[reached]).max()
            costly = self.space.rough_flops > STAGED_FLOPS
            self._staged = costly and largest <= STAGED_SHARE * reached.sum()
        return reached

    def _first_pins(self) -> list[int]:
        """The start, if there is one, and states near a few centres that lie far apart."""
        centres = self.setting.centres[np.argsort(self.setting.centres.sum(axis=1))]
        centres = centres[np.unique(np.linspace(0, len(centres) - 1, 3).astype(int))]
        start = self.space.support.start
        wanted = centres if start is None else [start, *centres]
        return [int(np.abs(self.region.sites - state).sum(axis=1).argmin()) for state in wanted]

    def _negative_laws(self) -> list[int]:
        system, states = self.space.support.system, np.round(self.region.sites)
        states = states[system.is_valid(states)]
        self._refuse_broken_laws(self.setting.generic, states)
        return [
            reaction
            for reaction in range(len(system.laws))
            if any(
                (law_values(system, reaction, states, k) < 0).any() for k in self.setting.samples
            )
        ]

    def _refuse_broken_laws(
        self, values: Mapping[str, float], states: Floats | None = None
    ) -> None:
        system = self.space.support.system
        states = np.round(self.region.sites) if states is None else states
        for reaction in range(len(system.laws)):
            broken = ~np.isfinite(law_values(system, reaction, states, values))
            if broken.any():
                raise law_not_finite(system, reaction, states[broken.argmax()], values)


def refuse_negative_laws(
    system: System, states: Floats, values: Mapping[str, float], masses: Floats | float, most: float
) -> None:
    """Raise if a law is negative on `states` whose `masses` add up to more than `most`."""
    for reaction in range(len(system.reactions)):
        held = masses * (law_values(system, reaction, states.astype(float), values) < 0)
        if held.sum() > most:
            raise negative_law(system, reaction, states[held.argmax()], values, held.sum())
