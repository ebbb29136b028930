"""Points of the cube [-1, 1]^d, which stands for a box of parameters."""

import itertools

import numpy as np

from sbml_tpa.arrays import Floats

# Past this many, corners are drawn at random.
MAX_CORNERS = 16


def sample_cube(size: int, n: int, seed: int = 0) -> Floats:
    """Corners of [-1, 1]^size, then `n` random points inside; one point if `size` is zero."""
    if not size:
        return np.zeros((1, 0))
    random = np.random.default_rng(seed)
    if 2**size <= MAX_CORNERS:
        corners = np.array(list(itertools.product((-1.0, 1.0), repeat=size)))
    else:
        half = np.vstack([np.ones(size), random.choice((-1, 1), (MAX_CORNERS // 2 - 1, size))])
        corners = np.vstack([half, -half])
    return np.vstack([corners, random.uniform(-1, 1, (n, size))])
