"""The paper's multilevel scheme: each grid's density, prolonged, is the guess for the next.

The first faces come from the shared attractors. They absorb, so no probability gathers beside them:
they move by what a check on a wider domain finds beyond them.
"""

import itertools
import math
import time
from collections.abc import Iterator, Sequence
from dataclasses import replace

import numpy as np

from sbml_tpa.arrays import Flags, Floats
from sbml_tpa.axes.parameters import ChebyshevBasis
from sbml_tpa.dynamics.ode import shared_ode
from sbml_tpa.operators.differences import Grid, fokker_planck_terms
from sbml_tpa.operators.domain import Attractors, find_attractors, hard_limits
from sbml_tpa.operators.order import order_axes
from sbml_tpa.results.estimate import NO_GUARANTEE
from sbml_tpa.solvers.inverse_iteration.field import Field
from sbml_tpa.solvers.inverse_iteration.power import (
    FINE_TRUNCATION,
    FINEST_TRUNCATION,
    LOOSEST,
    Outcome,
    StepOptions,
    inverse_power,
)
from sbml_tpa.solvers.parametric.refinement import size_for_tail
from sbml_tpa.solvers.prepare import Plan
from sbml_tpa.solvers.problem import Candidate, Problem
from sbml_tpa.solvers.run import stage
from sbml_tpa.tt.distance import marginal_distance

FEWEST_NODES, MOST_NODES = 16, 1 << 14
# Nodes to a standard deviation on the first grid. On fewer, central differences oscillate.
FEW_DENSITY, DENSITY = 3, 5
FIRST_PARAMETER_NODES, MOST_PARAMETER_NODES = 5, 300
# The last Chebyshev coefficients may be so many tolerances: the error is in the next ones.
TAIL_TOLERANCES = 2
# The first shift, as a share of the ODE's slowest rate. Switching is slower than any of those.
SHIFT_SHARE, SWITCH_SHIFT_SHARE = 0.5, 0.01
# The rate of switching, as a share of that shift. If it is slower still, the check will tell.
SWITCH_RATE = 0.2
# Many species need the full weights. A few may be strongly correlated, which such weights do not
# suit; they do with less, and can afford the ranks of a finer truncation.
POWER = 0.5
FEW_SPECIES, FEW_POWER = 3, 0.25
# An early level is iterated only to this share of the error of the grid before it.
EARLY_SHARE = 0.01
# A grid errs by a quarter of its spacing squared, in standard deviations. With many species it
# takes high ranks to resolve that error, so the iteration stops not far below it.
GRID_ERROR, RESOLVED_SHARE = 0.25, 0.4
_UNCHECKED = "The error is the change from the level before, and has not been checked."


