"""Polynomials of the parameters with only the terms that matter, and the points that fix them."""

from collections.abc import Collection, Sequence
from dataclasses import dataclass
from functools import cached_property

import numpy as np
from numpy.polynomial import chebyshev

from sbml_tpa.arrays import Floats, Integers
from sbml_tpa.axes.cube import sample_cube
from sbml_tpa.deadline import check_deadline
from sbml_tpa.solvers.parametric.refinement import towards_faces
from sbml_tpa.tt.shared_frames import leading_columns

# Points are added until the fit nowhere has more than this many times the variance of its data.
MOST_LEVERAGE = 1.5
# Makes the fit's variance finite while there are too few points.
RIDGE = 1e-6
# A round adds one degree more for every so many that there are. Those beyond the first are taken
# to shrink by this factor each.
DEGREES_PER_STEP, ASSUMED_DECAY = 6, 0.3
# What the fit still lacks leaks into all its terms. Below this share of it, they wait.
NOISE_SHARE = 0.1

Degrees = tuple[int, ...]


@dataclass(frozen=True)
class Terms:
    """Products of Chebyshev polynomials on [-1, 1]^d. With each, all lower ones are there too."""

    degrees: tuple[Degrees, ...]

    @classmethod
    def linear(cls, size: int) -> "Terms":
        return cls(((0,) * size, *_raised((0,) * size)))

    @cached_property
    def table(self) -> Integers:
        return np.array(self.degrees)

    def values(self, unit: Floats) -> Floats:
        """Every term at the points (n, d): (n, terms)."""
        values = np.ones((len(unit), len(self.degrees)))
        for column, degrees in zip(unit.T, self.table.T, strict=True):
            values *= chebyshev.chebvander(column, degrees.max())[:, degrees]
        return values

    def grown(self, sizes: Floats, least: float) -> "Terms":
        """With each term added whose lower neighbours all have a size above `least`."""
        known = dict(zip(self.degrees, sizes.tolist(), strict=True))
        for _ in range(1 + self.table.max() // DEGREES_PER_STEP):
            guesses = {new: min(map(known.__getitem__, _lowered(new))) for new in margin(known)}
            least = max(least, NOISE_SHARE * max(guesses.values()))
            known |= {new: ASSUMED_DECAY * size for new, size in guesses.items() if size > least}
        return Terms(tuple(known))

    def extended(self, sizes: Floats, count: int) -> "Terms":
        """With the likeliest terms added, until there are `count`."""
        known = dict(zip(self.degrees, np.log(sizes.clip(1e-300)).tolist(), strict=True))
        while len(known) < count:
            guesses = {new: np.mean([*map(known.get, _lowered(new))]) for new in margin(known)}
            best = sorted(guesses, key=guesses.__getitem__, reverse=True)
            wanted = min(count - len(known), 1 + len(best) // 4)
            known |= {new: guesses[new] + np.log(ASSUMED_DECAY) for new in best[:wanted]}
        return Terms(tuple(known))

    def widened(self) -> "Terms":
        """With all the terms that could come next."""
        return self.grown(np.ones(len(self.degrees)), ASSUMED_DECAY)

    def more_points(
        self, unit: Floats, most: int | None = None, leverage: float = MOST_LEVERAGE
    ) -> Floats:
        """Points to add to `unit`, each where the fit through those before it is least certain."""
        count, size = self.table.shape
        places = sample_cube(size, max(8 * count, 400), seed=len(unit))
        places = towards_faces(places)
        known = self.values(unit)
        root = np.linalg.cholesky(known.T @ known + RIDGE * np.eye(count))
        rows = self.values(places) @ np.linalg.inv(root).T
        leverages = (rows**2).sum(axis=1)
        chosen: list[int] = []
        explained = np.empty((0, count))
        while leverages.max() > leverage and len(chosen) != most:
            check_deadline()
            chosen.append(best := int(leverages.argmax()))
            direction = rows[best] - (explained @ rows[best]) @ explained
            direction /= np.sqrt(1 + leverages[best])
            leverages -= (rows @ direction) ** 2
            explained = np.vstack([explained, direction])
        return places[chosen]

    def cores(self, coefficients: Floats, order: Sequence[int], error: float) -> list[Floats]:
        """From (rank, terms) to a core of Chebyshev coefficients for each parameter in `order`."""
        cores, degrees = [], self.table[:, order]
        while degrees.shape[1]:
            later, places = np.unique(degrees[:, 1:], axis=0, return_inverse=True)
            dense = np.zeros((len(coefficients), degrees[:, 0].max() + 1, len(later)))
            dense[:, degrees[:, 0], places.ravel()] = coefficients
            frame, coefficients = leading_columns(dense.reshape(-1, len(later)), error)
            cores.append(frame.reshape(*dense.shape[:2], -1))
            degrees = later
        return [*cores[:-1], cores[-1] @ coefficients]


def margin(known: Collection[Degrees]) -> list[Degrees]:
    """The degrees one above the `known` ones, whose lower neighbours are all among those."""
    raised = dict.fromkeys(new for old in known for new in _raised(old) if new not in known)
    return [new for new in raised if all(lower in known for lower in _lowered(new))]


def _raised(degrees: Degrees) -> list[Degrees]:
    return [(*degrees[:k], n + 1, *degrees[k + 1 :]) for k, n in enumerate(degrees)]


def _lowered(degrees: Degrees) -> list[Degrees]:
    return [(*degrees[:k], n - 1, *degrees[k + 1 :]) for k, n in enumerate(degrees) if n]
