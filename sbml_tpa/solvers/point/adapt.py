"""The search for a space that holds and resolves the distribution at sampled parameter values."""

from dataclasses import dataclass, replace

import numpy as np

from sbml_tpa.errors import ConvergenceError, ModelError
from sbml_tpa.operators.density import Density, site_masses
from sbml_tpa.operators.space import Space
from sbml_tpa.solvers.point import resize
from sbml_tpa.solvers.point.solver import PointSolver, SolverSettings, refuse_negative_laws

# Shares of the discretisation error: beside a face, outside a mask, and outside a trimmed box.
FACE_SHARE, MASK_SHARE, TRIM_SHARE = 0.02, 0.03, 0.003
# The share of a tail beyond a face, in the probability or in the moments.
TAIL_SHARE = 0.4
# Shares beside a mask's edge, and where a law is negative.
LEAK_SHARE, NEGATIVE_SHARE = 0.1, 0.03
# On a huge lattice this much more may lie at the edges: the wider check then tells its effect.
COSTLY_SLACK = 30
# Splines ripple in the tails, by about this share of their error. That is no probability.
RIPPLE = 0.05
# Refinement aims this far below the error allowed, so that one step is mostly enough.
AIM = 0.5
# With more negative probability or error than this, a solution says nothing about the domain.
MEANINGLESS = 0.3
# A mask pays for itself above this cost of a solve.
MASK_FLOPS = 1e8
# An axis that outgrows its first width this many times over grows without bound, unless its
# probability falls by more than the second number from one quarter to the last.
MAX_GROWTH, LEAST_FALL = 2000, 1e-4
MAX_STEPS, EARLY_STEPS = 60, 4


@dataclass(frozen=True, eq=False)
class Resolved:
    """A solver, its solutions at the samples, and the `roughness` of each."""

    solver: PointSolver
    densities: list[Density]
    roughness: list[float]


def resolve(space: Space, setting: SolverSettings, error: float) -> Resolved:
    """Grow and refine the space until its own solutions show no sign of more than `error`."""
    first_width, guess = space.high - space.low, None
    for step in range(MAX_STEPS):
        solver = PointSolver(space, setting, guess)
        densities = solver.densities(setting.samples)
        if not all(_is_meaningful(density) for density in densities):
            if not space.spline_axes:
                raise ConvergenceError(
                    "The linear solve broke down: the model switches between states too rarely, or "
                    "falls into hundreds of separate traps. Pass a smaller system_size to load."
                )
            space = replace(space, spacing=space.spacing / 1.5)
            continue
        roughness = [resize.roughness(space, density) for density in densities]
        better = _improved(
            space, densities, max(roughness), error, may_shrink(space, setting), step
        )
        if better is None:
            mass = max(NEGATIVE_SHARE * error, RIPPLE * max(roughness))
            system, states = space.support.system, np.round(solver.region.sites)
            for density, values in zip(densities, setting.samples, strict=True):
                refuse_negative_laws(system, states, values, density.masses, mass)
            return Resolved(solver, densities, roughness)
        _refuse_growth(better, densities, first_width)
        space, guess = better, densities[0] if len(densities) == 1 else None
    raise ConvergenceError(
        "The domain and its resolution did not settle: loosen tol, or narrow the ranges."
    )


def _improved(
    space: Space, densities: list[Density], roughness: float, error: float, shrink: bool, step: int
) -> Space | None:
    """The next space to try, or None if this one will do."""
    ripple, slack = RIPPLE * roughness, COSTLY_SLACK if space.iterates else 1
    # The tails of rough splines are ripple.
    tail = TAIL_SHARE * error if roughness <= error else np.inf
    better = resize.grown(space, densities, max(slack * FACE_SHARE * error, ripple), tail)
    contained = better is space
    if contained:
        better = resize.at_walls(space, densities, error)
    leak = resize.mass_at_mask_edge(space, densities)
    leaks = leak > max(slack * LEAK_SHARE * error, 5 * ripple)
    if better is space and roughness <= error and not leaks:
        return None
    # Only early steps take anything away, so that the search cannot go round in circles.
    early = step < EARLY_STEPS
    if roughness > error:
        refined = resize.refined(space, densities, AIM * error, 1.3 if early else 1)
        better = replace(better, refinements=refined.refinements)
    if space.iterates:
        better = better.as_lattice()  # a lattice this large was chosen over splines
    if roughness > MEANINGLESS:
        return better
    if leak > MEANINGLESS:
        return replace(better, mask=None)
    if shrink and contained and early:
        box = resize.trimmed(space, densities, max(TRIM_SHARE * error, ripple / 20))
        better = better.boxed(box.low, box.high)
    if shrink and (space.mask or better.rough_flops > MASK_FLOPS):
        tail, margins = max(MASK_SHARE * error, ripple), 1 + leaks * (1 + (not early))
        better = replace(better, mask=resize.masked(space, densities, tail, margins).mask)
    return better


def may_shrink(space: Space, setting: SolverSettings) -> bool:
    """Whether unlikely states can be dropped. The paths between modes or to a fate cannot."""
    return not setting.multistable and space.support.start is None


def _is_meaningful(density: Density) -> bool:
    masses = site_masses(density.region, density.coefficients[:, None])
    return bool(-masses.clip(max=0).sum() <= MEANINGLESS)


def _refuse_growth(space: Space, densities: list[Density], first_width: np.ndarray) -> None:
    species, width = space.support.system.species, space.high - space.low
    unlimited = space.high < space.support.ceiling
    for axis in np.flatnonzero(unlimited & (width > MAX_GROWTH * np.maximum(first_width, 10))):
        quarters = (np.array_split(density.marginal(int(axis)), 4)[2:] for density in densities)
        if not any(
            last.sum() > resize.CROWDED and last.mean() > (1 - LEAST_FALL) * third.mean()
            for third, last in quarters
        ):
            continue
        raise ModelError(
            f"{species[axis]} seems to grow without bound: probability still gathers above "
            f"{space.high[axis] // 4:,} molecules, so there is no stationary distribution. "
            "Add a reaction that removes it faster, or hold it constant with fixed=."
        )
