"""Rows R with RᵀR = F, the Fisher information Σ_x (∂p/∂ln k)(∂p/∂ln k)ᵀ / p of one cell."""

from collections.abc import Sequence

import numpy as np

from sbml_tpa.arrays import Floats
from sbml_tpa.inference.likelihood import Likelihood
from sbml_tpa.inference.observation import label_columns
from sbml_tpa.inference.prediction.predictor import StateCounts

_SMALLEST = 1e-200


def counted_rows(states: StateCounts, table: Floats, species: Sequence[str]) -> Floats:
    """For counts of `species`, from p and its derivatives (1 + d, states): (d, d) at most."""
    labels = label_columns(np.array([states.counts[name] for name in species]))
    merged = np.array([np.bincount(labels, row) for row in table])
    rows = scaled_slopes(merged, max(_SMALLEST, 30 * states.floor))
    return np.asarray(np.linalg.qr(rows.T, mode="r"))


def scaled_slopes(table: Floats, least: float) -> Floats:
    """The slopes `table[1:]` over the root of the probabilities `table[0]`, where those count."""
    kept = table[0] > least
    return table[1:, kept] / np.sqrt(table[0, kept])


def information_rows(likelihood: Likelihood, unit: Floats) -> Floats:
    """Of one cell from each group. Capture is left out, as it never hides all of a direction.

    Readings are all distinct, so their own scores stand for all that there could be.
    """
    cells, space, blocks = likelihood.cells, likelihood.space, []
    for number, prediction, table, _ in likelihood.predictions(unit[None]):
        group = cells.groups[number]
        if group.counts and likelihood.rates:
            rows, axes = (
                counted_rows(prediction.states, table[0], list(group.counts)),
                space.axes_of(group.label),
            )
            blocks.append(np.zeros((len(rows), space.size)))
            blocks[-1][:, [axes[name] for name in likelihood.rates]] = rows
    if likelihood.readings:
        scores = likelihood.scores(unit[None])[1][0].T / space.log_slopes(unit)
        rows = scores * np.sqrt(cells.weights / cells.size)[:, None]
        blocks.append(np.asarray(np.linalg.qr(rows, mode="r")))
    return np.vstack([np.zeros((1, space.size)), *blocks])
