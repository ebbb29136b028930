"""Solutions, trains and operators to and from ttpy."""

import itertools
from dataclasses import replace
from typing import Any

import numpy as np

from sbml_tpa.adapters.ttpy import export_tensor, import_tensor
from sbml_tpa.errors import TpaError
from sbml_tpa.results.estimate import ErrorEstimate
from sbml_tpa.results.joint import Joint
from sbml_tpa.results.layouts.train import TrainLayout
from sbml_tpa.results.report import report_of
from sbml_tpa.results.solution import Solution
from sbml_tpa.tt.distance import JOINT_AXES, marginal_distance
from sbml_tpa.tt.matrix import TrainMatrix
from sbml_tpa.tt.train import TensorTrain

# Two solutions are compared at so many corners of the box and as many points within it,
POINTS = 16
# and on about so many states.
STATES = 1_000_000


def to_ttpy(source: Solution | TensorTrain | TrainMatrix) -> Any:
    """A `tt.vector` of a solution's coefficients or of a train; a `tt.matrix` of an operator."""
    return export_tensor(source.train if isinstance(source, Solution) else source)


def from_ttpy(vector: Any, like: Solution | None = None) -> Any:
    """The Solution with the model and the axes of `like`, and `vector` as its coefficients.

    Its error is that of `like` plus its distance from `like`. Without `like`, the result is the
    train of a `tt.vector`, or the operator of a `tt.matrix`.
    """
    tensor = import_tensor(vector)
    return tensor if like is None else with_coefficients(like, tensor)


def with_coefficients(like: Solution, train: TensorTrain | TrainMatrix) -> Solution:
    if not isinstance(like, Solution):
        raise TpaError(f"like must be a Solution, not {type(like).__name__}.")
    if not isinstance(train, TensorTrain):
        raise TpaError("A solution is a tt.vector, not a tt.matrix. For an operator, omit like.")
    if train.shape != like.train.shape:
        names = ", ".join(axis.name for axis in like.axes)
        raise TpaError(
            f"The vector has the shape {train.shape}, but the solution's axes ({names}) have "
            f"{like.train.shape}. Keep the sizes and the order that to_ttpy() gave."
        )
    if not all(np.isfinite(core).all() for core in train.cores):
        raise TpaError("The vector has entries that are not finite, so it is no distribution.")
    joint, points = Joint(like.system, like.axes, train), _points(like)
    masses = np.array([joint.at(point).mass() for point in points])
    if not (masses.min() > 0 or masses.max() < 0):
        raise TpaError("The vector sums to zero within the box, so it is no distribution.")
    # Not `distance`, which also counts negative values: those are in the error of `like` already.
    moved = max(marginal_distance(_values(joint.at(k)), _values(like.joint.at(k))) for k in points)
    # Averages over the box take the sum over counts to be one everywhere.
    scale = float(np.median(masses))
    usual = np.array([like.joint.at(point).mass() for point in points])
    moved += float(np.abs(masses / scale - usual / np.median(usual)).max())
    note = f"The coefficients came from ttpy, and moved the distribution by {moved:.2g}."
    joint = replace(joint, train=train * (float(np.median(usual)) / scale))
    layout, old = TrainLayout(joint), like.report
    error = ErrorEstimate({"before": old.error, "moved": moved}, old.scope, old.kind)
    report = report_of(layout, error, old.method, old.seconds, (*old.notes, note))
    return replace(like, layout=layout, report=report)


def _points(solution: Solution) -> list[dict[str, float]]:
    ranges = solution.parameters
    inside = np.random.default_rng(0).uniform(-1, 1, (POINTS if ranges else 0, len(ranges)))
    corners = itertools.islice(itertools.product((-1, 1), repeat=len(ranges)), POINTS)
    return [
        {name: float(ranges[name].from_unit(u)) for name, u in zip(ranges, unit, strict=True)}
        for unit in (*corners, *inside)
    ]


def _values(joint: Joint) -> TensorTrain:
    """The distribution at whole counts, of which a long axis keeps every so many."""
    most = round(STATES ** (1 / max(1, min(len(joint.axes), JOINT_AXES))))
    rows = [
        b.rows(b.counts[:: max(1, len(b.counts) // max(most, b.size))])
        for b in joint.bases.values()
    ]
    return TensorTrain(
        np.stack([matrix @ fibre for fibre in core])
        for matrix, core in zip(rows, joint.train.cores, strict=True)
    )
