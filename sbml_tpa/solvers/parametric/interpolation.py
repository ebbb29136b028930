"""A smooth vector function of the parameters, as a tensor train on Chebyshev nodes.

Lines along each axis give its number of nodes. The grid is then computed whole or by cross
approximation, rounded as far as the tolerance allows, and tested at points off the grid.
"""

import math
from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass, field, replace

import numpy as np
from scipy.fft import dct

from sbml_tpa.arrays import Floats, Integers
from sbml_tpa.axes.cube import sample_cube
from sbml_tpa.axes.parameters import ChebyshevBasis
from sbml_tpa.axes.ranges import Range
from sbml_tpa.deadline import check_deadline
from sbml_tpa.solvers.memory import require_memory
from sbml_tpa.solvers.parametric.refinement import towards_faces
from sbml_tpa.solvers.run import stage
from sbml_tpa.tt.cross import cross_vector
from sbml_tpa.tt.rounding import from_full, round_train
from sbml_tpa.tt.train import TensorTrain

FIRST_NODES, MAX_NODES = 5, 1025
# From this many nodes on, last terms this small that doubling does not halve are noise.
STALL_NODES, NOISE = 65, 0.01
# A grid is computed whole up to this many points, or this much work. Cross pays only above that.
WHOLE_POINTS, WHOLE_FLOPS = 15_000, 4e9
# So is one of three axes with this many nodes on one, and up to this many numbers: its ranks are
# high, so cross would visit most of it, and long lines are quick to solve.
LONG_AXIS, LONG_NUMBERS = 50, 1e8
# What a point costs besides the dense solve that its vector is taken to come from.
POINT_FLOPS = 1e4
# Lines along each axis, and test points for each axis: for a cheap and for a costly function.
LINES, FEW_LINES = 40, 4
TEST_POINTS, FEW_TEST_POINTS = 100, 4
# Vectors this long come from large solves, and get a quarter of the lines.
LONG_VECTOR = 100
# The share of the tolerance that the nodes may use up. Rounding takes the rest.
NODE_SHARE = 0.6
# The first compression is this much finer than the tolerance, as it controls only a mean error.
FIRST_CUT = 0.15

Function = Callable[[Floats], Floats]


@dataclass(frozen=True, eq=False)
class Interpolant:
    """`train` holds Chebyshev coefficients (m, *axes), with the longest axis first.

    `error` is the largest that was seen, at the point `worst` of the cube.
    """

    axes: tuple[ChebyshevBasis, ...]
    train: TensorTrain
    order: tuple[int, ...]
    error: float = math.inf
    worst: Floats = field(default_factory=lambda: np.zeros(0))

    def __call__(self, unit: Floats) -> Floats:
        """From points (points, parameters) of the cube, in the order of the ranges, to vectors."""
        vectors = np.ones((len(unit), 1))
        for core, column in zip(self.train.cores[:0:-1], self.order[::-1], strict=True):
            rows = np.polynomial.chebyshev.chebvander(unit[:, column], core.shape[1] - 1)
            pairs = (rows[:, :, None] * vectors[:, None]).reshape(len(unit), -1)
            vectors = pairs @ core.reshape(len(core), -1).T
        return vectors @ self.train.cores[0][0].T


def interpolate(
    function: Function,
    ranges: Mapping[str, Range],
    tolerance: float,
    norm: Function = lambda errors: np.abs(errors).max(axis=-1),
    costly: bool = False,
) -> Interpolant:
    """Interpolate `function`, from points (points, d) of the cube [-1, 1]^d to (points, m).

    The aim is `norm`(error) ≤ `tolerance` everywhere, where `norm` takes (..., m) to (...). The
    caller checks `.error`: the best attempt is returned. A `costly` function is tested sparingly.
    """
    size = len(ranges)
    function = _remembering(function) if costly else function
    tests = sample_cube(size, size * (FEW_TEST_POINTS if costly else TEST_POINTS), seed=11)
    tests[::2] = towards_faces(tests[::2])
    truth = function(tests)
    count = FEW_LINES if costly else LINES if truth.shape[1] < LONG_VECTOR else LINES // 4
    lines = np.vstack([sample_cube(size, 0), tests[-count:]])
    lines = np.random.default_rng(0).permutation(lines)[:count]
    share, cut = NODE_SHARE * tolerance / size**0.75, FIRST_CUT * tolerance
    cut /= math.sqrt(np.mean(truth**2) * truth.shape[1]) or 1.0

    def tested(candidate: Interpolant) -> Interpolant:
        errors = np.nan_to_num(norm(candidate(tests) - truth), nan=np.inf)
        return replace(candidate, error=float(errors.max()), worst=tests[errors.argmax()])

    attempts: list[Interpolant] = []
    counts = [0] * size
    for _ in range(4):
        stage("choosing parameter nodes")
        needed = [_count_nodes(function, lines, axis, share, norm) for axis in range(size)]
        counts = [max(new, old + 1) for (new, _), old in zip(needed, counts, strict=True)]
        if costly and size == 1:
            counts = [2 ** math.ceil(math.log2(counts[0] - 1)) + 1]  # nodes already computed
        order = tuple(int(axis) for axis in np.argsort(-np.array(counts), kind="stable"))
        axes = tuple(ChebyshevBasis(*list(ranges.items())[axis], counts[axis]) for axis in order)
        nodal = _sample_grid(function, axes, order, truth.shape[1], cut, costly)
        attempts.append(tested(_from_nodal(axes, nodal, order)))
        if attempts[-1].error <= tolerance:
            return _rounded(attempts[-1], nodal, cut, tolerance, tested)
        if not all(resolved for _, resolved in needed):
            break
        lines = np.vstack([lines, attempts[-1].worst])
        share, cut = share / 2, cut / 3
    return min(attempts, key=lambda attempt: attempt.error)


