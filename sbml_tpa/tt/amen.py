"""Linear systems in the tensor-train format, by the alternating minimal energy method (AMEn).

A sweep visits each core, solves the Galerkin system for it in the frames of the others, truncates
it, and widens its frame by a low-rank sketch of the residual, so that the ranks find themselves.
The method is that of Dolgov and Savostyanov (SIAM J. Sci. Comput. 36, 2014). The matrix need not
be symmetric, but convergence is only assured if its symmetric part is definite.
"""

from collections.abc import Callable, Sequence
from dataclasses import dataclass

import numpy as np

from sbml_tpa.arrays import Floats
from sbml_tpa.tt.amen_local import LocalSolver, apply_left, laid_out, solve_local
from sbml_tpa.tt.matrix import TrainMatrix, swap_ranks
from sbml_tpa.tt.rounding import orthonormalised, svd, truncated_split, truncation_rank
from sbml_tpa.tt.train import TensorTrain

# A sweep can add this many directions to a bond, or this share of its rank if that is more.
# Probes take the place of half of them.
ENRICHMENT = 4
ENRICHMENT_SHARE = 0.2
# Truncation and local solves are this much tighter than `tolerance`, or their own errors would
# keep the cores changing by more than it.
MARGIN = 0.3
LEAST_SHARE = 0.25
# Fast rates magnify what truncation drops. So when a sweep leaves the ranks as they were, and this
# share of the change too, the cut is made finer by that factor.
SLOW, TIGHTENING, ROUND_OFF = 0.5, 0.1, 1e-14
# Above this rank that would cost more than the sweeps that it saves.
CHEAP_RANK = 20
# Ranks are still growing while the sweeps add this share to their sum.
GROWTH = 0.07
# The iteration has stalled after so many sweeps with neither a larger rank nor a smaller change.
PATIENCE = 5
PROGRESS = 0.8
# Above this rank, cores that still change by more than their norm grow by noise, not by progress.
NOISE_RANK = 24
# After a change this large, only noise is left of the guess.
BLOW_UP = 1e8


@dataclass(frozen=True)
class AmenResult:
    """`residual` is the largest relative correction to a core in the last sweep.

    That is the projected residual after the inverse of the local operator, so unlike ‖Ax − b‖ it
    does not depend on how stiff the matrix is.
    """

    solution: TensorTrain
    sweeps: int
    converged: bool
    residual: float


def amen_solve(
    matrix: TrainMatrix,
    rhs: TensorTrain,
    *,
    guess: TensorTrain | None = None,
    tolerance: float = 1e-6,
    max_sweeps: int = 40,
    max_rank: int = 200,
    on_sweep: Callable[[AmenResult], None] | None = None,
    local_solver: LocalSolver = solve_local,
    probes: Sequence[Floats] = (),
    min_sweeps: int = 2,
) -> AmenResult:
    """Solve `matrix @ x = rhs` until no core changes by more than `tolerance`, relatively.

    A sweep is one pass in one direction. `on_sweep` gets the result after each, and may raise to
    stop the work. A stall or a singular local system ends it early with `converged` false.
    `min_sweeps` is two, as the first sees only the frames of the guess, in which it may be best.

    `probes` has a matrix (n, count) for each axis. The products of their like columns are test
    vectors that the sketch always holds, so that the frames follow even a small residual there.
    """
    result = AmenResult(rhs if guess is None else guess, 0, False, np.inf)
    sweeper = _Sweeper(matrix, rhs, result.solution, probes)
    least_change, most_storage, idle, cut = np.inf, 0, 0, MARGIN * tolerance
    while not result.converged and result.sweeps < max_sweeps and idle < PATIENCE:
        try:
            change = sweeper.sweep(cut, max_rank, local_solver)
        except np.linalg.LinAlgError:
            break
        converged = change <= tolerance and result.sweeps + 1 >= min_sweeps
        cheap = max(result.solution.ranks) <= CHEAP_RANK
        if result.sweeps > 1 and change > SLOW * result.residual and cheap and not sweeper.growing:
            cut = max(cut * TIGHTENING, ROUND_OFF)
        result = AmenResult(sweeper.solution(), result.sweeps + 1, converged, change)
        if on_sweep is not None:
            on_sweep(result)
        storage = result.solution.storage
        noisy = change > 1 and max(result.solution.ranks) > NOISE_RANK
        if not noisy and (change < PROGRESS * least_change or PROGRESS * storage > most_storage):
            least_change, most_storage, idle = change, max(storage, most_storage), 0
        else:
            idle += PATIENCE if noisy and change > BLOW_UP else 1
    return result


