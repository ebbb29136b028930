"""From the counts that a cell has to those that are measured: Y ~ Binomial(X, capture)."""

from collections.abc import Callable, Mapping
from typing import Any

import numpy as np
from scipy import sparse
from scipy.special import gammaln

from sbml_tpa.arrays import Floats, Integers
from sbml_tpa.axes.species import LatticeBasis
from sbml_tpa.errors import TpaError
from sbml_tpa.results.joint import Joint
from sbml_tpa.results.likelihood import point_probabilities
from sbml_tpa.results.species import quantities
from sbml_tpa.results.tally import scores
from sbml_tpa.tt.train import TensorTrain

# The most pairs of a true and a measured outcome whose chances are held: 160 MB.
MAX_PAIRS = 20_000_000
_LEAST_LOG = -340.0


def capture_chances(measured: Integers, true: Integers, efficiency: float | Floats) -> Floats:
    """P(measured | true), (len(measured), len(true)). Each row may have its own efficiency."""
    ys, rows = np.unique(measured, return_inverse=True)
    y, x = ys[:, None], np.maximum(true, 0)
    missed, factorials = np.maximum(x - y, 0), gammaln(np.arange(x.max(initial=0) + 1) + 1)
    ways = np.where(true >= y, factorials[x] - gammaln(y + 1) - factorials[missed], -np.inf)
    if np.ndim(efficiency):
        ways, y, missed, rows = ways[rows], y[rows], missed[rows], np.arange(len(rows))
    chance = np.reshape(efficiency, (-1, 1))
    with np.errstate(divide="ignore"):
        logs = ways + y * np.log(chance) + missed * np.maximum(np.log1p(-chance), -1e3)
    # Subnormal numbers would slow down every product with these.
    return np.where(logs > _LEAST_LOG, np.exp(np.maximum(logs, _LEAST_LOG)), 0)[rows]


def match_states(true: Floats, measured: Floats) -> sparse.csr_array:
    """Which of the states (species, n) have each of the distinct outcomes (species, m): (m, n)."""
    n_outcomes = measured.shape[1]
    labels = label_columns(np.hstack([measured, true]))
    outcome = np.full(labels.max() + 1, -1)
    outcome[labels[:n_outcomes]] = np.arange(n_outcomes)
    rows = outcome[labels[n_outcomes:]]
    states = np.flatnonzero(rows >= 0)
    shape = (n_outcomes, true.shape[1])
    return sparse.csr_array((np.ones(len(states)), (rows[states], states)), shape)


def label_columns(table: Floats) -> Integers:
    """Numbers from 0 on, equal for equal columns. Far quicker than `np.unique(axis=1)`."""
    labels = np.zeros(table.shape[1], dtype=np.int64)
    for row in table:
        levels, digits = np.unique(row, return_inverse=True)
        labels = np.unique(labels * len(levels) + digits, return_inverse=True)[1]
    return labels


def observer(
    true: Mapping[str, Integers], measured: Mapping[str, Integers], capture: Mapping[str, float]
) -> Callable[[Floats], Floats] | None:
    """The map from probabilities (n, ...) of the `true` states to those (m, ...) of the outcomes.

    It is None if it would not fit in `MAX_PAIRS` numbers.
    """
    states = np.array([true[name] for name in measured])
    outcomes = np.array(list(measured.values()))
    if not capture.keys() & measured.keys():
        return match_states(states, outcomes).__matmul__
    distinct = states[:, np.unique(label_columns(states), return_index=True)[1]]
    if outcomes.shape[1] * distinct.shape[1] > MAX_PAIRS:
        return None
    merge, chances = match_states(states, distinct), np.ones(1)
    for name, y, x in zip(measured, outcomes, distinct, strict=True):
        chances = chances * capture_chances(y, x, capture.get(name, 1.0))
    return lambda probabilities: chances @ (merge @ probabilities)


def measured_probabilities(
    joint: Joint, measured: Mapping[str, Integers], capture: Mapping[str, float], tolerance: float
) -> Callable[[Mapping[str, Any]], Floats]:
    """`point_probabilities` of the measured counts."""
    if not capture.keys() & measured.keys():
        return point_probabilities(joint, measured, tolerance)
    species = quantities(joint.system, measured)
    part = joint.marginal(axis for each in species for axis in each.weights)
    if any(len(each.weights) != 1 for each in species):
        return _by_enumeration(part, measured, capture)
    # Each axis becomes one of measured outcomes, with a last one for all that were never seen.
    axes, cores, codes = list(part.axes), list(part.train.cores), {}
    for name, basis in part.bases.items():
        own = [each for each in species if name in each.weights]
        codes[name] = label_columns(np.array([measured[each.label] for each in own]))
        firsts = np.unique(codes[name], return_index=True)[1]
        if len(firsts) * len(basis.counts) > MAX_PAIRS:
            raise _too_many(measured)
        chances = np.ones(1)
        for each in own:
            true, efficiency = each.total + scores(part, each)[name], capture.get(each.label, 1.0)
            chances = chances * capture_chances(measured[each.label][firsts], true, efficiency)
        rows = basis.weigh(np.vstack([chances, 1 - chances.sum(axis=0)]))
        place = part.place(name)
        axes[place], cores[place] = LatticeBasis(name, 0, len(firsts)), rows @ cores[place]
    return point_probabilities(
        Joint(part.system, tuple(axes), TensorTrain(cores)), codes, tolerance
    )


def _by_enumeration(
    joint: Joint, measured: Mapping[str, Integers], capture: Mapping[str, float]
) -> Callable[[Mapping[str, Any]], Floats]:
    """For a species that is a sum over several axes: list every state of those axes."""
    n_outcomes = len(next(iter(measured.values())))
    if n_outcomes * np.prod([float(len(b.counts)) for b in joint.bases.values()]) > MAX_PAIRS:
        raise _too_many(measured)
    grids = np.meshgrid(*(basis.counts for basis in joint.bases.values()))
    states = {name: grid.ravel() for name, grid in zip(joint.bases, grids, strict=True)}
    zero = np.zeros(grids[0].size if grids else 1, dtype=int)
    true = {
        each.label: sum((w * states[axis] for axis, w in each.weights.items()), zero + each.total)
        for each in quantities(joint.system, measured)
    }
    observe, probabilities = (
        observer(true, measured, capture),
        point_probabilities(joint, states or true),
    )
    assert observe is not None  # its size was checked above
    return lambda values: observe(probabilities(values).T).T


def _too_many(measured: Mapping[str, Integers]) -> TpaError:
    return TpaError(
        f"With capture below 1, the counts of {', '.join(measured)} can come from too many states "
        "to list. Use fewer of the species that a conservation law ties together, or fit with "
        "objective='moments'."
    )
