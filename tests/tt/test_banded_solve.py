import numpy as np
import pytest

from sbml_tpa.tt.banded import BandedCore
from sbml_tpa.tt.banded_solve import solve_banded_core


@pytest.mark.parametrize("offsets", [(0,), (-1, 0, 1), (-3, -1, 0, 2)])
@pytest.mark.parametrize("ranks", [(1, 1), (1, 5), (3, 4), (7, 6), (4, 9)])
def test_repeated_visits_reach_the_dense_solution(offsets, ranks):
    rng, size = np.random.default_rng(0), 11
    left, right = (np.eye(r)[:, None] + 0.1 * rng.standard_normal((r, 2, r)) for r in ranks)
    diagonals = 0.2 * rng.standard_normal((2, len(offsets), size, 2))
    diagonals[0, offsets.index(0), :, 0] += 4
    for k, offset in enumerate(offsets):
        diagonals[:, k, ~np.isin(np.arange(size) + offset, np.arange(size))] = 0
    core = BandedCore(offsets, diagonals)
    rhs = rng.standard_normal((ranks[0], size, ranks[1]))
    matrix = np.einsum("xau,aijb,ybv->xiyujv", left, np.asarray(core), right)

    solution = np.zeros_like(rhs)
    for _ in range(8):
        solution = solve_banded_core(left, core, right, rhs, solution, 1e-12)
    expected = np.linalg.solve(matrix.reshape(rhs.size, -1), rhs.ravel())
    np.testing.assert_allclose(solution.ravel(), expected, atol=1e-9)


def test_a_singular_system_raises():
    one, rhs = np.ones((1, 1, 1)), np.ones((1, 5, 1))
    with pytest.raises(np.linalg.LinAlgError):
        solve_banded_core(one, BandedCore((-1, 0, 1), np.zeros((1, 3, 5, 1))), one, rhs, rhs, 1e-6)
