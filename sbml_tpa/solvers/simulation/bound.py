"""A 95% bound on the error of a fit through noisy nodes, by a multiplier bootstrap of its batches.

The fit is linear in small changes of its data, so each draw of noise costs a few matrix products.
A second fit with fewer terms shows how much the last terms matter, beyond their noise.
"""

from collections.abc import Mapping, Sequence
from typing import NamedTuple

import numpy as np

from sbml_tpa.arrays import Floats
from sbml_tpa.axes.cube import sample_cube
from sbml_tpa.results.layouts.moments import RELATIVE_TOLS
from sbml_tpa.results.layouts.moving import MovingMarginal, monotone, steps_at
from sbml_tpa.solvers.parametric.marginal_box import MOMENTS, MarginalFit
from sbml_tpa.solvers.parametric.marginal_fit import LeastSquares, fit_scores
from sbml_tpa.solvers.parametric.refinement import towards_faces
from sbml_tpa.solvers.parametric.summary import Summary
from sbml_tpa.solvers.simulation.batches import BATCHES, Estimate
from sbml_tpa.solvers.simulation.chains import Nodes

DRAWS, LEVEL = 100, 0.95
# The noise is itself estimated, from 16 batches or more: Student's quantile over the normal one.
STUDENT = 1.1
# The points, for each parameter, among which the worst is sought.
POINTS = 40
# Noise in a score is not taken to grow beyond this one.
LAST_SCORE = 3.5
# A node that the fit misses by more than this many times its own noise has not been resolved.
MISFIT_NOISES = 2.5
# Terms suffice once the last ones change a marginal, or a moment relatively, by this share of the
# noise in L1.
NEGLIGIBLE = 0.3


class Bound(NamedTuple):
    """`noise` is at the 95% level. The last terms of the `unresolved` parts stand out from it.

    `moments` is the sum of both for the moments alone.
    """

    noise: float
    bias: float
    moments: float
    unresolved: list[str]


def bound(
    nodes: Nodes,
    summaries: Sequence[Summary],
    squares: Mapping[str, Sequence[LeastSquares]],
    fits: Sequence[MarginalFit],
) -> Bound:
    """For the first of the `fits`. Over a box a second one follows, which has fewer terms.

    `squares` has the terms of each part in each of them.
    """
    fit, problem, size = fits[0], nodes.problem, len(nodes.problem.ranges)
    unit = towards_faces(sample_cube(size, POINTS * size, seed=len(nodes.unit)))
    random = np.random.default_rng([problem.seed, nodes.events])
    weights = [random.standard_normal((DRAWS, BATCHES * len(n.chains))) for n in nodes.nodes]
    draws, moments, misfits = {}, [], fit.errors(nodes.unit, summaries)
    biases = {MOMENTS: 0.0}
    for name, counts in nodes.counts.items():
        data = [node.estimates.quantities[name] for node in nodes.nodes]
        moments.append(_moment_noise(squares[MOMENTS], counts, data, weights, unit))
        if marginal := fit.marginals.get(name):
            draws[name] = _marginal_noise(squares[name], marginal, data, weights, unit)
            own = np.array([each.error for each in data])
            biases[name] = np.max(misfits[name] - MISFIT_NOISES * own, initial=0)
    draws[MOMENTS] = np.max(moments, axis=0)
    noise = STUDENT * float(np.quantile(np.max([each[0] for each in draws.values()], 0), LEVEL))
    unresolved = []
    for name, changes in fit.changes(fits[1], unit).items() if problem.ranges else ():
        typical, rare = np.quantile(draws[name][1], [0.5, LEVEL])
        least = (
            NEGLIGIBLE
            * min(noise, MISFIT_NOISES * nodes.error)
            / (RELATIVE_TOLS if name == MOMENTS else 1)
        )
        if changes.max() > max(rare, least) or biases[name] > least:
            unresolved.append(name)
        biases[name] = max(biases[name], changes.max() - typical)
    alone = STUDENT * np.quantile(draws[MOMENTS][0], LEVEL) + biases[MOMENTS]
    return Bound(noise, float(max(biases.values())), float(alone), unresolved)


def _marginal_noise(
    fits: Sequence[LeastSquares],
    marginal: MovingMarginal,
    data: Sequence[Estimate],
    weights: Sequence[Floats],
    unit: Floats,
) -> Floats:
    """The largest L1 norm (fits, draws) of the first fit's noise, and of what the second lacks."""
    problem = fits[0].problem
    places = steps_at(marginal.grid, marginal.anchors(problem.values_at(fits[0].unit)))
    scores = np.array([each.marginal.scores(n) for each, n in zip(data, places, strict=True)])
    draws = [w @ each.noise_at(n) for w, each, n in zip(weights, data, places, strict=True)]
    noise = np.stack(draws, axis=1) / _density(scores.clip(-LAST_SCORE, LAST_SCORE))
    density = _density(monotone(marginal.scores(problem.values_at(unit))))
    found = [f.terms.values(unit) @ f.weighted(noise, fit_scores(f, scores)[1]) for f in fits]
    steps = np.diff(density * _with_differences(found), axis=-1, prepend=0, append=0)
    return np.abs(steps).sum(axis=-1).max(axis=-1)


def _moment_noise(
    fits: Sequence[LeastSquares],
    counts: range,
    data: Sequence[Estimate],
    weights: Sequence[Floats],
    unit: Floats,
) -> Floats:
    """The same for the mean and the deviation, as the `tol` whose bound they meet."""
    draws = []
    for w, each in zip(weights, data, strict=True):
        deviation = np.sqrt(each.variance)
        sizes = np.array([counts.start / counts.step + each.mean, deviation])
        noise = each.moment_noise / [1, 2 * deviation or 1]
        draws.append(w @ noise / (RELATIVE_TOLS * sizes + 1 / counts.step))
    found = [each.terms.values(unit) @ each.inverse @ np.stack(draws, axis=1) for each in fits]
    return np.abs(_with_differences(found)).max(axis=(-2, -1))


def _with_differences(found: Sequence[Floats]) -> Floats:
    return np.array([found[0], *(found[0] - other for other in found[1:])])


def _density(scores: Floats) -> Floats:
    return np.exp(-(scores**2) / 2) / np.sqrt(2 * np.pi)
