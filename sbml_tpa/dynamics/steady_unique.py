"""Networks whose structure leaves room for only one steady state, so that no search is needed."""

import numpy as np

from sbml_tpa.deadline import check_deadline
from sbml_tpa.formulas.expression import symbols
from sbml_tpa.formulas.factors import as_linear
from sbml_tpa.network.reduction import System


def is_linear_in_stages(system: System) -> bool:
    """Whether each group of species that feed back on one another has a drift linear in itself.

    The groups then settle one after another, each by a linear system. So a steady state with a
    regular Jacobian is the only one. Chains of conversions and cascades are of this kind.
    """
    from scipy.sparse.csgraph import connected_components

    names, shape = np.array(system.species), (len(system.rates), len(system.species))
    moves = np.reshape(system.changes, shape) != 0
    reads = np.zeros(shape, dtype=bool)
    for row, used in zip(reads, map(symbols, system.rates), strict=True):
        row[:] = [name in used for name in system.species]
    groups = connected_components(reads.T.astype(float) @ moves, connection="strong")[1]
    for rate, read, moved in zip(system.rates, reads, moves, strict=True):
        check_deadline()
        for group in set(groups[read]) & set(groups[moved]):
            if as_linear(rate, set(names[groups == group])) is None:
                return False
    return True
