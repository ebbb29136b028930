"""A few functions that describe a species whose count is nearly Poisson."""

import numpy as np

from sbml_tpa.arrays import Floats
from sbml_tpa.axes.polynomials import orthonormal_polynomials
from sbml_tpa.axes.species import TableBasis

# The weight is cut where it has fallen to this share of its peak. The polynomials are orthonormal
# on what is left, so the cut acts only as a wall that next to no probability reaches.
WEIGHT_FLOOR = 1e-18
# A species that is all but absent still gets a weight that reaches to a few copies.
LEAST_MEAN = 1e-2
# The series converges for a law of up to twice the weight's variance. Well within that, the
# narrower weight converges faster, as mixing over a bounded rate leaves light tails.
VARIANCE_SLACK = 1.4


def katz_ratios(counts: Floats, mean: Floats | float, fano: Floats | float) -> Floats:
    """w(x + 1) / w(x) of a binomial (`fano` < 1), Poisson or negative binomial law."""
    return (mean + (fano - 1) * counts) / (fano * (counts + 1))


def charlier_bases(
    name: str, mean: float, variance: float, size: int, limit: int | None = None
) -> tuple[TableBasis, TableBasis]:
    """The trial functions w(x) q_n(x) and their duals q_n(x), for n below `size`.

    The q_n are the orthonormal polynomials of a weight w with that `mean`: Poisson (Charlier's),
    binomial up to `limit` (Krawtchouk's, of which there are only limit + 1), or negative binomial
    (Meixner's) if the `variance` calls for it. The coefficient of w q_n is E[q_n], so the first is
    the mass. For a linear birth and death process these are the eigenfunctions.
    """
    mean = float(np.clip(mean, LEAST_MEAN, np.inf if limit is None else limit - LEAST_MEAN))
    fano = max(variance / mean / VARIANCE_SLACK, 1 - mean / (limit or np.inf))
    decades = -np.log(WEIGHT_FLOOR)
    reach = np.sqrt(2 * decades * mean * fano) + decades * max(fano, 1)
    counts = np.arange(max(int(mean - reach), 0), int(min(mean + reach, limit or np.inf)) + 1)
    log_weight = np.concatenate([[0], np.cumsum(np.log(katz_ratios(counts[:-1], mean, fano)))])
    weight = np.exp(log_weight - log_weight.max())
    counts, weight = counts[weight > WEIGHT_FLOOR], weight[weight > WEIGHT_FLOOR]
    weight /= weight.sum()
    duals = orthonormal_polynomials(counts, weight, min(size, len(counts)))
    low = int(counts[0])
    return TableBasis(name, low, duals * weight[:, None]), TableBasis(name, low, duals)
