"""p and its derivatives at one parameter point, at rest or at several times."""

from collections.abc import Mapping, Sequence
from contextlib import suppress
from dataclasses import dataclass
from typing import Any

import numpy as np

from sbml_tpa.arrays import Floats
from sbml_tpa.errors import TpaError
from sbml_tpa.inference.columns import TIME
from sbml_tpa.inference.prediction.course_chain import SeveralRests
from sbml_tpa.inference.prediction.followed import Followed
from sbml_tpa.inference.prediction.ladder import MAX_FLOPS, Ladder
from sbml_tpa.inference.prediction.predictor import Predictor, StateCounts
from sbml_tpa.inference.prediction.tabulated import FromSolution
from sbml_tpa.inference.subject import Subject
from sbml_tpa.results.box import as_numbers
from sbml_tpa.results.solution import Solution

# Solves are as accurate as the likelihood of so many cells would need, and leave out this much.
_CELLS, _TAIL = 1e7, 1e-10
# Where that costs too much, these will do.
_FOLLOWED_CELLS, _TOLERABLE_TAIL = 1e3, 1e-6


@dataclass(frozen=True, eq=False)
class PointTable:
    """p and each k ∂p/∂k, (times, 1 + names, states). `accuracy` is as for a `Predictor`."""

    states: StateCounts
    table: Floats
    accuracy: float


def fitting_ladder(
    subject: Subject, point: Mapping[str, float], times: Sequence[float]
) -> Ladder | None:
    """For all species, if a lattice that holds them at this point is affordable."""
    if (lattices := subject.lattices(times, _CELLS)) is None:
        return None
    ladder = Ladder(lattices, {}, np.ones(1), _TAIL)
    ladder.least = np.maximum(ladder.least, lattices.rungs(lattices.expected(point)))
    ladder.rungs = ladder.least.copy()
    with suppress(SeveralRests):
        if ladder.flops <= MAX_FLOPS:
            snapshots(ladder, point, (), times)
            return ladder if ladder.cut[0] < _TOLERABLE_TAIL else None
    return None


def marginal_predictor(subject: Subject, species: Sequence[str]) -> Predictor:
    """For these species, where no lattice is affordable."""
    if subject.start is not None and subject.is_solvable and subject.is_direct:
        return Followed(subject.system, subject.start, subject.first, species, _FOLLOWED_CELLS, {})
    assert subject.solution is not None
    return FromSolution(subject.solution, species)


def point_and_times(
    solution: Solution, at: Any, times: Any
) -> tuple[dict[str, float], list[float]]:
    """The parameters' values, and the times in order: a time course's own if none are given."""
    point = solution.box.point(at)
    own = [point.pop(TIME)] if TIME in point else []
    if times is None:
        return point, own
    if TIME in solution.box.by_id(at):
        raise TpaError("Give times, or a time in at=, but not both.")
    listed = list(times) if np.iterable(times) and not isinstance(times, str) else [times]
    found = as_numbers(listed, "Each of times")
    if found.ndim != 1 or not len(found) or not np.isfinite(found).all():
        raise TpaError(f"times must list finite numbers, such as [1, 2, 5], not {times!r:.60}.")
    return point, sorted(found.tolist())


def snapshots(
    predictor: Predictor, point: Mapping[str, float], names: Sequence[str], times: Sequence[float]
) -> PointTable:
    values = {name: np.array([value]) for name, value in point.items()}
    distinct, which = np.unique(times or [0.0], return_inverse=True)
    ((_, states, table),) = predictor.predict(
        values, names, distinct.tolist(), np.zeros(1, dtype=int)
    )
    if not table[0, :, 0].any():
        raise TpaError("The distribution spreads over too many states to be solved at this point.")
    return PointTable(states, table[0, which], predictor.accuracy)
