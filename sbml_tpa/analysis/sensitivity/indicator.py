"""The sensitivity as the user asks for it, with a warning where it is in doubt."""

import math
from dataclasses import replace

from sbml_tpa.analysis.sensitivity.distribution import of_distribution
from sbml_tpa.analysis.sensitivity.moments import checked_slope
from sbml_tpa.display import show_values
from sbml_tpa.errors import TpaError, warn
from sbml_tpa.results.solution import Solution
from sbml_tpa.results.surfaces.surface import Surface

# A sensitivity draws a warning if it may be off by this much, both absolutely and relatively.
_DOUBT = 0.05


def sensitivity(observable: Surface | Solution, parameter: str) -> Surface:
    """d log Θ / d log k of a Surface Θ, or k ‖∂p/∂k‖₂ / ‖p‖₂ of a whole Solution.

    This is the indicator of the paper's section S1.5, with the exact derivative of the Chebyshev
    series in place of a finite difference. That of a mean, a variance or a formula in them is
    checked against sensitivity solves where those are cheap, and replaced by them if need be.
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
        name = observable.box.axis(parameter).name
        result = replace(
            of_distribution(observable, name, observable.layout), caveat=observable.report.caveat
        )
    else:
        label, value = observable.label, observable(point)
        error = observable.resolution / abs(value) if value else math.inf
        result = k * observable.derivative(parameter) / observable
        recipe, name = observable.recipe, observable.box.axis(parameter).name
        if recipe and value:
            result = replace(checked_slope(result, recipe, name), caveat=observable.caveat)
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
