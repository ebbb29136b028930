"""Reduced systems along lines, against one dense solve for each point."""

import numpy as np
import pytest

from sbml_tpa.solvers.direct.batched import solve_combinations
from sbml_tpa.solvers.direct.lines import find_lines, independent_terms, solve_along_lines


def _grid(rank):
    rng, size = np.random.default_rng(0), 40
    blocks = rng.normal(size=(3, size, size + 1)) / size**0.5
    blocks[0, :, 1:] += 5 * np.eye(size)
    blocks[2, rank:] = 0
    pairs = [(1, a, b) for a in (0.1, 0.4, 0.9) for b in np.linspace(0, 1, 15)]
    weights = rng.permutation(pairs)
    systems = np.tensordot(weights, blocks, 1)
    return blocks, weights, np.linalg.solve(systems[..., 1:], -systems[..., :1])[..., 0]


def test_lines_are_found_in_any_order_and_solved():
    blocks, weights, truth = _grid(40)
    (lines,) = find_lines(weights, np.arange(len(weights)), 2, 12)
    assert lines.shape == (3, 15)
    assert solve_along_lines(blocks, weights[lines], 2) == pytest.approx(truth[lines], abs=1e-12)


@pytest.mark.parametrize("rank", [0, 1, 7])
def test_a_moving_term_of_low_rank_does_no_harm(rank):
    blocks, weights, truth = _grid(rank)
    assert solve_combinations(blocks, weights) == pytest.approx(truth, abs=1e-11)


def test_weights_that_move_together_are_merged():
    a, b = np.indices((12, 15)).reshape(2, -1) / 7
    weights = np.column_stack([1 + 0 * a, a, 1 - a, b, 2 - 3 * b])
    blocks = np.random.default_rng(0).normal(size=(5, 4, 5))
    merged, kept = independent_terms(blocks, weights)
    assert np.array_equal(kept, weights[:, [0, 1, 3]])
    assert np.tensordot(kept, merged, 1) == pytest.approx(np.tensordot(weights, blocks, 1))
