"""What one cell tells about the parameters: F = Σ_x (∂p/∂ln k)(∂p/∂ln k)ᵀ / p."""

from __future__ import annotations

import math
from collections.abc import Iterable, Mapping, Sequence
from functools import cached_property
from typing import Any

import numpy as np

from sbml_tpa.arrays import Floats
from sbml_tpa.deferred import pd
from sbml_tpa.errors import TpaError
from sbml_tpa.inference.columns import TIME
from sbml_tpa.inference.data import require_solution
from sbml_tpa.inference.exact import affordable_lattice
from sbml_tpa.inference.information import counted_rows, scaled_slopes
from sbml_tpa.inference.observation import label_columns
from sbml_tpa.inference.prediction.predictor import StateCounts
from sbml_tpa.inference.snapshots import (
    PointTable,
    fitting_ladder,
    marginal_predictor,
    point_and_times,
    snapshots,
)
from sbml_tpa.inference.subject import subject_of_solution, subject_over_time
from sbml_tpa.network.reduction import System
from sbml_tpa.results.box import as_number
from sbml_tpa.results.joint import Joint
from sbml_tpa.results.layouts.train import TrainLayout
from sbml_tpa.results.likelihood import point_probabilities
from sbml_tpa.results.sampling import sample_counts
from sbml_tpa.results.solution import Solution
from sbml_tpa.results.species import quantities, species_of
from sbml_tpa.results.tally import applied
from sbml_tpa.solvers.point.tangent import SOLVED_ACCURACY, Tangent, linearise, solved_tangent
from sbml_tpa.tt.train import TensorTrain

# A singular value under this share of the first is a flat direction.
CUTOFF = 1e-6
# A parameter with a larger part than this in a flat direction is not determined.
_PART = 1e-3
# A table of up to this many outcomes is summed whole. A larger one is sampled, to about 1%.
_MOST_OUTCOMES, _SAMPLES = 4_000_000, 40_000
# Where a train's probability is below this many times its most negative one, it is noise.
_NOISE = 3.0


def fisher_information(
    solution: Solution, *, species: Any = None, at: Any = None, times: Any = None
) -> pd.DataFrame:
    """The Fisher information of one cell in the logarithms of the varied parameters.

    `species` are those counted together in that cell; all, by default. `at` is the point,
    completed from the model's values. The derivatives come from sensitivity solves.

    With `times` it is that of one cell at each. A solution at rest then starts from the model's
    initial counts.
    """
    information = _information_at(solution, at, times)
    factor = information.factor(_counted(information.system, species))
    return pd.DataFrame(factor.T @ factor, index=information.names, columns=information.names)


def cells_needed(
    solution: Solution, precision: float, *, species: Any = None, at: Any = None, times: Any = None
) -> pd.Series:
    """How many cells give each parameter the relative standard error `precision`, such as 0.1.

    It is (F⁻¹)_ii / precision², rounded up, with all the varied parameters estimated together.
    It is infinite for a parameter that no number of cells determines. With `times`, it is the
    number at each of them.
    """
    precision = _checked_precision(precision)
    information = _information_at(solution, at, times)
    cells = information.cells(_counted(information.system, species), precision)
    return pd.Series(cells, index=information.names, name="cells")


def best_species(
    solution: Solution, precision: float = 0.1, *, at: Any = None, times: Any = None
) -> pd.DataFrame:
    """`cells_needed` if only one species is counted: a row for each species, the best first.

    The best determines the most combinations of parameters, and of those that tie, needs the
    fewest cells for its worst one.
    """
    precision = _checked_precision(precision)
    information = _information_at(solution, at, times)

    def merit(name: str) -> tuple[int, float]:
        factor = information.factor([name])
        rank = len(split_directions(factor, information.accuracy)[0])
        return -rank, -np.linalg.svd(factor, compute_uv=False)[rank - 1] if rank else 0.0

    ranked = sorted(species_of(information.system), key=merit)
    rows = [information.cells([name], precision) for name in ranked]
    return pd.DataFrame(rows, index=pd.Index(ranked, name="species"), columns=information.names)


def split_directions(jacobian: Floats, accuracy: float) -> tuple[Floats, Floats]:
    """Orthonormal rows that span what a Jacobian in log parameters determines, and the rest."""
    size = jacobian.shape[1]
    _, sizes, directions = np.linalg.svd(np.vstack([jacobian, np.zeros((size, size))]), False)
    rank = np.count_nonzero(sizes > max(CUTOFF * sizes[0], accuracy * max(sizes[0], 1)))
    return directions[:rank], directions[rank:]


def undetermined(flat: Floats, accuracy: float = 0.0) -> Any:
    """Which parameters take part in the flat directions (directions, parameters)."""
    return np.linalg.norm(flat, axis=0) > max(_PART, min(10 * accuracy, 0.1))


