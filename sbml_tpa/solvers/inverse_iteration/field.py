"""A density by its values at the nodes of a grid, and how it moves between grids."""

from __future__ import annotations

from collections.abc import Mapping, Sequence
from dataclasses import dataclass

import numpy as np

from sbml_tpa.arrays import Floats
from sbml_tpa.axes.parameters import ChebyshevBasis
from sbml_tpa.axes.species import SpeciesBasis
from sbml_tpa.operators.differences import Grid, NodalAxis
from sbml_tpa.tt.rounding import centred_cores, orthogonalise_right, round_train
from sbml_tpa.tt.train import TensorTrain


@dataclass(frozen=True, eq=False)
class Field:
    """p(x | k) at the nodes: a core for each of the species' `grids`, then for each parameter."""

    grids: tuple[Grid, ...]
    parameters: tuple[ChebyshevBasis, ...]
    train: TensorTrain

    @classmethod
    def of_gaussians(
        cls,
        grids: Sequence[Grid],
        parameters: Sequence[ChebyshevBasis],
        centres: Floats,
        spreads: Floats,
    ) -> Field:
        """Equal parts around `centres` (n, species), the same at all parameter values."""
        flat = [np.ones(axis.size) for axis in parameters]
        parts = []
        for centre, spread in zip(centres, spreads, strict=True):
            bells = map(_bell, grids, centre, spread)
            parts.append(TensorTrain.rank_one([*bells, *flat]))
        train = parts[0]
        for part in parts[1:]:
            train = round_train(train + part, 1e-2)
        return cls(tuple(grids), tuple(parameters), train / len(parts))

    @property
    def axes(self) -> tuple[NodalAxis, ...]:
        return (*self.grids, *self.parameters)

    def prolonged(self, grids: Sequence[Grid], parameters: Sequence[ChebyshevBasis] = ()) -> Field:
        """The same density at other nodes, by interpolation along each axis."""
        targets: list[NodalAxis] = [*grids, *parameters]
        cores = []
        for old, new, core in zip(self.axes, targets, self.train.cores, strict=True):
            if old == new:
                cores.append(core)
            elif isinstance(old, Grid):
                cores.append(old.interpolate(core.swapaxes(0, 1), new.nodes).swapaxes(0, 1))
            else:
                cores.append(old.values(new.nodes) @ old.to_coefficients @ core)
        return Field(tuple(grids), tuple(parameters), TensorTrain(cores))

    def at(self, point: Mapping[str, float]) -> Field:
        """The density at one parameter point."""
        rows = [axis.values(point[axis.name]) @ axis.to_coefficients for axis in self.parameters]
        train = self.train.contract(dict(enumerate(rows, len(self.grids))))
        assert isinstance(train, TensorTrain)
        return Field(self.grids, (), train)

    def parameter_tails(self) -> list[float]:
        """For each parameter, the relative size of its last two Chebyshev coefficients."""
        tails = []
        for place, axis in enumerate(self.parameters, len(self.grids)):
            whole = self.train.mode_products({place: axis.to_coefficients})
            last = self.train.mode_products({place: axis.to_coefficients[-2:]})
            tails.append(last.norm() / whole.norm())
        return tails

    def widths(self) -> Floats:
        """For each species, the length √(‖p‖ / ‖∂²p‖) on which the density varies."""
        cores = zip(self.grids, centred_cores(orthogonalise_right(self.train)), strict=False)
        norm = np.linalg.norm
        return np.array([g.spacing / np.sqrt(norm(np.diff(c, 2, 1)) / norm(c)) for g, c in cores])

    def coefficients(self) -> tuple[list[SpeciesBasis | ChebyshevBasis], TensorTrain]:
        """The axes and the train of a Solution: the density, read at whole counts."""
        bases: list[SpeciesBasis | ChebyshevBasis] = []
        cores = []
        for axis, core in zip(self.axes, self.train.cores, strict=True):
            if isinstance(axis, Grid):
                basis, values = axis.to_basis(core.swapaxes(0, 1))
                bases.append(basis)
                cores.append(np.ascontiguousarray(values.swapaxes(0, 1)))
            else:
                bases.append(axis)
                cores.append(axis.to_coefficients @ core)
        return bases, TensorTrain(cores)


def _bell(grid: Grid, centre: float, spread: float) -> Floats:
    """A normal density on the grid, no narrower than the grid can hold."""
    squares = ((grid.nodes - centre) / max(spread, grid.spacing / 2)) ** 2
    bell = np.exp((squares.min() - squares) / 2)
    return bell / (bell.sum() * grid.spacing)