class Multilevel:
    """The levels so far: the latest density, the domain, and what the next level is asked for.

    Arrays over the species are in the order of `names`, which is the train's.
    """

    def __init__(self, plan: Plan) -> None:
        self.problem = problem = plan.problem
        system, attractors = problem.system, plan.attractors
        if problem.ranges:  # the first guess and shift take one more point inside the box
            attractors = find_attractors(system, problem.sample_points(4), attractors)
        # The iteration's error is a mean over the parameter box, and tol is its worst.
        budget = problem.budget.split(discretisation=0.7, algebraic=0.05 if problem.ranges else 0.2)
        # Loss through a face competes with slow switching.
        self.budget = budget.split(truncation=1e-5) if attractors.multistable else budget
        self.names = [name for name in order_axes(system) if name in system.species]
        order = [system.species.index(name) for name in self.names]
        self.centres, self.spread = attractors.centres[:, order], attractors.spread[:, order]
        self.limits = hard_limits(system)[order]
        self.free = np.array([name not in problem.bounds for name in self.names])
        self.faces = np.transpose(attractors.box(self.budget.truncation))[order]
        for axis, name in enumerate(self.names):
            low, high = np.minimum(problem.bounds.get(name, self.faces[axis]), self.limits[axis])
            self.faces[axis] = low, max(high, low + 1)
        self.reflecting: set[str] = set()
        self.parameters = [
            ChebyshevBasis(name, span, FIRST_PARAMETER_NODES)
            for name, span in problem.ranges.items()
        ]
        self.options = _first_options(problem, attractors)
        # The iteration's error is that of all species together, and tol that of any two.
        self.tolerance = self.budget.algebraic * math.sqrt(max(1, len(self.names) / 2))
        self.field: Field
        self.trusted = False  # whether `field` is good enough to start from
        self.grid_error = 0.0  # zero while it is unknown
        self.notes: list[str] = []
        self.change = NO_GUARANTEE  # from the level before

    def begin(self) -> None:
        """Solve a first level, on the coarsest grid that resolves the narrowest peak."""
        density = FEW_DENSITY if len(self.names) <= FEW_SPECIES else DENSITY
        needed = density * np.ptp(self.faces, axis=1) / self.spread.min(axis=0).clip(1)
        sizes = [2 ** round(math.log2(n)) for n in np.clip(needed, FEWEST_NODES, MOST_NODES / 4)]
        self.solve_level(sizes, levels_left=2)

    def refine(self) -> Iterator[Candidate]:
        """Double the nodes until the grid's error is small, where they may change."""
        allowed = self.budget.discretisation
        while self.problem.nodes is None and 2 * max(self._sizes()) <= MOST_NODES:
            # The tolerance halves with each level, and the grid's error falls fourfold.
            levels = math.ceil(math.log(max(self.grid_error / allowed, 4), 4))
            levels += not self.grid_error
            was_trusted = self.trusted
            self.solve_level([2 * size for size in self._sizes()], levels - 1)
            yield self.unchecked()
            if self.grid_error <= allowed if was_trusted else not self.trusted:
                break

    def widen(self, shares: Floats) -> bool:
        """Move the faces (species, 2) out by these shares of their axes. False if none moves."""
        widths = np.ptp(self.faces, axis=1)
        steps = np.ceil(shares * (widths * self.free)[:, None]).astype(int)
        moved = np.clip(self.faces + steps * [-1, 1], 0, self.limits[:, None])
        if np.array_equal(moved, self.faces):
            return False
        self.faces = moved
        self.grid_error *= float(np.max(np.ptp(moved, axis=1) / widths)) ** 2
        self.solve_level(self._sizes(), 0)
        return True

    def reflect(self, chosen: Flags) -> bool:
        """Close the faces of these species, and solve again. False if that changes nothing."""
        names = set(itertools.compress(self.names, chosen)) - self.reflecting
        if names:
            self.reflecting |= names
            self.solve_level(self._sizes(), 0)
        return bool(names)

    def tighten(self) -> None:
        """Ask more of all but the grid, where a check does not say what is at fault."""
        self.tolerance /= 4
        self.options = replace(self.options, rate=self.options.rate / 4)
        if not self.widen(np.full(self.faces.shape, 0.03)):
            self.solve_level(self._sizes(), 0)

    def solve_level(self, sizes: Sequence[int], levels_left: int) -> None:
        """Solve one more level, and estimate the error of its grid from the level before."""
        started, before = time.perf_counter(), self.field if self.notes else None
        was_trusted = self.trusted
        grids = [
            Grid(name, int(low), int(high), size, reflecting=name in self.reflecting)
            for name, (low, high), size in zip(self.names, self.faces, sizes, strict=True)
        ]
        nodes = " by ".join(map(str, sizes if len(set(sizes)) > 1 else sizes[:1]))
        stage(f"inverse iteration on {nodes} nodes")
        tolerance = self.tolerance * 2**levels_left
        if levels_left > 1:
            tolerance = max(tolerance, EARLY_SHARE * (self.grid_error or 1))
        if len(grids) > FEW_SPECIES:
            coarseness = np.max([grid.spacing for grid in grids] / self.spread.max(axis=0).clip(1))
            self.grid_error = GRID_ERROR * float(coarseness) ** 2
            tolerance = max(tolerance, RESOLVED_SHARE * self.grid_error)
        outcome = self._solve(grids, min(tolerance, LOOSEST / 2), levels_left > 0)
        self.change = NO_GUARANTEE if before is None else min(self._distance(before), NO_GUARANTEE)
        if before is not None and was_trusted and sizes[0] > before.grids[0].size:
            # Richardson's estimate, for differences of second order.
            self.grid_error = self.change / (((sizes[0] + 1) / (before.grids[0].size + 1)) ** 2 - 1)
        self.notes.append(
            f"Level {len(self.notes) + 1}: {nodes} nodes, {time.perf_counter() - started:.3g} s, "
            f"{outcome.steps} steps to a shift of {outcome.shift:.2g}, ranks up to "
            f"{max(self.field.train.ranks)}{'' if self.trusted else ', not converged'}."
        )

    def unchecked(self) -> Candidate:
        change = max(self.change, 2 * self.problem.tol) if self.trusted else NO_GUARANTEE
        guess = self.checked(change, _UNCHECKED)
        return guess._replace(error=replace(guess.error, kind="unchecked"))

    def checked(self, error: float, *notes: str) -> Candidate:
        closed = [f"The faces of {name} reflect, as it nears a wall." for name in self.reflecting]
        notes = (*self.notes, *sorted(closed), *notes)
        return self.problem.candidate(*self.field.coefficients(), notes, distance=error)

    def _solve(self, grids: Sequence[Grid], tolerance: float, coarse: bool) -> Outcome:
        """Iterate on these grids, with more parameter nodes until those are enough.

        If the last level's density proves a bad guess, the iteration starts once more without it.
        """
        steps, restarted = 0, False
        while True:
            if self.trusted:
                self.parameters = self._parameters_for(tolerance)
                guess = self.field.prolonged(grids, self.parameters)
            else:
                guess = Field.of_gaussians(grids, self.parameters, self.centres, self.spread)
            terms = fokker_planck_terms(self.problem.system, guess.axes)
            outcome = inverse_power(
                terms, guess, self.options, tolerance, near=self.trusted, coarse=coarse
            )
            misled = self.trusted and outcome.remaining > LOOSEST and not coarse
            self.field, self.trusted = outcome.field, outcome.remaining <= LOOSEST
            steps += outcome.steps
            if misled and not restarted:
                restarted = True
                continue
            if not self.trusted or self._parameters_for(tolerance) == self.parameters:
                return replace(outcome, steps=steps)

    def _parameters_for(self, tolerance: float) -> list[ChebyshevBasis]:
        tails = zip(self.field.parameters, self.field.parameter_tails(), strict=True)
        target = TAIL_TOLERANCES * tolerance
        return [
            replace(axis, size=min(size_for_tail(axis.size, tail, target), MOST_PARAMETER_NODES))
            for axis, tail in tails
        ]

    def _sizes(self) -> list[int]:
        return [grid.size for grid in self.field.grids]

    def _distance(self, other: Field) -> float:
        """The largest L1 distance from `other` over the box."""
        grids = [replace(grid, size=min(grid.size, 128)) for grid in self.field.grids]
        one, other = (field.prolonged(grids, field.parameters) for field in (self.field, other))
        return max(
            marginal_distance(one.at(point).train, other.at(point).train)
            for point in self.problem.sample_points(4)
        )


def _first_options(problem: Problem, attractors: Attractors) -> StepOptions:
    """From the rates at which the ODE returns to its attractors."""
    middle = problem.points_at(np.zeros((1, len(problem.ranges))))[0]
    rates = np.abs(
        np.linalg.eigvals(shared_ode(problem.system).jacobian(attractors.centres, middle))
    )
    slowest = float(np.median(rates.min(axis=1))) or 1e-6 * float(rates.max()) or 1.0
    contraction = float(np.median(rates.sum(axis=1))) / 2
    shift = slowest * (SWITCH_SHIFT_SHARE if attractors.multistable else SHIFT_SHARE)
    few = len(problem.system.species) <= FEW_SPECIES
    truncation = FINEST_TRUNCATION if attractors.multistable else FINE_TRUNCATION if few else 1.0
    power = FEW_POWER if few and len(problem.system.species) > 1 else POWER
    rate = shift * (SWITCH_RATE if attractors.multistable else 1)
    return StepOptions(shift, rate, truncation, contraction, power, problem.backend)
