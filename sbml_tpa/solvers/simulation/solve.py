"""Rounds that each double the events, and add terms and nodes where the data call for them."""

import math
import time
from collections.abc import Iterator
from contextlib import contextmanager, suppress
from dataclasses import replace

import numpy as np

from sbml_tpa.results.estimate import NO_GUARANTEE, ErrorEstimate
from sbml_tpa.results.layouts.marginals import Resolver
from sbml_tpa.solvers.method import OutOfReach
from sbml_tpa.solvers.parametric.marginal_box import MOMENT_GAIN, ON_DEMAND, MarginalFit
from sbml_tpa.solvers.prepare import Plan
from sbml_tpa.solvers.problem import Candidate
from sbml_tpa.solvers.run import OutOfTime, seconds_left
from sbml_tpa.solvers.simulation.bound import Bound
from sbml_tpa.solvers.simulation.chains import CameToRest, Nodes
from sbml_tpa.solvers.simulation.ensembles import Ensembles
from sbml_tpa.solvers.simulation.levels import TermLevels
from sbml_tpa.solvers.simulation.point import MIXING_EVENTS, error_at_points

# The events of the first round, for one point and for each further term.
FIRST_EVENTS = 400_000
# Without `max_seconds`: the events that `tol` may take.
MOST_EVENTS = 1e10
# The events after which the cost of `tol` can be foreseen.
TELLING_EVENTS = 3e7
# Marginals are given up above this error, if that makes it this many times smaller.
ROUGH_ERROR, ALONE_GAIN = 0.15, 3
# With this error after so many events, they are given up for good.
HOPELESS_ERROR, HOPELESS_EVENTS = 0.8, 6e7


def simulated(plan: Plan, resolver: Resolver) -> Iterator[Candidate]:
    """By a few long chains; or by many runs, if the model can end in several ways."""
    if plan.support.mixes:
        with suppress(CameToRest):
            yield from _rounds(Nodes(plan), resolver)
    yield from _rounds(Ensembles(plan), resolver)


def _rounds(nodes: Nodes, resolver: Resolver) -> Iterator[Candidate]:
    problem, pace = nodes.problem, _Pace()
    levels = TermLevels(problem, nodes.counts)
    events, best = float(FIRST_EVENTS * len(levels.terms[-1].degrees)), None
    unmixed = None
    while True:
        try:
            with pace.simulating(nodes):
                nodes.grow(levels.more_points(nodes.unit), events)
        except OutOfTime as late:
            raise unmixed or late from None
        if unmixed := nodes.unmixed():
            if best is not None:  # what it claimed no longer holds
                yield best._replace(error=best.error.plus(unmixed=NO_GUARANTEE))
            events = min(nodes.events, pace.affordable())
            if events < nodes.events / 8 or (pace.is_endless and nodes.events > MIXING_EVENTS):
                raise unmixed
            continue
        fit, found = levels.fit(nodes)
        yield (best := _candidate(nodes, fit, found, resolver))

        # A little beyond what `tol` should take, as a miss costs another round.
        error, affordable = best.error, pace.affordable()
        wanted = nodes.events * (
            1.2 * (max(found.noise + found.bias, error.value) / problem.tol) ** 2 - 1
        )
        most, is_hopeless = 4.0, found.noise + found.bias > HOPELESS_ERROR
        if is_hopeless and nodes.events > HOPELESS_EVENTS and not problem.bounds:
            levels.drop_marginals()
        if levels.refine(found.unresolved, fit):
            most = 0.6 if found.bias > 2 * found.noise else 1.5
        events = float(np.clip(wanted, nodes.events / 2, most * nodes.events))
        needed = nodes.events * max(found.noise / problem.tol, 1) ** 2
        limit = MOST_EVENTS if pace.is_endless else 2 * (nodes.events + affordable)
        hopeless = nodes.events > TELLING_EVENTS and needed > limit and not problem.best_effort
        if hopeless or affordable < nodes.events / 8:
            raise OutOfReach(
                f"Simulation has an error of {error.value:.2g} after {nodes.events:.1g} events, "
                "and halving it takes four times as many: loosen tol, or allow more time."
            )
        events = affordable if affordable < 1.5 * events else events


def _candidate(nodes: Nodes, fit: MarginalFit, found: Bound, resolver: Resolver) -> Candidate:
    """With the marginals; or without, while they are far worse than simulations on demand."""
    problem, parts = nodes.problem, {"noise": found.noise, "bias": found.bias}
    where = f" at {len(nodes.unit)} points, fitted by up to {len(fit.sizes)} terms"
    source = f"{nodes.events:.2g} simulated events{where * bool(problem.ranges)}"
    note = (
        f"The marginals and moments come from {source}, with seed {problem.seed}. A question "
        "about several species together is simulated at its own point."
    )
    alone = max(error_at_points(nodes), found.moments * (MOMENT_GAIN if problem.best_effort else 1))
    is_rough = sum(parts.values()) > max(ROUGH_ERROR, ALONE_GAIN * alone)
    may_drop = nodes.events > TELLING_EVENTS and problem.ranges and not problem.bounds
    if not fit.marginals or (is_rough and may_drop):
        fit, parts = replace(fit, marginals={}), {"noise": alone}
        note = f"The means and covariances come from {source}. {ON_DEMAND}"
    if unseen := max(node.unseen for node in nodes.nodes):
        parts["unseen"] = unseen
    error = ErrorEstimate(parts, "singles", "statistical")
    return Candidate(fit.layout(resolver), error, (*problem.notes, note))


class _Pace:
    """How many events fit in the time that is left, if a round goes as the last one did."""

    def __init__(self) -> None:
        self.is_endless = math.isinf(seconds_left())
        self._rate, self._simulated_at = 0.0, time.perf_counter()

    @contextmanager
    def simulating(self, nodes: Nodes) -> Iterator[None]:
        events, started = nodes.events, time.perf_counter()
        yield
        self._simulated_at = time.perf_counter()
        self._rate = (nodes.events - events) / (self._simulated_at - started)

    def affordable(self) -> float:
        fitting = time.perf_counter() - self._simulated_at
        return 0.9 * self._rate * (seconds_left() - 2 * fitting - 0.1)
