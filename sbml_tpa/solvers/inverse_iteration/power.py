"""The adaptive inverse power method on one grid: section S1.3 of Liao, Vejchodský and Erban.

Each step solves (1 − A/σ) p' = p by AMEn. The shift σ doubles when that takes many sweeps, and
halves when it takes few.
"""

import math
from collections.abc import Sequence
from dataclasses import dataclass, replace

import numpy as np
from scipy import sparse

from sbml_tpa.arrays import Floats
from sbml_tpa.solvers.backend import StopSweeps, solve_linear
from sbml_tpa.solvers.inverse_iteration.field import Field
from sbml_tpa.solvers.inverse_iteration.weight import weigh
from sbml_tpa.solvers.memory import require_memory
from sbml_tpa.tt.amen import AmenResult
from sbml_tpa.tt.banded import BandedCore
from sbml_tpa.tt.banded_solve import solve_banded_core
from sbml_tpa.tt.cross import cross
from sbml_tpa.tt.matrix import Term, TrainMatrix, from_terms
from sbml_tpa.tt.rounding import round_train
from sbml_tpa.tt.train import TensorTrain

# The paper's N_in and N_de: a solve of more sweeps doubles the shift, and one this short halves it.
MANY_SWEEPS = 12
FEW_SWEEPS = 4
# Steps for which a shift that has just failed is not tried again.
HOLD = 2
# A core that still changes this much after so many visits to cores will not settle.
DIVERGING, TRIAL_VISITS = 0.5, 50
MAX_STEPS = 60
# So many steps without the change falling by a tenth mean that it will not.
STALL_STEPS = 8
# A step is solved to this share of the last step's change: more would be lost on the next.
INEXACTNESS = 0.1
LOOSEST = 0.03
# Probability leaves through the faces. A step that loses this share of it has too small a shift.
MOST_LOSS = 0.3
# The least shift, as a share of the slowest rate. A smaller one gains little, and AMEn may diverge.
LEAST_SHIFT = 0.3
FINE_TRUNCATION, FINEST_TRUNCATION = 0.1, 0.01
# At a tight tolerance a switch does with this cut, or this truncation, which saves many ranks.
ENOUGH_CUT, SWITCH_TRUNCATION = 1e-5, 0.03
# Between steps the train is rounded only this much coarser, or the next would undo the rounding.
ROUNDING = 4
MAX_RANK = 200
# A grid that is too coarse needs so large a shift that the iteration would take thousands of
# steps. Past this many times the first shift, a level that can be done without gets few of them.
SLOW_SHIFT, SLOW_STEPS = 16, 12
# That is known beforehand if the weights' shortfall, summed over all but two species, passes this.
COARSE_SHORTFALL, COARSE_STEPS, COARSE_RANK = 0.25, 5, 8
# Copies of the largest core that a local solve holds: Krylov vectors, factors and temporaries.
_WORKING_COPIES = 60


@dataclass(frozen=True)
class StepOptions:
    """The first `shift`, and the `truncation`: how much finer than its accuracy a step is cut.

    A cut perturbs the eigenvalue, and the shift has to stay above that perturbation.
    """

    shift: float
    rate: float  # at which the slowest disturbance is thought to decay
    truncation: float
    contraction: float  # half the divergence of the drift: how indefinite A is without weights
    power: float  # of the marginals, in the weights
    backend: str


@dataclass(frozen=True)
class Outcome:
    """`remaining` estimates the distance to the eigenvector, and `shift` is the last one."""

    field: Field
    steps: int
    shift: float
    remaining: float


def inverse_power(
    terms: Sequence[Term],
    guess: Field,
    options: StepOptions,
    tolerance: float,
    *,
    near: bool = False,
    coarse: bool = False,
) -> Outcome:
    """The eigenvector of Σ terms nearest zero, of mass one at each parameter node.

    A guess that is `near` is worth keeping to the full tolerance from the first step on.
    Such a guess, or a `coarse` level, is soon given up if the shift cannot come down.
    """
    weights, shortfall = weigh(guess, options.power)
    pencil = _Pencil(terms, weights)
    if options.backend == "ttpy":
        require_memory(32 * pencil.dense_numbers, "ttpy's dense copies of the operator")
    volumes = [grid.spacing * w for grid, w in zip(guess.grids, weights, strict=False)]
    train = round_train(_scaled(guess.train, [1 / w for w in weights]), tolerance / 2)
    train = _normalised(train, volumes, tolerance, tolerance / 2)
    too_coarse = shortfall * (len(guess.grids) - 2) > COARSE_SHORTFALL
    control = ShiftControl(options, options.shift + shortfall * options.contraction)
    change = remaining = least = math.inf
    steps = idle = slow_steps = 0
    while remaining > tolerance and steps < MAX_STEPS and idle < STALL_STEPS:
        if slow_steps >= (COARSE_STEPS if too_coarse else SLOW_STEPS):
            break
        slow_steps += too_coarse or (
            (coarse or near) and control.shift > SLOW_SHIFT * options.shift
        )
        steps, idle = steps + 1, idle + 1
        accuracy = max(tolerance / 2, 0 if near else min(INEXACTNESS * change, LOOSEST))
        now = replace(options, shift=control.shift, truncation=control.truncation(accuracy))
        result = _step(pencil, train, now, accuracy, COARSE_RANK if too_coarse else MAX_RANK)
        cut = accuracy * min(0.5, ROUNDING * now.truncation)
        following = round_train(result.solution, cut)
        if control.accepts(result, _loss(following, volumes)):
            following = _normalised(following, volumes, accuracy, cut)
            change, train = (following - train).norm() / following.norm(), following
            # The larger the shift, the smaller the part of the way that one step goes.
            remaining = max(change * max(1.0, now.shift / options.rate), accuracy)
            if remaining < 0.9 * least:
                least, idle = remaining, 0
    train = _scaled(round_train(train, tolerance / 4), weights)
    return Outcome(replace(guess, train=train), steps, control.shift, remaining)