class Information:
    """The derivatives of p at one point, from which any set of species gets its information."""

    def __init__(
        self,
        solution: Solution,
        point: Mapping[str, float],
        names: Sequence[str],
        times: Sequence[float] = (),
    ) -> None:
        self.solution, self.point, self.names, self.times = (
            solution,
            dict(point),
            list(names),
            times,
        )
        self._subject = (
            subject_over_time(solution, times) if times else subject_of_solution(solution, {})
        )
        self.system, self.accuracy = self._subject.system, 0.0
        self._factors: dict[tuple[str, ...], Floats] = {}

    def factor(self, species: Sequence[str]) -> Floats:
        """R with F = RᵀR, which keeps the digits of the weak directions that F would lose.

        Linear relations among its columns hold to the `accuracy` that it leaves.
        """
        if (key := tuple(species)) not in self._factors:
            found = self._lattice or self._snapshots(species)
            if found is None:
                rows, accuracy = self._train_rows(species).T, self._tangent.accuracy
            else:
                rows = np.vstack(
                    [counted_rows(found.states, table, species) for table in found.table]
                )
                accuracy = found.accuracy
            self._factors[key] = np.asarray(np.linalg.qr(rows, mode="r"))
            self.accuracy = max(self.accuracy, accuracy)
        return self._factors[key]

    def cells(self, species: Sequence[str], precision: float) -> Floats:
        factor = self.factor(species)
        determined, flat = split_directions(factor, self.accuracy)
        sizes = np.linalg.norm(factor @ determined.T, axis=0)
        variances = ((determined / sizes[:, None]) ** 2).sum(axis=0)
        needed = np.ceil(variances / precision**2 * (1 - 1e-7))
        return np.where(undetermined(flat, self.accuracy), math.inf, needed)

    @cached_property
    def _lattice(self) -> PointTable | None:
        """A train's own domain holds every point. Other solutions may range much further."""
        if self.times or not isinstance(self.solution.layout, TrainLayout):
            ladder = fitting_ladder(self._subject, self.point, self.times)
            return None if ladder is None else snapshots(ladder, self.point, self.names, self.times)
        if (exact := affordable_lattice(self.solution, fewest=3)) is None:
            return None
        table = np.vstack(exact.lattice.tangent(self.point, self.names))
        return PointTable(StateCounts(exact.lattice.counts), table[None], SOLVED_ACCURACY)

    def _snapshots(self, species: Sequence[str]) -> PointTable | None:
        """For what neither sensitivity solves at rest nor a train can answer."""
        is_train = isinstance(self.solution.layout, TrainLayout)
        if not self.times and (is_train or self._solved_tangent):
            return None
        return snapshots(
            marginal_predictor(self._subject, species), self.point, self.names, self.times
        )

    @cached_property
    def _solved_tangent(self) -> Tangent | None:
        return solved_tangent(self.solution, self.point, self.names)

    @cached_property
    def _tangent(self) -> Tangent:
        return self._solved_tangent or linearise(self.solution, self.point, self.names)

    def _train_rows(self, species: Sequence[str]) -> Floats:
        base, slopes = self._tangent.base, [self._tangent.slopes[name] for name in self.names]
        counted = quantities(base.system, species)
        own = {axis for each in counted if len(each.weights) == 1 for axis in each.weights}
        size = math.prod(len(base.bases[axis].counts) for axis in own)
        if own and size <= _MOST_OUTCOMES and all(own >= set(each.weights) for each in counted):
            table = np.array([_table(joint.marginal(own)) for joint in (base, *slopes)])
            return scaled_slopes(table, max(-_NOISE * table[0].min(), 1e-12 * table[0].max()))
        # F = E[score scoreᵀ]. The sum of p and a slope is again a train of total one.
        axes = sample_counts(base, _SAMPLES, np.random.default_rng(0))
        start = np.zeros(_SAMPLES, dtype=int)
        drawn = np.array(
            [sum((w * axes[a] for a, w in s.weights.items()), start + s.total) for s in counted]
        )
        _, firsts, times = np.unique(label_columns(drawn), return_index=True, return_counts=True)
        outcomes = dict(zip(species, drawn[:, firsts], strict=True))
        p, *moved = (
            point_probabilities(Joint(base.system, base.axes, train), outcomes)({})
            for train in (base.train, *(base.train + slope.train for slope in slopes))
        )
        # The exact weight is better, as long as an outcome was sure to be drawn.
        weights = p / -np.expm1(-_SAMPLES * p) if p.sum() > 0.5 else times / _SAMPLES
        return (np.array(moved) / p - 1) * np.sqrt(weights)


def _table(joint: Joint) -> Floats:
    pairs = zip(joint.bases.values(), joint.train.cores, strict=True)
    return TensorTrain(applied(b.design, c).transpose(1, 0, 2) for b, c in pairs).full().ravel()


def _information_at(solution: Solution, at: Any, times: Any) -> Information:
    require_solution(solution)
    solution, at = solution.chosen(at)
    if not solution.parameters.keys() - {TIME}:
        raise TpaError("No parameter is varied. Solve with those to estimate in vary=.")
    point, times = point_and_times(solution, at, times)
    if zeros := [name for name, value in point.items() if value == 0]:
        raise TpaError(
            f"{zeros[0]} is 0 at this point, where it has no logarithm. Give another value in at=."
        )
    return Information(solution, point, list(point), times)


def _counted(system: System, species: Any) -> list[str]:
    if species is None:
        return list(species_of(system))
    listed = isinstance(species, Iterable) and not isinstance(species, str)
    # A concentration tells what its count does.
    names = [s.id for s in quantities(system, species if listed else [species])]
    if not names:
        raise TpaError("species is empty. Name those that are counted, or leave it out for all.")
    return list(dict.fromkeys(names))


def _checked_precision(precision: Any) -> float:
    value = as_number(precision, "precision")
    if not 0 < value < math.inf:
        raise TpaError(f"precision is {value:g}. Give a relative standard error, such as 0.1.")
    return value
