"""Sensitivities of moments that hold.

The slope of a polynomial is less accurate than its values, most of all at the ends of a range. So
it is checked there against sensitivity solves where those are cheap, which take its place if it
fails.
"""

from collections.abc import Mapping
from dataclasses import replace
from functools import partial
from weakref import WeakKeyDictionary

import numpy as np

from sbml_tpa.formulas.expression import evaluate
from sbml_tpa.results.layouts.layout import Layout
from sbml_tpa.results.layouts.moments import RELATIVE_TOLS
from sbml_tpa.results.layouts.stacked import StackedLayout, combinations
from sbml_tpa.results.layouts.train import TrainLayout
from sbml_tpa.results.solution import Solution
from sbml_tpa.results.surfaces.kriged import kriged
from sbml_tpa.results.surfaces.recipe import Recipe
from sbml_tpa.results.surfaces.stacked import stacked_surface
from sbml_tpa.results.surfaces.surface import Surface
from sbml_tpa.solvers.point.tangent import FINE_ERROR, Tangent, Tangents

# The step in ln k along a tangent. Moments are rational in it, so the error is its square.
_STEP = 1e-5
_TANGENTS: WeakKeyDictionary[Layout, Tangents] = WeakKeyDictionary()


def checked_slope(slope: Surface, recipe: Recipe, name: str) -> Surface:
    """d ln Θ / d ln k of the recipe, of which `slope` is a guess."""
    solution: Solution = recipe.solution
    layout = solution.layout
    if layout.has_exact_moments:
        return slope
    if isinstance(layout, StackedLayout):
        parts = [
            checked_slope(
                slope.fixed(point), recipe._replace(solution=replace(solution, layout=part)), name
            )
            for point, part in zip(combinations(layout.box), layout.parts, strict=True)
        ]
        return stacked_surface(layout.box, parts)
    error = max(solution.report.error, FINE_ERROR)
    for point in layout.box.landmarks():
        if (tangent := _tangent(solution, point)) is None:
            continue
        truth = _along(recipe, tangent, point, name)
        if abs(slope(point) - truth) > error * (RELATIVE_TOLS * abs(truth) + 1) / 2:
            return kriged(layout.pointwise(partial(_solved, recipe, name, slope)), error / 2)
    return slope


def _tangent(solution: Solution, point: Mapping[str, float]) -> Tangent | None:
    if solution.layout not in _TANGENTS:
        _TANGENTS[solution.layout] = Tangents(solution)
    return _TANGENTS[solution.layout].at(solution, point)


def _solved(recipe: Recipe, name: str, guess: Surface, here: Layout) -> float:
    tangent = _tangent(recipe.solution, here.held)
    return guess(here.held) if tangent is None else _along(recipe, tangent, here.held, name)


def _along(recipe: Recipe, tangent: Tangent, point: Mapping[str, float], name: str) -> float:
    values = []
    for step in (-_STEP, _STEP):
        joint = replace(tangent.base, train=tangent.base.train + tangent.slopes[name].train * step)
        moved = TrainLayout(joint, held={**point, name: point[name] * (1 + step)})
        moments = {key: moved.moment(*moment)() for key, moment in recipe.moments.items()}
        values.append(evaluate(recipe.formula, moments))
    with np.errstate(all="ignore"):
        return float(np.divide(values[1] - values[0], _STEP * (values[1] + values[0])))