@dataclass
class ShiftControl:
    """The paper's rule for the shift, and the truncation that goes with it."""

    options: StepOptions
    shift: float
    finer: float = 1.0
    holding: int = 0

    def truncation(self, accuracy: float) -> float:
        share = max(self.options.truncation, min(ENOUGH_CUT / accuracy, SWITCH_TRUNCATION))
        return max(share * self.finer, FINEST_TRUNCATION)

    def accepts(self, result: AmenResult, loss: float) -> bool:
        """Whether a step stands. `loss` is the share of the probability that it lost."""
        if not (result.converged and loss < MOST_LOSS):
            self.shift, self.holding = 2 * self.shift, HOLD
            if result.residual < DIVERGING:
                self.finer /= 4
            return False
        self.holding -= 1
        if result.sweeps <= FEW_SWEEPS and loss < MOST_LOSS / 4 and self.holding < 0:
            self.shift = max(self.shift / 2, LEAST_SHIFT * self.options.rate)
        return True


def _step(
    pencil: "_Pencil", train: TensorTrain, options: StepOptions, accuracy: float, max_rank: int
) -> AmenResult:
    of_a_core = accuracy / math.sqrt(max(1, len(train.cores) - 1))

    def watch(result: AmenResult) -> None:
        largest = max(core.size for core in result.solution.cores)
        require_memory(8 * _WORKING_COPIES * largest, "the ranks of the solution")
        if result.sweeps > 1 and result.residual <= of_a_core:
            raise StopSweeps(replace(result, converged=True))
        if result.sweeps > max(2, TRIAL_VISITS / len(train.cores)) and result.residual > DIVERGING:
            raise StopSweeps(result)

    return solve_linear(
        options.backend,
        pencil.at(options.shift),
        train,
        guess=train,
        tolerance=options.truncation * of_a_core,
        max_sweeps=MANY_SWEEPS,
        max_rank=max_rank,
        on_sweep=watch,
        local_solver=solve_banded_core,
    )


class _Pencil:
    """1 − W⁻¹ A W / σ for any σ, where W is the Kronecker product of the diagonal `weights`.

    A and the identity are compressed together, told apart by one more axis in front.
    """

    def __init__(self, terms: Sequence[Term], weights: Sequence[Floats]) -> None:
        of_operator, of_identity = sparse.diags_array([1.0, 0.0]), sparse.diags_array([0.0, 1.0])
        labelled = [{0: of_operator} | {k + 1: m for k, m in term.items()} for term in terms]
        both = from_terms([*labelled, {0: of_identity}], [2, *map(len, weights)], banded=True)
        self._labels = both.cores[0].diagonals[0, 0]
        self._cores = [_similar(core, w) for core, w in zip(both.cores[1:], weights, strict=True)]
        self.dense_numbers = sum(math.prod(core.shape) for core in self._cores)

    def at(self, shift: float) -> TrainMatrix:
        first, *rest = self._cores
        diagonals = np.tensordot([-1 / shift, 1] @ self._labels, first.diagonals, 1)[None]
        return TrainMatrix([BandedCore(first.offsets, diagonals), *rest])


def _similar(core: BandedCore, weights: Floats) -> BandedCore:
    columns = np.clip(np.add.outer(core.offsets, np.arange(len(weights))), 0, len(weights) - 1)
    return BandedCore(core.offsets, core.diagonals * (weights[columns] / weights)[:, :, None])


def _scaled(train: TensorTrain, factors: Sequence[Floats]) -> TensorTrain:
    return train.hadamard(TensorTrain.rank_one(factors))


def _mass(train: TensorTrain, volumes: Sequence[Floats]) -> TensorTrain:
    """The integral over the species, at each parameter node."""
    mass = train.contract(dict(enumerate(volumes)))
    return mass if isinstance(mass, TensorTrain) else TensorTrain.rank_one([np.array([mass])])


def _loss(train: TensorTrain, volumes: Sequence[Floats]) -> float:
    """How far the mass is from one, as a root mean square over the parameter nodes."""
    mass = _mass(train, volumes)
    ones = TensorTrain.rank_one(np.ones(size) for size in mass.shape)
    return (mass - ones).norm() / ones.norm()


def _normalised(
    train: TensorTrain, volumes: Sequence[Floats], accuracy: float, cut: float
) -> TensorTrain:
    """The train over its mass. Each parameter node has its own eigenvalue, so its own factor."""
    mass = _mass(train, volumes)
    if len(volumes) == len(train.cores):
        return train / (mass.full().item() or 1.0)
    if _loss(train, volumes) < accuracy / 2:
        return train
    factor = cross(lambda at: 1 / np.maximum(mass.entries(at), MOST_LOSS), mass.shape, accuracy / 8)
    flat = [np.ones((1, len(volume), 1)) for volume in volumes]
    return round_train(train.hadamard(TensorTrain([*flat, *factor.cores])), cut)
