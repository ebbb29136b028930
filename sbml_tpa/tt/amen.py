"""Linear systems in the tensor-train format, by the alternating minimal energy method (AMEn).

A sweep visits each core, solves the Galerkin system for it in the frames of the others, truncates
it, and widens its frame by a low-rank sketch of the residual, so that the ranks find themselves.
The method is that of Dolgov and Savostyanov (SIAM J. Sci. Comput. 36, 2014). The matrix need not
be symmetric, but convergence is only assured if its symmetric part is definite.
"""

from collections.abc import Callable
from dataclasses import dataclass

import numpy as np

from sbml_tpa.arrays import Floats
from sbml_tpa.tt.amen_local import LocalSolver, apply_left, apply_local, solve_local
from sbml_tpa.tt.matrix import TrainMatrix, swap_ranks
from sbml_tpa.tt.rounding import svd, truncation_rank
from sbml_tpa.tt.train import TensorTrain

# A sweep can add this many directions to a bond, or this share of its rank if that is more.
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
WILD_RANK = 24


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
) -> AmenResult:
    """Solve `matrix @ x = rhs` until no core changes by more than `tolerance`, relatively.

    A sweep is one pass in one direction. `on_sweep` gets the result after each, and may raise to
    stop the work. A stall or a singular local system ends it early with `converged` false.
    """
    result = AmenResult(rhs if guess is None else guess, 0, False, np.inf)
    sweeper = _Sweeper(matrix, rhs, result.solution)
    least_change, most_storage, idle, cut = np.inf, 0, 0, MARGIN * tolerance
    while not result.converged and result.sweeps < max_sweeps and idle < PATIENCE:
        try:
            change = sweeper.sweep(cut, max_rank, local_solver)
        except np.linalg.LinAlgError:
            break
        # The first sweep sees only the frames of the guess, in which the guess may well be best.
        converged = change <= tolerance and result.sweeps > 0
        cheap = max(result.solution.ranks) <= CHEAP_RANK
        if result.sweeps > 1 and change > SLOW * result.residual and cheap and not sweeper.growing:
            cut = max(cut * TIGHTENING, ROUND_OFF)
        result = AmenResult(sweeper.solution(), result.sweeps + 1, converged, change)
        if on_sweep is not None:
            on_sweep(result)
        storage = result.solution.storage
        wild = change > 1 and max(result.solution.ranks) > WILD_RANK
        if not wild and (change < PROGRESS * least_change or PROGRESS * storage > most_storage):
            least_change, most_storage, idle = change, max(storage, most_storage), 0
        else:
            idle += 1
    return result


@dataclass(frozen=True)
class _Interface:
    """All the cores on one side of a bond, contracted with a test frame of s vectors."""

    operator: Floats  # (s, R, r): the matrix between the test frame and the solution's frame
    rhs: Floats  # (s, rank of the right-hand side)


