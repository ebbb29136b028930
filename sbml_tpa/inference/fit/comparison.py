"""Which of several models the same cells favour."""

from __future__ import annotations

import math
from collections.abc import Mapping

import numpy as np

from sbml_tpa.deferred import pd
from sbml_tpa.errors import DataError, TpaError
from sbml_tpa.inference.fit.result import Fit


def compare(fits: Mapping[str, Fit]) -> pd.DataFrame:
    """A row for each of `{name: fit}`, the least AIC first.

    The columns are `log_likelihood`, the number of free `parameters`, `aic`, `bic`, and Akaike's
    `weight`, the share of the evidence that each has. All must be fits to the same cells.
    """
    if not isinstance(fits, Mapping) or not fits:
        raise TpaError("compare takes fits by name, as in compare({'two states': a, 'three': b}).")
    rows, first = [], next(iter(fits))
    for name, fit in fits.items():
        if not isinstance(fit, Fit) or fit.log_likelihood is None or fit.cells is None:
            raise TpaError(f"{name!r} is no result of fit with objective='likelihood'.")
        theirs = fits[first].cells
        assert theirs is not None
        if (fit.cells.size, fit.cells.fingerprint) != (theirs.size, theirs.fingerprint):
            sizes = (
                f"{cells.size:,} cells of {', '.join(cells.columns)}"
                for cells in (theirs, fit.cells)
            )
            raise DataError(
                f"{first!r} and {name!r} are fits to different data ({' and '.join(sizes)}), so "
                "their likelihoods cannot be compared. Fit every model to the same cells."
            )
        size = len(fit.free)
        rows.append(
            (
                fit.log_likelihood,
                size,
                fit.aic,
                size * math.log(fit.cells.size) - 2 * fit.log_likelihood,
            )
        )
    names = pd.Index(list(fits), name="model", tupleize_cols=False)
    table = pd.DataFrame(rows, names, ["log_likelihood", "parameters", "aic", "bic"])
    odds = np.exp((table["aic"].min() - table["aic"]) / 2)
    return table.assign(weight=odds / odds.sum()).sort_values("aic", kind="stable")
