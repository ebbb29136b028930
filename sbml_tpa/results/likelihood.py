"""The probabilities of given counts, for many parameter points."""

from collections.abc import Callable, Mapping
from functools import partial
from typing import Any

import numpy as np

from sbml_tpa.arrays import Floats, Integers
from sbml_tpa.operators.chebyshev import ChebyshevBasis
from sbml_tpa.results.joint import Joint, paired
from sbml_tpa.results.species import quantities
from sbml_tpa.results.tables import MAX_CELLS
from sbml_tpa.results.tally import scores, tally


def point_probabilities(
    joint: Joint, counts: Mapping[str, Integers]
) -> Callable[[Mapping[str, Any]], Floats]:
    """P(the species have their m-th counts | k), as a function of k.

    `counts` has an array (m,) for each observed species. The function takes a value of every
    varied parameter, of shapes that broadcast to (...), and returns (..., m). It does not check
    the box, and its far tails are noise of either sign.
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
    return partial(_evaluate, part.parameter_axes, cores, place, part.mass())


def _evaluate(
    axes: tuple[ChebyshevBasis, ...],
    cores: list[Floats],
    place: int,
    mass: Any,
    values: Mapping[str, Any],
) -> Floats:
    if not axes:
        return cores[0][0, :, 0] / mass
    arrays = np.broadcast_arrays(*(np.asarray(values[axis.name], dtype=float) for axis in axes))
    size = max(1, MAX_CELLS // 100 // max(len(core) * core.shape[1] for core in cores))
    flat = np.reshape(arrays, (len(axes), -1))
    parts = []
    for chunk in np.split(flat, range(size, flat.shape[1], size), axis=1):
        rows = [axis.values(k) for axis, k in zip(axes, chunk, strict=True)]
        left = _chained(cores[:place], rows[:place])
        right = _chained([core.T for core in cores[:place:-1]], rows[place:][::-1])
        pairs = (left[:, :, None] * right[:, None, :]).reshape(len(rows[0]), -1)
        table = pairs @ cores[place].transpose(0, 2, 1).reshape(pairs.shape[1], -1)
        parts.append(table / mass.evaluate(rows)[:, None])
    return np.concatenate(parts).reshape(*arrays[0].shape, -1)


def _chained(cores: list[Floats], rows: list[Floats]) -> Floats:
    """The product of the cores' matrices at each point: (points, r)."""
    vectors = np.ones((1, 1))
    for core, row in zip(cores, rows, strict=True):
        vectors = (row[:, None] @ np.tensordot(vectors, core, 1))[:, 0]
    return vectors
