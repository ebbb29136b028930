"""Where the splines of a species axis are placed."""

from collections.abc import Callable

import numpy as np

from sbml_tpa.arrays import Floats
from sbml_tpa.axes.species import LatticeBasis, SplineBasis

# Splines couple more neighbours than the lattice does, so they pay only when far fewer.
LATTICE_SHARE = 0.55
# Where the spacing varies, a gap is at most this share wider than its neighbour.
GRADING = 0.4


def noise_following_basis(
    name: str,
    low: int,
    high: int,
    spacing: float | Callable[[Floats], Floats],
    *,
    degree: int = 5,
    step: int = 1,
    limit: int | None = None,
    whole: bool = True,
) -> LatticeBasis | SplineBasis:
    """Splines whose sites lie `spacing` standard deviations of counting noise apart.

    That noise is sqrt(x), or binomial below a hard `limit`. With `whole`, the sites are counts and
    at least one step apart, and the lattice is returned when splines would save little.
    `spacing` may be a function of the counts.
    """
    lattice = LatticeBasis(name, low, high, step)
    counts = lattice.counts
    variance = counts if limit is None else counts * (1 - counts / max(limit, 1))
    noise = np.sqrt(np.maximum(variance, 0) + 0.5)
    gaps = _graded(spacing(counts) * noise, counts) if callable(spacing) else spacing * noise
    density = step / (np.maximum(gaps, step) if whole else gaps)
    position = np.concatenate([[0], np.cumsum((density[1:] + density[:-1]) / 2)])
    size = max(int(np.ceil(position[-1])) + 1, degree + 3)
    if lattice.size == 1 or (whole and size > LATTICE_SHARE * lattice.size):
        return lattice
    places = np.interp(np.linspace(0, position[-1], size), position, np.arange(lattice.size))
    if whole:
        places = np.unique(np.round(places))
    if len(places) <= degree:
        return lattice
    return SplineBasis.through(name, low + step * places, degree, step)


def _graded(gaps: Floats, counts: Floats) -> Floats:
    ramp = GRADING * counts
    from_below = np.minimum.accumulate(gaps - ramp) + ramp
    from_above = np.minimum.accumulate((gaps + ramp)[::-1])[::-1] - ramp
    return np.minimum(from_below, from_above)
