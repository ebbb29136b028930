"""A parameter box from AMEn solves at points of it, merged into common bases and frames.

Merging is an orthogonal projection in the damped norm of `basis`, so unlike a solve in that norm
it cannot be unstable, however far the points lie from one another.
"""

import math
from collections.abc import Sequence
from dataclasses import dataclass
from functools import partial

import numpy as np

from sbml_tpa.arrays import Floats
from sbml_tpa.axes.parameters import ChebyshevBasis
from sbml_tpa.axes.species import TableBasis
from sbml_tpa.deadline import check_deadline
from sbml_tpa.results.distance import distance, single_marginals
from sbml_tpa.results.joint import Joint
from sbml_tpa.solvers.amen.balance import most_damping
from sbml_tpa.solvers.amen.level import Setup
from sbml_tpa.solvers.amen.point import NodeSolve, solve_point
from sbml_tpa.solvers.amen.start import attractors_at
from sbml_tpa.solvers.memory import require_memory
from sbml_tpa.solvers.parametric.regression import WORST_FITTED, Regression
from sbml_tpa.solvers.parametric.terms import Terms
from sbml_tpa.solvers.prepare import Plan
from sbml_tpa.solvers.run import map_tasks, stage
from sbml_tpa.tt.rounding import centred_cores, orthogonalise_right, orthonormalised
from sbml_tpa.tt.shared_frames import leading_columns, share_frames
from sbml_tpa.tt.train import TensorTrain

# The most that the squared, damped moves of all species should add up to at any point.
MOST_MOVES = 1.0


class AmenNodes(Regression):
    """The solves are independent, and run on the executor."""

    def __init__(self, plan: Plan, setup: Setup) -> None:
        super().__init__(plan.problem)
        self._plan, self._solve_point = (
            plan,
            partial(solve_point, setup, self.budget.discretisation),
        )
        self._solves: list[NodeSolve] = []

    def solve_at(self, points: list[dict[str, float]]) -> list[tuple[Joint, float]]:
        attractors, known = attractors_at(self._plan, points), len(self._solves)
        self._solves += map_tasks(self._solve_point, attractors, f"solving beyond {known} nodes")
        return [(each.joint, each.error) for each in self._solves[known:]]

    def joint(self, terms: Terms, count: int, allowed: float) -> Joint:
        stage(f"merging {count} nodes")
        system, accuracy = self.problem.system, allowed
        for _ in range(4):
            bases, cores, coordinates, cut = _merge(self._solves[:count], accuracy)
            worst = 0.0
            # The first solves are those at the corners, which are the hardest to merge.
            for index, joint in enumerate(self.joints[: min(count, WORST_FITTED)]):
                train = TensorTrain([*cores[:-1], cores[-1] @ coordinates[:, [index]]])
                worst = max(worst, distance(Joint(system, bases, train), joint, allowed).size)
            if worst <= 2 * allowed:
                break
            accuracy *= np.clip(allowed / worst, 0.03, 0.5)
        coefficients = coordinates @ np.linalg.pinv(terms.values(self.unit[:count])).T
        sizes, spans = terms.table.max(axis=0) + 1, list(self.problem.ranges.items())
        order = np.argsort(-sizes, kind="stable").tolist()
        axes = (ChebyshevBasis(spans[k][0], spans[k][1], int(sizes[k])) for k in order)
        train = TensorTrain([*cores, *terms.cores(coefficients, order, cut / 2)])
        return Joint(system, (*bases, *axes), train)


@dataclass(frozen=True, eq=False)
class _Axis:
    """The counts from `low` on, with the mean marginal and the root of the mean envelope."""

    name: str
    low: int
    step: int
    mean: Floats
    root: Floats
    move: float

    def departures(self, basis: TableBasis) -> Floats:
        """How each function differs from its mass times the mean, over the root."""
        table = -np.outer(self.mean, basis.table.sum(axis=0))
        first = (basis.low - self.low) // self.step
        table[first : first + len(basis.table)] += basis.table
        return table / self.root[:, None]


