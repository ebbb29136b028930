"""The search for a reduced model: solve where it looks worst, until that brings no surprise."""

from dataclasses import replace

import numpy as np

from sbml_tpa.arrays import Floats
from sbml_tpa.errors import ConvergenceError
from sbml_tpa.operators.density import site_masses
from sbml_tpa.solvers.direct.reduced import ReducedModel
from sbml_tpa.solvers.direct.snapshots import Snapshots
from sbml_tpa.solvers.parametric.refinement import apart, steepest_points

# A round solves at between this few and this many points. Random ones test less, so more are drawn.
LEAST_BATCH, MOST_BATCH, BLIND_BATCH = 4, 10, 10
# A residual does not see an error in the weights of two states, so steep places are added.
STEEP_BATCH = 2
MAX_RANK, MAX_ROUNDS = 700, 60
# Shapes are dropped below this share of the error allowed; then below each next one, if the basis
# has stopped growing. After the last, the projected system is given up for full solves.
CUTOFFS = (0.1, 5e-3, 1e-4)
# What Python adds to a full solve, in floating-point operations: in all, and for each entry.
CALL_FLOPS, ENTRY_FLOPS = 3e6, 300


class Greedy:
    """Adds to `snapshots`, and remembers what has proved necessary."""

    def __init__(self, snapshots: Snapshots) -> None:
        self.snapshots = snapshots
        self._cutoffs = list(CUTOFFS)
        self._random = np.random.default_rng(5)

    def reduce(self, error: float) -> ReducedModel:
        """A model that predicts new solves within `error`, in L1."""
        model = self._model(error)
        for _ in range(MAX_ROUNDS):
            self.snapshots.add(unit := self.hardest_points(model))
            # With slow switching, a faint shape that was dropped can spoil an earlier point too.
            misses = self._misses(model, self.snapshots.unit, self.snapshots.solutions)
            if misses.max() <= error:
                break
            rank, model = model.rank, self._model(error)
            if model.rank > MAX_RANK:
                raise ConvergenceError(
                    f"The distribution takes more than {MAX_RANK} shapes over these ranges: "
                    "narrow them, vary fewer parameters, or loosen tol."
                )
            stalled = model.rank - rank < len(unit) / 3 or misses[-len(unit) :].max() <= error
            if stalled and model.affine is not None:
                self.tighten()
                model = self._model(error)
        return self._smallest(self._model(error), error / 2)

    def tighten(self) -> None:
        """Keep fainter shapes from now on; or, if that has been tried, turn to full solves."""
        if len(self._cutoffs) > 1:
            self._cutoffs.pop(0)
        else:
            self.snapshots.affine, self._cutoffs = None, [CUTOFFS[1]]

    def hardest_points(self, model: ReducedModel) -> Floats:
        """New points where the residual is largest, and one at random; or all at random."""
        known = self.snapshots.unit
        # Errors gather on the faces, so a third of the coordinates lie there.
        unit = self._random.uniform(-1, 1, (160, known.shape[1]))
        unit = np.clip((1.5 if known.shape[1] > 1 else 1) * unit, -1, 1)
        if model.affine is None:
            return np.unique(unit[: max(BLIND_BATCH, len(known) // 4)], axis=0)
        worst = unit[np.argsort(-self.snapshots.residuals(model, unit))]
        most = np.clip(len(known) // 4, LEAST_BATCH, MOST_BATCH)
        chosen = apart(np.vstack([unit[:1], worst]), most)
        if not model.solver.setting.multistable:
            return chosen
        steepest = steepest_points(model.coordinates, model.norm, known.shape[1], self._random)
        return np.vstack([apart(steepest, STEEP_BATCH), chosen])

    def _model(self, error: float) -> ReducedModel:
        return self.snapshots.model(self._cutoffs[0] * error, 0.3 * error)

    def _misses(self, model: ReducedModel, unit: Floats, solutions: Floats) -> Floats:
        """The L1 errors of the model at points whose solutions are known."""
        found = model.project(solutions) if model.affine is None else model.coordinates(unit)
        errors = site_masses(model.solver.region, model.shapes @ found.T - solutions)
        return np.nan_to_num(np.abs(errors).sum(axis=0), nan=np.inf)

    def _smallest(self, model: ReducedModel, error: float) -> ReducedModel:
        """The fewest leading shapes that keep all solves within `error`, by the cheaper route."""
        unit, solutions = self.snapshots.unit, self.snapshots.solutions
        enough, too_few = model.rank, 0
        while enough - too_few > max(1, enough // 20):
            rank = (enough + too_few) // 2
            missed = self._misses(model.truncated(rank), unit, solutions).max()
            enough, too_few = (rank, too_few) if missed <= error else (enough, rank)
        solver, model = model.solver, model.truncated(enough)
        overhead = CALL_FLOPS + ENTRY_FLOPS * len(solver.generator.rows)
        # A dense LU takes 2/3 r³ operations, at twice the speed of a sparse one.
        cheaper = enough**3 / 3 < solver.flops + overhead
        return model if cheaper else replace(model, affine=None, blocks=None)
