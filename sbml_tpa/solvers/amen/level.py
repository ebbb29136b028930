"""One solve of the master equation by AMEn, on given weights, sizes and tolerance."""

import math
from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass, field, replace
from functools import cached_property, partial

import numpy as np

from sbml_tpa.arrays import Floats
from sbml_tpa.axes.moments import MomentBasis
from sbml_tpa.axes.parameters import ChebyshevBasis
from sbml_tpa.axes.role import Role
from sbml_tpa.formulas.expression import Expression
from sbml_tpa.operators.moment_system import Axis, stationary_matrix, unit_mass
from sbml_tpa.results.joint import Joint
from sbml_tpa.solvers.amen.balance import Norm
from sbml_tpa.solvers.amen.functionals import residual_functionals
from sbml_tpa.solvers.amen.slow import Relaxation
from sbml_tpa.solvers.amen.weight import CountLattice, Mixture
from sbml_tpa.solvers.backend import StopSweeps, solve_linear
from sbml_tpa.solvers.budget import Budget
from sbml_tpa.solvers.memory import require_memory
from sbml_tpa.solvers.problem import Problem
from sbml_tpa.solvers.run import stage
from sbml_tpa.tt.amen import AmenResult
from sbml_tpa.tt.amen_local import solve_local
from sbml_tpa.tt.distance import JOINT_AXES
from sbml_tpa.tt.train import TensorTrain

# A level with more negative mass than this says nothing about where the probability is.
BROKEN = 0.25
# Two levels that are compared take so many sweeps between them. With fewer, both can miss a
# correlation of slow species, whose residual is faint, and then agree.
EVIDENCE_SWEEPS = 6
MAX_RANK = 160
# A first level over a box that still changes this much at such a rank will not settle.
ROUGH_RANK, ROUGH_CHANGE = 45, 0.1
FIRST_ACCURACY, FIRST_SIZE, FIRST_NODES = 0.03, 6, 5
# Dampings within this factor mean weak coupling. The linear noise is then a good weight, and the
# first level can be this accurate.
EVEN_DAMPINGS, EASY_ACCURACY = 1.5, 2e-3
# An axis keeps all its counts if they are this few, or within this factor of its functions.
SHORT_AXIS, WHOLE_FACTOR = 16, 1.3
# Each level starts from the last with every mean pushed by this many tol, in standard deviations.
# A slow direction that the solver cannot move then shows as a difference between the two.
PUSH = 4
# It is this far between stable states, so that even a light one gains or loses visibly.
MOST_PUSH = 0.1
# They keep this share of the weight whatever a level finds, so that the domain holds them all.
STABLE_SHARE = 0.1
# Up to this stiffness, sweeps and local solves need no extra accuracy.
MILD_STIFFNESS = 20
# Over a box the worst corner counts, and a near miss costs a whole level, so sweeps aim lower.
BOX_MARGIN = 0.7
# Arrays of the size of a core times the operator's rank that a local solve holds at once.
WORKING_COPIES = 6


@dataclass(frozen=True)
class Setup:
    """What all levels share. `stable_states` are kernels on them, if there are several."""

    problem: Problem
    order: Sequence[str]
    lattices: Mapping[str, CountLattice]
    norms: Sequence[Norm]
    laws: Sequence[Expression]
    relaxation: Relaxation
    stable_states: Mapping[str, Mixture]

    @property
    def stiffness(self) -> float:
        """How many times more accurate slow modes need the sweeps' residual to be."""
        return max(self.relaxation.stiffness / MILD_STIFFNESS, 1)

    def norms_from(self, first: Norm) -> list[Norm]:
        return [first, *(norm for norm in self.norms if norm != first)]


