"""The chains at every node of the box: where they start, and how long each runs."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field
from typing import NamedTuple

import numpy as np

from sbml_tpa.arrays import Floats, Integers
from sbml_tpa.display import show_values
from sbml_tpa.dynamics.occupation import Simulator, Stretch
from sbml_tpa.dynamics.occupation_kernel import OCTAVE
from sbml_tpa.dynamics.pilot import nearest_state
from sbml_tpa.dynamics.steady_states import SteadyState
from sbml_tpa.errors import ConvergenceError
from sbml_tpa.operators.basins import hidden_at
from sbml_tpa.operators.support import Support
from sbml_tpa.results.layouts.marginals import tabulated
from sbml_tpa.results.layouts.moments import TwoMoments, varying
from sbml_tpa.solvers.method import Unsound
from sbml_tpa.solvers.parametric.marginal_box import possible_counts
from sbml_tpa.solvers.parametric.summary import Summary
from sbml_tpa.solvers.prepare import Plan
from sbml_tpa.solvers.run import map_tasks
from sbml_tpa.solvers.simulation.batches import BATCHES, Estimates, estimate

LEAST_CHAINS = 4
# Up to this share of a chain's events is dropped, as it may remember the start.
BURN_IN = 0.08
# A node is not run for less than this share of what it has had, nor for fewer events than these.
LEAST_GROWTH, LEAST_EVENTS = 0.15, 80_000
# Nodes that have not mixed go on at once, while that adds less than this share to a round.
CATCH_UP_SHARE = 0.05
# The states of all nodes together from which correlations are taken, for each stretch of a chain.
SAMPLES = 8192
# With this many visits expected, there is none in one run out of twenty.
UNSEEN_VISITS = 3
# A first stretch has waited if it took this many times as long as its events usually do.
SLOW_START = 3


class CameToRest(Exception):
    """A chain has stopped, so the model has fates that one long run cannot weigh."""


class _Task(NamedTuple):
    """A chain goes on from `start` by stretches of these many `events`."""

    simulator: Simulator
    start: Integers
    events: Sequence[int]
    origins: Integers
    samples: int
    seed: tuple[int, ...]


@dataclass(eq=False)
class NodeChains:
    """`events` counts those of all `chains`, with the stretches that have been dropped.

    `firsts` are those with which the chains began.
    """

    simulator: Simulator
    ends: list[Integers]
    origins: Integers
    chains: list[list[Stretch]] = field(default_factory=list)
    firsts: list[Stretch] = field(default_factory=list)
    events: int = 0
    estimates: Estimates = field(init=False)

    @property
    def difficulty(self) -> float:
        """The events that would leave an error of one. Until it has mixed, that is a guess."""
        return self.events * (1.0 if self.estimates.unmixed else self.estimates.error**2) + 1

    @property
    def unseen(self) -> float:
        """The L1 error from a start where a chain waited long, and to which none has returned.

        Waiting takes few events, so it passes within the burn-in.
        """
        kept = [stretch for chain in self.chains for stretch in chain]
        duration, events = sum(s.duration for s in kept), sum(s.events for s in kept)
        wait = max(s.duration - SLOW_START * s.events * duration / events for s in self.firsts)
        return 2 * float(np.clip(UNSEEN_VISITS * wait / duration, 0, 1))


class Nodes:
    """Simulations at the points `unit` of the cube, which share the work by their noise."""

    def __init__(self, plan: Plan, samples: int = SAMPLES) -> None:
        self.plan, self.problem, self.counts = plan, plan.problem, possible_counts(plan)
        self.unit = np.empty((0, len(plan.problem.ranges)))
        self.nodes: list[NodeChains] = []
        self._samples, self._runs = samples, 0
        self._zeros = np.zeros(len(self.counts), dtype=np.int64)

    @property
    def events(self) -> int:
        return sum(node.events for node in self.nodes)

    @property
    def error(self) -> float:
        """The L1 error to expect at the noisiest node."""
        return max(node.estimates.error for node in self.nodes)

    def grow(self, unit: Floats, events: float) -> None:
        """Add nodes at `unit`, and fire about so many more events, to even out the noise."""
        difficulties = np.array([node.difficulty for node in self.nodes] or [1.0])
        nearest = np.zeros(len(unit), dtype=int)
        if self.nodes:
            nearest = np.linalg.norm(unit[:, None] - self.unit, axis=2).argmin(axis=1)
        shares = np.append(difficulties[: len(self.nodes)], difficulties[nearest])
        had = np.append([node.events for node in self.nodes], np.zeros(len(unit)))
        more = np.maximum(shares / shares.sum() * (had.sum() + events) - had, 0)
        more[more < LEAST_GROWTH * had] = 0
        more = np.where(had, more, np.maximum(more, 1))
        more = np.where(more, np.maximum(more * events / (more.sum() or 1), LEAST_EVENTS), 0)
        self._add(unit, BURN_IN * more[len(self.nodes) :])
        chosen = [self.nodes[index] for index in np.flatnonzero(more)]
        more = more[more > 0]
        while chosen:
            self._run(chosen, more, BATCHES)
            for node in chosen:
                node.estimates = estimate(node.chains, list(self.counts), node.origins)
            # A few short chains that have not mixed need not hold up a whole round.
            chosen = [node for node in chosen if node.estimates.unmixed]
            more = np.array([3.0 * node.events for node in chosen])
            if more.sum() > CATCH_UP_SHARE * events:
                break

    def summaries(self) -> list[Summary]:
        return [self._summary(node.estimates) for node in self.nodes]

    def unmixed(self) -> ConvergenceError | None:
        """The error to raise, if the chains of some node still disagree."""
        for node in self.nodes:
            if names := node.estimates.unmixed:
                point = show_values(node.simulator.values)
                return Unsound(
                    f"The simulation has not mixed{f' at {point}' if point else ''}: after "
                    f"{node.events:.1g} events, chains from different starts still disagree on "
                    f"{names[0]}. The model switches or drifts too slowly beside its fastest "
                    'reactions. Allow more time, or use method="direct" for a few species.'
                )
        return None

    def _add(self, unit: Floats, events: Floats) -> None:
        """A first stretch is dropped, and shows where the bins have to be finest."""
        points = self.problem.points_at(unit)
        found = self.plan.attractors
        steady, hidden = found.states_at(points), hidden_at(found, points)
        new = [
            NodeChains(
                self._simulator(point), _starts(self.plan.support, states, basins), self._zeros
            )
            for point, states, basins in zip(points, steady, hidden, strict=True)
        ]
        self.unit, self.nodes = np.vstack([self.unit, unit]), self.nodes + new
        self._run(new, events, 1)
        for node in new:
            late = np.vstack(
                [chain[0].samples[len(chain[0].samples) // 2 :] for chain in node.chains]
            )
            node.firsts = [chain[0] for chain in node.chains]
            lowest = node.simulator.quantities(late).min(axis=0)
            node.origins, node.chains = np.where(lowest > OCTAVE, lowest, 0), []

    def _simulator(self, point: Mapping[str, float]) -> Simulator:
        system, frozen = self.problem.system, self.problem.frozen
        species = tabulated(self.problem.whole or system)
        forms = np.array([[s.weights.get(axis, 0) for axis in system.species] for s in species])
        held = [sum(w * frozen.get(axis, 0) for axis, w in s.weights.items()) for s in species]
        lows, steps = np.array([(each.start, each.step) for each in self.counts.values()]).T
        constants = np.array([each.total for each in species]) + held - lows
        return Simulator(system, point, forms, constants, steps)

    def _run(self, nodes: Sequence[NodeChains], events: Floats, stretches: int) -> None:
        self._runs += 1
        samples = 2 * max(self._samples // (2 * len(self.nodes)), 32)
        # By chains first, so that the costly nodes do not all fall to one worker.
        places = sorted((j, i) for i, node in enumerate(nodes) for j in range(len(node.ends)))
        tasks = []
        for j, i in places:
            node, seed = nodes[i], (self.problem.seed, self._runs, i, j)
            lengths = [int(events[i] / (stretches * len(node.ends))) + 1] * stretches
            tasks.append(_Task(node.simulator, node.ends[j], lengths, node.origins, samples, seed))
        for (j, i), found in zip(
            places, map_tasks(_advance, tasks, "simulating", True), strict=True
        ):
            node = nodes[i]
            if found[-1].stopped:
                raise CameToRest
            node.chains = node.chains or [[] for _ in node.ends]
            node.chains[j] += found
            node.ends[j] = found[-1].end
            node.events += sum(each.events for each in found)
        for node in nodes if stretches == BATCHES else ():
            node.chains = [_burnt_in(chain, node.events / len(node.ends)) for chain in node.chains]

    def _summary(self, found: Estimates) -> Summary:
        """Means and variances come from every event, and correlations from the sampled states."""
        whole, own, counts = (
            self.problem.whole or self.problem.system,
            found.quantities,
            self.counts,
        )
        means = np.array([counts[s].start + counts[s].step * own[s].mean for s in whole.species])
        moving = [whole.species.index(name) for name in self.problem.system.species]
        covariance = np.zeros((len(means), len(means)))
        covariance[np.ix_(moving, moving)] = found.covariance
        variances = {name: counts[name].step ** 2 * each.variance for name, each in own.items()}
        covariance = _with_variances(covariance, [variances[name] for name in whole.species])
        moments = TwoMoments.of_axes(whole, means, covariance)
        derived = zip(varying(whole), moments.deviations**2, strict=True)
        wanted = [variances.get(each.id, variance) for each, variance in derived]
        moments = moments._replace(covariance=_with_variances(moments.covariance, wanted))
        return Summary({name: each.marginal for name, each in own.items()}, moments)


def _with_variances(covariance: Floats, variances: Sequence[float]) -> Floats:
    """With the same correlations."""
    deviations = np.sqrt(np.diag(covariance).clip(0))
    factors = np.sqrt(variances) / np.where(deviations, deviations, np.inf)
    scaled = covariance * np.outer(factors, factors)
    np.fill_diagonal(scaled, variances)
    return scaled


def _advance(task: _Task) -> list[Stretch]:
    found: list[Stretch] = []
    for index, events in enumerate(task.events):
        start, seed = found[-1].end if found else task.start, (*task.seed, index)
        found.append(task.simulator.run(start, events, task.origins, task.samples, seed))
    return found


def _burnt_in(chain: list[Stretch], events: float) -> list[Stretch]:
    """Without the stretches that end within the first of all its `events`."""
    after = np.cumsum([each.events for each in chain[::-1]])[::-1] - [c.events for c in chain]
    return chain[min(int(np.sum(after >= (1 - BURN_IN) * events)), len(chain) - BATCHES) :]


def _starts(
    support: Support, states: Sequence[SteadyState], hidden: Sequence[Floats]
) -> list[Integers]:
    """The initial counts, every basin, and counts well above and below the ODE's stable states."""
    system = support.system
    stable = [state.counts for state in states if state.stable]
    centres = stable or [state.counts for state in states] or [system.initial.astype(float)]
    high, low = np.max(centres, axis=0), np.min(centres, axis=0)
    starts = [system.initial, *(_valid_start(support, x, x) for x in stable)]
    starts += [_valid_start(support, x, x) for x in hidden]
    starts.append(_valid_start(support, high, 1.5 * high + 2 * np.sqrt(high.clip(0)) + 1))
    starts.append(_valid_start(support, low, np.ceil(low / 2)))
    return starts + starts[-2:-1] * (LEAST_CHAINS - len(starts))


def _valid_start(support: Support, centre: Floats, wanted: Floats) -> Integers:
    """A state that the chain can be in, as far from `centre` towards `wanted` as is allowed."""
    system, wanted = support.system, np.minimum(wanted, support.ceiling)
    for share in (1, 0.5, 0.25, 0):
        target = centre + share * (wanted - centre)
        if support.start is None:
            state = nearest_state(system, target, support.floor, support.steps)
        else:  # only whole reactions keep to the counts that can be reached
            firings = np.linalg.lstsq(system.changes.T, target - system.initial, rcond=None)[0]
            state = system.initial + np.rint(firings).astype(int) @ system.changes
        if system.is_valid(state) and state is not system.initial:
            return state
    return system.initial
