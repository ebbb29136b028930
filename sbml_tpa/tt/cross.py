"""A tensor train from a few entries of a function: rank-adaptive cross approximation.

After Oseledets and Tyrtyshnikov (Linear Algebra Appl. 432, 2010), with oversampling. A sweep
fits each core, by least squares, to the fibres through some points on its left and on its right,
and then chooses the next core's left points. More points are kept than the rank needs, so the
sweep back can raise it. Fresh entries measure the error, and the worst of them join the points.
"""

import math
from collections.abc import Callable, Iterator, Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np

from sbml_tpa.arrays import Floats, Integers
from sbml_tpa.tt.pivots import dominant_rows, draw_where_large
from sbml_tpa.tt.rounding import from_full, round_train, truncated_split
from sbml_tpa.tt.samples import Samples
from sbml_tpa.tt.train import TensorTrain

_MAX_SWEEPS = 40
# Sweeps in a row without a tenth less error or a higher rank, after which no more is hoped for.
_PATIENCE = 4
# Entries in each of the two samples that measure the error.
_TEST_POINTS = 400
# The worst tested entries, which the next sweep passes through.
_WORST_POINTS = 4
_FIRST_POINTS = 8
# Points kept beyond the rank: a few, plus a share that is larger while the rank still grows.
_SPARE_POINTS = 3
_SPARE_SHARE = 0.15
_GROWTH_SHARE = 0.6
# A point of an earlier sweep is preferred by this factor, since its fibres are already known.
_REUSE_PREFERENCE = 3.0
# Fitting adds error to that of truncation, so cores are cut finer than the tolerance.
_FIRST_CUT = 0.1
# A cut that proves too coarse is aimed anew at this share of the tolerance, in limited steps.
_AIM = 0.4
_LEAST_STEP = 0.25
_ROUND_OFF = 1e-15
# Shares of the tolerance: the measured error, and the rounding at the end.
_ERROR_SHARE = 0.7
_ROUNDING_SHARE = 0.3
# A grid is computed whole if that takes this few more points, and it fits in this many numbers.
_FEW_POINTS = 2000
_FULL_NUMBERS = 1 << 25


def cross(
    function: Callable[[Integers], Floats], shape: Sequence[int], tolerance: float, **options: Any
) -> TensorTrain:
    """`cross_vector` for a function from indices (points, d) to values (points,)."""
    first, second, *rest = cross_vector(function, shape, tolerance, **options).cores
    return TensorTrain([np.tensordot(first[0], second, 1), *rest])


def cross_vector(
    function: Callable[[Integers], Floats],
    shape: Sequence[int],
    tolerance: float,
    *,
    max_rank: int = 300,
    start: Integers | None = None,
    on_sweep: Callable[[float], None] | None = None,
) -> TensorTrain:
    """The train (m, *shape) of `function`, from indices (points, d) to vectors (points, m).

    No point is computed twice. `tolerance` is the relative Frobenius error. `start` holds indices
    (points, d) that must not be missed, such as the peaks of a density. If the tolerance is out of
    reach the best train is returned: `on_sweep` is told its estimated error after each sweep.
    """
    samples = Samples(function, shape)
    rng = np.random.default_rng(0)
    if not _is_nearly_known(samples):
        best = None
        for best in _improve(samples, tolerance, max_rank, _seeds(samples, start, rng), rng):
            if on_sweep is not None:
                on_sweep(best.error)
        if best is not None and not _is_nearly_known(samples):
            return round_train(best.train, _ROUNDING_SHARE * tolerance)
    array = samples.full()
    train = from_full(array, _ERROR_SHARE * tolerance, max_rank)
    if on_sweep is not None:
        on_sweep(float(np.linalg.norm(train.full() - array) / (np.linalg.norm(array) or 1)))
    return train


@dataclass(frozen=True)
class _Estimate:
    train: TensorTrain
    error: float


def _improve(
    samples: Samples, tolerance: float, max_rank: int, seeds: Integers, rng: np.random.Generator
) -> Iterator[_Estimate]:
    """Sweep to and fro until the error is small or stays put, yielding the best train so far."""
    n_axes = len(samples.shape)
    order = list(range(n_axes))[::-1]
    ahead = [_keep_axes(seeds, order[step + 1 :]) for step in range(n_axes - 1)]
    earlier = [seeds[:0]] * (n_axes - 1)
    cut = _FIRST_CUT * tolerance / math.sqrt(n_axes - 1)
    best, worst, storage, idle = None, seeds, 0, 0
    for _ in range(_MAX_SWEEPS):
        swept, behind, growing = _sweep(samples, order, ahead, earlier, worst, cut, max_rank)
        error, worst = _measure(samples, swept, order, seeds, rng)
        train = swept if order[0] == 0 else TensorTrain(core.T for core in swept.cores[::-1])
        improved = best is None or error < 0.9 * best.error
        idle = 0 if improved or train.storage > 1.1 * storage else idle + 1
        storage = max(storage, train.storage)
        if best is None or error < best.error:
            best = _Estimate(train, error)
        yield best
        if error <= _ERROR_SHARE * tolerance and not growing:
            return
        if idle >= _PATIENCE or _is_nearly_known(samples):
            return
        if not growing:
            # The ranks have what this cut gives them, so the error is in proportion to it.
            cut = max(cut * max(_AIM * tolerance / error, _LEAST_STEP), _ROUND_OFF)
        order, ahead, earlier = order[::-1], behind[::-1], ahead[::-1]