@dataclass(frozen=True)
class _Interface:
    """All the cores on one side of a bond, contracted with two test frames.

    The first `rank` test vectors are the solution's own frame, and the rest sketch the residual.
    """

    operator: Floats  # (tests, R, rank): the matrix between the tests and the solution's frame
    rhs: Floats  # (tests, rank of the right-hand side)

    @property
    def rank(self) -> int:
        return self.operator.shape[2]


class _Sweeper:
    """The state of the iteration. It always sweeps left to right, then mirrors itself."""

    def __init__(
        self, matrix: TrainMatrix, rhs: TensorTrain, guess: TensorTrain, probes: Sequence[Floats]
    ) -> None:
        self.matrix = [laid_out(core) for core in matrix.cores]
        self.mirrored_matrix = [laid_out(swap_ranks(core)) for core in matrix.cores[::-1]]
        self.rhs, self.mirrored_rhs = list(rhs.cores), _mirror(list(rhs.cores))
        self.probes, self.mirrored_probes = _nested_frames(probes), _nested_frames(probes[::-1])
        self.cores = list(guess.cores)
        self.mirrored, self.growing = False, True
        self.random = np.random.default_rng(0)
        self.interfaces = [_Interface(np.ones((2, 1, 1)), np.ones((2, 1)))] * (len(self.cores) + 1)
        self._mirror()
        for k in range(len(self.cores) - 1):
            left, unfolded = self.interfaces[k], self.cores[k].reshape(-1, self.cores[k].shape[2])
            frame, rhs_part = orthonormalised(unfolded), self._rhs(k)
            image = self._image(k, frame)
            residual = np.empty((len(image) - left.rank * self.cores[k].shape[1], 0))
            self._advance(k, frame, frame.T @ unfolded, image, rhs_part, residual)
        self._mirror()

    def solution(self) -> TensorTrain:
        return TensorTrain(tuple(_mirror(self.cores) if self.mirrored else self.cores))

    def sweep(self, tolerance: float, max_rank: int, local_solver: LocalSolver) -> float:
        """Update every core once, and return the largest relative change."""
        change, ranks = 0.0, sum(map(len, self.cores))
        high_rank = np.quantile([core.shape[2] for core in self.cores], 0.75)
        for k in range(len(self.cores)):
            left, right, old = self.interfaces[k], self.interfaces[k + 1], self.cores[k]
            rhs_part = self._rhs(k)
            rhs = rhs_part[: left.rank * old.shape[1]] @ right.rhs[: right.rank].T
            self.cores[k] = new = local_solver(
                left.operator[: left.rank],
                self.matrix[k],
                right.operator[: right.rank],
                rhs.reshape(old.shape),
                old,
                MARGIN * tolerance,
            )
            if not np.isfinite(new).all():
                raise np.linalg.LinAlgError("The local solution overflowed.")
            change = max(change, float(np.linalg.norm(new - old) / (np.linalg.norm(new) or 1.0)))
            if k + 1 < len(self.cores):
                # Bonds of low rank cost little, so they leave their share of the error to others.
                share = min(max((new.shape[2] / high_rank) ** 2, LEAST_SHARE), 1)
                self._truncate_and_enrich(k, rhs_part, share * tolerance, max_rank)
        self.growing = sum(map(len, self.cores)) > (1 + GROWTH) * ranks
        self._mirror()
        return change

    def _truncate_and_enrich(
        self, k: int, rhs_part: Floats, tolerance: float, max_rank: int
    ) -> None:
        right = self.interfaces[k + 1]
        u, s, vt = svd(self.cores[k].reshape(-1, right.rank))
        rank = truncation_rank(s, tolerance * float(np.linalg.norm(s)), max_rank)
        u, rest = u[:, :rank], s[:rank, None] * vt[:rank]
        # b − Ax, between both test frames on the left and the sketch on the right.
        image, sketch = self._image(k, u), right.operator[right.rank :] @ rest.T
        residual = rhs_part @ right.rhs[right.rank :].T
        residual -= image.reshape(len(image), -1) @ sketch.reshape(len(sketch), -1).T
        fresh = orthonormalised(np.hstack([u, residual[: len(u)]]))[:, rank:]
        if fresh.size:
            u, rest = np.hstack([u, fresh]), np.vstack([rest, np.zeros((len(fresh.T), right.rank))])
            image = np.concatenate([image, self._image(k, fresh)], axis=2)
        self._advance(k, u, rest, image, rhs_part, residual[len(u) :])

    def _rhs(self, k: int) -> Floats:
        """The right-hand side up to core k, as (tests n, its rank)."""
        core = self.rhs[k]
        return (self.interfaces[k].rhs @ core.reshape(len(core), -1)).reshape(-1, core.shape[2])

    def _image(self, k: int, columns: Floats) -> Floats:
        """The matrix up to core k times columns (r n, m) of that core, as (tests n, R, m)."""
        left, width = self.interfaces[k], columns.shape[1]
        image = apply_left(left.operator, self.matrix[k], columns.reshape(left.rank, -1, width))
        return image.reshape(len(image), -1, width)

    def _advance(
        self, k: int, frame: Floats, rest: Floats, image: Floats, rhs_part: Floats, residual: Floats
    ) -> None:
        """Make the orthonormal `frame` core k, pass `rest` on, and extend the interface."""
        (own, rank), following = frame.shape, self.cores[k + 1]
        self.cores[k] = frame.reshape(*self.cores[k].shape[:2], rank)
        self.cores[k + 1] = (rest @ following.reshape(len(following), -1)).reshape(
            rank, *following.shape[1:]
        )
        width = max(ENRICHMENT // 2 if self.probes else ENRICHMENT, int(ENRICHMENT_SHARE * rank))
        if width > residual.shape[1]:
            padding = self.random.standard_normal((len(residual), width - residual.shape[1]))
            residual = np.hstack([residual, padding])
        if self.probes:
            probed = np.zeros((len(residual), self.probes[k].shape[1]))
            probed[: len(self.probes[k])] = self.probes[k]
            sketch = orthonormalised(np.hstack([probed, residual[:, :width]]))
            sketch[:, : probed.shape[1]] = probed  # with their signs, which the next ones rely on
        else:
            sketch = orthonormalised(residual[:, :width])
        operator, rhs = (
            np.concatenate([frame.T @ part[:own], sketch.T @ part[own:]])
            for part in (image.reshape(len(image), -1), rhs_part)
        )
        self.interfaces[k + 1] = _Interface(operator.reshape(len(operator), -1, rank), rhs)

    def _mirror(self) -> None:
        self.matrix, self.mirrored_matrix = self.mirrored_matrix, self.matrix
        self.rhs, self.mirrored_rhs = self.mirrored_rhs, self.rhs
        self.probes, self.mirrored_probes = self.mirrored_probes, self.probes
        self.cores = _mirror(self.cores)
        self.interfaces.reverse()
        self.mirrored = not self.mirrored


def _mirror(cores: list[Floats]) -> list[Floats]:
    return [np.ascontiguousarray(core.T) for core in cores[::-1]]


def _nested_frames(probes: Sequence[Floats]) -> list[Floats]:
    """Orthonormal cores (rank n, next rank) that span the probes up to each axis."""
    frames, coordinates = [], np.ones((1, 1))
    for factors in probes:
        products = (coordinates[:, None] * factors).reshape(-1, factors.shape[1])
        frame, coordinates = truncated_split(products, ROUND_OFF**0.5)
        frames.append(frame)
    return frames