def _count_nodes(
    function: Function, through: Floats, axis: int, tolerance: float, norm: Function
) -> tuple[int, bool]:
    """The fewest nodes on `axis` that resolve the function along the lines `through` points.

    With them comes whether they do: no number of nodes resolves noise or a jump.
    """
    lines = through.copy()
    lines[:, axis] = 0
    lines = np.unique(lines, axis=0)

    def along(nodes: Floats) -> Floats:
        points = np.tile(lines, (len(nodes), 1, 1))
        points[..., axis] = nodes[:, None]
        return function(points.reshape(-1, lines.shape[1])).reshape(len(nodes), len(lines), -1)

    count, needed, earlier = FIRST_NODES, 2, np.inf
    values = along(_nodes(count))
    while True:
        check_deadline()
        terms = norm(dct(values, 1, axis=0) / (count - 1))
        # Interpolation doubles the first terms dropped, and the later ones rarely peak together.
        tails = 2 * np.sqrt(np.cumsum(terms[::-1] ** 2, axis=0))[::-1]
        lengths = np.count_nonzero(~(tails <= tolerance), axis=0)
        unresolved = lengths > count - max(2, count // 8)
        needed = max(needed, int(lengths[~unresolved].max(initial=0)))
        if not unresolved.any():
            return needed, True
        last = tails[3 * count // 4].max()
        stalled = count >= STALL_NODES and earlier / 2 < last < NOISE * tails[1].max()
        if stalled or count >= MAX_NODES or not np.isfinite(last):
            return max(needed, count // 4), False
        earlier = last
        count, lines, known = 2 * count - 1, lines[unresolved], values[:, unresolved]
        values = np.empty((count, *known.shape[1:]))
        values[::2], values[1::2] = known, along(_nodes(count)[1::2])


def _nodes(count: int) -> Floats:
    return ChebyshevBasis("", Range(-1, 1), count).unit_nodes


def _sample_grid(
    function: Function,
    axes: Sequence[ChebyshevBasis],
    order: Sequence[int],
    length: int,
    cut: float,
    costly: bool,
) -> TensorTrain:
    """The values (m, *nodes), within the relative Frobenius error `cut`."""
    shape, nodes = [axis.size for axis in axes], [axis.unit_nodes for axis in axes]
    stage(f"solving on {' × '.join(map(str, shape))} parameter nodes")

    def at_indices(indices: Integers) -> Floats:
        check_deadline()
        columns = [along[index] for along, index in zip(nodes, indices.T, strict=True)]
        return function(np.stack(columns, axis=1)[:, np.argsort(order)])

    points = math.prod(shape)
    small = points <= WHOLE_POINTS or points * (length**3 + POINT_FLOPS) <= WHOLE_FLOPS
    small |= len(shape) == 3 and max(shape) >= LONG_AXIS and points * length <= LONG_NUMBERS
    if (small and not costly) or len(shape) <= 2:
        require_memory(4 * 8 * points * length, "the grid of parameter nodes")
        values = at_indices(np.indices(shape).reshape(len(shape), -1).T)
        return from_full(values.T.reshape(-1, *shape), cut)
    corners = (sample_cube(len(shape), 0) > 0) * (np.array(shape) - 1)
    return cross_vector(at_indices, shape, cut, start=corners)


def _from_nodal(
    axes: tuple[ChebyshevBasis, ...], nodal: TensorTrain, order: tuple[int, ...]
) -> Interpolant:
    first, *rest = nodal.cores
    cores = [axis.to_coefficients @ core for axis, core in zip(axes, rest, strict=True)]
    return Interpolant(axes, TensorTrain([first, *cores]), order)


def _rounded(
    best: Interpolant,
    nodal: TensorTrain,
    cut: float,
    tolerance: float,
    tested: Callable[[Interpolant], Interpolant],
) -> Interpolant:
    """The coarsest of a few roundings that stays within the tolerance."""
    for factor in (1.5, 2.2, 3.3, 5, 8):
        trial = tested(_from_nodal(best.axes, round_train(nodal, factor * cut), best.order))
        if trial.error > tolerance:
            break
        best = trial
    return best


def _remembering(function: Function) -> Function:
    known: dict[tuple[float, ...], Floats] = {}

    def remembered(points: Floats) -> Floats:
        keys = list(map(tuple, points.round(14).tolist()))
        if new := [key for key in dict.fromkeys(keys) if key not in known]:
            known.update(zip(new, function(np.array(new)), strict=True))
        return np.array([known[key] for key in keys])

    return remembered