def _sweep(
    samples: Samples,
    order: Sequence[int],
    ahead: Sequence[Integers],
    earlier: Sequence[Integers],
    forced: Integers,
    cut: float,
    max_rank: int,
) -> tuple[TensorTrain, list[Integers], bool]:
    """Fit the cores in the given order of axes.

    Points are indices (points, d) that are zero on the axes which they leave open. For each bond,
    `ahead` has those on the side still to come, and `earlier` those once chosen on the side
    passed. Returns the train in that order, the new points on the side passed, and whether some
    rank used up nearly all of its points.
    """
    n_axes = len(order)
    origin = np.zeros((1, n_axes), dtype=np.int64)
    points, frame = origin, np.ones((1, 1))
    forced_frame = np.ones((len(forced), 1))
    cores, behind, growing = [], [], False
    for step, axis in enumerate(order):
        size = samples.shape[axis]
        rows = np.repeat(points, size, axis=0)
        rows[:, axis] = np.tile(np.arange(size), len(points))
        columns = ahead[step] if step < n_axes - 1 else origin
        fibres = samples.sums(rows, columns).reshape(len(points), -1)
        fitted = (np.linalg.pinv(frame) @ fibres).reshape(-1, len(columns))
        if step == n_axes - 1:
            cores.append(fitted.reshape(-1, size, 1))
            break
        basis, _ = truncated_split(fitted, cut, max_rank)
        rank = basis.shape[1]
        cores.append(basis.reshape(-1, size, rank))

        possible = min(len(fitted), math.prod(samples.shape[a] for a in order[step + 1 :]))
        saturated = len(columns) - _SPARE_POINTS < rank < min(possible, max_rank)
        growing |= saturated
        count = rank + _SPARE_POINTS + int(rank * (_GROWTH_SHARE if saturated else _SPARE_SHARE))
        values = np.tensordot(frame, cores[-1], 1).reshape(-1, rank)
        preference = np.where(_is_among(rows, earlier[step]), _REUSE_PREFERENCE, 1.0)
        chosen = dominant_rows(values * preference[:, None], count)
        forced_frame = np.einsum("pa,apb->pb", forced_frame, cores[-1][:, forced[:, axis]])
        points = np.vstack([rows[chosen], _keep_axes(forced, order[: step + 1], distinct=False)])
        points, distinct = np.unique(points, axis=0, return_index=True)
        frame = np.vstack([values[chosen], forced_frame])[distinct]
        behind.append(points)
    return TensorTrain(cores), behind, growing


def _measure(
    samples: Samples,
    swept: TensorTrain,
    order: Sequence[int],
    seeds: Integers,
    rng: np.random.Generator,
) -> tuple[float, Integers]:
    """The relative Frobenius error by Monte Carlo, and the points that add most to it.

    One sample is uniform. The other follows the train, since the first would miss a narrow peak.
    """
    drawn, log_chance = draw_where_large(swept, _TEST_POINTS, rng)
    uniform = rng.integers(swept.shape, size=(_TEST_POINTS, len(order)))
    tested = np.vstack([drawn, uniform, seeds[:, order]])
    indices = tested[:, np.argsort(order)]
    misses = np.abs(samples.entries(indices) - swept.entries(tested))
    norm = float(np.hypot.reduce(swept.cores[-1].ravel()))
    if norm == 0:
        return (math.inf if misses.any() else 0.0), indices[np.argsort(-misses)[:_WORST_POINTS]]
    shares = [
        np.exp(-log_chance) / _TEST_POINTS,
        np.full(_TEST_POINTS, math.prod(map(float, swept.shape)) / _TEST_POINTS),
        np.ones(len(seeds)),
    ]
    squares = np.concatenate(shares) * (misses / norm) ** 2
    error = max(part.sum() for part in np.split(squares, [_TEST_POINTS, 2 * _TEST_POINTS]))
    return math.sqrt(error), indices[np.argsort(-squares)[:_WORST_POINTS]]


def _seeds(samples: Samples, start: Integers | None, rng: np.random.Generator) -> Integers:
    """Indices for the first sweep: the given ones, and the largest of some random entries."""
    drawn = rng.integers(samples.shape, size=(_TEST_POINTS, len(samples.shape)))
    largest = np.argsort(-np.abs(samples.entries(drawn)))[: _FIRST_POINTS // 2]
    seeds = np.vstack([drawn[largest], drawn[: _FIRST_POINTS // 2]])
    if start is None:
        return seeds
    given = np.atleast_2d(start)
    return np.vstack([np.column_stack([np.full(len(given), seeds[0, 0]), given]), seeds])


def _is_nearly_known(samples: Samples) -> bool:
    """Whether the rest of the grid costs no more than another sweep or two would."""
    n_points = math.prod(samples.grid)
    small = n_points * samples.shape[0] <= _FULL_NUMBERS
    return len(samples.grid) == 1 or (small and n_points <= 1.5 * len(samples) + _FEW_POINTS)


def _keep_axes(points: Integers, axes: Sequence[int], distinct: bool = True) -> Integers:
    kept = np.zeros_like(points)
    kept[:, axes] = points[:, axes]
    return np.unique(kept, axis=0) if distinct else kept


def _is_among(points: Integers, others: Integers) -> Floats:
    as_bytes = f"V{points.itemsize * points.shape[1]}"
    return np.isin(points.view(as_bytes)[:, 0], np.ascontiguousarray(others).view(as_bytes)[:, 0])
