"""Cells that the model can hardly produce where it fits best."""

import math

import numpy as np

from sbml_tpa.arrays import Flags, Floats
from sbml_tpa.errors import DataError
from sbml_tpa.inference.cells import Cells

# A cell is out of place if its log-probability is this far below the median, for each √species,
_SURPRISE = 12.0
# or below this for each species, whatever the others have.
_ABSURD = -30.0
# More than this many cells, and than this share of them, are no slips of measurement.
_MANY, _MANY_SHARE = 5, 0.005


def outlier_warnings(
    cells: Cells, log_probabilities: Floats, lost: Flags, misfit: bool = False
) -> list[str]:
    """Of the `lost` outcomes, the probability is too small to compute.

    If the model is a `misfit` for the bulk of the cells too, a few such cells tell against it.
    """
    weights, columns = cells.weights, len(cells.columns)
    order = np.argsort(log_probabilities)
    median = log_probabilities[order[np.searchsorted(np.cumsum(weights[order]), cells.size / 2)]]
    usual = median - math.log(cells.size) - _SURPRISE * math.sqrt(columns)
    # The size of a density depends on its units.
    absurd = _ABSURD * columns if columns == len(cells.species) else -math.inf
    rare = ~lost & (log_probabilities < max(usual, absurd))

    def named(chosen: Flags) -> str:
        first = order[chosen[order]][:3]
        rest = round(weights[chosen].sum()) - len(first)
        return "; ".join(map(cells.describe, first)) + (f"; and {rest:,} more" if rest else "")

    at_start = np.concatenate(
        [np.full(len(group.cells), group.time == 0) for group in cells.groups]
    )
    if weights[lost & at_start].sum() > max(1, _MANY_SHARE * weights[at_start].sum()):
        raise DataError(
            f"The time course cannot begin with the cells of time 0: {named(lost & at_start)}. If "
            'they were at rest, pass start="stationary"; or give other counts as start.'
        )
    if lost.all():
        raise DataError(
            f"The model can produce none of the cells anywhere in the box: {named(lost)}. Check "
            "that the columns are molecule counts of these species, or give other ranges."
        )
    if (many := weights[rare | lost].sum()) > (
        1 if misfit else max(_MANY, _MANY_SHARE * cells.size)
    ):
        bound = " Some are too improbable to compute, so the log-likelihood is only an upper bound."
        return [
            f"The model is in doubt: it can hardly produce {many:,.0f} of the {cells.size:,} cells "
            f"({named(rare | lost)}). So many are no accident. Try a model with more noise or more "
            f"states, or wider ranges.{bound * bool(lost.any())}"
        ]
    found = []
    if rare.any():
        found.append(
            f"The model can hardly produce {named(rare)}. Such cells pull hard on the estimate: "
            "check them, and remove those that are errors of measurement."
        )
    if lost.any():
        found.append(
            f"The model can hardly produce {named(lost)}. The probability is too small to "
            "compute, so such cells do not move the estimate, and the log-likelihood is only an "
            "upper bound. Check them, and remove those that are errors of measurement."
        )
    return found
