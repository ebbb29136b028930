"""What the chains at one node show, with its noise by the method of batch means."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from sbml_tpa.arrays import Floats, Integers
from sbml_tpa.dynamics.occupation import Stretch
from sbml_tpa.dynamics.occupation_kernel import HALF, first_offsets
from sbml_tpa.solvers.parametric.summary import Cumulative

# Each chain is cut into this many batches.
BATCHES = 4
# Chains have mixed once no more than this share of the variance of any event N ≤ n lies between
# batches: a split R-hat of 1.1. Events that are rarer than `RARE` are not looked at.
MIXED_SHARE, RARE = 0.18, 0.02
# Whole chains set the noise if they differ this many times as much as batches suggest: an F test.
SLOW_RATIO = 4.0
# A lowest count that is as likely as this is a wall, and no tail that was just not seen.
WALL = 1e-3


@dataclass(frozen=True, eq=False)
class Estimate:
    """One quantity at one node, in its own steps.

    The error of `marginal.below` is about a sum of the rows of `noise` (batches, n), with standard
    normal weights. `moment_noise` (batches, 2) is the same for the `mean` and the `variance`.
    """

    marginal: Cumulative
    noise: Floats
    mean: float
    variance: float
    moment_noise: Floats
    between: float

    @property
    def error(self) -> float:
        """The L1 error to expect of the raw histogram."""
        steps = np.diff(self.noise, axis=1, prepend=0, append=0)
        return float(np.sqrt(2 / np.pi * (steps**2).sum(axis=0)).sum())

    def noise_at(self, n: Floats) -> Floats:
        place = np.interp(n, self.marginal.n, np.arange(self.noise.shape[1]))
        low = np.minimum(place.astype(int), self.noise.shape[1] - 2)
        mixed = self.noise[:, low] * (low + 1 - place) + self.noise[:, low + 1] * (place - low)
        return mixed * (n > self.marginal.n[0] - 1)


class Estimates(NamedTuple):
    """Of each quantity, by name. `covariance` is that of the axes, from fewer states."""

    quantities: Mapping[str, Estimate]
    covariance: Floats

    @property
    def unmixed(self) -> list[str]:
        return [name for name, each in self.quantities.items() if each.between > MIXED_SHARE]

    @property
    def error(self) -> float:
        return max(each.error for each in self.quantities.values())


def estimate(
    chains: Sequence[Sequence[Stretch]], names: Sequence[str], origins: Integers
) -> Estimates:
    """From at least `BATCHES` stretches of each chain."""
    stretches = [stretch for chain in chains for stretch in chain]
    batches = np.concatenate([BATCHES * i + _batch_of(chain) for i, chain in enumerate(chains)])
    cells = np.concatenate([each.cells for each in stretches])
    times = np.concatenate([each.times * each.duration for each in stretches], dtype=float)
    rows = np.repeat(batches, [len(each.cells) for each in stretches])
    seen = np.zeros((len(names), 2 * HALF), dtype=bool)
    seen.flat[cells] = True
    firsts, ends = seen.argmax(axis=1), 2 * HALF - seen[:, ::-1].argmax(axis=1)
    edges = np.cumsum([0, *(ends - firsts)])
    owners, bins = np.divmod(cells, 2 * HALF)
    places = rows * edges[-1] + (edges[:-1] - firsts)[owners] + bins
    table = np.bincount(places, times, BATCHES * len(chains) * edges[-1]).reshape(-1, edges[-1])
    found = {
        name: _estimate(part, origin + first_offsets(np.arange(first, end + 1)))
        for name, part, origin, first, end in zip(
            names, np.hsplit(table, edges[1:-1]), origins, firsts, ends, strict=True
        )
    }
    states = np.vstack([each.samples for each in stretches])
    weights = [np.full(len(s.samples), s.duration / len(s.samples)) for s in stretches]
    return Estimates(found, np.atleast_2d(np.cov(states.T, aweights=np.concatenate(weights))))


def _batch_of(chain: Sequence[Stretch]) -> Integers:
    """Runs of stretches with about equally many events, none of them empty."""
    events = np.array([each.events for each in chain], dtype=float)
    even = (BATCHES * (np.cumsum(events) - events / 2) / events.sum()).astype(int)
    return even if len(set(even)) == BATCHES else BATCHES * np.arange(len(chain)) // len(chain)


def _estimate(times: Floats, edges: Integers) -> Estimate:
    """From the times (batches, bins) spent from each of the `edges` to before the next."""
    lasts, middles = np.maximum(edges[1:] - 1, 0), (edges[1:] - 1 + edges[:-1]) / 2
    durations = times.sum(axis=1, keepdims=True)
    shares, p = durations / durations.sum(), times.sum(axis=0) / durations.sum()
    own = np.cumsum(times / durations, axis=1)
    # Each batch counts alike here: one that is stuck where much fires lasts next to no time.
    middle = own.mean(axis=0)
    common = (middle > RARE) & (middle < 1 - RARE)
    between = (own.var(axis=0)[common] / (middle * (1 - middle))[common]).max(initial=0)
    noise = shares * (times / durations - p) * np.sqrt(len(times) / (len(times) - 1))
    noise *= _inflation(own)
    mean = p @ middles
    squares = (middles - mean) ** 2
    moment_noise = noise @ np.column_stack([middles, squares])
    if edges[0] > 0 and p[0] > WALL:
        lasts, p, noise = np.r_[edges[0] - 1, lasts], np.r_[0, p], np.pad(noise, ((0, 0), (1, 0)))
    marginal = Cumulative.of(lasts, p)
    kept = np.cumsum(noise, axis=1)[:, np.searchsorted(lasts, marginal.n)]
    return Estimate(marginal, kept, mean, p[-len(squares) :] @ squares, moment_noise, between)


def _inflation(own: Floats) -> float:
    """The factor by which batches understate the noise, if whole chains show that they do."""
    chains = own.reshape(-1, BATCHES, own.shape[1])
    between = BATCHES * chains.mean(axis=1).var(axis=0, ddof=1).sum()
    if between <= SLOW_RATIO * chains.var(axis=1, ddof=1).mean(axis=0).sum():
        return 1.0
    return float(np.sqrt(between / own.var(axis=0, ddof=1).sum()))
