"""How strongly a statistic, or the whole distribution, responds to a parameter."""

import math

import numpy as np
import scipy.linalg

from sbml_tpa.arrays import Floats
from sbml_tpa.axes.role import Role
from sbml_tpa.axes.species import LatticeBasis, SpeciesBasis
from sbml_tpa.display import show_values
from sbml_tpa.errors import TpaError, warn
from sbml_tpa.results.solution import Solution
from sbml_tpa.results.statistics import total_probability
from sbml_tpa.results.surfaces.inner_product import InnerProduct
from sbml_tpa.results.surfaces.surface import Surface
from sbml_tpa.results.surfaces.terms import differentiated
from sbml_tpa.tt.train import TensorTrain

# A sensitivity draws a warning if it may be off by this much, both absolutely and relatively.
_DOUBT = 0.05


def sensitivity(observable: Surface | Solution, parameter: str) -> Surface:
    """d log Θ / d log k of a Surface Θ, or k ‖∂p/∂k‖₂ / ‖p‖₂ of a whole Solution.

    This is the indicator of the paper's section S1.5, with the exact derivative of the Chebyshev
    series in place of a finite difference.
    """
    if not isinstance(observable, Surface | Solution):
        raise TpaError(
            "sensitivity takes a Solution, or a Surface such as solution.mean('X'), "
            f"not a {type(observable).__name__}."
        )
    observable.box.smooth_axis(parameter)
    k, point = Surface.of_parameter(observable.box, parameter), observable.box.typical()
    if isinstance(observable, Solution):
        label, error = "the distribution", observable.report.error
        result = abs(k) * _relative_slope(observable, observable.box.axis(parameter).name)
    else:
        label, value = observable.label, observable(point)
        error = observable.resolution / abs(value) if value else math.inf
        result = k * observable.derivative(parameter) / observable
    # The slope that this relative error makes over half of the range.
    doubt = error * abs((k * Surface.of_unit_slope(observable.box, parameter))(point))
    if error >= 1:
        warn(
            f"{label} cannot be told from zero at {show_values(point)}, so its relative "
            "sensitivity there may be noise. Solve with a lower tol."
        )
    elif doubt > _DOUBT and doubt > _DOUBT * abs(result(point)):
        warn(
            f"The sensitivity of {label} to {parameter} may be off by {doubt:.2g}, as the change "
            "over its range is little more than the solve's error. Widen it, or lower tol."
        )
    return result.labelled(f"sensitivity of {label} to {parameter}")


def _relative_slope(solution: Solution, parameter: str) -> Surface:
    """‖∂p/∂k‖ / ‖p‖, for p = q / m, where q is the train and m its sum over the states.

    With g = m′ / m it is ‖q′ − g q‖ / ‖q‖, which expands into three inner products of trains.
    """
    box, joint = solution.box, solution.joint
    q = TensorTrain(
        _isometric(axis, core) if axis.role is Role.SPECIES else core
        for axis, core in zip(solution.axes, solution.train.cores, strict=True)
    )
    q = q / q.norm()
    (dq_du,) = differentiated(solution.axes, q, parameter)
    qq, qd, dd = (
        Surface.from_term(box, InnerProduct(solution.axes, one, other))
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
