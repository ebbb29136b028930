from functools import reduce

import numpy as np
import pytest
from scipy import sparse

from sbml_tpa.linalg.multifrontal import Dissection


def stencil_matrix(shape, reach, keep=lambda points: np.ones(len(points), bool), seed=0):
    """A random unsymmetric generator with losses, on the kept points of a grid."""
    offsets = range(-reach, reach + 1)
    bands = [sparse.diags_array([1.0] * len(offsets), offsets=offsets, shape=(n, n)) for n in shape]
    points = np.indices(shape).reshape(len(shape), -1).T
    kept = np.flatnonzero(keep(points))
    matrix = sparse.csr_array(reduce(sparse.kron, bands))[kept][:, kept]
    matrix.eliminate_zeros()
    rng = np.random.default_rng(seed)
    matrix.data = rng.random(matrix.nnz) * (rng.random(matrix.nnz) < 0.7)
    return sparse.csr_array(matrix - sparse.diags_array(matrix.sum(axis=0) + 0.1)), points[kept]


def ring(points):
    return np.abs(np.hypot(points[:, 0] - 20, points[:, 1] - 20) - 14) < 5


CASES = {
    "one front": ((5, 4), 1),
    "line": ((700,), 2),
    "plane": ((45, 37), 1),
    "wide stencil": ((40, 36), 5),
    "masked": ((40, 40, 5), 2, ring),
    "disconnected": ((60, 12), 1, lambda points: np.abs(points[:, 0] - 30) > 4),
    "four axes": ((7, 6, 6, 5), 1),
}


@pytest.mark.parametrize("case", CASES)
@pytest.mark.parametrize("transpose", [False, True])
@pytest.mark.parametrize("columns", [(), (3,)])
def test_recovers_a_known_solution(case, transpose, columns):
    matrix, points = stencil_matrix(*CASES[case])
    truth = np.random.default_rng(1).normal(size=(len(points), *columns))
    rhs = (matrix.T if transpose else matrix) @ truth
    found = Dissection(matrix, points).factor(matrix).solve(rhs, transpose=transpose)
    np.testing.assert_allclose(found, truth, atol=1e-10)


def test_one_plan_serves_every_matrix_of_its_pattern():
    matrix, points = stencil_matrix((30, 30), 2)
    plan = Dissection(matrix, points)
    other = sparse.csc_array(matrix.multiply(matrix))
    np.testing.assert_allclose(plan.factor(other).solve(other @ np.ones(900)), 1)
    with pytest.raises(ValueError, match="does not have the pattern"):
        plan.factor(matrix + sparse.eye_array(900, k=400))


def test_single_precision_gives_single_accuracy():
    matrix, points = stencil_matrix((30, 30), 2)
    factor = Dissection(matrix, points).factor(matrix.astype(np.float32))
    np.testing.assert_allclose(factor.solve(matrix @ np.ones(900)), 1, atol=1e-4)


def test_singular_matrix_is_refused():
    matrix, points = stencil_matrix((12, 12), 1)
    with pytest.raises(np.linalg.LinAlgError):
        Dissection(matrix, points).factor(0 * matrix)


def test_work_on_a_plane_grows_as_the_cube_of_its_side():
    small, large = (Dissection(*stencil_matrix((n, n), 1)).flops for n in (60, 120))
    assert large / small < 8.5  # a band solver's grows 16 times
