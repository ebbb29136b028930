"""The posterior distribution of the parameters over the whole box."""

import math
from typing import Any

import numpy as np

from sbml_tpa.arrays import Floats
from sbml_tpa.errors import ConvergenceError, TpaError, warn
from sbml_tpa.inference.data import read_data, require_solution
from sbml_tpa.inference.fit.descent import Local, descend
from sbml_tpa.inference.fit.estimate import train_doubt
from sbml_tpa.inference.fit.objectives import LikelihoodObjective
from sbml_tpa.inference.fit.search import find_optima
from sbml_tpa.inference.free_parameters import FreeParameters
from sbml_tpa.inference.likelihood import outlier_warnings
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
from sbml_tpa.results.solution import Solution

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


def posterior(
    solution: Solution, data: Any, *, prior: Any = None, at: Any = None, capture: Any = None
) -> Posterior:
    """P(k | data) ∝ prior(k) · likelihood(k), for the parameters that `at` does not hold still.

    `data` and `capture` are as in `fit`. `prior` maps parameters to `scipy.stats` distributions,
    which are cut to the box. The others are uniform on their range, or in the logarithm for a
    `LogRange`. The likelihood comes from the train, corrected by exact solves where affordable.
    """
    require_solution(solution)
    cells = read_data(solution, data, capture)
    belief = read_prior(solution, FreeParameters.of(solution, at, cells.conditions[0]), prior)
    if not belief.space.size:
        raise TpaError("No parameter is free. Solve with some in vary=, and leave them out of at=.")
    objective = LikelihoodObjective(solution, cells, belief.space)
    peaks = _peaks(objective, belief)
    best = peaks.means[0]
    doubts = outlier_warnings(objective.accurate, objective.accurate.scores(best)[0])
    density = LogPosterior(objective, belief)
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
        doubts += train_doubt(objective)
    if error > _TOLERABLE:
        doubts.append(
            f"The solution is too rough for these data: the log-posterior may be off by "
            f"{error:.1g}. Solve again with a smaller tol, or hold what they leave open with at=."
        )
    notes = [*_edge_notes(drawn, belief), source, *cells.notes]
    if drawn.effective < _FEWEST_SAMPLES:
        raise ConvergenceError(
            f"The posterior is too thin and curved to sample: {drawn.tried:,} draws are worth only "
            f"{drawn.effective:.0f}. Hold a parameter still with at=; fit says which are not "
            "determined."
        )
    for doubt in doubts:
        warn(doubt)
    return Posterior(
        belief.space, belief.ranges, cells.size, final, drawn, tuple(doubts), tuple(notes)
    )


def _peaks(objective: LikelihoodObjective, prior: Prior) -> GaussianMixture:
    """A Gaussian at each of the highest peaks, the best first."""
    found: list[tuple[Floats, Local]] = []
    for optimum in find_optima(objective, objective.solution.box.typical()):
        if prior.laws:
            model = objective.local if objective.affords(100) else objective.train.local
            found.append(descend(lambda u, m=model: prior.added_to(m(u), u), optimum.unit))  # type: ignore[misc]
        else:
            found.append((optimum.unit, objective.local(optimum.unit)))
    found.sort(key=lambda peak: peak[1].cost)
    # Against an edge the density falls exponentially, at the rate of the gradient.
    precisions = [
        local.curvature + np.diag(_BOX_PRECISION + local.gradient**2) for _, local in found
    ]
    roots = np.linalg.inv(np.linalg.cholesky(precisions)).transpose(0, 2, 1)
    means = np.array([unit for unit, _ in found])
    return GaussianMixture(np.full(len(found), 1 / len(found)), means, _PEAK_WIDTH * roots)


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
