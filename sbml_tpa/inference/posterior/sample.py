"""The posterior distribution of the parameters over the whole box."""

import math
from dataclasses import replace
from functools import partial
from typing import Any

import numpy as np

from sbml_tpa.arrays import Floats
from sbml_tpa.errors import ConvergenceError, DataError, TpaError, warn
from sbml_tpa.inference.experiment import read_experiment
from sbml_tpa.inference.fit.by_points import PointObjective
from sbml_tpa.inference.fit.by_train import TrainObjective
from sbml_tpa.inference.fit.descent import descend
from sbml_tpa.inference.fit.maximum import likelihood_objective
from sbml_tpa.inference.fit.search import checked_optima, find_optima
from sbml_tpa.inference.likelihood import Likelihood
from sbml_tpa.inference.outliers import outlier_warnings
from sbml_tpa.inference.posterior.density import LogPosterior
from sbml_tpa.inference.posterior.mixture import (
    GaussianMixture,
    LogDensity,
    Weighted,
    adapt,
    weigh,
    widen,
)
from sbml_tpa.inference.posterior.prior import Prior, read_prior
from sbml_tpa.inference.posterior.result import Posterior
from sbml_tpa.solvers.workers import one_blas_thread

# The aim for the error of the log-density. It moves a mean by at most as many standard deviations.
_AIM, _TOLERABLE = 0.05, 0.3
# A correction that is still learning after so many tests, and is further than this from a
# quadratic, may have buried a part of the posterior where no test will look.
_PATIENCE, _ROUGH = 6, 4.0
# Every draw is then solved exactly, if the budget has this many solves. It takes ten times that.
_SOLVES_TO_SAMPLE = 2000
# Summaries rest on 2^this draws, which should be worth this share of independent samples.
_DRAWS, _EXACT_DRAWS, _GOOD_SHARE = 14, 13, 0.3
_FEWEST_SAMPLES = 300
# The Gaussian at a peak is this much wider than the curvature says.
_PEAK_WIDTH = 1.5
# A uniform prior's precision on [-1, 1].
_BOX_PRECISION = 3.0
# The posterior leans on an edge if this outer share of the range holds over half its own share.
_RIM = 0.025
# Where a point costs more operations than this, a millisecond, fewer are drawn: by up to 2^this.
_COSTLY_FLOPS, _MOST_FEWER = 5e6, 3
# Laying out the steps of a time course takes as long as this many, however small it is.
_COURSE_FLOPS = 1.5e7
# Draws from solves start about the peaks: these shares of them at these widths.
_FIRST_DRAWS = ((0.5, 0.8), (0.3, 1.5), (0.18, 4.0))


def posterior(
    solution: Any,
    data: Any,
    *,
    vary: Any = None,
    prior: Any = None,
    at: Any = None,
    capture: Any = None,
    start: Any = None,
    observe: Any = None,
    by: str | None = None,
    separate: Any = None,
) -> Posterior:
    """P(k | data) ∝ prior(k) · likelihood(k), for the parameters that `at` does not hold still.

    `prior` maps parameters to `scipy.stats` distributions, which are cut to their ranges. The
    others are uniform on their range, or in the logarithm for a `LogRange`. All other arguments are
    as in `fit`, so the first is a `Solution` or a model.
    """
    experiment = read_experiment(
        solution,
        data,
        vary=vary,
        at=at,
        capture=capture,
        start=start,
        observe=observe,
        by=by,
        separate=separate,
    )
    if (cells := experiment.cells) is None:
        raise DataError("A posterior needs the counts. Fit Moments with objective='moments'.")
    belief = read_prior(experiment.space, prior, cells.conditions[0])
    if not belief.space.size:
        raise TpaError(
            "No parameter is free. Give some a range in vary=, and leave them out of at=."
        )
    with one_blas_thread():
        objective = likelihood_objective(replace(experiment, space=belief.space))
        peaks = _peaks(objective, belief)
        doubts = outlier_warnings(cells, *objective.outcomes(peaks.means[0]))
        if isinstance(objective, TrainObjective):
            density, drawn, source, more = _from_train(objective, belief, peaks)
        else:
            density, drawn, source, more = _from_solves(objective, belief, peaks)
    if drawn.effective < _FEWEST_SAMPLES:
        raise ConvergenceError(
            f"The posterior is too thin and curved to sample: {drawn.tried:,} draws are worth only "
            f"{drawn.effective:.0f}. Hold a parameter still with at=; fit says which are not "
            "determined."
        )
    for doubt in (*doubts, *more):
        warn(doubt)
    notes = (*_edge_notes(drawn, belief), source, *cells.notes)
    doubts += [*more, *cells.doubts]
    return Posterior(belief.space, belief.ranges, cells.size, density, drawn, tuple(doubts), notes)


