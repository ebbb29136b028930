"""From coefficients on a region to the species cores of a tensor train."""

from functools import reduce

import numpy as np

from sbml_tpa.arrays import Floats
from sbml_tpa.operators.density import Density
from sbml_tpa.operators.region import Region
from sbml_tpa.tt.rounding import from_full, orthogonalise_right
from sbml_tpa.tt.train import TensorTrain

# Truncation bounds a 2-norm. Each attempt that misses the L1 error cuts this much finer.
FINER, ATTEMPTS = 10, 8


def compress(region: Region, coefficients: Floats, error: float) -> TensorTrain:
    """The train of one distribution, within the `error` in L1 and in the moments."""
    density = Density(region, coefficients)
    along = [density.leverage(axis, basis.sites) for axis, basis in enumerate(region.bases)]
    leverage = reduce(np.fmax, np.ix_(*along), np.ones(region.mask.shape))
    cores = _species_cores(region, coefficients[:, None], np.ones((1, 1)), error, leverage.ravel())
    return TensorTrain(cores)


def compress_family(
    region: Region, shapes: Floats, coordinates: TensorTrain, samples: Floats, error: float
) -> TensorTrain:
    """The train of `shapes` (size, r) times the train `coordinates` (r, *parameters).

    The L1 `error` is kept for the sampled coordinates (points, r).
    """
    first, *rest = orthogonalise_right(coordinates).cores
    mixtures = np.linalg.lstsq(first[0], samples.T, rcond=None)[0]
    return TensorTrain([*_species_cores(region, shapes @ first[0], mixtures, error), *rest])


def _species_cores(
    region: Region, columns: Floats, mixtures: Floats, error: float, leverage: Floats | float = 1
) -> list[Floats]:
    """Cores whose last rank runs over the `columns`, accurate for the given mixtures of those."""
    # In units of probability, so that wide splines in the tails count for what they hold.
    weights = [np.sqrt(basis.integrals) for basis in region.bases]
    scale = np.sqrt(region.integrals)[:, None]
    box = region.scatter(columns * scale)
    merged = box.reshape(*box.shape[:-2], -1)
    whole = Region.whole(region.bases)
    roots = whole.scatter(np.sqrt(whole.integrals)).ravel() * leverage
    for attempt in range(ATTEMPTS):
        train = from_full(merged, error / FINER**attempt)
        misses = (train.full() - merged).reshape(len(roots), -1) @ mixtures
        if (roots @ np.abs(misses)).max() <= error:
            break
    *cores, last = train.cores
    cores.append(last.reshape(len(last), *box.shape[-2:]))
    return [core / weight[:, None] for core, weight in zip(cores, weights, strict=True)]
