"""The master equation on moment bases, as a linear system in the tensor-train format.

With e the coefficients of the product of the weights, and eᵀc the mass, the system is
(e eᵀ − A / rate) c = e. Since eᵀA = 0, its solution has A c = 0 and mass one, and it has that at
each node of the parameter axes, on which the matrix is diagonal.
"""

from collections.abc import Sequence
from typing import TypeAlias

import numpy as np

from sbml_tpa.axes.parameters import ChebyshevBasis
from sbml_tpa.deadline import check_deadline
from sbml_tpa.formulas.expression import Expression
from sbml_tpa.network.reduction import System
from sbml_tpa.solvers.amen.basis import MomentBasis
from sbml_tpa.solvers.amen.laws import Cores, LawCompressor
from sbml_tpa.solvers.memory import require_memory
from sbml_tpa.tt.amen_sum import Piece, sum_of_pieces
from sbml_tpa.tt.matrix import TrainMatrix
from sbml_tpa.tt.train import TensorTrain

Axis: TypeAlias = MomentBasis | ChebyshevBasis


def unit_mass(axes: Sequence[Axis]) -> TensorTrain:
    """e: the product of the weights, at every parameter node."""
    return TensorTrain.rank_one(
        np.eye(1, axis.size) if isinstance(axis, MomentBasis) else np.ones(axis.size)
        for axis in axes
    )


def stationary_matrix(
    system: System,
    laws: Sequence[Expression],
    axes: Sequence[Axis],
    rate: float,
    tolerance: float,
) -> TrainMatrix:
    """e eᵀ − A / rate, with the laws compressed to the relative `tolerance`.

    A jump out of the domain does not happen, so no probability is lost.
    """
    grids = {a.name: a.counts * 1.0 if isinstance(a, MomentBasis) else a.nodes for a in axes}
    weights = {a.name: a.weight if isinstance(a, MomentBasis) else np.ones(a.size) for a in axes}
    compress = LawCompressor(grids, weights, system.dependents, tolerance)
    places = {axis.name: place for place, axis in enumerate(axes)}
    pieces: list[Piece] = []
    for law, changes in zip(laws, system.changes, strict=True):
        check_deadline()
        jump = {system.species[k]: int(changes[k]) for k in np.flatnonzero(changes)}
        pieces += _reaction(compress(law), jump, axes, places, rate)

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
        cores.append(core if isinstance(axis, MomentBasis) else core * np.eye(axis.size)[..., None])
    return TrainMatrix(cores)


def _reaction(
    law: Cores, jump: dict[str, int], axes: Sequence[Axis], places: dict[str, int], rate: float
) -> list[Piece]:
    """What leaves each state and what arrives in it, over `rate`, with the sign of −A."""
    scale = law.pop("", np.ones(1)).item() / rate
    leaving: Piece = {}
    arriving: Piece = {}
    rank = 1
    for place in sorted(places[name] for name in {*law, *jump}):
        axis = axes[place]
        factors = law.get(axis.name)
        if isinstance(axis, ChebyshevBasis):
            assert factors is not None
            leaving[place] = arriving[place] = factors[:, :, None] * np.eye(axis.size)[..., None]
        else:
            if factors is None:
                factors = np.repeat(np.eye(rank)[:, None], len(axis.weight), axis=1)
            change = jump.get(axis.name, 0)
            leaving[place] = axis.project(factors, change, False)
            arriving[place] = axis.project(factors, change, True) if change else leaving[place]
        rank = factors.shape[2]
    first = min(leaving)
    if len(jump) == 1:  # the two differ in one core, so they add without a higher rank
        moved = places[next(iter(jump))]
        return [{**leaving, moved: scale * (leaving[moved] - arriving[moved])}]
    return [
        {**leaving, first: scale * leaving[first]},
        {**arriving, first: -scale * arriving[first]},
    ]