@dataclass(frozen=True)
class Resolution:
    """`accuracy` is the L1 error aimed at. `number` counts the levels, from zero."""

    mixtures: Mapping[str, Mixture]
    sizes: Mapping[str, int]
    accuracy: float
    norm: Norm
    number: int = 0
    _axes: list[Axis] = field(default_factory=list, init=False, repr=False, compare=False)

    @property
    def budget(self) -> Budget:
        """For each tail of a weight, a compressed law and a sweep. These make the errors alike."""
        return Budget.of(self.accuracy).split(truncation=1e-2, rounding=3e-2, algebraic=3.0)

    def axes(self, setup: Setup) -> list[Axis]:
        """A resolution serves one problem, so they are built once."""
        ranges = setup.problem.ranges
        self._axes[:] = self._axes or (
            ChebyshevBasis(name, ranges[name], self.sizes[name])
            if name in ranges
            else self._species_axis(setup, name)
            for name in setup.order
        )
        return self._axes

    def tolerance(self, setup: Setup) -> float:
        """Of the sweeps. The norm sees a pair, or the joint of few axes, through their dampings."""
        dampings = sorted(self.norm.dampings.values())
        visible = min(math.prod(dampings if len(dampings) <= JOINT_AXES else dampings[:2]), 0.25)
        visible /= math.sqrt(setup.stiffness)
        if setup.problem.ranges and self.number:
            visible *= BOX_MARGIN
        return self.budget.algebraic * visible

    def _species_axis(self, setup: Setup, name: str) -> MomentBasis:
        system, lattice = setup.problem.system, setup.lattices[name]
        jump = int(np.abs(system.changes[:, system.species.index(name)]).max()) // lattice.step
        margin = jump + self.number // 2
        mixture = self.mixtures[name]
        if setup.stable_states:
            mixture = mixture.blended(setup.stable_states[name], STABLE_SHARE)
        low, weight = mixture.weight(lattice, self.budget.truncation, margin)
        size, temper = self.sizes[name], self.norm.long_temper
        if temper < 1:  # enough for the weight itself, whose coefficients fall geometrically
            size = max(size, round(2 * np.log(self.accuracy) / np.log(1 - temper)))
        if len(weight) <= max(SHORT_AXIS, size * WHOLE_FACTOR):
            size, temper = len(weight), self.norm.short_temper
        return MomentBasis(name, low, lattice.step, weight, size, self.norm.dampings[name], temper)


@dataclass(frozen=True, eq=False)
class Level:
    """`result.solution` has moments on the species axes, and values at nodes on the others."""

    setup: Setup
    resolution: Resolution
    axes: Sequence[Axis]
    result: AmenResult

    @cached_property
    def joint(self) -> Joint:
        train = self.result.solution.mode_products(
            {k: a.to_coefficients for k, a in enumerate(self.axes) if a.role is Role.PARAMETER}
        )
        axes = tuple(a.table() if a.role is Role.SPECIES else a for a in self.axes)
        return Joint(self.setup.problem.system, axes, train)

    @cached_property
    def marginals(self) -> dict[str, Floats]:
        """Those of each axis, (points, counts), at points all over the parameter box."""
        return self.setup.problem.marginals(self.joint)

    @cached_property
    def negative_mass(self) -> float:
        """The most that a one-species marginal has. It is NaN if the solve overflowed."""
        return float(np.max([np.maximum(-p, 0).sum(axis=1) for p in self.marginals.values()]))

    @property
    def tolerance(self) -> float:
        return self.resolution.tolerance(self.setup)

    @property
    def scaled_residual(self) -> float:
        """How many times its tolerance the last sweep changed; infinite if the level is broken."""
        if not self.negative_mass < BROKEN:
            return math.inf
        return self.result.residual / self.tolerance

    def guess_for(self, axes: Sequence[Axis], seed: int) -> TensorTrain:
        """This solution on other axes, with its means pushed."""
        matrices, problem = {}, self.setup.problem
        moves = dict(zip(problem.system.species, self.setup.relaxation.push(seed), strict=True))
        push = MOST_PUSH if self.setup.stable_states else min(PUSH * problem.tol, MOST_PUSH)
        push *= not problem.ranges  # a box has other evidence
        for place, (new, old) in enumerate(zip(axes, self.axes, strict=True)):
            if new.role is Role.SPECIES and old.role is Role.SPECIES:
                matrices[place] = new.moments_of(old, push * moves[new.name])
            elif new.role is Role.PARAMETER and old.role is Role.PARAMETER:
                matrices[place] = old.values(new.nodes) @ old.to_coefficients
        return self.result.solution.mode_products(matrices)