class _Sweeper:
    """The state of the iteration. It always sweeps left to right, then mirrors itself."""

    def __init__(self, matrix: TrainMatrix, rhs: TensorTrain, guess: TensorTrain) -> None:
        self.matrix = list(matrix.cores)
        self.mirrored_matrix = [swap_ranks(core) for core in matrix.cores[::-1]]
        self.rhs, self.cores = list(rhs.cores), list(guess.cores)
        self.mirrored, self.growing = False, True
        self.random = np.random.default_rng(0)
        edge = _Interface(np.ones((1, 1, 1)), np.ones((1, 1)))
        self.galerkin = [edge] * (len(self.cores) + 1)  # tested with the solution's own frames
        self.sketch = list(self.galerkin)  # tested with the frames of the residual's sketch
        self._mirror()
        for k in range(len(self.cores) - 1):
            rank, n, _ = self.cores[k].shape
            frame, rest = np.linalg.qr(self.cores[k].reshape(rank * n, -1))
            self._advance(k, frame, rest, np.empty((len(self.sketch[k].rhs) * n, 0)))
        self._mirror()

    def solution(self) -> TensorTrain:
        return TensorTrain(tuple(_mirror(self.cores) if self.mirrored else self.cores))

    def sweep(self, tolerance: float, max_rank: int, local_solver: LocalSolver) -> float:
        """Update every core once, and return the largest relative change."""
        change, ranks = 0.0, sum(map(len, self.cores))
        high_rank = np.quantile([core.shape[2] for core in self.cores], 0.75)
        for k in range(len(self.cores)):
            left, right, old = self.galerkin[k], self.galerkin[k + 1], self.cores[k]
            rhs = (self._rhs(k, left) @ right.rhs.T).reshape(old.shape)
            self.cores[k] = new = local_solver(
                left.operator, self.matrix[k], right.operator, rhs, old, MARGIN * tolerance
            )
            if not np.isfinite(new).all():
                raise np.linalg.LinAlgError("The local solution overflowed.")
            change = max(change, float(np.linalg.norm(new - old) / (np.linalg.norm(new) or 1.0)))
            if k + 1 < len(self.cores):
                # Bonds of low rank cost little, so they leave their share of the error to others.
                share = min(max((new.shape[2] / high_rank) ** 2, LEAST_SHARE), 1)
                self._truncate_and_enrich(k, share * tolerance, max_rank)
        self.growing = sum(map(len, self.cores)) > (1 + GROWTH) * ranks
        self._mirror()
        return change

    def _truncate_and_enrich(self, k: int, tolerance: float, max_rank: int) -> None:
        shape = self.cores[k].shape
        u, s, vt = svd(self.cores[k].reshape(-1, shape[2]))
        rank = truncation_rank(s, tolerance * float(np.linalg.norm(s)), max_rank)
        u, rest = u[:, :rank], s[:rank, None] * vt[:rank]
        core = (u @ rest).reshape(shape)
        enrichment = self._residual(k, self.galerkin[k], core)
        frame, triangle = np.linalg.qr(np.hstack([u, enrichment]))
        self._advance(k, frame, triangle[:, :rank] @ rest, self._residual(k, self.sketch[k], core))

    def _rhs(self, k: int, left: _Interface) -> Floats:
        core = self.rhs[k]
        return (left.rhs @ core.reshape(len(core), -1)).reshape(-1, core.shape[2])

    def _residual(self, k: int, left: _Interface, core: Floats) -> Floats:
        """b − Ax between the test frame of `left` and the sketch on the right: (s n, s')."""
        right = self.sketch[k + 1]
        product = apply_local(left.operator, self.matrix[k], right.operator, core)
        return self._rhs(k, left) @ right.rhs.T - product.reshape(-1, len(right.rhs))

    def _advance(self, k: int, frame: Floats, rest: Floats, residual: Floats) -> None:
        """Make the orthonormal `frame` core k, pass `rest` on, and extend both interfaces."""
        self.cores[k] = frame.reshape(*self.cores[k].shape[:2], -1)
        self.cores[k + 1] = np.tensordot(rest, self.cores[k + 1], 1)
        width = max(ENRICHMENT, int(ENRICHMENT_SHARE * frame.shape[1]))
        padding = self.random.standard_normal((len(residual), max(width - residual.shape[1], 0)))
        sketch_frame = np.linalg.qr(np.hstack([residual, padding]))[0][:, :width]
        for interfaces, test in ((self.galerkin, frame), (self.sketch, sketch_frame)):
            operator = test.T @ apply_left(interfaces[k].operator, self.matrix[k], self.cores[k])
            interfaces[k + 1] = _Interface(
                operator.reshape(test.shape[1], -1, frame.shape[1]),
                test.T @ self._rhs(k, interfaces[k]),
            )

    def _mirror(self) -> None:
        self.matrix, self.mirrored_matrix = self.mirrored_matrix, self.matrix
        self.rhs, self.cores = _mirror(self.rhs), _mirror(self.cores)
        self.galerkin.reverse()
        self.sketch.reverse()
        self.mirrored = not self.mirrored


def _mirror(cores: list[Floats]) -> list[Floats]:
    return [np.ascontiguousarray(core.T) for core in cores[::-1]]