def _merge(
    snapshots: Sequence[NodeSolve], accuracy: float
) -> tuple[tuple[TableBasis, ...], list[Floats], Floats, float]:
    """Common bases and cores, the last core's column for each solve, and the cut at each bond.

    Each small marginal changes by about `accuracy`, in L1.
    """
    system = snapshots[0].joint.system
    axes = _common_axes(snapshots)
    moves = sum(axis.move for axis in axes)
    damping = min(most_damping(system), math.sqrt(MOST_MOVES / (moves or 1e-9)))
    cut = accuracy * damping**2

    trains, frames = [], []
    gathered: list[list[Floats]] = [[] for _ in axes]
    for snapshot in snapshots:
        check_deadline()
        own, train = _in_the_norm(snapshot.joint, axes, damping)
        trains.append(train)
        frames.append(own)
        for columns, frame, factor in zip(gathered, own, _axis_factors(train), strict=True):
            columns.append(frame @ factor[1:])
            if sum(each.shape[1] for each in columns) > 400:
                span, rest = leading_columns(np.hstack(columns), cut)
                columns[:] = [span @ np.transpose(np.linalg.qr(rest.T, mode="r"))]
    spans = [leading_columns(np.hstack(c), cut * math.sqrt(len(trains)))[0] for c in gathered]

    def afford(numbers: int) -> None:
        check_deadline()
        require_memory(8 * numbers, "the solves at all parameter nodes")

    for index, own in enumerate(frames):
        trains[index] = TensorTrain(
            np.concatenate([core[:, :1], (span.T @ frame) @ core[:, 1:]], axis=1)
            for core, span, frame in zip(trains[index].cores, spans, own, strict=True)
        )
    bases = tuple(
        TableBasis(a.name, a.low, np.c_[a.mean, a.root[:, None] * span / damping], a.step)
        for a, span in zip(axes, spans, strict=True)
    )
    return bases, *share_frames(trains, cut, afford), cut


def _common_axes(snapshots: Sequence[NodeSolve]) -> list[_Axis]:
    axes, singles = [], [single_marginals(each.joint) for each in snapshots]
    for name, first in snapshots[0].joint.bases.items():
        bases = [each.joint.bases[name] for each in snapshots]
        low, high = min(b.low for b in bases), max(b.high for b in bases)
        marginals, envelopes = np.zeros((2, len(bases), (high - low) // first.step + 1))
        for row, (basis, snapshot) in enumerate(zip(bases, snapshots, strict=True)):
            places = (basis.counts - low) // first.step
            marginals[row, places] = singles[row][name]
            envelopes[row, places] = snapshot.envelopes[name]
        mean, root = marginals.mean(axis=0), np.sqrt(envelopes.mean(axis=0))
        root[root == 0] = root[root > 0].min()  # counts between the domains of two points
        move = float((((marginals - mean) / root) ** 2).sum(axis=1).max())
        axes.append(_Axis(name, low, first.step, mean, root, move))
    return axes


def _in_the_norm(
    joint: Joint, axes: Sequence[_Axis], damping: float
) -> tuple[list[Floats], TensorTrain]:
    """For each axis an orthonormal frame of counts, and the train of mass one in (mass, frame)."""
    frames, matrices = [], {}
    for place, (axis, basis) in enumerate(zip(axes, joint.axes, strict=True)):
        assert isinstance(basis, TableBasis)
        departures = damping * axis.departures(basis)
        frames.append(orthonormalised(departures))
        matrices[place] = np.vstack([basis.table.sum(axis=0), frames[-1].T @ departures])
    train = joint.train.mode_products(matrices)
    mass = train.entries(np.zeros((1, len(axes)), dtype=int)).item()
    return frames, orthogonalise_right(train / mass)


def _axis_factors(train: TensorTrain) -> list[Floats]:
    """For each axis of a right-orthogonal train, a root of the Gram matrix of its slices."""
    slices = (core.swapaxes(1, 2).reshape(-1, core.shape[1]) for core in centred_cores(train))
    return [np.transpose(np.linalg.qr(each, mode="r")) for each in slices]