def _from_train(
    objective: TrainObjective, belief: Prior, peaks: GaussianMixture
) -> tuple[LogDensity | None, Weighted, str, list[str]]:
    """The density, its draws, a note on where it comes from, and warnings."""
    density, doubts = LogPosterior(objective, belief), []
    drawn, error = _corrected(density, peaks)
    final: LogDensity = density
    if error > _TOLERABLE and objective.affords(_SOLVES_TO_SAMPLE):
        final, source = (
            density.truth,
            "The train is too rough here, so every draw is solved exactly.",
        )
        drawn, error = _refined(final, adapt(final, peaks), _EXACT_DRAWS), 0.0
    else:
        drawn = _refined(density, drawn, _DRAWS)
        source = f"{density.solves} exact solves correct the log-likelihood to about {error:.1g}."
    if not (objective.exact and density.solves):
        source = f"The log-likelihood is the solution's, good to about {objective.train_noise:.1g}."
        doubts += objective.train_doubts()
    if error > _TOLERABLE:
        doubts.append(
            f"The solution is too rough for these data: the log-posterior may be off by "
            f"{error:.1g}. Solve again with a smaller tol, or hold what they leave open with at=."
        )
    return final, drawn, source, doubts


def _from_solves(
    objective: PointObjective, belief: Prior, peaks: GaussianMixture
) -> tuple[LogDensity | None, Weighted, str, list[str]]:
    """As `_from_train`. A density that is too costly to draw from again is left out."""
    density = partial(_log_posterior, objective.likelihood, belief)
    flops = objective.likelihood.flops + _COURSE_FLOPS * bool(objective.cells.times) * len(
        objective.cells.settings
    )
    fewer = int(np.clip(np.ceil(np.log2(flops / _COSTLY_FLOPS)), 0, _MOST_FEWER))
    first = GaussianMixture.blend([(share, peaks.widened(width)) for share, width in _FIRST_DRAWS])
    drawn = _refined(density, adapt(density, peaks, first, fewer), _DRAWS - fewer - (fewer > 0))
    source = f"Every draw is scored by {objective.likelihood.predictor.source}."
    return None if fewer else density, drawn, source, objective.doubts()


def _log_posterior(likelihood: Likelihood, prior: Prior, units: Floats) -> Floats:
    return likelihood(units) + prior.log_density(units)


def _peaks(objective: PointObjective | TrainObjective, prior: Prior) -> GaussianMixture:
    """A Gaussian at each of the highest peaks, the best first."""
    search = find_optima if isinstance(objective, TrainObjective) else checked_optima
    means = np.array([optimum.unit for optimum in search(objective, objective.experiment.defaults)])
    if prior.laws:
        dear = isinstance(objective, TrainObjective) and not objective.affords(100)
        model = objective.train.local if dear else objective.local  # type: ignore[union-attr]
        means, local = descend(model, means, penalty=prior.penalty)
        local += prior.penalty(means, None)
    else:
        local = objective.local(means)
    order = np.argsort(local.cost)
    means, local = means[order], local[order]
    # Against an edge the density falls exponentially, at the rate of the gradient.
    precisions = (
        local.curvature + np.eye(means.shape[1]) * (_BOX_PRECISION + local.gradient**2)[:, None]
    )
    roots = np.linalg.inv(np.linalg.cholesky(precisions)).transpose(0, 2, 1)
    return GaussianMixture(np.full(len(means), 1 / len(means)), means, _PEAK_WIDTH * roots)


def _corrected(density: LogPosterior, peaks: GaussianMixture) -> tuple[Weighted, float]:
    """Teach the density until it passes two tests in a row. Returns draws, and its likely error."""
    if not density.can_learn:
        return adapt(density, peaks), 0.0
    density.begin(peaks)
    drawn, errors = adapt(density, peaks), [math.inf]
    while density.can_learn and max(errors[-2:]) > _AIM:
        errors.append(density.test(drawn))
        if len(errors) > _PATIENCE and min(errors[-3:]) > _TOLERABLE and density.roughness > _ROUGH:
            return drawn, density.roughness
        if errors[-1] > _TOLERABLE:
            drawn = adapt(density, peaks, drawn.proposal)
        else:
            drawn = weigh(density, widen(drawn, peaks), 11, seed=density.solves)
    return drawn, errors[-1]


def _refined(density: LogDensity, drawn: Weighted, exponent: int) -> Weighted:
    """2^exponent draws, or up to eight times as many if those are worth too few samples."""
    for power in range(exponent, exponent + 4):
        drawn = weigh(density, drawn.proposal, power, seed=0)
        if drawn.effective >= _GOOD_SHARE * 2**exponent:
            break
    return drawn


def _edge_notes(drawn: Weighted, prior: Prior) -> list[str]:
    notes = []
    for name, values in prior.space.values(drawn.units).items():
        column = prior.ranges[name].to_unit(values)
        for side, word in ((-1, "lower"), (1, "upper")):
            if drawn.weights[side * column > 1 - 2 * _RIM].sum() > _RIM / 2:
                notes.append(
                    f"The posterior of {name} reaches the {word} edge of its range, so the range "
                    "shapes its interval."
                )
    return notes
