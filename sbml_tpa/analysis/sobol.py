"""Sobol indices: the shares of a statistic's variance over the box that each parameter causes.

In orthonormal Legendre polynomials each part of the variance is a sum of squared coefficients
(Sudret, 2008), which for a tensor train is the norm of another train. Nothing is sampled.
"""

from __future__ import annotations

import math
from collections.abc import Sequence

import numpy as np
from numpy.polynomial import legendre
from scipy import fft

from sbml_tpa.arrays import Floats, Integers
from sbml_tpa.axes.parameters import ListedBasis, ParameterBasis
from sbml_tpa.deferred import pd
from sbml_tpa.errors import TpaError, warn
from sbml_tpa.results.surfaces.surface import Surface, checked_surface
from sbml_tpa.tt.cross import cross
from sbml_tpa.tt.rounding import axis_factors, from_full
from sbml_tpa.tt.train import TensorTrain

# An axis is refined until its highest degrees hold less than this share of the variance.
_TAIL_SHARE = 1e-9
_TAIL_DEGREES = 3
_LEAST_SIZE, _MOST_SIZE = 6, 512
# The root of that share is about the error of an index. A warning comes when it is above this.
_DOUBT = 3e-3
# A grid of up to this many points is evaluated whole, and a larger one by cross approximation.
_GRID_POINTS = 4_000_000
_GRID_TOLERANCE, _CROSS_TOLERANCE = 1e-6, 1e-4
# Past this rank a cross would be following the solve's noise.
_CROSS_RANK = 40
# A spread this small beside the value is the rounding error of a constant.
_ROUND_OFF = 1e-12


def sobol(surface: Surface) -> pd.DataFrame:
    """A row for each parameter: `first`, its share alone, and `total`, with its interactions.

    The parameters are independent, and uniform on their ranges (in the logarithm for a LogRange)
    or among their Values.
    """
    box = checked_surface(surface, "sobol").box
    if not box.axes:
        raise TpaError(f"{surface.label} has no varied parameter. Solve with some in `vary`.")
    middle = float(_values(surface, [np.zeros(())] * len(box.axes)))
    floor = _ROUND_OFF * abs(middle)
    train, doubt = _resolved(surface - middle, floor)
    variance = _variance(train)
    spread = math.sqrt(variance)
    if spread <= max(floor, surface.resolution):
        warn(
            f"{surface.label} varies by {spread:.2g} over the box, which is within its error, so "
            "its Sobol indices mean nothing. Widen the ranges, or solve with a lower tol."
        )
    elif doubt > _DOUBT:
        warn(
            f"{surface.label} is too rough for polynomials, so its Sobol indices may be off by "
            f"{doubt:.1g} or more. Check it for a pole, or narrow the ranges."
        )
    places = range(len(box.axes))
    parts = {
        "first": [_part(train, place, constant_in=set(places) - {place}) for place in places],
        "total": [_part(train, place, constant_in=set()) for place in places],
    }
    table = pd.DataFrame(parts, index=pd.Index(box.names, name="parameter"))
    return (table / variance).clip(upper=1) if spread > floor else table * 0


def _resolved(surface: Surface, floor: float) -> tuple[TensorTrain, float]:
    """The Legendre coefficients, and about how far off the indices from them may be.

    Past the grids that are evaluated whole, refinement is dear, and only a real doubt earns it.
    """
    sizes = np.clip([axis.size + _TAIL_DEGREES for axis in surface.box.axes], _LEAST_SIZE, None)
    listed = np.array([axis in surface.box.listed for axis in surface.box.axes])
    sizes = np.where(listed, [axis.size for axis in surface.box.axes], sizes)
    while True:
        train, error = _coefficients(surface, sizes)
        variance = _variance(train)
        if variance <= floor**2:
            return train, 0.0
        tails = np.array([(f[-_TAIL_DEGREES:] ** 2).sum() for f in axis_factors(train)]) / variance
        tails[listed] = 0
        noise = error**2 * train.norm() ** 2 / variance
        coarse = (tails > max(_TAIL_SHARE, noise)) & (sizes < _MOST_SIZE)
        doubt, finer = math.sqrt(max(tails.max(), noise)), np.where(coarse, sizes * 3 // 2, sizes)
        if not coarse.any() or (doubt < _DOUBT / 3 and math.prod(finer.tolist()) > _GRID_POINTS):
            return train, doubt
        sizes = finer


def _coefficients(surface: Surface, sizes: Integers) -> tuple[TensorTrain, float]:
    """By Gauss quadrature; and their relative error.

    Values are weighted by the roots of the weights, so that the train's norm is that of L2.
    """
    nodes, roots, transforms = zip(*map(_quadrature, surface.box.axes, sizes), strict=True)

    def weighted(indices: Sequence[Integers]) -> Floats:
        values = _values(surface, [u[i] for u, i in zip(nodes, indices, strict=True)])
        return values * math.prod(root[i] for root, i in zip(roots, indices, strict=True))

    errors = [0.0]
    if math.prod(sizes.tolist()) <= _GRID_POINTS:
        train = from_full(weighted(np.ix_(*map(np.arange, sizes))), _GRID_TOLERANCE)
    else:
        train = cross(
            lambda indices: weighted(list(indices.T)),
            sizes.tolist(),
            _CROSS_TOLERANCE,
            max_rank=_CROSS_RANK,
            on_sweep=errors.append,
        )
    return train.mode_products(dict(enumerate(transforms))), errors[-1]


def _quadrature(axis: ParameterBasis, size: int) -> tuple[Floats, Floats, Floats]:
    """Nodes u, the roots of their weights, and an orthogonal matrix whose first row is those."""
    if isinstance(axis, ListedBasis):
        return (
            axis.unit_nodes,
            np.full(size, size**-0.5),
            fft.dct(np.eye(size), axis=0, norm="ortho"),
        )
    u, weights = legendre.leggauss(size)
    roots = np.sqrt(weights / 2)
    return u, roots, (legendre.legvander(u, size - 1) * np.sqrt(2 * np.arange(size) + 1)).T * roots


def _values(surface: Surface, units: Sequence[Floats]) -> Floats:
    pairs = zip(surface.box.axes, units, strict=True)
    values = np.asarray(surface({axis.name: axis.from_unit(u) for axis, u in pairs}))
    if not np.isfinite(values).all():
        raise TpaError(
            f"{surface.label} is not finite everywhere in the box, so it has no variance. "
            "Narrow the ranges, or choose another statistic."
        )
    return values


def _part(train: TensorTrain, varying_in: int, constant_in: set[int]) -> float:
    """The squared coefficients of positive degree on one axis and of degree zero on others."""
    cores = [core[:, :1] if i in constant_in else core for i, core in enumerate(train.cores)]
    cores[varying_in] = cores[varying_in][:, 1:]
    return TensorTrain(cores).norm() ** 2


def _variance(train: TensorTrain) -> float:
    """Summed by the first axis of positive degree, which cancels nothing."""
    return sum(_part(train, place, set(range(place))) for place in range(len(train.cores)))
