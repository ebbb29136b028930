"""The tube solve at one parameter point: GMRES, with modes added as they prove to matter.

Probability that leaves the tube is put back along the pilot's path b, so the equation is
(A - b 1ᵀA) c = 0 with 1ᵀc = 1. Subtracting δ b 1ᵀc on the left and δ b on the right makes the
matrix regular, and close to the A - δ M that the preconditioner inverts.
"""

from collections.abc import Mapping
from dataclasses import dataclass

import numpy as np
from scipy import ndimage
from scipy.sparse.linalg import LinearOperator, gmres

from sbml_tpa.arrays import Flags, Floats, Integers
from sbml_tpa.deadline import check_deadline
from sbml_tpa.dynamics.pilot import Pilot
from sbml_tpa.errors import ConvergenceError
from sbml_tpa.operators.masked import MaskedOperator
from sbml_tpa.operators.region import Region
from sbml_tpa.solvers.memory import require_memory
from sbml_tpa.solvers.parametric.terms import margin
from sbml_tpa.solvers.tube.blocks import BYTES_PER_ENTRY, Blocks, Preconditioner
from sbml_tpa.solvers.tube.space import DEGREE, MAX_DEGREES, TubeSpace

# δ is this many times one over the pilot's duration: slower than all that the pilot saw relax.
SHIFT = 10.0
# GMRES reduces the preconditioned residual, which is about the error, to this share of the aim.
RESIDUAL_SHARE = 0.06
# While modes are still being added, a rough solution tells which.
ROUGH_RESIDUAL = 0.01
RESTART, MAX_RESTARTS = 60, 5
# The least size of a mode in one, two, or more species, in units of the error that is aimed at.
# Large modes act on the others and are solved for. Smaller ones only show in the marginals, where
# many add up, and one step of the preconditioner gets them near enough.
SOLVED, ESTIMATED = (1.0, 5.0, 10.0), (0.2, 0.2, 3.0)
# Degrees added between two solves. Further estimates would rest on nothing but estimates.
LOOK_AHEAD = 3
MAX_MODES = 400


@dataclass(frozen=True, eq=False)
class Snapshot:
    """The distribution at one point: `masses` (region.size, len(modes)) of the functions.

    The first so many modes were `solved` for, and the rest estimated from them.
    """

    space: TubeSpace
    region: Region
    modes: Integers
    masses: Floats
    solved: int

    @property
    def solved_modes(self) -> Integers:
        return self.modes[: self.solved]


def solve_point(
    space: TubeSpace, values: Mapping[str, float], pilot: Pilot, modes: Integers | None
) -> Snapshot:
    """Solve near the path of `pilot`, with at least the given `modes`, the first of them zero."""
    equation = _Equation(space, values, pilot)
    settled = modes is not None
    if modes is None:
        modes = np.eye(len(space.narrow) + 1, len(space.narrow), -1, dtype=int)
        modes = modes[(modes < space.degrees).all(axis=1)]
    masses = np.pad(equation.density[:, None], ((0, 0), (0, len(modes) - 1)))
    while len(modes) <= MAX_MODES:
        residual = RESIDUAL_SHARE * space.error if settled else ROUGH_RESIDUAL
        masses = equation.solve(modes, masses, residual)
        solved = len(modes)
        modes, masses, rounds = equation.extend(modes, masses, SOLVED, LOOK_AHEAD)
        if settled and not rounds:
            others, estimates = equation.following(modes, masses)
            if equation.acts_back(others, estimates, modes):
                modes, masses = np.vstack([modes, others]), np.hstack([masses, estimates])
                continue
            modes, masses, _ = equation.extend(modes, masses, ESTIMATED, MAX_DEGREES)
            return Snapshot(space, equation.region, modes, masses / masses[:, 0].sum(), solved)
        if modes[solved:].max(initial=0) == MAX_DEGREES - 1:
            break
        settled |= rounds < LOOK_AHEAD
    raise ConvergenceError(
        f"{list(space.narrow)[modes.max(axis=0).argmax()]} is too far from Poisson noise for a few "
        f"modes, and {', '.join(axis.name for axis in space.broad)} already have splines. "
        'Loosen tol, narrow the ranges, or try method="amen".'
    )


