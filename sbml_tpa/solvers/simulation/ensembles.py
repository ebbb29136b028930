"""Models with several fates: many runs from the initial counts, each until its fate is sealed."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field
from functools import cached_property
from typing import NamedTuple

import numpy as np

from sbml_tpa.arrays import Flags, Floats, Integers
from sbml_tpa.dynamics.occupation import Simulator, Stretch
from sbml_tpa.operators.fates import stopped_for_good
from sbml_tpa.operators.reachability import species_counts
from sbml_tpa.operators.support import Support
from sbml_tpa.solvers.method import Unsound
from sbml_tpa.solvers.run import map_tasks
from sbml_tpa.solvers.simulation.chains import LEAST_CHAINS, UNSEEN_VISITS, NodeChains, Nodes

# A run is looked at after so many events, and after each doubling up to the limit.
FIRST_EVENTS, MOST_EVENTS = 64, 2**23
# It has settled once each species that still moves has been replaced this many times over.
TURNOVERS = 10
# It then gives this many states, from the later half of as long a time again.
STATES = 8
# The runs in a stretch: at first, and at most. A run costs as much as so many events besides.
FIRST_RUNS, MOST_RUNS, RUN_EVENTS = 4, 20_000, 200
# Only counts up to this one are looked at for what they stop.
STOPPING_COUNT = 1


@dataclass(frozen=True, eq=False)
class Fates:
    """Tells the states from which nothing irreversible can happen any more."""

    support: Support
    values: Mapping[str, float]
    _known: dict[tuple[int, ...], tuple[bool, Flags]] = field(default_factory=dict)

    def of(self, states: Integers) -> tuple[Flags, Flags]:
        """Whether each state (n, axes) is one, and the axes (n, axes) that still move from it."""
        counts = species_counts(self.support.system, states)
        low = np.minimum(np.column_stack([*counts.values()]), STOPPING_COUNT + 1)
        patterns, places = np.unique(low, axis=0, return_inverse=True)
        found = [self._of_pattern(list(counts), tuple(row)) for row in patterns.tolist()]
        sealed, moving = (np.array(each)[places.ravel()] for each in zip(*found, strict=True))
        return sealed, moving

    def _of_pattern(self, names: Sequence[str], pattern: tuple[int, ...]) -> tuple[bool, Flags]:
        if pattern not in self._known:
            system, extinct = self.support.system, self.support.extinct
            held = {s: n for s, n in zip(names, pattern, strict=True) if n <= STOPPING_COUNT}
            held, fires = stopped_for_good(system, self.values, held)
            changes = system.changes[fires]
            sealed = _can_balance(changes) and (not extinct or not held.keys().isdisjoint(extinct))
            self._known[pattern] = sealed, np.asarray(changes.any(axis=0))
        return self._known[pattern]


def _can_balance(changes: Integers) -> bool:
    """Whether all these reactions can go on for ever: some positive rates leave no net change."""
    from scipy.optimize import linprog

    zeros = np.zeros(changes.shape[1])
    return (
        not len(changes)
        or linprog(np.ones(len(changes)), None, None, changes.T, zeros, (1, None)).success
    )


class _EnsembleTask(NamedTuple):
    simulator: Simulator
    fates: Fates
    runs: int
    origins: Integers
    samples: int
    seed: tuple[int, ...]


@dataclass(eq=False)
class _Ensemble(NodeChains):
    """A stretch's `duration` is its number of runs."""

    support: Support = field(kw_only=True)

    @cached_property
    def fates(self) -> Fates:
        return Fates(self.support, self.simulator.values)

    @property
    def runs(self) -> float:
        return sum(stretch.duration for chain in self.chains for stretch in chain)

    @property
    def unseen(self) -> float:
        return 2 * UNSEEN_VISITS / self.runs


class Ensembles(Nodes):
    def _add(self, unit: Floats, events: Floats) -> None:
        support, starts = self.plan.support, [self.problem.system.initial] * LEAST_CHAINS
        self.unit = np.vstack([self.unit, unit])
        self.nodes += [
            _Ensemble(self._simulator(point), starts, self._zeros, support=support)
            for point in self.problem.points_at(unit)
        ]

    def _run(self, nodes: Sequence[NodeChains], events: Floats, stretches: int) -> None:
        self._runs += 1
        samples, tasks, count = (
            max(self._samples // len(self.nodes), 64),
            [],
            LEAST_CHAINS * stretches,
        )
        for index, (node, more) in enumerate(zip(nodes, events, strict=True)):
            assert isinstance(node, _Ensemble)
            affordable = more * node.runs / (count * node.events) if node.events else 0
            runs = int(np.clip(affordable, FIRST_RUNS, MOST_RUNS))
            seeds = [(self.problem.seed, self._runs, index, j) for j in range(count)]
            tasks += [
                _EnsembleTask(node.simulator, node.fates, runs, node.origins, samples, s)
                for s in seeds
            ]
        found = iter(map_tasks(_settle, tasks, "simulating", True))
        for node in nodes:
            new = [[next(found) for _ in range(stretches)] for _ in node.ends]
            node.chains = [
                [*old, *more] for old, more in zip(node.chains or [[]] * len(new), new, strict=True)
            ]
            node.events += sum(stretch.events for chain in new for stretch in chain)


def _settle(task: _EnsembleTask) -> Stretch:
    simulator, system, random = (
        task.simulator,
        task.simulator.system,
        np.random.default_rng(task.seed),
    )
    states, waiting = np.tile(system.initial, (task.runs, 1)), np.arange(task.runs)
    kept, total, events = [], RUN_EVENTS * task.runs, FIRST_EVENTS
    while len(waiting):
        if events > MOST_EVENTS:
            raise Unsound(
                f"A simulation has not reached its fate after {events:.1g} events: what decides it "
                "is too slow beside the fastest reactions. Ask for a time course with time=."
            )
        own = states[waiting]
        fired, times, _ = simulator.advance(own, events, np.full(len(own), np.inf), 1, random)
        states[waiting], (sealed, moving) = own, task.fates.of(own)
        flux = system.propensities(own, simulator.values).clip(0) @ np.abs(system.changes)
        with np.errstate(invalid="ignore"):
            replaced = flux * times[:, None] >= 2 * TURNOVERS * (own + 1)
        done = np.isinf(times) | sealed & (replaced | ~moving).all(axis=1)
        intervals = np.nan_to_num(times[done], posinf=1.0) / (2 * STATES)
        more, _, records = simulator.advance(own[done], 20 * events, intervals, 2 * STATES, random)
        kept.append(records[:, STATES:].reshape(-1, own.shape[1]))
        waiting, total, events = waiting[~done], total + fired + more, 2 * events
    seen = np.vstack(kept)
    samples = random.permutation(seen)[: task.samples].astype(float)
    cells, shares = simulator.tally(seen, task.origins)
    return Stretch(total, task.runs, cells, shares, samples, system.initial, False)
