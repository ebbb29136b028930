"""Rounds that each double the events, and add terms and nodes where the data call for them."""

import math
import time
from collections.abc import Iterator
from contextlib import contextmanager

import numpy as np

from sbml_tpa.results.estimate import NO_GUARANTEE, ErrorEstimate
from sbml_tpa.results.layouts.marginals import Resolver
from sbml_tpa.results.layouts.samples import SamplesLayout
from sbml_tpa.solvers.method import OutOfReach
from sbml_tpa.solvers.parametric.marginal_box import MarginalFit
from sbml_tpa.solvers.parametric.marginal_fit import LeastSquares
from sbml_tpa.solvers.parametric.terms import Terms
from sbml_tpa.solvers.prepare import Plan
from sbml_tpa.solvers.problem import Candidate
from sbml_tpa.solvers.run import seconds_left, stage
from sbml_tpa.solvers.simulation.bound import bound
from sbml_tpa.solvers.simulation.chains import Nodes

# The events of the first round, for one point and for each further term.
FIRST_EVENTS = 400_000
# Without `max_seconds`: the events that `tol` may take, and after which chains must have mixed.
MOST_EVENTS, MIXING_EVENTS = 1e10, 4e8
# The events after which the cost of `tol` can be foreseen, and those of a question at one point.
TELLING_EVENTS, POINT_EVENTS = 3e7, 6e7
# The states that are kept of each stretch, for a question about several species.
POINT_SAMPLES = 16_384
# Terms grow by this factor, up to the limit.
GROWTH, MAX_TERMS = 1.4, 400
# Nodes are added until the fit nowhere has more than this share of the variance of one of them.
LEVERAGE = 0.7


def simulated(plan: Plan, resolver: Resolver) -> Iterator[Candidate]:
    problem, nodes, pace = plan.problem, Nodes(plan), _Pace()
    fewer = Terms.linear(len(problem.ranges))
    terms = fewer.widened() if problem.ranges else fewer
    events, best = FIRST_EVENTS * len(terms.degrees), None
    while True:
        new = terms.more_points(nodes.unit, leverage=LEVERAGE) if problem.ranges else None
        with pace.simulating(nodes):
            nodes.grow(problem.sample_unit(0)[len(nodes.unit) :] if new is None else new, events)
        events = nodes.events
        if unmixed := nodes.unmixed():
            if best is not None:  # what it claimed no longer holds
                yield best._replace(error=best.error.plus(unmixed=NO_GUARANTEE))
            events = min(events, pace.affordable())
            if events < nodes.events / 8 or nodes.events > MIXING_EVENTS and pace.is_endless:
                raise unmixed
            continue
        stage(f"fitting {len(terms.degrees)} terms")
        summaries = nodes.summaries()
        fits: list[tuple[LeastSquares, MarginalFit]] = []
        for each in (terms, fewer) if problem.ranges else (terms,):
            squares, richer = LeastSquares(problem, each, nodes.unit), fits[0][1] if fits else None
            fits.append((squares, MarginalFit.through(squares, summaries, nodes.counts, richer)))
        fit, found = fits[0][1], bound(nodes, summaries, fits)
        error = ErrorEstimate({"noise": found.noise, "bias": found.bias}, "singles", "statistical")
        notes = (*problem.notes, _describe(nodes, terms))
        yield (best := Candidate(fit.layout(resolver), error, notes))

        needed = nodes.events * ((found.noise / problem.tol) ** 2 - 1)
        if found.needs_terms and len(terms.degrees) < MAX_TERMS:
            count = math.ceil(GROWTH * len(terms.degrees)) + 2
            fewer, terms = terms, terms.extended(fit.sizes, count)
        elif found.bias < found.noise:
            # A little beyond what `tol` should take, as a miss costs another round.
            wanted = nodes.events * (1.2 * (error.value / problem.tol) ** 2 - 1)
            events = np.clip(wanted, nodes.events / 2, 3 * nodes.events)
        affordable = pace.affordable()
        limit = MOST_EVENTS if pace.is_endless else 2 * affordable
        hopeless = nodes.events > TELLING_EVENTS and needed > limit and not problem.best_effort
        if hopeless or affordable < nodes.events / 8 or nodes.events > MOST_EVENTS * pace.scale:
            raise OutOfReach(
                f"Simulation has an error of {error.value:.2g} after {nodes.events:.1g} events, "
                "and halving it takes four times as many: loosen tol, or allow more time."
            )
        events = affordable if affordable < 1.5 * events else events


def sampled(plan: Plan) -> SamplesLayout:
    """States at one point: enough for `tol`, or as many as a few seconds give."""
    problem, nodes = plan.problem, Nodes(plan, POINT_SAMPLES)
    nodes.grow(problem.sample_unit(0), 5 * FIRST_EVENTS)
    (node,) = nodes.nodes
    while nodes.events < (MIXING_EVENTS if node.estimates.unmixed else POINT_EVENTS / 2):
        if node.estimates.error < problem.tol / 2 and not node.estimates.unmixed:
            break
        nodes.grow(nodes.unit[:0], nodes.events)
    if unmixed := nodes.unmixed():
        raise unmixed
    # Each stretch gives states in proportion to its duration.
    stretches = [stretch for chain in node.chains for stretch in chain]
    rate = min(len(each.samples) / each.duration for each in stretches)
    rows = [np.linspace(0, len(s.samples), round(rate * s.duration), False) for s in stretches]
    states = np.vstack([s.samples[r.astype(int)] for s, r in zip(stretches, rows, strict=True)])
    counts = dict(zip(problem.system.species, states.T.astype(np.int64), strict=True))
    counts |= {name: np.full(len(states), count) for name, count in problem.frozen.items()}
    return SamplesLayout(problem.whole or problem.system, counts)


def _describe(nodes: Nodes, terms: Terms) -> str:
    where = f" at {len(nodes.unit)} points, fitted by {len(terms.degrees)} terms"
    return (
        f"The marginals and moments come from {nodes.events:.2g} simulated events"
        f"{where * bool(nodes.problem.ranges)}, with seed {nodes.problem.seed}. A question about "
        "several species together is simulated at its own point."
    )


class _Pace:
    """How many events fit in the time that is left, if a round goes as the last one did."""

    def __init__(self) -> None:
        self.is_endless = math.isinf(seconds_left())
        self.scale = 2 if self.is_endless else math.inf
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
