"""The probabilities of given counts, for many parameter points."""

import math
from collections.abc import Callable, Mapping, Sequence
from functools import partial
from typing import Any

import numpy as np

from sbml_tpa.arrays import Floats, Integers
from sbml_tpa.axes.parameters import ParameterBasis
from sbml_tpa.results.joint import Joint, paired
from sbml_tpa.results.species import quantities
from sbml_tpa.results.tally import scores, tally
from sbml_tpa.tt.rounding import axis_factors, round_train, truncation_rank
from sbml_tpa.tt.train import TensorTrain, chained

# Parameter cores with fewer numbers than this cost less to evaluate than the logarithms after.
_WORTH_TRIMMING = 20_000
# An outcome less likely than this share of the median one is mostly noise, not worth any rank.
_LEAST_SIZE = 0.1
# Numbers in the largest temporary: 2 MiB, so that it stays in the cache.
_CHUNK_NUMBERS = 1 << 18


def point_probabilities(
    joint: Joint, counts: Mapping[str, Integers], tolerance: float = 0.0
) -> Callable[[Mapping[str, Any]], Floats]:
    """P(the species have their m-th counts | k), as a function of k.

    `counts` has an array (m,) for each observed species. The function takes a value of every
    varied parameter, of shapes that broadcast to (...), and returns (..., m). It does not check
    the box, and its far tails are noise of either sign. A relative `tolerance`, in the mean over
    the box, lets it drop what these counts do not need, which is often most of the train.
    """
    species = quantities(joint.system, counts)
    part = joint.marginal(axis for each in species for axis in each.weights)
    forms = np.array([[each.weights.get(axis, 0) for axis in part.bases] for each in species])
    observed = np.array([np.asarray(counts[each.label]) - each.total for each in species])
    if part.bases and np.linalg.matrix_rank(forms) == len(part.bases):
        states = np.rint(np.linalg.pinv(forms) @ observed).astype(int)
        possible = (forms @ states == observed).all(axis=0)
        rows = zip(part.bases.items(), states, strict=True)
        cores, place = part.sweep({name: paired(basis.values(x)) for (name, basis), x in rows})
        chosen = np.arange(observed.shape[1])
    else:
        sums = [scores(part, each) for each in species]
        steps, values = tally(part, sums, {}, "Use fewer of the conserved species.")
        cores, place = part.sweep(steps)
        both, labels = np.unique(np.hstack([values, observed]), axis=1, return_inverse=True)
        outcome = np.full(both.shape[1], -1)
        outcome[labels.ravel()[: len(values[0])]] = np.arange(len(values[0]))
        chosen = outcome[labels.ravel()[len(values[0]) :]]
        possible = chosen >= 0
    cores[place] = cores[place][:, chosen] * possible[:, None]
    mass = part.mass()
    if not isinstance(mass, TensorTrain):
        return lambda _: cores[0][0, :, 0] / mass
    if tolerance and sum(core.size for core in cores) - cores[place].size > _WORTH_TRIMMING:
        cores, mass = (
            _trimmed(cores, tolerance, place),
            TensorTrain(_trimmed(mass.cores, tolerance)),
        )
    return partial(_evaluate, part.parameter_axes, cores, place, mass.cores)


def _trimmed(cores: Sequence[Floats], tolerance: float, place: int | None = None) -> list[Floats]:
    """Lower ranks and degrees, with about the same relative error in each outcome at `place`."""
    cores = list(cores)
    if place is not None:
        sizes = np.sqrt(_energies(cores)[place])[:, None]
        sizes = np.maximum(sizes, _LEAST_SIZE * (np.median(sizes) or sizes.max() or 1.0))
        cores[place] = cores[place] / sizes
    cores = list(round_train(TensorTrain(cores), tolerance).cores)
    for axis, energies in enumerate(_energies(cores)):
        if axis == place:
            cores[axis] = cores[axis] * sizes
        else:
            degrees = truncation_rank(np.sqrt(energies), tolerance * math.sqrt(energies.sum()))
            cores[axis] = cores[axis][:, :degrees]
    return cores


def _energies(cores: Sequence[Floats]) -> list[Floats]:
    """For each axis, the sum of squares of the train's entries at each index."""
    return [(factor**2).sum(axis=1) for factor in axis_factors(TensorTrain(cores))]


def _evaluate(
    axes: tuple[ParameterBasis, ...],
    cores: list[Floats],
    place: int,
    mass: Sequence[Floats],
    values: Mapping[str, Any],
) -> Floats:
    arrays = np.broadcast_arrays(*(np.asarray(values[axis.name], dtype=float) for axis in axes))
    others, outcomes = [*cores[:place], *cores[place + 1 :]], cores[place].transpose(0, 2, 1)
    widest = max(core.size // max(len(core), core.shape[2]) for core in others)
    size = max(32, _CHUNK_NUMBERS // max(widest, *outcomes.shape))
    degrees = [max(a.shape[1], b.shape[1]) for a, b in zip(others, mass, strict=True)]
    rows = [a.leading(k.ravel(), n) for a, k, n in zip(axes, arrays, degrees, strict=True)]
    totals = chained(mass, rows)[0]
    table = np.empty((len(totals), outcomes.shape[2]))
    for start in range(0, len(table), size):
        chunk = slice(start, start + size)
        some = [row[:, chunk] for row in rows]
        left = chained(cores[:place], some[:place])
        right = chained([core.T for core in cores[:place:-1]], some[place:][::-1])
        pairs = (left[:, None] * right / totals[chunk]).reshape(-1, len(totals[chunk]))
        np.matmul(pairs.T, outcomes.reshape(len(pairs), -1), out=table[chunk])
    return table.reshape(*arrays[0].shape, -1)
