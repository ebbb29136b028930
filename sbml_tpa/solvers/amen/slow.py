"""The slow modes of the ODE that no single species shows, such as the total of a fast exchange.

A sweep changes one axis at a time, so it can come to rest with such a mode far from its place.
"""

from collections.abc import Sequence
from dataclasses import dataclass, replace

import numpy as np

from sbml_tpa.arrays import Floats
from sbml_tpa.solvers.amen.balance import SLOWEST
from sbml_tpa.solvers.amen.start import Attractor
from sbml_tpa.solvers.amen.weight import LEAST_MEAN

PUSHED_MODES = 3


@dataclass(frozen=True, eq=False)
class Relaxation:
    """`rate` lies between the slowest and the fastest.

    `stiffness` is how many times slower the slowest mode is than the species in it, and `modes`
    (few, axes) are the slowest ones, in standard deviations.
    """

    rate: float
    stiffness: float
    modes: Floats

    def push(self, seed: int) -> Floats:
        """A move of each mean, of about one standard deviation along every slow mode."""
        random = np.random.default_rng(seed)
        signs = random.choice((-1, 1), len(self.modes))
        return signs @ self.modes + random.uniform(-0.5, 0.5, self.modes.shape[1])


def find_relaxation(attractors: Sequence[Attractor]) -> Relaxation:
    """That of the attractor where it is stiffest. Between several, switching is the slow mode."""
    stiffest = max(map(_relaxation, attractors), key=lambda each: each.stiffness)
    groups = [[b for b in attractors if b.point is a.point] for a in attractors]
    rivals = max(groups, key=len)
    if len(rivals) < 2:
        return stiffest
    counts = np.array([each.counts for each in rivals])
    scaled = (counts - counts.mean(axis=0)) / np.sqrt(counts.var(axis=0) + counts.mean(axis=0) + 1)
    modes = np.linalg.svd(scaled, full_matrices=False)[2][: min(len(rivals) - 1, PUSHED_MODES)]
    return replace(stiffest, modes=modes / np.abs(modes).max(axis=1, keepdims=True))


def _relaxation(attractor: Attractor) -> Relaxation:
    jacobian = attractor.jacobian
    rates = np.abs(np.linalg.eigvals(jacobian))
    rates = rates[rates > SLOWEST * rates.max()]
    spread = np.sqrt(np.maximum(attractor.variances, LEAST_MEAN))
    own = np.maximum(np.abs(np.diag(jacobian)), SLOWEST * np.abs(jacobian).max() or 1.0)
    scaled = jacobian * spread / (spread * own)[:, None]
    modes = np.linalg.svd(scaled)[2][-PUSHED_MODES:]
    return Relaxation(
        float(np.sqrt(rates.min() * rates.max())) if len(rates) else 1.0,
        1 / max(float(np.abs(np.linalg.eigvals(scaled)).min()), SLOWEST),
        modes / np.abs(modes).max(axis=1, keepdims=True),
    )