def first_resolution(setup: Setup, mixtures: Mapping[str, Mixture]) -> Resolution:
    """Over a parameter box the weights are wider than any one marginal, and need more functions."""
    ranges = setup.problem.ranges
    sizes = dict.fromkeys(ranges, FIRST_NODES)
    for name, mixture in mixtures.items():
        size = np.clip(FIRST_SIZE * mixture.breadth, 2 * FIRST_SIZE, 64)
        sizes[name] = round(size) if ranges else FIRST_SIZE
    norm = setup.norms[0]
    dampings = norm.dampings.values()
    if not ranges and norm.long_temper == 1 and max(dampings) < EVEN_DAMPINGS * min(dampings):
        accuracy = float(np.clip(2 * setup.problem.tol, EASY_ACCURACY, FIRST_ACCURACY))
        size = round(FIRST_SIZE + np.log2(FIRST_ACCURACY / accuracy))
        return Resolution(mixtures, dict.fromkeys(sizes, size), accuracy, norm)
    return Resolution(mixtures, sizes, FIRST_ACCURACY, norm)


def weights_alone(setup: Setup, resolution: Resolution) -> Level:
    """The product of the weights: the best guess before any solve."""
    axes = resolution.axes(setup)
    return Level(setup, resolution, axes, AmenResult(unit_mass(axes), 0, False, np.inf))


def solve_level(
    setup: Setup,
    resolution: Resolution,
    start: Level | None,
    enough: Callable[[Level], bool] = lambda _: False,
) -> Level:
    """Solve as planned, from the level `start` or from the product of the weights.

    The sweeps stop early at a level that is `enough`.
    """
    problem, axes = setup.problem, resolution.axes(setup)
    # What is small in one norm need not be in another, so a new norm starts afresh.
    warm = start is not None and start.resolution.norm.dampings == resolution.norm.dampings
    least = EVIDENCE_SWEEPS - (start.result.sweeps if start else EVIDENCE_SWEEPS // 2)
    start = start if warm else weights_alone(setup, resolution)
    pushed = warm or resolution.number
    guess = start.guess_for(axes, resolution.number) if start and pushed else None
    matrix = stationary_matrix(
        problem.system,
        setup.laws,
        axes,
        setup.relaxation.rate,
        resolution.budget.rounding,
        require_memory,
    )

    def on_sweep(result: AmenResult) -> None:
        train = result.solution
        stage(f"AMEn level {resolution.number + 1}, sweep {result.sweeps}, rank {max(train.ranks)}")
        largest = max(core.size for core in train.cores) * (max(matrix.ranks) + max(train.shape))
        require_memory(8 * WORKING_COPIES * largest, f"ranks above {max(train.ranks)}")
        if not result.converged and enough(Level(setup, resolution, axes, result)):
            raise StopSweeps(replace(result, converged=True, residual=0.0))
        if problem.ranges and result.sweeps > 1 and _is_lost(result, resolution):
            raise StopSweeps(result)

    with np.errstate(all="ignore"):
        result = solve_linear(
            problem.backend,
            matrix,
            unit_mass(axes),
            guess=guess,
            tolerance=resolution.tolerance(setup),
            max_sweeps=14,
            max_rank=MAX_RANK,
            on_sweep=on_sweep,
            local_solver=partial(solve_local, stiffness=setup.stiffness),
            probes=residual_functionals(axes, seed=resolution.number),
            min_sweeps=2 if problem.ranges else max(least, 2),
        )
    return Level(setup, resolution, axes, result)


def _is_lost(result: AmenResult, resolution: Resolution) -> bool:
    """Whether sweeps over a box had better leave it to solves at nodes."""
    if max(result.solution.ranks) > ROUGH_RANK and not resolution.number:
        return result.residual > ROUGH_CHANGE
    return result.residual > 1 and bool(resolution.number)
