"""Checks that the ODE has one stable steady state all over the box, and offers the noise there."""

from collections.abc import Iterator, Mapping

import numpy as np
from scipy.special import ndtr

from sbml_tpa.arrays import Floats
from sbml_tpa.axes.parameters import ChebyshevBasis
from sbml_tpa.display import show_values
from sbml_tpa.dynamics.linear_noise import (
    NoiseAtRest,
    covariance_at,
    only_stable_states,
    rounding_errors,
)
from sbml_tpa.dynamics.ode import Ode, shared_ode
from sbml_tpa.dynamics.steady_unique import is_linear_in_stages
from sbml_tpa.errors import ConvergenceError
from sbml_tpa.operators.reachability import negative_law
from sbml_tpa.results.box import Box
from sbml_tpa.results.estimate import ErrorEstimate
from sbml_tpa.results.layouts.gaussian import GaussianLayout
from sbml_tpa.results.layouts.moments import varying
from sbml_tpa.solvers.method import Method
from sbml_tpa.solvers.problem import Candidate
from sbml_tpa.solvers.run import stage

# The first search takes so many points for each parameter, with up to so many species.
FIRST_POINTS, FULL_EFFORT_SIZE = 96, 12
# Noise diverges at a fold and at a Hopf point, so rounds of further points close in on so many
# of its peaks.
ROUNDS, PEAKS = 8, 4
# Analyses that want to know how finely to look at a parameter are told this.
NOMINAL_NODES = 9
# Rates below this share of the largest are zero.
ROUNDING = 1e-12
# A mean within this many standard deviations of zero draws a note.
FEW_DEVIATIONS = 2.0


class LinearNoise(Method):
    name = "lna"

    def objection(self) -> str | None:
        problem = self.problem
        given = {"bounds": problem.bounds, "surviving": problem.surviving}
        given["backend"] = problem.backend != "numpy"
        for argument in (name for name, value in given.items() if value):
            return f'equation="lna" is a normal law about the ODE, so leave out {argument}.'
        return None

    def cost(self) -> float:
        return 0.0

    def candidates(self) -> Iterator[Candidate]:
        problem, ode = self.problem, shared_ode(self.problem.system)
        unit, states = self._searched(ode)
        values = problem.values_at(unit)
        _refuse_negative_laws(ode, states, values)
        nodes = np.reshape([values[name] for name in problem.system.varied], (-1, len(unit))).T
        axes = (ChebyshevBasis(name, span, NOMINAL_NODES) for name, span in problem.ranges.items())
        source = NoiseAtRest(problem.system, nodes, states)
        layout = GaussianLayout(problem.system, Box.of(problem.system, axes), source)
        error = ErrorEstimate(
            {"rounding": rounding_errors(ode, states, values).max()}, problem.scope
        )
        searched = f" at each of {len(unit)} points of the box" if problem.ranges else ""
        note = f"The ODE has one stable steady state{searched}."
        yield Candidate(layout, error, (*problem.notes, note, *_few_counts(layout)))
        raise ConvergenceError(
            "The rates or the counts differ by so many decades that rounding errors exceed tol: "
            "loosen tol, or narrow the ranges."
        )

    def _searched(self, ode: Ode) -> tuple[Floats, Floats]:
        """Points of the cube, and the one stable state at each."""
        problem, size = self.problem, len(self.problem.ranges)
        stage("seeking steady states")
        effort = min(1.0, FULL_EFFORT_SIZE / max(ode.size, 1)) ** 2
        count = max(4, round(effort * FIRST_POINTS * min(size, 6)))
        new = np.vstack([problem.sample_unit(0), *([_evenly(size, count)] if size else [])])
        unit, states, noise = np.empty((0, size)), np.empty((0, ode.size)), np.empty(0)
        for _ in range(1 + ROUNDS * (size > 0 and not is_linear_in_stages(problem.system))):
            if len(unit):
                new = _around_peaks(unit, noise, 1 + count // (6 * PEAKS))
            found = only_stable_states(ode, problem.points_at(new))
            variances = np.einsum("pii->pi", covariance_at(ode, found, problem.values_at(new)))
            unit, states = np.vstack([unit, new]), np.vstack([states, found])
            noise = np.append(noise, (variances / (found + 1e-9)).max(axis=1, initial=0))
        return unit, states


def _refuse_negative_laws(ode: Ode, states: Floats, values: Mapping[str, Floats]) -> None:
    """The ODE runs such a reaction backward, but the noise of the two directions is unknown."""
    rates, gradients = ode.rates_and_gradients(states, values)
    variances = np.einsum(
        "pri,pij,prj->pr", gradients, covariance_at(ode, states, values), gradients
    )
    spreads, floor = np.sqrt(variances.clip(0)), ROUNDING * np.abs(rates).max(initial=0)
    for row, reaction in np.argwhere(rates + floor < ROUNDING**0.5 * spreads)[:1]:
        point = {name: float(column[row]) for name, column in values.items()}
        share = ndtr(-rates[row, reaction] / max(spreads[row, reaction], floor))
        raise negative_law(ode.system, reaction, np.rint(states[row]).astype(int), point, share)


def _evenly(size: int, count: int) -> Floats:
    """Roberts's (2018) additive sequence in the cube, which leaves no large gaps."""
    ratio = 2.0
    for _ in range(30):
        ratio = (1 + ratio) ** (1 / (size + 1))
    return 2 * ((0.5 + np.outer(np.arange(count), ratio ** -np.arange(1, size + 1))) % 1) - 1


def _around_peaks(unit: Floats, noise: Floats, count: int) -> Floats:
    """So many points among the neighbours of each of the highest local maxima of the noise."""
    distances = np.abs(unit[:, None] - unit).max(axis=2)
    nearest = np.argsort(distances, axis=1)[:, : 3 + 2 * unit.shape[1]]
    peaks = np.flatnonzero(noise >= noise[nearest].max(axis=1))
    peaks = np.repeat(peaks[np.argsort(-noise[peaks])[:PEAKS]], count)
    reach = distances[peaks, nearest[peaks, -1]][:, None]
    moves = np.random.default_rng(len(unit)).uniform(-1, 1, unit[peaks].shape)
    return (unit[peaks] + reach * moves).clip(-1, 1)


def _few_counts(layout: GaussianLayout) -> list[str]:
    """A note on the species that comes closest to zero, if the normal law reaches beyond."""
    species, corners = varying(layout.system), layout.box.corners()
    if not species:
        return []
    means, covariances = layout.moments_of(species, corners)
    deviations = np.sqrt(np.einsum("pii->pi", covariances).clip(0))
    distances = np.where(deviations > 0, means / deviations.clip(1e-300), np.inf)
    row, column = np.unravel_index(distances.argmin(), distances.shape)
    if distances[row, column] >= FEW_DEVIATIONS:
        return []
    point = {name: float(values[row]) for name, values in corners.items()}
    where = f" at {show_values(point)}" if point else ""
    return [
        f"{species[column].id} is {means[row, column]:.2g} ± {deviations[row, column]:.2g}{where}. "
        "For so few molecules, the master equation may differ much from a normal law."
    ]
