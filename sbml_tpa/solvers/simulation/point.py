"""A simulation at one point, for a question that the fit over the box cannot answer."""

from collections.abc import Mapping
from contextlib import suppress
from dataclasses import dataclass
from typing import Any, NoReturn

import numpy as np

from sbml_tpa.errors import warn
from sbml_tpa.results.layouts.layout import Layout
from sbml_tpa.results.layouts.samples import SamplesLayout
from sbml_tpa.solvers.prepare import Plan
from sbml_tpa.solvers.simulation.chains import CameToRest, Nodes
from sbml_tpa.solvers.simulation.ensembles import Ensembles
from sbml_tpa.solvers.simulation.levels import TermLevels

# The events at first; those that suffice whatever `tol` is; and after which chains must have mixed.
FIRST_EVENTS, ENOUGH_EVENTS, MIXING_EVENTS = 2e6, 1e8, 4e8
# The 95% bound is at most about this many times the L1 error that is expected.
BOUND_FACTOR = 2.75
# The states that are kept of each stretch.
SAMPLES = 16_384


def error_at_points(nodes: Nodes) -> float:
    """The bound that such a simulation reaches, at the noisiest of these nodes."""
    difficulty = max(node.difficulty for node in nodes.nodes)
    return max(BOUND_FACTOR * (difficulty / ENOUGH_EVENTS) ** 0.5, nodes.problem.tol)


def sampled(plan: Plan) -> Layout:
    """Enough for `tol`, or as much as a few seconds give."""
    if plan.support.mixes:
        with suppress(CameToRest):
            return _sampled(Nodes(plan, SAMPLES))
    return _sampled(Ensembles(plan, SAMPLES))


def _sampled(nodes: Nodes) -> Layout:
    """Marginals of one species come from every event, and the others from sampled states."""
    problem = nodes.problem
    nodes.grow(problem.sample_unit(0), FIRST_EVENTS)
    while (unmixed := nodes.unmixed()) or BOUND_FACTOR * nodes.error > problem.tol:
        if (left := (MIXING_EVENTS if unmixed else ENOUGH_EVENTS) - nodes.events) <= 0:
            break
        nodes.grow(nodes.unit[:0], min(2 * nodes.events, max(left, nodes.events / 4)))
    if unmixed:
        raise unmixed
    fit, found = TermLevels(problem, nodes.counts).fit(nodes)
    if found.bias > max(problem.tol, found.noise):
        warn(f"The simulated marginals are rougher than splines follow, by {found.bias:.2g} in L1.")
    return fit.layout(_Sampled(_states(nodes), problem.tol))


def _states(nodes: Nodes) -> SamplesLayout:
    """Each stretch gives states in proportion to its duration."""
    problem = nodes.problem
    stretches = [stretch for chain in nodes.nodes[0].chains for stretch in chain]
    rate = min(len(each.samples) / each.duration for each in stretches)
    rows = [np.linspace(0, len(s.samples), round(rate * s.duration), False) for s in stretches]
    states = np.vstack([s.samples[r.astype(int)] for s, r in zip(stretches, rows, strict=True)])
    counts = dict(zip(problem.system.species, states.T.astype(np.int64), strict=True))
    counts |= {name: np.full(len(states), count) for name, count in problem.frozen.items()}
    return SamplesLayout(problem.whole or problem.system, counts)


@dataclass(frozen=True)
class _Sampled:
    """The resolver of a layout without a box."""

    states: SamplesLayout
    tol: float

    def at(self, point: Mapping[str, float]) -> Layout:
        return self.states

    def term(self, *_: Any) -> NoReturn:
        raise AssertionError("there is no box")

    train = term

    def to_json(self) -> dict[str, Any]:
        return {"tol": self.tol}
