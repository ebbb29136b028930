"""The sensitivity of the whole distribution, k ‖∂p/∂k‖₂ / ‖p‖₂."""

from collections.abc import Mapping
from dataclasses import replace
from functools import partial
from typing import Any

import numpy as np
import scipy.linalg

from sbml_tpa.arrays import Floats
from sbml_tpa.axes.role import Role
from sbml_tpa.axes.species import LatticeBasis, SpeciesBasis
from sbml_tpa.errors import TpaError
from sbml_tpa.results.course.layout import CourseLayout
from sbml_tpa.results.joint import Joint
from sbml_tpa.results.layouts.gaussian import GaussianLayout
from sbml_tpa.results.layouts.layout import Layout
from sbml_tpa.results.layouts.stacked import StackedLayout
from sbml_tpa.results.layouts.train import TrainLayout
from sbml_tpa.results.solution import Solution
from sbml_tpa.results.species import quantities
from sbml_tpa.results.statistics import total_probability
from sbml_tpa.results.surfaces.computed import Computed
from sbml_tpa.results.surfaces.inner_product import InnerProduct
from sbml_tpa.results.surfaces.kriged import kriged
from sbml_tpa.results.surfaces.surface import Surface
from sbml_tpa.results.surfaces.terms import differentiated
from sbml_tpa.solvers.point.tangent import FINE_ERROR, solved_tangent
from sbml_tpa.tt.train import TensorTrain

# Solves are at least this accurate, and a sensitivity below this is as good as none.
_SMALL = 0.05


def of_distribution(solution: Solution, name: str, layout: Layout) -> Surface:
    """k ‖∂p/∂k‖ / ‖p‖ of a layout that is the solution's, or a part of it."""
    if isinstance(layout, StackedLayout):
        return layout.surface(partial(of_distribution, solution, name))
    k = abs(Surface.of_parameter(layout.box, name))
    if isinstance(layout, TrainLayout):
        return k * _relative_slope(layout, name)
    if isinstance(layout, GaussianLayout):
        return k * Surface.from_term(
            layout.box, Computed(partial(_of_normal, layout, name), layout.box)
        )
    if isinstance(layout, CourseLayout):
        return k * layout.relative_slope(name)
    error = min(max(solution.report.error, FINE_ERROR), _SMALL)
    solved: Any = layout.pointwise(partial(_solved, replace(solution, layout=layout), name, error))
    # It grows with the counts, so it is interpolated on a scale that turns logarithmic.
    smooth: Any = kriged(np.log(solved + _SMALL), error)
    return (np.exp(smooth) - _SMALL).clipped(0.0)


def _of_normal(layout: GaussianLayout, name: str, values: Mapping[str, Any]) -> Floats:
    """Its square is m′ᵀ C⁻¹ m′ / 2 + ((tr A)² + 2 tr A²) / 16, where A = C⁻¹ C′."""
    axis, species = layout.box.axis(name), quantities(layout.system, layout.system.species)
    ends = [axis.from_unit((axis.to_unit(values[name]) + u).clip(-1, 1)) for u in (-1e-5, 1e-5)]
    (m0, c0), (m1, c1) = (layout.moments_of(species, {**values, name: k}) for k in ends)
    scale = np.sqrt(np.einsum("pii->pi", c0 + c1).clip(1e-100))
    squares = scale[:, :, None] * scale[:, None]
    inverse = np.linalg.pinv((c0 + c1) / 2 / squares, hermitian=True)
    shift, a = (m1 - m0) / scale, inverse @ ((c1 - c0) / squares)
    spread = np.einsum("pii->p", a) ** 2 + 2 * np.einsum("pij,pji->p", a, a)
    return np.sqrt(np.einsum("pi,pij,pj->p", shift, inverse, shift) / 2 + spread / 16) / (
        ends[1] - ends[0]
    )


def _solved(solution: Solution, name: str, error: float, here: Layout) -> float:
    """By a sensitivity solve at the point of `here`."""
    tangent = solved_tangent(solution, here.held, [name], error)
    if tangent is None:
        raise TpaError(
            "The sensitivity of the whole distribution takes solves that cost too much for this "
            "model. Ask for that of a statistic, such as solution.mean(...) or solution.fano(...)."
        )
    return _orthonormal(tangent.slopes[name]).norm() / _orthonormal(tangent.base).norm()


def _orthonormal(joint: Joint) -> TensorTrain:
    return TensorTrain(
        _isometric(axis, core) if axis.role is Role.SPECIES else core
        for axis, core in zip(joint.axes, joint.train.cores, strict=True)
    )


def _relative_slope(layout: TrainLayout, parameter: str) -> Surface:
    """‖∂p/∂k‖ / ‖p‖, for p = q / m, where q is the train and m its sum over the states.

    With g = m′ / m it is ‖q′ − g q‖ / ‖q‖, which expands into three inner products of trains.
    """
    box, joint = layout.box, layout.joint
    q = _orthonormal(joint)
    q = q / q.norm()
    (dq_du,) = differentiated(joint.axes, q, parameter)
    qq, qd, dd = (
        Surface.from_term(box, InnerProduct(joint.axes, one, other))
        for one, other in ((q, q), (q, dq_du), (dq_du, dq_du))
    )
    du_dk = Surface.of_unit_slope(box, parameter)
    mass = total_probability(joint, box)
    g = mass.derivative(parameter) / mass
    square = (du_dk**2 * dd - 2 * du_dk * g * qd) / qq + g**2
    return square.clipped(0.0) ** 0.5


def _isometric(basis: SpeciesBasis, core: Floats) -> Floats:
    """The core in an orthonormal basis, where a sum over counts is one over coefficients."""
    if isinstance(basis, LatticeBasis):
        return core
    # Not Cholesky: the functions may be dependent on the whole counts.
    weights, vectors = scipy.linalg.eigh((basis.design.T @ basis.design).toarray())
    return (vectors * np.sqrt(np.maximum(weights, 0))).T @ core