class _Equation:
    """The master equation on the tube around one pilot, for any list of modes."""

    def __init__(self, space: TubeSpace, values: Mapping[str, float], pilot: Pilot) -> None:
        histogram = space.histogram(pilot)
        self.region = region = space.region_around(histogram)
        self._space, self._shift = space, SHIFT / pilot.duration
        self._require(BYTES_PER_ENTRY * region.size * (2 * DEGREE + 1) ** len(region.bases))
        # Ripples too short for the splines die out while the path passes a couple of splines.
        damping = np.ptp(region.indices, axis=0) * pilot.crossings.min() / pilot.duration
        self._operator = MaskedOperator(space.system, values, region, space.narrow, damping)
        self.density = ndimage.gaussian_filter(histogram, 1 / 2)[tuple(region.indices.T)]
        self.density /= self.density.sum()
        self._blocks = Blocks(self._operator, self.density, self._shift, self._require)
        mass = np.eye(len(self._operator.terms), 1)[:, :, None]
        self._source = self._operator.apply(mass, self.density[:, None])[:, 0]
        self._source /= self._source.sum()
        self._tied = False  # whether block Gauss-Seidel has proved too weak
        self._invert: Preconditioner  # the one that was used last

    def solve(self, modes: Integers, guess: Floats, residual: float) -> Floats:
        self._require(8 * (RESTART + 10) * guess.size)
        sweep, masses, failed = self._blocks.sweep(modes), guess, True
        if not (self._tied or self._blocks.is_small(modes)):
            masses, failed = self._iterate(sweep, modes, guess, residual, 1)
            self._tied = failed
        if failed:
            invert = self._blocks.whole(modes) or sweep
            masses, failed = self._iterate(invert, modes, masses, residual, MAX_RESTARTS)
        if failed or not np.isfinite(masses).all():
            raise ConvergenceError(
                f"The iteration over the tube stalled after {RESTART * MAX_RESTARTS} steps. "
                'Try method="amen", or a smaller system_size.'
            )
        return masses

    def extend(
        self, modes: Integers, masses: Floats, least: tuple[float, ...], most_rounds: int
    ) -> tuple[Integers, Floats, int]:
        """Add modes of at least that size, a degree in each round, by the preconditioner alone."""
        for rounds in range(most_rounds):
            others, estimates = self.following(modes, masses)
            wanted = self._exceed(others, estimates, least)
            if not wanted.any():
                return modes, masses, rounds
            modes = np.vstack([modes, others[wanted]])
            masses = np.hstack([masses, estimates[:, wanted]])
        return modes, masses, most_rounds

    def following(self, modes: Integers, masses: Floats) -> tuple[Integers, Floats]:
        """The next modes, and their masses by one step of the preconditioner."""
        raised = np.array(sorted(margin(set(map(tuple, modes.tolist())))))
        others = raised[(raised < self._space.degrees).all(axis=1)]
        flow = self._flow(others, modes, masses)
        return others, -self._blocks.sweep(others)(flow) if len(others) else flow

    def acts_back(self, others: Integers, estimates: Floats, modes: Integers) -> bool:
        """Whether `others` would change the `modes` last solved for, as small fast ones can."""
        flow = self._flow(modes, others, estimates)
        flow[:, 0] -= self._source * flow[:, 0].sum()
        return bool(self._exceed(modes, self._invert(flow), SOLVED).any())

    def _flow(self, to: Integers, source: Integers, masses: Floats) -> Floats:
        couplings = self._operator.couplings(to, source)
        acting = couplings.any(axis=(0, 1))
        return self._operator.apply(couplings[:, :, acting], masses[:, acting])

    def _exceed(self, modes: Integers, masses: Floats, least: tuple[float, ...]) -> Flags:
        mixed = np.clip(np.count_nonzero(modes, axis=1), 1, len(least))
        return np.abs(masses).sum(axis=0) > np.take(least, mixed - 1) * self._space.error

    def _iterate(
        self, invert: Preconditioner, modes: Integers, guess: Floats, residual: float, restarts: int
    ) -> tuple[Floats, bool]:
        couplings, self._invert = self._operator.couplings(modes, modes), invert

        def preconditioned(vector: Floats) -> Floats:
            check_deadline()
            masses = vector.reshape(guess.shape)
            flow = self._operator.apply(couplings, masses)
            flow[:, 0] -= self._source * (self._shift * masses[:, 0].sum() + flow[:, 0].sum())
            return invert(flow).ravel()

        matrix = LinearOperator((guess.size,) * 2, preconditioned, dtype=float)
        rhs = np.zeros_like(guess)
        rhs[:, 0] = -self._shift * self._source
        masses, failed = gmres(
            matrix,
            invert(rhs).ravel(),
            guess.ravel(),
            rtol=residual,
            restart=RESTART,
            maxiter=restarts,
        )
        return masses.reshape(guess.shape), bool(failed)

    def _require(self, n_bytes: float) -> None:
        check_deadline()
        require_memory(n_bytes, f"a tube of {self.region.size:,} splines")
