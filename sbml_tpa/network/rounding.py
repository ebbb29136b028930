"""From initial amounts to whole counts."""

from dataclasses import replace

import numpy as np

from sbml_tpa.arrays import Floats, Integers
from sbml_tpa.formulas.expression import ZERO
from sbml_tpa.network.conservation import conservation_laws, weight_table
from sbml_tpa.network.model import Model, Remarks
from sbml_tpa.network.names import listed
from sbml_tpa.network.scope import start_values

# A total this near to a whole number is one, also if a third was written as 0.33.
WHOLE_TOTAL = 0.011
# An integrator takes a species below zero by about its tolerance: this share of the largest
# amount, within these limits.
ROUNDOFF, LEAST_ROUNDOFF, MOST_ROUNDOFF = 1e-6, 1e-9, 1e-3


def without_roundoff(model: Model, remarks: Remarks) -> Model:
    """The model with zero for species that a simulation left just below it."""
    values = start_values(model)
    species = [name for name, quantity in model.quantities.items() if quantity.kind == "species"]
    largest = max((values[name] for name in species if values[name] > 0), default=0)
    slack = np.clip(ROUNDOFF * largest, LEAST_ROUNDOFF, MOST_ROUNDOFF)
    given = (name for name in species if model.quantities[name].origin == "value")
    below = [name for name in given if -slack <= values[name] < 0]
    if below:
        remarks.note(f"Below zero by a rounding error, and so taken as 0: {listed(below)}.")
    zeroed = {name: replace(model.quantities[name], formula=ZERO) for name in below}
    return replace(model, quantities={**model.quantities, **zeroed})


def whole_counts(amounts: Floats, stoichiometry: Integers) -> Floats:
    """The nearest counts that keep each whole conserved total.

    A simulation leaves one gene as a third in each of three states, and each rounds to zero.
    """
    rounded = np.floor(amounts + 0.5)
    if np.allclose(amounts, rounded, rtol=0, atol=LEAST_ROUNDOFF):
        return rounded
    weights = weight_table(conservation_laws(stoichiometry, amounts), len(amounts))
    lost = weights @ (amounts - rounded)
    whole = abs(lost - np.rint(lost)) <= WHOLE_TOTAL
    counts = nearest_counts(amounts, weights[whole], np.rint(lost[whole]))
    return rounded if counts is None else counts


def nearest_counts(amounts: Floats, weights: Floats, missing: Floats) -> Floats | None:
    """The counts x ≥ 0 nearest to `amounts` with weights·(x − rounded) = `missing`, if any."""
    rounded = np.maximum(np.floor(amounts + 0.5), 0)
    if not missing.any():
        return rounded

    from scipy.optimize import LinearConstraint, milp

    # The unknowns are the molecules added to, and those taken from, each rounded count.
    excess = np.clip(amounts - rounded, -0.5, 0.5)
    best = milp(
        np.concatenate([1 - excess, 1 + excess]),
        constraints=LinearConstraint(np.hstack([weights, -weights]), missing, missing),
        integrality=1,
        bounds=(0, np.concatenate([np.full(len(amounts), np.inf), rounded])),
        options={"time_limit": 10},
    )
    if best.x is None:
        return None
    added, taken = np.split(np.rint(best.x), 2)
    return rounded + added - taken
