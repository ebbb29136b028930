"""Rounds that each double the events, and add terms and nodes where the data call for them."""

import math
import time
from collections.abc import Iterable, Iterator
from contextlib import contextmanager, suppress

import numpy as np

from sbml_tpa.arrays import Floats
from sbml_tpa.results.estimate import NO_GUARANTEE, ErrorEstimate
from sbml_tpa.results.layouts.marginals import Resolver
from sbml_tpa.results.layouts.samples import SamplesLayout
from sbml_tpa.solvers.method import OutOfReach
from sbml_tpa.solvers.parametric.grading import moved, regraded
from sbml_tpa.solvers.parametric.marginal_box import MOMENTS, MarginalFit
from sbml_tpa.solvers.parametric.marginal_fit import LeastSquares
from sbml_tpa.solvers.parametric.terms import Terms
from sbml_tpa.solvers.prepare import Plan
from sbml_tpa.solvers.problem import Candidate, Problem
from sbml_tpa.solvers.run import seconds_left, stage
from sbml_tpa.solvers.simulation.bound import Bound, bound
from sbml_tpa.solvers.simulation.chains import CameToRest, Nodes
from sbml_tpa.solvers.simulation.ensembles import Ensembles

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
# A narrow peak that moves is seen by few nodes at each count. So while the fit's noise is this many
# times theirs, the nodes are doubled, up to about the limit.
MOST_GAIN, MAX_NODES = 6, 400


def simulated(plan: Plan, resolver: Resolver) -> Iterator[Candidate]:
    """By a few long chains; or by many runs, if the model can end in several ways."""
    if plan.support.mixes:
        with suppress(CameToRest):
            yield from _rounds(Nodes(plan), resolver)
    yield from _rounds(Ensembles(plan), resolver)


def _rounds(nodes: Nodes, resolver: Resolver) -> Iterator[Candidate]:
    problem, pace = nodes.problem, _Pace()
    levels = _Levels(problem, nodes.counts)
    events, best = float(FIRST_EVENTS * len(levels.terms[-1].degrees)), None
    while True:
        with pace.simulating(nodes):
            nodes.grow(levels.more_points(nodes.unit), events)
        if unmixed := nodes.unmixed():
            if best is not None:  # what it claimed no longer holds
                yield best._replace(error=best.error.plus(unmixed=NO_GUARANTEE))
            events = min(nodes.events, pace.affordable())
            if events < nodes.events / 8 or (pace.is_endless and nodes.events > MIXING_EVENTS):
                raise unmixed
            continue
        fit, found = levels.fit(nodes)
        error = ErrorEstimate({"noise": found.noise, "bias": found.bias}, "singles", "statistical")
        if unseen := max(node.unseen for node in nodes.nodes):
            error = error.plus(unseen=unseen)
        notes = (*problem.notes, _describe(nodes, len(fit.sizes)))
        yield (best := Candidate(fit.layout(resolver), error, notes))

        # A little beyond what `tol` should take, as a miss costs another round.
        wanted = nodes.events * (1.2 * (error.value / problem.tol) ** 2 - 1)
        most = 1.5 if levels.refine(found.unresolved, fit) else 4
        events, affordable = (
            np.clip(wanted, nodes.events / 2, most * nodes.events),
            pace.affordable(),
        )
        needed = nodes.events * max(found.noise / problem.tol, 1) ** 2
        limit = MOST_EVENTS if pace.is_endless else 2 * (nodes.events + affordable)
        hopeless = nodes.events > TELLING_EVENTS and needed > limit and not problem.best_effort
        if hopeless or affordable < nodes.events / 8:
            raise OutOfReach(
                f"Simulation has an error of {error.value:.2g} after {nodes.events:.1g} events, "
                "and halving it takes four times as many: loosen tol, or allow more time."
            )
        events = affordable if affordable < 1.5 * events else events


class _Levels:
    """Ever longer lists of `terms`. Noise grows with them, so each part takes what it needs."""

    def __init__(self, problem: Problem, species: Iterable[str]) -> None:
        self.problem, self.terms = problem, [Terms.linear(len(problem.ranges))]
        if problem.ranges:
            self.terms.append(self.terms[0].widened())
        self._levels = dict.fromkeys([MOMENTS, *species], len(self.terms) - 1)
        self._leverage = LEVERAGE

    def more_points(self, unit: Floats) -> Floats:
        if not self.problem.ranges:
            return self.problem.sample_unit(0)[len(unit) :]
        return self.terms[-1].more_points(unit, leverage=self._leverage)

    def fit(self, nodes: Nodes) -> tuple[MarginalFit, Bound]:
        stage(f"fitting {len(self.terms[-1].degrees)} terms")
        summaries, fits = nodes.summaries(), list[MarginalFit]()
        shared = [LeastSquares(nodes.problem, terms, nodes.unit) for terms in self.terms]
        squares = {name: shared[level::-1][:2] for name, level in self._levels.items()}
        for own in zip(*squares.values(), strict=True):
            parts, kinds = dict(zip(squares, own, strict=True)), fits[0].moving if fits else None
            fits.append(MarginalFit.through(parts, summaries, nodes.counts, kinds))
        found = bound(nodes, summaries, squares, fits)
        if found.noise > MOST_GAIN * nodes.error and 2 * len(nodes.nodes) < MAX_NODES:
            self._leverage /= 2
        elif len(nodes.nodes) > MAX_NODES:
            self._leverage = min(GROWTH * self._leverage, LEVERAGE)
        if found.unresolved:
            graded = regraded(nodes.problem, self.terms[-1], nodes.unit, summaries)
            nodes.problem, nodes.unit = graded, moved(nodes.unit, nodes.problem, graded)
        return fits[0], found

    def refine(self, parts: Iterable[str], fit: MarginalFit) -> bool:
        """Give these parts more terms. Returns whether that takes more nodes."""
        last, count = len(self.terms) - 1, len(self.terms[-1].degrees)
        for name in parts:
            self._levels[name] = min(self._levels[name] + 1, last + (count < MAX_TERMS))
        if longer := max(self._levels.values()) > last:
            self.terms.append(self.terms[-1].extended(fit.sizes, math.ceil(GROWTH * count) + 2))
        return longer


def sampled(plan: Plan) -> SamplesLayout:
    """States at one point: enough for `tol`, or as many as a few seconds give."""
    if plan.support.mixes:
        with suppress(CameToRest):
            return _sampled(Nodes(plan, POINT_SAMPLES))
    return _sampled(Ensembles(plan, POINT_SAMPLES))


def _sampled(nodes: Nodes) -> SamplesLayout:
    problem = nodes.problem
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


def _describe(nodes: Nodes, terms: int) -> str:
    where = f" at {len(nodes.unit)} points, fitted by up to {terms} terms"
    return (
        f"The marginals and moments come from {nodes.events:.2g} simulated events"
        f"{where * bool(nodes.problem.ranges)}, with seed {nodes.problem.seed}. A question about "
        "several species together is simulated at its own point."
    )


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
