"""From tube solutions at the nodes of a parameter grid to one tensor train."""

from collections.abc import Sequence

import numpy as np

from sbml_tpa.arrays import Floats, Integers
from sbml_tpa.axes.parameters import ChebyshevBasis
from sbml_tpa.axes.species import LatticeBasis, SplineBasis, TableBasis
from sbml_tpa.operators.region import Region
from sbml_tpa.results.joint import Joint
from sbml_tpa.solvers.tube.point import Snapshot
from sbml_tpa.tt.rounding import truncation_rank
from sbml_tpa.tt.train import TensorTrain


def compress(
    snapshots: Sequence[Snapshot], parameters: Sequence[ChebyshevBasis], tolerance: float
) -> Joint:
    """The interpolant of `snapshots`, which share a space and fill the grid of nodes in C order.

    The axes are the broad species, the narrow ones, and the parameters. The relative Frobenius
    error of the masses is about `tolerance`.
    """
    space = snapshots[0].space
    region = Region(space.bases, np.any([each.region.mask for each in snapshots], axis=0))
    modes, stack = _stacked(snapshots, region)
    error = tolerance * min(np.linalg.norm(s.masses) for s in snapshots) * np.sqrt(len(snapshots))

    flat = stack.reshape(region.size, -1)
    shared = _leading(flat.T, error)
    trimmed = [_trimmed(b, used) for b, used in zip(space.bases, region.indices.T, strict=True)]
    order = np.argsort([basis.size for basis, _ in trimmed])
    broad = [trimmed[axis][0] for axis in order]
    box = np.zeros([*(basis.size for basis in broad), shared.shape[1]])
    box[tuple(region.indices[:, axis] - trimmed[axis][1] for axis in order)] = flat @ shared
    cores, rest = _split_off(box[None], error)

    degrees = modes.max(axis=0) + 1
    grid = [axis.size for axis in parameters]
    small = np.zeros([*degrees, *grid, len(rest)])
    small[tuple(modes.T)] = (shared @ rest.T).reshape(len(modes), *grid, -1)
    later, last = _split_off(np.moveaxis(small, -1, 0)[..., None], error)
    train = TensorTrain([*cores, *later[:-1], later[-1] @ last])

    # A function of the padding may lie between two counts, and have no mass to divide by.
    scales = [np.diag(1 / np.where(b.integrals > 0, b.integrals, 1)) for b in broad]
    first = len(space.system.species)
    matrices = dict(enumerate(scales)) | {
        first + n: axis.to_coefficients for n, axis in enumerate(parameters)
    }
    narrow = [
        TableBasis(name, trial.low, trial.table[:, :degree])
        for (name, (trial, _)), degree in zip(space.narrow.items(), degrees, strict=True)
    ]
    return Joint(space.system, (*broad, *narrow, *parameters), train.mode_products(matrices))


def _stacked(snapshots: Sequence[Snapshot], region: Region) -> tuple[Integers, Floats]:
    """All the modes, and the masses (region.size, modes, snapshots)."""
    modes = np.unique(np.vstack([each.modes for each in snapshots]), axis=0)
    places = {tuple(mode): place for place, mode in enumerate(modes)}
    numbers = region.scatter(np.arange(region.size))
    stack = np.zeros((region.size, len(modes), len(snapshots)))
    for node, each in enumerate(snapshots):
        rows = numbers[tuple(each.region.indices.T)]
        stack[rows[:, None], [places[tuple(mode)] for mode in each.modes], node] = each.masses
    return modes, stack


def _leading(matrix: Floats, error: float) -> Floats:
    """Orthonormal columns that span those of `matrix` to within `error`.

    The Gram matrix loses half the digits, which these tolerances can spare, and is far cheaper
    than an SVD.
    """
    if len(matrix) > matrix.shape[1]:
        return np.linalg.qr(matrix @ _leading(matrix.T, error))[0]
    squares, vectors = np.linalg.eigh(matrix @ matrix.T)
    rank = truncation_rank(np.sqrt(np.maximum(squares[::-1], 0)), error)
    return np.ascontiguousarray(vectors[:, ::-1][:, :rank])


def _split_off(array: Floats, error: float) -> tuple[list[Floats], Floats]:
    """A core for each inner axis of `array` (r, ..., r'), and the matrix that remains."""
    cores, rest = [], array
    for size in array.shape[1:-1]:
        unfolded = rest.reshape(len(rest) * size, -1)
        basis = _leading(unfolded, error)
        cores.append(basis.reshape(len(rest), size, -1))
        rest = basis.T @ unfolded
    return cores, rest


def _trimmed(
    basis: LatticeBasis | SplineBasis, used: Integers
) -> tuple[LatticeBasis | SplineBasis, int]:
    """A shorter basis with the same functions `used`, and the old number of its first function."""
    if isinstance(basis, LatticeBasis):
        low, high = basis.counts[[used.min(), used.max()]].tolist()
        return LatticeBasis(basis.name, low, high), int(used.min())
    # Repeating the end knots changes only the outer functions, which are padding.
    degree = basis.degree
    first, last = max(used.min() - degree, 0), min(used.max() + degree, basis.size - 1)
    knots = basis.knots[first : last + degree + 2]
    knots = np.clip(knots, knots[degree], knots[-degree - 1])
    return SplineBasis(basis.name, round(knots[0]), round(knots[-1]), knots, degree), int(first)
