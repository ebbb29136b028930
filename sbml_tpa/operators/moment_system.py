"""The master equation on moment bases, as a linear system in the tensor-train format.

With e the coefficients of the product of the weights, and eᵀc the mass, the system is
(e eᵀ − A / rate) c = e. Since eᵀA = 0, its solution has A c = 0 and mass one, and it has that at
each node of the parameter axes, on which the matrix is diagonal.
"""

from collections.abc import Callable, Mapping, Sequence
from functools import cache
from typing import TypeAlias

import numpy as np

from sbml_tpa.arrays import Floats
from sbml_tpa.axes.moments import MomentBasis
from sbml_tpa.axes.parameters import ChebyshevBasis
from sbml_tpa.axes.role import Role
from sbml_tpa.deadline import check_deadline
from sbml_tpa.formulas.expression import Expression
from sbml_tpa.formulas.separation import Cores
from sbml_tpa.network.reduction import System
from sbml_tpa.operators.assembly import IDENTITY, Action, reaction_actions, reaction_jumps
from sbml_tpa.operators.law_train import LawCompressor
from sbml_tpa.tt.amen_sum import Piece, sum_of_pieces
from sbml_tpa.tt.matrix import TrainMatrix
from sbml_tpa.tt.train import TensorTrain

Axis: TypeAlias = MomentBasis | ChebyshevBasis


def unit_mass(axes: Sequence[Axis]) -> TensorTrain:
    """e: the product of the weights, at every parameter node."""
    return TensorTrain.rank_one(
        np.eye(1, axis.size) if axis.role is Role.SPECIES else np.ones(axis.size) for axis in axes
    )


def stationary_matrix(
    system: System,
    laws: Sequence[Expression],
    axes: Sequence[Axis],
    rate: float,
    tolerance: float,
    require_memory: Callable[[float, str], None],
) -> TrainMatrix:
    """e eᵀ − A / rate, with the laws compressed to the relative `tolerance`.

    A jump out of the domain does not happen, so no probability is lost.
    """
    grids = {a.name: a.counts * 1.0 if a.role is Role.SPECIES else a.nodes for a in axes}
    weights = {a.name: a.weight if a.role is Role.SPECIES else np.ones(a.size) for a in axes}
    compress = LawCompressor(grids, weights, system.dependents, tolerance)
    pieces: list[Piece] = []
    for law, jump in zip(laws, reaction_jumps(system), strict=True):
        check_deadline()
        pieces += _reaction(compress(law, jump), jump, axes, -1 / rate)

    def afford(numbers: int) -> None:
        check_deadline()
        require_memory(8 * numbers, "the operator")

    generator = sum_of_pieces(pieces, [axis.size for axis in axes], afford)
    mass = [np.diag(core.ravel()).reshape(1, -1, 1) for core in unit_mass(axes).cores]
    flat = TensorTrain(core.reshape(len(core), -1, core.shape[3]) for core in generator.cores)
    cores = []
    for core, axis in zip((flat + TensorTrain(mass)).cores, axes, strict=True):
        core = core.reshape(len(core), axis.size, axis.size, -1)
        # Rounding leaves traces off the diagonal of a parameter, which would hide that it is one.
        cores.append(core if axis.role is Role.SPECIES else core * np.eye(axis.size)[..., None])
    return TrainMatrix(cores)


def _reaction(
    law: Cores, jump: Mapping[str, int], axes: Sequence[Axis], scale: float
) -> list[Piece]:
    """One reaction's part of A, times `scale`."""
    names = {place: axis.name for place, axis in enumerate(axes) if axis.name in law}
    moved = next(place for place, name in names.items() if name in jump)

    @cache
    def core(place: int, action: Action) -> Floats:
        return _projected(axes[place], law[names[place]], action)

    pieces = []
    for weight, actions in reaction_actions(jump, "cme"):
        piece = {place: core(place, actions.get(name, IDENTITY)) for place, name in names.items()}
        pieces.append({**piece, moved: scale * weight * piece[moved]})
    if len(jump) == 1:  # the two differ in one core, so they add without a higher rank
        return [{**pieces[0], moved: pieces[0][moved] + pieces[1][moved]}]
    return pieces


def _projected(axis: Axis, factors: Floats, action: Action) -> Floats:
    """The core (r, size, size, r') that multiplies by `factors` (r, points, r'), and then acts.

    The functions are dense, so this is a matrix product and not a band of `AxisProjection`.
    """
    if axis.role is Role.PARAMETER:
        return factors[:, :, None] * np.eye(axis.size)[..., None]
    shift, n = action[1] // axis.step, len(axis.weight)
    source, target = (slice(max(s, 0), max(n + min(s, 0), 0)) for s in (-shift, shift))
    scaled = factors[:, source].transpose(0, 2, 1)[..., None] * axis.trial[source]
    return (axis.test[target if action[0] == "arrive" else source].T @ scaled).transpose(0, 2, 3, 1)
