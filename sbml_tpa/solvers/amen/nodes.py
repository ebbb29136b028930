"""A parameter box from separate solves at points of it, fitted by a polynomial in the parameters.

Each point has weights of its own, so this works wherever the points do, however far the
distribution moves over the box. The solves are independent, and run on the executor.
"""

import math
from collections.abc import Iterator
from dataclasses import dataclass, field
from functools import partial

import numpy as np

from sbml_tpa.arrays import Floats
from sbml_tpa.axes.parameters import ChebyshevBasis
from sbml_tpa.deadline import check_deadline
from sbml_tpa.dynamics.ode import shared_ode
from sbml_tpa.errors import ConvergenceError
from sbml_tpa.results.distance import distance
from sbml_tpa.results.estimate import NO_GUARANTEE
from sbml_tpa.results.joint import Joint
from sbml_tpa.solvers.amen.check import OWN_SHARE, SAFETY
from sbml_tpa.solvers.amen.level import Setup
from sbml_tpa.solvers.amen.merge import merge
from sbml_tpa.solvers.amen.point import NodeSolve, solve_point
from sbml_tpa.solvers.amen.sketches import sketches
from sbml_tpa.solvers.amen.start import attractors_at
from sbml_tpa.solvers.parametric.terms import Terms
from sbml_tpa.solvers.run import map_tasks, seconds_left, stage
from sbml_tpa.tt.train import TensorTrain

# The shares of tol for each solve, and for merging them.
POINT_SHARE, MERGE_SHARE = 0.4, 0.15
# A term above this share of tol calls for the next ones. Each failed check divides it by that.
TERM_SHARE, TIGHTENING = 0.3, 2.5
MAX_CHECKS, MAX_MERGES, MAX_TERMS, MAX_DEGREE = 5, 4, 3000, 200
# A check solves at so many points where the next terms would show most, and at random ones.
TELLING_POINTS, BLIND_POINTS = 2, 2
# It also looks at so many earlier solves: those that the polynomial fits worst.
WORST_FITTED = 4
# A fit that has had no such check claims at least this many tol.
ROUGH_ERROR = 2.0


def over_nodes(setup: Setup) -> Iterator[tuple[Joint, float, int]]:
    """Better and better solutions, each with its error and the number of solves so far."""
    problem = setup.problem
    nodes, terms = _Nodes(setup), Terms.linear(len(problem.ranges))
    least, offered = TERM_SHARE * problem.tol, 0
    nodes.solve(terms.more_points(nodes.unit))
    for _ in range(MAX_CHECKS):
        sizes, misfits = nodes.fit(terms)
        while (grown := terms.grown(sizes, least)) != terms:
            known = len(nodes.unit)
            if len(grown.degrees) > MAX_TERMS or grown.table.max() > MAX_DEGREE:
                raise _too_rough(setup, grown)
            nodes.solve(grown.more_points(nodes.unit))
            # Should the time run out, there is then a result to show for it.
            if math.isfinite(seconds_left()) and len(nodes.unit) > known >= 2 * offered:
                offered, rough = known, nodes.joint(terms, known, np.sqrt(problem.tol) / 10)
                error = nodes.error(rough, [*range(known, len(nodes.unit))])
                yield rough, max(error, ROUGH_ERROR * problem.tol), len(nodes.unit)
            terms = grown
            sizes, misfits = nodes.fit(terms)
        known, size = nodes.unit.shape
        blind = np.random.default_rng(known).uniform(-1, 1, (BLIND_POINTS, size))
        telling = terms.widened().more_points(nodes.unit, TELLING_POINTS * size)
        worst = np.argsort(misfits)[-WORST_FITTED:]
        joint = nodes.joint(terms, known, MERGE_SHARE * problem.tol)
        nodes.solve(np.vstack([telling, blind]))
        yield joint, nodes.error(joint, [*worst, *range(known, len(nodes.unit))]), len(nodes.unit)
        least /= TIGHTENING
    raise _too_rough(setup, terms)


@dataclass
class _Nodes:
    """The solves so far, at the points `unit` of the cube [-1, 1]^parameters."""

    setup: Setup
    unit: Floats = field(init=False)
    snapshots: list[NodeSolve] = field(default_factory=list)

    def __post_init__(self) -> None:
        self.unit = np.empty((0, len(self.setup.problem.ranges)))

    def solve(self, unit: Floats) -> None:
        problem = self.setup.problem
        attractors = attractors_at(shared_ode(problem.system), problem.points_at(unit))
        task = partial(solve_point, self.setup, POINT_SHARE * problem.tol)
        self.snapshots += map_tasks(task, attractors, f"solving beyond {len(self.unit)} nodes")
        self.unit = np.vstack([self.unit, unit])

    def fit(self, terms: Terms) -> tuple[Floats, Floats]:
        """The size of each term and the misfit at each point, in L1 of the worst marginal."""
        design = terms.values(self.unit)
        inverse = np.linalg.pinv(design)
        sizes, misfits = np.zeros(len(inverse)), np.zeros(len(design))
        for values in sketches([each.joint for each in self.snapshots]):
            coefficients = inverse @ values
            sizes = np.maximum(sizes, np.abs(coefficients).sum(axis=1))
            misfits = np.maximum(misfits, np.abs(values - design @ coefficients).sum(axis=1))
        return sizes, misfits

    def joint(self, terms: Terms, count: int, allowed: float) -> Joint:
        """The fit through the first `count` solves, which merging changes by about `allowed`."""
        stage(f"merging {count} nodes")
        problem, snapshots, accuracy = self.setup.problem, self.snapshots[:count], allowed
        for _ in range(MAX_MERGES):
            merged = merge(snapshots, accuracy)
            # The first solves are those at the corners, which are the hardest to merge.
            worst = max(
                distance(merged.snapshot(index, each.joint), each.joint, allowed).size
                for index, each in enumerate(snapshots[:WORST_FITTED])
            )
            if worst <= 2 * allowed:
                break
            accuracy *= np.clip(allowed / worst, 0.03, 0.5)
        coefficients = merged.coordinates @ np.linalg.pinv(terms.values(self.unit[:count])).T
        sizes, spans = terms.table.max(axis=0) + 1, list(problem.ranges.items())
        order = np.argsort(-sizes, kind="stable").tolist()
        return Joint(
            problem.system,
            (
                *merged.bases,
                *(ChebyshevBasis(spans[k][0], spans[k][1], int(sizes[k])) for k in order),
            ),
            TensorTrain([*merged.cores, *terms.cores(coefficients, order, merged.cut / 2)]),
        )

    def error(self, joint: Joint, indices: list[int]) -> float:
        """What these solves say of the worst point of the box."""
        problem, errors = self.setup.problem, []
        for index, point in zip(indices, problem.points_at(self.unit[indices]), strict=True):
            check_deadline()
            errors.append(distance(joint.at(point), self.snapshots[index].joint, problem.tol).size)
        own = max(each.error for each in self.snapshots)
        return min(SAFETY * max(errors) + OWN_SHARE * own, NO_GUARANTEE)


def _too_rough(setup: Setup, terms: Terms) -> ConvergenceError:
    name = list(setup.problem.ranges)[terms.table.max(axis=0).argmax()]
    return ConvergenceError(
        f"The distribution changes too quickly with {name} to be interpolated. Narrow or split "
        "its range, vary fewer parameters, or loosen tol."
    )
