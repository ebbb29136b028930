"""The error of a finite-difference solution, from independent solves at single parameter points.

They share neither its grid nor its faces: their differences are of sixth order, and their domain
is wider, with faces that reflect. Up to two species they are sparse direct solves.
"""

import math
from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from functools import partial, reduce
from typing import Any

import numpy as np
from scipy import sparse
from scipy.sparse.linalg import splu

from sbml_tpa.arrays import Floats
from sbml_tpa.network.reduction import System
from sbml_tpa.operators.differences import Grid, fokker_planck_terms
from sbml_tpa.operators.domain import find_attractors, hard_limits
from sbml_tpa.solvers.inverse_iteration.field import Field
from sbml_tpa.solvers.inverse_iteration.power import LOOSEST, StepOptions, inverse_power
from sbml_tpa.solvers.memory import require_memory
from sbml_tpa.solvers.parametric.refinement import towards_faces
from sbml_tpa.solvers.problem import Problem
from sbml_tpa.solvers.run import map_tasks, stage
from sbml_tpa.tt.distance import marginal_distance, marginals
from sbml_tpa.tt.rounding import from_full

DIRECT_SPECIES = 2
REACH = 3
# Random parameter points beside the corners, by the number of species, since they cost more.
RANDOM_POINTS = {1: 48, 2: 8}
MANY_SPECIES_POINTS = 6
# The check's own error is aimed at this share of the error that it looks for.
OWN_SHARE = 0.1
# Where nodes are cheap they lie closer, since a small narrow peak hardly shows in a width.
SPACING = {1: 0.5, 2: 1.2}
# AMEn needs this many nodes to a width to converge at a small shift, whatever the error sought.
AMEN_DENSITY = 4.2
# A shift this small, relative to the fastest rate, only keeps the matrix from being singular.
_TINY_SHIFT = 1e-14
# Bytes of a sparse LU for each unknown and each doubling of their number, measured at this reach.
_LU_BYTES = 800


@dataclass(frozen=True)
class Check:
    """The worst over the points: the L1 error, and for each face (species, 2) the probability
    `beyond` it, and that `at_wall` where counts can go no further."""

    error: float
    beyond: Floats
    at_wall: Floats


def check_field(problem: Problem, field: Field, options: StepOptions, sought: float) -> Check:
    """Compare `field` with solves that are accurate enough to see an error of `sought`."""
    points, sought = _check_points(problem), min(sought, LOOSEST)
    slices = [field.at(point) for point in points]
    limits = dict(zip(problem.system.species, hard_limits(problem.system), strict=True))
    tasks = [
        (point, _check_grids(part, limits, OWN_SHARE * sought))
        for point, part in zip(points, slices, strict=True)
    ]
    if len(field.grids) <= DIRECT_SPECIES:
        size = max(math.prod(grid.size for grid in grids) for _, grids in tasks)
        require_memory(_LU_BYTES * size * math.log2(size), "the check of the error")
        references = map_tasks(partial(_solve_sparse, problem.system), tasks, "checking")
    else:
        stage("checking")
        references = [_solve_train(problem, *task, options, sought) for task in tasks]
    errors, beyond, at_wall = [], [], []
    for part, reference in zip(slices, references, strict=True):
        errors.append(marginal_distance(part.prolonged(reference.grids).train, reference.train))
        faces = [
            _faces(grid, wide, marginal, limits[grid.name])
            for grid, wide, marginal in zip(
                field.grids, reference.grids, marginals(reference.train), strict=True
            )
        ]
        beyond.append([outside for outside, _ in faces])
        at_wall.append([wall for _, wall in faces])
    error = max(errors) + OWN_SHARE * min(sought, max(errors))
    return Check(min(error, 2.0), np.max(beyond, axis=0), np.max(at_wall, axis=0))


def _check_points(problem: Problem) -> list[dict[str, float]]:
    """Corners of the box, which are nodes, and random points, which are not."""
    count = RANDOM_POINTS.get(len(problem.system.species))
    unit = problem.sample_unit(count or MANY_SPECIES_POINTS // 2, seed=1)
    if count is None:
        unit = np.vstack([unit[:1], unit[1:][1 - MANY_SPECIES_POINTS :]])
    return problem.points_at(towards_faces(unit))


def _check_grids(field: Field, limits: Mapping[str, int], error: float) -> tuple[Grid, ...]:
    grids = []
    for grid, width in zip(field.grids, field.widths(), strict=True):
        margin = math.ceil(0.15 * (grid.high - grid.low))
        low, high = max(0, grid.low - margin), int(min(limits[grid.name], grid.high + margin))
        spacing = SPACING.get(len(field.grids), 1.5) * width * error ** (1 / (2 * REACH))
        if len(field.grids) > DIRECT_SPECIES:
            spacing = min(spacing, width / AMEN_DENSITY)
        size = max(24, math.ceil((high - low) / spacing))
        grids.append(Grid(grid.name, low, high, size, REACH, reflecting=True))
    return tuple(grids)


def _solve_sparse(system: System, task: tuple[Mapping[str, float], Sequence[Grid]]) -> Field:
    point, grids = task
    shape = [grid.size for grid in grids]
    matrix: Any = sum(
        reduce(sparse.kron, [term.get(k, sparse.eye_array(n)) for k, n in enumerate(shape)])
        for term in fokker_planck_terms(system, grids, point)
    )
    shift = _TINY_SHIFT * abs(matrix).max()
    factors = splu(sparse.csc_array(shift * sparse.eye_array(math.prod(shape)) - matrix))
    density = np.ones(math.prod(shape))
    for _ in range(3):
        density = factors.solve(density)
        density /= density.sum()
    return Field(tuple(grids), (), from_full(density.reshape(shape), 1e-9))


def _solve_train(
    problem: Problem,
    point: Mapping[str, float],
    grids: Sequence[Grid],
    options: StepOptions,
    sought: float,
) -> Field:
    # It starts in one basin, where the solution started in all, so switching that was too slow
    # for the iteration shows as a difference.
    attractors = find_attractors(problem.system, [point])
    axes = [problem.system.species.index(grid.name) for grid in grids]
    field = Field.of_gaussians(grids, (), attractors.centres[:1, axes], attractors.spread[:1, axes])
    terms = fokker_planck_terms(problem.system, grids, point)
    # The first round finds the marginals, by which the second is weighted.
    fine = OWN_SHARE * sought * math.sqrt(len(grids))
    first = inverse_power(terms, field, options, math.sqrt(fine))
    return inverse_power(terms, first.field, options, fine, near=True).field


def _faces(grid: Grid, wide: Grid, marginal: Floats, limit: int) -> tuple[list[float], list[float]]:
    """At both ends of an axis: the probability beyond `grid`, and that of a count at a wall."""
    masses = np.abs(marginal / marginal.sum())
    outside = [masses[wide.nodes < grid.low].sum(), masses[wide.nodes > grid.high].sum()]
    walls = []
    for is_wall, (last, next_in) in (
        (wide.low == 0, masses[:2]),
        (wide.high == limit, masses[:-3:-1]),
    ):
        # The wall lies half a spacing beyond the last node, and a tail falls geometrically.
        walls.append(is_wall * last * math.sqrt(last / max(next_in, last, 1e-300)) / wide.spacing)
    return outside, walls
