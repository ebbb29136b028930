"""The search for a space that holds and resolves the distribution at sampled parameter values."""

from dataclasses import dataclass, replace

import numpy as np

from sbml_tpa.errors import ModelError
from sbml_tpa.operators.density import Density, site_masses
from sbml_tpa.operators.space import Space
from sbml_tpa.solvers import resize
from sbml_tpa.solvers.discretisation import Discretisation, Setting
from sbml_tpa.solvers.run import Run

# Shares of the error allowed: beside a face, outside an outline, and outside a trimmed box.
FACE_SHARE, OUTLINE_SHARE, TRIM_SHARE = 0.02, 0.03, 0.003
# Splines ripple in the tails, by about this share of their error. That is no probability.
RIPPLE = 0.05
# Refinement aims this far below the error allowed, so that one step is mostly enough.
AIM = 0.5
# With more negative probability than this, a solution says nothing about the domain.
MEANINGLESS = 0.1
# An outline pays for itself above this cost of a solve.
OUTLINE_FLOPS = 5e8
# An axis that outgrows its first width this many times over is taken to grow without bound.
MAX_GROWTH = 2000
MAX_WIDTH = 2_000_000
MAX_STEPS = 60


@dataclass(frozen=True, eq=False)
class Resolved:
    """A discretisation, its solutions at the samples, and the `roughness` of each."""

    discretisation: Discretisation
    densities: list[Density]
    roughness: list[float]


def resolve(space: Space, setting: Setting, error: float, run: Run) -> Resolved:
    """Grow and refine the space until its own solutions show no sign of more than `error`."""
    first_width = space.high - space.low
    trimmed = False
    for _ in range(MAX_STEPS):
        _refuse_growth(space, first_width, run)
        discretisation = Discretisation(space, setting, run)
        densities = discretisation.densities(setting.samples, run)
        if not all(_is_meaningful(density) for density in densities):
            if not space.spline_axes:
                raise run.fail(
                    "The linear solve broke down. Check that the rates do not span more than 300 "
                    "decades, and that the model does not fall into hundreds of separate traps."
                )
            space = replace(space, spacing=space.spacing / 1.5, outline=None)
            continue
        roughness = [resize.roughness(space, density) for density in densities]
        ripple = RIPPLE * max(roughness)
        better = resize.grown(space, densities, max(FACE_SHARE * error, ripple))
        settled = better is space
        if settled:
            better = resize.at_walls(space, densities, error)
        if max(roughness) > error:
            better = replace(
                better, refinements=resize.refined(space, densities, AIM * error).refinements
            )
        if resize.mass_at_outline(space, densities) > max(3 * OUTLINE_SHARE * error, 10 * ripple):
            better = replace(better)
        if better is space:
            for density, values in zip(densities, setting.samples, strict=True):
                discretisation.refuse_negative_laws(density, values, max(0.03 * error, ripple))
            return Resolved(discretisation, densities, roughness)
        if may_shrink(space, setting) and settled and not trimmed:
            box = resize.trimmed(space, densities, max(TRIM_SHARE * error, 0.03 * ripple))
            better, trimmed = better.boxed(box.low, box.high), True
        if may_shrink(space, setting) and better.rough_flops > OUTLINE_FLOPS:
            tail = max(OUTLINE_SHARE * error, ripple)
            better = replace(better, outline=resize.outlined(space, densities, tail).outline)
        space = better
    raise run.fail(
        "The domain and its resolution did not settle: loosen tol, or narrow the ranges."
    )


def may_shrink(space: Space, setting: Setting) -> bool:
    """Whether unlikely states can be dropped. The paths between modes or to a fate cannot."""
    return not setting.multistable and space.support.start is None


def _is_meaningful(density: Density) -> bool:
    masses = site_masses(density.region, density.coefficients[:, None])
    return bool(-masses.clip(max=0).sum() <= MEANINGLESS)


def _refuse_growth(space: Space, first_width: np.ndarray, run: Run) -> None:
    species, width = space.support.system.species, space.high - space.low
    unlimited = space.high < space.support.ceiling
    for axis in np.flatnonzero(unlimited & (width > MAX_GROWTH * np.maximum(first_width, 10))):
        raise ModelError(
            f"{species[axis]} seems to grow without bound: probability still gathers above "
            f"{space.high[axis] // 2:,} molecules, so there is no stationary distribution. "
            "Add a reaction that removes it faster, or hold it constant with fixed=."
        )
    for axis in np.flatnonzero(width > MAX_WIDTH):
        raise run.fail(
            f"{species[axis]} spreads over {width[axis]:,} counts, and at most {MAX_WIDTH:,} can "
            "be held. Pass a smaller system_size to load, or narrow the ranges."
        )
