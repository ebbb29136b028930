"""Chains that are solved side by side, against the law of birth and death."""

import numpy as np
import pytest
from scipy import stats

from sbml_tpa.linalg.state_reduction import reduce_side_by_side


@pytest.mark.parametrize("band", [1, 3])
def test_each_chain_has_its_own_law_far_into_the_tails(band):
    counts, means = np.arange(1500), np.geomspace(0.01, 900, 37)
    targets = np.array([np.where(counts < counts[-1], counts + 1, -1), counts - 1])
    shapes, weights = np.array([1.0 + 0 * counts, counts]), np.array([means, 1 + 0 * means])
    weights[1, 5] = 0  # nothing leads back to the first state
    table = np.empty((len(means), len(counts)))
    reduce_side_by_side(targets, shapes, weights, band, table)
    truth = stats.poisson.pmf(counts, means[:, None])
    solved = np.isfinite(table[:, 0])
    assert np.flatnonzero(~solved).tolist() == [5]
    assert table[solved] == pytest.approx(truth[solved], rel=1e-9, abs=1e-280)
